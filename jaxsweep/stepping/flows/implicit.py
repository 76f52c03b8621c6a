"""For stiff cells: the linearly implicit Euler method, extrapolated to order 5.

The step is taken in 1, 2, 3, 4 and 5 parts, and the results are extrapolated to parts of length
0 (Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.9). There is no
Newton iteration to keep the lanes waiting, and the order holds for any approximate Jacobian. So
the orbit and each tangent need only their own diagonal block of it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.numerics.differentiation import jvp
from jaxsweep.numerics.linear import Matrix, inverse
from jaxsweep.stepping.flows.attempt import Attempt, Rates, combined, hermite
from jaxsweep.stepping.flows.coordinates import Blocks

_PARTS = (1, 2, 3, 4, 5)


def _extrapolation_weights(parts: Sequence[int]) -> list[float]:
    """Lagrange's weights at 0 for nodes 1/n; 0 for counts that are not among `parts`."""
    return [math.prod(n / (n - m) for m in parts if m != n) if n in parts else 0.0 for n in _PARTS]


def extrapolated_euler(rates: Rates, t: Array, start: Blocks, slope: Blocks, dt: Array) -> Attempt:
    """One trial step."""
    dtype = start[0][0].dtype
    best = jnp.array(_extrapolation_weights(_PARTS), dtype)
    error = best - jnp.array(_extrapolation_weights(_PARTS[1:]), dtype)
    jacobians = [
        _jacobian(functools.partial(rates, t), start, block) for block in range(len(start))
    ]
    zero = jax.tree.map(jnp.zeros_like, start)

    def in_parts(index: Array, totals: tuple[Blocks, ...]) -> tuple[Blocks, ...]:
        part = dt / (index + 1)
        h = part.astype(dtype)
        inverses = [inverse(_identity_minus(h, jacobian)) for jacobian in jacobians]

        def advance(count: Array, carry: tuple[Blocks, Blocks]) -> tuple[Blocks, Blocks]:
            found = rates(t + (count + 1) * part, combined((1, 1), (start, carry[0])))
            damped = [
                tuple(_dot(row, vector) for row in matrix)
                for matrix, vector in zip(inverses, found, strict=True)
            ]
            return combined((1, h), (carry[0], damped)), damped

        change, last_slope = lax.fori_loop(0, index + 1, advance, (zero, zero))
        terms = zip(totals, (best, error, best), (change, change, last_slope), strict=True)
        return tuple(combined((1, weights[index]), (total, x)) for total, weights, x in terms)

    change, estimate, end_slope = lax.fori_loop(0, len(_PARTS), in_parts, (zero, zero, zero))
    # The slopes are extrapolated too. The equations' own would magnify a stiff state's error.
    h = dt.astype(dtype)
    curves = [
        hermite(c, h * a, h * b) for c, a, b in zip(change[0], slope[0], end_slope[0], strict=True)
    ]
    return Attempt(combined((1, 1), (start, change)), end_slope[0], curves, estimate)


def _dot(row: Sequence[Array], vector: Sequence[Array]) -> Array:
    return combined(row, vector)


def _jacobian(rates: Callable[[Blocks], Blocks], point: Blocks, block: int) -> Matrix:
    def own_rates(values: tuple[Array, ...]) -> tuple[Array, ...]:
        return rates([*point[:block], values])[block]

    def column(index: Array) -> tuple[Array, ...]:
        unit = tuple(jnp.full_like(x, i == index) for i, x in enumerate(point[block]))
        return jvp(own_rates, (point[block],), (unit,))[1]

    size = len(point[block])
    rows = jax.vmap(column)(jnp.arange(size))
    return [[jnp.nan_to_num(row[j], posinf=0, neginf=0) for j in range(size)] for row in rows]


def _identity_minus(h: Array, matrix: Matrix) -> Matrix:
    return [[(i == j) - h * x for j, x in enumerate(row)] for i, row in enumerate(matrix)]
