"""The norm in which tangents are measured: free of units, and quick to give the user's exponents.

A change in a persistent population is measured as a share of that population. On an attractor
this gives the same exponent as the user's own coordinates, and it spares a finite run the
thousands of e-foldings that a trough of 1e-1000 would add or remove. A change in any other state is
measured against one fixed size, so that a decay still shows: relative to a dying population, a
perturbation would never shrink.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp

from jaxsweep.measures.protocol import Measure, Results, Run
from jaxsweep.measures.shared.extremes import angle_period
from jaxsweep.measures.shared.trends import Trends
from jaxsweep.models import Model
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger
from jaxsweep.stepping import Point
from jaxsweep.stepping.sizes import positive_sizes


@dataclass(frozen=True)
class TangentNorm(Measure):
    """Its results have an entry for each state.

    `relative` is whether its changes count as a share of its value. If not, they count as a share
    of its entry in `sizes`: the largest magnitude that it had at the start or at a window's end.
    For an angle that is at most its period.
    """

    def needs(self, model: Model) -> Sequence[Measure]:
        return [Trends()] if model.populations else []

    def init(self, run: Run, point: Point) -> list[Scalar]:
        return [jnp.abs(point[name]) for name in run.model.states]

    def close(self, run: Run, totals: list[Scalar], point: Point, window: Scalar) -> list[Scalar]:
        return list(map(larger, self.init(run, point), totals))

    def finish(self, run: Run, totals: list[Scalar]) -> Results:
        model = run.model
        first, sizes = run.stepper.initial_sizes, []
        for name, seen, own, stand_in in zip(
            model.states, totals, first, positive_sizes(first), strict=True
        ):
            # A state that a pulse has moved may have decayed again before any window's end.
            moved = larger(seen, jnp.where(own > 0, own, run.end.least_scale(name)))
            size = jnp.where(moved > 0, moved, stand_in)
            if (period := angle_period(run, name)) is not None:
                size = jnp.where(period > 0, jnp.minimum(size, period), size)
            sizes.append(size)
        flags = run.results[Trends()]["seems_lasting"] if model.populations else ()
        lasting = dict(zip(model.populations, flags, strict=True))
        relative = [lasting.get(name, False) for name in model.states]
        return {"relative": list(map(jnp.asarray, relative)), "sizes": sizes}
