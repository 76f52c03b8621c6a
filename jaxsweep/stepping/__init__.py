"""Advance one cell through time. This room knows nothing of what is measured.

`protocol.py` says what a stepper offers, and `maps/` and `flows/` each implement it. Both evaluate
the model through `linearisation.py`, and carry tangents with `tangent.py` and `frame.py`.
`delays/` adds the past to either.
"""

from jaxsweep.models import Model
from jaxsweep.stepping.cell import Cell
from jaxsweep.stepping.delays.flows import DelayedFlowStepper
from jaxsweep.stepping.delays.maps import DelayedMapStepper
from jaxsweep.stepping.flows.noisy import NoisyStepper
from jaxsweep.stepping.flows.state import FlowState
from jaxsweep.stepping.flows.stepper import FlowStepper
from jaxsweep.stepping.maps.points import MapState
from jaxsweep.stepping.maps.stepper import MapStepper
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.protocol import STIFF, Point, Step, Stepper, StepperState, Tangents

__all__ = [
    "STIFF",
    "Cell",
    "Options",
    "Point",
    "Step",
    "Stepper",
    "StepperState",
    "Tangents",
    "make_stepper",
    "without_past",
]


def make_stepper(model: Model, options: Options, cell: Cell, tangents: Tangents) -> Stepper:
    """The stepper for one `cell` of a map or a flow, which carries `tangents` beside its orbit."""
    if model.kind == "map":
        return (DelayedMapStepper if model.delays else MapStepper)(model, options, cell, tangents)
    stepper = (NoisyStepper if model.noise else FlowStepper)(model, options, cell, tangents)
    return DelayedFlowStepper(stepper, options, cell, tangents) if model.delays else stepper


def without_past(state: StepperState) -> StepperState:
    """`state` without the past of any delays, which is long to copy. It cannot be stepped from."""
    assert isinstance(state, MapState | FlowState)
    return state._replace(history=None)
