"""Subclasses for a measure that asks more of the stepper, or helps to choose run lengths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from jaxsweep.measures.protocol import WINDOWS, Measure, Run
from jaxsweep.models import Model
from jaxsweep.numerics.arrays import Columns, PyTree, Scalar
from jaxsweep.stepping import Point, StepperState, Tangents


class TangentMeasure(Measure):
    """A measure that reads `Point.log_tangent` or `Point.log_volumes`."""

    def tangents(self, model: Model) -> Tangents:
        """What the stepper must carry beside the orbit: by default one vector."""
        return Tangents(vector=True)


class OutlastsFailure(Measure):
    """A measure whose variables are reported as it gives them, even if the cell's orbit failed."""


class FixedSpan(Measure):
    """A measure of what happens within the span of the run, such as a count or a risk.

    It keeps that span even in a cell that runs on by default to settle a verdict.
    """


class OfQuantities(Measure):
    """A measure that reads `let` names or texts, whose series must cover the run."""

    def texts(self, model: Model) -> Sequence[str]:
        """Each that it reads."""
        raise NotImplementedError


class Cautious(Measure):
    """A measure that can tell beforehand that its results will be missing."""

    def caution(self, model: Model, params: Columns) -> str | None:
        """A warning for the user or None, given the parameters of a sample of the cells."""
        raise NotImplementedError


class FromStart(Measure):
    """A measure that sees the transient too: `init` is at time 0, and `update` gets every step."""


class Probe(NamedTuple):
    """A stretch of orbit that a `Prober` asks for, and its own totals at the start of that."""

    start: StepperState
    until: Scalar
    totals: PyTree


class Prober(TangentMeasure):
    """A measure that tests a conclusion by experiment, between the last window and any `finish`.

    A probe goes through the run's own time loop, so unlike a `replay` it adds little to compile.
    Only the prober's `update` sees its steps. What the probes find is kept in a *record*: any
    pytree of a fixed shape. `finish` gets the pair of the run's totals and the last record. A run
    can have one prober.
    """

    def plan(self, run: Run, totals: PyTree) -> PyTree:
        """The first record, given the totals after the last window."""
        raise NotImplementedError

    def is_probing(self, record: PyTree) -> Scalar:
        """Whether another probe is wanted. It must be false for a record of zeros."""
        raise NotImplementedError

    def launch(self, run: Run, record: PyTree) -> Probe:
        """The next probe."""
        raise NotImplementedError

    def land(self, run: Run, record: PyTree, totals: PyTree, point: Point) -> PyTree:
        """The record after a probe, which ended at `point` with these `totals`."""
        raise NotImplementedError


class Retirable(Measure):
    """A measure for which a few turns of a cycle give the same results as any number of them.

    `strategies/retire.py` stops cells on cycles early only if every measure is such a one. Its
    short run starts and ends at the same phases of the cycle as the full run would. A measure from
    outside jaxsweep retires only a map's cell, and only if the full run is a whole number of turns.
    """

    retires = True
    #: The variables that do not depend on those phases, or that `on_cycle` gives.
    on_any_turns: ClassVar[tuple[str, ...]] = ()
    #: The means over time, which are corrected for the turns that were left out.
    time_averages: ClassVar[tuple[str, ...]] = ()

    def on_cycle(self, exponent: Annotated[np.ndarray, "cell"]) -> Mapping[str, np.ndarray | float]:
        """Exact values for those variables that a few turns give only roughly.

        Args:
            exponent: each cycle's largest Lyapunov exponent, from its multipliers.
        """
        return {}


class Unforced(Measure):
    """A measure that may have no meaning under forcing.

    `variables` cannot tell, since an amplitude may be 0, or be swept.
    """

    def refuse_forcing(self, model: Model) -> None:
        """Raise `InputError` if it has none. This is called only if some cell may be forced."""
        raise NotImplementedError


class Verdict(Measure):
    """A measure that judges trends over the windows, and may be left undecided by a short run."""

    #: The shortest run of a map that it can judge: a step in each window.
    least_steps = WINDOWS

    def undecided(self, model: Model, values: Columns) -> Annotated[np.ndarray, "cell"] | bool:
        """Which cells `max_duration` should run for longer, given the variables of their run."""
        raise NotImplementedError


def can_be_undecided(measure: Measure) -> bool:
    """Whether the measure is a `Verdict`, or overrides `undecided` as one does."""
    return type(measure).undecided is not Measure.undecided
