"""A map's state, and its orbit as measures see it. `protocol.py` documents the methods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsweep.errors import InputError
from jaxsweep.models import Model
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import PyTree, Scalar, Tree
from jaxsweep.numerics.wide import Number, Operand, Wide
from jaxsweep.stepping.frame import Frame, log_volumes, row_units
from jaxsweep.stepping.linearisation import Linearisation
from jaxsweep.stepping.protocol import Point, Step
from jaxsweep.stepping.states import state_index
from jaxsweep.stepping.tangent import Tangent, component, log_component

#: A state's `least_scale`, as a share of its initial size. Against that much, rounding in the state
#: is far below the resolution.
_LEAST_SCALE_SHARE = {"float64": 1e-4, "float32": 0.1}


class MapState(NamedTuple):
    """The `StepperState` of a map."""

    #: The number of steps taken: an integer, and the same in every lane.
    t: Scalar
    values: tuple[Number, ...]
    tangent: Tangent | None
    frame: Frame | None
    #: A `Status`, as a float of the states' precision so that it takes the same vector lanes.
    status: Scalar
    #: Only with delays: the steps before, as `delays/maps.py` keeps them.
    history: PyTree = None


@dataclass(frozen=True)
class MapPoint:
    """The `Point` of a map."""

    model: Model
    initial_sizes: tuple[Scalar, ...]
    state: MapState
    #: Gives a quantity's value at a state. Its noises are those of the step from there.
    quantity: Callable[[MapState, str], Number]

    @property
    def t(self) -> Scalar:
        return self.state.t.astype(jnp.float64)

    def exact(self, name: str) -> Number:
        if name not in self.model.states:
            return self.quantity(self.state, name)
        return self.state.values[state_index(self.model, name)]

    def __getitem__(self, name: str) -> Scalar:
        return wide.plain(self.exact(name))

    def log(self, name: str) -> Scalar:
        return wide.log_abs(self.exact(name))

    def level(self, name: str) -> Scalar:
        value = self.exact(name)
        is_wide = isinstance(value, Wide) and name in self.model.states
        return wide.level(wide.widen(value)) if is_wide else wide.plain(value)

    def past_levels(self) -> dict[str, Annotated[Array, "sample"]]:
        return {}

    def rate(self, name: str) -> Scalar:
        raise _flows_only("a rate of change")

    level_rate = log_rate = rate

    def least_scale(self, name: str) -> Scalar:
        size = self.initial_sizes[state_index(self.model, name)]
        return _LEAST_SCALE_SHARE[size.dtype.name] * size

    def tangent(self, name: str) -> Wide:
        assert self.state.tangent is not None, "the measure must ask for a tangent vector"
        return component(self.state.tangent, state_index(self.model, name))

    def log_tangent(self, name: str) -> Scalar:
        assert self.state.tangent is not None, "the measure must ask for a tangent vector"
        return log_component(self.state.tangent, state_index(self.model, name))

    def log_volumes(
        self, relative: Sequence[Array | bool], sizes: Sequence[Scalar] | None = None
    ) -> Annotated[Array, "vector"]:
        assert self.state.frame is not None, "the measure must ask for a frame"
        return log_volumes(self.state.frame, self.frame_units(relative, sizes))

    def frame_units(
        self, relative: Sequence[Array | bool] | None, sizes: Sequence[Scalar] | None
    ) -> list[Operand]:
        """`row_units` at this point."""
        return row_units(self.model, self.state.values, relative, sizes=sizes)


@dataclass(frozen=True)
class MapStep:
    """The `Step` of a map. Each state holds its new value for the whole unit of time."""

    start: MapPoint
    end: MapPoint
    #: The map at `start`.
    linearisation: Linearisation
    dt: float = 1.0

    def extremes(self, name: str) -> tuple[Scalar, Scalar]:
        level = self.end.level(name)
        return level, level

    def integral(self, name: str) -> Scalar:
        return self.end[name]

    def crossing(self, name: str, value: float, upward: bool = True) -> tuple[Scalar, Scalar]:
        was_below, is_below = self.start[name] < value, self.end[name] < value
        return (was_below & ~is_below if upward else ~was_below & is_below), self.end.t

    def peak(self, name: str) -> tuple[Scalar, Scalar]:
        raise _flows_only("a peak between steps")

    def at(self, t: Scalar) -> MapPoint:
        raise _flows_only("a state between steps")

    def root(self, function: Callable[[Point], Scalar]) -> tuple[Scalar, Scalar]:
        raise _flows_only("a root between steps")

    def time_below(self, name: str, value: float) -> Scalar:
        return jnp.where(self.end[name] < value, 1.0, 0.0)

    def nodes(self, name: str) -> Sequence[tuple[Scalar, Scalar | float]]:
        return [(self.end[name], 1.0)]

    def in_smooth_parts(
        self, names: Sequence[str], update: Callable[[Tree, Step], Tree], totals: Tree
    ) -> Tree:
        return update(totals, self)

    def log_growth(self, name: str) -> Scalar:
        index = state_index(self.start.model, name)
        return wide.log_abs(self.linearisation.jacobian_diagonal(index))


def _flows_only(what: str) -> InputError:
    return InputError(f"a measure asked for {what}, which only a flow has")
