"""Follow one path of a noisy flow, wherever it is asked to stop.

A step that was cut short at a sample would use its draw for another interval, and so change all
that follows. Here the steps fall where they would with no stops at all. A stop within a step is a
point on the straight line between its ends, and the step is taken again to go on from there.
"""

from __future__ import annotations

import dataclasses
import warnings

import jax.numpy as jnp
from jax import lax

from jaxsweep.errors import InputError
from jaxsweep.models import Model
from jaxsweep.models.symbolic.switches import Locker
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.stepping.cell import TracedCell
from jaxsweep.stepping.flows.equations import flow_equations
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.flows.stepper import FlowStepper, Stride
from jaxsweep.stepping.flows.steps import SmoothStep
from jaxsweep.stepping.flows.switching.steps import SwitchingStep
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.protocol import StepperState, Tangents


class NoisyStepper(FlowStepper):
    """The `Stepper` for flows with white noise. `FlowState.step_start` is where the step began."""

    def __init__(
        self, model: Model, options: Options, cell: TracedCell, tangents: Tangents
    ) -> None:
        super().__init__(model, options, cell, tangents)
        if tangents.vector or tangents.frame:
            _check_tangents(model)

    def start(self) -> FlowState:
        first = super().start()
        return first._replace(step_start=first)

    def stride(self, state: FlowState, until: Scalar) -> Stride:
        assert state.step_start is not None
        origin = state.step_start
        end, whole, _, path, scaling, is_done = super().stride(origin, jnp.asarray(jnp.inf))

        def stop_short() -> tuple[FlowState, tuple[Scalar, ...]]:
            part = path.up_to((until - origin.t) / path.dt)
            stop = self._end_of(origin, until, part, scaling)
            return stop._replace(step_start=origin), part.end[0]

        after, last = lax.cond(
            until < end.t, stop_short, lambda: (end._replace(step_start=end), path.end[0])
        )
        first = path.orbit_at((state.t - origin.t) / path.dt)[0]
        is_whole = (state.t == origin.t) & (until >= end.t)
        line = path._replace(
            dt=jnp.where(is_whole, path.dt, after.t - state.t),
            start=[first],
            end=[last],
            coefficients=[[(b - a,) for a, b in zip(first, last, strict=True)]],
        )
        step = SmoothStep(self.point(state), self.point(after), line, scaling)
        seen = dataclasses.replace(whole, smooth=step) if isinstance(whole, SwitchingStep) else step
        return Stride(after, seen, None, path, scaling, is_done & (until >= end.t))

    def revive_tangents(self, state: StepperState) -> FlowState:
        assert isinstance(state, FlowState) and state.step_start is not None
        origin = super().revive_tangents(state.step_start)
        return state._replace(tangent=origin.tangent, frame=origin.frame, step_start=origin)


def _check_tangents(model: Model) -> None:
    """Speak up if the noisy orbit sets off jumps, since tangents cannot follow it through those."""
    equations = flow_equations(model)
    if any(map(equations.depends_on_orbit, equations.conditions.values())):
        raise InputError(
            "a noisy flow has no Lyapunov exponents if an event's condition depends on its states; "
            "measure summary or bursts, or remove the noise"
        )
    locker = Locker(equations.orbit)
    locker.lock(equations.rates or ())
    if any(switch.jumps for switch in locker.switches):
        warnings.warn(
            "the Lyapunov exponents of a noisy flow leave out the jumps in its equations at values "
            "of its states; they are right only if the rates are continuous there",
            stacklevel=2,
        )
