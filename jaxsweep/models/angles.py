"""Which states of a model are angles, and their periods."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from types import ModuleType
from typing import Any

import numpy as np

from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.delays import tied_to_states
from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    evaluate,
    number,
    symbols_in,
    topological_order,
)
from jaxsweep.models.symbolic.periodicity import PERIODIC_OPERATIONS, dependence_on

#: Two periods have a common multiple if their ratio is a fraction with a denominator up to this,
#: to within rounding.
_LARGEST_DENOMINATOR, _RATIO_ROUNDING = 1000, 1e-13


@once_for_each_model
def angle_periods(model: Model) -> dict[str, Expr]:
    """The period of each angle, as an expression of the constants.

    An angle is a state that `angles` declares, one of a map whose equation is `mod(..., period)`,
    or one in which the equations and events are periodic. A population is none.
    """
    found = dict(model.declared_angles)
    if model.expressions is not None:
        in_events = [each for event in model.parsed_events for each in event.expressions]
        nodes = topological_order(tied_to_states(model, [*model.expressions, *in_events]))
        candidates = set(symbols_in(x.args[0] for x in nodes if x.op in PERIODIC_OPERATIONS))
        for name, equation in zip(model.states, model.expressions, strict=True):
            if name in found or name in model.populations:
                continue
            if (
                model.kind == "map"
                and equation.op == "mod"
                and _is_constant(model, equation.args[1])
            ):
                found[name] = apply("abs", equation.args[1])
            elif name in candidates and (period := _period_in(model, name)) is not None:
                found[name] = period
    return {name: found[name] for name in model.states if name in found}


def period_values(model: Model, params: Mapping[str, Any], xp: ModuleType) -> dict[str, Any]:
    """The period of each angle at these parameters. `xp` is `numpy` or `jax.numpy`.

    It is 0 where the state is no angle after all, as in `sin(k*x)` at k = 0.
    """
    periods = angle_periods(model)
    values = {name: xp.asarray(params[name]) for name in symbols_in(periods.values())}
    with np.errstate(all="ignore"):
        found = evaluate(list(periods.values()), values, xp)
    return {
        name: period.constant or xp.where(xp.isfinite(value), value, 0.0)
        for (name, period), value in zip(periods.items(), found, strict=True)
    }


def whole_turns(value: Any, period: Any, xp: ModuleType, top: Any = 0.5) -> Any:
    """The multiple of `period` to take off `value`, to leave it in the turn that ends at `top`.

    `top` is a share of the period, and belongs to that turn. A period of 0 gives 0.
    """
    return period * xp.ceil(value * (1 / (period + (period == 0))) - top)


def first_turn(model: Model, value: Any, period: Any, xp: ModuleType, seam: float) -> Any:
    """An angle as results give it: from 0 up to its period in a map, and about 0 in a flow.

    A map's turn includes its lower end, and a flow's its upper. A value that is less than the
    share `seam` of a turn beyond that end stays there.
    """
    if model.kind == "map":
        return value + whole_turns(-value, period, xp, seam)
    return value - whole_turns(value, period, xp, 0.5 + seam)


def _is_constant(model: Model, node: Expr) -> bool:
    return all(name in model.constants for name in symbols_in([node]))


def _period_in(model: Model, name: str) -> Expr | None:
    """The shift in one state that changes nothing else, or None if the equations show none."""
    # Each root, with the slopes that it may have: a new value of the angle may shift with it.
    roots: list[tuple[Expr, tuple[Expr, ...]]] = [
        (equation, (ONE if model.kind == "map" and state == name else ZERO,))
        for state, equation in zip(model.states, model.expressions or (), strict=True)
    ]
    for event in model.parsed_events:
        roots += [] if event.when is None else [(event.when, (ZERO,))]
        for state, value in event.assignments.items():
            roots.append((value, (ZERO, ONE, -ONE) if state == name else (ZERO,)))
    slopes, phases, aperiodic = dependence_on(
        tied_to_states(model, [root for root, _ in roots]), name, model.constants
    )
    if aperiodic or any(x not in allowed for x, (_, allowed) in zip(slopes, roots, strict=True)):
        return None
    return _common_multiple(list(dict.fromkeys(each.period for each in phases)))


def _common_multiple(periods: Sequence[Expr]) -> Expr | None:
    """The least common multiple, if the ratios are fractions whatever the constants are."""
    if not periods:
        return None
    # At arbitrary values, a ratio that depends on a constant is no simple fraction.
    names = symbols_in(periods)
    arbitrary = {name: np.float64(0.5 + i * math.e % 0.5) for i, name in enumerate(names, 1)}
    with np.errstate(all="ignore"):
        values = np.array(evaluate(periods, arbitrary, np), float)
        ratios = values / values[0]
    multiple = 1
    for ratio in map(float, ratios):
        if not 0 < ratio < math.inf:
            return None
        fraction = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
        if not math.isclose(fraction, ratio, rel_tol=_RATIO_ROUNDING):
            return None
        multiple = math.lcm(multiple, fraction.numerator)
    return number(multiple) * periods[0]
