"""Job files: the arguments of `js.sweep`, in TOML."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxsweep.errors import InputError, brief, unknown
from jaxsweep.models import catalogue_names, load_model
from jaxsweep.models.files import read_toml
from jaxsweep.models.load import model_from_dict

_PATHS = ("out", "plot", "points")


def is_job_file(source: str) -> bool:
    """A job file names a `model`; a model file has `equations`."""
    return source.lower().endswith(".toml") and not {"kind", "equations"} & set(
        read_toml(Path(source))
    )


def read_job(path: Path, verb: Callable[..., Any], *more_keys: str) -> dict[str, Any]:
    """The keyword arguments for `verb`, with paths taken as relative to the file."""
    data = read_toml(path)
    keys = [*inspect.signature(verb).parameters, "populations", *more_keys]
    for key in data:
        if key not in keys:
            raise unknown("key", key, keys, f"in {path}")
    if "model" not in data:
        raise InputError(
            f'{path} names no model: add model = "..." (or equations, in a model file)'
        )
    for key in _PATHS:
        if key in data:
            if not isinstance(data[key], str):
                raise InputError(f"{key} in {path} must be a path, not {brief(data[key])}")
            data[key] = path.parent / Path(data[key]).expanduser()
    model = data["model"]
    if isinstance(model, Mapping):
        model = model_from_dict(model)
    elif isinstance(model, str) and model not in catalogue_names() and "." in model:
        model = path.parent / Path(model).expanduser()
    data["model"] = load_model(model, populations=data.pop("populations", None))
    return data
