"""The arguments and flags that several commands share, as Typer reads them from annotations."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Model = Annotated[str, Argument(help="A catalogue name, a .toml or .ode file, or file.py:name.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Fix a parameter, to a number or a text in t."),
]
Init = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Fix an initial value.")]
Populations = Annotated[
    str | None, Option(metavar="NAME,...", help="The states to keep from false extinction.")
]
Events = Annotated[
    list[str] | None,
    Option(
        "--event", metavar="TABLE", help='In place of the model\'s own: when="v > 1", set={v=0}.'
    ),
]
History = Annotated[
    list[str] | None,
    Option(
        metavar="STATE=TEXT", help="A delayed state before time 0, in place of the model's own."
    ),
]
Series = Annotated[
    list[str] | None,
    Option(metavar="NAME=FILE", help="Another record for one of the model's series."),
]
Angles = Annotated[
    list[str] | None,
    Option("--angle", metavar="STATE=PERIOD", help="The angles, in place of the model's own."),
]
Transient = Annotated[float | None, Option(help="Steps or time to discard.")]
Duration = Annotated[float | None, Option(help="Steps or time to measure.")]
Seed = Annotated[int | None, Option(help="Fixes the noise.")]
Bound = Annotated[float | None, Option(help="An orbit that passes this has diverged.")]
Dtype = Annotated[str | None, Option(help="float64 (the default) or float32.")]
Rtol = Annotated[float | None, Option(help="Flows: relative tolerance.")]
Atol = Annotated[float | None, Option(help="Flows: absolute tolerance.")]
Dt = Annotated[float | None, Option(help="Flows: a fixed step.")]
MaxDt = Annotated[float | None, Option(help="Flows: the longest adaptive step.")]
MaxSteps = Annotated[int | None, Option(help="Flows: each cell's budget of steps.")]
Backend = Annotated[
    str | None, Option(help="fused, xla, or auto: fused if it can be, which is the default.")
]
Out = Annotated[Path | None, Option(help="The result: a .zarr, .nc or .csv path.")]
Plot = Annotated[Path | None, Option(help="A figure: a .png, .pdf or .svg path.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing outputs.")]
