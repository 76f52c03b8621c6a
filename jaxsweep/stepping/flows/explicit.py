"""The explicit method DOP853: order 8, with dense output of order 7."""

from __future__ import annotations

import functools
from typing import NamedTuple

from jax import Array

from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger
from jaxsweep.stepping.flows.blocks import Stacked, nested_to_powers, weighted_sum
from jaxsweep.stepping.flows.dop853_tableau import DENSE_TERMS, ERRORS, STAGES
from jaxsweep.stepping.flows.stages import run_stages
from jaxsweep.stepping.flows.trial import StackedRates

#: The stages are counted from 0. This one is the slope at the end of the step.
_END = 12


class ExplicitStep(NamedTuple):
    """A step of DOP853."""

    end: Stacked
    end_slope: Stacked
    #: The coefficients of θ, θ², ..., θ⁷.
    coefficients: list[Stacked]
    #: The differences from the embedded solutions of orders 5 and 3.
    error: Stacked
    coarse_error: Stacked
    #: The difference between the last two stages, and between their rates. They are taken at one
    #: time, so they differ mostly along the fastest mode.
    displacement: Stacked
    rate_change: Stacked
    #: For each of the orbit's entries, the most by which a stage's rate would move it, NaN aside.
    reach: Array


def dop853(
    rates: StackedRates,
    t: Scalar,
    start: Stacked,
    slope: Stacked,
    dt: Scalar,
    must_loop: bool = False,
) -> ExplicitStep:
    """One step of length `dt` from `start` at time `t`, where the rates are `slope`.

    It costs twelve calls of `rates`, and three more for the dense output.
    """
    h = dt.astype(start[0].dtype)

    def point(mean_slope: Stacked) -> Stacked:
        return weighted_sum((1, h), (start, mean_slope))

    def stage(node: Scalar, mean_slope: Stacked) -> Stacked:
        return weighted_sum((1, -1), (rates(t + node * dt, point(mean_slope)), slope))

    terms = run_stages(stage, slope, [row[:1] for row in STAGES], [STAGES], must_loop)

    def combine(weights: tuple[float, ...]) -> Stacked:
        return weighted_sum(weights, terms[: len(weights)])

    def times_h(rate: Stacked) -> Stacked:
        return weighted_sum([h], [rate])

    mean_slope = combine(STAGES[_END - 1])
    end, bend = point(mean_slope), combine((0, *STAGES[_END - 1][1:]))
    cubic = [weighted_sum([-1], [bend]), weighted_sum((2, -1), (bend, terms[_END]))]
    nested = [mean_slope, *cubic, *map(combine, DENSE_TERMS)]
    error, coarse_error = (times_h(combine(row)) for row in ERRORS)
    return ExplicitStep(
        end=end,
        end_slope=weighted_sum((1, 1), (slope, terms[_END])),
        coefficients=nested_to_powers(list(map(times_h, nested)), falling=(0, 2, 4)),
        error=error,
        coarse_error=coarse_error,
        displacement=weighted_sum((1, -1), (end, point(combine(STAGES[_END - 2])))),
        rate_change=weighted_sum((1, -1), (terms[_END], terms[_END - 1])),
        reach=h * functools.reduce(lambda most, x: larger(abs(x[0]), most), terms, 0 * start[0]),
    )
