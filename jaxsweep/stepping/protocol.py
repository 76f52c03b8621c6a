"""What every stepper offers: the whole of what the kernel and the measures know about time.

All of it is traced by JAX for one cell, so a flag is a boolean array and not a Python `bool`.
An argument `name` is that of a state. Methods that read no tangent, growth or scale also take a
*quantity*: a `let` name or a text, whose level is its value.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple, Protocol

from jax import Array

from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.wide import Number, Wide

#: A status that is never stored: the cell must start over with `Options.second_try`.
STIFF = 100


class Tangents(NamedTuple):
    """The perturbations to carry beside the orbit.

    Attributes:
        vector: Whether to carry one tangent vector, for `Point.log_tangent`.
        frame: How many independent tangent vectors to carry, for `Point.log_volumes`. None
            lies along a clock, so there can be one for each other state.
        relative: As in `Point.log_volumes`, for the norm in which the frame is kept independent;
            by default, true for the populations. In another norm, rounding may have tied it.
    """

    vector: bool = False
    frame: int = 0
    relative: Sequence[Array | bool] | None = None


class StepperState(Protocol):
    """What a stepper carries from step to step: a pytree that only that stepper looks into.

    Other code may store it, choose between two with `tree_where`, and hand it back to the stepper.
    """


class Point(Protocol):
    """The orbit at one instant. `point["H"]` is a state's value, and `point.t` the time.

    For a map, a method marked "flows only" raises `InputError`.
    """

    @property
    def t(self) -> Scalar:
        """Steps or time units since the very start, transient included."""

    @property
    def state(self) -> StepperState:
        """The stepper's own state, which `Stepper.point` turns back into this point."""

    def __getitem__(self, name: str) -> Scalar:
        """The value of the state `name`. A population below the smallest float reads as 0."""

    def log(self, name: str) -> Scalar:
        """ln of the magnitude of the state `name`, however rare a population is."""

    def level(self, name: str) -> Scalar:
        """A cheap increasing function of the state `name` that never underflows.

        Compare levels to find extremes, then convert with `Stepper.value_at` or `Stepper.log_at`.
        """

    def exact(self, name: str) -> Number:
        """The state `name` as a wide or plain number, to start another orbit without loss."""

    def rate(self, name: str) -> Scalar:
        """Flows only: the time derivative of the state `name`."""

    def level_rate(self, name: str) -> Scalar:
        """Flows only: the time derivative of `level(name)`."""

    def log_rate(self, name: str) -> Scalar:
        """Flows only: ln of the magnitude of `rate(name)`, however small."""

    def least_scale(self, name: str) -> Scalar:
        """The size below which errors in the state `name` are absolute, and no longer relative.

        A state that has shrunk to 0 is known only to `Stepper.resolution` times this.
        """

    def tangent(self, name: str) -> Wide:
        """The tangent vector's component along the state `name`.

        It is in the user's coordinates, and needs `Tangents.vector`. `name` may be one of the
        model's `delays`.
        """

    def log_tangent(self, name: str) -> Scalar:
        """ln of the magnitude of `tangent(name)`.

        For a delayed state it is a mean over the longest lag, and so is `log_rate`.
        """

    def past_levels(self) -> dict[str, Annotated[Array, "sample"]]:
        """The level of each delayed state, at fixed times across the longest lag."""

    def log_volumes(
        self, relative: Sequence[Array | bool], sizes: Sequence[Scalar] | None = None
    ) -> Annotated[Array, "vector"]:
        """ln of the factor that each further vector of the frame adds to the volume spanned.

        The first entry is ln of a length, the first two add up to ln of an area, and so on. It
        needs `Tangents.frame`.

        Args:
            relative: For each state, whether to measure its changes as a share of its value. This
                applies only to states that are carried so that they cannot underflow.
            sizes: For each state, what its changes are a share of otherwise; by default, 1.
        """


