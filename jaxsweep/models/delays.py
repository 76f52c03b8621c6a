"""What follows from the delays in a model's equations."""

from __future__ import annotations

from collections.abc import Sequence

from jaxsweep.errors import InputError
from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import Expr, substitute, symbol


def delayed_states(model: Model) -> tuple[str, ...]:
    """The states whose past is read, in the model's order."""
    read = {delay.state for delay in model.delays.values()}
    return tuple(name for name in model.states if name in read)


def distinct_lags(model: Model) -> tuple[Expr, ...]:
    """Each lag once."""
    return tuple(dict.fromkeys(delay.lag for delay in model.delays.values()))


def tied_to_states(model: Model, roots: Sequence[Expr]) -> tuple[Expr, ...]:
    """`roots` with each delayed value as its state plus an offset, so that it depends on that."""
    moved = {name: symbol(delay.state) + symbol(name) for name, delay in model.delays.items()}
    return substitute(roots, moved) if moved else tuple(roots)


def refuse_delays(model: Model, what: str, advice: str) -> None:
    """Raise `InputError` if the model has a delay, which `what` cannot take."""
    for name in model.delays:
        raise InputError(f"{what} cannot take a delay, and this model has {name}; {advice}")
