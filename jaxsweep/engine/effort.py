"""How much work each cell gets: less once it has settled, and more while it is undecided.

A long run of a map is preceded by short trials in the same compiled kernel, so they follow the
same orbit bit for bit. Cells that fail or settle in a trial retire with its results, and the rest
are packed into full vectors again. Which cells retire depends on each cell alone.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxsweep.compiler.backends import CellFunction
from jaxsweep.engine.cycles import SETTLED, TRIAL_STEPS, Settled, cycles_through, has_cycles
from jaxsweep.errors import InputError, brief, positive_number, whole_number
from jaxsweep.kernel.kernel import Target, kernel_for, subset
from jaxsweep.measures import Measure
from jaxsweep.models import Model
from jaxsweep.stepping import Cell, Options
from jaxsweep.stepping.options import check_steps
from jaxsweep.variables import Status, Variable

Values = dict[str, np.ndarray]

#: The first trial's transient, and the factor between one trial's and the next.
_FIRST_TRIAL, _LONGER = 360, 4
#: Trials cost a cell that never retires at most this share of its run.
_MOST_WASTE = 0.15


@dataclasses.dataclass(frozen=True)
class Effort:
    """The arguments of `js.sweep` that let cells run for different lengths."""

    retire: bool = True
    max_duration: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def may_retire(self, model: Model, measures: Sequence[Measure]) -> bool:
        """Failed cells of a flow need no trial: each stops by itself."""
        return self.retire and model.kind == "map" and all(each.uses_orbit for each in measures)

    def variables(
        self, model: Model, measures: Sequence[Measure], options: Options
    ) -> dict[str, Variable]:
        """`run_length`, if cells can differ in it."""
        retiring = self.may_retire(model, measures) and any(_trials(options))
        if not retiring and self.max_duration is None:
            return {}
        units = "steps" if model.kind == "map" else "time units"
        return {
            "run_length": Variable("length of the run, with its transient", attrs={"units": units})
        }


def checked_effort(
    model: Model, measures: Sequence[Measure], options: Options, retire: Any, max_duration: Any
) -> Effort:
    """The `Effort` for these arguments of `js.sweep`."""
    if not isinstance(retire, bool | np.bool_):
        raise InputError(f"retire must be true or false, not {brief(retire)}")
    if max_duration is None:
        return Effort(bool(retire))
    cap = (whole_number if model.kind == "map" else positive_number)(max_duration, "max_duration")
    if cap < options.duration:
        raise InputError(f"max_duration ({cap:g}) cannot be below duration ({options.duration:g})")
    if all(type(each).undecided is Measure.undecided for each in measures):
        raise InputError("max_duration is for undecided cells, so it needs regime or persistence")
    if model.kind == "map" or options.dt is not None:
        check_steps(cap * (1 + options.transient / options.duration) / (options.dt or 1))
    return Effort(bool(retire), cap)


def _turns(options: Options) -> int:
    """A cycle can retire if its period divides this, and so both runs hold whole turns of it."""
    return math.gcd(options.duration, TRIAL_STEPS)


def _trials(options: Options) -> Iterator[Options]:
    """Each ends its transient at the same phase of any short cycle as the full run does."""
    spent, least = 0, _FIRST_TRIAL
    while True:
        transient = least + (options.transient - least) % _turns(options)
        spent, least = spent + transient + TRIAL_STEPS, least * _LONGER
        if spent > _MOST_WASTE * (options.transient + options.duration):
            return
        yield dataclasses.replace(options, transient=transient, duration=TRIAL_STEPS)


def _extensions(options: Options, cap: float | None) -> Iterator[Options]:
    """The transient grows with the duration: a slow approach is why most cells are undecided."""
    duration = options.duration
    while cap is not None and duration < cap:
        duration = min(2 * duration, cap)
        transient = type(options.transient)(options.transient * duration / options.duration)
        yield dataclasses.replace(options, transient=transient, duration=duration)


class Stages:
    """Runs cells through the kernel as many times as the `Effort` asks."""

    def __init__(
        self,
        model: Model,
        measures: Sequence[Measure],
        options: Options,
        effort: Effort,
        target: Target,
    ) -> None:
        self._model, self._measures, self._options = model, measures, options
        self._effort = effort
        self._retiring = effort.may_retire(model, measures)
        settling = self._retiring and has_cycles(model) and all(each.retires for each in measures)
        self.kernel = kernel_for(model, [*measures, *[Settled()] * settling], target)

    def prepare(self, cells: Cell) -> CellFunction:
        """Compile for inputs like these."""
        return self.kernel.compiled(cells, self._options)

    def __call__(self, cells: Cell) -> Values:
        """Each variable, with a row for each cell."""
        found: Values = {}
        waiting = everyone = np.arange(len(cells.start[0]))
        for trial in _trials(self._options) if self._retiring else ():
            values = self._run(cells, waiting, trial)
            done = self._retired(subset(cells, waiting), values, trial)
            _keep(found, waiting, values)
            waiting = waiting[~done]
            if not waiting.size:
                break
        if waiting.size:
            _keep(found, waiting, self._run(cells, waiting, self._options))
        for longer in _extensions(self._options, self._effort.max_duration):
            waiting = everyone[self._undecided(found)]
            if not waiting.size:
                break
            values = self._run(cells, waiting, longer)
            # Running out of steps takes nothing from what the shorter run found.
            usable = values["status"] != Status.STEP_LIMIT
            _keep(found, waiting[usable], {name: each[usable] for name, each in values.items()})
        found.pop(SETTLED, None)
        if not self._effort.variables(self._model, self._measures, self._options):
            del found["run_length"]
        return found

    def _run(self, cells: Cell, chosen: np.ndarray, options: Options) -> Values:
        length = np.full(chosen.size, options.transient + options.duration, options.dtype)
        return self.kernel(subset(cells, chosen), options) | {"run_length": length}

    def _undecided(self, values: Values) -> np.ndarray:
        open_ = np.zeros(len(values["status"]), bool)
        for measure in self._measures:
            open_ |= measure.undecided(self._model, values)
        return open_ & (values["status"] == Status.OK)

    def _retired(self, cells: Cell, values: Values, trial: Options) -> np.ndarray:
        """Which cells are finished. The `values` of those on cycles are made exact."""
        done = values["status"] != Status.OK
        if SETTLED not in values or trial.transient > self._options.transient:
            return done
        still = np.flatnonzero(np.isfinite(values[SETTLED][:, 0]) & ~self._undecided(values))
        if not still.size:
            return done
        points, params = values[SETTLED][still], subset(cells, still).params
        period, exponent = cycles_through(self._model, points, params, self.kernel.target.backend)
        whole = (period > 0) & (_turns(self._options) % period.clip(1) == 0)
        for measure in self._measures:
            for name, exact in measure.on_cycle(exponent[whole]).items():
                values[name][still[whole]] = exact
        done[still[whole]] = True
        return done


def _keep(found: Values, chosen: np.ndarray, values: Values) -> None:
    """The first run covers every cell, and later ones replace some of its rows."""
    for name, each in values.items():
        if name in found:
            found[name][chosen] = each
        else:
            found[name] = each
