"""What may name a state, a parameter or a noise, and when two spellings are one name."""

from __future__ import annotations

import re
import unicodedata

from jaxsweep.reading.numerals import SUPERSCRIPTS

#: A raised letter is a power, never part of a name: `xⁿ` must not become `xn`.
_SUPERSCRIPT_CHARACTERS = SUPERSCRIPTS + "ⁿⁱʰ-ʸˡ-ˣᴬ-ᵡᶛ-ᶿ"
#: The regular expression for a name.
NAME = rf"[^\W\d{_SUPERSCRIPT_CHARACTERS}][^\W{_SUPERSCRIPT_CHARACTERS}]*"


def canonical_name(name: str) -> str:
    """The one spelling of names that look alike, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: object) -> bool:
    """Whether `text` can name a state, a parameter or a noise."""
    return isinstance(text, str) and re.fullmatch(NAME, text) is not None
