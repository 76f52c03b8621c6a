"""Equations as a graph in which equal subexpressions are one node (hash consing).

Sharing keeps every pass linear in the size of the text, even for a `let` chain that doubles on each
line. Nothing is reordered or expanded, so a model is rounded as it was typed. Passes iterate over
lists and dicts, never over sets of nodes: the order of operations, and so every bit of a result,
must be the same in every process.

Throughout this folder, `roots` are the expressions that a pass works on, such as a model's
equations. They are handled together because they share nodes.
"""

from __future__ import annotations

import functools
import importlib
import math
import operator
import threading
import weakref
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, Generic, TypeVar

import numpy as np

from jaxsweep.models.symbolic.interpolation import Interpolation
from jaxsweep.numerics.portable import INEXACT, correctly_rounded

#: An array of NumPy or of JAX, or a scalar that they accept.
Value = TypeVar("Value")
_Result = TypeVar("_Result")

#: Functions that are 0 at 0, with slope 1: they pass a tiny argument through.
NEAR_IDENTITY = (
    *("expm1", "log1p", "sin", "tan", "arcsin", "arctan"),
    *("sinh", "tanh", "arcsinh", "arctanh"),
)
COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
TRIGONOMETRIC = ("sin", "cos", "tan")
#: Operations that are constant between their jumps.
PIECEWISE_CONSTANT = (*COMPARISONS, "sign", "floor", "ceil", "rint")
#: Random counts. The last argument of each is a symbol that tells its draws from all others.
COUNTS = ("poisson", "binomial")
#: `near_zero(u, near, far)` is `near` where |u| is below this, and `far` elsewhere. The two are
#: forms of one smooth function, and `far` loses about two bits here to cancellation.
SERIES_RADIUS = 0.25

#: The value of a function at a literal argument, where that is exactly 0 or 1.
_EXACT_VALUES: dict[tuple[str, float | None], float] = {
    **{(name, 0.0): 0.0 for name in (*NEAR_IDENTITY, "sqrt", "abs")},
    **{(name, 0.0): 1.0 for name in ("exp", "cos", "cosh")},
    ("log", 1.0): 0.0,
    ("sqrt", 1.0): 1.0,
}
#: Integer powers up to this are computed by repeated multiplication.
_MAX_UNROLLED_POWER = 64


class Expr:
    """One node of an expression graph.

    Build nodes with `number`, `symbol`, `apply` and the arithmetic operators. Equal expressions are
    the same object, so compare them with `is`.

    Attributes:
        op: "number", "symbol", the NumPy or SciPy name of an operation, an `Interpolation`, "call"
            (of an expression at a time, until `lags` resolves it), or one of two that only
            `singularities` makes: "near_zero" (see `SERIES_RADIUS`) and "polynomial", whose
            arguments are its variable and then its literal coefficients, in rising powers.
        args: the arguments of the operation.
        name: the name of a symbol, and "" for any other node.
        constant: the node's value if it contains no symbol, and otherwise None.
    """

    __slots__ = ("__weakref__", "args", "constant", "name", "op")

    def __init__(self, op: str, args: tuple[Expr, ...], name: str, constant: float | None) -> None:
        self.op, self.args, self.name, self.constant = op, args, name, constant

    def __add__(self, other: Expr) -> Expr:
        return apply("add", self, other)

    def __sub__(self, other: Expr) -> Expr:
        return apply("subtract", self, other)

    def __mul__(self, other: Expr) -> Expr:
        return apply("multiply", self, other)

    def __truediv__(self, other: Expr) -> Expr:
        return apply("divide", self, other)

    def __pow__(self, other: Expr) -> Expr:
        return apply("power", self, other)

    def __neg__(self) -> Expr:
        return apply("negative", self)

    def __repr__(self) -> str:
        if self.op == "number":
            return repr(self.constant)
        return (
            self.name or f"{self.op}({', '.join(a.op if a.args else repr(a) for a in self.args)})"
        )


