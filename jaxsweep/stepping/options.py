"""How long and how precisely to step, checked against the kind of model."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxsweep.errors import InputError, brief, finite_number, positive_number, whole_number
from jaxsweep.models import Model

DEFAULT_TRANSIENT = 1000
DEFAULT_DURATION = 2000
#: Above any count of organisms or molecules in a small model, and its square fits float64.
DEFAULT_BOUND = 1e20
#: Noise is counted by a 32-bit step number.
MOST_STEPS = 2**31 - 1
#: Enough for 70,000 time units of the Lorenz system at the default tolerance.
DEFAULT_MAX_STEPS = 5_000_000
DEFAULT_NOISY_DT = 0.01
_LARGEST_BOUND = {"float64": 1e150, "float32": 1e30}
_DEFAULT_RTOL = {"float64": 1e-8, "float32": 1e-5}
#: Below these, error estimates are rounding noise.
_SMALLEST_RTOL = {"float64": 1e-14, "float32": 1e-6}


def _static(default: Any) -> Any:
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Options:
    """A pytree. Its numbers are run-time arguments; a static field selects the kernel."""

    transient: Any
    duration: Any
    bound: Any
    rtol: Any = None
    atol: Any = None
    dt: Any = None
    max_dt: Any = None
    max_steps: Any = None
    dtype: str = _static("float64")
    #: Set by the engine for the cells that came back `STIFF`.
    implicit: bool = _static(False)

    def to_dict(self) -> dict[str, Any]:
        """The keyword arguments of `js.sweep` that give these options."""
        fields = dataclasses.asdict(self)
        return {k: v for k, v in fields.items() if v is not None and k != "implicit"}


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
    precision = _precision(dtype)
    limit = positive_number(_first(bound, DEFAULT_BOUND), "bound")
    if limit > _LARGEST_BOUND[precision]:
        raise InputError(f"bound can be at most {_LARGEST_BOUND[precision]:g} in {precision}")
    transient = _first(transient, model.transient, DEFAULT_TRANSIENT)
    duration = _first(duration, model.duration, DEFAULT_DURATION)
    given = {name: value for name, value in flow_only.items() if value is not None}
    if model.kind == "flow":
        return _for_flow(model, Options(transient, duration, limit, dtype=precision), given)
    for name in given:
        raise InputError(f"{name} applies to flows, and this model is a map")
    steps = (whole_number(transient, "transient"), whole_number(duration, "duration", least=1))
    check_steps(sum(steps))
    return Options(*steps, bound=limit, dtype=precision)


def _for_flow(model: Model, options: Options, given: dict[str, Any]) -> Options:
    transient = finite_number(options.transient, "transient")
    if transient < 0:
        raise InputError(f"transient cannot be negative: {transient:g}")
    duration = positive_number(options.duration, "duration")
    found = {name: positive_number(value, name) for name, value in given.items()}
    if model.noise:
        _check_linear_noise(model)
        found.setdefault("dt", DEFAULT_NOISY_DT)
    if "dt" in found:
        for name in ("rtol", "atol", "max_dt"):
            if name in found:
                reason = "white noise needs a fixed dt" if model.noise else "dt fixes the step"
                raise InputError(f"{name} is for adaptive steps, and {reason}")
        check_steps((transient + duration) / found["dt"])
    else:
        found["rtol"] = _checked_rtol(
            found.get("rtol", _DEFAULT_RTOL[options.dtype]), options.dtype
        )
    budget = found.get("max_steps", MOST_STEPS if "dt" in found else DEFAULT_MAX_STEPS)
    found["max_steps"] = whole_number(budget, "max_steps", least=1)
    check_steps(found["max_steps"])
    return dataclasses.replace(options, transient=transient, duration=duration, **found)  # type: ignore[arg-type]


def _checked_rtol(rtol: float, dtype: str) -> float:
    if not _SMALLEST_RTOL[dtype] <= rtol < 1:
        raise InputError(
            f"rtol must be from {_SMALLEST_RTOL[dtype]:g} to below 1 in {dtype}, not {rtol:g}"
        )
    return rtol


def check_steps(steps: float) -> None:
    """Refuse a run of more steps than can be counted."""
    if steps > MOST_STEPS:
        raise InputError(f"the run has {steps:,.0f} steps; the limit is {MOST_STEPS:,}")


def _check_linear_noise(model: Model) -> None:
    """A text is checked when it is read. A function can only be tried at some points."""
    if model.expressions is not None:
        return
    trials = np.random.default_rng(0)
    with jax.enable_x64(True):
        for _ in range(3):
            state = list(trials.uniform(0.1, 1, len(model.states)))
            params = {
                name: trials.uniform(0.5, 1) * (value or 1)
                for name, value in model.constants.items()
            }
            draws = trials.normal(size=len(model.noise))
            low, middle, high = (
                np.array(
                    model.rhs(state, params, 0.3, dict(zip(model.noise, k * draws, strict=True)))
                )
                for k in (-1.0, 0.0, 2.0)
            )
            size = np.abs(low) + np.abs(middle) + np.abs(high)
            if np.any(np.abs(2 * low - 3 * middle + high) > 1e-10 * size):
                raise InputError(
                    f"white noise must enter linearly, as in f(x) + g(x)*{next(iter(model.noise))}"
                )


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
