"""Whole results: gathered in memory, saved to a file, and opened again."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxsweep.errors import InputError
from jaxsweep.storage.layout import Chunks, Layout
from jaxsweep.storage.paths import PathLike, draft_of, explained, output_path, publish
from jaxsweep.storage.paths import check_output as check_output
from jaxsweep.storage.store import check_format, find_store
from jaxsweep.storage.table import write_csv

if TYPE_CHECKING:
    import xarray as xr


class Memory:
    """Takes chunks as a `Store` does, and keeps them in arrays."""

    def __init__(self, layout: Layout, chunks: Chunks) -> None:
        self._layout, self.chunks = layout, chunks
        self._values = {
            name: np.full((*layout.shape, *each.shape), each.missing, each.stored_as(layout.dtype))
            for name, each in layout.variables.items()
        }

    def write(self, number: int, values: Mapping[str, np.ndarray]) -> None:
        """Keep one chunk."""
        region = self.chunks.region(number)
        for name, array in self._values.items():
            array[region] = values[name]

    def dataset(self) -> xr.Dataset:
        """The result."""
        return self._layout.dataset(self._values)


def save(result: xr.Dataset | xr.DataTree, out: PathLike) -> None:
    """Write a result, whole or not at all, to a path that `check_output` has passed."""
    import xarray as xr

    path = output_path(out)
    if path.suffix.lower() == ".csv":
        if isinstance(result, xr.DataTree):
            raise InputError(f"{path} cannot hold both curves and points; use .zarr or .nc")
        with explained(path):
            write_csv(result, path.resolve())
        return
    with draft_of(path) as draft:
        if path.suffix.lower() == ".nc":
            # HDF5 can crash the process when a disk fills up, so it is given none.
            image = io.BytesIO()
            result.to_netcdf(image, engine="h5netcdf")  # type: ignore[call-overload]
            draft.write_bytes(image.getvalue())
        else:
            with warnings.catch_warnings():
                # Zarr warns that it is not in its standard yet; xarray, when there is none.
                warnings.filterwarnings("ignore", "Consolidated metadata")
                result.to_zarr(draft)
        publish(draft, path, replace=True)


def open_result(source: PathLike, *, check: bool = True) -> xr.Dataset | xr.DataTree:
    """A stored result: a tree if it has groups, as bifurcation diagrams do.

    With `check`, a store is refused if it has lost any chunk that it once had.
    """
    import xarray as xr

    path = output_path(source)
    if not path.exists():
        raise InputError(f"there is no result at {path}")
    store = find_store(path)
    if store is not None:
        if check and (damaged := store.survey().damaged):
            raise InputError(
                f"{path} has {len(damaged):,} damaged of its {len(store.chunks):,} chunks; "
                "run the same job again to mend them"
            )
        return store.dataset()
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path} is a table, with no attributes; give a .zarr or .nc result")
    try:
        tree = xr.open_datatree(path, engine="zarr" if path.is_dir() else "h5netcdf")
    except (OSError, ValueError, LookupError, TypeError, RuntimeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"cannot read {path} as Zarr or netCDF: {cause}") from None
    if "jaxsweep_format" not in tree.attrs:
        raise InputError(f"{path} is not a jaxsweep result")
    check_format(tree.attrs, path)
    return tree if tree.children else tree.to_dataset()
