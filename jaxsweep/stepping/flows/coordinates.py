"""The variables in which a flow is integrated, and their rates.

A state whose rate is a multiple of itself is carried as the logarithm of its size. Any other
population (one with immigration, or fed by another stage) is carried as a `Wide` number, whose
exponent is held fixed during a step. Neither can underflow. The remaining states are carried as
they are.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Protocol, Self

import jax.numpy as jnp
from jax import Array

from jaxsweep.models import Model
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger, smaller
from jaxsweep.numerics.wide import Number, Operand
from jaxsweep.stepping.cell import TracedCell
from jaxsweep.stepping.flows.blocks import WideBlocks
from jaxsweep.stepping.flows.encodings import Encoding, encode_states
from jaxsweep.stepping.flows.equations import flow_equations
from jaxsweep.stepping.linearisation import Linearisation, linearise
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.sizes import initial_sizes, positive_sizes, state_bounds
from jaxsweep.stepping.states import is_wide_population, logarithms

#: A logarithm whose state starts at 0 is evaluated this many binary orders below its coordinate. So
#: it affects nothing, while its coordinate adds up the growth that a rare invader would have.
_ABSENT_EXPONENT = -(2.0**45)
#: That growth may be unbounded, as in `x^0.5 / x`. It is cut off at this much in the whole run,
#: which reads as infinite and still leaves the state absent.
MAX_ABSENT_GROWTH = 1e13
#: The logarithm of a state that has become exactly 0.
LOG_OF_ZERO = 2 * wide.FLOOR


def sign_symbol(name: str) -> str:
    """The name among the modes for the sign of a state, if an event could change it."""
    return f"sign of {name}"


class Delayed(Protocol):
    """The model's delayed values at one time. Each table has an entry for each of its `delays`."""

    values: dict[str, Number]

    def changes(self, amounts: Sequence[Number], is_carried: bool = True) -> dict[str, Number]:
        """Their changes along the tangent or the frame that changes the states by `amounts`.

        A vector that is not `is_carried` has no past.
        """

    def rates(self, velocity: Sequence[Number]) -> dict[str, Number]:
        """Their time derivatives, where the states move at `velocity`."""


class Past(Protocol):
    """What a flow with delays reads them from."""

    def at(self, t: Scalar, states: Sequence[Number]) -> Delayed:
        """The delayed values at a time of the present step, when the `states` are these."""


