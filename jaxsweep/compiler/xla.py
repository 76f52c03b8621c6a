"""The reference back end: `vmap` over a tile of cells, compiled by XLA for any device."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxsweep.compiler.interruption import check_not_stopped
from jaxsweep.errors import JaxsweepError

#: A device that cannot hold this many cells at once cannot run the job.
_NARROWEST_TILE = 64


class XlaKernel:
    """Every cell runs in a tile of the same width, so its bits cannot depend on its neighbours."""

    def __init__(
        self,
        traced: ClosedJaxpr,
        shared: Sequence[np.ndarray],
        inputs: Sequence[np.ndarray],
        device: jax.Device,
        tile: int,
    ) -> None:
        self._traced, self._device, self._tile = traced, device, tile
        self._forms = (
            [(np.shape(x), np.result_type(x)) for x in shared],
            [(x.shape[1:], x.dtype) for x in inputs],
        )
        self._compiled = functools.cache(self._compile)
        self._compiled(tile)

    def _compile(self, tile: int) -> jax.stages.Compiled:
        def one_cell(shared: list[Array], inputs: list[Array]) -> list[Array]:
            return jaxpr_as_fun(self._traced)(*shared, *inputs)

        sharding = jax.sharding.make_single_device_sharding(self._device)
        with jax.enable_x64(True):
            abstract = [
                [
                    jax.ShapeDtypeStruct((*rows, *shape), dtype, sharding=sharding)
                    for shape, dtype in forms
                ]
                for forms, rows in zip(self._forms, [(), (tile,)], strict=True)
            ]
            mapped = jax.vmap(one_cell, (None, 0), axis_size=tile)
            return jax.jit(mapped, out_shardings=sharding).lower(*abstract).compile()

    def __call__(
        self, shared: Sequence[np.ndarray], inputs: Sequence[np.ndarray], count: int
    ) -> list[np.ndarray]:
        """The outputs of `count` cells. Inputs and outputs have a row for each."""
        first, parts = 0, []
        while first < count:
            check_not_stopped()
            tile = self._tile
            # Spare lanes repeat the last cell, so they need no more steps than a real one.
            cells = np.minimum(first + np.arange(tile), count - 1)
            try:
                with jax.enable_x64(True):
                    found = self._compiled(tile)(list(shared), [each[cells] for each in inputs])
                    parts.append([np.asarray(each)[: count - first] for each in found])
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if tile <= _NARROWEST_TILE:
                    raise JaxsweepError(
                        f"{self._device.device_kind} ran out of memory with only {tile} cells at "
                        "once; free some, or ask for fewer samples or measures"
                    ) from None
                self._tile = tile // 2
            else:
                first += tile
        return [np.concatenate(column) for column in zip(*parts, strict=True)]
