"""Measures by name. The measure called `x` is the class with that `name` in the file `x.py`."""

from __future__ import annotations

import ast
import dataclasses
import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxsweep.errors import InputError, brief, unknown
from jaxsweep.measures.protocol import Measure

MeasureSource = Measure | str | Mapping[str, Any]

_LONGEST_TEXT = 20_000


def _modules() -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]


def _built_in(name: str) -> type[Measure] | None:
    if name not in _modules():
        return None
    members = vars(importlib.import_module(f"jaxsweep.measures.{name}")).values()
    classes = [each for each in members if isinstance(each, type) and issubclass(each, Measure)]
    return next((each for each in classes if each.name == name), None)


def measure_names() -> list[str]:
    """The names of the built-in measures."""
    return [name for name in _modules() if _built_in(name)]


def measures_from(sources: MeasureSource | Iterable[MeasureSource]) -> list[Measure]:
    """Measures from objects, tables with a `name`, and texts like `regime,bursts(H, 0.1)`."""
    if isinstance(sources, str | Mapping) or not isinstance(sources, Iterable):
        sources = [sources]
    found: list[Measure] = []
    for source in sources:
        if isinstance(source, Measure):
            found.append(source)
        elif isinstance(source, str):
            found += _from_text(source)
        elif isinstance(source, Mapping) and "name" in source:
            options = {key: value for key, value in source.items() if key != "name"}
            found.append(_build(str(source["name"]), [], options))
        else:
            raise InputError(f"a measure is a name or a js.Measure object, not {brief(source)}")
    if not found:
        raise InputError(f"no measure was given; choose from {', '.join(measure_names())}")
    return [each for index, each in enumerate(found) if each not in found[:index]]


def describe_measure(measure: Measure) -> dict[str, Any]:
    """Plain data from which `measures_from` makes a built-in measure again."""
    kind = type(measure)
    if dataclasses.is_dataclass(measure):
        options = {
            field.name: getattr(measure, field.name) for field in dataclasses.fields(measure)
        }
    else:
        options = dict(vars(measure))
    name = kind.name if _built_in(kind.name) is kind else f"{kind.__module__}:{kind.__qualname__}"
    return {**options, "name": name}


def _build(name: str, values: list[Any], options: dict[str, Any]) -> Measure:
    kind = _built_in(re.sub("(?<=[a-z])(?=[A-Z])|-", "_", name).lower())
    if kind is None:
        raise unknown("measure", name, measure_names())
    signature = inspect.signature(kind)
    for option in options:
        if option not in signature.parameters:
            raise unknown("option", option, signature.parameters, f"of {kind.name}")
    try:
        signature.bind(*values, **options)
    except TypeError as error:
        usage = ", ".join(f"{option}=..." for option in signature.parameters)
        raise InputError(f"{kind.name}: {error}; write {kind.name}({usage})") from None
    return kind(*values, **options)


def _from_text(text: str) -> list[Measure]:
    """Python's grammar is borrowed to read the text. Nothing in it is run."""
    advice = f"cannot read the measures {brief(text)}; write, say, regime,bursts(H, threshold=0.1)"
    try:
        tree = ast.parse(f"[{text[:_LONGEST_TEXT]}]", mode="eval").body
        if not isinstance(tree, ast.List) or len(text) > _LONGEST_TEXT:
            raise InputError(advice)
        calls = [
            item if isinstance(item, ast.Call) else ast.Call(item, [], []) for item in tree.elts
        ]
        found = [
            (
                ast.unparse(call.func).replace(" - ", "-"),
                [_literal(value) for value in call.args],
                {str(each.arg): _literal(each.value) for each in call.keywords},
            )
            for call in calls
        ]
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(advice) from None
    return [_build(*each) for each in found]


def _literal(node: ast.expr | None) -> Any:
    """A Python literal in which a bare name stands for itself."""
    match node:
        case ast.Name(id=name):
            return {"true": True, "false": False}.get(name, name)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_literal(item) for item in items]
        case ast.Dict(keys=keys, values=values):
            return dict(zip(map(_literal, keys), map(_literal, values), strict=True))
    return ast.literal_eval(node or "")
