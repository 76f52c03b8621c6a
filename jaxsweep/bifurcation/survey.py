"""One cell's equilibria with their stability, and a check that none is missing.

If the model points inwards all round a region, the indices of the equilibria in it add up to 1: the
theorem of Poincaré and Hopf. With populations, those on the boundary count if they cannot be
invaded (Hofbauer 1990, "An index theorem for dissipative semiflows"). Where the sum is wrong, the
search goes on. A pair with opposite indices can still be missed.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxsweep.bifurcation.linear_stability import LinearStability, classify_equilibria
from jaxsweep.bifurcation.problem import Params, SearchRegion
from jaxsweep.bifurcation.roots import Equilibria
from jaxsweep.bifurcation.search import Search, SearchState
from jaxsweep.bifurcation.totals import PinnedTotals
from jaxsweep.models import Model
from jaxsweep.models.angles import angle_periods
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import zeros_like
from jaxsweep.numerics.sequences import low_discrepancy_points

#: Each further round of the search has this many times the starts of the first.
_FURTHER_ROUNDS, _FURTHER_EFFORT = 2, 8
#: The region's edge is tried at so many points for each state. Where there is no box, it lies this
#: many scales away.
_EDGE_SAMPLES, _FAR = 32, 1e6


class Survey(NamedTuple):
    """What was found, and whether the indices show that something was not."""

    found: Equilibria
    linear: LinearStability
    is_incomplete: Scalar


def survey(
    totals: PinnedTotals,
    params: Params,
    region: SearchRegion,
    effort: int,
    slots: int,
    period: int = 1,
) -> Survey:
    """Search `totals.model`, as `Search` says, and classify its equilibria."""
    model = totals.model
    search = Search(model, params, region, effort, slots, period)

    @jax.jit  # So that it is traced once.
    def go_on(state: SearchState, patience: Scalar) -> tuple[SearchState, Survey]:
        state = search.run(state, patience)
        found = state.known
        linear = classify_equilibria(totals, params, region, found, period)
        is_wrong = (jnp.abs(linear.winding.sum() - 1) > 0) & ~found.overflow
        if period > 1 or angle_periods(model) or totals.pivots:
            return state, Survey(found, linear, jnp.asarray(False))
        return state, Survey(found, linear, _points_inwards(model, params, region, is_wrong))

    def next_round(carry: tuple[Scalar, SearchState, Survey]) -> tuple[Scalar, SearchState, Survey]:
        rounds, state, _ = carry
        state, result = go_on(state, rounds * _FURTHER_EFFORT * search.table_size)
        return rounds + 1, state, result

    def is_wanted(carry: tuple[Scalar, SearchState, Survey]) -> Scalar:
        return (carry[0] == 0) | (carry[2].is_incomplete & (carry[0] <= _FURTHER_ROUNDS))

    first, zero = search.start(), jnp.zeros((), jnp.int32)
    nothing = zeros_like(jax.eval_shape(go_on, first, zero)[1])
    return lax.while_loop(is_wanted, next_round, (zero, first, nothing))[2]


def _points_inwards(model: Model, params: Params, region: SearchRegion, wanted: Scalar) -> Scalar:
    """If that is `wanted`, whether the model points inwards at samples of the region's edge."""
    count = _EDGE_SAMPLES * len(model.states)
    ways = 2 * low_discrepancy_points(count + 1, len(model.states))[1:] - 1
    ways = jnp.asarray(ways / abs(ways).max(axis=1, keepdims=True))

    def try_next(carry: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        point, normals = [], []
        for name, way, low, high, scale in zip(model.states, ways[carry[0]], *region, strict=True):
            is_boxed = jnp.isfinite(high)
            middle = jnp.where(is_boxed, (low + high) / 2, 0.0)
            reach = jnp.where(is_boxed, (high - low) / 2, _FAR * scale)
            if name in model.populations:  # Its side at 0 is no edge.
                is_whole = low <= 0
                way = jnp.where(is_whole, jnp.abs(way), way)
                middle = jnp.where(is_whole, 0.0, middle)
                reach = jnp.where(is_whole & is_boxed, high, reach)
            point.append(middle + way * reach)
            normals.append(jnp.where(jnp.abs(way) == 1, way, 0.0))
        changes = [
            y.reshape(()) - x * (model.kind == "map")
            for x, y in zip(point, model.rhs(point, params), strict=True)
        ]
        outwards = sum(jnp.where(n == 0, 0.0, n * x) for n, x in zip(normals, changes, strict=True))
        return carry[0] + 1, jnp.asarray(outwards < 0)

    first = jnp.zeros((), jnp.int32), wanted
    return lax.while_loop(lambda carry: carry[1] & (carry[0] < count), try_next, first)[1]
