"""Whether the orbit has been caught by a fixed point or a cycle, which is then found and tested.

The run only suggests one, by coming to rest or by returning ever more closely. Probes then apply
Newton's method to the return map, from the orbit's own point. The suggestion holds if the solution
is near that point, and none of its multipliers lies outside the unit circle.
"""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsweep.measures.hooks import Probe, Prober
from jaxsweep.measures.protocol import Measure, Results, Run
from jaxsweep.measures.shared import shooting
from jaxsweep.measures.shared.anchors import (
    Anchors,
    WatchesReturns,
    suggestion,
)
from jaxsweep.measures.shared.extremes import shape_extremes, state_scale
from jaxsweep.measures.shared.forcing import Rhythm
from jaxsweep.measures.shared.jumps import can_jump
from jaxsweep.measures.shared.recurrence import anchor_at
from jaxsweep.measures.shared.shooting import Chart, Matrix, Section, Vector
from jaxsweep.measures.shared.tangent_growth import growth_rate
from jaxsweep.measures.shared.tolerances import NEAR, RESOLUTION_MARGIN, SHRINKING
from jaxsweep.models import Model
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import first_that_holds, smaller, tree_where
from jaxsweep.numerics.sequences import OFF_ROUND_SHARE
from jaxsweep.numerics.spectral_radius import log_spectral_radius
from jaxsweep.numerics.wide import Wide
from jaxsweep.stepping import Point, StepperState
from jaxsweep.stepping.states import has_wide_range, relative_states
from jaxsweep.variables import Status

#: From within `NEAR` it takes three or four, and one more to find a shorter period.
_MOST_ITERATIONS = 6


class _Stage(enum.IntEnum):
    FAILED = 0
    #: The orbit goes on a little, to leave a round time at which it may be about to jump.
    LEAVING = 1
    SHOOTING = 2
    SOLVED = 3


class Shots(NamedTuple):
    """The record of the probes. Each goes round once, for one column of the monodromy matrix."""

    stage: Scalar
    iteration: Scalar
    column: Scalar
    #: The state from whose time they start, and the present guess of the cycle.
    base: StepperState
    chart: Chart
    lag: Scalar
    #: Whether the lag is an unknown too, as on an unforced flow's cycle.
    is_free: Scalar
    #: Whether the equations do not repeat after the lag, so that only a fixed point will do.
    must_rest: Scalar
    rhythm: Rhythm
    #: Each state's weight in distances along a probe.
    weights: Vector
    #: Which states are relative and tend to 0.
    vanishing: Vector
    #: The monodromy matrix is `columns * 2**exponents`, and in the end that of the section.
    columns: Matrix
    exponents: Vector
    #: The length of Newton's first step, and whether the last turn stayed where it began.
    first_step: Scalar
    is_still: Scalar


