"""Close returns: when the orbit comes back to where it was.

An orbit whose forcing has one known period is compared with an anchor point stroboscopically, at
the multiples of that period, and an unforced map at every step. Any other flow is compared on a
Poincaré section: the plane through the anchor that is normal to the motion there. Distances are in
the maximum norm, with populations in logarithms and other states over their scale. Angles are
compared the short way round, and clocks not at all. With delays, the past must come back too.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.measures.protocol import Run
from jaxsweep.measures.shared.crossings import Height, may_rise, rise_time
from jaxsweep.measures.shared.forcing import Rhythm
from jaxsweep.measures.shared.jumps import can_jump, is_instant
from jaxsweep.models.angles import period_values, whole_turns
from jaxsweep.models.forcing import may_be_forced
from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.selection import larger, smaller, tree_where
from jaxsweep.numerics.sequences import INVERSE_GOLDEN_RATIO
from jaxsweep.stepping import Point, Step

#: A later return replaces an earlier one only if its distance is below this share of the best.
#: On a converging cycle the multiples of the period are about as close as the period itself.
_CLOSER_BY = 0.01
#: A step is examined in pieces, in which no angle moves by more than this share of a turn.
_TURN_IN_A_PIECE = 0.25
#: The most pieces that are examined. It bounds the work for a trial step that has gone astray.
_MOST_PIECES = 4096
#: With delays, the anchor moves on to where the orbit is this many times as fast.
_FASTER_BY = 4.0


class Section(NamedTuple):
    """Where a flow is compared with its anchor."""

    #: The weighted velocity at the anchor.
    normal: dict[str, Scalar]
    #: How often the orbit has come through it since.
    crossings: Scalar
    #: Whether the anchor has yet to move off the end of its window, where a switch or an event
    #: may fall. None for a model without them, and without delays.
    is_provisional: Scalar | None


class Memory(NamedTuple):
    """What a search needs besides, if the model has delays."""

    #: The anchor's `Point.past_levels`.
    levels: dict[str, Annotated[Array, "sample"]]
    #: The distance of the best return before the one that is kept.
    runner_up: Scalar


class ClosestReturn(NamedTuple):
    """The closest return to `anchor` so far."""

    #: Each state's level at the anchor, and its weight in the distance: 0 for one that is left out.
    anchor: dict[str, Scalar]
    weights: dict[str, Scalar]
    anchored_at: Scalar
    #: Returns after this time do not count.
    closes_at: Scalar
    #: The least distance so far, and the time of the first return that was about as close.
    distance: Scalar
    returned_at: Scalar
    #: The greatest distance so far, at the end of a step.
    reach: Scalar
    #: None if the model is never forced.
    rhythm: Rhythm | None
    #: None for a map.
    section: Section | None
    #: None without delays.
    memory: Memory | None

    @property
    def lag(self) -> Scalar:
        """The time that the return took: the period, if the orbit is a cycle."""
        lag = self.returned_at - self.anchored_at
        if self.rhythm is None:
            return lag
        period = self.rhythm.period
        return jnp.where(period > 0, period * jnp.round(lag / period), lag)


def anchor_at(
    run: Run, point: Point, weights: dict[str, Scalar], rhythm: Rhythm, closes_at: Scalar | float
) -> ClosestReturn:
    """A search with `point` as the anchor, and no return yet."""
    model, zero = run.model, jnp.zeros(())
    anchor, section = {name: point.level(name) for name in weights}, None
    if model.kind == "flow":
        provisional = jnp.asarray(True) if can_jump(model) or model.delays else None
        section = Section(_velocity(point, weights), zero, provisional)
    times = point.t, zero + closes_at
    kept = rhythm if may_be_forced(model) else None
    memory = Memory(point.past_levels(), zero + jnp.inf) if model.delays else None
    return ClosestReturn(
        anchor, weights, *times, zero + jnp.inf, point.t, zero, kept, section, memory
    )


def watch(run: Run, totals: ClosestReturn, step: Step) -> ClosestReturn:
    """The search one `step` later."""
    distance = _distance(totals, step.end, _turns_between(run, totals, step.end))
    totals = totals._replace(reach=larger(distance, totals.reach))
    if totals.section is None:
        if totals.rhythm is not None:
            lag, period = step.end.t - totals.anchored_at, totals.rhythm.period
            is_flash = (period == 0) | (lag == period * jnp.round(lag / period))
            distance = jnp.where(is_flash, distance, jnp.inf)
        return _record(run, totals, step.end.t, _with_past(run, totals, step.end, distance))
    if totals.section.is_provisional is not None:
        due = totals.section.is_provisional
        if totals.memory is not None:  # On a plateau, a return could not be timed.
            speed, now = (
                _largest(x.values())
                for x in (totals.section.normal, _velocity(step.end, totals.weights))
            )
            due |= (now > _FASTER_BY * speed) & (
                _largest(_velocity(step.start, totals.weights).values()) > speed
            )
        due &= ~is_instant(step)
        totals = lax.cond(due, functools.partial(_anchor_inside, step), lambda x: x, totals)
    return _examine_step(run, totals, step)


def _anchor_inside(step: Step, totals: ClosestReturn) -> ClosestReturn:
    """Move the anchor into a step, where the orbit is smooth on both sides of it."""
    assert totals.section is not None
    section = totals.section
    point = step.at(step.start.t + INVERSE_GOLDEN_RATIO * step.dt)
    normal, no = _velocity(point, totals.weights), jnp.asarray(False)
    if totals.memory is not None:
        never = jnp.asarray(jnp.inf)
        totals = totals._replace(memory=Memory(point.past_levels(), never), distance=never)
    return totals._replace(
        anchor={name: point.level(name) for name in totals.anchor},
        anchored_at=point.t,
        returned_at=point.t,
        section=section._replace(normal=normal, is_provisional=no),
    )


def _velocity(point: Point, weights: Mapping[str, Scalar]) -> dict[str, Scalar]:
    return {name: point.level_rate(name) * weight for name, weight in weights.items()}


def _record(run: Run, totals: ClosestReturn, when: Scalar, distance: Scalar) -> ClosestReturn:
    """The totals after a pass at this `distance` from the anchor."""
    distance = jnp.where(when <= totals.closes_at, distance, jnp.inf)
    closer = distance < _CLOSER_BY * totals.distance
    closer &= totals.distance > run.stepper.resolution
    if (memory := totals.memory) is not None:
        runner_up = jnp.where(closer, totals.distance, memory.runner_up)
        totals = totals._replace(memory=memory._replace(runner_up=runner_up))
    return totals._replace(
        distance=smaller(distance, totals.distance),
        returned_at=jnp.where(closer, when, totals.returned_at),
    )


def _examine_step(run: Run, totals: ClosestReturn, step: Step) -> ClosestReturn:
    """Record each return of a flow in a step. An angle that turns evenly can make many."""
    moves = [
        jnp.where(period > 0, jnp.abs(step.end[name] - step.start[name]) / period, 0.0)
        for name, period in period_values(run.model, run.params, jnp).items()
        if name in totals.anchor
    ]
    if not moves:
        return _examine(run, totals, _Piece(step))
    pieces = jnp.floor(larger(functools.reduce(larger, moves), 0.0) / _TURN_IN_A_PIECE) + 1
    pieces = pieces.astype(jnp.float64)

    def examine_next(carry: tuple[Scalar, ClosestReturn]) -> tuple[Scalar, ClosestReturn]:
        index, totals = carry
        return index + 1, _examine(run, totals, _Piece(step, index, pieces))

    count = smaller(pieces, _MOST_PIECES)
    return lax.while_loop(lambda x: x[0] < count, examine_next, (jnp.zeros(()), totals))[1]


class _Piece(NamedTuple):
    """Part `number` of `total` equal parts of a step, or by default all of it."""

    step: Step
    number: Scalar | None = None
    total: Scalar | float = 1.0

    def at_ends(self, function: Callable[[Point], Tree]) -> tuple[Tree, Tree]:
        """A function's values at both ends. Neighbouring steps and pieces agree where they meet."""
        step, index, count = self
        before, after = function(step.start), function(step.end)
        if index is None:
            return before, after
        first, last = (function(self._at(i / count)) for i in (index, index + 1))
        return tree_where(index == 0, before, first), tree_where(index + 1 == count, after, last)

    def _at(self, share: Scalar) -> Point:
        return self.step.at(self.step.start.t + share * self.step.dt)


