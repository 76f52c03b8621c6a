"""`jaxsweep explore`."""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Option

from jaxsweep.cli import options as shared


def explore(
    source: Annotated[
        str, Argument(help="A .zarr or .nc result, a catalogue name, or a model file.")
    ],
    over: Annotated[
        list[str] | None,
        Option(metavar="NAME=AXIS", help="An axis of the map: low:high:count or ...:count:log."),
    ] = None,
    set_: shared.Set = None,
    init: shared.Init = None,
    measure: Annotated[list[str] | None, Option(help="What a new map measures.")] = None,
    variable: Annotated[str | None, Option(help="What the map shows, such as lyapunov.")] = None,
    states: Annotated[
        str | None, Option(metavar="NAME,NAME", help="The states of the phase portrait.")
    ] = None,
    duration: Annotated[float | None, Option(help="Steps or time of each orbit.")] = None,
    seed: shared.Seed = None,
    model: Annotated[
        str | None, Option(help="file.py:name, for a result whose model is a function.")
    ] = None,
) -> None:
    """Click on a parameter map to see the orbits there."""
    from jaxsweep.explorer import explore

    explore(
        source,
        **shared.given(
            over=shared.assignments(over, "--over") or None,
            params=shared.values(set_, "--set"),
            init=shared.values(init, "--init"),
            measure=measure or None,
            variable=variable,
            states=shared.names(states),
            duration=duration,
            seed=seed,
            model=model,
        ),
    )
