"""Turn the texts given with flags into arguments of the Python interface.

Where a function takes a `flag`, such as `--set`, that is only for its errors to name.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxsweep.errors import InputError, unknown_name_error

if TYPE_CHECKING:
    from jaxsweep.inputs.model_file import ModelSource
    from jaxsweep.models import Model

#: How a range is written, in help and in errors.
RANGE_SYNTAX = "NAME=LOW:HIGH"
#: How the levels that mark a burst are written.
THRESHOLD_SYNTAX = "STATE=THRESHOLD[,REARM]"


def parse_assignments(texts: Sequence[str] | None, flag: str) -> dict[str, str]:
    """Split each `NAME=TEXT` at its first equals sign. No name may come twice."""
    assignments: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}")
        if name in assignments:
            raise InputError(f"{name} is given twice with {flag}")
        assignments[name] = value
    return assignments


def parse_values(texts: Sequence[str] | None, flag: str) -> dict[str, float | str]:
    """Read each `NAME=VALUE`. A value that is not a number stays a text, such as a formula in t."""
    return {name: _number_or_text(text) for name, text in parse_assignments(texts, flag).items()}


def parse_ranges(texts: Sequence[str] | None, flag: str) -> dict[str, tuple[float, float]]:
    """Read each `NAME=LOW:HIGH`."""
    ranges = {}
    for name, text in parse_assignments(texts, flag).items():
        try:
            low, high = map(_parse_float, text.split(":"))
        except ValueError:
            raise InputError(
                f"{flag} takes {RANGE_SYNTAX}, two numbers and no count, not '{name}={text}'"
            ) from None
        ranges[name] = (low, high)
    return ranges


def parse_thresholds(texts: Sequence[str] | None, flag: str) -> dict[str, tuple[float, float]]:
    """Read each `STATE=THRESHOLD[,REARM]`. The level that rearms is by default the threshold."""
    levels = {}
    for state, text in parse_assignments(texts, flag).items():
        threshold, _, rearm = text.partition(",")
        try:
            levels[state] = (_parse_float(threshold), _parse_float(rearm or threshold))
        except ValueError:
            raise InputError(f"{flag} takes {THRESHOLD_SYNTAX} in numbers, not {text!r}") from None
    return levels


def parse_names(text: str | None) -> list[str] | None:
    """Split a list of names at its commas. A flag that was not given stays None."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def parse_model(
    source: ModelSource,
    populations: str | None,
    events: Sequence[str] | None,
    angles: Sequence[str] | None,
    history: Sequence[str] | None,
    series: Sequence[str] | None,
) -> Model:
    """Load a model, with what `--populations`, `--event` and the like give in place of its own."""
    from jaxsweep.inputs.model_file import load_model
    from jaxsweep.inputs.toml_file import parse_inline_table

    model = load_model(source, populations=parse_names(populations))
    changes = drop_unset(
        events=[parse_inline_table(text, "--event") for text in events or ()] or None,
        angles=parse_values(angles, "--angle") or None,
        history=parse_values(history, "--history") or None,
    )
    for name, text in parse_assignments(series, "--series").items():
        if name not in model.series:
            raise unknown_name_error("series", name, model.series)
        given = parse_inline_table(text, "--series") if text.startswith("{") else {"file": text}
        assert isinstance(given, dict)
        record = {"repeat": model.series[name].repeat, **given}
        changes.setdefault("series", dict(model.series))[name] = record
    return model.replace(**changes) if changes else model


def drop_unset(**arguments: object) -> dict[str, Any]:
    """Leave out the keyword arguments that are None or False, as for a flag that was not given.

    Defaults then live in the Python interface alone, which also checks the values.
    """
    return {
        name: value for name, value in arguments.items() if value is not None and value is not False
    }


def _number_or_text(text: str) -> float | str:
    from jaxsweep.reading.numerals import normalise_numeral, underflowed

    try:
        value = _parse_float(text)
    except ValueError:
        return text
    if underflowed(normalise_numeral(text), value):
        raise InputError(f"{text} is below the range of float64, and would be read as 0")
    return value


def _parse_float(text: str) -> float:
    """Read a number, which may have typeset signs if it was pasted from a paper."""
    from jaxsweep.reading.numerals import normalise_numeral

    return float(normalise_numeral(text))
