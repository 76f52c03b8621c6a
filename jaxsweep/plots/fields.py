"""Read one panel's numbers from a result that may be far larger than memory."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from jaxsweep.plots.panels import Panel, curves_along, dim_of, spread
from jaxsweep.plots.request import Request
from jaxsweep.variables import Status

#: More cells than a panel has pixels are thinned: along each side of a map, and along a curve.
MOST_ON_A_SIDE, MOST_ON_A_CURVE, MOST_POINTS = 1024, 20_000, 100_000
#: The most values that are read at once: 32 MB.
_BLOCK = 2**22
#: The share of the replicates that the wide band leaves out at each side.
TAIL = 0.05
#: Standard errors on each side of a 95% confidence interval.
_CONFIDENCE = 1.96
#: These need no orbit, so they hold even in a cell whose orbit failed.
_ORBIT_FREE = ("coexistence", "equilibrium_type", "equilibria_listed", "attractor_regime")
#: Each replicate gives 0 or 1, so the mean is a share and the spread says nothing more.
_SHARES = ("quasi_extinct",)


def categories_of(variable: xr.DataArray) -> dict[int, str]:
    """The names of a categorical variable's codes; empty for any other."""
    names = str(variable.attrs.get("flag_meanings", "")).split()
    codes = np.ravel(variable.attrs.get("flag_values", range(len(names))))
    return {int(code): name for code, name in zip(codes, names, strict=False)}


def thinned(ds: xr.Dataset, name: str, most: int) -> Any:
    """An index that takes at most `most` cells along an axis, spread over all of its range."""
    labels = ds[name].values
    if name not in ds.dims or labels.dtype.kind not in "iuf":
        return spread(len(labels), most)
    _, order = np.unique(labels, return_index=True)
    if len(order) == len(labels) <= most:
        return slice(None)
    return np.sort(order[spread(len(order), most)])


def cut_out(ds: xr.Dataset, panel: Panel, request: Request, most: int | None = None) -> xr.Dataset:
    """The cells that a panel shows, still unread."""
    index: dict[str, Any] = dict(panel.where)
    names = [name for name in (panel.x, panel.y) if name]
    dims = {dim_of(ds, name) for name in names}
    usual = MOST_ON_A_SIDE if len(dims) == 2 else MOST_POINTS if panel.y else MOST_ON_A_CURVE
    index |= {dim_of(ds, name): thinned(ds, name, most or usual) for name in names}
    if panel.hue:
        index[panel.hue] = curves_along(ds, panel.hue, request)
    return ds.isel(index)


