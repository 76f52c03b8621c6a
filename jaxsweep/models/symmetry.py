"""States that start equal and that the equations keep equal, as two identical patches are.

The sets of such states are found by refinement, as the balanced colourings of a network are
(Golubitsky and Stewart 2006): a set is split for as long as its members get different rates at a
random point where they are equal.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

import jax
import numpy as np

from jaxsweep.models.clocks import dynamic_states
from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import evaluate

#: Sums that differ only in their order agree to this share.
_ROUNDING = 1e-12
#: Switches can hide a difference, so it is sought at so many points and times, within so many
#: decades of the start and of t = 10.
_SAMPLES, _DECADES = 8, 1.5


def states_kept_equal(
    model: Model, init: Mapping[str, float], params: Mapping[str, Annotated[np.ndarray, "cell"]]
) -> list[str]:
    """One set of states that stay equal with each cell's `params`, or else nothing.

    Only the states in `init` are looked at. Those that stay at 0 are absent, and not synchronised.
    """
    if model.draws or model.history:  # Either can part them.
        return []
    keys = [
        init.get(name, name) if name in dynamic_states(model) else name for name in model.states
    ]
    colours = np.array([keys.index(key) for key in keys])
    is_zero, rng = np.array([key == 0 for key in keys]), np.random.default_rng(0)
    sizes = np.array([abs(init.get(name, 1.0)) or 1.0 for name in model.states])
    is_stable: bool | np.bool_ = False
    while len(set(colours)) < len(colours):
        spread = 10 ** rng.uniform(-_DECADES, _DECADES, (_SAMPLES, len(sizes)))
        spread[0] = rng.uniform(0.5, 1, len(sizes))
        points = (sizes * ~is_zero * spread)[:, colours]
        # The first point alone tells most states apart, and is the quickest to try.
        rates = np.hstack(
            [_images(model, x, params, rng) for x in points[: _SAMPLES if is_stable else 1]]
        )
        alike = np.isclose(rates[:, None], rates[None], _ROUNDING, 0, equal_nan=True).all(axis=2)
        finer = (alike & (colours[:, None] == colours[None])).argmax(axis=1)
        still_zero = is_zero & ~rates.any(axis=1)
        was_stable, is_stable = (
            is_stable,
            (finer == colours).all() and (still_zero == is_zero).all(),
        )
        if was_stable and is_stable:
            sets = [np.flatnonzero(colours == each) for each in set(colours[~is_zero])]
            return next(([model.states[i] for i in each] for each in sets if len(each) > 1), [])
        colours, is_zero = finer, still_zero
    return []


def _images(
    model: Model, point: np.ndarray, params: Mapping[str, np.ndarray], rng: np.random.Generator
) -> Annotated[np.ndarray, "state value"]:
    """What the equations in each cell, and then each event, make of each state at `point`."""
    t, noise = (
        10 ** rng.uniform(1 - _DECADES, 1 + _DECADES),
        {name: rng.uniform() for name in model.noise},
    )
    states = dict(zip(model.states, point, strict=True))
    cells = {name: np.asarray(x, float) for name, x in params.items()}
    known = {"t": np.float64(t), **cells, **noise, **states, **model.steady_inputs(states)}
    with np.errstate(all="ignore"), jax.enable_x64(True):
        if model.expressions is None:
            rules = [model.rhs(list(point), cell, t, noise) for cell in _each_cell(cells)]
        else:
            rules = [tuple(evaluate(model.expressions, known, np))]
        for event in model.parsed_events:
            values = evaluate(list(event.assignments.values()), known, np)
            rules.append(
                tuple((states | dict(zip(event.assignments, values, strict=True))).values())
            )
    return np.hstack([np.reshape(np.broadcast_arrays(*each), (len(point), -1)) for each in rules])


def _each_cell(params: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    rows = zip(*params.values(), strict=True)
    return [dict(zip(params, row, strict=True)) for row in rows] or [{}]
