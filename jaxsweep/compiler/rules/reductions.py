"""Primitives that combine entries along axes. They do so in order, which fixes their rounding."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from jaxsweep.compiler import arrays
from jaxsweep.compiler.arrays import Array, Index, Position, Shape, as_value
from jaxsweep.compiler.graph import Buffer
from jaxsweep.compiler.rules.elementwise import Scalar, add, convert, maximum, minimum, multiply
from jaxsweep.compiler.rules.operation import Operation, Rule
from jaxsweep.compiler.values import Value

#: Terms of one operation that are written out. Beyond them, each entry of its result is a loop.
_MOST_TERMS = 512


def _extreme(dtype: np.dtype, highest: bool) -> float:
    if dtype.kind == "f":
        return math.inf if highest else -math.inf
    return highest if dtype.kind == "b" else np.iinfo(dtype).max if highest else np.iinfo(dtype).min


#: How two entries are combined, and the result for no entries of a type.
_MONOIDS: dict[str, tuple[Scalar, Callable[[np.dtype], float]]] = {
    "sum": (add, lambda _: 0),
    "prod": (multiply, lambda _: 1),
    "max": (maximum, functools.partial(_extreme, highest=False)),
    "min": (minimum, functools.partial(_extreme, highest=True)),
    "and": (operator.and_, lambda dtype: ~dtype.type(0)),
    "or": (operator.or_, lambda _: 0),
    "xor": (operator.xor, lambda _: 0),
}


def _merged(outer: Index, inner: Index, axes: Sequence[int]) -> list[Position]:
    """The index with `inner` on these axes, and `outer` on the others in order."""
    placed, others = dict(zip(axes, inner, strict=True)), iter(outer)
    return [placed[k] if k in placed else next(others) for k in range(len(outer) + len(inner))]


def _combined(op: Operation, monoid: str, shape: Shape, term: Callable[[Index], Value]) -> Value:
    combine, neutral = _MONOIDS[monoid]
    start = op.graph.constant(neutral(op.dtype), op.dtype)

    def step(index: Index, total: Sequence[Value]) -> list[Value]:
        # 0 + x is not x if x is -0, but every other neutral element can be left out.
        first = total[0] is start and monoid != "sum"
        return [term(index) if first else combine(total[0], term(index))]

    unrolled = math.prod(shape) * min(math.prod(op.shape), arrays.LONGEST_UNROLLED) <= _MOST_TERMS
    return arrays.fold(op.graph, shape, [start], step, unrolled)[0]


def _reduce(monoid: str, op: Operation, x: Array) -> Array:
    axes = sorted(op.params["axes"])
    shape = tuple(x.shape[axis] for axis in axes)
    return op.build(lambda at: _combined(op, monoid, shape, lambda i: x[_merged(at, i, axes)]))


def _dot(op: Operation, left: Array, right: Array) -> Array:
    (left_summed, right_summed), (left_batch, right_batch) = op.params["dimension_numbers"]
    shape = tuple(left.shape[axis] for axis in left_summed)
    batches, middle = len(left_batch), len(left.shape) - len(left_summed)

    def term(at: Index, inner: Index) -> Value:
        shared = (*at[:batches], *inner)
        a = left[_merged(at[batches:middle], shared, (*left_batch, *left_summed))]
        b = right[_merged(at[middle:], shared, (*right_batch, *right_summed))]
        return multiply(convert(a, op.dtype), convert(b, op.dtype))

    return op.build(lambda at: _combined(op, "sum", shape, functools.partial(term, at)))


def _position_of(beats: Scalar, op: Operation, x: Array) -> Array:
    """The first extreme entry, or the first NaN."""
    axes = op.params["axes"]

    def entry(at: Index) -> Value:
        def step(index: Index, best: Sequence[Value]) -> list[Value]:
            place, value = as_value(op.graph, index[0]), x[_merged(at, index, axes)]
            better = beats(value, best[1])
            if x.dtype.kind == "f":
                better |= value.ne(value) & best[1].eq(best[1])
            return [better.where(place, best[0]), better.where(value, best[1])]

        first = [as_value(op.graph, 0), x[_merged(at, [0], axes)]]
        return arrays.fold(op.graph, (x.shape[axes[0]],), first, step)[0].astype(op.dtype)

    return op.build(entry)


def _cumulative(monoid: str, op: Operation, x: Array) -> Array:
    (combine, neutral), axis = _MONOIDS[monoid], op.params["axis"]
    length, buffer = x.shape[axis], Buffer("scratch", x.dtype, x.size)
    values: dict[Position, Value] = {}

    def line(at: Index) -> None:
        def step(index: Index, total: Sequence[Value]) -> list[Value]:
            along = length - 1 - index[0] if op.params["reverse"] else index[0]
            position = arrays.ravelled(_merged(at, [along], [axis]), x.shape)
            values[position] = combine(total[0], x.flat(position))
            op.graph.store(buffer, position, values[position])
            return [values[position]]

        arrays.fold(op.graph, (length,), [op.graph.constant(neutral(x.dtype), x.dtype)], step)

    arrays.for_each(op.graph, x.shape[:axis] + x.shape[axis + 1 :], line)
    if x.values is None:
        return arrays.stored(op.graph, x.shape, buffer)
    return Array(op.graph, x.shape, x.dtype, [values[position] for position in range(x.size)])


RULES: dict[str, Rule] = {
    **{f"reduce_{name}": functools.partial(_reduce, name) for name in _MONOIDS},
    **{
        f"cum{name}": functools.partial(_cumulative, name) for name in ("sum", "prod", "max", "min")
    },
    "argmax": functools.partial(_position_of, operator.gt),
    "argmin": functools.partial(_position_of, operator.lt),
    "dot_general": _dot,
}
