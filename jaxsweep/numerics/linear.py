"""Small linear systems, by Gaussian elimination with partial pivoting.

A matrix is a list of rows of separate numbers. They may all have further axes, along which the
systems are independent, and they keep their precision. See Golub and Van Loan, Matrix
Computations, section 3.4.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

Matrix = list[list[Array]]

#: Up to this size the elimination is straight-line code, whose length grows as the size cubed.
_LARGEST_WRITTEN_OUT = 5
#: A difference this much smaller than its terms is float64 rounding, so the matrix is singular.
_CANCELLED = 1e-14


def solve_linear(matrix: Matrix, right: Sequence[Array]) -> list[Array]:
    """The x with `matrix @ x = right`. An unknown that a singular matrix leaves free is 0."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    return [x for (x,) in _eliminate(rows, allow_singular=True)]


def inverse(matrix: Matrix) -> Matrix:
    """The inverse of `matrix`. It is not finite if a pivot is 0."""
    zero, one = jnp.zeros_like(matrix[0][0]), jnp.ones_like(matrix[0][0])
    rows = [
        [*row, *(one if i == j else zero for j in range(len(row)))] for i, row in enumerate(matrix)
    ]
    return _eliminate(rows, allow_singular=False)


def _eliminate(rows: Matrix, allow_singular: bool) -> Matrix:
    """The X with A X = B, from the rows of [A B]."""
    method = _written_out if len(rows) <= _LARGEST_WRITTEN_OUT else _in_a_loop
    return method(rows, allow_singular)


def _reciprocal(pivot: Array, allow_singular: bool) -> Array:
    return jnp.where(pivot == 0, 0.0, 1 / pivot) if allow_singular else 1 / pivot


def _difference(entry: Array, amount: Array, allow_singular: bool) -> Array:
    """`entry - amount`. To tell a singular matrix, what only rounding leaves must become 0."""
    left = entry - amount
    if not allow_singular:
        return left
    return jnp.where(jnp.abs(left) < _CANCELLED * jnp.abs(entry), 0.0, left)


def _written_out(rows: Matrix, allow_singular: bool) -> Matrix:
    """Reduction to a triangle and back substitution, on separate numbers. Overwrites `rows`."""
    n, width = len(rows), len(rows[0])
    reciprocals = []
    for k, top in enumerate(rows):
        for row in rows[k + 1 :]:
            swap = jnp.abs(row[k]) > jnp.abs(top[k])
            for j in range(k, width):
                top[j], row[j] = jnp.where(swap, row[j], top[j]), jnp.where(swap, top[j], row[j])
        reciprocals.append(_reciprocal(top[k], allow_singular))
        for row in rows[k + 1 :]:
            factor = row[k] * reciprocals[k]
            for j in range(k + 1, width):
                row[j] = _difference(row[j], factor * top[j], allow_singular)
    for k, row in reversed(list(enumerate(rows))):
        for j in range(n, width):
            if known := [row[i] * rows[i][j] for i in range(k + 1, n)]:
                row[j] = row[j] - functools.reduce(operator.add, known)
            row[j] = row[j] * reciprocals[k]
    return [row[n:] for row in rows]


def _in_a_loop(rows: Matrix, allow_singular: bool) -> Matrix:
    """A loop over the columns of one array.

    Each pass touches every row anyway, so it clears the column above the pivot too (Gauss-Jordan)
    and leaves no back substitution to do.
    """
    n, width = len(rows), len(rows[0])
    entries = jnp.stack([x for row in rows for x in row])
    own_axes = entries.shape[1:]
    index = lax.broadcasted_iota(jnp.int32, (n, 1, *own_axes), 0)

    def clear_column(k: Array, table: Array) -> Array:
        def column(array: Array) -> Array:
            return lax.dynamic_slice_in_dim(array, k, 1, axis=1)

        sizes = jnp.where(index >= k, jnp.abs(column(table)), -1.0)
        chosen = index == jnp.argmax(sizes, axis=0, keepdims=True)
        # A masked sum, since a gather by an index that depends on the data is slower.
        top = jnp.where(chosen, table, 0.0).sum(axis=0, keepdims=True)
        table = jnp.where(chosen, lax.dynamic_slice_in_dim(table, k, 1), table)
        top = top * _reciprocal(column(top), allow_singular)
        table = _difference(table, column(table) * top, allow_singular)
        return lax.dynamic_update_slice_in_dim(table, top, k, axis=0)

    table = lax.fori_loop(0, n, clear_column, entries.reshape(n, width, *own_axes))
    return [[table[i, j] for j in range(n, width)] for i in range(n)]
