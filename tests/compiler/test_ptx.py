"""The code for a GPU, without one: its LLVM IR runs on the CPU, and its PTX goes to ptxas."""

import functools
import re
import shutil
import subprocess

import numpy as np
import pytest

from jaxsweep.compiler import ptx
from jaxsweep.compiler.partition import partition
from jaxsweep.compiler.scratch import ScratchLayout

every_case = pytest.mark.parametrize(
    "name", ["arithmetic", "functions", "memory", "orbit", "map", "flow", "delay", "counts"]
)


@every_case
@pytest.mark.parametrize("fuel", [1, 2**40])
def test_the_ir_gives_the_bits_of_the_cpu_kernel(name, fuel, emulator, case):
    it, unfinished = case(name), np.ones(1, np.int64)
    records = it.program.pack_records(it.inputs, it.count, ptx.WARP_SIZE)
    scratch = np.zeros(len(records) * ptx.WARP_SIZE * it.assembly.scratch_size, np.uint8)
    memory = it.program.pack_shared(it.shared), records, scratch, unfinished
    arguments = [*(each.ctypes.data for each in memory), it.count, fuel]
    while unfinished[0]:
        unfinished[0] = 0
        emulator(it.text).launch(-(-it.count // ptx.BLOCK_SIZE), ptx.BLOCK_SIZE, arguments)
    it.check(it.program.unpack_outputs(records, it.count, ptx.WARP_SIZE))


@every_case
def test_no_byte_of_scratch_memory_belongs_to_two_threads(name, case):
    body, sizes = case(name).program.graph.root, {}
    scratch = ScratchLayout(partition(body), body.instructions)
    assert scratch.size == case(name).assembly.scratch_size
    for entry, offset in scratch.offsets.items():
        assert sizes.setdefault(offset, entry.dtype.itemsize) == entry.dtype.itemsize


#: Instructions on floats that round nothing, or round to a whole number in a stated direction.
EXACT = r"(ld|st|mov|selp|setp|testp|abs|neg|min|max|copysign)\..*|cvt\.(r[nzmp]i\..*|f64\.f32)"
ROUNDED = r"(add|sub|mul|div|rcp|fma|sqrt|cvt)\.rn\..*"


@every_case
def test_every_float_operation_is_correctly_rounded(name, case):
    code = case(name).ptx
    assert not re.search(r"\.(approx|ftz|full|sat|extern)\b", code)
    instructions = set(re.findall(r"^\s+(?:@!?%\w+\s+)?([a-z][\w.]+)", code, re.MULTILINE))
    on_floats = {each for each in instructions if re.search(r"\.f(32|64)", each)}
    assert on_floats
    assert not {each for each in on_floats if not re.fullmatch(f"{EXACT}|{ROUNDED}", each)}


@every_case
def test_memory_is_reached_as_global(name, case):
    text = case(name).text
    plain = set(re.findall(r"\b(?:load|store) .*, ptr (%[\w.]+)", text))
    assert plain <= set(re.findall(r"(%[\w.]+) = alloca", text))
    assert "ld.global" in case(name).ptx


@functools.cache
def architectures():
    if shutil.which("ptxas") is None:
        pytest.skip("there is no ptxas on the PATH; it comes with the CUDA toolkit")
    return re.findall(r"'(sm_\d+)'[,.]", subprocess.check_output(["ptxas", "--help"], text=True))


@every_case
@pytest.mark.parametrize("architecture", ["sm_70", "sm_80", "sm_90"])
def test_ptxas_assembles_it(name, architecture, tmp_path, case):
    if architecture not in architectures():
        pytest.skip(f"this ptxas does not build for {architecture}")
    (tmp_path / "kernel.ptx").write_text(case(name).ptx)
    command = ["ptxas", "--verbose", f"--gpu-name={architecture}", "kernel.ptx"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr
    for loop in case(name).assembly.hot_loops:
        assert re.search(rf"properties for {loop}\n.* 0 bytes spill stores", done.stderr)
