"""Split an `.ode` file into statements: no comments, no continuations, arrays written out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxsweep.errors import InputError, short_repr

#: Each entry is compiled as an equation of its own, so even this many take minutes to run.
MAX_ARRAY_LENGTH = 1000
#: The limits for a file with its arrays written out.
MAX_LINES, MAX_EXPANDED_CHARACTERS = 10_000, 1_000_000

#: The `[1..9]` that declares an array. XPPAUT lets it have more dots.
_RANGE = re.compile(r"\[([^][.]*+)\.{2,}+([^][]*+)\]")
_INDEX = re.compile(r"\[([^][]*+)\]")
#: What an index may be: `j` with an optional operator and operand, or a fixed number.
_INDEX_FORM = re.compile(r"j(?:([-+*])([0-9]{1,9}))?|([0-9]{1,9})", re.IGNORECASE)
_BOUND = re.compile(r"\s*-?[0-9]{1,18}\s*")
_INTEGRAL = re.compile(r"(?<!\w)int\s*(?:\[[^][]*\]\s*)?\{", re.IGNORECASE)
_DONE = re.compile(r"d|done\b(?!\s*[=('/]).*", re.IGNORECASE)


class Statement(NamedTuple):
    """One statement of an `.ode` file.

    Attributes:
        line_number: that of its first line in the file.
        text: the statement, on one line.
        in_array: whether it is one of the entries that an array was written out as.
    """

    line_number: int
    text: str
    in_array: bool = False

    def error(self, problem: str) -> InputError:
        """An error that states `problem` at this statement's line."""
        return InputError(f"line {self.line_number}: {problem}")

    def unsupported_error(self, what: str) -> UnsupportedError:
        """An error that says that `what`, which this statement uses, is not supported."""
        return UnsupportedError(
            f"line {self.line_number}: {what} is not supported, in {short_repr(self.text)}"
        )


class UnsupportedError(InputError):
    """The file is valid XPPAUT, but uses something that has no counterpart here."""


def read_statements(text: str, warnings: list[str]) -> Iterator[Statement]:
    """Yield the statements up to `done`, and append to `warnings` what a user should be told."""
    count = size = 0
    for statement in _expand_arrays(_join_lines(text, warnings)):
        count, size = count + 1, size + len(statement.text)
        if count > MAX_LINES or size > MAX_EXPANDED_CHARACTERS:
            raise statement.error(
                f"with its arrays written out, the file passes the limit of {MAX_LINES:,} lines "
                f"or {MAX_EXPANDED_CHARACTERS:,} characters"
            )
        yield statement


def _is_comment(text: str) -> bool:
    return text.startswith(("#", '"', "%")) and not _opens_block(text)


def _opens_block(text: str) -> bool:
    """Whether a line such as `%[1..9]` starts a block that is repeated for each index."""
    return text.startswith("%") and _RANGE.match(text[1:].lstrip()) is not None


def _join_lines(text: str, warnings: list[str]) -> Iterator[Statement]:
    """Yield statements with their continued lines joined and their comments removed.

    A comment that starts with `%` could close a block, so it is yielded as a bare `%`.
    """
    lines = enumerate(text.split("\n"), 1)
    for line_number, part in lines:
        part = part.strip()
        if re.match(r"#include\s+\S+$", part):
            raise Statement(line_number, part).unsupported_error("#include")
        if _is_comment(part):
            if part.startswith("%"):
                yield Statement(line_number, "%")
            while part.endswith("\\"):
                line_number, part = next(lines, (line_number, ""))
                if (part := part.strip()) and not _is_comment(part):
                    warnings.append(
                        f"line {line_number} is a comment, as the one above it ends in \\"
                    )
            continue
        parts = [_strip_comment(part)]
        while parts[-1].endswith("\\"):
            parts[-1] = parts[-1].rstrip("\\")
            parts.append(_strip_comment(next(lines, (0, ""))[1]))
        statement = Statement(line_number, "".join(parts).strip().rstrip("; \t"))
        if _DONE.fullmatch(statement.text):
            return
        if _INTEGRAL.search(statement.text):
            raise statement.unsupported_error("an integral equation (int)")
        if statement.text:
            yield statement


def _strip_comment(text: str) -> str:
    """Drop a trailing comment. `%` starts one only after a space, so `x%2` is an error, not `x`."""
    return re.split(r"#|(?<=\s)%(?!\s*[0-9(])", text, maxsplit=1)[0].rstrip()


def _expand_arrays(statements: Iterator[Statement]) -> Iterator[Statement]:
    """Repeat each array statement, and each `%` block, for every index of its range."""
    for statement in statements:
        if statement.text == "%":
            continue
        if _opens_block(statement.text):
            block = []
            while (inner := next(statements, None)) is not None and inner.text != "%":
                if _RANGE.search(inner.text):
                    raise inner.error("an array cannot start inside a % block; close that with %")
                block.append(inner)
            if inner is None:
                raise statement.error("this block is never closed; end it with a line that holds %")
            yield from (
                _substitute_index(member, j) for j in _index_range(statement) for member in block
            )
        elif _RANGE.search(statement.text):
            template = statement._replace(text=_RANGE.sub("[j]", statement.text))
            yield from (_substitute_index(template, j) for j in _index_range(statement))
        else:
            yield _substitute_index(statement, None)


def _index_range(statement: Statement) -> range:
    """The values of `j` for an array, which include both ends and may run downwards."""
    ranges = _RANGE.findall(statement.text)
    if not all(_BOUND.fullmatch(end) for ends in ranges for end in ends):
        raise statement.error(
            f"an array runs between whole numbers, as in x[1..10]: {short_repr(statement.text)}"
        )
    (first, last), *others = {(int(first), int(last)) for first, last in ranges}
    if others:
        raise statement.error("arrays of different ranges need a line each")
    if abs(last - first) >= MAX_ARRAY_LENGTH:
        raise statement.error(
            f"the array has {abs(last - first) + 1:,} entries; the limit is {MAX_ARRAY_LENGTH:,}"
        )
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)


def _substitute_index(statement: Statement, j: int | None) -> Statement:
    """Replace each index, such as `[j+1]`, with its value. `j` is None outside an array.

    The digits join the name before them, or else stand as a number.
    """

    def index_value(index: re.Match[str]) -> str:
        form = _INDEX_FORM.fullmatch("".join(index[1].split()))
        if form is None:
            raise statement.error(
                f"{short_repr(index[0])} is not an index such as [j], [j-1], [j*2] or [3]"
            )
        if form[3] is not None:
            return str(int(form[3]))
        if j is None:
            raise statement.error(f"{index[0]} stands outside an array such as x[1..10]")
        operand = int(form[2] or 0)
        value = j * operand if form[1] == "*" else j - operand if form[1] == "-" else j + operand
        if value < 0 and re.match(r"\w", statement.text[max(0, index.start() - 1)]):
            raise statement.error(
                f"{index[0]} is {value} at j = {j}, and an index cannot be negative"
            )
        return str(value)

    text = _INDEX.sub(index_value, statement.text)
    if "[" in text or "]" in text:
        raise statement.error(f"a square bracket has no partner in {short_repr(statement.text)}")
    return Statement(statement.line_number, text, j is not None)
