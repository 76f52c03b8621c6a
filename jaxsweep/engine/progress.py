"""Show how far a sweep has come."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_of(cells: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each number of cells finished."""
    if not shown:
        yield lambda count: None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), "cells,")
    with progress.Progress(
        *columns, progress.TimeRemainingColumn(), "left", console=Console(stderr=True)
    ) as bar:
        task = bar.add_task("", total=cells)
        yield lambda count: bar.advance(task, count)
