"""The few lines that tell what a sweep found."""

from __future__ import annotations

import json
import math

import numpy as np
import xarray as xr

#: A result with no more values than this is printed whole.
_MOST_VALUES_SHOWN = 40


def summary(result: xr.Dataset) -> str:
    """Cells by regime and by status, the speed and the device."""
    lines = [f"{name}: {counts(result[name])}" for name in ("regime", "status") if name in result]
    if result.status.size == 1:
        lines += [
            f"{name}: {_spelled(values)}"
            for name, values in result.data_vars.items()
            if name not in ("regime", "status") and values.size <= _MOST_VALUES_SHOWN
        ]
    run = result.encoding["run"]
    speed = f"{run['cells'] / run['seconds']:,.0f} cells/s"
    if json.loads(result.attrs["model"])["kind"] == "map":
        settings = json.loads(result.attrs["settings"])
        steps = run["cells"] * (settings["transient"] + settings["duration"])
        speed += f", {steps / run['seconds'] / 1e6:,.1f} million cell-steps/s"
    device = f"{result.attrs['device']} with {run['threads']} threads"
    lines.append(f"{run['cells']:,} cells in {run['seconds']:.1f} s on {device}: {speed}")
    if "seed" in result.attrs:
        lines.append(f"seed: {result.attrs['seed']}")
    return "\n".join(lines)


def counts(categories: xr.DataArray) -> str:
    """How many cells are in each category that has any."""
    names = categories.attrs["flag_meanings"].split()
    found = np.bincount(categories.values.ravel(), minlength=len(names))
    total = math.prod(categories.shape)
    return ", ".join(
        f"{name} {n:,} ({n / total:.1%})" for name, n in zip(names, found, strict=True) if n
    )


def _spelled(values: xr.DataArray) -> str:
    names = values.attrs.get("flag_meanings", "").split()
    texts = [names[value] if names else f"{value:.6g}" for value in values.values.ravel()]
    if values.dims[-1:] == ("state",) and values.size == values.sizes["state"]:
        texts = [f"{state} {text}" for state, text in zip(values.state.values, texts, strict=True)]
    return ", ".join(texts)
