"""`js.equilibria`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import xarray as xr

from jaxsweep.api.equilibrium_arguments import make_problem
from jaxsweep.api.equilibrium_results import attributes_for, equilibria_dataset
from jaxsweep.bifurcation.compiled import run_search
from jaxsweep.bifurcation.problem import CONSERVATION_ADVICE, Problem
from jaxsweep.inputs.model_file import ModelSource, load_model
from jaxsweep.models.boxes import Box


def equilibria(
    model: ModelSource,
    params: Mapping[str, float] | None = None,
    *,
    period: int = 1,
    box: Box | None = None,
    effort: int | None = None,
) -> xr.Dataset:
    """Find the equilibria at one set of parameter values, or a map's cycles of one period.

    Newton's method runs from many starts for each subset of the populations. This is a search and
    not a proof, so an equilibrium can be missed. A conserved sum of states keeps its initial value.

    Args:
        model: a `Map` or `Flow`, a name from the catalogue, or the path of a model file.
        params: values that replace the model's own.
        period: for a map, the least period of the cycles to find, up to 256.
        box: `(low, high)` for some states. Only what lies inside is searched for.
        effort: Newton's method gets this many starts times d(d + 1)/2 among d states that are not
            0, or twice as many if some states are not populations. The default is 24,
            or 192 with a period.

    Returns:
        Along `branch`: `equilibrium`, `type`, `stable`, `leading_rate`, and with a period every
        point of each `cycle`. Along `mode` too, from the least stable: `eigenvalue_real` and
        `eigenvalue_imag` (a cycle's multipliers), `eigenvector_real` and `eigenvector_imag`.
        At most 128 are listed. More raise a `RuntimeWarning`, kept in the attribute `warnings`, and
        so do indices that do not add up.

    Raises:
        InputError: an argument is wrong, or the model has noise, depends on `t` or has more than
            10 populations.

    >>> js.equilibria("spruce-budworm", {"r": 0.5}).stable.values.tolist()
    [False, True, False, True]
    >>> js.equilibria("logistic", {"r": 3.2}, period=2).cycle.values.round(4).ravel().tolist()
    [0.7995, 0.513]
    """
    problem, settings = make_problem(load_model(model).with_values(params), period, box, effort)
    dataset = list_equilibria(problem)
    dataset.attrs = {
        **attributes_for(problem.totals.source, "equilibria", settings),
        **dataset.attrs,
    }
    return dataset


def list_equilibria(problem: Problem) -> xr.Dataset:
    """Search at the model's own values, and warn the verb's caller if some are left out."""
    found, linearisation, is_incomplete = run_search(problem, problem.model.constants)
    dataset = equilibria_dataset(problem, found, linearisation)
    dataset.attrs["warnings"] = ""
    if found.overflow:
        advice = "give a box"
        if linearisation.suggests_continuum:
            advice = f"they seem not isolated: {CONSERVATION_ADVICE}"
        dataset.attrs["warnings"] = f"only {problem.slots} of the equilibria are listed; {advice}"
    elif is_incomplete:
        dataset.attrs["warnings"] = (
            "the indices of the equilibria do not add up, so one is probably missing; "
            "give initial values of the right size, a box or more effort"
        )
    if dataset.attrs["warnings"]:
        warnings.warn(dataset.attrs["warnings"], RuntimeWarning, stacklevel=3)
    return dataset
