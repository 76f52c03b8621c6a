"""Choose how each state of a flow is carried, from the form of its equations."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

from jaxsweep.models import Model
from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.delays import delayed_states
from jaxsweep.models.symbolic.derivative import differentiate
from jaxsweep.models.symbolic.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    substitute,
    topological_order,
)
from jaxsweep.models.symbolic.per_capita import has_root_of, per_capita


class Encoding(enum.Enum):
    """How one state is carried: as it is, as the logarithm of its size, or as a `Wide` number."""

    PLAIN = enum.auto()
    LOG = enum.auto()
    WIDE = enum.auto()


class Encoded(NamedTuple):
    """One state's coordinate."""

    encoding: Encoding
    #: The coordinate's rate; `None` for a Python function.
    rate: Expr | None
    #: Whether it is a population that may reach 0 in finite time, as by u' = -sqrt(u) or -(u > 0).
    may_vanish: bool = False


@once_for_each_model
def encode_states(model: Model) -> tuple[Encoded, ...]:
    """The coordinate of each state.

    A state is a logarithm if its rate, and each value that an event gives it, are multiples of it.
    It need not be a population for that, since such a state can never reach 0 or change its sign.
    """
    if model.expressions is None:
        return (Encoded(Encoding.PLAIN, None),) * len(model.states)
    encoded = []
    for name, rate in zip(model.states, model.expressions, strict=True):
        is_population = name in model.populations
        may_vanish = is_population and (has_root_of(rate, name) or _switches_at_zero(rate, name))
        growth_rate = factor_of(model, name, rate) if is_population or rate is not ZERO else None
        if not is_population and name in delayed_states(model) and model.events:
            growth_rate = None  # The past keeps no sign, and an event could turn that.
        if growth_rate is not None and _changes_in_proportion(model, name, rate):
            encoded.append(Encoded(Encoding.LOG, growth_rate, may_vanish))
        else:
            encoding = Encoding.WIDE if is_population else Encoding.PLAIN
            encoded.append(Encoded(encoding, rate, may_vanish))
    return tuple(encoded)


def factor_of(model: Model, name: str, expression: Expr) -> Expr | None:
    """`expression` over the state `name`, or `None` if it is not a multiple of that state.

    For a state that is not a population, the factor must also be finite where the state is 0.
    """
    if name in model.populations:
        return per_capita(expression, name)
    factor = per_capita(expression, name, strict=True, signed=True)
    if factor is None or any(map(_is_singular, topological_order(_at_zero(factor, name)))):
        return None
    return factor


def _switches_at_zero(rate: Expr, name: str) -> bool:
    """Whether `rate` asks for the sign of a multiple of the state `name`."""
    for node in topological_order([rate]):
        if node.op in (*COMPARISONS, "sign"):
            difference = node.args[0] - (node.args[1] if node.args[1:] else ZERO)
            if per_capita(difference, name) is not None:
                return True
    return False


def _at_zero(expression: Expr, name: str) -> tuple[Expr, ...]:
    return substitute([expression], {name: ZERO})


def _is_singular(node: Expr) -> bool:
    divides_by_zero = node.op == "divide" and node.args[1].constant == 0
    return divides_by_zero or (node.constant is not None and not math.isfinite(node.constant))


def _changes_in_proportion(model: Model, name: str, rate: Expr) -> bool:
    """Whether each noise's coefficient in `rate`, and each event's value, is a multiple of a state.

    Other noise, such as `sqrt(x)*W`, can take it to 0 in finite time, where it has no logarithm.
    """
    coefficients = [differentiate([rate], {noise: ONE})[0] for noise in model.noise]
    values = [event.assignments[name] for event in model.parsed_events if name in event.assignments]
    return all(per_capita(each, name, strict=True) is not None for each in coefficients) and all(
        factor_of(model, name, each) is not None for each in values
    )
