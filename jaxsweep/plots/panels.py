"""Which panels a sweep gets: the variables to show, and the part that each dimension plays."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxsweep.errors import InputError, unknown
from jaxsweep.plots.request import Request
from jaxsweep.plots.style import stored

#: Dimensions that belong to a measure, for datasets that have lost their `status`.
_OWN_DIMS = ("state", "exponent", "branch", "sample", "gap", "attractor")
#: Drawn only when asked for by name. Any other variable, a user's too, is drawn by default.
_DETAILS = (
    *("status", "state_min", "state_max", "state_final", "lyapunov_error", "run_length"),
    *("burst_count", "burst_period_std", "burst_peak", "burst_duration", "quasi_extinction_time"),
    *("n_equilibria", "equilibrium_type", "leading_rate", "equilibria_listed"),
)
_ORDER = (
    *("regime", "period", "orbit", "equilibrium", "n_stable", "attractor_label", "n_attractors"),
    *("lyapunov", "lyapunov_spectrum", "kaplan_yorke", "persistence", "log10_min"),
    *("burst_period", "resident_ratio"),
)
#: Drawn by default only if the figure would have no more than two panels without them.
_SECONDARY = ("period", "log10_min")
#: These need a second direction on the page, so a map has no room for them by default.
_NOT_MAPPED = ("equilibrium", "orbit", "burst_histogram", "basin_fraction")
#: Curves or panels for one dimension, unless `select` asks for more.
_MOST_CURVES, _MOST_SLICES, _MOST_LABELS = 7, 4, 4
#: Beyond this a figure is too small to read, and slow to lay out.
MOST_PANELS = 48


class Frame(NamedTuple):
    """The parts that a sweep's axes play. `x` and `y` may be columns of a table of points."""

    x: str | None
    y: str | None
    #: A dimension that gives one curve for each value.
    hue: str | None
    #: The index along each remaining axis, for each column of panels.
    slices: list[dict[str, int]]
    averaged: bool


@dataclasses.dataclass(frozen=True)
class Panel:
    """One variable, with `own` and `where` indexing its own dimensions and the sweep's."""

    name: str
    own: Mapping[str, int]
    where: Mapping[str, int]
    x: str | None
    y: str | None
    hue: str | None
    averaged: bool


