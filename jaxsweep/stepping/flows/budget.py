"""Count a flow's steps, and tell when it needs too many of them or is stiff.

`TrialStep` defines the stiffness of a step. An argument `remaining` is the time from the state to
the end of the run.
"""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import smaller
from jaxsweep.stepping.flows.blocks import stack
from jaxsweep.stepping.flows.control import ErrorNorms
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.flows.trial import Attempt, TrialStep
from jaxsweep.stepping.options import Options

#: Stiffness is averaged over about this many steps, each counting for at most `_MAX_STIFFNESS`.
_AVERAGING_STEPS, _MAX_STIFFNESS = 16, 4.0
#: Above this mean stiffness, stability limits the step and accuracy does not.
_STIFFNESS_THRESHOLD = 1.0
#: At this stiffness a step of Platen's scheme multiplies the fastest mode by 0.625 in place of
#: exp(-0.5), which is an error of 3%.
_MAX_FIXED_STEP_STIFFNESS = 0.5
#: A stiff cell stays explicit if it will finish in this many steps: starting over costs more.
_STEPS_WORTH_A_RESTART = 20_000
#: It also stays explicit unless an implicit step would be about this many times as long.
_GAIN_WORTH_A_RESTART = 10.0
#: At the limit of stability, error alone bends a step by up to this many tolerances.
_BEND_FROM_ERROR = 100.0
#: Progress is checked once in this many steps.
_PROGRESS_INTERVAL = 2**16
#: A cell is stopped early if, at its recent pace, it would need this multiple of its budget.
_HOPELESS_OVERRUN = 100.0


def count_step(state: FlowState, trial: TrialStep) -> FlowState:
    """Add a trial step, accepted or not, to the count of steps and to the mean stiffness."""
    steps, latest = state.steps + 1, smaller(trial.stiffness, _MAX_STIFFNESS)
    stiffness = state.stiffness + (latest - state.stiffness) * (1 / _AVERAGING_STEPS)
    return state._replace(steps=steps, stiffness=stiffness)


def is_spent(state: FlowState, remaining: Scalar, max_steps: int) -> Scalar:
    """Whether the cell has used all its steps, other than in just reaching the end of the run."""
    return (state.steps >= max_steps) & (remaining != 0)


def check_progress(state: FlowState, remaining: Scalar, max_steps: int) -> tuple[FlowState, Scalar]:
    """If a check is due, note its time, and tell whether the cell has no hope of finishing."""
    due = state.steps == _PROGRESS_INTERVAL * jnp.floor(state.steps * (1 / _PROGRESS_INTERVAL))
    progress = state.t - state.progress_checked_at
    within_reach = _HOPELESS_OVERRUN * max_steps / _PROGRESS_INTERVAL * progress
    checked_at = jnp.where(due, state.t, state.progress_checked_at)
    return state._replace(progress_checked_at=checked_at), due & (remaining > within_reach)


def needs_implicit_method(
    state: FlowState, remaining: Scalar, max_steps: int, could_stride: Callable[[], Scalar]
) -> Scalar:
    """Whether stability limits the explicit step, so that the cell should start over.

    It should if its budget will not last, or if many steps remain and it `could_stride`.
    """
    is_stiff, steps = state.stiffness > _STIFFNESS_THRESHOLD, remaining / state.dt
    return lax.cond(
        is_stiff & (steps > smaller(max_steps - state.steps, _STEPS_WORTH_A_RESTART)),
        lambda: (steps > max_steps - state.steps) | could_stride(),
        lambda: jnp.asarray(False),
    )


def could_stride(
    system: CoordinateSystem, options: Options, before: FlowState, attempt: Attempt
) -> Scalar:
    """Whether the orbit bends so little in an `attempt` that an implicit step would be far longer.

    On a time scale τ it bends by (h/τ)² of its size in a step h, and a method of order 5 can take
    steps of about τ times the fifth root of the tolerance.
    """
    assert options.rtol is not None
    (first,), scaling = attempt.scaling.scale([before.slopes]), attempt.scaling
    bend = (jnp.stack(attempt.trial.end_slope) - jnp.stack(first)) * attempt.dt.astype(system.dtype)
    ends = stack(attempt.start[:1]), stack(attempt.trial.end[:1])
    tolerances = ErrorNorms(system, options, scaling, before.peak_sizes, *ends)([bend])[0]
    return tolerances < _BEND_FROM_ERROR + options.rtol ** (2 / 5 - 1) / _GAIN_WORTH_A_RESTART**2


def is_too_coarse(state: FlowState) -> Scalar:
    """Whether the fixed step of a noisy flow is too long for its fastest decay.

    There is no implicit method for noise and no error control, so this must not pass unseen.
    """
    return state.stiffness > _MAX_FIXED_STEP_STIFFNESS
