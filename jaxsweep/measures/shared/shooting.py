"""Newton's method on a return map: the shooting method for fixed points and cycles.

See Parker and Chua (1989), Practical Numerical Algorithms for Chaotic Systems, chapter 5. Each
change is a share of a *unit*: a population's own value, or another state's scale. In those terms a
population that is dying out has the correction -1, however rare it already is, and its multiplier
is its growth when rare.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.measures.protocol import Run
from jaxsweep.measures.shared.extremes import angle_period
from jaxsweep.models.angles import whole_turns
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.linear import inverse
from jaxsweep.numerics.wide import Number, Wide
from jaxsweep.stepping import Point
from jaxsweep.stepping.states import is_wide_population, relative_states

#: An entry for each state but the clocks, in float64.
Vector: TypeAlias = Annotated[Array, "state"]
Matrix: TypeAlias = Annotated[Array, "state state"]


class Chart(NamedTuple):
    """The coordinates about a guess."""

    #: The states at the guess.
    guess: Annotated[Wide, "state"]
    #: The unit of each state that is not relative.
    scales: Vector
    #: False for a state that Newton's method leaves alone.
    solved: Vector

    def units(self, run: Run) -> Annotated[Wide, "state"]:
        """What counts as a change of 1 in each state."""
        return wide.select(is_relative(run) & self.solved, self.guess, self.scales)

    def offset(self, run: Run, point: Point) -> Vector:
        """The way from the guess to `point`. Angles go the short way round."""
        gaps = wide.widen(wide.subtract(states_at(run, point), self.guess))
        periods = [angle_period(run, name) for name in dynamic_states(run.model)]
        if any(period is not None for period in periods):
            turns = jnp.array([0.0 if period is None else period for period in periods], float)
            rest = wide.plain(gaps) - whole_turns(wide.plain(gaps), turns, jnp)
            gaps = wide.widen(wide.select(turns > 0, rest, gaps))
        return wide.plain(self.in_units(run, gaps))

    def velocity(self, run: Run, point: Point) -> Vector:
        """A flow's rates at `point`. That of a population is taken per head."""
        rates = [
            point.level_rate(name) if is_wide_population(run.model, name) else point.rate(name)
            for name in dynamic_states(run.model)
        ]
        per_head = jnp.array([is_wide_population(run.model, x) for x in dynamic_states(run.model)])
        amounts = wide.multiply(wide.select(per_head, self.guess, 1.0), jnp.array(rates, float))
        return wide.plain(self.in_units(run, amounts))

    def in_units(self, run: Run, changes: Annotated[Number, "state"]) -> Annotated[Wide, "state"]:
        """Changes in the user's coordinates as shares of the units."""
        return wide.widen(wide.select(self.solved, wide.divide(changes, self.units(run)), 0.0))

    def moved(self, run: Run, shares: Vector) -> Chart:
        """The chart about a guess that lies so many units away."""
        change = wide.multiply(self.units(run), shares)
        return self._replace(guess=wide.normalise(wide.add(self.guess, change)))


def is_relative(run: Run) -> Annotated[np.ndarray, "state"]:
    """Which states are their own units."""
    return np.isin(dynamic_states(run.model), relative_states(run.model))


def states_at(run: Run, point: Point) -> Annotated[Wide, "state"]:
    """The states at `point`, without loss."""
    return stacked([point.exact(name) for name in dynamic_states(run.model)])


def stacked(numbers: Sequence[Number]) -> Annotated[Wide, "state"]:
    """Wide or plain numbers as one normalised array."""
    mantissas, exponents = zip(*map(wide.widen, numbers), strict=True)
    return wide.normalise(Wide(jnp.array(mantissas, float), jnp.array(exponents, float)))


def unstacked(
    run: Run, numbers: Annotated[Wide, "state"], clocks: Sequence[Number]
) -> list[Number]:
    """A number for every state, in the run's precision. Those of clocks come from `clocks`."""
    mantissas = numbers.mantissa.astype(run.options.dtype)
    each = map(Wide, mantissas, jnp.asarray(numbers.exponent))
    found = dict(zip(dynamic_states(run.model), each, strict=True))
    return [found.get(name, other) for name, other in zip(run.model.states, clocks, strict=True)]


class Section(NamedTuple):
    """Where an unforced flow's cycle is cut. With a `normal` of 0, the time of return is fixed."""

    normal: Vector
    #: The velocity at the end of the turn.
    velocity: Vector

    def delay(self, offsets: Annotated[Array, "state ..."]) -> Annotated[Array, "..."]:
        """How much later an orbit that ends at these offsets is on the section."""
        speed = self.normal @ self.velocity
        return -(self.normal @ offsets) / jnp.where(speed == 0, 1.0, speed)

    def project(self, offsets: Annotated[Array, "state ..."]) -> Annotated[Array, "state ..."]:
        """The offsets, moved along the flow onto the section. That takes out the multiplier 1."""
        return offsets + jnp.tensordot(self.velocity, self.delay(offsets), 0)


def correction(monodromy: Matrix, miss: Vector, damping: Scalar | float) -> Vector:
    """Newton's step, but none along multipliers within `damping` of 1, as conserved totals have."""
    solver = inverse((1 + damping) * jnp.eye(len(miss)) - monodromy)
    step = solver @ miss
    return step - damping * (solver @ step)
