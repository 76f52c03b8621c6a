"""One tangent vector, kept in range without losing a bit.

It is rescaled at every step by a power of 2, which is exact and takes a few integer instructions.
So there is no renormalisation interval to tune, and no contraction is too strong to follow.
Beside wide populations each component has its own exponent, because in a trough they differ by
more than the range of a float and the small one matters again later.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxsweep.models import Model
from jaxsweep.models.clocks import clock_rates
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.floats import binary_scale
from jaxsweep.numerics.portable import round_coarsely
from jaxsweep.numerics.selection import tree_where
from jaxsweep.numerics.wide import Number, Operand, Wide
from jaxsweep.stepping.states import has_wide_range, logarithms

#: A lost component comes back this many bits below the largest: too small to disturb an aligned
#: vector, and large enough to take over soon if it grows faster.
_REVIVED_BITS_BELOW = 30.0


@jax.tree_util.register_static
@dataclass(frozen=True)
class Roles:
    """What the model says of the components, by their indices."""

    #: These stay 0. A change in a clock is one in the time, which `t` cannot have either.
    clocks: frozenset[int]
    #: These may be far smaller than the rest and still matter, as in a population's trough.
    rare: frozenset[int]


class Tangent(NamedTuple):
    """The vector `components * 2**exponent`, with one component for each state."""

    components: tuple[Number, ...]
    exponent: Scalar
    roles: Roles


def generic_vectors(states: int, count: int) -> Annotated[np.ndarray, "state vector"]:
    """Fixed orthonormal columns with no zero or equal entries, so in no invariant subspace.

    If there are more of them than states, as delays allow, they are cut from longer ones.
    """
    if count > states:
        return generic_vectors(count, count)[:states]
    angles = np.arange(1, states + 1)[:, None] * np.sqrt(np.arange(count) + 2.0)
    vectors = round_coarsely(np.sin(7 * angles * angles))
    for j in range(count):  # Gram-Schmidt, since LAPACK's last bits differ between machines.
        for i in range(j):
            vectors[:, j] -= (vectors[:, i] * vectors[:, j]).sum() * vectors[:, i]
        vectors[:, j] /= np.sqrt((vectors[:, j] ** 2).sum())
    return vectors


def roles_in(model: Model) -> Roles:
    """The roles of a model's states."""
    clocks = clock_rates(model)
    rare = {*model.populations, *logarithms(model)}
    return Roles(*(frozenset(map(model.states.index, names)) for names in (clocks, rare)))


def generic_rows(
    model: Model, count: int, dtype: DTypeLike, units: Sequence[Operand]
) -> list[Annotated[Number, "vector"]]:
    """`generic_vectors` in the `units` of each state, and in the form in which they are carried.

    They are the same whatever the order of the states, and 0 along a clock.
    """
    clocks = roles_in(model).clocks
    moving = [index for index in np.argsort(model.states) if index not in clocks]
    vectors = np.zeros((len(model.states), count))
    vectors[moving] = generic_vectors(len(moving), count)
    rows: list[Number] = [jnp.asarray(row, dtype) for row in vectors]
    rows = [wide.multiply(row, unit) for row, unit in zip(rows, units, strict=True)]
    return [wide.normalise(row) if has_wide_range(model) else row for row in rows]


def initial_tangent(model: Model, dtype: DTypeLike, units: Sequence[Operand]) -> Tangent:
    """The vector at time 0: a generic one, with each component about as large as its `units`."""
    components = jax.tree.map(lambda row: row[0], tuple(generic_rows(model, 1, dtype, units)))
    return Tangent(components, jnp.zeros(()), roles_in(model))


def rescale_tangent(tangent: Tangent) -> Tangent:
    """The same vector, with powers of 2 moved into exponents so that its mantissas are near 1."""
    if isinstance(tangent.components[0], Wide):
        return tangent._replace(components=tuple(map(wide.normalise, tangent.components)))
    components = [wide.plain(x) for x in tangent.components]
    shift, inverse = binary_scale(functools.reduce(operator.add, map(jnp.abs, components)))
    return Tangent(tuple(x * inverse for x in components), tangent.exponent + shift, tangent.roles)


def rescale_unless_zero(tangent: Tangent) -> Tangent:
    """`rescale_tangent` with delays, where the present can be 0 while the past is not."""
    is_there = jnp.array([wide.mantissa(x) != 0 for x in tangent.components]).any()
    return tree_where(is_there, rescale_tangent(tangent), tangent)


def with_components(tangent: Tangent, components: Sequence[Number]) -> Tangent:
    """Another vector, in the form in which `tangent` is carried."""
    carried = tuple(
        wide.normalise(new) if isinstance(old, Wide) else wide.plain(new)
        for old, new in zip(tangent.components, components, strict=True)
    )
    return Tangent(carried, jnp.zeros(()), tangent.roles)


def component(tangent: Tangent, index: int) -> Wide:
    """The component along one state."""
    return wide.ldexp(tangent.components[index], tangent.exponent)


def log_component(tangent: Tangent, index: int) -> Scalar:
    """ln of the magnitude of the component along one state."""
    return wide.log_abs(tangent.components[index]) + tangent.exponent * wide.LN2


def revive_tangent(tangent: Tangent, units: Sequence[Operand]) -> Tangent:
    """Replace each component that is 0 or not finite by a small generic one.

    One that is even smaller in its `units` is replaced too, unless it may be rare. A state that has
    outgrown its initial size would otherwise leave the others too small a share.
    """
    raised = set(range(len(units))) - tangent.roles.rare
    revived = revive_components(tangent.components, units, tangent.roles, raised)
    return tangent._replace(components=revived)


def revive_components(
    components: Sequence[Number],
    units: Sequence[Operand],
    roles: Roles,
    raised: Container[int] = (),
) -> tuple[Number, ...]:
    """`revive_tangent` for the components of one vector, or of several along their own axis.

    Args:
        components: One for each state.
        units: For each state, the component that counts as a change of 1.
        roles: Those of the states.
        raised: The indices of those that are also replaced for being too small.
    """
    pairs = list(zip(components, units, strict=True))
    normalised = [wide.normalise(wide.divide(x, unit)) for x, unit in pairs]
    usable = [jnp.isfinite(x.mantissa) & (x.mantissa != 0) for x in normalised]
    top = functools.reduce(
        jnp.maximum,
        [jnp.where(ok, x.exponent, -jnp.inf) for ok, x in zip(usable, normalised, strict=True)],
    )
    exponent = jnp.where(jnp.isfinite(top), top - _REVIVED_BITS_BELOW, 0.0)
    generic = generic_vectors(len(components), top.size)
    revived = []
    for index, (old, unit) in enumerate(pairs):
        row = jnp.asarray(generic[index], wide.mantissa(old).dtype).reshape(top.shape)
        new = wide.multiply(Wide(row, exponent), unit)
        keep = usable[index]
        if index in raised:
            keep &= normalised[index].exponent >= exponent
        form = wide.normalise if isinstance(old, Wide) else wide.plain
        new = jax.tree.map(jnp.zeros_like, old) if index in roles.clocks else form(new)
        revived.append(wide.select(keep, old, new))
    return tuple(revived)
