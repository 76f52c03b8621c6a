"""Equation text to an expression graph. Text is parsed here and never evaluated as Python."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Container
from typing import NamedTuple

from jaxsweep.errors import InputError, unknown
from jaxsweep.models.expression import NEAR_IDENTITY, Expr, apply, number, symbol

MOST_CHARACTERS = 100_000
DEEPEST_NESTING = 100

_ONE_ARGUMENT = [*NEAR_IDENTITY, "exp", "log", "sqrt", "cos", "cosh", "arccos", "arccosh"]
_ONE_ARGUMENT += ["abs", "sign", "floor", "ceil"]
#: What the user types: the operation and its number of arguments (None: two or more).
FUNCTIONS: dict[str, tuple[str, int | None]] = {
    **{name: (name, 1) for name in _ONE_ARGUMENT},
    **{"a" + name[3:]: (name, 1) for name in _ONE_ARGUMENT if name.startswith("arc")},
    "ln": ("log", 1),
    "log10": ("log10", 1),
    "atan2": ("arctan2", 2),
    "min": ("minimum", None),
    "max": ("maximum", None),
    "mod": ("mod", 2),
    "where": ("where", 3),
}
_COMPARISONS = {
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "==": "equal",
    "!=": "not_equal",
}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
_AS_PRINTED = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∙": "*", "∗": "*", "÷": "/"}
_AS_PRINTED |= {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "[": "(", "]": ")"}
_NAME = rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    |(?P<name>{_NAME})
    |(?P<superscript>[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    |(?P<sign>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)
_SHOWN_AROUND_FAULT = 25


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: object) -> bool:
    """Whether `text` can name a state, a parameter or a noise."""
    return isinstance(text, str) and re.fullmatch(_NAME, text) is not None


def parse(text: str, what: str, names: Container[str] = ()) -> Expr:
    """The expression in `text`. Errors call it `what`; the user's `names` win over `pi`."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{what} has {len(text):,} characters; the limit is {MOST_CHARACTERS:,}")
    return _Parser(text, what, names).whole()


class _Parser:
    """Recursive descent, one method for each level of precedence."""

    def __init__(self, text: str, what: str, names: Container[str]) -> None:
        self.text, self.what, self.names = text, what, names
        self.tokens = [
            _Token(match.lastgroup or "", _AS_PRINTED.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.index = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def fault(self, problem: str, token: _Token) -> InputError:
        at = token.position
        before = self.text[max(0, at - _SHOWN_AROUND_FAULT) : at]
        place = " ".join(f"{before}>>>{self.text[at : at + _SHOWN_AROUND_FAULT]}".split())
        return InputError(f"{problem} in {self.what}, at column {at + 1}: {place!r}")

    def unexpected(self) -> InputError:
        token = self.next
        if token.kind == "end":
            return self.fault("a value is missing", token)
        if token.kind in ("name", "number") or token.text == "(":
            return self.fault(f"an operator such as '*' is missing before {token.text!r}", token)
        return self.fault(f"unexpected {token.text!r}", token)

    def whole(self) -> Expr:
        value = self.comparison()
        if self.next.text == ")":
            raise self.fault("a closing bracket has no opening one", self.next)
        if self.next.kind != "end":
            raise self.unexpected()
        return value

    def comparison(self) -> Expr:
        left, links = self.sum(), []
        while self.next.text in _COMPARISONS:
            op, right = _COMPARISONS[self.take().text], self.sum()
            links.append(apply(op, left, right))
            left = right
        return functools.reduce(Expr.__mul__, links) if links else left

    def sum(self) -> Expr:
        value = self.product()
        while self.next.text in ("+", "-"):
            value = apply("add" if self.take().text == "+" else "subtract", value, self.product())
        return value

    def product(self) -> Expr:
        value = self.signed()
        while self.next.text in ("*", "/"):
            value = apply("multiply" if self.take().text == "*" else "divide", value, self.signed())
        return value

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > DEEPEST_NESTING:
            raise self.fault(f"nesting deeper than the limit of {DEEPEST_NESTING}", self.next)
        if self.next.text in ("+", "-"):
            value = self.signed() if self.take().text == "+" else -self.signed()
        else:
            value = self.power()
        self.depth -= 1
        return value

    def power(self) -> Expr:
        value = self.atom()
        if self.next.kind == "superscript":
            value = value ** number(float(self.take().text.translate(_FROM_SUPERSCRIPT)))
        if self.next.text == "^":
            self.take()
            value = value ** self.signed()
        return value

    def atom(self) -> Expr:
        if self.next.kind == "number":
            return self.literal(self.take())
        if self.next.kind == "name":
            return self.named(self.take())
        if self.next.text == "(":
            opening = self.take()
            value = self.comparison()
            self.close(opening)
            return value
        raise self.unexpected()

    def close(self, opening: _Token) -> None:
        if self.next.kind == "end":
            raise self.fault("a bracket is never closed", opening)
        if self.next.text != ")":
            raise self.unexpected()
        if self.text[opening.position] + self.text[self.take().position] not in ("()", "[]"):
            raise self.fault("a bracket is closed by one of another kind", opening)

    def literal(self, token: _Token) -> Expr:
        value = float(token.text.replace("−", "-"))
        digits = token.text.lower().partition("e")[0]
        if math.isinf(value) or (value == 0 and digits.strip("0.")):
            raise self.fault("a number is outside the range of float64", token)
        return number(value)

    def named(self, token: _Token) -> Expr:
        name = canonical(token.text)
        if self.text[self.next.position : self.next.position + 1] == "(":
            if name in FUNCTIONS:
                return self.call(name, token)
            if name not in self.names:
                raise unknown("function", name, FUNCTIONS, f"in {self.what}")
        elif name in FUNCTIONS and name not in self.names:
            if self.next.text == "(":
                return self.call(name, token)
            raise self.fault(f"the function {name} needs its argument in brackets", token)
        return number(math.pi) if name in ("pi", "π") and name not in self.names else symbol(name)

    def call(self, name: str, token: _Token) -> Expr:
        opening = self.take()
        args = [self.comparison()]
        while self.next.text == ",":
            self.take()
            args.append(self.comparison())
        self.close(opening)
        op, count = FUNCTIONS[name]
        if len(args) < 2 if count is None else len(args) != count:
            raise self.fault(f"{name} takes {count or '2 or more'}, not {len(args)}, values", token)
        if count is None:
            return functools.reduce(functools.partial(apply, op), args)
        if op == "log10":
            return apply("log", *args) / number(math.log(10))
        return apply(op, *args)
