"""Spread a job's chunks over the cores, and hand the results to a store."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from jaxsweep.engine.compute import Computer
from jaxsweep.storage.layout import Region
from jaxsweep.storage.sinks import Sink


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def execute(
    compute: Computer, regions: list[Region], sink: Sink, threads: int, done: Callable[[int], None]
) -> None:
    """Compute and store every region, calling `done` with the number of cells in each."""

    def work(region: Region) -> int:
        sink.write(region, compute(region))
        return math.prod(part.stop - part.start for part in region)

    pool = ThreadPoolExecutor(threads)
    try:
        for cells in pool.map(work, regions):
            done(cells)
    finally:
        pool.shutdown(cancel_futures=True)
