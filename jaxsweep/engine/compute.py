"""Compute one region of a job's grid: the unit of work of threads, devices and clusters."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxsweep.engine.job import Job
from jaxsweep.engine.kernel import kernel_for


class Computer:
    """Computes regions of one job on one device. Threads may share it."""

    def __init__(self, job: Job, device: Any) -> None:
        self.job, self.device = job, device
        self.kernel = kernel_for(job.model, job.measures, device.platform)

    def prepare(self) -> None:
        """Compile, so that a fault in a user's function shows before anything is written."""
        first = self.job.cells(tuple(slice(0, 1) for _ in self.job.grid.axes))
        self.kernel.compiled(first, self.job.options, self.device)

    def __call__(self, region: tuple[slice, ...]) -> dict[str, np.ndarray]:
        """Each variable, with the region's shape followed by its own."""
        found = self.kernel(self.job.cells(region), self.job.options, self.device)
        shape = tuple(part.stop - part.start for part in region)
        return {name: values.reshape((*shape, *values.shape[1:])) for name, values in found.items()}
