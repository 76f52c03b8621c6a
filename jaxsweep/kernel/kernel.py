"""The kernel: any number of one model's cells through one compiled function."""

from __future__ import annotations

import collections
import dataclasses
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsweep.compiler.backends import Backend, CellFunction
from jaxsweep.kernel.cell import cell_program
from jaxsweep.measures import Measure
from jaxsweep.models import Model
from jaxsweep.stepping import STIFF, Cell, Options

_KERNELS_KEPT = 64
#: One call's outputs stay under this, whatever a measure stores for each cell.
_MOST_BYTES_A_CALL = 32 * 2**20
#: A flow's lanes wait for the slowest of them, and its long step has work enough for a narrow tile.
_CPU_TILES = {"map": 128, "flow": 32}
_CELLS_A_CALL, _ACCELERATOR_TILE = 8192, 65_536
#: The tile of a job that has no more lanes to fill than this, as when it follows its only axis.
_NARROW_TILE = 4


class Target(NamedTuple):
    """Where and how a kernel runs."""

    backend: Backend
    device: jax.Device
    #: The cells that XLA advances together. A fused kernel takes a part of them at a time.
    tile: int


def target_for(model: Model, backend: Backend, device: jax.Device, lanes: int | None) -> Target:
    """`lanes` is the most cells that the job could ever run together, if that is known."""
    if device.platform != "cpu":
        return Target(backend, device, _ACCELERATOR_TILE)
    few = lanes is not None and lanes <= _NARROW_TILE
    return Target(backend, device, _NARROW_TILE if few else _CPU_TILES[model.kind])


class Kernel:
    """Measures cells of one model. Parameters, starts and run lengths are run-time arguments."""

    def __init__(self, model: Model, measures: Sequence[Measure], target: Target) -> None:
        self._function, self._backend = cell_program(model, measures), target.backend
        self.target = target
        sizes = [math.prod(v.shape) for m in measures for v in m.variables(model).values()]
        fitting = min(_CELLS_A_CALL, _MOST_BYTES_A_CALL // (8 * (1 + sum(sizes))))
        #: The most cells in one call.
        self.capacity = target.tile * max(1, fitting // target.tile)
        self._compiled: dict[Hashable, CellFunction] = {}
        self._lock = threading.Lock()

    def __call__(self, cells: Cell, options: Options) -> dict[str, np.ndarray]:
        """Each variable for `cells`, whose leaves are NumPy arrays with an entry for each cell."""
        found = self._in_batches(cells, options)
        stiff = np.flatnonzero(found["status"] == STIFF)
        if stiff.size:
            implicit = dataclasses.replace(options, implicit=True)
            for name, values in self._in_batches(subset(cells, stiff), implicit).items():
                found[name][stiff] = values
        return found

    def _in_batches(self, cells: Cell, options: Options) -> dict[str, np.ndarray]:
        function, shared = self.compiled(cells, options), as_arguments(options)
        firsts = range(0, len(cells.start[0]), self.capacity)
        parts = [function(shared, subset(cells, slice(i, i + self.capacity))) for i in firsts]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def compiled(self, cells: Cell, options: Options) -> CellFunction:
        """The function for inputs like these, compiled on first use."""
        key = jax.tree.structure((cells, options))
        with self._lock:
            if key not in self._compiled:
                where = (self._backend, self.target.device, self.target.tile)
                function = CellFunction(self._function, as_arguments(options), cells, *where)
                # After one fallback, the stiff method goes to XLA with no second warning.
                self._backend = "xla" if function.fallback else self._backend
                self._compiled[key] = function
            return self._compiled[key]


def as_arguments(options: Options) -> Options:
    """The options with numbers of one type, so that new values compile nothing."""
    return jax.tree.map(np.float64, options)


def subset(cells: Cell, chosen: np.ndarray | slice) -> Cell:
    """The cells with these numbers."""
    return jax.tree.map(lambda values: values[chosen], cells)


_kernels: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_kernels_lock = threading.Lock()


def cached(key: Hashable, make: Callable[[], Any]) -> Any:
    """What `make` gave when `key` was last used, if that was recently."""
    with _kernels_lock:
        _kernels[key] = _kernels.pop(key) if key in _kernels else make()
        if len(_kernels) > _KERNELS_KEPT:
            _kernels.popitem(last=False)
        return _kernels[key]


def kernel_for(model: Model, measures: Sequence[Measure], target: Target) -> Kernel:
    """The kernel for these measures, shared with every model that differs only in its numbers."""
    key = (model.structure, tuple(map(_identity, measures)), target)
    return cached(key, lambda: Kernel(model, measures, target))


def _identity(measure: Measure) -> Hashable:
    """Equal for measures that trace alike. One whose options could change is never equal."""
    frozen = dataclasses.is_dataclass(measure) and measure.__dataclass_params__.frozen  # type: ignore[attr-defined]
    options = tuple(vars(measure).items())
    if frozen or all(isinstance(value, int | float | str | None) for _, value in options):
        return (id(type(measure)), options)
    return object()
