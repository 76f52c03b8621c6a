"""Write the body of one LLVM function, with a cell in each lane of its vectors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from jaxsweep.compiler.frame import free_values
from jaxsweep.compiler.graph import Call, Item, Loop
from jaxsweep.compiler.instructions import template, type_name
from jaxsweep.compiler.operands import Module, Operands
from jaxsweep.compiler.values import BOOL, Value

#: Tells LLVM to save registers in a branch, and not around it.
_RARELY = '!prof !{!"branch_weights", i32 1, i32 99}'


class Writer(Operands):
    """Writes a graph's instructions, calls, loops and branches."""

    def __init__(self, module: Module, width: int, inline: bool) -> None:
        """With `inline`, routines are written out, except in branches."""
        super().__init__(module, width)
        self._inline, self._label = inline, "entry"
        self._blends = inline and not module.lanes.mask_registers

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


def struct_of(values: Sequence[Value], width: int) -> str:
    """The type in which a routine returns these values."""
    return "{" + ", ".join(type_name(value.dtype, width) for value in values) + "}"