def read_field(ds: xr.Dataset, panel: Panel, request: Request) -> xr.Dataset:
    """`_value`, which is NaN where there is none, and `status`, both sorted along each axis.

    Over replicates, `_value` is the mean or the commonest category, and `_lost` marks the cells
    where some gave nothing. A curve also gets the edges of its bands. The underscores keep these
    names apart from those of the axes.
    """
    part = cut_out(ds, panel, request).isel(panel.own)
    variable = part[panel.name]
    status = part["status"] if "status" in part else xr.DataArray(np.int8(Status.OK))
    if panel.x is None:
        return masked(variable, status)
    lead = next(dim for dim in variable.dims if dim in (dim_of(ds, panel.x), panel.y))
    rows = max(1, _BLOCK * variable.sizes[lead] // variable.size)
    blocks = []
    for first in range(0, variable.sizes[lead], rows):
        block = {lead: slice(first, first + rows)}
        read = masked(variable.isel(block), status.isel(block, missing_dims="ignore"))
        blocks.append(_reduced(read, panel))
    field = blocks[0] if len(blocks) == 1 else xr.concat(blocks, lead, data_vars="all")
    axes = [name for name in (panel.x, panel.y) if name in field.coords]
    if panel.y is None or all(name in field.dims for name in axes):
        field = field.sortby([name for name in axes if field[name].dtype.kind in "iuf"])
    return field


def masked(variable: xr.DataArray, status: xr.DataArray) -> xr.Dataset:
    """A failed cell stores a category like any other, which must not be shown as an answer."""
    value, status = variable.compute(), status.compute()
    if value.dtype.kind != "f":
        value = value.astype(np.float32 if value.dtype.itemsize < 4 else np.float64)
    # A reader that decodes fill values turns unwritten cells into NaN.
    status = status.fillna(Status.PENDING).astype(np.int8).broadcast_like(value)
    if categories_of(variable) and variable.name != "status":
        free = variable.name in _ORBIT_FREE
        value = value.where(status != Status.PENDING if free else status == Status.OK)
    value.attrs = {"long_name": str(variable.name), **variable.attrs}
    return xr.Dataset({"_value": value, "status": status.transpose(*value.dims)})


def _reduced(field: xr.Dataset, panel: Panel) -> xr.Dataset:
    shown = (panel.x, panel.y, panel.hue)
    if panel.name == "orbit" and "sample" in field.dims:
        width = field["_value"].max("sample") - field["_value"].min("sample")
        field = _without(field, "sample", width, "range of the orbit")
    if "gap" in field.dims and "gap" not in shown:
        counts = field["_value"].fillna(0)
        gaps = field["gap"].values[counts.argmax("gap").values]  # type: ignore[union-attr]
        commonest = counts.max("gap").copy(data=gaps).where(counts.max("gap") > 0)
        field = _without(field, "gap", commonest, "commonest gap between bursts")
    if not panel.averaged or "replicate" not in field.dims:
        return field
    with warnings.catch_warnings():
        # A cell in which every replicate failed has no mean, and that is no news.
        warnings.simplefilter("ignore", RuntimeWarning)
        return _over_replicates(field.transpose(..., "replicate"), panel)


def _without(field: xr.Dataset, dim: str, value: xr.DataArray, label: str) -> xr.Dataset:
    value.attrs = {"long_name": label}
    return field.isel({dim: 0}, drop=True).assign(_value=value)


def _over_replicates(field: xr.Dataset, panel: Panel) -> xr.Dataset:
    values, status = field["_value"].values, field["status"].values
    count = (~np.isnan(values)).sum(-1)
    worst = status.max(-1)
    found = {
        "status": np.where(worst > Status.OK, worst, status.min(-1)),
        "_lost": (count > 0) & (count < values.shape[-1]),
    }
    codes = np.array(list(categories_of(field["_value"])))
    if codes.size:
        votes = np.stack([(values == code).sum(-1) for code in codes])
        found["_value"] = np.where(count > 0, codes[votes.argmax(0)], np.nan)
    else:
        found["_value"] = np.nanmean(values, -1)
        if panel.y is None:
            found |= _bands(values, found["_value"], count, panel.name in _SHARES)
    first = field.isel(replicate=0, drop=True)
    reduced = first.assign({name: (first["_value"].dims, each) for name, each in found.items()})
    reduced["_value"].attrs = first["_value"].attrs
    return reduced


def _bands(values: Any, mean: Any, count: Any, share: bool) -> dict[str, np.ndarray]:
    if share:
        # Wilson's interval, which keeps its width where no replicate, or every one, died out.
        pull = _CONFIDENCE**2 / count
        centre = (mean + pull / 2) / (1 + pull)
        half = np.sqrt(pull * mean * (1 - mean) + pull**2 / 4) / (1 + pull)
        return {"_mean_low": centre - half, "_mean_high": centre + half}
    half = _CONFIDENCE * np.nanstd(values, -1, ddof=1) / np.sqrt(count)
    ordered, last = np.sort(values, -1), np.maximum(count - 1, 0)[..., None]
    low, high = (
        np.take_along_axis(ordered, np.rint(last * rank).astype(int), -1)[..., 0]
        for rank in (TAIL, 1 - TAIL)
    )
    return {"_mean_low": mean - half, "_mean_high": mean + half, "_low": low, "_high": high}


def thinning(ds: xr.Dataset, field: xr.Dataset, panel: Panel) -> list[str]:
    """A note for each dimension that has more cells than were read."""
    dims = dict.fromkeys(dim_of(ds, name) for name in (panel.x, panel.y, panel.hue) if name)
    return [
        f"{field.sizes[dim]:,} of {ds.sizes[dim]:,} along {dim}"
        for dim in dims
        if field.sizes.get(dim, math.inf) < ds.sizes[dim]
    ]
