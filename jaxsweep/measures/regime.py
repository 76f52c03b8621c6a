"""What kind of attractor the orbit is on, and its period. Every growth is a natural logarithm."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.display import Display
from jaxsweep.errors import InputError
from jaxsweep.measures.hooks import Retirable, Verdict
from jaxsweep.measures.persistence import Fate, fates_of, needed_for_fates
from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run
from jaxsweep.measures.shared.anchors import Anchors
from jaxsweep.measures.shared.birkhoff import BirkhoffAverages
from jaxsweep.measures.shared.cycle_check import CycleCheck
from jaxsweep.measures.shared.extremes import shape_extremes, shape_in_windows, state_scale
from jaxsweep.measures.shared.forcing import has_slow_forcing
from jaxsweep.measures.shared.jumps import can_jump
from jaxsweep.measures.shared.tangent_growth import TangentGrowth, log_ratio
from jaxsweep.measures.shared.tolerances import FEWEST_TURNS, NEAR, SHRINKING, STATIONARY
from jaxsweep.measures.shared.trends import Trends
from jaxsweep.measures.shared.troughs import DeepeningTroughs, may_be_heteroclinic
from jaxsweep.measures.shared.windows import is_surely_positive
from jaxsweep.models import Model
from jaxsweep.models.angles import angle_periods
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.models.forcing import may_be_forced
from jaxsweep.numerics.arrays import Columns, Scalar
from jaxsweep.numerics.selection import first_that_holds
from jaxsweep.variables import Variable, category_names

#: Where the exponent is 0, the tangent's length varies along the orbit, but within this.
_BOUNDED_GROWTH = 3.0


class Kind(enum.IntEnum):
    """The values of `regime`. The numbers are stored in datasets and never change."""

    FIXED_POINT = 0
    PERIODIC = 1
    QUASIPERIODIC = 2
    CHAOTIC = 3
    DIVERGED = 4
    UNDECIDED = 5
    HETEROCLINIC = 6


@dataclass(frozen=True)
class Regime(Verdict, Retirable):
    """The kind of attractor, and the `period` of a cycle. Each kind has a test of its own:

    - Fixed point, periodic: Newton's method finds it beside the orbit, and it is stable.
    - Chaotic: the largest Lyapunov exponent is significantly above 0, on an orbit that keeps its
      range.
    - Heteroclinic: the troughs deepen geometrically.
    - Quasiperiodic: weighted Birkhoff averages converge fast, the tangent stays bounded, and the
      orbit never repeats.

    A cell is `undecided` if it passes none, or if the fate of a population is unknown.
    """

    name = "regime"
    on_any_turns = ("regime", "period")

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if model.noise:
            raise InputError(
                "regime has no meaning for a noisy model, whose orbit never repeats; "
                "measure lyapunov, or remove the noise"
            )
        return {
            "regime": Variable(
                "regime",
                categories=category_names(Kind),
                display=Display(order=10, in_summary=True),
            ),
            "period": Variable(
                "period",
                display=Display(prominence="secondary", order=20, scale="period", trivial=1),
            ),
        }

    def needs(self, model: Model) -> Sequence[Measure]:
        needed = [shape_extremes(model), TangentGrowth(), CycleCheck(), *needed_for_fates(model)]
        needed += [Trends()] * bool(model.populations)
        needed += [BirkhoffAverages()] * (may_be_forced(model) or not _is_planar(model))
        return needed + [DeepeningTroughs()] * may_be_heteroclinic(model)

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        model, cycle, fates = run.model, run.results[CycleCheck()], fates_of(run)
        anchors: Anchors = cycle["anchors"]
        fates_known = jnp.all(jnp.array([fate != Fate.UNDECIDED for fate in fates.values()], bool))
        alive = jnp.array(
            [x not in fates or fates[x] != Fate.EXTINCT for x in dynamic_states(model)]
        )
        forced = (anchors.closest.rhythm or anchors.whole_rhythm).is_forced
        ranges = _ranges(run, alive) + run.stepper.resolution
        growth, invader_growth = _growths(run, forced | (cycle["found"] & cycle["is_fixed"]))
        # A cycle that the orbit reached only after some chaos is not what the run has measured.
        is_bounded = growth.sum() < _BOUNDED_GROWTH + _shear_growth(run) + invader_growth
        is_settled = cycle["found"] & is_bounded
        closest, resolution = anchors.closest, run.stepper.resolution
        wanders = ~cycle["found"] & (forced | (not _is_planar(model)))
        is_torus: Scalar | bool = False
        if may_be_forced(model) or not _is_planar(model):
            is_torus = (
                wanders
                & (closest.distance > resolution)
                & _is_on_torus(run, ranges, anchors, invader_growth)
            )
        goes_round = may_be_heteroclinic(model) and run.results[DeepeningTroughs()]["heteroclinic"]
        # Beside a saddle, a chaotic orbit can return as closely as any cycle.
        is_stuck = cycle["is_on_repeller"] | (
            jnp.maximum(closest.reach, anchors.early_reach) < resolution
        )
        is_chaotic = wanders & ~is_stuck & _is_chaotic(ranges, growth, invader_growth)
        kind = first_that_holds(
            (has_slow_forcing(run), Kind.UNDECIDED),
            (
                goes_round is not False and goes_round & ~(cycle["found"] & fates_known),
                Kind.HETEROCLINIC,
            ),
            (~fates_known, Kind.UNDECIDED),
            (is_settled & cycle["is_fixed"], Kind.FIXED_POINT),
            (is_settled, Kind.PERIODIC),
            (is_chaotic, Kind.CHAOTIC),
            (is_torus, Kind.QUASIPERIODIC),
            otherwise=Kind.UNDECIDED,
        )
        period = first_that_holds(
            (kind == Kind.PERIODIC, cycle["lag"]),
            (kind == Kind.FIXED_POINT, 1.0 if model.kind == "map" else jnp.nan),
            otherwise=jnp.nan,
        )
        return {"regime": kind, "period": period}

    def undecided(self, model: Model, values: Columns) -> Annotated[np.ndarray, "cell"]:
        return values["regime"] == Kind.UNDECIDED


def _is_planar(model: Model) -> bool:
    """Whether the Poincaré-Bendixson theorem says that no unforced orbit is aperiodic.

    It holds for flows in the plane and on a cylinder, but not on a torus or with resets.
    """
    angles = [name for name in dynamic_states(model) if name in angle_periods(model)]
    is_small = len(dynamic_states(model)) < 3 and len(angles) < 2
    has_resets = any(event.when is not None for event in model.parsed_events)
    return model.kind == "flow" and is_small and not has_resets


def _growths(run: Run, ignores_speed: Scalar) -> tuple[Annotated[Array, "window"], Scalar]:
    """The tangent's growth in each window, and its whole growth along populations that are 0.

    Such a population could invade, but the orbit itself cannot leave that way.
    """
    tangent, logs = run.results[TangentGrowth()], run.totals[TangentGrowth()]
    growth = jnp.where(ignores_speed, tangent["growth"], tangent["growth_beyond_speed"])
    is_absent = np.isin(run.model.states, run.model.populations) & (logs.state == -jnp.inf).all(
        axis=0
    )
    invaders = jnp.where(is_absent, log_ratio(logs.tangent[-1], logs.tangent[0]), 0.0)
    return growth, jnp.maximum(invaders.max(), 0.0)


def _shear_growth(run: Run) -> Scalar:
    """The growth of a tangent that is proportional to time, as in a conservative model."""
    return jnp.log1p(run.duration / (run.transient + 1))


def _ranges(run: Run, alive: Annotated[Array, "state"]) -> Annotated[Array, "state half"]:
    """Each living state's relative range in each half of the run. A population's is in ln."""
    model, ends = run.model, {}
    if model.populations:
        trends = run.results[Trends()]
        ends = dict(
            zip(model.populations, zip(trends["lows"], trends["highs"], strict=True), strict=True)
        )
    for name in dynamic_states(model):
        if name not in ends:
            low, high = jnp.stack(shape_in_windows(run, name)) / state_scale(run, run.end, name)
            ends[name] = low, high
    lows, highs = (
        jnp.stack([ends[name][i] for name in dynamic_states(model)]).reshape(len(ends), 2, -1)
        for i in (0, 1)
    )
    return jnp.where(alive[:, None], highs.max(axis=2) - lows.min(axis=2), 0.0)


def _is_chaotic(
    ranges: Annotated[Array, "state half"], growth: Annotated[Array, "window"], invader: Scalar
) -> Scalar:
    """Whether the tangent grows significantly and to the end, on an orbit that keeps its range."""
    own = growth - invader / WINDOWS
    halves, quarters = (own.reshape(parts, -1).sum(axis=1).min() for parts in (2, 4))
    # Bounded swings in its length widen the standard error, but cannot keep adding up.
    stretches = (is_surely_positive(own) & (halves > _BOUNDED_GROWTH)) | (
        quarters > _BOUNDED_GROWTH
    )
    # Leaving a repeller stretches the tangent too, but the range grows with it.
    early, late = ranges.T
    return stretches & (own[-2:].sum() > 0) & jnp.all(SHRINKING * late <= early)


def _is_on_torus(
    run: Run, ranges: Annotated[Array, "state half"], anchors: Anchors, invader: Scalar
) -> Scalar:
    """Whether the averages have converged, on an orbit that is not closing in on anything."""
    averages, closest = run.results[BirkhoffAverages()], anchors.closest
    rhythm, section = closest.rhythm or anchors.whole_rhythm, closest.section
    turns = run.duration / WINDOWS * 2 if section is None else section.crossings
    # Where states jump, averages converge only as the reciprocal of the number of turns.
    share = NEAR / turns if can_jump(run.model) else STATIONARY
    counts = (anchors.presence > 0) & (ranges[:, 1] > 2 * run.stepper.resolution)
    agree = (
        jnp.all(~counts | (averages["mismatch"] <= share * averages["deviation"])) & counts.any()
    )
    # The exponent is 0, though a conservative torus stretches the tangent in proportion to time.
    # Only an orbit that two frequencies drive can contract onto its torus.
    shear = jnp.log((run.transient + run.duration) / (run.transient + run.duration / 4))
    is_neutral = averages["growth"] < NEAR + shear + invader
    is_neutral &= (averages["growth"] > -NEAR) | (rhythm.is_forced & (rhythm.period == 0))
    if section is None:
        return agree & is_neutral
    # The slow approach to a flow's cycle is neutral too, but its returns are not scattered.
    is_scattered = closest.distance * turns > NEAR**2 * closest.reach
    return agree & is_neutral & is_scattered & (turns >= FEWEST_TURNS)
