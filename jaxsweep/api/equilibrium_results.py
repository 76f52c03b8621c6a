"""Equilibria and bifurcation diagrams as xarray objects that netCDF and Zarr can hold."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxsweep.bifurcation.chart import ChartPoint, Eigenvalues, ParameterRange
from jaxsweep.bifurcation.compiled import Derivatives
from jaxsweep.bifurcation.curves import Curve, SpecialPoint
from jaxsweep.bifurcation.defining_systems import BifurcationSystem
from jaxsweep.bifurcation.diagram import Diagram
from jaxsweep.bifurcation.linear_stability import EQUILIBRIUM_TYPES, LinearStability
from jaxsweep.bifurcation.problem import Problem, into_box, turns_in
from jaxsweep.bifurcation.roots import Equilibria
from jaxsweep.bifurcation.special_points import ZERO_COEFFICIENT_KINDS, coefficient_and_criticality
from jaxsweep.models import Model
from jaxsweep.storage.attributes import ResultAttributes, result_attributes


class _Column(NamedTuple):
    """How one variable of a table is stored. `dims` are those beyond the table's own."""

    dtype: type
    dims: tuple[str, ...]
    description: str


_COLUMNS = {
    "kind": _Column(object, (), "kind"),
    "curve": _Column(int, (), "number of the curve"),
    "stable": _Column(bool, (), "whether every eigenvalue that is not critical is stable"),
    "complete": _Column(bool, (), "whether the curve was followed to both of its ends"),
    "equilibrium": _Column(float, ("state",), "equilibrium"),
    "cycle": _Column(float, ("phase", "state"), "points of the cycle"),
    "type": _Column(object, (), "type of the equilibrium"),
    "leading_rate": _Column(float, (), "largest growth rate of a disturbance"),
    "eigenvalue_real": _Column(float, ("mode",), "real part of each eigenvalue or multiplier"),
    "eigenvalue_imag": _Column(float, ("mode",), "imaginary part of each eigenvalue or multiplier"),
    "eigenvector_real": _Column(float, ("mode", "state"), "real part of each unit eigenvector"),
    "eigenvector_imag": _Column(
        float, ("mode", "state"), "imaginary part of each unit eigenvector"
    ),
    "angle": _Column(float, (), "turn of the critical mode in a step or time unit, in radians"),
    "lyapunov_coefficient": _Column(float, (), "first Lyapunov coefficient"),
    "criticality": _Column(object, (), "supercritical, subcritical or degenerate"),
}
#: A varied parameter cannot have one of these names.
RESERVED_NAMES = (*_COLUMNS, "state", "phase", "mode", "sample", "point")

#: The values of one equilibrium, sample or special point, by the names of their columns.
_Row = dict[str, ArrayLike]


def attributes_for(model: Model, verb: str, settings: Mapping[str, object]) -> ResultAttributes:
    """The attributes of a result of `js.<verb>`, which ran on JAX's default device."""
    return result_attributes(model.to_dict(), verb, settings, jax.devices()[0].device_kind)


def equilibria_dataset(
    problem: Problem, found: Equilibria, linearisation: LinearStability
) -> xr.Dataset:
    """The result of one search, along `branch`."""
    states = np.array(found.states).T
    spectra = (np.array(linearisation.real) + 1j * np.array(linearisation.imag)).T
    jacobians: np.ndarray = np.moveaxis(np.array(linearisation.jacobian), -1, 0)
    model, limits = problem.model, (np.array(problem.region.low), np.array(problem.region.high))
    derivatives = Derivatives(model, (), problem.period)
    turns = np.array([x or 0.0 for x in turns_in(model, model.constants, problem.region, np)])
    rows: list[_Row] = []
    for i in range(found.count):
        eigenvalues = _least_stable_first(spectra[i], problem.model.kind == "map")
        eigenvectors = _unit_eigenvectors(jacobians[i], eigenvalues)
        rows.append(
            {
                "equilibrium": states[i],
                "cycle": into_box(model, derivatives.map_cycle(states[i]), turns, limits, np),
                "type": EQUILIBRIUM_TYPES[linearisation.type[i]],
                "stable": linearisation.stable[i],
                "leading_rate": linearisation.leading_rate[i],
                "eigenvalue_real": eigenvalues.real,
                "eigenvalue_imag": eigenvalues.imag,
                "eigenvector_real": eigenvectors.real,
                "eigenvector_imag": eigenvectors.imag,
            }
        )
    names = ["equilibrium", "type", "stable", "leading_rate"]
    names += ["eigenvalue_real", "eigenvalue_imag", "eigenvector_real", "eigenvector_imag"]
    return _make_table(problem, "branch", names, rows)


