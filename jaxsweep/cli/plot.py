"""`jaxsweep plot`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxsweep.cli import options as shared
from jaxsweep.errors import InputError


def plot(
    result: Annotated[Path, Argument(help="A .zarr or .nc result.")],
    out: Annotated[
        Path | None, Option(help="The figure; by default the result's name in .png.")
    ] = None,
    variables: Annotated[
        list[str] | None,
        Option(metavar="NAME,...", help="What to draw; by default each measure's headline."),
    ] = None,
    x: Annotated[str | None, Option(help="The axis across. Alone, it gives curves.")] = None,
    y: Annotated[str | None, Option(help="The axis up.")] = None,
    select: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="Part of a dimension: 2, 1,2,5 or LOW:HIGH."),
    ] = None,
    scales: Annotated[
        list[str] | None,
        Option(metavar="NAME=SCALE", help="linear, log or symlog, for an axis or a variable."),
    ] = None,
    limits: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="The range of an axis or a variable."),
    ] = None,
    bursts: Annotated[
        list[str] | None,
        Option(metavar="STATE=THRESHOLD[,REARM]", help="Mark an orbit's bursts."),
    ] = None,
    curves: Annotated[
        Path | None, Option(help="A result of `jaxsweep bifurcations`, to draw over a map.")
    ] = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Draw a stored result."""
    from jaxsweep.cli.figures import check_figure, save_figure

    if not result.exists():
        raise InputError(f"there is no result at {result}")
    figure = out or Path(f"{result.parent / result.stem}.png")
    check_figure(figure, overwrite)
    thresholds = shared.assignments(bursts, "--bursts")
    choices = shared.given(
        variables=shared.names(",".join(variables)) if variables else None,
        x=x,
        y=y,
        select=shared.assignments(select, "--select") or None,
        scales=shared.assignments(scales, "--scales") or None,
        limits=shared.assignments(limits, "--limits") or None,
        bursts={state: _levels(text) for state, text in thresholds.items()} or None,
        curves=curves,
    )
    save_figure(result, figure, **choices)
    print(f"wrote {figure}")


def _levels(text: str) -> tuple[float, float]:
    threshold, _, rearm = text.replace("−", "-").partition(",")
    try:
        return float(threshold), float(rearm or threshold)
    except ValueError:
        raise InputError(
            f"--bursts takes STATE=THRESHOLD[,REARM] in numbers, not {text!r}"
        ) from None
