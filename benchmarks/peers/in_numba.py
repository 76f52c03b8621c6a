"""W1 to W3, W5 and W7 as Numba loops, and W1 in pynamicalsys."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

_EVERY = 8
_Six = tuple[float, float, float, float, float, float]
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


@numba.njit(inline="always", fastmath=True, error_model="numpy")
def _food_chain_rates(point: _Six, slope: _Six, h: float, b1: float, d2: float) -> _Six:
    """The rates of W5's states and of their tangent, at `point + h*slope`."""
    x, y, z = point[0] + h * slope[0], point[1] + h * slope[1], point[2] + h * slope[2]
    u, v, w = point[3] + h * slope[3], point[4] + h * slope[4], point[5] + h * slope[5]
    free1, free2 = 1 / (1 + b1 * x), 1 / (1 + 2 * y)
    grazed, hunted = 5 * x * y * free1, 0.1 * y * z * free2
    more_grazed = 5 * free1 * (u * y * free1 + x * v)
    more_hunted = 0.1 * free2 * (v * z * free2 + y * w)
    return (
        x * (1 - x) - grazed,
        grazed - hunted - 0.4 * y,
        hunted - d2 * z,
        u * (1 - 2 * x) - more_grazed,
        more_grazed - more_hunted - 0.4 * v,
        more_hunted - d2 * w,
    )


@numba.njit(inline="always", fastmath=True, error_model="numpy")
def _plus(a: _Six, factor: float, b: _Six) -> _Six:
    return (
        a[0] + factor * b[0],
        a[1] + factor * b[1],
        a[2] + factor * b[2],
        a[3] + factor * b[3],
        a[4] + factor * b[4],
        a[5] + factor * b[5],
    )


@_parallel
def food_chain(
    b1: np.ndarray, d2: np.ndarray, transient: int, duration: int, steps_per_ten: int
) -> np.ndarray:
    """W5 by classical Runge-Kutta: the largest exponent. It renormalises every ten time units."""
    out, h = np.empty(b1.size), 10 / steps_per_ten
    for i in numba.prange(b1.size):
        point, growth = (0.8, 0.2, 8.0, 0.6, 0.48, 0.64), 0.0
        for start in range(0, transient + duration, 10):
            for _ in range(steps_per_ten):
                k1 = _food_chain_rates(point, point, 0.0, b1[i], d2[i])
                k2 = _food_chain_rates(point, k1, h / 2, b1[i], d2[i])
                k3 = _food_chain_rates(point, k2, h / 2, b1[i], d2[i])
                k4 = _food_chain_rates(point, k3, h, b1[i], d2[i])
                point = _plus(point, h / 6, _plus(_plus(k1, 1.0, k4), 2.0, _plus(k2, 1.0, k3)))
            x, y, z, u, v, w = point
            length = math.sqrt(u * u + v * v + w * w)
            point = (x, y, z, u / length, v / length, w / length)
            if start >= transient:
                growth += math.log(length)
        out[i] = growth / duration
    return out


def bursts(r: np.ndarray, a: np.ndarray, omega: float, steps: int) -> np.ndarray:
    """W3: the mean period, and the share of quiet time. Its normals are float32, as jaxsweep's are.

    Only a `Generator` draws those, and threads cannot share one, so each has its own.
    """
    threads = numba.get_num_threads()
    parts = np.array_split(r, threads), np.array_split(a, threads)
    generators = np.random.default_rng().spawn(threads)
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(
            list(pool.map(lambda *x: _bursts(*x, omega, steps), *parts, generators))
        )


@numba.njit(nogil=True, fastmath=True, error_model="numpy")
def _bursts(
    r: np.ndarray, a: np.ndarray, generator: np.random.Generator, omega: float, steps: int
) -> np.ndarray:
    out = np.empty((r.size, 2))
    for i in range(r.size):
        plants, herbivores, count, first, last, quiet = 1.0, 0.5, 0, 0, 0, 0
        for step in range(steps):
            food, escape = r[i] * plants / (1 + plants), math.exp(-a[i] * herbivores)
            was_low = herbivores < 0.1
            plants = food * escape
            herbivores = food * (1 - escape) + omega * abs(
                generator.standard_normal(None, np.float32)
            )
            if was_low and herbivores >= 0.1:
                first, last, count = first if count else step, step, count + 1
            quiet += herbivores < 0.01
        out[i] = (last - first) / max(count - 1, 1), quiet / steps
    return out


