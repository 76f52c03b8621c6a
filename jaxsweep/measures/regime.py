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
from jaxsweep.measures.shared.extremes import shape_extremes, shape_in_windows, state_scale
from jaxsweep.measures.shared.forcing import Rhythm, has_slow_forcing
from jaxsweep.measures.shared.jumps import can_jump
from jaxsweep.measures.shared.return_check import cycle_check, cycle_of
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
    - Quasiperiodic: weighted Birkhoff averages converge fast, the exponent is 0 by them, and the
      orbit never repeats.

    A cell is `undecided` if it passes none, or if the fate of a population is unknown.
    """

    name = "regime"
    on_any_turns = ("regime", "period")

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if model.is_stochastic:
            raise InputError(
                "regime has no meaning for a noisy model, whose orbit never repeats; "
                f"measure {'statistics' if model.draws else 'lyapunov'}, or remove the noise"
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
        needed = [
            shape_extremes(model),
            TangentGrowth(),
            cycle_check(model),
            *needed_for_fates(model),
        ]
        needed += [Trends()] * bool(model.populations)
        needed += [BirkhoffAverages()] * _may_wander(model)
        return needed + [DeepeningTroughs()] * may_be_heteroclinic(model)

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        model, cycle, fates = run.model, cycle_of(run), fates_of(run)
        fates_known = jnp.all(jnp.array([fate != Fate.UNDECIDED for fate in fates.values()], bool))
        forced = _rhythm(run).is_forced
        growth, invader = _growths(run, forced | (cycle["found"] & cycle["is_fixed"]))
        # A cycle that the orbit reached only after some chaos is not what the run has measured.
        settled = cycle["found"] & (growth.sum() < _BOUNDED_GROWTH + _shear_growth(run) + invader)
        is_chaotic = is_torus = is_heteroclinic = jnp.asarray(False)
        if _may_wander(model):
            wanders, ranges = ~cycle["found"] & (forced | (not _is_planar(model))), _ranges(run)
            is_chaotic = wanders & _is_chaotic(run, ranges, growth - invader / WINDOWS)
            if model.delays:  # An orbit that is slowing to rest has not been caught yet.
                is_chaotic &= (
                    run.results[TangentGrowth()]["growth"].sum() > _BOUNDED_GROWTH + invader
                )
            is_torus = wanders & _is_on_torus(run, ranges, invader)
        if may_be_heteroclinic(model):
            is_heteroclinic = run.results[DeepeningTroughs()]["heteroclinic"]
        kind = first_that_holds(
            (has_slow_forcing(run), Kind.UNDECIDED),
            (is_heteroclinic & ~(cycle["found"] & fates_known), Kind.HETEROCLINIC),
            (~fates_known, Kind.UNDECIDED),
            (settled & cycle["is_fixed"], Kind.FIXED_POINT),
            (settled, Kind.PERIODIC),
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


def _may_wander(model: Model) -> bool:
    return may_be_forced(model) or not _is_planar(model)


def _anchors(run: Run) -> Anchors:
    return cycle_of(run)["anchors"]


def _rhythm(run: Run) -> Rhythm:
    """The forcing of the survivors."""
    return _anchors(run).closest.rhythm or _anchors(run).whole_rhythm


def _is_planar(model: Model) -> bool:
    """Whether the Poincaré-Bendixson theorem says that no unforced orbit is aperiodic.

    It holds for flows in the plane and on a cylinder, but not on a torus, or with resets or delays.
    """
    angles = [name for name in dynamic_states(model) if name in angle_periods(model)]
    is_small = len(dynamic_states(model)) < 3 and len(angles) < 2
    has_resets = any(event.when is not None for event in model.parsed_events)
    return model.kind == "flow" and is_small and not (has_resets or model.delays)


def _growths(run: Run, ignores_speed: Scalar) -> tuple[Annotated[Array, "window"], Scalar]:
    """The tangent's growth in each window, and its whole growth along populations that are 0.

    Such a population could invade, but the orbit itself cannot leave that way.
    """
    tangent, logs = run.results[TangentGrowth()], run.totals[TangentGrowth()]
    growth = jnp.where(ignores_speed, tangent["growth"], tangent["growth_beyond_speed"])
    is_zero = (logs.state == -jnp.inf).all(axis=0)
    is_absent = np.isin(run.model.states, run.model.populations) & is_zero
    invaders = jnp.where(is_absent, log_ratio(logs.tangent[-1], logs.tangent[0]), 0.0)
    return growth, jnp.maximum(invaders.max(), 0.0)


def _shear_growth(run: Run) -> Scalar:
    """The growth of a tangent that is proportional to time, as in a conservative model."""
    return jnp.log1p(run.duration / (run.transient + 1))


def _ranges(run: Run) -> Annotated[Array, "state half"]:
    """Each state's relative range in each half of the run: in ln for a population that lives."""
    model, fates, rows = run.model, fates_of(run), []
    for name in dynamic_states(model):
        if name in fates:
            trends, row = run.results[Trends()], model.populations.index(name)
            rows.append(jnp.stack([trends["lows"][row], trends["highs"][row]]))
        else:
            rows.append(jnp.stack(shape_in_windows(run, name)) / state_scale(run, run.end, name))
    ends = jnp.stack(rows).reshape(len(rows), 2, 2, -1)
    is_extinct = jnp.array([fates.get(name) == Fate.EXTINCT for name in dynamic_states(model)])
    ranges = jnp.where(is_extinct[:, None], 0.0, ends[:, 1].max(axis=2) - ends[:, 0].min(axis=2))
    return ranges + run.stepper.resolution


