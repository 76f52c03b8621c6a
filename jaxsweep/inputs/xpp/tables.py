"""`table`: values at even steps, from a file or a formula, with straight lines between them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from jaxsweep.errors import prefix_errors, short_repr
from jaxsweep.inputs.xpp.declarations import Declaration
from jaxsweep.models.series import Series
from jaxsweep.models.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    evaluate,
    number,
    substitute,
    symbol,
    symbols_in,
)
from jaxsweep.models.symbolic.interpolation import Interpolation
from jaxsweep.reading.numerals import parse_number
from jaxsweep.reading.records import MAX_POINTS
from jaxsweep.reading.tables import MAX_TABLE_BYTES
from jaxsweep.reading.text import read_text

_FORMULA_HEAD = re.compile(r"%\s*(\S+)\s+(\S+)\s+(\S+)\s+(?=\S)")
#: What `t` stands for in a table's formula. No file can name it.
_PLACE = symbol("place in a table")

#: Parses the formula that starts at this index of the statement, with `t` as the given expression.
FormulaParser = Callable[[int, Expr], Expr]


class Table:
    """One table of a file.

    Args:
        declaration: its statement, with `formula_start` after its name.
        folder: where the file that it may name is looked for.
        parse: for its formula.
        numbers: the value of each name that is declared with `number`.

    Attributes:
        count: the number of its points.
        series: its points, unless a parameter bears on them.
    """

    def __init__(
        self,
        declaration: Declaration,
        folder: Path,
        parse: FormulaParser,
        numbers: Mapping[str, Expr],
    ) -> None:
        self._statement = statement = declaration.statement
        source, self._is_stepped = statement.text[declaration.formula_start :], False
        self._formula: Expr | None = None
        if head := _FORMULA_HEAD.match(source):
            self._read_extent(*head.groups())
            (self._formula,) = substitute(
                [parse(declaration.formula_start + head.end(), _PLACE)], numbers
            )
            values = self._worked_out(self._formula)
        elif source.startswith(("%", "@")):
            raise statement.error(
                f"cannot read {short_repr(statement.text)}; write table name file, or "
                "table name % count low high formula"
            )
        else:
            values = self._read_file(folder / source.replace("\\", "/"))
        self.series: Series | None = None
        if values is not None:
            with prefix_errors(f"line {statement.line_number}"):
                self.series = series = Series(
                    np.linspace(self._low, self._high, self.count), values
                )
            self._op = Interpolation.of(declaration.name, series.times, series.values, None)

    def _read_extent(self, *texts: str) -> None:
        count, low, high = map(parse_number, texts)
        if count is None or low is None or high is None or count % 1 or count < 2 or low >= high:
            raise self._statement.error(
                "a table needs a count of 2 or more, and then a low and a high end, "
                f"not {short_repr(texts)}"
            )
        if count > MAX_POINTS:
            raise self._statement.error(
                f"the table has {count:,.0f} points; the limit is {MAX_POINTS:,}"
            )
        self.count, self._low, self._high = int(count), low, high
        self._step = (high - low) / (count - 1)

    def _read_file(self, path: Path) -> np.ndarray:
        with prefix_errors(f"line {self._statement.line_number}"):
            lines = read_text(path, MAX_TABLE_BYTES, warn=False).strip().split("\n")
        words = [(line.split() or [""])[0] for line in lines[: MAX_POINTS + 3]] + [""] * 3
        if words[0].startswith("s"):
            raise self._statement.unsupported_error("a table with splines")
        self._is_stepped = words[0].startswith("i")
        self._read_extent(words[0].removeprefix("i"), *words[1:3])
        values = [parse_number(word) for word in words[3 : 3 + self.count]]
        if None in values:
            raise self._statement.error(
                f"line {values.index(None) + 4} of {path} should hold one of {self.count} values"
            )
        return np.array(values, float)

    def _worked_out(self, formula: Expr) -> np.ndarray | None:
        if set(symbols_in([formula])) - {_PLACE.name}:
            return None
        with np.errstate(all="ignore"):
            places = np.linspace(self._low, self._high, self.count)
            return np.broadcast_to(evaluate([formula], {_PLACE.name: places}, np)[0], self.count)

    def entry(self, index: int) -> Expr:
        """The value at the point with this `index`."""
        if index >= self.count:
            raise self._statement.error(f"the table has {self.count} points, and more are needed")
        if self.series is not None:
            return number(self.series.values[index])
        return self._at_point(number(self._low + self._step * index))

    def _at_point(self, place: Expr) -> Expr:
        if self.series is None:
            assert self._formula is not None
            return substitute([self._formula], {_PLACE.name: place})[0]
        return apply(self._op, apply("minimum", place, number(self._high)))

    def at(self, x: Expr, is_checked: bool) -> Expr:
        """The value at `x`. Its first and last lines go on for ever, unless `x` `is_checked`.

        A time is checked, since a record must not be made up beyond its end.
        """
        low, high, step = map(number, (self._low, self._high, self._step))
        if x.constant is not None:
            steps = (x.constant - self._low) / self._step
            index = int(np.clip(np.floor(steps), 0, self.count - 2))
            first, second = self.entry(index), self.entry(index + 1)
            if self._is_stepped and steps < self.count - 1:
                return first
            return first + (second - first) * number(steps - index)
        if self.series is not None and not self._is_stepped:
            if is_checked:
                return apply(self._op, x)
            inside = apply("maximum", low, apply("minimum", x, high))
            slopes = [number(each) for each in np.diff(self.series.values)[[0, -1]] / self._step]
            beyond = apply("minimum", x - low, ZERO), apply("maximum", x - high, ZERO)
            return apply(self._op, inside) + slopes[0] * beyond[0] + slopes[1] * beyond[1]
        place = (x - low) / step
        whole = apply("floor", place)
        if self._is_stepped and is_checked:
            return apply(self._op, low + step * whole)
        interval = apply("maximum", ZERO, apply("minimum", whole, number(self.count - 2)))
        first, second = (self._at_point(low + step * each) for each in (interval, interval + ONE))
        line = first + (second - first) * (place - interval)
        return apply("where", apply("less", x, high), first, line) if self._is_stepped else line
