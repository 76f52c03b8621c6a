"""How expressions depend on one symbol: in a straight line, periodically, or otherwise.

Each node is written as `slope*x` plus a remainder, with a slope in the constants alone. `sin`,
`cos`, `tan`, `mod`, `floor` and `ceil` turn a slope into a periodic remainder. Any other operation
that is not linear turns it into one that does not repeat.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from jaxsweep.models.symbolic.expression import (
    COMPARISONS,
    ONE,
    TWO,
    ZERO,
    CachedPass,
    Expr,
    apply,
    nodes_depending_on,
    number,
    symbols_in,
    topological_order,
)
from jaxsweep.models.symbolic.identity_testing import node_residue
from jaxsweep.models.symbolic.interpolation import Interpolation

_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0, "ceil": 1.0}
PERIODIC_OPERATIONS = (*_PERIODS, "mod")
_EVEN_FUNCTIONS = ("abs", "cos", "cosh")
_ODD_FUNCTIONS = ("negative", "sign", "sin", "tan", "sinh", "tanh", "arcsin", "arctan", "arcsinh")


class Phase(NamedTuple):
    """A node that repeats whenever its argument has grown by `turn`."""

    node: Expr
    turn: Expr
    #: The slope of its argument.
    speed: Expr

    @property
    def period(self) -> Expr:
        return apply("abs", self.turn / self.speed)

    @property
    def frequency(self) -> Expr:
        return apply("abs", self.speed / self.turn)


class Dependence(NamedTuple):
    """How some roots depend on a symbol."""

    #: Of each root.
    slopes: tuple[Expr, ...]
    phases: list[Phase]
    #: The nodes that do not repeat, each with a slope that it takes in.
    aperiodic: list[tuple[Expr, Expr]]


def dependence_on(roots: Sequence[Expr], name: str, constants: Collection[str]) -> Dependence:
    """How `roots` depend on `name`, while every other symbol is held fixed."""
    varying = nodes_depending_on(roots, set(symbols_in(roots)) - set(constants))
    residue = CachedPass(node_residue)
    slopes: dict[Expr, Expr] = {}
    phases, aperiodic = [], []
    for node in topological_order(roots):
        taken = [slopes[arg] for arg in node.args]
        slope: Expr | None = ONE if node.name == name else ZERO
        if any(each is not ZERO for each in taken):
            is_constant = [arg not in varying for arg in node.args]
            if isinstance(node.op, Interpolation) and node.op.period is not None:
                phases.append(Phase(node, number(node.op.period), taken[0]))
                slope = ZERO
            elif node.op in _PERIODS or (node.op == "mod" and is_constant[1]):
                turn = node.args[1] if node.op == "mod" else number(_PERIODS[node.op])
                phases.append(Phase(node, turn, taken[0]))
                slope = taken[0] if node.op in ("floor", "ceil") else ZERO
            else:
                slope = _slope(node, taken, is_constant, residue)
        if slope is None:
            aperiodic += [(node, each) for each in taken if each is not ZERO]
        # The slopes in `t - T*floor(t/T)` cancel, but not as typed.
        slopes[node] = ZERO if slope is None or not residue(slope) else slope
    halved = {each.speed: _is_even(roots, phases, each.speed) for each in _distinct_waves(phases)}
    phases = [
        each._replace(turn=each.turn / TWO) if _is_wave(each) and halved[each.speed] else each
        for each in phases
    ]
    return Dependence(tuple(slopes[root] for root in roots), phases, aperiodic)


def _slope(
    node: Expr, slopes: list[Expr], is_constant: list[bool], residue: CachedPass[int]
) -> Expr | None:
    """The slope of `node` from those of its arguments, or None if it has none."""
    match node.op:
        case "add" | "subtract" | "negative":
            return apply(node.op, *slopes)
        case "multiply" if is_constant[0]:
            return node.args[0] * slopes[1]
        case "multiply" | "divide" if is_constant[1]:
            return apply(node.op, slopes[0], node.args[1])
    if len(slopes) > 1 and residue(slopes[-1]) == residue(slopes[-2]):
        if node.op in COMPARISONS:
            return ZERO
        if node.op in ("minimum", "maximum") or (node.op == "where" and slopes[0] is ZERO):
            return slopes[-1]
    return None


def _is_wave(phase: Phase) -> bool:
    return phase.node.op in ("sin", "cos")


def _distinct_waves(phases: list[Phase]) -> Collection[Phase]:
    """One sine or cosine for each speed."""
    return {each.speed: each for each in phases if _is_wave(each)}.values()


def _is_even(roots: Sequence[Expr], phases: list[Phase], speed: Expr) -> bool:
    """Whether `roots` stay the same when the sines and cosines of this speed change sign.

    They then repeat after half a turn, as `sin(x)^2` does.
    """
    flipped = {each.node for each in phases if _is_wave(each) and each.speed is speed}

    def parity(node: Expr, parities: list[int]) -> int:
        """1 if the node stays the same, -1 if it changes sign, and otherwise 0."""
        if all(each == 1 for each in parities):
            return -1 if node in flipped else 1
        match node.op, parities:
            case _ if node in flipped:
                return 0
            case "multiply" | "divide", [a, b]:
                return a * b
            case ("add" | "subtract", [a, b]) | ("where", [1, a, b]) if a == b:
                return a
            case "power", [-1, 1] if (node.args[1].constant or 0.5) % 1 == 0:
                return -1 if (node.args[1].constant or 0) % 2 else 1
            case op, [-1]:
                return (op in _EVEN_FUNCTIONS) - (op in _ODD_FUNCTIONS)
        return 0

    parity_of = CachedPass(parity)
    return all(parity_of(root) == 1 for root in roots)
