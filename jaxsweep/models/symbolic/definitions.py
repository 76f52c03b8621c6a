"""Turn a model's texts into expressions of its states, parameters, noises and time alone."""

from __future__ import annotations

import copy
import graphlib
import math
from collections.abc import Collection, Mapping
from typing import Self

from jaxsweep.errors import InputError, unknown_name_error
from jaxsweep.models.symbolic.expression import (
    Expr,
    hold_series,
    substitute,
    symbol,
    symbols_in,
    topological_order,
)
from jaxsweep.models.symbolic.interpolation import Interpolation
from jaxsweep.models.symbolic.lags import Lags
from jaxsweep.models.symbolic.parser import Calls, parse

#: The limit on operations in a whole model, with each distinct subexpression counted once.
MAX_OPERATIONS = 50_000
_MAX_CYCLE_SHOWN = 12
#: Unless an argument is 0, these operations give 0 only by underflow.
_NEVER_ZERO = ("multiply", "divide", "power", "exp")


def inline_definitions(definitions: Mapping[str, Expr]) -> dict[str, Expr]:
    """Substitute definitions into one another until none refers to another. Refuse a cycle."""
    uses = {name: symbols_in([value]) for name, value in definitions.items()}
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        shown = cycle if len(cycle) <= _MAX_CYCLE_SHOWN else [*cycle[:3], "...", *cycle[-3:]]
        raise InputError(
            f"definitions form a cycle, each using the next: {' -> '.join(shown)}"
        ) from None
    inlined: dict[str, Expr] = {}
    for name in order:
        if name in definitions:
            (inlined[name],) = substitute([definitions[name]], inlined)
    return inlined


class Scope:
    """Parses texts that may use only the given names.

    Args:
        states, constants, noises: the names that stay symbols, as `t` does.
        definitions: named texts, which may use those names and one another in any order.
        series: the operation that reads each series.
        has_counts: whether the texts may draw random counts.

    Attributes:
        definitions: the expression of each definition, free of the others.
        read_definitions: the definitions that the texts given to `read` have named so far.
        delays: the meaning of each symbol for a delayed value that has been made.
        draws: the symbol of each random count.
    """

    def __init__(
        self,
        states: Collection[str],
        constants: Collection[str],
        noises: Collection[str],
        definitions: Mapping[str, str],
        series: Mapping[str, Interpolation],
        has_counts: bool,
    ) -> None:
        own = [*states, *constants, *noises, *definitions]
        self._names, self._steady = dict.fromkeys([*own, "t"]), {*constants, "t"} - {*states}
        timed = () if "t" in own else {*states, *definitions}
        self._calls = Calls(timed, series, self._new_draw if has_counts else None)
        # A flow's last step may pass the end of the run, and a map's cannot.
        self._holds = bool(series) and not has_counts
        self._lags, self._operation_count = Lags(states, constants), 0
        self.delays, self.draws = self._lags.delays, list[str]()
        self.read_definitions: set[str] = set()
        whats = {name: f"the definition of {name}" for name in definitions}
        parsed = {name: self._parse(text, whats[name]) for name, text in definitions.items()}
        self.definitions = inline_definitions(parsed)
        if series or any(node.op == "call" for node in topological_order(parsed.values())):
            self.definitions = {k: self._resolve(x, whats[k]) for k, x in self.definitions.items()}

    def read(self, text: str, what: str) -> Expr:
        """Parse `text` into an expression that is free of definitions. Errors call it `what`."""
        parsed = self._parse(text, what)
        self.read_definitions.update(x for x in symbols_in([parsed]) if x in self.definitions)
        return self._resolve(substitute([parsed], self.definitions)[0], what)

    def for_other_texts(self) -> Self:
        """A copy for texts that are no part of the equations, and so draw no counts."""
        other = copy.copy(self)
        other._calls, other.read_definitions = self._calls._replace(new_draw=None), set()
        other._operation_count, other._holds = 0, False
        return other

    def _new_draw(self) -> Expr:
        self.draws.append(f"draw {len(self.draws)}")  # The space keeps it from a user's names.
        return symbol(self.draws[-1])

    def _resolve(self, root: Expr, what: str) -> Expr:
        """`root` with its delays as symbols. A series in time is checked before a run, and held."""
        if any(node.op == "call" for node in topological_order([root])):
            root = self._lags.resolve(root, what)
        if not self._holds:
            return root
        return hold_series([root], lambda x: set(symbols_in([x])) <= self._steady)[0]

    def _parse(self, text: str, what: str) -> Expr:
        """Parse `text`, and refuse unknown symbols and constants that float64 cannot hold."""
        expression = parse(text, what, self._names, self._calls)
        nodes = topological_order([expression])
        self._operation_count += len(nodes)
        if self._operation_count > MAX_OPERATIONS:
            raise InputError(f"the model has more than the limit of {MAX_OPERATIONS:,} operations")
        for node in nodes:
            if node.op == "symbol" and node.name not in self._names and node.name not in self.draws:
                if node.name == "e":
                    raise InputError(f"undefined symbol 'e' in {what}; write exp(x) for e^x")
                raise unknown_name_error("symbol", node.name, self._names, f"in {what}")
            if node.constant is not None and not math.isfinite(node.constant):
                raise InputError(f"a constant part of {what} works out to {node.constant}")
            if node.constant == 0 and node.op in _NEVER_ZERO and all(x.constant for x in node.args):
                raise InputError(f"a constant part of {what} is below the range of float64")
        return expression
