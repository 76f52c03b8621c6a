"""Parse the numbers of a table, whose decimal mark may be a point or a comma."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np

from jaxsweep.errors import InputError, short_repr
from jaxsweep.reading.numerals import number_readings, parse_number

#: A column, joined by line ends, that `float` can be left to parse.
_PLAIN_COLUMN = re.compile(r"[-+0-9.eE\n]*")
#: An exponent, or a run of zeros, that float64 may round to 0.
_MAY_UNDERFLOW = re.compile(r"[eE]-0*[0-9]{3}|0{200}")


class NumberFormat:
    """How a table writes numbers, which decides what `1,234` and `1.234` mean in it.

    The format is inferred from the cells that have only one reading, such as `2,5` or `1,200.5`.

    Args:
        columns: the texts of all the columns that should hold numbers.
        delimiter: that of the file, or None for a table from Python.

    Attributes:
        is_plain: whether the table shows no sign of decimal commas or of commas between thousands.
        decimal_marks: the decimal marks that the table is known to use.
        groups_thousands: whether some cell groups its thousands with a point or a comma.
    """

    def __init__(self, columns: Sequence[Sequence[str]], delimiter: str | None) -> None:
        self.is_plain = delimiter != ";" and not any("," in "".join(cells) for cells in columns)
        self.decimal_marks = {"."} if self.is_plain else set()
        self.groups_thousands = False
        for cell in () if self.is_plain else {cell for cells in columns for cell in cells}:
            if len(readings := number_readings(cell)) == 1:
                self.decimal_marks.update(readings)
                self.groups_thousands |= ("," if "." in readings else ".") in cell
        if delimiter == "," and not self.decimal_marks:
            self.decimal_marks = {"."}

    def parse_column(
        self, cells: Sequence[str], locate: Callable[[int], str]
    ) -> Annotated[np.ndarray, "row"]:
        """Parse the cells of one column. `locate` describes a cell's place, given its index."""
        if self.is_plain and _PLAIN_COLUMN.fullmatch(text := "\n".join(cells)):
            try:
                if not _MAY_UNDERFLOW.search(text):
                    return np.array([float(cell) for cell in cells])
            except ValueError:
                pass
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = self._parse_cell(cell)
            except InputError as error:
                raise InputError(f"{locate(index)} {error}") from None
        return values

    def _parse_cell(self, cell: str) -> float:
        """Parse one cell. The message of an error is written to follow the cell's place."""
        if not cell:
            raise InputError("is empty; give it a number, or remove the row")
        readings = number_readings(cell)
        if not readings:
            raise InputError(f"holds {short_repr(cell)}, which is not a number")
        if len(set(readings.values())) > 1:
            # Thousands are never assumed: another cell has to show that the table groups them.
            certain = [mark for mark in self.decimal_marks if mark in cell or self.groups_thousands]
            if len(self.decimal_marks) != 1 or not certain:
                digits = re.sub("[.,]", "", cell)
                raise InputError(f"holds {cell}, which is ambiguous; write {digits} or {cell}0")
            readings = {certain[0]: readings[certain[0]]}
        value = parse_number(next(iter(readings.values())))
        if value is None:
            raise InputError(f"holds {short_repr(cell)}, which is outside the range of float64")
        return value
