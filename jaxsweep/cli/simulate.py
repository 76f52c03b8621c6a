"""`jaxsweep simulate`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from jaxsweep.cli import options as shared


def simulate(
    model: shared.Model,
    set_: shared.Set = None,
    init: shared.Init = None,
    transient: shared.Transient = None,
    duration: shared.Duration = None,
    samples: Annotated[int | None, Option(help="Flows: how many evenly spaced times.")] = None,
    seed: shared.Seed = None,
    populations: shared.Populations = None,
    bound: shared.Bound = None,
    dtype: shared.Dtype = None,
    rtol: shared.Rtol = None,
    atol: shared.Atol = None,
    dt: shared.Dt = None,
    max_dt: shared.MaxDt = None,
    max_steps: shared.MaxSteps = None,
    backend: shared.Backend = None,
    out: shared.Out = None,
    plot: shared.Plot = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Follow one orbit."""
    import jaxsweep as js
    from jaxsweep.cli.figures import check_figure, save_figure

    if plot is not None:
        check_figure(plot, overwrite)
    orbit = js.simulate(
        js.load_model(model, populations=shared.names(populations)),
        params=shared.values(set_, "--set"),
        init=shared.values(init, "--init"),
        **shared.given(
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
            backend=backend,
            out=out,
            overwrite=overwrite,
        ),
    )
    print(orbit.drop_vars("status").to_dataframe().to_string(max_rows=10))
    print(f"status: {orbit.status.attrs['flag_meanings'].split()[int(orbit.status)]}")
    if "seed" in orbit.attrs:
        print(f"seed: {orbit.attrs['seed']}")
    if plot is not None:
        save_figure(orbit, plot)
