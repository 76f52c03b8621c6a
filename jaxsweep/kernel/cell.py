"""The function that is compiled for a sweep: one cell's inputs in, its reported variables out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import jax.numpy as jnp
from jax import Array

from jaxsweep.errors import InputError
from jaxsweep.kernel.run import CellRun, run_cell
from jaxsweep.measures import Measure
from jaxsweep.measures.hooks import OutlastsFailure
from jaxsweep.models import Model
from jaxsweep.numerics.selection import first_that_holds
from jaxsweep.stepping import STIFF, Cell, Options
from jaxsweep.variables import Status, Variable


def cell_program(
    model: Model, measures: Sequence[Measure], outline: bool = False
) -> Callable[[Options, Cell], dict[str, Array]]:
    """The function that gives one cell's `status` and the variables of `measures`.

    The status is `STIFF` if the cell must be run again with the implicit method. `run_cell` says
    what an `outline` is.
    """

    def program(options: Options, cell: Cell) -> dict[str, Array]:
        run = run_cell(model, options, cell, measures, outline)
        found = {"status": first_that_holds((run.restart.value, STIFF), otherwise=run.status)}
        for measure in measures:
            for name, variable in measure.variables(model).items():
                found[name] = _reported_value(run, measure, name, variable)
        return found

    return program


def _reported_value(run: CellRun, measure: Measure, name: str, variable: Variable) -> Array:
    """One variable, checked against its declaration, and with no answer if the orbit failed."""
    results, owner = run.results[measure], type(measure).__name__
    if not isinstance(results, Mapping) or name not in results:
        raise InputError(f"{owner} declares {name!r}, but its finish returns no dict with that key")
    value = jnp.asarray(results[name]).astype(variable.stored_as(run.options.dtype))
    if value.shape != variable.shape:
        raise InputError(
            f"{owner} declares {name!r} with shape {variable.shape}, not {value.shape}"
        )
    if variable.kept_on_failure or isinstance(measure, OutlastsFailure) or not measure.uses_orbit:
        return value
    value = jnp.where(run.status == Status.OK, value, variable.missing)
    for status, code in variable.failure_codes.items():
        value = jnp.where(run.status == status, code, value)
    return value
