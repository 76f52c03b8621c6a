"""A Zarr store that fills chunk by chunk, from any number of processes, and survives a kill.

Zarr's library reads it. Chunks are encoded and written here, because each must be checked, renamed
into place and ordered, at a fraction of the library's cost.

A chunk is done when every variable's file is there and passes its checksum. No file is left out
for being all fill value, and `status` goes last, so a reader never sees `ok` beside missing values.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsweep.errors import InputError, JaxsweepError
from jaxsweep.storage.layout import FORMAT, Chunks, Layout
from jaxsweep.storage.paths import draft_of, explained, publish, root_metadata
from jaxsweep.storage.skeleton import STREAMED_KEYS, compressed, write_metadata, write_skeleton
from jaxsweep.variables import Status

if TYPE_CHECKING:
    import xarray as xr

_DRAFTS = ".drafts-"
_KEPT = "; finished chunks are kept, so put that right and run the same job again"


class _Array(NamedTuple):
    """One variable's chunks."""

    block: tuple[int, ...]
    dtype: np.dtype
    fill: float


class Survey(NamedTuple):
    """The chunks that remain to be computed, and those of them that were once done."""

    missing: list[int]
    damaged: list[int]


@dataclasses.dataclass(frozen=True, eq=False)
class Store:
    """A sweep's store. It can be pickled, and needs no xarray until it is read."""

    path: Path
    attrs: Mapping[str, Any]
    chunks: Chunks
    #: `status` is last.
    arrays: Mapping[str, _Array]
    #: Set by `writing`.
    drafts: Path | None = None

    def dataset(self) -> xr.Dataset:
        """The result, whose values are read only when they are used."""
        import xarray as xr

        try:
            return xr.open_dataset(self.path, engine="zarr")
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"the coordinates of {self.path} are damaged: {error}") from None

    def survey(self, numbers: Iterable[int] | None = None) -> Survey:
        """Check these chunks, or all, by reading each one."""
        found = Survey([], [])
        for number in range(len(self.chunks)) if numbers is None else numbers:
            begun = self._file("status", number).exists()
            if not (begun and self._is_sound(number)):
                found.missing.append(number)
                if begun:
                    found.damaged.append(number)
        return found

    def is_finished(self) -> bool:
        """Whether every chunk is done. None is read unless all are there."""
        last_first = reversed(range(len(self.chunks)))
        return (
            all(self._file("status", n).exists() for n in last_first) and not self.survey().missing
        )

    def read(self, name: str, number: int) -> np.ndarray:
        """The values of `name` in one chunk that is done."""
        return self._decoded(name, number)[self._inside(number)]

    def discard(self, numbers: Iterable[int]) -> None:
        """Make these chunks pending again."""
        with explained(self.path):
            for number in numbers:
                for name in reversed(list(self.arrays)):
                    self._file(name, number).unlink(missing_ok=True)

    @contextlib.contextmanager
    def writing(self) -> Iterator[Store]:
        """The store with a folder of its own for half-written files.

        The folder goes if the store is replaced, so that a job that is still running cannot put
        its chunks into another job's result.
        """
        drafts = self.path / "status" / f"{_DRAFTS}{secrets.token_hex(8)}"
        with explained(self.path, _KEPT):
            self._restore_folders()
            drafts.mkdir()
        try:
            yield dataclasses.replace(self, drafts=drafts)
        finally:
            shutil.rmtree(drafts, ignore_errors=True)

    def is_disturbed(self) -> bool:
        """Whether another process has tidied or replaced the store since `writing` began."""
        return self.drafts is not None and not self.drafts.exists()

    def tidy(self) -> None:
        """Remove what killed jobs have left in a store that is now finished."""
        for drafts in (self.path / "status").glob(f"{_DRAFTS}*"):
            shutil.rmtree(drafts, ignore_errors=True)

    def write(self, number: int, values: Mapping[str, np.ndarray]) -> None:
        """Store one chunk. Doing so twice, or from two processes at once, is harmless."""
        assert self.drafts is not None
        token = secrets.token_hex(8)
        drafts = {name: self.drafts / f"{token}.{place}" for place, name in enumerate(self.arrays)}
        with explained(self.path, _KEPT):
            try:
                for name, draft in drafts.items():
                    draft.write_bytes(self._encoded(name, number, values[name]))
                for name, draft in drafts.items():
                    os.replace(draft, self._file(name, number))
            except FileNotFoundError:
                # Another process may have finished the job, and tidied up.
                if not self._is_sound(number):
                    raise JaxsweepError(
                        f"{self.path} was moved or replaced while it was being written, "
                        "or this machine does not share its file system"
                    ) from None

    def _file(self, name: str, number: int) -> Path:
        position = self.chunks.position(number)
        own = [0] * (len(self.arrays[name].block) - len(position))
        return self.path.joinpath(name, ".".join(map(str, ["c", *position, *own])))

    def _inside(self, number: int) -> tuple[Any, ...]:
        """Zarr pads a chunk at the grid's edge to the full block."""
        return (*(slice(part.stop - part.start) for part in self.chunks.region(number)), ...)

    def _encoded(self, name: str, number: int, values: np.ndarray) -> bytes:
        array = self.arrays[name]
        block = np.full(array.block, array.fill, array.dtype)
        block[self._inside(number)] = values
        return compressed(block)

    def _decoded(self, name: str, number: int) -> np.ndarray:
        from numcodecs import Zstd

        array = self.arrays[name]
        data = Zstd().decode(self._file(name, number).read_bytes())
        return np.frombuffer(data, array.dtype).reshape(array.block)

    def _is_sound(self, number: int) -> bool:
        try:
            found = {name: self.read(name, number) for name in self.arrays}
        except (OSError, RuntimeError, ValueError, MemoryError, OverflowError):
            return False
        return bool(np.all(found["status"] != Status.PENDING))

    def _restore_folders(self) -> None:
        """Scratch file systems purge old files. The root has a copy of each array's metadata."""
        for name in self.arrays:
            if not (self.path / name / "zarr.json").exists() and (root := root_metadata(self.path)):
                with contextlib.suppress(FileExistsError):
                    write_metadata(
                        self.path / name, root["consolidated_metadata"]["metadata"][name]
                    )


