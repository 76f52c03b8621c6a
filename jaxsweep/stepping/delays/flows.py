"""Integrate a flow with delays by the method of steps, with the stepper that it would have without.

No step is longer than a lag, so each reads only finished steps, from their own polynomials. A jump
in a derivative comes back one lag later in the next derivative, and steps end exactly there
(Bellen and Zennaro 2003, Numerical Methods for Delay Differential Equations, chapter 4).
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Annotated

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.errors import InputError
from jaxsweep.models.delays import delayed_states
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.selection import smaller, tree_where
from jaxsweep.numerics.sequences import INVERSE_GOLDEN_RATIO
from jaxsweep.numerics.wide import Number, Wide
from jaxsweep.stepping.cell import TracedCell
from jaxsweep.stepping.delays.past import FlowPast, History, Instant, Reach, Timing
from jaxsweep.stepping.delays.points import REDUCTIONS_PER_LAG, DelayedPoint, reduce_when_due
from jaxsweep.stepping.delays.prehistory import lag_values
from jaxsweep.stepping.delays.ring import Pieces, Ring, filled, piece_of, read, recombined, write
from jaxsweep.stepping.flows.equations import flow_equations
from jaxsweep.stepping.flows.points import FlowPoint
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.flows.stepper import FlowStepper, Stride
from jaxsweep.stepping.flows.switching.steps import SwitchingStep
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.protocol import STIFF, Step, StepperState, Tangents
from jaxsweep.stepping.tangent import generic_vectors
from jaxsweep.variables import Status

#: A step reads at most this many old ones for each lag. So it cannot pass over a brief pulse in the
#: past, which error control would see only by chance.
_MOST_OLD_STEPS = 4
#: The terms of a step's polynomial: DOP853's, or a line under noise.
_TERMS, _TERMS_WITH_NOISE = 8, 2
#: For up to so many lags, jumps are followed below this derivative. Their number grows as a power.
_FOLLOWED_DERIVATIVES = ((2, 7.0), (4, 5.0), (np.inf, 3.0))
#: Two times are one if they differ by less than this share, as sums of lags in another order do.
_SAME_TIME = 1e-13
#: The past is compared and measured at so many times.
_SAMPLES = 16


class DelayedFlowStepper:
    """The `Stepper` for flows with delays. `inner` takes each step, and never sees the ring."""

    def __init__(
        self, inner: FlowStepper, options: Options, cell: TracedCell, tangents: Tangents
    ) -> None:
        self._inner, self._options, self._cell = inner, options, cell
        self.model = model = inner.model
        self._relative = tangents.relative
        self.resolution, self.initial_sizes = inner.resolution, inner.initial_sizes
        self._indices = [model.states.index(name) for name in delayed_states(model)]
        self._lags = lag_values(model, cell.params)
        self._longest = functools.reduce(jnp.maximum, self._lags.values())
        followed = next(order for most, order in _FOLLOWED_DERIVATIVES if len(self._lags) <= most)
        self._smooth = 0.0 if model.noise else followed
        if tangents.vector or tangents.frame:
            self._check_tangents()

    def _check_tangents(self) -> None:
        equations = flow_equations(self.model)
        for number, condition in equations.conditions.items():
            arguments = equations.arguments_of(condition)
            for name in delayed_states(self.model):
                is_set = name in self.model.parsed_events[number].assignments
                if is_set and any(map(equations.depends_on_orbit, arguments)):
                    raise InputError(
                        f"event {number + 1} makes the delayed state {name} jump at times that "
                        "depend on the orbit, and tangents cannot follow that, so there are no "
                        "exponents, regimes or fates; measure summary, statistics or bursts"
                    )

    def start(self) -> FlowState:
        # The first slopes need the orbit's past, and the first tangents need the slopes.
        system, zero = self._inner.system, jnp.zeros(())
        history = self._first_history(Ring(self._constant(system.start), {}, {}))
        state = self._inner.reading(self._past(history, zero)).start()
        tangent = (
            self._constant(tuple(map(wide.widen, state.tangent.components)))
            if state.tangent
            else {}
        )
        frame = dict(
            self._constant(tuple(map(wide.widen, state.frame.rows))) if state.frame else {}
        )
        for index, piece in frame.items():
            terms, count = piece.terms.shape
            generic = generic_vectors(terms * len(self.model.states), count)[index * terms :][
                :terms
            ]
            frame[index] = piece._replace(terms=piece.terms[:1] * generic.astype(system.dtype))
        slots = len(history.timing.start)
        ring = history.ring._replace(tangent=filled(tangent, slots), frame=filled(frame, slots))
        return state._replace(history=history._replace(ring=ring))

    def _constant(self, block: Sequence[Number]) -> Pieces:
        count = _TERMS_WITH_NOISE if self.model.noise else _TERMS
        found = {}
        for index in self._indices:
            value, exponent = wide.widen(block[index])
            terms = [value, *[jnp.zeros_like(value)] * (count - 1)]
            found[index] = piece_of(terms, exponent if isinstance(block[index], Wide) else None)
        return found

    def _first_history(self, before: Ring) -> History:
        zero, slots, none = jnp.zeros(()), self._options.history_slots, jnp.zeros((), jnp.int32)
        timing = Timing(-self._longest, jnp.where(self._longest > 0, 1 / self._longest, 0.0), zero)
        reach = Reach(none, (zero + jnp.inf,) * (_MOST_OLD_STEPS - 1))
        return History(
            *filled((before, timing), slots), none + 1, zero, (reach,) * len(self._lags), zero
        )

    def _past(self, history: History, exponent: Scalar | float) -> FlowPast:
        return FlowPast(
            self._inner.system, self._options, self._cell, self._lags, history, exponent
        )

    def busy(self, state: StepperState, until: Scalar) -> Scalar:
        return self._inner.busy(state, until)

    def advance(self, state: StepperState, until: Scalar) -> tuple[FlowState, Step, Scalar | None]:
        assert isinstance(state, FlowState)
        origin = state.step_start or state
        history, wall, has_jumped = self._looking_back(state.history, origin.t)
        inner = self._inner.reading(
            self._past(history, origin.tangent.exponent if origin.tangent else 0.0)
        )
        before = state._replace(history=None)
        if not self.model.noise:
            before, until = inner.resumed(before, has_jumped), smaller(wall, until)
        stride = inner.stride(before, until)
        after = self._recorded(history, origin, stride)
        smooth = stride.step.smooth if isinstance(stride.step, SwitchingStep) else stride.step
        start, end = (
            self.point(x.state._replace(history=after.history)) for x in (smooth.start, smooth.end)
        )
        step = dataclasses.replace(smooth, start=start, end=end)
        if isinstance(stride.step, SwitchingStep):
            return after, dataclasses.replace(stride.step, smooth=step), stride.accepted
        return after, step, stride.accepted

    def _looking_back(self, history: History, t: Scalar) -> tuple[History, Scalar, Scalar]:
        """Move each lag's reach on to the time `t`.

        Returns:
            The history; the time that the step must not pass; and whether a delayed value jumps.
        """
        head, timing = history.head, history.timing
        reaches, wall, passed = [], jnp.asarray(jnp.inf), jnp.asarray(jnp.inf)
        for lag, reach in zip(self._lags.values(), history.reaches, strict=True):
            first, lowest = _moved_on(history, reach.first, t, lag)
            own, starts = jnp.asarray(jnp.inf), []
            for count in range(1, _MOST_OLD_STEPS + 1):
                start, roughness = read((timing.start, timing.roughness), first + count)
                starts.append(jnp.where(first + count < head, start, t))
                is_wall = (
                    (first + count >= head)
                    | (roughness < self._smooth)
                    | (count == _MOST_OLD_STEPS)
                )
                own = jnp.where(is_wall, smaller(starts[-1], own), own)
            reaches.append(Reach(first, tuple(jnp.where(x < own, x, jnp.inf) for x in starts[:-1])))
            wall, passed = (
                jnp.where(lag > 0, smaller(own + lag, wall), wall),
                smaller(lowest, passed),
            )
        roughness = smaller(passed + 1, history.roughness)
        return history._replace(reaches=tuple(reaches), roughness=roughness), wall, passed == 0

    def _recorded(self, history: History, origin: FlowState, stride: Stride) -> FlowState:
        """The state after a stride, with its step in the ring. Any other is overwritten later."""
        after, path, exponents, head = (
            stride.after,
            stride.path,
            stride.scaling.exponents,
            history.head,
        )

        def pieces(block: int, shift: Scalar | float | None) -> Pieces:
            found = {}
            for i in self._indices:
                own = exponents[block][i]
                exponent = own if shift is None else shift + (0.0 if own is None else own)
                found[i] = piece_of([path.start[block][i], *path.coefficients[block][i]], exponent)
            return found

        step = Ring(
            pieces(0, None),
            pieces(1, origin.tangent.exponent) if origin.tangent else {},
            pieces(-1, 0.0) if origin.frame else {},
        )
        timing = Timing(origin.t, 1 / path.dt, history.roughness)
        ring, timings = write((history.ring, history.timing), head, (step, timing))
        roughness = jnp.where(stride.is_done, jnp.inf, history.roughness)
        if isinstance(stride.step, SwitchingStep):
            of_jump = smaller(0.0 if self.model.events else 1.0, roughness)
            roughness = jnp.where(stride.step.is_jump, of_jump, roughness)
        history = history._replace(
            ring=ring, timing=timings, head=head + stride.is_done, roughness=roughness
        )
        is_full = history.head - history.oldest >= len(timings.start) - 1
        stop = float(STIFF if self._options.may_turn_stiff else Status.STEP_LIMIT)
        status = jnp.where(is_full & (after.status == Status.OK), stop, after.status)
        after = after._replace(status=status, history=history)
        return after if after.frame is None else self._with_frame_reduced(after, stride.is_done)

    def _with_frame_reduced(self, state: FlowState, is_done: Scalar) -> FlowState:
        history = state.history
        is_due = is_done & (state.t >= history.reduced_at + self._longest / REDUCTIONS_PER_LAG)
        frame, matrix = reduce_when_due(
            self.point(state), self._relative, self._inner.system.sizes, is_due
        )
        first = jnp.where(is_due, history.oldest, history.head)
        ring = history.ring._replace(
            frame=recombined(history.ring.frame, matrix, first, history.head)
        )
        history = history._replace(
            ring=ring, reduced_at=jnp.where(is_due, state.t, history.reduced_at)
        )
        origin = state.step_start and state.step_start._replace(
            frame=tree_where(is_done, frame, state.step_start.frame)
        )
        return state._replace(frame=frame, history=history, step_start=origin)

    def in_short_steps(
        self, update: Callable[[Tree, Step], Tree], totals: Tree, step: Step
    ) -> Tree:
        return self._inner.in_short_steps(update, totals, step)

    def revive_tangents(self, state: StepperState) -> FlowState:
        return self._inner.revive_tangents(state)

    def displace(
        self, state: StepperState, values: Sequence[Number], vector: Sequence[Number]
    ) -> FlowState:
        raise InputError(
            "an orbit with delays cannot be displaced, since its past would not follow"
        )

    def point(self, state: StepperState) -> _Point:
        assert isinstance(state, FlowState)
        system = self._inner.system
        if state.history is not None:
            system = system.reading(
                self._past(state.history, state.tangent.exponent if state.tangent else 0.0)
            )
        return _Point(system, self._options, state, self._longest)

    def status(self, state: StepperState) -> Scalar:
        return self._inner.status(state)

    def value_at(self, name: str, level: Array) -> Array:
        return self._inner.value_at(name, level)

    def log_at(self, name: str, level: Array) -> Array:
        return self._inner.log_at(name, level)


def _moved_on(history: History, first: Scalar, t: Scalar, lag: Scalar) -> tuple[Scalar, Scalar]:
    """The step that holds `t - lag`, from `first` on; and the least roughness at that very time."""
    slack = _SAME_TIME * (t + lag)

    def gap(number: Scalar) -> Scalar:
        return jnp.where(
            number < history.head, read(history.timing.start, number) + lag - t, jnp.inf
        )

    def move(carry: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
        number, lowest = carry[0] + 1, carry[1]
        own = jnp.where(carry[2] >= -slack, read(history.timing.roughness, number), jnp.inf)
        return number, smaller(own, lowest), gap(number + 1)

    start = first, jnp.asarray(jnp.inf), gap(first + 1)
    return lax.while_loop(lambda carry: carry[2] <= slack, move, start)[:2]


@dataclasses.dataclass(frozen=True)
class _Point(DelayedPoint, FlowPoint):
    longest_lag: Scalar

    def present(self) -> FlowPoint:
        return FlowPoint(self.unlocked, self.options, self.state)

    def offsets(self, count: int | None = None) -> Annotated[Array, "sample"]:
        """They are uneven, so that no wave has a node at each."""
        steps = np.arange(1, (count or _SAMPLES) + 1)
        return self.longest_lag * ((steps - steps * INVERSE_GOLDEN_RATIO % 1 / 2) / len(steps))

    def earlier(self, offset: Scalar) -> FlowPoint:
        state, history = self.state, self.state.history
        number, _ = _moved_on(history, history.oldest, state.t, offset)
        instant, ring = Instant.within(history, number, state.t - offset), history.ring

        def replaced(
            block: Sequence[Number], pieces: Pieces, of: Callable[..., Number] = instant.value
        ) -> tuple[Number, ...]:
            return tuple(of(pieces[i]) if i in pieces else x for i, x in enumerate(block))

        tangent, frame = state.tangent, state.frame
        state = state._replace(
            coordinates=replaced(state.coordinates, ring.orbit),
            slopes=replaced(state.slopes, ring.orbit, instant.slope),
            tangent=tangent
            and tangent._replace(
                components=replaced(tangent.components, ring.tangent), exponent=jnp.zeros(())
            ),
            frame=frame and frame._replace(rows=replaced(frame.rows, ring.frame)),
        )
        return FlowPoint(self.unlocked, self.options, state)
