"""Parse XPPAUT's formulas into expressions, by its own rules of precedence.

From the loosest, the levels are `+ - |`, then `* / &`, then a sign or `not`, then `^` and the
comparisons. All group to the left. Functions and sums are written out by parsing their text again
for each use.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path

from jaxsweep.errors import InputError, unknown_name_error
from jaxsweep.inputs.xpp.declarations import Declaration, Declarations, fold_case
from jaxsweep.inputs.xpp.networks import Network
from jaxsweep.inputs.xpp.operations import (
    FUNCTIONS,
    RANDOM_FUNCTIONS,
    UNSUPPORTED_FUNCTIONS,
    apply_operator,
)
from jaxsweep.inputs.xpp.statements import Statement
from jaxsweep.inputs.xpp.tables import Table
from jaxsweep.models.symbolic.expression import (
    ZERO,
    Expr,
    apply,
    number,
    substitute,
    symbol,
    symbols_in,
    topological_order,
)
from jaxsweep.models.symbolic.parser import COMPARISON_OPERATORS, MAX_NESTING
from jaxsweep.models.symbolic.printing import format_expressions
from jaxsweep.models.symbolic.tokens import Token, TokenStream

#: The limit on the names and numbers that are parsed, with functions and sums written out.
MAX_TERMS = 50_000
#: Scanning this many characters takes about as long as parsing a term.
_CHARACTERS_PER_TERM = 50
#: So does working out this many points of a table.
_POINTS_PER_TERM = 25

_BINARY_LEVELS = (("+", "-", "|"), ("*", "/", "&"))
_POWER_LEVEL = ("^", *COMPARISON_OPERATORS)
#: What a formula calls the index of `sum(low, high)of(...)`.
_SUM_INDEX = "i'"


class FormulaReader:
    """Reads the formulas of one file, and holds what they share.

    Attributes:
        time: the expression that `t` stands for.
        noises: the distribution of the noise that was made for each use of `ran` and `normal`.
        numbers: the value of each name that is declared with `number`.
        delayed: the state of each symbol that was made for a delayed value, by the symbol's name.
        tables: those that have been used, by name.
        storage_orders: the variables and the constants, each in the order in which XPPAUT stores
            them. `shift` counts along one of the two.
    """

    def __init__(self, declarations: Declarations, time: Expr, is_map: bool, folder: Path) -> None:
        self.names, self.time, self.is_map = declarations.names, time, is_map
        self.noises: dict[str, str] = {}
        self.numbers = {
            declaration.name: number(declaration.value or 0)
            for declaration in declarations.with_role("number")
        }
        self.storage_orders = [
            declarations.names_with_role("rate", "step") + declarations.names_with_role("fixed"),
            declarations.names_with_role("parameter", "number", "wiener", "derived"),
        ]
        self.term_count = 0.0
        self.delayed: dict[str, str] = {}
        self.tables: dict[str, Table] = {}
        self._folder = folder

    def read(self, formula: Declaration) -> Expr:
        """Parse a declaration's formula. The names that the file declares stay symbols."""
        try:
            return _FormulaParser(self, formula, {}, ()).parse_all(0)
        except RecursionError:
            raise formula.statement.error("the formula is nested too deeply") from None

    def table(self, declared: Declaration, callers: tuple[str, ...]) -> Table:
        """The table that is `declared`, which is read on first use."""

        def parse(start: int, place: Expr) -> Expr:
            noises, formula = len(self.noises), declared._replace(formula_start=start)
            found = _FormulaParser(self, formula, {"t": place}, callers).parse_all(0)
            if len(self.noises) > noises or not self.is_steady(found, place.name):
                raise declared.statement.unsupported_error("a table of states or random numbers")
            return found

        if declared.name not in self.tables:
            self.tables[declared.name] = table = Table(declared, self._folder, parse, self.numbers)
            self.count_terms(table.count / _POINTS_PER_TERM, declared.statement)
        return self.tables[declared.name]

    def is_steady(self, value: Expr, *others: str) -> bool:
        """Whether an expression has only constants, and any of the `others`."""
        roles = (self.names.get(fold_case(x)) for x in symbols_in([value]) if x not in others)
        return all(x is not None and x.role in ("parameter", "number", "derived") for x in roles)

    def count_terms(self, terms: float, statement: Statement) -> None:
        """Count work against the limit, so that no file takes long to read."""
        self.term_count += terms
        if self.term_count > MAX_TERMS:
            raise statement.error(
                "with its functions and sums written out, the model passes the limit of "
                f"{MAX_TERMS:,} terms"
            )

    def new_noise(self, function: str) -> Expr:
        """Make a noise with an unused name for one call of a random function."""
        name = f"{function}_{len(self.noises) + 1}"
        while name in self.names:
            name += "_"
        self.noises[name] = RANDOM_FUNCTIONS[function]
        return symbol(name)


