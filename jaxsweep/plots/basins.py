"""Basins of attraction: `attractor_label` in colour, with each attractor named by what it is."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from jaxsweep.plots import scales, style
from jaxsweep.plots.fields import categories_of
from jaxsweep.plots.scales import Colouring
from jaxsweep.variables import Status

#: The first is stored, for an attractor that is not listed. The second is only drawn.
_OTHER, _UNDECIDED = -1, -2
_MOST_STATES_NAMED = 3


def with_undecided(field: xr.Dataset) -> xr.Dataset:
    """An orbit that ran well and has no label is undecided."""
    labels = field["_value"]
    open_ = labels.isnull() & (field["status"] == Status.OK)
    return field.assign(
        _value=labels.where(~open_, _UNDECIDED, drop=False).assign_attrs(labels.attrs)
    )


def basin_colouring(ds: xr.Dataset, fields: list[xr.Dataset]) -> Colouring:
    """A class for each label. It is described only if it means the same in every cell."""
    values = np.concatenate([field["_value"].values.ravel() for field in fields])
    names = {int(label): _name(ds, int(label)) for label in np.unique(values[values >= 0])}
    classes = scales.category_classes(names)
    classes |= {_OTHER: ("not listed", "#F7F0D8"), _UNDECIDED: ("undecided", style.GREY)}
    return Colouring(None, None, classes=classes)


def _name(ds: xr.Dataset, label: int) -> str:
    plain = f"attractor {label}"
    if not {"attractor_regime", "attractor_period", "attractor_mean", "status"} <= set(ds):
        return plain
    grid, states = ds["status"].dims, [str(name) for name in np.ravel(ds["state"].values)]
    if label not in ds["attractor"].values or any(
        d not in states and ds.sizes[d] > 1 for d in grid
    ):
        return plain
    cell: Any = ds.isel(dict.fromkeys(grid, 0)).sel(attractor=label)
    if cell["status"] == Status.PENDING:
        return plain
    kind = categories_of(cell["attractor_regime"])[int(cell["attractor_regime"])]
    kind = f"period {float(cell['attractor_period']):.4g}" if kind == "periodic" else kind
    means = np.ravel(cell["attractor_mean"].values)
    means = np.where(np.abs(means) < 1e-9 * np.abs(means).max(), 0, means)
    shown = [f"{each:.3g}".replace("-", "−") for each in means[:_MOST_STATES_NAMED]]
    shown += ["…"] * (len(means) > _MOST_STATES_NAMED)
    return f"{label}: {kind} {'at' if kind == 'fixed_point' else 'about'} ({', '.join(shown)})"
