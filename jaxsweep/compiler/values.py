"""One scalar of one cell, with the operators that build further operations on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

if TYPE_CHECKING:
    from jaxsweep.compiler.graph import Block, Buffer, Graph

BOOL, INDEX = np.dtype(bool), np.dtype(np.int32)
FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)

Operand: TypeAlias = "Value | float"


def _binary(op: str, result: np.dtype | None = None) -> Callable[[Value, Operand], Value]:
    def method(self: Value, other: Operand) -> Value:
        return self.graph.apply(
            op, self.dtype if result is None else result, self, self.like(other)
        )

    return method


def _reflected(op: str, result: np.dtype | None = None) -> Callable[[Value, Operand], Value]:
    forward = _binary(op, result)
    return lambda self, other: forward(self.like(other), self)


def _unary(op: str) -> Callable[[Value], Value]:
    return lambda self: self.graph.apply(op, self.dtype, self)


class Value:
    """The result of `op` on `args`. A Python number beside it takes its type.

    The operators are the processor's own, with no checks: a divisor of whole numbers must not be
    0, a shift must be shorter than the type, and a float must fit the integer that it becomes.
    `>>` keeps the sign of a signed type. `==` is identity; the comparison is `eq`.
    """

    __slots__ = ("args", "block", "buffer", "dtype", "graph", "number", "op", "varying")
    #: Makes NumPy's scalars defer to the reflected operators.
    __array_ufunc__ = None

    def __init__(
        self,
        graph: Graph,
        op: str,
        dtype: np.dtype,
        args: tuple[Value, ...],
        block: Block,
        number: np.number | None = None,
        buffer: Buffer | None = None,
    ) -> None:
        self.graph, self.op, self.dtype, self.args, self.block = graph, op, dtype, args, block
        #: What a constant is, and what a load or a store reaches.
        self.number, self.buffer = number, buffer
        #: Whether it can differ between lanes.
        self.varying = False

    def __bool__(self) -> bool:
        raise TypeError("a value is known only when the kernel runs; use where")

    def like(self, other: Operand) -> Value:
        """`other` as a value of this one's type."""
        if isinstance(other, Value):
            assert other.dtype == self.dtype, f"{self.dtype} meets {other.dtype}"
            return other
        return self.graph.constant(other, self.dtype)

    __add__, __radd__ = _binary("add"), _reflected("add")
    __sub__, __rsub__ = _binary("sub"), _reflected("sub")
    __mul__, __rmul__ = _binary("mul"), _reflected("mul")
    __truediv__, __rtruediv__ = _binary("div"), _reflected("div")
    __and__, __or__, __xor__ = _binary("and"), _binary("or"), _binary("xor")
    __lshift__, __rshift__ = _binary("shl"), _binary("shr")
    __lt__, __gt__ = _binary("lt", BOOL), _reflected("lt", BOOL)
    __le__, __ge__ = _binary("le", BOOL), _reflected("le", BOOL)
    eq, ne = _binary("eq", BOOL), _binary("ne", BOOL)
    #: Of floats, these keep a NaN and put -0 below 0.
    maximum, minimum = _binary("max"), _binary("min")
    copysign = _binary("copysign")
    __neg__, __abs__, sqrt = _unary("neg"), _unary("abs"), _unary("sqrt")
    #: `rint` rounds halves to even.
    floor, ceil, trunc, rint = _unary("floor"), _unary("ceil"), _unary("trunc"), _unary("rint")

    def __invert__(self) -> Value:
        return self ^ self.graph.constant(~self.dtype.type(0), self.dtype)

    def fma(self, factor: Operand, term: Operand) -> Value:
        """`self * factor + term`, rounded once."""
        return self.graph.apply("fma", self.dtype, self, self.like(factor), self.like(term))

    def where(self, chosen: Operand, otherwise: Operand) -> Value:
        """`chosen` where this condition holds. Two Python numbers are taken as float64."""
        typed = chosen if isinstance(chosen, Value) else otherwise
        if not isinstance(typed, Value):
            typed = self.graph.constant(typed, FLOAT64)
        options = typed.like(chosen), typed.like(otherwise)
        return self.graph.apply("select", typed.dtype, self, *options)

    def astype(self, dtype: DTypeLike) -> Value:
        """The same number in another type. Floats are cut towards 0 to become whole."""
        wanted = np.dtype(dtype)
        if wanted == self.dtype:
            return self
        return self.ne(0) if wanted == BOOL else self.graph.apply("convert", wanted, self)

    def bitcast(self, dtype: DTypeLike) -> Value:
        """The same bits in another type of the same size."""
        wanted = np.dtype(dtype)
        return self if wanted == self.dtype else self.graph.apply("bitcast", wanted, self)
