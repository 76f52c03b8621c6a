"""Translate the declarations of an `.ode` file into the arguments of a `Map` or a `Flow`."""

from __future__ import annotations

import functools
import itertools
import math
import re
import warnings
from collections.abc import Container, Iterable, Mapping
from pathlib import Path

from jaxsweep.errors import InputError, prefix_errors, unknown_name_error
from jaxsweep.inputs.xpp.declarations import Declaration, fold_case, parse_declarations
from jaxsweep.inputs.xpp.events import GlobalReader
from jaxsweep.inputs.xpp.folds import changes_at_seam, smooth_period
from jaxsweep.inputs.xpp.formulas import FormulaReader
from jaxsweep.inputs.xpp.old_format import in_new_format
from jaxsweep.inputs.xpp.options import Options
from jaxsweep.inputs.xpp.statements import Statement, UnsupportedError, read_statements
from jaxsweep.models.symbolic.definitions import inline_definitions
from jaxsweep.models.symbolic.expression import (
    Expr,
    apply,
    number,
    substitute,
    symbol,
    symbols_in,
    topological_order,
)
from jaxsweep.models.symbolic.interpolation import Interpolation
from jaxsweep.models.symbolic.printing import format_expressions
from jaxsweep.reading.names import is_name
from jaxsweep.reading.text import read_text

