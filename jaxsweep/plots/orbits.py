"""The classic bifurcation diagram, as a density: millions of points stay sharp and draw quickly."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxsweep.plots import lines, scales, style
from jaxsweep.plots.panels import Panel
from jaxsweep.plots.request import Request

#: Bins across and up: a little under one for each pixel of the panel, so that no line is lost.
_COLUMNS, _ROWS = 900, 420
#: With fewer cells than this, bins would be dashes, so each point is drawn.
_FEWEST_FOR_DENSITY = 200
#: A bin that holds a single point is at least this dark.
_FAINTEST = 0.12
#: A bin is fully dark at this multiple of an even spread over the whole height.
_SATURATED = 8.0
_MARGIN = 0.03
_COLOURS = {"": style.BLACK, "up": style.BLUE, "down": style.VERMILION}


def draw_orbits(ax: Axes, part: xr.Dataset, panel: Panel, request: Request) -> list[Any]:
    """One state's samples along one axis. Gives what the legend must explain."""
    name = str(panel.x)
    part = part[["orbit", "status"]].isel(panel.own).compute()
    part = part.sortby(name) if part[name].dtype.kind in "iuf" else part
    x, orbit = scales.place_axis(ax, "x", part[name], request), part["orbit"]
    state = str(orbit["state"].values)
    ax.set_ylabel(style.stored(part, "model").get("labels", {}).get(state, state))
    if "sampled" in orbit.attrs:
        ax.set_title(orbit.attrs["sampled"], loc="right", fontsize=style.FONT_SIZE)
    scales.scale_axis(ax, "y", request.scales.get("orbit", "linear"), orbit.values, "orbit")
    ax.set_xlim(*scales.edges_of(np.unique(x), ax.xaxis)[[0, -1]])
    ax.set_ylim(request.limits.get("orbit") or _range(orbit.values, ax))
    handles: list[Any] = []
    for label in part[panel.hue].values if panel.hue else [""]:
        values = (
            (orbit.sel({panel.hue: label}) if label else orbit).transpose(name, "sample").values
        )
        (_dots if len(x) < _FEWEST_FOR_DENSITY else _density)(ax, x, values, label)
        handles += [Patch(color=_COLOURS[label], label=label)] * bool(label)
    return handles + lines.failures(ax, part.assign(_value=orbit.isel(sample=0)), name, x)


def _range(values: np.ndarray, ax: Axes) -> Any:
    transform = ax.yaxis.get_transform()
    kept = values[np.isfinite(values) & ((values > 0) | (ax.get_yscale() != "log"))]
    low, high = transform.transform([kept.min(), kept.max()]) if kept.size else (0.0, 1.0)
    # Differences in the last digits are rounding.
    margin = _MARGIN * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return transform.inverted().transform([low - margin, high + margin])


def _dots(ax: Axes, x: np.ndarray, values: np.ndarray, label: str) -> None:
    size = np.clip(150 / len(x), 0.8, 3) * (0.6 if label == "down" else 1)
    look: Any = {"color": _COLOURS[label], "markersize": size, "markeredgewidth": 0}
    ax.plot(np.repeat(x, values.shape[1]), values.ravel(), "o", rasterized=True, **look)


def _density(ax: Axes, x: np.ndarray, values: np.ndarray, label: str) -> None:
    def shares(axis: Any, limits: Any, positions: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            low, high = axis.get_transform().transform(limits)
            return (axis.get_transform().transform(positions.ravel()) - low) / (high - low)

    # Each column shows the cells in it, or the nearest one if it has none.
    across = shares(ax.xaxis, ax.get_xlim(), x) * _COLUMNS
    up = shares(ax.yaxis, ax.get_ylim(), values).reshape(values.shape)
    seen = (up >= 0) & (up < 1)
    bins = (np.nonzero(seen)[0] * _ROWS + up[seen] * _ROWS // 1).astype(int)
    counts = np.bincount(bins, minlength=len(x) * _ROWS).reshape(len(x), _ROWS)
    density = counts / np.maximum(np.isfinite(values).sum(axis=1, keepdims=True), 1)
    first = np.searchsorted((across[1:] + across[:-1]) / 2, np.arange(_COLUMNS) + 0.5)
    cells = np.maximum(np.diff(first, append=len(x)), 1)
    density = np.add.reduceat(density, first) / cells[:, None]
    darkness = np.sqrt(np.minimum(density * _ROWS / _SATURATED, 1))
    picture = np.zeros((_ROWS, _COLUMNS, 4))
    picture[..., :3] = colors.to_rgb(_COLOURS[label])
    picture[..., 3] = np.where(density > 0, np.maximum(darkness, _FAINTEST), 0).T
    if label == "down":  # Dashed where it lies on the way up, so that both show.
        picture[:, np.arange(_COLUMNS) // 8 % 2 == 0, 3] *= 0.35
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    place: Any = {"extent": (0, 1, 0, 1), "transform": ax.transAxes, "origin": "lower"}
    ax.imshow(picture, aspect="auto", interpolation="hanning", **place)
    ax.set(**limits)
