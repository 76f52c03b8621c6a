"""Check the arguments of a model. Each check returns a clean copy or raises an `InputError`."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Protocol, runtime_checkable

from jaxsweep.errors import InputError, finite_number, short_repr, unknown_name_error
from jaxsweep.reading.names import canonical_name, is_name


@runtime_checkable
class _Pair(Protocol):
    """What a range may be given as. A JAX array is not a `Collection`, as it has no `in`."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[object]: ...


def check_name_table(table: object, what: str) -> dict[str, object]:
    """Check that `table` is a mapping whose keys are valid, distinct names.

    Returns a copy with the names in their canonical spelling. None is an empty table. Errors call
    the table `what`.
    """
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table of names and values, not {short_repr(table)}")
    checked: dict[str, object] = {}
    for name, value in table.items():
        if not is_name(name):
            raise InputError(
                f"{short_repr(name)} in {what} is not a name: use letters, digits and _, "
                "and start with a letter"
            )
        if canonical_name(name) in checked:
            raise InputError(f"{name!r} is given twice in {what}")
        checked[canonical_name(name)] = value
    return checked


def pairs_to_dict(given: object) -> object:
    """Convert a sequence of `(name, value)` pairs to a dict, and return anything else as it is.

    A measure keeps a table as pairs, which can be hashed, and a stored result records them as such.
    """
    if isinstance(given, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str)
        for pair in given
    ):
        return dict(given)
    return given


def check_texts(table: object, what: str) -> dict[str, str]:
    """Check a table of equation texts. A number is converted to its text."""
    checked = {}
    for name, value in check_name_table(table, what).items():
        if isinstance(value, numbers.Real):
            checked[name] = repr(finite_number(value, f"{name} in {what}"))
        elif isinstance(value, str):
            checked[name] = value
        else:
            raise InputError(
                f"{name} in {what} must be text such as 'r*x', not {short_repr(value)}"
            )
    return checked


def number_or_text(value: object, what: str) -> float | str:
    """`value` if it is a text, and otherwise as a finite float."""
    return str(value) if isinstance(value, str) else finite_number(value, what)


def check_params(table: object) -> dict[str, float | str]:
    """Check `params`, where each value is a finite number or the text of a varying parameter."""
    return {
        name: number_or_text(value, f"parameter {name}")
        for name, value in check_name_table(table, "params").items()
    }


def check_starts(
    table: object, what: str, states: Collection[str], populations: Collection[str]
) -> dict[str, float | str]:
    """Check `init` or `history`: texts or finite values, and no negative population."""
    values = {}
    for name, given in check_name_table(table, what).items():
        check_known([name], states, "state", what)
        title = "the initial value" if what == "init" else f"the {what}"
        values[name] = value = number_or_text(given, f"{title} of {name}")
        if name in populations and isinstance(value, float) and value < 0:
            raise InputError(f"population {name} cannot start negative, at {value:g}")
    return values


def check_populations(given: object, states: Collection[str]) -> tuple[str, ...]:
    """Check `populations`, one name or several, and return them in the order of `states`."""
    given = [given] if isinstance(given, str) else () if given is None else given
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise InputError(f"populations must be a list of states, not {short_repr(given)}")
    names = [canonical_name(str(name)) for name in given]
    check_known(names, states, "state", "populations")
    return tuple(name for name in states if name in names)


def check_angles(
    table: object, states: Collection[str], populations: Collection[str]
) -> dict[str, float | str]:
    """Check `angles`: a period, as a number or a text, for some states that are not populations."""
    periods = check_name_table(table, "angles")
    check_known(periods, states, "state", "angles")
    for name in periods:
        if name in populations:
            raise InputError(f"{name} cannot be both a population and an angle")
    return {k: number_or_text(v, f"the period of angle {k}") for k, v in periods.items()}


def check_ranges(table: object, what: str) -> dict[str, tuple[float, float]]:
    """Check a table of `(low, high)` pairs, each finite and with `low` below `high`."""
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table such as {{'x': (0, 1)}}, not {short_repr(table)}")
    ranges = {}
    for name, pair in check_name_table(table, what).items():
        # An array with no axes claims to have a length, and raises when asked for it.
        is_scalar = isinstance(pair, str) or getattr(pair, "shape", None) == ()
        if is_scalar or not isinstance(pair, _Pair) or len(pair) != 2:
            raise InputError(f"{name} in {what} must be (low, high), not {short_repr(pair)}")
        low, high = (finite_number(end, f"each end of {name} in {what}") for end in pair)
        if low >= high:
            raise InputError(
                f"the range of {name} in {what} is empty: {low:g} is not below {high:g}"
            )
        ranges[name] = (low, high)
    return ranges


def check_known(names: Iterable[str], known: Collection[str], kind: str, argument: str) -> None:
    """Refuse any of the `names` in `argument` that is not a `known` name of its `kind`."""
    for name in names:
        if name not in known:
            raise unknown_name_error(kind, name, known, f"in {argument}")


def check_distinct(roles: Mapping[str, Iterable[str]]) -> None:
    """Refuse a name that has two roles. `roles` maps a phrase such as "a state" to its names."""
    role_of: dict[str, str] = {}
    for role, names in roles.items():
        for name in names:
            if role_of.setdefault(name, role) != role:
                raise InputError(f"{name!r} is both {role_of[name]} and {role}; rename one of them")
