"""Measures from their names, and back. The measure called `x` is a class in the file `x.py`."""

from __future__ import annotations

import ast
import dataclasses
import functools
import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from jaxsweep.errors import InputError, short_repr, unknown_name_error
from jaxsweep.measures.protocol import Measure, MeasureSource

#: Python's parser can run out of stack on a text that is much longer.
_LONGEST_TEXT = 20_000
#: Names such as `yield` and `lambda` are Python's own, so outside quotes they get a mark.
_RESERVED, _MARK = re.compile(r"""'[^']*'|"[^"]*"|\b(yield|lambda|del|in|is|as)\b"""), "_ǃ"


@functools.cache
def _module_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]


def _built_in_class(name: str) -> type[Measure] | None:
    if name not in _module_names():
        return None
    members = vars(importlib.import_module(f"jaxsweep.measures.{name}")).values()
    classes = [each for each in members if isinstance(each, type) and issubclass(each, Measure)]
    return next((each for each in classes if each.name == name), None)


def measure_names() -> list[str]:
    """The names of the built-in measures."""
    return [name for name in _module_names() if _built_in_class(name)]


def measures_from(sources: MeasureSource | Iterable[MeasureSource]) -> list[Measure]:
    """The distinct measures in objects, tables with a `name`, and texts such as `regime,orbit`."""
    if isinstance(sources, str | Mapping) or not isinstance(sources, Iterable):
        sources = [sources]
    found: list[Measure] = []
    for source in sources:
        if isinstance(source, Measure):
            found.append(source)
        elif isinstance(source, str):
            found += _parse_measures(source)
        elif isinstance(source, Mapping) and "name" in source:
            options = {key: value for key, value in source.items() if key != "name"}
            found.append(_construct(str(source["name"]), [], options))
        else:
            raise InputError(
                f"a measure is a name or a js.Measure object, not {short_repr(source)}"
            )
    if not found:
        raise InputError(f"no measure was given; choose from {', '.join(measure_names())}")
    return [x for i, x in enumerate(found) if not any(same_measure(x, y) for y in found[:i])]


def same_measure(first: Measure, second: Measure) -> bool:
    """`first == second`, also for dataclasses with arrays among their fields."""
    if first is second or type(first) is not type(second):
        return first is second
    try:
        return bool(first == second)
    except (TypeError, ValueError):  # An array's == gives no single truth value.
        return _same_data(_options_of(first), _options_of(second))


def _same_data(first: object, second: object) -> bool:
    if isinstance(first, Measure) and isinstance(second, Measure):
        return same_measure(first, second)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same_data(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same_data, first, second))
    return first is second or np.array_equal(np.asarray(first), np.asarray(second))


def is_users_own(measure: Measure) -> bool:
    """Whether the measure's class was written outside jaxsweep."""
    return not str(type(measure).__module__).startswith("jaxsweep.")


def has_own_update(measure: Measure) -> bool:
    """Whether the measure's `update` was written outside jaxsweep."""
    return not str(getattr(measure.update, "__module__", "")).startswith("jaxsweep.")


def describe_measure(measure: Measure) -> dict[str, object]:
    """The measure's `name` and options, from which `measures_from` makes a built-in one again.

    Any other measure is named `module:class`.
    """
    cls = type(measure)
    name = f"{cls.__module__}:{cls.__qualname__}" if is_users_own(measure) else cls.name
    options = _options_of(measure)
    if name == "invasion" and options["groups"] is None:  # As stores of format 1 have it.
        return {"name": name}
    return {**options, "name": name}


def names_users_own(name: str) -> bool:
    """Whether `describe_measure` gave this name to a user's own measure."""
    return ":" in name


def _options_of(measure: Measure) -> dict[str, object]:
    if dataclasses.is_dataclass(measure):
        return {x.name: getattr(measure, x.name, None) for x in dataclasses.fields(measure)}
    return dict(vars(measure))


def _construct(name: str, values: list[object], options: Mapping[str, object]) -> Measure:
    """The built-in measure whose name is written in snake_case, kebab-case or CamelCase."""
    cls = _built_in_class(re.sub("(?<=[a-z])(?=[A-Z])|-", "_", name).lower())
    if cls is None:
        raise unknown_name_error("measure", name, measure_names())
    signature = inspect.signature(cls)
    for option in options:
        if option not in signature.parameters:
            raise unknown_name_error("option", option, signature.parameters, f"of {cls.name}")
    try:
        signature.bind(*values, **options)
    except TypeError as error:
        usage = ", ".join(f"{option}=..." for option in signature.parameters)
        raise InputError(f"{cls.name}: {error}; write {cls.name}({usage})") from None
    return cls(*values, **options)


def _parse_measures(text: str) -> list[Measure]:
    """The measures in a text. Python's grammar is borrowed to read it, and nothing in it is run."""
    advice = (
        f"cannot read the measures {short_repr(text)}; write, say, regime,bursts(H, threshold=0.1)"
    )
    try:
        source = f"[{_RESERVED.sub(lambda x: x[0] + _MARK * bool(x[1]), text[:_LONGEST_TEXT])}]"
        tree = ast.parse(source, mode="eval").body
        if not isinstance(tree, ast.List) or len(text) > _LONGEST_TEXT:
            raise InputError(advice)
        calls = [
            item if isinstance(item, ast.Call) else ast.Call(item, [], []) for item in tree.elts
        ]
        found = [
            (
                ast.unparse(call.func).replace(" - ", "-"),
                [_literal(value, source) for value in call.args],
                {str(each.arg): _literal(each.value, source) for each in call.keywords},
            )
            for call in calls
        ]
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(advice) from None
    return [_construct(*each) for each in found]


def _literal(node: ast.expr | None, source: str) -> object:
    """The value of a Python literal in which a bare name or a formula stands for its own text."""
    match node:
        case ast.Name(id=name):
            return {"true": True, "false": False}.get(name, name.removesuffix(_MARK))
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_literal(item, source) for item in items]
        case ast.Dict(keys=keys, values=values):
            return {
                _literal(k, source): _literal(v, source) for k, v in zip(keys, values, strict=True)
            }
        case ast.BinOp() | ast.Call() | ast.Compare() | ast.UnaryOp() if any(
            isinstance(x, ast.Name) for x in ast.walk(node)
        ):
            return str(ast.get_source_segment(source, node)).replace(_MARK, "")
    return ast.literal_eval(node or "")
