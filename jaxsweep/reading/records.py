"""A record in a file: a column of times or dates, and one of values. It needs no header."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from jaxsweep.errors import InputError, short_repr, unknown_name_error
from jaxsweep.reading.dates import are_dates, is_date, parse_dates
from jaxsweep.reading.decimal_marks import NumberFormat
from jaxsweep.reading.numerals import number_readings
from jaxsweep.reading.tables import ROWS_SEARCHED, clean_heading, split_records, table_texts

#: Twenty years by the hour. A record is compiled into the kernel, and stored with each result.
MAX_POINTS = 200_000


class Record(NamedTuple):
    """Values at times, which are numbers or `datetime64`. Neither has been checked for order."""

    times: Annotated[np.ndarray, "point"]
    values: Annotated[np.ndarray, "point"]
    #: Describes the place of a point, given its index.
    locate: Callable[[int], str]


def read_record(path: Path, column: str | None, name: str = "") -> Record:
    """Read the first column of a table, and that of the values.

    That is `column` if it is given, or else the one called `name`, or the only one with numbers.
    """
    for text, delimiters in table_texts(path, [column or name]):
        try:
            delimiter = max([*delimiters, " "], key=lambda each: _count_points(text, each))
            if _count_points(text, delimiter):
                return _read_points(text, delimiter, path, column, name)
        except csv.Error as error:
            raise InputError(f"cannot read {path} as a table: {error}; check its quotes") from None
    raise InputError(f"{path} needs a column of times or dates, and beside it one of numbers")


def _starts_with_time(cells: Sequence[str]) -> bool:
    return any(cells[1:]) and (is_date(cells[0]) or bool(number_readings(cells[0])))


def _count_points(text: str, delimiter: str) -> int:
    head = itertools.islice(split_records(text[:100_000], delimiter), ROWS_SEARCHED)
    return sum(_starts_with_time(row) and any(map(number_readings, row[1:])) for row in head)


def _is_timed(cells: Sequence[str]) -> bool:
    """Whether a row is a point, even if it lacks its time or its value."""
    if len(cells) > 1 and not cells[0]:
        return any(map(number_readings, cells))
    return _starts_with_time(cells) or (len(cells) > 1 and _starts_with_time([cells[0], "0"]))


def _read_points(text: str, delimiter: str, path: Path, column: str | None, name: str) -> Record:
    header: list[str] = []
    rows: dict[int, list[str]] = {}
    for row, cells in enumerate(split_records(text, delimiter), 1):
        if not any(cells) or cells == header:
            continue
        if not rows and not _is_timed(cells):
            # A title above it has fewer cells, and a row of units below it lacks the name.
            header = max(
                cells,
                header,
                key=lambda x: ((column or name) in filter(None, x), sum(map(bool, x))),
            )
            header = header if any(header[1:]) else []
        elif not cells[0].startswith("#"):
            rows[row] = cells
        if len(rows) > MAX_POINTS:
            raise InputError(f"{path} has more than the limit of {MAX_POINTS:,} points")
    columns = list(itertools.zip_longest(*rows.values(), fillvalue=""))
    headings = list(map(clean_heading, header[header[:1] == ["#"] :]))
    while headings and not headings[-1]:
        headings.pop()
    while not any(columns[-1]) and len(columns) > max(len(headings), 2):
        columns.pop()
    if len(columns) > 2 and _numbers_the_rows(
        columns, headings, delimiter != "," or '\n"1"' in text
    ):
        headings, columns = headings[len(headings) == len(columns) :], columns[1:]
    elif len(columns) > max(len(headings), 2):
        numbers = [row for row, cells in rows.items() if any(cells[max(len(headings), 2) :])]
        raise InputError(
            f"row {numbers[0]} of {path} has {len(columns)} cells, and not all have a heading; "
            "give each column one, and put quotes around a cell that holds a comma"
        )
    headings += [str(n + 1) for n in range(len(headings), len(columns))]
    chosen, places = _choose_column(headings, columns, column, name, path), list(rows)

    def locator(index: int) -> Callable[[int], str]:
        return lambda point: f"row {places[point]}, column {headings[index]!r} of {path}"

    has_dates = are_dates(columns[0])
    form = NumberFormat([columns[chosen], *columns[:1] * (not has_dates)], delimiter)
    times = (parse_dates if has_dates else form.parse_column)(columns[0], locator(0))
    return Record(times, form.parse_column(columns[chosen], locator(chosen)), locator(0))


def _numbers_the_rows(
    columns: Sequence[Sequence[str]], headings: Sequence[str], may_be_short: bool
) -> bool:
    """Whether the first column is the row names that R and pandas save, and holds no times.

    The header `may_be_short` by a cell, unless a decimal comma could have added that.
    """
    is_unnamed = (may_be_short and len(headings) == len(columns) - 1) or headings[:1] in (
        [""],
        ["Unnamed: 0"],
    )
    return is_unnamed and columns[0][0] in ("0", "1") and all(map(str.isdigit, columns[0]))


def _choose_column(
    headings: Sequence[str],
    columns: Sequence[Sequence[str]],
    column: str | None,
    name: str,
    path: Path,
) -> int:
    found = dict(zip(headings[1:], range(1, len(columns)), strict=False))
    if column is not None and column not in found:
        raise unknown_name_error("column", column, found, f"of values in {path}")
    if (column or name) and (column or name) in found:
        return found[column or name]
    numeric = [i for i in range(1, len(columns)) if any(map(number_readings, columns[i][:100]))]
    if len(numeric) != 1:
        raise InputError(
            f"{path} has the columns {short_repr(headings[1:])}; choose one with "
            "js.Series(path, column=...), or { file = ..., column = ... } in a model file"
        )
    return numeric[0]
