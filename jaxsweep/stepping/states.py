"""What maps and flows both ask about a model's states: their places and their range."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from jaxsweep.errors import unknown_name_error
from jaxsweep.models import Model
from jaxsweep.stepping.flows.encodings import Encoding, encode_states


def state_index(model: Model, name: str) -> int:
    """Where a state stands among the model's, or an error that a measure's author can act on."""
    if name not in model.states:
        raise unknown_name_error("state", name, model.states)
    return model.states.index(name)


def alphabetical_ranks(model: Model) -> Annotated[np.ndarray, "state"]:
    """Each state's place by name: a numbering that the order of the equations does not change."""
    return np.argsort(np.argsort(model.states))


def logarithms(model: Model) -> frozenset[str]:
    """The states that are carried as the logarithm of their size. Only a flow has any."""
    if model.kind != "flow":
        return frozenset()
    encoded = zip(model.states, encode_states(model), strict=True)
    return frozenset(name for name, state in encoded if state.encoding is Encoding.LOG)


def has_wide_range(model: Model) -> bool:
    """Whether the model has states that are carried so that they cannot underflow.

    These are the populations, and any state of a flow whose rate is a multiple of itself. That
    takes equations as text. A Python function can only be called with plain floats.
    """
    if model.kind == "flow":
        return any(state.encoding is not Encoding.PLAIN for state in encode_states(model))
    return bool(model.populations) and model.expressions is not None


def relative_states(model: Model) -> tuple[str, ...]:
    """The states that are known to a share of their own size: populations and logarithms."""
    return tuple(x for x in model.states if x in model.populations or x in logarithms(model))


def is_wide_population(model: Model, name: str) -> bool:
    """Whether this state is a population that is carried as a wide number or a logarithm."""
    return has_wide_range(model) and name in model.populations
