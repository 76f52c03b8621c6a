"""The look that every figure shares. No global Matplotlib setting is changed."""

from __future__ import annotations

import io
import json
import textwrap
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, YELLOW, BLACK = "#56B4E9", "#CC79A7", "#F0E442", "#000000"
GREY, PALE = "#999999", "#DDDDDD"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, SKY, PURPLE, YELLOW)
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

#: Cells without an answer. No colour scale holds any of these.
FAILURES = {
    "pending": PALE,
    "diverged": BLACK,
    "invalid": PURPLE,
    "underflow": "#7A5C1E",
    "step_limit": "#555555",
}
#: A category has the same colour in every figure.
CATEGORIES = {
    **FAILURES,
    "ok": BLUE,
    "undecided": GREY,
    "fixed_point": BLUE,
    "periodic": SKY,
    "quasiperiodic": YELLOW,
    "chaotic": VERMILION,
    "persistent": BLUE,
    "extinct": ORANGE,
    "none": "#F7F0D8",
    "stable": BLUE,
    "unstable": VERMILION,
    "stable_node": BLUE,
    "stable_focus": SKY,
    "saddle": YELLOW,
    "unstable_node": VERMILION,
    "unstable_focus": ORANGE,
    "nonhyperbolic": GREEN,
    "undefined": GREY,
}

#: Inches. Two panels fill a journal's page, and one fills a column.
PANEL_WIDTH, PANEL_HEIGHT = 3.6, 3.1
#: A panel then has a pixel for each of 512 cells.
DPI = 220
SCREEN_DPI = 100
FONT_SIZE = 8
_CHARACTERS_AN_INCH = 14
#: Points from a panel's lower edge to beneath its tick labels and its label.
_LEGEND_DROP = 27

_SETTINGS: dict[Any, Any] = {
    "font.size": FONT_SIZE,
    "axes.titlesize": FONT_SIZE + 1,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=PALETTE),
    "figure.titlesize": FONT_SIZE + 1,
    "hatch.linewidth": 0.4,
    "legend.fontsize": FONT_SIZE - 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "xtick.labelsize": FONT_SIZE,
    "ytick.labelsize": FONT_SIZE,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}


class Page(Figure):
    """A figure that needs no display and no pyplot, yet shows in a notebook or a window."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=SCREEN_DPI)
        return picture.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        import matplotlib.pyplot as plt

        if self.canvas.manager is None:
            self.set_dpi(SCREEN_DPI)
            title = self.get_label() or None
            number = None if title in plt.get_figlabels() else title
            plt.figure(number, FigureClass=lambda *_, **__: self)  # type: ignore[arg-type]
        plt.show()


def styled() -> AbstractContextManager[None]:
    """A context in which to create figures and artists."""
    return matplotlib.rc_context(_SETTINGS)


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    width: float = PANEL_WIDTH,
    height: float = PANEL_HEIGHT,
    **shared: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `width` and `height` are those of one panel."""
    with styled():
        figure = Page(figsize=(columns * width, rows * height), dpi=DPI, layout="constrained")
        FigureCanvasAgg(figure)
        panels = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for ax in panels:
        # Ticks are made when the figure is drawn, by which time the settings are gone.
        ax.tick_params(labelsize=FONT_SIZE)
    return figure, panels


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even if `ax` is in a subfigure."""
    return ax.figure.figure


def legend_below(ax: Axes, handles: list[Any], columns: int = 3) -> None:
    """A legend under the horizontal axis, where it hides no data."""
    if not handles:
        return
    drop = ScaledTranslation(0, -_LEGEND_DROP / 72, figure_of(ax).dpi_scale_trans)
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + drop,
        ncols=columns,
        frameon=False,
        columnspacing=1.0,
        handlelength=1.4,
        handletextpad=0.5,
    )


def label_of(variable: Any) -> str:
    """The words for an xarray variable or coordinate, with its units."""
    label = str(variable.attrs.get("long_name", variable.name))
    units = variable.attrs.get("units")
    return f"{label} ({units})" if units else label


def stored(result: Any, attribute: str) -> dict[str, Any]:
    """A result's `model` or `settings`; empty if arithmetic has dropped its attributes."""
    try:
        found = json.loads(result.attrs.get(attribute, "{}"))
    except (TypeError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def wrapped(text: str, width: int) -> str:
    """A label on as many lines as it needs. Mathematics is never broken."""
    return text if "$" in text else textwrap.fill(text, width)


def head(figure: Figure, result: Any, notes: list[str]) -> None:
    """Name the model above the panels, with where the result was cut and any `notes`."""
    name = str(stored(result, "model").get("name", ""))
    cuts = [
        f"{key} = {each.item():.6g}" if each.dtype.kind == "f" else f"{key} = {each.item()}"
        for key, each in result.coords.items()
        if each.ndim == 0
    ]
    if words := [name] * bool(name) + cuts + notes:
        characters = int(figure.get_figwidth() * _CHARACTERS_AN_INCH)
        figure.suptitle(wrapped("; ".join(words), characters), fontsize=FONT_SIZE + 1)