def _examine(run: Run, totals: ClosestReturn, piece: _Piece) -> ClosestReturn:
    """Record the return in this piece of a step, if there is one."""
    section, step = totals.section, piece.step
    assert section is not None
    turns, _ = piece.at_ends(functools.partial(_turns_between, run, totals))

    def along_normal(vector: Iterable[Scalar]) -> Scalar:
        return functools.reduce(jnp.add, map(jnp.multiply, vector, section.normal.values()))

    def height(point: Point) -> Height:
        velocity = _velocity(point, totals.weights).values()
        return Height(point.t, along_normal(_offsets(totals, point, turns)), along_normal(velocity))

    first, last = piece.at_ends(height)
    due = may_rise(first, last)
    if section.is_provisional is not None:
        due &= (first.t >= totals.anchored_at) & ~section.is_provisional & ~is_instant(step)
    if (rhythm := totals.rhythm) is not None:
        period = rhythm.period
        flashes = [jnp.floor((each.t - totals.anchored_at) / period) for each in (first, last)]
        flash = larger(flashes[0], 0.0) + 1
        due = jnp.where(period > 0, flashes[1] >= flash, due)

    def pass_anchor() -> tuple[Scalar, Scalar]:
        crossed, when = rise_time(step, height, first, last)
        if rhythm is not None:
            crossed |= period > 0
            when = jnp.where(period > 0, totals.anchored_at + flash * period, when)
        point = step.at(when)
        distance = _distance(totals, point, _turns_between(run, totals, point))
        distance = _with_past(run, totals, point, distance)
        if rhythm is not None:
            with_velocity = larger(_velocity_distance(totals, section, point), distance)
            distance = jnp.where((period == 0) & rhythm.is_forced, with_velocity, distance)
        return when.astype(jnp.float64), jnp.where(crossed, distance.astype(jnp.float64), jnp.inf)

    when, distance = lax.cond(due, pass_anchor, lambda: (last.t, jnp.asarray(jnp.inf)))
    crossings = section.crossings + (distance < jnp.inf)
    return _record(
        run, totals._replace(section=section._replace(crossings=crossings)), when, distance
    )


