"""The few lines that tell what a sweep found, and how fast."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxsweep.storage.attributes import decode_attribute, decode_categories
from jaxsweep.storage.displays import display_of
from jaxsweep.storage.layout import Chunks, GridArray, chunk_shape
from jaxsweep.variables import Status

if TYPE_CHECKING:
    import xarray as xr

#: A sweep of one cell prints each variable that has no more values than this.
_MAX_VALUES_SHOWN = 40
#: A variable is counted in parts of this many cells, since a store may not fit in memory.
_CELLS_PER_READ = 2**20
_UNDECIDED = "undecided"
#: Undecided cells are advised to run this many times as long.
_FURTHER = 8


def format_summary(result: xr.Dataset) -> str:
    """Summarise a result that `js.sweep` has just returned.

    The first lines count the cells in each category of the variables whose `Display` asks for
    that, and of `status`. Advice follows if some cells are undecided, and the other values if there
    is only one cell. The last lines give the speed, the device and the seed.
    """
    counted = {
        name: variable
        for name, variable in result.data_vars.items()
        if display_of(variable).in_summary and decode_categories(variable.attrs)
    }
    counted["status"] = result["status"]
    if result.encoding["run"].finished:
        lines = [f"{name}: {_format_counts_of(variable)}" for name, variable in counted.items()]
        lines += _advise_on_undecided(result)
    else:
        lines = ["this shard is finished; `jaxsweep status` shows how far the others are"]
    if result.status.size == 1 and result.status.values.item() != Status.PENDING:
        lines += [
            f"{name}: {_format_values(variable)}"
            for name, variable in result.data_vars.items()
            if name not in counted and variable.size <= _MAX_VALUES_SHOWN
        ]
    lines.append(_format_speed(result))
    if "seed" in result.attrs:
        lines.append(f"seed: {result.attrs['seed']}")
    return "\n".join(lines)


def format_category_counts(categories: Sequence[str], parts: Iterable[GridArray]) -> str:
    """Say how many cells are in each category that has any, as in `ok 4 (80.0%), ...`.

    Each of `parts` holds, for some of the cells, an index into `categories`.
    """
    counts = np.zeros(len(categories), int)
    for part in parts:
        counts += np.bincount(part.ravel(), minlength=len(categories))
    return ", ".join(
        f"{category} {count:,} ({count / counts.sum():.1%})"
        for category, count in zip(categories, counts, strict=True)
        if count
    )


def format_count(count: int, noun: str) -> str:
    """A count with its noun, such as `1 cell` or `4,096 cells`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _format_counts_of(variable: xr.DataArray) -> str:
    """Count the categories of a variable, reading a part of it at a time."""
    chunks = Chunks(variable.shape, chunk_shape(variable.shape, _CELLS_PER_READ))
    parts = (variable.variable[chunks.region(number)].values for number in range(len(chunks)))
    return format_category_counts(list(decode_categories(variable.attrs).values()), parts)


def _advise_on_undecided(result: xr.Dataset) -> list[str]:
    """A line on the cells that ran well and still lack a verdict, if there are any."""
    verdicts = [
        x for x in result.data_vars.values() if _UNDECIDED in decode_categories(x.attrs).values()
    ]
    # Where the main verdict is given, any other that is missing could not be had.
    verdicts = [each for each in verdicts if display_of(each).in_summary] or verdicts
    populations = decode_attribute(result.attrs, "model").get("populations", [])
    settings, status = decode_attribute(result.attrs, "settings"), result["status"]
    chunks, count = Chunks(status.shape, chunk_shape(status.shape, _CELLS_PER_READ)), 0
    for region in map(chunks.region, range(len(chunks)) if verdicts else ()):
        is_ok = status.variable[region].values == Status.OK
        lacking = np.zeros_like(is_ok)
        for each in verdicts:
            part = (each.sel(state=populations) if "state" in each.dims else each).variable[region]
            code = list(decode_categories(each.attrs).values()).index(_UNDECIDED)
            lacking |= (part.values == code).reshape(*is_ok.shape, -1).any(axis=-1)
        count += int((lacking & is_ok).sum())
    if not count:
        return []
    longest = (settings.get("run_on") or settings).get("max_duration") or settings["duration"]
    assert isinstance(longest, int | float)
    return [
        f"still undecided: {format_count(count, 'cell')} ({count / status.size:.2%}), at a "
        f"duration of up to {longest:.10g}. To run those on, give --max-duration "
        f"{_FURTHER * longest:.10g}; that cannot help a model that drifts, or a start on a repeller"
    ]


def _format_speed(result: xr.Dataset) -> str:
    """Say how many cells this run computed, in what time and on what hardware."""
    run = result.encoding["run"]
    if not run.cells:
        return "nothing was left to compute"
    speed = f"{run.cells / run.seconds:,.0f} cells/s"
    if run.steps is not None:
        speed += f", {run.cells * run.steps / run.seconds / 1e6:,.1f} million cell-steps/s"
    hardware = run.hardware
    multiple = f"{hardware.devices} x " if hardware.devices > 1 else ""
    device = f"{multiple}{hardware.device_kind} with {format_count(hardware.threads, 'thread')}"
    return f"{format_count(run.cells, 'cell')} in {run.seconds:.1f} s on {device}: {speed}"


def _format_values(variable: xr.DataArray) -> str:
    """List a single cell's values, each after its state's name if there is one for each state."""
    categories = decode_categories(variable.attrs)
    texts = [categories[value] if categories else f"{value:.6g}" for value in variable.values.flat]
    if variable.dims[-1:] == ("state",) and variable.size == variable.sizes["state"]:
        states = variable.state.values
        texts = [f"{state} {text}" for state, text in zip(states, texts, strict=True)]
    return ", ".join(texts)
