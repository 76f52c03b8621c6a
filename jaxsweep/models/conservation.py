"""Linear conserved totals, such as S + I + R: the left null space of the equations."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, TypeAlias

import jax
import numpy as np

from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import Expr, evaluate, symbol, topological_order
from jaxsweep.models.symbolic.identity_testing import PRIME, node_residue

#: The coefficient of each state that has one. The first is the total's *pivot*: its coefficient
#: is 1, and it is in no other total.
Total: TypeAlias = Mapping[str, Fraction]

#: The equations are sampled so many times more than there are states, half of them
#: at sizes over these decades.
_SPARE_SAMPLES, _DECADES = 40, (-2, 4)
#: A combination of the samples that is this small, relatively, is rounding.
_ROUNDING = 1e-11
_LARGEST_DENOMINATOR = 10_000


@once_for_each_model
def conserved_totals(model: Model) -> tuple[Total, ...]:
    """A basis of the sums of states that never change, whatever the parameters are.

    They are found from the equations at random points. Those of a text are then proved exactly.
    """
    changes, sizes = _sample_changes(model)
    if len(changes) < 2 * len(model.states):
        return ()
    units = np.median(sizes, axis=0)
    units[units == 0] = 1.0
    rows = changes / units / np.maximum((sizes / units).max(axis=1, keepdims=True), 1e-300)
    _, singular_values, vectors = np.linalg.svd(rows, full_matrices=False)
    basis = vectors[singular_values < _ROUNDING * np.sqrt(len(rows))]
    totals = _in_echelon_form(model, basis, units)
    holds = [_is_exact(model, total, changes, sizes) for total in totals]
    found = tuple(total for total, is_exact in zip(totals, holds, strict=True) if is_exact)
    return found if len(found) < len(model.states) else ()


def _sample_changes(model: Model) -> tuple[np.ndarray, Annotated[np.ndarray, "sample state"]]:
    """How each state changes at random points, and the size against which that is rounded."""
    rng, count = np.random.default_rng(0), 2 * len(model.states) + _SPARE_SAMPLES
    levels = np.where(np.arange(count) % 2, 10 ** rng.uniform(*_DECADES, count), 1.0)
    points = levels * rng.uniform(0.2, 2, (len(model.states), count))
    images = _images(model, points, rng)
    before = points.T * (model.kind == "map")
    usable = np.isfinite(images).all(axis=1)
    return (images - before)[usable], (np.abs(images) + before)[usable]


def _images(
    model: Model, points: Annotated[np.ndarray, "state sample"], rng: np.random.Generator
) -> Annotated[np.ndarray, "sample state"]:
    """The right-hand side at these points, each with random parameters."""
    count = points.shape[1]
    params = {name: rng.uniform(0.5, 1.5, count) for name in model.constants}
    with np.errstate(all="ignore"), jax.enable_x64(True), jax.ensure_compile_time_eval():
        if model.expressions is None:
            rhs = jax.vmap(lambda x, p: [y.reshape(()) for y in model.rhs(list(x), p)])
            values = rhs(points.T, params)
        else:
            known = {"t": np.ones(count), **params, **dict(zip(model.states, points, strict=True))}
            values = list(evaluate(model.expressions, known | model.steady_inputs(known), np))
        return np.array([np.broadcast_to(each, count) for each in values], float).T


def _in_echelon_form(
    model: Model, basis: Annotated[np.ndarray, "total state"], units: Annotated[np.ndarray, "state"]
) -> list[Total]:
    """The basis with a pivot for each row.

    The best pivot is never absent: it is no population, or else one that many others feed.
    """
    if not len(basis):
        return []
    alone = np.eye(len(units))
    feeders = ((_images(model, alone, np.random.default_rng(0)) > 0) & (alone == 0)).sum(axis=0)

    def reluctance(index: int) -> tuple[bool, int, str]:
        return model.states[index] in model.populations, -feeders[index], model.states[index]

    pivots: dict[int, int] = {}
    for index in sorted(range(len(units)), key=reluctance):
        sizes = [0 if row in pivots else abs(basis[row, index]) for row in range(len(basis))]
        if max(sizes, default=0) > np.sqrt(_ROUNDING):
            row = int(np.argmax(sizes))
            top = basis[row] / basis[row, index]
            basis = basis - np.outer(basis[:, index], top)
            basis[row], pivots[row] = top, index
    totals: list[Total] = []
    for row, index in pivots.items():
        weights = (
            np.where(np.abs(basis[row]) > np.sqrt(_ROUNDING), basis[row], 0) * units[index] / units
        )
        exact = [Fraction(float(x)).limit_denominator(_LARGEST_DENOMINATOR) for x in weights]
        others = {name: x for name, x in zip(model.states, exact, strict=True) if x}
        totals.append({model.states[index]: Fraction(1), **others})
    return totals


def _is_exact(model: Model, total: Total, changes: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether the total holds with its coefficients as fractions: for a text, with no rounding."""
    if model.typed_expressions is None:
        weights = np.array([float(total.get(name, 0)) for name in model.states])
        return bool((np.abs(changes @ weights) <= _ROUNDING * (sizes @ np.abs(weights))).all())
    rules, states = model.typed_expressions, [symbol(name) for name in model.states]
    residues: dict[Expr, int] = {}
    for node in topological_order([*rules, *states]):
        residues[node] = node_residue(node, [residues[each] for each in node.args])
    change = 0
    for name, rule, state in zip(model.states, rules, states, strict=True):
        weight, own = total.get(name, Fraction(0)), residues[state] * (model.kind == "map")
        change += (residues[rule] - own) * weight.numerator * pow(weight.denominator, -1, PRIME)
    return change % PRIME == 0
