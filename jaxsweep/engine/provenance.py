"""The layout of a job's result, with enough in its attributes to run it again."""

from __future__ import annotations

import importlib.metadata
import json
import platform
from typing import Any

import numpy as np

from jaxsweep._version import __version__
from jaxsweep.engine.job import Job
from jaxsweep.errors import brief
from jaxsweep.measures import describe_measure
from jaxsweep.models import Model
from jaxsweep.storage.layout import FORMAT, Coordinate, Layout


def to_json(data: Any) -> str:
    """Attributes are JSON texts, because netCDF has no nested ones."""

    def other(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else brief(value, 200)

    return json.dumps(data, default=other, ensure_ascii=False)


def attributes(model: Model, verb: str, settings: dict[str, Any], device: Any) -> dict[str, Any]:
    """The attributes of any result. `settings` are the arguments of `js.<verb>`."""
    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    found = {
        "jaxsweep_format": FORMAT,
        "verb": verb,
        "model": to_json(model.to_dict()),
        "settings": to_json(settings),
        "versions": to_json(
            {"jaxsweep": __version__, "python": platform.python_version(), **versions}
        ),
        "device": device.device_kind,
    }
    if settings.get("seed") is not None:
        found["seed"] = settings["seed"]
    return found


def label_of(model: Model, name: str) -> dict[str, str]:
    """The attributes of a swept parameter or initial value."""
    label = model.labels.get(name, name)
    return {"long_name": f"initial {label}" if name in model.states else label}


def layout_of(job: Job, device: Any) -> Layout:
    """The axes' values are not repeated in `settings`: they are the coordinates."""
    grid, model = job.grid, job.model
    coords = {}
    for axis in grid.axes:
        coords[axis.name] = Coordinate(axis.name, axis.labels, {})
        for name, values in axis.values.items():
            coords[name] = Coordinate(axis.name, values, label_of(model, name))
        for name, values in axis.notes.items():
            coords[name] = Coordinate(axis.name, np.asarray(values), {})
    settings = {
        "over": [axis.name for axis in grid.axes if axis.name in axis.values],
        "measure": [describe_measure(measure) for measure in job.measures],
        "replicates": dict(zip(grid.dims, grid.shape, strict=True)).get("replicate"),
        "seed": job.seed,
        **job.options.to_dict(),
        **job.effort.to_dict(),
    }
    attrs = attributes(model, "sweep", settings, device)
    return Layout(grid.dims, coords, job.variables(), job.options.dtype, attrs)
