"""How the kernel is shaped for a kind of device. None of it depends on the chunks."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax


class Tuning(NamedTuple):
    """Every cell runs in a tile of the same width, so its bits cannot depend on its neighbours."""

    #: Cells that go through all of time together.
    tile: int
    #: Tiles in one call of the kernel, at most.
    tiles: int
    #: Steps in one pass of the time loop.
    unroll: int
    #: Whether to store shared values; see `fusion`.
    barriers: bool
    #: Whether to draw each cell's conclusions alone, and not a tile at a time; see `program`.
    finish_alone: bool = False
    compiler_options: tuple[tuple[str, Any], ...] = ()


#: The tile of a job that has no more lanes to fill than this, as when it follows a single axis.
_NARROW = 16


def tuning_for(platform: str, lanes: int | None = None) -> Tuning:
    """The tuning for "cpu", or for any accelerator, and for a job that has only so many `lanes`."""
    usual = _usual(platform)
    if lanes is None:
        return usual
    if platform == "cpu" and lanes > _NARROW:
        return usual._replace(tiles=min(usual.tiles, 1024 // usual.tile))
    return usual._replace(tile=_NARROW, tiles=1) if platform == "cpu" else usual


def _usual(platform: str) -> Tuning:
    if platform != "cpu":
        # The host launches kernels on every pass of the loop, so each pass must do many steps.
        return Tuning(tile=65_536, tiles=1, unroll=24, barriers=False)
    options = (("xla_cpu_prefer_vector_width", 512),)
    if jax.__version_info__ < (0, 12):
        # Each operation is dispatched apart, which only a wide tile can amortise.
        return Tuning(tile=512, tiles=16, unroll=1, barriers=False, compiler_options=options)
    return Tuning(
        tile=128, tiles=64, unroll=1, barriers=True, finish_alone=True, compiler_options=options
    )
