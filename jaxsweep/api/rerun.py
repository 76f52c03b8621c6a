"""`js.rerun`: the arguments that made a result, read back from its attributes."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsweep.api.simulate import simulate
from jaxsweep.api.sweep import sweep
from jaxsweep.errors import InputError, short_repr, unknown_name_error
from jaxsweep.inputs.columns import POINT
from jaxsweep.inputs.job_file import NAME_TABLES
from jaxsweep.inputs.model_file import ModelSource, load_model
from jaxsweep.measures.registry import names_users_own
from jaxsweep.models.description import restore_model
from jaxsweep.reading.names import canonical_name
from jaxsweep.storage.attributes import (
    MeasureRecord,
    SettingsRecord,
    check_format,
    decode_attribute,
)
from jaxsweep.storage.files import open_result

if TYPE_CHECKING:
    import xarray as xr

    Result = xr.Dataset | xr.DataTree | str | os.PathLike[str]

_VERBS: dict[str, Callable[..., xr.Dataset]] = {"sweep": sweep, "simulate": simulate}
#: A result from elsewhere must not choose where to write, or whom to connect to.
_NOT_SETTINGS = ("out", "overwrite", "client", "shard")


def rerun(result: Result, *, model: ModelSource | None = None, **changes: object) -> xr.Dataset:
    """Run a sweep or an orbit again from its own attributes, with the same seed.

    Args:
        result: a dataset, or the path of a `.zarr` or `.nc` result.
        model: needed if the model was a Python function, since stored code is never run. For
            the same reason, give `measure` again if it held one of your own.
        **changes: arguments of `sweep` or `simulate`. `over`, `params` and `init` change only the
            names that they hold.

    Returns:
        The new result. With no changes and the same back end, it equals the old one.

    Raises:
        InputError: if `result` is not from `sweep` or `simulate`, or a change is wrong.

    >>> first = js.sweep("logistic", over={"r": [2.8, 3.2, 3.5]}, measure="regime")
    >>> js.rerun(first).identical(first)
    True
    >>> js.rerun(first, over={"r": [3.55]}).period.values
    array([8.])
    """
    verb, arguments = stored_arguments(result, model, changes.get("measure"))
    known = inspect.signature(_VERBS[verb]).parameters
    for name in changes:
        if name not in known:
            raise unknown_name_error("argument", name, known, f"of {verb}")
    return _VERBS[verb](**override_arguments(arguments, changes))


def stored_arguments(
    result: Result, model: ModelSource | None, measure: object
) -> tuple[str, dict[str, Any]]:
    """The verb that made a result, and its arguments. `model` and `measure` replace its own."""
    stored = open_result(result, check=False) if isinstance(result, str | os.PathLike) else result
    attrs = getattr(stored, "attrs", {})
    if "jaxsweep_format" not in attrs:
        raise InputError(
            f"expected a jaxsweep result with its attributes, not {short_repr(result)}"
        )
    check_format(attrs, "the result")
    try:
        verb = attrs["verb"]
        if verb not in _VERBS:
            raise InputError(f"only sweeps and orbits can be run again, and this is from {verb}")
        settings = decode_attribute(attrs, "settings")
        given = None if model is None else load_model(model)
        arguments = {**settings, "model": restore_model(decode_attribute(attrs, "model"), given)}
        arguments.pop("run_on", None)
        if run_on := settings.get("run_on"):  # These lengths were defaults, and stay so.
            del arguments["duration"]
            if run_on["with_transient"]:
                del arguments["transient"]
        if attrs.get("backend") == "xla":
            arguments["backend"] = "xla"
        if verb == "sweep":
            arguments |= _stored_axes(stored, settings)
            arguments["measure"] = measure or _require_built_in(settings["measure"])
        for name in arguments.keys() - inspect.signature(_VERBS[verb]).parameters.keys():
            raise InputError(f"the result has a setting {name!r} that this version does not know")
        return verb, {k: v for k, v in arguments.items() if k not in _NOT_SETTINGS}
    except (LookupError, TypeError) as error:
        raise InputError(
            f"the result has lost some of its attributes or coordinates: {short_repr(error)}"
        ) from None


def override_arguments(arguments: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`arguments` with `changes`.

    A name in a changed `over`, `params` or `init` replaces whatever any of those tables said of it.
    """
    tables = {key: changes[key] for key in NAME_TABLES if isinstance(changes.get(key), Mapping)}
    named = {canonical_name(str(name)): key for key, table in tables.items() for name in table}
    found = {**arguments, **changes}
    for key in NAME_TABLES:
        if key in arguments and (key in tables or key not in changes):
            before = {canonical_name(name): value for name, value in arguments[key].items()}
            kept = {name: value for name, value in before.items() if named.get(name, key) == key}
            # An axis that is given again keeps its place among the dimensions.
            found[key] = kept | {canonical_name(str(k)): v for k, v in tables.get(key, {}).items()}
    return found


def _stored_axes(stored: xr.Dataset | xr.DataTree, settings: SettingsRecord) -> dict[str, object]:
    """`over` and `points`, whose values are the result's coordinates."""
    found: dict[str, object] = {
        "over": {name: np.atleast_1d(np.asarray(stored[name])) for name in settings["over"]}
    }
    if (points := settings.get("points")) is not None:
        columns = (POINT, *points)
        found["points"] = {name: np.atleast_1d(np.asarray(stored[name])) for name in columns}
    return found


def _require_built_in(measures: list[MeasureRecord]) -> list[MeasureRecord]:
    for measure in measures:
        if names_users_own(measure["name"]):
            raise InputError(
                f"the result has the measure {measure['name']}, and stored code is never run; "
                "give the measures again with js.rerun(result, measure=...)"
            )
    return measures