@_parallel
def ring(r: np.ndarray, d: np.ndarray, start: np.ndarray, transient: int, steps: int) -> np.ndarray:
    """W7 in plain floats: the exponent, and log10 of the first patch's minimum."""
    out, n = np.empty((r.size, 2)), start.size
    for i in numba.prange(r.size):
        x, v = start.copy(), np.sin(np.arange(1.0, n + 1) ** 2)
        grown, moved, growth, lowest = np.empty(n), np.empty(n), 0.0, 1e300
        for step in range(1 - transient, steps + 1):
            for k in range(n):
                factor = math.exp(r[i] * (1 - x[k]))
                grown[k], moved[k] = x[k] * factor, (1 - r[i] * x[k]) * factor * v[k]
            for k in range(n):
                right = k + 1 if k + 1 < n else 0
                x[k] = (1 - d[i]) * grown[k] + d[i] / 2 * (grown[k - 1] + grown[right])
                v[k] = (1 - d[i]) * moved[k] + d[i] / 2 * (moved[k - 1] + moved[right])
            lowest = min(lowest, x[0]) if step > 0 else lowest
            if step % _EVERY == 0 or step == steps:
                square = 0.0
                for k in range(n):
                    square += v[k] * v[k]
                for k in range(n):
                    v[k] /= math.sqrt(square)
                growth += math.log(square) / 2 if step > 0 else 0.0
        out[i] = growth / steps, math.log10(lowest)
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


@_parallel
def mackey_glass(tau: np.ndarray, n: np.ndarray, end: float, step: float) -> np.ndarray:
    """The final state, by RK4 with a whole number of steps in a lag and Hermite's cubics."""
    out = np.empty(tau.size)
    for i in numba.prange(tau.size):
        count = math.ceil(tau[i] / step)
        h, x = tau[i] / count, 1.2
        first = 0.2 * x / (1 + x ** n[i])
        # What each step will add a lag later, from its middle and from its end.
        middles, ends, inflow = np.full(count, first), np.full(count, first), first
        before, slope, k1, slot = x, 0.0, first - 0.1 * x, 0
        for _ in range(math.ceil(end / h)):
            before, slope, middle, inflow = x, k1, middles[slot], ends[slot]
            k2 = middle - 0.1 * (x + h / 2 * k1)
            k3 = middle - 0.1 * (x + h / 2 * k2)
            x += h / 6 * (k1 + 2 * (k2 + k3) + inflow - 0.1 * (x + h * k3))
            k1 = inflow - 0.1 * x
            half = (before + x) / 2 + h / 8 * (slope - k1)
            middles[slot], ends[slot] = 0.2 * half / (1 + half ** n[i]), 0.2 * x / (1 + x ** n[i])
            slot = slot + 1 if slot + 1 < count else 0
        s = end / h - math.ceil(end / h) + 1
        bend = (1 - 2 * s) * (x - before) + h * ((s - 1) * slope + s * k1)
        out[i] = before + s * (x - before) + s * (s - 1) * bend
    return out


@_parallel
def counted_ricker(r: np.ndarray, size: np.ndarray, steps: int) -> np.ndarray:
    """The mean of a Ricker map with Poisson births and binomial survival."""
    out = np.empty(r.size)
    for i in numba.prange(r.size):
        n, total = round(size[i]), 0.0
        for _ in range(steps):
            births = np.random.poisson(n * math.exp(r[i] * (1 - n / size[i])) / 2 + 1)
            n = births + np.random.binomial(n, 0.5)
            total += n
        out[i] = total / steps
    return out
