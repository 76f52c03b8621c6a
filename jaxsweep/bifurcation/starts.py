"""Where Newton's method starts: from a fixed table, and then from the roots that it has found.

The table is a low-discrepancy sequence on each face. It is made once, in units of the states'
scales, and stretched over each cell's region. Its proportions are heuristics.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.bifurcation.problem import SearchRegion, State
from jaxsweep.bifurcation.residual import EquilibriumEquations, max_norm
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.differentiation import jvp
from jaxsweep.numerics.linear import solve_linear
from jaxsweep.numerics.portable import round_coarsely
from jaxsweep.numerics.sequences import low_discrepancy_points

#: Most starts of a population lie within this many decades of its scale.
_NEAR_DECADES = 1.5
#: Most starts of another state lie within sinh of this many scales of 0, more densely near 0.
_NEAR_SINH = 2.5
#: A start that lies close to an axis has all states but one multiplied by this.
_OFF_AXIS_FACTOR = 0.01
#: A third of the starts are spread over these decades. Newton's method travels several more.
_FAR_DECADES = (-4.0, 7.0)
#: In a box, half of a population's starts are spread over this many decades below its top.
_BOX_DECADES = 5.0
#: A row that is used again is moved outwards by up to this many times its own size.
_MOST_STRETCH = 3.0


class StartTable(NamedTuple):
    """Starts that fit any region, with a row for each start and a column for each state."""

    present: Annotated[np.ndarray | Array, "start state"]
    #: The start of a state that has no box, as a multiple of its scale.
    multiple_of_scale: Annotated[np.ndarray | Array, "start state"]
    #: False where the scale is taken to be 1, in case the initial value misleads.
    uses_scale: Annotated[np.ndarray | Array, "start state"]
    #: The start of a state that has a box, as a fraction of the way across it.
    fraction_of_box: Annotated[np.ndarray | Array, "start state"]


def make_start_table(is_population: Sequence[bool], effort: int) -> StartTable:
    """Make `effort * d(d+1)/2` starts on each face that has d states, the smallest faces first.

    There are twice as many if some state is not a population, since it may have either sign.
    """
    faces = itertools.product(*([False, True] if each else [True] for each in is_population))
    tables = [
        _starts_on_face(np.array(face), np.array(is_population), effort)
        for face in sorted(faces, key=sum)
    ]
    return StartTable(*(np.concatenate(column) for column in zip(*tables, strict=True)))


def start_from_table(
    table: StartTable,
    index: Scalar,
    shifts: Sequence[Scalar],
    region: SearchRegion,
    is_population: Sequence[bool],
) -> State:
    """The state in `region` that row `index` stands for, moved by `shifts` from 0 to 1."""
    present, multiple_of_scale, uses_scale, fraction_of_box = (column[index] for column in table)
    state = []
    for i, (low, high, scale) in enumerate(zip(*region, strict=True)):
        low = jnp.maximum(low, 0.0) if is_population[i] else low
        boxed = low + (fraction_of_box[i] + shifts[i]) % 1 * (high - low)
        free = (
            multiple_of_scale[i]
            * (1 + _MOST_STRETCH * shifts[i])
            * jnp.where(uses_scale[i], scale, 1.0)
        )
        state.append(jnp.where(present[i], jnp.where(jnp.isfinite(high), boxed, free), 0.0))
    return tuple(state)


def start_beside_root(equations: EquilibriumEquations, root: State, side: Scalar) -> State:
    """A start for a root that lies close to `root`, as one does near a fold.

    Along the direction in which the Jacobian is nearest to singular, the residual is taken to be
    a parabola. `side` 0 gives its second root. Any other gives a point three times as far the
    opposite way, for the third root near a cusp or a pitchfork.
    """
    present = equations.presence(root)
    _, jacobian = equations.residual_and_jacobian(root, present)
    # One step of inverse iteration, from a vector that no symmetry leaves unchanged.
    generic = [jnp.where(is_present, (-0.7) ** i, 0.0) for i, is_present in enumerate(present)]
    direction = solve_linear(jacobian, generic)
    length = max_norm(direction)
    direction = [jnp.where(length > 0, v / length, 0.0) for v in direction]
    sizes = equations.step_sizes(root)

    def residual_at(distance: Scalar) -> State:
        state = tuple(
            jnp.where(is_present, x + distance * v * size, 0.0)
            for x, v, size, is_present in zip(root, direction, sizes, present, strict=True)
        )
        return equations.residual(state, present)

    second_derivative = jvp(lambda s: jvp(residual_at, (s,), (1.0,))[1], (0.0,), (1.0,))[1]
    correction = solve_linear(jacobian, second_derivative)
    curvature = sum(v * c for v, c in zip(direction, correction, strict=True))
    distance = jnp.clip(-2 * sum(v * v for v in direction) / curvature, -2.0, 2.0)
    distance = jnp.where(side == 0, distance, -3 * distance)
    return equations.apply_step(root, [jnp.nan_to_num(distance * v) for v in direction])


def start_on_line(
    root: State, other: State, fraction: Scalar, is_population: Sequence[bool]
) -> State:
    """The point at `fraction` of the way from `root` to `other`, in logarithms for populations."""
    return tuple(
        jnp.where(x > 0, x * jnp.exp(fraction * jnp.log(y / x)), 0.0) if logarithmic
        else x + fraction * (y - x)
        for x, y, logarithmic in zip(root, other, is_population, strict=True)
    )  # fmt: skip


def _starts_on_face(
    present: Annotated[np.ndarray, "state"],
    is_population: Annotated[np.ndarray, "state"],
    effort: int,
) -> StartTable:
    """The rows for one face: two thirds near the scale, and then a third far from it."""
    dimension = int(present.sum())
    count = max(1, effort * dimension * (dimension + 1) // 2 * (1 if is_population.all() else 2))
    n_far = count // 3
    n_near = count - n_far
    fraction = np.full((count, len(present)), 0.5)
    fraction[:, present] = low_discrepancy_points(count, dimension)
    signed = 2 * fraction - 1
    multiple = np.where(is_population, 10 ** (_NEAR_DECADES * signed), np.sinh(_NEAR_SINH * signed))
    # Equilibria often lie close to an axis, so one near start in three does.
    axis_rows = np.arange(1, n_near, 3)[:, None]
    off_axis = np.cumsum(present) - 1 != axis_rows // 3 % max(dimension, 1)
    multiple[1:n_near:3] *= np.where(off_axis & ~is_population, _OFF_AXIS_FACTOR, 1.0)

    # States often share their unit, so two far starts in three move them all by one factor.
    far_rows = np.arange(n_far)[:, None]
    common_level = np.linspace(1, 0, n_far)[:, None]
    level = np.where((far_rows % 3 == 2) & (dimension > 1), 7 * fraction[n_near:] % 1, common_level)
    signs = np.where(signed[n_near:] < 0, -1, 1) if dimension > 1 else (-1) ** far_rows
    spread = np.where(is_population, 10 ** signed[n_near:], signs)
    multiple[n_near:] = spread * 10 ** np.interp(level, (0, 1), _FAR_DECADES)

    fraction[1::2] = np.where(is_population, 10 ** (-_BOX_DECADES * fraction[1::2]), fraction[1::2])
    uses_scale = np.tile(np.arange(count)[:, None] % 4 != 3, (1, len(present)))
    return StartTable(
        np.tile(present, (count, 1)), round_coarsely(multiple), uses_scale, round_coarsely(fraction)
    )
