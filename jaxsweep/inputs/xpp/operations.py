"""XPPAUT's operators and built-in functions, and the expression that each stands for."""

from __future__ import annotations

import math
from collections.abc import Callable

from jaxsweep.models.symbolic.expression import COMPARISONS, ZERO, Expr, apply, number
from jaxsweep.models.symbolic.parser import COMPARISON_OPERATORS

_ARITHMETIC = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}
#: Functions that XPPAUT has and that are refused by name.
UNSUPPORTED_FUNCTIONS = (
    *("ishift", "hom_bcs", "poisson", "set"),
    *("lgamma", "besselj", "bessely", "besseli"),
)
#: The distribution that each random function draws from.
RANDOM_FUNCTIONS = {"ran": "uniform", "normal": "normal"}


def _operation(op: str) -> Callable[..., Expr]:
    return lambda *args: apply(op, *args)


_SAME_NAME = (
    *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("exp", "log", "sqrt", "abs", "sign", "ceil", "erf", "erfc"),
)
_RENAMED = {"ln": "log", "flr": "floor", "asin": "arcsin", "acos": "arccos", "atan": "arctan"}
_BINARY = {"atan2": "arctan2", "max": "maximum", "min": "minimum", "mod": "mod"}
#: For each built-in function, its number of arguments and what builds its expression.
FUNCTIONS: dict[str, tuple[int, Callable[..., Expr]]] = {
    **{name: (1, _operation(name)) for name in _SAME_NAME},
    **{name: (1, _operation(op)) for name, op in _RENAMED.items()},
    **{name: (2, _operation(op)) for name, op in _BINARY.items()},
    "log10": (1, lambda x: apply("log", x) / number(math.log(10))),
    "heav": (1, lambda x: apply("greater_equal", x, ZERO)),
}


def apply_operator(operator: str, left: Expr, right: Expr) -> Expr:
    """Apply a binary operator. `&` and `|` take any nonzero value as true, and give 1 or 0."""
    if operator in ("&", "|"):
        conditions = (x if x.op in COMPARISONS else _is_true(x) for x in (left, right))
        return apply("multiply" if operator == "&" else "maximum", *conditions)
    return apply(_ARITHMETIC.get(operator) or COMPARISON_OPERATORS[operator], left, right)


def _is_true(value: Expr) -> Expr:
    return apply("not_equal", value, ZERO)
