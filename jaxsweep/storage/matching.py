"""Whether a store holds the same job as the one at hand, and if not, what differs.

Each `_compare` function yields one phrase for each difference. In them `old` is what the store
holds, which the phrase calls "there", and `new` is the job at hand, which it calls "here".
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from jaxsweep.errors import InputError, short_repr
from jaxsweep.storage.attributes import (
    Attributes,
    EventRecord,
    ModelRecord,
    SettingsRecord,
    decode_attribute,
)
from jaxsweep.storage.layout import Layout
from jaxsweep.storage.store import Store

_MAX_DIFFERENCES_SHOWN = 3


def check_same_job(store: Store, layout: Layout) -> None:
    """Refuse to add the chunks of the job with this `layout` to a store of another job."""
    differences = list(_compare_attributes(store.attrs, layout.attrs, layout.coords))
    differences = differences or list(_compare_arrays(store, layout))
    if differences:
        not_shown = len(differences) - _MAX_DIFFERENCES_SHOWN
        more = f"; and {not_shown} more" if not_shown > 0 else ""
        raise InputError(
            f"{store.path.name} exists and holds a different job: "
            f"{'; '.join(differences[:_MAX_DIFFERENCES_SHOWN])}{more}. "
            "Choose another path, or use --overwrite (overwrite=True) to replace it"
        )


def warn_if_rounding_differs(store: Store, layout: Layout) -> None:
    """Warn if the store was begun with a version, back end or device that rounds differently.

    This is no error, because a job may move between machines.
    """
    if _is_from_first_release(store.attrs) and _is_flow(store.attrs):
        warnings.warn(
            f"{store.path.name} was begun elsewhere, by a release that stepped flows by another "
            "method and did not find their switches. Its finished cells are kept; to compute "
            "them again, use --overwrite (overwrite=True)",
            stacklevel=2,
        )
        return
    old, new = _rounding_environment(store.attrs), _rounding_environment(layout.attrs)
    differences = [
        _describe_difference(what, old[what], new[what])
        for what in old
        if what in new and old[what] != new[what]
    ]
    if differences:
        warnings.warn(
            f"{store.path.name} was begun elsewhere ({'; '.join(differences)}), so the rest of "
            "its cells may be rounded differently",
            stacklevel=2,
        )


def _is_from_first_release(attrs: Attributes) -> bool:
    """Whether a store is of the first release, which alone named no back end."""
    return "backend" not in attrs


def _is_flow(attrs: Attributes) -> bool:
    return decode_attribute(attrs, "model").get("kind") == "flow"


def _rounding_environment(attrs: Attributes) -> dict[str, object]:
    """The versions, back end and device that the last bits of a result depend on.

    The fused kernel gives the same bits on every device, and with every jaxlib unless it runs
    the user's own code. A result that names no back end was made by XLA.
    """
    versions, backend = decode_attribute(attrs, "versions"), attrs.get("backend", "xla")
    environment = {"jaxsweep": versions["jaxsweep"], "the back end": backend}
    if backend != "fused":
        environment["device"] = attrs["device"]
    if backend != "fused" or "code" in attrs:
        environment["jaxlib"] = versions["jaxlib"]
    return environment


def _compare_attributes(old: Attributes, new: Attributes, swept: Collection[str]) -> Iterator[str]:
    """Compare the settings, the models and the user's code. The new job varies `swept`."""
    old_model, new_model = decode_attribute(old, "model"), decode_attribute(new, "model")
    if all(old_model.get(key) != new_model.get(key) for key in ("name", "equations")):
        # It is another model altogether, and the details would only hide that.
        yield _describe_difference("the model", old_model.get("name"), new_model.get("name"))
        return
    old_settings, new_settings = (decode_attribute(attrs, "settings") for attrs in (old, new))
    yield from _compare_tables(_flatten_settings(old_settings), _flatten_settings(new_settings))
    yield from _compare_models(old_model, new_model, {*swept, *old_settings["over"]})
    # The first release could not store angles, though it read XPPAUT files that declare them.
    if not _is_from_first_release(old):
        angles = old_model.get("angles", {}), new_model.get("angles", {})
        yield from _compare_tables(*angles, "the period of angle ")
    yield from _compare_code(old, new)


def _flatten_settings(settings: SettingsRecord) -> dict[str, object]:
    """The settings with each option of a measure as an entry, such as `threshold of bursts`.

    The measures are sorted, since their order changes nothing.
    """
    measures = sorted(settings["measure"], key=lambda each: (each["name"], json.dumps(each)))
    names = [measure["name"] for measure in measures]
    flat = {**settings, "measure": names}
    for index, (name, measure) in enumerate(zip(names, measures, strict=True)):
        earlier = names[:index].count(name)
        title = f"{name} {earlier + 1}" if earlier else name
        flat |= {f"{key} of {title}": value for key, value in measure.items() if key != "name"}
    return flat


