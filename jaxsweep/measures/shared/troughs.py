"""Troughs that deepen without bound: the mark of an attracting heteroclinic cycle.

Such an orbit waits beside each of a ring of saddles in turn. While it waits, the logarithms of the
rare states move at constant rates, so each round multiplies every trough's depth, and the time
that it takes, by one factor (May and Leonard 1975). A run sees only a few rounds however long it
is, so they are counted from its very start.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.measures.hooks import FromStart
from jaxsweep.measures.protocol import Results, Run
from jaxsweep.measures.shared.tolerances import RARE, SHRINKING
from jaxsweep.models import Model
from jaxsweep.numerics import wide
from jaxsweep.numerics.selection import larger, smaller, tree_where
from jaxsweep.stepping import Point, Step
from jaxsweep.stepping.states import has_wide_range, relative_states

#: An entry for each relative state.
Each: TypeAlias = Annotated[Array, "state"]

#: A trough this deep (in ln) is below rounding, so that the state has no effect on any other.
_NO_EFFECT = -float(np.log(np.finfo(float).eps))


class Streak(NamedTuple):
    """The latest troughs of which each was deeper than the one before."""

    length: Each
    #: When the first of them ended.
    since: Each
    #: The lowest logarithm in the last of them, and how much lower that was than the one before.
    bottom: Each
    deepening: Each
    #: Whether that was more than the time before.
    accelerates: Each


class Troughs(NamedTuple):
    """The totals of `DeepeningTroughs`."""

    #: The highest logarithm so far, and the lowest since the last trough ended.
    top: Each
    low: Each
    streak: Streak


def may_be_heteroclinic(model: Model) -> bool:
    """Whether the model has three states that can take turns in being rare, however rare."""
    return has_wide_range(model) and len(relative_states(model)) >= 3 and not model.is_stochastic


@dataclass(frozen=True)
class DeepeningTroughs(FromStart):
    """Its results are `deepening`, for streaks through most of the run, and `heteroclinic`."""

    def init(self, run: Run, point: Point) -> Troughs:
        logs = _logs(run, point)
        zeros = jnp.zeros_like(logs)
        return Troughs(logs, logs, Streak(zeros, zeros, logs, zeros, zeros != 0))

    def update(self, run: Run, totals: Troughs, step: Step) -> Troughs:
        logs = _logs(run, step.end)
        top, low = larger(logs, totals.top), smaller(logs, totals.low)
        is_over = (low < top - RARE) & (logs > top - RARE / 2)

        def recorded() -> tuple[Each, Streak]:
            longer = _with_trough(totals.streak, low, step.end.t)
            return tree_where(is_over, (logs, longer), (low, totals.streak))

        return Troughs(top, *lax.cond(is_over.any(), recorded, lambda: (low, totals.streak)))

    def finish(self, run: Run, totals: Troughs) -> Results:
        old, end = totals.streak, run.end.t
        # A trough that is not over counts once it is deep enough to go on with the pattern.
        longer = _with_trough(old, totals.low, end)
        streak = tree_where(longer.accelerates, longer, old)
        deepens = (streak.length >= 3) & (streak.since < SHRINKING * end)
        unbounded = deepens & streak.accelerates & (streak.bottom < totals.top - _NO_EFFECT)
        is_rare = _logs(run, run.end) < totals.top - RARE
        goes_on = (is_rare & (streak.length > 0)).any()
        # A few rare troughs of one state can deepen by chance.
        deepening, heteroclinic = ((each.sum() >= 2) & goes_on for each in (deepens, unbounded))
        return {"deepening": deepening, "heteroclinic": heteroclinic}


def _with_trough(old: Streak, bottom: Each, now: Array) -> Streak:
    deepening = old.bottom - bottom
    goes_on = (old.length > 0) & (deepening > 0)
    return Streak(
        length=jnp.where(goes_on, old.length + 1, 1.0),
        since=jnp.where(goes_on, old.since, now),
        bottom=bottom,
        deepening=deepening,
        accelerates=goes_on & (old.length > 1) & (deepening > old.deepening),
    )


def _logs(run: Run, point: Point) -> Each:
    """Each logarithm. A map's level is near enough to one, and far cheaper."""
    names = relative_states(run.model)
    if run.model.kind == "map":
        return wide.LN2 * jnp.array([point.level(name) for name in names], float)
    return jnp.array([point.log(name) for name in names], float)
