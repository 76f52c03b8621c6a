"""Stop the cells that a trial has found on an attracting fixed point or cycle.

The cycle's multipliers give its exact Lyapunov exponent. Whatever depends on the phase, such as the
final state, comes from one more short run, which is the full run with whole turns left out of its
transient and of its duration.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np

from jaxsweep.job.job import Job
from jaxsweep.measures.hooks import Retirable
from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run
from jaxsweep.measures.registry import is_users_own
from jaxsweep.measures.shared.cycle_check import CycleCheck
from jaxsweep.measures.shared.extremes import WindowExtremes, angle_period, extremes_of
from jaxsweep.measures.shared.forcing import may_change_later
from jaxsweep.models import Model
from jaxsweep.models.angles import angle_periods
from jaxsweep.numerics.arrays import Columns
from jaxsweep.stepping import Options
from jaxsweep.variables import Status, Variable

#: The spaces keep them from clashing with a user's variables.
_PERIOD, _EXPONENT = "settled period", "settled exponent"

#: Runs the cells with these numbers. For a flow, the lengths may be arrays.
Runner = Callable[[np.ndarray, Options], Columns]


@dataclasses.dataclass(frozen=True)
class Settlement(Measure):
    """The period and the exponent of a cycle that every state repeats on, or else NaN.

    The orbit must be on it to the resolution. A flow's fixed point has the period 0.
    """

    names = (_PERIOD, _EXPONENT)

    def variables(self, model: Model) -> Mapping[str, Variable]:
        return {name: Variable(name) for name in self.names}

    def needs(self, model: Model) -> Sequence[Measure]:
        return [CycleCheck(), WindowExtremes()]

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        cycle, model = run.results[CycleCheck()], run.model
        settled = cycle["is_settled"] & cycle["attracts"] & ~jnp.asarray(may_change_later(run))
        for name in angle_periods(model):  # One that keeps going round does not repeat.
            _, _, lows, highs = extremes_of(run, WindowExtremes())[name]
            settled &= highs.max() - lows.min() <= angle_period(run, name)
        period = jnp.where(cycle["is_fixed"], float(model.kind == "map"), cycle["period"])
        return {_PERIOD: jnp.where(settled, period, jnp.nan), _EXPONENT: cycle["exponent"]}


def retire_on_cycles(
    job: Job,
    measures: Sequence[Measure],
    trial: Options,
    values: Columns,
    decided: Annotated[np.ndarray, "cell"],
    run: Runner,
) -> Annotated[np.ndarray, "cell"]:
    """Which `decided` cells of a trial retire. Their `values` become final, in place."""
    periods, exponents = values[_PERIOD].astype(float), values[_EXPONENT]
    retired = decided & np.isfinite(periods)
    has_users = any(map(is_users_own, measures))
    if has_users:
        retired[retired] = job.options.duration % periods[retired] == 0
    own = [each for each in measures if isinstance(each, Retirable) and not is_users_own(each)]
    phased = {name for each in measures for name in each.variables(job.model)}
    phased -= {name for each in own for name in each.on_any_turns}
    averages = [name for each in own for name in each.time_averages]
    for rows, period in _batches(job.model, np.flatnonzero(retired), periods) if phased else ():
        short = _without_whole_turns(job.options, trial, period, has_users)
        again = run(rows, short)
        retired[rows] = again["status"] == Status.OK
        if averages and np.any(short.duration % np.where(period > 0, period, short.duration)):
            longer = run(rows, dataclasses.replace(short, duration=short.duration + period))
            for name in averages:
                again[name] = _mean_with_turns(again[name], longer[name], short, period, job)
        for name in phased:
            values[name][rows] = again[name]
    for measure in measures:
        for name, exact in measure.on_cycle(exponents[retired]).items():
            values[name][retired] = exact
    return retired


def _batches(
    model: Model, rows: np.ndarray, periods: np.ndarray
) -> Iterator[tuple[np.ndarray, Any]]:
    """Cells that can run together, with their periods. Those of a map must share their lengths."""
    if model.kind == "map":
        for period in np.unique(periods[rows]):
            yield rows[periods[rows] == period], int(period)
        return
    for chosen in (rows[periods[rows] == 0], rows[periods[rows] > 0]):
        if chosen.size:
            yield chosen, periods[chosen]


def _without_whole_turns(full: Options, trial: Options, period: Any, like_trial: bool) -> Options:
    """The shortest run after the trial's end that is in phase with the `full` one.

    It measures a turn, and a step for each window; or, if it is `like_trial`, as long as that did.
    """
    settled_at, is_map = trial.transient + trial.duration, isinstance(period, int)
    turn = period if is_map else np.where(period > 0, period, trial.duration / WINDOWS**2)
    least = trial.duration if like_trial else max(turn, WINDOWS) if is_map else turn
    return dataclasses.replace(
        full,
        transient=settled_at + (full.transient - settled_at) % turn,
        duration=least + (full.duration - least) % turn,
    )


def _mean_with_turns(
    mean: np.ndarray, one_turn_more: np.ndarray, short: Options, period: Any, job: Job
) -> np.ndarray:
    """The mean over the full run, from those over the `short` one and over one turn more."""
    share = (short.duration + period) / period * (1 - short.duration / job.options.duration)
    return mean + (np.transpose(one_turn_more - mean) * share).T
