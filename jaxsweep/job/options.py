"""Check the arguments that say how long and how precisely to step, and fill in their defaults."""

from __future__ import annotations

from collections.abc import Mapping

import jax
import numpy as np
from numpy.typing import DTypeLike

from jaxsweep.errors import InputError, finite_number, positive_number, short_repr, whole_number
from jaxsweep.models import Model
from jaxsweep.stepping import Options
from jaxsweep.stepping.sizes import DEFAULT_BOUND

_DEFAULT_TRANSIENT = 1000
DEFAULT_DURATION = 2000
#: Enough for 190,000 time units of the Lorenz system at the default tolerance.
_DEFAULT_MAX_STEPS = 5_000_000
_DEFAULT_DT_WITH_NOISE = 0.01
_DEFAULT_RTOL = {"float64": 1e-8, "float32": 1e-5}
#: Below these, error estimates are rounding noise.
_MIN_RTOL = {"float64": 1e-14, "float32": 1e-6}
#: The Taylor method's order from each `rtol` up. Each order is compiled apart, so there are few.
_TAYLOR_ORDERS = ((1e-5, 8), (1e-9, 12), (0.0, 16))
#: These leave room above the bound, so that an orbit is seen to pass it before it overflows.
_MAX_BOUND = {"float64": 1e150, "float32": 1e30}
#: Random draws are indexed by a 32-bit step number.
MAX_STEP_COUNT = 2**31 - 1
#: Noise enters linearly if a second difference in it is below this share of the rates: rounding.
_LINEARITY_RTOL = 1e-10


def make_options(
    model: Model,
    *,
    transient: float | None = None,
    duration: float | None = None,
    bound: float | None = None,
    dtype: DTypeLike = "float64",
    **flow_only: float | None,
) -> Options:
    """The `Options` for a run of `model`, from the arguments of `js.sweep`.

    An argument that is `None` takes the model's default if it has one, and else jaxsweep's.
    `flow_only` holds `rtol`, `atol`, `dt`, `max_dt` and `max_steps`.

    Raises:
        InputError: A value is out of range, or does not apply to this kind of model.
    """
    precision = _dtype_name(dtype)
    bound = positive_number(_first_given(bound, DEFAULT_BOUND), "bound")
    if bound > _MAX_BOUND[precision]:
        raise InputError(f"bound can be at most {_MAX_BOUND[precision]:g} in {precision}")
    transient = _first_given(transient, model.transient, _DEFAULT_TRANSIENT)
    duration = _first_given(duration, model.duration, DEFAULT_DURATION)
    given = {name: value for name, value in flow_only.items() if value is not None}
    if model.kind == "flow":
        return _flow_options(model, transient, duration, bound, precision, given)
    if given:
        raise InputError(f"{next(iter(given))} applies to flows, and this model is a map")
    transient = whole_number(transient, "transient")
    duration = whole_number(duration, "duration", least=1)
    check_steps(transient + duration)
    return Options(transient, duration, bound, dtype=precision)


def check_steps(steps: float) -> None:
    """Refuse a run of more steps than can be counted."""
    if steps > MAX_STEP_COUNT:
        raise InputError(f"the run has {steps:,.0f} steps; the limit is {MAX_STEP_COUNT:,}")


def _flow_options(
    model: Model,
    transient: float,
    duration: float,
    bound: float,
    dtype: str,
    given: Mapping[str, float],
) -> Options:
    """A flow's options: fixed steps if `dt` is given or there is noise, and else adaptive ones."""
    transient = finite_number(transient, "transient")
    if transient < 0:
        raise InputError(f"transient cannot be negative: {transient:g}")
    duration = positive_number(duration, "duration")
    control = {name: positive_number(value, name) for name, value in given.items()}
    if model.noise:
        _check_linear_noise(model)
        control.setdefault("dt", model.dt or _DEFAULT_DT_WITH_NOISE)
    if "dt" in control:
        for name in ("rtol", "atol", "max_dt"):
            if name in control:
                reason = "white noise needs a fixed dt" if model.noise else "dt fixes the step"
                raise InputError(f"{name} is for adaptive steps, and {reason}")
        check_steps((transient + duration) / control["dt"])
    else:
        _check_rtol(control.setdefault("rtol", _DEFAULT_RTOL[dtype]), dtype)
    budget = control.pop("max_steps", MAX_STEP_COUNT if "dt" in control else _DEFAULT_MAX_STEPS)
    max_steps = whole_number(budget, "max_steps", least=1)
    check_steps(max_steps)
    order = next(order for least, order in _TAYLOR_ORDERS if control.get("rtol", 1) >= least)
    return Options(
        transient,
        duration,
        bound,
        max_steps=max_steps,
        dtype=dtype,
        implicit=False,
        taylor_order=order,
        history_slots=0,
        has_traces=False,
        loops_stages=False,
        is_outline=False,
        **control,
    )


def _check_rtol(rtol: float, dtype: str) -> None:
    if not _MIN_RTOL[dtype] <= rtol < 1:
        raise InputError(
            f"rtol must be from {_MIN_RTOL[dtype]:g} to below 1 in {dtype}, not {rtol:g}"
        )


def _check_linear_noise(model: Model) -> None:
    """Refuse a function model whose rates are not linear in its white noise.

    A text is checked when it is read. A function can only be tried: at a few random points, its
    rates at three multiples of one draw must lie on a line.
    """
    if model.expressions is not None:
        return
    rng = np.random.default_rng(0)
    with jax.enable_x64(True):
        for _ in range(3):
            state = list(rng.uniform(0.1, 1, len(model.states)))
            params = {
                name: rng.uniform(0.5, 1) * (value or 1) for name, value in model.constants.items()
            }
            draws = rng.normal(size=len(model.noise))
            low, middle, high = (
                np.array(
                    model.rhs(state, params, 0.3, dict(zip(model.noise, k * draws, strict=True)))
                )
                for k in (-1.0, 0.0, 2.0)
            )
            size = np.abs(low) + np.abs(middle) + np.abs(high)
            if np.any(np.abs(2 * low - 3 * middle + high) > _LINEARITY_RTOL * size):
                raise InputError(
                    f"white noise must enter linearly, as in f(x) + g(x)*{next(iter(model.noise))}"
                )


def _first_given(*choices: float | None) -> float:
    return next(choice for choice in choices if choice is not None)


def _dtype_name(dtype: DTypeLike) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in _MAX_BOUND:
        raise InputError(f"dtype must be float64 or float32, not {short_repr(dtype)}")
    return name
