"""Linear stability: the type of an equilibrium, from the eigenvalues of its Jacobian.

The Jacobian is in the user's coordinates. An eigenvalue λ has the growth rate Re λ in a flow, and
ln|λ| in a map. The signs of the rates tell a stable or unstable equilibrium from a saddle, and it
is a focus if the leading eigenvalue is complex. This is pure JAX, so it can be mapped.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.bifurcation.boundary_slopes import (
    INFINITE_EIGENVALUE,
    PROBE_POPULATIONS,
    limit_at_zero,
)
from jaxsweep.bifurcation.characteristic_roots import leading_root
from jaxsweep.bifurcation.problem import Params, SearchRegion, State, iterated_rhs
from jaxsweep.bifurcation.residual import all_of, partial_derivative
from jaxsweep.bifurcation.roots import Equilibria
from jaxsweep.bifurcation.tolerances import NONHYPERBOLIC_RATE
from jaxsweep.bifurcation.totals import PinnedTotals
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.eigenvalues import eigenvalues, modulus
from jaxsweep.numerics.linear import Matrix, inverse, solve_linear
from jaxsweep.numerics.selection import first_that_holds, tree_where
from jaxsweep.numerics.sequences import INVERSE_GOLDEN_RATIO

#: The types of equilibrium. Results store indices into this, so its order is fixed.
EQUILIBRIUM_TYPES = (
    *("none", "stable_node", "stable_focus", "saddle"),
    *("unstable_node", "unstable_focus", "nonhyperbolic", "undefined"),
)
#: On a continuum, more than this fraction of the equilibria are nonhyperbolic. Only half of a
#: pendulum's are, and those are isolated.
_CONTINUUM_FRACTION = 0.75


class LinearStability(NamedTuple):
    """The linear stability of the equilibrium in each slot."""

    #: An index into `EQUILIBRIUM_TYPES`.
    type: Annotated[Array, "slot"]
    #: The largest growth rate, per step of a map and per time unit of a flow.
    leading_rate: Annotated[Array, "slot"]
    #: The parts of each eigenvalue.
    real: tuple[Annotated[Array, "slot"], ...]
    imag: tuple[Annotated[Array, "slot"], ...]
    #: A list of rows.
    jacobian: list[list[Annotated[Array, "slot"]]]
    #: The Poincaré index, 1 or -1; or 0 if it can be invaded. NaN if it is degenerate.
    winding: Annotated[Array, "slot"]

    @property
    def stable(self) -> Annotated[Array, "slot"]:
        """Whether every small disturbance dies out exponentially."""
        node, focus = (
            EQUILIBRIUM_TYPES.index("stable_node"),
            EQUILIBRIUM_TYPES.index("stable_focus"),
        )
        return (self.type == node) | (self.type == focus)

    @property
    def suggests_continuum(self) -> Scalar:
        """Whether the slots, if they are all full, seem to sample a continuum of equilibria."""
        return (self.type == EQUILIBRIUM_TYPES.index("nonhyperbolic")).mean() > _CONTINUUM_FRACTION


def classify_equilibria(
    totals: PinnedTotals, params: Params, region: SearchRegion, found: Equilibria, period: int
) -> LinearStability:
    """Compute the Jacobian, the eigenvalues and the type of each equilibrium in `found`."""
    model = totals.model
    rhs = iterated_rhs(model, params, period)

    def jacobian_column(state: State, j: int) -> State:
        if model.states[j] not in model.populations:
            return partial_derivative(rhs, state, j)

        def slopes_at(probe: Scalar) -> State:
            inside = jnp.where(state[j] == 0, probe, state[j])
            return partial_derivative(rhs, (*state[:j], inside, *state[j + 1 :]), j)

        column = lax.map(slopes_at, jnp.array(PROBE_POPULATIONS))
        return tuple(limit_at_zero(slopes, jnp) for slopes in column)

    @jax.jit  # So that it is traced once.
    def linearise(state: State, multiple: Scalar) -> LinearStability:
        columns = [jacobian_column(state, j) for j in range(len(state))]
        jacobian = [list(row) for row in zip(*columns, strict=True)]
        is_absent = [
            (x == 0) & (k in model.populations) for k, x in zip(model.states, state, strict=True)
        ]
        matrix, interior = jnp.array(totals.within(jacobian)), ~jnp.any(jnp.array(is_absent))
        real, imag = eigenvalues(matrix)
        moduli = modulus(real, imag)
        tolerance: Scalar | float
        if model.kind == "map":
            rates, tolerance = jnp.log(moduli) / period, NONHYPERBOLIC_RATE
        else:
            fastest = jnp.where(moduli < INFINITE_EIGENVALUE, moduli, 0.0).max()
            slow = _slow_rate(
                matrix, moduli.min(), _row_rates(rhs, state, region, totals, jacobian)
            )
            least = jnp.where(slow < fastest, slow, fastest)
            rates, tolerance = real, NONHYPERBOLIC_RATE * jnp.clip(moduli, least, fastest)
        leading, defined = rates.max(), ~jnp.isnan(real[0])
        spirals = ((rates == leading) & (imag != 0)).any()
        is_hyperbolic = ~multiple & (jnp.abs(rates) > tolerance).all()
        repels, is_regular = (rates > 0).all(), is_hyperbolic
        if model.delays:  # It has roots without end, so it repels if as many as its states do.
            root = leading_root(
                totals, params, state, defined & (moduli < INFINITE_EIGENVALUE).all()
            )
            own = (
                root.rate,
                ~jnp.isnan(root.rate),
                root.spirals,
                root.is_hyperbolic & ~multiple,
                root.unstable >= len(rates),
            )
            leading, defined, spirals, is_hyperbolic, repels = tree_where(
                root.is_delayed, own, (leading, defined, spirals, is_hyperbolic, repels)
            )
        kind = first_that_holds(
            (~defined, EQUILIBRIUM_TYPES.index("undefined")),
            (~is_hyperbolic, EQUILIBRIUM_TYPES.index("nonhyperbolic")),
            ((leading < 0) & spirals, EQUILIBRIUM_TYPES.index("stable_focus")),
            (leading < 0, EQUILIBRIUM_TYPES.index("stable_node")),
            (~repels, EQUILIBRIUM_TYPES.index("saddle")),
            (spirals, EQUILIBRIUM_TYPES.index("unstable_focus")),
            otherwise=jnp.asarray(EQUILIBRIUM_TYPES.index("unstable_node"), jnp.int8),
        )
        infinite = (moduli > INFINITE_EIGENVALUE).any() & (leading > 0) & ~interior
        leading = jnp.where(defined, jnp.where(infinite, jnp.inf, leading), jnp.nan)
        is_map = model.kind == "map"
        index = jnp.where((real > is_map).sum() % 2 == 0, 1.0, -1.0)
        index = jnp.where(_can_be_invaded(jacobian, is_absent, is_map), 0.0, index)
        index = jnp.where(is_regular, index, jnp.nan)
        return LinearStability(kind, leading, tuple(real), tuple(imag), jacobian, index)

    def fill(slot: Scalar, slots: LinearStability) -> LinearStability:
        one = linearise(found.state_in(slot), found.multiple[slot])
        return jax.tree.map(lambda values, x: values.at[slot].set(x), slots, one)

    # The slots and the probes are loops, so that the code for one is not repeated for each.
    form = jax.eval_shape(linearise, found.state_in(found.count), found.overflow)
    size = len(found.multiple)
    empty = jax.tree.map(lambda _: jnp.full(size, jnp.nan), form)
    empty = empty._replace(type=jnp.zeros(size, jnp.int8), winding=jnp.zeros(size))
    return lax.fori_loop(0, found.count, fill, empty)


def _row_rates(
    rhs: Callable[[State], State],
    state: State,
    region: SearchRegion,
    totals: PinnedTotals,
    jacobian: Matrix,
) -> Annotated[Array, "state"]:
    """How fast each state moves, from its own slope and from its rate some way off the root."""
    sizes = [
        jnp.where(x == 0, scale, jnp.abs(x)) for x, scale in zip(state, region.scale, strict=True)
    ]
    shares = (np.arange(len(state)) + 1) * INVERSE_GOLDEN_RATIO % 1
    rates = rhs(
        tuple(x + share * size for x, share, size in zip(state, shares, sizes, strict=True))
    )
    kept = [i for i in range(len(state)) if i not in totals.pivots]
    return jnp.stack(
        [jnp.abs(rates[i].reshape(()) / sizes[i]) + jnp.abs(jacobian[i][i]) for i in kept]
    )


def _slow_rate(
    matrix: Annotated[Array, "state state"], least_modulus: Scalar, row_rates: Array
) -> Scalar:
    """The size of the terms whose rounding blurs a flow's slowest eigenvalues; NaN if singular.

    In a stiff model that can be far below the fastest rate. It is the slowest state's own rate,
    unless faster terms cancel, as the condition number of the determinant then shows.
    """
    condition = jnp.abs(inverse(matrix).T * matrix).sum()
    return jnp.maximum(row_rates.min(), least_modulus * condition)


def _can_be_invaded(jacobian: Matrix, is_absent: Sequence[Array], is_map: bool) -> Scalar:
    """Whether the absent populations' block is unstable.

    It has no negative entry off its diagonal, so it is stable just if a steady inflow into each of
    them leaves each positive.
    """
    block = [
        [
            jnp.where(row & column, (i == j) * is_map - jacobian[i][j], float(i == j))
            for j, column in enumerate(is_absent)
        ]
        for i, row in enumerate(is_absent)
    ]
    return ~all_of(x > 0 for x in solve_linear(block, [jnp.ones(())] * len(block)))
