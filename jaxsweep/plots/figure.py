"""`js.plot`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsweep.errors import InputError, brief
from jaxsweep.plots import style
from jaxsweep.plots.bifurcations import of_kinds, plot_diagram
from jaxsweep.plots.request import checked_request, table
from jaxsweep.plots.series import plot_series
from jaxsweep.plots.sweeps import plot_sweep, plot_table

Result = xr.Dataset | xr.DataArray | xr.DataTree | str | os.PathLike[str]


def plot(
    result: Result,
    variables: str | Sequence[str] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    select: Mapping[str, Any] | None = None,
    scales: Mapping[str, str] | None = None,
    limits: Mapping[str, Any] | None = None,
    bursts: Any = None,
    curves: Result | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a sweep, an orbit or a bifurcation diagram.

    Args:
        result: a result, one of its variables, or the path of a stored one.
        variables: what to draw; by default the headline variables of each measure.
        x, y: the axes that go across and up; by default the first two. `x` alone gives curves
            in place of a map. For an orbit, two states give its phase portrait.
        select: a value (the nearest is taken), a list or a slice for some dimensions, and
            for the `kind` of bifurcation curves.
        scales: "linear", "log" or "symlog" for some axes or variables.
        limits: `(low, high)` for some axes or variables.
        bursts: for an orbit, the bursts to mark: a `Bursts`, or `{state: threshold}`.
        curves: a result of `bifurcations`, to draw over a map.
        ax: a Matplotlib panel to draw in.

    Returns:
        The figure. `savefig` writes it, `show` opens a window, and a notebook shows it.

    >>> ds = js.sweep("logistic", over={"r": "2.8:4:50"}, measure="lyapunov")
    >>> js.plot(ds).savefig("exponent.png")
    """
    found = opened(result, "result")
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {brief(ax)}")
    if isinstance(found, xr.DataTree):
        others = {"variables": variables, "x": x, "y": y, "scales": scales, "limits": limits}
        _refuse("a bifurcation diagram", **others, bursts=bursts, curves=curves)
        return _diagram(found, select, ax)
    kinds = None
    if curves is not None and "kind" not in found.dims:
        select = table(select, "select")
        kinds = select.pop("kind", None)
    ds, request = checked_request(found, variables, x, y, select, scales, limits)
    if not ds.data_vars:
        raise InputError("there is nothing to draw: the dataset has no variable")
    if empty := [dim for dim, size in ds.sizes.items() if size == 0 and dim != "branch"]:
        raise InputError(f"there is nothing to draw: the dimension {empty[0]} is empty")
    verb = ds.attrs.get("verb")
    with style.styled():
        if "time" in ds.dims and verb != "sweep":
            _refuse("an orbit", curves=curves)
            return plot_series(ds, request, bursts, ax)
        if verb in ("equilibria", "normal_form"):
            _refuse("a table", x=x, y=y, bursts=bursts, curves=curves)
            return plot_table(ds, request, ax)
        _refuse("a sweep", bursts=bursts)
        tree = None if curves is None else opened(curves, "curves")
        if tree is not None and not isinstance(tree, xr.DataTree):
            raise InputError("curves must be a result of js.bifurcations, not a sweep or an orbit")
        if tree is not None and kinds is not None:
            tree = of_kinds(tree, kinds)
        return plot_sweep(ds, request, tree, ax)


def opened(result: object, what: str) -> xr.Dataset | xr.DataTree:
    """A result as a dataset, or as a tree if it is a bifurcation diagram. Nothing is read yet."""
    if isinstance(result, str | os.PathLike):
        from jaxsweep.storage.sinks import open_result

        return open_result(result)
    if isinstance(result, xr.DataArray):
        return result.to_dataset(name="value" if result.name is None else result.name)
    if isinstance(result, xr.DataTree) and not result.children:
        return result.to_dataset()
    if not isinstance(result, xr.Dataset | xr.DataTree):
        raise InputError(f"{what} must be a jaxsweep result or its path, not {brief(result)}")
    return result


def _refuse(kind: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name} does not apply to {kind}; leave it out")


def _diagram(tree: xr.DataTree, select: Any, ax: Axes | None) -> Figure:
    if not {"curves", "points"} <= set(tree.children):
        raise InputError("a tree must be a result of js.bifurcations, with curves and points")
    select = table(select, "select", ["state", "kind"])
    tree = of_kinds(tree, select["kind"]) if "kind" in select else tree
    return plot_diagram(tree, state=select.get("state"), ax=ax)
