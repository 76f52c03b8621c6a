"""Whether an orbit with delays is on a fixed point or a cycle.

Its state is a whole stretch of orbit, too long for Newton's method. So the orbit must come to
rest, or come back with all of its past, to within the resolution. A fixed point is then tested by
its characteristic roots where it has them, and a cycle by the growth of the tangent.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp

from jaxsweep.bifurcation.characteristic_roots import leading_root
from jaxsweep.bifurcation.totals import PinnedTotals
from jaxsweep.measures.protocol import Measure, Results, Run
from jaxsweep.measures.shared.anchors import (
    Anchors,
    WatchesReturns,
    suggestion,
)
from jaxsweep.measures.shared.cycle_check import CycleCheck
from jaxsweep.measures.shared.extremes import shape_extremes
from jaxsweep.measures.shared.jumps import can_jump
from jaxsweep.measures.shared.tangent_growth import TangentGrowth
from jaxsweep.measures.shared.tolerances import NEAR
from jaxsweep.models import Model
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.models.forcing import may_be_forced
from jaxsweep.numerics import wide


@dataclass(frozen=True)
class ReturnCheck(WatchesReturns):
    """It has the totals and the results of `CycleCheck`, and solves for no state."""

    def needs(self, model: Model) -> Sequence[Measure]:
        return [shape_extremes(model), TangentGrowth()]

    def finish(self, run: Run, totals: Anchors) -> Results:
        model, closest, resolution = run.model, totals.closest, run.stepper.resolution
        wanted, lag, is_free, must_rest, _ = suggestion(run, totals)
        rests = wanted & (closest.reach < resolution)
        assert closest.memory is not None
        # An orbit that is still closing in comes back best after some multiple of its period, and
        # one that spirals to rest comes back to within a share of its small swing.
        returns = wanted & (closest.distance < resolution) & ~must_rest
        returns &= (closest.memory.runner_up > jnp.sqrt(resolution)) & (
            closest.distance < NEAR**2 * closest.reach
        )
        is_absent = jnp.array(
            [wide.mantissa(run.end.exact(x)) == 0 for x in model.populations], bool
        ).any()
        root, is_unstable = jnp.asarray(jnp.nan), jnp.asarray(False)
        if not (may_be_forced(model) or (model.kind == "flow" and can_jump(model))):
            params = {name: x.astype(jnp.float64) for name, x in run.params.items()}
            state = tuple(run.end[name].astype(jnp.float64) for name in model.states)
            leading = leading_root(PinnedTotals(model, ()), params, state, rests)
            root, is_unstable = (
                leading.rate,
                leading.is_hyperbolic & (leading.rate > 0) & ~is_absent,
            )
        found = (rests & ~is_unstable) | (returns & ~rests)
        growth = run.results[TangentGrowth()]["growth_beyond_speed"]
        is_neutral = is_free & ~is_absent & (jnp.abs(growth[-2:].sum()) < 1)
        none = jnp.zeros(len(dynamic_states(model)), bool)
        return {
            "found": found,
            "is_fixed": rests,
            "lag": lag,
            "exponent": jnp.where(rests, root, 0.0),
            "is_settled": found & jnp.where(rests, ~jnp.isnan(root), is_neutral),
            "is_on_repeller": rests & is_unstable,
            "settles_at": jnp.asarray(jnp.inf),
            "distance": jnp.where(rests, closest.reach, closest.distance),
            "solved": none,
            "vanishing": none,
            "anchors": totals,
        }


def cycle_check(model: Model) -> Measure:
    """The measure that finds this model's fixed points and cycles."""
    return ReturnCheck() if model.delays else CycleCheck()


def cycle_of(run: Run) -> Results:
    """Its results, for a measure that needs it."""
    return run.results[cycle_check(run.model)]
