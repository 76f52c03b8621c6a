"""A Zarr 3 store before it has any values: metadata and coordinates, as xarray reads them.

Zarr's library takes many times as long to write these few files, and every core would wait for it.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsweep.storage.layout import Chunks, Coordinate, Layout, attributes_of

#: The fastest level: mantissas hardly compress at any.
_ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
#: With a dot, a chunk is one file and needs no folders. Clusters ration both. Zarr's library
#: writes a slash, so the dot also marks the arrays whose every chunk is written.
STREAMED_KEYS = {"name": "default", "configuration": {"separator": "."}}
_USUAL_KEYS = {"name": "default", "configuration": {"separator": "/"}}


def compressed(values: np.ndarray) -> bytes:
    """The file of a chunk of numbers, or of texts."""
    from numcodecs import VLenUTF8, Zstd

    if values.dtype.kind in "OU":
        return bytes(Zstd(**_ZSTD).encode(VLenUTF8().encode(values.astype(object))))
    little = values.astype(values.dtype.newbyteorder("<"), copy=False)
    return bytes(Zstd(**_ZSTD).encode(little.ravel()))


def write_skeleton(folder: Path, layout: Layout, chunks: Chunks) -> None:
    """Make a store in which every variable has its fill value, so that every cell is pending."""
    arrays = {name: _coordinate(each) for name, each in layout.all_coords.items()}
    others = " ".join(name for name, each in layout.coords.items() if name != each.dim)
    for name, variable in layout.variables.items():
        arrays[name] = _array(
            (*layout.dims, *variable.dims),
            (*layout.shape, *variable.shape),
            (*chunks.block, *variable.shape),
            variable.stored_as(layout.dtype),
            attributes_of(variable) | ({"coordinates": others} if others else {}),
        ) | {
            "fill_value": "NaN" if math.isnan(variable.missing) else variable.missing,
            "chunk_key_encoding": STREAMED_KEYS,
        }
    listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
    root = {"zarr_format": 3, "node_type": "group", "attributes": dict(layout.attrs)}
    write_metadata(folder, root | {"consolidated_metadata": listing})
    for name, metadata in arrays.items():
        write_metadata(folder / name, metadata)
    for name, coordinate in layout.all_coords.items():
        if coordinate.values.size:
            (folder / name / "c").mkdir()
            (folder / name / "c" / "0").write_bytes(compressed(coordinate.values))


def write_metadata(folder: Path, metadata: Mapping[str, Any]) -> None:
    """Make the folder of a group or an array."""
    folder.mkdir(exist_ok=True)
    text = json.dumps(metadata, default=_plain)
    with (folder / "zarr.json").open("x") as file:
        file.write(text)


def _plain(value: Any) -> Any:
    """A user's measure may have anything among its attributes."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _coordinate(coordinate: Coordinate) -> dict[str, Any]:
    dim, values, attrs = coordinate
    if values.dtype.kind in "OU":
        dtype, fill = "string", ""
    else:
        dtype, fill = values.dtype.name, "NaN" if values.dtype.kind == "f" else values.dtype.type(0)
    return _array([dim], values.shape, values.shape, dtype, attrs) | {"fill_value": fill}


def _array(
    dims: Sequence[str],
    shape: Sequence[int],
    block: Sequence[int],
    dtype: str,
    attrs: Mapping[str, Any],
) -> dict[str, Any]:
    as_bytes = {"name": "bytes", "configuration": {"endian": "little"}}
    as_texts = {"name": "vlen-utf8", "configuration": {}}
    grid = {"chunk_shape": [max(size, 1) for size in block]}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "dimension_names": dims,
        "shape": shape,
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": grid},
        "chunk_key_encoding": _USUAL_KEYS,
        "codecs": [
            as_texts if dtype == "string" else as_bytes,
            {"name": "zstd", "configuration": _ZSTD},
        ],
        "attributes": dict(attrs),
    }
