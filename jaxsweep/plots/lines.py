"""A variable along one axis: curves, bands over replicates, and both directions of `follow`."""

from __future__ import annotations

from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxsweep.plots import scales, style
from jaxsweep.plots.fields import TAIL, categories_of
from jaxsweep.plots.panels import Panel, spread, words_for
from jaxsweep.plots.request import Request
from jaxsweep.variables import Status

#: With this few cells, each one is marked.
_FEW = 40
#: A slot may hold another equilibrium or attractor in the next cell, so no line joins them.
_SLOTS = ("branch", "attractor")
_ARROWS = {"up": ">", "down": "<"}
_BANDS = {
    ("_low", "_high"): (0.15, f"central {1 - 2 * TAIL:.0%} of replicates"),
    ("_mean_low", "_mean_high"): (0.4, "95% interval of the mean"),
}


def draw_lines(
    ax: Axes, field: xr.Dataset, panel: Panel, request: Request, beside: dict[str, xr.DataArray]
) -> list[Any]:
    """Draw the curves, with the variables `beside` them. Gives what the legend must explain."""
    assert panel.x is not None
    x, values = scales.place_axis(ax, "x", field[panel.x], request), field["_value"].values
    joined = field[panel.x].dims != ("point",) and panel.hue not in _SLOTS
    joined &= not scales.is_count(panel.name, values) and "branch" not in panel.own
    handles: list[Any] = []
    shade = style.BLUE if panel.hue is None else style.BLACK
    if "equilibrium_type" in beside:
        handles += _equilibria(ax, field, panel.x, x, beside["equilibrium_type"])
    else:
        for pick, look in _curves(field, panel.hue):
            line = _curve(ax, x, field.isel(pick), look, joined)
            if "state_min" in beside:
                low, high = (beside[name].isel(pick).values for name in ("state_min", "state_max"))
                ax.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
            if pick and not np.isnan(field["_value"].isel(pick).values).all():
                handles.append(line)
    if "state_min" in beside:
        handles.append(Patch(color=shade, alpha=0.15, linewidth=0, label="minimum to maximum"))
    for (low_name, _), (alpha, label) in _BANDS.items():
        if low_name in field:
            handles.append(Patch(color=shade, alpha=alpha, linewidth=0, label=label))
    _scale_values(ax, field, panel.name, request)
    # Cells without a value still belong to the axis, and strips of categories line up with it.
    ax.set_xlim(*scales.edges_of(np.unique(x[np.isfinite(x)]), ax.xaxis)[[0, -1]])
    return handles + _infinities(ax, field, panel.x, x) + failures(ax, field, panel.x, x)


def _curves(field: xr.Dataset, hue: str | None) -> list[tuple[dict[str, int], dict[str, Any]]]:
    if hue is None:
        return [({}, {"color": style.BLUE})]
    labels = field[hue].values
    shades: Any = style.PALETTE
    if labels.dtype.kind == "f" or len(labels) > len(shades):
        ranks = np.argsort(np.argsort(labels)) / max(len(labels) - 1, 1)
        shades = matplotlib.colormaps[style.SEQUENTIAL](0.9 * ranks)
    order = np.argsort(labels) if labels.dtype.kind == "f" else range(len(labels))
    return [({hue: i}, {"color": shades[i], "label": words_for(hue, labels[i])}) for i in order]


def _curve(ax: Axes, x: np.ndarray, curve: xr.Dataset, look: dict[str, Any], joined: bool) -> Any:
    values = curve["_value"].values
    known = np.pad(np.isfinite(values), 1)
    style_of_dots = {"marker": "o", "markersize": 3 if len(x) <= _FEW else 1.5}
    if look.get("label") in _ARROWS:
        down = look["label"] == "down"
        # The two sets of arrows take turns, so that both show where the curves agree.
        marked = spread(len(x), 21)[1 + down :: 2] if joined and len(x) > _FEW else None
        look = {**look, "marker": _ARROWS[look["label"]], "markersize": 4, "markevery": marked}
        look["linestyle"] = "--" if down else "-"
    elif joined and len(x) > _FEW:
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        look = {**look, "linewidth": 0.9}
        if alone.any():
            look |= {**style_of_dots, "markevery": alone.tolist()}
    else:
        look = {**look, **style_of_dots}
    for (low, high), (alpha, _) in _BANDS.items():
        # The bands of several curves lie over each other.
        alpha /= 2 if "label" in look else 1
        if low in curve and joined:
            ax.fill_between(x, curve[low], curve[high], color=look["color"], alpha=alpha, lw=0)
        elif low in curve:
            ax.vlines(x, curve[low], curve[high], color=look["color"], alpha=alpha, linewidth=3)
    return ax.plot(x, values, **(look if joined else {**look, "linestyle": "none"}))[0]


