"""How a text model depends on time, through `t`, clocks or timed events, in one cell of a run."""

from __future__ import annotations

import functools
import sys
from collections.abc import Collection, Mapping, Sequence
from types import ModuleType
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.clocks import clock_rates, dynamic_states
from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import (
    ONE,
    TRIGONOMETRIC,
    TWO,
    ZERO,
    Expr,
    apply,
    evaluate,
    number,
    substitute,
    symbol,
    symbols_in,
)
from jaxsweep.models.symbolic.periodicity import dependence_on
from jaxsweep.models.symbolic.relevance import BEGINNING, END, Relevance, both, compare, either

_Value = TypeVar("_Value")

#: No text can name it, so it is time even in a model that defines its own `t`.
_TIME = symbol("elapsed time")
#: Each step of Euclid's algorithm at least halves the remainder. These find every ratio of
#: frequencies with a denominator up to 100.
_EUCLID_STEPS = 7
#: A remainder below this share of the frequencies is rounding.
_REMAINDER_ROUNDING = number(1e-11)


class Forcing(NamedTuple, Generic[_Value]):
    """The forcing over a span of time. Terms that are idle there do not count. Flags are 1 or 0."""

    is_forced: _Value
    #: The least time after which all of it repeats, or 0 if there is none.
    period: _Value
    #: The longest period of any one term, or 0.
    longest_period: _Value
    #: Whether any of it is not periodic, such as a trend, a step or an event at a listed time.
    drifts: _Value
    #: Whether an event comes at a listed time.
    has_listed_event: _Value
    #: The frequency of each term that jumps, or 0 if it is idle. Sampling could miss these.
    jump_frequencies: tuple[_Value, ...]


def may_be_forced(model: Model) -> bool:
    """Whether the model uses time, under any name."""
    return model.uses_time or bool(clock_rates(model))


def forcing_between(
    model: Model,
    span: tuple[Any, Any],
    params: Mapping[str, Any],
    start: Mapping[str, Any],
    absent: Mapping[str, Any],
    xp: ModuleType,
) -> Forcing[Any]:
    """The forcing in one cell. What is the same in every cell is a Python float.

    Args:
        model: a model. Of a function, only the events are seen.
        span: the first and the last time.
        params: the value of each constant.
        start: the initial value of each clock.
        absent: nothing, or a flag for each state but the clocks: whether to take it as 0, so
            that what acts only on it is idle.
        xp: `numpy` or `jax.numpy`.
    """
    *scalars, jumps = (_with_absences if absent else _of_all_states)(model)
    values = {**params, BEGINNING.name: span[0], END.name: span[1]}
    values |= {_initial(name).name: value for name, value in start.items()}
    values |= {_absence(name).name: value for name, value in absent.items()}
    roots: list[Any] = [*scalars, *jumps]
    values = {name: xp.asarray(values[name], float) for name in symbols_in(roots)}
    with np.errstate(all="ignore"):
        is_forced, period, longest, drifts, listed, *frequencies = evaluate(roots, values, xp)
    return Forcing(is_forced, period, longest, drifts, listed, tuple(frequencies))


def is_ever_forced(model: Model, varied: Collection[str] = ()) -> bool:
    """Whether the model depends on `t` at its own parameters, with any values of the `varied`."""
    if not model.uses_time or model.expressions is None or clock_rates(model):
        return model.uses_time
    condition = _analyse(model, (), varied).is_forced
    values = {**model.constants, BEGINNING.name: 0.0, END.name: sys.float_info.max}
    with np.errstate(all="ignore"):
        return bool(evaluate([condition], {k: np.float64(v) for k, v in values.items()}, np)[0])


def _initial(clock: str) -> Expr:
    return symbol(f"initial {clock}")


def _absence(state: str) -> Expr:
    return symbol(f"absence of {state}")


@once_for_each_model
def _of_all_states(model: Model) -> Forcing[Expr]:
    return _analyse(model, ())


@once_for_each_model
def _with_absences(model: Model) -> Forcing[Expr]:
    return _analyse(model, dynamic_states(model))