def _turns_between(run: Run, totals: ClosestReturn, point: Point) -> dict[str, Scalar]:
    """For each angle, the whole turns by which `point` lies beyond the anchor, as a length."""
    return {
        name: whole_turns(point.level(name) - totals.anchor[name], period, jnp)
        for name, period in period_values(run.model, run.params, jnp).items()
        if name in totals.anchor
    }


def _offsets(totals: ClosestReturn, point: Point, turns: Mapping[str, Scalar]) -> list[Scalar]:
    """The weighted vector from the anchor to `point`, less these `turns`."""
    gaps = {name: point.level(name) - x for name, x in totals.anchor.items()}
    gaps |= {name: gaps[name] - each for name, each in turns.items()}
    return [gap * totals.weights[name] for name, gap in gaps.items()]


def _distance(totals: ClosestReturn, point: Point, turns: Mapping[str, Scalar]) -> Scalar:
    return _largest(_offsets(totals, point, turns))


def _with_past(run: Run, totals: ClosestReturn, point: Point, distance: Scalar) -> Scalar:
    """The `distance` of the present or, if it could be the least so far, that of the past too."""
    if (memory := totals.memory) is None:
        return distance

    def whole() -> Scalar:
        found, turns = distance, period_values(run.model, run.params, jnp)
        for name, levels in point.past_levels().items():
            gaps = levels - memory.levels[name]
            gaps -= whole_turns(gaps, turns[name], jnp) if name in turns else 0
            found = larger(jnp.abs(gaps).max() * totals.weights[name], found)
        return found

    return lax.cond(distance < totals.distance, whole, lambda: distance)


def _largest(values: Iterable[Scalar]) -> Scalar:
    return functools.reduce(larger, map(jnp.abs, values))


def _velocity_distance(totals: ClosestReturn, section: Section, point: Point) -> Scalar:
    """How far the velocity is from the anchor's, as a distance.

    A forced orbit can pass its anchor at another phase of the forcing, but not at the same speed.
    """
    changes = [x - section.normal[k] for k, x in _velocity(point, totals.weights).items()]
    speed, change = _largest(section.normal.values()), _largest(changes)
    # What the change in velocity adds up to in one radian of a turn, and at most 1.
    radian = (point.t - totals.anchored_at) / (2 * math.pi * (section.crossings + 1))
    return smaller(change * radian, change / speed)
