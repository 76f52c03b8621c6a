"""Check periods, times, lags and probabilities, once the parameters have values."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsweep.errors import InputError
from jaxsweep.models.events import Event
from jaxsweep.models.symbolic.expression import (
    COUNTS,
    Expr,
    evaluate,
    symbols_in,
    topological_order,
)
from jaxsweep.models.symbolic.lags import Delay

#: A verdict compares a map's whole past at each close return.
MAX_MAP_LAG = 10_000
#: A map's lag may be this far from a whole number, as 0.3/0.1 is.
_WHOLE_ROUNDING = 1e-9


class Rule(NamedTuple):
    """What some finite numbers must be, in words and as a test."""

    words: str
    holds: Callable[[np.ndarray], np.ndarray]


_POSITIVE = Rule("above 0", lambda x: x > 0)
_NOT_NEGATIVE = Rule("0 or more", lambda x: x >= 0)
_PROBABILITY = Rule("from 0 to 1", lambda x: (x >= 0) & (x <= 1))
_WHOLE = Rule("a whole number, 0 or more", lambda x: (x >= 0) & (x == np.rint(x)))
_STEPS = Rule("a whole number of steps", lambda x: np.abs(x - np.rint(x)) <= _WHOLE_ROUNDING)
_FEW_STEPS = Rule(f"within the limit of {MAX_MAP_LAG:,} steps", lambda x: x <= MAX_MAP_LAG)


class Limit(NamedTuple):
    """An expression of the constants, and the rule that it must obey. Errors call it `what`."""

    what: str
    value: Expr
    rule: Rule

    def check(self, constants: Mapping[str, ArrayLike]) -> None:
        """Refuse values of the `constants`, which broadcast together, that break the rule."""
        given = {name: np.asarray(constants[name], float) for name in symbols_in([self.value])}
        with np.errstate(all="ignore"):
            values = np.asarray(evaluate([self.value], given, np)[0])
            is_valid = np.isfinite(values) & self.rule.holds(values)
        if is_valid.all():
            return
        index = np.unravel_index(np.argmin(is_valid), values.shape)
        cell = (f"{k} = {np.broadcast_to(v, values.shape)[index]:g}" for k, v in given.items())
        where = f" at {', '.join(cell)}" if given else ""
        raise InputError(f"{self.what} must be {self.rule.words}, but is {values[index]:g}{where}")


def limits_of_times(events: Sequence[Event], angles: Mapping[str, Expr]) -> Iterator[Limit]:
    """Those of every period and time of a model's events and declared angles."""
    for n, event in enumerate(events, 1):
        if event.every is not None:
            yield Limit(f"the period of event {n}", event.every, _POSITIVE)
        if event.first is not None:
            yield Limit(f"the first time of event {n}", event.first, _NOT_NEGATIVE)
        for time in event.at:
            yield Limit(f"each time of event {n}", time, _NOT_NEGATIVE)
    for name, period in angles.items():
        yield Limit(f"the period of angle {name}", period, _POSITIVE)


def limits_of_lags(delays: Mapping[str, Delay], is_map: bool) -> Iterator[Limit]:
    """Those of each lag."""
    for name, delay in delays.items():
        for rule in (_NOT_NEGATIVE, _STEPS, _FEW_STEPS) if is_map else (_NOT_NEGATIVE,):
            yield Limit(f"the lag in {name}", delay.lag, rule)


def limits_of_counts(
    equations: Sequence[Expr] | None, constants: Container[str]
) -> Iterator[Limit]:
    """Those of each argument of a random count that is in the constants alone."""
    rules = {
        "poisson": {"mean": _NOT_NEGATIVE},
        "binomial": {"number of trials": _WHOLE, "probability": _PROBABILITY},
    }
    for node in topological_order(equations or ()):
        if node.op in COUNTS:
            for (what, rule), value in zip(rules[node.op].items(), node.args, strict=False):
                if all(name in constants for name in symbols_in([value])):
                    yield Limit(f"the {what} in {node.op}", value, rule)
