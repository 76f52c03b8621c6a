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

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.wide import Number, Wide
from jaxsweep.stepping.flows.control import least_scale
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.encodings import Encoding
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.frame import log_volumes, row_units
from jaxsweep.stepping.options import Options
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

    def _index_and_coordinate(self, name: str) -> tuple[int, Number]:
        index = state_index(self.system.model, name)
        return index, self.state.coordinates[index]

    @property
    def t(self) -> Scalar:
        return self.state.t

    def exact(self, name: str) -> Number:
        return self.system.decode(*self._index_and_coordinate(name))

    def __getitem__(self, name: str) -> Scalar:
        return wide.plain(self.exact(name))

    def level(self, name: str) -> Scalar:
        return self.system.level(*self._index_and_coordinate(name))

    def log(self, name: str) -> Scalar:
        index, coordinate = self._index_and_coordinate(name)
        if self.system.encodings[index] is Encoding.PLAIN:
            return wide.log_abs(coordinate)
        if self.system.is_signed(index):
            is_zero = self.system.is_zero(index, coordinate)
            return jnp.where(is_zero, -jnp.inf, wide.plain(coordinate))
        return self.system.log_at(name, self.level(name))

    def rate(self, name: str) -> Scalar:
        index = state_index(self.system.model, name)
        slope = wide.plain(self.state.slopes[index])
        return slope * self[name] if self.system.is_log(index) else slope

    def level_rate(self, name: str) -> Scalar:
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
        system = self.system
        units = row_units(system.model, self.state.coordinates, relative, system.logarithms, sizes)
        logs = log_volumes(self.state.frame, units)
        # So little is left only along a logarithm whose state has become 0.
        return jnp.where(logs < wide.NEAR_FLOOR, -jnp.inf, logs)
