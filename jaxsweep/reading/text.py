"""The one place where users' text files are opened and decoded."""

from __future__ import annotations

import codecs
import contextlib
import re
import unicodedata
import warnings
from collections.abc import Collection
from pathlib import Path

from jaxsweep.errors import InputError, short_repr
from jaxsweep.reading.names import canonical_name

#: The limit for model and job files. A model of 200 lines has about 10,000 bytes.
MAX_FILE_BYTES = 1_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # It begins with the mark of UTF-16, so it comes first.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
#: The Windows code pages that are tried: Western, Greek, Cyrillic and Central European.
_CODE_PAGES = (1252, 1253, 1251, 1250)
#: These are not read, since their bytes cannot be told apart with any certainty.
_DOUBLE_BYTE_ENCODINGS = {"cp932": "Shift-JIS", "gbk": "GBK or EUC", "cp950": "Big5"}
#: Two characters in a row of Japanese or Chinese, or a letter that those encodings have from Greek.
_EAST_ASIAN = re.compile("[\u3040-\u30ff\u4e00-\u9fff]{2}|[\u0391-\u03c9]")
#: The expected words are looked for in this many bytes at the start of a file.
_BYTES_SEARCHED = 10_000
#: The first bytes of a zip archive, such as .xlsx, and of an old Office file, such as .xls.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
#: Byte-order marks, zero-width spaces, soft hyphens and marks of writing direction.
_INVISIBLE = re.compile("[\ufeff\u200b\u2060\u00ad\u200e\u200f]")
#: What `surrogateescape` makes of a byte that is not UTF-8.
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
#: A Markdown fence, copied along with an example from a manual.
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)


def read_text(
    path: Path,
    max_bytes: int = MAX_FILE_BYTES,
    *,
    warn: bool = True,
    expected_words: Collection[str] = (),
) -> str:
    """Read a text file in any common encoding, and normalise it.

    Line ends become `\\n`, accents are composed, and invisible characters and Markdown fences are
    dropped.

    Args:
        path: the file.
        max_bytes: the limit on its size.
        warn: whether to warn when the code page had to be guessed. A caller that keeps none of
            the file's prose needs no warning.
        expected_words: words that the file is likely to hold. A file that is not Unicode does not
            say which code page it has. It is read in the one that spells the most of these words,
            and otherwise as Windows-1252.

    Raises:
        InputError: if the file cannot be read, is too large, or is not text.
    """
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(
            f"{path} is a workbook or an archive, not text; save it as CSV or text "
            "(a table may also be .xlsx)"
        )
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    text = _decode(data, path, warn, expected_words).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as UTF-8 text")
    text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return _CODE_FENCE.sub("", text) if "```" in text else text


def east_asian_encoding(path: Path) -> str | None:
    """The name of the double-byte encoding that a file seems to have, if it seems to have one."""
    data = path.read_bytes()[:MAX_FILE_BYTES]
    with contextlib.suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return None
    for codec, name in _DOUBLE_BYTE_ENCODINGS.items():
        with contextlib.suppress(UnicodeDecodeError):
            if not data.startswith(tuple(x for x, _ in _BYTE_ORDER_MARKS)) and _EAST_ASIAN.search(
                data.decode(codec)
            ):
                return name
    return None


def _decode(data: bytes, path: Path, warn: bool, expected_words: Collection[str]) -> str:
    """Decode by the byte-order mark, or as UTF-16 or UTF-8, or else by a guessed code page."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    even_zeros, odd_zeros = data[::2].count(0), data[1::2].count(0)
    if encoding is None and abs(even_zeros - odd_zeros) > len(data) / 8:
        encoding = "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        if encoding is not None:
            raise InputError(
                f"{path} is not valid {encoding.upper()} at line {line}; save it again as UTF-8"
            ) from None
        line_start = data.rfind(b"\n", 0, error.start) + 1
    code_page = max(
        _CODE_PAGES, key=lambda code_page: _count_expected_words(data, code_page, expected_words)
    )
    text = data.decode(f"cp{code_page}", errors="replace")
    excerpt = short_repr(text[line_start:].partition("\n")[0].splitlines()[0])
    as_utf8 = data.decode("utf-8", errors="surrogateescape")
    if 2 * len(_ESCAPED_BYTE.findall(as_utf8)) < len(re.findall(r"[^\0-\x7f]", as_utf8)):
        # Mostly UTF-8, with a line or two added in an older editor.
        text = _ESCAPED_BYTE.sub(
            lambda x: bytes([ord(x[0]) % 256]).decode(f"cp{code_page}", "replace"), as_utf8
        )
    if warn and "\0" not in text:
        warnings.warn(
            f"{path} is not UTF-8, so it is read as Windows-{code_page}; "
            f"if line {line} is not {excerpt}, save the file as UTF-8",
            stacklevel=2,
        )
    return text


def _count_expected_words(data: bytes, code_page: int, expected_words: Collection[str]) -> int:
    head = data[:_BYTES_SEARCHED].decode(f"cp{code_page}", errors="replace")
    return len(set(re.findall(r"\w+", canonical_name(head))).intersection(expected_words))
