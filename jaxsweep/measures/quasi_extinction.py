"""The first time that a population is too small to count on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxsweep.errors import finite_number, unknown
from jaxsweep.measures.protocol import Measure, Results, Run
from jaxsweep.models import Model
from jaxsweep.stepping import Point, Step
from jaxsweep.variables import Variable


@dataclass(frozen=True)
class QuasiExtinction(Measure):
    """The first time `t` in the measured run at which `state` is below `level`.

    `quasi_extinction_time` is NaN if that never happens. `quasi_extinct` is 1 or 0, so its mean
    over replicates is the risk. Use `transient=0` to count from the initial state.

    >>> risk = js.QuasiExtinction("H", level=1e-6)
    >>> ds = js.sweep("beverton-holt-herbivore", params={"a": 0.2}, measure=risk, transient=0)
    >>> float(ds.quasi_extinction_time)
    14.0
    """

    state: str
    level: float
    name = "quasi_extinction"

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", finite_number(self.level, "level"))

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if self.state not in model.states:
            raise unknown("state", self.state, model.states, "in quasi_extinction")
        event = f"{self.state} below {self.level:g}"
        return {
            "quasi_extinction_time": Variable(f"first time with {event}"),
            "quasi_extinct": Variable(f"risk of {event}"),
        }

    def init(self, run: Run, point: Point) -> Array:
        return jnp.where(point[self.state] < self.level, point.t, jnp.nan)

    def update(self, run: Run, totals: Array, step: Step) -> Array:
        fell, when = step.crossing(self.state, self.level, upward=False)
        return jnp.where(fell & jnp.isnan(totals), when, totals)

    def finish(self, run: Run, totals: Array) -> Results:
        return {"quasi_extinction_time": totals, "quasi_extinct": jnp.isfinite(totals) * 1.0}
