"""Write a program as an LLVM module, for any processor.

Its function `advance(shared, record, scratch, lane, fuel)` takes one group of cells forward by
about `fuel` instructions, and returns the fuel that is left. The first word of `scratch` says where
to go on: `START` for new cells, and `FINISHED` once the outputs are in `record`.
"""

from __future__ import annotations

from collections.abc import Sequence

from jaxsweep.compiler.frame import Frame
from jaxsweep.compiler.graph import Buffer, Routine
from jaxsweep.compiler.instructions import literal, type_name
from jaxsweep.compiler.lanes import Lanes
from jaxsweep.compiler.partition import Piece, Stage, length, partition, pieces_of, work
from jaxsweep.compiler.passes import optimise
from jaxsweep.compiler.program import Program
from jaxsweep.compiler.values import BOOL, Value
from jaxsweep.compiler.writer import Writer, struct_of

START, FINISHED = 0, -1
ARGUMENTS = "ptr %shared, ptr %record, ptr %scratch"
#: A loop is written with its elementary functions in line if it stays under this length.
_LONGEST_INLINED = 4000


class Assembly:
    """A module's text, without its entry point or attributes #0, and the memory that it needs."""

    def __init__(self, program: Program, lanes: Lanes) -> None:
        graph, self.lanes = program.graph, lanes
        optimise(graph, several_lanes=lanes.most > 1)
        stages = partition(graph.root)
        self._widths = {piece: self._width(piece) for piece in pieces_of(stages)}
        #: The cells that one call of `advance` takes.
        self.group = max(self._widths.values(), default=1)
        self.pitch = self.group * lanes.apart
        frame = Frame(stages, graph.root.items)
        self.offsets: dict[Value | Buffer, int] = {**frame.offsets, **program.offsets}
        #: Bytes for one cell.
        self.scratch_size = frame.size
        #: The names of the functions that hold innermost loops.
        self.loops: list[str] = []
        self._parts: dict[object, str] = {}
        self._tables: dict[tuple[str, bytes], str] = {}
        self._advance(stages)
        self.text = "\n".join(self._parts.values())

    def _width(self, piece: Piece) -> int:
        if piece.loop is None or not piece.hot:
            return self.lanes.vector
        return self.lanes.for_loop(length(piece.items, inlined=True))

    def declare(self, declaration: str) -> None:
        self._parts[declaration] = declaration

    def table(self, buffer: Buffer) -> str:
        assert buffer.data is not None
        data = buffer.data.view("u1") if buffer.dtype == BOOL else buffer.data
        key = (data.dtype.str, data.tobytes())
        if key not in self._tables:
            name = self._tables[key] = f"@table{len(self._tables)}"
            form = type_name(data.dtype)
            entries = ", ".join(f"{form} {literal(each)}" for each in data)
            self.declare(f"{name} = private constant [{data.size} x {form}] [{entries}], align 8")
        return self._tables[key]

    def routine(self, routine: Routine, width: int) -> str:
        form = struct_of(routine.results, width)
        callee = f"{form} @{routine.name.replace('.', '_')}_{width}"
        if callee not in self._parts:
            writer = Writer(self, width, inline=True)
            writer.names.update((x, f"%p{place}") for place, x in enumerate(routine.parameters))
            given = ", ".join(writer.typed(x, width) for x in routine.parameters)
            writer.items(routine.body.items)
            packed = "poison"
            for place, result in enumerate(routine.results):
                entry = writer.typed(result, width)
                packed = writer.emit(f"insertvalue {form} {packed}, {entry}, {place}")
            writer.line(f"ret {form} {packed}")
            self._parts[callee] = f"define internal {callee}({given}) #0 {{\n{writer.text()}\n}}"
        return callee

    def _piece(self, piece: Piece) -> str:
        """Define a piece's function. That of a loop takes and returns the turns that it may run."""
        name, loop = f"{'piece' if piece.loop is None else 'loop'}{len(self._parts)}", piece.loop
        inline = piece.hot and loop is not None and length(piece.items, True) < _LONGEST_INLINED
        writer = Writer(self, self._widths[piece], inline)
        if loop is None:
            writer.items(piece.items)
            writer.line("ret void")
            head = f"void @{name}({ARGUMENTS}, i64 %lane)"
        else:
            left = writer.loop(loop, "%most")
            for value in loop.carried:
                writer.save(value, value)
            writer.line(f"ret i64 {left}")
            head = f"i64 @{name}({ARGUMENTS}, i64 %lane, i64 %most)"
            self.loops += [name] * piece.hot
        self._parts[name] = f"define internal {head} #0 {{\n{writer.text()}\n}}"
        return name

    def _advance(self, stages: Sequence[Stage]) -> None:
        writer, resumable = Writer(self, self.group, inline=False), list[int]()
        self._stages(writer, stages, resumable)
        cases = " ".join(f"i64 {number}, label %top{number}" for number in resumable)
        prologue, _, body = writer.text().partition("\n;")
        self._parts["advance"] = f"""
define internal i64 @advance({ARGUMENTS}, i64 %lane, i64 %given) #0 {{
{prologue}
%fuel = alloca i64
store i64 %given, ptr %fuel
%place = getelementptr i64, ptr %scratch, i64 %lane
%resumed = load i64, ptr %place
switch i64 %resumed, label %stop [i64 {START}, label %start {cases}]
start:
;{body}
store i64 {FINISHED}, ptr %place
br label %stop
stop:
%left = load i64, ptr %fuel
ret i64 %left
}}"""

    def _stages(self, writer: Writer, stages: Sequence[Stage], resumable: list[int]) -> None:
        writer.line(";")
        for stage in stages:
            if isinstance(stage, Piece):
                self._calls(writer, stage)
                continue
            resumable.append(number := len(resumable) + 1)
            writer.line(f"br label %top{number}\ntop{number}:")
            going = writer.any_lane(stage.active)
            writer.line(f"br i1 {going}, label %test{number}, label %after{number}\ntest{number}:")
            writer.line(f"store i64 {number}, ptr %place")
            spent = writer.emit(f"icmp slt i64 {writer.emit('load i64, ptr %fuel')}, 1")
            writer.line(f"br i1 {spent}, label %stop, label %turn{number}\nturn{number}:")
            self._stages(writer, stage.stages, resumable)
            writer.line(f"br label %top{number}\nafter{number}:")

    def _calls(self, writer: Writer, piece: Piece) -> None:
        """Run a piece for the whole group, as many lanes at a time as it is wide."""
        name, width = self._piece(piece), self._widths[piece]
        cost = 1 + int(work(piece.items, endless=1))
        fuel = writer.emit("load i64, ptr %fuel")
        if piece.loop is not None:
            affordable = writer.emit(f"sdiv i64 {fuel}, {cost * self.group // width}")
            most = writer.emit(f"add i64 {affordable}, 1")
        for first in range(0, self.group, width):
            lane, spent = writer.emit(f"add i64 %lane, {first}"), str(cost)
            if piece.loop is None:
                writer.line(f"call void @{name}({ARGUMENTS}, i64 {lane})")
            else:
                left = writer.emit(f"call i64 @{name}({ARGUMENTS}, i64 {lane}, i64 {most})")
                spent = writer.emit(f"mul i64 {writer.emit(f'sub i64 {most}, {left}')}, {cost}")
            fuel = writer.emit(f"sub i64 {fuel}, {spent}")
        writer.line(f"store i64 {fuel}, ptr %fuel")
