"""Split a formula into tokens, for the parsers of equation text and of XPPAUT's formulas."""

from __future__ import annotations

import re
from typing import NamedTuple

from jaxsweep.errors import InputError
from jaxsweep.reading.names import NAME
from jaxsweep.reading.numerals import SUPERSCRIPTS, parse_number

#: The limit on the length of one text. The longest printed equations have a few hundred.
MAX_CHARACTERS = 100_000

_FROM_SUPERSCRIPT = str.maketrans(SUPERSCRIPTS, "0123456789-+")
_PLAIN_OPERATORS = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∙": "*", "∗": "*", "÷": "/"}
_PLAIN_OPERATORS |= {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "[": "(", "]": ")"}
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)
    |(?P<name>{NAME})
    |(?P<superscript>[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    |(?P<operator>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)
#: Older British papers print 0.5 as 0·5. In `2·10³` and `x^2·3` the dot can only be a product.
_MIDDLE_DOT_IN_NUMBER = re.compile(rf"(?<![\w.^*])[0-9]++(·)[0-9]++(?![.^{SUPERSCRIPTS}]|\*\*)")
#: An error shows this many characters on each side of its place.
_ERROR_CONTEXT = 25


class Token(NamedTuple):
    """One token of a formula.

    Attributes:
        kind: "number", "name", "superscript", "operator" (any other character) or "end".
        text: its plain form, such as `*` for a printed `×` and `(` for `[`.
        position: the index of its first character in the formula.
    """

    kind: str
    text: str
    position: int


class TokenStream:
    """The tokens of a formula, a position among them, and errors that point into the text.

    Args:
        text: the text that holds the formula.
        what: what errors call the text.
        start: the index in `text` at which the formula starts.
    """

    def __init__(self, text: str, what: str, start: int = 0) -> None:
        if len(text) > MAX_CHARACTERS:
            raise InputError(
                f"{what} has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}"
            )
        self.text, self.what = text, what
        self.tokens = [
            Token(match.lastgroup or "", _PLAIN_OPERATORS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text, start)
        ]
        self.tokens.append(Token("end", "", len(text)))
        self.index = 0
        if dot := _MIDDLE_DOT_IN_NUMBER.search(text, start):
            problem = "'·' between digits may be a decimal point or a product; write '.' or '*'"
            raise self.error(problem, Token("operator", "·", dot.start(1)))

    @property
    def next(self) -> Token:
        """The next token, without consuming it."""
        return self.tokens[self.index]

    def take(self) -> Token:
        """Consume the next token and return it."""
        self.index += 1
        return self.tokens[self.index - 1]

    def error(self, problem: str, token: Token) -> InputError:
        """An error that states `problem` and shows the text around `token`."""
        position = token.position
        before = self.text[max(0, position - _ERROR_CONTEXT) : position]
        excerpt = " ".join(f"{before}>>>{self.text[position : position + _ERROR_CONTEXT]}".split())
        return InputError(f"{problem} in {self.what}, at column {position + 1}: {excerpt!r}")

    def unexpected_token_error(self) -> InputError:
        """An error for a next token that cannot stand here, naming the likely slip."""
        token = self.next
        if token.kind == "end":
            return self.error("a value is missing", token)
        if token.kind in ("name", "number") or token.text == "(":
            return self.error(f"an operator such as '*' is missing before {token.text!r}", token)
        return self.error(f"unexpected {token.text!r}", token)

    def expect_closing(self, opening: Token) -> None:
        """Consume the bracket that closes `opening`."""
        if self.next.kind == "end":
            raise self.error("a bracket is never closed", opening)
        if self.next.text != ")":
            raise self.unexpected_token_error()
        if self.text[opening.position] + self.text[self.take().position] not in ("()", "[]"):
            raise self.error("a bracket is closed by one of another kind", opening)

    def expect_end(self) -> None:
        """Check that no token is left."""
        if self.next.text == ")":
            raise self.error("a closing bracket has no opening one", self.next)
        if self.next.kind != "end":
            raise self.unexpected_token_error()

    def take_number(self) -> float:
        """Consume a number, or the raised digits of a power, and return its value."""
        token = self.take()
        value = parse_number(token.text.translate(_FROM_SUPERSCRIPT))
        if value is None:
            raise self.error("a number is outside the range of float64", token)
        return value
