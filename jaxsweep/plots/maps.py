"""A variable in colour: over two axes, over a table of points, or in strips along one axis."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Patch, Rectangle

from jaxsweep.plots import style
from jaxsweep.plots.panels import words_for
from jaxsweep.plots.request import Request
from jaxsweep.plots.scales import Colouring, edges_of, place_axis
from jaxsweep.variables import Status

#: A cell that ran well but has no value, such as the period of chaos, lets this show through.
_NO_VALUE: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": "#BBBBBB",
    "hatch": "//////",
    "linewidth": 0,
}


def draw_map(
    ax: Axes, field: xr.Dataset, x: str, y: str, colouring: Colouring, request: Request
) -> list[Patch]:
    """Colour the cells. Gives what the legend must explain."""
    across, up = place_axis(ax, "x", field[x], request), place_axis(ax, "y", field[y], request)
    if field[x].dims == field[y].dims:
        return _scatter(ax, field, across, up, colouring)
    return _cells(ax, field.transpose(y, x), across, up, colouring)


def draw_strips(
    ax: Axes, field: xr.Dataset, x: str, rows: str | None, colouring: Colouring, request: Request
) -> list[Patch]:
    """Categories along one axis, in a strip for each place along `rows`."""
    if x not in field.dims:
        # A table's column can repeat its values, so its cells cannot be laid side by side.
        return _dotted_strips(ax, field, x, rows, colouring, request)
    across = place_axis(ax, "x", field[x], request)
    if rows == "branch":
        # Code 0 is an empty slot, and the last slots are seldom filled.
        filled = np.flatnonzero((field["_value"] > 0).any(x).values)
        field = field.isel(branch=slice(filled.max(initial=0) + 1))
    field = field.transpose(rows, x) if rows else field.expand_dims("_strip")
    up = np.arange(field["_value"].shape[0], dtype=float)
    handles = _cells(ax, field, across, up, colouring)
    for boundary in up[1:] - 0.5:
        ax.axhline(boundary, color="white", linewidth=1.5)
    _name_strips(ax, field, rows)
    return handles


def _dotted_strips(
    ax: Axes, field: xr.Dataset, x: str, rows: str | None, colouring: Colouring, request: Request
) -> list[Patch]:
    across = place_axis(ax, "x", field[x], request)
    field = field.transpose(rows, ...) if rows else field.expand_dims("_strip")
    across, up = np.meshgrid(across, np.arange(field["_value"].shape[0]))
    handles = _scatter(ax, field, across, up, colouring)
    _name_strips(ax, field, rows)
    return handles


def _name_strips(ax: Axes, field: xr.Dataset, rows: str | None) -> None:
    names = [words_for(rows, label) for label in field[rows].values] if rows else []
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)


def _cells(ax: Axes, field: xr.Dataset, across: Any, up: Any, colouring: Colouring) -> list[Patch]:
    columns, rows = edges_of(across, ax.xaxis), edges_of(up, ax.yaxis)
    bins = np.ravel(field["_value"].attrs.get("edges", ()))
    if np.array_equal(bins[:-1], up):
        rows = bins
    even = all(
        axis.get_scale() == "linear" and np.allclose(np.diff(edges), edges[1] - edges[0], atol=0)
        for edges, axis in ((columns, ax.xaxis), (rows, ax.yaxis))
    )

    def paint(values: np.ndarray, **scale: Any) -> None:
        if even:
            extent = (columns[0], columns[-1], rows[0], rows[-1])
            settings: Any = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
            ax.imshow(values, extent=extent, **settings, **scale)
        else:
            ax.pcolormesh(columns, rows, values, rasterized=True, antialiased=False, **scale)

    flat, handles = _flat_colours(field, colouring)
    if colouring.norm is not None:
        paint(_clipped(field["_value"].values, colouring), **_scale(colouring))
    if flat[..., 3].any():
        paint(flat)
    if _unexplained(field).any():
        ax.add_artist(Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=-1, **_NO_VALUE))
        handles.append(Patch(label="no value", **_NO_VALUE))
    ax.set(xlim=columns[[0, -1]], ylim=rows[[0, -1]])
    return handles


def _scatter(ax: Axes, field: xr.Dataset, x: Any, y: Any, colouring: Colouring) -> list[Patch]:
    values, empty = field["_value"].values, _unexplained(field)
    dots: Any = {"s": np.clip(12_000 / values.size, 1, 30), "rasterized": values.size > 2000}
    # An outline keeps a white dot, an exponent of 0, from vanishing.
    dots |= {"edgecolors": "#555555", "linewidths": 0.3 if values.size <= 2000 else 0}
    flat, handles = _flat_colours(field, colouring)
    if colouring.norm is not None:
        known = ~np.isnan(values)
        shown = _clipped(values[known], colouring)
        ax.scatter(x[known], y[known], c=shown, **_scale(colouring), **dots)
    filled = flat[..., 3] > 0
    ax.scatter(x[filled], y[filled], c=flat[filled] / 255, **dots)
    if empty.any():
        crosses: Any = {"marker": "x", "color": style.GREY, "linewidths": 0.6, "label": "no value"}
        handles.append(ax.scatter(x[empty], y[empty], s=dots["s"], **crosses))  # type: ignore[arg-type]
    return handles


def _scale(colouring: Colouring) -> dict[str, Any]:
    return {"norm": colouring.norm, "cmap": colouring.colormap}


def _clipped(values: np.ndarray, colouring: Colouring) -> np.ndarray:
    """Matplotlib would leave -inf blank, though it is the most stable cell of all."""
    norm: Any = colouring.norm
    lost = np.isinf(values) | (np.abs(values) > 1e12 * max(-norm.vmin, norm.vmax))
    if isinstance(norm, colors.LogNorm):
        lost |= values <= 0
    return np.where(lost, np.clip(values, norm.vmin, norm.vmax), values)


def _unexplained(field: xr.Dataset) -> np.ndarray:
    return np.isnan(field["_value"].values) & (field["status"].values == Status.OK)


def _flat_colours(field: xr.Dataset, colouring: Colouring) -> tuple[np.ndarray, list[Patch]]:
    """The colours of categories and of failures, clear elsewhere, and those that occur."""
    values, status = field["_value"].values, field["status"].values
    picture = np.zeros((*values.shape, 4), np.uint8)
    groups: dict[tuple[str, Any], list[float]] = {}
    for value, (name, colour) in (colouring.classes or {}).items():
        groups.setdefault((name, colors.to_rgba(colour)), []).append(value)
    masks = [(name, rgba, np.isin(values, each)) for (name, rgba), each in groups.items()]
    empty = np.isnan(values)
    for name, colour in style.FAILURES.items():
        failed = empty & (status == Status[name.upper()])
        masks.append((name.replace("_", " "), colors.to_rgba(colour), failed))
    handles = {}
    for name, rgba, mask in masks:
        if mask.any():
            picture[mask] = np.rint(np.array(rgba) * 255)
            handles[name] = Patch(facecolor=rgba, edgecolor="#555555", linewidth=0.3, label=name)
    return picture, list(handles.values())


def draw_colour_bar(ax: Axes, colouring: Colouring, label: str, *, inset: bool = True) -> None:
    """The key to a continuous colouring. An inset needs a layout engine to make room for it."""
    norm: Any = colouring.norm
    place: Any = {"cax": ax.inset_axes((1.03, 0, 0.045, 1))} if inset else {"ax": ax}
    mappable = ScalarMappable(norm, colouring.colormap)
    bar = ax.figure.colorbar(mappable, extend=colouring.extend, label=label, **place)
    bar.ax.tick_params(labelsize=style.FONT_SIZE)
    if isinstance(norm, colors.TwoSlopeNorm):
        # Each half has its own slope, so each needs its own ticks.
        locator: Any = ticker.MaxNLocator(3, steps=[1, 2, 5, 10])
        ticks = np.r_[locator.tick_values(norm.vmin, 0), locator.tick_values(0, norm.vmax)]
        bar.set_ticks(np.unique(ticks[(norm.vmin <= ticks) & (ticks <= norm.vmax)]).tolist())
    if isinstance(norm, colors.TwoSlopeNorm | colors.SymLogNorm):
        bar.ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
