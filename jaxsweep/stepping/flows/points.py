"""A flow's orbit as measures see it: at an instant.

`protocol.py` documents the methods. Here they convert from coordinates to the user's states.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import jax.numpy as jnp
from jax import Array

from jaxsweep.models import Model
from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.symbolic.derivative import differentiate
from jaxsweep.models.symbolic.expression import ONE, ZERO, Expr, apply, symbol, symbols_in
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.wide import Number, Operand, Wide
from jaxsweep.stepping.flows.control import least_scale
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.encodings import Encoding
from jaxsweep.stepping.flows.equations import flow_equations
from jaxsweep.stepping.flows.local import Local
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.frame import log_volumes, row_units
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.quantities import quantity
from jaxsweep.stepping.states import state_index
from jaxsweep.stepping.tangent import component, log_component


@dataclass(frozen=True)
class FlowPoint:
    """The `Point` of a flow."""

    unlocked: CoordinateSystem
    options: Options
    state: FlowState

    @functools.cached_property
    def system(self) -> CoordinateSystem:
        """The coordinates, in the modes of this point."""
        return self.unlocked.in_modes(self.state.modes)

    @property
    def model(self) -> Model:
        return self.unlocked.model

    @property
    def _local(self) -> Local:
        return Local(self.unlocked, self.state.modes, self.t, self.state.coordinates)

    def _quantity(self, text: str) -> Expr:
        known = _quantities_in_modes(self.model)
        if text not in known:
            known[text] = flow_equations(self.model).in_modes(quantity(self.model, text))
        return known[text]

    def sensitivity(self, text: str) -> Scalar:
        """How far a quantity moves if each state, and the time, is off by its own size."""
        root = self._quantity(text)
        names = [
            x for x in symbols_in([root]) if x in (*self.model.states, *self.model.delays, "t")
        ]
        terms = (
            apply("abs", differentiate([root], {name: ONE})[0] * symbol(name)) for name in names
        )
        return self._local.plain([sum(terms, ZERO) + apply("abs", root)])[0]

    def _index_and_coordinate(self, name: str) -> tuple[int, Number]:
        index = state_index(self.system.model, name)
        return index, self.state.coordinates[index]

    @property
    def t(self) -> Scalar:
        return self.state.t

    def exact(self, name: str) -> Number:
        if name not in self.model.states:
            return self._local.values([self._quantity(name)])[0]
        return self.system.decode(*self._index_and_coordinate(name))

    def __getitem__(self, name: str) -> Scalar:
        return wide.plain(self.exact(name))

    def level(self, name: str) -> Scalar:
        if name not in self.model.states:
            return self[name]
        return self.system.level(*self._index_and_coordinate(name))

    def past_levels(self) -> dict[str, Annotated[Array, "sample"]]:
        return {}

    def log(self, name: str) -> Scalar:
        if name not in self.model.states:
            return wide.log_abs(self.exact(name))
        index, coordinate = self._index_and_coordinate(name)
        if self.system.encodings[index] is Encoding.PLAIN:
            return wide.log_abs(coordinate)
        if self.system.is_signed(index):
            is_zero = self.system.is_zero(index, coordinate)
            return jnp.where(is_zero, -jnp.inf, wide.plain(coordinate))
        return self.system.log_at(name, self.level(name))

    def rate(self, name: str) -> Scalar:
        if name not in self.model.states:
            return self._local.rates([self._quantity(name)], self.state.slopes)[0]
        index = state_index(self.system.model, name)
        slope = wide.plain(self.state.slopes[index])
        return slope * self[name] if self.system.is_log(index) else slope

    def level_rate(self, name: str) -> Scalar:
        if name not in self.model.states:
            return self.rate(name)
        index, coordinate = self._index_and_coordinate(name)
        slope = self.state.slopes[index]
        if self.system.encodings[index] is Encoding.WIDE:
            present = wide.mantissa(coordinate) > 0
            return jnp.where(present, wide.plain(wide.divide(slope, coordinate)), 0)
        if self.system.is_log(index) and not self.system.is_signed(index):
            return jnp.where(self.system.is_zero(index, coordinate), 0, wide.plain(slope))
        return self.rate(name)

    def is_rising(self, name: str) -> Scalar:
        """Whether the state `name` is rising, however small it is."""
        if name not in self.model.states:
            return self.rate(name) > 0
        index, coordinate = self._index_and_coordinate(name)
        if not self.system.is_signed(index):
            return self.level_rate(name) > 0
        slope = self.system.sign(index) * wide.plain(self.state.slopes[index])
        return (slope > 0) & ~self.system.is_zero(index, coordinate)

    def log_rate(self, name: str) -> Scalar:
        index = state_index(self.system.model, name)
        log_slope = wide.log_abs(self.state.slopes[index])
        return log_slope + self.log(name) if self.system.is_log(index) else log_slope

    def least_scale(self, name: str) -> Scalar:
        peak_size = self.state.peak_sizes[state_index(self.system.model, name)]
        if peak_size is None:  # The error of a logarithm is relative at every size.
            return jnp.zeros((), self.options.dtype)
        return jnp.asarray(least_scale(self.options, peak_size), self.options.dtype)

    def tangent(self, name: str) -> Wide:
        assert self.state.tangent is not None, "the measure must ask for a tangent vector"
        if name in self.model.delays:
            vector = self.state.tangent.components
            (change,) = self._local.changes([symbol(name)], vector)
            return wide.ldexp(change, self.state.tangent.exponent)
        index = state_index(self.system.model, name)
        change = component(self.state.tangent, index)
        return wide.widen(
            wide.multiply(change, self.exact(name) if self.system.is_log(index) else 1.0)
        )

    def log_tangent(self, name: str) -> Scalar:
        assert self.state.tangent is not None, "the measure must ask for a tangent vector"
        index, coordinate = self._index_and_coordinate(name)
        log_change = log_component(self.state.tangent, index)
        if not self.system.is_log(index):
            return log_change
        log = wide.plain(coordinate)
        return jnp.where(log < wide.FLOOR, -jnp.inf, log_change + log)

    def log_volumes(
        self, relative: Sequence[Array | bool], sizes: Sequence[Scalar] | None = None
    ) -> Annotated[Array, "vector"]:
        assert self.state.frame is not None, "the measure must ask for a frame"
        logs = log_volumes(self.state.frame, self.frame_units(relative, sizes))
        # So little is left only along a logarithm whose state has become 0.
        return jnp.where(logs < wide.NEAR_FLOOR, -jnp.inf, logs)

    def frame_units(
        self, relative: Sequence[Array | bool] | None, sizes: Sequence[Scalar] | None
    ) -> list[Operand]:
        """`row_units` at this point."""
        return row_units(
            self.model, self.state.coordinates, relative, self.system.logarithms, sizes
        )


@once_for_each_model
def _quantities_in_modes(model: Model) -> dict[str, Expr]:
    return {}
