"""Primitives whose indices are data. As in XLA, a window is moved inside the array, or dropped."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence

import numpy as np
from jax.lax import GatherScatterMode

from jaxsweep.compiler import arrays
from jaxsweep.compiler.arrays import Array, Index, Position, as_value
from jaxsweep.compiler.rules import elementwise
from jaxsweep.compiler.rules.operation import Operation, Rule, UnsupportedError
from jaxsweep.compiler.values import BOOL, INDEX, Value


def _clamped(start: Value, last: int) -> tuple[Value, Value]:
    """A window's start brought within 0 to `last`, and whether it was there already."""
    last = min(last, np.iinfo(start.dtype).max)
    moved = start.maximum(0).minimum(last) if last else start.like(0)
    return moved.astype(INDEX), moved.eq(start)


def _starts(x: Array, starts: Sequence[Array], window: Sequence[int]) -> list[Value]:
    rows = zip(starts, x.shape, window, strict=True)
    return [_clamped(start.scalar, length - size)[0] for start, length, size in rows]


def _dynamic_slice(op: Operation, x: Array, *starts: Array) -> Array:
    corner = _starts(x, starts, op.shape)
    return op.build(lambda at: x[list(map(operator.add, corner, at))])


class _Editor:
    """Changes entries of an array: in place if it is long and nothing else will read it."""

    def __init__(self, x: Array) -> None:
        self._x = x
        self._values = None if x.values is None else list(x.values)
        self._buffer = arrays.writable(x) if x.values is None else None

    def change(self, index: Index, new: Callable[[Value], Value]) -> None:
        graph = self._x.graph
        position = as_value(graph, arrays.ravelled(index, self._x.shape))
        if self._buffer is not None:
            graph.overwrite(self._buffer, position, new(graph.load(self._buffer, position)))
        elif self._values is not None:
            pairs = ((position.eq(place), old) for place, old in enumerate(self._values))
            self._values = [
                old if here.number is not None and not here.number else here.where(new(old), old)
                for here, old in pairs
            ]

    def for_each(self, shape: tuple[int, ...], action: Callable[[Index], None]) -> Array:
        """The array after `action` has made its changes at every index of `shape`."""
        x = self._x
        if self._values is not None and np.prod(shape) > arrays.LONGEST_UNROLLED:
            self._values, self._buffer = None, arrays.copied(x)  # A loop cannot edit values.
        arrays.for_each(x.graph, shape, action)
        if self._buffer is not None:
            return arrays.stored(x.graph, x.shape, self._buffer)
        return Array(x.graph, x.shape, x.dtype, self._values)


def _dynamic_update_slice(op: Operation, x: Array, update: Array, *starts: Array) -> Array:
    corner, editor = _starts(x, starts, update.shape), _Editor(x)
    return editor.for_each(
        update.shape,
        lambda at: editor.change(list(map(operator.add, corner, at)), lambda _: update[at]),
    )


class _Windows:
    """Where in `x` each entry of a gather's result, or of a scatter's updates, belongs."""

    def __init__(
        self,
        x: Array,
        indices: Array,
        dimension_numbers: Sequence[Sequence[int]],
        shape: tuple[int, ...],
    ) -> None:
        self._x, self._indices = x, indices
        self._window, collapsed, self._indexed, batched, batches = dimension_numbers
        self._batches = dict(zip(batched, batches, strict=True))
        spanned = [axis for axis in range(len(x.shape)) if axis not in (*collapsed, *batched)]
        #: For each axis of `x` that a window spans, the axis of `shape` that runs along it.
        self._along = dict(zip(spanned, self._window, strict=True))
        self._sizes = {axis: shape[own] for axis, own in self._along.items()}

    def __call__(self, index: Index) -> tuple[list[Position], Value]:
        """The index in `x`, and whether its whole window lay inside."""
        batch = [i for axis, i in enumerate(index) if axis not in self._window]
        found: list[Position] = []
        inside = self._x.graph.constant(True, BOOL)
        for axis, length in enumerate(self._x.shape):
            position = batch[self._batches[axis]] if axis in self._batches else 0
            if axis in self._indexed:
                start = self._indices[[*batch, list(self._indexed).index(axis)]]
                position, fits = _clamped(start, length - self._sizes.get(axis, 1))
                inside &= fits
            found.append(position + index[self._along[axis]] if axis in self._along else position)
        return found, inside


def _gather(op: Operation, x: Array, indices: Array) -> Array:
    windows = _Windows(x, indices, op.params["dimension_numbers"], op.shape)
    fills = op.params["mode"] == GatherScatterMode.FILL_OR_DROP

    def entry(index: Index) -> Value:
        source, inside = windows(index)
        return inside.where(x[source], op.params["fill_value"]) if fills else x[source]

    return op.build(entry)


def _scatter(
    combine: elementwise.Scalar, op: Operation, x: Array, indices: Array, updates: Array
) -> Array:
    if op.name == "scatter" and op.params["update_jaxpr"] is not None:
        raise UnsupportedError("the operation scatter with a function to apply")
    windows = _Windows(x, indices, op.params["dimension_numbers"], updates.shape)
    clips, editor = op.params["mode"] == GatherScatterMode.CLIP, _Editor(x)

    def update(index: Index) -> None:
        target, inside = windows(index)
        wanted = inside | clips
        editor.change(target, lambda old: wanted.where(combine(old, updates[index]), old))

    return editor.for_each(updates.shape, update)


_SCATTERS: dict[str, elementwise.Scalar] = {
    "scatter": lambda old, new: new,
    "scatter-add": elementwise.add,
    "scatter-sub": operator.sub,
    "scatter-mul": elementwise.multiply,
    "scatter-min": elementwise.minimum,
    "scatter-max": elementwise.maximum,
}
RULES: dict[str, Rule] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    **{name: functools.partial(_scatter, combine) for name, combine in _SCATTERS.items()},
}
