"""The kernel: any number of one model's cells through one compiled function."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxsweep.compiler.backends import CHECKED_CELLS, Backend, CellFunction
from jaxsweep.kernel.cache import CODE, abstract_signature, build_once, build_sweep_once
from jaxsweep.kernel.cell import cell_program
from jaxsweep.measures import Measure
from jaxsweep.models import Model
from jaxsweep.numerics.arrays import Columns, PyTree
from jaxsweep.stepping import STIFF, Cell, Options

#: One call's outputs stay under this, whatever a measure stores for each cell.
_MOST_BYTES_PER_CALL = 32 * 2**20
#: Enough that the cost of a call does not show.
_MOST_CELLS_PER_CALL = 8192
#: A flow's lanes wait for the slowest of them, and its long step has work enough for a narrow tile.
_CPU_TILES = {"map": 128, "flow": 32}
#: About as many threads as a large GPU runs at once.
_ACCELERATOR_TILE = 65_536
#: The tile of a job that has no more lanes to fill than this, as when it follows its only axis.
_NARROW_TILE = 4


class Target(NamedTuple):
    """Where and how a kernel runs."""

    backend: Backend
    device: jax.Device
    #: The most cells that the job could ever run together, if that is known.
    lanes: int | None = None

    @property
    def sample_size(self) -> int:
        """How many cells to compile with. An accelerator is checked against the CPU on them."""
        return 1 if self.device.platform == "cpu" else CHECKED_CELLS

    def tile(self, model: Model) -> int:
        """The cells that XLA advances together. A fused kernel takes a part of them at a time."""
        if self.device.platform != "cpu":
            return _ACCELERATOR_TILE
        is_narrow = self.lanes is not None and self.lanes <= _NARROW_TILE
        return _NARROW_TILE if is_narrow else _CPU_TILES[model.kind]


class Kernel:
    """Measures cells of one model, for one job. Threads may share it.

    Parameters, starts and run lengths are run-time arguments, so new ones compile nothing.
    """

    def __init__(self, model: Model, measures: Sequence[Measure], target: Target) -> None:
        self._model, self._measures, self._backend = model, measures, target.backend
        self.target, self.tile = target, target.tile(model)
        numbers = sum(math.prod(v.shape) for m in measures for v in m.variables(model).values())
        fitting = min(_MOST_CELLS_PER_CALL, _MOST_BYTES_PER_CALL // (8 * (1 + numbers)))
        #: The most cells in one call.
        self.capacity = self.tile * max(1, fitting // self.tile)
        self._functions: dict[Hashable, CellFunction] = {}
        self._lock = threading.Lock()

    def __call__(self, cells: Cell, options: Options) -> Columns:
        """Each variable for `cells`, whose leaves are NumPy arrays with an entry for each cell.

        Cells that turn out to be stiff are run again with the implicit method.
        """
        found = self._run_in_batches(cells, options)
        stiff = np.flatnonzero(found["status"] == STIFF)
        if stiff.size:
            implicit = options.second_try()
            for name, values in self._run_in_batches(select_cells(cells, stiff), implicit).items():
                found[name][stiff] = values
        return found

    def _run_in_batches(self, cells: Cell, options: Options) -> Columns:
        function, shared = self.compile(cells, options), as_arguments(options)
        parts = [
            function(shared, select_cells(cells, slice(first, first + self.capacity)))
            for first in range(0, count_cells(cells), self.capacity)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def compile(self, cells: Cell, options: Options) -> CellFunction:
        """The function for inputs like these, compiled on first use."""
        shared = as_arguments(options)
        form = abstract_signature((shared, cells))
        with self._lock:
            if form not in self._functions:
                where = (self._backend, self.target.device, self.tile)

                def build(model: Model) -> CellFunction:
                    program = cell_program(model, self._measures)
                    return CellFunction(program, shared, cells, *where, warn=False, cache=CODE)

                function = build_sweep_once(
                    build, self._model, self._measures, (shared, cells), where
                )
                if function.fallback:
                    warnings.warn(function.fallback, stacklevel=2)
                    self._backend = "xla"  # The implicit method follows, with no second warning.
                self._functions[form] = function
            return self._functions[form]


def compile_helper(
    function: Callable[[Model, PyTree], PyTree], model: Model, cells: PyTree, backend: Backend
) -> CellFunction:
    """`function(model, cell)` compiled for the CPU, for float64 inputs like `cells`.

    This is for a strategy's own work on cells. `function` must read only its arguments.
    """

    def build(model: Model) -> CellFunction:
        program, tile = (lambda _, cell: function(model, cell)), _CPU_TILES[model.kind]
        return CellFunction(program, (), cells, backend, tile=tile, cache=CODE)

    return build_once(build, model, "float64", (function, abstract_signature(cells), backend))


def as_arguments(options: Options) -> Options:
    """The options with numbers of one type, so that new values compile nothing."""
    return jax.tree.map(np.float64, options)


def count_cells(cells: Cell) -> int:
    """How many cells there are."""
    return len(jax.tree.leaves(cells)[0])


def select_cells(cells: Cell, chosen: np.ndarray | slice) -> Cell:
    """The cells with these numbers."""
    return jax.tree.map(lambda values: values[chosen], cells)
