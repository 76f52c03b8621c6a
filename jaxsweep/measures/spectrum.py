"""The Lyapunov spectrum and the Kaplan-Yorke dimension."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array

from jaxsweep.display import Display
from jaxsweep.errors import InputError, whole_number
from jaxsweep.measures.hooks import TangentMeasure
from jaxsweep.measures.protocol import Measure, Results, Run, per_time
from jaxsweep.measures.shared.tangent_growth import (
    growth_rate,
    log_ratio,
    refuse_counts,
    speed_growth,
)
from jaxsweep.measures.shared.tangent_norm import TangentNorm
from jaxsweep.measures.shared.zero_exponent import (
    can_be_exactly_zero,
    is_along_cycle,
    needed_for_cycles,
)
from jaxsweep.models import Model
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import descending_order
from jaxsweep.stepping import Point, StepperState, Tangents
from jaxsweep.variables import Status, Variable

#: With delays there can be so many more exponents than states: the terms of a step's polynomial.
_MOST_OF_THE_PAST = 8


@dataclass(frozen=True)
class Spectrum(TangentMeasure):
    """The largest Lyapunov exponents in decreasing order, and the Kaplan-Yorke dimension.

    The sum of the first k exponents is the growth rate of the volume that k tangent vectors span
    (Benettin, Galgani, Giorgilli and Strelcyn 1980). The dimension is the k, interpolated, at which
    that sum reaches 0 (Kaplan and Yorke 1979).

    A clock has the exponent 0, which is listed only if `count` leaves room after all the others.

    Args:
        count: how many exponents; by default one for each state. Delays allow eight more.

    >>> ds = js.sweep("henon", measure=js.Spectrum(count=1))
    >>> ds.lyapunov_spectrum.shape
    (1,)
    """

    count: int | None = None
    name = "spectrum"

    def __post_init__(self) -> None:
        if self.count is not None:
            object.__setattr__(self, "count", whole_number(self.count, "count", least=1))

    def _count(self, model: Model) -> int:
        return self.count or len(model.states)

    def _vectors(self, model: Model) -> int:
        count = self._count(model)
        return count if model.delays else min(count, len(dynamic_states(model)))

    def variables(self, model: Model) -> Mapping[str, Variable]:
        refuse_counts(model, self.name)
        if model.delays and self._count(model) > (most := len(model.states) + _MOST_OF_THE_PAST):
            raise InputError(
                f"count is {self.count}; with delays the limit is {most} for this model"
            )
        if self._count(model) > len(model.states) and not model.delays:
            raise InputError(
                f"a model with {len(model.states)} states has no {self.count} Lyapunov exponents"
            )
        dims = {"exponent": range(1, self._count(model) + 1)}
        return {
            "lyapunov_spectrum": Variable(
                "Lyapunov exponent",
                dims,
                attrs=per_time(model),
                display=Display(order=90, scale="signed", supersedes=("lyapunov",)),
            ),
            "kaplan_yorke": Variable("Kaplan-Yorke dimension", display=Display(order=100)),
        }

    def needs(self, model: Model) -> Sequence[Measure]:
        return [TangentNorm(), *needed_for_cycles(model)]

    def tangents(self, model: Model) -> Tangents:
        return Tangents(frame=self._vectors(model))

    def init(self, run: Run, point: Point) -> StepperState:
        # Which coordinates to measure in is known only at the end, so the start is kept whole.
        return point.state

    def finish(self, run: Run, totals: StepperState) -> Results:
        norm, count = run.results[TangentNorm()], self._count(run.model)
        start, vectors = run.stepper.point(totals), self._vectors(run.model)
        volumes = _Volumes(vectors, norm["relative"], norm["sizes"])
        growth = volumes.finish(run, totals)["growth"]
        if run.model.populations and vectors > 1:
            growth = _in_final_norm(run, volumes, growth)
        if can_be_exactly_zero(run.model):
            # The next exponent takes up the difference, so that volumes grow as they did.
            spurious = jnp.where(is_along_cycle(run, growth - speed_growth(run, start)), growth, 0)
            growth = growth - spurious + jnp.append(0.0, spurious[:-1])
        rates = jnp.pad(growth_rate(growth, run.duration), (0, count - growth.size))
        exponents = jnp.where(jnp.isnan(rates).any(), jnp.nan, rates[descending_order(rates)])
        complete = growth.size == len(dynamic_states(run.model)) and not run.model.delays
        return {"lyapunov_spectrum": exponents, "kaplan_yorke": _kaplan_yorke(exponents, complete)}


@dataclass(frozen=True, eq=False)
class _Volumes(TangentMeasure):
    """The `growth` of so many `vectors`, kept independent in the norm that measures them."""

    vectors: int
    relative: Sequence[Array]
    sizes: Sequence[Scalar]

    def tangents(self, model: Model) -> Tangents:
        return Tangents(frame=self.vectors, relative=self.relative)

    def init(self, run: Run, point: Point) -> StepperState:
        return point.state

    def finish(self, run: Run, totals: StepperState) -> Results:
        ends = run.stepper.point(totals), run.end
        before, after = (point.log_volumes(self.relative, self.sizes) for point in ends)
        return {"growth": log_ratio(after, before)[: self.vectors]}


def _in_final_norm(
    run: Run, volumes: _Volumes, growth: Annotated[Array, "vector"]
) -> Annotated[Array, "vector"]:
    """`growth` or, if a population did not last, that of another run which knows so from the start.

    The first kept its vectors apart by that population's share, which comes to count for nothing.
    """
    flags = zip(run.model.states, volumes.relative, strict=True)
    is_needed = ~jnp.array([x for name, x in flags if name in run.model.populations]).all()
    is_needed &= run.status == Status.OK
    lengths: dict[str, Any] = {
        "transient": run.transient * is_needed,
        "duration": run.duration * is_needed,
    }
    again = run.orbit(run.cell, [volumes], replace(run.options, **lengths))
    found = jnp.where(again.status == Status.OK, again.results[volumes]["growth"], jnp.nan)
    return jnp.where(is_needed, found, growth)


def _kaplan_yorke(exponents: Annotated[Array, "exponent"], complete: bool) -> Scalar:
    """The dimension. It is NaN if it lies past the last of a spectrum that is not `complete`."""
    sums = jnp.cumsum(exponents)
    whole = (sums >= 0).sum()
    fraction = jnp.where(whole > 0, sums[whole - 1], 0.0) / -exponents[whole]
    dimension = jnp.where(whole < exponents.size, whole + fraction, whole if complete else jnp.nan)
    return jnp.where(jnp.isnan(exponents).any(), jnp.nan, dimension)
