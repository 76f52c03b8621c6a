"""Detect what ends a flow's orbit: a fault, a spent budget, or for one population its death."""

from __future__ import annotations

import functools
import operator

import jax.numpy as jnp

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import first_that_holds, larger
from jaxsweep.numerics.wide import Number
from jaxsweep.stepping.flows import budget
from jaxsweep.stepping.flows.blocks import WideBlocks
from jaxsweep.stepping.flows.coordinates import LOG_OF_ZERO, CoordinateSystem
from jaxsweep.stepping.flows.encodings import Encoding
from jaxsweep.stepping.flows.equations import flow_equations
from jaxsweep.stepping.flows.local import Local
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.flows.trial import Attempt
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.protocol import STIFF
from jaxsweep.variables import Status

#: A plain population within this factor of the smallest float has begun to lose its rate to
#: underflow.
_UNDERFLOW_MARGIN = 2.0**24
#: A step below this has shrunk to nothing. One that is only too short to move `t` is still taken,
#: as a blow-up needs.
_MIN_DT = {"float64": 1e-200, "float32": 1e-30}
#: The share of steps that are jumps is averaged over about this many steps.
_AVERAGING_STEPS = 256
#: A step is brief if a switch cuts it to less than this share of its length.
BRIEF_SHARE = 0.01
#: A cell that cannot finish is chattering if over this share of its steps are jumps after such.
_CHATTERING_SHARE = 0.1


def step_fault(
    system: CoordinateSystem, options: Options, before: FlowState, after: FlowState
) -> Scalar:
    """The `Status` of the point that a step reached, as a float.

    A state beyond the bound is DIVERGED. NaN is INVALID, and so is a population that a fixed step
    without noise has taken past 0. A plain population near the smallest float is UNDERFLOW.
    """
    can_overshoot = options.dt is not None and not system.model.noise
    diverged, invalid = [], []
    underflow: Scalar | bool = False
    for index, (coordinate, bound) in enumerate(zip(after.coordinates, system.bounds, strict=True)):
        x = wide.plain(coordinate)
        invalid.append(jnp.isnan(x))
        if system.is_log(index):
            diverged.append(x > jnp.where(system.absent[index], jnp.inf, jnp.log(bound)))
            continue
        diverged.append(jnp.abs(x) > bound)
        if not system.is_clipped(index):
            continue
        was_present = wide.mantissa(before.coordinates[index]) > 0
        if system.encodings[index] is Encoding.PLAIN:
            underflow |= was_present & (x < _UNDERFLOW_MARGIN * jnp.finfo(options.dtype).tiny)
        elif can_overshoot:
            invalid.append(was_present & (wide.mantissa(coordinate) == 0))
    if rates := flow_equations(system.model).may_leave_series:
        no_noise = dict.fromkeys(system.model.noise, jnp.zeros(()))
        invalid += map(
            jnp.isnan,
            Local(system, after.modes | no_noise, after.t, after.coordinates).plain(rates),
        )
    return first_that_holds(
        (functools.reduce(operator.or_, diverged), float(Status.DIVERGED)),
        (functools.reduce(operator.or_, invalid), float(Status.INVALID)),
        (underflow, float(Status.UNDERFLOW)),
        otherwise=float(Status.OK),
    )


def reason_to_stop(
    system: CoordinateSystem,
    options: Options,
    before: FlowState,
    attempt: Attempt,
    state: FlowState,
) -> tuple[FlowState, Scalar]:
    """`state` with its progress noted, and the status that its pace calls for, as a float.

    It is what an `attempt` from `before` has led to.
    """
    assert options.max_steps is not None
    remaining = options.transient + options.duration - state.t
    spent = budget.is_spent(state, remaining, options.max_steps)
    hopeless: Scalar | bool = False
    if options.dt is None or state.switching is not None:
        state, hopeless = budget.check_progress(state, remaining, options.max_steps)
    chattering = state.switching is not None and state.switching.share_of_steps > _CHATTERING_SHARE
    if options.dt is None:
        stalled = state.dt < _MIN_DT[options.dtype]
        could_stride = functools.partial(budget.could_stride, system, options, before, attempt)
        is_stiff = options.may_turn_stiff and budget.needs_implicit_method(
            state, remaining, options.max_steps, could_stride
        )
        cases = [
            (stalled & _is_blowing_up(system, options, state), float(Status.DIVERGED)),
            (stalled, float(Status.INVALID)),
            (is_stiff, float(STIFF)),
        ]
    else:
        cases = [
            (bool(system.model.noise) and budget.is_too_coarse(state), float(Status.STEP_LIMIT))
        ]
    return state, first_that_holds(
        *cases,
        (chattering is not False and (spent | hopeless) & chattering, float(Status.CHATTERING)),
        (spent | hopeless, float(Status.STEP_LIMIT)),
        otherwise=float(Status.OK),
    )


def count_switch(state: FlowState, is_own: Scalar) -> FlowState:
    """Add a step to `Switching.share_of_steps`; `is_own` if it was a jump of the orbit's making."""
    assert state.switching is not None
    share = state.switching.share_of_steps
    share += ((is_own & state.switching.was_brief) - share) * (1 / _AVERAGING_STEPS)
    return state._replace(switching=state.switching._replace(share_of_steps=share))


def vanish(
    system: CoordinateSystem, t: Scalar, blocks: WideBlocks, slopes: tuple[Number, ...]
) -> tuple[WideBlocks, tuple[Number, ...]]:
    """The blocks and slopes, with 0 for each population that has reached 0 in finite time.

    That takes a root of the population, or a test of its sign, in its own rate. It has happened
    once it would be gone, at its present rate, within the rounding of the time `t`.
    """
    entries, rates = [list(block) for block in blocks], list(slopes)
    for index in filter(system.may_vanish, range(len(slopes))):
        is_log, coordinate = system.is_log(index), blocks[0][index]
        growth_rate = wide.plain(
            slopes[index] if is_log else wide.divide(slopes[index], coordinate)
        )
        is_gone = growth_rate * t * jnp.finfo(t.dtype).eps < -1
        is_gone &= ~system.absent[index] if is_log else wide.mantissa(coordinate) != 0
        for block in (*entries, rates):
            zero = LOG_OF_ZERO if is_log and block is entries[0] else 0.0
            block[index] = wide.select(is_gone, zero, block[index])
    return [tuple(block) for block in entries], tuple(rates)


def _is_blowing_up(system: CoordinateSystem, options: Options, state: FlowState) -> Scalar:
    """Whether some coordinate moves outward at a rate that would pass the bound within the run.

    This tells why a cell has stalled: `x' = exp(x)` blows up while `x` itself is still small.
    """
    outward = [
        wide.plain(slope) / options.bound
        if system.is_log(index)
        else jnp.where(wide.mantissa(x) < 0, -1, 1) * wide.plain(slope) / system.bounds[index]
        for index, (x, slope) in enumerate(zip(state.coordinates, state.slopes, strict=True))
    ]
    return functools.reduce(larger, outward) * (options.transient + options.duration) > 1
