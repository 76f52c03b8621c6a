"""A column of dates, in whichever common form they are written."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np

from jaxsweep.errors import InputError, short_repr

#: The start of a date with digits or a month's name. A number with one point or dash is none.
_DATE = re.compile(
    r"\d{4}[-/]\d\d?\b|\d\d?[-/.]\d\d?[-/.]\d\d|\d{4}\.\d\d?\.\d"
    r"|(\d\d?[- ])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-, ]+\d",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_DAY_FIRST = ("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%d.%m.%y")
_MONTH_FIRST = ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y")
_NAMED = (
    "%d-%b-%Y",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %Y",
    "%B %Y",
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_FORMATS = ("ISO8601", *(x + y for x in (*_DAY_FIRST, *_MONTH_FIRST, *_NAMED) for y in _CLOCKS))


def is_date(cell: str) -> bool:
    """Whether a cell starts as a date does."""
    return _DATE.match(cell) is not None


def are_dates(cells: Sequence[str]) -> bool:
    """Whether a column is meant as dates, which may be numbers such as 20240131."""
    return is_date(cells[0]) or all(map(_COMPACT.fullmatch, cells))


def parse_dates(cells: Sequence[str], locate: Callable[[int], str]) -> Annotated[np.ndarray, "row"]:
    """The cells as `datetime64`. Of day and month, that comes first which puts them in order."""
    import pandas as pd

    def parse(texts: Sequence[str], form: str) -> np.ndarray:
        found = pd.to_datetime(list(texts), format=form, errors="coerce", utc=True)
        return np.asarray(found.tz_localize(None), "datetime64[us]")

    # The ISO parser would take 01/02/03 with its year first.
    forms = _FORMATS if re.match(r"\d{4}", cells[0]) else _FORMATS[1:]
    readings = [parse(cells, form) for form in forms if not np.isnat(parse(cells[:1], form)[0])]
    if not (complete := [each for each in readings if not np.isnat(each).any()]):
        index = max((int(np.argmax(np.isnat(each))) for each in readings), default=0)
        fault = f"holds {short_repr(cells[index])}" if cells[index] else "is empty"
        raise InputError(f"{locate(index)} {fault}; give it a date such as 2024-01-31")
    first, *others = [each for each in complete if (each[1:] > each[:-1]).all()] or complete[:1]
    for other in others:
        if (differs := np.flatnonzero(other != first)).size:
            raise InputError(
                f"{locate(differs[0])} holds {cells[differs[0]]}, in which the day or the month "
                "may come first; write dates as 2024-01-31"
            )
    return first
