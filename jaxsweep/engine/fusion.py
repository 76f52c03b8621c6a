"""Tidy the body of a time loop for XLA's CPU backend.

That backend gives each output of a loop body its own pass over the lanes, and recomputes every
cheap operation that the output depends on. A body with ten outputs then does its work nearly ten
times, and it also repeats at each step what depends on the parameters alone. So the body is traced
once into a flat list of operations; constants are computed before the loop; and a barrier is put
on each value that is cheaper to store than to recompute. The arithmetic itself is not changed.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import Literal

#: Operations that only wrap another list of operations, and the parameter that holds it.
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
#: XLA computes these once of its own accord.
_NEVER_REPEATED = {"div", "rem", "exp", "log", "log1p", "expm1", "pow", "sqrt", "tanh", "while"}
_FREE = {"bitcast_convert_type", "broadcast_in_dim", "reshape", "squeeze"}
#: Storing a value and loading it again costs about as much as this many operations.
_COST_OF_STORING = 5


@dataclass(eq=False)
class _Value:
    """A loop input, a known constant, or one result of an operation."""

    known: Any = None
    operation: _Operation | None = None


@dataclass(eq=False)
class _Operation:
    primitive: Any
    params: dict[str, Any]
    inputs: list[_Value]
    outputs: list[_Value] = field(default_factory=list)

    def bind(self, arguments: Sequence[Any]) -> list[Any]:
        result = self.primitive.bind(*arguments, **self.primitive.get_bind_params(self.params))
        return list(result) if self.primitive.multiple_results else [result]

    @property
    def sources(self) -> list[_Operation]:
        return [value.operation for value in self.inputs if value.operation is not None]


def tidy_while_loop(
    condition: Callable[[Any], Any], body: Callable[[Any], Any], start: Any, barriers: bool
) -> Any:
    """`lax.while_loop`, with the body tidied. Entries that the body passes on are not carried."""
    leaves, tree = jax.tree.flatten(start)
    inputs, operations, outputs = _flattened(body, start)
    moving = [
        i for i, pair in enumerate(zip(inputs, outputs, strict=True)) if pair[0] is not pair[1]
    ]
    outputs = [outputs[i] for i in moving]
    for index, value in enumerate(inputs):
        if index not in moving:
            value.known = leaves[index]
    operations = _hoisted(_needed(operations, outputs))
    stored = _worth_storing(operations, outputs) if barriers else set()

    def step(carry: list[Any]) -> list[Any]:
        found = {inputs[i]: x for i, x in zip(moving, carry, strict=True)}
        for operation in operations:
            results = operation.bind([found.get(value, value.known) for value in operation.inputs])
            if operation in stored:
                results = lax.optimization_barrier(results)
            found.update(zip(operation.outputs, results, strict=True))
        return [found.get(value, value.known) for value in outputs]

    def whole(carry: list[Any]) -> Any:
        replaced = dict(zip(moving, carry, strict=True))
        return jax.tree.unflatten(tree, [replaced.get(i, leaf) for i, leaf in enumerate(leaves)])

    carry = [leaves[i] for i in moving]
    return whole(lax.while_loop(lambda xs: condition(whole(xs)), step, carry))


def count_operations(body: Callable[[Any], Any], start: Any) -> int:
    """How long a loop's body is, once repeats and unused results are gone."""
    return len(_needed(*_flattened(body, start)[1:]))


def _flattened(
    body: Callable[[Any], Any], start: Any
) -> tuple[list[_Value], list[_Operation], list[_Value]]:
    inputs, flat = [_Value() for _ in jax.tree.leaves(start)], _Flattener()
    # A new lambda, because JAX would keep the trace of `body` and all that it refers to.
    outputs = flat.inline(jax.make_jaxpr(lambda carry: body(carry))(start), inputs)
    return inputs, flat.operations, outputs


class _Flattener:
    """Collects operations with calls inlined and repeated ones merged."""

    def __init__(self) -> None:
        self.operations: list[_Operation] = []
        self._seen: dict[Hashable, Any] = {}

    def inline(self, traced: Any, inputs: Sequence[_Value]) -> list[_Value]:
        jaxpr = traced.jaxpr
        values = dict(zip(jaxpr.invars, inputs, strict=True))
        values.update(zip(jaxpr.constvars, map(_Value, traced.consts), strict=True))

        def read(atom: Any) -> _Value:
            if not isinstance(atom, Literal):
                return values[atom]
            key = (atom.aval, np.asarray(atom.val).tobytes())
            return self._seen.setdefault(key, _Value(atom.val))

        for equation in jaxpr.eqns:
            arguments = [read(atom) for atom in equation.invars]
            if equation.primitive.name in _CALLS:
                results = self.inline(equation.params[_CALLS[equation.primitive.name]], arguments)
            else:
                results = self._add(equation, arguments)
            values.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _add(self, equation: Any, arguments: list[_Value]) -> list[_Value]:
        key = (equation.primitive, *arguments, *equation.params.items())
        if key not in self._seen:
            operation = _Operation(equation.primitive, equation.params, arguments)
            operation.outputs = [_Value(operation=operation) for _ in equation.outvars]
            self.operations.append(operation)
            self._seen[key] = operation.outputs
        return self._seen[key]


def _needed(operations: list[_Operation], outputs: list[_Value]) -> list[_Operation]:
    needed = {value.operation for value in outputs}
    for operation in reversed(operations):
        if operation in needed:
            needed.update(operation.sources)
    return [operation for operation in operations if operation in needed]


def _hoisted(operations: list[_Operation]) -> list[_Operation]:
    """Carry out now the operations whose inputs never change, and return the rest."""
    remaining = []
    for operation in operations:
        if any(value.known is None for value in operation.inputs):
            remaining.append(operation)
            continue
        results = operation.bind([value.known for value in operation.inputs])
        for value, result in zip(operation.outputs, results, strict=True):
            value.known, value.operation = result, None
    return remaining


def _worth_storing(operations: list[_Operation], outputs: list[_Value]) -> set[_Operation]:
    """Choose, from the inputs onwards, values that several passes would each recompute."""
    final = {value.operation for value in outputs}
    ends = final | {each for each in operations if each.primitive.name in _NEVER_REPEATED}
    # First guess generously, from the outputs back, to learn how many passes use each value.
    passes: dict[_Operation, set[_Operation]] = {operation: set() for operation in operations}
    for operation in reversed(operations):
        if operation in final:
            passes[operation].add(operation)
        own_pass = len(passes[operation]) > 1
        for source in operation.sources:
            passes[source] |= {operation} if own_pass else passes[operation]
    stored: set[_Operation] = set()
    repeated: dict[_Operation, set[_Operation]] = {}
    for operation in operations:
        work = set().union(*(repeated[source] for source in operation.sources))
        if operation.primitive.name not in _FREE:
            work.add(operation)
        shared = len(passes[operation]) > 1
        if shared and (
            operation in ends or len(work) * (len(passes[operation]) - 1) > _COST_OF_STORING
        ):
            stored.add(operation)
        repeated[operation] = set() if operation in stored else work
    return stored
