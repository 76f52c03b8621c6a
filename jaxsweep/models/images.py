"""A model tried at one point, in several cells, to learn what its equations preserve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

import jax
import numpy as np

from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import evaluate

#: The time is drawn from between these powers of 10.
_DECADES_OF_TIME = -0.5, 2.5


def images(
    model: Model, point: np.ndarray, params: Mapping[str, np.ndarray], rng: np.random.Generator
) -> Annotated[np.ndarray, "state value"]:
    """What the equations in each cell, and then each event, make of each state at `point`.

    The time and the noise are random.
    """
    t, noise = (
        10 ** rng.uniform(*_DECADES_OF_TIME),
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
