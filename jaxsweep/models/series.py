"""`Series`: a record, such as of the weather, that equations can read."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsweep.errors import (
    InputError,
    positive_number,
    prefix_errors,
    short_repr,
    unknown_name_error,
)
from jaxsweep.models.arguments import check_name_table
from jaxsweep.reading.dates import is_date, parse_dates
from jaxsweep.reading.records import MAX_POINTS, Record, read_record

_KEYS = ("file", "column", "times", "values", "repeat", "origin")


class Series:
    """Values at increasing times, with straight lines between them. A text uses it as `T(t)`.

    Dates become days since the first of them. In a model with several dated records, time 0 is the
    first date that they all cover.

    Args:
        times: numbers or dates. Without `values`, the whole record: the path of a table whose first
            column holds the times, a pandas Series or DataFrame, or an xarray DataArray.
        values: a number for each time.
        repeat: the period after which the record starts again. A line joins its last point to the
            first of the next turn. Without it, a run must stay within the times.
        column: the heading of the values, if a table has several columns of numbers.

    Attributes:
        origin: the date at time 0, or None if the times were numbers.

    Raises:
        InputError: if a time or a value is missing, or the times do not increase.

    >>> rain = js.Series([0, 1, 2], [0, 4, 2], repeat=3)
    >>> pond = js.Flow({"V": "rain(t)"}, init={"V": 0}, series={"rain": rain})
    >>> round(float(js.simulate(pond, duration=6).V[-1]), 9)
    12.0
    """

    def __init__(
        self,
        times: Any,
        values: Any = None,
        repeat: float | None = None,
        *,
        column: str | None = None,
    ) -> None:
        given = _record_in(times, column) if values is None else _record_of(times, values)
        self.origin: str | None = None
        if given.times.dtype.kind == "M":
            self.origin = str(np.datetime_as_string(given.times[0], "auto"))
            given = given._replace(times=(given.times - given.times[0]) / np.timedelta64(1, "D"))
        _check_points(given)
        self.times, self.values = np.array(given.times, float), np.array(given.values, float)
        self.times.flags.writeable = self.values.flags.writeable = False
        self.repeat = None if repeat is None else positive_number(repeat, "repeat")
        if self.repeat is not None and (span := self.times[-1] - self.times[0]) > self.repeat:
            raise InputError(f"the times span {span:g}, which is more than repeat={self.repeat:g}")

    def to_dict(self) -> dict[str, Any]:
        """Describe the series as plain data, as a model file does.

        Returns:
            `times` and `values` as lists, and `repeat` and `origin` if they are set.
        """
        found = {"times": self.times.tolist(), "values": self.values.tolist()}
        return found | {key: x for key in ("repeat", "origin") if (x := getattr(self, key))}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((len(self.times), self.repeat))

    def __repr__(self) -> str:
        since = f" days since {self.origin}" if self.origin else ""
        repeat = f", repeating every {self.repeat:g}" if self.repeat else ""
        span = f"{self.times[0]:g} to {self.times[-1]:g}"
        return f"<Series of {len(self.times):,} points from {span}{since}{repeat}>"


def check_series(table: object) -> dict[str, Series]:
    """Check the argument `series` of a model, and read any files that it names."""
    found = {}
    for name, given in check_name_table(table, "series").items():
        with prefix_errors(f"series {name}"):
            found[name] = _as_series(given, name)
    return _on_one_calendar(found)


def _on_one_calendar(found: dict[str, Series]) -> dict[str, Series]:
    """The records, with the latest of their origins as that of all which have dates.

    One that repeats covers every date, so it sets the origin only if they all do.
    """
    origins = {name: np.datetime64(x.origin, "us") for name, x in found.items() if x.origin}
    if len(set(origins.values())) < 2:
        return found
    latest = max(origins, key=lambda name: (found[name].repeat is None, origins[name]))
    common = found[latest].origin
    for name, origin in origins.items():
        own, days = found[name], (origin - origins[latest]) / np.timedelta64(1, "D")
        found[name] = Series(own.times + days, own.values, own.repeat)
        found[name].origin = common
    return found


def with_files_beside(table: object, folder: Path) -> object:
    """The `series` of a model file, with each path taken from the file's own `folder`."""

    def resolve(given: object) -> object:
        if isinstance(given, Mapping) and "file" in given:
            return {**given, "file": resolve(given["file"])}
        is_path = isinstance(given, str)
        return folder / os.path.expanduser(str(given).replace("\\", "/")) if is_path else given

    return {k: resolve(v) for k, v in table.items()} if isinstance(table, Mapping) else table


