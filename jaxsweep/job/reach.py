"""How far a run reaches into the past and along each series, checked before any computing."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from jaxsweep.errors import InputError
from jaxsweep.models import Model
from jaxsweep.models.symbolic.expression import Expr, evaluate, symbols_in, topological_order
from jaxsweep.models.symbolic.interpolation import Interpolation
from jaxsweep.stepping.options import USUAL_STEPS_IN_A_LAG, Options

#: Each constant in every cell, as arrays that broadcast together.
Constants: TypeAlias = Mapping[str, float | np.ndarray]

#: Each takes some 150 bytes for each delayed state, in each lane.
MAX_FIXED_STEPS_IN_A_LAG = 100_000
#: What a series is read at is tried at so many times, or at fewer to keep within so many numbers.
_TIMES, _MOST_NUMBERS = 10_007, 10**7
#: An end may be passed by this share of the record's span and its last time: rounding.
_ROUNDING = 1e-12


def lag_ranges(model: Model, constants: Constants) -> dict[str, tuple[float, float]]:
    """For each delay, its shortest lag above 0 in any cell, and its longest."""
    numbers = {name: np.asarray(value, float) for name, value in constants.items()}
    lags = map(np.asarray, evaluate([x.lag for x in model.delays.values()], numbers, np))
    return {
        name: (float(x.min(where=x > 0, initial=np.inf)), float(x.max()))
        for name, x in zip(model.delays, lags, strict=True)
    }


def with_room_for_lags(
    model: Model, options: Options, constants: Constants, samples: int = 0
) -> Options:
    """`options` with enough `history_slots`. Each of an orbit's `samples` ends a step."""
    if not (ranges := lag_ranges(model, constants)):
        return options
    longest = max(most for _, most in ranges.values())
    if model.kind == "map":
        return dataclasses.replace(options, history_slots=_power_of_two(round(longest) + 2))
    steps = samples * min(longest / options.duration, 1.0) * (not model.noise)
    if options.dt is not None:
        for name, (least, _) in ranges.items():
            if least < options.dt * (1 - _ROUNDING):
                raise InputError(
                    f"a step cannot be longer than a lag, but dt is {options.dt:g} and the lag in "
                    f"{name} is {least:g}; give a shorter dt"
                )
        steps += longest / options.dt
    if steps > MAX_FIXED_STEPS_IN_A_LAG:
        raise InputError(
            f"a lag of {longest:g} holds {steps:,.0f} steps or samples, and the limit is "
            f"{MAX_FIXED_STEPS_IN_A_LAG:,}; give a longer dt, or fewer samples"
        )
    # Events and jumps in the past cut some steps in two.
    slots = _power_of_two(max(2 * steps + USUAL_STEPS_IN_A_LAG / 2, USUAL_STEPS_IN_A_LAG))
    return dataclasses.replace(options, history_slots=slots)


def _power_of_two(least: float) -> int:
    return 1 << (int(np.ceil(least)) - 1).bit_length()


def check_series(
    model: Model, constants: Constants, end: float, quantities: Sequence[Expr]
) -> None:
    """Refuse a run up to the time `end` that would read a series beyond its points."""
    if not model.series:
        return
    in_events = [x for event in model.parsed_events for x in event.expressions]
    own = model.expressions or list(model.definitions.values())
    longest = max((most for _, most in lag_ranges(model, constants).values()), default=0.0)
    _check_span(model, [*own, *in_events], constants, (0, end - (model.kind == "map")), "the run")
    _check_span(model, quantities, constants, (0, end), "a measure")
    _check_span(model, list(model.parsed_history.values()), constants, (-longest, 0), "the history")
    _check_span(model, list(model.parsed_init.values()), constants, (0, 0), "an initial value")


def _check_span(
    model: Model,
    roots: Sequence[Expr],
    constants: Constants,
    span: tuple[float, float],
    reader: str,
) -> None:
    for node in topological_order(roots):
        table, names = (
            node.op,
            set(symbols_in(node.args)) if isinstance(node.op, Interpolation) else set(),
        )
        if not isinstance(table, Interpolation) or table.period is not None:
            continue
        if not names <= {*constants, *["t"] * model.has_clock}:
            continue  # It is read at a state, and a cell that leaves it is invalid.
        values = {
            name: np.asarray(constants[name], float)[..., None] for name in names & {*constants}
        }
        cells = np.prod(np.broadcast_shapes(*(x.shape for x in values.values())))
        times = np.linspace(*span, int(np.clip(_MOST_NUMBERS // cells, 2, _TIMES)))
        with np.errstate(all="ignore"):
            (read,) = evaluate(
                node.args, {"t": np.rint(times) if model.kind == "map" else times, **values}, np
            )
        (first, last), low, high = table.knots[[0, -1]], np.min(read), np.max(read)
        slack = _ROUNDING * (abs(last) + last - first)
        if low < first - slack or high > last + slack:
            advice = "shorten transient and duration, or give the series a repeat"
            if low < first - slack:
                advice = f"t starts at 0, so write {table.name}(t + {first - low:g}), or add points"
            raise InputError(
                f"{reader} would read the series {table.name} from {low:.10g} to {high:.10g}, but "
                f"its times go from {first:.10g} to {last:.10g}; {advice}"
            )
