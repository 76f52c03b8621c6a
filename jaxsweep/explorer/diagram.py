"""One state against one parameter: the branches of equilibria, and the loop that a drift traces."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxsweep.explorer.layers import Layer, Limits, before_escape
from jaxsweep.explorer.subject import Span
from jaxsweep.models import Model
from jaxsweep.plots import style
from jaxsweep.plots.fields import categories_of
from jaxsweep.plots.scales import bulk_of
from jaxsweep.variables import Status

_LOOKS: dict[str, dict[str, Any]] = {
    "stable": {"color": style.BLACK, "marker": ".", "markersize": 4, "linestyle": "none"},
    "unstable": {"color": style.GREY, "marker": ".", "markersize": 2, "linestyle": "none"},
    "up": {"color": style.BLUE, "linewidth": 1.0, "alpha": 0.8},
    "down": {"color": style.VERMILION, "linewidth": 1.0, "alpha": 0.8},
}


class Diagram:
    """The parameter `name` goes across, and `state` goes up."""

    def __init__(self, ax: Axes, model: Model) -> None:
        self.ax, self._model = ax, model
        self.name = self.state = ""
        self._layer, self._height = Layer(), Limits(ax, "y")
        self._cursor = ax.axvline(np.nan, color=style.GREY, linewidth=0.7)
        self._hint = ax.text(0.5, 0.5, "", ha="center", color=style.GREY, transform=ax.transAxes)

    def explain(self, branches: bool, drift: bool) -> None:
        """The legend. It belongs to the figure, so that it is not drawn again at each click."""
        labels = ["stable", "unstable"] * branches + ["up", "down"] * drift
        keys = [Line2D([], [], label=label, **_LOOKS[label]) for label in labels]
        place: Any = {"bbox_to_anchor": (0, 1), "bbox_transform": self.ax.transAxes}
        look: Any = {"loc": "lower left", "borderaxespad": 0, "ncols": 4, "columnspacing": 1}
        if keys:
            style.figure_of(self.ax).legend(handles=keys, **place, **look)

    def show(self, name: str, span: Span, state: str) -> None:
        labels, self.name, self.state = self._model.labels, name, state
        self.ax.set(xlabel=labels.get(name, name), ylabel=labels.get(state, state))
        self.ax.set_xscale("linear")
        self.ax.set_xlim(span.low, span.high)
        self.ax.set_xscale("log" if span.log else "linear")
        self._height.release()

    def draw(self, value: float, branches: xr.Dataset | None, drift: xr.Dataset | None) -> None:
        self._layer.clear()
        self._cursor.set_xdata([value, value])
        curves, heights = {}, []
        if branches is not None:
            kinds = branches["equilibrium_type"]
            codes = [
                code for code, kind in categories_of(kinds).items() if kind.startswith("stable")
            ]
            stable, y = np.isin(kinds.values, codes), branches["equilibrium"].sel(state=self.state)
            x = np.broadcast_to(branches[self.name].values[:, None], y.shape)
            for label, mask in (("stable", stable), ("unstable", ~stable)):
                curves[label] = x[mask], y.values[mask]
            # A branch may run off to infinity as a parameter nears 0.
            heights.append(np.array(bulk_of(y.values)))
        if drift is not None:
            x, path = drift[self.name].values, drift[self.state].values
            turn = int(x.argmax())
            curves |= {"up": (x[: turn + 1], path[: turn + 1]), "down": (x[turn:], path[turn:])}
            heights.append(path if drift["status"] == Status.OK else before_escape(path, heights))
        for label, data in curves.items():
            look = _LOOKS[label]
            if self._model.kind == "map" and label in ("up", "down"):
                look = {**look, "linestyle": "none", "marker": ".", "markersize": 1.5}
            self._layer.plot(self.ax, *data, label=label, **look)
        self._height.fit(heights)
        self._hint.set_text("" if curves else f"Drift moves {self.name} up and back")
