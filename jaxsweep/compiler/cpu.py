"""Compile a program for a CPU, with a cell in each SIMD lane, and run it."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Sequence
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from jaxsweep.compiler.assembly import FINISHED, START, Assembly
from jaxsweep.compiler.interruption import check_not_stopped
from jaxsweep.compiler.lanes import Lanes
from jaxsweep.compiler.program import Program, aligned_bytes

#: Instructions in one call: a small part of a second, so that Python can notice Ctrl-C.
FUEL = 2**26
#: Native vectors that a short loop advances together.
_VECTORS_TOGETHER = 4
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_int64, ctypes.c_int64)


class Processor(NamedTuple):
    """What to compile for, in LLVM's words."""

    triple: str
    name: str
    features: str

    @property
    def lanes(self) -> Lanes:
        """The widths that suit its vectors of float64."""
        features = self.features.split(",")
        vector = 8 if "+avx512f" in features else 4 if "+avx" in features else 2
        return Lanes(vector, _VECTORS_TOGETHER * vector, mask_registers="+avx512f" in features)

    def machine(self, jit: bool = False) -> llvm.TargetMachine:
        """LLVM's code generator for it. With `jit`, code and constants may be loaded anywhere."""
        _initialise()
        target = llvm.Target.from_triple(self.triple)
        reloc = "static" if self.triple.startswith("x86") else "default"
        model = "jitdefault" if jit else "default"
        return target.create_target_machine(self.name, self.features, 2, reloc, model, jit=jit)


@functools.cache
def _initialise() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


@functools.cache
def host() -> Processor:
    """This machine's processor."""
    triple = llvm.get_process_triple()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the name then implies them.
        features = ""
    return Processor(triple, llvm.get_host_cpu_name(), features)


def parsed(text: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    """The module in this text."""
    header = f'target triple = "{machine.triple}"\ntarget datalayout = "{machine.target_data}"\n'
    module = llvm.parse_assembly(header + text)
    module.verify()
    return module


class Loaded:
    """Machine code in this process's memory, for as long as this object lives."""

    def __init__(self, text: str, processor: Processor) -> None:
        machine = processor.machine(jit=True)
        self._engine = llvm.create_mcjit_compiler(parsed(text, machine), machine)
        self._engine.finalize_object()

    def address(self, function: str) -> int:
        """Where a function begins."""
        return int(self._engine.get_function_address(function))


class CpuKernel:
    """A program that is ready to run. Threads may share it."""

    def __init__(
        self, program: Program, processor: Processor | None = None, lanes: Lanes | None = None
    ) -> None:
        processor = processor or host()
        self.program, self.assembly = program, Assembly(program, lanes or processor.lanes)
        self._code = Loaded(module_text(program, self.assembly, processor), processor)
        self._entry = _ENTRY(self._code.address("kernel"))

    def __call__(
        self, shared: Sequence[np.ndarray], inputs: Sequence[np.ndarray], count: int
    ) -> list[np.ndarray]:
        """The outputs of `count` cells. Inputs and outputs have a row for each."""
        program, pitch = self.program, self.assembly.pitch
        arguments = program.packed_shared(shared)
        records = program.packed_records(inputs, count, pitch)
        scratch, done = aligned_bytes(1, self.assembly.scratch_size * pitch), 0
        while done < len(records):
            check_not_stopped()
            addresses = (each.ctypes.data for each in (arguments, records[done], scratch))
            done += self._entry(*addresses, len(records) - done, FUEL)
        return program.unpacked(records, count, pitch)


def module_text(program: Program, assembly: Assembly, processor: Processor) -> str:
    """The module with its entry point, which returns how many groups it finished with its fuel.

    Numbers below the normal range underflow gradually, as they must on a GPU. Some libraries turn
    that off for the whole process, so the kernel sets the processor's mode, and puts it back.
    Tuning for one processor adds a second scheduler, which is slow and makes the code no faster.
    """
    declared, enter, leave = _FLOAT_MODES.get(processor.triple.partition("-")[0], ("", "", ""))
    return f"""{assembly.text}
{declared}
attributes #0 = {{ noinline nounwind "tune-cpu"="generic" }}
define i64 @kernel(ptr %shared, ptr %records, ptr %scratch, i64 %groups, i64 %given) #0 {{
entry:
{enter}
br label %test
test:
%done = phi i64 [0, %entry], [%more, %next]
%fuel = phi i64 [%given, %entry], [%left, %next]
%waiting = icmp slt i64 %done, %groups
%fuelled = icmp sgt i64 %fuel, 0
%going = and i1 %waiting, %fuelled
br i1 %going, label %run, label %stop
run:
%record = getelementptr [{program.record_size * assembly.pitch} x i8], ptr %records, i64 %done
%left = call i64 @advance(ptr %shared, ptr %record, ptr %scratch, i64 0, i64 %fuel)
%place = load i64, ptr %scratch
%finished = icmp eq i64 %place, {FINISHED}
br i1 %finished, label %next, label %stop
next:
store i64 {START}, ptr %scratch
%more = add i64 %done, 1
br label %test
stop:
{leave}
ret i64 %done
}}"""


_X86_MODE = (
    "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
    "%theirs = alloca i32\n%ours = alloca i32\nstore i32 u0x1F80, ptr %ours\n"
    "call void @llvm.x86.sse.stmxcsr(ptr %theirs)\ncall void @llvm.x86.sse.ldmxcsr(ptr %ours)",
    "call void @llvm.x86.sse.ldmxcsr(ptr %theirs)",
)
_ARM_MODE = (
    "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
    "%theirs = call i64 @llvm.aarch64.get.fpcr()\ncall void @llvm.aarch64.set.fpcr(i64 0)",
    "call void @llvm.aarch64.set.fpcr(i64 %theirs)",
)
#: For each architecture: declarations, what sets IEEE 754's default mode, and what undoes that.
_FLOAT_MODES = {"x86_64": _X86_MODE, "aarch64": _ARM_MODE, "arm64": _ARM_MODE}
