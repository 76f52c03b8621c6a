"""Steps by the methods that need no expression trees: DOP853 and, for stiff cells, Rodas5P."""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger, smaller
from jaxsweep.stepping.flows import control, implicit, jacobians
from jaxsweep.stepping.flows.blocks import Stacked, stack, unstack, weighted_sum
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.explicit import ExplicitStep, dop853
from jaxsweep.stepping.flows.scaling import scaled_start
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.flows.trial import Attempt, TrialStep
from jaxsweep.stepping.options import Options

#: The error estimates grow as the step to these powers.
_EXPLICIT_ORDER, _IMPLICIT_ORDER = 8, 5
#: DOP853's estimate of order 5 is scaled down by its ratio to this share of the one of order 3.
_COARSE_ERROR_SHARE = 0.1
#: A step times the fastest rate has a stiffness of 1 here. DOP853 is stable up to about 6, and
#: steps that only accuracy limits stay below about 2.
_STIFF_PRODUCT = 3.0
#: The choice of method follows the mean stiffness of about this many steps, each counting for at
#: most `_MAX_STIFFNESS`.
_AVERAGING_STEPS, _MAX_STIFFNESS = 4, 4.0
#: A cell turns implicit above a mean stiffness of 1, and explicit again below this.
_EXPLICIT_BELOW = 0.5
#: The error estimates magnify the rounding of the stages' times and points up to about this much.
_ROUNDINGS = 4.0


class MethodChoice(NamedTuple):
    """The `FlowState.memory` of a cell that may take either method."""

    is_implicit: Scalar
    #: A short moving average of the stiffness of accepted steps.
    stiffness: Scalar


class _Outcome(NamedTuple):
    """A step of either method, with its `ErrorNorms.ratio` and the `step_factor` for the next."""

    end: Stacked
    end_slope: Array
    coefficients: list[Stacked]
    ratio: Scalar | None = None
    factor: Scalar | None = None
    stiffness: Scalar | float = 0.0


class RungeKutta:
    """The `Method` for any flow without noise.

    It is explicit, unless `options.implicit` lets each cell change method as it goes.
    """

    def __init__(self, options: Options) -> None:
        self._options = options

    def initial_memory(self) -> MethodChoice | None:
        if not self._options.implicit:
            return None
        return MethodChoice(jnp.asarray(True), jnp.ones(()))

    def attempt(self, system: CoordinateSystem, state: FlowState, dt: Scalar) -> Attempt:
        choice = state.memory
        if choice is not None:  # An implicit step leaves the slope of its dense output.
            state = state._replace(slopes=system.rates(state.t, [state.coordinates])[0])
        step = _Step(system, self._options, state, dt)
        if choice is None:
            outcome = step.explicit()
        else:
            outcome = lax.cond(choice.is_implicit, step.implicit, step.explicit)
        powers = [unstack(each) for each in outcome.coefficients]
        coefficients = [list(zip(*block, strict=True)) for block in zip(*powers, strict=True)]
        trial = TrialStep(unstack(outcome.end), unstack([outcome.end_slope])[0], coefficients)
        if outcome.ratio is None or outcome.factor is None:
            return Attempt(step.scaling, step.blocks, trial, dt)
        # A rejected step may have gone anywhere, so it leaves the mean stiffness as it is.
        accepted = outcome.ratio <= 1
        trial = trial._replace(stiffness=jnp.where(accepted, outcome.stiffness, state.stiffness))
        if choice is not None:
            choice = _choose(choice, jnp.where(accepted, outcome.stiffness, choice.stiffness))
        return Attempt(step.scaling, step.blocks, trial, dt, accepted, dt * outcome.factor, choice)


def _choose(choice: MethodChoice, stiffness: Scalar) -> MethodChoice:
    """The choice for the next step, after one of this `stiffness`."""
    latest = smaller(stiffness, _MAX_STIFFNESS)
    mean = choice.stiffness + (latest - choice.stiffness) * (1 / _AVERAGING_STEPS)
    return MethodChoice(mean > jnp.where(choice.is_implicit, _EXPLICIT_BELOW, 1.0), mean)


def _with_overflows(step: ExplicitStep) -> Array:
    """The orbit's end, with infinity for the NaN that a blow-up leaves within a fixed step."""
    end = step.end[0]
    is_vast = step.reach > math.sqrt(jnp.finfo(end.dtype).max)
    return jnp.where(is_vast & ~jnp.isfinite(end), jnp.inf, end)


