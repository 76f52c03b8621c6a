"""What the attributes of a result hold, and how to write and decode them.

netCDF has no nested attributes, so a result stores each table as a JSON text. The classes here
give the keys of those tables, which docs/format.md describes. Few keys are in every result.
"""

import contextlib
import functools
import json
import platform
from collections.abc import Hashable, Mapping
from typing import Literal, TypeAlias, TypedDict, overload

import numpy as np

from jaxsweep._version import __version__
from jaxsweep.errors import InputError, short_repr
from jaxsweep.storage.layout import FORMAT

#: The attributes of a result or of a variable. xarray types their names as `Hashable`.
Attributes: TypeAlias = Mapping[str, object] | Mapping[Hashable, object]


class ResultAttributes(TypedDict, total=False):
    """The attributes of a sweep as they are stored, with its tables still JSON texts."""

    jaxsweep_format: int
    verb: str
    model: str
    settings: str
    versions: str
    code: str
    seed: int
    device: str
    backend: str


class FunctionRecord(TypedDict, total=False):
    """The Python function of a model. Its source is for reading, and is never run."""

    name: str
    source: str


class EventRecord(TypedDict, total=False):
    """One event of a flow. It has `set`, and one of `when`, `every` and `at`."""

    when: str
    every: float | str
    first: float | str
    at: list[float | str]
    set: dict[str, float | str]


class ModelRecord(TypedDict, total=False):
    """The `model` attribute: the keys of a model file, with the values that the run used."""

    kind: str
    equations: dict[str, str]
    #: This takes the place of `equations` if the model is a Python function.
    function: FunctionRecord
    params: dict[str, float | str]
    init: dict[str, float | str]
    let: dict[str, str]
    populations: list[str]
    noise: dict[str, str]
    events: list[EventRecord]
    angles: dict[str, float | str]
    history: dict[str, float | str]
    #: Each has `times` and `values`, and may have `repeat` and `origin`.
    series: dict[str, dict[str, object]]
    name: str
    description: str
    citation: str
    labels: dict[str, str]
    ranges: dict[str, list[float]]
    transient: float
    duration: float
    dt: float


class MeasureRecord(TypedDict):
    """One measure of a sweep. Each of its options is a further key."""

    name: str


class SettingsRecord(TypedDict, total=False):
    """The `settings` attribute: the arguments that the values depend on."""

    #: A sweep lists the names of its axes. A bifurcation diagram gives each one's range.
    over: list[str] | dict[str, list[float]]
    measure: list[MeasureRecord]
    #: The names of the columns of the table of points.
    points: list[str] | None
    replicates: int | None
    seed: int | None
    follow: str | None
    transient: float
    duration: float
    bound: float
    dtype: str
    rtol: float
    atol: float
    dt: float
    max_dt: float
    max_steps: int
    retire: bool
    max_duration: float | None
    #: How undecided cells ran on, if no `duration` was given: the fields of `RunOn`.
    run_on: dict[str, float | bool] | None
    samples: int | None
    report: list[str]
    period: int
    box: dict[str, list[float]]
    effort: int


class CodeRecord(TypedDict, total=False):
    """The `code` attribute, by which a resume notices that the user's own Python has changed."""

    #: A digest of the trace of the model's function, and the version of JAX that traced it.
    trace: str
    jax: str
    #: A digest that also covers the constants inside jitted helpers, if there are any.
    nested_trace: str
    #: The source of each of the user's measures, by name.
    measures: dict[str, str]
    #: With such measures, the digests of the kernels' traces, and one of the code that traced them.
    kernels: list[str]
    traced_by: str


def result_attributes(
    model: Mapping[str, object], verb: str, settings: Mapping[str, object], device_kind: str
) -> ResultAttributes:
    """The attributes of any result, given `Model.to_dict()` and the arguments of `js.<verb>`."""
    attrs: ResultAttributes = {
        "jaxsweep_format": FORMAT,
        "verb": verb,
        "model": encode_attribute(model),
        "settings": encode_attribute(settings),
        "versions": _versions(),
        "device": device_kind,
    }
    if isinstance(seed := settings.get("seed"), int):
        attrs["seed"] = seed
    return attrs


@functools.cache
def _versions() -> str:
    import importlib.metadata  # It is slow to import, and only writing needs it.

    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    python = platform.python_version()
    return encode_attribute({"jaxsweep": __version__, "python": python, **versions})


def encode_attribute(table: Mapping[str, object]) -> str:
    """A table as JSON. An array becomes a list, and any other object a short description."""
    return json.dumps(_plain_data(table), ensure_ascii=False)


def _plain_data(value: object) -> object:
    if isinstance(value, dict):
        return {_plain_key(key): _plain_data(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain_data, value))
    if isinstance(value, str | int | float | None):
        return value
    if hasattr(value, "tolist"):
        with contextlib.suppress(TypeError, NotImplementedError):  # A dtype, or a random key.
            return _plain_data(value.tolist())
    return short_repr(value, 200)


def _plain_key(key: object) -> object:
    return key if isinstance(key, str | int | float | None) else str(key)


@overload
def decode_attribute(
    attrs: Attributes, name: Literal["model"], *, required: bool = True
) -> ModelRecord: ...
@overload
def decode_attribute(
    attrs: Attributes, name: Literal["settings"], *, required: bool = True
) -> SettingsRecord: ...
@overload
def decode_attribute(
    attrs: Attributes, name: Literal["versions"], *, required: bool = True
) -> dict[str, str]: ...
@overload
def decode_attribute(
    attrs: Attributes, name: Literal["code"], *, required: bool = True
) -> CodeRecord: ...
@overload
def decode_attribute(
    attrs: Attributes, name: Literal["moduli"], *, required: bool = True
) -> dict[str, float]: ...
def decode_attribute(
    attrs: Attributes, name: str, *, required: bool = True
) -> Mapping[str, object]:
    """Decode an attribute that holds a table as JSON. The table's keys are not checked.

    Args:
        attrs: the attributes of a result, a layout or a store.
        name: the attribute to decode. `moduli` is on the curves of a bifurcation diagram, and
            gives the period of each state that is an angle.
        required: if false, a missing or unreadable attribute gives an empty table. That suits
            a figure, since arithmetic on a dataset can drop its attributes.

    Raises:
        InputError: a required attribute is missing, or is not a JSON table.
    """
    text = attrs.get(name)
    try:
        table = json.loads(text) if isinstance(text, str | bytes) else None
    except ValueError:
        table = None
    if isinstance(table, dict):
        return table
    if required:
        fault = "missing" if text is None else "not a JSON table"
        raise InputError(f"the result has lost some of its attributes: {name} is {fault}")
    return {}


def decode_categories(attrs: Attributes) -> dict[int, str]:
    """The name of each of a variable's categories, by its code. A variable of numbers has none."""
    names = str(attrs.get("flag_meanings", "")).split()
    codes = np.asarray(attrs.get("flag_values", range(len(names)))).flat
    return {int(code): name for code, name in zip(codes, names, strict=False)}


def check_format(attrs: Attributes, source: object) -> None:
    """Refuse a result in a format that this version might misread. The error names `source`."""
    if attrs["jaxsweep_format"] != FORMAT:
        raise InputError(
            f"{source} has format {attrs['jaxsweep_format']}, and this version of jaxsweep "
            f"knows only format {FORMAT}; upgrade it"
        )
