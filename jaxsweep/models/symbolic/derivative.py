"""Derivatives as expressions, so that they can be evaluated in the same range as the model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from jaxsweep.models.symbolic.expression import (
    ONE,
    PIECEWISE_CONSTANT,
    TWO,
    ZERO,
    Expr,
    apply,
    number,
    topological_order,
)
from jaxsweep.models.symbolic.interpolation import Interpolation


def differentiate(roots: Sequence[Expr], direction: Mapping[str, Expr]) -> tuple[Expr, ...]:
    """The directional derivative of each root, by forward-mode differentiation of the graph.

    `direction` gives the tangent of each symbol that varies, and the other symbols are held fixed.
    A piecewise constant operation has the derivative 0, also at its jumps.
    """
    tangents: dict[Expr, Expr] = {}
    for node in topological_order(roots):
        arg_tangents = [tangents[arg] for arg in node.args]
        if node.op == "symbol":
            tangents[node] = direction.get(node.name, ZERO)
        elif node.op in PIECEWISE_CONSTANT or all(tangent is ZERO for tangent in arg_tangents):
            tangents[node] = ZERO
        else:
            tangents[node] = chain_rule(node, arg_tangents)
    return tuple(tangents[root] for root in roots)


def jacobian(roots: Sequence[Expr], names: Sequence[str]) -> tuple[tuple[Expr, ...], ...]:
    """The partial derivatives, with one row for each root and one column for each name."""
    return tuple(zip(*(differentiate(roots, {name: ONE}) for name in names), strict=True))


def chain_rule(node: Expr, tangents: list[Expr]) -> Expr:
    """The tangent of `node`, given the tangents of its arguments."""
    u, v, du, dv = node.args[0], node.args[-1], tangents[0], tangents[-1]
    match node.op:
        case Interpolation() as table:
            return ZERO if table.order else apply(table.slope(), u) * du
        case "poisson":  # That of the mean, as for the next.
            return du
        case "binomial":
            return du * node.args[1] + u * tangents[1]
        case "add" | "subtract" | "negative":
            return apply(node.op, *tangents)
        case "multiply":
            return du * v + u * dv
        case "divide":
            return (du - node * dv) / v
        case "power":
            return _power_derivative(u, v) * du + _where_nonzero(u, node * apply("log", u)) * dv
        case "minimum":
            return apply("where", apply("less_equal", u, v), du, dv)
        case "maximum":
            return apply("where", apply("greater_equal", u, v), du, dv)
        case "where" | "near_zero":
            return apply(node.op, u, tangents[1], dv)
        case "polynomial":
            slopes = (number(n * (c.constant or 0.0)) for n, c in enumerate(node.args[2:], 1))
            return apply("polynomial", u, *slopes) * du
        case "mod":
            return du - apply("floor", u / v) * dv
        case "arctan2":
            return (v * du - u * dv) / (u * u + v * v)
        case "abs":  # The slope on the right at 0: a slope of 0 there would make it superstable.
            return apply("where", apply("less", u, ZERO), -du, du)
        case "log":
            return du / u
        case "log1p":
            return du / (ONE + u)
    return _unary_derivative(node, u) * du


def _where_nonzero(guard: Expr, value: Expr) -> Expr:
    """`value`, but 0 where `guard` is 0, so that 0 times infinity does not give NaN."""
    return apply("where", guard, value, ZERO)


def _power_derivative(base: Expr, exponent: Expr) -> Expr:
    """The derivative of `base^exponent` with respect to the base."""
    if exponent.constant is not None:
        return exponent * base ** number(exponent.constant - 1)
    return _where_nonzero(exponent, exponent * base ** (exponent - ONE))


def _unary_derivative(node: Expr, u: Expr) -> Expr:
    """The derivative of `node`, a function of the one argument `u`, with respect to `u`."""
    minus_half = number(-0.5)
    match node.op:
        case "exp":
            return node
        case "expm1":
            return apply("exp", u)
        case "erf" | "erfc":
            return number((2 if node.op == "erf" else -2) / math.sqrt(math.pi)) * apply(
                "exp", -u * u
            )
        case "sqrt":
            return number(0.5) * u**minus_half
        case "sin":
            return apply("cos", u)
        case "cos":
            return -apply("sin", u)
        case "tan":
            return ONE + node * node
        case "sinh":
            return apply("cosh", u)
        case "cosh":
            return apply("sinh", u)
        case "tanh":  # 1 - tanh^2 would round to 0 from |u| = 19.
            decay = apply("exp", -TWO * apply("abs", u))
            return number(4) * decay / (ONE + decay) ** TWO
        case "arcsin":
            return (ONE - u * u) ** minus_half
        case "arccos":
            return -((ONE - u * u) ** minus_half)
        case "arctan":
            return ONE / (ONE + u * u)
        case "arcsinh":
            return (u * u + ONE) ** minus_half
        case "arccosh":
            return (u * u - ONE) ** minus_half
        case "arctanh":
            return ONE / (ONE - u * u)
    raise NotImplementedError(f"no derivative for {node.op}")
