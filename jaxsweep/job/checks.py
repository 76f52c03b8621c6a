"""From the arguments of `js.sweep` to a `Job`, or to an error before anything is computed."""

from __future__ import annotations

import dataclasses
import secrets
import warnings
from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from jaxsweep.compiler.backends import check_backend
from jaxsweep.errors import InputError, short_repr, whole_number
from jaxsweep.inputs.model_file import ModelSource, load_model
from jaxsweep.job.grid import (
    DIRECTION,
    AxisSource,
    Grid,
    check_follow,
    replicate_axis,
    swept_axes,
)
from jaxsweep.job.job import Job
from jaxsweep.job.options import make_options
from jaxsweep.job.points import PointsSource, points_axis
from jaxsweep.job.reach import Constants, check_series, with_room_for_lags
from jaxsweep.job.run_length import check_policy
from jaxsweep.measures import Measure, MeasureSource, measures_from
from jaxsweep.measures.ensemble import Ensemble
from jaxsweep.measures.hooks import Cautious, OfQuantities, Unforced
from jaxsweep.measures.needs import with_needs
from jaxsweep.models import Model
from jaxsweep.models.conservation import conserved_totals
from jaxsweep.models.forcing import is_ever_forced
from jaxsweep.models.hidden_switches import hidden_switches
from jaxsweep.models.initial_values import initial_values
from jaxsweep.models.symmetry import states_kept_equal
from jaxsweep.reading.names import canonical_name
from jaxsweep.stepping.quantities import quantity
from jaxsweep.variables import Variable

_LARGEST_SEED = 2**63 - 1
#: A seed that is drawn is short enough to survive a reader that holds numbers as floats.
_DRAWN_SEED_BITS = 48
#: A symmetry must hold in so many cells along the diagonal of the grid.
_SAMPLED_CELLS = 3


def make_job(
    model: ModelSource,
    *,
    over: Mapping[str, AxisSource] | None = None,
    params: Mapping[str, float | str] | None = None,
    init: Mapping[str, float | str] | None = None,
    measure: MeasureSource | Iterable[MeasureSource] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    follow: str | None = None,
    points: PointsSource | None = None,
    retire: bool = True,
    max_duration: float | None = None,
    backend: str = "auto",
    dtype: DTypeLike = "float64",
    **stepping: float | None,
) -> Job:
    """Check the arguments of `js.sweep`, which documents them. `stepping` makes the `Options`."""
    loaded = load_model(model).with_values(params, init)
    axes = swept_axes(over, loaded)
    if points is not None:
        axes.insert(0, points_axis(points, loaded))
    if follow is not None:
        follow = check_follow(follow, axes, loaded)
        axes.append(DIRECTION)
    if replicates is not None:
        axes.append(replicate_axis(replicates))
    grid = Grid(tuple(axes))
    _check_each_value_given_once(grid, [*(params or ()), *(init or ())])
    # A swept parameter is a number in each cell, even if the model gives it as a text.
    swept_texts = [name for name in grid.varied if isinstance(loaded.params.get(name), str)]
    loaded = loaded.with_values(dict.fromkeys(swept_texts, 0.0))
    if measure is None:
        measure = [
            "summary",
            *["regime"] * (not loaded.is_stochastic),
            *["lyapunov"] * (not loaded.draws),
        ]
    constants: Constants = {**loaded.constants, **grid.broadcast(loaded.constants)}
    for limit in loaded.limits():
        limit.check(constants)
    options = with_room_for_lags(loaded, make_options(loaded, dtype=dtype, **stepping), constants)
    if loaded.delays and backend == "xla":  # It takes minutes to compile each stage's reads apart.
        options = dataclasses.replace(options, loops_stages=True)
    measures = tuple(_for_sweep(each, loaded, grid, follow) for each in measures_from(measure))
    on_orbits = [each for asked in measures for each in _orbit_measures(asked, loaded)]
    loaded = _with_placeholder_starts(loaded, measures, on_orbits, grid.varied)
    given = [name for name, value in stepping.items() if value is not None]
    policy = check_policy(loaded, on_orbits, options, retire, max_duration, given)
    if follow is not None:  # The lanes that a retired cell frees could not be filled.
        policy = dataclasses.replace(policy, retire=False)
    seed = _check_seed(seed, loaded)
    job = Job(loaded, grid, measures, options, seed, policy, follow, check_backend(backend))
    _check_values(job)
    _check_names(job)
    _check_forcing(job)
    _check_duration(job)
    running = with_needs(on_orbits, loaded)
    if any(each.uses_orbit for each in running):
        readers = [x for x in running if isinstance(x, OfQuantities)]
        quantities = [quantity(loaded, text) for each in readers for text in each.texts(loaded)]
        longest = max((options.duration, max_duration or 0)) / options.duration
        check_series(
            loaded, constants, longest * (options.transient + options.duration), quantities
        )
        _warn_of_hidden_switches(loaded)
        _warn_of_symmetric_start(job)
    for each in (x for x in on_orbits if isinstance(x, Cautious)):
        if caution := each.caution(loaded, dict(job.diagonal(_SAMPLED_CELLS).params)):
            warnings.warn(caution, stacklevel=3)
    return job


