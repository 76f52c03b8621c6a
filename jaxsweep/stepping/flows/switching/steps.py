"""The step of a flow with switches as measures see it. `protocol.py` documents the methods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
from jax import lax

from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.selection import larger, smaller, tree_where
from jaxsweep.stepping.flows.points import FlowPoint
from jaxsweep.stepping.flows.steps import PARTS, SmoothStep
from jaxsweep.stepping.protocol import Point, Step
from jaxsweep.stepping.states import state_index


@dataclass(frozen=True)
class SwitchingStep:
    """The `Step` of a flow with switches: the `smooth` one or, if `is_jump`, a jump.

    A jump leads from the state before a switch or an event to the state after it. Its length is
    far below the rounding of any time, but above 0, so that a measure may divide by it.
    """

    smooth: SmoothStep
    is_jump: Scalar
    #: As in `Reset`.
    log_growths: tuple[Scalar, ...]

    @property
    def start(self) -> FlowPoint:
        return self.smooth.start

    @property
    def end(self) -> FlowPoint:
        return self.smooth.end

    @property
    def dt(self) -> Scalar:
        return jnp.where(self.is_jump, jnp.finfo(jnp.float64).eps ** 2, 1.0) * self.smooth.dt

    @property
    def _just_after(self) -> Scalar:
        """The time that stands for the end of a jump."""
        return self.start.t + larger(jnp.finfo(jnp.float64).eps * self.start.t, self.dt)

    def extremes(self, name: str) -> tuple[Scalar, Scalar]:
        ends = self.start.level(name), self.end.level(name)
        return tree_where(self.is_jump, (smaller(*ends), larger(*ends)), self.smooth.extremes(name))

    def integral(self, name: str) -> Scalar:
        return jnp.where(self.is_jump, 0, self.smooth.integral(name))

    def crossing(self, name: str, value: float, upward: bool = True) -> tuple[Scalar, Scalar]:
        before, after = self.start[name] < value, self.end[name] < value
        crossed = (before != after) & (before == upward)
        jump = crossed, self._just_after
        return tree_where(self.is_jump, jump, self.smooth.crossing(name, value, upward))

    def time_below(self, name: str, value: float) -> Scalar:
        return jnp.where(self.is_jump, 0, self.smooth.time_below(name, value))

    def nodes(self, name: str) -> Sequence[tuple[Scalar, Scalar | float]]:
        after = self.end[name]
        return [tree_where(self.is_jump, (after, 0.0), node) for node in self.smooth.nodes(name)]

    def in_smooth_parts(
        self, names: Sequence[str], update: Callable[[Tree, Step], Tree], totals: Tree
    ) -> Tree:
        def with_part(old: Tree, part: SmoothStep) -> Tree:
            return update(old, replace(self, smooth=part))

        return self.smooth.cut_where_rough(names, with_part, totals, self.is_jump)

    def peak(self, name: str) -> tuple[Scalar, Scalar]:
        before, after = self.start.level(name), self.end.level(name)
        rises_to_it, rises_on = self.start.is_rising(name), self.end.is_rising(name)
        is_peak = jnp.where(after > before, ~rises_on, rises_to_it & ((after < before) | ~rises_on))
        jump = is_peak, jnp.where(after > before, self._just_after, self.start.t)
        return tree_where(self.is_jump, jump, self.smooth.peak(name))

    def at(self, t: Scalar) -> FlowPoint:
        ends = (x.state.without_tangents for x in (self.end, self.start))
        state = tree_where(t > self.start.t, *ends)
        return replace(self.start, state=tree_where(self.is_jump, state, self.smooth.at(t).state))

    def root(self, function: Callable[[Point], Scalar]) -> tuple[Scalar, Scalar]:
        crossed, when = self.smooth.root(function)
        return crossed, jnp.where(self.is_jump, self._just_after, when)

    def log_growth(self, name: str) -> Scalar:
        growth = self.log_growths[state_index(self.start.system.model, name)]
        return jnp.where(self.is_jump, growth, self.smooth.log_growth(name))

    def in_parts(self, update: Callable[[Tree, Step], Tree], totals: Tree) -> Tree:
        """As for a `SmoothStep`. A jump stays whole."""
        count = jnp.where(self.is_jump, 1, PARTS)

        def with_part(index: Scalar, old: Tree) -> Tree:
            return update(old, replace(self, smooth=self.smooth.part(index, count)))

        return lax.fori_loop(0, count, with_part, totals)
