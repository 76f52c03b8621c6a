"""A result with no axis: a table of its values, or their spread over replicates."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxsweep.plots import scales, style
from jaxsweep.plots.fields import categories_of
from jaxsweep.variables import Status

#: A table shows this many of one variable's values, in lines of this many characters.
_MOST_VALUES, _LINE = 12, 46
_MOST_BINS = 40


def table_rows(ds: xr.Dataset, names: Sequence[str]) -> list[tuple[str, str]]:
    """The left and the right column of each line."""
    rows = []
    for name in names:
        lines = textwrap.wrap(_spelled(ds[name]), _LINE) or [""]
        lines = [line.replace("\0", " ") for line in lines]
        rows += [(name, lines[0]), *(("", line) for line in lines[1:])]
    return rows


def _spelled(variable: xr.DataArray) -> str:
    names = categories_of(variable)

    def word(value: Any) -> str:
        if isinstance(value, float) and np.isnan(value):
            return "none"
        text = names.get(value, f"{value:.5g}" if isinstance(value, float) else str(value))
        return text.replace("_", "\0")

    variable = variable.compute()
    for dim in ("branch", "attractor"):
        if dim in variable.dims and variable.dtype.kind == "f":
            variable = variable.dropna(dim, how="all")
    if variable.ndim == 1 and variable.dims[0] == "state":
        pairs = zip(variable["state"].values, variable.values.tolist(), strict=True)
        words = [f"{state}:\0{word(value)}" for state, value in pairs]
    elif variable.ndim > 1 and variable.size:
        rows = variable.values.reshape(variable.shape[0], -1).tolist()
        words = ["(" + ",\0".join(map(word, row[:_MOST_VALUES])) + ")" for row in rows]
    else:
        words = [word(value) for value in variable.values.ravel().tolist()]
    if "branch" in variable.dims and names:
        words = [each for each in words if each != "none"]
    return ", ".join(words[:_MOST_VALUES] + ["..."] * (len(words) > _MOST_VALUES)) or "none"


def draw_table(ax: Axes, rows: list[tuple[str, str]]) -> None:
    """Write `table_rows` from the top of a panel down."""
    ax.set_axis_off()
    for number, (name, value) in enumerate(rows):
        height = 1 - (number + 0.5) / len(rows)
        place: Any = {"va": "center", "transform": ax.transAxes, "parse_math": False}
        ax.text(0.3, height, name, ha="right", color="#555555", **place)
        ax.text(0.34, height, value, **place)


def draw_cell(ax: Axes, field: xr.Dataset) -> None:
    """What one cell has many of: the samples of an orbit, bins, or replicates."""
    value = field["_value"]
    label = style.label_of(value)
    if "gap" in value.dims:
        counts = value.sum("replicate") if "replicate" in value.dims else value
        edges = np.ravel(value.attrs.get("edges", ()))
        if len(edges) == counts.size + 1:
            ax.stairs(counts.values, edges, fill=True, color=style.BLUE)
        else:
            ax.plot(counts["gap"], counts.values, "o-", color=style.BLUE)
        ax.set(xlabel="gap between bursts", ylabel=label)
    elif "sample" in value.dims:
        samples = value.transpose("sample", ...).values
        ax.plot(samples, "o", color=style.BLUE, markersize=2, markeredgewidth=0)
        ax.set(xlabel="sample", ylabel=label)
    elif categories_of(value):
        _bars(ax, field)
    else:
        _histogram(ax, value.values.ravel(), label)


def _bars(ax: Axes, field: xr.Dataset) -> None:
    values, status = field["_value"].values, field["status"].values
    classes = scales.category_classes(categories_of(field["_value"]))
    bars = [(name, colour, (values == code).sum()) for code, (name, colour) in classes.items()]
    for name, colour in style.FAILURES.items():
        bars.append((name, colour, (np.isnan(values) & (status == Status[name.upper()])).sum()))
    for name, colour, count in bars:
        if count:
            ax.bar(name, count, color=colour, width=0.6)
    ax.set(xlabel=style.label_of(field["_value"]), ylabel="replicates")


def _histogram(ax: Axes, values: np.ndarray, label: str) -> None:
    finite = values[np.isfinite(values)].astype(float)
    ax.set(xlabel=label, ylabel="replicates")
    words = [f"{values.size - finite.size} with no finite value"] * (finite.size < values.size)
    if finite.size:
        same = np.ptp(finite) <= 1e-9 * np.abs(finite).max()
        margin = abs(finite[0]) / 100 or 0.5
        bins: Any = finite[0] + np.array([-margin, margin]) if same else None
        count = min(_MOST_BINS, int(np.sqrt(finite.size)) + 1)
        ax.hist(finite, count if bins is None else bins, color=style.SKY)
        ax.axvline(finite.mean(), color=style.BLACK, linewidth=0.8)
        error = f" ± {finite.std(ddof=1) / np.sqrt(finite.size):.2g}" if finite.size > 1 else ""
        words.insert(0, f"mean {finite.mean():.5g}{error}")
    ax.set_title(", ".join(words), loc="right", fontsize=style.FONT_SIZE)
