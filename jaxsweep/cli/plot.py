"""`jaxsweep plot`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxsweep.cli import options as shared


def plot(
    result: Annotated[Path, Argument(help="A .zarr or .nc result.")],
    out: Annotated[
        Path | None, Option(help="The figure; by default the result's name in .png.")
    ] = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Draw a stored result."""
    from jaxsweep.cli.figures import check_figure, save_figure
    from jaxsweep.storage.sinks import open_result

    figure = out or result.with_suffix(".png")
    check_figure(figure, overwrite)
    save_figure(open_result(result), figure)
