"""Which undecided cells run on by default, and which of their results that may change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp

from jaxsweep.measures.hooks import FixedSpan, can_be_undecided
from jaxsweep.measures.needs import with_needs
from jaxsweep.measures.protocol import Measure, Results, Run
from jaxsweep.measures.registry import is_users_own
from jaxsweep.measures.shared.forcing import hides_time, may_change_after
from jaxsweep.measures.shared.return_check import cycle_check, cycle_of
from jaxsweep.measures.shared.troughs import DeepeningTroughs
from jaxsweep.models import Model
from jaxsweep.variables import Variable


@dataclass(frozen=True)
class Prospects(Measure):
    """Whether a longer run could settle a verdict, and would still be of the same model.

    It could not on a heteroclinic cycle, or for an orbit that sits exactly on a repeller.

    Args:
        evidence: those of the measures that show this which the sweep runs anyway.
    """

    evidence: tuple[Measure, ...]
    #: The spaces keep it from clashing with a user's variable.
    variable = "worth running on"

    @classmethod
    def of(cls, measures: Sequence[Measure], model: Model) -> Self:
        """The prospects of a sweep with these `measures`."""
        running = with_needs(measures, model)
        return cls(
            tuple(x for x in running if isinstance(x, (type(cycle_check(model)), DeepeningTroughs)))
        )

    def variables(self, model: Model) -> Mapping[str, Variable]:
        return {self.variable: Variable(self.variable)}

    def needs(self, model: Model) -> Sequence[Measure]:
        return self.evidence

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        is_final, is_known = may_change_after(run, run.end.t), jnp.asarray(False)
        if cycle_check(run.model) in self.evidence:
            anchors = cycle_of(run)["anchors"]
            is_final |= (anchors.closest.reach == 0) & (anchors.presence == 1).all()
            is_known = ~anchors.whole_rhythm.is_forced | (anchors.whole_rhythm.period > 0)
        if DeepeningTroughs() in self.evidence:
            is_final |= run.results[DeepeningTroughs()]["heteroclinic"]
        return {self.variable: ~is_final & (is_known | (not hides_time(run.model)))}


def variables_of_fixed_span(measures: Sequence[Measure], model: Model) -> list[str]:
    """The variables that may mean something else over a longer span.

    Those of a user's own measure may, unless it is a verdict or builds on one.
    """

    def is_fixed(measure: Measure) -> bool:
        follows = any(map(can_be_undecided, with_needs([measure], model)))
        return isinstance(measure, FixedSpan) or (is_users_own(measure) and not follows)

    return [name for each in measures if is_fixed(each) for name in each.variables(model)]
