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
from jax import Array

from jaxsweep.job.job import Job
from jaxsweep.job.run_length import RUN_LENGTH
from jaxsweep.measures.hooks import Retirable
from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run, by_state
from jaxsweep.measures.registry import is_users_own
from jaxsweep.measures.shared.cycle_check import CycleCheck
from jaxsweep.measures.shared.extremes import (
    WindowExtremes,
    extremes_of,
    period_or_zero,
    state_scale,
)
from jaxsweep.measures.shared.forcing import may_change_after
from jaxsweep.measures.shared.tangent_growth import TangentGrowth
from jaxsweep.measures.shared.tolerances import NEAR, RARE, RESOLUTION_MARGIN
from jaxsweep.models import Model
from jaxsweep.models.angles import angle_periods
from jaxsweep.numerics.arrays import Columns
from jaxsweep.stepping import Options
from jaxsweep.stepping.states import is_wide_population
from jaxsweep.variables import Status, Variable

#: The spaces keep them from clashing with a user's variables.
_PERIOD, _EXPONENT, _TIME = "settled period", "settled exponent", "settled at"
_OUTLINE, UNSETTLING = "settled outline", "still stretching"
#: The rows of that: extremes in the last two windows and in all, the end, and two tolerances.
_LATE, _WHOLE, _END, _NEAR, _EXACT, _ROWS = slice(0, 2), slice(2, 4), 4, 5, 6, 7
#: A map's cells whose periods divide this all take it for their turn, and so run together.
_COMMON_TURN = 120

#: Runs the cells with these numbers. For a flow, the lengths may be arrays.
Runner = Callable[[np.ndarray, Options], Columns]


