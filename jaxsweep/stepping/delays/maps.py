"""Iterate a map with delays. Step number n has the slot n, and so has its place in the ring."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.models import Model
from jaxsweep.models.delays import delayed_states
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger
from jaxsweep.numerics.wide import Number, Wide
from jaxsweep.stepping.cell import TracedCell
from jaxsweep.stepping.delays.points import REDUCTIONS_PER_LAG, DelayedPoint, reduce_when_due
from jaxsweep.stepping.delays.prehistory import history_at, lag_values
from jaxsweep.stepping.delays.ring import Pieces, Ring, filled, piece_of, read, recombined, write
from jaxsweep.stepping.linearisation import Linearisation
from jaxsweep.stepping.maps.points import MapPoint, MapState
from jaxsweep.stepping.maps.stepper import MapStepper
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.protocol import StepperState, Tangents
from jaxsweep.stepping.states import has_wide_range
from jaxsweep.stepping.tangent import component, generic_vectors, rescale_unless_zero

#: The history of a frame's vectors is generic over this many steps, and then repeats.
_GENERIC_STEPS = 32


class DelayedMapStepper(MapStepper):
    """The `Stepper` for maps with delays. `MapState.history` is a `Ring` up to the present."""

    def __init__(
        self, model: Model, options: Options, cell: TracedCell, tangents: Tangents
    ) -> None:
        super().__init__(model, options, cell, tangents)
        self._indices = [model.states.index(name) for name in delayed_states(model)]
        lags = lag_values(model, cell.params)
        self._lags = {lag: jnp.round(x).astype(jnp.int32) for lag, x in lags.items()}
        self._longest = functools.reduce(jnp.maximum, self._lags.values())

    def start(self) -> MapState:
        state, slots = super().start(), self._options.history_slots
        ring = filled(self._present(state), slots)
        orbit, times = dict(ring.orbit), jnp.asarray(-(-np.arange(slots) % slots), float)
        if self.model.history:

            def before(t: Scalar) -> Pieces:
                values = [
                    wide.select(
                        t < 0, history_at(self.model, self._options, self._cell, name, t), x
                    )
                    if name in self.model.history
                    else x
                    for name, x in zip(self.model.states, state.values, strict=True)
                ]
                return self._present(state._replace(values=self._encode(values))).orbit

            orbit = dict(lax.map(before, times))
        frame = dict(ring.frame)
        for index, piece in frame.items():
            generic = generic_vectors(_GENERIC_STEPS * len(self.model.states), self._tangents.frame)
            factors = generic[index * _GENERIC_STEPS + np.arange(slots) % _GENERIC_STEPS]
            frame[index] = piece._replace(terms=piece.terms * factors[:, None].astype(self._dtype))
        ring = ring._replace(orbit=orbit, frame=frame)
        return state._replace(history=write(ring, _number(state), self._present(state)))

    def point(self, state: StepperState) -> MapPoint:
        assert isinstance(state, MapState)
        lags = {name: self._lags[delay.lag] for name, delay in self.model.delays.items()}
        return _Point(self.model, self.initial_sizes, state, self._quantity, lags, self._longest)

    def _delayed(self, state: MapState, pieces: Pieces) -> dict[str, Number]:
        """The entry in `pieces` for each of the model's delays."""
        found = {}
        for name, delay in self.model.delays.items():
            own = pieces[self.model.states.index(delay.state)]
            piece = read(own, _number(state) - self._lags[delay.lag])
            found[name] = piece.scaled(piece.terms[0])
        return found

    def _inputs(self, state: MapState) -> dict[str, Number]:
        return super()._inputs(state) | self._delayed(state, state.history.orbit)

    def _carried_on(
        self, before: MapState, after: MapState, linearisation: Linearisation
    ) -> MapState:
        tangent, frame, ring = before.tangent, before.frame, before.history

        def changes(pieces: Pieces, exponent: Scalar | float) -> dict[str, Number]:
            form = wide.normalise if has_wide_range(self.model) else wide.plain
            return {
                k: form(wide.ldexp(x, -exponent)) for k, x in self._delayed(before, pieces).items()
            }

        if tangent is not None:
            tangent = rescale_unless_zero(tangent)
            moved = linearisation.jacobian_times(
                tangent.components, changes(ring.tangent, tangent.exponent)
            )
            tangent = tangent._replace(components=moved)
        if frame is not None:
            rows = linearisation.jacobian_times(frame.rows, changes(ring.frame, 0.0))
            frame = frame._replace(rows=rows)
        after = after._replace(tangent=tangent, frame=frame)
        number = _number(after)
        after = after._replace(history=write(ring, number, self._present(after)))
        if frame is None:
            return after
        is_due = number % jnp.maximum(self._longest // REDUCTIONS_PER_LAG, 1) == 0
        point = self.point(after)
        assert isinstance(point, DelayedPoint)
        frame, matrix = reduce_when_due(point, self._tangents.relative, self._units, is_due)
        first = jnp.where(is_due, number - self._longest, number + 1)
        pieces = recombined(after.history.frame, matrix, first, number + 1)
        return after._replace(frame=frame, history=after.history._replace(frame=pieces))

    def _present(self, state: MapState) -> Ring:
        """The pieces for the present step."""

        def pieces(values: dict[int, Number]) -> Pieces:
            return {
                i: piece_of([wide.mantissa(x)], x.exponent if isinstance(x, Wide) else None)
                for i, x in values.items()
            }

        tangent, frame, indices = state.tangent, state.frame, self._indices
        return Ring(
            pieces({i: state.values[i] for i in indices}),
            pieces({i: component(tangent, i) for i in indices} if tangent else {}),
            pieces({i: wide.widen(frame.rows[i]) for i in indices} if frame else {}),
        )


def _number(state: MapState) -> Scalar:
    return state.t.astype(jnp.int32)


@dataclass(frozen=True)
class _Point(DelayedPoint, MapPoint):
    lags: dict[str, Scalar]
    longest_lag: Scalar

    def present(self) -> MapPoint:
        return MapPoint(self.model, self.initial_sizes, self.state, self.quantity)

    def tangent(self, name: str) -> Wide:
        if name not in self.model.delays:
            return self.present().tangent(name)
        return self.earlier(self.lags[name]).tangent(self.model.delays[name].state)

    def offsets(self, count: int | None = None) -> Annotated[Array, "sample"]:
        """By default every step, since the steps of a map need have nothing in common."""
        steps = jnp.arange(
            1, count + 1 if count else len(jax.tree.leaves(self.state.history)[0]), dtype=jnp.int32
        )
        spread = larger(steps * self.longest_lag // count, steps) if count else steps
        return jnp.minimum(spread, self.longest_lag)

    def earlier(self, offset: Scalar) -> MapPoint:
        state, then = self.state, read(self.state.history, _number(self.state) - offset)

        def replaced(values: tuple[Number, ...], pieces: Pieces) -> tuple[Number, ...]:
            return tuple(
                pieces[i].scaled(pieces[i].terms[0]) if i in pieces else x
                for i, x in enumerate(values)
            )

        tangent, frame = state.tangent, state.frame
        state = state._replace(
            values=replaced(state.values, then.orbit),
            tangent=tangent
            and tangent._replace(
                components=replaced(tangent.components, then.tangent), exponent=jnp.zeros(())
            ),
            frame=frame and frame._replace(rows=replaced(frame.rows, then.frame)),
        )
        return MapPoint(self.model, self.initial_sizes, state, self.quantity)
