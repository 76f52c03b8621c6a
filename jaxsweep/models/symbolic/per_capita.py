"""Per-capita rates: the equation of a population's logarithm in a flow."""

from __future__ import annotations

from jaxsweep.models.symbolic.expression import (
    NEAR_IDENTITY,
    ONE,
    ZERO,
    Expr,
    apply,
    number,
    symbol,
    topological_order,
)


def per_capita(rate: Expr, name: str, strict: bool = False, signed: bool = False) -> Expr | None:
    """The expression `rate / name`, or None if the rate is not 0 where the population is 0.

    The factor is cancelled where it can be seen. Elsewhere, as in `x^b` or `1 - exp(-x)`, the
    division is left to run time.

    Args:
        rate: the population's rate of change.
        name: the population.
        strict: also return None for powers and roots whose quotient may be unbounded near 0.
        signed: whether the state may be negative, which turns a `min` of its multiples round.
    """
    return _quotients(rate, name, strict, signed)[rate]


def has_root_of(rate: Expr, name: str) -> bool:
    """Whether `rate` may hold a power below 1 of a term that vanishes with the state `name`."""
    quotients = _quotients(rate, name, strict=False, signed=False)
    return any(
        (node.op == "sqrt" or (node.op == "power" and (node.args[1].constant or 0) < 1))
        and quotients[node.args[0]] is not None
        for node in quotients
    )


def _quotients(rate: Expr, name: str, strict: bool, signed: bool) -> dict[Expr, Expr | None]:
    """`per_capita` of every node under `rate`."""
    quotients: dict[Expr, Expr | None] = {}
    for node in topological_order([rate]):
        quotient = _quotient(node, [quotients[arg] for arg in node.args], symbol(name), strict)
        turns_round = signed and node.op in ("minimum", "maximum")
        quotients[node] = None if turns_round else quotient
    return quotients


def _quotient(node: Expr, arg_quotients: list[Expr | None], x: Expr, strict: bool) -> Expr | None:
    """`node / x`, given that of each argument. None marks a node that may not vanish with `x`."""
    if not node.args:
        return ONE if node is x else ZERO if node is ZERO else None
    u, v, first, last = node.args[0], node.args[-1], arg_quotients[0], arg_quotients[-1]
    match node.op:
        case "multiply" | "divide" if first is not None and (node.op == "multiply" or last is None):
            return apply(node.op, first, v)
        case "multiply" if last is not None:
            return u * last
        case "add" | "subtract" | "negative" | "minimum" | "maximum" if first and last:
            return apply(node.op, *(quotient for quotient in arg_quotients if quotient is not None))
        case "poisson" | "binomial" | "rint" | "erf" if first is not None:
            return node / x
        case "where" if arg_quotients[1] and last:
            return apply("where", u, arg_quotients[1], last)
        case "power" if first and v.constant is not None and v.constant >= 1:
            return first * u ** number(v.constant - 1)
        case "power" if first and not strict and (v.constant is None or v.constant > 0):
            return node / x
        case op if first and (op in (*NEAR_IDENTITY, "abs") or (op == "sqrt" and not strict)):
            return node / x
    return None
