"""The lowest and highest value of each state in each window: the basis of other measures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run, appended
from jaxsweep.stepping import Point, Step
from jaxsweep.stepping.wide import larger, smaller


class Range(NamedTuple):
    """One state's levels: in the open window, and in each closed one."""

    low: Array
    high: Array
    lows: Array
    highs: Array


@dataclass(frozen=True)
class Extent(Measure):
    """Its results are a `Range` for each state's name. It declares no variable of its own."""

    def init(self, run: Run, point: Point) -> dict[str, Range]:
        ranges = {}
        for name in run.model.states:
            top = jnp.full_like(point.level(name), jnp.inf)
            ranges[name] = Range(top, -top, jnp.full(WINDOWS, top), jnp.full(WINDOWS, -top))
        return ranges

    def update(self, run: Run, totals: dict[str, Range], step: Step) -> dict[str, Range]:
        ranges = {}
        for name, old in totals.items():
            low, high = step.extremes(name)
            ranges[name] = old._replace(low=smaller(low, old.low), high=larger(high, old.high))
        return ranges

    def close(
        self, run: Run, totals: dict[str, Range], point: Point, window: Array
    ) -> dict[str, Range]:
        return {
            name: fresh._replace(
                lows=appended(old.lows, old.low), highs=appended(old.highs, old.high)
            )
            for name, fresh in self.init(run, point).items()
            for old in [totals[name]]
        }

    def finish(self, run: Run, totals: dict[str, Range]) -> Results:
        return totals
