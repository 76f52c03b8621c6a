"""The arguments of `js.plot`, checked against the result that they apply to."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxsweep.errors import InputError, brief, finite_number, unknown

SCALES = ("linear", "log", "symlog")


@dataclasses.dataclass(frozen=True)
class Request:
    """What the user chose. Whatever is empty is chosen from the data."""

    variables: tuple[str, ...] = ()
    x: str | None = None
    y: str | None = None
    #: The dimensions that `select` named. They are shown in full, however many panels it takes.
    selected: tuple[str, ...] = ()
    scales: Mapping[str, str] = dataclasses.field(default_factory=dict)
    limits: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)


def checked_request(
    ds: xr.Dataset, variables: Any, x: Any, y: Any, select: Any, scales: Any, limits: Any
) -> tuple[xr.Dataset, Request]:
    """The selected part of `ds`, still unread if it was, and the other choices."""
    names = [str(name) for name in ds.variables]
    select = table(select, "select")
    for dim, wanted in select.items():
        if dim not in ds.dims:
            raise unknown("dimension", dim, map(str, ds.dims), "in select")
        ds = ds.isel({dim: _indices(ds[dim].values, wanted, dim)})
    scales = table(scales, "scales", names)
    for name, scale in scales.items():
        if not isinstance(scale, str) or scale not in SCALES:
            raise unknown("scale", scale, SCALES, f"for {name}")
    pairs = {k: _pair(v, f"the limits of {k}") for k, v in table(limits, "limits", names).items()}
    for name, (low, _) in pairs.items():
        if scales.get(name) == "log" and low <= 0:
            raise InputError(f"{name} is on a log scale, so its limits must be above 0")
    for flag, name in (("x", x), ("y", y)):
        if not isinstance(name, str | None):
            raise InputError(f"{flag} must be a name, not {brief(name)}")
    if x is not None and x == y:
        raise InputError(f"x and y are both {x!r}; give two different names")
    return ds, Request(_variables(ds, variables), x, y, tuple(select), scales, pairs)


def table(given: Any, what: str, known: Iterable[str] | None = None) -> dict[str, Any]:
    """An optional argument that gives something for each of several names."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must be a table of names and values, not {brief(given)}")
    for name in given:
        if known is not None and name not in known:
            raise unknown("name", name, known, f"in {what}")
    return dict(given)


def _variables(ds: xr.Dataset, given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    names = [part.strip() for part in given.split(",")] if isinstance(given, str) else given
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError(f"variables must name at least one variable, not {brief(given)}")
    for name in names:
        if not isinstance(name, str) or name not in ds.data_vars:
            raise unknown("variable", name, map(str, ds.data_vars), "in the result")
    return tuple(dict.fromkeys(names))


def _number(value: Any, what: str) -> float:
    if isinstance(value, str):
        try:
            value = float(value.replace("−", "-"))
        except ValueError:
            raise InputError(f"{what} must be a number, not {value!r}") from None
    return finite_number(value, what)


def _pair(given: Any, what: str) -> tuple[float, float]:
    parts = given.split(":") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple | np.ndarray) or len(parts) != 2:
        raise InputError(f"{what} must be a low and a high value (LOW:HIGH), not {brief(given)}")
    low, high = (_number(part, f"each of {what}") for part in parts)
    if low >= high:
        raise InputError(f"{what} must rise, not go from {low:g} to {high:g}")
    return low, high


def _indices(labels: np.ndarray, wanted: Any, dim: str) -> np.ndarray:
    """Where one value, several values or a range lie along a dimension."""
    if labels.dtype.kind in "iuf":
        if isinstance(wanted, str) and ":" in wanted:
            wanted = slice(*_pair(wanted, f"the range of {dim}"))
        if isinstance(wanted, slice):
            return _within(labels, wanted, dim)
    parts = wanted.split(",") if isinstance(wanted, str) else np.ravel(wanted).tolist()
    if not parts:
        raise InputError(f"select gives no value for {dim}")
    return np.array(list(dict.fromkeys(_index(labels, part, dim) for part in parts)))


def _within(labels: np.ndarray, span: slice, dim: str) -> np.ndarray:
    low = -np.inf if span.start is None else _number(span.start, f"the start of {dim}")
    high = np.inf if span.stop is None else _number(span.stop, f"the end of {dim}")
    inside = np.flatnonzero((low <= labels) & (labels <= high))
    if not inside.size:
        raise InputError(f"no {dim} lies from {low:g} to {high:g}; {_extent(labels)}")
    return inside[:: span.step]


def _index(labels: np.ndarray, wanted: Any, dim: str) -> int:
    if labels.dtype.kind not in "iuf":
        names = [str(label) for label in labels]
        if str(wanted).strip() not in names:
            raise unknown(dim, wanted, names, "in select")
        return names.index(str(wanted).strip())
    value = _number(wanted, f"the selected {dim}")
    nearest = int(np.abs(labels - value).argmin())
    if not (labels.min() <= value <= labels.max() or np.isclose(labels[nearest], value, atol=0)):
        raise InputError(f"{dim} = {value:g} is outside the result; {_extent(labels)}")
    return nearest


def _extent(labels: np.ndarray) -> str:
    return f"it runs from {labels.min():g} to {labels.max():g}"
