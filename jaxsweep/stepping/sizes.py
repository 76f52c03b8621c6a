"""The size of each state in its own units, and the bound that follows from it.

States need not share their units, so one state's size says nothing of another's. A state that
starts at 0 has its size from the equations: it is how far they soon take it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.models import Model
from jaxsweep.models.clocks import clock_rates
from jaxsweep.models.symbolic.expression import evaluate
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger, tree_where
from jaxsweep.numerics.sequences import INVERSE_GOLDEN_RATIO
from jaxsweep.stepping.cell import TracedCell
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.states import alphabetical_ranks

States: TypeAlias = Annotated[Array, "state"]
#: The right-hand side at a time and a point, given the value of every noise.
_Equations: TypeAlias = Callable[[Scalar, States, Scalar | float], States]

#: The default bound, as a multiple of a state's initial size if that is above 1. It is more than
#: any count of organisms or molecules in a small model grows by.
DEFAULT_BOUND = 1e20
#: It stops here, where a fourth power still fits float64, and short of the largest float32.
_MAX_DEFAULT_BOUND = {"float64": 1e75, "float32": 1e30}
#: The equations are tried from a start that is off by up to this share, so that no terms cancel.
_MAX_OFFSET = 0.1
#: A flow is tried with Euler steps that double in length, from this share of the run.
_FIRST_STEP_SHARE = 2.0**-60
#: Its shortest time scale is reached when a rate falls to this share of the most that it has been,
_SLOWED = 0.5
#: or rises by the first of these factors in a step, and by the second times more than in the last.
#: A power of the time rises by the same factor in each.
_FAST_RISE, _ACCELERATION = 3.0, 1.5


def initial_sizes(model: Model, options: Options, cell: TracedCell) -> tuple[Scalar, ...]:
    """The magnitude of each state's initial value or, where that is 0, of its first movement.

    The movement is a rough and low estimate. It is 0 for a state that the equations and the events
    leave at 0, and may be for one that only a later switch moves.
    """
    if options.is_outline:
        return tuple(wide.mantissa(value).astype(options.dtype) for value in cell.start)
    start = jnp.stack([wide.plain(value) for value in cell.start]).astype(options.dtype)
    offsets = _MAX_OFFSET * ((alphabetical_ranks(model) + 1) * INVERSE_GOLDEN_RATIO % 1)
    nearby, needed = start * (1 - offsets).astype(start.dtype), jnp.any(start == 0)

    def equations(t: Scalar, point: States, draw: Scalar | float) -> States:
        noise = dict.fromkeys(model.noise, jnp.asarray(draw, start.dtype))
        values = model.rhs(list(point), cell.params, t.astype(start.dtype), noise)
        if any(value.size != 1 for value in values):  # `linearise` tells the user.
            return point
        return jnp.stack([value.reshape(()) for value in values])

    def excursion(point: States, needed: Scalar) -> States:
        return _first_excursion(equations, point, needed, options.transient + options.duration)

    def move(attempt: Scalar, point: States) -> States:
        """Move the states that are still 0, at the second attempt with the help of the events."""
        dosed = jnp.where(attempt > 0, _after_events(model, cell, point), point)
        return jnp.where(point == 0, excursion(dosed, jnp.any(point == 0)), point)

    if model.kind == "map":
        moved = _first_values(equations, nearby, needed)
    else:
        moved = lax.fori_loop(0, 2, move, nearby) if model.events else excursion(nearby, needed)
    return tuple(jnp.abs(jnp.where(start == 0, moved, start)))


def positive_sizes(sizes: Sequence[Scalar]) -> tuple[Scalar, ...]:
    """`sizes` with a stand-in for each 0, whose scale is unknown: near the largest, or else 1."""
    largest = functools.reduce(larger, sizes)
    # It is no round number, so that `peak_size` can tell it from a value that an event sets.
    stand_in = INVERSE_GOLDEN_RATIO * jnp.where(largest > 0, largest, 1)
    return tuple(jnp.where(size > 0, size, stand_in) for size in sizes)


def peak_size(old: Scalar, stand_in: Scalar, value: Scalar, slope: Scalar, t: Scalar) -> Scalar:
    """The largest magnitude that a state of a flow has had, given its `value` and `slope` at `t`.

    `old` is the same a step before. If that is still the state's `stand_in`, it gives way as soon
    as a pulse or an event moves the state, if only by what it gains in the rounding of the time.
    """
    moved = larger(jnp.abs(value), jnp.abs(slope) * (jnp.finfo(t.dtype).eps * t).astype(old.dtype))
    return jnp.where((old == stand_in) & (moved > 0), moved, larger(jnp.abs(value), old))


def state_bounds(model: Model, options: Options, sizes: Sequence[Scalar]) -> tuple[Scalar, ...]:
    """The magnitude beyond which each state has diverged, given the `initial_sizes`.

    The default grows with a state's units. It does not shrink with them, since a small start may
    be that of a rare population. A clock has no bound, just as `t` has none.
    """
    bound = jnp.asarray(options.bound, options.dtype)
    most = _MAX_DEFAULT_BOUND[options.dtype] / DEFAULT_BOUND
    is_default = options.bound == DEFAULT_BOUND
    return tuple(
        bound * (jnp.inf if name in clock_rates(model) else jnp.where(is_default, factor, 1))
        for name, factor in zip(model.states, (jnp.clip(x, 1, most) for x in sizes), strict=True)
    )


def _after_events(model: Model, cell: TracedCell, point: States) -> States:
    """`point`, with each state that is 0 at the first other value that an event would give it."""
    states = dict(zip(model.states, point, strict=True))
    for event in model.parsed_events:
        known = {
            "t": jnp.zeros((), point.dtype),
            **cell.params,
            **states,
            **model.steady_inputs(states),
        }
        values = evaluate(list(event.assignments.values()), known, jnp)
        for name, value in zip(event.assignments, values, strict=True):
            states[name] = jnp.where((states[name] == 0) & jnp.isfinite(value), value, states[name])
    return jnp.stack(list(states.values())).astype(point.dtype)


def _first_values(equations: _Equations, start: States, needed: Scalar) -> States:
    """The first value other than 0 that a map gives each state."""

    def going_on(carry: tuple[Scalar, States]) -> Scalar:
        # Each step reaches one state further along a chain, and forcing may be 0 at the first.
        return needed & (carry[0] <= start.size) & jnp.any(carry[1] == 0)

    def iterate(carry: tuple[Scalar, States]) -> tuple[Scalar, States]:
        t, point = carry
        image = equations(t, point, INVERSE_GOLDEN_RATIO)
        return t + 1, jnp.where((point == 0) & jnp.isfinite(image), image, point)

    return lax.while_loop(going_on, iterate, (jnp.zeros(()), start))[1]


class _Excursion(NamedTuple):
    """Euler's method some steps on."""

    t: Scalar
    point: States
    rates: States
    #: The greatest magnitude that each rate has had, and the factor by which it last rose.
    top_rates: States
    rises: States
    going_on: Scalar


