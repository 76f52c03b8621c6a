"""A flow as smooth equations in its coordinates, with the switches and events between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from jaxsweep.errors import InputError
from jaxsweep.models import Model
from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.clocks import clock_rates
from jaxsweep.models.symbolic.derivative import differentiate
from jaxsweep.models.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    hold_series,
    nodes_depending_on,
    small_integer,
    substitute,
    symbol,
    symbols_in,
    topological_order,
)
from jaxsweep.models.symbolic.switches import Locker, Switch, literal_modes
from jaxsweep.stepping.flows.encodings import Encoding, encode_states
from jaxsweep.stepping.flows.switching.sliding import Slide, add_sliding, mixed_on_slides

#: While this symbol is 1, the modes that guard a function's domain follow their arguments.
UNLOCKED = symbol("modes unlocked")
#: Operations that are NaN for some finite arguments, as is a power that is not whole.
_RESTRICTED = ("sqrt", "log", "log1p", "arcsin", "arccos", "arccosh", "arctanh")


class Threshold(NamedTuple):
    """A surface that is one `value` of the state with the index `state`, as in `x > 1`."""

    state: int
    value: Expr


class FlowEquations:
    """All that follows from the form of a flow, whatever its numbers.

    With noise, only the switches in time are locked: a noisy path crosses a surface without end,
    and at no speed.

    Attributes:
        rates: The rate of each coordinate, in terms of states and modes; `None` for a function.
        switches: Each switch in the rates and in the conditions.
        thresholds: The `Threshold` of each mode that has one, by name.
        slides: The `Slide` of each mode that has one, by name.
        conditions: The condition of each event that has one, by its number, in terms of modes.
        times: The names of `t` and of the clocks.
        orbit: The names of the other states that change between events, and of delayed values.
        uses_clock: Whether a rate or a switch depends on a clock.
        may_leave_series: The rates, as typed, that are NaN where a state leaves a series.
        may_unlock: Whether the rates use `UNLOCKED`.
    """

    def __init__(self, model: Model) -> None:
        self._states, self._encoded = model.states, encode_states(model)
        self.times = {*clock_rates(model), *["t"] * model.has_clock}
        pairs = zip(model.states, self._encoded, strict=True)
        self.orbit = {name for name, state in pairs if state.rate is not ZERO} - self.times
        self.orbit |= (delayed := set(model.delays))
        self._delayed, self._unlocked = (
            delayed,
            {*self.orbit, *model.noise} if model.noise else set(),
        )
        locker = Locker(self.times | self.orbit, self._unlocked)
        typed = [state.rate for state in self._encoded if state.rate is not None]
        held_rates = hold_series(typed, lambda _: True) if model.series else typed
        self.may_leave_series = [
            x for x, held in zip(typed, held_rates, strict=True) if x is not held
        ]
        rates, typed = locker.lock(held_rates), list(held_rates)
        conditions = {i: each.when for i, each in enumerate(model.parsed_events) if each.when}
        self._typed = [*typed, *conditions.values()]
        locked = locker.lock(list(conditions.values()))
        self.conditions = dict(zip(conditions, locked, strict=True))
        self.switches = locker.switches
        used = symbols_in([*rates, *(switch.argument for switch in self.switches)])
        self.uses_clock = any(name in used for name in clock_rates(model))
        found = {switch.mode.name: self._threshold(switch) for switch in self.switches}
        self.thresholds = {name: each for name, each in found.items() if each is not None}
        self.slides: dict[str, Slide] = {}
        guards = self._guards(rates)
        if rates and not model.noise:
            held = {name: threshold.state for name, threshold in self.thresholds.items()}
            rates, self.slides = add_sliding(rates, self.switches, self._rate_of, held)
        if any(x.mode.name in self.slides and self.is_delayed(x.argument) for x in self.switches):
            raise InputError(
                "a flow cannot slide along a switch that depends on a delayed value, and this one "
                "might; smooth that switch, say with tanh"
            )
        literal = literal_modes(self.switches) if guards else {}
        free = {name: apply("where", UNLOCKED, literal[name], symbol(name)) for name in guards}
        self.rates = substitute(rates, free) or None
        self.may_unlock = bool(guards)

    def depends_on_orbit(self, expression: Expr) -> bool:
        """Whether an expression changes with more than time, within a step."""
        return any(name in self.orbit for name in symbols_in([expression]))

    def is_delayed(self, expression: Expr) -> bool:
        """Whether an expression reads the past."""
        return not self._delayed.isdisjoint(symbols_in([expression]))

    def arguments_of(self, expression: Expr) -> list[Expr]:
        """The arguments of the switches whose modes an expression uses."""
        used = symbols_in([expression])
        return [switch.argument for switch in self.switches if switch.mode.name in used]

    def in_modes(self, quantity: Expr) -> Expr:
        """A quantity on the same branches as the rates, and mixed as they are while it slides."""
        if not self.switches:
            return quantity
        locker = Locker(self.times | self.orbit, self._unlocked)
        locked = locker.lock([*self._typed, quantity])[-1]
        for switch in reversed(locker.switches[len(self.switches) :]):  # These are its own.
            (locked,) = substitute([locked], {switch.mode.name: switch.mode_at(switch.argument)})
        return mixed_on_slides(locked, self.switches, self.slides)

    def is_linear(self, expression: Expr) -> bool:
        """Whether an expression is linear in the states and time, within a step."""
        if self.is_delayed(expression):
            return False
        moving = self.orbit | self.times
        direction = {name: symbol(f"change in {name}") for name in moving}
        return moving.isdisjoint(symbols_in(differentiate([expression], direction)))

    def _threshold(self, switch: Switch) -> Threshold | None:
        """The threshold of a switch whose argument is linear in one state, and has no other."""
        names = (self.orbit | self.times).intersection(symbols_in([switch.argument]))
        if switch.is_staircase or len(names) != 1 or not self.is_linear(switch.argument):
            return None
        if (name := names.pop()) not in self.orbit:
            return None
        (slope,) = differentiate([switch.argument], {name: ONE})
        (offset,) = substitute([switch.argument], {name: ZERO})
        return Threshold(self._states.index(name), ZERO - offset / slope)

    def _rate_of(self, expression: Expr, rates: Sequence[Expr]) -> Expr:
        """The time derivative of an expression, where the coordinates have these rates."""
        velocity = {"t": ONE} if "t" in self.times - {*self._states} else {}
        for name, state, rate in zip(self._states, self._encoded, rates, strict=True):
            velocity[name] = symbol(name) * rate if state.encoding is Encoding.LOG else rate
        return differentiate([expression], velocity)[0]

    def _guards(self, rates: Sequence[Expr]) -> list[str]:
        """The modes that may keep a function within its domain, as in `sqrt(max(x, 0))`.

        Locked, such a branch is NaN beyond its surface, so that no step could ever reach it.
        """
        pairs = zip(self._states, self._encoded, strict=True)
        one_signed = {symbol(name) for name, state in pairs if state.encoding is Encoding.LOG}
        moving = nodes_depending_on(rates, self.times | self.orbit) - one_signed
        at_risk, used = set[Expr](), set[str]()
        for node in topological_order(rates):
            is_root = node.op == "power" and small_integer(node.args[1].constant) is None
            if (node.op in _RESTRICTED or is_root) and node.args[0] in moving:
                at_risk.add(node)
                used.update(symbols_in(node.args[:1]))
            elif any(arg in at_risk for arg in node.args):
                at_risk.add(node)
                used.update(symbols_in(node.args[:1]) if node.op == "where" else ())
        return [switch.mode.name for switch in self.switches if switch.mode.name in used]


@once_for_each_model
def flow_equations(model: Model) -> FlowEquations:
    """The `FlowEquations` of a model, which are worked out once."""
    return FlowEquations(model)
