"""What the windows show of each population: that it is gone, is dying, or keeps coming back.

No level can tell these apart, so the tests are of its lowest and highest logarithm in each window.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run
from jaxsweep.measures.shared.extremes import extremes_of, shape_extremes
from jaxsweep.measures.shared.tolerances import NEAR, RARE, SHRINKING, STATIONARY, orbit_rounding
from jaxsweep.measures.shared.windows import is_surely_positive
from jaxsweep.models import Model
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar

#: One population's lowest or highest logarithm in each window.
Logs: TypeAlias = Annotated[Array, "window"]


class Trend(NamedTuple):
    """What one population did."""

    lows: Logs
    highs: Logs
    #: Its peaks fall far, and do not let up.
    dying: Scalar
    #: It ends far below all of its earlier troughs.
    collapsed: Scalar
    #: It shows no sign of either, nor of a slow decline.
    holds_up: Scalar
    #: It keeps returning to the same peaks, or is coming to rest.
    recurs: Scalar
    #: It recurs, or at least has all but stopped moving, or is on its way back from a trough.
    seems_lasting: Scalar
    #: It is on its way up from being rare.
    recovering: Scalar


@dataclass(frozen=True)
class Trends(Measure):
    """Its results are the fields of `Trend`, each with a first axis for the populations."""

    def needs(self, model: Model) -> Sequence[Measure]:
        return [shape_extremes(model)]

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        model, extremes = run.model, extremes_of(run, shape_extremes(run.model))
        is_map = model.kind == "map"
        resolution = orbit_rounding(run.options.dtype) if is_map else run.stepper.resolution

        def trend(levels: Annotated[Array, "level"]) -> Trend:
            # Levels mean the same for every population.
            logs = run.stepper.log_at(model.populations[0], levels)
            return _trend(logs[:WINDOWS], logs[WINDOWS:-1], logs[-1], resolution)

        levels = [
            jnp.concatenate([extremes[name].lows, extremes[name].highs, run.end.level(name)[None]])
            for name in model.populations
        ]
        # One loop serves every population, so that the code stays short.
        return lax.map(trend, jnp.stack(levels))._asdict()


def _trend(lows: Logs, highs: Logs, last: Scalar, resolution: Scalar | float) -> Trend:
    """A change below `resolution` counts as none."""
    # The first quarter is left out: without a transient, it holds the approach.
    troughs, peaks = lows[2:].reshape(-1, 2).min(axis=1), highs[2:].reshape(-1, 2).max(axis=1)
    floor, depth = troughs[:-1].min(), (peaks - troughs)[:-1].min()
    collapsed = last < floor - jnp.maximum(RARE, depth)
    dying = _is_dying(highs)
    # A population that is at times exactly 0 has only its peaks to go by.
    a, b, c = peaks - troughs
    swing = jnp.maximum(jnp.minimum(a, b), jnp.minimum(jnp.maximum(a, b), c))  # Their median.
    swing = jnp.where(swing == jnp.inf, RARE, swing)
    # Deep swings could hide a steep decline, so then the peaks must agree far more closely.
    allowed = jnp.minimum(SHRINKING * swing, jnp.maximum(RARE, NEAR * swing))
    returns = (peaks.max() - peaks.min() <= allowed) | _is_damped(troughs, peaks)
    is_there = ~dying & ~collapsed & (highs[-1] > wide.NEAR_FLOOR)
    holds_up = is_there & ~_is_sinking(lows, highs, resolution)
    moves = _moves(lows, highs)
    recurs = (holds_up & returns) | (is_there & _comes_to_rest(moves, resolution))
    levels_off = is_there & (moves[-1] < jnp.minimum(NEAR, SHRINKING * moves[1:].max()))
    came_back = ((highs[2:] - lows[1:-1]).max() > RARE) & (peaks[-1] > peaks.max() - RARE)
    came_back |= jnp.all(jnp.diff(highs[-3:]) > 0)
    seems_lasting = recurs | levels_off | (came_back & ~dying & (last > wide.NEAR_FLOOR))
    recovering = ~recurs & (last > lows[-2:].min()) & (highs[-1] > highs[-2])
    return Trend(
        lows, highs, dying, collapsed, holds_up, recurs, seems_lasting, recovering & (depth > RARE)
    )


def _is_dying(highs: Logs) -> Scalar:
    """Whether the peaks have made it rare, at a steady or a growing pace."""
    falls = -jnp.diff(highs)
    steady = is_surely_positive(falls) & (falls[-3:].sum() > (1 - SHRINKING) * falls[:3].sum())
    accelerating = (falls[-3] > 0) & jnp.all(jnp.diff(falls[-3:]) > 0)
    # At the smallest wide number a fall no longer shows, but a recovery does.
    at_floor = (highs[-1] < wide.NEAR_FLOOR) & ~(falls[-1] < 0)
    return ((steady | accelerating) & (falls.sum() > RARE)) | at_floor


def _is_damped(troughs: Array, peaks: Array) -> Scalar:
    return jnp.all(jnp.diff(troughs) >= 0) & jnp.all(jnp.diff(peaks) <= 0) & (troughs[0] > -jnp.inf)


def _is_sinking(lows: Logs, highs: Logs, resolution: Scalar | float) -> Scalar:
    """Whether its peaks and troughs keep falling together, or its troughs show no bottom."""
    fall_of_lows, fall_of_highs = -jnp.diff(lows[2:]), -jnp.diff(highs[2:])
    swing = highs[-1] - lows[-1]
    least = resolution + STATIONARY * jnp.where(swing < jnp.inf, swing, 0.0)
    deepening = jnp.all(fall_of_lows > least)
    deepening &= (swing > RARE) | (fall_of_lows[-1] > fall_of_lows[0])
    # The chance extremes of an invariant curve can all fall too, but not by like amounts.
    falls = jnp.stack(
        [fall_of_highs, jnp.where(jnp.isfinite(lows[3:]), fall_of_lows, fall_of_highs)]
    )
    return deepening | jnp.all(falls.min(axis=0) > SHRINKING * falls.max(axis=0) + least)


def _moves(lows: Logs, highs: Logs) -> Annotated[Array, "window-1"]:
    """How far the extremes move from each window to the next."""
    at_zero = (lows[1:] == -jnp.inf) & (lows[:-1] == -jnp.inf)
    return jnp.maximum(jnp.where(at_zero, 0, jnp.abs(jnp.diff(lows))), jnp.abs(jnp.diff(highs)))


def _comes_to_rest(moves: Annotated[Array, "window-1"], resolution: Scalar | float) -> Scalar:
    """Whether the extremes have stopped moving, or their moves shrink geometrically."""
    shrinking = jnp.all(jnp.diff(moves[-4:]) < 0) & (moves[-1] < SHRINKING**2 * moves[-4])
    return (moves[-1] < resolution) | (shrinking & (moves[-1] < NEAR))
