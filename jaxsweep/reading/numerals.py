"""Numbers as people type and paste them: `−0.5`, `2×10⁻³`, `2,5`, `1 234.5`."""

from __future__ import annotations

import math
import re

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
#: The `× 10⁻³` of a printed number.
TYPESET_EXPONENT = r"[^\S\n]?[×·⋅][^\S\n]?10(?:[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+|\^[-+−]?[0-9]+)"

_EXPONENT_TO_ASCII = str.maketrans(SUPERSCRIPTS + "−–", "0123456789-+--", "^")
_TYPESET_TO_ASCII = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
#: For each decimal mark, a number whose thousands may be grouped by the other mark, by spaces or
#: by apostrophes.
_NUMBER_BY_DECIMAL_MARK = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]++|[1-9][0-9]{{0,2}}([{group}\s'’])[0-9]{{3}}(?:\1[0-9]{{3}})*+)"
        rf"(?:[{mark}][0-9]*+)?|[{mark}][0-9]++){_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}
_PLAIN_NUMBER = re.compile(rf"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++){_EXPONENT}")


def normalise_numeral(text: str) -> str:
    """Rewrite the typeset signs, digits and powers of ten in `text` as Python writes them."""
    if text.isascii():
        return text
    text = re.sub(
        TYPESET_EXPONENT,
        lambda power: "e" + power[0].partition("10")[2].translate(_EXPONENT_TO_ASCII),
        text,
    )
    return text.translate(_TYPESET_TO_ASCII)


def parse_number(text: str) -> float | None:
    """Parse a number that has a decimal point, if any, and no grouping of thousands.

    Returns None if `text` is no such number, or if float64 cannot hold it.
    """
    text = normalise_numeral(text)
    if not _PLAIN_NUMBER.fullmatch(text):
        return None
    value = float(text)
    return None if underflowed(text, value) or math.isinf(value) else value


def underflowed(text: str, value: float) -> bool:
    """Whether `value`, which was read from `text`, is 0 although the text is not."""
    return value == 0 and bool(text.lower().partition("e")[0].strip("+-0._"))


def number_readings(text: str) -> dict[str, str]:
    """For each decimal mark under which `text` is a number, that number in plain form.

    `2,5` has one reading. `1,234` has two that differ, and `12` has two that agree.
    """
    text = normalise_numeral(text)
    return {
        mark: re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(",", ".")
        for mark, pattern in _NUMBER_BY_DECIMAL_MARK.items()
        if pattern.fullmatch(text)
    }
