"""Compute one region of a job's grid: the unit of work of threads, devices and clusters."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxsweep.engine.effort import Stages
from jaxsweep.engine.job import Job


class Computer:
    """Computes regions of one job on one device. Threads may share it."""

    def __init__(self, job: Job, device: Any) -> None:
        self.job, self.device = job, device
        self._stages = Stages(job.model, job.measures, job.options, job.effort, device)
        #: Cells that advance together, and the most in one call: what chunks are sized by.
        self.tile, self.capacity = self._stages.kernel.tuning.tile, self._stages.kernel.capacity

    def prepare(self) -> None:
        """Compile, so that a fault in a user's function shows before anything is written."""
        first = self.job.cells(tuple(slice(0, 1) for _ in self.job.grid.axes))
        self._stages.prepare(first)

    def __call__(self, region: tuple[slice, ...]) -> dict[str, np.ndarray]:
        """Each variable, with the region's shape followed by its own."""
        found = self._stages(self.job.cells(region))
        shape = tuple(part.stop - part.start for part in region)
        return {name: values.reshape((*shape, *values.shape[1:])) for name, values in found.items()}