_MAX_WARNINGS = 10
#: All that XPPAUT reads of a formula when it wants a number.
_LEADING_NUMBER = re.compile(r"\s*[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def read_ode(path: Path, populations: Iterable[str] | None = None) -> dict[str, object]:
    """Read an `.ode` file as the table of a model file that describes the same system.

    It warns where jaxsweep will not do just what XPPAUT does. `populations` may name states in any
    letter case, as the file itself may.
    """
    text = read_text(path, warn=False)
    with prefix_errors(path):
        translation = _Translation(text, path.parent)
        table = translation.model_table()
    for message in list(dict.fromkeys(translation.warnings))[:_MAX_WARNINGS]:
        warnings.warn(f"{path}: {message}", stacklevel=2)
    if isinstance(populations, str | list | tuple | set):
        names = [populations] if isinstance(populations, str) else populations
        populations = [translation.states.get(fold_case(str(name)), name) for name in names]
    return table | {"populations": populations}


class _Translation:
    """The parsed formulas of one file, and the `warnings` that translating them gives."""

    def __init__(self, text: str, folder: Path) -> None:
        self.warnings: list[str] = []
        statements = in_new_format(list(read_statements(text, self.warnings)), self.warnings)
        self.declarations = declarations = parse_declarations(statements, self.warnings)
        self.states = {
            fold_case(name): name for name in declarations.names_with_role("rate", "step")
        }
        if not self.states:
            raise InputError("there is no equation such as x'=... or x(t+1)=...")
        self.options = options = Options(declarations)
        self.reader = FormulaReader(
            declarations, symbol("t") + number(options.start_time), options.is_map, folder
        )
        self.params = {
            declaration.name: declaration.value or 0.0
            for declaration in declarations.with_role("parameter")
        }
        self.let = dict(self.reader.numbers)
        self.labels: dict[str, str] = {}
        self.equations: dict[str, Expr] = {}
        for declaration in declarations.with_role("rate", "step", "fixed", "derived"):
            table = self.let if declaration.role in ("fixed", "derived") else self.equations
            table[declaration.name] = self.reader.read(declaration)
        #: Each `let` entry in terms of parameters, states, noises and time alone.
        self.inlined_let = inline_definitions(self.let)
        events = GlobalReader(self.reader, self.equations, self.inlined_let, self.warnings)
        self.events = [x for statement in declarations.globals for x in events.read(statement)]
        self.angles: dict[str, Expr] = {}

    def model_table(self) -> dict[str, object]:
        """Finish the translation, and write the expressions as equation text. Call it once."""
        self._check_definitions()
        self._warn_about_method()
        for declaration in self.declarations.aux:
            self._add_aux(declaration)
        history = self._history()
        init = dict.fromkeys(self.states.values(), 0.0) | dict(
            self._initial_value(given, history) for given in self.declarations.initial_values
        )
        init |= self._make_set_parameters_states()
        self._apply_fold(init)
        wiener = self.declarations.names_with_role("wiener")
        noise = dict.fromkeys(wiener, "normal" if self.options.is_map else "white")
        # A wiener that is declared and never used must not make the model a stochastic one.
        used = set(symbols_in(self._inlined_dynamics()))
        self.let |= {name: number(0) for name in wiener if name not in used}
        noise = {name: kind for name, kind in noise.items() if name in used} | self.reader.noises
        expressions = {**self.let, **self.equations}
        roots = [
            *expressions.values(),
            *self._event_expressions(),
            *self.angles.values(),
            *history.values(),
        ]
        read = {x.op.name for x in topological_order(roots) if isinstance(x.op, Interpolation)}
        series = {name: table.series for name, table in self.reader.tables.items() if name in read}
        texts, parts = format_expressions(roots, {*expressions, *self.params, *noise, *series})
        text_of = dict(zip(roots, texts, strict=True))
        return {
            "kind": "map" if self.options.is_map else "flow",
            "equations": {name: text_of[value] for name, value in self.equations.items()},
            "let": {name: text_of[value] for name, value in self.let.items()} | parts,
            "params": self.params,
            "init": init,
            "noise": noise,
            "events": [event.table(text_of) for event in self.events],
            "angles": {name: text_of[period] for name, period in self.angles.items()},
            "history": {name: text_of[value] for name, value in history.items()},
            "series": series,
            "labels": self.labels,
            "dt": self.options.dt or None if noise and not self.options.is_map else None,
            **self.options.run_lengths(),
        }

    def _check_definitions(self) -> None:
        """Refuse a derived parameter that would vary, and warn of names used before their line."""
        constants = set(self.declarations.names_with_role("parameter", "number", "derived"))
        for declaration in self.declarations.with_role("derived"):
            for name in symbols_in([self.let[declaration.name]]):
                if name not in constants:
                    raise declaration.statement.error(
                        f"!{declaration.name} is worked out once, so it cannot use {name}; "
                        "remove the ! to let it vary"
                    )
        not_yet_defined = set(self.declarations.names_with_role("fixed"))
        forward_uses = []
        for declaration in self.declarations.with_role("fixed"):
            used = symbols_in([self.let[declaration.name]])
            forward_uses += [
                f"{name} in line {declaration.statement.line_number}"
                for name in used
                if name in not_yet_defined
            ]
            not_yet_defined.remove(declaration.name)
        if forward_uses:
            self.warnings.append(
                f"names are used above their definitions ({', '.join(forward_uses[:3])}); "
                "jaxsweep takes their present values, where XPPAUT lags one evaluation behind"
            )

    def _resolve_state(self, name: str, statement: Statement) -> str:
        """The declared spelling of the state `name`."""
        if fold_case(name) not in self.states:
            raise unknown_name_error(
                "state", name, self.states.values(), f"in line {statement.line_number}"
            )
        return self.states[fold_case(name)]

    @functools.cached_property
    def _values_at_start(self) -> dict[str, Expr]:
        """The expression for each name at the first instant, with the file's own parameters."""
        known = {name: number(value) for name, value in {**self.params, "t": 0}.items()}
        values = substitute(list(self.inlined_let.values()), known)
        return known | dict(zip(self.inlined_let, values, strict=True))

    def _history(self) -> dict[str, Expr]:
        """Each delayed state before the start: the formula of its `x(0)=` line, or else 0.

        XPPAUT takes such a line of an array as an initial value alone.
        """
        used = symbols_in(
            [*self.let.values(), *self.equations.values(), *self._event_expressions()]
        )
        delayed = [self.reader.delayed[name] for name in used if name in self.reader.delayed]
        history = dict.fromkeys(delayed, number(0))
        for given in self.declarations.initial_values:
            state = self._resolve_state(given.name, given.statement)
            if given.value is None and state in history and not given.statement.in_array:
                history[state] = self.reader.read(given)
        if history and not self.options.keeps_past:
            self.warnings.append(
                "without @ delay=..., XPPAUT takes every lag as 0; jaxsweep takes them as written"
            )
        return history

    def _initial_value(self, given: Declaration, delayed: Container[str]) -> tuple[str, float]:
        """The state and the number that a declaration of an initial value gives."""
        state, statement = self._resolve_state(given.name, given.statement), given.statement
        if given.value is not None:
            return state, given.value
        formula = self.reader.read(given)
        (at_start,) = substitute([formula], self._values_at_start)
        if at_start.constant is None:
            raise statement.unsupported_error("an initial value that depends on a state or a noise")
        value = at_start.constant
        if not math.isfinite(value):
            raise statement.error(f"the initial value of {state} works out to {value}")
        if formula.op != "number" and not statement.in_array and state in delayed:
            leading = _LEADING_NUMBER.match(statement.text, given.formula_start)
            start = float(leading[0]) if leading else 0.0
            later = self.declarations.initial_values[
                self.declarations.initial_values.index(given) + 1 :
            ]
            if start != value and all(fold_case(x.name) != fold_case(state) for x in later):
                self.warnings.append(
                    f"line {statement.line_number}: as in XPPAUT, {state} starts at {start:g}, "
                    f"although its history ends at {value:g}; give its start with init below"
                )
            return state, start
        if formula.op != "number" and not statement.in_array:
            self.warnings.append(
                f"line {statement.line_number}: {state} starts at {value:g}, the value of its "
                "formula at the file's parameters; XPPAUT itself starts only from a plain number"
            )
        return state, value

    def _add_aux(self, aux: Declaration) -> None:
        """Add an `aux` quantity as a `let` entry with a label, under a valid and unused name.

        In XPPAUT its name is only a heading, which may repeat a name or hold any character.
        """
        noises, delayed = dict(self.reader.noises), dict(self.reader.delayed)
        try:
            value = self.reader.read(aux)
            if self.reader.noises != noises:
                raise aux.statement.unsupported_error("a random number in aux")
            if self.reader.delayed and not delayed:  # It would make the model one with delays.
                raise aux.statement.unsupported_error("a delay in aux alone")
        except UnsupportedError as error:
            self.reader.noises, self.reader.delayed = noises, delayed
            self.warnings.append(f"{error}; aux {aux.name} is left out, which changes no dynamics")
            return
        if value.op == "symbol" and fold_case(value.name) == fold_case(aux.name):
            if value.name in self.let:
                self.labels[value.name] = aux.name
            return
        name = "_".join(re.findall(r"\w+", aux.name))
        name = name if is_name(name) else "aux"
        stem, attempts = name, itertools.count(1)
        while (
            fold_case(name) in self.declarations.names or name in self.let or name in (*noises, "t")
        ):
            name = f"{stem}_aux" if name == stem else f"{stem}_aux{len(self.let) + next(attempts)}"
        self.let[name], self.labels[name] = value, aux.name

    def _make_set_parameters_states(self) -> dict[str, float]:
        """Give a rate of 0 to each parameter that a `global` sets, and return their values."""
        names = [x for x in self.params if any(x in event.assignments for event in self.events)]
        if names:
            self.warnings.append(
                f"global sets {', '.join(names)}, so each is a state with the rate 0 and not a "
                "parameter; give or sweep its first value as an initial value"
            )
        self.equations |= dict.fromkeys(names, number(0))
        return {name: self.params.pop(name) for name in names}

    def _apply_fold(self, init: Mapping[str, float]) -> None:
        """Apply `@ fold`, by which XPPAUT takes a state modulo a period. It is no bifurcation.

        A map gets a `mod`. A flow gets an angle, which is read through `mod` unless the equations
        and events are periodic in it.
        """
        period = self.options.fold_period
        for given, statement in dict(self.options.folded_states).items():
            state = self._resolve_state(given, statement)
            if self.options.is_map:
                self.equations[state] = apply("mod", self.equations[state], number(period))
                continue
            roots = self._inlined_dynamics()
            # Evaluating and rewriting a node count as half the work of parsing a term.
            self.reader.count_terms(len(topological_order(roots)) / 2, statement)
            smooth = smooth_period(roots, state, abs(period))
            self.angles[state] = smooth or number(abs(period))
            if smooth is None and state in self.reader.delayed.values():
                raise statement.unsupported_error(
                    f"fold of {state}, which is delayed and no angle,"
                )
            if smooth is None:
                self._check_seam(state, {**self.params, **init}, statement)
                self._substitute({state: apply("mod", symbol(state), self.angles[state])})

    def _check_seam(self, state: str, values: Mapping[str, float], statement: Statement) -> None:
        """Refuse an event that is due just where `state` is folded, since `mod` would hide it."""
        conditions = [event.trigger["when"] for event in self.events if "when" in event.trigger]
        for condition in substitute(conditions, self.inlined_let):
            if changes_at_seam(condition, state, abs(self.options.fold_period), values):
                raise statement.unsupported_error(
                    f"fold of {state} where a global fires (let that global reset {state} instead)"
                )

    def _substitute(self, values: Mapping[str, Expr]) -> None:
        for table in (self.equations, self.let):
            table.update(zip([*table], substitute([*table.values()], values), strict=True))
        self.events = [event.substituted(values) for event in self.events]

    def _event_expressions(self) -> list[Expr]:
        return [each for event in self.events for each in event.expressions]

    def _inlined_dynamics(self) -> tuple[Expr, ...]:
        """The expressions of the equations and events, with `let` written out."""
        roots = [*self.equations.values(), *self._event_expressions()]
        return substitute(roots, inline_definitions(self.let))

    def _warn_about_method(self) -> None:
        """Warn where the file's fixed step is part of the model that its author meant."""
        is_euler = self.options.method.startswith("e") and not self.declarations.with_role("wiener")
        if is_euler and self.options.dt == 1:
            self.warnings.append(
                "Euler's method with dt=1 is a map, but the file is read as a differential "
                "equation; if the map is meant, write x(t+1)=x+..."
            )
