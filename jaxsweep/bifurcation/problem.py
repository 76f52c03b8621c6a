"""What is to be solved: a model that can have equilibria, and the region in which to look."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.bifurcation.tolerances import ANGLE_SEAM
from jaxsweep.bifurcation.totals import PinnedTotals
from jaxsweep.errors import InputError, whole_number
from jaxsweep.models import Model
from jaxsweep.models.angles import first_turn, period_values, whole_turns
from jaxsweep.models.boxes import Box
from jaxsweep.models.initial_values import initial_values

#: One array for each of the model's states.
State = tuple[Array, ...]
#: A value for each of the model's `constants`.
Params = Mapping[str, float | Array]

#: Each subset of the populations is searched by itself: 1024 of them at this limit.
_MAX_POPULATIONS = 10
#: The table of starts is compiled into the search, so its size is limited.
_MAX_EFFORT = 100_000
#: An initial value below these is a nudge off 0, and says nothing of the size of the state.
_MIN_POPULATION_SCALE, _MIN_STATE_SCALE = 1e-9, 1e-3
#: A box is one turn of an angle if their widths agree to this share, as they do for (0, 6.2832).
_ONE_TURN_TOLERANCE = 1e-4
#: The refusal of a model that is forced.
FORCING_REFUSAL = (
    "equilibria need a model that does not depend on the time t; "
    "replace the forcing or drift with a constant parameter"
)
#: What to tell a user whose equilibria fill a curve or a surface.
CONSERVATION_ADVICE = (
    "if a sum of states is conserved, give each an initial value; "
    "if anything else is, use it to remove a state"
)


class SearchRegion(NamedTuple):
    """Where to search. Each field has one number for each state."""

    #: The limits, which are infinite where the user gave no box.
    low: tuple[float | Array, ...]
    high: tuple[float | Array, ...]
    #: A typical size, around which the starts lie.
    scale: tuple[float | Array, ...]


class Problem(NamedTuple):
    """A search for equilibria or map cycles, complete but for the values of the parameters."""

    totals: PinnedTotals
    #: That of `totals`, with their values.
    model: Model
    region: SearchRegion
    #: The least period of the map cycles to find, or 1 for equilibria.
    period: int
    #: Sets the number of starts; see `make_start_table`.
    effort: int
    #: The most equilibria to keep.
    slots: int


def check_searchable(model: Model) -> None:
    """Refuse a model that has noise or events, or too many faces to search."""
    if model.noise:
        raise InputError(
            f"equilibria need a deterministic model, and this one has the noise "
            f"{', '.join(model.noise)}; write the equations without it"
        )
    if model.draws:
        raise InputError(
            "equilibria need a deterministic model, and this one has random counts; write the "
            "equations with their means"
        )
    if model.events:
        raise InputError(
            "equilibria need a model without events; for those of the equations alone, "
            "use model.replace(events=[]) or take the events out of the file"
        )
    if len(model.populations) > _MAX_POPULATIONS:
        raise InputError(
            f"equilibria are searched for at most {_MAX_POPULATIONS} populations, not "
            f"{len(model.populations)}; list fewer, and give a box to keep the others positive"
        )


def check_effort(effort: object) -> int:
    """Return a user's `effort` as a whole number, or refuse one that is out of range."""
    count = whole_number(effort, "effort", least=1)
    if count > _MAX_EFFORT:
        raise InputError(f"effort is {count:,}; the limit is {_MAX_EFFORT:,}")
    return count


def search_region(
    totals: PinnedTotals, box: Box, start: Sequence[Array] | np.ndarray | None = None
) -> SearchRegion:
    """The region to search for a user's `box`.

    The scale of a state is a quarter of its box or its turn, or else the size of its `start`, which
    by default is the model's initial value.
    """
    model = totals.source
    if start is None:
        start = np.array([initial_values(model).get(name, 0.0) for name in model.states])
    rows, turns = [], period_values(model, model.constants, np)
    for name, value in zip(model.states, start, strict=True):
        low, high = box.get(name, (-math.inf, math.inf))
        is_population = name in model.populations
        scale: float | Array
        if math.isfinite(high):
            scale = (high - max(low, 0.0) if is_population else high - low) / 4
        elif turns.get(name):
            scale = float(turns[name]) / 4
        else:
            least = _MIN_POPULATION_SCALE if is_population else _MIN_STATE_SCALE
            scale = jnp.where(value == 0, 1.0, jnp.maximum(abs(value), least))
        rows.append((low, high, scale))
    region = SearchRegion(*zip(*rows, strict=True))
    return region._replace(low=totals.lowest(region.low))


def turns_in(
    model: Model, params: Params, region: SearchRegion, xp: ModuleType
) -> list[Array | None]:
    """The period of each state as a search sees it: 0 if it has none, or None if it never has one.

    In a flow, a box that is wider than a turn asks for each copy of an equilibrium in it.
    """
    periods, turns = period_values(model, params, xp), []
    for name, low, high in zip(model.states, region.low, region.high, strict=True):
        turn = periods.get(name)
        if turn is not None and model.kind == "flow":
            is_wide = xp.isfinite(high) & (high - low > (1 + _ONE_TURN_TOLERANCE) * turn)
            turn = xp.where(is_wide, 0.0, turn)
        turns.append(turn)
    return turns


def holds_turn(low: Any, high: Any, turn: Any) -> Any:
    """Whether the limits of a state are those of an angle that may go all the way round."""
    return (turn > 0) & (high - low >= (1 - _ONE_TURN_TOLERANCE) * turn)


def into_box(model: Model, x: Any, turn: Any, limits: tuple[Any, Any], xp: ModuleType) -> Any:
    """An angle in its first turn or, if that is outside its `limits`, in the lowest one within."""
    low, high = limits
    x = first_turn(model, x, turn, xp, ANGLE_SEAM)
    if model.kind == "map":
        x = xp.where(turn > 0, xp.maximum(x, 0.0), x)
    low = xp.where(xp.isfinite(low), low, x)
    slack = ANGLE_SEAM * turn
    is_inside = (low - slack <= x) & (x <= high + slack)
    return xp.where(is_inside, x, x + whole_turns(low - x, turn, xp, ANGLE_SEAM))


def iterated_rhs(model: Model, params: Params, period: int) -> Callable[[State], State]:
    """The model's right-hand side as a function of the state, applied `period` times."""

    def rhs(state: State) -> State:
        return model.rhs(state, params)

    if period == 1:
        return rhs
    return lambda state: jax.lax.fori_loop(0, period, lambda _, x: rhs(x), tuple(state))
