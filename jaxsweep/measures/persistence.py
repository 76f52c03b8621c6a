"""Whether each population lasts, judged by its trend and never by how low it gets.

The evidence is the lowest and highest logarithm of the population in each of the eight windows.
"""

from __future__ import annotations

import enum
import functools
import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.errors import InputError
from jaxsweep.measures.extent import Extent
from jaxsweep.measures.forcing import outlasts_run
from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run, by_state, first_that_holds
from jaxsweep.models import Model
from jaxsweep.stepping import wide
from jaxsweep.stepping.linearised import has_wide_range
from jaxsweep.variables import Variable, category_names

#: A dying population falls by at least this factor over the run (in ln): a thousandfold.
_LEAST_FALL = math.log(1e3)
#: ... and its mean fall from window to window is this many standard errors.
_LEAST_SIGNIFICANCE = 4.0
#: ... and its late fall is this share of its early one. Less is a recovery on its way.
_LEAST_STEADINESS = 0.6
#: Early and late peaks agree if they differ by under this share of the whole range.
_PEAK_SHARE = 0.3
#: In a deep range that would admit a random walk, so they must also be within a factor of 20
#: or, where troughs are deeper still, within this share of the range.
_PEAK_GAP, _PEAK_SHARE_OF_DEEP = 3.0, 0.02
#: A drift that shrinks tenfold in three windows, and is now below 1%, has a limit. A decline
#: like 1/t shrinks threefold at most.
_CONVERGING, _SMALL_DRIFT = 0.1, 0.01
#: A population that changes by less than this (in ln) over the run creeps. If it is slowing, a
#: fall that keeps this share of its pace goes on. A host that is recovering does not slow.
_CREEP, _UNCHANGED = 1.0, 0.95
#: Changes below this many roundings are no change.
_ROUNDINGS = 1e3


class Fate(enum.IntEnum):
    """The numbers are stored in datasets and never change."""

    PERSISTENT = 0
    EXTINCT = 1
    UNDECIDED = 2


@dataclass(frozen=True)
class Persistence(Measure):
    """A population is extinct if it falls steadily while all else has settled, or is exactly 0.

    It is persistent if it has converged or keeps returning to the same peaks.
    """

    name = "persistence"
    least_steps = WINDOWS
    retires = True

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if not model.populations:
            raise InputError(
                "persistence needs populations: list the states that are populations in the model"
            )
        return {
            "persistence": Variable("persistence", by_state(model), category_names(Fate)),
            "log10_min": Variable("log10 of the minimum", by_state(model)),
        }

    def needs(self, model: Model) -> Sequence[Measure]:
        return [Extent()]

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        model, ranges = run.model, run.results[Extent()]
        rounding = _ROUNDINGS * float(jnp.finfo(run.options.dtype).eps)
        noise = rounding if model.kind == "map" else run.stepper.resolution
        lows, highs, lasting, dying, resting = {}, {}, {}, {}, {}
        for name in model.states:
            if name in model.populations:
                lows[name] = run.stepper.log_at(name, ranges[name].lows)
                highs[name] = run.stepper.log_at(name, ranges[name].highs)
                dying[name] = _dying(highs[name])
                lasting[name] = _lasting(lows[name], highs[name], noise) & ~dying[name]
                passing = _passing(lows[name], highs[name], noise)
                resting[name] = (lasting[name] & ~passing) | dying[name]
            else:
                resting[name] = _steady(ranges[name].lows, ranges[name].highs)
        fates, minima = [], []
        for name in model.states:
            if name not in model.populations:
                fates.append(jnp.asarray(Fate.UNDECIDED))
                minima.append(jnp.asarray(jnp.nan))
                continue
            persistent = lasting[name]
            if not has_wide_range(model):
                persistent &= ~_at_rounding_level(run, highs[name], highs, rounding)
            absent = (wide.mantissa(run.end.exact(name)) == 0) & dying[name]
            # While anything else is still on the move, a decline may be a long trough: a
            # parasitoid falls for as long as its host is recovering.
            others = [
                rests | (other in highs and _harmless(lows[other], highs[other], highs[name]))
                for other, rests in resting.items()
                if other != name
            ]
            cases = (
                (absent, Fate.EXTINCT),
                (outlasts_run(run), Fate.UNDECIDED),
                (functools.reduce(operator.and_, others, dying[name]), Fate.EXTINCT),
                (persistent, Fate.PERSISTENT),
            )
            fates.append(first_that_holds(*cases, otherwise=Fate.UNDECIDED))
            minima.append(lows[name].min() / math.log(10))
        return {"persistence": jnp.stack(fates), "log10_min": jnp.stack(minima)}

    def undecided(self, model: Model, values: Mapping[str, np.ndarray]) -> np.ndarray:
        populations = [model.states.index(name) for name in model.populations]
        return (values["persistence"][:, populations] == Fate.UNDECIDED).any(axis=1)


