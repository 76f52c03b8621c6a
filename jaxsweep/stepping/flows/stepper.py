"""Integrate a flow: each cell with its own step, its own budget and its own status."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.models import Model
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.selection import larger, smaller, tree_where
from jaxsweep.numerics.wide import Number, Operand, Wide
from jaxsweep.stepping.cell import TracedCell
from jaxsweep.stepping.flows import budget, faults
from jaxsweep.stepping.flows.blocks import WideBlocks
from jaxsweep.stepping.flows.control import step_factor
from jaxsweep.stepping.flows.coordinates import CoordinateSystem, Past
from jaxsweep.stepping.flows.equations import UNLOCKED, flow_equations
from jaxsweep.stepping.flows.methods import choose_method
from jaxsweep.stepping.flows.path import Path
from jaxsweep.stepping.flows.points import FlowPoint
from jaxsweep.stepping.flows.scaling import Scaling
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.flows.steps import SmoothStep
from jaxsweep.stepping.flows.switching.jumps import Jumps
from jaxsweep.stepping.flows.switching.location import cubic_misfits, first_crossing
from jaxsweep.stepping.flows.switching.margins import Margins
from jaxsweep.stepping.flows.switching.saltation import flattened, onto_surfaces
from jaxsweep.stepping.flows.switching.steps import SwitchingStep
from jaxsweep.stepping.flows.time_scale import longest_step
from jaxsweep.stepping.flows.trial import Attempt
from jaxsweep.stepping.frame import initial_frame, reduce_frame, revive_frame, row_units
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.protocol import Step, StepperState, Tangents
from jaxsweep.stepping.sizes import peak_size
from jaxsweep.stepping.tangent import (
    initial_tangent,
    rescale_tangent,
    rescale_unless_zero,
    revive_tangent,
    with_components,
)
from jaxsweep.variables import Status

#: The first adaptive step, as a share of the whole run. It can grow severalfold at each step.
_FIRST_STEP_SHARE = 1e-6
#: A forced flow takes at least this many steps, which is all that keeps a Python function at rest
#: from stepping over a pulse. `max_dt` replaces it.
_MIN_FORCED_STEPS = 2000
#: A step may be lengthened by this share to land on `until`, and leave no sliver before it.
_LANDING_SLACK = 1e-6
#: Errors add up over an orbit to about this multiple of `rtol`.
_RESOLUTION_PER_RTOL = 100.0
#: An orbit at rest wanders by no more than this share of the resolution.
_WANDERING = 0.1
#: Fixed steps have no error estimate, so this relative error is assumed.
_FIXED_STEP_RESOLUTION = {"float64": 1e-6, "float32": 1e-3}


class Stride(NamedTuple):
    """What `advance` returns, and the whole of the smooth step that it tried, with its tangents."""

    after: FlowState
    step: SmoothStep | SwitchingStep
    accepted: Scalar | None
    path: Path
    scaling: Scaling
    #: Whether the orbit has come to the end of that path.
    is_done: Scalar


class FlowStepper:
    """The `Stepper` for flows. The level of a wide population is its natural logarithm.

    A step is taken with every switch locked, and cut short where the first of them is crossed. The
    next step is then a jump, which changes the modes and fires the events.
    """

    def __init__(
        self, model: Model, options: Options, cell: TracedCell, tangents: Tangents
    ) -> None:
        self.model, self._options, self._tangents = model, options, tangents
        self.system, self._equations = (
            CoordinateSystem(model, cell, options),
            flow_equations(model),
        )
        self.initial_sizes = self.system.initial_sizes
        self._method = choose_method(self.system, options, cell)
        self._jumps = Jumps(self.system) if self._equations.switches or model.events else None
        self._end_time = options.transient + options.duration
        min_steps = _MIN_FORCED_STEPS if model.uses_time or self._equations.uses_clock else 1
        self._max_dt = self._end_time / min_steps if options.max_dt is None else options.max_dt
        self.resolution = (
            _FIXED_STEP_RESOLUTION[options.dtype]
            if options.rtol is None
            else _RESOLUTION_PER_RTOL * options.rtol
        )

    def start(self) -> FlowState:
        model, system, tangents, zero = self.model, self.system, self._tangents, jnp.zeros(())
        if self._options.dt is None:
            dt = jnp.minimum(_FIRST_STEP_SHARE * self._end_time, self._max_dt)
        else:
            dt = jnp.asarray(self._options.dt)
        # A fixed step cannot be tried again, so it must never leave a function's domain.
        is_fixed = self._options.dt is not None
        switching = self._jumps.start(is_unlocked=is_fixed) if self._jumps else None
        slopes, locked = system.start, system.in_modes(switching.modes if switching else {})
        if not self._options.is_outline:
            (slopes,) = locked.rates(zero, [system.start])
        peak_sizes = tuple(None if system.is_log(i) else x for i, x in enumerate(system.sizes))
        units, dtype = list[Operand](), system.dtype
        if tangents.vector or tangents.frame:
            units = self._tangent_units(system.start, peak_sizes)
        return FlowState(
            t=zero,
            dt=dt,
            coordinates=system.start,
            slopes=slopes,
            tangent=initial_tangent(model, dtype, units) if tangents.vector else None,
            frame=initial_frame(model, tangents.frame, dtype, units) if tangents.frame else None,
            peak_sizes=peak_sizes,
            steps=zero,
            stiffness=zero,
            progress_checked_at=zero,
            status=zero + Status.OK,
            memory=self._method.initial_memory(),
            switching=switching,
        )

    def busy(self, state: StepperState, until: Scalar) -> Scalar:
        assert isinstance(state, FlowState)
        return (state.t < until) & (state.status == Status.OK)

    def advance(
        self, state: StepperState, until: Scalar
    ) -> tuple[FlowState, SmoothStep | SwitchingStep, Scalar | None]:
        assert isinstance(state, FlowState)
        return self.stride(state, until)[:3]

    def reading(self, past: Past) -> Self:
        """The stepper for one step of a flow with delays, which has this `past`."""
        other = copy.copy(self)
        other.system = self.system.reading(past)
        other._jumps = self._jumps and Jumps(other.system)
        return other

    def resumed(self, state: FlowState, has_jumped: Scalar) -> FlowState:
        """`state` with its slopes from now on, and its modes if a delay `has_jumped`."""
        if (jumps := self._jumps) is not None:
            switching = lax.cond(has_jumped, jumps.after_delayed_jump, lambda x: x.switching, state)
            state = state._replace(switching=switching)
        (slopes,) = self.system.in_modes(state.modes).rates(state.t, [state.coordinates])
        return state._replace(slopes=slopes)

    def stride(self, state: FlowState, until: Scalar) -> Stride:
        """`advance`, with more to tell."""
        attempt, is_last = self._attempt(state, until)
        path, jumps = Path.of(attempt), self._jumps
        if jumps is not None:
            assert state.switching is not None
            margins = jumps.margins(state.switching, state.t, state.coordinates, state.slopes)
            is_jump = jumps.is_pending(state, margins)
            attempt, arrives, path = self._cut_at_switch(state, margins, attempt, is_jump)
            is_last &= path.dt == attempt.dt
        end = self._end_of(
            state, jnp.where(is_last, until, state.t + path.dt), path, attempt.scaling
        )
        fault = faults.step_fault(self.system, self._options, state, end)
        is_done = jnp.asarray(True) if attempt.accepted is None else attempt.accepted
        if jumps is None:
            after, fault = self._controlled(state, end, fault, attempt, is_last)
            step = SmoothStep(self.point(state), self.point(end), path, attempt.scaling)
            after = self._with_status(state, attempt, after, fault)
            return Stride(after, step, attempt.accepted, path, attempt.scaling, is_done)

        assert end.switching is not None
        arrival = end.switching._replace(
            has_arrived=arrives,
            was_brief=path.dt < faults.BRIEF_SHARE * attempt.dt,
            fired_at=-jnp.ones(()),
        )
        end = end._replace(switching=arrival)
        after, fault = self._controlled(state, end, fault, attempt, is_last | arrives)
        smooth = after, fault, (jnp.zeros(()),) * len(state.coordinates), jnp.asarray(False)
        after, fault, log_growths, is_own = lax.cond(
            is_jump, lambda: self._jump(state, margins), lambda: smooth
        )
        after = self._with_status(state, attempt, faults.count_switch(after, is_own), fault)
        step = SmoothStep(self.point(state), self.point(after), path, attempt.scaling)
        accepted = None if attempt.accepted is None else attempt.accepted | is_jump
        either = SwitchingStep(step, is_jump, log_growths)
        return Stride(after, either, accepted, path, attempt.scaling, is_done & ~is_jump)

    def in_short_steps(
        self, update: Callable[[Tree, Step], Tree], totals: Tree, step: Step
    ) -> Tree:
        assert isinstance(step, SmoothStep | SwitchingStep)
        return step.in_parts(update, totals) if self._options.dt is None else update(totals, step)

    def revive_tangents(self, state: StepperState) -> FlowState:
        assert isinstance(state, FlowState)
        units = self._tangent_units(state.coordinates, state.peak_sizes)
        return state._replace(
            tangent=state.tangent and revive_tangent(state.tangent, units),
            frame=state.frame and revive_frame(state.frame, units),
        )

    def displace(
        self, state: StepperState, values: Sequence[Number], vector: Sequence[Number]
    ) -> FlowState:
        assert isinstance(state, FlowState) and state.tangent is not None
        system, coordinates, changes = self.system.in_modes(state.modes), [], []
        for index, (old, value, change) in enumerate(
            zip(state.coordinates, values, vector, strict=True)
        ):
            coordinate = system.encode(index, value)
            if system.is_log(index):
                coordinate = wide.select(system.is_zero(index, old), old, coordinate)
                change = system.tangent_change(index, old, wide.divide(change, value))
            coordinates.append(coordinate)
            changes.append(change)
        return state._replace(
            coordinates=tuple(coordinates),
            slopes=system.rates(state.t, [tuple(coordinates)])[0],
            tangent=with_components(state.tangent, changes),
            stiffness=jnp.full((), jnp.nan),
        )

    def point(self, state: StepperState) -> FlowPoint:
        assert isinstance(state, FlowState)
        return FlowPoint(self.system, self._options, state)

    def status(self, state: StepperState) -> Scalar:
        assert isinstance(state, FlowState)
        return state.status.astype(jnp.int8)

    def value_at(self, name: str, level: Array) -> Array:
        return self.system.value_at(name, level)

    def log_at(self, name: str, level: Array) -> Array:
        return self.system.log_at(name, level)

    def _tangent_units(
        self, coordinates: tuple[Number, ...], peak_sizes: tuple[Scalar | None, ...]
    ) -> list[Operand]:
        """For each coordinate, the change that moves its state by as large as that has been."""
        return [
            wide.exp(larger(jnp.log(size) - wide.plain(x), jnp.where(absent, -jnp.inf, 0)))
            if peak is None
            else peak
            for x, peak, absent, size in zip(
                coordinates, peak_sizes, self.system.absent, self.system.sizes, strict=True
            )
        ]

    def _attempt(self, state: FlowState, until: Scalar) -> tuple[Attempt, Scalar]:
        """Try a step with the switches locked, and tell whether it reaches `until`."""
        dt = state.dt
        if self._options.dt is None and (limit := longest_step(self.system, state)) is not None:
            dt = smaller(limit, dt)
        is_last = until - state.t <= dt * (1 + _LANDING_SLACK)
        dt = jnp.where(is_last, until - state.t, dt)
        attempt = self._method.attempt(self.system.in_modes(state.modes), state, dt)
        return attempt, is_last & (attempt.dt == dt)

    def _cut_at_switch(
        self, state: FlowState, margins: Margins, attempt: Attempt, is_jump: Scalar
    ) -> tuple[Attempt, Scalar, Path]:
        """Look for switches and events in an attempt.

        Returns:
            The attempt, rejected if it is too long to search; whether it reaches a switch or an
            event; and its path up to there.
        """
        jumps, switching, path = self._jumps, state.switching, Path.of(attempt)
        assert jumps is not None and switching is not None

        @jax.jit  # So that it is traced once for all of its uses.
        def margins_at(theta: Scalar) -> Margins:
            coordinates, slopes = (attempt.scaling.unscale([x])[0] for x in path.orbit_at(theta))
            return jumps.margins(switching, state.t + theta * path.dt, coordinates, slopes)

        end, span = margins_at(jnp.ones(())), (state.t, path.dt, _WANDERING * self.resolution)
        if attempt.accepted is not None and attempt.next_dt is not None and jumps.curved.size:
            misfits = cubic_misfits(margins, margins_at(jnp.full((), 0.5)), end, *span)
            misfit = misfits[jumps.curved].max()
            attempt = attempt._replace(
                accepted=attempt.accepted & (misfit <= 1),
                next_dt=smaller(attempt.next_dt, path.dt * step_factor(misfit, order=4)),
            )
        wanted = ~is_jump if attempt.accepted is None else ~is_jump & attempt.accepted
        found, theta = first_crossing(margins_at, margins, end, *span, wanted)
        return attempt, found, lax.cond(found, lambda: path.up_to(theta), lambda: path)

    def _controlled(
        self, state: FlowState, end: FlowState, fault: Scalar, attempt: Attempt, is_cut: Scalar
    ) -> tuple[FlowState, Scalar]:
        """The state to go on from, with its next step; and the `fault`, if the step stands."""
        accepted = attempt.accepted
        if accepted is None or attempt.next_dt is None:
            return end._replace(memory=attempt.memory), fault
        after = tree_where(accepted, end, state)
        # A step that was cut short says little about how long the next may be.
        dt = jnp.where(is_cut & accepted, state.dt, smaller(attempt.next_dt, self._max_dt))
        if self._equations.may_unlock:
            assert after.switching is not None
            left_domain = (fault == Status.INVALID) | (state.modes[UNLOCKED.name] != 0)
            modes = {**after.modes, UNLOCKED.name: (left_domain & ~accepted).astype(jnp.float64)}
            after = after._replace(switching=after.switching._replace(modes=modes))
        return after._replace(dt=dt, memory=attempt.memory), jnp.where(accepted, fault, Status.OK)

    def _jump(
        self, state: FlowState, margins: Margins
    ) -> tuple[FlowState, Scalar, tuple[Scalar, ...], Scalar]:
        """The state after a jump, its fault, and the `log_growths` and `is_own` of the `Jump`."""
        assert self._jumps is not None
        jump = self._jumps.jump(state, margins)
        after = self._moved(state._replace(switching=jump.switching), jump.blocks, jump.slopes)
        fault = faults.step_fault(self.system, self._options, after, after)
        fault = jnp.where(jump.is_endless, float(Status.CHATTERING), fault)
        return after, fault, jump.log_growths, jump.is_own

    def _end_of(self, state: FlowState, t: Scalar, path: Path, scaling: Scaling) -> FlowState:
        """The state at the end of a path from `state`, at time `t`."""
        blocks = scaling.unscale([self.system.clip(path.end[0]), *path.end[1:]])
        blocks, slopes = faults.vanish(self.system, t, blocks, scaling.unscale([path.end_slope])[0])
        if self._equations.slides and len(blocks) > 1:
            blocks = onto_surfaces(self.system, state.modes, t, blocks)
        return self._moved(state._replace(t=t), blocks, slopes)

    def _moved(self, state: FlowState, blocks: WideBlocks, slopes: tuple[Number, ...]) -> FlowState:
        """`state` with new blocks and slopes, and with its tangents renormalised."""
        system, (orbit, *tangents) = self.system, blocks
        coordinates = tuple(
            wide.clamp_to_floor(x) if isinstance(x, Wide) else wide.flush_subnormal(x)
            for x in orbit
        )
        tangents = [tuple(map(wide.flush_subnormal, block)) for block in tangents]
        tangent, frame = state.tangent, state.frame
        if tangent is not None:
            rescale = rescale_unless_zero if self.model.delays else rescale_tangent
            tangent = rescale(tangent._replace(components=tangents[0]))
        if frame is not None and self.model.delays:  # It is reduced together with its past.
            frame = frame._replace(rows=tangents[-1])
        elif frame is not None:
            relative = self._tangents.relative
            units = row_units(self.model, coordinates, relative, system.logarithms, system.sizes)
            frame = reduce_frame(frame._replace(rows=tangents[-1]), units)
            frame = flattened(system, state.modes, frame)
        stand_ins = map(jnp.subtract, system.sizes, self.initial_sizes)
        return state._replace(
            coordinates=coordinates,
            slopes=slopes,
            tangent=tangent,
            frame=frame,
            peak_sizes=tuple(
                None
                if old is None
                else peak_size(old, stand_in, wide.plain(x), wide.plain(rate), state.t)
                for old, stand_in, x, rate in zip(
                    state.peak_sizes, stand_ins, coordinates, slopes, strict=True
                )
            ),
        )

    def _with_status(
        self, before: FlowState, attempt: Attempt, state: FlowState, fault: Scalar
    ) -> FlowState:
        """Count the step, and set the status to its `fault`, or else to any reason to stop."""
        state = budget.count_step(state, attempt.trial)
        state, stop = faults.reason_to_stop(self.system, self._options, before, attempt, state)
        return state._replace(status=jnp.where(fault == Status.OK, stop, fault))
