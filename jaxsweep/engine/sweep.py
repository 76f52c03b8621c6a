"""`js.sweep`."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax

from jaxsweep.engine.compute import Computer
from jaxsweep.engine.execute import execute, usable_cores
from jaxsweep.engine.job import make_job
from jaxsweep.engine.progress import progress_of
from jaxsweep.engine.provenance import layout_of
from jaxsweep.errors import whole_number
from jaxsweep.measures import MeasureSource
from jaxsweep.models import ModelSource
from jaxsweep.storage.layout import chunk_shape, regions_of
from jaxsweep.storage.sinks import check_output, open_sink

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    model: ModelSource,
    over: Mapping[str, Any] | None = None,
    *,
    params: Mapping[str, float | str] | None = None,
    init: Mapping[str, float] | None = None,
    measure: MeasureSource | Iterable[MeasureSource] | None = None,
    transient: float | None = None,
    duration: float | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    follow: str | None = None,
    points: Any = None,
    bound: float | None = None,
    dtype: Any = "float64",
    rtol: float | None = None,
    atol: float | None = None,
    dt: float | None = None,
    max_dt: float | None = None,
    max_steps: int | None = None,
    retire: bool = True,
    max_duration: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    chunk: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Measure a model in every cell of a grid.

    Args:
        model: a `Map` or `Flow`, or anything that `load_model` takes.
        over: the axes, in order: values, or a text such as `"1:4:100"` or `"1e-7:1:8:log"`, for
            each name. A state's name sweeps its initial value.
        params, init: fixed values in place of the model's own.
        measure: names or `Measure` objects; by default `summary`, `lyapunov` and, without noise,
            `regime`.
        transient, duration: what is discarded and what is measured, in steps or time units. By
            default the model's own, or else 1000 and 2000.
        replicates: adds a `replicate` dimension of independent noise.
        seed: fixes the noise. If none is given, one is drawn and stored in the attributes.
        follow: an axis along which each cell starts from its neighbour's final state, both ways.
        points: a table (a DataFrame, a Dataset or a path) with one cell in each row.
        bound: an orbit that passes this has diverged; by default 1e20.
        dtype: "float64" or "float32".
        rtol, atol, dt, max_dt, max_steps: for flows; tolerances, a fixed step, the longest
            adaptive step, and each cell's budget of steps.
        retire: whether long runs of a map may stop cells that have failed or settled on a cycle.
        max_duration: undecided cells run again for twice as long, up to this `duration`.
        out: a `.zarr` or `.nc` path to write.
        overwrite: whether to replace an earlier result there.
        chunk: about how many cells are computed and stored together. It changes no result.
        threads: by default, one for each core that the process may use.
        progress: whether to show progress on standard error.

    >>> ds = js.sweep("logistic", over={"r": [2.8, 3.2, 3.5]}, measure="regime")
    >>> ds.period.values
    array([1., 2., 4.])
    """
    job = make_job(
        model,
        over=over,
        params=params,
        init=init,
        measure=measure,
        replicates=replicates,
        seed=seed,
        follow=follow,
        points=points,
        transient=transient,
        duration=duration,
        bound=bound,
        dtype=dtype,
        rtol=rtol,
        atol=atol,
        dt=dt,
        max_dt=max_dt,
        max_steps=max_steps,
        retire=retire,
        max_duration=max_duration,
    )
    threads = usable_cores() if threads is None else whole_number(threads, "threads", least=1)
    compute = Computer(job, jax.local_devices()[0])
    if chunk is None:
        tile = compute.tile
        chunk = min(compute.capacity, tile * -(-job.grid.size // (4 * threads * tile)))
    chunks = chunk_shape(job.grid.shape, whole_number(chunk, "chunk", least=1), job.uncut)
    if out is not None:
        check_output(out, overwrite)
    compute.prepare()
    sink = open_sink(layout_of(job, compute.device), chunks, out)
    began = time.perf_counter()
    with progress_of(job.grid.size, progress) as done:
        execute(compute, list(regions_of(job.grid.shape, chunks)), sink, threads, done)
    seconds = time.perf_counter() - began
    result = sink.finish()
    # Not attributes: two runs of one job give identical datasets.
    result.encoding["run"] = {"cells": job.grid.size, "seconds": seconds, "threads": threads}
    return result