def _for_sweep(measure: Measure, model: Model, grid: Grid, follow: str | None) -> Measure:
    """The measure, with an ensemble's defaults taken from the grid."""
    if not isinstance(measure, Ensemble):
        return measure
    if follow is not None:
        raise InputError(f"{measure.name} has starts of its own, so it does not go with follow")
    swept = {k: v for axis in grid.axes for k, v in axis.values.items() if k in model.states}
    return measure.fitted(model, swept)


def _orbit_measures(measure: Measure, model: Model) -> Sequence[Measure]:
    """What the kernel runs for a measure: the measure itself, unless it is an ensemble."""
    if not isinstance(measure, Ensemble):
        return [measure]
    measure.variables(model)  # It checks the box, which the orbits' measures are made from.
    return measure.members(model)


def _with_placeholder_starts(
    model: Model, measures: Sequence[Measure], on_orbits: Sequence[Measure], swept: Iterable[str]
) -> Model:
    """The model with placeholder initial values where no orbit needs them."""
    placeholders: dict[str, float] = {}
    first, *others = measures
    if isinstance(first, Ensemble) and not others and not first.places_own_orbit:
        placeholders = {name: each[0] for name, each in first.initial_states(model).items()}
    elif not any(each.uses_orbit for each in with_needs(on_orbits, model)):
        placeholders = dict.fromkeys(model.states, 0.0)
        if any(isinstance(each, Unforced) for each in with_needs(on_orbits, model)):
            _check_totals_are_given(model, {*initial_values(model), *swept})
    missing = {name: x for name, x in placeholders.items() if name not in initial_values(model)}
    return model.with_values(init=missing)


def _check_totals_are_given(model: Model, given: Container[str]) -> None:
    for total in conserved_totals(model) if not (model.is_stochastic or model.events) else ():
        if missing := [name for name in total if name not in given]:
            raise InputError(
                f"a sum of {', '.join(sorted(total))} is conserved, and the equilibria depend on "
                f"it; give {', '.join(missing)} an initial value"
            )


def _check_seed(seed: int | None, model: Model) -> int | None:
    """The given seed, or a new one if the model has noise."""
    if seed is None:
        return secrets.randbits(_DRAWN_SEED_BITS) if model.is_stochastic else None
    checked = whole_number(seed, "seed")
    if checked > _LARGEST_SEED:
        raise InputError(f"seed must be below 2^63, not {seed}")
    return checked


def _check_each_value_given_once(grid: Grid, fixed: Iterable[str]) -> None:
    given = [*map(canonical_name, fixed), *grid.varied]
    for name in grid.varied:
        if given.count(name) > 1:
            raise InputError(
                f"{name} is given twice: a swept name cannot also be set or swept again"
            )


