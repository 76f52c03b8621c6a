"""Growth when rare: that of an invader, along the orbit of the other populations.

A lone population starts at exactly 0, and its growth per head is added up. That tells nothing of
stages that feed each other, or of one that its own past feeds. Those start as a trace, so far below
the smallest float that they follow their linearised equations, and their total is watched.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run
from jaxsweep.measures.shared.forcing import forcing_of, stroboscope_period
from jaxsweep.measures.shared.tangent_growth import growth_rate
from jaxsweep.measures.shared.windows import is_surely_positive, push
from jaxsweep.models import Model
from jaxsweep.models.forcing import may_be_forced
from jaxsweep.models.stages import stage_groups
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.sequences import OFF_ROUND_SHARE
from jaxsweep.numerics.wide import Number, Wide
from jaxsweep.stepping import Options, Point, Step
from jaxsweep.stepping.states import logarithms
from jaxsweep.stepping.traces import TRACE_EXPONENT, is_trace
from jaxsweep.variables import Status

Groups: TypeAlias = Sequence[Sequence[str]]


class RatesWhenRare(NamedTuple):
    """Each population's rate, and its sign if it differs significantly from 0, or else 0."""

    rate: Annotated[Array, "population"]
    sure_sign: Annotated[Array, "population"]


def rates_when_rare(run: Run, groups: Groups | None = None) -> RatesWhenRare:
    """Run the cell again without each invader in turn. A rate is NaN if that cannot be done.

    An invader is one of `groups`, by default those that the equations show, or a population alone.
    """
    model = run.model
    groups = stage_groups(model) if groups is None else groups
    grouped = {name for group in groups for name in group if len(group) > 1}
    invaders = [x for x in groups if len(x) > 1] + [
        [x] for x in model.populations if x not in grouped
    ]
    traced = tuple(
        x
        for x in model.populations
        if (model.delays or x in grouped) and x not in logarithms(model)
    )
    options = replace(_over_whole_periods(run), has_traces=bool(traced))
    members = np.array([np.isin(model.populations, each) for each in invaders])

    def rate_of(_: Scalar, flags: Array) -> tuple[Scalar, Array]:
        measure = _GrowthWhenRare(dict(zip(model.populations, flags, strict=True)), traced)
        start = tuple(map(measure.start, model.states, run.cell.start))
        residents = run.orbit(run.cell._replace(start=start), [measure], options)
        rate, sign = (residents.results[measure][key] for key in RatesWhenRare._fields)
        return _, jnp.stack([jnp.where(residents.status == Status.OK, rate, jnp.nan), sign])

    # Who invades is a run-time value, so one compiled loop serves them all.
    found = run.scan(rate_of, jnp.zeros(()), jnp.asarray(members))[1]
    return RatesWhenRare(*found[members.argmax(axis=0)].T)


def can_have_rates(model: Model) -> bool:
    """Whether some population may stay absent although its equation is no multiple of itself."""
    return bool(model.expressions is None or model.delays or stage_groups(model))


def _over_whole_periods(run: Run) -> Options:
    """The run's options, with a forced flow's measured run cut down to whole periods."""
    if run.model.kind == "map" or not may_be_forced(run.model):
        return run.options
    period = stroboscope_period(run, forcing_of(run), run.end)
    # At a round time, rounding would decide whether an event falls inside the periods.
    delay = OFF_ROUND_SHARE * period
    whole = period * jnp.floor((run.duration - delay) / period)
    lengths: dict[str, Any] = {
        "transient": run.transient + delay,
        "duration": jnp.where(period > 0, whole, run.duration),
    }
    return replace(run.options, **lengths)


class _Growth(NamedTuple):
    """ln of the growth so far of each population that is exactly 0, and the traces' first total."""

    of_absent: dict[str, Scalar]
    first_total: Wide | None
    #: The greatest growth so far, at the end of each window.
    history: Annotated[Array, "window"]


@dataclass(frozen=True, eq=False)
class _GrowthWhenRare(Measure):
    """The mean logarithmic growth of the populations that `invade`. Those `traced` are traces."""

    invade: dict[str, Scalar]
    traced: tuple[str, ...]

    def start(self, name: str, value: Number) -> Number:
        """A state's initial value, given the cell's own."""
        if name in self.traced:
            trace = Wide(jnp.ones_like(wide.mantissa(value)), TRACE_EXPONENT)
            return wide.select(self.invade[name], trace, value)
        return jax.tree.map(lambda x: jnp.where(self.invade.get(name, False), 0, x), value)

    def _total(self, point: Point) -> Wide:
        traces = [wide.select(self.invade[x], point.exact(x), 0.0) for x in self.traced]
        return wide.normalise(functools.reduce(wide.add, traces))

    def init(self, run: Run, point: Point) -> _Growth:
        of_absent = {name: jnp.zeros(()) for name in self.invade if name not in self.traced}
        return _Growth(of_absent, self._total(point) if self.traced else None, jnp.zeros(WINDOWS))

    def update(self, run: Run, totals: _Growth, step: Step) -> _Growth:
        grown = {
            name: jnp.where(
                wide.mantissa(step.end.exact(name)) != 0, jnp.nan, old + step.log_growth(name)
            )
            for name, old in totals.of_absent.items()
        }
        return totals._replace(of_absent=grown)

    def close(self, run: Run, totals: _Growth, point: Point, window: Scalar) -> _Growth:
        growths = [
            jnp.where(self.invade[name], x, -jnp.inf) for name, x in totals.of_absent.items()
        ]
        if totals.first_total is not None:
            total = self._total(point)
            is_gone = wide.effective_exponent(total) < wide.NEAR_FLOOR
            growth = jnp.where(
                is_gone, -jnp.inf, wide.log_abs(wide.divide(total, totals.first_total))
            )
            growths.append(jnp.where(is_trace(total), growth, jnp.nan))
        return totals._replace(history=push(totals.history, jnp.array(growths, float).max()))

    def finish(self, run: Run, totals: _Growth) -> Results:
        # The stepper cuts off an unbounded growth by what it would add up to with the transient.
        whole, gains = run.transient + run.duration, jnp.diff(jnp.append(0.0, totals.history))
        rate = growth_rate(totals.history[-1] * (whole / run.duration), whole)
        is_sure = jnp.isinf(rate) | is_surely_positive(jnp.sign(rate) * gains)
        return {"rate": rate, "sure_sign": jnp.where(is_sure, jnp.sign(rate), 0.0)}
