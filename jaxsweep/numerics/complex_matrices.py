"""Complex numbers as pairs of real arrays, which every back end can compile, and their inverse."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.numerics.arrays import Scalar


class Complex(NamedTuple):
    """Its methods work entry by entry."""

    real: Array
    imag: Array

    def times(self, other: Complex) -> Complex:
        (a, b), (c, d) = self, other
        return Complex(a * c - b * d, a * d + b * c)

    def size(self) -> Array:
        """The modulus."""
        return jnp.hypot(self.real, self.imag)

    def reciprocal(self) -> Complex:
        inverse = 1 / self.size()
        return Complex(self.real * inverse * inverse, -self.imag * inverse * inverse)

    def exp(self) -> Complex:
        size = jnp.exp(self.real)
        return Complex(size * jnp.cos(self.imag), size * jnp.sin(self.imag))


def inverse_and_phase(matrix: Complex) -> tuple[Complex, Complex]:
    """The inverse, and the determinant over its modulus, by Gauss-Jordan elimination."""
    count = len(matrix.real)
    rows = np.arange(count, dtype=np.int32)[:, None]

    def column(table: Complex, k: Scalar) -> Complex:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, k, 1, axis=1), table)

    def clear_column(k: Scalar, carry: tuple[Complex, Complex]) -> tuple[Complex, Complex]:
        table, phase = carry
        best = jnp.argmax(jnp.where(rows >= k, sum(map(jnp.abs, column(table, k))), -1.0))
        top = jax.tree.map(lambda x: jnp.where(rows == best, x, 0.0).sum(axis=0)[None], table)
        table = jax.tree.map(
            lambda x: jnp.where(rows == best, lax.dynamic_slice_in_dim(x, k, 1), x), table
        )
        pivot = column(top, k)
        factor = jnp.where(best == k, 1.0, -1.0) / pivot.size()
        phase = phase.times(Complex(*((x * factor).reshape(()) for x in pivot)))
        top = top.times(pivot.reciprocal())
        taken = column(table, k).times(top)
        return jax.tree.map(
            lambda x, y, new: jnp.where(rows == k, new, x - y), table, taken, top
        ), phase

    unit = np.eye(count)
    table = Complex(jnp.hstack([matrix.real, unit]), jnp.hstack([matrix.imag, 0 * unit]))
    table, phase = lax.fori_loop(
        0, count, clear_column, (table, Complex(jnp.ones(()), jnp.zeros(())))
    )
    return Complex(*(x[:, count:] for x in table)), phase
