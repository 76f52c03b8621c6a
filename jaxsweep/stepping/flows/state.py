"""What the stepper of a flow carries from step to step."""

from __future__ import annotations

from typing import NamedTuple

from jaxsweep.numerics.arrays import PyTree, Scalar
from jaxsweep.numerics.wide import Number
from jaxsweep.stepping.frame import Frame
from jaxsweep.stepping.tangent import Tangent


class Switching(NamedTuple):
    """Which smooth piece of its equations a flow is on, and how far its events have come."""

    #: The value of each symbol that changes only at a jump, by name.
    modes: dict[str, Scalar]
    #: How often each `Schedule` has fired.
    counts: tuple[Scalar, ...]
    #: For each event with a condition, by its number: whether that holds, and when it last fired.
    holding: dict[int, Scalar]
    last_fired: dict[int, Scalar]
    #: Whether the last smooth step ended at a switch, so that a jump may be pending.
    has_arrived: Scalar
    #: Whether that step was cut to a small share of what accuracy allowed.
    was_brief: Scalar
    #: The number of the margin that an event has just left at 0, or -1.
    fired_at: Scalar
    #: A moving average of whether a step was a jump that the orbit brought about, after a
    #: brief step.
    share_of_steps: Scalar


class FlowState(NamedTuple):
    """The `StepperState` of a flow. Times, counters and the status are float64 in any precision."""

    t: Scalar
    #: The length of the next trial step.
    dt: Scalar
    #: Each state, as the `CoordinateSystem` encodes it.
    coordinates: tuple[Number, ...]
    #: The rate of each coordinate, which the next step takes as its first stage.
    slopes: tuple[Number, ...]
    tangent: Tangent | None
    frame: Frame | None
    #: The largest magnitude that each state has had, which sets its absolute tolerance. It is
    #: `None` for a state that is carried as a logarithm.
    peak_sizes: tuple[Scalar | None, ...]
    #: The number of steps tried, rejected ones included.
    steps: Scalar
    #: A moving average of `TrialStep.stiffness`, or NaN for an orbit that keeps its method.
    stiffness: Scalar
    #: The time at which progress was last checked against the budget of steps.
    progress_checked_at: Scalar
    #: A `Status`, or `STIFF`.
    status: Scalar
    #: What the `Method` keeps from step to step.
    memory: PyTree
    #: `None` for a smooth flow with no events.
    switching: Switching | None = None
    #: Only with noise: the state at the start of the step that `t` lies in.
    step_start: FlowState | None = None
    #: Only with delays: the steps before, as `delays/past.py` keeps them.
    history: PyTree = None

    @property
    def modes(self) -> dict[str, Scalar]:
        """Those of `switching`, if there is any."""
        return self.switching.modes if self.switching else {}

    @property
    def without_tangents(self) -> FlowState:
        """The orbit alone."""
        return self._replace(tangent=None, frame=None)

    @property
    def blocks(self) -> list[tuple[Number, ...]]:
        """The coordinates, then any tangent vector, then any frame."""
        vector = [self.tangent.components] if self.tangent else []
        return [self.coordinates, *vector, *([self.frame.rows] if self.frame else [])]
