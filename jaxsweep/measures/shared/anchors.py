"""The two points of the measured run from which returns are sought, and what those suggest.

The early anchor is at the end of the first window, so that a long cycle fits after it. The late one
leaves two windows. An orbit that is converging keeps far closer to the late one than to the early.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.measures.protocol import WINDOWS, Measure, Run
from jaxsweep.measures.shared.extremes import extremes_of, shape_extremes, state_scale
from jaxsweep.measures.shared.forcing import Absences, Rhythm, absences, repeating_lag, rhythm_of
from jaxsweep.measures.shared.recurrence import ClosestReturn, anchor_at, watch
from jaxsweep.measures.shared.tolerances import NEAR, SHRINKING
from jaxsweep.models.clocks import dynamic_states, outputs
from jaxsweep.models.forcing import may_be_forced
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import first_that_holds, tree_where
from jaxsweep.numerics.sequences import INVERSE_GOLDEN_RATIO
from jaxsweep.stepping import Point, Step, StepperState, without_past
from jaxsweep.stepping.states import has_wide_range, relative_states
from jaxsweep.variables import Status

_LATE_WINDOW = WINDOWS - 3


class Anchors(NamedTuple):
    """The search from the present anchor, and what is kept of the one before."""

    closest: ClosestReturn
    state: StepperState
    #: For each state but the clocks: a relative one's last peak as a share of its highest, 0 for
    #: an output that drifts, and otherwise 1.
    presence: Annotated[Array, "state"]
    #: Whether that is below the resolution, for a population that is not on its way back.
    has_faded: Annotated[Array, "state"]
    #: The forcing, with that of absent states too.
    whole_rhythm: Rhythm
    early_distance: Scalar
    early_reach: Scalar


class Suggestion(NamedTuple):
    """Whether there is a fixed point or cycle to test, and how to go round it."""

    wanted: Scalar
    lag: Scalar
    #: Whether the lag is only a guess, as that of an unforced flow's cycle is.
    is_free: Scalar
    #: Whether it is no period of anything, so that only a fixed point will do.
    must_rest: Scalar
    rhythm: Rhythm


def first_anchors(run: Run, point: Point) -> Anchors:
    """Totals for the first window, whose returns are not used."""
    names, zero = dynamic_states(run.model), jnp.zeros(())
    ones = {name: jnp.ones_like(point.level(name)) for name in names}
    rhythm = Rhythm(jnp.asarray(False), zero + (run.model.kind == "map"))
    closest = anchor_at(run, point, ones, rhythm, -jnp.inf)
    return Anchors(
        closest,
        without_past(point.state),
        jnp.ones(len(names)),
        jnp.zeros(len(names), bool),
        rhythm,
        zero,
        zero,
    )


def move_anchors(run: Run, totals: Anchors, point: Point, window: Scalar) -> Anchors:
    """The totals at the end of a window. The early anchor stays if it has found a long cycle."""
    old = totals.closest
    on_long_cycle = (old.distance < run.stepper.resolution) & (old.lag > run.duration / WINDOWS)

    def moved() -> Anchors:
        names = dynamic_states(run.model)
        presence = _presence(run, point)
        weights = {
            x: _weight(run, point, x, share) for x, share in zip(names, presence, strict=True)
        }
        has_faded = (presence < run.stepper.resolution) & _is_sinking_population(run)
        absent = _absences(run, point, has_faded)

        def rhythm_if(with_absences: Scalar) -> Rhythm:
            return rhythm_of(run, point, {name: x & with_absences for name, x in absent.items()})

        whole = rhythm = totals.whole_rhythm
        if may_be_forced(run.model):
            both = lax.map(rhythm_if, jnp.array([False, True]))
            whole, rhythm = (Rhythm(*(x[i] for x in both)) for i in (0, 1))
        closest = anchor_at(run, point, weights, rhythm, jnp.inf)
        new = Anchors(
            closest, without_past(point.state), presence, has_faded, whole, old.distance, old.reach
        )
        return jax.tree.map(lambda a, b: jnp.asarray(a, b.dtype), new, totals)

    due = (window == 0) | ((window == _LATE_WINDOW) & ~on_long_cycle)
    return lax.cond(due, moved, lambda: totals)


def suggestion(run: Run, totals: Anchors) -> Suggestion:
    """What to test, after the last window.

    An orbit that is coming to rest is followed for one period of its forcing or, if that has none,
    to the end of the run.
    """
    closest, whole, point = totals.closest, totals.whole_rhythm, run.stepper.point(totals.state)

    def closes_in(late: Scalar, early: Scalar) -> Scalar:
        return (late < run.stepper.resolution) | (late < jnp.minimum(NEAR, SHRINKING * early))

    rests = closes_in(closest.reach, totals.early_reach)
    returns = closes_in(closest.distance, totals.early_distance)
    lag, rhythm = closest.lag, closest.rhythm or whole
    is_aperiodic = rhythm.is_forced & (rhythm.period == 0)
    if run.model.kind == "map":
        returns &= ~is_aperiodic
    elif may_be_forced(run.model):
        absent, wanted = _absences(run, point, totals.has_faded), is_aperiodic & returns & ~rests
        lag = jnp.where(wanted, repeating_lag(run, point, lag, absent, wanted), lag)
    rest_lag = first_that_holds(
        (whole.period > 0, whole.period),
        (whole.is_forced, run.transient + run.duration - point.t),
        # Any time will do. This one is short beside the run, and is no round number.
        otherwise=INVERSE_GOLDEN_RATIO * run.duration / WINDOWS**2,
    )
    wanted = (rests | (returns & (lag > 0))) & (run.stepper.status(totals.state) == Status.OK)
    is_free = ~rests & ~rhythm.is_forced & (run.model.kind == "flow")
    return Suggestion(
        wanted,
        jnp.where(rests, rest_lag, lag),
        is_free,
        rests & (whole.period == 0),
        tree_where(rests, whole, rhythm),
    )


def _absences(run: Run, point: Point, has_faded: Annotated[Array, "state"]) -> Absences:
    faded = dict(zip(dynamic_states(run.model), has_faded, strict=True))
    return absences(run, point, {name: faded[name] for name in run.model.populations})


def _is_sinking_population(run: Run) -> Annotated[Array, "state"]:
    """Which states are populations whose last peak was no higher than the one before."""
    model, extremes = run.model, extremes_of(run, shape_extremes(run.model))
    sinking = {
        name: extremes[name].highs[-1] <= extremes[name].highs[-2] for name in model.populations
    }
    return jnp.array([sinking.get(name, False) for name in dynamic_states(model)])


def _presence(run: Run, point: Point) -> Annotated[Array, "state"]:
    model, extremes, found = run.model, extremes_of(run, shape_extremes(run.model)), {}

    def share_of_peak(highs: Annotated[Array, "window"]) -> Scalar:
        last, top = run.stepper.log_at(model.populations[0], jnp.stack([highs[-1], highs.max()]))
        return jnp.where(last > wide.NEAR_FLOOR, jnp.exp(last - top), 0.0)

    if model.populations:  # One loop serves them all, so that the code stays short.
        shares = lax.map(share_of_peak, jnp.stack([extremes[x].highs for x in model.populations]))
        found = dict(zip(model.populations, shares, strict=True))
    names = dynamic_states(model)
    return jnp.array(
        [found[x] if x in found else _other_presence(run, point, x) for x in names], float
    )


def _other_presence(run: Run, point: Point, name: str) -> Scalar | float:
    _, _, lows, highs = extremes_of(run, shape_extremes(run.model))[name]
    if name in relative_states(run.model):
        return jnp.maximum(jnp.abs(lows[-1]), jnp.abs(highs[-1])) / state_scale(run, point, name)
    if name not in outputs(run.model):
        return 1.0
    # A total moves on at an even pace. At the early anchor there is nothing to tell that by.
    first, last = highs[-4] - highs[-5], highs[-1] - highs[-2]
    drifts = (first * last > 0) & (jnp.abs(last) > SHRINKING * jnp.abs(first))
    drifts &= jnp.abs(highs[-1] - highs[-5]) > SHRINKING * (highs[-1] - lows[-1])
    return jnp.where(drifts | ~jnp.isfinite(first), 0.0, 1.0)


def _weight(run: Run, point: Point, name: str, presence: Scalar) -> Scalar:
    """What turns a change in the state's level into a share of the largest that it has been."""
    level = point.level(name)
    if name not in run.model.populations:
        weight = jnp.where(presence > 0, 1 / state_scale(run, point, name), 0.0)
    elif has_wide_range(run.model):  # Its level is already logarithmic.
        weight = jnp.where(presence < run.stepper.resolution, 0.0, presence)
    else:
        peak = extremes_of(run, shape_extremes(run.model))[name].highs[-1]
        weight = jnp.where(presence > 0, presence / jnp.where(level > 0, level, peak), 0.0)
    return weight.astype(level.dtype)


class WatchesReturns(Measure):
    """A measure whose totals are the `Anchors`, with the closest return to them."""

    def init(self, run: Run, point: Point) -> Anchors:
        return first_anchors(run, point)

    def update(self, run: Run, totals: Anchors, step: Step) -> Anchors:
        return totals._replace(closest=watch(run, totals.closest, step))

    def close(self, run: Run, totals: Anchors, point: Point, window: Scalar) -> Anchors:
        return move_anchors(run, totals, point, window)
