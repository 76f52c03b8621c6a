"""The `jaxsweep` command. Each command imports what it needs when it runs, so help is quick."""

from __future__ import annotations

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import typer

from jaxsweep.cli import bifurcations, explore, models, plot, run, simulate, status
from jaxsweep.cli.options import Version
from jaxsweep.errors import InputError, JaxsweepError

#: An interrupted run exits with 128 plus the signal's number, as a shell reports it.
FAILED, BAD_INPUT = 1, 2
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

#: Typer exports no name for it, and where it lives depends on the version.
_UsageError: Any = typer.BadParameter.__base__

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(run.run)
app.command()(status.status)
app.command()(simulate.simulate)
app.command()(bifurcations.bifurcations)
app.command()(plot.plot)
app.command()(explore.explore)
app.command()(models.models)


@app.callback()
def _jaxsweep(version: Version = False) -> None:
    """Sweep maps and differential equations over their parameters."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit. What jaxsweep can explain gets one line, not a traceback."""
    if arguments is None:
        _collect_less_garbage()
    given = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = app(args=given or ["--help"], prog_name="jaxsweep", standalone_mode=False)
    except _UsageError as error:
        command = error.ctx.command_path if error.ctx else "jaxsweep"
        _fail(f"{error.format_message()} (see {command} --help)", BAD_INPUT)
    except JaxsweepError as error:
        _fail(str(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
    except MemoryError as error:
        _fail(f"out of memory: {str(error) or 'ask for less at once'}", FAILED)
    sys.exit(code or 0)


def _collect_less_garbage() -> None:
    """Imports and tracing make many objects that last, and searching them delays each command."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _fail(message: str, code: int) -> NoReturn:
    print("error:", *message.splitlines(), file=sys.stderr)
    sys.exit(code)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
