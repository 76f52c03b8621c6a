"""How values become positions and colours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from jaxsweep.errors import InputError
from jaxsweep.plots import style
from jaxsweep.plots.fields import categories_of
from jaxsweep.plots.request import Request

#: Rates whose sign is the answer. So is any variable whose units are "per ..." and has both signs.
_SIGNED = ("lyapunov", "lyapunov_spectrum", "invasion_rate", "leading_rate")
_COUNTS = ("period", "n_equilibria", "n_stable", "n_attractors")
#: The share of the cells at each end that may lie beyond a colour scale.
_OUTLIERS = 0.02
#: The two sides of a scale about 0 differ by at most this, so that noise near 0 stays pale.
_LOPSIDED = 10.0
#: Values that span this factor are shown by their logarithms.
_WIDE = 1e3
#: A legend has room for this many whole numbers.
_MOST_COUNTS = 8


class Colouring(NamedTuple):
    """Either a continuous scale, or `classes`: the name and the colour of each value."""

    norm: colors.Normalize | None
    colormap: colors.Colormap | None
    extend: str = "neither"
    classes: dict[float, tuple[str, Any]] | None = None


def is_signed(name: str, variable: xr.DataArray, values: np.ndarray) -> bool:
    """Whether 0 is the level that matters."""
    rate = str(variable.attrs.get("units", "")).startswith("per ")
    return name in _SIGNED or (rate and bool((values < 0).any()))


def is_count(name: str, values: np.ndarray) -> bool:
    """A flow's period is no whole number, and is not a count."""
    finite = values[np.isfinite(values)]
    return name in _COUNTS and bool((finite == finite.round()).all())


def spacing_of(labels: np.ndarray) -> str:
    """The scale on which an axis is most evenly spaced. A log axis that includes 0 is `symlog`."""
    if labels.dtype.kind != "f" or not np.isfinite(labels).all() or labels.min() < 0:
        return "linear"
    positive = np.unique(labels[labels > 0])
    if len(positive) < 2:
        return "linear"
    span = positive[-1] / positive[0]
    if len(positive) == 2:
        logarithmic = span >= _WIDE
    else:
        steps, ratios = np.diff(positive), np.diff(np.log(positive))
        unevenness = ratios.std() / ratios.mean()
        exact = unevenness < 1e-6 and span >= 2 and labels.min() > 0
        # The fewer decades an axis spans, the more clearly its ratios must be the evener.
        margin = 1 if span >= _WIDE else 2
        logarithmic = exact or (span >= 10 and margin * unevenness < steps.std() / steps.mean())
    return "linear" if not logarithmic else "log" if labels.min() > 0 else "symlog"


def scale_axis(ax: Axes, side: str, scale: str, values: np.ndarray, name: str) -> None:
    """Put the `side` ("x" or "y") of a panel on a scale that suits these values."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    options = {}
    if scale == "log" and sizes.size and not (values > 0).any():
        raise InputError(f"{name} has no value above 0, so it has no log scale; try symlog")
    if scale == "symlog":
        least = 1.0 if name == "log10_min" or not sizes.size else sizes.min()
        options["linthresh"] = 10 ** np.floor(np.log10(max(least, sizes.max(initial=0) * 1e-20)))
    if scale != "linear" and sizes.size:
        getattr(ax, f"set_{side}scale")(scale, **options)


def place_axis(ax: Axes, side: str, axis: xr.DataArray, request: Request) -> np.ndarray:
    """Label and scale one side of a panel. Gives the cells' positions along it."""
    name, labels, target = str(axis.name), axis.values, getattr(ax, f"{side}axis")
    target.set_label_text(style.label_of(axis))
    if labels.dtype.kind not in "iuf":
        names = dict(enumerate(map(str, labels)))
        target.set_major_locator(ticker.MaxNLocator(8, integer=True, min_n_ticks=1))
        target.set_major_formatter(lambda position, _: names.get(position, ""))
        return np.arange(len(labels), dtype=float)
    if labels.dtype.kind != "f":
        target.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
    scale = request.scales.get(name) or spacing_of(labels)
    if scale == "log" and (labels <= 0).any():
        raise InputError(f"{name} reaches {labels.min():g}, so it has no log scale; try symlog")
    scale_axis(ax, side, scale, labels, name)
    return labels.astype(float)


def edges_of(centres: np.ndarray, axis: Any) -> np.ndarray:
    """Halfway between neighbours, as the axis shows them."""
    transform = axis.get_transform()
    shown = transform.transform(centres)
    if len(shown) == 1:
        half = abs(shown[0]) / 20 or 0.5
        return transform.inverted().transform(shown + np.array([-half, half]))
    middles = (shown[1:] + shown[:-1]) / 2
    ends = 2 * shown[0] - middles[0], 2 * shown[-1] - middles[-1]
    return transform.inverted().transform(np.r_[ends[0], middles, ends[1]])


