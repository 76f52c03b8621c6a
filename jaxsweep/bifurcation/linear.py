"""The type of an equilibrium, from the eigenvalues of its Jacobian in the user's coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsweep.bifurcation.boundary import DEPTHS, UNBOUNDED, limit_of
from jaxsweep.bifurcation.newton import Matrix, every, largest, partial_derivative
from jaxsweep.bifurcation.problem import State, iterated
from jaxsweep.bifurcation.search import Equilibria
from jaxsweep.models import Model

TYPES = (
    *("none", "stable_node", "stable_focus", "saddle"),
    *("unstable_node", "unstable_focus", "nonhyperbolic", "undefined"),
)
#: A rate below this is 0, as far as rounding can tell. For a flow it is relative to the fastest.
NEUTRAL = 1e-11


class Linearisation(NamedTuple):
    """For each slot: its index in `TYPES`, its largest rate, and its eigenvalues' parts."""

    type: Any
    leading_rate: Any
    real: State
    imag: State
    jacobian: Matrix

    @property
    def stable(self) -> Any:
        """Whether every small disturbance dies out exponentially."""
        return (self.type == TYPES.index("stable_node")) | (
            self.type == TYPES.index("stable_focus")
        )

    @property
    def mostly_neutral(self) -> Any:
        """Whether full slots are samples of a continuum. Only half of a pendulum's are neutral."""
        return (self.type == TYPES.index("nonhyperbolic")).mean() > 0.75


def linearise(
    model: Model, params: Mapping[str, Any], found: Equilibria, period: int = 1
) -> Linearisation:
    """Classify each of `found`. Rates are per step of a map, and per time unit of a flow."""
    rhs = iterated(model, params, period)

    def column(state: State, j: int) -> State:
        if model.states[j] not in model.populations:
            return partial_derivative(rhs, state, j)

        def at(depth: Any) -> State:
            inside = jnp.where(state[j] == 0, depth, state[j])
            return partial_derivative(rhs, (*state[:j], inside, *state[j + 1 :]), j)

        return tuple(limit_of(slopes, jnp) for slopes in jax.vmap(at)(jnp.array(DEPTHS)))

    def jacobian(state: State) -> Matrix:
        columns = [column(state, j) for j in range(len(state))]
        return [list(row) for row in zip(*columns, strict=True)]

    matrix = jax.vmap(jacobian)(found.states)
    defined = every(jnp.isfinite(x) for row in matrix for x in row)
    real, imag = _eigenvalues([[jnp.where(defined, x, 0.0) for x in row] for row in matrix])
    sizes = [jnp.hypot(x, y) for x, y in zip(real, imag, strict=True)]
    if model.kind == "map":
        rates, neutral = [jnp.log(size) / period for size in sizes], NEUTRAL
    else:
        rates = list(real)
        neutral = NEUTRAL * largest(jnp.where(size < UNBOUNDED, size, 0.0) for size in sizes)
    leading = largest(rates)
    spirals = ~every((rate < leading) | (y == 0) for rate, y in zip(rates, imag, strict=True))
    occupied = jnp.isfinite(found.states[0])
    cases = {
        "none": ~occupied,
        "undefined": ~defined,
        "nonhyperbolic": found.multiple | ~every(jnp.abs(rate) > neutral for rate in rates),
        "stable_focus": (leading < 0) & spirals,
        "stable_node": leading < 0,
        "saddle": ~every(rate > 0 for rate in rates),
        "unstable_focus": spirals,
    }
    kind = jnp.asarray(TYPES.index("unstable_node"), jnp.int8)
    for name, holds in reversed(cases.items()):
        kind = jnp.where(holds, TYPES.index(name), kind)
    leading = jnp.where(
        (largest(sizes) > UNBOUNDED) & (leading > 0) & ~found.interior(model), jnp.inf, leading
    )
    known = occupied & defined
    real, imag = (tuple(jnp.where(known, x, jnp.nan) for x in part) for part in (real, imag))
    return Linearisation(kind, jnp.where(known, leading, jnp.nan), real, imag, matrix)


def _eigenvalues(matrix: Matrix) -> tuple[State, State]:
    if len(matrix) == 1:
        return (matrix[0][0],), (jnp.zeros_like(matrix[0][0]),)
    if len(matrix) > 2:
        values = jnp.linalg.eigvals(jnp.moveaxis(jnp.array(matrix), -1, 0)).T
        return tuple(values.real), tuple(values.imag)
    (a, b), (c, d) = matrix
    mean, discriminant = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
    root = jnp.sqrt(jnp.abs(discriminant))
    # The smaller of two real eigenvalues comes from their product, where nothing cancels.
    large = mean + jnp.copysign(root, mean)
    small = jnp.where(large == 0, 0.0, (a * d - b * c) / large)
    spiral = discriminant < 0
    turn = jnp.where(spiral, root, 0.0)
    return (jnp.where(spiral, mean, large), jnp.where(spiral, mean, small)), (turn, -turn)
