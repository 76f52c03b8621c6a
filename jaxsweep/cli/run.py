"""`jaxsweep run`: sweep a model, a job file or an earlier result."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from jaxsweep.cli import options
from jaxsweep.cli.interrupts import exit_on_interrupt
from jaxsweep.cli.parsing import (
    drop_unset,
    parse_assignments,
    parse_model,
    parse_values,
)
from jaxsweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def run(
    model: Annotated[
        str,
        Argument(
            help="A catalogue name, a .toml or .ode model, file.py:name, a job file, "
            "or a .zarr or .nc result to run again."
        ),
    ],
    over: Annotated[
        list[str] | None,
        Option(metavar="NAME=AXIS", help="An axis: low:high:count, low:high:count:log or 1,2,5."),
    ] = None,
    set_: options.Set = None,
    init: options.Init = None,
    measure: Annotated[
        list[str] | None, Option(help="Such as regime,lyapunov or 'bursts(H, threshold=0.1)'.")
    ] = None,
    transient: options.Transient = None,
    duration: options.Duration = None,
    replicates: Annotated[int | None, Option(help="Runs with independent noise.")] = None,
    seed: options.Seed = None,
    follow: Annotated[
        str | None, Option(help="Carry the state along this axis, both ways.")
    ] = None,
    points: Annotated[Path | None, Option(help="A table with one cell in each row.")] = None,
    populations: options.Populations = None,
    events: options.Events = None,
    angles: options.Angles = None,
    history: options.History = None,
    series: options.Series = None,
    bound: options.Bound = None,
    dtype: options.Dtype = None,
    rtol: options.Rtol = None,
    atol: options.Atol = None,
    dt: options.Dt = None,
    max_dt: options.MaxDt = None,
    max_steps: options.MaxSteps = None,
    retire: Annotated[
        bool | None, Option(help="Whether long runs stop cells that have settled. By default, yes.")
    ] = None,
    max_duration: Annotated[
        float | None, Option(help="Run undecided cells on to this duration, and no further.")
    ] = None,
    out: options.Out = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
    chunk: Annotated[int | None, Option(help="About how many cells to store together.")] = None,
    threads: Annotated[int | None, Option(help="By default, one for each usable core.")] = None,
    device: Annotated[
        str | None, Option(help="cpu, gpu or gpu:0,2. By default every GPU, or else the CPU.")
    ] = None,
    backend: options.Backend = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler, or its .json file.")
    ] = None,
    shard: Annotated[
        str | None, Option(metavar="I/N", help="Fill one of N parts of a .zarr store.")
    ] = None,
    function: Annotated[
        str | None, Option("--model", help="file.py:name, for a result whose model is a function.")
    ] = None,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress or summary.")] = False,
) -> None:
    """Sweep a model over a grid. Flags override a job file's settings."""
    flags = drop_unset(
        over=parse_assignments(over, "--over"),
        params=parse_values(set_, "--set"),
        init=parse_values(init, "--init"),
        measure=measure or None,
        transient=transient,
        duration=duration,
        replicates=replicates,
        seed=seed,
        follow=follow,
        points=points,
        bound=bound,
        dtype=dtype,
        rtol=rtol,
        atol=atol,
        dt=dt,
        max_dt=max_dt,
        max_steps=max_steps,
        max_duration=max_duration,
        out=out,
        plot=plot,
        overwrite=overwrite,
        chunk=chunk,
        threads=threads,
        device=device,
        backend=backend,
        client=scheduler,
        shard=shard,
    )
    # These two can be False and yet be set.
    if retire is not None:
        flags["retire"] = retire
    if quiet:
        flags["progress"] = False
    with exit_on_interrupt() as interrupt_handler:
        from jaxsweep.api.rerun import override_arguments
        from jaxsweep.api.sweep import sweep
        from jaxsweep.execution.runner import resume_advice
        from jaxsweep.storage.paths import local_path

        defaults = {"progress": True, **_read_arguments(model, function, measure or None)}
        arguments = override_arguments(defaults, flags)
        arguments["model"] = parse_model(
            arguments["model"], populations, events, angles, history, series
        )
        out_path = local_path(arguments["out"]) if "out" in arguments else None
        interrupt_handler.advice = lambda: resume_advice(out_path)
        figure_path = _choose_figure_path(
            arguments.pop("plot", None), out_path, arguments.get("overwrite", False)
        )
        _report(sweep(**arguments), out_path, figure_path, quiet)


def _read_arguments(
    source: str, function: str | None, measure: list[str] | None
) -> Mapping[str, object]:
    """The arguments of `js.sweep` that a model, a job file or a result stands for.

    Stored code is never run, so `function` and `measure` replace those of a result. A job file
    may also give `plot`, which `js.sweep` does not take.
    """
    from jaxsweep.api.rerun import stored_arguments
    from jaxsweep.api.sweep import sweep
    from jaxsweep.inputs.job_file import is_job_file, read_job
    from jaxsweep.storage.paths import READABLE_SUFFIXES

    if Path(source).suffix.lower() in READABLE_SUFFIXES:
        verb, arguments = stored_arguments(source, function, measure)
        if verb != "sweep":
            raise InputError(f"{source} is a result of {verb}, not of a sweep; use js.rerun")
        return arguments
    if function is not None:
        raise InputError(f"--model goes with a .zarr or .nc result, and {source} is not one")
    if not is_job_file(source):
        return {"model": source}
    arguments = read_job(Path(source), sweep, "plot", "scheduler")
    if "scheduler" in arguments:
        arguments["client"] = arguments.pop("scheduler")
    return arguments


def _choose_figure_path(plot: Path | None, out: Path | None, overwrite: bool) -> Path | None:
    """Check the figure's path before any computing. Return None if no figure is to be drawn.

    A figure that exists when a store is resumed is kept, with a warning. To refuse it would
    invite --overwrite, which throws away the finished chunks too.
    """
    from jaxsweep.cli.figures import check_figure_path
    from jaxsweep.storage.paths import local_path
    from jaxsweep.storage.store import find_store

    if plot is None:
        return None
    path = local_path(plot)
    if not overwrite and os.path.isfile(path) and out is not None and find_store(out):
        warnings.warn(
            f"{path} exists and is left as it is; to draw it again, use "
            f"jaxsweep plot {out} --out {path} --overwrite",
            stacklevel=2,
        )
        return None
    check_figure_path(path, overwrite)
    return path


def _report(result: xr.Dataset, out: Path | None, figure_path: Path | None, quiet: bool) -> None:
    """Print the summary and, unless other shards have yet to finish, draw the figure."""
    from jaxsweep.cli.figures import save_figure
    from jaxsweep.cli.summary import format_summary

    if not quiet:
        print(format_summary(result), flush=True)
    if not result.encoding["run"].finished:
        return
    if figure_path is not None:
        save_figure(result, figure_path)
    saved = [str(path) for path in (out, figure_path) if path is not None]
    if saved and not quiet:
        print(f"saved: {', '.join(saved)}")
