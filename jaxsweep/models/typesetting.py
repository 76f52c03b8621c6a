"""Show a model to its user: as text, and typeset for a notebook.

Both take the constructor's arguments, and show each text as it was typed.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jaxsweep.models.symbolic.expression import COUNTS, CachedPass, Expr, symbol
from jaxsweep.models.symbolic.parser import FUNCTIONS, Calls, parse

#: A larger model is cut short, and so is a longer text.
_MOST_LINES, _LONGEST_TEXT = 24, 400
_GREEK = re.compile(
    "alpha|[Gg]amma|beta|[Dd]elta|epsilon|zeta|eta|[Tt]heta|iota|kappa|[Ll]ambda|mu|nu|[Xx]i|[Pp]i"
    "|rho|[Ss]igma|tau|[Pp]hi|chi|[Pp]si|[Oo]mega"
)
#: The levels of precedence, from the loosest.
_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_INFIX = {
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "less": ("<", _COMPARISON),
    "less_equal": (r"\le", _COMPARISON),
    "greater": (">", _COMPARISON),
    "greater_equal": (r"\ge", _COMPARISON),
    "equal": ("=", _COMPARISON),
    "not_equal": (r"\ne", _COMPARISON),
}
_FUNCTION_NAMES = {op: name for name, (op, _) in FUNCTIONS.items()} | {"log": "ln"}


def model_text(kind: str, states: Sequence[str], arguments: Mapping[str, Any]) -> str:
    """The equations, one on each line, and then all else that the dynamics depend on."""
    title = f"{kind.capitalize()} {arguments.get('name', '')}".rstrip()
    equations = arguments["equations"]
    if callable(equations):
        lines = [f"{', '.join(states)} from {getattr(equations, '__name__', 'a function')}"]
    else:
        left = "d{}/dt" if kind == "flow" else "{}(t + 1)"
        lines = [f"{left.format(name)} = {text}" for name, text in equations.items()]
    lines += [f"{name} = {text}" for name, text in arguments.get("let", {}).items()]
    lines += map(_event_text, arguments.get("events", ()))
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES:,} more"]
    for key in ("params", "init", "history", "noise", "series", "angles"):
        lines += [f"{key}: {_assignments(arguments[key])}"] if key in arguments else []
    lines += [f"populations: {', '.join(x)}" for x in [arguments.get("populations")] if x]
    lines = [" ".join(line.split()) for line in lines]
    cut = (x if len(x) <= _LONGEST_TEXT else x[:_LONGEST_TEXT] + "..." for x in lines)
    return "\n  ".join([title, *cut])


def _assignments(table: Mapping[str, object]) -> str:
    return ", ".join(
        f"{k} = {x:.10g}" if isinstance(x, float) else f"{k} = {x}" for k, x in table.items()
    )


def _event_text(event: Mapping[str, Any]) -> str:
    trigger = ", ".join(f"{key} {value}" for key, value in event.items() if key != "set")
    return f"{trigger}: {_assignments(event['set'])}"


def model_latex(kind: str, arguments: Mapping[str, Any]) -> str | None:
    """The same in LaTeX, or None for a function or a model too large to typeset."""
    if callable(arguments["equations"]):
        return None
    texts = [*arguments["equations"].values(), *arguments.get("let", {}).values()]
    if len(texts) > _MOST_LINES or max(map(len, texts)) > _LONGEST_TEXT:
        return None
    rows = r" \\ ".join(_latex_rows(kind, arguments))
    return rf"$$\begin{{aligned}} {rows} \end{{aligned}}$$"


def _latex_rows(kind: str, arguments: Mapping[str, Any]) -> Iterator[str]:
    tables = {key: arguments.get(key, {}) for key in ("equations", "let", "params", "noise")}
    names = {"pi", "π", *(name for table in tables.values() for name in table)}
    series = {name: f"series {name}" for name in arguments.get("series", ())}
    calls = Calls({*tables["equations"], *tables["let"]}, series, lambda: symbol("draw"))

    def typeset(value: object) -> str:
        return CachedPass(_typeset)(parse(str(value), "a text", names, calls)).latex

    def listed(table: Mapping[str, object], form: str) -> str:
        shown = [form.format(_name(k), typeset(x)) for k, x in list(table.items())[:_MOST_LINES]]
        return r",\; ".join(shown + [r"\dots"] * (len(table) > _MOST_LINES))

    left = r"\frac{{d{}}}{{dt}} &= {}" if kind == "flow" else "{}(t + 1) &= {}"
    yield from (listed({name: text}, left) for name, text in tables["equations"].items())
    yield from (listed({name: text}, "{} &= {}") for name, text in tables["let"].items())
    for event in arguments.get("events", ())[:_MOST_LINES]:
        times = {k: x if isinstance(x, list) else [x] for k, x in event.items() if k != "set"}
        trigger = r",\; ".join(
            rf"\text{{{key} }} {', '.join(map(typeset, x[:_MOST_LINES]))}"
            for key, x in times.items()
        )
        yield trigger + r" &: \; " + listed(event["set"], r"{} \to {}")
    for key, form in {
        "params": "{} = {}",
        "init": "{}(0) = {}",
        "history": "{}(t < 0) = {}",
    }.items():
        if key in arguments:
            yield "& " + listed(arguments[key], form)


class _Latex(NamedTuple):
    latex: str
    precedence: int = _ATOM

    def within(self, precedence: int) -> str:
        """In brackets if it binds more loosely than `precedence`."""
        return self.latex if self.precedence >= precedence else rf"\left({self.latex}\right)"


def _name(name: str) -> str:
    """Greek by its name, with what follows `_`, or its last digits, lowered."""
    parts = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d*))", name)
    stem, lowered = (parts[1], parts[2] or parts[3]) if parts else (name, "")
    if _GREEK.fullmatch(stem):
        stem = "\\" + stem
    elif len(stem) > 1:
        stem = r"\mathrm{" + stem.replace("_", r"\_") + "}"
    return f"{stem}_{{{lowered if lowered.isdigit() else _name(lowered)}}}" if lowered else stem


def _typeset(node: Expr, args: list[_Latex]) -> _Latex:
    match node.op, args:
        case "symbol", _:
            return _Latex(_name(node.name))
        case "number", _:
            digits, _, power = f"{node.constant:.10g}".partition("e")
            if power:
                digits += rf" \times 10^{{{int(power)}}}"
            return _Latex(digits, _SUM if digits[0] == "-" else _PRODUCT if power else _ATOM)
        case "negative", [a]:
            return _Latex("-" + a.within(_PRODUCT), _SUM)
        case "divide", [a, b]:
            return _Latex(rf"\frac{{{a.latex}}}{{{b.latex}}}", _POWER)
        case "power", [a, b]:
            return _Latex(f"{a.within(_ATOM)}^{{{b.latex}}}", _POWER)
        case "exp", [a] if r"\frac" not in a.latex:
            return _Latex(f"e^{{{a.latex}}}", _POWER)
        case "sqrt", [a]:
            return _Latex(rf"\sqrt{{{a.latex}}}", _POWER)
        case "abs", [a]:
            return _Latex(rf"\left|{a.latex}\right|")
        case "call", [a, b]:
            return _Latex(f"{a.latex}({b.latex})")
        case "multiply", [a, b]:
            # A leading sign needs no brackets, and a thin space would join two numbers.
            is_signed = node.args[0].op not in ("add", "subtract") and a.precedence == _SUM
            sign = r"\cdot" if b.within(_PRODUCT)[0].isdigit() else r"\,"
            left = a.latex if is_signed else a.within(_PRODUCT)
            return _Latex(f"{left} {sign} {b.within(_PRODUCT)}", _SUM if is_signed else _PRODUCT)
        case op, [a, b] if op in _INFIX:
            sign, precedence = _INFIX[op]
            return _Latex(f"{a.within(_SUM)} {sign} {b.within(precedence + 1)}", precedence)
    arguments = ", ".join(x.latex for x in (args[:-1] if node.op in COUNTS else args))
    if node.op not in _FUNCTION_NAMES:
        return _Latex(f"{_name(node.op.split()[-1])}({arguments})")
    return _Latex(rf"\operatorname{{{_FUNCTION_NAMES[node.op]}}}\left({arguments}\right)")
