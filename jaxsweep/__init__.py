"""Parameter sweeps of maps and differential equations, with no false extinctions.

Names are imported when they are first used, so that the command line starts without JAX.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from jaxsweep._moved import add_removed_modules
from jaxsweep._version import __version__ as __version__

if TYPE_CHECKING:
    from jaxsweep.api.bifurcations import bifurcations as bifurcations
    from jaxsweep.api.equilibria import equilibria as equilibria
    from jaxsweep.api.normal_form import normal_form as normal_form
    from jaxsweep.api.rerun import rerun as rerun
    from jaxsweep.api.simulate import simulate as simulate
    from jaxsweep.api.sweep import sweep as sweep
    from jaxsweep.errors import InputError as InputError
    from jaxsweep.errors import JaxsweepError as JaxsweepError
    from jaxsweep.explorer import explore as explore
    from jaxsweep.inputs.model_file import load_model as load_model
    from jaxsweep.measures import Measure as Measure
    from jaxsweep.measures.attractors import Attractors as Attractors
    from jaxsweep.measures.bursts import Bursts as Bursts
    from jaxsweep.measures.invasion import Invasion as Invasion
    from jaxsweep.measures.orbit import Orbit as Orbit
    from jaxsweep.measures.quasi_extinction import QuasiExtinction as QuasiExtinction
    from jaxsweep.measures.rotation import Rotation as Rotation
    from jaxsweep.measures.spectrum import Spectrum as Spectrum
    from jaxsweep.measures.stability import Stability as Stability
    from jaxsweep.measures.statistics import Statistics as Statistics
    from jaxsweep.models import Flow as Flow
    from jaxsweep.models import Map as Map
    from jaxsweep.models.series import Series as Series
    from jaxsweep.plots import plot as plot
    from jaxsweep.variables import Variable as Variable

#: Every public name, and the module that it lives in.
_HOMES = {
    "Attractors": "measures.attractors",
    "Bursts": "measures.bursts",
    "Flow": "models",
    "InputError": "errors",
    "Invasion": "measures.invasion",
    "JaxsweepError": "errors",
    "Map": "models",
    "Measure": "measures",
    "Orbit": "measures.orbit",
    "QuasiExtinction": "measures.quasi_extinction",
    "Rotation": "measures.rotation",
    "Series": "models.series",
    "Spectrum": "measures.spectrum",
    "Stability": "measures.stability",
    "Statistics": "measures.statistics",
    "Variable": "variables",
    "bifurcations": "api.bifurcations",
    "equilibria": "api.equilibria",
    "explore": "explorer",
    "load_model": "inputs.model_file",
    "normal_form": "api.normal_form",
    "plot": "plots",
    "rerun": "api.rerun",
    "simulate": "api.simulate",
    "sweep": "api.sweep",
}

__all__ = list(_HOMES)

add_removed_modules()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxsweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxsweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
