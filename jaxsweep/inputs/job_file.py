"""Job files: the arguments of `js.sweep`, in TOML."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxsweep.errors import InputError, prefix_errors, short_repr, unknown_name_error
from jaxsweep.inputs.model_file import load_model, model_in_file
from jaxsweep.inputs.toml_file import misplaced_key_error, read_toml
from jaxsweep.models import Model, catalogue_names
from jaxsweep.models.description import MODEL_KEYS
from jaxsweep.models.series import with_files_beside

_PATH_KEYS = ("out", "plot", "points")
#: Keys that replace the model's own.
_MODEL_OVERRIDES = ("populations", "events", "angles", "history", "series")
#: Keys whose value is a table of the model's parameters or states.
NAME_TABLES = ("over", "params", "init")
#: Keys that only a job has, which tell it from a model file when `model` is forgotten.
_JOB_KEYS = ("over", "measure", *_PATH_KEYS)


def is_job_file(source: str) -> bool:
    """Whether `source` is a job file, which names a `model`, and not a model file."""
    if not source.lower().endswith(".toml"):
        return False
    keys = set(read_toml(Path(source)))
    if keys & {"kind", "equations"}:
        return False
    return bool(keys & {"model", *_JOB_KEYS}) or not keys & set(MODEL_KEYS)


def read_job(path: Path, verb: Callable[..., object], *extra_keys: str) -> dict[str, Any]:
    """Read a job file as keyword arguments.

    Args:
        path: the file.
        verb: the function that the job is for. Its parameters are the keys that the file may have.
        *extra_keys: other keys to allow.

    Returns:
        The file's entries, with `model` loaded and given any keys that replace its own, and
        paths resolved relative to the file.
    """
    data = read_toml(path)
    parameters = inspect.signature(verb).parameters
    keys = [*parameters, *_MODEL_OVERRIDES, *extra_keys]
    for key, value in data.items():
        if key == "set":
            raise InputError(f"unknown key 'set' in {path}; did you mean 'params'?")
        if key not in keys:
            raise unknown_name_error("key", key, keys, f"in {path}")
        # Any text is true to Python, so overwrite = "no" would replace a result.
        is_flag = key in parameters and isinstance(parameters[key].default, bool)
        if is_flag and not isinstance(value, bool):
            raise InputError(f"{key} in {path} must be true or false, not {short_repr(value)}")
        if key in NAME_TABLES and not isinstance(value, Mapping):
            raise InputError(
                f"{key} in {path} must be a table such as [{key}], not {short_repr(value)}"
            )
    paths = {
        key: _resolve_path(path, data[key], key)
        for key in _PATH_KEYS
        if key in data and not (key == "points" and isinstance(data[key], Mapping))
    }
    model = _load_job_model(path, data) if "model" in data else None
    model_names = () if model is None else (*model.params, *model.states)
    tables = {key: value for key, value in data.items() if isinstance(value, Mapping)}
    for table in NAME_TABLES:
        for key in tables.get(table, ()):
            if key in keys and key not in model_names:
                raise InputError(f"{path}: {misplaced_key_error(key, table)}")
    if model is None:
        raise InputError(
            f'{path} names no model: add model = "..." (or equations, in a model file)'
        )
    settings = {key: value for key, value in data.items() if key not in _MODEL_OVERRIDES}
    return {**settings, **paths, "model": model}


def _resolve_path(path: Path, given: object, key: str) -> Path:
    """Resolve the path that is `given` for `key`, relative to the job file at `path`."""
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"{key} in {path} must be a path, not {short_repr(given)}")
    if not given.replace("\xa0", " ").isprintable():
        raise InputError(
            f"{key} in {path} is {short_repr(given)}, with a \\ that was read as an escape; "
            "write paths with / or in 'single quotes'"
        )
    # A job written on Windows should run on a cluster.
    return path.parent / os.path.expanduser(given.strip().replace("\\", "/"))


def _load_job_model(path: Path, data: Mapping[str, Any]) -> Model:
    """Load the `model` of the job file at `path`. It is a name, a path or a table."""
    source = data["model"]
    if isinstance(source, Mapping):
        with prefix_errors(f"the model in {path}"):
            source = model_in_file(source, path)
    elif isinstance(source, str) and source not in catalogue_names() and "." in source:
        source = _resolve_path(path, source, "model")
    model = load_model(source, populations=data.get("populations"))
    changes = {key: data[key] for key in _MODEL_OVERRIDES[1:] if key in data}
    if "series" in changes:
        changes["series"] = with_files_beside(changes["series"], path.parent)
    with prefix_errors(path):
        return model.replace(**changes) if changes else model