def _is_chaotic(
    run: Run, ranges: Annotated[Array, "state half"], growth: Annotated[Array, "window"]
) -> Scalar:
    """Whether the tangent grows significantly and to the end, on an orbit that keeps its range."""
    halves, quarters = (growth.reshape(parts, -1).sum(axis=1).min() for parts in (2, 4))
    stretches = is_surely_positive(growth) & (halves > _BOUNDED_GROWTH)
    # Bounded swings in its length widen the standard error, but cannot keep adding up.
    stretches |= quarters > _BOUNDED_GROWTH
    # So does an orbit on a repeller, or one that is leaving it and whose range grows.
    reach = jnp.maximum(_anchors(run).closest.reach, _anchors(run).early_reach)
    is_held = cycle_of(run)["is_on_repeller"] | (reach < run.stepper.resolution)
    early, late = ranges.T
    return stretches & (growth[-2:].sum() > 0) & ~is_held & jnp.all(SHRINKING * late <= early)


def _is_on_torus(run: Run, ranges: Annotated[Array, "state half"], invader: Scalar) -> Scalar:
    """Whether the averages have converged, on an orbit that is not closing in on anything."""
    averages, anchors, rhythm = run.results[BirkhoffAverages()], _anchors(run), _rhythm(run)
    closest, section, resolution = anchors.closest, anchors.closest.section, run.stepper.resolution
    turns = run.duration / WINDOWS * 2 if section is None else section.crossings
    # Where states jump, averages converge only as the reciprocal of the number of turns.
    share = NEAR / turns if can_jump(run.model) else STATIONARY
    moves = (anchors.presence > 0) & (ranges[:, 1] > 2 * resolution)
    agree = jnp.all(~moves | (averages["mismatch"] <= share * averages["deviation"]))
    # The exponent is 0, though a conservative torus stretches the tangent in proportion to time.
    # Only an orbit that two frequencies drive can contract onto its torus.
    shear = jnp.log((run.transient + run.duration) / (run.transient + run.duration / 4))
    is_neutral = averages["growth"] < NEAR + shear + invader
    is_neutral &= (averages["growth"] > -NEAR) | (rhythm.is_forced & (rhythm.period == 0))
    found = agree & moves.any() & is_neutral & (closest.distance > resolution)
    if section is None and not run.model.delays:
        return found
    # The slow approach to a cycle is neutral too, but its returns are not scattered. With delays,
    # Newton's method has not caught the nearer ones first.
    scatter = NEAR if run.model.delays else NEAR**2
    return found & (closest.distance * turns > scatter * closest.reach) & (turns >= FEWEST_TURNS)
