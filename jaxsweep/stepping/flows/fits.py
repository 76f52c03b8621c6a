"""A quantity within a step: the polynomial through its values at Chebyshev's points."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsweep.numerics.arrays import Scalar
from jaxsweep.stepping.flows.dense import Interpolant

_DEGREE = 8
#: A fit holds if its last two Chebyshev coefficients are below this share of its range.
_TOLERANCE = 1e-6


class Fit(NamedTuple):
    """The polynomial or, if that `is_rough`, the line between the ends."""

    interpolant: Interpolant
    is_rough: Scalar


def _lagrange_basis(nodes: list[Fraction]) -> np.ndarray:
    """The coefficients of θ, θ², ... (rows) in the polynomial that is 1 at each later node."""
    columns = []
    for node in nodes[1:]:
        terms = np.array([Fraction(1)])
        for other in (x for x in nodes if x != node):
            terms = (np.append(0, terms) - other * np.append(terms, 0)) / (node - other)
        columns.append(terms[1:])
    return np.array(columns).T


# In fractions, so that every machine has the same bits.
_POINTS = [
    Fraction(round(2**20 * math.sin(math.pi * n / (2 * _DEGREE)) ** 2), 2**20)
    for n in range(_DEGREE + 1)
]
_BASIS = _lagrange_basis(_POINTS)
_NODES, _POWERS = np.array(_POINTS[1:-1], float), _BASIS.astype(float)
#: The rows that give the last two Chebyshev coefficients.
_TAIL = np.array([(_BASIS[-2] + _BASIS[-1] * _DEGREE / 2) * 4, _BASIS[-1]], float) * 2 / 4**_DEGREE


def fit(value_at: Callable[[Scalar], Scalar], first: Scalar, last: Scalar, noise: Scalar) -> Fit:
    """Fit a function of θ, given its values at 0 and 1, and the `noise` of its rounding."""
    inner = lax.map(value_at, jnp.asarray(_NODES))
    changes = jnp.append(inner, last) - first
    tail = jnp.abs((_TAIL * changes[None]).sum(axis=1)).sum()
    is_rough = tail > _TOLERANCE * jnp.abs(changes).max() + noise
    line = jnp.where(np.arange(_DEGREE) == 0, last - first, 0.0)
    coefficients = jnp.where(is_rough, line, (_POWERS * changes[None]).sum(axis=1))
    return Fit(Interpolant(first, last, tuple(jnp.unstack(coefficients))), is_rough)
