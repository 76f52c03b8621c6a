"""Take a checked job to its result: refuse what cannot work, resume what exists, run the rest."""

from __future__ import annotations

import dataclasses
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxsweep.errors import JaxsweepError
from jaxsweep.execution.chunking import Shard, plan_chunks
from jaxsweep.execution.executor import Executor, Hardware
from jaxsweep.execution.progress import show_progress
from jaxsweep.job.job import Job
from jaxsweep.job.provenance import layout_of
from jaxsweep.job.users_code import with_kernel_digests
from jaxsweep.storage import limits
from jaxsweep.storage.attributes import decode_attribute
from jaxsweep.storage.csv_file import check_csv
from jaxsweep.storage.files import save
from jaxsweep.storage.layout import Chunks, Layout
from jaxsweep.storage.matching import check_same_job, warn_if_rounding_differs
from jaxsweep.storage.memory import MemoryStore
from jaxsweep.storage.paths import check_output
from jaxsweep.storage.store import Store, create_store, find_store

if TYPE_CHECKING:
    import xarray as xr


class RunReport(NamedTuple):
    """What one call did: `result.encoding["run"]`. As an attribute it would make runs differ."""

    cells: int
    seconds: float
    hardware: Hardware
    #: False if other shards have yet to fill the store.
    finished: bool = True
    #: The steps that each cell took, if that is known and the same for all.
    steps: int | None = None


@dataclasses.dataclass
class JobRunner:
    """Runs jobs in the way that these arguments of `js.sweep` say. None changes a result."""

    executor: Executor
    shard: Shard
    chunk: int | None
    progress: bool

    def to_memory(self, job: Job, out: Path | None, overwrite: bool) -> xr.Dataset:
        """Collect the result in memory, and then save it if there is a path."""
        if out is not None:
            check_output(out, overwrite)
        hardware, layout, chunks = self._plan(job)
        suffix = "" if out is None else out.suffix.lower()
        if suffix == ".csv":
            check_csv(layout)
        # A netCDF file is built in memory, beside the values.
        limits.check_memory(layout, copies=2 if suffix == ".nc" else 1)
        limits.check_chunks(layout, chunks, hardware.threads)
        if out is not None:
            limits.check_disk(layout, out, job.grid.size, chunks=1)
        if out is not None and suffix == ".nc":
            limits.check_names(layout, out)
        memory = MemoryStore(self._compiled_layout(job, layout), chunks)
        report = self._run(job, hardware, memory, list(range(len(chunks))))
        result = memory.dataset()
        if out is not None:
            # Hours may have passed, and another job may have taken the path.
            check_output(out, overwrite)
            save(result, out)
        result.encoding["run"] = report
        return result

    def to_store(self, job: Job, out: Path, overwrite: bool, seeded: bool) -> xr.Dataset:
        """Fill in this shard's part of a store. Unless `seeded`, the store's seed is used."""
        hardware, layout, chunks = self._plan(job)
        fresh = overwrite or find_store(out) is None
        created = fresh and self._create(job, layout, chunks, hardware, out, overwrite)
        store = _require_store(out)
        if not created:
            job = _adopt_store_settings(job, store, seeded)
            layout = _drop_optional_variables(layout_of(job, hardware.device_kind), job, store)
            check_same_job(store, layout)
            if job.has_users_measure:  # Only its trace shows all that it reads.
                check_same_job(store, self._compiled_layout(job, layout))

        missing, damaged = store.survey(self.shard.chunk_numbers(store.chunks))
        report = RunReport(0, 0.0, hardware)
        if missing:
            limits.check_chunks(layout, store.chunks, hardware.threads)
            limits.check_disk(layout, out, store.chunks.count_cells(missing), len(missing))
            if not created:
                warn_if_rounding_differs(store, self._compiled_layout(job, layout))
            if damaged:
                count = f"{len(damaged):,} damaged of its {len(store.chunks):,} chunks"
                warnings.warn(f"{out} has {count}, which are computed again", stacklevel=3)
            store.discard(damaged)
            with store.open_for_writing() as writable:
                writable.extend_categories(layout)
                report = self._run(job, hardware, writable, missing)
                if writable.has_lost_drafts():
                    check_same_job(_require_store(out), layout)
        if finished := self.shard.total == 1 or store.is_finished():
            store.remove_drafts()
        result = store.dataset()
        result = result[[*layout.variables]].assign_coords(result.coords)
        result.encoding["run"] = report._replace(finished=finished)
        return result

    def _plan(self, job: Job) -> tuple[Hardware, Layout, Chunks]:
        hardware = self.executor.hardware(job)
        layout = layout_of(job, hardware.device_kind)
        limits.check_grid(layout)
        return hardware, layout, plan_chunks(job, layout, hardware, self.shard, self.chunk)

    def _create(
        self,
        job: Job,
        layout: Layout,
        chunks: Chunks,
        hardware: Hardware,
        out: Path,
        overwrite: bool,
    ) -> bool:
        """Make the store, and say whether this process did. Another shard may be first."""
        try:
            check_output(out, overwrite)
        except JaxsweepError:
            if not overwrite and find_store(out) is not None:
                return False
            raise
        limits.check_names(layout, out)
        limits.check_chunks(layout, chunks, hardware.threads)
        limits.check_disk(layout, out, job.grid.size, len(chunks))
        return create_store(out, self._compiled_layout(job, layout), chunks, replace=overwrite)

    def _compiled_layout(self, job: Job, layout: Layout) -> Layout:
        """Compile the job, and record in its layout which back ends took it and what they got."""
        kernels = self.executor.compile(job)
        layout = with_kernel_digests(layout, job, (each.digest for each in kernels))
        backends = " ".join(sorted({each.backend for each in kernels}))
        return dataclasses.replace(layout, attrs={**layout.attrs, "backend": backends})

    def _run(
        self, job: Job, hardware: Hardware, sink: MemoryStore | Store, numbers: list[int]
    ) -> RunReport:
        chunks = sink.chunks
        cells = chunks.count_cells(numbers)
        share = chunks.count_cells(self.shard.chunk_numbers(chunks))
        began = time.perf_counter()
        with show_progress(share, share - cells, self.progress) as advance:
            self.executor.run(job, numbers, sink, lambda done: advance(chunks.count_cells([done])))
        return RunReport(cells, time.perf_counter() - began, hardware, steps=job.steps_per_cell)