def _dying(highs: Array) -> Array:
    falls = -jnp.diff(highs)
    standard_error = falls.std(ddof=1) / math.sqrt(falls.size)
    accelerating = jnp.all(jnp.diff(falls) > 0)
    steady = (
        jnp.all(falls > 0)
        & (falls.sum() > _LEAST_FALL)
        & ((falls.mean() > _LEAST_SIGNIFICANCE * standard_error) | accelerating)
        & (falls[-3:].sum() > _LEAST_STEADINESS * falls[:3].sum())
    )
    # On the floor a fall no longer shows, but a recovery does.
    grounded = jnp.all(highs[-2:] < wide.NEAR_FLOOR) & ~jnp.all(falls[-3:] < 0)
    return steady | grounded


def _converged(lows: Array, highs: Array, noise: Array | float) -> Array:
    drift = jnp.maximum(jnp.abs(jnp.diff(lows)), jnp.abs(jnp.diff(highs)))
    return (drift[-1] < noise) | (
        (drift[-1] < _CONVERGING * drift[-4]) & (drift[-2] < drift[-4]) & (drift[-1] < _SMALL_DRIFT)
    )


def _passing(lows: Array, highs: Array, noise: Array | float) -> Array:
    """Whether a population ends at levels that it was nowhere near two windows before."""
    moved = (lows[-1] > highs[-3]) | (highs[-1] < lows[-3])
    return moved & ~_converged(lows, highs, noise)


def _lasting(lows: Array, highs: Array, noise: Array | float) -> Array:
    # A slow decline lowers peaks and troughs alike; sampling an invariant curve does not.
    fall_of_lows, fall_of_highs = -jnp.diff(lows[2:]), -jnp.diff(highs[2:])
    sinking = jnp.all((fall_of_lows < 2 * fall_of_highs) & (fall_of_highs < 2 * fall_of_lows))
    sinking |= jnp.all(jnp.diff(lows) < -_SMALL_DRIFT) & jnp.all(jnp.diff(highs) < -_SMALL_DRIFT)
    span = highs.max() - lows.min()
    allowed = jnp.minimum(_PEAK_SHARE * span, jnp.maximum(_PEAK_GAP, _PEAK_SHARE_OF_DEEP * span))
    peak_change = highs[-3:].max() - highs[:3].max()
    damped = (peak_change <= 0) & jnp.all(jnp.diff(lows[::2]) >= 0)
    returning = ((jnp.abs(peak_change) <= allowed) | damped) & ~sinking
    return (returning | _converged(lows, highs, noise)) & (highs[-1] > wide.NEAR_FLOOR)


def _harmless(lows: Array, highs: Array, dying: Array) -> Array:
    """Whether a population only creeps, in a way that will not end another's fall."""
    drift, falls = jnp.abs(jnp.diff(highs)), -jnp.diff(dying)
    slowing = (drift[-1] < _UNCHANGED * drift[0]) & (falls[-1] > _UNCHANGED * falls[0])
    return (highs.max() - lows.min() < _CREEP) & (slowing | jnp.all(jnp.diff(falls) > 0))


def _steady(lows: Array, highs: Array) -> Array:
    """Whether a state that is not a population has stopped drifting."""
    falling = jnp.all(jnp.diff(lows) < 0) & jnp.all(jnp.diff(highs) < 0)
    rising = jnp.all(jnp.diff(lows) > 0) & jnp.all(jnp.diff(highs) > 0)
    drift = jnp.abs(jnp.diff(lows + highs))
    return ~(falling | rising) | (drift[-1] < _CONVERGING * drift[-4])


def _at_rounding_level(
    run: Run, highs: Array, all_highs: Mapping[str, Array], rounding: float
) -> Array:
    """In an opaque function, `1 - exp(-a*H)` can hold a dying population at 1e-16 for ever."""
    starts = [wide.log_abs(value) for value in run.cell.start]
    largest = jnp.stack([*starts, *(each.max() for each in all_highs.values())]).max()
    return highs[-1] < largest + math.log(rounding)
