"""The exponent 0 of a cycle with jumps, free of the phases at which the run starts and ends.

The velocity of an unforced flow is itself a tangent vector, across switches and events too. On a
cycle its exponent is exactly 0 (Haken 1983, "At least one Lyapunov exponent vanishes if the
trajectory of an attractor does not contain a fixed point"), yet over a finite run it grows by the
ratio of the last speed to the first. Telling a cycle from an approach to rest takes the orbit's
extremes, which would slow a smooth flow's steps, so only a flow with jumps is tested.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

import jax.numpy as jnp
from jax import Array

from jaxsweep.measures.protocol import Measure, Run
from jaxsweep.measures.shared.extremes import shape_extremes, shape_in_windows
from jaxsweep.measures.shared.jumps import can_jump
from jaxsweep.measures.shared.tangent_norm import TangentNorm
from jaxsweep.models import Model
from jaxsweep.numerics.arrays import Scalar

#: The extremes are compared between this many equal parts of the run.
_PARTS = 4
#: They agree, and so do the growths of the tangent and the speed, to within this share.
_AGREEMENT = 1e-3


def can_be_exactly_zero(model: Model) -> bool:
    """Whether the model is one that `is_along_cycle` applies to."""
    return model.kind == "flow" and not model.noise and can_jump(model)


def needed_for_cycles(model: Model) -> Sequence[Measure]:
    """What a measure must need, beside `TangentNorm`, in order to call `is_along_cycle`."""
    return [shape_extremes(model)] if can_be_exactly_zero(model) else []


def is_along_cycle(run: Run, beyond_speed: Annotated[Array, "..."]) -> Annotated[Array, "..."]:
    """Whether a tangent has the exponent 0, given ln of its growth over that of the speed."""
    return (jnp.abs(beyond_speed) < _AGREEMENT) & _keeps_its_range(run)


def _keeps_its_range(run: Run) -> Scalar:
    """Whether the orbit moves, and has the same extremes in every part of the run."""
    spreads, shifts = [], []
    for name, size in zip(run.model.states, run.results[TangentNorm()]["sizes"], strict=True):
        ends = run.stepper.value_at(name, jnp.stack(shape_in_windows(run, name)))
        lows, highs = (ends / jnp.maximum(size, jnp.abs(ends).max())).reshape(2, _PARTS, -1)
        lows, highs = lows.min(axis=1), highs.max(axis=1)
        spreads.append(highs.min() - lows.max())
        shifts.append(jnp.maximum(lows.max() - lows.min(), highs.max() - highs.min()))
    spread, shift = jnp.stack(spreads).max(), jnp.stack(shifts).max()
    return (spread > run.stepper.resolution) & (shift < _AGREEMENT * spread)
