"""Steps along the Taylor series of the solution, which is also their dense output.

The series is in θ, the share of the step that was asked for, so its coefficients do not depend on
the unit of time. Its last two give the step that can be taken, as in Jorba and Zou 2005. A series
is blind to what is negligible where it starts, so the equations are checked again at the end.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger, smaller
from jaxsweep.stepping.flows.blocks import Blocks, stack
from jaxsweep.stepping.flows.control import ErrorNorms
from jaxsweep.stepping.flows.coordinates import CoordinateSystem, Encoding
from jaxsweep.stepping.flows.dense import polynomial_value
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.flows.taylor.reach import reach_of_exponents, reach_of_terms
from jaxsweep.stepping.flows.taylor.series import Series
from jaxsweep.stepping.flows.taylor.solution import expand_solution
from jaxsweep.stepping.flows.taylor.suitability import has_short_series
from jaxsweep.stepping.flows.trial import Attempt, TrialStep
from jaxsweep.stepping.options import Options

#: Tangents have a looser tolerance, which they meet in the same step with this many orders fewer.
_TANGENT_ORDERS_SAVED = 1
#: The next step may be this multiple of one that was limited, of one that was not, of one that
#: failed the check at its end, and of one whose series overflowed.
_AFTER_LIMITED, _AFTER_UNLIMITED, _AFTER_REJECTED, _AFTER_OVERFLOW = 2.0, 6.0, 0.25, 2.0**-10
#: A plain state's terms of these degrees stay below its own size. So a step is roughly a cubic, as
#: the searches for turns and switches assume, even if a polynomial is the exact solution.
_SHAPE_DEGREES = (4, 5)
#: An exponent limits no step to less than this share of the time, so that its pole can be passed.
_LEAST_SHARE_OF_TIME = 1e-12
#: Order p is stable while the step times the rate of decay is below about 1.35 + 0.37p. A step
#: counts as stiff from this share of that.
_STABLE_AT_ORDER_0, _STABLE_PER_ORDER, _STIFF_SHARE = 1.35, 0.37, 0.75
#: What a stiff step reports. The mean passes 1 only if four steps in five are stiff, since a last
#: coefficient that happens to be small makes any step look so.
_STIFF_STEP = 1.25


def suits_taylor(system: CoordinateSystem, options: Options) -> bool:
    """Whether the Taylor method should take the steps of a flow without noise."""
    return (
        system.equations is not None
        and not system.model.delays
        and (options.dt is None and options.dtype == "float64" and not options.implicit)
        and Encoding.WIDE not in system.encodings
        and has_short_series(system.equations, {"t", *system.model.states}, system.logarithms)
    )


class Taylor:
    """The `Method` for flows that `suits_taylor` accepts."""

    def __init__(self, options: Options) -> None:
        self._options = options

    def initial_memory(self) -> None:
        return None

    def attempt(self, system: CoordinateSystem, state: FlowState, dt: Scalar) -> Attempt:
        order, rtol = self._options.taylor_order, self._options.rtol
        assert rtol is not None
        scaling, start, solution, exponents = expand_solution(system, state, dt)
        orders = [order, *[order - _TANGENT_ORDERS_SAVED] * (len(start) - 1)]
        coefficients = [
            [_coefficients(x, last) for x in block]
            for block, last in zip(solution, orders, strict=True)
        ]

        def norms(errors: Blocks, end: Blocks = start) -> Array:
            ends = stack(start[: len(errors)]), stack(end[: len(errors)])
            return ErrorNorms(system, self._options, scaling, state.peak_sizes, *ends)(
                stack(errors)
            )

        previous, last = (
            norms([tuple(c[k] for c in block) for block in coefficients]) for k in (-2, -1)
        )
        tails = [_Tail(order, previous[0], last[0])]
        if len(start) > 1:
            tails.append(_Tail(orders[1], previous[1:].max(), last[1:].max()))
        terms = [term for tail in tails for term in tail.terms]
        for degree in _SHAPE_DEGREES if Encoding.PLAIN in system.encodings else ():
            term = [c[degree - 1] * (not system.is_log(i)) for i, c in enumerate(coefficients[0])]
            terms.append((degree, norms([tuple(term)])[0] * rtol))
        theta = reach_of_terms(terms)
        least = smaller(_LEAST_SHARE_OF_TIME * state.t / dt, theta)
        theta = larger(reach_of_exponents(exponents, order, theta), least)
        h = theta * dt

        end = [
            tuple(polynomial_value((x, *c), theta) for x, c in zip(*block, strict=True))
            for block in zip(start, coefficients, strict=True)
        ]
        # This is the point as the stepper will keep it, so the measures share its exponentials.
        kept = tuple(map(wide.flush_subnormal, end[0]))
        end_slope = scaling.scale(system.rates(state.t + h, [kept]))[0]
        # An error that grows as θ^(order + 1) is this share of the error in its slope.
        defect = tuple(
            (h * slope - theta * _slope_at(x, order, theta)) * (1 / (order + 1))
            for slope, x in zip(end_slope, solution[0], strict=True)
        )
        finite = functools.reduce(operator.and_, [tail.last < jnp.inf for tail in tails])
        accepted = finite & (norms([defect], end)[0] <= 1)
        stretch = jnp.where(theta < 1, _AFTER_LIMITED, _AFTER_UNLIMITED)
        next_dt = jnp.where(
            finite, h * jnp.where(accepted, stretch, _AFTER_REJECTED), dt * _AFTER_OVERFLOW
        )
        is_stiff = functools.reduce(operator.or_, [tail.is_stiff(theta) for tail in tails])
        polynomials = [[_rescale(c, theta) for c in block] for block in coefficients]
        trial = TrialStep(
            end, end_slope, polynomials, stiffness=jnp.where(is_stiff, _STIFF_STEP, 0)
        )
        return Attempt(scaling, start, trial, h, accepted, next_dt)


class _Tail(NamedTuple):
    """The last two terms of a series of this `order` at θ = 1, as multiples of the tolerance."""

    order: int
    previous: Scalar
    last: Scalar

    @property
    def terms(self) -> list[tuple[int, Scalar]]:
        """Each with its degree."""
        return [(self.order - 1, self.previous), (self.order, self.last)]

    def is_stiff(self, theta: Scalar) -> Scalar:
        """Whether a step to θ is near the limit of stability.

        The fastest mode then makes up the last terms, whose ratio is its rate over the order.
        """
        limit = _STIFF_SHARE * (_STABLE_AT_ORDER_0 + _STABLE_PER_ORDER * self.order)
        return self.order * theta * self.last > limit * self.previous


def _coefficients(x: Series, order: int) -> tuple[Array, ...]:
    """Those of θ, θ², ... up to `order`, each with the shape of the constant term."""
    shape = jnp.shape(x[0])
    found = (x[k] for k in range(1, order + 1))
    return tuple(
        c if isinstance(c, Array) and c.shape == shape else jnp.full(shape, c) for c in found
    )


def _slope_at(x: Series, order: int, theta: Scalar) -> Scalar:
    terms = (x.derivative[0], *_coefficients(x.derivative, order - 1))
    return polynomial_value(terms, theta)


@jax.jit
def _rescale(coefficients: Sequence[Array], theta: Scalar) -> tuple[Array, ...]:
    """The coefficients of the same polynomial, for a step that ends at θ."""
    powers = [theta]
    for k in range(1, len(coefficients)):
        powers.append(powers[k // 2] * powers[(k - 1) // 2])
    return tuple(map(operator.mul, coefficients, powers))
