"""How far the orbit is from each switch and each timed event.

A *margin* is positive for as long as the modes hold. Each switch has two, to the surface below it
and to the surface above, and each schedule then has one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsweep.models.symbolic.expression import symbols_in
from jaxsweep.models.symbolic.switches import Switch
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import tree_where
from jaxsweep.numerics.wide import Number
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.equations import flow_equations
from jaxsweep.stepping.flows.local import Local
from jaxsweep.stepping.flows.state import Switching
from jaxsweep.stepping.flows.switching.schedules import Schedule

#: A surface is crossed once the argument is past it by this many roundings. So an argument that is
#: 0 but for rounding, as between two identical species, does not flicker.
_ROUNDINGS = 4


class Margins(NamedTuple):
    """All margins at one instant. One that has no surface is infinite."""

    values: Annotated[Array, "margin"]
    #: Their time derivatives.
    rates: Annotated[Array, "margin"]
    #: The size to which each one's integration error is relative; 0 where it has none.
    sizes: Annotated[Array, "margin"]

    @property
    def crossed(self) -> Annotated[Array, "margin"]:
        """Which are negative, or are 0 and falling."""
        return (self.values < 0) | ((self.values == 0) & (self.rates < 0))


def margins_at(
    system: CoordinateSystem,
    schedules: Sequence[Schedule],
    switching: Switching,
    t: Scalar,
    coordinates: Sequence[Number],
    slopes: Sequence[Number],
) -> Margins:
    """The margins of the modes in `switching`, for an orbit at `coordinates` with `slopes`."""
    equations, modes = flow_equations(system.model), switching.modes
    local, zero = Local(system, modes, t, coordinates), jnp.zeros(())
    arguments = [switch.argument for switch in equations.switches]
    rows, states = [], {*system.model.states, *system.model.delays}
    for switch, value, rate in zip(
        equations.switches, local.plain(arguments), local.rates(arguments, slopes), strict=True
    ):
        (size,) = local.plain([switch.size])
        uses_states = not states.isdisjoint(symbols_in([switch.argument]))
        rounding = (
            _ROUNDINGS * float(jnp.finfo(system.dtype if uses_states else t.dtype).eps) * size
        )
        has_error = equations.depends_on_orbit(switch.argument) and not switch.is_staircase
        low, high = _bounds(switch, modes[switch.mode.name])
        pair = [
            (value - low + rounding, rate, size if has_error else zero),
            (high - value + rounding, -rate, size if has_error else zero),
        ]
        if slide := equations.slides.get(switch.mode.name):
            speeds, changes = local.plain(slide.inward), local.rates(slide.inward, slopes)
            closing = jnp.abs(speeds[0] + speeds[1])
            sliding = [(*each, closing) for each in zip(speeds, changes, strict=True)]
            pair = tree_where(modes[slide.flag.name] != 0, sliding, pair)
        rows += pair
    for schedule, count in zip(schedules, switching.counts, strict=True):
        rows.append((schedule.due(count) - t, zero - 1, zero))
    if not rows:
        rows.append((zero + jnp.inf, zero, zero))
    return Margins(*(jnp.stack(column) for column in zip(*rows, strict=True)))


def _bounds(switch: Switch, mode: Scalar) -> tuple[Scalar, Scalar]:
    """The range of the argument in a mode."""
    if switch.is_staircase:
        return mode, mode + 1
    return jnp.where(mode < 0, -jnp.inf, 0.0), jnp.where(mode > 0, jnp.inf, 0.0)
