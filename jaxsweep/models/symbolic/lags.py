"""Delayed values, such as `N(t - tau)`. Each becomes a symbol of its own, with that very name."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from jaxsweep.errors import InputError
from jaxsweep.models.symbolic.expression import (
    ZERO,
    CachedPass,
    Expr,
    number,
    rewrite,
    substitute,
    symbol,
    symbols_in,
)
from jaxsweep.models.symbolic.identity_testing import node_residue
from jaxsweep.models.symbolic.printing import format_briefly

_TIME = symbol("t")


class Delay(NamedTuple):
    """The value that a state had some time ago. The `lag` is in the constants."""

    state: str
    lag: Expr


class Lags:
    """Turns each "call" of an expression at an earlier time into one of delayed symbols.

    Args:
        states: the names that have a past.
        constants: those that do not change.

    Attributes:
        delays: the meaning of each symbol that has been made, by name.
    """

    def __init__(self, states: Collection[str], constants: Collection[str]) -> None:
        self._states, self._constants = states, constants
        self._residue = CachedPass(node_residue)
        self._known: dict[int, Expr] = {}
        self.delays: dict[str, Delay] = {}

    def resolve(self, root: Expr, what: str) -> Expr:
        """`root` without calls. Errors call it `what`."""
        return rewrite([root], lambda x: self._earlier(x.args, what) if x.op == "call" else x)[0]

    def _earlier(self, args: Sequence[Expr], what: str) -> Expr:
        value, time = args
        lag = _negated(substitute([time], {"t": ZERO})[0])
        for name in symbols_in([time]):
            if name != "t" and name not in self._constants:
                raise InputError(
                    f"a lag in {what} depends on {name}; it must be a number or a text in "
                    "constant parameters"
                )
        if self._residue(time + lag - _TIME):
            raise InputError(
                f"{what} asks for a value at the time {format_briefly(time)}; a delay is written "
                "as N(t - tau), with a lag that does not change"
            )
        if not (varying := [name for name in symbols_in([value]) if name not in self._constants]):
            raise InputError(
                f"{what} gives a time to something that is constant; if a product is meant, "
                "an operator such as '*' is missing"
            )
        if lag is ZERO:
            return value
        return substitute([value], {name: self._shifted(name, lag, what) for name in varying})[0]

    def _shifted(self, name: str, lag: Expr, what: str) -> Expr:
        if name == "t":
            return _TIME - lag
        if name in self.delays:
            name, lag = self.delays[name].state, self.delays[name].lag + lag
        elif name not in self._states:
            raise InputError(f"{what} delays something random; make that a state, and delay it")
        lag = lag if lag.constant is None else number(lag.constant)
        lag = self._known.setdefault(self._residue(lag), lag)
        delayed = symbol(f"{name}({format_briefly(_TIME - lag)})")
        while self.delays.setdefault(delayed.name, Delay(name, lag)) != (name, lag):
            delayed = symbol(delayed.name + "'")
        return delayed


def _negated(node: Expr) -> Expr:
    """`-node`, with the sign taken into a difference so that `t - a - b` has the lag `a + b`."""
    terms = []
    while node.op == "subtract":
        node, last = node.args
        terms.append(last)
    return sum(reversed(terms), -node)
