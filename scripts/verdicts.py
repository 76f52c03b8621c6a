"""The table that sets each of jaxsweep's values beside the paper's and the recomputed one.

The recomputed values come from mpmath, SciPy and Numba, independently of jaxsweep. Only they decide
the exit code, because several of the printed values are wrong.
"""

from __future__ import annotations

import csv
import math
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

COLUMNS = ("claim", "paper", "jaxsweep", "recomputed", "verdict")
HOLDS, DIFFERS, NEW = "paper holds", "paper differs", "not in the paper"
WRONG = "JAXSWEEP DISAGREES"

#: Our own sampling error is kept below the reference's, so this is about three of both combined.
_STANDARD_ERRORS = 4
#: Decimal bounds are not exact in binary: a value may pass one by this share of the last digit.
_ROUNDING = 1e-3


class Interval(NamedTuple):
    """The numbers that agree with a stated value."""

    text: str
    low: float
    high: float


#: A numeral stands for every number that rounds to it. Other text, and a count, must be equalled.
Stated = Interval | str | int


def within(text: str, tolerance: float) -> Interval:
    """A value that is known only to `tolerance`."""
    return Interval(f"{text} ± {tolerance:.2g}", float(text) - tolerance, float(text) + tolerance)


def sampled(text: str, standard_error: float) -> Interval:
    """A mean over random or chaotic runs."""
    return within(text, _STANDARD_ERRORS * standard_error)


def between(low: float, high: float, text: str | None = None) -> Interval:
    """A range, with the source's own words if it gives no numbers."""
    return Interval(text or f"{low:.10g} to {high:.10g}", low, high)


def agrees(value: float | str, stated: Stated) -> bool:
    """Whether `value` is what was stated. NaN agrees with nothing."""
    if isinstance(value, str) or isinstance(stated, int):
        return value == stated
    if isinstance(stated, Interval):
        return stated.low <= value <= stated.high
    try:
        last_digit = 10.0 ** int(Decimal(stated).as_tuple().exponent)
    except InvalidOperation:
        raise ValueError(f"{value} is a number, but {stated!r} is not a numeral") from None
    return abs(value - float(stated)) <= (0.5 + _ROUNDING) * last_digit


class Table:
    """One paper's rows."""

    def __init__(self) -> None:
        self.rows: list[tuple[str, str, str, str, str]] = []

    def check(
        self, claim: str, found: Any, recomputed: Stated, paper: Stated | None = None
    ) -> None:
        """Add a row. A search that found no value, or several, disagrees."""
        values = np.asarray(found).ravel().tolist()
        value = values[0] if len(values) == 1 else math.nan
        if len(values) != 1 or not agrees(value, recomputed):
            verdict = WRONG
        elif paper is None:
            verdict = NEW
        else:
            verdict = HOLDS if agrees(value, paper) else DIFFERS
        shown = ", ".join(v if isinstance(v, str) else f"{v:.10g}" for v in values) or "nothing"
        self.rows.append((claim, _text(paper), shown, _text(recomputed), verdict))

    def count(self, verdict: str) -> int:
        return sum(row[-1] == verdict for row in self.rows)

    @property
    def passed(self) -> bool:
        """A table with no rows has checked nothing."""
        return bool(self.rows) and not self.count(WRONG)

    def summary(self) -> str:
        counts = ", ".join(f"{each}: {self.count(each)}" for each in (HOLDS, DIFFERS, NEW))
        return f"{len(self.rows)} values; {counts}; jaxsweep disagrees: {self.count(WRONG)}"

    def markdown(self) -> str:
        widths = [max(map(len, column)) for column in zip(COLUMNS, *self.rows, strict=True)]

        def line(cells: Sequence[str]) -> str:
            padded = (cell.ljust(width) for cell, width in zip(cells, widths, strict=True))
            return f"| {' | '.join(padded)} |\n"

        return "".join(map(line, [COLUMNS, ["-" * width for width in widths], *self.rows]))

    def write(self, folder: Path) -> None:
        (folder / "verdicts.md").write_text(self.markdown(), encoding="utf-8")
        with (folder / "verdicts.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([COLUMNS, *self.rows])


def _text(stated: Stated | None) -> str:
    if stated is None:
        return ""
    return stated.text if isinstance(stated, Interval) else str(stated)