class CoordinateSystem:
    """One cell's change of variables, from states to coordinates. An `index` is that of a state.

    Attributes:
        model: The model.
        params: The value of each symbol that is constant during a step.
        dtype: The precision of the coordinates.
        equations: The rate of each coordinate, in terms of the states; `None` for a function.
        encodings: How each state is carried.
        logarithms: The names of the states that are carried as logarithms.
        absent: Whether each state starts at exactly 0. One that is a logarithm then stays there.
        start: The coordinates at time 0.
        initial_sizes: As `sizes.initial_sizes` gives them.
        sizes: The same, with a stand-in for each 0.
        bounds: The magnitude beyond which each state has diverged.
        past: Only with delays, and only during a step: where they are read.
    """

    def __init__(self, model: Model, cell: TracedCell, options: Options) -> None:
        self.model, self.params, self.dtype = model, cell.params, jnp.dtype(options.dtype)
        self.equations, self._encoded = flow_equations(model).rates, encode_states(model)
        self.encodings = [state.encoding for state in self._encoded]
        self.logarithms = logarithms(model)
        self.absent = [wide.mantissa(value) == 0 for value in cell.start]
        self.start = tuple(self.encode(index, value) for index, value in enumerate(cell.start))
        self.initial_sizes = initial_sizes(model, options, cell)
        self.sizes = positive_sizes(self.initial_sizes)
        self.bounds = state_bounds(model, options, self.initial_sizes)
        self._first_values = cell.start
        self.past: Past | None = None
        self._max_absent_rate = MAX_ABSENT_GROWTH / (options.transient + options.duration)
        self._set_by_events = {name for each in model.parsed_events for name in each.assignments}

    def in_modes(self, modes: Mapping[str, Scalar]) -> Self:
        """The system with its switches locked in these modes."""
        locked = copy.copy(self)
        locked.params = {**self.params, **{k: x.astype(self.dtype) for k, x in modes.items()}}
        return locked

    def reading(self, past: Past) -> Self:
        """The system with this `past`."""
        other = copy.copy(self)
        other.past = past
        return other

    def is_log(self, index: int) -> bool:
        """Whether the state is carried as the logarithm of its size."""
        return self.encodings[index] is Encoding.LOG

    def is_signed(self, index: int) -> bool:
        """Whether the state is a logarithm but no population, so that it may be negative."""
        return self.is_log(index) and self.model.states[index] not in self.model.populations

    def is_clipped(self, index: int) -> bool:
        """Whether the state is a population whose coordinate must be kept from falling below 0."""
        return self.model.states[index] in self.model.populations and not self.is_log(index)

    def may_vanish(self, index: int) -> bool:
        """Whether the state is a population that its own rate may take to 0 in finite time."""
        return self._encoded[index].may_vanish

    def sign(self, index: int) -> Scalar:
        """1 or -1, for a state that `is_signed`."""
        first = jnp.where(wide.mantissa(self._first_values[index]) < 0, -1, 1).astype(self.dtype)
        return self.params.get(sign_symbol(self.model.states[index]), first)

    def is_zero(self, index: int, coordinate: Number) -> Scalar:
        """Whether a state that is carried as a logarithm is exactly 0."""
        if not (self.may_vanish(index) or self.model.states[index] in self._set_by_events):
            return self.absent[index]
        return self.absent[index] | (wide.plain(coordinate) < wide.FLOOR)

    def clip(self, orbit: Sequence[Scalar]) -> tuple[Scalar, ...]:
        """The orbit's block, with 0 for each population that a step has taken below it."""
        return tuple(larger(0, x) if self.is_clipped(i) else x for i, x in enumerate(orbit))

    def encode(self, index: int, value: Number) -> Number:
        """The coordinate of the state that has this `value`."""
        if self.is_log(index):
            return jnp.where(self.absent[index], 0, wide.log_abs(value)).astype(self.dtype)
        if self.encodings[index] is Encoding.WIDE:
            return wide.clamp_to_floor(value)
        return wide.plain(value)

    def decode(self, index: int, coordinate: Number) -> Number:
        """The value of the state that has this `coordinate`."""
        if not self.is_log(index):
            return coordinate
        return wide.select(self.is_zero(index, coordinate), 0.0, self._exp(index, coordinate))

    def _exp(self, index: int, coordinate: Number) -> Number:
        size: Number = wide.exp(wide.plain(coordinate))
        return wide.multiply(size, self.sign(index)) if self.is_signed(index) else size

    def level(self, index: int, coordinate: Number) -> Scalar:
        """The state's `Point.level`: ln of a population that is not plain, and else its value.

        `wide.FLOOR` stands for ln 0, since it is below the logarithm of any wide number.
        """
        if self.encodings[index] is Encoding.PLAIN or self.is_signed(index):
            return wide.plain(self.decode(index, coordinate))
        if self.is_log(index):
            return jnp.where(self.is_zero(index, coordinate), wide.FLOOR, wide.plain(coordinate))
        return jnp.where(wide.mantissa(coordinate) > 0, wide.log_abs(coordinate), wide.FLOOR)

    def value_at(self, name: str, level: Array) -> Array:
        """The value of the state `name` at this `level`."""
        return wide.plain(wide.exp(level)) if is_wide_population(self.model, name) else level

    def log_at(self, name: str, level: Array) -> Array:
        """ln of the population `name` at this `level`."""
        if not is_wide_population(self.model, name):
            return jnp.log(level)
        return jnp.where(level > wide.FLOOR * wide.LN2, level, -jnp.inf)

    def rates(
        self, t: Scalar, blocks: WideBlocks, noise: str | None = None, are_carried: bool = True
    ) -> WideBlocks:
        """The drift of every block or, given the name of a `noise`, that noise's coefficient.

        Unless the tangents `are_carried` by the stepper, they have no past.
        """
        coordinates, factors = blocks[0], self.chain_factors(blocks[0])
        linearisation, delayed = self._linearise(t, coordinates, noise)
        orbit = [
            wide.widen(value) if encoding is Encoding.WIDE else linearisation.plain_value(index)
            for index, (encoding, value) in enumerate(
                zip(self.encodings, linearisation.values(), strict=True)
            )
        ]
        indices = range(len(orbit))
        rates = [tuple(map(self._limit_growth, indices, coordinates, orbit))]
        for vector in blocks[1:]:
            amounts = [wide.multiply(x, factor) for x, factor in zip(vector, factors, strict=True)]
            earlier = delayed.changes(amounts, are_carried) if delayed else None
            changes = linearisation.jacobian_times(amounts, earlier)
            rates.append(tuple(map(self.tangent_change, indices, coordinates, changes)))
        return rates

    def jacobian_diagonal(
        self, index: int, t: Scalar, coordinates: Sequence[Number], noise: str | None = None
    ) -> Scalar:
        """A diagonal entry of the Jacobian of `rates`, for a state that is not a logarithm."""
        return wide.plain(self._linearise(t, coordinates, noise)[0].jacobian_diagonal(index))

    def chain_factor(self, index: int, coordinate: Number) -> Operand:
        """The derivative of a state with respect to its coordinate."""
        return self._exp(index, coordinate) if self.is_log(index) else 1.0

    def chain_factors(self, coordinates: Sequence[Number]) -> list[Operand]:
        """The `chain_factor` of each state."""
        return [self.chain_factor(index, x) for index, x in enumerate(coordinates)]

    def state(self, index: int, coordinate: Number) -> Number:
        """A state as the equations see it: an absent one is all but 0."""
        if not self.is_log(index):
            return coordinate
        size = self._exp(index, coordinate)
        return wide.ldexp(size, jnp.where(self.absent[index], _ABSENT_EXPONENT, 0.0))

    def states(self, coordinates: Sequence[Number]) -> list[Number]:
        """Each `state`."""
        return [self.state(index, x) for index, x in enumerate(coordinates)]

    def tangent_change(self, index: int, coordinate: Number, change: Number) -> Number:
        """A `change` to a tangent's entry, or 0 for a logarithm whose state is 0.

        If the state is absent, its coordinate already follows a perturbation, so there is nothing
        further to perturb.
        """
        if not self.is_log(index):
            return change
        return wide.select(self.is_zero(index, coordinate), 0.0, change)

    def is_cut_off(self, index: int, coordinate: Number, rate: Scalar) -> Scalar:
        """Whether the `rate` of a logarithm is a constant that stands in for its equation's."""
        at_limit = self.absent[index] & (jnp.abs(rate) > self._max_absent_rate / 2)
        if self.may_vanish(index):
            return at_limit | (wide.plain(coordinate) < wide.FLOOR)
        return at_limit

    def _linearise(
        self, t: Scalar, coordinates: Sequence[Number], noise: str | None
    ) -> tuple[Linearisation, Delayed | None]:
        inputs: dict[str, Number] = dict.fromkeys(self.model.noise, jnp.zeros((), self.dtype))
        state, time = self.states(coordinates), t.astype(self.dtype)
        delayed = self.past.at(t, state) if self.past else None
        inputs |= delayed.values if delayed else {}
        return linearise(
            self.model, state, self.params, time, inputs, self.equations, noise
        ), delayed

    def _limit_growth(self, index: int, coordinate: Number, rate: Number) -> Number:
        """The `rate` of a coordinate: cut off if its state is absent, and 0 if it has vanished."""
        if not self.is_log(index):
            return rate
        limit = jnp.where(self.absent[index], self._max_absent_rate, jnp.inf).astype(self.dtype)
        limited = smaller(limit, larger(-limit, wide.plain(rate)))
        if self.may_vanish(index):
            return jnp.where(wide.plain(coordinate) < wide.FLOOR, 0, limited)
        return limited
