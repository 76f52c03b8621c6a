"""Whether each population could invade the community that forms without it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp

from jaxsweep.display import Display
from jaxsweep.errors import InputError, short_repr
from jaxsweep.measures.hooks import Cautious, OutlastsFailure
from jaxsweep.measures.protocol import Results, Run, by_state, per_time
from jaxsweep.measures.shared.when_rare import rates_when_rare
from jaxsweep.models import Model
from jaxsweep.models.arguments import check_known
from jaxsweep.models.stages import never_absent, stage_groups
from jaxsweep.numerics.arrays import Columns
from jaxsweep.variables import Variable


@dataclass(frozen=True)
class Invasion(OutlastsFailure, Cautious):
    """Each population's long-term growth rate when rare: its invasion exponent.

    The cell is run again with that population at exactly 0, and the population's logarithmic
    growth per head is averaged along the residents' orbit (Metz, Nisbet and Geritz 1992). It can
    invade where the rate is positive. If a flow's forcing has one period, the average is over a
    whole number of them.

    Stages that feed each other invade together, and each gets the rate of the whole group.

    The rate is NaN where an invader does not stay absent, as with immigration, and where the
    residents' orbit fails. What becomes of the cell's own orbit makes no difference.

    Args:
        groups: lists of populations that invade together. Any others are grouped as the equations
            show.

    >>> stages = js.Map({"J": "8*A/(1 + A)", "A": "J/4 + A"}, populations=["J", "A"])
    >>> ds = js.sweep(stages, init={"J": 1, "A": 1}, measure=js.Invasion(groups=[["J", "A"]]))
    >>> ds.invasion_rate.values.round(4)  # ln 2
    array([0.6931, 0.6931])
    """

    groups: Sequence[Sequence[str]] | None = None
    name = "invasion"

    def __post_init__(self) -> None:
        if self.groups is None:
            return
        is_nested = isinstance(self.groups, list | tuple) and all(
            isinstance(group, list | tuple) and group for group in self.groups
        )
        if not is_nested:
            raise InputError(
                "groups must be lists of populations, such as [['L', 'P', 'A']], "
                f"not {short_repr(self.groups)}"
            )
        object.__setattr__(self, "groups", tuple(tuple(map(str, group)) for group in self.groups))
        names = [name for group in self.groups for name in group]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{name} is in groups twice; a population invades with one group")

    def _groups(self, model: Model) -> list[Sequence[str]]:
        given = {name for group in self.groups or () for name in group}
        return [*(self.groups or ()), *(x for x in stage_groups(model) if given.isdisjoint(x))]

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if not model.populations:
            raise InputError(
                "invasion needs populations: list the states that are populations in the model"
            )
        for group in self.groups or ():
            check_known(group, model.populations, "population", "groups")
            if len(group) > 1 and model.expressions is None:
                raise InputError("groups of stages need equations as text, not a function")
        return {
            "invasion_rate": Variable(
                "invasion rate",
                by_state(model),
                attrs=per_time(model),
                display=Display(chart="overlaid", scale="signed", populations_only=True),
            )
        }

    def caution(self, model: Model, params: Columns) -> str | None:
        groups = {name: group for group in self._groups(model) for name in group}
        fed = [x for x in model.populations if never_absent(model, groups.get(x, [x]), params)]
        # A text's susceptibles, say, are plainly no invaders; a function's stages go unseen.
        if fed and model.expressions is None:
            cause = "if stages feed each other, write the equations as text"
        elif len(fed) == len(model.populations):
            cause = "set any immigration to 0, and list every stage in populations"
        else:
            return None
        return f"{', '.join(fed)} would not stay absent, so the invasion rate is NaN; {cause}"

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        found = rates_when_rare(run, self._groups(run.model)).rate
        rates = dict(zip(run.model.populations, found, strict=True))
        return {"invasion_rate": jnp.array([rates.get(x, jnp.nan) for x in run.model.states])}
