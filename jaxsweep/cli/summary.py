"""The few lines that tell what a sweep found."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxsweep.storage.layout import Chunks, chunk_shape
from jaxsweep.variables import Status

if TYPE_CHECKING:
    import xarray as xr

#: A result with no more values than this is printed whole.
_MOST_VALUES_SHOWN = 40
#: A store is counted in parts of this many cells, since it may not fit in memory.
_CELLS_AT_ONCE = 2**20


def summary(result: xr.Dataset) -> str:
    """Cells by regime and by status, the speed and the device."""
    if not result.encoding["run"].finished:
        lines = ["this shard is finished; `jaxsweep status` shows how far the others are"]
    else:
        lines = [
            f"{name}: {counts(result[name].attrs['flag_meanings'], _parts(result[name]))}"
            for name in ("regime", "status")
            if name in result and "flag_meanings" in result[name].attrs
        ]
    if result.status.size == 1 and result.status.values.item() != Status.PENDING:
        lines += [
            f"{name}: {_spelled(values)}"
            for name, values in result.data_vars.items()
            if name not in ("regime", "status") and values.size <= _MOST_VALUES_SHOWN
        ]
    lines.append(_speed(result))
    if "seed" in result.attrs:
        lines.append(f"seed: {result.attrs['seed']}")
    return "\n".join(lines)


def counts(meanings: str, parts: Iterable[np.ndarray]) -> str:
    """How many cells are in each category that has any."""
    names = meanings.split()
    found = np.zeros(len(names), int)
    for part in parts:
        found += np.bincount(part.ravel(), minlength=len(names))
    return ", ".join(
        f"{name} {n:,} ({n / found.sum():.1%})" for name, n in zip(names, found, strict=True) if n
    )


def _parts(values: xr.DataArray) -> Iterator[np.ndarray]:
    chunks = Chunks(values.shape, chunk_shape(values.shape, _CELLS_AT_ONCE))
    return (values.variable[chunks.region(number)].values for number in range(len(chunks)))


def _speed(result: xr.Dataset) -> str:
    cells, seconds, hardware, _, steps = result.encoding["run"]
    if not cells:
        return "nothing was left to compute"
    speed = f"{cells / seconds:,.0f} cells/s"
    if steps is not None:
        speed += f", {cells * steps / seconds / 1e6:,.1f} million cell-steps/s"
    several = f"{hardware.devices} x " if hardware.devices > 1 else ""
    device = f"{several}{hardware.device_kind} with {counted(hardware.threads, 'thread')}"
    return f"{counted(cells, 'cell')} in {seconds:.1f} s on {device}: {speed}"


def counted(number: int, noun: str) -> str:
    """Such as `1 cell` or `4,096 cells`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _spelled(values: xr.DataArray) -> str:
    names = values.attrs.get("flag_meanings", "").split()
    texts = [names[value] if names else f"{value:.6g}" for value in values.values.ravel()]
    if values.dims[-1:] == ("state",) and values.size == values.sizes["state"]:
        texts = [f"{state} {text}" for state, text in zip(values.state.values, texts, strict=True)]
    return ", ".join(texts)
