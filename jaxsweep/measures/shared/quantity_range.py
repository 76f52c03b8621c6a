"""The range of some quantities over the measured run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import jax.numpy as jnp

from jaxsweep.measures.protocol import Measure, Results, Run
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger, smaller
from jaxsweep.stepping import Point, Step

Ranges: TypeAlias = dict[str, tuple[Scalar, Scalar]]


def no_ranges(names: tuple[str, ...]) -> Ranges:
    """The ranges before any step."""
    return dict.fromkeys(names, (jnp.asarray(jnp.inf), jnp.asarray(-jnp.inf)))


def widened(ranges: Ranges, part: Step) -> Ranges:
    """The ranges after one of a step's smooth parts."""
    found = {}
    for name, (low, high) in ranges.items():
        least, most = (x.astype(jnp.float64) for x in part.extremes(name))
        found[name] = smaller(least, low), larger(most, high)
    return found


@dataclass(frozen=True)
class QuantityRange(Measure):
    """Its results are the lowest and highest value of each of `names`, none of which is a state."""

    names: tuple[str, ...]

    def init(self, run: Run, point: Point) -> Ranges:
        return no_ranges(self.names)

    def update(self, run: Run, totals: Ranges, step: Step) -> Ranges:
        return step.in_smooth_parts(self.names, widened, totals)

    def finish(self, run: Run, totals: Ranges) -> Results:
        return totals
