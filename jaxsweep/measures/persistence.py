"""Whether each population lasts, judged by its trend and never by how low it gets."""

from __future__ import annotations

import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.display import Display
from jaxsweep.errors import InputError
from jaxsweep.measures.hooks import Retirable, Verdict
from jaxsweep.measures.protocol import Measure, Results, Run, by_state
from jaxsweep.measures.shared.forcing import has_slow_forcing
from jaxsweep.measures.shared.return_check import cycle_check, cycle_of
from jaxsweep.measures.shared.rounding import held_up_by_rounding
from jaxsweep.measures.shared.survival import has_inflow, is_environment_steady, stays_at_zero
from jaxsweep.measures.shared.tolerances import RARE
from jaxsweep.measures.shared.trends import Trend, Trends
from jaxsweep.measures.shared.troughs import DeepeningTroughs, may_be_heteroclinic
from jaxsweep.measures.shared.when_rare import can_have_rates, rates_when_rare
from jaxsweep.models import Model
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Columns, Scalar
from jaxsweep.numerics.selection import first_that_holds, tree_where
from jaxsweep.stepping.states import has_wide_range
from jaxsweep.variables import Variable, category_names

Flags: TypeAlias = Annotated[Array, "population"]


class Fate(enum.IntEnum):
    """The values of `persistence`. The numbers are stored in datasets and never change."""

    PERSISTENT = 0
    EXTINCT = 1
    UNDECIDED = 2


@dataclass(frozen=True)
class Persistence(Verdict, Retirable):
    """Each population's fate, and `log10_min`, the lowest that it got.

    Persistent means bounded away from 0 in the long run, however deep the troughs. The evidence is
    the best that the cell offers:

    - On a fixed point or cycle that `CycleCheck` has found, a population is extinct if it is 0
      there, since the multipliers then include its growth when rare. Otherwise it persists.
    - Elsewhere, one that has become rare shows its growth when rare in its own logarithm. It is
      extinct if that falls significantly while the survivors have settled. It persists if it keeps
      returning to the same peaks, and no other is on its way back from being rare.
    - Under noise a logarithm can wander like a random walk, so the invasion rate must differ
      significantly from 0 too.
    """

    name = "persistence"
    on_any_turns = ("persistence",)

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if not model.populations:
            raise InputError(
                "persistence needs populations: list the states that are populations in the model"
            )
        return {
            "persistence": Variable(
                "persistence", by_state(model), category_names(Fate), display=Display(order=110)
            ),
            "log10_min": Variable(
                "log10 of the minimum",
                by_state(model),
                display=Display(
                    prominence="secondary", order=120, scale="log10", populations_only=True
                ),
            ),
        }

    def needs(self, model: Model) -> Sequence[Measure]:
        if model.is_stochastic:
            return [Trends()]
        return [Trends(), cycle_check(model), *[DeepeningTroughs()] * may_be_heteroclinic(model)]

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        model, trend = run.model, Trend(**run.results[Trends()])
        is_zero = jnp.stack([wide.mantissa(run.end.exact(x)) == 0 for x in model.populations])
        if model.delays:  # Its past could bring it back.
            is_zero &= (trend.highs[:, -1] == -jnp.inf) & ~has_slow_forcing(run)
        vanishing = False if model.is_stochastic else _of_populations(run, "vanishing")
        is_fed = has_inflow(run, is_zero | trend.dying | trend.collapsed | vanishing)
        was_present = jnp.isfinite(trend.lows[:, :-2]).all(axis=1) & (not model.uses_time)
        # Counts reach 0 truly, and often, and stay there if nothing brings them back.
        was_present |= bool(model.draws) and not model.uses_time
        is_dead = is_zero & (stays_at_zero(model) | ((trend.dying | was_present) & ~is_fed))
        trend = trend._replace(dying=(trend.dying & ~is_fed) | is_dead)
        dies, lasts = (_fates_under_noise if model.is_stochastic else _fates_without_noise)(
            run, trend
        )
        dies &= ~is_fed
        if not has_wide_range(model):
            lasts &= ~held_up_by_rounding(run, trend.highs)
        fates = first_that_holds(
            (is_dead, Fate.EXTINCT),
            (has_slow_forcing(run), Fate.UNDECIDED),
            (dies, Fate.EXTINCT),
            (lasts, Fate.PERSISTENT),
            otherwise=Fate.UNDECIDED,
        )
        rows, minima = _rows(model.states, model), trend.lows.min(axis=1) / math.log(10)
        return {
            "persistence": jnp.full(len(model.states), int(Fate.UNDECIDED)).at[rows].set(fates),
            "log10_min": jnp.full(len(model.states), jnp.nan, minima.dtype).at[rows].set(minima),
        }

    def undecided(self, model: Model, values: Columns) -> Annotated[np.ndarray, "cell"]:
        return (values["persistence"][:, _rows(model.states, model)] == Fate.UNDECIDED).any(axis=1)


def needed_for_fates(model: Model) -> Sequence[Measure]:
    """What a measure must need in order to call `fates_of`."""
    return [Persistence()] if model.populations else []


def fates_of(run: Run) -> dict[str, Scalar]:
    """Each population's `Fate` in a finished run."""
    if not run.model.populations:
        return {}
    fates = dict(zip(run.model.states, run.results[Persistence()]["persistence"], strict=True))
    return {name: fates[name] for name in run.model.populations}


def _rows(states: Sequence[str], model: Model) -> Annotated[np.ndarray, "population"]:
    return np.array([states.index(name) for name in model.populations])


def _of_populations(run: Run, result: str) -> Flags:
    """Their entries in a result of `CycleCheck`."""
    return cycle_of(run)[result][_rows(dynamic_states(run.model), run.model)]


def _by_trend(run: Run, trend: Trend) -> tuple[Flags, Flags]:
    """Which populations die, and which last.

    While another is on the move, a decline may be a long trough: a parasitoid falls for as long as
    its host is recovering. And one that is steady may be about to be displaced.
    """
    settled = jnp.all(trend.recurs | trend.dying) & is_environment_steady(run)
    return trend.dying & settled, trend.recurs & ~trend.recovering.any()


def _fates_without_noise(run: Run, trend: Trend) -> tuple[Flags, Flags]:
    dies, lasts = _by_trend(run, trend)
    if may_be_heteroclinic(run.model):
        goes_round = run.results[DeepeningTroughs()]["deepening"]
        dies, lasts = dies & ~goes_round, lasts & ~goes_round
    solved, vanishing = (_of_populations(run, key) for key in ("solved", "vanishing"))
    found = cycle_of(run)["found"] & ~(trend.recovering & ~solved).any()
    on_cycle = (
        jnp.where(solved, vanishing, trend.dying),
        jnp.where(solved, ~vanishing, trend.recurs),
    )
    return tree_where(found, on_cycle, (dies, lasts))


def _fates_under_noise(run: Run, trend: Trend) -> tuple[Flags, Flags]:
    dies, lasts = _by_trend(run, trend)
    if not (can_have_rates(run.model) or stays_at_zero(run.model).any()):
        return dies, lasts
    rate, sign = rates_when_rare(run)
    is_known = ~jnp.isnan(rate)
    last = jnp.stack([run.end.log(name) for name in run.model.populations])
    is_rare = trend.dying | (~trend.recurs & (last < trend.highs.max(axis=1) - RARE))
    # One that could not invade may still last, beyond an Allee threshold.
    lasts &= ~is_known | (sign != 0)
    lasts |= is_known & (sign > 0) & trend.holds_up & ~is_rare
    return jnp.where(is_known, is_rare & (sign < 0), dies), lasts
