"""Recognise the cells of a map that have settled on an attracting fixed point or cycle."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.measures.protocol import Measure, Results, Run
from jaxsweep.models import Model
from jaxsweep.models.derivative import jacobian
from jaxsweep.models.expression import evaluate
from jaxsweep.stepping import Point
from jaxsweep.variables import Variable

#: A trial measures this many steps. Most short periods divide it, and fit in one of its windows.
TRIAL_STEPS = 240
LONGEST_PERIOD = 30
#: The orbit must end this near where it began the trial, relatively: a few thousand roundings.
_SAME_POINT = 1e-12
#: NumPy rounds otherwise than the kernel did, and a cycle can amplify that on its way round.
_SAME_CYCLE = 1e-10
#: The cycle must contract by at least this much (in ln) over a trial, or its return proves little.
_LEAST_CONTRACTION = 1.0
#: Eigenvalues in NumPy are no longer cheap beside the run itself.
_MOST_STATES = 8

SETTLED = "settled state"


def has_cycles(model: Model) -> bool:
    """Whether `cycles_through` applies: it needs equations that it can differentiate."""
    steady = model.kind == "map" and not (model.noise or model.uses_time)
    return steady and model.expressions is not None and len(model.states) <= _MOST_STATES


@dataclass(frozen=True)
class Settled(Measure):
    """The last state if the measured run began there too, and otherwise NaN."""

    def variables(self, model: Model) -> Mapping[str, Variable]:
        return {SETTLED: Variable(SETTLED, {"state": model.states})}

    def init(self, run: Run, point: Point) -> list[Array]:
        return [point[name] for name in run.model.states]

    def finish(self, run: Run, totals: list[Array]) -> Results:
        same, model = [], run.model
        for name, first in zip(model.states, totals, strict=True):
            floor = 0.0 if name in model.populations else run.end.least_scale(name)
            same.append(jnp.abs(run.end[name] - first) < _SAME_POINT * (jnp.abs(first) + floor))
        last = jnp.stack([run.end[name] for name in model.states])
        return {SETTLED: jnp.where(functools.reduce(operator.and_, same), last, jnp.nan)}


class Cycles(NamedTuple):
    """`period` is 0 for a point that is on no short attracting cycle."""

    period: np.ndarray
    exponent: np.ndarray


def cycles_through(model: Model, points: np.ndarray, params: Mapping[str, np.ndarray]) -> Cycles:
    """Follow each point until it returns, and take the eigenvalues of the whole turn."""
    assert model.expressions is not None
    count, states = points.shape
    entries = [entry for row in jacobian(model.expressions, model.states) for entry in row]
    found = Cycles(np.zeros(count, int), np.full(count, np.nan))
    open_, here, turn = np.arange(count), points, np.eye(states)
    for period in range(1, LONGEST_PERIOD + 1):
        values: dict[str, Any] = {name: each[open_] for name, each in params.items()}
        values.update(zip(model.states, here.T, strict=True))
        with np.errstate(all="ignore"):
            columns = evaluate([*model.expressions, *entries], values, np)
            table = np.stack([np.broadcast_to(x, open_.shape) for x in columns], 1, dtype=float)
            here, turn = table[:, :states], table[:, states:].reshape(-1, states, states) @ turn
            back = _is_back(model, points[open_], here) & np.isfinite(turn).all(axis=(1, 2))
            radius = np.abs(np.linalg.eigvals(turn[back])).max(axis=1, initial=0)
            found.period[open_[back]], found.exponent[open_[back]] = period, np.log(radius) / period
        open_, here, turn = open_[~back], here[~back], turn[~back]
        if not open_.size:
            break
    # An exponent of -inf may only be underflow, which the kernel's tangent is safe from.
    attracting = np.isfinite(found.exponent) & (found.exponent * TRIAL_STEPS < -_LEAST_CONTRACTION)
    return found._replace(period=np.where(attracting, found.period, 0))


def _is_back(model: Model, start: np.ndarray, here: np.ndarray) -> np.ndarray:
    """A state that is not a population may rest at 0, so it has the largest state's scale."""
    is_population = np.isin(model.states, model.populations)
    scale = np.where(is_population, start, np.abs(start).max(axis=1, keepdims=True))
    return (np.abs(here - start) <= _SAME_CYCLE * scale).all(axis=1)
