"""A cell's working memory: its long arrays, and the values that pass between functions.

Lanes are interleaved, so that one vector holds the same entry of every lane. Offsets here count
the bytes of one lane.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from jaxsweep.compiler.graph import Buffer, Call, Item, Loop
from jaxsweep.compiler.partition import LongLoop, Piece, Stage, pieces_of
from jaxsweep.compiler.passes import walk
from jaxsweep.compiler.values import Value

#: Everything starts at a multiple of this. The first word says where a stopped kernel resumes.
WORD = 8


def padded_size(buffer: Buffer) -> int:
    """The bytes that one lane of a buffer takes."""
    return -(-buffer.size * buffer.dtype.itemsize // WORD) * WORD


def free_values(items: Sequence[Item], also: Iterable[Value] = ()) -> list[Value]:
    """What the items, or `also`, use and do not compute, apart from constants."""
    used: dict[Value, None] = {}
    own: set[Value] = set()
    for item in walk(items):
        if isinstance(item, Loop):
            used.update(dict.fromkeys((*item.first, *item.following)))
            own.update(item.carried, item.results)
        else:
            used.update(dict.fromkeys(item.args))
            own.update(item.results if isinstance(item, Call) else (item,))
    used.update(dict.fromkeys(also))
    return [value for value in used if value.number is None and value not in own]


class Frame:
    """`offsets` has the place of each scratch buffer, and of each value that needs one."""

    def __init__(self, stages: Sequence[Stage], body: Sequence[Item]) -> None:
        self.size = WORD
        self.offsets: dict[Value | Buffer, int] = {}
        # A long loop leaves its results where it carried them.
        self._aliases: dict[Value | Buffer, Value] = {}
        outside = {item for piece in pieces_of(stages) for item in walk(piece.items)}
        for loop in walk(body):
            if isinstance(loop, Loop) and loop not in outside:
                self._aliases.update(zip(loop.results, loop.carried, strict=True))
        self._needed = {piece: list(self._needs(piece)) for piece in pieces_of(stages)}
        self._stored = {each for needed in self._needed.values() for each in needed}
        self._spans: dict[Value | Buffer, list[int]] = {}
        self._loops: list[tuple[int, int]] = []
        pieces = self._survey(stages, 0)
        # What enters or leaves a loop must last through all of its turns.
        for (first, last), span in itertools.product(self._loops, self._spans.values()):
            if span[0] < first <= span[1] or span[0] <= last < span[1]:
                span[:] = min(span[0], first), max(span[1], last)
        self._allocate(pieces)
        self.offsets.update((x, self.offsets[home]) for x, home in self._aliases.items())

    def _needs(self, piece: Piece) -> Iterator[Value | Buffer]:
        carried = [*piece.loop.carried, *piece.loop.following] if piece.loop else []
        yield from (self._aliases.get(x, x) for x in free_values(piece.items, carried))
        for item in walk(piece.items):
            if isinstance(item, Value) and item.buffer and item.buffer.space == "scratch":
                yield item.buffer

    def _survey(self, stages: Sequence[Stage], position: int) -> int:
        """Find the first and last piece of each loop, and the first and last to use each entry."""
        for stage in stages:
            if isinstance(stage, LongLoop):
                first, position = position, self._survey(stage.stages, position)
                self._loops.append((first, position - 1))
                continue
            made = (
                value
                for item in stage.items
                for value in ((item,) if isinstance(item, Value) else item.results)
                if value in self._stored
            )
            for entry in (*made, *self._needed[stage]):
                self._spans.setdefault(entry, [position, position])[1] = position
            position += 1
        return position

    def _allocate(self, pieces: int) -> None:
        """Linear scan. Reuse keeps a long loop's frame in the cache."""
        starting: list[list[Value | Buffer]] = [[] for _ in range(pieces)]
        ending: list[list[Value | Buffer]] = [[] for _ in range(pieces)]
        for entry, (first, last) in self._spans.items():
            starting[first].append(entry)
            ending[last].append(entry)
        # Only entries of one width share a place, so a byte is always the same lane's. The threads
        # of a warp may be in different pieces at once.
        unused: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
        for begun, ended in zip(starting, ending, strict=True):
            for entry in begun:
                places = unused[_size(entry), entry.dtype.itemsize]
                if not places:
                    places.append(self.size)
                    self.size += _size(entry)
                self.offsets[entry] = places.pop()
            for entry in ended:
                unused[_size(entry), entry.dtype.itemsize].append(self.offsets[entry])


def _size(entry: Value | Buffer) -> int:
    return padded_size(entry) if isinstance(entry, Buffer) else WORD
