"""Multi-start Newton: all the equilibria of one cell, or its map cycles of one period.

Newton's method runs from each row of a table of starts. It then restarts from either side of each
root that it found, to catch the neighbour that lies close by near a fold, and from points on the
line through each pair of successive roots of a face. New roots give restarts in their turn. Where
roots are many, further starts mix their coordinates, for as long as that keeps finding new ones.

This is a heuristic, with no proof that every root is found. It is pure JAX, so it can be mapped.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsweep.bifurcation.newton import Root, find_root
from jaxsweep.bifurcation.problem import Params, SearchRegion, State, into_box
from jaxsweep.bifurcation.residual import EquilibriumEquations, all_of, max_norm
from jaxsweep.bifurcation.roots import (
    Equilibria,
    add_root,
    is_same_root,
    no_equilibria,
    precedes,
    previous_slot_on_face,
    sort_roots,
)
from jaxsweep.bifurcation.starts import (
    StartTable,
    make_start_table,
    start_beside_root,
    start_from_table,
    start_on_line,
)
from jaxsweep.bifurcation.tolerances import ANGLE_SEAM
from jaxsweep.models import Model
from jaxsweep.models.angles import first_turn
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.sequences import low_discrepancy_points

#: The number of starts on a face with one population; see `make_start_table`.
DEFAULT_EFFORT = 6
#: The first restarts from a root are one to each side of it.
_SIDES = 2
#: Two roots on a face hint at more, which tend to lie in line with them. These fractions of the
#: way from one to the other are tried.
_LINE_FRACTIONS = (0.5, 0.2, 0.8, -0.7, 1.7, -3.0, 4.0, -15.0, 16.0)
#: More effort also fills the gaps between the two, where a steep switch leaves a narrow basin.
_EXTRA_LINE_FRACTIONS = (0.35, 0.65, 0.1, 0.9, 0.425, 0.575, 0.275, 0.725)
#: For each root beyond the usual few, so many further starts in a row must find nothing new.
_PATIENCE = 12
#: A root this little outside the box, relative to its size, is on its edge.
_ROOT_BOX_SLACK = 1e-12
#: What rounding may leave of a function's `a*x - a*x*exp(-y)` at y = 0, relative to the largest
#: state. Equation texts are rewritten so that they leave nothing.
_INFLOW_ROUNDING = 1e-14
#: Every other start for a map cycle is first iterated for this many periods, towards an attractor.
_TRANSIENT_PERIODS = 50


class SearchState(NamedTuple):
    """What one run of Newton's method hands to the next."""

    attempts: Scalar
    #: Once the table is used up: the root to restart from, and how many restarts it has given.
    slot: Scalar
    restarts: Scalar
    #: The further starts so far, and since the last new root.
    further: Scalar
    fruitless: Scalar
    known: Equilibria


def default_slots(model: Model) -> int:
    """How many equilibria to list: one for each face and a few more, from 8 to 64 in all."""
    return min(64, max(8, 2 ** len(model.populations) + 4))


