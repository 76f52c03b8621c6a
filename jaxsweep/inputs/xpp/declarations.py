"""Sort the statements of an `.ode` file by what they declare. Formulas are parsed later."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxsweep.errors import short_repr
from jaxsweep.inputs.xpp.statements import Statement
from jaxsweep.reading.names import NAME, canonical_name, is_name
from jaxsweep.reading.numerals import normalise_numeral, parse_number

#: The left-hand side that declares each role, in the order in which they are tried.
_LEFT_HAND_SIDES = {
    role: re.compile(rf"{pattern}\s*=", re.IGNORECASE)
    for role, pattern in {
        "rate": rf"(?:d(?=\w+\s*/\s*dt)|(?=\w+\s*['′’]))(?P<name>{NAME})\s*(?:/\s*dt|['′’])",
        "step": rf"(?P<name>{NAME})\s*\(\s*t\s*\+\s*1\s*\)",
        "init": rf"(?P<name>{NAME})\s*\(\s*0\s*\)",
        "function": rf"(?P<name>{NAME})\s*\((?P<arguments>\s*{NAME}\s*(?:,\s*{NAME}\s*)*)\)",
        "derived": rf"!\s*(?P<name>{NAME})",
        "fixed": rf"(?P<name>{NAME})",
        "aux": r"au\w*\s+(?P<name>[^=\s]+)",
        "special": rf"sp\w*\s+(?P<name>{NAME})",
    }.items()
} | {"table": re.compile(rf"tab\w*\s+(?P<name>{NAME})(?:\s*(?=%)|\s+(?=@|\S+$))", re.IGNORECASE)}
#: XPPAUT knows a command by its first letters, so `p`, `par` and `params` are one.
_LIST_COMMANDS = {"p": "parameter", "n": "number", "i": "init", "w": "wiener"}
#: Without a value on the line, any other word is more likely prose that has lost its `#`.
_NEEDS_NO_VALUE = re.compile(r"p|par|param\w*|w|wi|wie|w(?:ie|ei)ner")
#: The commands that would change the dynamics, and what errors call them.
_UNSUPPORTED_COMMANDS = {
    "group": "group",
    "markov": "markov",
    "solve": "an algebraic equation (solve)",
    "export": "export",
    "volterra": "an integral equation (volterra)",
    "options": "an options file",
}
#: Prose has no `=`, or begins with two words. It never begins as an equation does.
_PROSE = re.compile(r"[^=]*|[^\W\d]\w*[:,]?\s+[^\s=('′’/+*^-].*|[^\w\s].*")
_EQUATION_START = re.compile(
    r"!|\w+\s*(?:['′’](?![a-z]{1,2}\s)|/\s*dt|\(\s*(?:t|0)\b)", re.IGNORECASE
)
#: Boundary conditions, named sets of values and the choice of columns leave a plain run alone.
_IGNORED = re.compile(r"(?:b|bdry|bndry|boundary|set|only)\s|end$", re.IGNORECASE)
#: The start of a `global` statement, and not of an equation for a name that begins with g.
_GLOBAL = re.compile(r"(?:gl|g(?!r)(?=.*[={]))[a-z]*\s+(?![\s=('′’/])", re.IGNORECASE)
_COMMAND = re.compile(r"([a-z]+)(?:[\s,]+|$)", re.IGNORECASE)
_LIST_ITEM = re.compile(r"([^\s,;=]*+)(?:\s*+=\s*+([^\s,;]*+))?[\s,;]*+")


class Declaration(NamedTuple):
    """One name that a statement declares.

    Attributes:
        role: "rate" (`x'=`), "step" (`x(t+1)=`), "init", "function", "derived" (`!a=`), "fixed"
            (`a=`), "aux", "parameter", "number", "wiener", "table" or "special". The last
            eight are XPPAUT's own terms.
        name: the name as it was spelled.
        statement: the statement that declares it.
        formula_start: the index in the statement's text at which its formula starts, if it has one.
        value: its number, if it comes from a list such as `par a=1`.
        arguments: the case-folded names of a function's arguments.
    """

    role: str
    name: str
    statement: Statement
    formula_start: int = 0
    value: float | None = None
    arguments: tuple[str, ...] = ()


def fold_case(name: str) -> str:
    """The form in which names are compared. Only Latin letters ignore case: Ω and ω differ."""
    return re.sub("[A-Z]+", lambda letters: letters[0].lower(), canonical_name(name))


@dataclass
class Declarations:
    """All that a file declares, in the order of the file.

    Attributes:
        names: the declarations of every role but "init" and "aux", by case-folded name.
        initial_values: those of the role "init".
        aux: those of the role "aux", whose names are only headings and may repeat other names.
        options: the case-folded name, the value and the statement of each `@` option.
        globals: the `global` statements.
    """

    names: dict[str, Declaration] = field(default_factory=dict)
    initial_values: list[Declaration] = field(default_factory=list)
    aux: list[Declaration] = field(default_factory=list)
    options: list[tuple[str, str, Statement]] = field(default_factory=list)
    globals: list[Statement] = field(default_factory=list)

    def with_role(self, *roles: str) -> list[Declaration]:
        """The entries of `names` that have any of `roles`."""
        return [declaration for declaration in self.names.values() if declaration.role in roles]

    def names_with_role(self, *roles: str) -> list[str]:
        """The names, as they were spelled, that have any of `roles`."""
        return [declaration.name for declaration in self.with_role(*roles)]

    def add(self, new: Declaration) -> None:
        """Record a declaration. Refuse one that redeclares a name or time."""
        if new.role in ("init", "aux"):
            (self.initial_values if new.role == "init" else self.aux).append(new)
        elif fold_case(new.name) == "t":
            raise new.statement.error(
                f"{new.name} is time, as names ignore case; choose another name"
            )
        elif (old := self.names.setdefault(fold_case(new.name), new)) is not new:
            case = "" if old.name == new.name else f" as {old.name}, and names ignore case"
            raise new.statement.error(
                f"{new.name} is already declared in line {old.statement.line_number}{case}"
            )


def parse_declarations(statements: Iterable[Statement], warnings: list[str]) -> Declarations:
    """Collect all that the statements declare, and append to `warnings` what a user should know."""
    declarations = Declarations()
    for statement in statements:
        if statement.text.startswith("@"):
            declarations.options += [
                (fold_case(name), value or "", statement)
                for name, value in _split_list(statement, 1)
            ]
        elif _GLOBAL.match(statement.text):
            declarations.globals.append(statement)
        else:
            for declaration in _parse_statement(statement, warnings):
                declarations.add(declaration)
    return declarations


def _parse_statement(statement: Statement, warnings: list[str]) -> Iterator[Declaration]:
    """Yield what one statement declares, which is nothing if a plain run ignores it."""
    for role, pattern in _LEFT_HAND_SIDES.items():
        if match := pattern.match(statement.text):
            argument_list = match.groupdict().get("arguments")
            names = argument_list.split(",") if argument_list else []
            arguments = tuple(fold_case(name.strip()) for name in names)
            if len(set(arguments)) < len(arguments):
                raise statement.error(f"two arguments of {match['name']} have the same name")
            yield Declaration(
                role, canonical_name(match["name"]), statement, match.end(), None, arguments
            )
            return
    if re.match(r"0\s*=", statement.text):
        raise statement.unsupported_error("an algebraic equation (0=)")
    if _IGNORED.match(statement.text):
        return
    if command := _COMMAND.match(statement.text):
        word = command[1].lower()
        for name, what in _UNSUPPORTED_COMMANDS.items():
            # XPPAUT goes by two letters, as in `ma z 2`, so only a sentence can be passed over.
            is_sentence = re.fullmatch(r"[^\W\d]+(?:[\s,.:]+[^\W\d]+){2,}\W*", statement.text)
            if word.startswith(name[:2]) and (word[:4] == name[:4] or not is_sentence):
                raise statement.unsupported_error(what)
        if word[0] in _LIST_COMMANDS and ("=" in statement.text or _NEEDS_NO_VALUE.fullmatch(word)):
            yield from _parse_list(_LIST_COMMANDS[word[0]], statement, command.end())
            return
    if _PROSE.fullmatch(statement.text) and not _EQUATION_START.match(statement.text):
        warnings.append(
            f"line {statement.line_number} is passed over, as it is no statement: "
            f"{short_repr(statement.text)}"
        )
        return
    raise statement.error(
        f"cannot read {short_repr(statement.text)}; expected an equation such as x'=..., "
        "a list such as par a=1, or a comment after #"
    )


def _split_list(statement: Statement, start: int) -> Iterator[tuple[str, str | None]]:
    """Yield the name and the value, if any, of each item in a list such as `a=1, b=2 c`."""
    for item in _LIST_ITEM.finditer(normalise_numeral(statement.text[start:])):
        if item[1] or item[2] is not None:
            yield item[1], item[2]


def _parse_list(role: str, statement: Statement, start: int) -> Iterator[Declaration]:
    """Yield the declarations in a list of plain numbers. A name without a value is 0."""
    for name, text in _split_list(statement, start):
        if role == "init":
            name = name.removesuffix("(0)")
        if not is_name(name):
            raise statement.error(
                f"{short_repr(name)} is not a name; write a list as name=1.5, other=2"
            )
        value = 0.0 if text is None else parse_number(text)
        if value is None:
            advice = "" if role == "init" or not text else f"; for a formula, write !{name}=..."
            raise statement.error(f"{name} needs a plain number, not {short_repr(text)}{advice}")
        yield Declaration(role, canonical_name(name), statement, value=value)
