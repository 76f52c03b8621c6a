"""Operations whose result is known while the graph is built. Each shortcut is exact."""

from __future__ import annotations

import operator
from collections.abc import Callable

import numpy as np

from jaxsweep.compiler.values import Value

#: Operations that NumPy rounds as every processor does.
_EXACT: dict[str, Callable[..., object]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "abs": abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "ceil": np.ceil,
    "trunc": np.trunc,
    "rint": np.rint,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "shl": operator.lshift,
    "shr": operator.rshift,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "ne": operator.ne,
    "bounded": lambda index, last: index if 0 <= index <= last else last,
}
_COMMUTATIVE = ("add", "mul", "and", "or", "xor")


def folded(op: str, dtype: np.dtype, args: tuple[Value, ...]) -> Value | None:
    """A constant or an earlier value that equals this operation, if there is one."""
    first, last = args[0], args[-1]
    if op == "select":
        return _selected(*args)
    if op == "bitcast" and first.op == "bitcast":
        return first.args[0].bitcast(dtype)
    if op == "guard":
        return first if last.number is not None or first is last else None
    if first.number is None and last.number is None:
        return None
    if all(arg.number is not None for arg in args):
        with np.errstate(all="ignore"):
            number = _computed(op, dtype, [arg.number for arg in args if arg.number is not None])
        return None if number is None else first.graph.constant(number, dtype)
    if len(args) != 2:
        return None
    if last.number is None:
        return _beside_constant(op, last, first) if op in _COMMUTATIVE else None
    return _beside_constant(op, first, last)


def _computed(op: str, dtype: np.dtype, numbers: list[np.number]) -> object:
    if op in _EXACT:
        return _EXACT[op](*numbers)
    if op == "convert":
        return numbers[0].astype(dtype)
    if op == "bitcast":
        return numbers[0].view(dtype)
    if op == "div" and dtype.kind == "f":
        return numbers[0] / numbers[1]
    if op == "div" and min(numbers) >= 0:
        return int(numbers[0]) // int(numbers[1])
    if op in ("max", "min") and dtype.kind != "f":
        return (max if op == "max" else min)(map(int, numbers))
    return None


def _selected(condition: Value, chosen: Value, otherwise: Value) -> Value | None:
    if condition.number is not None:
        return chosen if condition.number else otherwise
    if condition.op == "xor" and condition.args[1].number:
        return condition.args[0].where(otherwise, chosen)
    return chosen if chosen is otherwise else None


def _beside_constant(op: str, value: Value, constant: Value) -> Value | None:
    number, kind = constant.number, value.dtype.kind
    assert number is not None
    if op in ("mul", "div") and number == 1:
        return value
    if op in ("eq", "ne") and value.op == "select":
        # Equation text turns a comparison into 1 or 0, and then asks whether that is 0.
        condition, *options = value.args
        if all(each.number is not None for each in options):
            chosen, otherwise = ((each.number == number) == (op == "eq") for each in options)
            return (condition if chosen else ~condition) if chosen != otherwise else None
    if kind == "f":  # x + 0 is not x if x is -0.
        neutral = op in ("add", "sub") and number == 0 and np.signbit(number) == (op == "add")
        return value if neutral else None
    if number == 0:
        if op in ("mul", "and"):
            return constant
        return value if op in ("add", "sub", "or", "xor", "shl", "shr") else None
    if kind == "b" and op in ("and", "or"):
        return value if op == "and" else constant
    return None
