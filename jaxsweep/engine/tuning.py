"""How the kernel is shaped for a kind of device. None of it depends on the chunks."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax

#: A flow's lanes wait for the slowest of them, and its long step has work enough for a narrow tile.
_CPU_TILES = {"map": 128, "flow": 32}
#: Cells in one call on a CPU: as a rule, and when each call waits for the last, as in `follow`.
_CELLS_A_CALL, _CELLS_A_CALL_IN_TURN = 8192, 1024
#: The tile of a job that has no more lanes to fill than this, as when it follows its only axis.
_NARROW = 16


class Tuning(NamedTuple):
    """Every cell runs in a tile of the same width, so its bits cannot depend on its neighbours."""

    #: Cells that go through all of time together.
    tile: int
    #: Tiles in one call of the kernel, at most.
    tiles: int
    #: Steps in one pass of the time loop.
    unroll: int = 1
    #: Whether to store shared values; see `fusion`.
    barriers: bool = False
    #: Whether to draw each cell's conclusions alone, and not a tile at a time; see `program`.
    finish_alone: bool = False
    #: Whether to ask XLA to compile a tile's whole walk as one function, as JAX 0.12 does unasked.
    as_one_function: bool = False
    compiler_options: tuple[tuple[str, Any], ...] = ()


def tuning_for(platform: str, kind: str, lanes: int | None = None) -> Tuning:
    """For "cpu" or any accelerator, a kind of model, and a job that runs `lanes` cells in turn."""
    if platform != "cpu":
        # The host launches kernels on every pass of the loop, so each pass must do many steps.
        return Tuning(tile=65_536, tiles=1, unroll=24 if kind == "map" else 1)
    tile, cells = _CPU_TILES[kind], _CELLS_A_CALL if lanes is None else _CELLS_A_CALL_IN_TURN
    if lanes is not None and lanes <= _NARROW:
        tile = cells = _NARROW
    return Tuning(
        tile,
        cells // tile,
        barriers=True,
        finish_alone=True,
        as_one_function=jax.__version_info__ < (0, 12),
        compiler_options=(("xla_cpu_prefer_vector_width", 512),),
    )
