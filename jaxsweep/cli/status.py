"""`jaxsweep status`."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from jaxsweep.errors import InputError

if TYPE_CHECKING:
    from jaxsweep.storage.store import Store

#: The exit code of `--check`, apart from those of a failure and of bad input.
UNFINISHED = 3


def status(
    store: Annotated[Path, Argument(help="A .zarr or .nc result, finished or not.")],
    check: Annotated[
        bool, Option("--check", help=f"Exit with {UNFINISHED} unless it is finished.")
    ] = False,
) -> None:
    """Show how much of a sweep is done. Every chunk is checked, and nothing is changed."""
    import xarray as xr

    from jaxsweep.cli.summary import counted, counts
    from jaxsweep.storage.sinks import open_result
    from jaxsweep.storage.store import find_store
    from jaxsweep.variables import STATUS, Status

    result, streamed = open_result(store, check=False), find_store(store)
    if not isinstance(result, xr.Dataset) or result.attrs.get("verb") != "sweep":
        raise InputError(f"{store} is a result of {result.attrs.get('verb')}, not of a sweep")
    cells = result["status"]
    grid = " x ".join(f"{dim} ({size:,})" for dim, size in cells.sizes.items())
    print(*_origin(result.attrs), f"grid: {grid or 'one cell'}", sep="\n")
    if streamed is None:
        values = cells.variable.values
        done, parts = int((values != Status.PENDING).sum()), iter([values])
    else:
        missing, damaged = streamed.survey()
        done, parts = cells.size - streamed.chunks.cells(missing), _parts(streamed, set(missing))
        total = len(streamed.chunks)
        harm = f", {len(damaged):,} damaged" if damaged else ""
        print(f"chunks: {total - len(missing):,} of {total:,} done{harm}")
    print(f"status: {counts(' '.join(STATUS.categories), parts)}")
    print(f"done: {done:,} of {counted(cells.size, 'cell')} ({100 * done // cells.size}%)")
    if done == cells.size:
        print("complete")
        return
    if streamed is not None:
        path = shlex.quote(str(store))
        print(
            f"unfinished; to resume, run the same job again, or: jaxsweep run {path} --out {path}"
        )
    if check:
        raise Exit(UNFINISHED)


def _origin(attrs: Mapping[Any, Any]) -> Iterator[str]:
    model, settings = json.loads(attrs["model"]), json.loads(attrs["settings"])
    kind = f"a {model['kind']}"
    yield f"model: {model['name']}, {kind}" if "name" in model else f"model: {kind}"
    yield f"measures: {', '.join(measure['name'] for measure in settings['measure'])}"
    if "seed" in attrs:
        yield f"seed: {attrs['seed']}"


def _parts(store: Store, missing: set[int]) -> Iterator[Any]:
    """A damaged chunk counts as pending, whatever its own `status` says."""
    import numpy as np

    from jaxsweep.variables import Status

    for number in range(len(store.chunks)):
        if number in missing:
            yield np.full(store.chunks.cells([number]), Status.PENDING, np.int8)
        else:
            yield store.read("status", number)
