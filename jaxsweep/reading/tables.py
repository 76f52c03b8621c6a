"""Find the header and the rows of a table, however a spreadsheet or a person saved it."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from jaxsweep.errors import InputError, short_repr
from jaxsweep.reading.names import canonical_name
from jaxsweep.reading.numerals import number_readings
from jaxsweep.reading.text import read_text
from jaxsweep.reading.workbooks import is_workbook, sheet_texts

#: Room for a million rows of five numbers with every digit.
MAX_TABLE_BYTES = 100_000_000
#: Each entry is held as a Python text, so a table of short entries needs limits of its own.
MAX_CELLS, MAX_COLUMNS = 10_000_000, 5000
#: The header is looked for this far into a file, which leaves room for a title and notes.
ROWS_SEARCHED, _CHARACTERS_SEARCHED = 200, 200_000
#: In order of preference: a comma may also stand inside a number or a heading.
_DELIMITERS = "\t;,|"
#: For a table of one column, in which a comma can only be part of a number.
_NO_DELIMITER = "\x1f"
#: Excel's way to declare the delimiter: a first line such as `sep=;`.
_SEP_LINE = re.compile(r'\A"?sep=(.)"?[^\w\n]*(?=\n)', re.IGNORECASE)


class Table(NamedTuple):
    """The cells of a table as trimmed texts.

    Attributes:
        headings: the heading of each column.
        columns: the cells below each heading.
        rows: the number that a spreadsheet would show for each row of the columns.
        delimiter: the character that separated the cells.
    """

    headings: list[str]
    columns: list[tuple[str, ...]]
    rows: list[int]
    delimiter: str


class _Header(NamedTuple):
    """A row that could be the header if the file is split at `delimiter`.

    The highest `score` wins. It compares the number of known names in the row, then whether the row
    is free of numbers, and then its width: the narrowest wins among rows that hold known names, and
    the widest among those that hold none.
    """

    score: tuple[int, ...]
    row: int
    delimiter: str


def read_table(path: Path, names: Collection[str]) -> Table:
    """Read the table in a file. Its header is the row that holds the most of `names`.

    Of a workbook's sheets, the first is read that has any of them.
    """
    folded_names = {name.casefold() for name in names}
    try:
        found: tuple[str, _Header] | None = None
        for text, delimiters in table_texts(path, names):
            header = _find_header(text[:_CHARACTERS_SEARCHED], delimiters, folded_names)
            if header is not None and (found is None or header.score[0]):
                found = text, header
                if header.score[0]:
                    break
        if found is None:
            raise InputError(
                f"{path} has no header; its first row should name parameters or states, "
                f"such as {', '.join(list(names)[:3])}"
            )
        return _read_rows(*found, folded_names, path)
    except InputError:  # It is a ValueError too.
        raise
    except (csv.Error, ValueError) as error:
        raise InputError(f"cannot read {path} as a table: {error}; check its quotes") from None


def table_texts(path: Path, names: Collection[str]) -> Iterator[tuple[str, str]]:
    """The text of a file or of each sheet, with the delimiters that it may have."""
    if is_workbook(path):
        yield from ((text, "\t") for text in sheet_texts(path))
        return
    text = read_text(path, MAX_TABLE_BYTES, expected_words=names)
    sep_line = _SEP_LINE.match(text)
    yield (text[sep_line.end() :], sep_line[1]) if sep_line else (text, _DELIMITERS)


def split_records(text: str, delimiter: str) -> Iterator[list[str]]:
    """Split `text` into rows of trimmed cells. A run of spaces counts as one delimiter."""
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    for record in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
        yield [cell.strip() for cell in record]


def clean_heading(cell: str) -> str:
    """Tidy the spaces of a heading, and drop the `# ` that NumPy writes before its header."""
    return " ".join(cell.removeprefix("# ").split())


def _count_names(record: list[str], folded_names: Collection[str]) -> int:
    return sum(canonical_name(clean_heading(cell)).casefold() in folded_names for cell in record)


def _find_header(text: str, delimiters: str, folded_names: Collection[str]) -> _Header | None:
    """Choose the header's row and the delimiter together, by trying each of `delimiters`."""
    candidates: list[_Header] = []
    for delimiter in delimiters:
        candidates += _header_candidates(text, delimiter, folded_names)
    # Any title splits at spaces, so they are the last resort.
    if not any(header.score[0] for header in candidates):
        candidates += [
            header for header in _header_candidates(text, " ", folded_names) if header.score[0]
        ]
    return max(candidates, key=lambda header: header.score, default=None)


