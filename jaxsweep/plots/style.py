"""The look that every figure shares. No global Matplotlib setting is changed."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, TypedDict

import matplotlib
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation, Transform
from matplotlib.typing import ColorType

from jaxsweep.plots.metadata import model_record

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, YELLOW, BLACK = "#56B4E9", "#CC79A7", "#F0E442", "#000000"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, SKY, PURPLE, YELLOW)
DARK_GREY, GREY, PALE_GREY, CREAM = "#555555", "#999999", "#DDDDDD", "#F7F0D8"
SEQUENTIAL_COLORMAP, DIVERGING_COLORMAP = "viridis", "RdBu_r"

#: Cells without an answer, by their status. No colour scale holds any of these colours.
FAILURE_COLOURS = {
    "pending": PALE_GREY,
    "diverged": BLACK,
    "invalid": PURPLE,
    "underflow": "#7A5C1E",
    "step_limit": DARK_GREY,
    "chattering": "#8B0046",
}
#: A category has the same colour in every figure.
CATEGORY_COLOURS = {
    **FAILURE_COLOURS,
    "ok": BLUE,
    "undecided": GREY,
    "fixed_point": BLUE,
    "periodic": SKY,
    "quasiperiodic": YELLOW,
    "chaotic": VERMILION,
    "heteroclinic": GREEN,
    "persistent": BLUE,
    "extinct": ORANGE,
    "none": CREAM,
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

#: In inches. Two panels fill a journal's page, and one fills a column.
PANEL_WIDTH, PANEL_HEIGHT = 3.6, 3.1
#: In inches, the width of a table, or of a panel of curves that has no other beside it.
WIDE_PANEL_WIDTH = 5.2
#: At this resolution a panel has a pixel for each of 512 cells.
PRINT_DPI = 220
SCREEN_DPI = 100
FONT_SIZE = 8
#: With more panels than this a figure is too small to read, and slow to lay out.
MAX_PANELS = 48
_HEADING_CHARACTERS_PER_INCH = 14
#: Points from a panel's lower edge to beneath its tick labels and its label.
_LEGEND_OFFSET = 27

_RC_PARAMS: dict[Any, object] = {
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


class LineStyle(TypedDict, total=False):
    """The keyword arguments of `Axes.plot` and `Line2D` that are passed around here."""

    label: str
    color: ColorType
    alpha: float
    linestyle: Any
    linewidth: float
    marker: str
    markersize: float
    markeredgewidth: float
    markerfacecolor: ColorType
    markevery: Any
    zorder: float


class StandaloneFigure(Figure):
    """A figure that needs no screen and no pyplot, yet shows in a notebook or a window."""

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


def context() -> AbstractContextManager[None]:
    """A context in which new figures and artists take on this style."""
    return matplotlib.rc_context(_RC_PARAMS)


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    width: float = PANEL_WIDTH,
    height: float = PANEL_HEIGHT,
    sharex: bool = False,
    height_ratios: Sequence[float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `width` and `height` are those of one panel."""
    size = (columns * width, rows * height)
    with context():
        figure = StandaloneFigure(figsize=size, dpi=PRINT_DPI, layout="constrained")
        FigureCanvasAgg(figure)
        grid = figure.subplots(
            rows, columns, squeeze=False, sharex=sharex, height_ratios=height_ratios
        )
    for ax in grid.flat:
        # Ticks are made when the figure is drawn, by which time the settings are gone.
        ax.tick_params(labelsize=FONT_SIZE)
    return figure, list(grid.flat)


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even if `ax` is in a subfigure."""
    return ax.figure.figure


def shifted_axes_transform(ax: Axes, right: float, up: float) -> Transform:
    """The coordinates from 0 to 1 of a panel, moved by a distance in points."""
    return ax.transAxes + ScaledTranslation(right / 72, up / 72, figure_of(ax).dpi_scale_trans)


def add_legend_below(ax: Axes, handles: Sequence[Artist], columns: int) -> None:
    """Put a legend under the horizontal axis, where it hides no data."""
    if not handles:
        return
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=shifted_axes_transform(ax, 0, -_LEGEND_OFFSET),
        ncols=columns,
        frameon=False,
        columnspacing=1.0,
        handlelength=1.4,
        handletextpad=0.5,
    )


def add_heading(figure: Figure, result: xr.Dataset | xr.DataTree, notes: list[str]) -> None:
    """Name the model above the panels, with the values at which it was cut and any `notes`."""
    name = str(model_record(result).get("name", ""))
    cuts = [
        f"{key} = {coord.item():.6g}" if coord.dtype.kind == "f" else f"{key} = {coord.item()}"
        for key, coord in result.coords.items()
        if coord.ndim == 0
    ]
    if parts := ([name] if name else []) + cuts + notes:
        characters = int(figure.get_figwidth() * _HEADING_CHARACTERS_PER_INCH)
        figure.suptitle(wrap("; ".join(parts), characters), fontsize=FONT_SIZE + 1)


def wrap(text: str, width: int) -> str:
    """Break a label into lines of `width` characters, unless it holds mathematics."""
    return text if "$" in text else textwrap.fill(text, width)


def format_number(value: float, digits: int = 6) -> str:
    """Write a number with a true minus sign, as Matplotlib's own tick labels have."""
    return f"{value:.{digits}g}".replace("-", "−")
