"""Rules for loops and branches. Short arrays are carried as phis, and long ones in buffers."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from jax.extend.core import ClosedJaxpr

from jaxsweep.compiler import arrays
from jaxsweep.compiler.arrays import Array, Index, Position, Shape
from jaxsweep.compiler.graph import Graph
from jaxsweep.compiler.ir import BOOL, Buffer, Value
from jaxsweep.compiler.rules.operation import Operation, Rule


class _Carry:
    """Translates between the arrays that a JAX loop carries and the scalars that the IR's does.

    A long array gets a buffer that the loop updates in place. An `invariant` one is not carried.
    """

    def __init__(self, initial: Sequence[Array], invariant: Sequence[bool] = ()) -> None:
        self._arrays, self._invariant = initial, invariant or [False] * len(initial)
        self._buffers = [
            None if is_invariant or x.values is not None else arrays.writable(x)
            for x, is_invariant in zip(initial, self._invariant, strict=True)
        ]
        #: The scalars before the first iteration.
        self.initial = self._scalars(initial)

    def _scalars(self, carried: Sequence[Array]) -> list[Value]:
        pairs = zip(carried, self._invariant, strict=True)
        return [value for x, invariant in pairs if not invariant for value in x.values or ()]

    def to_arrays(self, scalars: Iterable[Value]) -> list[Array]:
        """The arrays that these carried scalars and the buffers make up."""
        remaining, carried = iter(scalars), []
        for x, invariant, buffer in zip(self._arrays, self._invariant, self._buffers, strict=True):
            values = None if invariant or buffer else list(itertools.islice(remaining, x.size))
            carried.append(x if invariant else Array(x.graph, x.shape, x.dtype, values, buffer))
        return carried

    def update(self, new: Sequence[Array]) -> list[Value]:
        """Store the new long arrays in their buffers, and return the scalars to carry on."""
        copies = []
        for x, buffer in zip(new, self._buffers, strict=True):
            if buffer is not None and x.buffer is not buffer:
                if x.buffer in self._buffers:  # It would be overwritten before it was read.
                    x = arrays.from_buffer(x.graph, x.shape, arrays.copy_to_scratch(x))
                copies.append((buffer, x))
        for buffer, x in copies:
            arrays.copy_into(buffer, x, masked=True)
        return self._scalars(new)

    @contextlib.contextmanager
    def buffers(self, *, read_later: bool) -> Iterator[None]:
        """Let the code that is emitted in this block overwrite the buffers, unless `read_later`."""
        saved = {buffer: buffer.pending_reads for buffer in self._buffers if buffer is not None}
        for buffer in saved:
            buffer.pending_reads = int(read_later)
        yield
        for buffer, count in saved.items():
            buffer.pending_reads = count


def _find_invariants(body: ClosedJaxpr, first: int, count: int) -> list[bool]:
    """Whether the body returns each of its `count` carried arguments, from `first`, unchanged."""
    pairs = zip(body.jaxpr.invars[first : first + count], body.jaxpr.outvars, strict=False)
    return [argument is result for argument, result in pairs]


def _while(op: Operation, *operands: Array) -> list[Array]:
    """`lax.while_loop`. Under `vmap` its test is an array, whose entries stop one by one."""
    test, body = op.params["cond_jaxpr"], op.params["body_jaxpr"]
    test_end = op.params["cond_nconsts"]
    body_end = test_end + op.params["body_nconsts"]
    test_constants, body_constants = operands[:test_end], operands[test_end:body_end]
    initial, batched = operands[body_end:], bool(test.out_avals[0].shape)
    carry = _Carry(initial, _find_invariants(body, len(body_constants), len(initial)))

    def condition(carried: Sequence[Array]) -> Array:
        with carry.buffers(read_later=True):
            return op.inline(test, [*test_constants, *carried])[0]

    def iteration(scalars: list[Value]) -> tuple[list[Value], Value]:
        old = carry.to_arrays(scalars)
        with carry.buffers(read_later=batched):
            new = op.inline(body, [*body_constants, *old])
        if batched:
            new = list(map(functools.partial(_select_batched, condition(old)), new, old))
        updates = carry.update(new)
        return updates, _any_entry(condition(carry.to_arrays(updates)))

    enters = _any_entry(condition(carry.to_arrays(carry.initial)))
    return carry.to_arrays(op.graph.while_loop(carry.initial, enters, iteration))


def _any_entry(flags: Array) -> Value:
    false = [flags.graph.constant(False, BOOL)]
    return arrays.fold(flags.graph, flags.shape, false, lambda at, x: [x[0] | flags[at]])[0]


def _select_batched(condition: Array, new: Array, old: Array) -> Array:
    """`new` where the condition holds, and else `old`. The condition has their leading axes."""

    def entry(at: Index) -> Value:
        return condition[at[: len(condition.shape)]].where(new[at], old[at])

    return arrays.build(new.graph, new.shape, new.dtype, entry)


def _scan(op: Operation, *operands: Array) -> list[Array]:
    """`lax.scan`, whose operands are constants, then the carry, then the arrays to scan over."""
    body, length, graph = op.params["jaxpr"], op.params["length"], op.graph
    # JAX's parameters for these counts change between versions, but the shapes tell them too.
    scanned = sum(x.shape != aval.shape for x, aval in zip(operands, body.in_avals, strict=True))
    pairs = zip(op.result_types, body.out_avals, strict=True)
    carried = sum(shape == aval.shape for (shape, _), aval in pairs)
    first, end = len(operands) - scanned - carried, len(operands) - scanned
    carry = _Carry(operands[first:end], _find_invariants(body, first, carried))
    stacked_types = op.result_types[carried:]
    stacks = [Buffer("scratch", dtype, math.prod(shape)) for shape, dtype in stacked_types]

    def iteration(step: Value, scalars: list[Value]) -> list[Value]:
        row = length - 1 - step if op.params["reverse"] else step
        rows = [_get_row(x, row) for x in operands[end:]]
        with carry.buffers(read_later=False):
            new = op.inline(body, [*operands[:first], *carry.to_arrays(scalars), *rows])
        for stack, y in zip(stacks, new[carried:], strict=True):
            _set_row(stack, row, y)
        return carry.update(new[:carried])

    final = carry.to_arrays(graph.for_loop(length, carry.initial, iteration))
    shapes = (shape for shape, _ in stacked_types)
    return [*final, *map(functools.partial(arrays.from_buffer, graph), shapes, stacks)]


def _get_row(x: Array, row: Position) -> Array:
    return arrays.build(x.graph, x.shape[1:], x.dtype, lambda at: x[[row, *at]])


def _set_row(stack: Buffer, row: Value, y: Array) -> None:
    graph = y.graph
    arrays.for_each(
        graph, (y.size,), lambda at: graph.store(stack, row * y.size + at[0], y.flat(at[0]))
    )


def _cond(op: Operation, selector: Array, *operands: Array) -> list[Array]:
    """`lax.cond` and `lax.switch`: each branch in turn sets the results in its own lanes."""
    branches, graph, index = op.params["branches"], op.graph, selector.scalar
    if index.constant is not None:
        return op.inline(branches[min(max(int(index.constant), 0), len(branches) - 1)], operands)
    clamped = index.maximum(0).minimum(len(branches) - 1)
    # A branch with nothing to compute needs no test: it is the default that the others replace.
    default = next((n for n, branch in enumerate(branches) if not branch.jaxpr.eqns), None)
    results = [] if default is None else op.inline(branches[default], operands)
    if default is None or any(x.values is None for x in results):
        default, results = None, [_zeros(graph, shape, dtype) for shape, dtype in op.result_types]
    carry = _Carry(results)

    def emit_branch(branch: ClosedJaxpr) -> list[Value]:
        return carry.update(op.inline(branch, operands))

    scalars = carry.initial
    for number, branch in enumerate(branches):
        if number != default:
            taken = _selects_branch(index, clamped, number)
            scalars = graph.branch(taken, scalars, functools.partial(emit_branch, branch))
    return carry.to_arrays(scalars)


def _zeros(graph: Graph, shape: Shape, dtype: np.dtype) -> Array:
    return arrays.build(graph, shape, dtype, lambda _: graph.constant(0, dtype))


def _selects_branch(index: Value, clamped: Value, number: int) -> Value:
    """Whether the index chooses this branch. One that was made from a boolean is not compared."""
    if index.op == "convert" and index.args[0].dtype == BOOL and number < 2:
        return index.args[0] if number else ~index.args[0]
    return clamped.eq(number)


def _platform_index(op: Operation) -> Array:
    """The branch of `lax.platform_dependent` that a CPU takes, so that a GPU gives the same."""
    platforms = op.params["platforms"]
    index = next(i for i, names in enumerate(platforms) if names is None or "cpu" in names)
    return arrays.from_numpy(op.graph, np.array(index, op.dtype))


RULES: dict[str, Rule] = {
    "while": _while,
    "scan": _scan,
    "cond": _cond,
    "platform_index": _platform_index,
}