class Step(Protocol):
    """The orbit after `start`, up to and including `end`, which is `dt` later.

    A time that comes with a flag means nothing unless the flag is
    true. For a map, a method marked "flows only" raises `InputError`.
    """

    @property
    def start(self) -> Point:
        """Where the step began."""

    @property
    def end(self) -> Point:
        """Where it ended."""

    @property
    def dt(self) -> Scalar | float:
        """Its length in time: 1 for a map."""

    def extremes(self, name: str) -> tuple[Scalar, Scalar]:
        """The lowest and highest `Point.level` of the state `name` during the step."""

    def integral(self, name: str) -> Scalar:
        """The integral of the state `name` over the step's time."""

    def crossing(self, name: str, value: float, upward: bool = True) -> tuple[Scalar, Scalar]:
        """Whether a state crossed a threshold during the step, and the time.

        Args:
            name: The state.
            value: The threshold: a Python number, and a value of the state, not a level.
            upward: Whether to look for the state reaching `value` from below, or falling below it.
        """

    def peak(self, name: str) -> tuple[Scalar, Scalar]:
        """Flows only: whether the state `name` passed a local maximum, and the time."""

    def at(self, t: Scalar) -> Point:
        """Flows only: the orbit, without its tangents, at a time `t` within the step.

        `t` counts from the very start, as `Point.t` does.
        """

    def root(self, function: Callable[[Point], Scalar]) -> tuple[Scalar, Scalar]:
        """Flows only: whether a function went from below 0 to 0 or more, and the time.

        Args:
            function: A smooth function of a point. It must not read the point's tangents.
        """

    def time_below(self, name: str, value: float) -> Scalar:
        """How much of the step's time the state `name` spent below the Python number `value`."""

    def nodes(self, name: str) -> Sequence[tuple[Scalar, Scalar | float]]:
        """Values of the quantity `name` with spans of time: a rule to integrate its powers by."""

    def in_smooth_parts(
        self, names: Sequence[str], update: Callable[[Tree, Step], Tree], totals: Tree
    ) -> Tree:
        """`totals` after an `update` with each of some parts, which have no tangents.

        In each part, a polynomial fits every quantity among `names`. What a whole step of a flow
        says of a quantity is only as good as one such fit.
        """

    def log_growth(self, name: str) -> Scalar:
        """ln of the factor by which the absent population `name` would have grown, were it rare."""


class Stepper(Protocol):
    """One cell's dynamics, as pure functions of a `StepperState`.

    A run calls `start` once, and then `advance` for as long as `busy` holds. Each argument `state`
    must have come from this stepper.
    """

    @property
    def resolution(self) -> Scalar | float:
        """The relative difference below which two values may differ by numerical error alone."""

    @property
    def initial_sizes(self) -> Sequence[Scalar]:
        """Each state's size in its own units, as `sizes.initial_sizes` gives it."""

    def start(self) -> StepperState:
        """The state at time 0."""

    def busy(self, state: StepperState, until: Scalar) -> Scalar:
        """Whether `state` needs another `advance` to reach the time `until`.

        A flow that has failed is not busy. A map runs on, so that all cells stay in step.
        """

    def advance(
        self, state: StepperState, until: Scalar
    ) -> tuple[StepperState, Step, Scalar | None]:
        """Try one step.

        Args:
            state: Where to step from.
            until: The time that the step must not pass. For a map it is a whole number.

        Returns:
            The new state, the step that was tried, and whether it was accepted. The flag is `None`
            if every step is accepted. A rejected step must not be measured.
        """

    def in_short_steps(
        self, update: Callable[[Tree, Step], Tree], totals: Tree, step: Step
    ) -> Tree:
        """`totals` after an `update` with each part of `step`, in turn. Parts have no tangents.

        A flow's adaptive step is too long for a sum or a maximum over the ends of steps.
        """

    def revive_tangents(self, state: StepperState) -> StepperState:
        """`state` with new tangents for any that became 0 or not finite, as at a critical point.

        It also resets the frame's growth, so it belongs in the transient.
        """

    def displace(
        self, state: StepperState, values: Sequence[Number], vector: Sequence[Number]
    ) -> StepperState:
        """`state` with other `values` and another tangent `vector`, both in the user's coordinates.

        The time stays, and so do a flow's modes and method. It is for an orbit without noise.
        """

    def point(self, state: StepperState) -> Point:
        """`state` as measures see it."""

    def status(self, state: StepperState) -> Scalar:
        """The first thing that went wrong on the way to `state`: a `Status`, or `STIFF`."""

    def value_at(self, name: str, level: Array) -> Array:
        """The value that the state `name` has at `level`, an array of any shape of its levels."""

    def log_at(self, name: str, level: Array) -> Array:
        """ln of the value that the population `name` has at `level`, however small that is."""
