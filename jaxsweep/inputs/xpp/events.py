"""Translate XPPAUT's `global sign condition {name=formula; ...}` into events."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from jaxsweep.errors import short_repr, unknown_name_error
from jaxsweep.inputs.xpp.declarations import Declaration, fold_case
from jaxsweep.inputs.xpp.formulas import FormulaReader
from jaxsweep.inputs.xpp.statements import Statement
from jaxsweep.models.symbolic.derivative import differentiate
from jaxsweep.models.symbolic.expression import (
    ONE,
    PIECEWISE_CONSTANT,
    ZERO,
    Expr,
    apply,
    substitute,
    symbol,
    symbols_in,
    topological_order,
)
from jaxsweep.reading.names import NAME

_FORM = re.compile(
    r"\w+\s+(?P<sign>[-+−]?[01])\s++(?:\{(?P<braced>[^{}]*+)\}\s*+|(?P<bare>[^{}]++))"
    r"\{(?P<assignments>[^{}]*+)\}"
)
_TARGET = re.compile(rf"\s*({NAME})\s*=(?!=)")
#: To assign to these changes only what XPPAUT prints, and how exactly it finds the instant.
_IGNORED_TARGETS = ("out_put", "no_interp")
_JUMPS = (*PIECEWISE_CONSTANT, "mod", "where")


class GlobalEvent(NamedTuple):
    """An event whose expressions still use the file's own names.

    Attributes:
        trigger: the entries of the event's table but `set`.
        assignments: the new values, in terms of those before the event.
    """

    trigger: Mapping[str, Expr]
    assignments: Mapping[str, Expr]

    @property
    def expressions(self) -> list[Expr]:
        """Every expression of the event."""
        return [*self.trigger.values(), *self.assignments.values()]

    def substituted(self, values: Mapping[str, Expr]) -> GlobalEvent:
        """The event with `values` in place of the symbols that they name."""
        return GlobalEvent(
            *(dict(zip(x, substitute([*x.values()], values), strict=True)) for x in self)
        )

    def table(self, text_of: Mapping[Expr, str]) -> dict[str, object]:
        """The event as a model takes it, given the text of each of its `expressions`."""
        trigger, assignments = ({key: text_of[x] for key, x in part.items()} for part in self)
        return {**trigger, "set": assignments}


class GlobalReader:
    """Reads the `global` statements of one file.

    Args:
        reader: that of the file's formulas.
        equations: the rate of each state.
        let: each defined name, with the others written out.
        warnings: the list to which to append what a user should be told.
    """

    def __init__(
        self,
        reader: FormulaReader,
        equations: Mapping[str, Expr],
        let: Mapping[str, Expr],
        warnings: list[str],
    ) -> None:
        self._reader, self._equations, self._let, self._warnings = reader, equations, let, warnings
        self._settable = {
            key: each.name
            for key, each in reader.names.items()
            if each.role in ("rate", "parameter")
        }

    def read(self, statement: Statement) -> list[GlobalEvent]:
        """The events that one statement stands for."""
        if self._reader.is_map:
            raise statement.unsupported_error("global in a map (write the change with if)")
        form = _FORM.fullmatch(statement.text)
        if form is None:
            raise statement.error(
                f"cannot read {short_repr(statement.text)}; expected a sign of 1, -1 or 0, a "
                "condition and assignments, as in global 1 v-1 {v=0;u=u+d}"
            )
        surface = self._formula(statement, *form.span("bare" if form["bare"] else "braced"))
        assignments = self._assignments(statement, *form.span("assignments"))
        if not assignments:
            return []
        # These already hold for an orbit that starts on the surface, which has not crossed it.
        sides = surface.args if surface.op == "subtract" else (surface, ZERO)
        rises, falls = ({"when": apply(op, *sides)} for op in ("greater_equal", "less_equal"))
        if form["sign"].endswith("1"):
            return [GlobalEvent(rises if form["sign"] in ("1", "+1") else falls, assignments)]
        triggers = self._times_of_zeros(surface, statement)
        if triggers is None:
            self._check_fires_once(surface, assignments, statement)
            triggers = [rises, falls]
        if triggers not in ([], [{"at": ZERO}]):
            self._warnings.append(
                f"line {statement.line_number}: global 0 fires at every zero of its condition; "
                "XPPAUT itself fires it only where a step happens to end on one"
            )
        return [GlobalEvent(trigger, assignments) for trigger in triggers]

    def _formula(self, statement: Statement, start: int, end: int) -> Expr:
        part = statement._replace(text=statement.text[start:end])
        return self._reader.read(Declaration("fixed", "", part))

    def _assignments(self, statement: Statement, start: int, end: int) -> dict[str, Expr]:
        """The new values, in terms of the old.

        XPPAUT assigns from left to right, and a formula sees the states that were set before it.
        Parameters change after all, and a name defined by `name=` keeps its value from before.
        """
        values: dict[str, Expr] = {}
        states: dict[str, Expr] = {}
        for item in re.compile(r"[^;\s][^;]*").finditer(statement.text, start, end):
            target = _TARGET.match(statement.text, *item.span())
            if target is None:
                raise statement.error(f"{short_repr(item[0])} is not an assignment such as v=0")
            if (name := self._target(target[1], statement)) is not None:
                formula = self._formula(statement, target.end(), item.end())
                (values[name],) = substitute([formula], states)
                if name in self._equations:
                    states[name] = values[name]
        return values

    def _target(self, given: str, statement: Statement) -> str | None:
        """The declared spelling of a name that is assigned to, or None if that changes nothing."""
        if (name := fold_case(given)) in self._settable:
            return self._settable[name]
        if name in self._reader.names:
            raise statement.error(f"global can set a state or a parameter, and {given} is neither")
        if name == "arret":
            raise statement.unsupported_error("stopping a run (arret)")
        if name in _IGNORED_TARGETS:
            return None
        where = f"in line {statement.line_number}"
        raise unknown_name_error("state or parameter", given, self._settable.values(), where)

    def _written_out(self, roots: Collection[Expr], statement: Statement) -> list[Expr]:
        """Every node of `roots`, with defined names written out. The last is the last root."""
        nodes = topological_order(substitute([*roots], self._let))
        self._reader.count_terms(len(nodes) / 10, statement)
        return nodes

    def _times_of_zeros(self, surface: Expr, statement: Statement) -> list[dict[str, Expr]] | None:
        """The triggers for a condition such as `t`, `t-a` or `mod(t,T)`, and None for any other."""
        *nodes, surface = self._written_out([surface], statement)
        if any(node.name in self._equations for node in (*nodes, surface)):
            return None
        if surface.op == "mod" and surface.args[0] is symbol("t"):
            return [{"every": surface.args[1], "first": ZERO}]
        (slope,) = differentiate([surface], {"t": ONE})
        if not slope.constant or any(node.op in _JUMPS for node in (*nodes, surface)):
            return None
        time = -substitute([surface], {"t": ZERO})[0] / slope
        return [] if (time.constant or 0.0) < 0 else [{"at": time}]

    def _check_fires_once(
        self, surface: Expr, assignments: Mapping[str, Expr], statement: Statement
    ) -> None:
        """Refuse a sign of 0 where the events for the two directions could set off each other.

        That needs assignments which move the orbit back across, and which it matters to repeat.
        """
        nodes = self._written_out([surface], statement)
        if any(node.op in _JUMPS for node in nodes):
            raise statement.unsupported_error("global 0 with a condition that jumps (use 1 or -1)")
        rates = [self._equations[x] for x in symbols_in(nodes) if x in self._equations]
        if all(
            any(node.name in assignments for node in self._written_out(roots, statement))
            for roots in ([surface, *rates], assignments.values())
        ):
            raise statement.unsupported_error(
                "global 0 that moves its own condition (give the direction, 1 or -1)"
            )
