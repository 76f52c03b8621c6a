"""Where an orbit went in each window: enough to tell one attractor from another."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.measures.persistence import Fate, fates_of, needed_for_fates
from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run, by_state
from jaxsweep.measures.regime import Regime
from jaxsweep.measures.shared.extremes import (
    period_or_zero,
    shape_extremes,
    shape_in_windows,
    shift_branch_cut,
    state_scale,
)
from jaxsweep.measures.shared.return_check import cycle_check, cycle_of
from jaxsweep.measures.shared.windows import push
from jaxsweep.models import Model
from jaxsweep.models.angles import period_values
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger, smaller
from jaxsweep.stepping import Point, Step
from jaxsweep.variables import Variable


class WindowSums(NamedTuple):
    """The open window's sums, and what became of those of the closed windows."""

    #: Each state's integral over time.
    integrals: tuple[Scalar, ...]
    #: The extremes of the projection.
    low: Scalar
    high: Scalar
    opened_at: Scalar
    #: Each state's mean, and then the projection's low and high.
    closed: Annotated[Array, "window state+2"]


@dataclass(frozen=True)
class OrbitSignature(Measure):
    """Each state's extremes and mean in each window.

    The extremes have one more column, for a projection: a weighted sum of the states. It tells
    apart attractors that are mirror images, whose states have equal extremes.

    Args:
        weights: each state's weight in the projection.
    """

    weights: tuple[float, ...]

    def variables(self, model: Model) -> Mapping[str, Variable]:
        windows, columns = {"windows": range(WINDOWS)}, {"column": [*model.states, "projection"]}
        # What an orbit did before it failed shows which transient it was on.
        kept = functools.partial(Variable, kept_on_failure=True)
        return {
            "lows": kept("lowest value", windows | columns),
            "highs": kept("highest value", windows | columns),
            "means": kept("mean", windows | by_state(model)),
            "scale": kept("size against which errors are measured", columns),
            "turn": kept("period of an angle, or 0", by_state(model)),
            "resolution": kept("relative error of the stepper"),
            "distance": kept("relative distance from the fixed point or cycle"),
            "window": kept("length of a window"),
            "extinct": kept("1 for an extinct population", by_state(model)),
        }

    def needs(self, model: Model) -> Sequence[Measure]:
        return [shape_extremes(model), *needed_for_fates(model), Regime(), cycle_check(model)]

    def init(self, run: Run, point: Point) -> WindowSums:
        integrals, top = tuple(jnp.zeros(()) for _ in self.weights), jnp.asarray(jnp.inf)
        return WindowSums(integrals, top, -top, point.t, jnp.zeros((WINDOWS, len(integrals) + 2)))

    def update(self, run: Run, totals: WindowSums, step: Step) -> WindowSums:
        states, terms = run.model.states, _projected_terms(run, step.end)
        weights = dict(zip(states, self.weights, strict=True))
        projection = sum(weights[name] * term for name, term in terms.items())
        return totals._replace(
            integrals=tuple(
                total + shift_branch_cut(run, name, step.integral(name))
                for total, name in zip(totals.integrals, states, strict=True)
            ),
            low=smaller(projection, totals.low),
            high=larger(projection, totals.high),
        )

    def close(self, run: Run, totals: WindowSums, point: Point, window: Scalar) -> WindowSums:
        means = [total / (point.t - totals.opened_at) for total in totals.integrals]
        closed = push(totals.closed, jnp.stack([*means, totals.low, totals.high]))
        return self.init(run, point)._replace(closed=closed)

    def finish(self, run: Run, totals: WindowSums) -> Results:
        states, fates = run.model.states, fates_of(run)
        is_long = run.results[Regime()]["period"] > run.duration / WINDOWS
        lows, highs, means = [], [], []
        for i, name in enumerate(states):
            low, high, mean = shape_in_windows(run, name, totals.closed[:, i], together=is_long)
            lows.append(run.stepper.value_at(name, low))
            highs.append(run.stepper.value_at(name, high))
            means.append(mean)
        scales = [
            high[-1] if name in fates else state_scale(run, run.end, name)
            for name, high in zip(states, highs, strict=True)
        ]
        weights = jnp.array(self.weights) * np.isin(states, dynamic_states(run.model))
        scales.append((weights * jnp.stack(scales)).sum())
        return {
            "lows": jnp.stack([*lows, totals.closed[:, -2]], axis=1),
            "highs": jnp.stack([*highs, totals.closed[:, -1]], axis=1),
            "means": jnp.stack(means, axis=1),
            "turn": jnp.array([period_or_zero(run, name) for name in states]),
            "scale": jnp.stack(scales),
            "resolution": run.stepper.resolution,
            "distance": cycle_of(run)["distance"],
            "window": run.duration / WINDOWS,
            "extinct": jnp.array([x in fates and fates[x] == Fate.EXTINCT for x in states]),
        }


def _projected_terms(run: Run, point: Point) -> dict[str, Scalar]:
    """What each state but the clocks adds to the projection, in its own units.

    A flow's angle adds a sine. Of several angles, it is that of the phase ahead of the first one:
    locked oscillators differ in nothing else, and their steps can be too long to sample a turn.
    """
    states = dynamic_states(run.model)
    terms = {name: shift_branch_cut(run, name, point[name]) for name in states}
    periods = period_values(run.model, run.params, jnp) if run.model.kind == "flow" else {}
    radians = {name: periods[name] / (2 * math.pi) for name in states if name in periods}
    phases = {name: terms[name] / (each + (each == 0)) for name, each in radians.items()}
    first = next(iter(phases.values())) if len(phases) > 1 else 0.0
    for name, radian in radians.items():
        # The shift by 1 makes the sine tell a phase from its mirror image.
        terms[name] = jnp.where(radian > 0, radian * jnp.sin(phases[name] - first + 1), terms[name])
    return terms
