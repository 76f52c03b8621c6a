"""Where finished chunks go: memory, and from there to a file."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxsweep.errors import InputError
from jaxsweep.storage.layout import Layout, Region

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]


class Sink:
    """Collects chunks in memory."""

    def __init__(self, layout: Layout, out: PathLike | None) -> None:
        self._layout, self._out = layout, out
        self._values = {
            name: np.full((*layout.shape, *each.shape), each.missing, each.stored_as(layout.dtype))
            for name, each in layout.variables.items()
        }

    def write(self, region: Region, values: Mapping[str, np.ndarray]) -> None:
        """Store one chunk."""
        for name, array in self._values.items():
            array[region] = values[name]

    def finish(self) -> xr.Dataset:
        """The whole result."""
        result = self._layout.dataset(self._values)
        if self._out is not None:
            save(result, self._out)
        return result


def open_sink(layout: Layout, chunks: tuple[int, ...], out: PathLike | None) -> Sink:
    """The sink for an output path that `check_output` has passed."""
    return Sink(layout, out)


def check_output(
    out: PathLike, overwrite: bool, suffixes: tuple[str, ...] = (".zarr", ".nc")
) -> None:
    """Refuse, before any computing, a path that cannot or must not be written."""
    path = Path(out)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell the format of {path}; end it in {', '.join(suffixes)}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already; use --overwrite (overwrite=True) to replace it")
    if path.is_dir() and not (path / "zarr.json").exists():
        raise InputError(f"{path} is a folder but not a result, so it will not be replaced")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror} ({path.parent})") from None


def save(result: xr.Dataset | xr.DataTree, out: PathLike) -> None:
    """Write a whole result to a path that `check_output` has passed."""
    path = Path(out)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as folder:
        draft = Path(folder, path.name)
        if path.suffix.lower() == ".nc":
            result.to_netcdf(draft, engine="h5netcdf")
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata")
                result.to_zarr(draft)
            if path.is_dir():
                shutil.rmtree(path)
        draft.replace(path)


def open_result(source: PathLike) -> xr.Dataset | xr.DataTree:
    """A stored result: a tree if it has groups, as bifurcation diagrams do."""
    import xarray as xr

    path = Path(source)
    if not path.exists():
        raise InputError(f"there is no result at {path}")
    try:
        tree = xr.open_datatree(path, engine="zarr" if path.is_dir() else "h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as Zarr or netCDF: {error}") from None
    if "jaxsweep_format" not in tree.attrs:
        raise InputError(f"{path} is not a jaxsweep result")
    return tree if tree.children else tree.to_dataset()
