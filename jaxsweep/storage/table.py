"""Small results as CSV: one row for each cell of a sweep, or each time of an orbit."""

from __future__ import annotations

import csv
import itertools
import math
import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsweep.errors import InputError
from jaxsweep.storage.layout import Layout

if TYPE_CHECKING:
    import xarray as xr

#: A spreadsheet drops what lies beyond these, the header aside.
MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384
#: About 400 MB of text.
MOST_VALUES = 20_000_000
_ROWS_AT_ONCE = 10_000
#: Where a spreadsheet may see a formula begin. In some locales it also starts a cell after a
#: semicolon or a tab, whatever the quotes say.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]{0,100}[-=+@＝＋－＠]|[\s\"]{101})")


def check_csv_size(rows: int, columns: int) -> None:
    """Refuse a table that is too large for a spreadsheet."""
    for count, limit, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_VALUES, "values"),
    ):
        if count > limit:
            raise InputError(
                f"the result has {count:,} {what}, and the limit for .csv is {limit:,}; "
                "write it to .zarr or .nc"
            )


def check_csv(layout: Layout) -> None:
    """Refuse, before any computing, a sweep that `write_csv` could not write."""
    width = len(layout.coords) + sum(math.prod(each.shape) for each in layout.variables.values())
    check_csv_size(math.prod(layout.shape), width)
    spread = (_headings(name, each.dims.values()) for name, each in layout.variables.items())
    _check_distinct([*layout.coords, *itertools.chain.from_iterable(spread)])


def write_csv(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a sweep or an orbit, replacing `path` only once the table is whole.

    A variable with dimensions of its own gets a column for each entry, such as `state_max_P`.
    Categories are spelled out, NaN is an empty cell, and numbers keep every digit.
    """
    dims = ("time",) if result.attrs.get("verb") == "simulate" else result["status"].dims
    sizes = {dim: result.sizes[dim] for dim in dims}
    rows = math.prod(sizes.values())
    along = [name for name, each in result.coords.items() if set(each.dims) <= set(dims)]
    along.sort(key=lambda name: ([dims.index(dim) for dim in result[name].dims], name not in dims))
    own = {
        name: [dim for dim in result[name].dims if dim not in dims]
        for name in (*along, *result.data_vars)
    }
    check_csv_size(rows, sum(math.prod(result.sizes[d] for d in each) for each in own.values()))

    headings: list[str] = []
    columns: list[np.ndarray] = []
    for name, extra in own.items():
        variable = result[name].variable
        spread = variable.copy(data=_spelled(variable.values, variable.attrs))
        spread = spread.set_dims(sizes | {dim: result.sizes[dim] for dim in extra})
        headings += _headings(str(name), [result[dim].values for dim in extra])
        columns += list(spread.values.reshape(rows, -1).T)
    _check_distinct(headings)
    _write([_inert(heading) for heading in headings], columns, Path(path))


def _headings(name: str, labels: Iterable[Iterable[Any]]) -> list[str]:
    return ["_".join([name, *map(str, entry)]) for entry in itertools.product(*labels)]


def _check_distinct(headings: Sequence[str]) -> None:
    for heading, count in Counter(headings).items():
        if count > 1:
            raise InputError(
                f"two columns of the .csv would be called {heading!r}; "
                "rename yours, or write to .zarr or .nc"
            )


def _inert(text: str) -> str:
    """`text` with an apostrophe before anything that a spreadsheet would run."""
    return _FORMULA.sub("'", text)


def _spelled(values: np.ndarray, attrs: dict[Any, Any]) -> np.ndarray:
    """Numbers as they are; categories and labels as harmless texts."""
    if "flag_meanings" in attrs:
        names = np.array([_inert(name) for name in attrs["flag_meanings"].split()], object)
        return np.asarray(names[np.searchsorted(attrs["flag_values"], values)], object)
    if values.dtype.kind in "biuf":
        return values
    return np.array([_inert(str(text)) for text in values.flat], object).reshape(values.shape)


def _rows(columns: list[np.ndarray]) -> Iterator[tuple[str, ...]]:
    for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
        parts = [column[first : first + _ROWS_AT_ONCE] for column in columns]
        texts = [
            np.where(np.isnan(part), "", part.astype(str)) if part.dtype.kind == "f" else part
            for part in parts
        ]
        yield from zip(*(part.tolist() for part in texts), strict=True)


def _write(headings: list[str], columns: list[np.ndarray], path: Path) -> None:
    texts = itertools.chain(headings, *(column for column in columns if column.dtype == object))
    # Excel needs the byte-order mark to show Greek; plain ASCII is spared it.
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as folder:
        draft = Path(folder, path.name)
        with draft.open("w", encoding=encoding, newline="") as file:
            writer = csv.writer(file)
            writer.writerow(headings)
            writer.writerows(_rows(columns))
        draft.replace(path)
