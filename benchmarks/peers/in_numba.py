"""W1 to W3 as Numba loops, and W1 in pynamicalsys."""

from __future__ import annotations

import math

import numba
import numpy as np

_EVERY = 8
_parallel = numba.njit(parallel=True, fastmath=True, error_model="numpy")


@_parallel
def parasitoid(lam: np.ndarray, c: np.ndarray, steps: int) -> np.ndarray:
    """W1."""
    out = np.empty(lam.size)
    for i in numba.prange(lam.size):
        x, y, u, v, growth = 1.0, 0.5, 0.6, 0.8, 0.0
        for step in range(1, steps + 1):
            share = 1 / (1 + y)
            escape = math.exp(-y * share)
            survival, attack = lam[i] * math.exp(-x) * escape, x * share * share * v
            u, v = survival * ((1 - x) * u - attack), c[i] * ((1 - escape) * u + escape * attack)
            x, y = x * survival, c[i] * x * (1 - escape)
            if step % _EVERY == 0 or step == steps:
                length = math.sqrt(u * u + v * v)
                u, v, growth = u / length, v / length, growth + math.log(length)
        out[i] = growth / steps
    return out


@_parallel
def herbivore(r: np.ndarray, a: np.ndarray, steps: int) -> np.ndarray:
    """W2 in logarithms: the exponent, and log10 of the lowest P and H."""
    out = np.empty((r.size, 3))
    for i in numba.prange(r.size):
        p, h, u, v, growth = 0.0, math.log(0.5), 0.6, 0.8, 0.0
        log_r, log_a, lowest_p, lowest_h = math.log(r[i]), math.log(a[i]), 1e300, 1e300
        for step in range(1, steps + 1):
            plants, z = math.exp(p), a[i] * math.exp(h)
            food, eaten = log_r + p - math.log1p(plants), -math.expm1(-z)
            rare = z < 1e-17
            slope = 1.0 if rare else z * (1 - eaten) / eaten
            p, h = food - z, food + (log_a + h if rare else math.log(eaten))
            u, v = u / (1 + plants) - z * v, u / (1 + plants) + slope * v
            lowest_p, lowest_h = min(lowest_p, p), min(lowest_h, h)
            if step % _EVERY == 0 or step == steps:
                length = math.sqrt(u * u + v * v)
                u, v, growth = u / length, v / length, growth + math.log(length)
        out[i] = growth / steps, lowest_p / math.log(10), lowest_h / math.log(10)
    return out


@_parallel
def bursts(r: np.ndarray, a: np.ndarray, omega: float, steps: int) -> np.ndarray:
    """W3: the mean period, and the share of quiet time."""
    out = np.empty((r.size, 2))
    for i in numba.prange(r.size):
        plants, herbivores, count, first, last, quiet = 1.0, 0.5, 0, 0, 0, 0
        for step in range(steps):
            food, escape = r[i] * plants / (1 + plants), math.exp(-a[i] * herbivores)
            was_low = herbivores < 0.1
            plants = food * escape
            herbivores = food * (1 - escape) + omega * abs(np.random.standard_normal())
            if was_low and herbivores >= 0.1:
                first, last, count = first if count else step, step, count + 1
            quiet += herbivores < 0.01
        out[i] = (last - first) / max(count - 1, 1), quiet / steps
    return out


@numba.njit
def _mapping(state: np.ndarray, params: np.ndarray) -> np.ndarray:
    (x, y), (lam, c) = state, params
    escape = math.exp(-y / (1 + y))
    return np.array([lam * x * math.exp(-x) * escape, c * x * (1 - escape)])


@numba.njit
def _jacobian(state: np.ndarray, params: np.ndarray, *_: object) -> np.ndarray:
    (x, y), (lam, c) = state, params
    escape, attack = math.exp(-y / (1 + y)), x / (1 + y) ** 2
    survival = lam * math.exp(-x) * escape
    return np.array(
        [[survival * (1 - x), -survival * attack], [c * (1 - escape), c * escape * attack]]
    )


def parasitoid_in_pynamicalsys(lam: np.ndarray, c: np.ndarray, steps: int) -> np.ndarray:
    """W1. It has no sweep of its own, so this is a loop on one core."""
    from pynamicalsys import DiscreteDynamicalSystem

    system = DiscreteDynamicalSystem(
        mapping=_mapping, jacobian=_jacobian, system_dimension=2, number_of_parameters=2
    )
    found = [
        system.lyapunov([1.0, 0.5], steps, parameters=list(pair), num_exponents=1)
        for pair in zip(lam, c, strict=True)
    ]
    return np.array([np.max(each) for each in found])