def diagram_tree(
    problem: Problem, ranges: Sequence[ParameterRange], diagram: Diagram
) -> xr.DataTree:
    """A diagram as the groups `curves`, along `sample`, and `points`, along `point`."""
    names = ["kind", *(each.name for each in ranges), "equilibrium"]
    names += ["eigenvalue_real", "eigenvalue_imag", "angle", "lyapunov_coefficient", "criticality"]
    sample_rows: list[_Row] = [
        {**row, "curve": number, "complete": curve.is_complete}
        for number, curve in enumerate(diagram.curves)
        for row in _sample_rows(curve)
    ]
    point_rows: list[_Row] = [
        {**_special_point_row(special), "curve": number}
        for number, special in diagram.special_points
    ]
    for row in (*sample_rows, *point_rows) if problem.totals.pivots else ():
        values = np.array(row["eigenvalue_real"]) + 1j * np.array(row["eigenvalue_imag"])
        values = problem.totals.own_eigenvalues(values, problem.model.constants)
        row |= {"eigenvalue_real": values.real, "eigenvalue_imag": values.imag}
    curves = _make_table(problem, "sample", [*names, "curve", "stable", "complete"], sample_rows)
    points = _make_table(problem, "point", [*names, "curve"], point_rows)
    turns = turns_in(problem.model, problem.model.constants, problem.region, np)
    if moduli := {k: float(x) for k, x in zip(problem.model.states, turns, strict=True) if x}:
        curves.attrs["moduli"] = json.dumps(moduli, ensure_ascii=False)
    return xr.DataTree.from_dict({"curves": curves, "points": points})


def _make_table(
    problem: Problem, dim: str, names: Sequence[str], rows: Sequence[_Row]
) -> xr.Dataset:
    """Stack `rows` along `dim`. A name that is not one of `_COLUMNS` is a varied parameter."""
    model, period = problem.model, problem.period
    modes = len(model.states) - len(problem.totals.pivots)
    sizes = {"state": len(model.states), "mode": modes, "phase": period}
    variables = {}
    for name in [*names, "cycle"] if period > 1 else names:
        column = _COLUMNS.get(name) or _Column(float, (), model.labels.get(name, name))
        values: np.ndarray = np.array([row[name] for row in rows], column.dtype)
        values = values.reshape(len(rows), *(sizes[each] for each in column.dims))
        variables[name] = ((dim, *column.dims), values, {"long_name": column.description})
    return xr.Dataset(variables, coords={"state": np.array(model.states, object)})


def _least_stable_first(values: Eigenvalues, is_map: bool) -> Eigenvalues:
    """The eigenvalues from the least stable to the most, with the upper one of a pair first."""
    return values[np.lexsort((-values.imag, -(np.abs(values) if is_map else values.real)))]


def _unit_eigenvectors(
    jacobian: Annotated[np.ndarray, "state state"], eigenvalues: Eigenvalues
) -> Annotated[np.ndarray, "mode state"]:
    """A unit vector for each of `eigenvalues`, with its largest entry real and positive."""
    vectors = np.full((len(eigenvalues), len(jacobian)), complex(np.nan, np.nan))
    if np.isfinite(jacobian).all():
        values, columns = np.linalg.eig(jacobian)
        unused = list(range(len(values)))
        for mode, value in enumerate(eigenvalues):
            vector = columns[:, unused.pop(int(np.abs(values[unused] - value).argmin()))]
            pivot = vector[np.abs(vector).argmax()]
            vectors[mode] = vector * abs(pivot) / pivot
    return vectors


def _sample_rows(curve: Curve) -> list[_Row]:
    """A row for each sample. All have the curve's kind, even those that are special points."""
    system = curve.system
    if isinstance(system, BifurcationSystem):
        kind = system.kind
    else:
        kind = "equilibrium" if curve.chart.derivatives.period == 1 else "cycle"
    special_at = {special.point: special for special in curve.special_points}
    rows: list[_Row] = []
    for point in curve.samples:
        if point in special_at:
            row = _special_point_row(special_at[point])
        elif isinstance(system, BifurcationSystem):
            row = _plain_row(point) | _critical_mode_columns(system, point)
        else:
            row = _plain_row(point)
        rows.append({**row, "kind": kind, "stable": curve.is_stable_at(point)})
    return rows


def _special_point_row(special: SpecialPoint) -> _Row:
    kind, point, system = special
    row: _Row = {**_plain_row(point), "kind": kind}
    if kind == "border_collision":
        return row
    has_zero_coefficient = kind in ZERO_COEFFICIENT_KINDS.values()
    if kind == system.kind or has_zero_coefficient:
        row |= _critical_mode_columns(system, point)
    else:  # With a second critical mode, the coefficient of one alone means nothing.
        row["angle"] = system.critical_angle(point)
    if has_zero_coefficient or kind == "resonance":
        row["criticality"] = "degenerate"
    return row


def _plain_row(point: ChartPoint) -> _Row:
    """The place and the eigenvalues of a point, with the columns of a critical mode left empty."""
    chart = point.chart
    model, limits = (
        chart.derivatives.model,
        (np.array(chart.region.low), np.array(chart.region.high)),
    )
    cycle = into_box(model, chart.derivatives.map_cycle(point.variables), point.turns, limits, np)
    eigenvalues = _least_stable_first(np.concatenate(point.eigenvalues), chart.is_map)
    return {
        **{each.name: value for each, value in zip(chart.ranges, point.params, strict=True)},
        "equilibrium": cycle[0],
        "cycle": cycle,
        "eigenvalue_real": eigenvalues.real,
        "eigenvalue_imag": eigenvalues.imag,
        "angle": np.nan,
        "lyapunov_coefficient": np.nan,
        "criticality": "",
    }


def _critical_mode_columns(system: BifurcationSystem, point: ChartPoint) -> _Row:
    coefficient, criticality = coefficient_and_criticality(system, point)
    return {
        "angle": system.critical_angle(point),
        "lyapunov_coefficient": coefficient,
        "criticality": criticality,
    }