class Search:
    """The search for one cell's distinct equilibria, of which it can keep so many `slots`.

    With a `period`, they are one point of each map cycle that has no shorter period. `params` and
    `region` may be traced, and must be float64.
    """

    def __init__(
        self,
        model: Model,
        params: Params,
        region: SearchRegion,
        effort: int,
        slots: int,
        period: int,
    ) -> None:
        self._equations = EquilibriumEquations(model, params, region, period)
        self._table = make_start_table(self._equations.is_population, effort)
        self._region, self._slots = region, slots
        self._fractions = _LINE_FRACTIONS + _EXTRA_LINE_FRACTIONS[: max(effort - DEFAULT_EFFORT, 0)]
        self.table_size = len(self._table.present)

    def start(self) -> SearchState:
        """The state before any attempt."""
        zero, known = jnp.zeros((), jnp.int32), no_equilibria(len(self._region.low), self._slots)
        return SearchState(zero, zero, zero, zero, zero, known)

    def run(self, state: SearchState, patience: Scalar) -> SearchState:
        """Go on until at least `patience` further starts in a row have found nothing.

        The roots are then sorted from the fewest populations to the most, and by their states.
        """
        expected = default_slots(self._equations.model) // 2

        def has_starts_left(search: SearchState) -> Scalar:
            known = search.known
            surplus = jnp.where(known.overflow, 0, known.count - expected)
            is_hopeful = search.fruitless < jnp.maximum(patience, _PATIENCE * surplus)
            return (search.attempts < self.table_size) | (search.slot < known.count) | is_hopeful

        last = jax.lax.while_loop(
            lambda search: _in_any_cell(has_starts_left(search)),
            lambda search: self._attempt(search, has_starts_left(search)),
            state,
        )
        return last._replace(known=sort_roots(self._equations, last.known))

    def _attempt(self, search: SearchState, is_active: Scalar) -> SearchState:
        equations, (attempts, slot, restarts, further, fruitless, known) = self._equations, search
        in_table = attempts < self.table_size
        is_restart = ~in_table & (slot < known.count)
        is_further = is_active & ~in_table & ~is_restart
        start, has_line = jax.lax.cond(is_restart, self._restart, self._table_start, search)
        root = find_root(equations, start, is_active & _absent_stay_absent(equations, start))
        root = root._replace(found=root.found & _absent_stay_absent(equations, root.state))
        if equations.period > 1:
            root = _canonical_map_cycle(equations, root)
        restarts += is_restart
        slot_done = is_restart & (restarts >= _SIDES + len(self._fractions) * has_line)
        count = known.count
        known = add_root(equations, known, _restrict_to_region(equations, root, self._region))
        return SearchState(
            attempts + 1,
            slot + slot_done,
            jnp.where(slot_done, 0, restarts),
            further + is_further,
            jnp.where(known.count > count, 0, fruitless + is_further),
            known,
        )

    def _table_start(self, search: SearchState) -> tuple[State, Scalar]:
        """A row of the table. Further starts are by turns a row moved aside, and a mix of roots."""
        equations, known, further = self._equations, search.known, search.further
        is_further = search.attempts >= self.table_size
        row = jnp.where(is_further, further // 2 % self.table_size, search.attempts)
        steps = low_discrepancy_points(2, len(equations.is_population))[1] - 0.5
        shifts = [jnp.where(is_further, (further + 1) * step % 1, 0.0) for step in steps]
        table = StartTable(*map(jnp.asarray, self._table))
        start = start_from_table(
            table, row, shifts, equations.start_region, equations.is_population
        )
        mixes = is_further & (further % 2 == 1) & (known.count > 1)
        slots = [jnp.floor(shift * known.count).astype(jnp.int32) for shift in shifts]
        start = tuple(
            jnp.where(mixes, values[slot], x)
            for values, slot, x in zip(known.states, slots, start, strict=True)
        )
        if equations.period > 1:
            transient = jnp.where(is_further, 0, row % 2 * _TRANSIENT_PERIODS)
            start = jax.lax.fori_loop(0, transient, lambda _, x: equations.rhs(x), start)
        return start, jnp.asarray(False)

    def _restart(self, search: SearchState) -> tuple[State, Scalar]:
        """A start from the root in the present slot, and whether its face has an earlier one."""
        equations, known, restarts = self._equations, search.known, search.restarts
        root = known.state_in(search.slot)
        previous = previous_slot_on_face(equations, known, search.slot)
        beside = start_beside_root(equations, root, restarts)
        fraction = jnp.array(self._fractions)[restarts - _SIDES]
        on_line = start_on_line(root, known.state_in(previous), fraction, equations.is_population)
        pairs = zip(beside, on_line, strict=True)
        return tuple(jnp.where(restarts < _SIDES, x, y) for x, y in pairs), previous >= 0


@jax.custom_batching.custom_vmap
def _in_any_cell(condition: Scalar) -> Scalar:
    """Whether `condition` holds in any cell of a `vmap`. The cells then share the loop's counter.

    So `cond` stays a real branch, and Newton's method is compiled once for both kinds of start.
    """
    return condition


@_in_any_cell.def_vmap
def _in_any_cell_vmap_rule(
    n_cells: int, is_mapped: Sequence[bool], conditions: Annotated[Array, "cell"]
) -> tuple[Scalar, bool]:
    return _in_any_cell(conditions.any()), False


def _absent_stay_absent(equations: EquilibriumEquations, state: State) -> Scalar:
    """Whether no absent population grows at `state`. One does if it has immigration."""
    slack = 0.0 if equations.model.expressions else _INFLOW_ROUNDING * max_norm(state)
    pairs = zip(equations.rhs(state), equations.presence(state), strict=True)
    return all_of(is_present | (jnp.abs(value) <= slack) for value, is_present in pairs)


def _canonical_map_cycle(equations: EquilibriumEquations, root: Root) -> Root:
    """Move to the cycle's point with the largest first state, and reject a shorter period."""

    def visit_next(_: Scalar, carry: tuple[State, State, Scalar]) -> tuple[State, State, Scalar]:
        state, highest, returned = carry
        state = _in_first_turn(equations, equations.model.rhs(state, equations.params))
        is_higher = precedes(equations, highest, state)
        highest = tuple(jnp.where(is_higher, x, y) for x, y in zip(state, highest, strict=True))
        return state, highest, returned | is_same_root(equations, root.state, state, root.multiple)

    first = _in_first_turn(equations, root.state)
    _, highest, returned = jax.lax.fori_loop(1, equations.period, visit_next, (first, first, False))
    return Root(highest, root.found & ~returned, root.multiple)


def _in_first_turn(equations: EquilibriumEquations, state: State) -> State:
    return tuple(
        x if turn is None else first_turn(equations.model, x, turn, jnp, ANGLE_SEAM)
        for x, turn in zip(state, equations.turns, strict=True)
    )


def _restrict_to_region(equations: EquilibriumEquations, root: Root, region: SearchRegion) -> Root:
    """Wrap angles into the box, and reject a root that is outside it."""
    state, found = [], root.found
    sizes = equations.step_sizes(root.state)
    for i, (x, turn) in enumerate(zip(root.state, equations.turns, strict=True)):
        if turn is not None:
            x = into_box(equations.model, x, turn, (region.low[i], region.high[i]), jnp)
        slack = _ROOT_BOX_SLACK * sizes[i]
        found &= (x >= region.low[i] - slack) & (x <= region.high[i] + slack)
        state.append(x)
    return Root(tuple(state), found, root.multiple)
