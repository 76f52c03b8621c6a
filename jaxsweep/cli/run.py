"""`jaxsweep run`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxsweep.cli import options as shared


def run(
    model: Annotated[
        str, Argument(help="A catalogue name, a .toml or .ode model, file.py:name, or a job file.")
    ],
    over: Annotated[
        list[str] | None,
        Option(metavar="NAME=AXIS", help="An axis: low:high:count, low:high:count:log or 1,2,5."),
    ] = None,
    set_: shared.Set = None,
    init: shared.Init = None,
    measure: Annotated[
        list[str] | None, Option(help="Such as regime,lyapunov or 'bursts(H, threshold=0.1)'.")
    ] = None,
    transient: shared.Transient = None,
    duration: shared.Duration = None,
    replicates: Annotated[int | None, Option(help="Runs with independent noise.")] = None,
    seed: shared.Seed = None,
    follow: Annotated[
        str | None, Option(help="Carry the state along this axis, both ways.")
    ] = None,
    points: Annotated[Path | None, Option(help="A table with one cell in each row.")] = None,
    populations: shared.Populations = None,
    bound: shared.Bound = None,
    dtype: shared.Dtype = None,
    rtol: shared.Rtol = None,
    atol: shared.Atol = None,
    dt: shared.Dt = None,
    max_dt: shared.MaxDt = None,
    max_steps: shared.MaxSteps = None,
    retire: Annotated[
        bool | None, Option(help="Whether long runs stop cells that have settled. By default, yes.")
    ] = None,
    max_duration: Annotated[
        float | None, Option(help="Run undecided cells on, up to this duration.")
    ] = None,
    out: shared.Out = None,
    plot: shared.Plot = None,
    overwrite: shared.Overwrite = False,
    chunk: Annotated[int | None, Option(help="About how many cells to store together.")] = None,
    threads: Annotated[int | None, Option(help="By default, one for each usable core.")] = None,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress or summary.")] = False,
) -> None:
    """Sweep a model over a grid. Flags override a job file's settings."""
    from jaxsweep.cli.figures import check_figure, save_figure
    from jaxsweep.cli.summary import summary
    from jaxsweep.engine.jobfile import is_job_file, read_job
    from jaxsweep.engine.sweep import sweep
    from jaxsweep.models import load_model

    arguments: dict[str, Any]
    arguments = read_job(Path(model), sweep, "plot") if is_job_file(model) else {"model": model}
    arguments["model"] = load_model(arguments["model"], populations=shared.names(populations))
    _override(
        arguments,
        over=shared.assignments(over, "--over"),
        params=shared.values(set_, "--set"),
        init=shared.values(init, "--init"),
    )
    arguments |= shared.given(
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
    )
    if retire is not None:
        arguments["retire"] = retire
    figure = arguments.pop("plot", None)
    if figure is not None:
        check_figure(figure, arguments.get("overwrite", False))
    result = sweep(**{"progress": not quiet, **arguments})
    if not quiet:
        print(summary(result))
    if figure is not None:
        save_figure(result, figure)


def _override(arguments: dict[str, Any], **tables: dict[str, Any]) -> None:
    """A name given with a flag replaces whatever the job file says of it, in any table."""
    flagged = {name for table in tables.values() for name in table}
    for key, table in tables.items():
        before = arguments.get(key, {})
        if isinstance(before, dict):
            kept = {
                name: value
                for name, value in before.items()
                if name in table or name not in flagged
            }
            arguments[key] = kept | table