def _adopt_store_settings(job: Job, store: Store, seeded: bool) -> Job:
    """The job with the store's seed, step, back end and running on, where those were left open."""
    if "run_on" not in decode_attribute(store.attrs, "settings"):  # Cells did not run on then.
        job = dataclasses.replace(
            job, run_lengths=dataclasses.replace(job.run_lengths, run_on=None)
        )
    stored_dt = decode_attribute(store.attrs, "settings").get("dt")
    is_default_dt = job.model.dt is not None and job.options.dt == job.model.dt
    if is_default_dt and stored_dt and "dt" not in decode_attribute(store.attrs, "model"):
        # An XPPAUT file's own dt was not read then.
        job = dataclasses.replace(job, options=dataclasses.replace(job.options, dt=stored_dt))
    if not seeded and job.seed is not None and "seed" in store.attrs:
        job = dataclasses.replace(job, seed=store.attrs["seed"])
    if job.backend == "auto" and store.attrs.get("backend") == "xla":
        job = dataclasses.replace(job, backend="xla")
    return job


def _drop_optional_variables(layout: Layout, job: Job, store: Store) -> Layout:
    """The layout without those of the job's optional variables that the store was begun without."""
    absent = job.optional_variables.difference(store.arrays)
    variables = {name: each for name, each in layout.variables.items() if name not in absent}
    return dataclasses.replace(layout, variables=variables)


def _require_store(out: Path) -> Store:
    store = find_store(out)
    if store is None:
        raise JaxsweepError(f"{out} was removed or replaced while this job was running")
    return store


def resume_advice(out: Path | None) -> str:
    """What to tell the user of a job that was stopped."""
    if out is not None and find_store(out) is not None:
        return (
            f"finished chunks are kept in {out}; run the same job again, without --overwrite, "
            "to resume"
        )
    if out is not None and out.suffix.lower() == ".zarr":
        return "nothing was stored yet; run the same job again"
    return "nothing was stored; a job with --out NAME.zarr can be resumed"