def _check_values(job: Job) -> None:
    """Every state needs a start, and every number must fit the run's precision."""
    model = job.model
    swept = job.grid.broadcast(job.grid.varied)
    values = {**model.constants, **swept, **initial_values(model, swept)}
    for name in model.states:
        if name not in values:
            hint = "; if it is a parameter, put it in params" if callable(model.equations) else ""
            raise InputError(f"state {name} has no initial value: give it one in init{hint}")
        if not np.isfinite(values[name]).all():
            raise InputError(
                f"the initial value of {name} works out to {np.max(np.abs(values[name]))}"
            )
        if name in model.populations and np.min(values[name]) < 0:
            raise InputError(
                f"population {name} cannot start negative, at {np.min(values[name]):g}"
            )
    limits = np.finfo(job.options.dtype)
    for name, value in values.items():
        size = np.abs(np.atleast_1d(value))
        if (outside := size[(size > limits.max) | ((size > 0) & (size < limits.tiny))]).size:
            raise InputError(f"{name} = {outside[0]:g} is outside the range of {job.options.dtype}")


def _warn_of_hidden_switches(model: Model) -> None:
    if model.kind == "flow" and callable(model.equations) and (found := hidden_switches(model)):
        warnings.warn(
            f"the model function uses {' and '.join(found)}, and switches cannot be found in a "
            "function. If its rates jump there, a brief pulse can be stepped over and exponents "
            "miss the jump, with the status ok; write the equations as text",
            stacklevel=4,
        )


def _warn_of_symmetric_start(job: Job) -> None:
    """A start that the user sweeps is the user's choice, and `follow` moves off any symmetry."""
    if job.follow is not None or not job.single_orbit_measures:
        return
    model, cells = job.model, job.diagonal(_SAMPLED_CELLS)
    starts = dict(zip(model.states, cells.start, strict=True))
    fixed = {name: float(x[0]) for name, x in starts.items() if name not in job.grid.varied}
    if model.parsed_init:  # Texts may be equal in one cell alone.
        keys = [starts[name].tobytes() for name in fixed]
        fixed = {
            name: x
            for (name, x), key in zip(fixed.items(), keys, strict=True)
            if keys.count(key) > 1
        }
    if twins := states_kept_equal(model, fixed, cells.params):
        warnings.warn(
            f"{' and '.join(twins)} start equal, and the equations keep them so. The orbit then "
            "stays synchronised even where that is unstable, and its results may hold for no real "
            "start; give them slightly different initial values",
            stacklevel=4,
        )


def _check_names(job: Job) -> None:
    """Variables, dimensions and coordinates share one namespace in the result."""
    variables = job.variables()
    taken = [*variables, *_check_dimensions(variables)]
    for axis in job.grid.axes:
        for name in dict.fromkeys([axis.name, *axis.values, *axis.notes]):
            if name in taken:
                what, home = ("column", "table") if name in axis.notes else ("swept name", "model")
                raise InputError(
                    f"the {what} {name!r} clashes with the result's own {name!r}; "
                    f"rename it in the {home}"
                )
            taken.append(name)


def _check_dimensions(variables: Mapping[str, Variable]) -> list[str]:
    """The names of the variables' own dimensions. Each has one set of labels in the result."""
    first_use: dict[str, tuple[str, list[object]]] = {}
    for name, variable in variables.items():
        for dim, given in variable.dims.items():
            if dim in variables:
                raise InputError(f"{dim!r} is both a variable and a dimension; rename one of them")
            other, labels = first_use.setdefault(dim, (name, list(given)))
            if other != name and labels != list(given):
                raise InputError(
                    f"{other} and {name} both have a dimension {dim!r}, with the labels "
                    f"{short_repr(labels)} and {short_repr(list(given))}; rename one of them"
                )
    return list(first_use)


def _check_forcing(job: Job) -> None:
    """A measure that needs equilibria is refused, unless the forcing is idle in every cell."""
    measures = [each for each in with_needs(job.measures, job.model) if isinstance(each, Unforced)]
    if measures and is_ever_forced(job.model, job.grid.varied):
        for measure in reversed(measures):
            measure.refuse_forcing(job.model)


def _check_duration(job: Job) -> None:
    for measure in job.measures:
        least = max(each.least_steps for each in with_needs([measure], job.model))
        if job.model.kind == "map" and job.options.duration < least:
            name = measure.name or type(measure).__name__
            raise InputError(f"{name} needs a duration of at least {least} steps")
