"""Loops and branches. Short arrays are carried as values, and long ones stay in their buffers."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from jax.extend.core import ClosedJaxpr

from jaxsweep.compiler import arrays
from jaxsweep.compiler.arrays import Array, Index, Position
from jaxsweep.compiler.graph import Buffer, Graph
from jaxsweep.compiler.rules.operation import Operation, Rule
from jaxsweep.compiler.values import BOOL, Value


class _Carry:
    """The arrays that a loop carries. Those that are `fixed` are only passed on."""

    def __init__(self, start: Sequence[Array], fixed: Sequence[bool] = ()) -> None:
        self._start, self._fixed = start, fixed or [False] * len(start)
        self._buffers = [
            None if fixed or x.values is not None else arrays.writable(x)
            for x, fixed in zip(start, self._fixed, strict=True)
        ]
        self.first = self._values(start)

    def _values(self, carried: Sequence[Array]) -> list[Value]:
        pairs = zip(carried, self._fixed, strict=True)
        return [value for x, fixed in pairs if not fixed for value in x.values or ()]

    def arrays(self, values: Iterable[Value]) -> list[Array]:
        """The arrays that these carried values, and the buffers, stand for."""
        remaining, found = iter(values), []
        for x, fixed, buffer in zip(self._start, self._fixed, self._buffers, strict=True):
            own = None if fixed or buffer else list(itertools.islice(remaining, x.size))
            found.append(x if fixed else Array(x.graph, x.shape, x.dtype, own, buffer))
        return found

    def following(self, new: Sequence[Array]) -> list[Value]:
        """The values to carry to the next turn. Long arrays are put in their buffers."""
        moves = []
        for x, buffer in zip(new, self._buffers, strict=True):
            if buffer is not None and x.buffer is not buffer:
                if x.buffer in self._buffers:  # It would be overwritten before it was read.
                    x = arrays.stored(x.graph, x.shape, arrays.copied(x))
                moves.append((x, buffer))
        for x, buffer in moves:
            arrays.copy(x, buffer, masked=True)
        return self._values(new)

    @contextlib.contextmanager
    def claimed(self, count: int) -> Iterator[None]:
        """Set the loop's own claims on its buffers. With none, its body may overwrite them."""
        claims = {buffer: buffer.claims for buffer in self._buffers if buffer is not None}
        for buffer in claims:
            buffer.claims = count
        yield
        for buffer, before in claims.items():
            buffer.claims = before


def _passed_on(body: ClosedJaxpr, first: int, count: int) -> list[bool]:
    pairs = zip(body.jaxpr.invars[first : first + count], body.jaxpr.outvars, strict=False)
    return [given is returned for given, returned in pairs]


def _while(op: Operation, *operands: Array) -> list[Array]:
    tested, used = op.params["cond_nconsts"], op.params["body_nconsts"]
    start, body = operands[tested + used :], op.params["body_jaxpr"]
    each_its_own = bool(op.params["cond_jaxpr"].out_avals[0].shape)
    carry = _Carry(start, _passed_on(body, used, len(start)))

    def tests(carried: Sequence[Array]) -> Array:
        with carry.claimed(1):
            return op.inline(op.params["cond_jaxpr"], [*operands[:tested], *carried])[0]

    def turn(values: list[Value]) -> tuple[list[Value], Value]:
        old = carry.arrays(values)
        with carry.claimed(each_its_own):
            new = op.inline(body, [*operands[tested : tested + used], *old])
        if each_its_own:  # A loop under `vmap`: a part of each array stops where its test fails.
            new = list(map(functools.partial(_kept, tests(old)), new, old))
        following = carry.following(new)
        return following, _any(tests(carry.arrays(following)))

    going = _any(tests(carry.arrays(carry.first)))
    return carry.arrays(op.graph.loop(carry.first, going, turn))


def _any(tests: Array) -> Value:
    nothing = [tests.graph.constant(False, BOOL)]
    return arrays.fold(tests.graph, tests.shape, nothing, lambda at, x: [x[0] | tests[at]])[0]


