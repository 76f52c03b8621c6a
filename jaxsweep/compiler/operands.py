"""The lines of one LLVM function, and how they reach a value: by its name, or in memory."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from jaxsweep.compiler.graph import Buffer, Routine
from jaxsweep.compiler.instructions import literal, suffix, type_name
from jaxsweep.compiler.lanes import Lanes
from jaxsweep.compiler.values import BOOL, INDEX, Value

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


class Operands:
    """A function of so many lanes. Values that do not vary are written as scalars."""

    def __init__(self, module: Module, width: int) -> None:
        self.module, self.width = module, width
        # LLVM's schedulers compare every pair of accesses unless their order is fixed, which takes
        # five times as long. A CPU reorders them anyway, but a GPU would bypass its cache.
        self._volatile = " volatile" if module.lanes.apart == 1 else ""
        self.names: dict[Value, str] = {}
        self._prologue: dict[str, str] = {}
        self._lines: list[str] = []
        self._splats: dict[str, str] = {}
        self._count = 0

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

    def save(self, place: Value, value: Value) -> None:
        """Put a value where the frame keeps `place`."""
        self._write(self._slot(place), value)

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
