"""Find where equations jump or bend, and replace each such operation by a smooth branch of it.

Which branch holds is a new symbol, the switch's *mode*. With all modes held fixed the equations
are smooth, also a little beyond the surfaces at which the modes should change. This is
discontinuity locking (Park and Barton 1996, "State event location in differential-algebraic
models").
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass

from jaxsweep.models.symbolic.expression import ONE, TWO, ZERO, CachedPass, Expr, apply, symbol
from jaxsweep.models.symbolic.identity_testing import PRIME, node_residue

_INEQUALITIES = ("less", "less_equal", "greater", "greater_equal")
#: Operations that bend without a jump.
_KINKS = ("abs", "minimum", "maximum")
_STAIRCASES = ("floor", "ceil", "rint", "mod")


@dataclass
class Switch:
    """The surfaces on which `argument` is 0 or, for a staircase, any whole number.

    Attributes:
        mode: The symbol for the sign of the argument, or for a staircase its floor.
        argument: It may use the modes of earlier switches.
        size: The size of the terms whose difference the argument is, which sets its rounding.
        is_staircase: Whether it comes from `floor`, `ceil` or `mod`.
        jumps: Whether anything may jump there, and not only bend.
    """

    mode: Expr
    argument: Expr
    size: Expr
    is_staircase: bool
    jumps: bool = False

    @property
    def sides(self) -> tuple[Expr, Expr]:
        """The modes below and above a surface: for a staircase, the one at which `mode` begins."""
        return (self.mode - ONE, self.mode) if self.is_staircase else (-ONE, ONE)

    def mode_at(self, argument: Expr) -> Expr:
        """The mode in which the equations read as they were typed, for a value of the argument."""
        return apply("floor" if self.is_staircase else "sign", argument)


class Locker:
    """Rewrites expressions in terms of modes, and gathers their `switches`.

    Operations on one surface share a switch, as `x > 1`, `1 <= x` and `abs(x - 1)` do. A switch
    comes after all whose modes it uses.

    Args:
        moving: The symbols that change continuously.
        ignored: An operation that depends on any of these symbols is left as it is.
    """

    def __init__(self, moving: Container[str], ignored: Container[str] = ()) -> None:
        self.switches: list[Switch] = []
        self._moves = CachedPass[bool](lambda node, args: node.name in moving or any(args))
        self._is_ignored = CachedPass[bool](lambda node, args: node.name in ignored or any(args))
        self._residue = CachedPass(node_residue)
        self._size = CachedPass(_size_of_terms)
        self._by_surface: dict[tuple[int, bool], Switch] = {}

    def lock(self, roots: Sequence[Expr]) -> tuple[Expr, ...]:
        """`roots` in terms of modes."""

        def rule(node: Expr, args: list[Expr]) -> Expr:
            rebuilt = apply(node.op, *args) if args else node
            is_wanted = self._moves(rebuilt) and not self._is_ignored(rebuilt)
            return self._branch(rebuilt) if is_wanted and rebuilt.op == node.op else rebuilt

        return tuple(map(CachedPass(rule), roots))

    def _branch(self, node: Expr) -> Expr:
        """The branch of one operation that its mode selects."""
        op = node.op
        if op not in (*_INEQUALITIES, *_KINKS, *_STAIRCASES, "sign"):
            return node
        a, b = node.args[0], node.args[-1]
        match op:
            case "floor":
                return self._floor(a)
            case "ceil":
                return -self._floor(-a)
            case "rint":
                return self._floor(a + ONE / TWO)
            case "mod":
                return a - b * self._floor(a / b)
            case "sign" | "abs":
                left, right = a.args if a.op == "subtract" else (a, ZERO)
                side = self._side(left, right, op == "sign")
                return side if op == "sign" else apply("where", apply("less", side, ZERO), -a, a)
            case "minimum" | "maximum":
                test = "less_equal" if op == "minimum" else "greater_equal"
                return apply("where", apply(test, self._side(a, b, False), ZERO), a, b)
        return apply(op, self._side(a, b, True), ZERO)

    def _side(self, a: Expr, b: Expr, jumps: bool) -> Expr:
        """The sign of `a - b`."""
        opposite = self._by_surface.get((-self._residue(a - b) % PRIME, False))
        switch = opposite or self._switch(a - b, self._size(a - b), False)
        switch.jumps |= jumps
        return -switch.mode if opposite else switch.mode

    def _floor(self, a: Expr) -> Expr:
        switch = self._switch(a, self._size(a), True)
        switch.jumps = True
        return switch.mode

    def _switch(self, argument: Expr, size: Expr, is_staircase: bool) -> Switch:
        surface = (self._residue(argument), is_staircase)
        if surface not in self._by_surface:
            # The space keeps the name from clashing with a user's.
            switch = Switch(symbol(f"mode {len(self.switches)}"), argument, size, is_staircase)
            self._by_surface[surface] = switch
            self.switches.append(switch)
        return self._by_surface[surface]


def _size_of_terms(node: Expr, sizes: list[Expr]) -> Expr:
    """The value that a sum would have if none of its terms cancelled."""
    if node.op in ("add", "subtract"):
        return sizes[0] + sizes[1]
    return sizes[0] if node.op == "negative" else apply("abs", node)


def literal_modes(switches: Sequence[Switch]) -> dict[str, Expr]:
    """Each mode by name, as the expression that makes the equations read as they were typed."""
    modes: dict[str, Expr] = {}
    # An argument uses only earlier modes, so what this remembers stays true as `modes` grows.
    unlocked = CachedPass[Expr](
        lambda node, args: apply(node.op, *args) if args else modes.get(node.name, node)
    )
    for switch in switches:
        modes[switch.mode.name] = switch.mode_at(unlocked(switch.argument))
    return modes
