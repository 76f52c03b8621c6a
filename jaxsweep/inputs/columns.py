"""What the columns of a parameter table mean: values for a model, or labels.

In this room a cell is one entry of a table, as in a spreadsheet, and not a point of the grid.
"""

from __future__ import annotations

import functools
import re
import unicodedata
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from jaxsweep.errors import InputError, nearest_name, short_repr, unknown_name_error
from jaxsweep.models.model import Model
from jaxsweep.reading.decimal_marks import NumberFormat
from jaxsweep.reading.names import canonical_name
from jaxsweep.reading.numerals import number_readings

Column: TypeAlias = Annotated[np.ndarray, "row"]
#: The cells of a column as they are given: an array of numbers, or texts.
Cells: TypeAlias = Column | Sequence[str]

#: What people and spreadsheets write for a missing value.
_MISSING = re.compile(r"|[-–—?.]+|n/?a|n\.?[ad]\.?|nan|null|none|[-+]?inf|#.*", re.IGNORECASE)
#: Such as 007, or one too long for a float. It is a text although it is all digits.
_IDENTIFIER = re.compile(r"0[0-9]+|[0-9]{16,}")
#: A heading misspells a name if this share of their letters agree: `lamda` does, and `year` no `r`.
_NEAR = 0.72
_STARTS_LIKE_NUMBER = re.compile(r"[-+−<>~≈=$€£('\"\s]*[.,]?[0-9]")
_TOTAL_LABEL = re.compile(r"(grand )?(totals?|totale|sum|summe|suma|somme|gesamt):?", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(
    r"(overall |grand )?(mean|average|avg|median|mittel(wert)?|moyenne|media|promedio)s?\W*",
    re.IGNORECASE,
)
#: The relative tolerance for a column's total, which a spreadsheet saves rounded as it shows it.
_TOTAL_RTOL = 0.01
#: The limit on the size of a column of labels, in which NumPy pads each one to the longest.
_MAX_LABEL_CHARACTERS = 200_000_000
#: What pandas and R call a column that had no heading.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
#: A column with this heading names the rows.
POINT = "point"


class TableSource(NamedTuple):
    """Where a table came from, for error messages.

    Attributes:
        name: the path of the file, or the name of the argument.
        rows: what the user calls each row: its number in the file, or its index label.
        delimiter: that of the file. A table from Python has none, and its cells have types.
    """

    name: str
    rows: Sequence[Hashable]
    delimiter: str | None = None

    def locate(self, index: int, heading: str) -> str:
        """Describe the place of the cell at `index` in the column `heading`."""
        return f"row {self.rows[index]}, column {heading!r} of {self.name}"


def interpret_columns(
    columns: Sequence[tuple[str, Cells]], source: TableSource, model: Model
) -> tuple[dict[str, Column], dict[str, Column]]:
    """Sort the columns of a table into values for `model` and labels, and parse the values.

    Args:
        columns: the heading and the cells of each column.
        source: where they came from.
        model: the model whose parameters and states the headings may name.

    Returns:
        The float64 columns by their names in the model, and the labels by their headings.

    Raises:
        InputError: if a column of numbers nearly has one of the model's names, or a value is wrong.
    """
    names = [*model.params, *model.states]
    value_columns: dict[str, tuple[str, Cells]] = {}
    labels: dict[str, Column] = {}
    others: dict[str, tuple[str, Cells]] = {}
    for position, (heading, cells) in enumerate(columns):
        if _UNNAMED.fullmatch(heading):
            if not isinstance(cells, np.ndarray) and not any(cells):
                continue
            if (
                position > 0
                and heading.startswith("Unnamed: 0")
                and _as_integers(cells) is not None
            ):
                continue  # Each round through pandas adds the row numbers again.
            if position > 0:
                raise InputError(f"column {position + 1} of {source.name} has no heading")
            if POINT in (other for other, _ in columns):
                continue
            heading = POINT if _as_integers(cells) is not None else "label"
        name = _name_in_model(heading, cells, source, model)
        if name is not None and name != canonical_name(heading):
            if name in (canonical_name(other) for other, _ in columns):
                name = None  # That has a column of its own, so this is something else.
            else:
                role = "the initial value of" if name in model.states else "the parameter"
                warnings.warn(
                    f"column {heading!r} of {source.name} is taken as {role} {name}, although "
                    "their letter case differs; if it is something else, rename it",
                    stacklevel=2,
                )
        key = name or _coordinate_name(heading)
        if key in value_columns or key in labels:
            raise InputError(f"two columns of {source.name} both give {key!r}; remove one")
        if name is not None:
            value_columns[name] = (heading, cells)
        elif key == POINT and (numbering := _as_integers(cells)) is not None:
            labels[key] = numbering
        else:
            others[key] = heading, cells
            labels[key] = np.empty(0)
    missing = [name for name in names if name not in value_columns]
    for key, (heading, cells) in others.items():
        _check_no_near_miss(heading, cells, source, missing)
        labels[key] = _as_labels(cells, heading, source)
    if not value_columns:
        headings = short_repr([heading for heading, _ in columns])
        raise InputError(
            f"no column of {source.name} names a parameter or a state: it has {headings}, "
            f"and the model has {short_repr(names)}"
        )
    values = _parse_values(value_columns, source, model)
    _check_no_totals_row(values, labels, source)
    for heading, label in ((k, str(x[-1])) for k, x in labels.items() if len(x) > 1):
        if _SUMMARY_LABEL.fullmatch(label):
            warnings.warn(
                f"{source.locate(-1, heading)} is called {label!r}, and is run as a cell like the "
                "others; if it only sums them up, remove it",
                stacklevel=2,
            )
    return values, labels


def _label_array(cells: Cells, heading: str, source: TableSource) -> Column:
    longest = max(range(len(cells)), key=lambda index: len(cells[index]))
    if len(cells[longest]) * len(cells) > _MAX_LABEL_CHARACTERS:
        raise InputError(f"{source.locate(longest, heading)} is too long for a label; shorten it")
    return np.array(cells, str)


def _check_no_totals_row(
    values: Mapping[str, Column], labels: Mapping[str, Column], source: TableSource
) -> None:
    """Refuse a last row that is labelled as a total and holds the sum of each column."""
    if len(source.rows) < 3 or not any(_TOTAL_LABEL.fullmatch(str(x[-1])) for x in labels.values()):
        return
    with np.errstate(all="ignore"):
        if all(np.isclose(x[:-1].sum(), x[-1], rtol=_TOTAL_RTOL, atol=0) for x in values.values()):
            raise InputError(
                f"row {source.rows[-1]} of {source.name} holds the totals of the others; remove it"
            )


def _name_in_model(heading: str, cells: Cells, source: TableSource, model: Model) -> str | None:
    """The parameter or state that a column gives, or None if it gives none.

    Letter case may differ if only one name fits and the cells may be numbers.
    """
    name, names = canonical_name(heading), [*model.params, *model.states]
    if name in names:
        return name
    matches = [
        known for known in (*names, *model.let, *model.noise) if _equal_ignoring_case(known, name)
    ]
    if not matches or not _may_be_values(cells):
        return None
    if name in matches or matches[0] not in names:
        raise InputError(
            f"column {heading!r} of {source.name} names something that the model works out "
            "itself, not a parameter or a state"
        )
    if len(matches) > 1:
        raise InputError(
            f"column {heading!r} of {source.name} could be {' or '.join(map(repr, matches))}; "
            "match the letter case of one"
        )
    return matches[0]


def _equal_ignoring_case(one: str, other: str) -> bool:
    return one.casefold() == other.casefold()


def _coordinate_name(heading: str) -> str:
    """Make a heading safe to store as the name of a coordinate.

    On disk, a slash starts a group, a space ends a coordinate's name, and dots are reserved.
    """
    return re.sub(r"[/\\.\s]+", "_", heading).strip("_") or "label"


def _may_be_values(cells: Cells) -> bool:
    """Whether some cell starts like a number, or all of them are missing."""
    if isinstance(cells, np.ndarray):
        return True
    return any(map(_STARTS_LIKE_NUMBER.match, cells)) or all(map(_MISSING.fullmatch, cells))


def _as_integers(cells: Cells) -> Column | None:
    """The cells as integers, or None if they are not all integers."""
    if isinstance(cells, np.ndarray):
        return cells if cells.dtype.kind in "iu" else None
    all_integers = all(re.fullmatch(r"[0-9]{1,15}", cell) for cell in cells)
    return np.array(cells).astype(np.int64) if all_integers else None


def _check_no_near_miss(
    heading: str, cells: Cells, source: TableSource, missing: Sequence[str]
) -> None:
    """Refuse a column with numbers whose heading seems to be a name that no column gives.

    Not every cell has to be a number: a gap or a slip must not turn a misspelt parameter into
    labels.
    """
    has_numbers = isinstance(cells, np.ndarray) or any(map(number_readings, dict.fromkeys(cells)))
    meant = [name for name in missing if _is_near_miss(heading, name)]
    if has_numbers and meant:
        error = unknown_name_error("column", heading, meant, f"of numbers in {source.name}")
        raise InputError(f"{error} (to keep it as labels, give it a heading less like that)")


def _is_near_miss(heading: str, name: str) -> bool:
    """Whether a heading is a name with a slip, a unit or a mark such as `_0`, or spelled out."""
    heading, name = (_spelled_out(each).casefold() for each in (heading, name))
    if re.fullmatch(
        rf"(init\w*?[\W_]*)?{re.escape(name)}([\W_]*(0|init\w*)|\s*[(\[].*)?\W*", heading
    ):
        return True
    # Of a single letter, any short word with it would be one.
    return heading == 2 * name or (
        len(name) > 1 and nearest_name(heading, [name], _NEAR) is not None
    )


def _spelled_out(name: str) -> str:
    """A name with its Greek letters by their names."""
    greek = (
        unicodedata.name(x, "").partition("GREEK ")[2].split()[-1:] for x in canonical_name(name)
    )
    return "".join(
        word[0].replace("LAMDA", "LAMBDA") if word else x
        for word, x in zip(greek, canonical_name(name), strict=True)
    )


def _as_labels(cells: Cells, heading: str, source: TableSource) -> Column:
    """The cells as numbers if all are numbers or gaps, and none an identifier; or else as texts."""
    if isinstance(cells, np.ndarray):
        return cells
    present = [cell for cell in cells if not _MISSING.fullmatch(cell)]
    if source.delimiter is None or not present or any(map(_IDENTIFIER.fullmatch, present)):
        return _label_array(cells, heading, source)
    if (whole := _as_integers(cells)) is not None:
        return whole
    try:
        numbers = NumberFormat([present], source.delimiter).parse_column(present, str)
    except InputError:
        return _label_array(cells, heading, source)
    column = np.full(len(cells), np.nan)
    column[[not _MISSING.fullmatch(cell) for cell in cells]] = numbers
    return column


def _parse_values(
    value_columns: Mapping[str, tuple[str, Cells]], source: TableSource, model: Model
) -> dict[str, Column]:
    """Convert the columns to float64, and refuse what is not finite or a negative population."""
    texts = [cells for _, cells in value_columns.values() if not isinstance(cells, np.ndarray)]
    number_format = NumberFormat(texts, source.delimiter)
    values = {}
    for name, (heading, cells) in value_columns.items():
        if not isinstance(cells, np.ndarray):
            cells = number_format.parse_column(
                cells, functools.partial(source.locate, heading=heading)
            )
        values[name] = column = cells.astype(np.float64)
        if (not_finite := np.flatnonzero(~np.isfinite(column))).size:
            index = not_finite[0]
            raise InputError(
                f"{source.locate(index, heading)} is {column[index]}; give it a number"
            )
        if name in model.populations and (negative := np.flatnonzero(column < 0)).size:
            index = negative[0]
            raise InputError(
                f"{source.locate(index, heading)} is {column[index]:g}, "
                "and a population cannot start negative"
            )
    return values