def _as_series(given: Any, name: str) -> Series:
    if isinstance(given, Series):
        return given
    if isinstance(given, list | tuple) and len(given) == 2:
        return Series(*given)
    options = given if isinstance(given, Mapping) else {"file": given}
    for key in options.keys() - _KEYS:
        raise unknown_name_error("key", key, _KEYS)
    has_points = "times" in options and "values" in options
    if has_points == ("file" in options):
        raise InputError("give either file, or both times and values")
    if has_points:
        record = _record_of(options["times"], options["values"])
    else:
        record = _record_in(options["file"], options.get("column"), name)
    series = Series(record, repeat=options.get("repeat"))
    if series.origin is None and options.get("origin") is not None:
        date = parse_dates([str(options["origin"])], lambda _: "origin")[0]
        series.origin = str(np.datetime_as_string(date, "auto"))
    return series


def _record_in(source: Any, column: str | None, name: str = "") -> Record:
    """The record in a file, or in an object of pandas or xarray."""
    if isinstance(source, Record):
        return source
    if isinstance(source, str | os.PathLike):
        return read_record(Path(source), column, name)
    import pandas as pd
    import xarray as xr

    if isinstance(source, xr.DataArray | xr.Dataset):
        if len(source.dims) != 1 or not source.indexes:
            raise InputError("an xarray record needs one dimension, with times as its coordinate")
        source = source.reset_coords(drop=True).to_pandas()
    if isinstance(source, pd.DataFrame):
        if isinstance(source.index, pd.RangeIndex) and source.shape[1] > 1:
            source = source.set_index(source.columns[0])
        numeric = list(source.select_dtypes("number").columns)
        if column is None and name not in numeric and len(numeric) != 1:
            raise InputError(f"choose one of {short_repr(numeric)} with js.Series(..., column=...)")
        heading = column or (name if name in numeric else numeric[0])
        if heading not in source.columns:
            raise unknown_name_error("column", heading, map(str, source.columns))
        source = source[heading]
    if not isinstance(source, pd.Series):
        raise InputError(
            "expected js.Series(times, values), a path, or a record of pandas or xarray, "
            f"not {short_repr(source)}"
        )
    return _record_of(source.index, source)


def _record_of(times: Any, values: Any) -> Record:
    def locate(index: int) -> str:
        return f"point {index}"

    try:
        if max(len(times), len(values)) > MAX_POINTS:
            raise InputError(f"there are more than the limit of {MAX_POINTS:,} points")
        times = np.asarray(
            times.to_timestamp()
            if hasattr(times, "asfreq") and times.dtype.name.startswith("period")
            else times
        )
        values = np.asarray(values, float)
        if times.dtype.kind in "OU" and times.ndim == 1 and is_date(str(times[0])):
            times = parse_dates(list(map(str, times)), locate)
        elif times.dtype.kind == "m":
            times = times / np.timedelta64(1, "D")
        elif times.dtype.kind != "M":
            times = times.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError):
        raise InputError(
            "times must be a list of numbers or dates, and values one of numbers"
        ) from None
    if times.ndim != 1 or times.shape != values.shape or not times.size:
        raise InputError(
            f"times and values must be lists of one length, not of shapes {times.shape} and "
            f"{values.shape}"
        )
    return Record(times, values, locate)


def _check_points(record: Record) -> None:
    times, values, locate = record
    if len(times) < 2:
        raise InputError("a series needs at least two points")
    for what, numbers in {"time": times, "value": values}.items():
        for index in np.flatnonzero(~np.isfinite(numbers)).tolist():
            raise InputError(f"{locate(index)} has no finite {what}; give it one, or remove it")
    for index in np.flatnonzero(np.diff(times) <= 0).tolist():
        raise InputError(
            f"the times must increase, but {locate(index + 1)} is not after the one before; "
            "sort them, and remove any repeat"
        )
