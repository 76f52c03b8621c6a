"""How long and how precisely to step, checked against the kind of model."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxsweep.errors import InputError, brief, positive_number, whole_number
from jaxsweep.models import Model

DEFAULT_TRANSIENT = 1000
DEFAULT_DURATION = 2000
#: Above any count of organisms or molecules in a small model, and its square fits float64.
DEFAULT_BOUND = 1e20
#: Noise is counted by a 32-bit step number.
MOST_STEPS = 2**31 - 1
_LARGEST_BOUND = {"float64": 1e150, "float32": 1e30}


def _static(default: Any) -> Any:
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Options:
    """A pytree. Its numbers are run-time arguments; a static field selects the kernel."""

    transient: Any
    duration: Any
    bound: Any
    dtype: str = _static("float64")

    def to_dict(self) -> dict[str, Any]:
        """The keyword arguments of `js.sweep` that give these options."""
        return {k: v for k, v in dataclasses.asdict(self).items() if v is not None}


def checked_options(
    model: Model,
    *,
    transient: float | None = None,
    duration: float | None = None,
    bound: float | None = None,
    dtype: Any = "float64",
    **flow_only: Any,
) -> Options:
    """The options for a run of `model`, with the model's defaults and then jaxsweep's."""
    for name, value in flow_only.items():
        if value is not None:
            raise InputError(f"{name} applies to flows, and this model is a map")
    steps = (
        whole_number(_first(transient, model.transient, DEFAULT_TRANSIENT), "transient"),
        whole_number(_first(duration, model.duration, DEFAULT_DURATION), "duration", least=1),
    )
    if sum(steps) > MOST_STEPS:
        raise InputError(f"the run has {sum(steps):,} steps; the limit is {MOST_STEPS:,}")
    precision = _precision(dtype)
    limit = positive_number(_first(bound, DEFAULT_BOUND), "bound")
    if limit > _LARGEST_BOUND[precision]:
        raise InputError(f"bound can be at most {_LARGEST_BOUND[precision]:g} in {precision}")
    return Options(*steps, bound=limit, dtype=precision)


def _first(*choices: Any) -> Any:
    return next(choice for choice in choices if choice is not None)


def _precision(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in _LARGEST_BOUND:
        raise InputError(f"dtype must be float64 or float32, not {brief(dtype)}")
    return name
