"""The largest Lyapunov exponent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import jax.numpy as jnp
import numpy as np

from jaxsweep.display import DETAIL, Display
from jaxsweep.measures.hooks import Retirable
from jaxsweep.measures.protocol import Measure, Results, Run, per_time
from jaxsweep.measures.shared.return_check import cycle_check, cycle_of
from jaxsweep.measures.shared.tangent_growth import TangentGrowth, growth_rate, refuse_counts
from jaxsweep.measures.shared.windows import standard_error
from jaxsweep.measures.shared.zero_exponent import (
    can_be_exactly_zero,
    is_along_cycle,
    needed_for_cycles,
)
from jaxsweep.models import Model
from jaxsweep.variables import Variable


@dataclass(frozen=True)
class Lyapunov(Retirable):
    """The largest Lyapunov exponent, ln(|v(T)| / |v(0)|) / T, and its standard error.

    A tangent vector v is carried by the linearised equations and rescaled as it goes (Benettin,
    Galgani, Giorgilli and Strelcyn 1980). It turns to the fastest-growing direction during the
    transient. Under noise it follows the same draws as the orbit. The error is that of the mean of
    the rates in the eight windows: the method of batch means.

    A flow that has settled on a fixed point or cycle gets the exact exponent, from its multipliers.
    """

    name = "lyapunov"
    on_any_turns = ("lyapunov", "lyapunov_error")

    def variables(self, model: Model) -> Mapping[str, Variable]:
        refuse_counts(model, self.name)
        return {
            "lyapunov": Variable(
                "largest Lyapunov exponent",
                attrs=per_time(model),
                display=Display(prominence="leading", order=80, scale="signed"),
            ),
            "lyapunov_error": Variable(
                "standard error of the exponent", attrs=per_time(model), display=DETAIL
            ),
        }

    def needs(self, model: Model) -> Sequence[Measure]:
        return [
            TangentGrowth(),
            *needed_for_cycles(model),
            *[cycle_check(model)] * _is_checked(model),
        ]

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        tangent = run.results[TangentGrowth()]
        growth = tangent["growth"]
        if can_be_exactly_zero(run.model):
            growth = jnp.where(is_along_cycle(run, tangent["growth_beyond_speed"].sum()), 0, growth)
        exponent = growth_rate(growth.sum(), run.duration)
        rates = growth / jnp.diff(run.totals[TangentGrowth()].t)
        error = jnp.where(jnp.isinf(exponent), 0.0, standard_error(rates))
        if _is_checked(run.model):
            cycle = cycle_of(run)
            exponent = jnp.where(cycle["is_settled"], cycle["exponent"], exponent)
            error = jnp.where(cycle["is_settled"], 0.0, error)
        return {"lyapunov": exponent, "lyapunov_error": error}

    def on_cycle(self, exponent: Annotated[np.ndarray, "cell"]) -> Mapping[str, np.ndarray | float]:
        return {"lyapunov": exponent, "lyapunov_error": 0.0}


def _is_checked(model: Model) -> bool:
    """Whether every run looks for a cycle. A plain map's steps are too short to bear the cost."""
    return (model.kind == "flow" or bool(model.delays)) and not model.is_stochastic
