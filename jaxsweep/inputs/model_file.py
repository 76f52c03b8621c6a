"""Load a model from its source: a catalogue name, a model file or `file.py:name`."""

from __future__ import annotations

import os
import re
import runpy
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxsweep.errors import InputError, prefix_errors, short_repr, unknown_name_error
from jaxsweep.inputs.toml_file import misplaced_key_error, read_toml
from jaxsweep.models.catalogue import catalogue_names, catalogue_path
from jaxsweep.models.description import MODEL_KEYS, model_from_dict
from jaxsweep.models.model import Model
from jaxsweep.models.series import with_files_beside

#: Whatever `load_model` takes.
ModelSource = Model | str | os.PathLike[str]
#: Files of format 1 may have these keys as names that no text uses.
_ALSO_NAMES = ("dt", "history", "series")
_TEXT_TABLES = ("equations", "let", "params", "init", "history")


def load_model(source: ModelSource, *, populations: Iterable[str] | None = None) -> Model:
    """Load a model from the catalogue or from a file.

    Args:
        source: a catalogue name, the path of a `.toml` model file or an XPPAUT `.ode` file, or
            `"file.py:name"`, which runs that Python file and takes its model called `name`. A `Map`
            or a `Flow` is passed through.
        populations: if given, the states that replace the model's own list of populations. An
            XPPAUT file has none of its own.

    Returns:
        A `Map` or a `Flow`.

    Raises:
        InputError: if there is no such model, or its file cannot be read or is not valid.

    >>> js.load_model("henon").states
    ('x', 'y')
    """
    if isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".ode"):
        return _load_ode(Path(source), populations)
    model = _load(source)
    return model if populations is None else model.replace(populations=populations)


def model_in_file(data: Mapping[str, object], path: Path) -> Model:
    """The model that a table in the file at `path` describes."""
    _check_misplaced_keys(data)
    return model_from_dict({**data, "series": with_files_beside(data.get("series"), path.parent)})


def _check_misplaced_keys(data: Mapping[str, object]) -> None:
    """Refuse a top-level key of a model that was typed below a table's heading.

    TOML makes `duration = 500` below `[params]` a parameter. That is allowed only if the model's
    texts do use a `duration`.
    """
    tables = {name: value for name, value in data.items() if isinstance(value, Mapping)}
    texts = [x for name in _TEXT_TABLES for x in tables.get(name, {}).values()]
    events = data.get("events")
    events = [x for x in events if isinstance(x, Mapping)] if isinstance(events, list) else []
    texts += [*tables.get("angles", {}).values(), *(str([*x.values()]) for x in events)]
    used = set(re.findall(r"\w+", " ".join(x for x in texts if isinstance(x, str))))
    used.update(name for name in tables.get("equations", ()) if name in tables.get("init", ()))
    for name, table in tables.items():
        for key in table:
            if key in MODEL_KEYS and key not in (*used, *_ALSO_NAMES):
                raise misplaced_key_error(key, name)
    for event in events:
        for key in event.keys() & MODEL_KEYS:
            raise misplaced_key_error(key, "[events]")


def _load(source: ModelSource) -> Model:
    """Load any source but an `.ode` file, which needs the populations while it is read."""
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"expected a Map, a Flow, a catalogue name or a path, not {short_repr(source)}"
        )
    text = os.fspath(source)
    script, _, variable = text.rpartition(":")
    if script.endswith(".py"):
        return _load_script(Path(script), variable)
    if text.endswith(".py"):
        raise InputError(f"say which model in the file to use: {text}:name")
    if text.lower().endswith(".toml"):
        return _load_toml(Path(text))
    if text not in catalogue_names() and os.path.isfile(text):
        raise InputError(f"cannot tell the format of {text}; a model file ends in .toml or .ode")
    return _load_toml(catalogue_path(text))


def _load_toml(path: Path) -> Model:
    data = read_toml(path)
    with prefix_errors(path):
        return model_in_file({"name": path.stem, **data}, path)


def _load_ode(path: Path, populations: Iterable[str] | None) -> Model:
    from jaxsweep.inputs.xpp import read_ode

    data = read_ode(path, populations)
    with prefix_errors(path):
        return model_from_dict({"name": path.stem, **data})


def _load_script(path: Path, variable: str) -> Model:
    """Run a Python file and return the model in its global `variable`."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        namespace = runpy.run_path(str(path))
    except Exception as error:
        raise InputError(f"running {path} raised {type(error).__name__}: {error}") from error
    models = {name: value for name, value in namespace.items() if isinstance(value, Model)}
    if variable in namespace and variable not in models:
        raise InputError(f"{variable} in {path} is not a model; wrap it in js.Map or js.Flow")
    if variable not in models:
        raise unknown_name_error("model", variable, models, f"in {path}")
    return models[variable]
