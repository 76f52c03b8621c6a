"""The compiled kernel: `vmap` over a tile of cells, and a loop over tiles."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.engine.orbit import run_orbit
from jaxsweep.engine.tuning import Tuning, tuning_for
from jaxsweep.errors import InputError
from jaxsweep.measures import Measure, Run
from jaxsweep.models import Model
from jaxsweep.stepping import STIFF, Cell, Options
from jaxsweep.variables import Status, Variable

_KERNELS_KEPT = 64
#: One call's outputs stay under this, whatever a measure stores for each cell.
_MOST_BYTES_A_CALL = 32 * 2**20


class Kernel:
    """Measures cells of one model. Parameters, starts and run lengths are run-time arguments."""

    def __init__(self, model: Model, measures: Sequence[Measure], tuning: Tuning) -> None:
        self.model, self.measures = model, tuple(measures)
        sizes = [math.prod(v.shape) for m in measures for v in m.variables(model).values()]
        fitting = _MOST_BYTES_A_CALL // (8 * tuning.tile * (1 + sum(sizes)))
        self.tuning = tuning._replace(tiles=max(1, min(tuning.tiles, fitting)))
        self._compiled: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    @property
    def capacity(self) -> int:
        """The most cells in one call."""
        return self.tuning.tile * self.tuning.tiles

    def __call__(self, cells: Cell, options: Options, device: Any) -> dict[str, np.ndarray]:
        """Each variable for `cells`, whose leaves are NumPy arrays with an entry for each cell."""
        found = self._in_batches(cells, options, device)
        stiff = np.flatnonzero(found["status"] == STIFF)
        if stiff.size:
            implicit = dataclasses.replace(options, implicit=True)
            for name, values in self._in_batches(subset(cells, stiff), implicit, device).items():
                found[name][stiff] = values
        return found

    def _in_batches(self, cells: Cell, options: Options, device: Any) -> dict[str, np.ndarray]:
        count = len(jax.tree.leaves(cells)[0])
        parts = []
        with jax.enable_x64(True):
            compiled = self.compiled(cells, options, device)
            for first in range(0, count, self.capacity):
                size = min(self.capacity, count - first)
                batch = jax.tree.map(functools.partial(self._padded, first, size), cells)
                found = compiled(batch, _numbers(options), np.int32(-(-size // self.tuning.tile)))
                parts.append(
                    {k: np.asarray(v).reshape(-1, *v.shape[2:])[:size] for k, v in found.items()}
                )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _padded(self, first: int, size: int, values: np.ndarray) -> np.ndarray:
        """Spare lanes repeat the last cell, so they need no more steps than a real one."""
        padded = np.empty(self.capacity, values.dtype)
        padded[:size], padded[size:] = values[first : first + size], values[first + size - 1]
        return padded.reshape(self.tuning.tiles, self.tuning.tile)

    def compiled(self, cells: Cell, options: Options, device: Any) -> Any:
        """The executable for inputs like these, compiled on first use."""
        key = (jax.tree.structure((cells, options)), device)
        with self._lock, jax.enable_x64(True):
            if key not in self._compiled:
                lowered = self.traced(
                    cells, options, jax.sharding.SingleDeviceSharding(device)
                ).lower()
                self._compiled[key] = lowered.compile(dict(self.tuning.compiler_options))
            return self._compiled[key]

    def traced(self, cells: Cell, options: Options, sharding: Any = None) -> Any:
        """The kernel traced for inputs like these, ready to be lowered for any platform."""

        def abstract(shape: tuple[int, ...], x: Any) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(shape, x.dtype, sharding=sharding)

        batch = jax.tree.map(
            functools.partial(abstract, (self.tuning.tiles, self.tuning.tile)), cells
        )
        others = jax.tree.map(functools.partial(abstract, ()), (_numbers(options), np.int32(0)))
        with jax.enable_x64(True):
            return jax.jit(self._batch).trace(batch, *others)

    def _batch(self, cells: Cell, options: Options, tiles: Array) -> dict[str, Array]:
        # Under jit, the shapes below and the loop's body come from one trace.
        tile = jax.jit(jax.vmap(self._cell, in_axes=(0, None)))
        shapes = tile.eval_shape(jax.tree.map(lambda x: x[0], cells), options)
        empty = {k: jnp.zeros((self.tuning.tiles, *v.shape), v.dtype) for k, v in shapes.items()}

        def fill(index: Array, found: dict[str, Array]) -> dict[str, Array]:
            new = tile(jax.tree.map(lambda x: x[index], cells), options)
            return {
                k: lax.dynamic_update_index_in_dim(v, new[k], index, 0) for k, v in found.items()
            }

        return lax.fori_loop(0, tiles, fill, empty)

    def _cell(self, cell: Cell, options: Options) -> dict[str, Array]:
        run = run_orbit(self.model, self.tuning, options, cell, self.measures)
        found = {"status": run.status}
        for results in run.results.values():
            if isinstance(results, Mapping) and "stiff" in results:
                found["status"] = jnp.where(results["stiff"], STIFF, found["status"])
        for measure in self.measures:
            for name, variable in measure.variables(self.model).items():
                found[name] = _reported(run, measure, name, variable)
        return found


def subset(cells: Cell, chosen: np.ndarray) -> Cell:
    """The cells with these numbers."""
    return jax.tree.map(lambda values: values[chosen], cells)


def _numbers(options: Options) -> Options:
    return jax.tree.map(np.float64, options)


def _reported(run: Run, measure: Measure, name: str, variable: Variable) -> Array:
    """One variable of one cell, with no answer where the orbit failed."""
    results, who = run.results[measure], type(measure).__name__
    if not isinstance(results, Mapping) or name not in results:
        raise InputError(f"{who} declares {name!r}, but its finish returns no dict with that key")
    value = jnp.asarray(results[name]).astype(variable.stored_as(run.options.dtype))
    if value.shape != variable.shape:
        raise InputError(f"{who} declares {name!r} with shape {variable.shape}, not {value.shape}")
    if not measure.uses_orbit:
        return value
    value = jnp.where(run.status == Status.OK, value, variable.missing)
    if "diverged" in variable.categories:
        value = jnp.where(
            run.status == Status.DIVERGED, variable.categories.index("diverged"), value
        )
    return value


_kernels: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_kernels_lock = threading.Lock()


def cached(key: Hashable, make: Callable[[], Any]) -> Any:
    """What `make` gave when `key` was last used, if that was recently."""
    with _kernels_lock:
        _kernels[key] = _kernels.pop(key) if key in _kernels else make()
        if len(_kernels) > _KERNELS_KEPT:
            _kernels.popitem(last=False)
        return _kernels[key]


def kernel_for(model: Model, measures: Sequence[Measure], platform: str) -> Kernel:
    """The kernel for these measures, shared with every model that differs only in its numbers."""
    tuning = tuning_for(platform)
    key = (model.structure, tuple(map(_identity, measures)), tuning)
    return cached(key, lambda: Kernel(model, measures, tuning))


def _identity(measure: Measure) -> Hashable:
    """Equal for measures that trace alike. One whose options could change is never equal."""
    frozen = dataclasses.is_dataclass(measure) and measure.__dataclass_params__.frozen  # type: ignore[attr-defined]
    options = tuple(vars(measure).items())
    if frozen or all(isinstance(value, int | float | str | None) for _, value in options):
        return (id(type(measure)), options)
    return object()
