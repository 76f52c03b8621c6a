"""Whether a store holds the same job as the one at hand, and if not, what differs."""

from __future__ import annotations

import json
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from jaxsweep.errors import InputError, brief
from jaxsweep.storage.layout import Layout
from jaxsweep.storage.store import Store

#: The parts of a model that change its results. The others label it, or are defaults.
_MODEL_PARTS = {
    "kind": "the model's kind",
    "equations": "the model's equation for",
    "let": "the model's definition of",
    "noise": "the model's noise",
    "populations": "the model's populations",
    "params": "parameter",
    "init": "the initial value of",
}
_MOST_NAMED = 3


def check_same_job(store: Store, layout: Layout) -> None:
    """Refuse to add one job's chunks to another's."""
    found = list(_in_attributes(store.attrs, layout.attrs, layout.coords))
    found = found or list(_in_arrays(store, layout))
    if found:
        more = f"; and {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
        raise InputError(
            f"{store.path.name} exists and holds a different job: "
            f"{'; '.join(found[:_MOST_NAMED])}{more}. "
            "Choose another path, or use --overwrite (overwrite=True) to replace it"
        )


def warn_of_other_makers(store: Store, layout: Layout) -> None:
    """A job may move between machines and versions, but its last bits may then depend on that."""
    before, now = _makers(store.attrs), _makers(layout.attrs)
    if found := [_difference(k, v, now[k]) for k, v in before.items() if now.get(k, v) != v]:
        warnings.warn(
            f"{store.path.name} was begun elsewhere ({'; '.join(found)}), so the rest of its "
            "cells may be rounded differently",
            stacklevel=2,
        )


def _makers(attrs: Mapping[str, Any]) -> dict[str, str]:
    """What rounding depends on. A result that names no back end is from before there were two."""
    versions, backend = json.loads(attrs["versions"]), attrs.get("backend", "xla")
    found = {"jaxsweep": versions["jaxsweep"], "the back end": backend}
    if backend != "fused":
        found["device"] = attrs["device"]
    if backend != "fused" or "code" in attrs:
        found["jaxlib"] = versions["jaxlib"]
    return found


def _in_attributes(
    before: Mapping[str, Any], now: Mapping[str, Any], swept: Collection[str]
) -> Iterator[str]:
    old, new = (json.loads(attrs["model"]) for attrs in (before, now))
    if old.get("name") != new.get("name") and old.get("equations") != new.get("equations"):
        yield _difference("the model", old.get("name"), new.get("name"))
        return
    settings = [_settings(attrs) for attrs in (before, now)]
    yield from _in_tables(*settings)
    unused = {*swept, *settings[0]["over"]}
    for part, title in _MODEL_PARTS.items():
        pair = old.get(part), new.get(part)
        if part in ("kind", "populations"):
            yield from _in_tables({title: pair[0]}, {title: pair[1]})
            continue
        skipped = unused if part in ("params", "init") else ()
        yield from _in_tables(
            *({f"{title} {k}": v for k, v in (x or {}).items() if k not in skipped} for x in pair)
        )
        # States are reported, and noises drawn, in their order.
        if part in ("equations", "noise") and pair[0] == pair[1]:
            yield from _in_tables(*({f"the order of {part}": list(x or ())} for x in pair))
    yield from _in_code(before, now)


def _settings(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """With the measures by name, since their order changes nothing."""
    settings = json.loads(attrs["settings"])
    measures = sorted(settings["measure"], key=json.dumps)
    measures.sort(key=lambda measure: measure["name"])
    settings["measure"] = [measure["name"] for measure in measures]
    for place, measure in enumerate(measures):
        repeat = settings["measure"][:place].count(measure["name"])
        title = f"{measure['name']}{f' {repeat + 1}' if repeat else ''}"
        settings |= {f"{k} of {title}": v for k, v in measure.items() if k != "name"}
    return settings


def _in_code(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    """What a function computes shows in its trace, but only one JAX prints that alike."""
    old, new = (json.loads(attrs.get("code", "{}")) for attrs in (before, now))
    if old.get("jax") != new.get("jax"):
        old["trace"], new["trace"] = (
            json.loads(attrs["model"]).get("function", {}).get("source") for attrs in (before, now)
        )
    if old.get("trace") != new.get("trace"):
        yield "the model's function, or something that it uses, has changed"
    for name, source in old.get("measures", {}).items():
        if source != new.get("measures", {}).get(name, source):
            yield f"the code of the measure {name} has changed"


def _in_arrays(store: Store, layout: Layout) -> Iterator[str]:
    stored = store.dataset()
    for name, wanted in layout.dataset({}).coords.items():
        old, new = stored[name].values if name in stored.coords else np.array([]), wanted.values
        what = f"the axis {name}" if name in layout.dims else f"the coordinate {name}"
        if old.shape != new.shape:
            yield f"{what} has {old.size:,} values there and {new.size:,} here"
        elif (unequal := np.flatnonzero((old != new) & ((old == old) | (new == new)))).size:
            first = unequal[0]
            yield _difference(f"value {first + 1:,} of {what}", old.item(first), new.item(first))
    for name, variable in layout.variables.items():
        if name not in stored or stored[name].dims != (*layout.dims, *variable.dims):
            yield f"it has no variable {name} like this job's"
    yield from (f"this job gives no {x}" for x in store.arrays if x not in layout.variables)


def _in_tables(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in {**old, **new}:
        pair = old.get(key), new.get(key)
        # As text, NaN equals itself.
        if pair[0] != pair[1] and json.dumps(pair[0]) != json.dumps(pair[1]):
            yield _difference(key, *pair)


def _difference(what: str, old: object, new: object) -> str:
    there, here = ("not given" if value is None else brief(value) for value in (old, new))
    return f"{what} is {there} there and {here} here"