class _Step:
    """A step of `dt` from `state` in scaled coordinates, which either method can take."""

    def __init__(
        self, system: CoordinateSystem, options: Options, state: FlowState, dt: Scalar
    ) -> None:
        self._system, self._options, self._state, self._dt = system, options, state, dt
        self.scaling, self.blocks, slopes = scaled_start(system, state, dt)
        self._start, self._slope = stack(self.blocks), stack(slopes)

        @jax.jit  # So that it is traced once for both methods.
        def rates(t: Scalar, point: Stacked) -> Stacked:
            return stack(self.scaling.scale(system.rates(t, self.scaling.unscale(unstack(point)))))

        self._rates = rates
        self._eps = float(jnp.finfo(system.dtype).eps)

    def _doubt_from_time(self) -> Array:
        """How far the rounding of `t` leaves each entry of the orbit in doubt."""
        t = self._state.t
        change = self._rates(t + self._dt, self._start[:1])[0] - self._slope[0]
        doubt = jnp.abs(change) * (self._eps * t).astype(self._system.dtype)
        return jnp.where(jnp.isfinite(doubt), doubt, 0)

    def _norms(self, end: Stacked, rounding: Array | None) -> control.ErrorNorms:
        sizes = self._state.peak_sizes
        return control.ErrorNorms(
            self._system, self._options, self.scaling, sizes, self._start, end, rounding
        )

    def explicit(self) -> _Outcome:
        """The step by DOP853."""
        step = dop853(
            self._rates,
            self._state.t,
            self._start,
            self._slope,
            self._dt,
            self._options.loops_stages,
        )
        outcome = _Outcome(step.end, step.end_slope[0], step.coefficients)
        if self._options.dt is not None:
            return outcome._replace(end=[_with_overflows(step), *step.end[1:]])
        norms = self._norms(step.end, self._explicit_rounding())
        fine, coarse = norms(step.error), _COARSE_ERROR_SHARE * norms(step.coarse_error)
        ratio = norms.ratio(fine * smaller(fine / coarse, 1))
        # No estimate uses the slope at the end, but the next step could not start without it.
        ratio = jnp.where(jnp.isfinite(step.end_slope[0]).all(), ratio, jnp.inf)
        return outcome._replace(
            ratio=ratio,
            factor=control.step_factor(ratio, _EXPLICIT_ORDER),
            stiffness=self._explicit_stiffness(step, norms),
        )

    def _explicit_rounding(self) -> Array | None:
        """The error that the rounding of `t` forces on an explicit step, where that can matter.

        It does in float32, and for a Python function: that may jump in `t`, and no step across the
        jump can be shorter than a rounding.
        """
        system = self._system
        if not system.model.uses_time or (system.equations and system.dtype == jnp.float64):
            return None
        doubts, is_shortest = self._doubt_from_time(), self._dt <= self._eps * self._state.t
        return jnp.where(is_shortest, _ROUNDINGS * doubts, doubts)

    def _explicit_stiffness(self, step: ExplicitStep, norms: control.ErrorNorms) -> Scalar:
        """From the last two stages, as in Hairer and Wanner, section IV.2."""
        displacement = norms(step.displacement)
        rates = jnp.where(displacement > 0, norms(step.rate_change) / displacement, 0)
        return self._dt * larger(rates.max(), 0) * (1 / _STIFF_PRODUCT)

    def implicit(self) -> _Outcome:
        """The step by Rodas5P."""
        system, state, dt = self._system, self._state, self._dt
        h, sizes = dt.astype(system.dtype), control.own_sizes(system, state.peak_sizes)
        jacobian, *of_tangents = jacobians.block_jacobians(system, state, self.scaling, h, sizes)
        assert jacobian is not None
        jacobian = jacobians.with_absent_rows(
            system, jacobian, lambda orbit: h * self._rates(state.t, [orbit])[0], self._start[0]
        )
        matrix = implicit.stage_matrix(jacobian, sizes)
        matrices = [matrix if x is None else implicit.stage_matrix(x) for x in of_tangents]
        step = implicit.with_tangents(
            self._rates,
            state.t,
            self._start,
            self._slope,
            dt,
            [matrix, *matrices],
            is_autonomous=not (system.model.uses_time or system.model.delays),
        )
        doubts = self._eps * jnp.abs(self._start[0])
        if system.model.uses_time:
            doubts += self._doubt_from_time()
        norms = self._norms(step.end, _ROUNDINGS * implicit.response(matrix, doubts))
        ratio = norms.ratio(jnp.maximum(norms(step.error), norms(step.dense_error)))
        # The equations' own slope at the end would magnify the error of a stiff state.
        end_slope = weighted_sum((1, 2, 3, 4), [each[0] for each in step.coefficients]) * (1 / h)
        zeros = [jax.tree.map(jnp.zeros_like, self._start)]
        return _Outcome(
            step.end,
            end_slope,
            step.coefficients + zeros * (_EXPLICIT_ORDER - 1 - len(step.coefficients)),
            ratio,
            control.step_factor(ratio, _IMPLICIT_ORDER),
            jacobians.spectral_radius(jacobian).astype(dt.dtype) * (1 / _STIFF_PRODUCT),
        )
