"""Run a program on an NVIDIA GPU: in batches that fit its memory, and launches that end soon."""

from __future__ import annotations

from collections.abc import Sequence
from time import perf_counter

import jax
import numpy as np

from jaxsweep.compiler import ptx
from jaxsweep.compiler.assembly import Assembly
from jaxsweep.compiler.driver import CudaError, Function, Gpu, OutOfMemoryError, Stream
from jaxsweep.compiler.interruption import check_not_stopped
from jaxsweep.compiler.program import Program
from jaxsweep.compiler.ptx import BLOCK, WARP

__all__ = ["CudaError", "CudaKernel"]

#: What a launch should take. The strictest watchdog of a display, Windows's, allows 2 s.
LAUNCH_SECONDS = 0.1
#: Instructions a second that one processor is assumed to run until a launch has been timed. The
#: slowest have two float64 units at over 1 GHz.
_ASSUMED_SPEED = 10**9
#: With fewer threads than this, a processor waits for results, and no thread runs any faster.
_THREADS_TO_FILL = 128
#: A very short launch says little about a long one, so fuel grows by at most this factor.
_FASTEST_GROWTH = 4
#: A launch may be slow because it waits for other work, so fuel shrinks by at most this in all.
_DEEPEST_CUT = 64
#: For each processor, twice what it can hold. More would gain little, and lengthen the part of a
#: launch that fuel cannot cut.
_MOST_THREADS = 4096
#: A batch leaves the rest of the free memory to a second thread, and to the driver's own stacks.
_SHARE_OF_MEMORY = 0.5


class CudaKernel:
    """A program that is ready to run on one GPU. Threads may share it.

    Raises:
        CudaError: for any failure, here or in a call.
    """

    def __init__(self, program: Program, device: jax.Device) -> None:
        gpu = Gpu(device)
        if gpu.capability < ptx.OLDEST_CAPABILITY:
            found, needed = ("{}.{}".format(*x) for x in (gpu.capability, ptx.OLDEST_CAPABILITY))
            raise CudaError(f"its compute capability is {found}, and {needed} is needed")
        self.program, self.assembly = program, Assembly(program, ptx.LANES)
        try:
            code = ptx.compiled(ptx.module_text(program, self.assembly))
        except RuntimeError as error:  # Some builds of llvmlite leave NVPTX out.
            raise CudaError(f"LLVM wrote no PTX: {' '.join(str(error).split())}") from None
        self._function, self._processors = Function(gpu, code, ptx.ENTRY), gpu.processors

    def __call__(
        self, shared: Sequence[np.ndarray], inputs: Sequence[np.ndarray], count: int
    ) -> list[np.ndarray]:
        """The outputs of `count` cells. Inputs and outputs have a row for each."""
        arguments = self.program.packed_shared(shared)
        records = self.program.packed_records(inputs, count, WARP)
        done, warps = 0, self._warps_that_fit()
        while done < len(records):
            batch = records[done : done + warps]
            try:
                with self._function.stream() as stream:
                    self._run(stream, arguments, batch, min(len(batch) * WARP, count - done * WARP))
            except OutOfMemoryError:
                if len(batch) == 1:
                    raise CudaError(
                        f"the GPU ran out of memory with only {WARP} cells at once; free some, or "
                        "ask for fewer samples or measures"
                    ) from None
                warps = len(batch) // 2
            else:
                done += len(batch)
        return self.program.unpacked(records, count, WARP)

    def _warps_that_fit(self) -> int:
        with self._function.stream() as stream:
            room = int(_SHARE_OF_MEMORY * stream.free_bytes())
        cells = room // (self.program.record_size + self.assembly.scratch_size)
        return max(1, min(cells, _MOST_THREADS * self._processors) // WARP)

    def _run(self, stream: Stream, arguments: np.ndarray, records: np.ndarray, cells: int) -> None:
        """Finish one batch, and put its outputs in `records`."""
        unfinished = np.ones(1, np.int64)
        shared, on_device = stream.upload(arguments), stream.upload(records)
        scratch = stream.zeros(len(records) * WARP * self.assembly.scratch_size)  # START is 0.
        flag = stream.zeros(unfinished.nbytes)
        # Each batch learns its own pace: the last launches of another had few cells left to run.
        threads = max(cells / self._processors, _THREADS_TO_FILL)
        fuel = max(1, int(LAUNCH_SECONDS * _ASSUMED_SPEED / threads))
        least = max(1, fuel // _DEEPEST_CUT)
        while unfinished[0]:
            check_not_stopped()
            began, words = perf_counter(), (shared, on_device, scratch, flag, cells, fuel)
            stream.clear(flag, unfinished.nbytes)
            stream.launch(self._function, -(-cells // BLOCK), BLOCK, words)
            stream.download(flag, unfinished)
            seconds = max(perf_counter() - began, LAUNCH_SECONDS / _FASTEST_GROWTH)
            fuel = max(least, int(fuel * LAUNCH_SECONDS / seconds))
        stream.download(on_device, records)
