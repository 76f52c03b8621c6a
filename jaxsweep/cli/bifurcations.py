"""`jaxsweep bifurcations`."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from jaxsweep.cli import options as shared
from jaxsweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_RANGE = "NAME=LOW:HIGH"


def bifurcations(
    model: shared.Model,
    over: Annotated[
        list[str] | None, Option(metavar=_RANGE, help="A parameter to vary. Give one or two.")
    ] = None,
    set_: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Fix a parameter.")
    ] = None,
    period: Annotated[int | None, Option(help="Maps: follow cycles of this period.")] = None,
    box: Annotated[
        list[str] | None, Option(metavar=_RANGE, help="Look only in this range of a state.")
    ] = None,
    effort: Annotated[int | None, Option(help="More starts find more equilibria.")] = None,
    populations: shared.Populations = None,
    out: Annotated[Path | None, Option(help="The result: a .zarr or .nc path.")] = None,
    plot: shared.Plot = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Follow equilibria or cycles, and locate their bifurcations."""
    import jaxsweep as js
    from jaxsweep.cli.figures import check_figure, save_figure
    from jaxsweep.storage.sinks import check_output, save

    if not over:
        raise InputError(f"there is no parameter to vary; give --over {_RANGE}, once or twice")
    varied = _ranges(over, "--over")
    if out is not None:
        check_output(out, overwrite, (".zarr", ".nc"))
    if plot is not None:
        check_figure(plot, overwrite)
    with warnings.catch_warnings():
        # They are printed below, where the table cannot scroll them away.
        warnings.simplefilter("ignore", RuntimeWarning)
        tree = js.bifurcations(
            js.load_model(model, populations=shared.names(populations)),
            varied,
            shared.values(set_, "--set"),
            box=_ranges(box, "--box"),
            **shared.given(period=period, effort=effort),
        )
    if out is not None:
        save(tree, out)
    print(_summary(tree))
    for line in tree.attrs["warnings"].splitlines():
        print(f"warning: {line}", file=sys.stderr)
    if plot is not None:
        save_figure(tree, plot)


def _ranges(texts: list[str] | None, flag: str) -> dict[str, Any]:
    found = {}
    for name, text in shared.assignments(texts, flag).items():
        try:
            low, high = map(float, text.replace("−", "-").split(":"))
        except ValueError:
            raise InputError(
                f"{flag} takes {_RANGE}, two numbers and no count, not '{name}={text}'"
            ) from None
        found[name] = (low, high)
    return found


def _summary(tree: xr.DataTree) -> str:
    """How many curves there are of each kind, and a line for each point."""
    curves, points = tree["curves"].to_dataset(), tree["points"].to_dataset()
    kinds = list(dict(zip(curves.curve.values, curves.kind.values, strict=True)).values())
    counts = ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds))
    heading = f"curves: {counts or 'none'}"
    if not points.sizes["point"]:
        return f"{heading}\npoints: none"
    listed = [name for name, values in points.items() if values.ndim == 1 and name != "curve"]
    table = points[listed].to_dataframe()
    first = table.columns.get_loc("angle")
    for offset, state in enumerate(points.state.values):
        values = points.equilibrium.values[:, offset]
        table.insert(first + offset, state, values, allow_duplicates=True)
    table = table.replace("", float("nan")).dropna(axis="columns", how="all")
    return f"{heading}\n{table.to_string(index=False, na_rep='', float_format='{:.9g}'.format)}"
