"""Tell a population that is exactly 0 from one that was rounded to 0.

A product with a factor of 0, a threshold or `max(0, ...)` can truly end a population. A sum of
terms that are not 0 cannot be trusted to: `cancellation` removes the sums that it can, and the
conditions built here watch the rest, so that such a cell is reported and never called extinct.
"""

from __future__ import annotations

import functools
from collections.abc import Container, Sequence

from jaxsweep.models.symbolic.expression import (
    COUNTS,
    NEAR_IDENTITY,
    PIECEWISE_CONSTANT,
    ZERO,
    Expr,
    apply,
    nodes_depending_on,
    topological_order,
)

_POLYNOMIAL_OPS = ("number", "symbol", "add", "subtract", "multiply", "negative")
_WHOLE_OPS = (*COUNTS, "rint")


def has_whole_numbers(roots: Sequence[Expr]) -> bool:
    """Whether the equations count individuals, whose sums are exact and may truly be 0."""
    return any(node.op in _WHOLE_OPS for node in topological_order(roots))


def rounded_to_zero(
    roots: Sequence[Expr], states: Container[str], populations: Container[str]
) -> tuple[Expr, ...]:
    """For each root, a condition that is nonzero where a value of 0 may be due to rounding.

    The condition is `ZERO` for a root whose zeros are always exact.
    """
    varying = nodes_depending_on(roots, states)
    suspect: dict[Expr, Expr] = {}
    polynomial: set[Expr] = set()
    may_overflow: set[Expr] = set()
    are_whole = has_whole_numbers(roots)
    for node in topological_order(roots):
        is_polynomial = node.op in _POLYNOMIAL_OPS and all(arg in polynomial for arg in node.args)
        if is_polynomial or node.op in _WHOLE_OPS:
            polynomial.add(node)
        if node.op in ("sinh", "cosh") or any(arg in may_overflow for arg in node.args):
            may_overflow.add(node)
        arg_conditions = [suspect[arg] for arg in node.args]
        if (
            node not in varying
            or node.op in (*PIECEWISE_CONSTANT, "exp", "polynomial")
            or node.name in populations
            or (are_whole and node in polynomial)
        ):
            suspect[node] = ZERO
        elif node.op in ("add", "subtract"):
            suspect[node] = _any_of([_became_zero(node), *arg_conditions])
        elif node.op in ("minimum", "maximum"):  # max(0, N - harvest) is meant to reach 0.
            suspect[node] = _any_of([suspect[arg] for arg in node.args if arg not in polynomial])
        elif node.op in ("where", "near_zero"):
            suspect[node] = apply(node.op, node.args[0], *arg_conditions[1:])
        elif node.op in ("multiply", "negative", "abs", "sqrt", *NEAR_IDENTITY):
            suspect[node] = _any_of(arg_conditions)
        elif node.op in ("divide", "power"):  # cosh(800) overflows, and 1/inf is 0.
            suspect[node] = _any_of(
                [arg_conditions[0], _became_zero(node) if node in may_overflow else ZERO]
            )
        else:
            suspect[node] = _is_zero(node)
    return tuple(suspect[root] for root in roots)


def _became_zero(node: Expr) -> Expr:
    """The condition that `node` is 0 although its first argument is not."""
    return _is_zero(node) * apply("not_equal", node.args[0], ZERO)


def _is_zero(node: Expr) -> Expr:
    return apply("equal", node, ZERO)


def _any_of(conditions: Sequence[Expr]) -> Expr:
    """The logical or of conditions, each of which is 0 or positive."""
    return functools.reduce(Expr.__add__, dict.fromkeys(conditions), ZERO)
