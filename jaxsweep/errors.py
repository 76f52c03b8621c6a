"""The errors that users see, and the checks and wording that all rooms share."""

from __future__ import annotations

import contextlib
import difflib
import math
import numbers
from collections.abc import Iterable, Iterator

_MAX_NAMES_LISTED = 12


class JaxsweepError(Exception):
    """The base class of the errors that jaxsweep explains in one line.

    Catch it to handle all of them, `InputError` included.

    >>> try:
    ...     js.load_model("lorentz")
    ... except js.JaxsweepError as error:
    ...     print(error)
    unknown model 'lorentz' (`jaxsweep models` lists them); did you mean 'lorenz'?
    """


class InputError(JaxsweepError, ValueError):
    """A model, an argument or a file is wrong. Nothing was computed or changed.

    It is also a `ValueError`.

    >>> js.Map({"x": "rate*x"}, params={"rte": 2})
    Traceback (most recent call last):
        ...
    jaxsweep.errors.InputError: unknown symbol 'rate' in the equation for x; did you mean 'rte'?
    """


@contextlib.contextmanager
def prefix_errors(place: object) -> Iterator[None]:
    """Start the message of any `InputError` raised inside with `place`, such as a file's path."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def nearest_name(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known name that `name` most likely misspells, or None if none has that `likeness`."""
    by_folded_case = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold(), by_folded_case, n=1, cutoff=likeness)
    return by_folded_case[matches[0]] if matches else None


def unknown_name_error(
    what: str, name: object, known: Iterable[str], where: str = ""
) -> InputError:
    """An error for a name that is not among `known`, which suggests one or lists the choices.

    Args:
        what: the kind of name, such as "parameter".
        name: the name that was given.
        known: the valid names.
        where: a phrase that says where it was given, such as "in init".
    """
    choices = list(known)
    guess = nearest_name(str(name), choices)
    if guess is not None:
        advice = f"did you mean {guess!r}?"
    elif not choices:
        advice = "there are none"
    else:
        more = ", ..." if len(choices) > _MAX_NAMES_LISTED else ""
        advice = f"expected one of {', '.join(choices[:_MAX_NAMES_LISTED])}{more}"
    return InputError(f"unknown {what} {name!r}{' ' + where if where else ''}; {advice}")


def finite_number(value: object, what: str) -> float:
    """Convert `value` to a finite float, or raise an `InputError` that calls it `what`."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a number, not {short_repr(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite, not {number}")
    return number


def positive_number(value: object, what: str) -> float:
    """Convert `value` to a float above 0, or raise an `InputError` that calls it `what`."""
    number = finite_number(value, what)
    if number <= 0:
        raise InputError(f"{what} must be above 0, not {number:g}")
    return number


def whole_number(value: object, what: str, least: int = 0) -> int:
    """Convert `value` to an int, `least` or more, or raise an `InputError` that calls it `what`."""
    number = finite_number(value, what)
    if not number.is_integer() or number < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {short_repr(value)}")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def short_repr(value: object, width: int = 60) -> str:
    """`repr(value)` on one line, cut to `width` characters, for use in a message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."
