"""The largest modulus among a matrix's eigenvalues, in far less code than the eigenvalues take."""

from __future__ import annotations

from typing import Annotated

import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.floats import binary_scale
from jaxsweep.numerics.wide import LN2

#: Each squaring halves the error, so that these leave only that of rounding.
_SQUARINGS = 56


def log_spectral_radius(
    matrix: Annotated[Array, "row column"], wanted: Scalar | bool = True
) -> Scalar:
    """ln of the spectral radius, by Gelfand's formula: it is the limit of ln |A^k| / k.

    A is squared again and again, and kept in range by powers of 2. The result is -inf if a power
    of A is 0, and NaN if an entry is not finite. It takes no time, and is 0, unless `wanted`.
    """

    def square(_: Scalar, carry: tuple[Array, Scalar, Scalar]) -> tuple[Array, Scalar, Scalar]:
        power, total, share = carry
        size = jnp.abs(power).max()
        shift, inverse = binary_scale(size)
        total += share * jnp.where(size == 0, -jnp.inf, shift + 0 * size)
        return (power * inverse) @ (power * inverse), total, share / 2

    first = matrix, jnp.zeros(()), jnp.ones(())
    return LN2 * lax.fori_loop(0, jnp.where(wanted, _SQUARINGS, 0), square, first)[1]
