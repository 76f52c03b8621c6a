"""How long and how precisely to step."""

from __future__ import annotations

import dataclasses

import jax

#: The adaptive steps that a flow may take within its longest lag: at first, and at the second try.
USUAL_STEPS_IN_A_LAG, MOST_STEPS_IN_A_LAG = 2**9, 2**14


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Options:
    """The checked settings of a run, as a pytree.

    The numbers are run-time arguments of the kernel, so inside it they are traced scalars, and a
    new value needs no compilation. The fields from `dtype` on, and which are `None`, select the
    kernel. `jaxsweep.job.options` makes these from a user's arguments.

    Attributes:
        transient: The time to discard before measuring. For a map it is an `int` of steps.
        duration: The time to measure. For a map it is an `int` of steps.
        bound: A state of a greater magnitude has diverged.
        rtol: The relative tolerance of adaptive steps; `None` for a map or with fixed steps.
        atol: Their absolute tolerance; `None` for one that follows each state's own size.
        dt: The length of a flow's fixed steps; `None` for adaptive steps.
        max_dt: The longest adaptive step. With `None` there is no limit, unless the flow depends on
            time: `FlowStepper` then sets one.
        max_steps: The most steps that a flow may try; `None` for a map.
        dtype: The precision of the states: "float64" or "float32".
        implicit: Whether to use the implicit method. It is set for cells that came back `STIFF`.
        taylor_order: The order of the Taylor method, which follows from `rtol`.
        history_slots: How many steps of its past a cell with delays keeps: a power of 2.
        has_traces: Whether a start may be a trace, as `traces.py` describes.
        loops_stages: Whether the stages of a step must be a loop, which gives the same bits.
        is_outline: Whether the stepper's start is only traced for its types, and is never run.
    """

    transient: float
    duration: float
    bound: float
    rtol: float | None = None
    atol: float | None = None
    dt: float | None = None
    max_dt: float | None = None
    max_steps: int | None = None
    dtype: str = dataclasses.field(default="float64", metadata={"static": True})
    implicit: bool = dataclasses.field(default=False, metadata={"static": True})
    taylor_order: int = dataclasses.field(default=12, metadata={"static": True})
    history_slots: int = dataclasses.field(default=0, metadata={"static": True})
    has_traces: bool = dataclasses.field(default=False, metadata={"static": True})
    loops_stages: bool = dataclasses.field(default=False, metadata={"static": True})
    is_outline: bool = dataclasses.field(default=False, metadata={"static": True})

    @property
    def may_turn_stiff(self) -> bool:
        """Whether a cell can end as `STIFF`, as it can only with adaptive explicit steps."""
        return self.rtol is not None and not self.implicit

    def second_try(self) -> Options:
        """The options for a cell that ended as `STIFF`, which one also does if its ring is full."""
        slots = self.history_slots and max(self.history_slots, MOST_STEPS_IN_A_LAG)
        return dataclasses.replace(self, implicit=True, history_slots=slots)

    def to_dict(self) -> dict[str, float | str]:
        """The keyword arguments of `js.sweep` that give these options."""
        given = [x.name for x in dataclasses.fields(self) if not x.metadata or x.name == "dtype"]
        return {name: value for name in given if (value := getattr(self, name)) is not None}
