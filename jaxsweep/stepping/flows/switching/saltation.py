"""What a switch does to tangents.

A perturbed orbit reaches the surface a little later, and so follows the old field for that long in
place of the new. That is the saltation matrix (di Bernardo, Budd, Champneys and Kowalczyk 2008,
Piecewise-smooth Dynamical Systems, section 2.5), applied here to each vector without being formed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax.numpy as jnp

from jaxsweep.models.symbolic.expression import symbols_in
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.wide import Number
from jaxsweep.stepping.flows.blocks import WideBlocks
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.equations import flow_equations
from jaxsweep.stepping.flows.local import Local, like
from jaxsweep.stepping.frame import Frame

#: What a projection leaves of an entry is only rounding if it is below this many roundings of it.
_CANCELLATION = 16


def crossing_delays(
    system: CoordinateSystem,
    local: Local,
    slopes: Sequence[Number],
    vectors: WideBlocks,
    is_crossed: Sequence[Scalar],
) -> list[Number | None]:
    """For each block of tangents, how much later they reach the one switch that `is_crossed`.

    It is `None` if no switch at which anything jumps depends on a state.
    """
    switches, states = (
        flow_equations(system.model).switches,
        {*system.model.states, *system.model.delays},
    )
    candidates = [
        (switch.argument, flag)
        for switch, flag in zip(switches, is_crossed, strict=True)
        if switch.jumps and states.intersection(symbols_in([switch.argument]))
    ]
    if not candidates:
        return [None] * len(vectors)
    arguments, flags = zip(*candidates, strict=True)
    speeds, delays = local.rates(arguments, slopes), list[Number | None]()
    for vector in vectors:
        delay = like(0.0, vector[0])
        for flag, speed, gap in zip(flags, speeds, local.changes(arguments, vector), strict=True):
            delay = wide.select(flag & (speed != 0), like(wide.divide(gap, -speed), delay), delay)
        delays.append(delay)
    return delays


def moved_along(
    system: CoordinateSystem,
    coordinates: Sequence[Number],
    vector: Sequence[Number],
    slopes: Sequence[Number],
    time: Number | None,
) -> tuple[Number, ...]:
    """`vector` plus `slopes` times `time`."""
    if time is None:
        return tuple(vector)
    return tuple(
        like(wide.add(x, system.tangent_change(index, at, wide.multiply(time, slope))), x)
        for index, (at, x, slope) in enumerate(zip(coordinates, vector, slopes, strict=True))
    )


def onto_surfaces(
    system: CoordinateSystem, modes: Mapping[str, Scalar], t: Scalar, blocks: WideBlocks
) -> WideBlocks:
    """The blocks, with each tangent projected onto the surfaces that the orbit slides along.

    A perturbation off such a surface is gone at once, but the sliding equations would keep it.
    """
    equations, (coordinates, *vectors) = flow_equations(system.model), blocks
    local, rounding = Local(system, modes, t, coordinates), jnp.finfo(system.dtype).eps
    for switch in equations.switches:
        if (slide := equations.slides.get(switch.mode.name)) is None:
            continue
        closing, difference = sum(local.plain(slide.inward)), local.values(slide.difference)
        for block, vector in enumerate(vectors):
            (gap,) = local.changes([switch.argument], vector)
            moved = moved_along(system, coordinates, vector, difference, wide.divide(gap, closing))
            kept = []
            for old, new in zip(vector, moved, strict=True):
                is_gone = jnp.abs(wide.plain(wide.divide(new, old))) < _CANCELLATION * rounding
                new = wide.select(is_gone, 0.0, new)
                kept.append(like(wide.select(modes[slide.flag.name] != 0, new, old), old))
            vectors[block] = tuple(kept)
    return [coordinates, *vectors]


def flattened(system: CoordinateSystem, modes: Mapping[str, Scalar], frame: Frame) -> Frame:
    """`frame` with a growth of 0 for each vector beyond the dimensions that sliding leaves.

    On a slanted surface, elimination would leave such a vector the size of its rounding.
    """
    flags = [modes[slide.flag.name] for slide in flow_equations(system.model).slides.values()]
    if not flags:
        return frame
    fits = jnp.arange(len(frame.growth.mantissa)) < frame.dimensions - sum(flags)
    return frame._replace(growth=wide.select(fits, frame.growth, 0.0))
