"""Drift: one parameter moves slowly up its range and back, which shows hysteresis as a loop."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np

from jaxsweep.explorer.config import NamedValues, Span
from jaxsweep.models import Model
from jaxsweep.models.symbolic.expression import symbols_in

_PREFIX = "drift_"


class Ramp(NamedTuple):
    """A parameter's path. It waits at the low end, reaches the high one at `turn`, and returns.

    Attributes:
        name, span: the parameter and its range.
        turn: the time at which it turns back.
        leg: the time that it takes each way.
    """

    name: str
    span: Span
    turn: float
    leg: float

    @property
    def rise(self) -> float:
        """How far it rises, or on a logarithmic span how far its logarithm does."""
        low, high, log = self.span
        return float(np.log(high / low)) if log else high - low

    def values_at(self, time: Annotated[np.ndarray, "time"]) -> Annotated[np.ndarray, "time"]:
        """Its values at times after the wait."""
        risen = self.rise * (1 - np.abs(time - self.turn) / self.leg)
        return self.span.low * np.exp(risen) if self.span.log else self.span.low + risen


def driftable(model: Model) -> list[str]:
    """The parameters that can change during a run, which those in a period or a time cannot."""
    fixed = symbols_in(limit.value for limit in model.limits())
    return [name for name in model.constants if model.has_clock and name not in fixed]


class DriftingModel:
    """A copy of a model in which any one `driftable` parameter can follow a `Ramp`.

    To give a parameter a formula in `t` would compile the model again. So every parameter gets
    the formula of a ramp once, in terms of new parameters, and all but one are given a rise of 0.
    """

    def __init__(self, model: Model, spans: Mapping[str, Span]) -> None:
        self._prefix = prefix = _unused_prefix(model)
        progress = f"max(0, 1 - abs(t - {prefix}turn)/{prefix}leg)"
        params = dict(model.params)
        self._names = driftable(model)
        for name in self._names:
            low, rise = f"{prefix}from_{name}", f"{prefix}rise_{name}"
            risen = f"{rise}*{progress}"
            text = f"{low}*exp({risen})" if spans[name].log else f"{low} + {risen}"
            params |= {name: text, low: model.constants[name], rise: 0.0}
        params |= {f"{prefix}turn": 1.0, f"{prefix}leg": 1.0}
        self.model = model.replace(params=params, ranges={})

    def params_for(self, ramp: Ramp, params: NamedValues) -> dict[str, float]:
        """The new model's parameters for which one follows `ramp` and the rest keep `params`."""
        values = {f"from_{name}": params[name] for name in self._names}
        values |= {f"from_{ramp.name}": ramp.span.low, f"rise_{ramp.name}": ramp.rise}
        values |= {"turn": ramp.turn, "leg": ramp.leg}
        fixed = {name: value for name, value in params.items() if name not in self._names}
        return fixed | {self._prefix + name: value for name, value in values.items()}


def _unused_prefix(model: Model) -> str:
    prefix, names = _PREFIX, (*model.states, *model.params, *model.let, *model.noise, *model.series)
    while any(name.startswith(prefix) for name in names):
        prefix += "_"
    return prefix