def _positions(field: xr.Dataset, name: str, x: np.ndarray) -> np.ndarray:
    """The position along the axis of each of the field's values."""
    along = xr.DataArray(x, dims=field[name].dims)
    return along.variable.set_dims(dict(field["_value"].sizes)).values


def _equilibria(
    ax: Axes, field: xr.Dataset, name: str, x: np.ndarray, kinds: xr.DataArray
) -> list[Line2D]:
    values, across = field["_value"].values, _positions(field, name, x)
    codes = [code for code, kind in categories_of(kinds).items() if kind.startswith("stable")]
    stable = np.isin(kinds.transpose(*field["_value"].dims).values, codes)
    handles = []
    for label, mask, size in (("unstable", ~stable, 1.3), ("stable", stable, 2.5)):
        if (shown := mask & np.isfinite(values)).any():
            size *= 2 if len(x) <= _FEW else 1
            look: Any = {"color": style.CATEGORIES[label], "markersize": size, "label": label}
            handles += ax.plot(across[shown], values[shown], "o", markeredgewidth=0, **look)
    return handles[::-1]


def _scale_values(ax: Axes, field: xr.Dataset, name: str, request: Request) -> None:
    values = field["_value"].values
    signed = scales.is_signed(name, field["_value"], values) and name not in request.scales
    scale = "linear" if signed else scales.value_scale(name, values, request)
    scales.scale_axis(ax, "y", scale, values, name)
    if name == "log10_min" and scale == "symlog":
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    if scales.is_count(name, values) and scale == "linear":
        ax.yaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
    if signed:
        ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
        low, high = scales.signed_range(values)
        floor = low - (high - low) / 2
        # The dip at a superstable point is as deep as the grid happens to come near it.
        if (values[np.isfinite(values)] < floor).any():
            top = values[np.isfinite(values)].max(initial=high)
            ax.set_ylim(floor, top + (top - floor) / 20)
    if name in request.limits:
        ax.set_ylim(request.limits[name])


def _marks(ax: Axes, x: np.ndarray, height: float, **look: Any) -> list[Line2D]:
    """Marks at a height that is a share of the panel's, since they have no value to go by."""
    if not x.size:
        return []
    place: Any = {"transform": ax.get_xaxis_transform(), "linestyle": "none", "scaley": False}
    return ax.plot(x, np.full(len(x), height), **place, **look)


def _infinities(ax: Axes, field: xr.Dataset, name: str, x: np.ndarray) -> list[Line2D]:
    values, across = field["_value"].values, _positions(field, name, x)
    look = {"color": style.BLACK, "markersize": 4}
    below = _marks(ax, across[values == -np.inf], 0.02, marker="v", label="−∞", **look)
    return below + _marks(ax, across[values == np.inf], 0.98, marker="^", label="∞", **look)


def failures(ax: Axes, field: xr.Dataset, name: str, x: np.ndarray) -> list[Line2D]:
    """Mark the cells that failed along the foot of the panel."""
    missing = np.isnan(field["_value"].values) | (
        field["_lost"].values if "_lost" in field else False
    )
    handles, across = [], _positions(field, name, x)
    for label, colour in style.FAILURES.items():
        where = np.unique(across[missing & (field["status"].values == Status[label.upper()])])
        look = {"color": style.GREY if label == "pending" else colour, "markersize": 7}
        handles += _marks(ax, where, 0.025, marker="|", label=label.replace("_", " "), **look)
    if np.isnan(field["_value"].values).all():
        ax.text(0.5, 0.5, "no value", ha="center", color=style.GREY, transform=ax.transAxes)
        ax.set_yticks([])
    return handles
