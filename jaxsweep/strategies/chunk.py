"""Compute one region of a job's grid: the unit of work of threads, devices and clusters."""

from __future__ import annotations

from jaxsweep.compiler.backends import CellFunction
from jaxsweep.job.job import Job
from jaxsweep.job.run_length import RUN_LENGTH
from jaxsweep.kernel.kernel import Target
from jaxsweep.numerics.arrays import Columns
from jaxsweep.storage.layout import Region
from jaxsweep.strategies.ensembles import EnsembleRunner
from jaxsweep.strategies.follow import follow_axis
from jaxsweep.strategies.handover import HandoverState
from jaxsweep.strategies.orbits import OrbitRunner


class ChunkEvaluator:
    """Computes regions of one job on one target. Threads may share it."""

    def __init__(self, job: Job, target: Target) -> None:
        self._job, self.target = job, target
        self._ensembles = [EnsembleRunner(job, measure, target) for measure in job.ensembles]
        self._own: OrbitRunner | None = None
        if job.follow is not None:
            rows = target._replace(lanes=job.grid.size // job.row_length)
            self._own = OrbitRunner(job, [*job.single_orbit_measures, HandoverState()], rows)
        elif job.single_orbit_measures:
            self._own = OrbitRunner(job, job.single_orbit_measures, target)
        runners = [self._own, *(each.runner for each in self._ensembles)]
        self._runners = [each for each in runners if each is not None]
        self.kernels = [each.kernel for each in self._runners]

    def compile(self) -> list[CellFunction]:
        """Compile each kernel now, so that a fault in a user's code shows before any output."""
        sample = self._job.diagonal(self.target.sample_size)
        return [runner.compile(sample) for runner in self._runners]

    def __call__(self, region: Region) -> Columns:
        """Each variable, with the region's shape followed by its own."""
        job, shape = self._job, tuple(part.stop - part.start for part in region)
        cells, found = job.cells(region), Columns()
        for ensemble in self._ensembles:
            found |= ensemble(cells)
        if self._own is not None:
            own = (
                self._own(cells)
                if job.follow is None
                else follow_axis(self._own, job, cells, shape)
            )
            if RUN_LENGTH in found and not any(
                each.uses_orbit for each in job.single_orbit_measures
            ):
                del own[RUN_LENGTH]  # There was no such orbit, so the ensemble's length stands.
            found |= own
        return {name: values.reshape((*shape, *values.shape[1:])) for name, values in found.items()}
