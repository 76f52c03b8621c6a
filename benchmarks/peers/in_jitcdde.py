"""Mackey and Glass's equation in jitcdde, compiled once with its parameters left open."""

from __future__ import annotations

import functools
import warnings

import numpy as np
from jitcdde import jitcdde, t, y
from symengine import symbols


@functools.cache
def _compiled() -> jitcdde:
    tau, n = symbols("tau n")
    rate = 0.2 * y(0, t - tau) / (1 + y(0, t - tau) ** n) - 0.1 * y(0)
    equation = jitcdde([rate], control_pars=[tau, n], max_delay=32, verbose=False)
    equation.compile_C()
    return equation


def mackey_glass(tau: np.ndarray, n: np.ndarray, end: float, rtol: float) -> np.ndarray:
    """The final state of each cell, on one core."""
    equation, out = _compiled(), []
    for lag, power in zip(tau, n, strict=True):
        equation.purge_past()
        equation.constant_past([1.2])
        equation.set_parameters(lag, power)
        equation.set_integration_parameters(rtol=rtol, atol=rtol / 100, min_step=1e-14)
        with warnings.catch_warnings(action="ignore"):
            equation.adjust_diff(1e-9)
            out.append(equation.integrate(end)[0])
    return np.array(out)
