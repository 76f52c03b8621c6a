"""Run the probes that a `Prober` asks for, once the measured run is over."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Annotated, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.measures.hooks import Probe, Prober
from jaxsweep.measures.protocol import Run
from jaxsweep.numerics.arrays import PyTree, Scalar
from jaxsweep.numerics.selection import zeros_like
from jaxsweep.stepping import StepperState

#: The stepper's state, and every measure's totals.
Leg: TypeAlias = tuple[StepperState, list[PyTree]]


@dataclasses.dataclass(frozen=True)
class Probing:
    """One run's prober.

    Attributes:
        prober: the measure.
        place: where its totals stand among those of all measures.
        view: gives the run as the prober sees it, with those totals.
    """

    prober: Prober
    place: int
    view: Callable[[list[PyTree]], Run]

    def plan(self, totals: list[PyTree]) -> PyTree:
        """The prober's first record."""
        return self.prober.plan(self.view(totals), totals[self.place])

    def with_record(self, totals: list[PyTree], record: PyTree) -> list[PyTree]:
        """The totals that each measure's `finish` gets."""
        return self._with_own(totals, (totals[self.place], record))

    def afterwards(
        self, totals: list[PyTree], measure: Callable[[StepperState, list[PyTree], Scalar], Leg]
    ) -> list[PyTree]:
        """Probe in a loop of its own. `measure` steps from a state and totals up to a time."""
        run = self.view(totals)

        def probe(record: PyTree) -> PyTree:
            start, until, own = self.prober.launch(run, record)
            end, after = measure(start, self._with_own(totals, own), until)
            return self.prober.land(run, record, after[self.place], run.stepper.point(end))

        last = lax.while_loop(self.prober.is_probing, probe, self.plan(totals))
        return self.with_record(totals, last)

    def in_one_loop(
        self,
        first: Leg,
        ends: Annotated[Array, "leg"],
        measure: Callable[[StepperState, list[PyTree], Scalar, Scalar], Leg],
        end_leg: Callable[[Scalar, StepperState, list[PyTree]], Leg],
    ) -> Leg:
        """Run the legs up to each of `ends` and then the probes, with one copy of the time loop.

        Args:
            first: where the first leg starts.
            ends: the time at which each leg ends.
            measure: as in `afterwards`, but is also told the number of the leg.
            end_leg: closes the leg with that number.
        """
        plan, count = jax.jit(self.plan), len(ends)

        def going_on(carry: tuple[Scalar, Leg, PyTree]) -> Scalar:
            return (carry[0] < count) | self.prober.is_probing(carry[2])

        def go(carry: tuple[Scalar, Leg, PyTree]) -> tuple[Scalar, Leg, PyTree]:
            index, (state, totals), record = carry
            run, in_run = self.view(totals), index < count
            onward = Probe(state, ends[jnp.minimum(index, count - 1)], totals[self.place])
            start, until, own = lax.cond(
                in_run, lambda: onward, lambda: _like(onward, self.prober.launch(run, record))
            )
            end, after = measure(start, self._with_own(totals, own), until, index)
            leg = lax.cond(
                in_run, lambda: _like(carry[1], end_leg(index, end, after)), lambda: carry[1]
            )
            record = lax.cond(
                in_run,
                lambda: record,
                lambda: self.prober.land(run, record, after[self.place], run.stepper.point(end)),
            )
            return index + 1, leg, lax.cond(index == count - 1, plan, lambda _: record, leg[1])

        start = (jnp.zeros((), int), first, zeros_like(jax.eval_shape(plan, first[1])))
        _, (state, totals), record = lax.while_loop(going_on, go, start)
        return state, self.with_record(totals, record)

    def _with_own(self, totals: list[PyTree], own: PyTree) -> list[PyTree]:
        return [*totals[: self.place], own, *totals[self.place + 1 :]]


def _like(old: PyTree, new: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.asarray(b, a.dtype), old, new)
