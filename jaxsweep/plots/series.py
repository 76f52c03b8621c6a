"""One orbit: its states against time, their troughs, their bursts, or a phase portrait."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsweep.errors import InputError, brief, finite_number, unknown
from jaxsweep.plots import scales, style
from jaxsweep.plots.fields import categories_of
from jaxsweep.plots.panels import MOST_PANELS, spread
from jaxsweep.plots.request import Request

#: A population that spans this many decades has troughs that a linear axis hides.
_DEEP = 3
_MOST_STATES = 8
#: A longer series is cut into this many pieces, and each keeps its lowest and highest sample.
_PIECES = 10_000
_MOST_DOTS = 200_000
#: Up to this many steps of a map are each marked.
_FEW = 300
#: Inches.
_WIDTH, _HEIGHT = 7.0, 1.45


class Levels(NamedTuple):
    """A burst starts on passing `threshold` upwards, and ends below `rearm`."""

    threshold: float
    rearm: float


def plot_series(ds: xr.Dataset, request: Request, bursts: Any, ax: Axes | None) -> Figure:
    """In a given `ax`, the variables share the one panel."""
    series = [str(name) for name, each in ds.data_vars.items() if each.dims == ("time",)]
    for name in (*request.variables, request.y, None if request.x == "time" else request.x):
        if name is not None and name not in series:
            raise unknown("state", name, series, "in the orbit")
    states = [name for name in series if name.removeprefix("log10_") not in set(series) - {name}]
    order = list(style.stored(ds, "model").get("equations", states))
    states.sort(key=lambda name: order.index(name) if name in order else len(order))
    levels = _checked_bursts(bursts, states)
    if request.x not in (None, "time"):
        if request.y is None or levels or request.variables:
            raise InputError("a phase portrait takes x and y, and neither variables nor bursts")
        return _portrait(ds, request, ax)
    names = [request.y] if request.y else list(request.variables)
    chosen = bool(names)
    names = names or list(dict.fromkeys([*states[:_MOST_STATES], *levels]))
    notes = [f"{len(names)} of {len(states)} states"] if len(names) < len(states) else []
    if ax is None:
        names += [] if chosen else [f"log10_{name}" for name in names if _is_deep(ds, name)]
        if len(names) > MOST_PANELS:
            raise InputError(
                f"the figure would have {len(names)} panels; the limit is {MOST_PANELS}"
            )
        height = _HEIGHT + 0.9 / len(names)
        figure, axes = style.new_figure(len(names), width=_WIDTH, height=height, sharex=True)
        style.head(figure, ds, ([] if chosen else notes) + _failure(ds))
    else:
        figure, axes = style.figure_of(ax), [ax] * len(names)
    for number, (name, panel) in enumerate(zip(names, axes, strict=True)):
        state = name if name in states else name.removeprefix("log10_")
        index = states.index(state) if ax is None and state in states else number
        _draw(panel, ds, name, style.PALETTE[index % len(style.PALETTE)], request)
        if state in levels:
            _mark_bursts(panel, ds, state, levels[state], logarithm=state != name)
    if ax is not None and len(names) > 1:
        ax.set_ylabel("")
        ax.legend()
    axes[-1].set_xlabel("step" if _is_map(ds) else "time")
    if ds.sizes["time"] > 1:
        axes[-1].set_xlim(request.limits.get("time") or tuple(ds["time"].values[[0, -1]]))
    if "time" in request.scales:
        scales.scale_axis(axes[-1], "x", request.scales["time"], ds["time"].values, "time")
    return figure


def _is_map(ds: xr.Dataset) -> bool:
    return style.stored(ds, "model").get("kind") == "map"


def _is_deep(ds: xr.Dataset, name: str) -> bool:
    logs = ds[f"log10_{name}"].values if f"log10_{name}" in ds else np.array([])
    logs = logs[np.isfinite(logs)]
    return bool(logs.size and np.ptp(logs) > _DEEP)


def _failure(ds: xr.Dataset) -> list[str]:
    if "status" not in ds or ds["status"].ndim:
        return []
    status = categories_of(ds["status"]).get(ds["status"].values.item(), "ok")
    return [] if status == "ok" else [f"the orbit ended as {status.replace('_', ' ')}"]


def envelope(values: np.ndarray) -> Any:
    """An index that shortens a long series and keeps every peak and trough that could show."""
    width = len(values) // _PIECES
    if width < 4:
        return slice(None)
    starts = np.arange(0, len(values), width)
    kept = [
        start + find(values[start : start + width])
        for start in starts
        for find in (np.argmin, np.argmax)
    ]
    return np.unique([0, *kept, len(values) - 1])


def _draw(ax: Axes, ds: xr.Dataset, name: str, colour: str, request: Request) -> None:
    values, label = ds[name].values, style.label_of(ds[name])
    kept = envelope(values)
    marker = "o" if _is_map(ds) and len(values) <= _FEW else ""
    look: Any = {"color": colour, "marker": marker, "markersize": 2, "linewidth": 0.7}
    ax.plot(ds["time"].values[kept], values[kept], label=label, **look)
    ax.set_ylabel(style.wrapped(label, 24))
    scales.scale_axis(ax, "y", request.scales.get(name, "linear"), values, name)
    if name in request.limits:
        ax.set_ylim(request.limits[name])


def _portrait(ds: xr.Dataset, request: Request, ax: Axes | None) -> Figure:
    if ax is None:
        figure, (ax,) = style.new_figure(height=style.PANEL_WIDTH)
        style.head(figure, ds, _failure(ds))
    if _is_map(ds):
        ds = ds.isel(time=spread(ds.sizes["time"], _MOST_DOTS))
    x, y = ds[request.x], ds[request.y]
    dots: Any = {"linestyle": "none", "marker": "o", "markersize": 1.5, "markeredgewidth": 0}
    look: Any = dots if _is_map(ds) else {"linewidth": 0.5}
    ax.plot(x.values, y.values, color=style.BLUE, rasterized=x.size > _PIECES, **look)
    for side, each in (("x", x), ("y", y)):
        name = str(each.name)
        ax.set(**{f"{side}label": style.label_of(each)})
        scales.scale_axis(ax, side, request.scales.get(name, "linear"), each.values, name)
        if name in request.limits:
            ax.set(**{f"{side}lim": request.limits[name]})
    return style.figure_of(ax)


def _checked_bursts(bursts: Any, states: list[str]) -> dict[str, Levels]:
    if bursts is None:
        return {}
    # A `js.Bursts` is known by its fields, because importing it would import JAX.
    if all(hasattr(bursts, field) for field in ("state", "threshold", "rearm")):
        bursts = {bursts.state: (bursts.threshold, bursts.rearm)}
    if not isinstance(bursts, Mapping):
        raise InputError(f"bursts must be a js.Bursts or {{state: threshold}}, not {brief(bursts)}")
    found = {}
    for state, given in bursts.items():
        if state not in states:
            raise unknown("state", state, states, "in bursts")
        pair = given if isinstance(given, tuple | list) and len(given) == 2 else (given, given)
        threshold, rearm = map(finite_number, pair, ("threshold", "rearm"))
        if rearm > threshold:
            raise InputError(f"rearm ({rearm:g}) cannot be above threshold ({threshold:g})")
        found[state] = Levels(threshold, rearm)
    return found


def find_bursts(values: np.ndarray, levels: Levels) -> tuple[np.ndarray, np.ndarray]:
    """The first sample of each burst, and the first after it, as `js.Bursts` counts them."""
    above = values >= levels.threshold
    decisive = np.flatnonzero(above | (values < levels.rearm))
    bursting = above[decisive]
    starts = decisive[1:][bursting[1:] & ~bursting[:-1]]
    ends = np.r_[decisive[1:][~bursting[1:] & bursting[:-1]], len(values) - 1]
    return starts, ends[np.searchsorted(ends, starts)]


def _mark_bursts(ax: Axes, ds: xr.Dataset, state: str, levels: Levels, logarithm: bool) -> None:
    time = ds["time"].values
    starts, ends = (time[index] for index in find_bursts(ds[state].values, levels))
    spans = list(zip(starts, ends - starts, strict=True))
    place: Any = {"transform": ax.get_xaxis_transform()}
    if len(spans) <= _PIECES:
        ax.broken_barh(spans, (0, 1), color=style.GREY, alpha=0.3, linewidth=0, **place)
    for level, dashes in ((levels.rearm, ":"), (levels.threshold, "--"))[levels[0] == levels[1] :]:
        if level > 0 or not logarithm:
            height = np.log10(level) if logarithm else level
            ax.axhline(height, color=style.BLACK, linestyle=dashes, linewidth=0.6)
    if logarithm:
        return
    look: Any = {"color": style.BLACK, "clip_on": False, "markersize": 3, "label": "burst start"}
    ax.plot(starts, np.ones(len(starts)), "v", **place, **look)
    words = f"{len(starts):,} burst{'' if len(starts) == 1 else 's'} above {levels.threshold:g}"
    if len(starts) > 1:
        words += f", mean period {np.diff(starts).mean():.4g}"
    ax.set_title(words, loc="right", fontsize=style.FONT_SIZE)
