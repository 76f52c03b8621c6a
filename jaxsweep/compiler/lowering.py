"""Turn a jaxpr into a program, one primitive at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from jaxsweep.compiler import arrays
from jaxsweep.compiler.arrays import Array, Shape
from jaxsweep.compiler.graph import Graph
from jaxsweep.compiler.program import Program
from jaxsweep.compiler.rules import CALLS, RULES
from jaxsweep.compiler.rules.operation import Operation, UnsupportedError

_TYPES = {
    dtype: dtype
    for dtype in map(np.dtype, ("?", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"))
}
#: Positions are 32-bit, and a group's lanes are interleaved.
_LONGEST_ARRAY = 2**24


def lower(traced: ClosedJaxpr, shared: int) -> Program:
    """The program for a jaxpr whose first `shared` arguments are the same for every cell.

    Raises:
        UnsupportedError: if the results need an operation or a type that has no rule.
    """
    program = Program()
    lowering, arguments = _Lowering(program.graph), []
    for number, var in enumerate(traced.jaxpr.invars):
        _checked_form(var, "an argument")
        buffer = program.add("shared" if number < shared else "input", var.aval)
        arguments.append(arrays.stored(program.graph, var.aval.shape, buffer))
    for result in lowering.inline(traced, arguments):
        arrays.copy(result, program.add("output", result))
    return program


def _checked_form(atom: Var | Literal, what: str) -> tuple[Shape, np.dtype]:
    aval = atom.aval
    if not isinstance(aval, ShapedArray) or aval.dtype not in _TYPES:
        raise UnsupportedError(f"{what} with the type {getattr(aval, 'dtype', aval)}")
    if aval.shape and aval.size > _LONGEST_ARRAY:
        raise UnsupportedError(f"{what} with over {_LONGEST_ARRAY:,} entries")
    return aval.shape, _TYPES[aval.dtype]


def _claim(claimed: Iterable[Array], count: int) -> None:
    for array in claimed:
        if array.values is None and array.buffer is not None:
            array.buffer.claims += count


class _Lowering:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._plans: dict[int, tuple[Jaxpr, list[JaxprEqn], Counter[Var]]] = {}

    def inline(self, traced: ClosedJaxpr | Jaxpr, arguments: Sequence[Array]) -> list[Array]:
        """The results of a jaxpr. A long argument that nothing else claims may be overwritten."""
        jaxpr = traced.jaxpr if isinstance(traced, ClosedJaxpr) else traced
        equations, uses = self._plan(jaxpr)
        known = dict(zip(jaxpr.invars, arguments, strict=True))
        for var, data in zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=True):
            if uses[var]:
                known[var] = self._constant(var, data)
        for var, array in known.items():
            _claim([array], uses[var])

        def read(atom: Var | Literal) -> Array:
            return self._constant(atom, atom.val) if isinstance(atom, Literal) else known[atom]

        for equation in equations:
            results = self._equation(equation, list(map(read, equation.invars)))
            for var, result in zip(equation.outvars, results, strict=True):
                known[var] = result
                if result.values is None:
                    _claim([result], uses[var])
        results = list(map(read, jaxpr.outvars))
        _claim(results, -1)
        return results

    def _plan(self, jaxpr: Jaxpr) -> tuple[list[JaxprEqn], Counter[Var]]:
        """The equations that the results need, and how often each variable is read."""
        if id(jaxpr) not in self._plans:
            uses = Counter(atom for atom in jaxpr.outvars if not isinstance(atom, Literal))
            needed = []
            for equation in reversed(jaxpr.eqns):
                if equation.effects or not uses.keys().isdisjoint(equation.outvars):
                    needed.append(equation)
                    for atom in equation.invars:
                        if not isinstance(atom, Literal):
                            uses[atom] += 1
            self._plans[id(jaxpr)] = jaxpr, needed[::-1], uses
        return self._plans[id(jaxpr)][1:]

    def _constant(self, atom: Var | Literal, data: object) -> Array:
        return arrays.constant(self._graph, np.asarray(data, _checked_form(atom, "a constant")[1]))

    def _equation(self, equation: JaxprEqn, inputs: list[Array]) -> Sequence[Array]:
        name = equation.primitive.name
        if name in CALLS:
            _claim(inputs, -1)
            return self.inline(equation.params[CALLS[name]], inputs)
        if name not in RULES:
            raise UnsupportedError(f"the operation {name}")
        forms = [_checked_form(var, f"the operation {name}") for var in equation.outvars]
        operation = Operation(self._graph, name, equation.params, forms, self.inline)
        results = RULES[name](operation, *inputs)
        _claim(inputs, -1)
        return [results] if isinstance(results, Array) else results