def _header_candidates(
    text: str, delimiter: str, folded_names: Collection[str]
) -> Iterator[_Header]:
    """Yield the rows that could be the header, up to the first row of numbers below one."""
    seen_header = False
    previous: list[str] = []
    previous_row = 0
    for row, record in enumerate(
        itertools.islice(split_records(text, delimiter), ROWS_SEARCHED), 1
    ):
        has_number = any(map(number_readings, record))
        if seen_header and has_number:
            return
        if count := _count_names(record, folded_names):
            seen_header = not has_number
            one_column = len(record) == 1
            yield _Header(
                (count, seen_header, -len(record)), row, _NO_DELIMITER if one_column else delimiter
            )
        elif has_number and previous:  # A header in which every name is misspelt.
            yield _Header((0, True, min(len(previous), len(record))), previous_row, delimiter)
        if any(record):
            previous, previous_row = [] if has_number else record, row


def _read_rows(text: str, header: _Header, folded_names: Collection[str], path: Path) -> Table:
    """Read the table under `header`, skipping empty rows, comments and repeats of the header."""
    records = enumerate(split_records(text, header.delimiter), 1)
    for row, record in itertools.islice(records, header.row - 1):
        if _count_names(record, folded_names) and any(map(number_readings, record)):
            raise InputError(
                f"row {row} of {path} gives a value above the header: {short_repr(record)}; "
                "give it a column, or remove the row"
            )
    header_record = next(records)[1]
    headings = [clean_heading(cell) for cell in header_record]
    if header.delimiter == " " and headings[0] == "#":
        del headings[0]
    while len(headings) > 1 and not headings[-1]:
        headings.pop()
    if _has_row_names(text, header, len(headings)):
        headings.insert(0, "")
    width = len(headings)
    if width > MAX_COLUMNS:
        raise InputError(f"{path} has {width:,} columns; the limit is {MAX_COLUMNS:,}")
    rows, body = [], []
    for row, record in records:
        is_comment = record and record[0].startswith("#") and not any(record[1:])
        if not any(record) or record == header_record or is_comment:
            continue
        if any(record[width:]):
            raise InputError(
                f"row {row} of {path} has {len(record)} cells, and the header names {width}; "
                "give each column a heading, and put quotes around a cell that holds a comma"
            )
        if header.delimiter == " " and len(record) < width:
            raise InputError(f"row {row} of {path} has {len(record)} cells, not {width}")
        if "\n" in "".join(record):
            _check_quotes(record, header.delimiter, width, f"row {row} of {path}")
        rows.append(row)
        if len(rows) * width > MAX_CELLS:
            raise InputError(f"{path} has more than the limit of {MAX_CELLS:,} cells")
        body.append(record[:width] + [""] * (width - len(record)))
    if not body:
        raise InputError(f"{path} has a header but no rows")
    return Table(headings, list(zip(*body, strict=True)), rows, header.delimiter)


def _has_row_names(text: str, header: _Header, width: int) -> bool:
    """Whether each row begins with a name that has no heading, as R's `write.table` saves it.

    Decimal commas without quotes add a cell too. So the names must be in quotes, or be no numbers,
    or count the rows.
    """
    records = itertools.islice(split_records(text, header.delimiter), header.row, None)
    rows = [record for record in itertools.islice(records, ROWS_SEARCHED) if any(record)]
    if not rows or any(len(row) != width + 1 for row in rows) or not any(x[-1] for x in rows):
        return False
    names = [row[0] for row in rows]
    is_quoted = f'\n"{names[0]}"{header.delimiter}' in text[:_CHARACTERS_SEARCHED]
    counts = names == [str(n + 1) for n in range(len(names))] and header.delimiter != ","
    are_words = not any(map(number_readings, names)) and header.delimiter != ","
    return len(set(names)) == len(names) and (is_quoted or counts or are_words)


def _check_quotes(record: list[str], delimiter: str, width: int, where: str) -> None:
    """Refuse a stray quote that swallows the rows below it. A label may have several lines."""
    for cell in record:
        for line in cell.split("\n")[1:]:
            parts = [part.strip() for part in line.split(delimiter)]
            if len(parts) >= width - 1 and any(map(number_readings, parts)):
                raise InputError(
                    f"a quote in {where} runs on into the next row; close or remove it"
                )