def find_store(path: Path) -> Store | None:
    """The store at `path`; None if there is none, or if it was not written chunk by chunk."""
    root = root_metadata(path)
    if root is None:
        return None
    check_format(root["attributes"], path)
    listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
    ours = {
        name: each
        for name, each in listed.items()
        if each.get("chunk_key_encoding") == STREAMED_KEYS
    }
    if "status" not in ours:
        return None
    arrays = {
        name: _Array(
            tuple(each["chunk_grid"]["configuration"]["chunk_shape"]),
            np.dtype(each["data_type"]).newbyteorder("<"),
            float(each["fill_value"]),
        )
        for name, each in sorted(ours.items(), key=lambda item: item[0] == "status")
        if math.prod(each["shape"])
    }
    chunks = Chunks(tuple(ours["status"]["shape"]), arrays["status"].block)
    return Store(path.absolute(), root["attributes"], chunks, arrays)


def check_format(attrs: Mapping[Any, Any], source: object) -> None:
    """Refuse a result that this version might misread."""
    if attrs["jaxsweep_format"] != FORMAT:
        raise InputError(
            f"{source} has format {attrs['jaxsweep_format']}, and this version of jaxsweep "
            f"knows only format {FORMAT}; upgrade it"
        )


def create_store(path: Path, layout: Layout, chunks: Chunks, replace: bool) -> bool:
    """Make a store with every cell pending. False if another process has just made one."""
    with draft_of(path) as draft:
        write_skeleton(draft, layout, chunks)
        return publish(draft, path, replace)