def _first_excursion(
    equations: _Equations, start: States, needed: Scalar, end_time: float
) -> States:
    """Roughly where a flow's drift takes it in the shortest of its time scales, or by the end."""

    def step(old: _Excursion) -> _Excursion:
        dt = larger(old.t, _FIRST_STEP_SHARE * end_time)
        t, point = old.t + dt, old.point + dt.astype(start.dtype) * old.rates
        rates = equations(t, point, 0.0)
        rises = jnp.where(old.rates == 0, np.inf, jnp.abs(rates / old.rates))
        slowed = (jnp.abs(rates) < _SLOWED * old.top_rates) | (jnp.sign(old.rates) * rates < 0)
        faster = (old.rates != 0) & (rises > larger(_FAST_RISE, _ACCELERATION * old.rises))
        smooth = jnp.all(jnp.isfinite(point) & jnp.isfinite(rates) & ~slowed & ~faster)
        top_rates = larger(jnp.abs(rates), old.top_rates)
        new = _Excursion(t, point, rates, top_rates, rises, (t > 0) & (2 * t <= end_time))
        return tree_where(smooth, new, old._replace(going_on=smooth))

    zeros = jnp.zeros_like(start)
    first = _Excursion(jnp.zeros(()), start, zeros, zeros, zeros, needed)
    return lax.while_loop(lambda excursion: excursion.going_on, step, first).point
