"""What the window's panels share. Clearing an `Axes` is slow, so only its artists are replaced."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from jaxsweep.plots import style

#: A diverging orbit is followed to this many times the size of everything else on show.
_FURTHEST = 10.0
#: Points from a panel to its labels.
_LABEL_BELOW, _LABEL_BESIDE = 18, 36
STABLE: dict[str, Any] = {"marker": "o", "color": style.BLACK, "linestyle": "none"}
UNSTABLE: dict[str, Any] = {**STABLE, "markerfacecolor": "white"}


class Layer:
    """Artists that are replaced together."""

    def __init__(self) -> None:
        self.artists: list[Artist] = []

    def plot(self, ax: Axes, *data: Any, **look: Any) -> None:
        self.artists += ax.plot(*data, scalex=False, scaley=False, **look)

    def clear(self) -> None:
        while self.artists:
            self.artists.pop().remove()


class Limits:
    """Fits one side of a panel to its contents, until the user zooms it."""

    def __init__(self, ax: Axes, side: str) -> None:
        self._get, self._set = getattr(ax, f"get_{side}lim"), getattr(ax, f"set_{side}lim")
        self.release()

    def release(self) -> None:
        """Forget the user's zoom."""
        self._fitted = self._get()

    def fit(self, parts: list[Any], margin: float = 0.08, *, floor: float = -np.inf) -> None:
        """The margin goes only a little below `floor`."""
        values = np.concatenate([np.empty(0), *map(np.ravel, parts)])
        values = values[np.isfinite(values)]
        if self._get() != self._fitted or not values.size:
            return
        low, high = values.min(), values.max()
        width = high - low if high - low > 1e-6 * abs(high) else abs(high) or 1.0
        self._set(max(low - margin * width, floor - width / 25), high + margin * width)
        self.release()


def pin_labels(ax: Axes) -> None:
    """Fix where the labels go. Finding places for them takes a third of the time of a draw."""
    figure = style.figure_of(ax)
    below, beside = (
        ax.transAxes + ScaledTranslation(x / 72, y / 72, figure.dpi_scale_trans)
        for x, y in ((0, -_LABEL_BELOW), (-_LABEL_BESIDE, 0))
    )
    ax.xaxis.set_label_coords(0.5, 0, below)
    ax.yaxis.set_label_coords(0, 0.5, beside)
    ax.set_title(ax.get_title("left"), loc="left", y=1)


def before_escape(values: np.ndarray, others: Any = ()) -> np.ndarray:
    """The values of a failed orbit that are still of the size of its start and of `others`."""
    sizes = np.abs(np.r_[values[:1], np.ravel(others), 1.0])
    return values[np.abs(values) <= _FURTHEST * sizes[np.isfinite(sizes)].max()]


def zoom(ax: Axes, x: float | None, y: float | None, factor: float) -> None:
    """Scale the view about a point, along each side for which the point is given."""
    for side, centre in (("x", x), ("y", y)):
        if centre is not None:
            transform = getattr(ax, f"{side}axis").get_transform()
            ends = transform.transform(np.array(getattr(ax, f"get_{side}lim")()))
            middle = transform.transform(np.array([centre]))
            ends = transform.inverted().transform(middle + factor * (ends - middle))
            getattr(ax, f"set_{side}lim")(*ends)