def _kept(going: Array, new: Array, old: Array) -> Array:
    def entry(at: Index) -> Value:
        return going[at[: len(going.shape)]].where(new[at], old[at])

    return arrays.build(new.graph, new.shape, new.dtype, entry)


def _scan(op: Operation, *operands: Array) -> list[Array]:
    # JAX's parameters for these counts change between versions, but the shapes tell them too.
    body, length, graph = op.params["jaxpr"], op.params["length"], op.graph
    sliced = sum(x.shape != aval.shape for x, aval in zip(operands, body.in_avals, strict=True))
    count = sum(
        form[0] == aval.shape for form, aval in zip(op.results, body.out_avals, strict=True)
    )
    first, last = len(operands) - sliced - count, len(operands) - sliced
    carry = _Carry(operands[first:last], _passed_on(body, first, count))
    stacks = [Buffer("scratch", dtype, math.prod(shape)) for shape, dtype in op.results[count:]]

    def turn(number: Value, values: list[Value]) -> list[Value]:
        row = length - 1 - number if op.params["reverse"] else number
        rows = [_row(x, row) for x in operands[last:]]
        with carry.claimed(0):
            new = op.inline(body, [*operands[:first], *carry.arrays(values), *rows])
        for stack, y in zip(stacks, new[count:], strict=True):
            _set_row(stack, row, y)
        return carry.following(new[:count])

    final = carry.arrays(graph.repeat(length, carry.first, turn))
    shapes = (shape for shape, _ in op.results[count:])
    return [*final, *map(functools.partial(arrays.stored, graph), shapes, stacks)]


def _row(x: Array, row: Position) -> Array:
    return arrays.build(x.graph, x.shape[1:], x.dtype, lambda at: x[[row, *at]])


def _set_row(stack: Buffer, row: Value, y: Array) -> None:
    graph = y.graph
    arrays.for_each(
        graph, (y.size,), lambda i: graph.store(stack, row * y.size + i[0], y.flat(i[0]))
    )


def _cond(op: Operation, which: Array, *operands: Array) -> list[Array]:
    branches, graph, index = op.params["branches"], op.graph, which.scalar
    if index.number is not None:
        chosen = branches[min(max(int(index.number), 0), len(branches) - 1)]
        return op.inline(chosen, operands)
    index = index.maximum(0).minimum(len(branches) - 1)
    # A branch with nothing to compute needs no test: the others replace its results.
    idle = [number for number, branch in enumerate(branches) if not branch.jaxpr.eqns]
    if idle and all(x.values is not None for x in operands):
        carry = _Carry(op.inline(branches[idle[0]], operands))
    else:
        idle = []
        carry = _Carry([op.build(_zeros(graph, form[1]), k) for k, form in enumerate(op.results)])

    def arm(branch: ClosedJaxpr) -> list[Value]:
        return carry.following(op.inline(branch, operands))

    values = carry.first
    for number, branch in enumerate(branches):
        if number not in idle[:1]:
            values = graph.when(
                _is_branch(which.scalar, index, number), values, functools.partial(arm, branch)
            )
    return carry.arrays(values)


def _zeros(graph: Graph, dtype: np.dtype) -> Callable[[Index], Value]:
    return lambda _: graph.constant(0, dtype)


def _is_branch(given: Value, clamped: Value, number: int) -> Value:
    if given.op == "convert" and given.args[0].dtype == BOOL and number < 2:
        return given.args[0] if number else ~given.args[0]
    return clamped.eq(number)


def _platform(op: Operation) -> Array:
    """The branch of `lax.platform_dependent` that a CPU takes, so that a GPU gives the same."""
    platforms = op.params["platforms"]
    chosen = next(i for i, names in enumerate(platforms) if names is None or "cpu" in names)
    return arrays.scalar(op.graph.constant(chosen, op.dtype))


RULES: dict[str, Rule] = {
    "while": _while,
    "scan": _scan,
    "cond": _cond,
    "platform_index": _platform,
}
