"""The kernel: any number of cells through one compiled program, in batches of a fixed shape."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np

from jaxsweep.engine.program import Program, as_arguments
from jaxsweep.engine.tuning import Tuning
from jaxsweep.errors import JaxsweepError
from jaxsweep.measures import Measure
from jaxsweep.models import Model
from jaxsweep.stepping import STIFF, Cell, Options

_KERNELS_KEPT = 64
#: One call's outputs stay under this, whatever a measure stores for each cell.
_MOST_BYTES_A_CALL = 32 * 2**20
#: A device that cannot hold this many cells at once cannot run the job.
_NARROWEST_TILE = 64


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
        first, count, parts = 0, len(jax.tree.leaves(cells)[0]), []
        while first < count:
            tuning = self.tuning
            size = min(tuning.tile * tuning.tiles, count - first)
            batch = jax.tree.map(functools.partial(_padded, tuning, first, size), cells)
            try:
                with jax.enable_x64(True):
                    program = self.compiled(cells, options, device, tuning)
                    found = program(batch, as_arguments(options), np.int32(-(-size // tuning.tile)))
                    parts.append({name: np.asarray(each)[:size] for name, each in found.items()})
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                self.tuning = _halved(tuning, device)
            else:
                first += size
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def compiled(
        self, cells: Cell, options: Options, device: Any, tuning: Tuning | None = None
    ) -> Callable[..., Any]:
        """The program for inputs like these, compiled on first use."""
        tuning = tuning or self.tuning
        key = (jax.tree.structure((cells, options)), device, tuning)
        with self._lock, jax.enable_x64(True):
            if key not in self._compiled:
                program = Program(self.model, self.measures, tuning)
                self._compiled[key] = program.compiled(cells, options, device)
            return self._compiled[key]


def subset(cells: Cell, chosen: np.ndarray) -> Cell:
    """The cells with these numbers."""
    return jax.tree.map(lambda values: values[chosen], cells)


def _padded(tuning: Tuning, first: int, size: int, values: np.ndarray) -> np.ndarray:
    """Spare lanes repeat the last cell, so they need no more steps than a real one."""
    padded = np.empty(tuning.tile * tuning.tiles, values.dtype)
    padded[:size], padded[size:] = values[first : first + size], values[first + size - 1]
    return padded.reshape(tuning.tiles, tuning.tile)


def _halved(tuning: Tuning, device: Any) -> Tuning:
    """For a device that has run out of memory."""
    if tuning.tiles > 1:
        return tuning._replace(tiles=tuning.tiles // 2)
    if tuning.tile > _NARROWEST_TILE:
        return tuning._replace(tile=tuning.tile // 2)
    raise JaxsweepError(
        f"{device.device_kind} ran out of memory with only {tuning.tile} cells at once; "
        "free some, or ask for fewer samples or measures"
    ) from None


_kernels: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_kernels_lock = threading.Lock()


def cached(key: Hashable, make: Callable[[], Any]) -> Any:
    """What `make` gave when `key` was last used, if that was recently."""
    with _kernels_lock:
        _kernels[key] = _kernels.pop(key) if key in _kernels else make()
        if len(_kernels) > _KERNELS_KEPT:
            _kernels.popitem(last=False)
        return _kernels[key]


def kernel_for(model: Model, measures: Sequence[Measure], tuning: Tuning) -> Kernel:
    """The kernel for these measures, shared with every model that differs only in its numbers."""
    key = (model.structure, tuple(map(_identity, measures)), tuning)
    return cached(key, lambda: Kernel(model, measures, tuning))


def _identity(measure: Measure) -> Hashable:
    """Equal for measures that trace alike. One whose options could change is never equal."""
    frozen = dataclasses.is_dataclass(measure) and measure.__dataclass_params__.frozen  # type: ignore[attr-defined]
    options = tuple(vars(measure).items())
    if frozen or all(isinstance(value, int | float | str | None) for _, value in options):
        return (id(type(measure)), options)
    return object()
