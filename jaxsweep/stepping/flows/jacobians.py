"""The exact Jacobian at the start of an implicit step, in the scaling of each block."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.differentiation import jvp
from jaxsweep.numerics.linear import identity_like
from jaxsweep.numerics.wide import Number, Wide
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.scaling import Scaling
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.states import has_wide_range


def block_jacobians(
    system: CoordinateSystem, state: FlowState, scaling: Scaling, h: Scalar, sizes: Array
) -> list[Annotated[Array, "row column ..."] | None]:
    """`h` times the Jacobian of each block's rates in its own entries, with 0 for NaN and inf.

    It is `None` for a tangent that has the orbit's. A wide frame has one for each vector. They all
    come from the rates of a diagonal frame, since JAX's derivative of a wide sum would drop a term
    that is exactly 0. Its entries are the coordinates' `sizes`, so that nothing overflows in
    float32 unless the rates do.
    """
    units: list[Number] = list(jnp.unstack(jnp.where(np.eye(len(sizes), dtype=bool), sizes, 0)))
    if has_wide_range(system.model):
        units = [Wide(wide.mantissa(row), jnp.zeros(len(units))) for row in units]
    rows = system.rates(state.t, [state.coordinates, tuple(units)], are_carried=False)[1]
    changes: Number = jax.tree.map(lambda *parts: jnp.stack(parts), *rows)
    jacobian = wide.multiply(wide.multiply(changes, h), 1 / sizes[None])

    def scaled(block: int) -> Array | None:
        matrix, exponents = jacobian, scaling.stacked_exponents(block)
        if exponents is not None:
            value, exponent = wide.widen(jacobian)
            if exponents.ndim > 1:
                value, exponent = value[..., None], jnp.asarray(exponent)[..., None]
            matrix = Wide(value, exponent + (exponents[None] - exponents[:, None]))
        elif block and not system.logarithms:
            return None
        return _finite_or_zero(wide.plain(matrix))

    return [scaled(block) for block in range(len(state.blocks))]


def with_absent_rows(
    system: CoordinateSystem, jacobian: Array, rates: Callable[[Array], Array], orbit: Array
) -> Array:
    """The orbit's `jacobian`, with the rows of absent populations from the `rates` that it is of.

    Their tangents stand still, but their logarithms add up a growth rate that the others set.
    """
    if not system.logarithms:
        return jacobian
    absent = jnp.stack([system.is_log(i) & each for i, each in enumerate(system.absent)])

    def fill() -> Array:
        columns = jax.vmap(lambda unit: jvp(rates, [orbit], [unit])[1], out_axes=1)
        filled = _finite_or_zero(columns(identity_like(jacobian)))
        return jnp.where(absent[:, None], filled, jacobian)

    return lax.cond(absent.any(), fill, lambda: jacobian)


def spectral_radius(jacobian: Annotated[Array, "row column"]) -> Scalar:
    """Roughly the largest magnitude of an eigenvalue.

    It rests on products `J[i, j] * J[j, i]`, in which the units of the states cancel.
    """
    return jnp.sqrt(jnp.abs(jacobian * jacobian.T).sum(axis=1).max())


def _finite_or_zero(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)
