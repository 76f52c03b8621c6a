"""Arrays in a graph: a short one is separate values, and a long one lives in memory.

A rule only says what its result holds at an index. `build` then writes that out for each entry of
a short array, so that slices and stacks cost nothing, or once in a loop for a long one.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jaxsweep.compiler.graph import Buffer, Graph
from jaxsweep.compiler.values import INDEX, Value

#: Up to this many entries an array is separate values: a loop takes as long to compile.
LONGEST_UNROLLED = 32

Shape: TypeAlias = tuple[int, ...]
#: A position along one axis, known now or only at run time.
Position: TypeAlias = int | Value
Index: TypeAlias = Sequence[Position]


@dataclass(eq=False, slots=True)
class Array:
    """Entries in C order: as `values`, in a `buffer`, or both once a short one has been indexed."""

    graph: Graph
    shape: Shape
    dtype: np.dtype
    values: list[Value] | None = None
    buffer: Buffer | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def scalar(self) -> Value:
        """Its only entry."""
        return self.flat(0)

    def __getitem__(self, index: Index) -> Value:
        return self.flat(ravelled(index, self.shape))

    def flat(self, position: Position) -> Value:
        """The entry at this position in C order."""
        if self.values is not None:
            if isinstance(position, int):
                return self.values[position]
            if position.number is not None or len(self.values) == 1:
                return self.values[min(max(int(position.number or 0), 0), len(self.values) - 1)]
            if self.buffer is None:
                self.buffer = self.graph.spilled(self.values)
        assert self.buffer is not None
        return self.graph.load(self.buffer, position)

    def reshaped(self, shape: Shape) -> Array:
        """The same entries, and the same memory."""
        return Array(self.graph, shape, self.dtype, self.values, self.buffer)


def scalar(value: Value) -> Array:
    """An array with no axes."""
    return Array(value.graph, (), value.dtype, [value])


def constant(graph: Graph, data: np.ndarray) -> Array:
    """An array whose entries are known."""
    if data.size > LONGEST_UNROLLED:
        return Array(graph, data.shape, data.dtype, buffer=graph.table(data))
    return Array(graph, data.shape, data.dtype, [graph.constant(x, data.dtype) for x in data.flat])


def stored(graph: Graph, shape: Shape, buffer: Buffer) -> Array:
    """The array that a buffer holds now."""
    if buffer.size > LONGEST_UNROLLED:
        return Array(graph, shape, buffer.dtype, buffer=buffer)
    return Array(graph, shape, buffer.dtype, [graph.load(buffer, i) for i in range(buffer.size)])


def ravelled(index: Index, shape: Shape) -> Position:
    """The position of an index in C order."""
    position: Position = 0
    for each, length in zip(index, shape, strict=True):
        position = position * length + each
    return position


def as_value(graph: Graph, position: Position) -> Value:
    """A position, even one that is known, as a value."""
    return position if isinstance(position, Value) else graph.constant(position, INDEX)


def fold(
    graph: Graph,
    shape: Shape,
    start: Sequence[Value],
    step: Callable[[Index, Sequence[Value]], Sequence[Value]],
    unrolled: bool = True,
) -> Sequence[Value]:
    """Carry values through every index of a shape, in C order. Short shapes may be `unrolled`."""
    if math.prod(shape) <= (LONGEST_UNROLLED if unrolled else 1):
        for index in itertools.product(*map(range, shape)):
            start = step(index, start)
        return start

    def rows(first: Position, carried: Sequence[Value]) -> Sequence[Value]:
        return fold(graph, shape[1:], carried, lambda rest, x: step((first, *rest), x), False)

    return rows(0, start) if shape[0] == 1 else graph.repeat(shape[0], start, rows)


def for_each(graph: Graph, shape: Shape, action: Callable[[Index], object]) -> None:
    """Do something at every index of a shape."""

    def step(index: Index, nothing: Sequence[Value]) -> Sequence[Value]:
        action(index)
        return nothing

    fold(graph, shape, (), step)


def build(graph: Graph, shape: Shape, dtype: np.dtype, entry: Callable[[Index], Value]) -> Array:
    """The array with this entry at each index."""
    size = math.prod(shape)
    if size <= LONGEST_UNROLLED:
        return Array(graph, shape, dtype, list(map(entry, itertools.product(*map(range, shape)))))
    buffer = Buffer("scratch", dtype, size)
    for_each(graph, shape, lambda index: graph.store(buffer, ravelled(index, shape), entry(index)))
    return Array(graph, shape, dtype, buffer=buffer)


def copy(source: Array, buffer: Buffer, masked: bool = False) -> Buffer:
    """Fill a buffer from an array. If `masked`, lanes that have stopped keep what they had."""
    write = source.graph.overwrite if masked else source.graph.store
    for_each(source.graph, (source.size,), lambda at: write(buffer, at[0], source.flat(at[0])))
    return buffer


def copied(source: Array) -> Buffer:
    """A new buffer with the array's entries."""
    return copy(source, Buffer("scratch", source.dtype, source.size))


def writable(array: Array) -> Buffer:
    """A buffer with the array's entries that may be changed: its own, if this is its last use.

    So a loop that sets one entry of a long array does not copy the rest at every turn.
    """
    buffer = array.buffer
    if array.values is None and buffer and buffer.space == "scratch" and buffer.claims == 1:
        return buffer
    return copied(array)
