"""Which populations are stages of one: they feed each other, and so can invade only together.

A set of populations that stays absent once it is absent is a *siphon*, in the words of reaction
networks (Angeli, De Leenheer and Sontag 2007, "A Petri net approach to the study of persistence in
chemical reaction networks"). A group of stages is a least siphon, joined with any that overlap it.
An inflow that needs no population is left out, since a parameter may make it 0.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.images import images
from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import evaluate
from jaxsweep.numerics.arrays import Columns

#: The equations are tried at so many random points, with states within these powers of 10.
_SAMPLES, _DECADES = 32, (-2, 3)
#: An absent population is tried at the first value, since 0 could give 0/0. Below the second, which
#: allows for a low power, it has not been fed.
_ALL_BUT_ABSENT, _UNFED = 1e-150, 1e-20


@once_for_each_model
def stage_groups(model: Model) -> tuple[tuple[str, ...], ...]:
    """The groups of two or more stages. A model that is a function shows none."""
    if model.expressions is None or len(model.populations) < 2:
        return ()
    feeding = _Feeding(model)
    rest, groups = {x for x in model.populations if feeding.fed({x})}, []
    while rest := feeding.largest_siphon(rest):
        group = feeding.least_siphon(rest)
        others = rest - group
        # One that needs either sex, say, has a least siphon with each.
        for name in sorted(group):
            if siphon := feeding.largest_siphon(rest - {name} - feeding.largest_siphon(others)):
                overlapping = feeding.least_siphon(siphon)
                group |= overlapping if overlapping & group else set()
        groups.append(tuple(name for name in model.populations if name in group))
        rest -= group
    return tuple(groups)


def never_absent(model: Model, names: Collection[str], params: Columns) -> bool:
    """Whether some of these populations come back at once from 0, with each cell's `params`."""
    rng, is_absent = np.random.default_rng(0), np.isin(model.states, list(names))
    point = np.where(is_absent, 0.0, rng.uniform(0.1, 0.9, len(is_absent)))
    cells = max(map(len, params.values()), default=1)
    found = images(model, point, params, rng)[is_absent, :cells]
    return bool((np.abs(found) > 0).any(axis=0).all())


class _Feeding:
    """Tries a model's equations and events with some populations absent."""

    def __init__(self, model: Model) -> None:
        rng, self._model = np.random.default_rng(0), model
        self._point = {
            x: rng.uniform(0.1, 0.9, _SAMPLES) for x in sorted([*model.constants, *model.noise])
        }
        self._point |= {
            x: 10 ** rng.uniform(*_DECADES, _SAMPLES)
            for x in sorted({*model.states, "t"} - {*self._point})
        }
        rules = list(zip(model.states, model.expressions or (), strict=True))
        rules += [pair for event in model.parsed_events for pair in event.assignments.items()]
        self._rules = [(name, rule) for name, rule in rules if name in model.populations]
        self._inflows = self._values(model.populations)

    def _values(self, absent: Collection[str]) -> list[np.ndarray]:
        point = self._point | {name: np.full(_SAMPLES, _ALL_BUT_ABSENT) for name in absent}
        with np.errstate(all="ignore"):
            point |= self._model.steady_inputs(point)
            return list(evaluate([rule for _, rule in self._rules], point, np))

    def fed(self, absent: set[str]) -> set[str]:
        """Those of the `absent` that the other populations would bring back."""
        with np.errstate(all="ignore"):
            pairs = zip(self._rules, self._values(absent), self._inflows, strict=True)
            return {
                name
                for (name, _), x, inflow in pairs
                if name in absent and np.any(np.abs(x - inflow) > _UNFED)
            }

    def largest_siphon(self, names: set[str]) -> set[str]:
        """The union of the siphons among `names`."""
        while names and (fed := self.fed(names)):
            names = names - fed
        return set(names)

    def least_siphon(self, siphon: set[str]) -> set[str]:
        """A siphon within this one that holds no other."""
        for name in sorted(siphon):
            if name in siphon:
                siphon = self.largest_siphon(siphon - {name}) or siphon
        return set(siphon)
