"""Weighted Birkhoff averages, which converge fast on a torus and on nothing else that is aperiodic.

With a weight that vanishes smoothly at both ends of a stretch of N turns, the error of a time
average falls as a high power of 1/N on a smooth torus, but as 1/√N in chaos, and not at all while
the orbit drifts. So the two halves of the run agree to many digits only on a torus or a cycle
(Sander and Meiss 2020, "Birkhoff averages and rotational invariant circles for area-preserving
maps").
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.measures.hooks import TangentMeasure
from jaxsweep.measures.protocol import WINDOWS, Results, Run
from jaxsweep.measures.shared.extremes import angle_period
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger, tree_where
from jaxsweep.stepping import Point, Step

#: Three-point Gauss-Legendre quadrature on [0, 1]: each node, with its weight.
_QUADRATURE = ((0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18))


class Moments(NamedTuple):
    """Weighted sums over half of the run: of 1, of each observable and its square, and of ln of
    the tangent's length.
    """

    time: Scalar
    first: Annotated[Array, "state"]
    second: Annotated[Array, "state"]
    length: Scalar


class Sums(NamedTuple):
    """The totals of `BirkhoffAverages`."""

    #: The observables are measured from these, so that their squares do not cancel.
    origin: Annotated[Array, "state"]
    opened_at: Scalar
    early: Moments
    late: Moments


@dataclass(frozen=True)
class BirkhoffAverages(TangentMeasure):
    """Compares the two halves of the run. These are its results:

    mismatch, deviation: for each state but the clocks, how much its mean or its standard deviation
        differs, and the latter.
    growth: how much the mean of ln of the tangent's length differs. It is the Lyapunov exponent
        times half of the duration, free of the swings in that length along the orbit.
    """

    def init(self, run: Run, point: Point) -> Sums:
        origin = _observables(run, point)
        zero, zeros = jnp.zeros(()), jnp.zeros_like(origin)
        nothing = Moments(zero, zeros, zeros, zero)
        return Sums(origin, point.t, nothing, nothing)

    def update(self, run: Run, totals: Sums, step: Step) -> Sums:
        time, first, second, length = totals.late
        nodes: list[tuple[Point, Scalar | float]] = [(step.end, 1.0)]
        if run.model.kind == "flow":
            nodes = [(step.at(step.start.t + x * step.dt), w * step.dt) for x, w in _QUADRATURE]
        # Tangents are known only at the ends of steps.
        ends = [step.end] if run.model.kind == "map" else [step.start, step.end]
        log_length = sum(_rough_log_length(run, point) for point in ends) / len(ends)
        for point, span in nodes:
            share = (point.t - totals.opened_at) * (2 / run.duration)
            weight = span * (share * (1 - share)) ** 4
            values = _observables(run, point) - totals.origin
            weighted = weight * values
            time, first, second = time + weight, first + weighted, second + weighted * values
            length += weight * log_length
        return totals._replace(late=Moments(time, first, second, length))

    def close(self, run: Run, totals: Sums, point: Point, window: Scalar) -> Sums:
        fresh = self.init(run, point)._replace(origin=totals.origin, early=totals.late)
        return tree_where(window == WINDOWS // 2 - 1, fresh, totals)

    def finish(self, run: Run, totals: Sums) -> Results:
        means = [half.first / half.time for half in (totals.early, totals.late)]
        early, late = (
            jnp.sqrt(jnp.abs(half.second / half.time - mean * mean))
            for half, mean in zip((totals.early, totals.late), means, strict=True)
        )
        mismatch = jnp.maximum(jnp.abs(means[1] - means[0]), jnp.abs(late - early))
        before, after = (half.length / half.time for half in (totals.early, totals.late))
        growth = jnp.where(after < wide.NEAR_FLOOR, -jnp.inf, wide.LN2 * (after - before))
        return {"mismatch": mismatch, "deviation": late, "growth": growth}


def _rough_log_length(run: Run, point: Point) -> Scalar:
    """About log2 of the tangent's largest component. Any length gives the same growth."""
    levels = []
    for name in (*dynamic_states(run.model), *run.model.delays):
        mantissa, exponent = wide.normalise(point.tangent(name))
        levels.append(jnp.where(mantissa == 0, wide.FLOOR, exponent + jnp.abs(mantissa)))
    return functools.reduce(larger, levels)


def _observables(run: Run, point: Point) -> Annotated[Array, "state"]:
    """A smooth function of each state: its level in a flow, and its value in a map.

    An angle has its rate in a flow, and in a map a sine whose phase no symmetry can suit.
    """
    found = []
    for name in dynamic_states(run.model):
        period = angle_period(run, name)
        if run.model.kind == "flow":
            found.append(point.level(name) if period is None else point.rate(name))
        elif period is None:
            found.append(point[name])
        else:
            phase = point[name] * (2 * np.pi / (period + (period == 0))) + 1
            found.append(jnp.where(period > 0, jnp.sin(phase), point[name]))
    return jnp.array(found, float)