@dataclasses.dataclass(frozen=True)
class Settlement(Measure):
    """The period and the exponent of the orbit's cycle, and the time by which it is on that.

    The time is infinite unless every state repeats there. A flow's fixed point has the period 0.
    `UNSETTLING` is whether the tangent grew a thousandfold in the second half of the run.
    """

    names = (_PERIOD, _EXPONENT, _TIME, _OUTLINE, UNSETTLING)

    def variables(self, model: Model) -> Mapping[str, Variable]:
        found = {name: Variable(name) for name in (_PERIOD, _EXPONENT, _TIME, UNSETTLING)}
        if model.kind == "flow":
            found[_OUTLINE] = Variable(_OUTLINE, {"row": range(_ROWS), **by_state(model)})
        return found

    def needs(self, model: Model) -> Sequence[Measure]:
        return [CycleCheck(), WindowExtremes(), TangentGrowth()]

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        cycle, model = run.results[CycleCheck()], run.model
        repeats = ~may_change_after(run, run.transient)
        for name in angle_periods(model):  # One that keeps going round does not repeat.
            _, _, lows, highs = extremes_of(run, WindowExtremes())[name]
            repeats &= highs.max() - lows.min() <= period_or_zero(run, name)
        period = jnp.where(cycle["is_fixed"], float(model.kind == "map"), cycle["lag"])
        time = jnp.where(repeats, cycle["settles_at"], jnp.inf)
        found = {_PERIOD: period, _EXPONENT: cycle["exponent"], _TIME: time}
        found[UNSETTLING] = run.results[TangentGrowth()]["growth"][WINDOWS // 2 :].sum() > RARE
        if model.kind == "flow":
            found[_OUTLINE] = jnp.stack([_outline(run, name) for name in model.states], axis=1)
        return found


def _outline(run: Run, name: str) -> Annotated[Array, "row"]:
    """Where a state's level goes on the orbit, and by how much that may differ on a like one."""
    _, _, lows, highs = extremes_of(run, WindowExtremes())[name]
    scale = 1.0 if is_wide_population(run.model, name) else state_scale(run, run.end, name)
    ranges = [lows[-2:].min(), highs[-2:].max(), lows.min(), highs.max()]
    tolerances = [2 * NEAR * scale, RESOLUTION_MARGIN * run.stepper.resolution * scale]
    return jnp.array([*ranges, run.end.level(name), *tolerances], float)


def _is_same_cycle(trial: np.ndarray, again: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Whether a flow's run `again` was on the trial's cycle, and so was that which ended `later`.

    Its steps fall elsewhere, so a chaotic transient could have taken it to another attractor.
    """
    is_near = np.abs(again[:, _WHOLE] - trial[:, _LATE]).max(axis=1) <= trial[:, _NEAR]
    repeats = np.abs(later[:, _END] - again[:, _END]) <= trial[:, _EXACT]
    return (is_near & repeats).all(axis=1)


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
    retired = decided & (values[_TIME] <= job.options.transient) & (periods <= job.options.duration)
    # A few round times serve for all, so that a map's cells can run together.
    end, times = trial.transient + trial.duration, np.where(retired, values[_TIME], 0)
    times = np.minimum(
        end * 4 ** ((np.frexp(times / end)[1].clip(0) + 1) // 2), job.options.transient
    )
    has_users = any(map(is_users_own, measures))
    if has_users:
        retired[retired] = job.options.duration % periods[retired] == 0
    own = [each for each in measures if isinstance(each, Retirable) and not is_users_own(each)]
    phased = {name for each in measures for name in each.variables(job.model)}
    phased -= {name for each in own for name in each.on_any_turns}
    averages = [name for each in own for name in each.time_averages]
    if job.model.kind == "flow":  # At a fixed point, any time is a turn.
        turns = np.where(periods == 0, trial.duration / WINDOWS**2, periods)
    else:
        is_common = _COMMON_TURN % np.where(retired, periods, 1) == 0
        turns = np.where(is_common & (not has_users), _COMMON_TURN, periods)
    for rows, turn, time in _batches(
        job.model, np.flatnonzero(retired & bool(phased)), turns, times
    ):
        short = _without_whole_turns(job.options, trial, turn, time, has_users)
        again = run(rows, short)
        retired[rows] = again["status"] == Status.OK
        if job.model.kind == "flow" or (averages and short.duration % turn):
            longer = run(rows, dataclasses.replace(short, duration=short.duration + turn))
            for name in averages:
                again[name] = _mean_with_turns(again[name], longer[name], short, turn, job)
        if job.model.kind == "flow":
            retired[rows] &= _is_same_cycle(
                values[_OUTLINE][rows], again[_OUTLINE], longer[_OUTLINE]
            )
        for name in (*phased, RUN_LENGTH):
            values[name][rows] = again[name]
    for measure in measures:
        for name, exact in measure.on_cycle(exponents[retired]).items():
            values[name][retired] = exact
    return retired


def _batches(
    model: Model, rows: np.ndarray, turns: np.ndarray, times: np.ndarray
) -> Iterator[tuple[np.ndarray, Any, Any]]:
    """Cells that can run together, with their turns and times. A map's must share those."""
    if model.kind == "map":
        for turn, time in set(zip(turns[rows], times[rows], strict=True)):
            yield rows[(turns[rows] == turn) & (times[rows] == time)], int(turn), int(time)
    elif rows.size:
        yield rows, turns[rows], times[rows]


def _without_whole_turns(
    full: Options, trial: Options, turn: Any, settled_at: Any, like_trial: bool
) -> Options:
    """The shortest run on the cycle that is in phase with the `full` one.

    It measures a turn, and a step for each window; or, if it is `like_trial`, as long as that did.
    """
    least = trial.duration if like_trial else max(turn, WINDOWS) if isinstance(turn, int) else turn
    return dataclasses.replace(
        full,
        transient=settled_at + (full.transient - settled_at) % turn,
        duration=least + (full.duration - least) % turn,
    )


def _mean_with_turns(
    mean: np.ndarray, one_turn_more: np.ndarray, short: Options, turn: Any, job: Job
) -> np.ndarray:
    """The mean over the full run, from those over the `short` one and over one turn more."""
    share = (short.duration + turn) / turn * (1 - short.duration / job.options.duration)
    return mean + (np.transpose(one_turn_more - mean) * share).T
