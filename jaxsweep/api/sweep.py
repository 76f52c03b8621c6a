"""`js.sweep`."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import DTypeLike

from jaxsweep.errors import InputError, short_repr
from jaxsweep.execution.chunking import parse_shard
from jaxsweep.execution.devices import DeviceSource
from jaxsweep.execution.executor import Executor
from jaxsweep.execution.runner import JobRunner, resume_advice
from jaxsweep.execution.threads import ThreadExecutor
from jaxsweep.inputs.model_file import ModelSource
from jaxsweep.job.checks import make_job
from jaxsweep.job.grid import AxisSource
from jaxsweep.job.points import PointsSource
from jaxsweep.measures import MeasureSource
from jaxsweep.storage.paths import local_path

if TYPE_CHECKING:
    import distributed
    import xarray as xr


def sweep(
    model: ModelSource,
    over: Mapping[str, AxisSource] | None = None,
    *,
    params: Mapping[str, float | str] | None = None,
    init: Mapping[str, float | str] | None = None,
    measure: MeasureSource | Iterable[MeasureSource] | None = None,
    transient: float | None = None,
    duration: float | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    follow: str | None = None,
    points: PointsSource | None = None,
    bound: float | None = None,
    dtype: DTypeLike = "float64",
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
    device: DeviceSource = None,
    client: distributed.Client | str | os.PathLike[str] | None = None,
    shard: str | tuple[int, int] | None = None,
    progress: bool = False,
    backend: str = "auto",
) -> xr.Dataset:
    """Measure a model in every cell of a grid.

    Args:
        model: a `Map` or `Flow`, or anything that `load_model` takes.
        over: the axes, in order: values, or a text such as `"1:4:100"` or `"1e-7:1:8:log"`, for
            each name. A state's name sweeps its initial value.
        params: fixed values of parameters, in place of the model's own. A text makes one vary.
        init: initial values of states, in place of the model's own.
        measure: names or `Measure` objects; by default `summary`, `lyapunov` and, without noise,
            `regime`.
        transient: the steps or time units to discard. By default the model's own, or else 1000.
        duration: the steps or time units to measure. By default the model's own, or else 2000,
            and cells that are then undecided run on for up to 64 times as long.
        replicates: adds a `replicate` dimension of independent noise.
        seed: fixes the noise. If none is given, one is drawn and stored in the attributes.
        follow: an axis along which each cell starts from its neighbour's final state, both ways.
        points: a table (a DataFrame, a Dataset or a path) with one cell in each row.
        bound: an orbit that passes this has diverged; by default 1e20.
        dtype: "float64" or "float32".
        rtol: a flow's relative tolerance; by default 1e-8, or 1e-5 in float32.
        atol: a flow's absolute tolerance; by default it follows each state's own size.
        dt: a fixed step for a flow, in place of adaptive ones. White noise has 0.01 by default.
        max_dt: a flow's longest adaptive step.
        max_steps: the steps after which a flow's cell stops, with the status `step_limit`.
        retire: whether cells that have failed, or have settled on a cycle, may stop early.
        max_duration: undecided cells run again with both lengths doubled, up to this `duration`.
        out: a `.zarr`, `.nc` or `.csv` path. A `.zarr` store is written as the job goes, the
            result is read from it lazily, and the same job again computes only what is missing.
        overwrite: whether to replace an earlier result there, and not resume it.
        chunk: about how many cells are computed and stored together. It changes no result.
        threads: by default, one for each core that the process may use.
        device: such as "cpu", "gpu" or "gpu:0,2"; by default every local GPU, or else the CPU.
        client: a Dask client, or its scheduler's address or file, whose workers do the computing.
        shard: "I/N", to compute this process's part of a store that N processes fill together.
        progress: whether to show progress on standard error.
        backend: "fused" is jaxsweep's own compiler, whose results have the same bits on every
            machine. "xla" is JAX's. "auto" is "fused", unless a function or a measure of your own
            uses an operation that only XLA has; a warning then names it.

    Returns:
        A dataset with a dimension for each axis, the variables of each measure, and `status`,
        which says how each cell's run ended. Its attributes hold all that `rerun` needs.

    Raises:
        InputError: if an argument is wrong, or `out` holds another job. Nothing was computed.
        JaxsweepError: if the run cannot go on, for example on a full disk.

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
        backend=backend,
    )
    path = None if out is None else local_path(out)
    store = path if path is not None and path.suffix.lower() == ".zarr" else None
    part = parse_shard(shard)
    _check_destination(path, overwrite, points)
    if shard is not None and store is None:
        raise InputError("shards fill one store together, so give --out NAME.zarr (out=)")
    if part.total > 1 and overwrite:
        raise InputError("with --overwrite, shards would erase each other; remove the store first")
    try:
        with _executor(client, device, threads) as executor:
            runner = JobRunner(executor, part, chunk, progress)
            if store is None:
                return runner.to_memory(job, path, overwrite)
            return runner.to_store(job, store, overwrite, seeded=seed is not None)
    except KeyboardInterrupt as stop:
        stop.add_note(resume_advice(path))
        raise


def _check_destination(path: Path | None, overwrite: object, points: object) -> None:
    if overwrite not in (True, False):
        # Any text is true to Python, so overwrite="no" would replace a result.
        raise InputError(f"overwrite must be true or false, not {short_repr(overwrite)}")
    if path and isinstance(points, str | os.PathLike) and path.exists() and path.samefile(points):
        raise InputError(f"{path} is the table of points; write the result to another path")


def _executor(
    client: object, device: DeviceSource, threads: int | None
) -> contextlib.AbstractContextManager[Executor]:
    if client is None:
        return contextlib.nullcontext(ThreadExecutor(device, threads))
    if threads is not None:
        raise InputError("threads is for this machine; on a cluster, give each worker its threads")
    try:
        from jaxsweep.execution.cluster import dask_executor
    except ModuleNotFoundError as error:
        raise InputError(f"a cluster needs {error.name}: pip install 'jaxsweep[dask]'") from None
    return dask_executor(client, device)
