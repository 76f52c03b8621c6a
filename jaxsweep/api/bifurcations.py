"""`js.bifurcations`."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from jaxsweep.api.equilibrium_arguments import make_problem
from jaxsweep.api.equilibrium_results import RESERVED_NAMES, attributes_for, diagram_tree
from jaxsweep.bifurcation.chart import ParameterRange
from jaxsweep.bifurcation.diagram import compute_diagram
from jaxsweep.errors import InputError, unknown_name_error
from jaxsweep.inputs.model_file import ModelSource, load_model
from jaxsweep.models import Model
from jaxsweep.models.arguments import check_ranges
from jaxsweep.models.boxes import Box
from jaxsweep.reading.names import canonical_name


def bifurcations(
    model: ModelSource,
    over: Mapping[str, tuple[float, float]],
    params: Mapping[str, float] | None = None,
    *,
    period: int = 1,
    box: Box | None = None,
    effort: int | None = None,
) -> xr.DataTree:
    """Follow the branches of equilibria over one parameter, or the bifurcation curves over two.

    Searches like that of `js.equilibria` give the starts, and pseudo-arclength continuation
    follows each curve from there. A small closed curve between the searches can be missed.

    Args:
        model: a `Map` or `Flow`, a name from the catalogue, or the path of a model file.
        over: `(low, high)` for each of one or two parameters.
        params: values that replace the model's own, for parameters that are not varied.
        period: for a map, the least period of the cycles to follow, up to 256.
        box: `(low, high)` for some states. Curves are followed only inside it.
        effort: how many starts Newton's method gets in each search, as in `js.equilibria`.

    Returns:
        The groups `curves`, along `sample`, and `points`, along `point`. Both have `kind`, each
        varied parameter, `equilibrium`, `eigenvalue_real`, `eigenvalue_imag`, `angle`,
        `lyapunov_coefficient`, `criticality`, the number of the `curve`, and with a period every
        point of the `cycle`. `curves` also has `stable` and `complete`. Whatever is known to be
        missing raises a `RuntimeWarning`, and is kept in the attribute `warnings`.

    Raises:
        InputError: an argument is wrong, the model is one that `js.equilibria` refuses, or it has
            more than 128 equilibria and a state with no box.
        JaxsweepError: the equilibria are not isolated, so they form no branch.

    >>> points = js.bifurcations("logistic", over={"r": (0.5, 3.5)})["points"]
    >>> points.kind.values.tolist(), points.r.values.round(6).tolist()
    (['transcritical', 'flip'], [1.0, 3.0])
    """
    loaded = load_model(model).with_values(params)
    ranges = _parse_over(loaded, over, params or ())
    # A varied parameter is a number, even if the model gives it as a text.
    numbers = {each.name: each.low for each in ranges if each.name not in loaded.constants}
    varied = [each.name for each in ranges]
    problem, settings = make_problem(loaded.with_values(numbers), period, box, effort, varied)
    # Trial steps overflow and leave the model's domain. Each is tested for that and retried.
    with np.errstate(all="ignore"):
        diagram = compute_diagram(problem, ranges)
        tree = diagram_tree(problem, ranges, diagram)
    limits = {each.name: [each.low, each.high] for each in ranges}
    tree.attrs = attributes_for(problem.totals.source, "bifurcations", {"over": limits, **settings})
    tree.attrs["warnings"] = "\n".join(diagram.warnings)
    for message in diagram.warnings:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return tree


def _parse_over(model: Model, over: object, given: Iterable[str]) -> tuple[ParameterRange, ...]:
    """Check that `over` has ranges for one or two parameters that are not `given` a value too."""
    ranges = check_ranges(over, "over")
    if len(ranges) not in (1, 2):
        raise InputError(
            f"over takes one or two parameters, not {len(ranges)}; fix others in params"
        )
    for name in ranges:
        if name in model.states:
            raise InputError(f"{name} is a state; over takes parameters, and box limits states")
        if name not in model.params:
            raise unknown_name_error("parameter", name, model.params, "in over")
        if name in map(canonical_name, given):
            raise InputError(f"{name} is given twice: a varied parameter cannot also be set")
        if name in RESERVED_NAMES:
            raise InputError(
                f"{name!r} clashes with the result's own {name!r}; rename it in the model"
            )
    return tuple(ParameterRange(name, *pair) for name, pair in ranges.items())
