"""How long cells run: less once they have settled, and more while they are undecided."""

from __future__ import annotations

import dataclasses
from collections.abc import Container, Iterator, Sequence

import numpy as np

from jaxsweep.display import DETAIL
from jaxsweep.errors import InputError, positive_number, short_repr, whole_number
from jaxsweep.job.options import DEFAULT_DURATION, MAX_STEP_COUNT, check_steps
from jaxsweep.measures import Measure
from jaxsweep.measures.hooks import can_be_undecided
from jaxsweep.measures.needs import with_needs
from jaxsweep.measures.protocol import in_time_units
from jaxsweep.measures.registry import is_users_own
from jaxsweep.measures.shared.cycle_check import CycleCheck
from jaxsweep.models import Model
from jaxsweep.models.clocks import clock_rates
from jaxsweep.stepping import Options
from jaxsweep.variables import Variable

#: The name of the variable that says how long each cell ran.
RUN_LENGTH = "run_length"
#: The transient and the duration of a map's first trial.
_FIRST_TRIAL = 360, 240
#: The factor between the lengths of one trial and the next, in maps and in flows.
_TRIAL_GROWTH = {"map": 4, "flow": 8}
#: Trials cost a cell that never retires at most this share of its run.
_MOST_OVERHEAD = 0.15
#: By default an undecided cell runs on to this multiple of its duration, in steps of this factor.
_RUN_ON_FACTOR, _RUN_ON_GROWTH = 64, 4


@dataclasses.dataclass(frozen=True)
class RunOn:
    """How undecided cells run on where the user has given no `duration`."""

    max_duration: float
    #: Whether the transient grows too, as it does unless the user has given it.
    with_transient: bool


@dataclasses.dataclass(frozen=True)
class RunLengthPolicy:
    """The arguments of `js.sweep` that let cells run for different lengths."""

    retire: bool = True
    max_duration: float | None = None
    run_on: RunOn | None = None

    @property
    def extends(self) -> bool:
        """Whether undecided cells run again for longer."""
        return self.max_duration is not None or self.run_on is not None

    def may_retire(self, model: Model, measures: Sequence[Measure], options: Options) -> bool:
        """Whether cells may stop in a trial, were the run long enough to have one.

        A map's cell may if it fails. That takes variables which a failure blanks. Each cell of a
        flow stops by itself when it fails, so its trials are only for cycles. They are worth their
        code if cycles are looked for anyway.
        """
        variables = [variable for each in measures for variable in each.variables(model).values()]
        blanked = all(each.uses_orbit for each in measures)
        blanked &= not any(each.kept_on_failure for each in variables)
        if model.kind == "map":
            return self.retire and blanked
        is_checked = any(isinstance(each, CycleCheck) for each in with_needs(measures, model))
        is_adaptive = options.dt is None
        return self.retire and is_checked and is_adaptive and can_retire_on_cycles(model, measures)

    def trials(self, model: Model, measures: Sequence[Measure], options: Options) -> list[Options]:
        """The short runs that come before the full one, each longer than the last."""
        if not self.may_retire(model, measures, options):
            return []
        growth, whole = _TRIAL_GROWTH[model.kind], options.transient + options.duration
        lengths: list[tuple[float, float]] = []
        if model.kind == "flow":  # Its time has no natural unit, so they are shares of the run.
            half = min(options.transient, whole / growth) / 2
            lengths = [(half / growth, half / growth), (half, half)] if half else []
        else:
            transient, duration = _FIRST_TRIAL
            while sum(map(sum, lengths)) + transient + duration <= _MOST_OVERHEAD * whole:
                lengths.append((transient, duration))
                transient, duration = growth * transient, growth * duration
        return [dataclasses.replace(options, transient=a, duration=b) for a, b in lengths]

    def extensions(self, options: Options) -> Iterator[Options]:
        """The longer runs for undecided cells, up to the cap.

        The transient grows with the duration: a slow approach is why most cells are undecided.
        """
        run_on, duration, kind = self.run_on, options.duration, type(options.transient)
        cap = self.max_duration if run_on is None else run_on.max_duration
        while cap is not None and duration < cap:
            duration = min((2 if run_on is None else _RUN_ON_GROWTH) * duration, cap)
            transient = options.transient * duration / options.duration
            if run_on is not None:
                transient = (
                    max(transient, duration / 2) if run_on.with_transient else options.transient
                )
            yield dataclasses.replace(options, transient=kind(transient), duration=duration)


def can_retire_on_cycles(model: Model, measures: Sequence[Measure]) -> bool:
    """Whether every state could repeat, and a few turns of a cycle would serve every measure."""
    if model.kind == "flow" and any(map(is_users_own, measures)):
        return False
    may_repeat = not (model.is_stochastic or model.delays or clock_rates(model))
    return may_repeat and all(each.retires for each in measures)


def run_length_variable(model: Model) -> Variable:
    """The declaration of `run_length`."""
    description = "length of the run, with its transient"
    return Variable(description, attrs=in_time_units(model), display=DETAIL)


def check_policy(
    model: Model,
    measures: Sequence[Measure],
    options: Options,
    retire: object,
    max_duration: object,
    given: Container[str],
) -> RunLengthPolicy:
    """The policy for these arguments of `js.sweep`. `given` names those that the user gave."""
    if not isinstance(retire, bool | np.bool_):
        raise InputError(f"retire must be true or false, not {short_repr(retire)}")
    has_verdict = any(map(can_be_undecided, measures))
    if max_duration is None:
        runs_on = has_verdict and "duration" not in given
        run_on = _run_on(model, options, "transient" not in given) if runs_on else None
        return RunLengthPolicy(bool(retire), None, run_on)
    cap = (whole_number if model.kind == "map" else positive_number)(max_duration, "max_duration")
    if cap < options.duration:
        raise InputError(f"max_duration ({cap:g}) cannot be below duration ({options.duration:g})")
    if not has_verdict:
        raise InputError("max_duration is for undecided cells, so it needs regime or persistence")
    if model.kind == "map" or options.dt is not None:
        check_steps(cap * (1 + options.transient / options.duration) / (options.dt or 1))
    return RunLengthPolicy(bool(retire), cap)


def _run_on(model: Model, options: Options, with_transient: bool) -> RunOn:
    """A model's own duration may be only a window for plotting, so a short one can grow more."""
    duration = options.duration
    cap = _RUN_ON_FACTOR * min(max(duration, DEFAULT_DURATION), _RUN_ON_GROWTH**2 * duration)
    if model.kind == "map" or options.dt is not None:
        countable = MAX_STEP_COUNT * (options.dt or 1) / (2 + options.transient / duration)
        cap = max(duration, min(cap, countable))
    return RunOn(int(cap) if model.kind == "map" else float(cap), with_transient)
