"""Write the body of one LLVM function, with a cell in each lane of its vectors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from jaxsweep.compiler.frame import free_values
from jaxsweep.compiler.graph import Buffer, Call, Item, Loop, Routine
from jaxsweep.compiler.instructions import literal, suffix, template, type_name
from jaxsweep.compiler.lanes import Lanes
from jaxsweep.compiler.values import BOOL, INDEX, Value

#: Tells LLVM to save registers in a branch, and not around it.
_RARELY = '!prof !{!"branch_weights", i32 1, i32 99}'
_BYTE = np.dtype(np.uint8)
#: The argument that points at each space whose lanes are interleaved.
_BASES = {"input": "record", "output": "record", "scratch": "scratch"}


class Module(Protocol):
    """What a function needs from the module around it."""

    lanes: Lanes
    #: The lanes that are interleaved in memory.
    pitch: int
    #: The place of each buffer, and of each value that passes between functions.
    offsets: dict[Value | Buffer, int]

    def declare(self, declaration: str) -> None:
        """Add a line to the module, unless it is there."""

    def table(self, buffer: Buffer) -> str:
        """The name of a table of constants."""

    def routine(self, routine: Routine, width: int) -> str:
        """The result type and the name of a routine for so many lanes."""


class Writer:
    """Collects the lines of a function. Values that do not vary are written as scalars."""

    def __init__(self, module: Module, width: int, inline: bool) -> None:
        """With `inline`, routines are written out, except in branches."""
        self.module, self.width, self._inline = module, width, inline
        self._blends = inline and not module.lanes.mask_registers
        # LLVM's schedulers compare every pair of accesses unless their order is fixed, which takes
        # five times as long. A CPU reorders them anyway, but a GPU would bypass its cache.
        self._volatile = " volatile" if module.lanes.apart == 1 else ""
        self.names: dict[Value, str] = {}
        self._prologue: dict[str, str] = {}
        self._lines: list[str] = []
        self._splats: dict[str, str] = {}
        self._count, self._label = 0, "entry"

    def text(self) -> str:
        """All that has been written."""
        return "\n".join(["entry:", *self._prologue.values(), *self._lines])

    def line(self, statement: str) -> None:
        """Write an instruction that has no result."""
        self._lines.append(statement)

    def emit(self, instruction: str) -> str:
        """Write an instruction, and give the name of its result."""
        self._count += 1
        self._lines.append(f"%v{self._count} = {instruction}")
        return f"%v{self._count}"

    def width_of(self, value: Value) -> int:
        """How many lanes the value is written with."""
        return self.width if value.varying else 1

    def operand(self, value: Value, width: int) -> str:
        """The value with so many lanes. One from another function is loaded on first use."""
        if value.number is not None:
            return literal(value.number, width)
        name = self.names.get(value)
        if name is None:
            name = self.names[value] = self._read(self._slot(value), value.dtype, value.varying)
        return name if value.varying or width == 1 else self._splat(name, value.dtype)

    def typed(self, value: Value, width: int) -> str:
        """An `operand` after its type."""
        return f"{type_name(value.dtype, width)} {self.operand(value, width)}"

    def _splat(self, name: str, dtype: np.dtype) -> str:
        if name not in self._splats:
            vector, lanes = type_name(dtype, self.width), type_name(INDEX, self.width)
            first = self.emit(f"insertelement {vector} poison, {type_name(dtype)} {name}, i32 0")
            shuffle = f"shufflevector {vector} {first}, {vector} poison, {lanes} zeroinitializer"
            self._splats[name] = self.emit(shuffle)
        return self._splats[name]

    def any_lane(self, condition: Value) -> str:
        """Whether a condition holds in any lane."""
        width = self.width_of(condition)
        if width == 1:
            return self.operand(condition, 1)
        bits = self.emit(f"bitcast {self.typed(condition, width)} to i{width}")
        return self.emit(f"icmp ne i{width} {bits}, 0")

    def items(self, items: Iterable[Item]) -> None:
        """Write these instructions, and save each result that another function needs."""
        for item in items:
            if isinstance(item, Value):
                self._value(item)
            elif isinstance(item, Call):
                self._call(item)
            elif item.trips == 1:
                self._branch(item)
            else:
                self.loop(item)
            for result in (item,) if isinstance(item, Value) else item.results:
                if result in self.module.offsets:
                    self.save(result, result)

    def save(self, place: Value, value: Value) -> None:
        """Put a value where the frame keeps `place`."""
        self._write(self._slot(place), value)

    def _value(self, value: Value) -> None:
        op, args, width = value.op, value.args, self.width_of(value)
        if op == "select":
            condition = self.typed(args[0], self.width_of(args[0]))
            options = f"{self.typed(args[1], width)}, {self.typed(args[2], width)}"
            self.names[value] = self.emit(f"select {condition}, {options}")
        elif op in ("and", "or", "xor") and value.dtype == BOOL and width > 1 and self._blends:
            self.names[value] = self._logic(op, args)
        elif op == "load":
            self.names[value] = self._load(value)
        elif op == "store":
            self._store(value)
        elif op == "move":
            self.save(args[1], args[0])
        elif op == "copy":
            self.names[value] = self.operand(args[0], width)
        else:
            instruction, declaration = template(op, args[0].dtype, value.dtype, width)
            if declaration:
                self.module.declare(declaration)
            name = self.emit(instruction.format(*[self.operand(arg, width) for arg in args]))
            if instruction.startswith(("fptosi", "fptoui")):  # Out of range, these give poison.
                name = self.emit(f"freeze {type_name(value.dtype, width)} {name}")
            self.names[value] = name

    def _logic(self, op: str, args: Sequence[Value]) -> str:
        """Combine conditions as the 64-bit masks that comparisons give and blends take.

        Left as vectors of bits, they would be packed into one register and unpacked again. The
        detour through 32-bit lanes keeps LLVM from undoing this.
        """
        masks, halves = f"<{self.width} x i64>", f"<{2 * self.width} x i32>"
        extended = (self.emit(f"sext {self.typed(x, self.width)} to {masks}") for x in args)
        first, second = (self.emit(f"bitcast {masks} {x} to {halves}") for x in extended)
        combined = self.emit(f"{op} {halves} {first}, {second}")
        signs = self.emit(f"bitcast {halves} {combined} to {masks}")
        return self.emit(f"icmp slt {masks} {signs}, zeroinitializer")

    def _call(self, call: Call) -> None:
        routine, width = call.routine, self.width_of(call.results[0])
        if self._inline:
            args = [self.operand(arg, width) for arg in call.args]
            self.names.update(zip(routine.parameters, args, strict=True))
            around, self.width = self.width, width
            self.items(routine.body.items)
            results = [self.operand(result, width) for result in routine.results]
            self.width = around
        else:
            given = ", ".join(self.typed(arg, width) for arg in call.args)
            packed = self.emit(f"call {self.module.routine(routine, width)}({given})")
            form = struct_of(routine.results, width)
            results = [
                self.emit(f"extractvalue {form} {packed}, {place}")
                for place in range(len(routine.results))
            ]
        self.names.update(zip(call.results, results, strict=True))

    def loop(self, loop: Loop, most_turns: str | None = None) -> str:
        """Write a loop. Given `most_turns`, it goes on from the frame and stops after so many.

        The result names the turns that were left.
        """
        for value in free_values([loop] if most_turns is None else loop.body.items, loop.following):
            self.operand(value, self.width_of(value))
        starts = loop.first if most_turns is None else loop.carried
        widths = [self.width_of(value) for value in loop.carried]
        first = list(map(self.operand, starts, widths))
        self._count += 1
        number, before, splats = self._count, self._label, dict(self._splats)
        head, body, done, turns = (f"{part}{number}" for part in ("head", "body", "done", "%turns"))
        self._lines += [f"br label %{head}", f"{head}:", ""]
        phis = len(self._lines) - 1
        carried = [f"%c{number}.{place}" for place in range(len(widths))]
        self.names.update(zip(loop.carried, carried, strict=True))
        going = self.any_lane(loop.carried[0])
        if most_turns is not None:
            going = self.emit(f"and i1 {going}, {self.emit(f'icmp sgt i64 {turns}, 0')}")
        self._lines += [f"br i1 {going}, label %{body}, label %{done}", f"{body}:"]
        self._label = body
        self.items(loop.body.items)
        following = list(map(self.operand, loop.following, widths))
        types = map(type_name, (value.dtype for value in loop.carried), widths)
        rows = list(zip(carried, types, first, following, strict=True))
        if most_turns is not None:
            rows.append((turns, "i64", most_turns, self.emit(f"sub i64 {turns}, 1")))
        self._lines[phis] = "\n".join(
            f"{name} = phi {form} [{old}, %{before}], [{new}, %{self._label}]"
            for name, form, old, new in rows
        )
        self._lines += [f"br label %{head}", f"{done}:"]
        self._label, self._splats = done, splats
        self.names.update(zip(loop.results, carried, strict=True))
        return turns

    def _branch(self, branch: Loop) -> None:
        """Write a loop that runs at most once. It is taken to be rare, and kept short."""
        for value in free_values([branch]):
            self.operand(value, self.width_of(value))
        widths = [self.width_of(value) for value in branch.carried]
        first = list(map(self.operand, branch.first, widths))
        self.names.update(zip(branch.carried, first, strict=True))
        going = self.any_lane(branch.carried[0])
        self._count += 1
        arm, join = f"arm{self._count}", f"join{self._count}"
        before, splats, inline = self._label, dict(self._splats), self._inline
        self._lines += [f"br i1 {going}, label %{arm}, label %{join}, {_RARELY}", f"{arm}:"]
        self._label, self._inline = arm, False
        self.items(branch.body.items)
        following = list(map(self.operand, branch.following, widths))
        self._lines += [f"br label %{join}", f"{join}:"]
        for result, width, old, new in zip(branch.results, widths, first, following, strict=True):
            sources = f"[{old}, %{before}], [{new}, %{self._label}]"
            self.names[result] = self.emit(f"phi {type_name(result.dtype, width)} {sources}")
        self._label, self._splats, self._inline = join, splats, inline

    def _lane_base(self, base: str, dtype: np.dtype) -> str:
        """Where this function's first lane has an entry of this type at offset 0."""
        name = f"%{base}{dtype.itemsize}"
        self._prologue[name] = (
            f"{name} = getelementptr i{8 * dtype.itemsize}, ptr %{base}, i64 %lane"
        )
        return name

    def _slot(self, value: Value) -> str:
        base, offset = self._lane_base("scratch", value.dtype), self.module.offsets[value]
        return self.emit(f"getelementptr i8, ptr {base}, i64 {offset * self.module.pitch}")

    def _address(self, buffer: Buffer, index: Value) -> str:
        """A pointer to the entry, or a vector of them if the index varies."""
        pitch, width = self.module.pitch if buffer.space in _BASES else 1, self.width_of(index)
        if buffer.space == "table":
            start = self.module.table(buffer)
        else:
            own = buffer.space in _BASES
            base = self._lane_base(_BASES[buffer.space], buffer.dtype) if own else "%shared"
            offset = self.module.offsets[buffer] * pitch
            start = self.emit(f"getelementptr i8, ptr {base}, i64 {offset}")
        entry, at = f"i{8 * buffer.dtype.itemsize}", self.typed(index, width)
        lanes = "i32 0"
        if width > 1 and pitch > 1:
            lanes = f"{type_name(INDEX, width)} <{', '.join(f'i32 {i}' for i in range(width))}>"
        return self.emit(f"getelementptr [{pitch} x {entry}], ptr {start}, {at}, {lanes}")

    def _load(self, value: Value) -> str:
        (index,), buffer = value.args, value.buffer
        assert buffer is not None
        address = self._address(buffer, index)
        if self.width_of(index) > 1:
            return self._read(address, value.dtype, varying=True, gathered=True)
        name = self._read(address, value.dtype, buffer.varying)
        spread = self.width_of(value) > 1 and not buffer.varying
        return self._splat(name, value.dtype) if spread else name

    def _store(self, store: Value) -> None:
        index, value = store.args
        assert store.buffer is not None
        self._write(self._address(store.buffer, index), value, self.width_of(index) > 1)

    def _read(self, address: str, dtype: np.dtype, varying: bool, gathered: bool = False) -> str:
        width, stored = self.width if varying else 1, _BYTE if dtype == BOOL else dtype
        form = type_name(stored, width)
        if gathered:
            callee = f"{form} @llvm.masked.gather.{suffix(stored, width)}.v{width}p0"
            pointers, mask = f"<{width} x ptr>", type_name(BOOL, width)
            self.module.declare(f"declare {callee}({pointers}, i32, {mask}, {form})")
            rest = f"i32 {dtype.itemsize}, {mask} splat (i1 1), {form} poison"
            name = self.emit(f"call {callee}({pointers} {address}, {rest})")
        else:
            name = self.emit(f"load{self._volatile} {form}, ptr {address}, align {dtype.itemsize}")
        return self.emit(f"icmp ne {form} {name}, zeroinitializer") if dtype == BOOL else name

    def _write(self, address: str, value: Value, scattered: bool = False) -> None:
        """Every lane is written, even if all are equal: functions differ in their widths."""
        width, stored = self.width, _BYTE if value.dtype == BOOL else value.dtype
        form, name = type_name(stored, width), self.operand(value, width)
        if value.dtype == BOOL:
            name = self.emit(f"sext {type_name(BOOL, width)} {name} to {form}")
        if not scattered:
            self.line(
                f"store{self._volatile} {form} {name}, ptr {address}, align {stored.itemsize}"
            )
            return
        callee = f"void @llvm.masked.scatter.{suffix(stored, width)}.v{width}p0"
        pointers, mask = f"<{width} x ptr>", type_name(BOOL, width)
        self.module.declare(f"declare {callee}({form}, {pointers}, i32, {mask})")
        rest = f"i32 {stored.itemsize}, {mask} splat (i1 1)"
        self.line(f"call {callee}({form} {name}, {pointers} {address}, {rest})")


def struct_of(values: Sequence[Value], width: int) -> str:
    """The type in which a routine returns these values."""
    return "{" + ", ".join(type_name(value.dtype, width) for value in values) + "}"
