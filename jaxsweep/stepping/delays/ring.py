"""The last steps of each delayed state and of its tangents, in slots that are used in turn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.selection import larger
from jaxsweep.numerics.wide import Number, Wide


class Piece(NamedTuple):
    """One step of one state: a polynomial in the share of the step, times `2**exponent`.

    A map's has one term. In a `Ring` each field has a first axis for the slots.
    """

    terms: Annotated[Array, "term ..."]
    exponent: Annotated[Array, "..."] | None

    def scaled(self, value: Array) -> Number:
        """A `value` of the polynomial, with the power of 2."""
        return value if self.exponent is None else Wide(value, self.exponent)


#: A `Piece` for each delayed state, by its index. It is empty for tangents that are not carried.
Pieces: TypeAlias = Mapping[int, Piece]


class Ring(NamedTuple):
    """The pieces of each block. Those of tangents always have exponents."""

    orbit: Pieces
    tangent: Pieces
    frame: Pieces


def piece_of(terms: Sequence[Array], exponent: Array | float | None) -> Piece:
    """A piece from its separate terms."""
    full = (
        None if exponent is None else jnp.broadcast_to(jnp.asarray(exponent, float), terms[0].shape)
    )
    return Piece(jnp.stack(list(terms)), full)


def filled(entry: Tree, slots: int) -> Tree:
    """Arrays with this `entry` in each slot."""
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (slots, *jnp.shape(x))), entry)


def read(arrays: Tree, number: Scalar) -> Tree:
    """The entry for the step with this `number`. The count of slots is a power of 2."""

    def one(x: Array) -> Array:
        slot = number & (len(x) - 1)
        return lax.dynamic_index_in_dim(x, slot, keepdims=False, allow_negative_indices=False)

    return jax.tree.map(one, arrays)


def write(arrays: Tree, number: Scalar, entry: Tree) -> Tree:
    """`arrays` with another entry for the step with this `number`."""

    def one(x: Array, new: Array) -> Array:
        slot, new = number & (len(x) - 1), jnp.asarray(new, x.dtype)
        return lax.dynamic_update_index_in_dim(x, new, slot, 0, allow_negative_indices=False)

    return jax.tree.map(one, arrays, entry)


def recombined(
    frame: Pieces, matrix: Annotated[Wide, "old new"], first: Scalar, end: Scalar
) -> Pieces:
    """The steps from `first` to before `end`, with the frame's vectors multiplied by `matrix`."""

    def recombine(piece: Piece) -> Piece:
        assert piece.exponent is not None
        size = jnp.abs(piece.terms).max(axis=0)
        own = wide.normalise(Wide(size, piece.exponent))
        parts = wide.multiply(matrix, jax.tree.map(lambda x: x[:, None], own))
        top = larger(wide.effective_exponent(parts).max(axis=0), wide.FLOOR)
        weights = wide.plain(wide.ldexp(parts, -top[None]))
        unit = piece.terms / jnp.where(size > 0, size, 1)[None]
        return Piece((unit[:, :, None] * weights[None]).sum(axis=1), top)

    def next_step(carry: tuple[Scalar, Pieces]) -> tuple[Scalar, Pieces]:
        number, pieces = carry
        new = {index: recombine(each) for index, each in read(pieces, number).items()}
        return number + 1, write(pieces, number, new)

    return lax.while_loop(lambda carry: carry[0] < end, next_step, (first, frame))[1]