def value_scale(name: str, values: np.ndarray, request: Request) -> str:
    """The scale for a variable that is neither a category nor a signed rate."""
    if name in request.scales:
        return request.scales[name]
    finite = values[np.isfinite(values)]
    if name in request.limits or not finite.size:
        return "linear"
    if name == "log10_min":
        return "symlog" if finite.min() < -100 else "linear"
    if name == "period" and is_count(name, finite) and finite.min() > 0:
        return "log" if finite.max() > 2 * _MOST_COUNTS else "linear"
    # Small values alone do not call for logarithms: a dying population has any number of them.
    low, middle, high = np.quantile(finite, [0.25, 0.5, 1 - _OUTLIERS])
    wide = finite.min() > 0 and high > _WIDE * low and high > 20 * middle and high < 1e15 * low
    return "log" if wide else "linear"


def bulk_of(values: np.ndarray) -> tuple[float, float]:
    """The range of the finite values, less any outliers that would flatten the rest."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0
    low, high = np.quantile(finite, [_OUTLIERS, 1 - _OUTLIERS], method="nearest").tolist()
    least, most, reach = float(finite.min()), float(finite.max()), (high - low) / 2
    if low == high:
        return least, most
    return (least if least > low - reach else low), (most if most < high + reach else high)


def signed_range(values: np.ndarray) -> tuple[float, float]:
    """How far a scale about 0 reaches below and above it. A rare sign is not an outlier."""
    finite = values[np.isfinite(values)]
    below, above = (
        bulk_of(side)[1] if side.size else 0.0 for side in (-finite[finite < 0], finite[finite > 0])
    )
    least = max(below, above) / _LOPSIDED or 1.0
    return -max(below, least), max(above, least)


def colouring_of(name: str, variables: Sequence[xr.DataArray], request: Request) -> Colouring:
    """One colouring for all the panels that show these parts of a variable."""
    values = np.concatenate([variable.values.ravel() for variable in variables])
    chosen = name in request.scales or name in request.limits
    if names := categories_of(variables[0]):
        return Colouring(None, None, classes=category_classes(names))
    if not chosen and is_count(name, values) and (classes := _count_classes(values)):
        return Colouring(None, None, classes=classes)
    scale, limits = value_scale(name, values, request), request.limits.get(name)
    norm: colors.Normalize
    signed = is_signed(name, variables[0], values) and name not in request.scales
    if signed and (limits is None or limits[0] < 0 < limits[1]):
        low, high = limits or signed_range(values)
        norm, colormap = colors.TwoSlopeNorm(0, low, high), style.DIVERGING
    else:
        if scale == "log" and np.isfinite(values).any() and not (values > 0).any():
            raise InputError(f"{name} has no value above 0, so it has no log scale; try symlog")
        low, high = limits or bulk_of(values[values > 0] if scale == "log" else values)
        norm, colormap = _plain_norm(name, scale, low, high), style.SEQUENTIAL
    under, over = bool((values < norm.vmin).any()), bool((values > norm.vmax).any())
    extend = ("neither", "min", "max", "both")[under + 2 * over]
    return Colouring(norm, matplotlib.colormaps[colormap], extend)


def _plain_norm(name: str, scale: str, low: float, high: float) -> colors.Normalize:
    # Differences in the last digits are rounding, and would be drawn as a pattern.
    if high - low <= 1e-9 * abs(high):
        margin = abs(high) / 10 or 1.0
        low, high = low - margin, high + margin
    if scale == "log" and low > 0:
        return colors.LogNorm(low, high)
    if scale == "symlog":
        linear = 1.0 if name == "log10_min" else 10 ** np.floor(np.log10(max(-low, high) / _WIDE))
        return colors.SymLogNorm(linear, vmin=low, vmax=high)
    return colors.Normalize(low, high)


def category_classes(names: dict[int, str]) -> dict[float, tuple[str, Any]]:
    """Known categories keep their colours, and a user's own take those that are left."""
    taken = [style.CATEGORIES.get(name) for name in names.values()]
    free: list[Any] = [colour for colour in style.PALETTE if colour not in (*taken, style.PURPLE)]
    if len(free) < taken.count(None):
        free = list(matplotlib.colormaps[style.SEQUENTIAL](np.linspace(0, 1, taken.count(None))))
    return {
        code: (name.replace("_", " "), colour or free.pop(0))
        for (code, name), colour in zip(names.items(), taken, strict=True)
    }


def _count_classes(values: np.ndarray) -> dict[float, tuple[str, Any]]:
    """Empty if too many different numbers are common."""
    found, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    common = np.sort(found[np.argsort(-counts, kind="stable")[:_MOST_COUNTS]])
    if counts[~np.isin(found, common)].sum() > _OUTLIERS * counts.sum():
        return {}
    shades = matplotlib.colormaps[style.SEQUENTIAL](np.linspace(0.15, 1, len(common)))
    classes: dict[float, tuple[str, Any]] = {
        value: (f"{value:.0f}", tuple(shade)) for value, shade in zip(common, shades, strict=True)
    }
    return classes | {value: ("other", style.VERMILION) for value in found if value not in classes}
