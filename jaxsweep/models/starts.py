"""Parse the texts that say how an orbit starts: initial values, and the history before them."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from jaxsweep.errors import InputError
from jaxsweep.models.symbolic.definitions import Scope
from jaxsweep.models.symbolic.expression import Expr, symbols_in
from jaxsweep.models.symbolic.lags import Delay
from jaxsweep.models.symbolic.singularities import remove_singularities


def parse_init(
    init: Mapping[str, float | str], scope: Scope, constants: Collection[str]
) -> dict[str, Expr]:
    """Each initial value that is a text, as an expression of the constants."""
    return {
        name: _read(text, f"the initial value of {name}", scope, constants, ())
        for name, text in init.items()
        if isinstance(text, str)
    }


def parse_history(
    history: Mapping[str, float | str],
    scope: Scope,
    constants: Collection[str],
    states: Collection[str],
    delays: Mapping[str, Delay],
) -> dict[str, Expr]:
    """Each history as an expression, in which a state's name stands for its initial value."""
    for name in history.keys() - {delay.state for delay in delays.values()}:
        raise InputError(
            f"{name} has a history, but no text reads its past, as {name}(t - 1) would; "
            "give its value in init"
        )
    return {
        name: _read(str(given), f"the history of {name}", scope, constants, ["t", *states])
        for name, given in history.items()
    }


def _read(
    text: str, what: str, scope: Scope, constants: Collection[str], others: Collection[str]
) -> Expr:
    draws = len(scope.draws)
    found = scope.read(text, what)
    for name in symbols_in([found]):
        if name not in constants and name not in others:
            allowed = "t and constant parameters" if others else "constant parameters"
            cause = "is random" if len(scope.draws) > draws else f"depends on {name}"
            raise InputError(f"{what} must be a number or a text in {allowed}, but {cause}")
    return remove_singularities([found], constants)[0]