@dataclass(frozen=True)
class CycleCheck(WatchesReturns, Prober):
    """Its totals are `Anchors`. These are its results:

    found: whether the orbit is on a stable fixed point or cycle, or is converging to one.
    is_fixed, lag, exponent: which of the two, its period, and its largest Lyapunov exponent.
    is_on_repeller: whether the orbit is held exactly on one that is unstable.
    distance: how far from it the orbit still was at the late anchor, relatively.
    is_settled: whether every state was on it by then, to the resolution.
    settles_at: when that will be so, if it attracts and no state is vanishing; or else infinity.
    solved, vanishing: for each state but the clocks, whether it took part, and then went to 0.
    anchors: the totals.
    """

    def needs(self, model: Model) -> Sequence[Measure]:
        return [shape_extremes(model)]

    def plan(self, run: Run, totals: Anchors) -> Shots:
        point, names = run.stepper.point(totals.state), dynamic_states(run.model)
        wanted, lag, is_free, must_rest, rhythm = suggestion(run, totals)
        guess, zero, count = shooting.states_at(run, point), jnp.zeros(()), len(names)
        plain = set(names) - set(relative_states(run.model))
        scales = jnp.array([state_scale(run, point, x) if x in plain else 1 for x in names], float)
        is_nil = totals.has_faded | (guess.mantissa == 0)
        solved = jnp.where(shooting.is_relative(run), ~is_nil, totals.presence > 0)
        first = _Stage.LEAVING if _may_be_about_to_jump(run.model) else _Stage.SHOOTING
        return Shots(
            stage=jnp.where(wanted, float(first), float(_Stage.FAILED)),
            iteration=zero,
            column=zero,
            base=totals.state,
            chart=Chart(guess, scales, solved),
            lag=lag,
            is_free=is_free,
            must_rest=must_rest,
            rhythm=rhythm,
            weights=jnp.array([totals.closest.weights[name] for name in names], float) * solved,
            vanishing=jnp.zeros(count, bool),
            columns=jnp.zeros((count, count)),
            exponents=jnp.zeros(count),
            first_step=zero,
            is_still=jnp.asarray(False),
        )

    def is_probing(self, record: Shots) -> Scalar:
        return (record.stage == _Stage.LEAVING) | (record.stage == _Stage.SHOOTING)

    def launch(self, run: Run, record: Shots) -> Probe:
        model, stepper, chart = run.model, run.stepper, record.chart
        base, names = stepper.point(record.base), dynamic_states(model)
        own = [base.exact(name) for name in model.states]
        along = wide.select(
            np.arange(len(names), dtype=float) == record.column, chart.units(run), 0.0
        )
        vector = shooting.unstacked(run, along, [jnp.zeros((), run.options.dtype)] * len(own))
        start = stepper.displace(record.base, shooting.unstacked(run, chart.guess, own), vector)
        until = base.t + record.lag * jnp.where(record.stage == _Stage.LEAVING, OFF_ROUND_SHARE, 1)
        weights = jnp.where(record.vanishing, 0.0, record.weights).astype(run.options.dtype)
        by_name, halfway = dict(zip(names, weights, strict=True)), record.lag * (0.5 + NEAR)
        closest = anchor_at(run, stepper.point(start), by_name, record.rhythm, base.t + halfway)
        totals = run.totals[self]._replace(closest=closest)
        return Probe(start, until.astype(jnp.int64) if model.kind == "map" else until, totals)

    def land(self, run: Run, record: Shots, totals: Anchors, point: Point) -> Shots:
        tangent = shooting.stacked([point.tangent(name) for name in dynamic_states(run.model)])
        column, top = _common_exponent(wide.normalise(record.chart.in_units(run, tangent)))
        here = np.arange(len(column), dtype=float) == record.column
        is_kept = here & record.chart.solved
        after = record._replace(
            column=record.column + 1,
            columns=jnp.where(is_kept[None], column[:, None], record.columns),
            exponents=jnp.where(here, jnp.where(is_kept, top, wide.FLOOR), record.exponents),
        )
        after = lax.cond(
            after.column == len(column), lambda: _iterate(run, after, totals, point), lambda: after
        )
        if _may_be_about_to_jump(run.model):
            chart = record.chart._replace(guess=shooting.states_at(run, point))
            left = record._replace(stage=record.stage + 1, base=point.state, chart=chart)
            after = tree_where(record.stage == _Stage.LEAVING, left, after)
        is_ok = run.stepper.status(point.state) == Status.OK
        return after._replace(stage=jnp.where(is_ok, after.stage, float(_Stage.FAILED)))

    def finish(self, run: Run, totals: tuple[Anchors, Shots]) -> Results:
        anchors, shots = totals
        is_solved, resolution = shots.stage == _Stage.SOLVED, run.stepper.resolution
        growth = log_spectral_radius(shots.columns, is_solved) + wide.LN2 * shots.exponents[0]
        # A double multiplier 1, as on a conservative cycle, is only as exact as the root of that.
        blur = jnp.where(shots.iteration == 1, jnp.sqrt(resolution), RESOLUTION_MARGIN * resolution)
        is_of_its_kind = jnp.where(shots.is_still, ~shots.is_free, ~shots.must_rest)
        found = is_solved & (growth < blur) & is_of_its_kind
        is_whole = found & (shots.chart.solved & ~shots.vanishing).all()
        is_whole &= ~anchors.whole_rhythm.is_forced | (anchors.whole_rhythm.period > 0)
        # It aims lower, since one multiplier gives only roughly how a distance shrinks.
        shrinkage = jnp.log(resolution / (RESOLUTION_MARGIN * shots.first_step))
        settles_at = anchors.closest.anchored_at + jnp.maximum(shrinkage / growth, 0) * shots.lag
        # Rounding holds a map there for good, and a flow to within its error.
        misses = jnp.maximum(anchors.closest.distance, anchors.early_distance)
        is_held = anchors.closest.distance == 0 if run.model.kind == "map" else misses < resolution
        return {
            "found": found,
            "is_fixed": shots.is_still,
            "lag": shots.lag,
            "exponent": jnp.where(shots.is_free, 0.0, growth_rate(growth, shots.lag)),
            "is_settled": is_whole & (shots.first_step < resolution),
            "is_on_repeller": is_solved & ~found & is_held,
            "settles_at": jnp.where(is_whole & (growth < -blur), settles_at, jnp.inf),
            "distance": shots.first_step,
            "solved": shots.chart.solved,
            "vanishing": shots.vanishing,
            "anchors": anchors,
        }


def _may_be_about_to_jump(model: Model) -> bool:
    return model.kind == "flow" and can_jump(model)


