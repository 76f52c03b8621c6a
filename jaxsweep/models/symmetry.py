"""States that start equal and that the equations keep equal, as two identical patches are.

The sets of such states are found by refinement, as the balanced colourings of a network are
(Golubitsky and Stewart 2006): a set is split for as long as its members get different rates at a
random point where they are equal.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

import numpy as np

from jaxsweep.models.clocks import dynamic_states
from jaxsweep.models.images import images
from jaxsweep.models.model import Model

#: Sums that differ only in their order agree to this share.
_ROUNDING = 1e-12
#: Switches can hide a difference, so it is sought at so many points, within so many decades of
#: the start.
_SAMPLES, _DECADES = 8, 1.5


def states_kept_equal(
    model: Model, init: Mapping[str, float], params: Mapping[str, Annotated[np.ndarray, "cell"]]
) -> list[str]:
    """One set of states that stay equal with each cell's `params`, or else nothing.

    Only the states in `init` are looked at. Those that stay at 0 are absent, and not synchronised.
    """
    if model.draws or model.history:  # Either can part them.
        return []
    keys = [
        init.get(name, name) if name in dynamic_states(model) else name for name in model.states
    ]
    colours = np.array([keys.index(key) for key in keys])
    is_zero, rng = np.array([key == 0 for key in keys]), np.random.default_rng(0)
    sizes = np.array([abs(init.get(name, 1.0)) or 1.0 for name in model.states])
    is_stable: bool | np.bool_ = False
    while len(set(colours)) < len(colours):
        spread = 10 ** rng.uniform(-_DECADES, _DECADES, (_SAMPLES, len(sizes)))
        spread[0] = rng.uniform(0.5, 1, len(sizes))
        points = (sizes * ~is_zero * spread)[:, colours]
        # The first point alone tells most states apart, and is the quickest to try.
        rates = np.hstack(
            [images(model, x, params, rng) for x in points[: _SAMPLES if is_stable else 1]]
        )
        alike = np.isclose(rates[:, None], rates[None], _ROUNDING, 0, equal_nan=True).all(axis=2)
        finer = (alike & (colours[:, None] == colours[None])).argmax(axis=1)
        still_zero = is_zero & ~rates.any(axis=1)
        was_stable, is_stable = (
            is_stable,
            (finer == colours).all() and (still_zero == is_zero).all(),
        )
        if was_stable and is_stable:
            sets = [np.flatnonzero(colours == each) for each in set(colours[~is_zero])]
            return next(([model.states[i] for i in each] for each in sets if len(each) > 1), [])
        colours, is_zero = finer, still_zero
    return []
