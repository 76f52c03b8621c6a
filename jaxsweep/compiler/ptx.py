"""Write a program as PTX, NVIDIA's portable assembly, with a cell in each thread.

The kernel is `kernel(shared, records, scratch, unfinished, cells, fuel)`. It takes each cell
forward by about `fuel` instructions, and sets the word at `unfinished` if any has further to go.

With no fast-math flag, LLVM gives every floating-point operation its rounding (`mul.rn.f64`). The
driver never contracts those, so the results have the CPU's bits.
"""

from __future__ import annotations

import re

from jaxsweep.compiler.assembly import FINISHED, Assembly
from jaxsweep.compiler.cpu import Processor, parsed
from jaxsweep.compiler.lanes import Lanes
from jaxsweep.compiler.program import Program

ENTRY = "kernel"
#: Threads that run in step. Their memory is interleaved, so that they reach it in one transaction.
WARP = 32
LANES = Lanes(1, 1, apart=WARP)
#: Threads in a block. They share nothing, and small blocks spread few cells over many processors.
BLOCK = 2 * WARP
#: The compute capability that the PTX is written for. The driver compiles it for any later one.
OLDEST_CAPABILITY = 7, 0

_TARGET = Processor("nvptx64-nvidia-cuda", "sm_{}{}".format(*OLDEST_CAPABILITY), "")
_GLOBAL = "addrspace(1)"


def module_text(program: Program, assembly: Assembly) -> str:
    """The LLVM module with its entry point. `assembly` must have been made with `LANES`."""
    return _in_global_memory(f"""{assembly.text}
attributes #0 = {{ noinline nounwind }}
declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
define ptx_kernel void @{ENTRY}(
ptr %shared, ptr %records, ptr %frames, ptr %unfinished, i64 %cells, i64 %fuel) {_BOUNDS} {{
entry:
%block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
%thread = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
%first = mul i32 %block, {BLOCK}
%number = add i32 %first, %thread
%cell = zext i32 %number to i64
%wanted = icmp ult i64 %cell, %cells
br i1 %wanted, label %run, label %stop
run:
%warp = udiv i64 %cell, {WARP}
%lane = urem i64 %cell, {WARP}
%record = getelementptr [{program.record_size * WARP} x i8], ptr %records, i64 %warp
%scratch = getelementptr [{assembly.scratch_size * WARP} x i8], ptr %frames, i64 %warp
call i64 @advance(ptr %shared, ptr %record, ptr %scratch, i64 %lane, i64 %fuel)
%place = getelementptr i64, ptr %scratch, i64 %lane
%reached = load i64, ptr %place
%finished = icmp eq i64 %reached, {FINISHED}
br i1 %finished, label %stop, label %report
report:
store i64 1, ptr %unfinished
br label %stop
stop:
ret void
}}""")


#: One block for each processor is declared to be enough, or ptxas would spill to fit more.
_BOUNDS = f'"nvvm.maxntid"="{BLOCK}" "nvvm.minctasm"="1"'


def _in_global_memory(text: str) -> str:
    """Mark every pointer as global, apart from stack slots. LLVM cannot infer it across calls."""
    slots = set(re.findall(r"^(%\S+) = alloca ", text, re.MULTILINE))

    def marked(pointer: re.Match[str]) -> str:
        return pointer[0] if pointer[1] in slots else f"ptr {_GLOBAL} {pointer[1]}"

    text = re.sub(r"\bptr ([%@][\w.]+)", marked, text)
    return text.replace("= private constant", f"= private {_GLOBAL} constant")


def compiled(text: str) -> str:
    """The PTX for a `module_text`."""
    machine = _TARGET.machine()
    return str(machine.emit_assembly(parsed(text, machine)))