def _common_exponent(numbers: Annotated[Wide, "state"]) -> tuple[Vector, Scalar]:
    """The numbers over 2 to the largest of their exponents, and that exponent."""
    top = jnp.maximum(wide.effective_exponent(numbers).max(), wide.FLOOR)
    return wide.plain(wide.ldexp(numbers, -top)), top


def _heads_for_zero(run: Run, totals: Anchors, step: Vector) -> Vector:
    """Which relative states have been falling, and are taken to 0 by Newton's first `step`."""
    # One that is rare already may follow another's square or root, and then its step is not -1.
    to_zero = (jnp.abs(step + 1) < NEAR) | ((totals.presence < NEAR) & (step < -NEAR))
    return shooting.is_relative(run) & (totals.presence < SHRINKING) & to_zero


def _trace_share(run: Run, totals: Anchors, untested: Vector, effect: Scalar) -> Scalar:
    """The factor that ends the vanishing states' `effect`, and makes the `untested` ones rare."""
    resolution = run.stepper.resolution
    if not has_wide_range(run.model):  # Plain floats that are rare may not bear a further fall.
        untested &= totals.presence > NEAR**2
    most = jnp.where(untested.any(), jnp.sqrt(resolution), 1.0)
    return smaller(resolution / (RESOLUTION_MARGIN * effect), most)


def _iterate(run: Run, shots: Shots, totals: Anchors, end: Point) -> Shots:
    """Take Newton's step, now that the last of the columns has come to its `end`."""
    chart, turn, resolution = shots.chart, totals.closest, run.stepper.resolution
    factors, top = _common_exponent(Wide(jnp.ones_like(shots.exponents), shots.exponents))
    scaled, miss = shots.columns * factors[None], chart.offset(run, end)
    scale = wide.plain(Wide(jnp.ones(()), top))
    on_section, closed_miss, section = scaled, miss, None
    if run.model.kind == "flow":
        velocity = chart.velocity(run, end)
        is_steady = shots.is_free & ~shots.vanishing & (totals.presence > NEAR)
        section = Section(jnp.where(is_steady, velocity, 0.0), velocity)
        on_section, closed_miss = section.project(scaled), section.project(miss)
    step = shooting.correction(on_section * scale, closed_miss, RESOLUTION_MARGIN * resolution)
    lag = shots.lag if section is None else shots.lag + section.delay(miss + scale * scaled @ step)

    is_first = shots.iteration == 0
    vanishing = jnp.where(is_first, _heads_for_zero(run, totals, step), shots.vanishing)
    length, error = (jnp.abs(jnp.where(vanishing, 0.0, x)).max() for x in (step, closed_miss))
    # The vanishing states are tested again, as a trace that moves no other.
    acts_on_others = vanishing[None] & ~vanishing[:, None]
    effect = jnp.abs(jnp.where(acts_on_others, on_section * scale, 0.0)).max()
    converged = (error < resolution) & (effect < resolution) & ~(is_first & vanishing.any())
    trace = _trace_share(run, totals, vanishing & is_first, effect)

    # A turn from the guess strays from the true one by about this much.
    off_course = smaller(RESOLUTION_MARGIN * length, jnp.sqrt(resolution))
    is_still = turn.reach < resolution + off_course
    returned_sooner = (turn.lag > 0) & (turn.distance < RESOLUTION_MARGIN * resolution + off_course)
    is_multiple = converged & returned_sooner & ~is_still
    is_near = length < NEAR * jnp.where(shots.is_free, smaller(turn.reach, 1.0), 1.0)
    stays_away = jnp.all(~vanishing | (step < -NEAR)) & (jnp.abs(lag - shots.lag) < NEAR * lag)
    stage = first_that_holds(
        (~stays_away, float(_Stage.FAILED)),
        (converged & ~is_multiple, float(_Stage.SOLVED)),
        ((converged | is_near) & (shots.iteration < _MOST_ITERATIONS), float(_Stage.SHOOTING)),
        otherwise=float(_Stage.FAILED),
    )
    moved = chart.moved(run, jnp.where(vanishing | converged, 0.0, step))
    return shots._replace(
        stage=stage + jnp.zeros(()),
        iteration=shots.iteration + 1,
        column=jnp.zeros(()),
        chart=moved._replace(
            guess=wide.normalise(wide.multiply(moved.guess, jnp.where(vanishing, trace, 1.0)))
        ),
        lag=jnp.where(is_multiple, turn.lag, lag),
        vanishing=vanishing,
        columns=on_section,
        exponents=jnp.full_like(shots.exponents, top),
        first_step=jnp.where(is_first, length, shots.first_step),
        is_still=is_still,
    )
