"""What kind of attractor the orbit is on. Each kind needs positive evidence."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsweep.errors import InputError
from jaxsweep.measures.extent import Extent
from jaxsweep.measures.growth import Growth, fates, log_ratio
from jaxsweep.measures.persistence import Fate
from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run
from jaxsweep.measures.recurrence import Recurrence, rounding_level, scale_of_state
from jaxsweep.models import Model
from jaxsweep.variables import Variable, category_names

_HALF = WINDOWS // 2
#: An orbit that still moves is at its fixed point or cycle once it is this near, relatively,
#: and the rest of the way is vouched for by a negative exponent.
_NEAR = 1e-3
#: ... and its range must have shrunk tenfold in three windows. An algebraic approach cannot.
_SHRUNK = 0.1
#: The points of a cycle are this many times further apart than the orbit is from the cycle.
_SEPARATED = 100.0
#: Growth of the tangent (in ln, as all growths here) that rounding could account for.
_NO_GROWTH = 1e-4
#: On an invariant curve the tangent's length varies with the orbit's speed, but is bounded.
_BOUNDED_GROWTH = 3.0
#: Chaos must stretch the tangent by this much in all, and by a third of it in each half.
_CHAOTIC_GROWTH = 8.0
#: On an invariant curve, the extremes of the two halves agree to this share of the range.
_SAME_CURVE = 0.02
#: On a chaotic attractor, the ranges of the two halves agree to this factor.
_SAME_ATTRACTOR = 3.0


class Kind(enum.IntEnum):
    """The numbers are stored in datasets and never change."""

    FIXED_POINT = 0
    PERIODIC = 1
    QUASIPERIODIC = 2
    CHAOTIC = 3
    DIVERGED = 4
    UNDECIDED = 5


class _Evidence(NamedTuple):
    #: Extremes by state and window, in relative terms; 0 for an extinct population.
    lows: Array
    highs: Array
    #: ln of the tangent's growth in each window.
    growth: Array
    #: The fastest growth of a population that is exactly 0. It could invade, but the orbit
    #: itself cannot leave that way, so such growth says nothing about the orbit.
    invading: Array
    rounding: float

    @property
    def spread(self) -> Array:
        return (self.highs - self.lows).max(axis=0)

    @property
    def may_invade(self) -> Array:
        return self.invading > 0


@dataclass(frozen=True)
class Regime(Measure):
    """Fixed point, periodic, quasiperiodic or chaotic; `undecided` where the run cannot tell."""

    name = "regime"
    least_steps = WINDOWS

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if model.noise:
            raise InputError(
                "regime has no meaning for a noisy model, whose orbit never repeats; "
                "measure lyapunov, or remove the noise"
            )
        return {
            "regime": Variable("regime", categories=category_names(Kind)),
            "period": Variable("period"),
        }

    def needs(self, model: Model) -> Sequence[Measure]:
        return [Extent(), Growth(), Recurrence()]

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        evidence, returns = _evidence(run), run.results[Recurrence()]
        decided, complete = jnp.asarray(True), jnp.asarray(True)
        for name, fate in fates(run).items():
            decided &= fate != Fate.UNDECIDED
            complete &= (fate == Fate.EXTINCT) | ~returns["ignored"][name]
        aperiodic = returns["distance"] > evidence.rounding
        kind = jnp.select(
            [
                ~decided,
                _is_fixed_point(evidence),
                _is_periodic(run, evidence, returns) & complete,
                _is_chaotic(evidence) & aperiodic,
                _is_quasiperiodic(run, evidence) & aperiodic,
            ],
            [Kind.UNDECIDED, Kind.FIXED_POINT, Kind.PERIODIC, Kind.CHAOTIC, Kind.QUASIPERIODIC],
            Kind.UNDECIDED,
        )
        period = jnp.where(kind == Kind.PERIODIC, returns["lag"], jnp.nan)
        return {"regime": kind, "period": jnp.where(kind == Kind.FIXED_POINT, 1.0, period)}


def _evidence(run: Run) -> _Evidence:
    known, found = fates(run), run.results[Growth()]
    extremes, invading = [], jnp.asarray(-jnp.inf)
    for index, name in enumerate(run.model.states):
        levels = jnp.stack(run.results[Extent()][name][2:])
        if name in known:
            logs = run.stepper.log_at(name, levels)
            extremes.append(jnp.where(known[name] == Fate.EXTINCT, 0.0, logs))
            own = found["marks"].tangent[:, index]
            absent = found["marks"].state[0, index] == -jnp.inf
            growth = jnp.where(
                absent & (known[name] == Fate.EXTINCT), log_ratio(own[-1], own[0]), -jnp.inf
            )
            invading = jnp.maximum(invading, growth)
        else:
            extremes.append(levels / scale_of_state(run, name))
    lows, highs = jnp.stack(extremes, axis=1)
    return _Evidence(lows, highs, found["growth"], invading, rounding_level(run))


def _is_fixed_point(evidence: _Evidence) -> Array:
    spread, growth = evidence.spread, evidence.growth
    # Beside a saddle the orbit can be as still as this, but its tangent grows.
    attracting = growth[_HALF:].sum() <= _NO_GROWTH
    still = (spread[-2:].max() < evidence.rounding) & (attracting | evidence.may_invade)
    closing_in = (spread[-1] < _NEAR) & (spread[-1] < _SHRUNK * spread[-4])
    return still | (closing_in & attracting & (growth[-2:].sum() < 0))


def _is_periodic(run: Run, evidence: _Evidence, returns: Results) -> Array:
    lag, distance, growth = returns["lag"], returns["distance"], evidence.growth.sum()
    exact = (distance < evidence.rounding) & ((growth < _BOUNDED_GROWTH) | evidence.may_invade)
    # What is left of a geometric approach. For a spiral that merely passes close to itself,
    # this is the spiral's whole radius.
    remaining = distance / -jnp.expm1(growth * lag / run.duration)
    closing_in = (growth < -_BOUNDED_GROWTH) & (remaining < _NEAR)
    gap = jnp.where(exact, jnp.maximum(distance, evidence.rounding / 10), remaining)
    return (lag > 1) & (exact | closing_in) & (returns["miss"] > _SEPARATED * gap)


def _halves(evidence: _Evidence) -> tuple[Array, Array]:
    """The extremes of each state in the first and second half of the run."""
    shape = (-1, 2, _HALF)
    return evidence.lows.reshape(shape).min(axis=2), evidence.highs.reshape(shape).max(axis=2)


def _is_chaotic(evidence: _Evidence) -> Array:
    growth = evidence.growth
    stretching = (
        (growth.sum() > _CHAOTIC_GROWTH + jnp.maximum(evidence.invading, 0))
        & (jnp.minimum(growth[:_HALF].sum(), growth[_HALF:].sum()) > _CHAOTIC_GROWTH / 3)
        & (growth[-2:].sum() > -_BOUNDED_GROWTH)
    )
    # Leaving a repeller stretches the tangent too, but the range grows with it.
    lows, highs = _halves(evidence)
    early, late = (highs - lows).T
    stationary = jnp.all(late < _SAME_ATTRACTOR * early + evidence.rounding)
    still_moving = evidence.spread[-2:].max() > _NEAR * evidence.spread.max()
    return stretching & stationary & still_moving


def _is_quasiperiodic(run: Run, evidence: _Evidence) -> Array:
    growth = evidence.growth
    # On the tori of a conservative map, the tangent grows in proportion to time.
    shear = jnp.log1p(run.duration / (run.transient + 1))
    neutral = (growth.sum() < _BOUNDED_GROWTH + shear) & (growth[_HALF:].sum() < _BOUNDED_GROWTH)
    if not run.model.uses_time:  # The neutral direction of a forced orbit is time itself.
        neutral &= growth.sum() > -_BOUNDED_GROWTH
    lows, highs = _halves(evidence)
    allowed = _SAME_CURVE * (highs - lows).max(axis=1) + evidence.rounding
    shift = jnp.maximum(jnp.abs(lows[:, 1] - lows[:, 0]), jnp.abs(highs[:, 1] - highs[:, 0]))
    # A spiral can be slower than that, but its range changes the same way in every quarter.
    shape = (-1, _HALF, 2)
    ranges = evidence.highs.reshape(shape).max(axis=2) - evidence.lows.reshape(shape).min(axis=2)
    change = jnp.diff(ranges.sum(axis=0))
    steady = jnp.abs(change).min() > jnp.abs(change).max() / 2
    spiral = (jnp.all(change < 0) | jnp.all(change > 0)) & steady
    moving = evidence.spread[-2:].max() > evidence.rounding
    return neutral & jnp.all(shift <= allowed) & ~spiral & moving
