"""Parse equation text into an expression graph. Text is never evaluated as Python."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Container, Mapping
from typing import NamedTuple

from jaxsweep.errors import InputError, unknown_name_error
from jaxsweep.models.symbolic.expression import (
    COUNTS,
    NEAR_IDENTITY,
    Expr,
    apply,
    number,
    symbol,
    symbols_in,
)
from jaxsweep.models.symbolic.tokens import Token, TokenStream
from jaxsweep.reading.names import canonical_name

#: The limit on nested brackets, signs and calls. Each level takes a few of Python's 1,000 frames.
MAX_NESTING = 100

_UNARY = [*NEAR_IDENTITY, "exp", "log", "sqrt", "cos", "cosh", "arccos", "arccosh"]
_UNARY += ["abs", "sign", "floor", "ceil", "erf", "erfc"]
#: For each function that a text may call, its operation and its number of arguments. None stands
#: for two or more.
FUNCTIONS: dict[str, tuple[str, int | None]] = {
    **{name: (name, 1) for name in _UNARY},
    **{"a" + name[3:]: (name, 1) for name in _UNARY if name.startswith("arc")},
    "ln": ("log", 1),
    "log10": ("log10", 1),
    "atan2": ("arctan2", 2),
    "min": ("minimum", None),
    "max": ("maximum", None),
    "mod": ("mod", 2),
    "where": ("where", 3),
    "round": ("rint", 1),
    "poisson": ("poisson", 1),
    "binomial": ("binomial", 2),
}
COMPARISON_OPERATORS = {
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "==": "equal",
    "!=": "not_equal",
}


class Calls(NamedTuple):
    """What a text may call, beside `FUNCTIONS`."""

    #: The names that can be given a time, as in `N(t - 1)`.
    timed: Container[str] = ()
    #: The operation of each series.
    series: Mapping[str, str] = {}
    #: Gives the symbol for a new random count, if a text may have one.
    new_draw: Callable[[], Expr] | None = None


_NO_CALLS = Calls()


def parse(text: str, what: str, names: Container[str] = (), calls: Calls = _NO_CALLS) -> Expr:
    """Parse `text` into an expression.

    Args:
        text: the right-hand side of an equation.
        what: what errors call the text, such as "the equation for x".
        names: the user's own names, which take precedence over `pi` and the names of functions.
        calls: what else may be called.
    """
    try:
        return _Parser(text, what, names, calls).parse_all()
    except RecursionError:  # The caller had used much of the stack already.
        raise InputError(f"{what} is nested too deeply; name some of its parts in let") from None


class _Parser(TokenStream):
    """A recursive descent parser, with one method for each level of precedence, loosest first."""

    def __init__(self, text: str, what: str, names: Container[str], calls: Calls) -> None:
        super().__init__(text, what)
        self.names, self.calls = names, calls
        self.depth = 0

    def parse_all(self) -> Expr:
        value = self.parse_comparison()
        self.expect_end()
        return value

    def parse_comparison(self) -> Expr:
        """A chain such as `0 < x < 1` is the product of its comparisons."""
        left, comparisons = self.parse_sum(), []
        while self.next.text in COMPARISON_OPERATORS:
            op, right = COMPARISON_OPERATORS[self.take().text], self.parse_sum()
            comparisons.append(apply(op, left, right))
            left = right
        return functools.reduce(Expr.__mul__, comparisons) if comparisons else left

    def parse_sum(self) -> Expr:
        value = self.parse_product()
        while self.next.text in ("+", "-"):
            value = apply(
                "add" if self.take().text == "+" else "subtract", value, self.parse_product()
            )
        return value

    def parse_product(self) -> Expr:
        value = self.parse_unary()
        while self.next.text in ("*", "/"):
            value = apply(
                "multiply" if self.take().text == "*" else "divide", value, self.parse_unary()
            )
        return value

    def parse_unary(self) -> Expr:
        """Parse a power with any leading signs. All recursion passes here, so it counts depth."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"nesting deeper than the limit of {MAX_NESTING}", self.next)
        if self.next.text in ("+", "-"):
            value = self.parse_unary() if self.take().text == "+" else -self.parse_unary()
        else:
            value = self.parse_power()
        self.depth -= 1
        return value

    def parse_power(self) -> Expr:
        value = self.parse_atom()
        if self.next.kind == "superscript":
            value = value ** number(self.take_number())
        if self.next.text == "^":
            self.take()
            value = value ** self.parse_unary()
        return value

    def parse_atom(self) -> Expr:
        if self.next.kind == "number":
            return number(self.take_number())
        if self.next.kind == "name":
            return self.parse_name(self.take())
        if self.next.text == "(":
            opening = self.take()
            value = self.parse_comparison()
            self.expect_closing(opening)
            return value
        raise self.unexpected_token_error()

    def parse_name(self, token: Token) -> Expr:
        """Parse the call, the constant or the symbol that starts with the name in `token`."""
        name = canonical_name(token.text)
        if name in self.calls.series:
            if self.next.text != "(":
                raise self.error(f"the series {name} needs a time, as in {name}(t),", token)
            return apply(self.calls.series[name], self.parse_atom())
        if name in self.calls.timed and name not in FUNCTIONS and self.next.text == "(":
            opening = self.index
            if "t" in symbols_in([time := self.parse_atom()]):
                return apply("call", symbol(name), time)
            self.index = opening  # It is a product that lacks its sign.
        elif self.text[self.next.position : self.next.position + 1] == "(":
            if name in FUNCTIONS:
                return self.parse_call(name, token)
            if name not in self.names:
                known = [*FUNCTIONS, *self.calls.series]
                raise unknown_name_error("function", name, known, f"in {self.what}")
        elif name in FUNCTIONS and name not in self.names:
            if self.next.text == "(":
                return self.parse_call(name, token)
            raise self.error(f"the function {name} needs its argument in brackets", token)
        return number(math.pi) if name in ("pi", "π") and name not in self.names else symbol(name)

    def parse_call(self, name: str, token: Token) -> Expr:
        opening = self.take()
        args = [self.parse_comparison()]
        while self.next.text == ",":
            self.take()
            args.append(self.parse_comparison())
        self.expect_closing(opening)
        op, count = FUNCTIONS[name]
        is_right_count = len(args) >= 2 if count is None else len(args) == count
        if not is_right_count:
            raise self.error(f"{name} takes {count or '2 or more'}, not {len(args)}, values", token)
        if count is None:
            return functools.reduce(functools.partial(apply, op), args)
        if op in COUNTS:
            if self.calls.new_draw is None:
                raise self.error(
                    f"{name} can be used only in a map's equations and let, and is", token
                )
            return apply(op, *args, self.calls.new_draw())
        if op == "log10":
            return apply("log", *args) / number(math.log(10))
        return apply(op, *args)
