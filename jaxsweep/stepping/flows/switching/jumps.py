"""Take the orbit across a switch, and through the events that fall due there.

One switch is crossed at a time, so that each delays the tangents in its own way.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import tree_where
from jaxsweep.numerics.wide import Number
from jaxsweep.stepping.flows.blocks import WideBlocks
from jaxsweep.stepping.flows.coordinates import CoordinateSystem, sign_symbol
from jaxsweep.stepping.flows.equations import UNLOCKED, flow_equations
from jaxsweep.stepping.flows.local import Local
from jaxsweep.stepping.flows.state import FlowState, Switching
from jaxsweep.stepping.flows.switching.margins import Margins, margins_at
from jaxsweep.stepping.flows.switching.resets import Reset, apply_event
from jaxsweep.stepping.flows.switching.saltation import crossing_delays, moved_along
from jaxsweep.stepping.flows.switching.schedules import schedules
from jaxsweep.stepping.flows.switching.transitions import Transition, Transitions

#: An event that fires again within this share of the time since the start will do so without end:
#: at that pace, the time gone by would hold more firings than any budget has steps.
_ENDLESS_INTERVAL = 1e-10


class Jump(NamedTuple):
    """The orbit on the far side of a switch."""

    blocks: WideBlocks
    slopes: tuple[Number, ...]
    switching: Switching
    #: As in `Reset`.
    log_growths: tuple[Scalar, ...]
    #: Whether an event fires without end.
    is_endless: Scalar
    #: Whether the orbit brought the switch about, and not time alone.
    is_own: Scalar


class _Cascade(NamedTuple):
    """Events at one instant, which may set off one another."""

    reset: Reset
    transition: Transition
    #: Whether each event is about to fire.
    due: tuple[Scalar, ...]
    holding: dict[int, Scalar]
    last_fired: dict[int, Scalar]
    is_endless: Scalar


class Jumps:
    """The switches and events of one cell.

    Attributes:
        curved: The numbers of the margins whose switches are not linear in the states and time.
    """

    def __init__(self, system: CoordinateSystem) -> None:
        self._system, self._equations = system, flow_equations(system.model)
        self._events = system.model.parsed_events
        self._schedules = schedules(system.model, system.params)
        is_curved = [not self._equations.is_linear(x.argument) for x in self._equations.switches]
        self.curved = np.flatnonzero(np.repeat(is_curved, 2))

    def start(self, is_unlocked: bool) -> Switching:
        """The modes at time 0. A condition that holds from the start has not turned true."""
        system, zero = self._system, jnp.zeros(())
        others = {UNLOCKED.name: zero + is_unlocked} if self._equations.may_unlock else {}
        for index, name in enumerate(system.model.states):
            if system.is_signed(index) and any(name in x.assignments for x in self._events):
                others[sign_symbol(name)] = system.sign(index).astype(jnp.float64)
        modes = Transitions(system, zero).first_modes(others, system.start)
        holding = self._conditions(modes, zero, system.start)
        return Switching(
            modes=modes,
            counts=(zero,) * len(self._schedules),
            holding=holding,
            last_fired=dict.fromkeys(holding, zero - jnp.inf),
            has_arrived=jnp.asarray(True),
            was_brief=jnp.asarray(False),
            fired_at=zero - 1,
            share_of_steps=zero,
        )

    def after_delayed_jump(self, state: FlowState) -> Switching:
        """The switching once a delayed value has jumped, with the modes of its new value."""
        assert state.switching is not None
        transitions, modes = Transitions(self._system, state.t), dict(state.modes)
        literal = transitions.first_modes(modes, state.coordinates)
        for switch in self._equations.switches:
            if self._equations.is_delayed(switch.argument):
                modes[switch.mode.name] = literal[switch.mode.name]
        return state.switching._replace(modes=modes, has_arrived=jnp.asarray(True))

    def margins(
        self,
        switching: Switching,
        t: Scalar,
        coordinates: Sequence[Number],
        slopes: Sequence[Number],
    ) -> Margins:
        """The margins of an orbit at `coordinates`, with these `slopes`."""
        return margins_at(self._system, self._schedules, switching, t, coordinates, slopes)

    def is_pending(self, state: FlowState, margins: Margins) -> Scalar:
        """Whether `state`, which has these `margins`, must jump before it can go on."""
        assert state.switching is not None
        pending = self._used_up(state.switching, margins).any()
        if self._system.model.noise or self._system.model.delays:
            now = self._conditions(state.switching.modes, state.t, state.coordinates)
            for event, holds in now.items():
                pending |= holds != state.switching.holding[event]
        return pending

    def _used_up(self, switching: Switching, margins: Margins) -> Annotated[Array, "margin"]:
        # An event that turns the orbit round on its own surface, as a bounce does, sends it back
        # across at once. The way back may be too short for rounding to show. One that stops it
        # there leaves it on the near side too.
        bounced = (np.arange(margins.values.size) == switching.fired_at) & (margins.rates <= 0)
        return switching.has_arrived & ((margins.crossed & ~(margins.rates >= 0)) | bounced)

    def jump(self, state: FlowState, margins: Margins) -> Jump:
        """Cross the first switch whose margin is used up, and fire all events that are due."""
        system, t, old, switches = self._system, state.t, state.switching, self._equations.switches
        assert old is not None
        used_up, transitions = self._used_up(old, margins), Transitions(system, t)
        first = jnp.where(used_up, np.arange(used_up.size), used_up.size).min()
        ways = [1.0 * (first == 2 * i + 1) - 1.0 * (first == 2 * i) for i in range(len(switches))]
        ways = [jnp.asarray(way, jnp.float64) for way in ways]
        is_time = [used_up[2 * len(switches) + i] for i in range(len(self._schedules))]
        (coordinates, *vectors), delays = state.blocks, self._delays(state, transitions, ways)

        transition = transitions.cross(old.modes, coordinates, ways)
        slopes = state.slopes
        if any(delay is not None for delay in delays):
            (slopes,) = system.in_modes(old.modes).rates(t, [coordinates])
        delayed = [
            moved_along(system, coordinates, vector, slopes, delay)
            for vector, delay in zip(vectors, delays, strict=True)
        ]
        no_growth = (jnp.zeros(()),) * len(coordinates)
        reset = Reset([coordinates, *delayed], transition.modes, no_growth)
        cascade = self._fire(old, reset, transition, transitions, t, is_time, delays)

        coordinates, *delayed = cascade.reset.blocks
        coordinates = transitions.onto_thresholds(cascade.transition, coordinates, ways)
        modes = transitions.settle(old.modes, cascade.transition, coordinates, ways)
        (new_slopes,) = system.in_modes(modes).rates(t, [coordinates])
        tangents = [
            self._caught_up(coordinates, vector, late, slopes, new_slopes, delay)
            for vector, late, delay in zip(vectors, delayed, delays, strict=True)
        ]
        switching = old._replace(
            modes=modes,
            counts=tuple(count + due for count, due in zip(old.counts, is_time, strict=True)),
            holding=cascade.holding,
            last_fired=cascade.last_fired,
            fired_at=self._surface_fired_at(old, cascade, ways),
        )
        is_own = jnp.asarray(False)
        for switch, way in zip(switches, ways, strict=True):
            is_own |= self._equations.depends_on_orbit(switch.argument) & (way != 0)
        growths, is_endless = cascade.reset.log_growths, cascade.is_endless
        return Jump([coordinates, *tangents], new_slopes, switching, growths, is_endless, is_own)

    def _delays(
        self, state: FlowState, transitions: Transitions, ways: Sequence[Scalar]
    ) -> list[Number | None]:
        """The tangents' delays. An orbit that leaves a surface which it was on has none."""
        is_crossed = []
        for switch, way in zip(self._equations.switches, ways, strict=True):
            was_on = transitions.is_sliding(switch, state.modes)
            was_on |= (not switch.is_staircase) & (state.modes[switch.mode.name] == 0)
            is_crossed.append((way != 0) & ~was_on)
        local = Local(self._system, state.modes, state.t, state.coordinates)
        return crossing_delays(self._system, local, state.slopes, state.blocks[1:], is_crossed)

    def _caught_up(
        self,
        coordinates: Sequence[Number],
        vector: Sequence[Number],
        delayed: Sequence[Number],
        old_slopes: Sequence[Number],
        new_slopes: Sequence[Number],
        delay: Number | None,
    ) -> tuple[Number, ...]:
        """A tangent after the jump, from itself before it and from what events made of it.

        An entry that no event sets takes the difference of the slopes first, so that it stays
        exactly as it was if they agree.
        """
        starts, slopes = [], []
        for index, name in enumerate(self._system.model.states):
            is_set = any(name in event.assignments for event in self._events)
            starts.append(delayed[index] if is_set else vector[index])
            lost = wide.negative(new_slopes[index])
            slopes.append(lost if is_set else wide.add(old_slopes[index], lost))
        return moved_along(self._system, coordinates, starts, slopes, delay)

    def _fire(
        self,
        old: Switching,
        reset: Reset,
        transition: Transition,
        transitions: Transitions,
        t: Scalar,
        is_time: Sequence[Scalar],
        delays: Sequence[Number | None],
    ) -> _Cascade:
        """Fire the events that are due, in the order of their list; then those they set off."""

        def with_conditions(cascade: _Cascade) -> _Cascade:
            now = self._conditions(cascade.reset.modes, t, cascade.reset.blocks[0])
            due, last_fired, is_endless = list(cascade.due), {}, cascade.is_endless
            for event, holds in now.items():
                due[event], last = holds & ~cascade.holding[event], cascade.last_fired[event]
                is_endless |= due[event] & (t - last <= _ENDLESS_INTERVAL * t)
                last_fired[event] = jnp.where(due[event], t, last)
            return _Cascade(*cascade[:2], tuple(due), now, last_fired, is_endless)

        def fire_due(cascade: _Cascade) -> _Cascade:
            reset = cascade.reset
            for event, is_due in zip(self._events, cascade.due, strict=True):
                reset = tree_where(
                    is_due, apply_event(self._system, event, t, reset, delays), reset
                )
            moved = transitions.follow(
                cascade.transition._replace(modes=reset.modes), reset.blocks[0]
            )
            reset = reset._replace(modes=moved.modes)
            return with_conditions(cascade._replace(reset=reset, transition=moved, due=none))

        false = jnp.asarray(False)
        none, due = (false,) * len(self._events), [false] * len(self._events)
        for schedule, flag in zip(self._schedules, is_time, strict=True):
            due[schedule.event] |= flag
        cascade = _Cascade(reset, transition, tuple(due), old.holding, old.last_fired, false)
        if not self._events:
            return cascade
        return lax.while_loop(
            lambda cascade: jnp.stack(cascade.due).any() & ~cascade.is_endless,
            fire_due,
            with_conditions(cascade),
        )

    def _surface_fired_at(
        self, old: Switching, cascade: _Cascade, ways: Sequence[Scalar]
    ) -> Scalar:
        """The next `Switching.fired_at`."""
        found, has_fired = jnp.asarray(-1.0), jnp.asarray(False)
        for event, time in cascade.last_fired.items():
            has_fired |= time != old.last_fired[event]
        for index, (switch, way) in enumerate(zip(self._equations.switches, ways, strict=True)):
            if not switch.is_staircase:
                moved = jnp.asarray(cascade.transition.moved.get(switch.mode.name, False))
                found = jnp.where(has_fired & (way != 0) & ~moved, 2.0 * index + (way < 0), found)
        return found

    def _conditions(
        self, modes: Mapping[str, Scalar], t: Scalar, coordinates: Sequence[Number]
    ) -> dict[int, Scalar]:
        """Whether the condition of each event holds, by the event's number."""
        conditions = self._equations.conditions
        values = Local(self._system, modes, t, coordinates).values(list(conditions.values()))
        return {event: wide.mantissa(x) != 0 for event, x in zip(conditions, values, strict=True)}
