"""The extremes, the mean and the last value of each state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp

from jaxsweep.display import Display
from jaxsweep.measures.hooks import Retirable
from jaxsweep.measures.protocol import Measure, Results, Run, by_state
from jaxsweep.measures.shared.extremes import WindowExtremes, extremes_of
from jaxsweep.models import Model
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.stepping import Point, Step
from jaxsweep.variables import Variable


@dataclass(frozen=True)
class Summary(Retirable):
    """Each state's minimum, maximum, time average and final value over the measured run.

    For a flow, the extremes and the integral are those of each step's interpolating polynomial, so
    they do not depend on where the steps fall.
    """

    name = "summary"
    time_averages = ("state_mean",)

    def variables(self, model: Model) -> Mapping[str, Variable]:
        return {
            "state_min": Variable(
                "minimum", by_state(model), display=Display(prominence="detail", holds_states=True)
            ),
            "state_max": Variable(
                "maximum", by_state(model), display=Display(prominence="detail", holds_states=True)
            ),
            "state_mean": Variable(
                "mean",
                by_state(model),
                display=Display(
                    holds_states=True, companions={"low": "state_min", "high": "state_max"}
                ),
            ),
            "state_final": Variable(
                "final value",
                by_state(model),
                display=Display(prominence="detail", holds_states=True),
            ),
        }

    def needs(self, model: Model) -> Sequence[Measure]:
        return [WindowExtremes()]

    def init(self, run: Run, point: Point) -> dict[str, Scalar]:
        return dict.fromkeys(run.model.states, jnp.zeros(()))

    def update(self, run: Run, totals: dict[str, Scalar], step: Step) -> dict[str, Scalar]:
        return {name: integral + step.integral(name) for name, integral in totals.items()}

    def finish(self, run: Run, totals: dict[str, Scalar]) -> Results:
        states, value_at = run.model.states, run.stepper.value_at
        extremes = extremes_of(run, WindowExtremes())
        final = jnp.stack([run.end[name] for name in states])
        low = jnp.stack([value_at(name, extremes[name].lows.min()) for name in states])
        high = jnp.stack([value_at(name, extremes[name].highs.max()) for name in states])
        # At a fixed point, rounding alone could put these four out of order.
        low, high = jnp.minimum(low, final), jnp.maximum(high, final)
        mean = jnp.clip(jnp.stack([totals[name] for name in states]) / run.duration, low, high)
        return {"state_min": low, "state_max": high, "state_mean": mean, "state_final": final}
