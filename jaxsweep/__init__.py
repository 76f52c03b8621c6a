"""Parameter sweeps of maps and differential equations, with no false extinctions.

Names are imported when they are first used, so that the command line starts without JAX.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from jaxsweep._version import __version__

if TYPE_CHECKING:
    from jaxsweep.errors import InputError, JaxsweepError
    from jaxsweep.models import Flow, Map, Model, load_model

_HOMES = {
    "Flow": "models",
    "InputError": "errors",
    "JaxsweepError": "errors",
    "Map": "models",
    "Model": "models",
    "load_model": "models",
}

__all__ = ["Flow", "InputError", "JaxsweepError", "Map", "Model", "__version__", "load_model"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxsweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxsweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
