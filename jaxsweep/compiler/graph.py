"""The intermediate form: one cell's scalar operations, in nested blocks of structured loops.

Building a graph already optimises it. Constants are folded, equal operations are merged, and each
operation goes into the outermost block that its operands allow, which hoists it out of loops.
Nothing is reassociated or contracted, so every operation rounds as IEEE 754 says.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from jaxsweep.compiler.folding import folded
from jaxsweep.compiler.values import BOOL, INDEX, Operand, Value

#: Where a buffer lives: among the constants, the arguments that all cells share, a cell's own
#: inputs and outputs, or its working memory.
Space: TypeAlias = Literal["table", "shared", "input", "output", "scratch"]
#: A function that builds operations on its arguments, such as an elementary function.
Recipe: TypeAlias = Callable[..., "Value | tuple[Value, ...]"]


@dataclass(eq=False)
class Buffer:
    """A flat array in memory."""

    space: Space
    dtype: np.dtype
    size: int
    data: np.ndarray | None = None
    #: Whether its contents differ between lanes.
    varying: bool = False
    #: How many reads of the array that it holds are still to be lowered; see `arrays.writable`.
    claims: int = 0


@dataclass(eq=False)
class Block:
    """Instructions in the order in which they run."""

    depth: int
    items: list[Item] = field(default_factory=list)
    open: bool = True


@dataclass(eq=False)
class Loop:
    """`carried = first`, then `carried = following` while `carried[0]` holds in any lane.

    It is the only control flow: a branch is a loop that runs at most once.
    """

    body: Block
    #: The most times that it can run, if that is known.
    trips: int | None
    first: list[Value] = field(default_factory=list)
    carried: list[Value] = field(default_factory=list)
    following: list[Value] = field(default_factory=list)
    results: list[Value] = field(default_factory=list)


@dataclass(eq=False)
class Routine:
    """A function of scalars, which may be inlined or called."""

    name: str
    parameters: list[Value]
    body: Block
    results: list[Value]


@dataclass(eq=False)
class Call:
    """One use of a routine."""

    routine: Routine
    args: tuple[Value, ...]
    results: list[Value]


Item: TypeAlias = Value | Call | Loop


class Graph:
    """Builds one function."""

    def __init__(self, routines: dict[Hashable, Routine] | None = None) -> None:
        self.root = self._block = Block(0)
        #: Every routine that has been called, each after those that it calls.
        self.routines = {} if routines is None else routines
        #: The innermost branch, out of which nothing is hoisted.
        self._floor = self.root
        self._values: dict[Hashable, Value] = {}
        self._calls: dict[Hashable, Call] = {}
        #: The lanes for which the code being built counts.
        self._mask = self.constant(True, BOOL)

    def constant(self, number: object, dtype: DTypeLike) -> Value:
        """A number of this type."""
        scalar: np.number = np.asarray(number, dtype)[()]  # type: ignore[assignment]
        key = (scalar.dtype, scalar.tobytes())
        if key not in self._values:
            self._values[key] = Value(self, "constant", scalar.dtype, (), self.root, scalar)
        return self._values[key]

    def apply(self, op: str, dtype: np.dtype, *args: Value, buffer: Buffer | None = None) -> Value:
        """An operation with no effects, which is safe to carry out whatever its operands."""
        key = (op, dtype, args, buffer)
        value = self._values.get(key)
        if value is None or not value.block.open:
            value = folded(op, dtype, args)
            if value is None:
                value = Value(self, op, dtype, args, self._home(args), buffer=buffer)
                value.block.items.append(value)
            self._values[key] = value
        return value

    def call(self, recipe: Recipe, *args: Value) -> list[Value]:
        """What `recipe` builds from `args`, as a routine that is built once for these types."""
        call = self._calls.get((recipe, args))
        if call is None or not call.results[0].block.open:
            routine, block = self._routine(recipe, [x.dtype for x in args]), self._home(args)
            results = [Value(self, "result", x.dtype, (), block) for x in routine.results]
            call = self._calls[recipe, args] = Call(routine, args, results)
            block.items.append(call)
        return call.results

    def _routine(self, recipe: Recipe, dtypes: Sequence[np.dtype]) -> Routine:
        key = (recipe, *dtypes)
        if key not in self.routines:
            inner = Graph(self.routines)
            parameters = [Value(inner, "parameter", dtype, (), inner.root) for dtype in dtypes]
            built = recipe(*parameters)
            results = [built] if isinstance(built, Value) else list(built)
            name = f"{recipe.__name__.strip('_')}.{len(self.routines)}"
            self.routines[key] = Routine(name, parameters, inner.root, results)
        return self.routines[key]

    def _home(self, args: Sequence[Value]) -> Block:
        block = self._floor
        for arg in args:
            if arg.block.depth > block.depth:
                block = arg.block
        return block

    def table(self, data: np.ndarray) -> Buffer:
        """Constants that can be indexed at run time."""
        return Buffer("table", data.dtype, data.size, np.ravel(data))

    def load(self, buffer: Buffer, index: Value | int) -> Value:
        """An entry of a buffer. An index outside it reads the last entry."""
        at = self._checked(buffer, index)
        if buffer.data is not None and at.number is not None:
            return self.constant(buffer.data[int(at.number)], buffer.dtype)
        if buffer.space != "scratch":
            return self.apply("load", buffer.dtype, at, buffer=buffer)
        value = Value(self, "load", buffer.dtype, (at,), self._block, buffer=buffer)
        self._block.items.append(value)
        return value

    def store(self, buffer: Buffer, index: Value | int, value: Value) -> None:
        """Set an entry in every lane, as suits a buffer that holds nothing yet."""
        args = (self._checked(buffer, index), value)
        self._block.items.append(Value(self, "store", value.dtype, args, self._block, None, buffer))

    def overwrite(self, buffer: Buffer, index: Value | int, value: Value) -> None:
        """Set an entry, except in the lanes that have left the enclosing loops."""
        self.store(buffer, index, self._kept(self._mask, value, self.load(buffer, index)))

    def spilled(self, values: Sequence[Value]) -> Buffer:
        """A buffer that holds these values, filled as early as they allow."""
        if all(value.number is not None for value in values):
            return self.table(np.array([value.number for value in values]))
        buffer, here = Buffer("scratch", values[0].dtype, len(values)), self._block
        self._block = max((value.block for value in values), key=lambda block: block.depth)
        for index, value in enumerate(values):
            self.store(buffer, index, value)
        self._block = here
        return buffer

    def _checked(self, buffer: Buffer, index: Value | int) -> Value:
        """Every access passes here, so no rule can make code that leaves its buffer."""
        assert buffer.size, "an empty buffer has no entry to reach"
        if not isinstance(index, Value):
            return self.constant(index if 0 <= index < buffer.size else buffer.size - 1, INDEX)
        return self.apply("bounded", INDEX, index, self.constant(buffer.size - 1, INDEX))

    def loop(
        self,
        start: Sequence[Value],
        going: Value,
        body: Callable[[list[Value]], tuple[Sequence[Value], Value]],
        trips: int | None = None,
    ) -> list[Value]:
        """The carried values once no lane is `going`. A lane that stops keeps its values.

        `body` gives the next values, and whether to go on from them.
        """
        if going.number is not None and not going.number:
            return list(start)
        outer = (self._block, self._floor, self._mask)
        loop = Loop(Block(self._block.depth + 1), trips)
        loop.carried = [Value(self, "carried", x.dtype, (), loop.body) for x in (going, *start)]
        active, *old = loop.carried
        # Only a loop whose lanes can part needs to leave out those that have stopped already.
        entering = Value(self, "entering", BOOL, (going, self._mask, active), self._block)
        self._block.items.append(entering)
        loop.first = [entering, *start]

        self._block, self._floor = loop.body, loop.body if trips == 1 else self._floor
        self._mask = self._guarded(active, self._mask)
        new, going = body(old)
        kept = [self._kept(active, *pair) for pair in zip(new, old, strict=True)]
        loop.following = [self._guarded(going, active), *kept]
        self._block, self._floor, self._mask = outer

        loop.body.open = False
        self._block.items.append(loop)
        loop.results = [Value(self, "result", x.dtype, (), self._block) for x in loop.carried]
        pairs = zip(start, old, kept, loop.results[1:], strict=True)
        return [first if after is before else last for first, before, after, last in pairs]

    def repeat(
        self,
        count: int,
        start: Sequence[Value],
        body: Callable[[Value, list[Value]], Sequence[Value]],
    ) -> list[Value]:
        """The carried values after `body` has run for each index below `count`."""

        def step(carried: list[Value]) -> tuple[list[Value], Value]:
            index, *values = carried
            return [index + 1, *body(index, values)], index + 1 < count

        zero = self.constant(0, INDEX)
        return self.loop([zero, *start], zero < count, step, count)[1:]

    def when(
        self, condition: Value, otherwise: Sequence[Value], body: Callable[[], Sequence[Value]]
    ) -> list[Value]:
        """What `body` gives where `condition` holds. It runs only if some lane needs it."""
        return self.loop(otherwise, condition, lambda _: (body(), self.constant(False, BOOL)), 1)

    def _guarded(self, condition: Operand, mask: Value) -> Value:
        """`condition & mask`. A mask that all lanes share is true wherever it is in force."""
        return self.apply("guard", BOOL, mask.like(condition), mask)

    def _kept(self, mask: Value, new: Value, old: Value) -> Value:
        if new.op == "select" and new.args[2] is old:
            return self._guarded(new.args[0], mask).where(new.args[1], old)
        return self._guarded(True, mask).where(new, old)
