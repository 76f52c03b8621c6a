"""Primitives that work entry by entry, with XLA's answers where the processor has none."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable

import numpy as np

from jaxsweep.compiler import elementary
from jaxsweep.compiler.arrays import Array, Index, build
from jaxsweep.compiler.rules.operation import Operation, Rule, UnsupportedError
from jaxsweep.compiler.values import Value


def _negative(x: Value) -> Value:
    return -x if x.dtype.kind == "f" else 0 - x


def _absolute(x: Value) -> Value:
    return abs(x) if x.dtype.kind == "f" else x.maximum(0 - x)


def _sign(x: Value) -> Value:
    positive = (x > 0).where(1, x)
    return positive if x.dtype.kind == "u" else (x < 0).where(-1, positive)


def _safe_divisor(x: Value, y: Value) -> Value:
    """1 in place of a divisor that would trap."""
    traps = y.eq(0)
    if x.dtype.kind == "i":
        traps |= x.eq(np.iinfo(x.dtype).min) & y.eq(-1)
    return traps.where(1, y)


def _divide(x: Value, y: Value) -> Value:
    if x.dtype.kind == "f":
        return x / y
    return y.eq(0).where(~y.like(0), x / _safe_divisor(x, y))


def _remainder(x: Value, y: Value) -> Value:
    if x.dtype.kind == "f":
        return elementary.fmod(x, y)
    return y.eq(0).where(x, x.graph.apply("rem", x.dtype, x, _safe_divisor(x, y)))


def _shift(op: Callable[[Value, Value], Value], kind: str, x: Value, count: Value) -> Value:
    """A shift by the whole length or more leaves 0, or copies of the sign."""
    size, bits = x.dtype.itemsize, 8 * x.dtype.itemsize
    within = count.bitcast(f"u{size}") < bits
    typed = f"{kind}{size}"
    shifted = op(x.bitcast(typed), within.where(count, bits - 1).bitcast(typed)).bitcast(x.dtype)
    return shifted if kind == "i" else within.where(shifted, 0)


def _integer_power(x: Value, exponent: int) -> Value:
    """By repeated squaring, in JAX's order."""
    result, count = x.like(1), abs(exponent)
    while count:
        result, x, count = result * x if count & 1 else result, x * x, count >> 1
    return result if exponent >= 0 else _divide(result.like(1), result)


def _power(x: Value, y: Value) -> Value:
    """The commonest constant exponents need no logarithm. A root of -0 or -inf is as for `pow`."""
    if y.number is not None and y.number in (-1, 1, 2):
        return _integer_power(x, int(y.number))
    if y.number is not None and abs(y.number) == 0.5:
        root = x.eq(-np.inf).where(np.inf, (x + 0).sqrt())
        return root if y.number > 0 else 1 / root
    return elementary.power(x, y)


def _round(x: Value, to_even: bool) -> Value:
    if to_even:
        return x.rint()
    return (abs(x - x.trunc()) >= 0.5).where(x.trunc() + x.like(1).copysign(x), x.trunc())


def _select(which: Value, *cases: Value) -> Value:
    chosen = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        chosen = (which if which.dtype.kind == "b" else which >= number).where(case, chosen)
    return chosen


def convert(x: Value, dtype: np.dtype) -> Value:
    """As XLA converts: a float that is too large for an integer saturates, and NaN gives 0."""
    if x.dtype.kind != "f" or dtype.kind not in "iu":
        return x.astype(dtype)
    limits = np.iinfo(dtype)
    whole = (x > float(limits.min)).where(x.astype(dtype), limits.min)
    return x.ne(x).where(0, (x >= float(limits.max)).where(limits.max, whole))


def _bitcast(operation: Operation, x: Value) -> Value:
    return x.bitcast(operation.dtype)


def _either(of_booleans: Callable[..., Value], of_numbers: Callable[..., Value]) -> Scalar:
    return lambda x, y: (of_booleans if x.dtype.kind == "b" else of_numbers)(x, y)


Scalar = Callable[..., Value]
add, multiply = _either(operator.or_, operator.add), _either(operator.and_, operator.mul)
maximum, minimum = _either(operator.or_, Value.maximum), _either(operator.and_, Value.minimum)

_PLAIN: dict[str, Scalar] = {
    "add": add,
    "add_any": add,
    "sub": operator.sub,
    "div": _divide,
    "rem": _remainder,
    "neg": _negative,
    "abs": _absolute,
    "sign": _sign,
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "fma": Value.fma,
    "fmuladd": Value.fma,
    "multiply_add": Value.fma,
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "sqrt": Value.sqrt,
    "rsqrt": lambda x: 1 / x.sqrt(),
    "floor": Value.floor,
    "ceil": Value.ceil,
    "is_finite": lambda x: abs(x) < np.inf,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "shift_left": functools.partial(_shift, operator.lshift, "u"),
    "shift_right_logical": functools.partial(_shift, operator.rshift, "u"),
    "shift_right_arithmetic": functools.partial(_shift, operator.rshift, "i"),
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge")},
    "eq": Value.eq,
    "ne": Value.ne,
    "select_n": _select,
    "pow": lambda x, y: _power(x, y.astype(x.dtype)),
    **elementary.FUNCTIONS,
}
#: These need their `Operation` too.
_WITH_PARAMETERS: dict[str, Scalar] = {
    "mul": lambda op, x, y: multiply(x.astype(op.dtype), y.astype(op.dtype)),
    "integer_pow": lambda op, x: _integer_power(x, op.params["y"]),
    "round": lambda op, x: _round(x, op.params["rounding_method"].name == "TO_NEAREST_EVEN"),
    "convert_element_type": lambda op, x: convert(x, op.dtype),
    "bitcast_convert_type": _bitcast,
}


def _entry_by_entry(operation: Operation, *operands: Array) -> Array:
    (shape, dtype), name = operation.results[0], operation.name
    function = _PLAIN.get(name) or functools.partial(_WITH_PARAMETERS[name], operation)
    if name == "bitcast_convert_type" and shape != operands[0].shape:
        raise UnsupportedError(f"the operation {name} between types of different sizes")
    if not shape:
        return Array(operation.graph, (), dtype, [function(*[x.flat(0) for x in operands])])
    if all(x.shape in (shape, ()) for x in operands):

        def flat_entry(index: Index) -> Value:
            return function(*[x.flat(index[0] if x.shape else 0) for x in operands])

        return build(operation.graph, (int(np.prod(shape)),), dtype, flat_entry).reshaped(shape)

    def entry(index: Index) -> Value:
        # An axis of length 1 is broadcast.
        at = ([i if n > 1 else 0 for i, n in zip(index, x.shape, strict=False)] for x in operands)
        return function(*map(Array.__getitem__, operands, at))

    return operation.build(entry)


RULES: dict[str, Rule] = dict.fromkeys([*_PLAIN, *_WITH_PARAMETERS], _entry_by_entry)
