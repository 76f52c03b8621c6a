"""The checked arguments of `js.explore`: a model, the axes of its map, and each slider's range."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxsweep.errors import (
    InputError,
    positive_number,
    short_repr,
    unknown_name_error,
    whole_number,
)
from jaxsweep.inputs.model_file import ModelSource, load_model
from jaxsweep.job.grid import swept_axes
from jaxsweep.measures.registry import MeasureSource
from jaxsweep.models import Model
from jaxsweep.models.delays import refuse_delays
from jaxsweep.models.description import restore_model
from jaxsweep.models.initial_values import initial_values
from jaxsweep.plots.figure import as_result
from jaxsweep.plots.metadata import diagram_ranges, model_record
from jaxsweep.plots.panels import assign_axis_roles
from jaxsweep.plots.request import PlotRequest
from jaxsweep.plots.scales import scale_of_labels
from jaxsweep.storage.attributes import decode_attribute
from jaxsweep.storage.paths import READABLE_SUFFIXES
from jaxsweep.storage.zarr_format import METADATA_FILE

#: A number for each of some parameters or states.
NamedValues: TypeAlias = Mapping[str, float]
#: The values along each axis of a sweep.
GridAxes: TypeAlias = dict[str, Annotated[np.ndarray, "cell"]]

#: Cells along each side of a new map with two axes, and along one with a single axis. A cell of
#: a flow costs far more than one of a discrete map.
_CELLS_PER_SIDE = {"map": 128, "flow": 32}
_CELLS_ON_ONE_AXIS = {"map": 512, "flow": 128}
#: The time plots show this share of a model's duration, so that single swings can be seen.
_SHARE_OF_DURATION = 0.1
#: What they show of a model that gives no duration.
_DEFAULT_DURATION = {"map": 200, "flow": 100.0}
#: What they show instead of a flow that always comes to rest. It is enough for rates of order 1.
_SETTLING_DURATION = 20.0


class Span(NamedTuple):
    """The range of a slider or of an axis, and whether it is spaced by ratios."""

    low: float
    high: float
    log: bool = False

    def sample(self, count: int) -> Annotated[np.ndarray, "cell"]:
        """`count` evenly spaced values from one end to the other."""
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, count)


@dataclasses.dataclass(frozen=True)
class ExplorerConfig:
    """Everything that the window begins with.

    Attributes:
        model: the model, with the parameters and initial values to begin at.
        axes: the one or two axes of the parameter map.
        spans: the range of each slider.
        result: the sweep that the map shows, or None if it is yet to be run.
        settings: the arguments of `js.sweep` that the map was, or will be, made with.
        variable: what the map shows, if the user chose.
        states: the one or two states to show.
        duration: the steps or the time in the time plots.
        seed: fixes the noise.
    """

    model: Model
    axes: GridAxes
    spans: dict[str, Span]
    result: xr.Dataset | None
    settings: dict[str, Any]
    variable: str | None
    states: tuple[str, ...]
    duration: float
    seed: int


def make_config(
    source: xr.Dataset | xr.DataTree | ModelSource,
    over: Mapping[str, ArrayLike] | None,
    params: Mapping[str, float | str] | None,
    init: NamedValues | None,
    measure: MeasureSource | Iterable[MeasureSource] | None,
    variable: str | None,
    states: Sequence[str] | None,
    duration: float | None,
    seed: int | None,
    model: ModelSource | None,
) -> ExplorerConfig:
    """Check the arguments of `js.explore` and fill in their defaults. Nothing is computed."""
    result, loaded = _open_source(source, model)
    loaded = loaded.with_values(params, init)
    attrs = {} if result is None else result.attrs
    settings: dict[str, Any] = dict(decode_attribute(attrs, "settings", required=False))
    if isinstance(result, xr.DataTree) and over is None:
        ranges = diagram_ranges(result)
        over = _sample_axes(loaded, {name: Span(*ends) for name, ends in ranges.items()})
    sweep = result if isinstance(result, xr.Dataset) and attrs.get("verb") == "sweep" else None
    if measure is not None:
        settings["measure"] = measure
    elif sweep is None:
        settings["measure"] = _default_measure(loaded)
    swept = {} if sweep is None else _swept_values(sweep, loaded)
    axes = _map_axes(sweep, swept) if sweep is not None and over is None else {}
    if not axes or measure is not None:  # The stored sweep is not the map that was asked for.
        sweep, axes = None, axes or _new_axes(loaded, over)
    swept |= axes
    spans = {name: _default_span(loaded, name) for name in loaded.constants}
    spans |= {name: _span_of(values) for name, values in swept.items() if np.ptp(values) > 0}
    loaded = _start_inside_map(loaded, swept, chosen=[*(params or ()), *(init or ())])
    if sweep is not None and variable is not None and variable not in sweep.data_vars:
        raise unknown_name_error("variable", variable, map(str, sweep.data_vars), "in the result")
    seed = whole_number((settings.get("seed") or 0) if seed is None else seed, "seed")
    states, duration = _check_states(loaded, states), _check_duration(loaded, duration)
    return ExplorerConfig(loaded, axes, spans, sweep, settings, variable, states, duration, seed)


def _open_source(
    source: xr.Dataset | xr.DataTree | ModelSource, model: ModelSource | None
) -> tuple[xr.Dataset | xr.DataTree | None, Model]:
    """The result that `source` is or names, if any, and the model to explore."""
    if not isinstance(source, xr.Dataset | xr.DataTree) and not _is_result_path(source):
        if model is not None:
            raise InputError("model goes with a result; this source is a model already")
        return None, load_model(source)
    result = as_result(source, "source")
    description = model_record(result)
    if model is None and not description:
        raise InputError("this dataset holds no model; give a jaxsweep result, or a model")
    return result, restore_model(description, None if model is None else load_model(model))


def _is_result_path(source: ModelSource) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    return Path(source).suffix.lower() in READABLE_SUFFIXES or Path(source, METADATA_FILE).exists()


def _swept_values(sweep: xr.Dataset, model: Model) -> GridAxes:
    """The values that a sweep's cells take for each parameter and state that it set."""
    names = [name for name in (*model.params, *model.states) if name in sweep.coords]
    return {name: np.ravel(sweep[name].values) for name in names}


