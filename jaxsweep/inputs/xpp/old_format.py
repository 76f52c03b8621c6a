"""XPPAUT's old format, which begins with the number of equations, as statements of the new one.

A line is known by its first letter. `v`, `f` and `a` name the states, the fixed quantities and the
auxiliary ones, and the `o` lines give their formulas in that order.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from jaxsweep.errors import short_repr
from jaxsweep.inputs.xpp.statements import Statement

_SAME_COMMANDS = {"p": "par", "n": "number", "w": "wiener", "t": "table", "g": "global"}
_UNSUPPORTED = {"i": "an integral equation", "k": "a kernel", "m": "markov", "r": "markov"}
#: Boundary conditions, named sets and help.
_IGNORED = "bxhs"
_FUNCTION = re.compile(r"(\w+)\s+([1-9])\s+(.+)")


def in_new_format(statements: Sequence[Statement], warnings: list[str]) -> Sequence[Statement]:
    """The statements, translated if they are in the old format. `warnings` gets any warning."""
    has_count = bool(statements) and statements[0].text.isdecimal()
    if not has_count or not any(
        re.match(r"o\w*\s+[^\s=]", x.text, re.IGNORECASE) for x in statements
    ):
        return statements
    return list(_translated(statements, warnings))


def _translated(statements: Sequence[Statement], warnings: list[str]) -> Iterator[Statement]:
    count, *lines = statements
    names: dict[str, list[str]] = {"v": [], "f": [], "a": []}
    formulas: list[Statement] = []
    for line in lines:
        letter, rest = line.text[0].lower(), "".join(re.split(r"[\s,]+", line.text, maxsplit=1)[1:])
        if letter == "d":
            break
        if letter in names:
            items = re.split(r"[\s,]+", re.sub(r"\s*=\s*", "=", rest).strip(", "))
            names[letter] += [item.partition("=")[0] for item in items]
            if letter == "v":
                yield line._replace(text=f"init {rest}")
        elif letter == "o":
            formulas.append(line._replace(text=rest))
        elif letter == "u" and (function := _FUNCTION.fullmatch(rest)):
            arguments = ",".join(f"arg{n + 1}" for n in range(int(function[2])))
            yield line._replace(text=f"{function[1]}({arguments})={function[3]}")
        elif letter in _SAME_COMMANDS:
            yield line._replace(text=f"{_SAME_COMMANDS[letter]} {rest}")
        elif letter == "@":
            yield line
        elif letter in _UNSUPPORTED:
            raise line.unsupported_error(_UNSUPPORTED[letter])
        elif letter not in _IGNORED:
            warnings.append(f"line {line.line_number} is passed over: {short_repr(line.text)}")
    unnamed = range(len(names["a"]), min(int(count.text[:9]), len(formulas) + 1) - len(names["v"]))
    sides = [f"{name}'" for name in names["v"]] + names["f"]
    sides += [f"aux {name}" for name in (*names["a"], *(f"AUX{n + 1}" for n in unnamed))]
    if len(formulas) < len(sides):
        raise count.error(
            f"the count and the names call for {len(sides)} or more formulas, on lines that start "
            f"with o, but there are {len(formulas)}"
        )
    for side, formula in zip(sides, formulas, strict=False):
        yield formula._replace(text=f"{side}={formula.text}")
    for formula in formulas[len(sides) :]:
        warnings.append(f"line {formula.line_number} is passed over: it is beyond the count")