#: Every live node, keyed by its operation, name, literal value and the ids of its arguments.
_interned: weakref.WeakValueDictionary[tuple[str | float | None, ...], Expr] = (
    weakref.WeakValueDictionary()
)
_interned_lock = threading.RLock()


def _intern(op: str, args: tuple[Expr, ...], name: str, constant: float | None) -> Expr:
    """The one node with these fields, created if it does not exist yet."""
    key = (op, name, constant if op == "number" else None, *map(id, args))
    with _interned_lock:
        return _interned.setdefault(key, Expr(op, args, name, constant))


def number(value: float) -> Expr:
    """The node for a literal number. -0.0 becomes 0.0."""
    return _intern("number", (), "", float(value) + 0.0)


def symbol(name: str) -> Expr:
    """The node for a name: a state, a parameter, a noise or time."""
    return _intern("symbol", (), name, None)


ZERO, ONE, TWO = number(0), number(1), number(2)


def apply(op: str, *args: Expr) -> Expr:
    """The node for the operation `op` on `args`, simplified by the identities of 0 and 1."""
    simplified = _simplify(op, args)
    if simplified is not None:
        return simplified
    constants = [arg.constant for arg in args if arg.constant is not None]
    return _intern(
        op, args, "", _fold_constants(op, constants) if len(constants) == len(args) else None
    )


def _fold_constants(op: str, values: list[float]) -> float:
    """The value of `op` on constants, correctly rounded so that it is the same on any machine."""
    with np.errstate(all="ignore"):
        result = float(evaluate_operation(np, op, list(map(np.float64, values))))
    finite_and_nonzero = all(x != 0 and math.isfinite(x) for x in (result, *values))
    return correctly_rounded(op, values) if op in INEXACT and finite_and_nonzero else result


def _simplify(op: str, args: tuple[Expr, ...]) -> Expr | None:
    """A simpler node that equals `op` on `args`, or None if no identity applies."""
    a, b = args[0], args[-1]
    match op:
        case "add" if a is ZERO or b is ZERO:
            return b if a is ZERO else a
        case "subtract" if a is b:
            return ZERO
        case "subtract" if a is ZERO or b is ZERO:
            return -b if a is ZERO else a
        case "multiply" if a is ZERO or b is ZERO:
            return ZERO
        case "multiply" if a is ONE or b is ONE:
            return b if a is ONE else a
        case "divide" if b is ONE or (a is ZERO and b is not ZERO):
            return a
        case "power" if b is ZERO or a is ONE:
            return ONE
        case "power" if b is ONE:
            return a
        case "negative" if a.op == "negative":
            return a.args[0]
        case "negative" if a.op == "number" and a.constant is not None:
            return number(-a.constant)
        case "where" | "near_zero" if args[1] is b:
            return b
        case "polynomial" if len(args) == 2:
            return b
    if a.op == "number" and (op, a.constant) in _EXACT_VALUES:
        return number(_EXACT_VALUES[op, a.constant])
    return None


def evaluate_operation(xp: ModuleType, op: str, values: Sequence[Value]) -> Value:
    """Evaluate one operation in plain floating point. `xp` is `numpy` or `jax.numpy`.

    A random count gives its mean.
    """
    if isinstance(op, Interpolation):
        return op.evaluate(xp, values[0])
    if op in COUNTS:
        return functools.reduce(operator.mul, values[:-1])
    if op in ("erf", "erfc"):
        special = importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")
        return getattr(special, op)(*values)
    if op in COMPARISONS:
        return xp.where(getattr(xp, op)(*values), 1.0, 0.0)
    if op == "where":
        return xp.where(xp.not_equal(values[0], 0), values[1], values[2])
    if op == "near_zero":
        return xp.where(xp.abs(values[0]) < SERIES_RADIUS, values[1], values[2])
    if op == "polynomial":
        return horner(values[0], values[1:])
    if op == "power" and (integer := small_integer(values[1])) is not None:
        return operator.pow(values[0], integer)
    return getattr(xp, op)(*values)


