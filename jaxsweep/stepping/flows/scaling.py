"""Turn wide numbers into plain floats for one step, so that an ordinary method can take it."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.floats import binary_scale
from jaxsweep.numerics.selection import larger
from jaxsweep.numerics.wide import Number, Wide
from jaxsweep.stepping.flows.blocks import Blocks, WideBlocks
from jaxsweep.stepping.flows.coordinates import CoordinateSystem, Encoding
from jaxsweep.stepping.flows.state import FlowState


class Scaling:
    """A fixed power of 2 to divide each wide entry by, chosen so that it stays at most about 1.

    Args:
        blocks: The entries at the start of the step.
        changes: Roughly how far each entry will move, which may dwarf the entry itself.
        sizes: For each wide state, a size that stands in if it is 0 and nothing drives it yet.

    Attributes:
        exponents: For each block and each state, log2 of the divisor; `None` for a plain entry.
    """

    def __init__(self, blocks: WideBlocks, changes: WideBlocks, sizes: Sequence[Scalar]) -> None:
        self.exponents = [
            _block_exponents(block, change, None if index else sizes)
            for index, (block, change) in enumerate(zip(blocks, changes, strict=True))
        ]

    def scale(self, blocks: WideBlocks) -> Blocks:
        """Entries, or their rates, as plain floats. Later blocks may be left out."""
        return [
            tuple(
                wide.plain(x if exponent is None else wide.ldexp(x, -exponent))
                for x, exponent in zip(block, exponents, strict=True)
            )
            for block, exponents in zip(blocks, self.exponents, strict=False)
        ]

    def unscale(self, blocks: Blocks) -> WideBlocks:
        """The inverse of `scale`."""
        return [
            tuple(
                x if exponent is None else Wide(x, exponent)
                for x, exponent in zip(block, exponents, strict=True)
            )
            for block, exponents in zip(blocks, self.exponents, strict=False)
        ]

    def stacked_exponents(self, block: int) -> Array | None:
        """A block's exponents as one array, with 0 for a plain entry; `None` if all are plain."""
        exponents = self.exponents[block]
        if all(x is None for x in exponents):
            return None
        return jnp.stack([jnp.zeros(()) if x is None else x for x in exponents])

    def scale_value(self, index: int, value: Array) -> Array:
        """A plain `value` of the orbit's coordinate at `index`, such as a threshold, scaled."""
        exponent = self.exponents[0][index]
        return value if exponent is None else wide.plain(Wide(value, -exponent))

    def unscale_value(self, index: int, value: Array) -> Number:
        """The inverse of `scale_value`."""
        exponent = self.exponents[0][index]
        return value if exponent is None else Wide(value, exponent)


def scaled_start(
    system: CoordinateSystem, state: FlowState, dt: Scalar
) -> tuple[Scaling, Blocks, Blocks]:
    """The scaling for a step of `dt` from `state`, and in it the blocks and their rates.

    An entry is expected to move by its slope times `dt`. Immigration that forcing, noise or a delay
    switches on can dwarf a population in a trough, so such a model's drift and diffusion at the end
    of the step count too.
    """
    model, blocks = system.model, state.blocks
    slopes = [state.slopes, *system.rates(state.t, blocks)[1:]]
    orbit = state.slopes
    if Encoding.WIDE in system.encodings and (model.uses_time or model.noise or model.delays):
        for noise in (None, *model.noise):
            later = system.rates(state.t + dt, blocks[:1], noise)[0]
            orbit = tuple(wide.add(a, b) for a, b in zip(orbit, later, strict=True))
    h = dt.astype(system.dtype)
    changes = [tuple(wide.multiply(x, h) for x in block) for block in (orbit, *slopes[1:])]
    scaling = Scaling(blocks, changes, system.sizes)
    return scaling, scaling.scale(blocks), scaling.scale(slopes)


def _block_exponents(
    block: Sequence[Number], changes: Sequence[Number], sizes: Sequence[Scalar] | None
) -> list[Array | None]:
    """For each wide entry, the greater of its exponent and its change's.

    Where both are 0, the orbit takes that of its entry in `sizes`. A tangent has no `sizes`, and
    takes the largest in its vector.
    """
    exponents = [
        larger(wide.effective_exponent(wide.normalise(change)), wide.effective_exponent(entry))
        if isinstance(entry, Wide)
        else None
        for entry, change in zip(block, changes, strict=True)
    ]
    of_wide = [exponent for exponent in exponents if exponent is not None]
    if not of_wide:
        return exponents
    if sizes is None:
        defaults = [jnp.stack(of_wide).max(axis=0)] * len(block)
    else:
        defaults = [binary_scale(size)[0] for size in sizes]
    return [
        None if x is None else jnp.where(x > wide.EXPONENT_OF_ZERO, x, default)
        for x, default in zip(exponents, defaults, strict=True)
    ]
