"""Several tangent vectors, kept independent, and the volumes that they span.

The growth of these volumes gives the Lyapunov spectrum (Benettin et al. 1980, "Lyapunov
characteristic exponents for smooth dynamical systems and for Hamiltonian systems").

After each step the frame is brought to echelon form by Gaussian elimination with pivoting, and
the pivots are multiplied up. This measures the same volumes as the usual QR step, but it zeroes
entries exactly. Gram-Schmidt would leave a residue of 1e-16 where the true entry may be 1e-400.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxsweep.models import Model
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.linear import column_echelon
from jaxsweep.numerics.wide import Number, Operand, Wide
from jaxsweep.stepping.tangent import Roles, generic_rows, revive_components, roles_in


class Frame(NamedTuple):
    """A matrix whose columns are tangent vectors, and the growth that was divided out of each."""

    #: One row for each state.
    rows: tuple[Annotated[Number, "vector"], ...]
    growth: Annotated[Wide, "vector"]
    roles: Roles

    @property
    def dimensions(self) -> int:
        """The most vectors that could be independent."""
        return len(self.rows) - len(self.roles.clocks)


def initial_frame(model: Model, count: int, dtype: DTypeLike, units: Sequence[Operand]) -> Frame:
    """The frame at time 0: `count` generic vectors, orthonormal in the `units` of its rows."""
    rows = tuple(generic_rows(model, count, dtype, units))
    return Frame(rows, Wide(jnp.ones(count, dtype), jnp.zeros(count)), roles_in(model))


def revive_frame(frame: Frame, units: Sequence[Operand]) -> Frame:
    """Replace each vector whose growth is 0 or not finite by a generic one. Reset all growth."""
    lost = ~jnp.isfinite(frame.growth.mantissa) | (frame.growth.mantissa == 0)
    kept = [wide.select(lost, jax.tree.map(jnp.zeros_like, row), row) for row in frame.rows]
    revived = revive_components(kept, units, frame.roles)
    rows = [wide.select(lost, *pair) for pair in zip(revived, kept, strict=True)]
    growth = Wide(jnp.ones_like(frame.growth.mantissa), jnp.zeros(lost.shape))
    return Frame(tuple(rows), growth, frame.roles)


def row_units(
    model: Model,
    values: Sequence[Number],
    relative: Sequence[Array | bool] | None = None,
    logarithms: Container[str] = (),
    sizes: Sequence[Scalar] | None = None,
) -> list[Operand]:
    """For each state, the entry in its row of a frame that counts as a change of 1.

    Args:
        model: The model.
        values: Each state as its stepper carries it.
        relative: For each state, whether its changes count as a share of its value; by default,
            a population's do. It has an effect only on a logarithm, and on a population above 0.
        logarithms: The states that are carried as their logarithms.
        sizes: For each state, what its changes are a share of otherwise; by default, 1.
    """
    relative = [x in model.populations for x in model.states] if relative is None else relative
    units: list[Operand] = []
    for index, (name, value) in enumerate(zip(model.states, values, strict=True)):
        as_share, size = relative[index], 1.0 if sizes is None else sizes[index]
        if name in logarithms and as_share is True:
            units.append(1.0)
        elif name in logarithms:
            in_amounts = wide.multiply(wide.exp(-wide.plain(value)), size)
            units.append(wide.select(as_share, 1.0, in_amounts))
        elif name in model.populations:
            units.append(wide.select(as_share & (wide.mantissa(value) > 0), value, size))
        else:
            units.append(size)
    return units


def reduce_frame(frame: Frame, units: Sequence[Operand]) -> Frame:
    """Bring the frame to echelon form, with each pivot equal to the `units` of its row."""
    rows = tuple(wide.divide(row, unit) for row, unit in zip(frame.rows, units, strict=True))
    rows, growth = column_echelon(rows, frame.growth)
    rows = tuple(wide.multiply(row, unit) for row, unit in zip(rows, units, strict=True))
    return Frame(rows, wide.normalise(growth), frame.roles)


def log_volumes(frame: Frame, units: Sequence[Operand]) -> Annotated[Array, "vector"]:
    """ln of the diagonal of R in the frame's QR factors, with each row measured in its `units`."""
    echelon = reduce_frame(frame, units)
    rows = [
        wide.plain(wide.divide(row, unit)) for row, unit in zip(echelon.rows, units, strict=True)
    ]
    # No entry now exceeds 1 and each vector has a 1, so Gram-Schmidt is safe from here.
    position = jnp.arange(rows[0].shape[0])

    def orthogonalise(
        column: Array, matrix: Annotated[Array, "state vector"]
    ) -> Annotated[Array, "state vector"]:
        overlaps = (matrix * matrix[:, column, None]).sum(axis=0)
        projections = jnp.where(
            (position > column) & (overlaps[column] > 0), overlaps / overlaps[column], 0
        )
        return matrix - projections[None] * matrix[:, column, None]

    matrix = lax.fori_loop(0, position.size, orthogonalise, jnp.stack(rows))
    return wide.log_abs(echelon.growth) + 0.5 * jnp.log((matrix * matrix).sum(axis=0))
