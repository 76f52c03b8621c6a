"""Advance one cell through time. This room knows nothing of what is measured."""

from jaxsweep.errors import InputError
from jaxsweep.models import Model
from jaxsweep.stepping.maps import MapStepper
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.protocol import Cell, Point, Step, Stepper, Tangents

__all__ = ["Cell", "Options", "Point", "Step", "Stepper", "Tangents", "make_stepper"]


def make_stepper(model: Model, options: Options, cell: Cell, tangents: Tangents) -> Stepper:
    """The stepper for this kind of model."""
    if model.kind != "map":
        raise InputError("only maps can be stepped")
    return MapStepper(model, options, cell, tangents)
