"""A checked description of a sweep: all that its results depend on, and nothing else."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np

from jaxsweep.compiler.backends import Backend
from jaxsweep.errors import InputError
from jaxsweep.job.grid import DIRECTION, REPLICATE, Grid
from jaxsweep.job.run_length import RUN_LENGTH, RunLengthPolicy, run_length_variable
from jaxsweep.measures import Measure
from jaxsweep.measures.ensemble import Ensemble
from jaxsweep.measures.registry import is_users_own
from jaxsweep.models import Model
from jaxsweep.models.initial_values import initial_values
from jaxsweep.numerics.draws import stream_keys
from jaxsweep.stepping import Cell, Options
from jaxsweep.storage.layout import Region
from jaxsweep.variables import STATUS, Variable


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """What `checks.make_job` makes of the arguments of `js.sweep`. A job can be pickled."""

    #: It holds the parameters and initial values that are not swept.
    model: Model
    grid: Grid
    measures: tuple[Measure, ...]
    options: Options
    seed: int | None
    run_lengths: RunLengthPolicy
    #: The name of the axis to follow.
    follow: str | None = None
    backend: Backend = "auto"

    @property
    def whole_axes(self) -> tuple[int, ...]:
        """The numbers of the axes that a chunk must hold whole."""
        names = () if self.follow is None else (self.follow, DIRECTION.name)
        return tuple(map(self.grid.dims.index, names))

    @property
    def row_length(self) -> int:
        """How many cells must be computed one after another: 1 unless an axis is followed."""
        return math.prod(self.grid.shape[axis] for axis in self.whole_axes)

    @property
    def ensembles(self) -> list[Ensemble]:
        """The measures that run orbits from starts of their own."""
        return [each for each in self.measures if isinstance(each, Ensemble)]

    @property
    def single_orbit_measures(self) -> list[Measure]:
        """The other measures, which share the orbit from the cell's own initial state."""
        return [each for each in self.measures if not isinstance(each, Ensemble)]

    @property
    def has_users_measure(self) -> bool:
        """Whether any measure's class was written outside jaxsweep."""
        return any(map(is_users_own, self.measures))

    @property
    def optional_variables(self) -> set[str]:
        """The variables that an older store of the same job may lack."""
        return {RUN_LENGTH} if self.lengths_vary else set()

    @property
    def lanes_per_cell(self) -> int:
        """How many orbits each cell adds to the work. Cells of a picture of basins share theirs."""
        unshared = [each for each in self.ensembles if not each.places_own_orbit]
        return math.prod(each.count_starts(self.model) for each in unshared)

    @property
    def planned_steps(self) -> int | None:
        """The steps in a full run of one orbit, or None where the stepper chooses them."""
        is_map = self.model.kind == "map"
        return int(self.options.transient + self.options.duration) if is_map else None

    @property
    def steps_per_cell(self) -> int | None:
        """The steps that each cell takes, if that is known and the same for all."""
        one_orbit = any(each.uses_orbit for each in self.measures) and not self.ensembles
        return self.planned_steps if one_orbit and not self.lengths_vary else None

    @property
    def lengths_vary(self) -> bool:
        """Whether cells can run for different lengths. An ensemble's orbits never retire."""
        policy, own = self.run_lengths, self.single_orbit_measures
        retiring = bool(own and policy.trials(self.model, own, self.options))
        return retiring or policy.extends

    def variables(self) -> dict[str, Variable]:
        """What each cell reports."""
        found = {"status": STATUS}
        if self.lengths_vary:
            found[RUN_LENGTH] = run_length_variable(self.model)
        for measure in self.measures:
            for name, variable in measure.variables(self.model).items():
                if name in found:
                    raise InputError(f"two measures both give {name!r}; ask for them in two sweeps")
                found[name] = variable
        return found

    def cells(self, region: Region) -> Cell:
        """The kernel's inputs for every cell in `region`, in C order."""
        count = math.prod(part.stop - part.start for part in region)
        return self._cells_at(self.grid.indices(region), count)

    def diagonal(self, count: int) -> Cell:
        """The kernel's inputs for `count` cells, from one corner of the grid to the other."""
        indices = {a.name: np.linspace(0, len(a) - 1, count).astype(int) for a in self.grid.axes}
        return self._cells_at(indices, count)

    def _cells_at(self, indices: Mapping[str, Annotated[np.ndarray, "cell"]], count: int) -> Cell:
        model = self.model
        values: dict[str, float | np.ndarray] = dict(model.constants)
        for axis in self.grid.axes:
            values.update({name: each[indices[axis.name]] for name, each in axis.values.items()})
        values |= initial_values(model, values)
        columns = {
            k: np.broadcast_to(np.asarray(v, self.options.dtype), count) for k, v in values.items()
        }
        return Cell(
            params={name: columns[name] for name in model.constants},
            start=tuple(columns[name] for name in model.states),
            key=self._noise_keys(indices, count) if model.is_stochastic else (),
        )

    def _noise_keys(self, indices: Mapping[str, np.ndarray], count: int) -> tuple[np.ndarray, ...]:
        """Each cell's key. Replicates are numbered apart, so that more leave the first alone."""
        assert self.seed is not None
        cell = np.zeros(count, np.int64)
        for axis in self.grid.axes:
            if axis.name != REPLICATE:
                cell = cell * len(axis) + indices[axis.name]
        return stream_keys(self.seed, cell, indices.get(REPLICATE, np.zeros(count, np.int64)))
