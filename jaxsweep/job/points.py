"""`points=`: a table with one cell of a sweep in each row."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from jaxsweep.errors import InputError, short_repr
from jaxsweep.inputs.columns import POINT, Cells, TableSource, interpret_columns
from jaxsweep.job.grid import Axis
from jaxsweep.models import Model
from jaxsweep.reading.tables import read_table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

#: A path, a DataFrame, a Dataset with one dimension, or a dict of columns.
PointsSource: TypeAlias = Union[
    str, os.PathLike[str], "pd.DataFrame", "xr.Dataset", Mapping[str, ArrayLike]
]
HeadedColumns: TypeAlias = list[tuple[str, Cells]]


def points_axis(points: PointsSource, model: Model) -> Axis:
    """The `point` axis. Columns that name a parameter or state set it, and the rest are notes."""
    names = [*model.params, *model.states]
    if POINT in names:
        raise InputError(f"the model's {POINT!r} clashes with the dimension of points; rename it")
    columns: HeadedColumns
    if isinstance(points, str | os.PathLike):
        table = read_table(Path(points), names)
        columns = list(zip(table.headings, table.columns, strict=True))
        source = TableSource(os.fspath(points), table.rows, table.delimiter)
    else:
        frame = _as_data_frame(points, names)
        if frame.empty:
            raise InputError("points is empty; it needs a row for each cell")
        columns, source = _columns_of(frame, names), TableSource("points", frame.index)
    values, notes = interpret_columns(columns, source, model)
    count = len(source.rows)
    labels = notes.pop(POINT, None)
    if labels is not None and len(np.unique(labels)) < count:
        # A dimension's own labels have to tell its entries apart.
        notes[f"{POINT}_label"], labels = labels.astype(str), None
    return Axis(POINT, np.arange(count) if labels is None else labels, values, notes)


def _as_data_frame(points: object, names: list[str]) -> pd.DataFrame:
    import pandas as pd
    import xarray as xr

    if isinstance(points, pd.DataFrame):
        return points
    if isinstance(points, xr.Dataset):
        return _dataset_as_data_frame(points, names)
    if not isinstance(points, Mapping):
        raise InputError(
            f"points must be a DataFrame, a Dataset or a path, not {short_repr(points)}"
        )
    try:
        return pd.DataFrame(dict(points))
    except (TypeError, ValueError):
        raise InputError("each entry of points must be a list, and all of one length") from None


def _dataset_as_data_frame(points: xr.Dataset, names: list[str]) -> pd.DataFrame:
    if len(points.dims) != 1:
        raise InputError(
            f"points must have one dimension, not {short_repr(list(points.dims))}; "
            "select or stack them, or use over for a grid"
        )
    # Selecting leaves scalar coordinates behind, which say nothing of the rows.
    left = [name for name, each in points.coords.items() if not each.dims and name not in names]
    frame = points.drop_vars(left).to_dataframe()
    return frame.drop(columns=[name for name in frame.index.names if name in frame.columns])


def _columns_of(frame: pd.DataFrame, names: list[str]) -> HeadedColumns:
    """The frame's columns, and each level of its index that is more than a row number."""
    columns = [
        (" ".join(str(heading).split()), _entries_of(each)) for heading, each in frame.items()
    ]
    headings = [heading for heading, _ in columns]
    folded = [name.casefold() for name in names]
    for level, name in enumerate(frame.index.names):
        cells = _entries_of(frame.index.get_level_values(level).to_series())
        heading = "" if name is None else str(name)
        if heading in headings:
            continue
        if heading.casefold() in folded or not isinstance(cells, np.ndarray):
            columns.insert(0, (heading or "label", cells))
        elif frame.index.nlevels == 1 and cells.dtype.kind in "iu":
            if POINT not in headings and not np.array_equal(cells, np.arange(len(cells))):
                columns.append((POINT, cells))
        elif heading:
            columns.append((heading, cells))
    return columns


def _entries_of(column: pd.Series) -> Cells:
    """A column as an array if it holds only numbers and gaps, and otherwise as texts."""
    import pandas as pd

    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return np.asarray(column)
    missing = column.isna().to_numpy()
    given = column.to_numpy(object)
    real = [isinstance(x, numbers.Real) and not isinstance(x, bool) for x in given[~missing]]
    if real and all(real) and not isinstance(column.dtype, pd.CategoricalDtype):
        return np.where(missing, np.nan, given).astype(np.float64)
    return ["" if gap else str(x).strip() for x, gap in zip(given, missing, strict=True)]