def grid_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions along which the cells lie."""
    if "status" in ds:
        return [str(dim) for dim in ds["status"].dims]
    dims = dict.fromkeys(str(dim) for each in ds.data_vars.values() for dim in each.dims)
    return [dim for dim in dims if dim not in _OWN_DIMS]


def dim_of(ds: xr.Dataset, name: str) -> str:
    """The dimension of an axis, or of a column in a table of points."""
    return str(ds[name].dims[0])


def spread(size: int, most: int) -> np.ndarray:
    """At most `most` indices below `size`, evenly spaced from the first to the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def frame_of(ds: xr.Dataset, request: Request) -> Frame:
    """The first axis runs across and the second up, unless the request says otherwise."""
    grid = grid_dims(ds)
    x, y = _plane(ds, grid, request)
    used = [dim_of(ds, name) for name in (x, y) if name]
    averaged = "replicate" in grid and "replicate" not in used and ds.sizes["replicate"] > 1
    rest = [dim for dim in grid if dim not in used and not (averaged and dim == "replicate")]
    varied = [dim for dim in rest if ds.sizes[dim] > 1]
    hue = None
    if x is not None and y is None and varied:
        hue = "direction" if "direction" in varied else varied[0]
        rest.remove(hue)
    choices, room = [], _MOST_SLICES
    for dim in sorted(rest, key=lambda dim: dim != "direction"):
        size = ds.sizes[dim]
        if dim in request.selected:
            picks = np.arange(size)
        else:
            order = np.argsort(ds[dim].values) if ds[dim].dtype.kind == "f" else np.arange(size)
            picks = order[spread(size, room) if room > 1 else [size // 2]]
        room = max(1, room // len(picks))
        choices.append([(dim, int(index)) for index in picks])
    return Frame(x, y, hue, [dict(each) for each in itertools.product(*choices)], averaged)


def _is_repetition(ds: xr.Dataset, dim: str) -> bool:
    """A user's parameter may have one of these names too, but its values are floats."""
    return dim in ("replicate", "direction") and ds[dim].dtype.kind != "f"


def _plane(ds: xr.Dataset, grid: list[str], request: Request) -> tuple[str | None, str | None]:
    columns = [
        str(name)
        for name, each in ds.coords.items()
        if name not in ds.dims and each.ndim == 1 and each.dims[0] in grid
    ]
    x, y = request.x, request.y
    for name in (x, y):
        if name is not None and name not in (*grid, *columns):
            raise unknown("axis", name, [*grid, *columns], "to plot along")
    axes = [dim for dim in grid if ds.sizes[dim] > 1 and not _is_repetition(ds, dim)]
    if axes == ["point"] and x is None:
        varied = [c for c in columns if ds[c].dtype.kind in "iuf" and np.ptp(ds[c].values) != 0]
        # The model's own columns have labels, and come before a table's notes.
        axes = [name for name in varied if ds[name].attrs] or axes
    if x is None:
        x, second, *_ = [name for name in axes if name != y] + [None, None]
        y = y or second
    if x is None and y is not None:
        raise InputError(f"y = {y!r} needs another axis to go across; give it as x")
    if x and y and (x in columns or y in columns):
        if dim_of(ds, x) != dim_of(ds, y):
            raise InputError(f"{x} and {y} make no map: a table's column goes only with another")
        if any(ds[name].dtype.kind not in "iuf" for name in (x, y)):
            raise InputError(f"{x} and {y} make no map: both columns must hold numbers")
    return x, y


def default_variables(ds: xr.Dataset, frame: Frame) -> list[str]:
    """The headline variables of each measure."""
    names = [str(name) for name, each in ds.data_vars.items() if each.dtype.kind in "biuf"]
    if not names:
        raise InputError("the result has no variable to draw")
    described = [name for name in names if "attractor" in ds[name].dims]
    left_out = {*_DETAILS, *described} - {"basin_fraction"}
    if frame.y is not None:
        left_out |= set(_NOT_MAPPED)
    if "attractor_label" in names:  # The box is the same in every cell of a picture of basins.
        left_out |= {"n_attractors", "basin_fraction", "escape_fraction", "undecided_fraction"}
    if "lyapunov_spectrum" in names:
        left_out.add("lyapunov")
    found = [name for name in names if name not in left_out]
    headline = [name for name in found if name not in _SECONDARY]
    if sum(len(panels_of(ds, name, frame, Request())) for name in headline) > 2:
        found = headline
    found = found or [name for name in names if name != "status"] or names
    # A store lists its variables in no set order.
    rank = {name: place for place, name in enumerate(_ORDER)}
    return sorted(found, key=lambda name: (rank.get(name, len(rank)), name))


def panels_of(ds: xr.Dataset, name: str, frame: Frame, request: Request) -> list[list[Panel]]:
    """The rows of panels for one variable. The panels of a row share their scale."""
    variable, grid = ds[name], grid_dims(ds)
    if variable.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {variable.dtype} values, and only numbers can be drawn")
    own = [str(dim) for dim in variable.dims if dim not in grid]
    x, y, hue = frame.x, frame.y, frame.hue
    categorical = "flag_meanings" in variable.attrs
    if name == "orbit" and "sample" in own:
        own.remove("sample")
    elif name == "burst_histogram" and "gap" in own and (x is None or y or hue):
        own.remove("gap")
    elif x is not None and y is None and hue is None and own:
        inner = next((dim for dim in own if dim != "state"), "state")
        many = ds.sizes[inner] > _MOST_CURVES and inner not in ("branch", "attractor", "state")
        if (many or inner == "gap") and inner != "exponent" and x in ds.dims:
            y = own.pop(own.index(inner))
        elif inner != "state" or categorical or name == "invasion_rate":
            hue = own.pop(own.index(inner))
    labels = [[(dim, index) for index in _shown(ds, name, dim, request)] for dim in own]
    return [
        [Panel(name, dict(each), where, x, y, hue, frame.averaged) for where in frame.slices]
        for each in itertools.product(*labels)
    ]


def curves_along(ds: xr.Dataset, dim: str, request: Request) -> np.ndarray:
    """The indices along `dim` that get a curve."""
    size = ds.sizes[dim]
    if dim in request.selected or dim in ("branch", "attractor", "state"):
        return np.arange(size)
    return np.arange(min(size, _MOST_CURVES)) if dim == "exponent" else spread(size, _MOST_CURVES)


def _shown(ds: xr.Dataset, name: str, dim: str, request: Request) -> list[int]:
    indices = list(range(ds.sizes[dim]))
    if dim in request.selected:
        return indices
    if dim == "state" and name in ("invasion_rate", "log10_min"):
        populations = stored(ds, "model").get("populations", ())
        indices = [i for i in indices if ds[dim].values[i] in populations] or indices
    return indices[:_MOST_LABELS]


def omissions(ds: xr.Dataset, panels: list[Panel]) -> list[str]:
    """A note for each dimension of which the panels show only a part."""
    seen: dict[str, set[int]] = {}
    for panel in panels:
        for dim, index in {**panel.own, **panel.where}.items():
            seen.setdefault(dim, set()).add(index)
    return [
        f"{len(indices)} of {ds.sizes[dim]} along {dim}"
        for dim, indices in seen.items()
        if len(indices) < ds.sizes[dim]
    ]


def words_for(dim: str, label: Any) -> str:
    """How a title or a legend names one place along a dimension."""
    label = np.asarray(label).item()
    if isinstance(label, str):
        return label if dim in ("state", "direction") else f"{dim} = {label}"
    if dim in (*_OWN_DIMS, "point", "replicate"):
        return f"{dim} {label}"
    return f"{dim} = {label:.6g}" if isinstance(label, int | float) else f"{dim} = {label}"
