"""`jaxsweep simulate`: compute one orbit, and print its first and last values."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from jaxsweep.cli import options
from jaxsweep.cli.parsing import (
    drop_unset,
    parse_model,
    parse_values,
)


def simulate(
    model: options.Model,
    set_: options.Set = None,
    init: options.Init = None,
    transient: options.Transient = None,
    duration: options.Duration = None,
    samples: Annotated[int | None, Option(help="Flows: how many evenly spaced times.")] = None,
    report: Annotated[
        list[str] | None, Option(metavar="NAME", help="A let name or a text to keep too.")
    ] = None,
    seed: options.Seed = None,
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
    backend: options.Backend = None,
    out: options.Out = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Follow one orbit."""
    import jaxsweep as js
    from jaxsweep.cli.figures import check_figure_path, save_figure
    from jaxsweep.storage.attributes import decode_categories

    if plot is not None:
        check_figure_path(plot, overwrite)
    orbit = js.simulate(
        parse_model(model, populations, events, angles, history, series),
        **drop_unset(
            params=parse_values(set_, "--set"),
            init=parse_values(init, "--init"),
            transient=transient,
            duration=duration,
            seed=seed,
            bound=bound,
            dtype=dtype,
            rtol=rtol,
            atol=atol,
            dt=dt,
            max_dt=max_dt,
            max_steps=max_steps,
            samples=samples,
            report=report,
            backend=backend,
            out=out,
            overwrite=overwrite,
        ),
    )
    print(orbit.drop_vars("status").to_dataframe().to_string(max_rows=10))
    print(f"status: {decode_categories(orbit.status.attrs)[int(orbit.status)]}")
    if "seed" in orbit.attrs:
        print(f"seed: {orbit.attrs['seed']}")
    if plot is not None:
        save_figure(orbit, plot)
