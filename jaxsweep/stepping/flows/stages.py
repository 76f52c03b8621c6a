"""Compute the stages of a Runge-Kutta or Rosenbrock step: written out, or as a loop.

Both ways add the same terms in the same order, so they give the same bits.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxsweep.numerics.arrays import PyTree, Scalar, Tree
from jaxsweep.stepping.flows.blocks import weighted_sum

#: For each stage, the weight of every term that is known by then.
Tableau: TypeAlias = Sequence[Sequence[float]]

#: Stages are written out if together they take at most this many operations. That runs faster
#: than a loop, but takes as many times longer to compile as there are stages.
_MAX_UNROLLED_OPERATIONS = 4000
#: These primitives cost no instruction.
_REARRANGEMENTS = (
    *("broadcast_in_dim", "concatenate", "convert_element_type", "slice"),
    *("split", "squeeze", "stack", "unstack"),
)


def run_stages(
    stage: Callable[..., Tree],
    first: Tree,
    constants: Sequence[Sequence[float]],
    tableaux: Sequence[Tableau],
    must_loop: bool = False,
) -> list[Tree]:
    """The term `first`, and the term that each stage adds.

    Args:
        stage: From a stage's constants, and a weighted sum for each tableau, to its term.
        first: A pytree of arrays, like every term.
        constants: For each stage, numbers such as its node. They are passed as float64.
        tableaux: The weights of the sums.
        must_loop: Whether to loop however short the stages are.
    """
    stage, count = jax.jit(stage), len(constants)  # So that it is traced once.
    numbers = np.array(constants, np.float64)
    traced = jax.make_jaxpr(stage)(*numbers[0], *[first] * len(tableaux))
    additions = sum(weight != 0 for tableau in tableaux for row in tableau for weight in row)
    operations = count * _operations(traced.jaxpr) + additions * _size(first)
    if must_loop or operations > _MAX_UNROLLED_OPERATIONS:
        return _run_in_loop(stage, first, numbers, tableaux)
    terms = [first]
    for own, *rows in zip(numbers, *tableaux, strict=True):
        terms.append(stage(*own, *(weighted_sum(row, terms) for row in rows)))
    return terms


def _size(tree: PyTree) -> int:
    return sum(x.size for x in jax.tree.leaves(tree))


def _operations(jaxpr: Jaxpr) -> int:
    """Roughly how many instructions a trace becomes. Rearranging an array takes none."""
    total = 0
    for equation in jaxpr.eqns:
        if inner := list(jaxprs_in_params(equation.params)):
            total += sum(map(_operations, inner))
        elif equation.primitive.name not in _REARRANGEMENTS:
            total += sum(getattr(result.aval, "size", 0) for result in equation.outvars)
    return total


def _run_in_loop(
    stage: Callable[..., Tree], first: Tree, constants: np.ndarray, tableaux: Sequence[Tableau]
) -> list[Tree]:
    """`run_stages`, with the terms along the first axis of a table."""
    count, dtype = len(constants), jax.tree.leaves(first)[0].dtype
    weights = [
        jnp.asarray(np.array([np.pad(row, (0, count - len(row))) for row in tableau], dtype))
        for tableau in tableaux
    ]
    columns = [jnp.asarray(column) for column in constants.T]

    def add_stage(index: Scalar, table: Tree) -> Tree:
        rows = [_row(each, index) for each in weights]

        def add_term(earlier: Scalar, sums: list[Tree]) -> list[Tree]:
            term = _row(table, earlier)
            return [
                weighted_sum((1, _row(row, earlier)), (total, term))
                for row, total in zip(rows, sums, strict=True)
            ]

        sums = [weighted_sum([row[0]], [first]) for row in rows]
        term = stage(*_row(columns, index), *lax.fori_loop(1, index + 1, add_term, sums))
        return jax.tree.map(
            lambda rows, x: lax.dynamic_update_index_in_dim(rows, x, index + 1, 0), table, term
        )

    table = jax.tree.map(lambda x: jnp.broadcast_to(x, (count + 1, *x.shape)), first)
    table = lax.fori_loop(0, count, add_stage, table)
    return [first, *(_row(table, index + 1) for index in range(count))]


def _row(table: Tree, index: Array | int) -> Tree:
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False),
        table,
    )
