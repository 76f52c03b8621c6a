"""The sheets of an Excel workbook, each as the text that saving it with tabs would give."""

from __future__ import annotations

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from jaxsweep.errors import InputError, short_repr

_SUFFIXES = (".xlsx", ".xlsm")
#: Each cell takes some forty bytes once it is unpacked, and a million take some seconds to read.
MAX_UNPACKED_BYTES = 100_000_000
#: Empty cells take no bytes, but count here.
_MAX_CELLS = 10_000_000


def is_workbook(path: Path) -> bool:
    """Whether the file is one that `sheet_texts` reads, and no text under a workbook's name."""
    return path.suffix.lower() in _SUFFIXES and zipfile.is_zipfile(path)


def sheet_texts(path: Path) -> Iterator[str]:
    """Each visible sheet in order. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; "
                    "save the table as CSV"
                )
        with warnings.catch_warnings():  # They are of styles and the like, which hold no data.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), True, data_only=True)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some programs declare too few rows.
                yield _as_text(sheet.iter_rows(values_only=True), path)
    except InputError:
        raise
    except Exception as error:  # The library passes on whatever its parsers raise.
        raise InputError(
            f"cannot read {path} as a workbook: {short_repr(error)}; save the table as CSV"
        ) from None


def _as_text(rows: Iterable[Sequence[object]], path: Path) -> str:
    text, count = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        if (count := count + len(row) + 1) > _MAX_CELLS:
            raise InputError(f"{path} has more than the limit of {_MAX_CELLS:,} cells")
        writer.writerow(map(_cell_text, row))
    return text.getvalue()


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float) and "." in repr(value) and "e" not in repr(value):
        return repr(value) + "0" * (repr(value)[-4:-3] == ".")  # 1.234 could be read as 1234.
    return "" if value is None else str(value)
