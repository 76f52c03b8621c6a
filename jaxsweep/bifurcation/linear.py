"""The type of an equilibrium, from the eigenvalues of its Jacobian in the user's coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.bifurcation.boundary import DEPTHS, UNBOUNDED, limit_of
from jaxsweep.bifurcation.newton import partial_derivative
from jaxsweep.bifurcation.problem import State, iterated
from jaxsweep.bifurcation.search import Equilibria
from jaxsweep.models import Model
from jaxsweep.numerics.eigenvalues import eigenvalues, modulus
from jaxsweep.numerics.linear import Matrix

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

        def at(depth: Array) -> State:
            inside = jnp.where(state[j] == 0, depth, state[j])
            return partial_derivative(rhs, (*state[:j], inside, *state[j + 1 :]), j)

        return tuple(limit_of(slopes, jnp) for slopes in lax.map(at, jnp.array(DEPTHS)))

    def one_slot(slot: tuple[State, Array, Array]) -> Linearisation:
        state, multiple, interior = slot
        columns = [column(state, j) for j in range(len(state))]
        matrix = [list(row) for row in zip(*columns, strict=True)]
        occupied = jnp.isfinite(state[0])
        real, imag = eigenvalues(jnp.where(occupied, jnp.array(matrix), 0.0))
        real, imag = (jnp.where(occupied, part, jnp.nan) for part in (real, imag))
        sizes = modulus(real, imag)
        neutral: Array | float
        if model.kind == "map":
            rates, neutral = jnp.log(sizes) / period, NEUTRAL
        else:
            rates, neutral = real, NEUTRAL * jnp.where(sizes < UNBOUNDED, sizes, 0.0).max()
        leading, defined = rates.max(), ~jnp.isnan(real[0])
        spirals = ((rates == leading) & (imag != 0)).any()
        cases = {
            "none": ~occupied,
            "undefined": ~defined,
            "nonhyperbolic": multiple | ~(jnp.abs(rates) > neutral).all(),
            "stable_focus": (leading < 0) & spirals,
            "stable_node": leading < 0,
            "saddle": ~(rates > 0).all(),
            "unstable_focus": spirals,
        }
        kind = jnp.asarray(TYPES.index("unstable_node"), jnp.int8)
        for name, holds in reversed(cases.items()):
            kind = jnp.where(holds, TYPES.index(name), kind)
        unbounded = (sizes > UNBOUNDED).any() & (leading > 0) & ~interior
        leading = jnp.where(defined, jnp.where(unbounded, jnp.inf, leading), jnp.nan)
        return Linearisation(kind, leading, tuple(real), tuple(imag), matrix)

    # Loops over the slots and the depths, so that the code for one is not repeated for each.
    return lax.map(one_slot, (found.states, found.multiple, found.interior(model)))