class _FormulaParser(TokenStream):
    """A recursive descent parser for one formula, or for one use of a function's body.

    `bindings` gives the values of the function's arguments and of a sum's index. `callers` names
    the functions that are being written out, so that recursion is refused.
    """

    def __init__(
        self,
        reader: FormulaReader,
        formula: Declaration,
        bindings: Mapping[str, Expr],
        callers: tuple[str, ...],
    ) -> None:
        self.reader, self.statement = reader, formula.statement
        what = f"line {self.statement.line_number}"
        super().__init__(self.statement.text, what, formula.formula_start)
        self.bindings, self.callers = dict(bindings), callers
        self.depth, self.arguments = 0, formula.arguments
        reader.count_terms(len(self.text) / _CHARACTERS_PER_TERM, self.statement)

    def parse_all(self, depth: int) -> Expr:
        self.depth = depth
        value = self.parse_binary(0)
        self.expect_end()
        return value

    def parse_binary(self, level: int) -> Expr:
        """Parse a chain of the operators of one of `_BINARY_LEVELS`."""
        value = self.parse_binary(1) if level == 0 else self.parse_unary(self.parse_powers)
        while self.next.text in _BINARY_LEVELS[level]:
            operator = self.take().text
            right = self.parse_binary(1) if level == 0 else self.parse_unary(self.parse_powers)
            value = apply_operator(operator, value, right)
        return value

    def parse_unary(self, operand: Callable[[], Expr]) -> Expr:
        """Parse any leading signs and `not`, and then what `operand` parses."""
        self.depth += 1
        self.reader.count_terms(1, self.statement)
        if self.depth > MAX_NESTING:
            raise self.error(f"nesting deeper than the limit of {MAX_NESTING}", self.next)
        operator = fold_case(self.next.text)
        if operator in ("+", "-") or (operator == "not" and operator not in self.reader.names):
            self.take()
            value = self.parse_unary(operand)
            if operator == "-":
                value = -value
            elif operator == "not":
                value = apply("equal", value, ZERO)
        else:
            value = operand()
        self.depth -= 1
        return value

    def parse_powers(self) -> Expr:
        value = self.parse_atom()
        while self.next.text in _POWER_LEVEL or self.next.kind == "superscript":
            if self.next.kind == "superscript":
                self.reader.count_terms(1, self.statement)
                value = value ** number(self.take_number())
            else:
                value = apply_operator(self.take().text, value, self.parse_unary(self.parse_atom))
        if value.constant is not None and not math.isfinite(value.constant):
            raise self.statement.error(f"a constant part works out to {value.constant}")
        return value

    def parse_atom(self) -> Expr:
        if self.next.kind == "number":
            return number(self.take_number())
        if self.next.text == "(":
            return self.parse_arguments(self.next, 1)[0]
        if self.next.kind != "name":
            raise self.unexpected_token_error()
        token = self.take()
        name = fold_case(token.text)
        if name == "i" and self.next.text == "'" and _SUM_INDEX in self.bindings:
            self.take()
            return self.bindings[_SUM_INDEX]
        if self.next.text == "(":
            return self.parse_call(name, token)
        return self.resolve_name(name, token)

    def resolve_name(self, name: str, token: Token) -> Expr:
        if name in self.bindings:
            return self.bindings[name]
        declared = self.reader.names.get(name)
        if declared is not None and declared.role not in ("function", "table", "special"):
            return symbol(declared.name)
        if declared is not None or name in FUNCTIONS:
            raise self.error(f"the function {token.text} needs its argument in brackets", token)
        if name == "t":
            return self.reader.time
        if name in ("pi", "π"):
            return number(math.pi)
        known = [declaration.name for declaration in self.reader.names.values()]
        raise unknown_name_error("symbol", token.text, [*self.bindings, *known], f"in {self.what}")

    def parse_call(self, name: str, token: Token) -> Expr:
        """Parse a call of `name`. The file's own functions take precedence over built-in ones."""
        declared = self.reader.names.get(name)
        if declared is not None and declared.role == "function":
            return self.written_out(
                name, token, self.parse_arguments(token, len(declared.arguments))
            )
        if declared is not None and declared.role == "table":
            (place,) = self.parse_arguments(token, 1)
            return self.table(name, token).at(place, self.reader.is_steady(place, "t"))
        if declared is not None and declared.role == "special":
            return self.parse_network(declared, token)
        if name in ("delay", "del_shft"):
            first, *shift, lag = self.parse_arguments(token, 2 if name == "delay" else 3)
            return self.delayed(self.shifted(first, shift[0], token) if shift else first, lag)
        if name in FUNCTIONS:
            count, function = FUNCTIONS[name]
            return function(*self.parse_arguments(token, count))
        if name == "if":
            parts = self.parse_arguments(token, 1)
            for word in ("then", "else"):
                parts += self.parse_arguments(self.expect_keyword(word), 1)
            return apply("where", *parts)
        if name in ("sum", "shift"):
            return self.parse_sum(token) if name == "sum" else self.parse_shift(token)
        if name in RANDOM_FUNCTIONS and self.reader.is_map:
            *mean, scale = self.parse_arguments(token, 1 if name == "ran" else 2)
            return sum(mean, ZERO) + scale * self.reader.new_noise(name)
        if name in RANDOM_FUNCTIONS:
            raise self.statement.unsupported_error(
                f"{name} in a differential equation (use wiener)"
            )
        if name in UNSUPPORTED_FUNCTIONS:
            raise self.statement.unsupported_error(name)
        if declared is not None or name in self.bindings:
            raise self.unexpected_token_error()
        functions = [
            declaration.name
            for declaration in self.reader.names.values()
            if declaration.role == "function"
        ]
        raise unknown_name_error(
            "function", token.text, [*functions, *FUNCTIONS], f"in {self.what}"
        )

    def declared_as(self, role: str, name: str, token: Token) -> Declaration:
        """The function or the table with this `name`, which must not be using itself."""
        declared = self.reader.names.get(name)
        if declared is None or declared.role != role:
            known = [each.name for each in self.reader.names.values() if each.role == role]
            raise unknown_name_error(role, name, known, f"for {token.text} in {self.what}")
        if name in self.callers:
            raise self.error(f"the {role} {declared.name} calls itself", token)
        return declared

    def written_out(self, name: str, token: Token, args: list[Expr]) -> Expr:
        """The value of one of the file's own functions."""
        declared = self.declared_as("function", name, token)
        if len(args) != len(declared.arguments):
            raise self.error(f"{declared.name} must take {len(args)} values", token)
        outer = {
            key: self.bindings[key]
            for key in (_SUM_INDEX, "t")
            if key in self.bindings and key not in self.arguments
        }
        bindings = outer | dict(zip(declared.arguments, args, strict=True))
        return _FormulaParser(self.reader, declared, bindings, (*self.callers, name)).parse_all(
            self.depth
        )

    def table(self, name: str, token: Token) -> Table:
        return self.reader.table(self.declared_as("table", name, token), (*self.callers, name))

    def delayed(self, state: Expr, lag: Expr) -> Expr:
        """The symbol whose name is the equation text for a `state` some `lag` ago."""
        declared = self.reader.names.get(fold_case(state.name))
        if declared is None or declared.role not in ("rate", "step"):
            raise self.statement.unsupported_error("a delay of anything but a state")
        (time,), parts = format_expressions([symbol("t") - lag], ())
        if parts or not self.reader.is_steady(lag):
            raise self.statement.unsupported_error(
                "a delay whose lag is more than a short formula of parameters"
            )
        if lag is ZERO:
            return state
        self.reader.delayed[name := f"{state.name}({time})"] = state.name
        return symbol(name)

    def parse_network(self, declared: Declaration, token: Token) -> Expr:
        """Write out one entry of a `special` array."""
        network, (index,) = Network.of(declared), self.parse_arguments(token, 1)
        entry, names = self.constant_integer(index, "an index of special"), network.names
        if entry not in range(network.length):
            raise self.error(f"{declared.name} has no entry {entry}", token)
        weights, links, total = self.table(names["w"], token), list[float](), ZERO
        self.reader.count_terms(network.width, self.statement)
        if "l" in names:
            table = self.table(names["l"], token)
            wanted = range(entry * network.width, (entry + 1) * network.width)
            links = [0.0] * wanted.start + [
                self.constant_integer(table.entry(i), "a link") for i in wanted
            ]
        for place, source in network.terms(entry, links):
            term = self.shifted(self.resolve_name(names["u"], token), number(source), token)
            if "f" in names:
                own = self.shifted(self.resolve_name(names["v"], token), number(entry), token)
                term = self.written_out(names["f"], token, [term, own])
            total += weights.entry(place) * term
        return total

    def expect_keyword(self, word: str) -> Token:
        if fold_case(self.next.text) != word or self.tokens[self.index + 1].text != "(":
            raise self.error(f"{word}(...) is missing", self.next)
        return self.take()

    def parse_arguments(self, token: Token, count: int) -> list[Expr]:
        """Parse `count` values in brackets. `token` is the function, or else the bracket itself."""
        opening = self.take()
        args = [self.parse_binary(0)]
        while self.next.text == "," and token is not opening:
            self.take()
            args.append(self.parse_binary(0))
        self.expect_closing(opening)
        if len(args) != count:
            raise self.error(f"{token.text} takes {count}, not {len(args)}, values", token)
        return args

    def constant_integer(self, value: Expr, what: str) -> int:
        """Truncate `value`, which may depend only on `number` names, to an integer."""
        # Substituting in a node counts as a tenth of the work of parsing a term.
        self.reader.count_terms(len(topological_order([value])) // 10, self.statement)
        constant = substitute([value], self.reader.numbers)[0].constant
        if constant is None or not math.isfinite(constant):
            raise self.statement.unsupported_error(f"{what} that may vary (declare it with number)")
        return int(constant)

    def parse_sum(self, token: Token) -> Expr:
        """Write out `sum(low, high)of(term)`, which includes both ends."""
        low, high = (
            self.constant_integer(end, "a limit of sum") for end in self.parse_arguments(token, 2)
        )
        of_token, outer_bindings = self.expect_keyword("of"), self.bindings
        body_start, total = self.index, ZERO
        # An empty sum is read once all the same, to find where it ends.
        for index in range(low, max(low, high) + 1):
            self.index, self.bindings = body_start, {**outer_bindings, _SUM_INDEX: number(index)}
            total += self.parse_arguments(of_token, 1)[0]
        self.bindings = outer_bindings
        return total if low <= high else ZERO

    def parse_shift(self, token: Token) -> Expr:
        """Resolve `shift(name, n)` to the name that is stored `n` places after `name`."""
        first, offset = self.parse_arguments(token, 2)
        return self.shifted(first, offset, token)

    def shifted(self, first: Expr, offset: Expr, token: Token) -> Expr:
        for order in self.reader.storage_orders:
            if first.name in order:
                index = order.index(first.name) + self.constant_integer(offset, "a shift")
                if index not in range(len(order)):
                    raise self.error(f"shift goes beyond the names around {first.name}", token)
                return symbol(order[index])
        raise InputError(f"shift in {self.what} must start from a state or a parameter")
