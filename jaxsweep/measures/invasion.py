"""Whether each population could invade the community that forms without it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp

from jaxsweep.display import Display
from jaxsweep.errors import InputError
from jaxsweep.measures.hooks import OutlastsFailure
from jaxsweep.measures.protocol import Results, Run, by_state, per_time
from jaxsweep.measures.shared.when_rare import rates_when_rare
from jaxsweep.models import Model
from jaxsweep.variables import Variable


@dataclass(frozen=True)
class Invasion(OutlastsFailure):
    """Each population's long-term growth rate when rare: its invasion exponent.

    The cell is run again with that population at exactly 0, and the population's logarithmic
    growth per head is averaged along the residents' orbit (Metz, Nisbet and Geritz 1992). It can
    invade where the rate is positive. If a flow's forcing has one period, the average is over a
    whole number of them.

    The rate is NaN where the population does not stay absent (immigration, or recruitment from
    another stage), and where the residents' orbit fails. What becomes of the cell's own orbit makes
    no difference.
    """

    name = "invasion"

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if not model.populations:
            raise InputError(
                "invasion needs populations: list the states that are populations in the model"
            )
        return {
            "invasion_rate": Variable(
                "invasion rate",
                by_state(model),
                attrs=per_time(model),
                display=Display(chart="overlaid", scale="signed", populations_only=True),
            )
        }

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        rates = dict(zip(run.model.populations, rates_when_rare(run).rate, strict=True))
        return {"invasion_rate": jnp.array([rates.get(x, jnp.nan) for x in run.model.states])}
