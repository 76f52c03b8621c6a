"""When the orbit of a map comes back to where it was."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsweep.measures.extent import Extent
from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run
from jaxsweep.models import Model
from jaxsweep.stepping import Point, Step, wide
from jaxsweep.stepping.linearised import has_wide_range

#: The anchor is set when this window closes, so periods up to a quarter of the run are found.
_ANCHOR_WINDOW = WINDOWS - 3
#: A later return replaces an earlier one only if it is this much closer. On a converging cycle
#: the multiples of the period are about as close as the period itself.
_CLOSER = 0.01
#: States that have shrunk to 0 are measured against this share of their starting value, which
#: keeps their rounding noise far below every tolerance.
_SHARE_OF_START = 1e-6
#: A population whose peak fell by this factor (in ln) in each of three windows is left out.
_FADING = math.log(1.5)


def rounding_level(run: Run) -> float:
    """Relative distances below this are rounding, even after the orbit has amplified it."""
    return {"float64": 1e-10, "float32": 2e-5}[run.options.dtype]


def scale_of_state(run: Run, name: str) -> Array:
    """The size against which changes in a state that is not a population are measured."""
    _, _, lows, highs = run.totals[Extent()][name]
    seen = jnp.where(jnp.isfinite(lows), jnp.maximum(jnp.abs(lows), jnp.abs(highs)), 0.0).max()
    start = jnp.abs(wide.plain(run.cell.start[run.model.states.index(name)]))
    return jnp.maximum(seen, _SHARE_OF_START * start) + jnp.finfo(seen.dtype).tiny


class Returns(NamedTuple):
    """The closest return to `anchor`: when it was, and how close the orbit had come before."""

    anchor: dict[str, Array]
    weight: dict[str, Array]
    anchored_at: Array
    nearest: Array
    returned_at: Array
    miss: Array


@dataclass(frozen=True)
class Recurrence(Measure):
    """Its results are `lag`, `distance`, `miss`, and which populations were `ignored`."""

    def needs(self, model: Model) -> Sequence[Measure]:
        return [Extent()]

    def init(self, run: Run, point: Point) -> Returns:
        anchor = {name: point.level(name) for name in run.model.states}
        weight = {name: jnp.ones_like(level) for name, level in anchor.items()}
        far = jnp.asarray(jnp.inf)
        return Returns(anchor, weight, point.t, far, point.t, far)

    def update(self, run: Run, totals: Returns, step: Step) -> Returns:
        distance = functools.reduce(
            wide.larger,
            [
                jnp.abs(step.end.level(name) - level) * totals.weight[name]
                for name, level in totals.anchor.items()
            ],
        )
        closer = (distance < _CLOSER * totals.nearest) & (totals.nearest > rounding_level(run))
        return totals._replace(
            nearest=wide.smaller(distance, totals.nearest),
            returned_at=jnp.where(closer, step.end.t, totals.returned_at),
            miss=jnp.where(closer, totals.nearest, totals.miss),
        )

    def close(self, run: Run, totals: Returns, point: Point, window: Array) -> Returns:
        fresh = self.init(run, point)
        weight = {name: _weight(run, name, level) for name, level in fresh.anchor.items()}
        return jax.tree.map(
            lambda new, old: jnp.where(window == _ANCHOR_WINDOW, new.astype(old.dtype), old),
            fresh._replace(weight=weight),
            totals,
        )

    def finish(self, run: Run, totals: Returns) -> Results:
        return {
            "lag": totals.returned_at - totals.anchored_at,
            "distance": totals.nearest,
            "miss": totals.miss,
            "ignored": {name: weight == 0 for name, weight in totals.weight.items()},
        }


def _weight(run: Run, name: str, level: Array) -> Array:
    if name not in run.model.populations:
        return 1 / scale_of_state(run, name)
    peaks = run.stepper.log_at(name, run.totals[Extent()][name].highs[-4:])
    fading = jnp.all(jnp.diff(peaks) < -_FADING) | (peaks[-1] == -jnp.inf)
    # A wide population's level is already logarithmic.
    return jnp.where(fading, 0.0, 1.0 if has_wide_range(run.model) else 1 / level)
