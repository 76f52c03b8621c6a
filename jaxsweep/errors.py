"""The errors that users see, and the wording that they share."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable

_MOST_NAMES_LISTED = 12


class JaxsweepError(Exception):
    """Anything that jaxsweep can explain in one line.

    >>> try:
    ...     js.load_model("no-such-model")
    ... except js.JaxsweepError as error:
    ...     message = str(error)
    """


class InputError(JaxsweepError, ValueError):
    """A model, an argument or a file is wrong. Nothing was computed or changed.

    >>> issubclass(js.InputError, ValueError)
    True
    """


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells."""
    folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def unknown(what: str, name: object, known: Iterable[str], where: str = "") -> InputError:
    """An error for a name that is not among `known`, with the nearest one or the choices."""
    choices = list(known)
    guess = nearest(str(name), choices)
    if guess is not None:
        advice = f"did you mean {guess!r}?"
    elif not choices:
        advice = "there are none"
    else:
        more = ", ..." if len(choices) > _MOST_NAMES_LISTED else ""
        advice = f"expected one of {', '.join(choices[:_MOST_NAMES_LISTED])}{more}"
    return InputError(f"unknown {what} {name!r}{' ' + where if where else ''}; {advice}")


def finite_number(value: object, what: str) -> float:
    """`value` as a float, or an error that calls it `what`."""
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a number, not {brief(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite, not {number}")
    return number


def positive_number(value: object, what: str) -> float:
    """`value` as a float above 0, or an error that calls it `what`."""
    number = finite_number(value, what)
    if number <= 0:
        raise InputError(f"{what} must be above 0, not {number:g}")
    return number


def whole_number(value: object, what: str, least: int = 0) -> int:
    """`value` as an int of at least `least`, or an error that calls it `what`."""
    number = finite_number(value, what)
    if not number.is_integer() or number < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {brief(value)}")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def brief(value: object, width: int = 60) -> str:
    """`repr(value)` on one short line."""
    text = " ".join(repr(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."
