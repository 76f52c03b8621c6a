"""Read TOML as people type it, with Greek keys, curly quotes and typeset numbers.

The text is rewritten as strict TOML and parsed by `tomllib`. An error shows the line at fault,
with a hint.
"""

from __future__ import annotations

import datetime
import re
import tomllib
import warnings
from pathlib import Path
from typing import TypeAlias

from jaxsweep.errors import InputError, short_repr
from jaxsweep.models.symbolic.parser import MAX_NESTING
from jaxsweep.reading.numerals import TYPESET_EXPONENT, normalise_numeral, underflowed
from jaxsweep.reading.text import east_asian_encoding, read_text

TomlValue: TypeAlias = (
    str | float | datetime.date | datetime.time | list["TomlValue"] | dict[str, "TomlValue"]
)

#: The named groups are what needs rewriting. Strings and comments are matched only to skip them.
_TOKEN = re.compile(
    rf"""\"\"\"(?:\\.|[^\\])*?(?:\"{{3,5}}|\\?\Z) | '''.*?(?:'{{3,5}}|\Z)
    | "(?:\\.|[^"\\\n])*+"? | '[^'\n]*+'? | \#[^\n]*
    | [“”„](?P<curly>[^“”„"\n]*+)[“”"] | [‘’](?P<single>[^‘’\n]*+)[‘’]
    | (?P<number>[−–] | (?<=\d){TYPESET_EXPONENT})
    | (?P<key>(?<![\w-])[\w-]++(?=[^\S\n]*+[=.]) | (?<=\.)[^\W\d][\w-]*+)
    | (?P<space>[^\S\n\t ])""",
    re.VERBOSE | re.DOTALL,
)
_KEY_PART = r"""(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')"""
#: `tomllib` takes quadratic time and memory over the parts of a dotted key.
_TOO_LONG_KEY = re.compile(rf"\.[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}")


def read_toml(path: Path) -> dict[str, TomlValue]:
    """Read the table in a model file or a job file."""
    with warnings.catch_warnings(record=True) as guesses:
        warnings.simplefilter("always")
        text = read_text(path)
    encoding = east_asian_encoding(path) if guesses else None
    advice = f"{path} is not UTF-8, and its encoding seems to be {encoding}; save it as UTF-8"
    try:
        data = _parse_toml(text, path)
    except InputError as error:
        if not guesses:
            raise
        cause = advice if encoding else f"{path} has an encoding other than UTF-8; save it as UTF-8"
        raise InputError(f"{cause} ({error})") from None
    for guess in guesses:
        warnings.warn(
            f"{advice}, or its texts will be garbled" if encoding else guess.message, stacklevel=2
        )
    return data


def parse_inline_table(text: str, flag: str) -> TomlValue:
    """Read the table that is given with a flag, such as `a=1, b="x"`, with or without braces."""
    table = text.strip() if text.lstrip().startswith("{") else f"{{{text}}}"
    try:
        return _parse_toml(f"table = {table}", flag)["table"]
    except InputError:
        raise InputError(
            f'{flag} takes a table in TOML with its texts in "quotes", not {short_repr(text)}'
        ) from None


def _parse_toml(text: str, source: object) -> dict[str, TomlValue]:
    strict = _TOKEN.sub(_to_strict_toml, text)
    try:
        if _TOO_LONG_KEY.search(strict):
            raise RecursionError
        data = tomllib.loads(strict, parse_float=_parse_float)
        _check_depth(data)
    except RecursionError:
        raise InputError(f"{source} is nested deeper than the limit of {MAX_NESTING}") from None
    except ValueError as error:
        raise InputError(
            f"{source} is not valid TOML: {error}{_line_and_hint(error, text)}"
        ) from None
    return data


def misplaced_key_error(key: str, table: str) -> InputError:
    """An error for a setting that was typed below a table's heading, and so became part of it."""
    return InputError(f"{key} has become part of [{table}]; move its line above the first [table]")


def _to_strict_toml(token: re.Match[str]) -> str:
    """Rewrite a Greek bare key, curly quotes, a typeset number or a no-break space."""
    match token.lastgroup:
        case "curly":
            return f'"{token["curly"]}"'
        case "single":
            return f"'{token['single']}'"
        case "number":
            return normalise_numeral(token[0])
        case "key" if not token[0].isascii():
            return f'"{token[0]}"'
        case "space":
            return " "
    return token[0]


def _parse_float(text: str) -> float:
    value = float(text)
    if underflowed(text, value):
        raise ValueError(
            f"{short_repr(text)} is below the range of float64, and would be read as 0"
        )
    return value


def _check_depth(data: dict[str, TomlValue]) -> None:
    """Raise `RecursionError`, as `tomllib` would further down, if `data` is nested too deeply."""
    level: list[dict[str, TomlValue] | list[TomlValue]] = [data]
    for _ in range(MAX_NESTING + 1):
        children = (parent.values() if isinstance(parent, dict) else parent for parent in level)
        level = [child for group in children for child in group if isinstance(child, dict | list)]
    if level:
        raise RecursionError


def _line_and_hint(error: ValueError, text: str) -> str:
    """The end of an error message: the line at fault, and the likeliest slip on it."""
    location = re.search(r"at line (\d+)", str(error))
    if location is None:
        return ""
    line = text.split("\n")[int(location[1]) - 1].strip()
    value = line.partition("=")[2].partition("#")[0].strip()
    if "overwrite a value" in str(error) or "twice" in str(error):
        hint = "; give each name once"
    elif "\\" in value:
        hint = "; write paths with / or in 'single quotes'"
    elif re.fullmatch(r"[-+]?(\d+,\d+|\.\d+|\d+\.)", value):
        hint = "; write a number with digits on both sides of a point, as in 0.5"
    elif value in ("True", "False", "TRUE", "FALSE"):
        hint = f"; write {value.lower()}"
    elif value and value[0] not in "\"'[{":
        hint = '; put text and equations in "quotes"'
    else:
        hint = ""
    return f" in {short_repr(line)}{hint}"