def _map_axes(sweep: xr.Dataset, swept: GridAxes) -> GridAxes:
    """The axes that `js.plot` would send across and up."""
    roles = assign_axis_roles(sweep, PlotRequest())
    return {name: swept[name] for name in (roles.x, roles.y) if name in swept}


def _new_axes(model: Model, over: Mapping[str, ArrayLike] | None) -> GridAxes:
    if over is None:
        with_ranges = [name for name in model.ranges if name in model.constants]
        # With no parameter to vary, the map is one of initial values.
        names = with_ranges or list(model.constants) or list(model.states)
        return _sample_axes(model, {name: _default_span(model, name) for name in names[:2]})
    axes = {axis.name: axis.labels for axis in swept_axes(over, model)}
    if len(axes) not in (1, 2):
        raise InputError(f"over takes one or two axes for the map, not {len(axes)}")
    for name, values in axes.items():
        if np.ptp(values) == 0:
            raise InputError(f"the axis {name} needs two values or more; to fix it, use params")
    return axes


def _sample_axes(model: Model, spans: dict[str, Span]) -> GridAxes:
    return {name: span.sample(cells_per_axis(model, len(spans))) for name, span in spans.items()}


def cells_per_axis(model: Model, axes: int) -> int:
    """How many cells to put along each axis of a map that someone is waiting for."""
    # A flow that soon comes to rest is as cheap as a discrete map.
    kind = "map" if _always_comes_to_rest(model) else model.kind
    return (_CELLS_PER_SIDE if axes == 2 else _CELLS_ON_ONE_AXIS)[kind]


def _always_comes_to_rest(model: Model) -> bool:
    """Whether it is an unforced flow on a line, whose bounded orbits soon reach an equilibrium."""
    is_disturbed = model.uses_time or model.noise or model.events
    return model.kind == "flow" and len(model.states) == 1 and not is_disturbed


def _default_measure(model: Model) -> str:
    if model.draws:
        return "summary"
    if model.noise:
        return "lyapunov"
    return "stability" if _always_comes_to_rest(model) and model.constants else "regime,lyapunov"


def _default_span(model: Model, name: str) -> Span:
    """The model's own range, or else from a tenth of its value to twice it."""
    if name in model.ranges:
        return Span(*model.ranges[name])
    value = {**model.constants, **initial_values(model)}.get(name, 0.0)
    # Not down to 0, which many parameters cannot be.
    return Span(min(value / 10, 2 * value), max(value / 10, 2 * value)) if value else Span(0.0, 1.0)


def _span_of(values: Annotated[np.ndarray, "cell"]) -> Span:
    return Span(float(values.min()), float(values.max()), scale_of_labels(values) == "log")


def _start_inside_map(model: Model, swept: GridAxes, chosen: list[str]) -> Model:
    """Move each value that lies outside the map to its middle, unless the user chose it."""
    refuse_delays(model, "the explorer", "use js.sweep, js.simulate and js.plot")
    values = {**model.constants, **{k: float(x) for k, x in initial_values(model).items()}}
    for name, axis in swept.items():
        if name in chosen and name not in values:
            raise InputError(f"{name} is an axis of the map, so it must be a number, not a text")
        if name not in chosen and not axis.min() <= values.get(name, np.nan) <= axis.max():
            values[name] = float(np.sort(axis)[len(axis) // 2])
    for name in model.states:
        if name not in values:
            raise InputError(f"state {name} has no initial value: give it one in init")
    params = {name: value for name, value in values.items() if name not in model.states}
    return model.with_values(params, {name: values[name] for name in model.states})


def _check_states(model: Model, states: Sequence[str] | None) -> tuple[str, ...]:
    """The chosen states, filled up to two with the model's first."""
    if states is None:
        return model.states[:2]
    names = (states,) if isinstance(states, str) else states
    if not isinstance(names, Sequence) or not 1 <= len(names) <= 2:
        raise InputError(f"states must name one or two states, not {short_repr(states)}")
    for name in names:
        if name not in model.states:
            raise unknown_name_error("state", name, model.states, "in states")
    return tuple(dict.fromkeys([*names, *model.states]))[:2]


def _check_duration(model: Model, duration: float | None) -> float:
    is_map = model.kind == "map"
    if duration is not None and is_map:
        return whole_number(duration, "duration", least=1)
    if duration is not None:
        return positive_number(duration, "duration")
    if not model.duration:
        return _SETTLING_DURATION if _always_comes_to_rest(model) else _DEFAULT_DURATION[model.kind]
    shown = _SHARE_OF_DURATION * model.duration
    return max(10, round(shown)) if is_map else shown