def _compare_models(old: ModelRecord, new: ModelRecord, swept: Collection[str]) -> Iterator[str]:
    """Compare the parts of two models that change their results.

    Labels and defaults do not, and nor does the model's own value for a name that is `swept`.
    """
    yield from _compare_values("the model's kind", old.get("kind"), new.get("kind"))
    equations = old.get("equations", {}), new.get("equations", {})
    yield from _compare_tables(*equations, "the model's equation for ")
    yield from _compare_order("equations", *equations)
    yield from _compare_tables(old.get("let", {}), new.get("let", {}), "the model's definition of ")
    noises = old.get("noise", {}), new.get("noise", {})
    yield from _compare_tables(*noises, "the model's noise ")
    yield from _compare_order("noise", *noises)
    yield from _compare_events(old.get("events", []), new.get("events", []))
    yield from _compare_tables(old.get("history", {}), new.get("history", {}), "the history of ")
    series = old.get("series", {}), new.get("series", {})
    for name in dict.fromkeys([*series[0], *series[1]]):
        if series[0].get(name) != series[1].get(name):
            yield f"the series {name} differs"
    populations = old.get("populations"), new.get("populations")
    yield from _compare_values("the model's populations", *populations)
    params = old.get("params", {}), new.get("params", {})
    yield from _compare_tables(*params, "parameter ", ignore=swept)
    init = old.get("init", {}), new.get("init", {})
    yield from _compare_tables(*init, "the initial value of ", ignore=swept)


def _compare_events(old: Sequence[EventRecord], new: Sequence[EventRecord]) -> Iterator[str]:
    """Compare events in the order of their lists, in which they fire."""
    yield from _compare_values("the number of events", len(old), len(new))
    for number, (there, here) in enumerate(zip(old, new, strict=False), 1):
        for key in ("when", "every", "first", "at"):
            yield from _compare_values(f"{key} in event {number}", there.get(key), here.get(key))
        yield from _compare_tables(
            there["set"], here["set"], f"the value that event {number} gives "
        )


def _compare_order(what: str, old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[str]:
    """Compare the order of two equal tables, in which states are reported and noises drawn."""
    if old == new:
        yield from _compare_values(f"the order of {what}", list(old), list(new))


def _compare_code(old: Attributes, new: Attributes) -> Iterator[str]:
    """Compare the model's Python function, if it has one, and the user's own measures.

    A function's trace shows all that it computes, but two versions of JAX print it differently.
    Between versions only the function's source can be compared.
    """
    old_code, new_code = (decode_attribute(attrs, "code", required=False) for attrs in (old, new))
    if old_code.get("jax") == new_code.get("jax"):
        function_changed = old_code.get("trace") != new_code.get("trace")
        if "nested_trace" in old_code:
            function_changed |= old_code["nested_trace"] != new_code.get("nested_trace")
    else:
        function_changed = _function_source(old) != _function_source(new)
    if function_changed:
        yield "the model's function, or something that it uses, has changed"
    for name, source in old_code.get("measures", {}).items():
        if source != new_code.get("measures", {}).get(name, source):
            yield f"the code of the measure {name} has changed"
    comparable = "traced_by" in old_code and old_code["traced_by"] == new_code.get("traced_by")
    if comparable and old_code["kernels"] != new_code["kernels"]:
        yield "a measure of your own, or something that it uses, has changed"


def _function_source(attrs: Attributes) -> str | None:
    return decode_attribute(attrs, "model").get("function", {}).get("source")


def _compare_arrays(store: Store, layout: Layout) -> Iterator[str]:
    """Compare the values of the coordinates, and the names and dimensions of the variables."""
    stored = store.dataset()
    for name, coordinate in layout.dataset({}).coords.items():
        old = stored[name].values if name in stored.coords else np.array([])
        new = coordinate.values
        what = f"the axis {name}" if name in layout.dims else f"the coordinate {name}"
        if old.shape != new.shape:
            yield f"{what} has {old.size:,} values there and {new.size:,} here"
            continue
        # Labels may be texts, which `np.isnan` refuses.
        both_nan = (old != old) & (new != new)
        unequal = np.flatnonzero((old != new) & ~both_nan)
        if unequal.size:
            first = unequal[0]
            yield _describe_difference(
                f"value {first + 1:,} of {what}", old.item(first), new.item(first)
            )
    for name, variable in layout.variables.items():
        if name not in stored or stored[name].dims != (*layout.dims, *variable.dims):
            yield f"it has no variable {name} like this job's"
    for name in store.arrays:
        if name not in layout.variables:
            yield f"this job gives no {name}"


def _compare_tables(
    old: Mapping[str, object],
    new: Mapping[str, object],
    prefix: str = "",
    ignore: Collection[str] = (),
) -> Iterator[str]:
    """Compare two tables entry by entry. A phrase begins with `prefix` and the entry's key."""
    for key in {**old, **new}:
        if key not in ignore:
            yield from _compare_values(f"{prefix}{key}", old.get(key), new.get(key))


def _compare_values(what: str, old: object, new: object) -> Iterator[str]:
    # Values are compared as JSON too, because NaN equals itself only as text.
    if old != new and json.dumps(old) != json.dumps(new):
        yield _describe_difference(what, old, new)


def _describe_difference(what: str, old: object, new: object) -> str:
    there, here = ("not given" if value is None else short_repr(value) for value in (old, new))
    return f"{what} is {there} there and {here} here"
