"""What, beside its own trend, could save a population: an inflow, or a changing environment."""

from __future__ import annotations

from typing import Annotated

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.measures.protocol import Run
from jaxsweep.measures.shared.extremes import shape_in_windows
from jaxsweep.measures.shared.tolerances import SHRINKING
from jaxsweep.measures.shared.windows import have_one_sign
from jaxsweep.models import Model
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.models.delays import tied_to_states
from jaxsweep.models.symbolic.expression import symbols_in
from jaxsweep.models.symbolic.per_capita import per_capita
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.sequences import INVERSE_GOLDEN_RATIO
from jaxsweep.stepping.states import logarithms


def stays_at_zero(model: Model) -> Annotated[np.ndarray, "population"]:
    """Which populations the texts show to be multiples of themselves, so that 0 is for good."""
    if model.kind == "flow" or model.expressions is None:
        return np.array([name in logarithms(model) for name in model.populations])
    rules = dict(zip(model.states, model.expressions, strict=True))
    return np.array([per_capita(rules[name], name) is not None for name in model.populations])


def has_inflow(run: Run, gone: Annotated[Array, "population"]) -> Annotated[Array, "population"]:
    """Which populations would come back at the end of the run, were those that are `gone` at 0.

    Any other state that is dying away is taken to be 0 too. The caller needs `shape_extremes`.
    """
    model = run.model
    if stays_at_zero(model).all():
        return jnp.zeros_like(gone)
    is_nil = dict(zip(model.populations, gone, strict=True))
    for name in _environment(model):
        sizes = jnp.abs(jnp.stack(shape_in_windows(run, name))).max(axis=0)
        is_nil[name] = sizes[-1] <= SHRINKING * sizes[-4]
    point = [jnp.where(is_nil.get(name, False), 0, run.end[name]) for name in model.states]
    noise = dict.fromkeys(model.noise, jnp.asarray(INVERSE_GOLDEN_RATIO, point[0].dtype))
    values = model.rhs(point, run.params, run.end.t.astype(point[0].dtype), noise)
    return jnp.stack([values[model.states.index(x)].reshape(()) > 0 for x in model.populations])


def is_environment_steady(run: Run) -> Scalar:
    """Whether no other state that acts on a population has a drift that is not dying away."""
    steady = jnp.asarray(True)
    for name in _environment(run.model):
        lows, highs = shape_in_windows(run, name)
        moves = jnp.abs(jnp.diff(lows + highs))
        drifts = have_one_sign(jnp.diff(jnp.stack([lows, highs])))
        steady &= ~drifts | (moves[-1] < SHRINKING**2 * moves[-4])
    return steady


def _environment(model: Model) -> list[str]:
    """The other states that act on a population, directly or not. Clocks drift just as `t` does."""
    reached = set(model.populations if model.expressions is not None else model.states)
    inputs = {x: [rate] for x, rate in zip(model.states, model.expressions or (), strict=False)}
    for event in model.parsed_events:
        for name, value in event.assignments.items():
            inputs.get(name, []).extend(x for x in (value, event.when) if x is not None)
    inputs = {name: list(tied_to_states(model, roots)) for name, roots in inputs.items()}
    while new := set(symbols_in(x for name in reached for x in inputs.get(name, ()))) - reached:
        reached |= new
    return [name for name in dynamic_states(model) if name in reached - set(model.populations)]
