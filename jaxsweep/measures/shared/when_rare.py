"""Growth when rare: that of a trace of one population, along the orbit of the others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run
from jaxsweep.measures.shared.forcing import forcing_of, stroboscope_period
from jaxsweep.measures.shared.tangent_growth import growth_rate
from jaxsweep.measures.shared.windows import is_surely_positive, push
from jaxsweep.models.forcing import may_be_forced
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.sequences import OFF_ROUND_SHARE
from jaxsweep.stepping import Options, Point, Step
from jaxsweep.variables import Status


class RatesWhenRare(NamedTuple):
    """Each population's rate, and its sign if it differs significantly from 0, or else 0."""

    rate: Annotated[Array, "population"]
    sure_sign: Annotated[Array, "population"]


def rates_when_rare(run: Run) -> RatesWhenRare:
    """Run the cell again without each population in turn. A rate is NaN if that cannot be done."""
    model, options = run.model, _over_whole_periods(run)

    def rate_of(_: Scalar, invader: Scalar) -> tuple[Scalar, Array]:
        start = tuple(
            jax.tree.map(lambda x, i=index: jnp.where(invader == i, 0, x), value)
            for index, value in enumerate(run.cell.start)
        )
        measure = _GrowthWhenRare(invader)
        residents = run.orbit(run.cell._replace(start=start), [measure], options)
        rate, sign = (residents.results[measure][key] for key in RatesWhenRare._fields)
        return _, jnp.stack([jnp.where(residents.status == Status.OK, rate, jnp.nan), sign])

    # The invader's number is a run-time value, so one compiled loop serves every population.
    invaders = jnp.array([model.states.index(name) for name in model.populations])
    return RatesWhenRare(*run.scan(rate_of, jnp.zeros(()), invaders)[1].T)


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
    """ln of the growth so far, and what that was at the end of each window."""

    total: Scalar
    history: Annotated[Array, "window"]


@dataclass(frozen=True, eq=False)
class _GrowthWhenRare(Measure):
    """The mean logarithmic growth of a trace of the absent state with the number `invader`."""

    invader: Scalar

    def init(self, run: Run, point: Point) -> _Growth:
        return _Growth(jnp.zeros(()), jnp.zeros(WINDOWS))

    def update(self, run: Run, totals: _Growth, step: Step) -> _Growth:
        growth = jnp.zeros(())
        for name in run.model.populations:
            appeared = wide.mantissa(step.end.exact(name)) != 0
            own = jnp.where(appeared, jnp.nan, step.log_growth(name))
            growth = jnp.where(self.invader == run.model.states.index(name), own, growth)
        return totals._replace(total=totals.total + growth)

    def close(self, run: Run, totals: _Growth, point: Point, window: Scalar) -> _Growth:
        return totals._replace(history=push(totals.history, totals.total))

    def finish(self, run: Run, totals: _Growth) -> Results:
        # The stepper cuts off an unbounded growth by what it would add up to with the transient.
        whole, gains = run.transient + run.duration, jnp.diff(jnp.append(0.0, totals.history))
        rate = growth_rate(totals.total * (whole / run.duration), whole)
        is_sure = jnp.isinf(rate) | is_surely_positive(jnp.sign(rate) * gains)
        return {"rate": rate, "sure_sign": jnp.where(is_sure, jnp.sign(rate), 0.0)}
