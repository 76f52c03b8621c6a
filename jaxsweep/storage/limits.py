"""Refuse, with its size, a result that is past a limit or has no room."""

from __future__ import annotations

import contextlib
import math
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from jaxsweep.errors import InputError
from jaxsweep.storage.layout import Chunks, Layout

#: Months of computing on one machine: more likely a slip than a plan.
MOST_CELLS = 10**10
#: Each is a file for each variable, and is looked at on a resume.
MOST_CHUNKS = 2**20
#: Zstandard's bindings count bytes in 32 bits.
MOST_CHUNK_BYTES = 2**30
#: A file takes up whole blocks of its disk.
_BYTES_A_FILE = 4096
#: A chunk's inputs, its batches and its values are in memory together.
_COPIES_OF_A_CHUNK = 4
#: Such names are paths, or mean something else to Zarr or netCDF.
_UNFIT_NAME = re.compile(r"[/\\\0-\x1f]|^\.*$|^__|^zarr\.json$")
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def check_grid(layout: Layout) -> None:
    """Refuse too many cells."""
    if math.prod(layout.shape) > MOST_CELLS:
        raise InputError(f"{_described(layout)}; the limit is {MOST_CELLS:,} cells")


def check_names(layout: Layout, path: Path) -> None:
    """Refuse a name that a file could not keep."""
    for name in (*layout.coords, *layout.variables):
        if _UNFIT_NAME.search(name):
            raise InputError(f"{name!r} cannot be the name of a variable in {path}; rename it")


def check_chunks(layout: Layout, chunks: Chunks, at_once: int) -> None:
    """Refuse chunks that are too many, or too large to work on `at_once`."""
    cells = math.prod(chunks.block)
    if len(chunks) > MOST_CHUNKS:
        raise InputError(
            f"{_described(layout)} in {len(chunks):,} chunks of {cells:,}; "
            f"the limit is {MOST_CHUNKS:,} chunks, so give a larger chunk"
        )
    share = free_memory() / (_COPIES_OF_A_CHUNK * min(at_once, len(chunks)))
    if cells * layout.cell_bytes > (limit := min(MOST_CHUNK_BYTES, share)):
        raise InputError(
            f"a chunk of {cells:,} cells takes {spelled_size(cells * layout.cell_bytes)} of "
            f"memory, and the limit here is {spelled_size(limit)}; give a smaller chunk"
        )


def check_memory(layout: Layout, copies: int) -> None:
    """Refuse a result that this process could not hold `copies` of."""
    free = free_memory()
    if (needed := copies * math.prod(layout.shape) * layout.cell_bytes) > free:
        raise InputError(
            f"{_described(layout)} and needs {spelled_size(needed)} of memory, but "
            f"{spelled_size(free)} is free; stream it to a store with --out NAME.zarr (out=)"
        )


def check_disk(layout: Layout, path: Path, cells: int, chunks: int) -> None:
    """Refuse to write these cells if the disk could not hold them uncompressed."""
    needed = cells * layout.cell_bytes + chunks * len(layout.variables) * _BYTES_A_FILE
    free = shutil.disk_usage(path.resolve().parent).free
    if needed > free:
        raise InputError(
            f"{_described(layout)}; {path} needs up to {spelled_size(needed)} more, and its disk "
            f"has {spelled_size(free)} free"
        )


def free_memory() -> float:
    """The bytes that this process may still take, within a scheduler's or container's limit."""
    found = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    available = re.search(r"MemAvailable:\s*(\d+)", _text(Path("/proc/meminfo")))
    if available:
        found.append(1024 * int(available[1]))
    return min(*found, math.inf, *_cgroup_limits())


def spelled_size(size: float) -> str:
    """A number of bytes, such as `1.5 GB`."""
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(size, 1) * 1.0005) // 3), len(units) - 1)
    return f"{size / 1000**power:.3g} {units[power]}"


def _cgroup_limits() -> Iterator[int]:
    """Slurm puts its limit on a group above the process's own."""
    for line in _text(_OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                limit = _text(_CGROUPS / controllers / folder / name).strip()
                if limit.isdigit():
                    yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _described(layout: Layout) -> str:
    cells = math.prod(layout.shape)
    return f"the grid has {cells:,} cells ({spelled_size(cells * layout.cell_bytes)} of results)"
