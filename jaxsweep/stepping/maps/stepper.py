"""Iterate a map, with its noise and tangents."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.models import Model
from jaxsweep.models.symbolic.expression import Expr
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.counts import Stream
from jaxsweep.numerics.draws import draw
from jaxsweep.numerics.selection import larger
from jaxsweep.numerics.wide import Number
from jaxsweep.stepping.cell import TracedCell
from jaxsweep.stepping.evaluator import Chance
from jaxsweep.stepping.frame import initial_frame, reduce_frame, revive_frame, row_units
from jaxsweep.stepping.linearisation import Linearisation, linearise
from jaxsweep.stepping.maps.faults import FaultDetector
from jaxsweep.stepping.maps.points import MapPoint, MapState, MapStep
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.protocol import Step, StepperState, Tangents
from jaxsweep.stepping.quantities import quantity
from jaxsweep.stepping.sizes import initial_sizes, positive_sizes, state_bounds
from jaxsweep.stepping.states import is_wide_population
from jaxsweep.stepping.tangent import (
    initial_tangent,
    rescale_tangent,
    revive_tangent,
    with_components,
)
from jaxsweep.variables import Status

#: The relative error of a state: rounding, with room for the orbit to amplify it.
_RESOLUTION = {"float64": 1e-10, "float32": 2e-5}
#: Steps between two flushes of subnormal numbers: a power of 2, and enough to hide their cost.
_FLUSH_EVERY = 32


class MapStepper:
    """The `Stepper` for maps. The level of a wide population is its `wide.level`."""

    def __init__(
        self, model: Model, options: Options, cell: TracedCell, tangents: Tangents
    ) -> None:
        self.model, self._cell, self._tangents = model, cell, tangents
        self._options, self._dtype = options, jnp.dtype(options.dtype)
        self.initial_sizes = initial_sizes(model, options, cell)
        self._units = positive_sizes(self.initial_sizes)
        self._faults = FaultDetector(model, state_bounds(model, options, self.initial_sizes))
        self.resolution = _RESOLUTION[options.dtype]

    def start(self) -> MapState:
        model, dtype, tangents = self.model, self._dtype, self._tangents
        return MapState(
            t=jnp.zeros((), jnp.int64),
            values=self._encode(self._cell.start),
            tangent=initial_tangent(model, dtype, self._units) if tangents.vector else None,
            frame=initial_frame(model, tangents.frame, dtype, self._units)
            if tangents.frame
            else None,
            status=jnp.asarray(Status.OK, dtype),
        )

    def busy(self, state: StepperState, until: Scalar) -> Scalar:
        assert isinstance(state, MapState)
        return state.t < until

    def advance(self, state: StepperState, until: Scalar) -> tuple[MapState, MapStep, None]:
        assert isinstance(state, MapState)
        before = _flush_periodically(state)
        linearisation = self._linearise(before)
        computed = linearisation.values()
        after = before._replace(t=before.t + 1, values=self._encode(computed))
        after = self._carried_on(before, after, linearisation)
        status = self._faults.status_after(before, linearisation, computed, after.values)
        after, before = after._replace(status=status), before._replace(history=after.history)
        return after, MapStep(self.point(before), self.point(after), linearisation), None

    def _inputs(self, state: MapState) -> dict[str, Number]:
        """The value of each noise, draw and delay, in the step from `state`."""
        found: dict[str, Number] = dict.fromkeys(self.model.draws, state.status)  # Never read.
        for stream, (name, distribution) in enumerate(self.model.noise.items()):
            found[name] = draw(distribution, self._cell.key, state.t, stream, self._dtype)
        return found

    def _linearise(
        self, state: MapState, equations: tuple[Expr, ...] | None = None
    ) -> Linearisation:
        model, cell, inputs = self.model, self._cell, self._inputs(state)
        streams = {
            name: Stream(cell.key, state.t, place)
            for place, name in enumerate(model.draws, len(model.noise))
        }
        t, chance = state.t.astype(self._dtype), Chance(streams, self._options.has_traces)
        return linearise(model, state.values, cell.params, t, inputs, equations, chance=chance)

    def _quantity(self, state: MapState, text: str) -> Number:
        return self._linearise(state, (quantity(self.model, text),)).values()[0]

    def _carried_on(
        self, before: MapState, after: MapState, linearisation: Linearisation
    ) -> MapState:
        """`after`, which has its new values, with the tangents of `before` a step on."""
        tangent, frame = before.tangent, before.frame
        if tangent is not None:
            tangent = rescale_tangent(tangent)
            tangent = tangent._replace(components=linearisation.jacobian_times(tangent.components))
        if frame is not None:
            units = row_units(self.model, after.values, self._tangents.relative, sizes=self._units)
            frame = frame._replace(rows=linearisation.jacobian_times(frame.rows))
            frame = reduce_frame(frame, units)
        return after._replace(tangent=tangent, frame=frame)

    def in_short_steps(
        self, update: Callable[[Tree, Step], Tree], totals: Tree, step: Step
    ) -> Tree:
        return update(totals, step)

    def revive_tangents(self, state: StepperState) -> MapState:
        assert isinstance(state, MapState)
        sizes = [jnp.abs(wide.plain(value)) for value in state.values]
        units = positive_sizes(list(map(larger, sizes, self.initial_sizes)))
        return state._replace(
            tangent=state.tangent and revive_tangent(state.tangent, units),
            frame=state.frame and revive_frame(state.frame, units),
        )

    def displace(
        self, state: StepperState, values: Sequence[Number], vector: Sequence[Number]
    ) -> MapState:
        assert isinstance(state, MapState) and state.tangent is not None
        tangent = with_components(state.tangent, vector)
        return state._replace(values=self._encode(values), tangent=tangent)

    def point(self, state: StepperState) -> MapPoint:
        assert isinstance(state, MapState)
        return MapPoint(self.model, self.initial_sizes, state, self._quantity)

    def status(self, state: StepperState) -> Scalar:
        assert isinstance(state, MapState)
        return state.status.astype(jnp.int8)

    def value_at(self, name: str, level: Array) -> Array:
        return wide.plain(self._from_level(name, level))

    def log_at(self, name: str, level: Array) -> Array:
        return wide.log_abs(self._from_level(name, level))

    def _from_level(self, name: str, level: Array) -> Number:
        return wide.from_level(level) if is_wide_population(self.model, name) else level

    def _encode(self, values: Sequence[Number]) -> tuple[Number, ...]:
        """The states as they are carried: wide populations normalised, and the others plain."""
        return tuple(
            wide.clamp_to_floor(x) if is_wide_population(self.model, name) else wide.plain(x)
            for name, x in zip(self.model.states, values, strict=True)
        )


def _flush_periodically(state: MapState) -> MapState:
    """At every `_FLUSH_EVERY`-th step, set subnormal values and tangent components to 0."""
    vector, rows = state.tangent and state.tangent.components, state.frame and state.frame.rows
    values, vector, rows = lax.cond(
        state.t & (_FLUSH_EVERY - 1) == 0,
        lambda blocks: tuple(each and tuple(map(wide.flush_subnormal, each)) for each in blocks),
        lambda blocks: blocks,
        (state.values, vector, rows),
    )
    return state._replace(
        values=values,
        tangent=state.tangent and state.tangent._replace(components=vector),
        frame=state.frame and state.frame._replace(rows=rows),
    )
