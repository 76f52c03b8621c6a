"""The first time that a population is too small to count on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp

from jaxsweep.display import DETAIL, Display
from jaxsweep.errors import finite_number
from jaxsweep.measures.hooks import FixedSpan, OfQuantities, OutlastsFailure
from jaxsweep.measures.protocol import Results, Run
from jaxsweep.models import Model
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.stepping import Point, Step
from jaxsweep.stepping.quantities import quantity
from jaxsweep.variables import Status, Variable


@dataclass(frozen=True)
class QuasiExtinction(OutlastsFailure, FixedSpan, OfQuantities):
    """Whether and when a state first falls below a level: a first-passage time.

    `quasi_extinct` is 1 or 0, so its mean over replicates is the quasi-extinction risk of
    population viability analysis (Ginzburg, Slobodkin, Johnson and Bindman 1982).
    `quasi_extinction_time` is the time `t` of the first such fall in the measured run, and NaN if
    there is none. Use `transient=0` to count from the initial state. A fall stands even if the
    orbit then fails. If it fails first, both variables are NaN.

    Args:
        state: the state, `let` name or text to watch.
        level: the size below which it counts as lost.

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

    def texts(self, model: Model) -> Sequence[str]:
        return [self.state]

    def variables(self, model: Model) -> Mapping[str, Variable]:
        quantity(model, self.state, "in quasi_extinction")
        event = f"{self.state} below {self.level:g}"
        return {
            "quasi_extinction_time": Variable(f"first time with {event}", display=DETAIL),
            "quasi_extinct": Variable(f"risk of {event}", display=Display(scale="binary")),
        }

    def init(self, run: Run, point: Point) -> Scalar:
        return jnp.where((point[self.state] < self.level) & _is_ok(run, point), point.t, jnp.nan)

    def update(self, run: Run, totals: Scalar, step: Step) -> Scalar:
        def first_fall(old: Scalar, part: Step) -> Scalar:
            fell, when = part.crossing(self.state, self.level, upward=False)
            return jnp.where(fell & jnp.isnan(old) & _is_ok(run, step.start), when, old)

        return step.in_smooth_parts([self.state], first_fall, totals)

    def finish(self, run: Run, totals: Scalar) -> Results:
        otherwise = jnp.where(run.status == Status.OK, 0.0, jnp.nan)
        fell = jnp.where(jnp.isfinite(totals), 1.0, otherwise)
        return {"quasi_extinction_time": totals, "quasi_extinct": fell}


def _is_ok(run: Run, point: Point) -> Scalar:
    """Whether the orbit has not failed by then. A map's runs on regardless."""
    return run.stepper.status(point.state) == Status.OK
