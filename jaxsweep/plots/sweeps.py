"""The figure of a sweep: read each panel's numbers, lay the panels out and draw them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsweep.errors import InputError
from jaxsweep.plots import basins, cells, fields, lines, maps, orbits, panels, style
from jaxsweep.plots.bifurcations import overlay
from jaxsweep.plots.panels import Frame, Panel
from jaxsweep.plots.request import Request
from jaxsweep.plots.scales import Colouring, colouring_of
from jaxsweep.variables import Status

#: Variables that are drawn with another one along an axis.
_COMPANIONS = {
    "state_mean": ("state_min", "state_max"),
    "equilibrium": ("equilibrium_type",),
    "leading_rate": ("equilibrium_type",),
}
#: By default `period` is drawn only if this share of the cells has a period other than 1.
_PERIODIC_SHARE = 0.05
#: Inches: a panel along one axis, a strip of categories in it, and a line of a table.
_WIDE, _LOW, _STRIP, _TABLE_LINE = 5.2, 2.1, 0.22, 0.19
#: An orbit diagram has hundreds of samples in each cell.
_MOST_ORBITS = 2048
#: Variables whose values are those of the states, so that branches of equilibria can go over them.
_OF_STATES = ("state_min", "state_max", "state_mean", "state_final", "orbit", "equilibrium")
_NO_PLACE_FOR_CURVES = (
    "curves go over a map, or over a state along one axis; this figure has neither"
)

Row = list[tuple[Panel, xr.Dataset]]


def plot_sweep(ds: xr.Dataset, request: Request, curves: Any, ax: Axes | None) -> Figure:
    """In a given `ax`, only the first of the default panels is drawn."""
    frame = panels.frame_of(ds, request)
    if curves is not None and frame.x is None:
        raise InputError(_NO_PLACE_FOR_CURVES)
    if frame.x is None and not frame.averaged and len(frame.slices) == 1:
        ds = ds.isel(frame.slices[0])
        frame = frame._replace(slices=[{}])
        if not {"orbit", "burst_histogram"} & set(request.variables or ds.data_vars):
            return plot_table(ds, request, ax)
    names = request.variables or panels.default_variables(ds, frame)
    if frame.x is None and not frame.averaged:
        names = [name for name in names if name in ("orbit", "burst_histogram")]
        if not names:
            return plot_table(ds, request, ax)
    planned = [row for name in names for row in panels.panels_of(ds, name, frame, request)]
    planned = _fitted(planned, request, ax)
    if curves is not None and not any(_upwards(ds, row[0], frame) for row in planned):
        raise InputError(_NO_PLACE_FOR_CURVES)
    rows = [[(panel, _read(ds, panel, request)) for panel in row] for row in planned]
    rows = [row for row in rows if _is_worth_drawing(row, request)] or rows[:1]
    figure, axes = _lay_out(rows, frame) if ax is None else (style.figure_of(ax), [[ax]])
    explained: set[str] = set()
    # From the bottom up, so that what several curves share is explained once, under the last.
    for row, row_axes in reversed(list(zip(rows, axes, strict=True))):
        _draw_row(ds, row, row_axes, request, explained, own_figure=ax is None)
        for (panel, _), each in zip(row, row_axes, strict=True):
            if curves is not None and (up := _upwards(ds, panel, frame)):
                overlay(each, curves, str(panel.x), up)
    if ax is None:
        shown = [panel for row in planned for panel in row]
        style.head(figure, ds, _notes(ds, rows, frame) + panels.omissions(ds, shown))
    return figure


def plot_table(ds: xr.Dataset, request: Request, ax: Axes | None) -> Figure:
    """The values of a single cell, in words."""
    rows = cells.table_rows(ds, request.variables or sorted(map(str, ds.data_vars)))
    if ax is None:
        figure, (ax,) = style.new_figure(width=_WIDE, height=0.5 + _TABLE_LINE * len(rows))
        style.head(figure, ds, [])
    cells.draw_table(ax, rows)
    return style.figure_of(ax)


def _upwards(ds: xr.Dataset, panel: Panel, frame: Frame) -> str | None:
    """The parameter or the state that goes up a panel, if one does."""
    if frame.y is None and panel.name in _OF_STATES and "state" in panel.own:
        return str(ds["state"].values[panel.own["state"]])
    return frame.y


def _fitted(rows: list[list[Panel]], request: Request, ax: Axes | None) -> list[list[Panel]]:
    count = sum(map(len, rows))
    if ax is not None and count > 1:
        dims = [d for d in {**rows[0][0].own, **rows[0][0].where} if _varies(rows, d)]
        if len(request.variables) > 1 or dims:
            choice = "variable" if len(request.variables) > 1 else f"{dims[0]} with select"
            raise InputError(
                f"ax holds one panel, and this figure has {count}; choose one {choice}"
            )
        return [rows[0][:1]]
    if count > panels.MOST_PANELS and (request.variables or request.selected):
        raise InputError(
            f"the figure would have {count} panels; the limit is {panels.MOST_PANELS}, "
            "so choose fewer variables or select fewer values"
        )
    return rows[: panels.MOST_PANELS // len(rows[0])]


def _varies(rows: list[list[Panel]], dim: str) -> bool:
    first = [panel for row in rows for panel in row if panel.name == rows[0][0].name]
    return len({{**panel.own, **panel.where}[dim] for panel in first}) > 1


def _is_orbit_diagram(ds: xr.Dataset, panel: Panel) -> bool:
    along_one_axis = panel.y is None and panel.x in ds.dims and panel.hue in (None, "direction")
    return panel.name == "orbit" and along_one_axis and "state" in panel.own and "status" in ds


def _is_basin_map(panel: Panel) -> bool:
    return panel.name == "attractor_label" and panel.x is not None and not panel.averaged


def _is_in_classes(panel: Panel, field: xr.Dataset) -> bool:
    return "_value" in field and bool(_is_basin_map(panel) or fields.categories_of(field["_value"]))


def _read(ds: xr.Dataset, panel: Panel, request: Request) -> xr.Dataset:
    if _is_orbit_diagram(ds, panel):
        part = fields.cut_out(ds, panel, request, _MOST_ORBITS)
        return part.isel(replicate=0) if panel.averaged else part
    field = fields.read_field(ds, panel, request)
    return basins.with_undecided(field) if _is_basin_map(panel) else field


def _is_worth_drawing(row: Row, request: Request) -> bool:
    panel = row[0][0]
    if "_value" not in row[0][1]:
        return True
    values = np.concatenate([field["_value"].values.ravel() for _, field in row])
    slots = [dim for dim in ("branch", "attractor") if dim in panel.own]
    if slots and not set(slots) & set(request.selected):
        return bool((values > 0 if panel.name == "equilibrium_type" else ~np.isnan(values)).any())
    if panel.name == "period" and not request.variables:
        return bool(((values > 0) & (values != 1)).mean() >= _PERIODIC_SHARE)
    return True


def _lay_out(rows: list[Row], frame: Frame) -> tuple[Figure, list[list[Axes]]]:
    count, slices = sum(map(len, rows)), len(frame.slices)
    if frame.x is not None and frame.y is None and (slices > 1 or count <= 4):
        heights = [_height(*row[0]) for row in rows]
        width = _WIDE if slices == 1 else style.PANEL_WIDTH
        tall = max(sum(heights) + 0.8 * len(rows) + 0.3, 1.5) / len(rows)
        figure, axes = style.new_figure(
            len(rows), slices, width=width, height=tall, height_ratios=heights
        )
    else:
        columns = slices if slices > 1 else 2 if count == 4 else min(count, 3)
        if slices == 1 and count in (7, 8):
            columns = 4
        figure, axes = style.new_figure(math.ceil(count / columns), columns)
    for spare in axes[count:]:
        spare.remove()
    return figure, [axes[first : first + slices] for first in range(0, count, slices)]


def _height(panel: Panel, field: xr.Dataset) -> float:
    if panel.y is None and _is_in_classes(panel, field):
        return _STRIP * (1 + field.sizes.get(panel.hue, 1))
    return _LOW if "_value" not in field else 0.75 * _LOW


def _draw_row(
    ds: xr.Dataset,
    row: Row,
    axes: Sequence[Axes],
    request: Request,
    explained: set[str],
    own_figure: bool,
) -> None:
    first, sample = row[0]
    colouring = None
    if _is_basin_map(first):
        colouring = basins.basin_colouring(ds, [field for _, field in row])
    elif first.x and (_is_in_classes(first, sample) or ("_value" in sample and first.y)):
        colouring = colouring_of(first.name, [field["_value"] for _, field in row], request)
    for (panel, field), ax in zip(row, axes, strict=True):
        handles = _draw_panel(ax, ds, panel, field, colouring, request)
        words = [panels.words_for(d, ds[d].values[i]) for d, i in panel.own.items()]
        words += [panels.words_for(d, ds[d].values[i]) for d, i in panel.where.items()]
        if colouring is not None:
            label = field["_value"].attrs.get("long_name", panel.name)
            words.insert(0, str(label))
        elif "_value" not in field and "state" in panel.own:
            words.pop(0)
        elif panel.x is not None and "_value" in field:
            words = _label_values(ax, ds, panel, field, words)
        if words:
            ax.set_title(style.wrapped(", ".join(words), 48), loc="left")
        if colouring is None:
            handles = [handle for handle in handles if handle.get_label() not in explained]
            explained |= {handle.get_label() for handle in handles}
        longest = max((len(handle.get_label()) for handle in handles), default=0)
        style.legend_below(
            ax, handles, 5 if longest < 9 else 3 if longest < 16 else 2 if longest < 28 else 1
        )
        for side, name in (("x", panel.x), ("y", panel.y)):
            if name in request.limits:
                ax.set(**{f"{side}lim": request.limits[str(name)]})
    if colouring is not None and colouring.norm is not None:
        if any(not np.isnan(field["_value"].values).all() for _, field in row):
            units = str(sample["_value"].attrs.get("units", ""))
            maps.draw_colour_bar(axes[-1], colouring, units, inset=own_figure)
    elif colouring is None and first.x is not None and first.y is None and len(axes) > 1:
        ends = np.array([ax.get_ylim() for ax in axes])
        for ax in axes:
            ax.set_ylim(ends[:, 0].min(), ends[:, 1].max())


def _label_values(
    ax: Axes, ds: xr.Dataset, panel: Panel, field: xr.Dataset, words: list[str]
) -> list[str]:
    """Put the state in the label of the values. Gives the words that are left for the title."""
    label = style.label_of(field["_value"])
    if "state" in panel.own:
        state = words.pop(list(panel.own).index("state"))
        label += f", {style.stored(ds, 'model').get('labels', {}).get(state, state)}"
    ax.set_ylabel(style.wrapped(label, 28))
    return words


def _draw_panel(
    ax: Axes,
    ds: xr.Dataset,
    panel: Panel,
    field: xr.Dataset,
    colouring: Colouring | None,
    request: Request,
) -> list[Any]:
    if panel.x is None:
        cells.draw_cell(ax, field)
    elif _is_orbit_diagram(ds, panel):
        return orbits.draw_orbits(ax, field, panel, request)
    elif colouring is None:
        beside = {
            name: fields.read_field(ds, _twin(ds, panel, name), request)["_value"]
            for name in _COMPANIONS.get(panel.name, ())
            if not panel.averaged and all(each in ds for each in _COMPANIONS[panel.name])
        }
        return lines.draw_lines(ax, field, panel, request, beside)
    elif panel.y is None:
        return maps.draw_strips(ax, field, panel.x, panel.hue, colouring, request)
    else:
        return maps.draw_map(ax, field, panel.x, panel.y, colouring, request)
    return []


def _twin(ds: xr.Dataset, panel: Panel, name: str) -> Panel:
    own = {dim: index for dim, index in panel.own.items() if dim in ds[name].dims}
    return dataclasses.replace(panel, name=name, own=own)


def _notes(ds: xr.Dataset, rows: list[Row], frame: Frame) -> list[str]:
    notes = [
        note for row in rows for panel, field in row for note in fields.thinning(ds, field, panel)
    ]
    if frame.averaged and frame.x is not None:
        read = [field for row in rows for _, field in row if "_value" in field]
        words = {"commonest" if fields.categories_of(each["_value"]) else "mean" for each in read}
        which = " or ".join(sorted(words, reverse=True)) or "first"
        lost = any(field["_lost"].any() for field in read if "_lost" in field)
        caveat = ", less those with no value" if lost else ""
        notes.insert(0, f"{which} of {ds.sizes['replicate']:,} replicates{caveat}")
    shown = [field["status"].values == Status.PENDING for _, field in rows[0] if "status" in field]
    if any(each.any() for each in shown):
        notes.append("unfinished")
    return list(dict.fromkeys(notes))
