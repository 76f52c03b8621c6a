"""Records with an entry for each window of the measured run."""

from __future__ import annotations

import math
from typing import Annotated

import jax.numpy as jnp
from jax import Array

from jaxsweep.measures.shared.tolerances import SIGNIFICANCE
from jaxsweep.numerics.arrays import Scalar


def push(history: Annotated[Array, "window ..."], value: Array) -> Annotated[Array, "window ..."]:
    """`history` without its oldest entry, and with `value` as its newest."""
    return jnp.concatenate([history[1:], jnp.asarray(value, history.dtype)[None]])


def have_one_sign(changes: Annotated[Array, "window"]) -> Scalar:
    """Whether the changes are all below 0 or all above it, as they are in a steady drift."""
    return jnp.all(changes < 0) | jnp.all(changes > 0)


def standard_error(values: Annotated[Array, "window"]) -> Scalar:
    """That of the mean of the windows' values: the method of batch means."""
    return values.std(ddof=1) / math.sqrt(values.size)


def is_surely_positive(values: Annotated[Array, "window"]) -> Scalar:
    """Whether the mean of the windows' values is significantly above 0."""
    return values.mean() > SIGNIFICANCE * standard_error(values)
