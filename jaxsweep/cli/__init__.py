"""The `jaxsweep` command. Each command imports what it needs when it runs, so help is quick."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import typer

from jaxsweep.cli import models, plot, run, simulate
from jaxsweep.cli.options import Version
from jaxsweep.errors import InputError, JaxsweepError

FAILED, BAD_INPUT = 1, 2

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)
app.command()(run.run)
app.command()(simulate.simulate)
app.command()(plot.plot)
app.command()(models.models)


@app.callback()
def _jaxsweep(version: Version = False) -> None:
    """Sweep maps and differential equations over their parameters."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit. What jaxsweep can explain gets one line, not a traceback."""
    try:
        app(args=arguments, prog_name="jaxsweep")
    except JaxsweepError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
