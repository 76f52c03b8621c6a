"""Work out a model's initial values, which may be texts in its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import evaluate, symbols_in


def initial_values(model: Model, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A number or an array for each state that has one. A `history` alone gives its own end.

    `given` has numbers or arrays in place of the model's own, for some constants and states.
    """
    known = {**model.constants, **(given or {})}
    found: dict[str, Any] = {name: x for name, x in model.init.items() if not isinstance(x, str)}
    found |= {name: known[name] for name in model.states if name in known}
    for name, formula in (*model.parsed_init.items(), *model.parsed_history.items()):
        values = {"t": 0.0, **known, **found}
        if name not in found and all(x in values for x in symbols_in([formula])):
            numbers = {key: np.asarray(x, float) for key, x in values.items()}
            with np.errstate(all="ignore"):
                found[name] = np.asarray(evaluate([formula], numbers, np)[0], float)[()]
    return found
