"""Cut a graph into short functions, which pass their values through memory.

LLVM's time grows faster than a function's length, so short functions keep it linear. An innermost
loop gets a function, and so the registers, to itself. And since no value is in a register between
two functions, a kernel can stop at the top of any long loop and be resumed there.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from jaxsweep.compiler.graph import Block, Call, Item, Loop
from jaxsweep.compiler.values import Value

#: Instructions in one function of straight-line code, and in a loop that is kept whole.
_LONGEST_PIECE, _LONGEST_LOOP = 600, 2500
#: A loop that may run more instructions than this is long: a kernel can be stopped in it.
_MOST_WORK_UNSTOPPED = 2**15
#: Code that runs more often than this for one cell is worth wider vectors and inlining.
_MOST_RUNS_COLD = 32


@dataclass(eq=False)
class Piece:
    """One function. If it is a `loop`, its items are that loop's body."""

    items: list[Item]
    hot: bool
    loop: Loop | None = None


@dataclass(eq=False)
class LongLoop:
    """Stages that run while `active`, a value in the frame, holds in any lane."""

    active: Value
    stages: list[Stage]


Stage: TypeAlias = Piece | LongLoop


def partition(block: Block, runs: float = 1) -> list[Stage]:
    """The stages of a block that runs so many times for one cell."""
    stages: list[Stage] = []
    waiting: list[Item] = []
    for item in block.items:
        if isinstance(item, Loop) and _is_long(item):
            stages += _pieces([*waiting, *map(_move, item.carried, item.first)], runs)
            stages.append(_long_loop(item, runs * (item.trips or float("inf"))))
            waiting = []
        else:
            waiting.append(item)
    return [*stages, *_pieces(waiting, runs)]


def _long_loop(loop: Loop, runs: float) -> LongLoop:
    items = loop.body.items
    innermost = not any(isinstance(item, Loop) and _is_long(item) for item in items)
    if innermost and length(items) <= _LONGEST_LOOP:
        return LongLoop(loop.carried[0], [Piece(items, runs > _MOST_RUNS_COLD, loop)])
    # A carried value that moves into another's place must be read before any is replaced.
    carried = set(loop.carried)
    copies = {x: _like(x, "copy", x) for x in loop.following if x in carried}
    moves = map(_move, loop.carried, [copies.get(x, x) for x in loop.following])
    body = Block(loop.body.depth, [*items, *copies.values(), *moves])
    return LongLoop(loop.carried[0], partition(body, runs))


def _is_long(loop: Loop) -> bool:
    return work([loop]) > _MOST_WORK_UNSTOPPED or length(loop.body.items) > _LONGEST_LOOP


def _move(carried: Value, source: Value) -> Value:
    """The instruction that sets a long loop's carried value in the frame."""
    return _like(carried, "move", source, carried)


def _like(model: Value, op: str, *args: Value) -> Value:
    value = Value(model.graph, op, model.dtype, args, model.block)
    value.varying = model.varying
    return value


def _pieces(items: list[Item], runs: float) -> Iterator[Piece]:
    first = size = 0
    for count, item in enumerate(items, start=1):
        size += length([item])
        if size >= _LONGEST_PIECE or count == len(items):
            yield Piece(items[first:count], runs > _MOST_RUNS_COLD)
            first, size = count, 0


def length(items: Iterable[Item], inlined: bool = False) -> int:
    """How many instructions are written for these items."""
    total = 0
    for item in items:
        if isinstance(item, Loop):
            total += len(item.carried) + length(item.body.items, inlined and item.trips != 1)
        elif isinstance(item, Call) and inlined:
            total += length(item.routine.body.items, inlined)
        else:
            total += 1
    return total


def work(items: Iterable[Item], endless: float = float("inf")) -> float:
    """The most instructions that they run, if a loop with no limit runs `endless` times."""
    total = 0.0
    for item in items:
        if isinstance(item, Loop):
            total += (item.trips or endless) * (1 + work(item.body.items, endless))
        else:
            total += work(item.routine.body.items, 1) if isinstance(item, Call) else 1
    return total


def pieces_of(stages: Iterable[Stage]) -> Iterator[Piece]:
    """Every piece, in order."""
    for stage in stages:
        yield from [stage] if isinstance(stage, Piece) else pieces_of(stage.stages)
