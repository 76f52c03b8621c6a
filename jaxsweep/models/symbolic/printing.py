"""Write expressions as equation text, which the parser reads back as the same expressions."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Container, Sequence
from typing import NamedTuple

from jaxsweep.models.symbolic.expression import (
    COUNTS,
    SERIES_RADIUS,
    Expr,
    apply,
    horner,
    number,
    rewrite,
    topological_order,
)
from jaxsweep.models.symbolic.interpolation import Interpolation
from jaxsweep.models.symbolic.parser import COMPARISON_OPERATORS, FUNCTIONS

#: The levels of precedence, from the loosest.
_COMPARISON, _SUM, _PRODUCT, _UNARY, _POWER, _ATOM = range(6)
_INFIX = {
    **{op: (f" {operator} ", _COMPARISON) for operator, op in COMPARISON_OPERATORS.items()},
    "add": (" + ", _SUM),
    "subtract": (" - ", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
    "power": ("^", _POWER),
}
_FUNCTION_NAMES = {op: name for name, (op, _) in FUNCTIONS.items()} | {"log": "log"}
#: A repeated part longer than this gets a name, so text grows no faster than the graph.
_MAX_REPEATED_LENGTH = 80
#: Any part gets a name beyond these, which keeps each text within the parser's limits.
_MAX_LENGTH, _MAX_DEPTH = 2000, 25


class _Text(NamedTuple):
    """A formatted expression, the precedence of its outermost operation, and its nesting."""

    text: str
    precedence: int = _ATOM
    depth: int = 0

    def parenthesise_below(self, precedence: int) -> _Text:
        """Add brackets if the text binds more loosely than `precedence`."""
        return (
            self
            if self.precedence >= precedence
            else _Text(f"({self.text})", _ATOM, self.depth + 1)
        )


def format_expressions(
    roots: Sequence[Expr], taken: Container[str]
) -> tuple[list[str], dict[str, str]]:
    """Write each root as text, naming the parts that are long or deeply nested.

    Returns:
        The texts, and the `let` entries that they use, whose names are not among `taken`.
    """
    roots = rewrite(roots, _in_written_operations)
    nodes = topological_order(roots)
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    new_names = (name for n in itertools.count(1) if (name := f"part_{n}") not in taken)
    let: dict[str, str] = {}
    texts: dict[Expr, _Text] = {}
    for node in nodes:
        texts[node] = formatted = _format_node(node, [texts[arg] for arg in node.args])
        max_length = _MAX_REPEATED_LENGTH if uses[node] > 1 else _MAX_LENGTH
        if node.args and (len(formatted.text) > max_length or formatted.depth > _MAX_DEPTH):
            texts[node] = _Text(next(new_names))
            let[texts[node].text] = formatted.text
    return [texts[root].text for root in roots], let


def format_briefly(root: Expr) -> str:
    """One expression as text for a reader, with any long part left unexplained."""
    return format_expressions([root], ())[0][0]


def _in_written_operations(node: Expr) -> Expr:
    """An operation that has no name in equation text, in terms of those that have."""
    match node.op, node.args:
        case "near_zero", (u, near, far):
            return apply("where", apply("less", apply("abs", u), number(SERIES_RADIUS)), near, far)
        case "polynomial", (x, *coefficients):
            return horner(x, coefficients)
    return node


def _format_node(node: Expr, args: list[_Text]) -> _Text:
    if node.op == "symbol":
        return _Text(node.name)
    if node.op == "number":
        text = repr(node.constant).removesuffix(".0")
        return _Text(text, _UNARY if text.startswith("-") else _ATOM)
    if node.op == "negative":
        inner = args[0].parenthesise_below(_POWER)
        return _Text(f"-{inner.text}", _UNARY, inner.depth + 1)
    if node.op in _INFIX:
        operator, precedence = _INFIX[node.op]
        left = args[0].parenthesise_below(
            precedence if precedence in (_SUM, _PRODUCT) else precedence + 1
        )
        right = args[1].parenthesise_below(_POWER if precedence == _PRODUCT else precedence + 1)
        return _Text(f"{left.text}{operator}{right.text}", precedence, max(left.depth, right.depth))
    if node.op == "call":
        name, args = args[0].text, args[1:]
    elif isinstance(node.op, Interpolation):
        name = node.op.name
    else:
        name, args = _FUNCTION_NAMES[node.op], args[:-1] if node.op in COUNTS else args
    arguments = ", ".join(arg.text for arg in args)
    return _Text(f"{name}({arguments})", _ATOM, max(arg.depth for arg in args) + 1)
