"""The distinct roots that a search has found: how they are compared, stored and sorted.

They are kept in a fixed number of slots, so that every cell's arrays have the same shape. Loops
stop at the last slot that is in use, so spare ones cost next to nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.bifurcation.newton import NEWTON_TOLERANCE, Root
from jaxsweep.bifurcation.problem import State
from jaxsweep.bifurcation.residual import EquilibriumEquations, all_of
from jaxsweep.models import Model
from jaxsweep.numerics.arrays import Scalar

#: Roots closer than this, relative to their size, are one.
_SAME_ROOT = 10 * NEWTON_TOLERANCE
#: Rounding blurs a triple root over 1e-5, so a multiple root absorbs all within this distance.
_SAME_MULTIPLE_ROOT = 1e-4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Equilibria:
    """One cell's equilibria. The slots from `count` on are empty, and their states are NaN."""

    states: tuple[Annotated[Array, "slot"], ...]
    #: Whether each is a multiple root.
    multiple: Annotated[Array, "slot"]
    count: Scalar
    #: Whether there were more equilibria than slots.
    overflow: Scalar

    def interior(self, model: Model) -> Annotated[Array, "slot"]:
        """Which slots hold an equilibrium with every population present."""
        pairs = zip(model.states, self.states, strict=True)
        all_present = all_of(x > 0 for name, x in pairs if name in model.populations)
        return all_present & jnp.isfinite(self.states[0])

    def state_in(self, slot: Scalar) -> State:
        """The state in `slot`, or NaN if there is none."""
        is_used = (slot >= 0) & (slot < self.count)
        return tuple(jnp.where(is_used, x[jnp.maximum(slot, 0)], jnp.nan) for x in self.states)


def no_equilibria(n_states: int, slots: int) -> Equilibria:
    """Empty slots for a search to fill."""
    states = tuple(jnp.full(slots, jnp.nan, jnp.float64) for _ in range(n_states))
    return Equilibria(states, jnp.zeros(slots, bool), jnp.zeros((), jnp.int32), jnp.asarray(False))


def add_root(equations: EquilibriumEquations, known: Equilibria, root: Root) -> Equilibria:
    """Put `root` in the next empty slot, if it was found and is not known already."""
    slots = len(known.multiple)

    def compare(slot: Scalar, is_new: Scalar) -> Scalar:
        multiple = known.multiple[slot] | root.multiple
        return is_new & ~is_same_root(equations, root.state, known.state_in(slot), multiple)

    is_new = lax.fori_loop(0, jnp.where(root.found, known.count, 0), compare, root.found)
    place, fits = jnp.minimum(known.count, slots - 1), is_new & (known.count < slots)

    def put(values: Array, new: Scalar) -> Array:
        return values.at[place].set(jnp.where(fits, new, values[place]))

    states = tuple(map(put, known.states, root.state))
    overflow = known.overflow | (is_new & ~fits)
    return Equilibria(states, put(known.multiple, root.multiple), known.count + fits, overflow)


def previous_slot_on_face(
    equations: EquilibriumEquations, known: Equilibria, slot: Scalar
) -> Scalar:
    """The last slot before `slot` whose root has the same populations present, or -1."""
    present = equations.presence(known.state_in(slot))

    def is_elsewhere(other: Scalar) -> Scalar:
        theirs = equations.presence(known.state_in(other))
        return (other >= 0) & ~all_of(map(jnp.equal, present, theirs))

    return lax.while_loop(is_elsewhere, lambda other: other - 1, slot - 1)


def is_same_root(
    equations: EquilibriumEquations, state: State, other: State, multiple: Array
) -> Array:
    """Whether two roots agree as closely as Newton's method can place a simple or multiple one."""
    error_sizes, step_sizes = equations.error_sizes(state), equations.step_sizes(state)
    gaps = equations.difference(state, other)
    return all_of(
        jnp.abs(gap)
        <= jnp.where(multiple, _SAME_MULTIPLE_ROOT * step_size, _SAME_ROOT * error_size)
        for gap, error_size, step_size in zip(gaps, error_sizes, step_sizes, strict=True)
    )


def precedes(equations: EquilibriumEquations, first: State, second: State) -> Array:
    """Whether `first` is lexicographically lower. States that differ only by rounding tie."""
    before = jnp.asarray(False)
    for x, y, size in reversed(list(zip(first, second, equations.error_sizes(first), strict=True))):
        before = jnp.where(jnp.abs(x - y) <= _SAME_ROOT * size, before, x < y)
    return before


def sort_roots(equations: EquilibriumEquations, known: Equilibria) -> Equilibria:
    """Sort from the fewest populations to the most, and then by the states: an insertion sort."""

    def populations(state: State) -> Scalar:
        return sum(
            (jnp.where(each, 1, 0) for each in equations.presence(state)), jnp.zeros((), int)
        )

    def swapped(carry: tuple[Scalar, Equilibria]) -> tuple[Scalar, Equilibria]:
        slot, roots = carry

        def swap(values: Array) -> Array:
            lower, upper = values[slot - 1], values[slot]
            return values.at[slot - 1].set(upper).at[slot].set(lower)

        states = tuple(map(swap, roots.states))
        return slot - 1, replace(roots, states=states, multiple=swap(roots.multiple))

    def is_out_of_order(carry: tuple[Scalar, Equilibria]) -> Scalar:
        slot, roots = carry
        this, last = roots.state_in(slot), roots.state_in(slot - 1)
        fewer = populations(last) - populations(this)
        return (slot > 0) & jnp.where(fewer == 0, precedes(equations, this, last), fewer > 0)

    def insert(slot: Scalar, roots: Equilibria) -> Equilibria:
        return lax.while_loop(is_out_of_order, swapped, (slot, roots))[1]

    return lax.fori_loop(1, known.count, insert, known)