def _analyse(
    model: Model, may_be_absent: Sequence[str], varied: Collection[str] = ()
) -> Forcing[Expr]:
    """The forcing as expressions of the constants, the span, initial clocks and absences."""
    if not may_be_forced(model):
        return Forcing(ZERO, ZERO, ZERO, ZERO, ZERO, ())
    clocks = clock_rates(model)
    in_time = {name: _initial(name) + rate * _TIME for name, rate in clocks.items()}
    in_time |= {"t": _TIME} if model.has_clock else {}
    constants = {*model.constants, *(_initial(name).name for name in clocks)}.difference(varied)
    relevance = Relevance(constants, {name: _absence(name) for name in may_be_absent}, _TIME.name)
    equations = zip(model.states, model.expressions or (), strict=False)
    roots = dict.fromkeys(
        substitute([x for name, x in equations if name not in clocks], in_time), ONE
    )
    # The condition under which a term of each frequency acts.
    jumps: dict[Expr, Expr] = {}
    waves: dict[Expr, Expr] = {}
    listed = ZERO
    for event in model.parsed_events:
        values = substitute(list(event.assignments.values()), in_time)
        unchanged = map(relevance.is_same, values, map(symbol, event.assignments))
        acts = ONE - functools.reduce(both, unchanged)
        if event.every is not None and event.first is not None:
            acts = both(acts, compare("less_equal", event.first, END))
            _add(jumps, ONE / event.every, acts)
        elif event.at:
            acts = both(acts, functools.reduce(either, map(_is_in_span, event.at)))
            listed = either(listed, acts)
        for root in (*values, *substitute([event.when] if event.when else [], in_time)):
            _add(roots, root, acts)
    slopes, phases, aperiodic = dependence_on(list(roots), _TIME.name, constants)
    influence, drifts = relevance.influence(roots), listed
    for node, slope in (*aperiodic, *zip(roots, slopes, strict=True)):
        drifts = either(drifts, both(influence[node], compare("not_equal", slope, ZERO)))
    for phase in phases:
        terms = waves if phase.node.op in TRIGONOMETRIC else jumps
        _add(terms, phase.frequency, influence[phase.node])
    jumping, smooth = ([apply("where", x, f, ZERO) for f, x in d.items()] for d in (jumps, waves))
    frequencies = list(dict.fromkeys([*jumping, *smooth]))
    longest = functools.reduce(_larger, map(_period_of, frequencies), ZERO)
    period = apply("where", drifts, ZERO, _common_period(frequencies))
    is_forced = either(drifts, compare("greater", longest, ZERO))
    return Forcing(is_forced, period, longest, drifts, listed, tuple(jumping))


def _add(conditions: dict[Expr, Expr], key: Expr, condition: Expr) -> None:
    conditions[key] = either(conditions.get(key, ZERO), condition)


def _is_in_span(time: Expr) -> Expr:
    return both(compare("less_equal", BEGINNING, time), compare("less_equal", time, END))


def _larger(a: Expr, b: Expr) -> Expr:
    return b if a is ZERO else apply("maximum", a, b)


def _period_of(frequency: Expr) -> Expr:
    return apply("where", frequency, ONE / frequency, ZERO)


def _common_period(frequencies: Sequence[Expr]) -> Expr:
    """The period of the greatest common divisor, by Euclid's algorithm, or 0 if it finds none.

    A frequency of 0 is divided by any other, and so drops out.
    """
    if not frequencies:
        return ZERO
    divisor, found = frequencies[0], ONE
    for frequency in frequencies[1:]:
        largest = _larger(divisor, frequency)
        a, b = largest, apply("minimum", divisor, frequency)
        for _ in range(_EUCLID_STEPS):
            rest = apply("abs", a - b * _nearest(a / b))
            rest = apply(
                "where", compare("greater", rest, _REMAINDER_ROUNDING * largest), rest, ZERO
            )
            a, b = apply("where", b, b, a), apply("where", b, rest, ZERO)
        found = both(found, compare("equal", b, ZERO))
        # The remainders have gathered rounding errors, and this quotient has none.
        divisor = apply("where", a, largest / _nearest(largest / a), ZERO)
    return apply("where", found, _period_of(divisor), ZERO)


def _nearest(x: Expr) -> Expr:
    return apply("floor", x + ONE / TWO)
