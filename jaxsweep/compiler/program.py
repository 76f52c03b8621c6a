"""A function of one cell as a graph, and the layout of its arguments and results in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from jaxsweep.compiler.frame import WORD, padded_size
from jaxsweep.compiler.graph import Buffer, Graph, Space
from jaxsweep.compiler.values import Value

#: The widest vector, and a line of the cache.
_ALIGNMENT = 64


class Shaped(Protocol):
    """An array, or JAX's description of one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...


class Program:
    """Its arguments are some that all cells share, and some of each cell's own.

    A cell's own arguments and its results form its record. Records are interleaved in groups, as
    `frame` describes, and the last group is padded, so that a kernel only ever meets whole groups.
    """

    def __init__(self) -> None:
        self.graph = Graph()
        self.offsets: dict[Value | Buffer, int] = {}
        #: Bytes for all the shared arguments, and for one cell's record.
        self.shared_size = self.record_size = 0
        self._buffers: dict[Space, list[tuple[Buffer, tuple[int, ...]]]] = {
            space: [] for space in ("shared", "input", "output")
        }

    def add(self, space: Space, form: Shaped) -> Buffer:
        """The next shared argument, input or output."""
        buffer = Buffer(space, np.dtype(form.dtype), int(np.prod(form.shape)))
        self._buffers[space].append((buffer, tuple(form.shape)))
        if space == "shared":
            self.offsets[buffer] = self.shared_size
            self.shared_size += padded_size(buffer)
        else:
            self.offsets[buffer] = self.record_size
            self.record_size += padded_size(buffer)
        return buffer

    def packed_shared(self, arguments: Sequence[np.ndarray]) -> np.ndarray:
        """The bytes of the shared arguments."""
        memory = aligned_bytes(1, max(self.shared_size, WORD))
        for (buffer, _), values in zip(self._buffers["shared"], arguments, strict=True):
            self._view(memory, buffer, 1)[0, :, 0] = np.ravel(values)
        return memory[0]

    def packed_records(self, inputs: Sequence[np.ndarray], count: int, pitch: int) -> np.ndarray:
        """A row of bytes for each group of `pitch` cells. Inputs have a row for each cell.

        Spare lanes repeat the last cell, so they need no more steps than a real one.
        """
        groups = -(-count // pitch)
        memory = aligned_bytes(groups, self.record_size * pitch)
        cells = np.minimum(np.arange(groups * pitch), count - 1)
        for (buffer, _), values in zip(self._buffers["input"], inputs, strict=True):
            rows = np.asarray(values)[cells].reshape(groups, pitch, buffer.size)
            self._view(memory, buffer, pitch)[...] = rows.transpose(0, 2, 1)
        return memory

    def unpacked(self, records: np.ndarray, count: int, pitch: int) -> list[np.ndarray]:
        """The outputs, with a row for each cell. NaNs differ by processor, so all become one."""
        outputs = []
        for buffer, shape in self._buffers["output"]:
            rows = self._view(records, buffer, pitch).transpose(0, 2, 1).copy()
            values = rows.reshape(len(records) * pitch, *shape)[:count]
            if values.dtype.kind == "f":
                values[np.isnan(values)] = np.nan
            outputs.append(values.view("u1") != 0 if values.dtype.kind == "b" else values)
        return outputs

    def _view(self, memory: np.ndarray, buffer: Buffer, pitch: int) -> np.ndarray:
        """One buffer by group, entry and lane."""
        first = self.offsets[buffer] * pitch
        part = memory[:, first : first + buffer.size * buffer.dtype.itemsize * pitch]
        return part.view(buffer.dtype).reshape(len(memory), buffer.size, pitch)


def aligned_bytes(rows: int, size: int) -> np.ndarray:
    """Zeroed rows of bytes that start on a line of the cache."""
    memory = np.zeros(rows * size + _ALIGNMENT, np.uint8)
    first = -memory.ctypes.data % _ALIGNMENT
    return memory[first : first + rows * size].reshape(rows, size)
