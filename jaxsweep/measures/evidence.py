"""What the windows say about an orbit, in relative terms that suit any model."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsweep.measures.extent import seamless_extent
from jaxsweep.measures.growth import Growth, fates, log_ratio
from jaxsweep.measures.persistence import Fate
from jaxsweep.measures.protocol import Run
from jaxsweep.measures.recurrence import scale_of_state


class Evidence(NamedTuple):
    """It needs `Extent` and `Growth`."""

    #: Extremes by state and window; 0 for an extinct population.
    lows: Array
    highs: Array
    #: ln of the tangent's growth in each window.
    growth: Array
    #: The same, less the growth of an unforced flow's speed, which the tangent follows.
    stretch: Array
    #: The fastest growth of a population that is exactly 0. It could invade, but the orbit
    #: itself cannot leave that way, so such growth says nothing about the orbit.
    invading: Array
    #: Differences below this may be rounding or integration error.
    resolution: Array | float

    @property
    def spread(self) -> Array:
        """The widest range of any state, in each window."""
        return (self.highs - self.lows).max(axis=0)

    @property
    def may_invade(self) -> Array:
        return self.invading > 0

    def in_parts(self, count: int) -> tuple[Array, Array]:
        """The extremes of each state in so many equal parts of the run."""
        shape = (len(self.lows), count, -1)
        return self.lows.reshape(shape).min(axis=2), self.highs.reshape(shape).max(axis=2)


def evidence_of(run: Run) -> Evidence:
    """The evidence at the end of a run."""
    known, found = fates(run), run.results[Growth()]
    extremes, invading = [], jnp.asarray(-jnp.inf)
    for index, name in enumerate(run.model.states):
        levels = jnp.stack(run.results[seamless_extent(run.model)][name][2:])
        if name in known:
            logs = run.stepper.log_at(name, levels)
            extremes.append(jnp.where(known[name] == Fate.EXTINCT, 0.0, logs))
            own = found["marks"].tangent[:, index]
            absent = found["marks"].state[0, index] == -jnp.inf
            growth = jnp.where(
                absent & (known[name] == Fate.EXTINCT), log_ratio(own[-1], own[0]), -jnp.inf
            )
            invading = jnp.maximum(invading, growth)
        else:
            extremes.append(levels / scale_of_state(run, run.end, name))
    lows, highs = jnp.stack(extremes, axis=1)
    return Evidence(
        lows, highs, found["growth"], found["stretch"], invading, run.stepper.resolution
    )
