"""Run one orbit in each cell, for as long as the `RunLengthPolicy` says.

A long run is preceded by short trials. Cells that fail or settle in a trial retire with its
results, and the rest are packed into full vectors again. Cells that are undecided after the full
run are run again for longer. What happens to a cell depends on that cell alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from jaxsweep.compiler.backends import CellFunction
from jaxsweep.job.job import Job
from jaxsweep.job.run_length import RUN_LENGTH, can_retire_on_cycles
from jaxsweep.kernel.kernel import Kernel, Target, count_cells, select_cells
from jaxsweep.measures import Measure
from jaxsweep.measures.hooks import OutlastsFailure, can_be_undecided
from jaxsweep.measures.needs import with_needs
from jaxsweep.measures.shared.cycle_check import CycleCheck
from jaxsweep.numerics.arrays import Columns
from jaxsweep.numerics.columns import put_rows, take_rows
from jaxsweep.stepping import Cell, Options
from jaxsweep.strategies.retire import UNSETTLING, Settlement, retire_on_cycles
from jaxsweep.strategies.run_on import Prospects, variables_of_fixed_span
from jaxsweep.variables import Status

#: A longer run that ends so takes nothing from what the shorter one found.
_INCONCLUSIVE = (Status.STEP_LIMIT, Status.UNDERFLOW)


class OrbitRunner:
    """Gives `status`, the variables of `measures` and, if lengths vary in the job, `run_length`."""

    def __init__(self, job: Job, measures: Sequence[Measure], target: Target) -> None:
        self._job, self._measures, self._lengths_vary = job, measures, job.lengths_vary
        model, policy, options = job.model, job.run_lengths, job.options
        self._trials = policy.trials(model, measures, options)
        if any(isinstance(each, OutlastsFailure) for each in measures):
            self._trials = []
        self._settles = policy.may_retire(model, measures, options)
        self._settles &= can_retire_on_cycles(model, measures)
        # These are added even if they are not used, so that every duration shares one kernel.
        own = [*measures, *[Prospects.of(measures, model)] * any(map(can_be_undecided, measures))]
        self.kernel = self._trial_kernel = Kernel(model, own, target)
        if self._settles:
            self._trial_kernel = Kernel(model, [*own, Settlement()], target)
            # Where the check would only slow the full run, that has a kernel without it.
            if any(isinstance(each, CycleCheck) for each in with_needs(measures, model)):
                self.kernel = self._trial_kernel

    def compile(self, sample: Cell) -> CellFunction:
        """Compile the kernel of the full run."""
        return self.kernel.compile(*self._arguments(sample, self._job.options))

    def __call__(self, cells: Cell) -> Columns:
        """Each variable, with a row for each cell."""
        found: Columns = {}
        count = count_cells(cells)
        waiting, sits_out = np.ones(count, bool), np.zeros(count, bool)
        for trial in self._trials:
            rows, sits_out = np.flatnonzero(waiting & ~sits_out), np.zeros(count, bool)
            if rows.size:
                values, retired = self._try(select_cells(cells, rows), trial)
                put_rows(found, count, rows[retired], take_rows(values, retired))
                waiting[rows[retired]] = False
                # One that was still chaotic seldom settles by the next trial.
                sits_out[rows] = values.get(UNSETTLING, 0) == 1
        if (rows := np.flatnonzero(waiting)).size:
            values = self._run(self.kernel, select_cells(cells, rows), self._job.options)
            put_rows(found, count, rows, values)
        self._extend(cells, found)
        hidden = (*Settlement.names, Prospects.variable)
        return {name: values for name, values in found.items() if name not in hidden}

    def _try(self, cells: Cell, trial: Options) -> tuple[Columns, Annotated[np.ndarray, "cell"]]:
        """The results of a trial, and which cells they are final for."""
        job, values = self._job, self._run(self._trial_kernel, cells, trial)
        retired = (values["status"] != Status.OK) & (job.model.kind == "map")
        # After a longer transient than the user's, the results would be those of another job.
        if self._settles and trial.transient + trial.duration <= job.options.transient:
            decided = (values["status"] == Status.OK) & ~self._undecided(values)

            def run(rows: np.ndarray, options: Options) -> Columns:
                return self._run(self._trial_kernel, select_cells(cells, rows), options)

            retired |= retire_on_cycles(job, self._measures, trial, values, decided, run)
        return values, retired

    def _extend(self, cells: Cell, found: Columns) -> None:
        """Replace the rows of undecided cells with those of ever longer runs."""
        model, policy = self._job.model, self._job.run_lengths
        kept = [] if policy.run_on is None else variables_of_fixed_span(self._measures, model)
        hopeful = np.ones(count_cells(cells), bool)
        for options in policy.extensions(self._job.options):
            if policy.run_on is not None and Prospects.variable in found:
                hopeful &= found[Prospects.variable] != 0
            if not (waiting := np.flatnonzero(self._undecided(found) & hopeful)).size:
                return
            values = self._run(self.kernel, select_cells(cells, waiting), options)
            hopeful[waiting] = usable = ~np.isin(values["status"], _INCONCLUSIVE)
            new = {name: each[usable] for name, each in values.items() if name not in kept}
            put_rows(found, count_cells(cells), waiting[usable], new)

    def _run(self, kernel: Kernel, cells: Cell, options: Options) -> Columns:
        values = kernel(*self._arguments(cells, options))
        if self._lengths_vary:
            length = options.transient + options.duration
            values[RUN_LENGTH] = np.full(count_cells(cells), length, options.dtype)
        return values

    def _arguments(self, cells: Cell, options: Options) -> tuple[Cell, Options]:
        """A flow that may retire takes its lengths cell by cell, and steps as in the full run."""
        if not (self._settles and self._job.model.kind == "flow"):
            return cells, options
        lengths = (options.transient, options.duration)
        each = tuple(np.full(count_cells(cells), length, np.float64) for length in lengths)
        full = self._job.options
        is_longer = np.all(options.duration > full.duration) and np.ndim(options.duration) == 0
        return cells._replace(lengths=each), options if is_longer else full

    def _undecided(self, values: Columns) -> Annotated[np.ndarray, "cell"]:
        """Which cells ran well, and have a measure that could not decide."""
        undecided = np.zeros(len(values["status"]), bool)
        for measure in self._measures:
            undecided |= measure.undecided(self._job.model, values)
        return undecided & (values["status"] == Status.OK)
