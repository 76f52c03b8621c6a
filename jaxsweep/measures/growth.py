"""How tangent vectors grow, in the coordinates that give the user's exponents soonest.

A change in a persistent population is measured as a share of that population. On an attractor
this gives the same exponent as the user's own coordinates, and it spares a finite run the
thousands of nats that a trough of 1e-1000 would add or remove. Every other state is measured as
it is: relative to a dying population, a perturbation would never shrink.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from jaxsweep.measures.persistence import Fate, Persistence
from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run, appended
from jaxsweep.models import Model
from jaxsweep.stepping import Point, Tangents

#: A rate beyond this comes from a population resting on the floor: it is infinite.
_INFINITE_RATE = 1e9


class Marks(NamedTuple):
    """Logarithms at the start of the run and at the end of each window, by state."""

    tangent: Array
    state: Array
    t: Array


@dataclass(frozen=True)
class Growth(Measure):
    """Its results are `growth`, ln of the tangent's growth in each window, and the `marks`."""

    def needs(self, model: Model) -> Sequence[Measure]:
        return fate_needs(model)

    def tangents(self, model: Model) -> Tangents:
        return Tangents(vector=True)

    def init(self, run: Run, point: Point) -> Marks:
        return Marks(*(jnp.broadcast_to(x, (WINDOWS + 1, *x.shape)) for x in _mark(run, point)))

    def close(self, run: Run, totals: Marks, point: Point, window: Array) -> Marks:
        return Marks(*map(appended, totals, _mark(run, point)))

    def finish(self, run: Run, totals: Marks) -> Results:
        relative = jnp.stack(relative_states(run)) & jnp.isfinite(totals.state).all(axis=0)
        components = totals.tangent - jnp.where(relative, totals.state, 0.0)
        length = 0.5 * logsumexp(2 * components, axis=1)
        return {"growth": log_ratio(length[1:], length[:-1]), "marks": totals}


def _mark(run: Run, point: Point) -> Marks:
    states = run.model.states
    tangent = jnp.stack([point.log_tangent(name) for name in states])
    state = jnp.stack([point.log(name) if run.model.populations else 0.0 for name in states])
    return Marks(tangent.astype(jnp.float64), state.astype(jnp.float64), point.t)


def fate_needs(model: Model) -> Sequence[Measure]:
    """What a measure must need in order to call `fates` or `relative_states`."""
    return [Persistence()] if model.populations else []


def fates(run: Run) -> dict[str, Array]:
    """Each population's `Fate`."""
    if not run.model.populations:
        return {}
    verdicts = dict(zip(run.model.states, run.results[Persistence()]["persistence"], strict=True))
    return {name: verdicts[name] for name in run.model.populations}


def relative_states(run: Run) -> list[Array]:
    """For each state, whether its changes are measured as a share of its value."""
    known = fates(run)
    return [
        jnp.asarray(name in known and known[name] == Fate.PERSISTENT) for name in run.model.states
    ]


def log_ratio(after: Array, before: Array) -> Array:
    """`after - before` for logarithms. A vector that has collapsed stays at -inf, not NaN."""
    return jnp.where(after == -jnp.inf, -jnp.inf, after - before)


def as_rate(growth: Array, time: Array) -> Array:
    """Growth for each unit of time."""
    rate = growth / time
    return jnp.where(jnp.abs(rate) > _INFINITE_RATE, rate * jnp.inf, rate)
