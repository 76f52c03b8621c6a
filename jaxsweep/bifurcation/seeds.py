"""The equilibria from which branches are followed, found by searches along a line of parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Annotated

import numpy as np

from jaxsweep.bifurcation.chart import ParameterRange
from jaxsweep.bifurcation.compiled import Variables, run_search
from jaxsweep.bifurcation.defining_systems import FixedParameter
from jaxsweep.bifurcation.problem import CONSERVATION_ADVICE, Problem, SearchRegion
from jaxsweep.errors import InputError
from jaxsweep.models.angles import angle_periods

#: The first and last fractions of a range at which to search. They keep every search off the
#: round numbers at which models are often degenerate.
_FIRST_FRACTION, _LAST_FRACTION = 0.0027182818, 0.9984292037
#: New curves are looked for this far, as a fraction of the range, to each side of a special point.
_SIDE_OFFSET = 2e-3
#: An equilibrium this much smaller than a state's scale is at 0, and says nothing of the scale.
_NEGLIGIBLE_STATE = 1e-9


def spread_fractions(count: int) -> list[float]:
    """Evenly spaced fractions of a range, from near 0 to near 1."""
    return [float(fraction) for fraction in np.linspace(_FIRST_FRACTION, _LAST_FRACTION, count)]


def fractions_beside(fraction: float) -> list[float]:
    """The fractions just below and just above this one, if they are within the range."""
    return [near for near in (fraction - _SIDE_OFFSET, fraction + _SIDE_OFFSET) if 0 < near < 1]


def find_seeds(
    problem: Problem,
    ranges: Sequence[ParameterRange],
    fixed: FixedParameter | None,
    fractions: Iterable[float],
    warn: Callable[[str], None],
) -> list[Variables]:
    """Find the simple roots at `fractions` of the range of the parameter that is not `fixed`.

    `warn` is told if a search finds more than it can keep.
    """
    seeds = []
    for fraction in fractions:
        position = [fraction]
        if fixed is not None:
            position.insert(fixed.index, fixed.fraction)
        varied = {each.name: each.value(x) for each, x in zip(ranges, position, strict=True)}
        found, linearisation, _ = run_search(problem, {**problem.model.constants, **varied})
        states = np.array(found.states).T[: found.count][~found.multiple[: found.count]]
        seeds += [np.append(state, list(varied.values())) for state in states]
        if found.overflow and linearisation.suggests_continuum:
            warn(f"many equilibria seem not isolated, and form no branch; {CONSERVATION_ADVICE}")
        elif found.overflow:
            if problem.period == 1:
                _refuse_if_unbounded(problem, states)
            warn(f"only {problem.slots} of the equilibria were followed; give a box")
    return seeds


def typical_scale(
    region: SearchRegion, seeds: Sequence[Variables]
) -> Annotated[np.ndarray, "state"]:
    """The median size of each state among the `seeds`, but no more than the region's scale."""
    scale = np.array(region.scale, float)
    for i, guess in enumerate(scale):
        sizes = [abs(seed[i]) for seed in seeds if abs(seed[i]) > _NEGLIGIBLE_STATE * guess]
        scale[i] = min(guess, np.median(sizes)) if sizes else guess
    return scale


def _refuse_if_unbounded(problem: Problem, states: Annotated[np.ndarray, "root state"]) -> None:
    """Refuse a search that found too many equilibria, if a state has no box.

    That state may be an angle that was not declared, so that those found are an arbitrary few. The
    error names the unbounded state over which they spread the most.
    """
    _, high, scale = map(np.array, problem.region)
    unbounded = ~np.isfinite(high) & ~np.isin(problem.model.states, [*angle_periods(problem.model)])
    if len(states) and unbounded.any():
        widest = np.where(unbounded, np.ptp(states, axis=0) / scale, -1).argmax()
        raise InputError(
            f"there are more than {problem.slots} equilibria; give a box for "
            f"{problem.model.states[widest]}, such as one turn if it is an angle"
        )
