"""Points of the orbit itself, for the classic bifurcation diagram."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, TypeAlias

import jax.numpy as jnp
from jax import Array

from jaxsweep.display import Display
from jaxsweep.errors import (
    InputError,
    positive_number,
    short_repr,
    whole_number,
)
from jaxsweep.measures.hooks import OfQuantities
from jaxsweep.measures.protocol import Results, Run, by_state
from jaxsweep.models import Model
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.models.symbolic.expression import Expr, evaluate, number, symbols_in
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.stepping import Point, Step, StepperState
from jaxsweep.stepping.quantities import quantity
from jaxsweep.variables import Status, Variable

#: One point of the orbit, or NaN for none.
Sample: TypeAlias = Annotated[Array, "state"]

_MOST_SAMPLES = 100_000
#: A multiple of `every` that misses the end of the run by this share is rounding, and counts.
_END_TOLERANCE = 1e-12
#: A state is at rest if another run at its last speed would change it by less than this share.
_AT_REST_CHANGE = 0.01


@dataclass(frozen=True)
class Orbit(OfQuantities):
    """`orbit`: the first `samples` points of the measured run, and NaN once it has no more.

    A map is sampled at each step and a flow at the peaks of its first state other than a clock,
    unless one of `peaks`, `section` and `every` is given. These are the usual Poincaré sections of
    a flow, and its stroboscopic map. Each point is located on its step's interpolating polynomial.

    Args:
        samples: how many points to keep for each cell.
        peaks: for a flow, the state, `let` name or text at whose local maxima to sample. A cell
            that comes to rest with none gives its final state, so that equilibria show too.
        section: for a flow, a text such as `"z - 27"`, sampled where it rises through 0.
        every: sample when `t` is a multiple of this number, or of a text such as `"2*pi/omega"`.

    >>> ds = js.sweep("logistic", params={"r": 3.2}, measure=js.Orbit(samples=4))
    >>> sorted(set(ds.orbit.sel(state="x").values.round(4).tolist()))
    [0.513, 0.7995]
    """

    samples: int = 256
    _: KW_ONLY
    peaks: str | None = None
    section: str | None = None
    every: float | str | None = None
    name = "orbit"

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", whole_number(self.samples, "samples", least=1))
        if self.samples > _MOST_SAMPLES:
            raise InputError(f"samples is {self.samples:,}; the limit is {_MOST_SAMPLES:,}")
        given = [key for key in ("peaks", "section", "every") if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"orbit takes one of peaks, section and every, not {given}")
        if not isinstance(self.section, str | None):
            raise InputError(
                f'section must be a text such as "z - 27", not {short_repr(self.section)}'
            )
        if not isinstance(self.every, str | None):
            object.__setattr__(self, "every", positive_number(self.every, "every"))

    def texts(self, model: Model) -> Sequence[str]:
        return [text for text in (self.peaks, self.section) if text is not None]

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if model.kind == "map" and (self.peaks, self.section) != (None, None):
            raise InputError("peaks and section apply to flows; a map is sampled at its steps")
        if self._interval(model) is not None:
            sampled = "" if self.every is None else f"every {self.every}"
        elif self.section is not None:
            self._section_expression(model)
            sampled = f"where {self.section} rises through 0"
        elif model.noise:
            raise InputError(
                "a noisy flow has a peak at every scale; write orbit(every=...) or give a section"
            )
        else:
            sampled = f"at the peaks of {self._peak_state(model)}"
        dims = {"sample": range(self.samples), **by_state(model)}
        return {
            "orbit": Variable(
                "orbit",
                dims,
                attrs={"sampled": sampled} if sampled else {},
                display=Display(
                    prominence="leading",
                    order=30,
                    on_maps=False,
                    chart="samples",
                    holds_states=True,
                ),
            )
        }

    def _peak_state(self, model: Model) -> str:
        if self.peaks is not None:
            quantity(model, self.peaks, "in peaks")
        return self.peaks or dynamic_states(model)[0]

    def _section_expression(self, model: Model) -> Expr:
        return _parse_in_model(
            model,
            str(self.section),
            "section",
            [*model.states, *model.constants, *model.delays, "t"],
        )

    def _interval(self, model: Model) -> Expr | None:
        """The time between samples, or None if they are taken at peaks or on a section."""
        if isinstance(self.every, str):
            found = _parse_in_model(model, self.every, "every", model.constants)
        elif self.every is None and model.kind == "flow":
            return None
        else:
            found = number(self.every or 1)
        if found.constant is not None:
            positive_number(found.constant, "every")
            if model.kind == "map":
                whole_number(found.constant, "every", least=1)
        return found

    def init(self, run: Run, point: Point) -> StepperState:
        return point.state

    def finish(self, run: Run, totals: StepperState) -> Results:
        # A buffer in the shared time loop would slow all of its steps, so the run is replayed.
        numbers, interval = jnp.arange(1, self.samples + 1), self._interval(run.model)
        if interval is not None:
            (every,) = evaluate([interval], run.params, jnp)
            times = every * (jnp.floor(run.transient / every) + numbers)
            times = jnp.where(every > 0, times, jnp.nan)
            return {"orbit": run.scan(functools.partial(_sample_at_time, run), totals, times)[1]}
        _, points = run.scan(lambda state, _: self._sample_at_event(run, state), totals, numbers)
        if self.section is None:
            resting = jnp.isnan(points[0]) & _is_at_rest(run, self._peak_state(run.model))
            points = points.at[0].set(jnp.where(resting, _state_vector(run, run.end), points[0]))
        return {"orbit": points}

    def _sample_at_event(self, run: Run, state: StepperState) -> tuple[StepperState, Sample]:
        """Step on to the next peak or crossing of the section."""

        def in_part(old: Sample, step: Step) -> Sample:
            if self.section is None:
                happened, when = step.peak(self._peak_state(run.model))
            else:
                happened, when = step.root(lambda point: point[f"({self.section})"])
            return jnp.where(happened & jnp.isnan(old[0]), _state_vector(run, step.at(when)), old)

        def find_event(old: Sample, step: Step) -> Sample:
            return step.in_smooth_parts([self.peaks] if self.peaks else [], in_part, old)

        end, nothing = run.transient + run.duration, jnp.full(len(run.model.states), jnp.nan)
        state, sample = run.replay(state, end, nothing, find_event, lambda x: ~jnp.isnan(x[0]))
        return state, jnp.where(run.stepper.status(state) == Status.OK, sample, jnp.nan)


def _sample_at_time(run: Run, state: StepperState, time: Scalar) -> tuple[StepperState, Sample]:
    """Step on to `time`, unless that is past the end of the run."""
    end = run.transient + run.duration
    in_run = time <= end * (1 + _END_TOLERANCE)
    state, _ = run.replay(state, jnp.where(in_run, time, 0.0), ())
    point = run.stepper.point(state)
    # A map cannot stop between two steps.
    reached = in_run & (point.t <= time) & (run.stepper.status(state) == Status.OK)
    return state, jnp.where(reached, _state_vector(run, point), jnp.nan)


def _is_at_rest(run: Run, name: str) -> Scalar:
    states = run.model.states
    first = run.stepper.initial_sizes[states.index(name)] if name in states else 0.0
    size = jnp.maximum(first, jnp.abs(run.end[name]))
    return jnp.abs(run.end.rate(name)) * run.duration <= _AT_REST_CHANGE * size


def _state_vector(run: Run, point: Point) -> Sample:
    return jnp.stack([point[name] for name in run.model.states]).astype(jnp.float64)


def _parse_in_model(model: Model, text: str, option: str, allowed: Collection[str]) -> Expr:
    """An option's text with the model's definitions written out. It may use `allowed` names."""
    found = model.read(text, option)
    for name in symbols_in([found]):
        if name not in allowed:
            raise InputError(f"{option} cannot depend on {name}")
    return found
