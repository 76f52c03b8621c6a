"""A flow's past: the polynomials of its last steps, and their values a lag ago."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.models.symbolic.expression import Expr
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.wide import Number
from jaxsweep.stepping.cell import TracedCell
from jaxsweep.stepping.delays.prehistory import history_at
from jaxsweep.stepping.delays.ring import Piece, Ring, read
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.dense import polynomial_value
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.states import has_wide_range


class Timing(NamedTuple):
    """When each step began, 1 over its length, and the lowest derivative that jumps there."""

    start: Annotated[Array, "slot"]
    pace: Annotated[Array, "slot"]
    roughness: Annotated[Array, "slot"]


class Reach(NamedTuple):
    """The old steps that one lag reaches during the present step."""

    first: Scalar
    #: When each of the next few began. It is infinite for one that is not to be read.
    later: tuple[Scalar, ...]


class History(NamedTuple):
    """The `FlowState.history` of a flow with delays. Step number 0 is all the time before 0."""

    ring: Ring
    timing: Timing
    #: The number of the step that is being taken, and the roughness at its start.
    head: Scalar
    roughness: Scalar
    #: One for each distinct lag.
    reaches: tuple[Reach, ...]
    #: When the frame was last reduced.
    reduced_at: Scalar

    @property
    def oldest(self) -> Scalar:
        """The number of the first step that is still needed."""
        return jnp.stack([reach.first for reach in self.reaches]).min()


class Instant(NamedTuple):
    """A time in the past: the number of its step, the share of that, and 1 over its length."""

    number: Scalar
    share: Scalar
    pace: Scalar

    @classmethod
    def within(cls, history: History, number: Scalar, t: Scalar) -> Instant:
        """The time `t` of the step with this `number`."""
        start, pace = read((history.timing.start, history.timing.pace), number)
        return cls(number, (t - start) * pace, pace)

    def value(self, pieces: Piece) -> Number:
        """The value of one state's `pieces` of a `Ring`."""
        piece = read(pieces, self.number)
        return piece.scaled(
            polynomial_value(jnp.unstack(piece.terms), self.share.astype(piece.terms.dtype))
        )

    def slope(self, pieces: Piece) -> Number:
        """Their rate of change."""
        piece = read(pieces, self.number)
        terms = [n * x for n, x in enumerate(jnp.unstack(piece.terms))][1:]
        share, pace = (x.astype(piece.terms.dtype) for x in (self.share, self.pace))
        return piece.scaled(polynomial_value(terms, share) * pace)


class FlowPast(NamedTuple):
    """The `Past` of the protocol in `coordinates.py`, for the times of one step."""

    system: CoordinateSystem
    options: Options
    cell: TracedCell
    lags: Mapping[Expr, Scalar]
    history: History
    #: That of the tangent vector that is being carried.
    exponent: Scalar | float

    def at(self, t: Scalar, states: Sequence[Number]) -> _Delayed:
        return _Delayed(self, t, states)


class _Delayed:
    """The `Delayed` of the protocol. Where a lag is 0, each entry is that of the present."""

    def __init__(self, past: FlowPast, t: Scalar, states: Sequence[Number]) -> None:
        self._past, self._t, system, history = past, t, past.system, past.history
        model, instants = system.model, {}
        for (lag, length), reach in zip(past.lags.items(), history.reaches, strict=True):
            then = lax.stop_gradient(t) - length
            number = reach.first + sum((then >= x).astype(jnp.int32) for x in reach.later)
            instants[lag] = Instant.within(history, number, t - length)
        self._places = {
            name: (model.states.index(delay.state), instants[delay.lag], delay.lag)
            for name, delay in model.delays.items()
        }
        self._factors, self.values = {}, dict[str, Number]()
        for name, (index, instant, lag) in self._places.items():
            coordinate = instant.value(history.ring.orbit[index])
            value = system.state(index, coordinate)
            self._factors[name] = system.chain_factor(index, coordinate)
            if model.states[index] in model.history:
                value = wide.select(
                    instant.number == 0, self._given(index, t - past.lags[lag]), value
                )
            self.values[name] = self._unless_present(lag, value, states[index])

    def _given(self, index: int, t: Scalar, is_rate: bool = False) -> Number:
        system, options, cell = self._past[:3]
        value = history_at(system.model, options, cell, system.model.states[index], t, is_rate)
        return wide.normalise(value) if has_wide_range(system.model) else value

    def _unless_present(self, lag: Expr, value: Number, present: Number) -> Number:
        value = value if isinstance(present, wide.Wide) else wide.plain(value)
        if lag.constant is not None:
            return value if lag.constant else present
        return wide.select(self._past.lags[lag] == 0, present, value)

    def changes(self, amounts: Sequence[Number], is_carried: bool = True) -> dict[str, Number]:
        ring, is_frame = self._past.history.ring, wide.mantissa(amounts[0]).ndim > 0
        found = {}
        for name, (index, instant, lag) in self._places.items():
            change = wide.multiply(amounts[index], 0.0)
            if is_carried:
                change = instant.value((ring.frame if is_frame else ring.tangent)[index])
                change = wide.ldexp(change, 0.0 if is_frame else -self._past.exponent)
                change = wide.multiply(change, self._factors[name])
            found[name] = self._unless_present(lag, change, amounts[index])
        return found

    def rates(self, velocity: Sequence[Number]) -> dict[str, Number]:
        system, found = self._past.system, {}
        for name, (index, instant, lag) in self._places.items():
            rate = instant.slope(self._past.history.ring.orbit[index])
            rate = wide.multiply(rate, self.values[name]) if system.is_log(index) else rate
            if system.model.states[index] in system.model.history:
                then = self._t - self._past.lags[lag]
                given = self._given(index, then, is_rate=True)
                rate = wide.select(instant.number == 0, given, rate)
            found[name] = self._unless_present(lag, rate, velocity[index])
        return found
