"""Choosing among values without a branch, so that every lane runs the same instructions."""

from __future__ import annotations

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsweep.numerics.arrays import Tree


def first_that_holds(*cases: tuple[ArrayLike, ArrayLike], otherwise: ArrayLike) -> Array:
    """The value of the first `(condition, value)` that holds.

    It is `jnp.select` in less code. A condition that is plainly `False` adds none at all.
    """
    for condition, value in reversed(cases):
        if condition is not False:
            otherwise = jnp.where(condition, value, otherwise)
    return jnp.asarray(otherwise)


def tree_where(condition: ArrayLike, new: Tree, old: Tree) -> Tree:
    """`new` if `condition` holds and else `old`, for two pytrees of one structure."""
    return jax.tree.map(lambda a, b: b if a is b else jnp.where(condition, a, b), new, old)


def zeros_like(tree: Tree) -> Tree:
    """Constant zeros in the form of `tree`, for a carry whose first value is never read."""
    return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), tree)


def descending_order(values: Annotated[Array, "n"]) -> Annotated[Array, "n"]:
    """A stable `argsort` from the largest value down, by counting how many come before each.

    It takes n² comparisons and no branch, so every back end can compile it.
    """
    index = np.arange(len(values), dtype=np.int32)
    others, own = values[None, :], values[:, None]
    ahead = jnp.where(index[None, :] < index[:, None], others >= own, others > own)
    return jnp.where(ahead.sum(axis=1)[None, :] == index[:, None], index[None, :], 0).max(axis=1)


@jax.jit
def larger(a: ArrayLike, b: ArrayLike) -> Array:
    """The maximum in one instruction. Unlike `jnp.maximum`, it gives `b` if either is NaN."""
    return jnp.where(jnp.greater(a, b), a, b)


@jax.jit
def smaller(a: ArrayLike, b: ArrayLike) -> Array:
    """The minimum in one instruction. It gives `b` if either is NaN."""
    return jnp.where(jnp.less(a, b), a, b)
