"""Checks of the arguments that `js.equilibria`, `js.bifurcations` and `js.normal_form` share."""

from __future__ import annotations

from collections.abc import Collection
from typing import TypedDict

import jax
import numpy as np

from jaxsweep.bifurcation.problem import (
    FORCING_REFUSAL,
    Problem,
    SearchRegion,
    check_effort,
    check_searchable,
    search_region,
)
from jaxsweep.bifurcation.search import DEFAULT_EFFORT
from jaxsweep.bifurcation.totals import PinnedTotals
from jaxsweep.errors import InputError, whole_number
from jaxsweep.models import Model
from jaxsweep.models.boxes import Box, check_box
from jaxsweep.models.conservation import conserved_totals
from jaxsweep.models.delays import refuse_delays
from jaxsweep.models.forcing import is_ever_forced
from jaxsweep.models.initial_values import initial_values
from jaxsweep.models.symbolic.expression import symbols_in

#: One cell is cheap, so it is searched harder than a sweep's, and harder still for map cycles.
_EQUILIBRIUM_EFFORT, _MAP_CYCLE_EFFORT = 4 * DEFAULT_EFFORT, 32 * DEFAULT_EFFORT
#: The most equilibria that are kept at one set of parameter values.
_SLOTS = 128
#: The multiplier of a longer unstable cycle soon passes what float64 can resolve.
_MAX_PERIOD = 256


class SearchSettings(TypedDict):
    """The arguments of a search as a result stores them, with their defaults filled in."""

    period: int
    box: Box
    effort: int


def make_problem(
    model: Model, period: int, box: Box | None, effort: int | None, varied: Collection[str] = ()
) -> tuple[Problem, SearchSettings]:
    """Check a user's arguments, and return the problem that they pose and the settings to store."""
    refuse_delays(
        model,
        "equilibria, bifurcations and normal forms",
        "js.sweep(..., measure='stability') gives its equilibria and their stability",
    )
    check_searchable(model)
    if moving := [
        name for name in varied if any(name in symbols_in([x]) for x in model.parsed_init.values())
    ]:
        for total in conserved_totals(model):
            if any(
                set(moving) & set(symbols_in([model.parsed_init[x]]))
                for x in total
                if x in model.parsed_init
            ):
                raise InputError(
                    f"a sum of {', '.join(sorted(total))} is conserved, and its initial value "
                    f"changes with {moving[0]}; use that sum to remove a state"
                )
    given = initial_values(model)
    if is_ever_forced(model, varied):
        raise InputError(FORCING_REFUSAL)
    period = whole_number(period, "period", least=1)
    if period > 1 and model.kind != "map":
        raise InputError("period is for the cycles of a map; for a flow, leave it out")
    if period > _MAX_PERIOD:
        raise InputError(f"period is {period}; the limit is {_MAX_PERIOD}")
    default_effort = _EQUILIBRIUM_EFFORT if period == 1 else _MAP_CYCLE_EFFORT
    effort = check_effort(default_effort if effort is None else effort)
    box = check_box(model, box)
    totals = PinnedTotals(model, [x for x in conserved_totals(model) if x.keys() <= given.keys()])
    start = np.array([given.get(name, 0.0) for name in model.states])
    with jax.enable_x64(True):
        region = SearchRegion(*map(tuple, np.array(search_region(totals, box), float)))
        values = {
            name: float(x) for name, x in totals.constants(model.constants, list(start)).items()
        }
    settings = SearchSettings(period=period, box=box, effort=effort)
    return Problem(
        totals, totals.model.with_values(values), region, period, effort, _SLOTS
    ), settings
