"""Which states of a model are only time under another name, or only keep count."""

from __future__ import annotations

from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.delays import delayed_states
from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import ONE, ZERO, Expr, substitute, symbols_in
from jaxsweep.models.symbolic.periodicity import dependence_on


@once_for_each_model
def clock_rates(model: Model) -> dict[str, Expr]:
    """The rate of each clock: a state whose rate depends on constants alone, and is not 0 as typed.

    In a map it is a counter, such as `n + 1`. A model that is a Python function shows none. These
    are part of the dynamics, and no clocks: a population, a state that is set or delayed, a
    declared angle that drives nothing, and the states of a model that would have no others.
    """
    if model.expressions is None:
        return {}
    equations = dict(zip(model.states, model.expressions, strict=True))
    in_events = [each for event in model.parsed_events for each in event.expressions]
    reset = {name for event in model.parsed_events for name in event.assignments}
    reset |= set(delayed_states(model))
    rates = {}
    for name, equation in equations.items():
        rate = _rate(model, name, equation)
        if rate is None or rate is ZERO or name in model.populations or name in reset:
            continue
        others = (each for other, each in equations.items() if other != name)
        if name not in model.declared_angles or name in symbols_in([*others, *in_events]):
            rates[name] = rate
    return rates if len(rates) < len(model.states) else {}


def dynamic_states(model: Model) -> tuple[str, ...]:
    """The states that are not clocks."""
    return tuple(name for name in model.states if name not in clock_rates(model))


@once_for_each_model
def outputs(model: Model) -> tuple[str, ...]:
    """The states on which nothing depends, such as a running total or the time of the last spike.

    A population or an angle is none, and nor are the states of a model that would have no others.
    """
    if model.expressions is None:
        return ()
    rules = list(zip(model.states, model.expressions, strict=True))
    rules += [pair for event in model.parsed_events for pair in event.assignments.items()]
    read = set(symbols_in(event.when for event in model.parsed_events if event.when is not None))
    for number, (name, value) in enumerate(rules):
        # A total adds to itself in a map or an event.
        adds = model.kind == "map" or number >= len(model.states)
        is_total = adds and name in symbols_in([value]) and _has_slope_one(model, name, value)
        read |= set(symbols_in([value])) - ({name} if is_total else set())
    kept = {*read, *delayed_states(model), *model.populations, *model.declared_angles}
    found = tuple(name for name in dynamic_states(model) if name not in kept)
    return found if len(found) < len(dynamic_states(model)) else ()


def _has_slope_one(model: Model, name: str, value: Expr) -> bool:
    """Whether `value` is the state `name` plus something that is free of it."""
    slopes, phases, aperiodic = dependence_on([value], name, model.constants)
    return slopes[0] is ONE and not phases and not aperiodic


def _rate(model: Model, name: str, equation: Expr) -> Expr | None:
    """What a state gains in a unit of time, if that is in the constants alone."""
    used = set(symbols_in([equation])).difference(model.constants)
    if model.kind == "flow":
        return None if used else equation
    if used != {name}:
        return None
    is_counter = _has_slope_one(model, name, equation)
    return substitute([equation], {name: ZERO})[0] if is_counter else None