def horner(x: Any, coefficients: Sequence[Any]) -> Any:
    """The polynomial in `x`, an array or an expression, with `coefficients` in rising powers."""
    return functools.reduce(lambda total, c: total * x + c, reversed(coefficients))


def small_integer(exponent: object) -> int | None:
    """`exponent` as an int if multiplying is faster than `pow` for it, and otherwise None."""
    if isinstance(exponent, float) and exponent.is_integer():
        return int(exponent) if abs(exponent) <= _MAX_UNROLLED_POWER else None
    return None


def topological_order(roots: Iterable[Expr], skip: Container[Expr] = ()) -> list[Expr]:
    """Every node under `roots` once, in topological order: arguments before their operation.

    The nodes in `skip` are left out and not descended into. The walk uses no recursion, so a graph
    may have any depth.
    """
    ordered: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        node = stack[-1]
        if node in ordered or node in skip:
            stack.pop()
        elif unvisited := [arg for arg in node.args if arg not in ordered and arg not in skip]:
            stack.extend(reversed(unvisited))
        else:
            ordered[stack.pop()] = None
    return list(ordered)


class CachedPass(Generic[_Result]):
    """Computes a property of expressions from the leaves up, and remembers it for each node.

    `rule` gives the property of a node, given that of each of its arguments.
    """

    def __init__(self, rule: Callable[[Expr, list[_Result]], _Result]) -> None:
        self._rule = rule
        self._cache: dict[Expr, _Result] = {}

    def __call__(self, root: Expr) -> _Result:
        for node in topological_order([root], skip=self._cache):
            self._cache[node] = self._rule(node, [self._cache[arg] for arg in node.args])
        return self._cache[root]


def symbols_in(roots: Iterable[Expr]) -> list[str]:
    """The names that `roots` use, in order of first use."""
    return [node.name for node in topological_order(roots) if node.op == "symbol"]


def nodes_depending_on(roots: Iterable[Expr], names: Container[str]) -> set[Expr]:
    """The nodes under `roots` whose value depends on any of `names`."""
    dependent: set[Expr] = set()
    for node in topological_order(roots):
        if node.name in names or any(arg in dependent for arg in node.args):
            dependent.add(node)
    return dependent


def rewrite(roots: Sequence[Expr], transform: Callable[[Expr], Expr]) -> tuple[Expr, ...]:
    """Rebuild `roots` from the leaves up, passing each rebuilt node through `transform`."""
    rebuilt: dict[Expr, Expr] = {}
    for node in topological_order(roots):
        rebuilt[node] = transform(
            apply(node.op, *(rebuilt[arg] for arg in node.args)) if node.args else node
        )
    return tuple(rebuilt[root] for root in roots)


def substitute(roots: Sequence[Expr], values: Mapping[str, Expr]) -> tuple[Expr, ...]:
    """Replace each symbol of `roots` that `values` names with its expression there."""
    return rewrite(roots, lambda node: values.get(node.name, node))


def hold_series(roots: Sequence[Expr], where: Callable[[Expr], bool]) -> tuple[Expr, ...]:
    """`roots` with each series `held` whose argument passes the test `where`."""

    def hold(node: Expr) -> Expr:
        if isinstance(node.op, Interpolation) and where(node.args[0]):
            return apply(node.op.held(), *node.args)
        return node

    return rewrite(roots, hold)


def evaluate(roots: Sequence[Expr], values: Mapping[str, Value], xp: ModuleType) -> tuple[Any, ...]:
    """Evaluate `roots` in plain floating point, given a value for each symbol.

    `xp` is `numpy` or `jax.numpy`, and the results are its arrays. But a constant root comes back
    as a Python float, and a bare symbol as the value that was given.
    """
    results: dict[Expr, Value | float] = {}
    for node in topological_order(roots):
        if node.constant is not None:
            results[node] = node.constant
        elif node.op == "symbol":
            results[node] = values[node.name]
        else:
            results[node] = evaluate_operation(xp, node.op, [results[arg] for arg in node.args])
    return tuple(results[root] for root in roots)
