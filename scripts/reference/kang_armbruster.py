"""Reference values for Kang and Armbruster (2011).

Every model is the paper's model II, (3.7) and (3.8): plants P grow to F(P), and then herbivores H
eat the share 1 - exp(-aH) of them. The models differ in F.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from types import ModuleType

import numpy as np
from mpmath import mp, mpf

from reference.planar import (
    Number,
    Step,
    bisect,
    iterate,
    jacobian,
    lyapunov_coefficient,
    lyapunov_exponent,
    orbit,
    regime,
    roots,
)
from reference.precision import Values, decimals, plus_minus, sample_mean

#: F, as a function of P and r.
Growth = Callable[[Number, Number], Number]

#: The a of Figures 2, 3 and 7, and the a and r of Figures 5 and 6.
HOLLING_A, BEVERTON_HOLT_A, RICKER_A = 0.71, 2, 0.95
BURSTING_A, BURSTING_R = 3.95, 4.55
#: An outbreak starts when H rises through the first level. The paper's resident time is spent
#: below the second.
OUTBREAK, RESIDENT = 0.1, 0.01
#: A population this small is taken as lost. Neither the Holling nor the Ricker model comes near it
#: on an attractor with both species.
LOST = 1e-100
#: For each noise amplitude ω of Table 2, the tolerances of the period, of the resident ratio, and
#: of the period with noise on P too. Each is about four standard errors of a mean of 200 runs.
NOISE_TOLERANCES = {
    1e-2: (0.02, 0.0036, 0.012),
    1e-3: (0.024, 0.0016, 0.012),
    1e-4: (0.02, 0.0008, 0.016),
    1e-5: (0.024, 0.0008, 0.016),
    1e-6: (0.024, 0.0008, 0.016),
    1e-7: (0.028, 0.0008, 0.016),
}


def _beverton_holt(p: Number, r: Number) -> Number:
    return r * p / (1 + p)


def _holling(p: Number, r: Number) -> Number:
    return r * p * p / (1 + p * p)


def _ricker(p: Number, r: float) -> Number:
    return p * math.e ** (r * (1 - p))


def _model(growth: Growth, r: Number, a: float, lib: ModuleType) -> Step:
    """Model II. With expm1, a small H loses no digits."""

    def step(p: Number, h: Number) -> tuple[Number, Number]:
        grown = growth(p, r)
        return grown * lib.exp(-a * h), -grown * lib.expm1(-a * h)

    return step


def _equilibrium(growth: Growth, h: Number, a: float, lib: ModuleType) -> tuple[Number, Number]:
    """The r and P of the equilibrium that has h herbivores, by (4.6) and F(P) = P + H."""
    p = h / lib.expm1(a * h)
    return (p + h) / growth(p, 1), p


def _neimark_sacker(growth: Growth, a: float) -> tuple[mpf, mpf, mpf]:
    """The r, P and H at which det J = 1."""

    def excess(h: mpf) -> mpf:
        r, p = _equilibrium(growth, h, a, mp)
        return mp.det(jacobian(_model(growth, r, a, mp), p, h)) - 1

    (h,) = roots(excess, np.linspace(0.01, 3, 30) / a)
    return *_equilibrium(growth, h, a, mp), h


def _beside_equilibrium(growth: Growth, r: Number, a: float) -> tuple[Number, Number]:
    """The start (1.01 P*, H*), interpolated in a fine table of the equilibria."""
    h = np.linspace(0.01, 6, 100_000) / a
    along, p = _equilibrium(growth, h, a, np)
    return 1.01 * np.interp(r, along, p), np.interp(r, along, h)


def plants() -> Values:
    """The largest root of f(P) = 1 in 40 digits, for each f of Table 1 at q = 2, K = 5, w = 4,
    c = 0.5 and b = 2. The paper's values are those of its last column.
    """
    q, k, w, c, b = 2, 5, 4, 0.5, 2
    table = [
        (lambda p: 1 + q - q * p / k, k),
        (lambda p: mp.exp(mp.log(1 + q) * (1 - p / k)), k),
        (lambda p: mp.exp(mp.log(1 + q) * (1 - mp.log(1 + p))), k),
        (lambda p: w / (1 + c * p), (w - 1) / c),
        (lambda p: w / (1 + p**b), (w - 1) ** (1 / b)),
        (lambda p: w / (1 + p) ** b, w ** (1 / b) - 1),
        (lambda p: w / (1 + c * p**b), (w ** (1 / b) - 1) / c),
        (lambda p: w * p ** (b - 1) / (1 + p**b), (w + math.sqrt(w * w - 4)) / 2),
    ]
    for number, (f, printed) in enumerate(table, 1):
        largest = roots(lambda p, f=f: f(p) - 1, np.geomspace(0.01, 20, 50))[-1]
        yield f"Table 1, model {number}: equilibrium", decimals(largest, 8)
        yield f"Table 1, model {number} as printed", decimals(printed, 8)


def onsets() -> Values:
    """Root finding in 40 digits, with Kuznetsov's formula for the Lyapunov coefficient. The
    herbivore enters where the plants alone rest at P = 1/a. The eigenvector is that of the Jacobian
    matrix at a = 2 and r = 3, and the paper's is (4.9) as printed.
    """
    for name, growth, a in (
        ("beverton-holt-herbivore", _beverton_holt, BEVERTON_HOLT_A),
        ("holling-herbivore", _holling, HOLLING_A),
    ):
        p = 1 / mpf(a)
        yield f"{name}: enters at r", decimals(p / growth(p, 1), 8)
        r, p, h = _neimark_sacker(growth, a)
        coefficient = lyapunov_coefficient(_model(growth, r, a, mp), p, h)
        yield f"{name}: Neimark-Sacker at r", decimals(r, 8)
        yield f"{name}: Lyapunov coefficient", decimals(coefficient, 8)
    r, a = 3, BEVERTON_HOLT_A
    matrix = jacobian(_model(_beverton_holt, r, a, mp), r - 1, 0)
    slope, invasion = matrix[0, 0], matrix[1, 1]
    yield "eigenvector (4.9): P/H", decimals(matrix[0, 1] / (invasion - slope), 5)
    yield "eigenvector (4.9) as printed", decimals(-(invasion - slope) / invasion, 5)


def collapse() -> Values:
    """The Beverton-Holt model as printed, in float64, for 2000 steps from (1.01 P*, H*). r rises
    from the Neimark-Sacker point in steps of 0.02% until H ends as 0. Which orbits are lost depends
    on the last bit of exp, so the tolerance is a little under 1%.
    """
    for a, tolerance in ((0.5, 0.26), (1, 0.13), (2, 0.065), (3, 0.045), (3.95, 0.035)):
        r = float(_neimark_sacker(_beverton_holt, a)[0]) * 1.0002 ** np.arange(1, 8000)
        p, h = _beside_equilibrium(_beverton_holt, r, a)
        for _ in range(2000):
            # NumPy's own exp has other last bits on a processor with AVX-512.
            spared = np.fromiter(map(math.exp, (-a * h).tolist()), float)
            grown = _beverton_holt(p, r)
            p, h = grown * spared, grown * (1 - spared)
        yield f"plain float64, a={a}: H is 0 at r", plus_minus(r[h == 0][0], 3, tolerance)


def _in_logarithms(step: Step) -> Step:
    def log_step(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p, h = step(np.exp(u), np.exp(v))
        return np.log(p), np.log(h)

    return log_step


def _outbreak_starts(h: np.ndarray) -> np.ndarray:
    """Whether each step, along the first axis, starts an outbreak."""
    return (h[:-1] < OUTBREAK) & (h[1:] >= OUTBREAK)


def invariant_curve() -> Values:
    """One orbit of the Beverton-Holt model from (1, 0.5), after 10,000 steps. The regime is the
    sign of its Lyapunov exponent over 20,000 steps. The rest is from 500,000 steps, with the period
    as the slope of a straight line through the times of the outbreaks.
    """
    step = _in_logarithms(_model(_beverton_holt, 3, BEVERTON_HOLT_A, np))
    yield "a=2, r=3: regime", regime(lyapunov_exponent(step, 0.0, np.log(0.5), 10_000, 20_000))
    _, h = orbit(_model(_beverton_holt, 3, BEVERTON_HOLT_A, math), 1.0, 0.5, 10_000, 500_000)
    times = np.flatnonzero(_outbreak_starts(h))
    yield "a=2, r=3: log10 of the lowest H", decimals(np.log10(h.min()), 8)
    yield "a=2, r=3: steps a turn", decimals(np.polyfit(np.arange(times.size), times, 1)[0], 5)


def chaos() -> Values:
    """1000 orbits of the Beverton-Holt model, each of 50,000 steps after 10,000. The exponent is
    from pairs of nearby orbits, in logarithms. The period is the steps over the outbreaks.
    """
    case, steps, block = "a=3.95, r=4.55", 50_000, 1000
    step = _model(_beverton_holt, BURSTING_R, BURSTING_A, np)
    p, h = iterate(step, np.linspace(0.5, 1.5, 1000), 0.5, 9000)
    exponents = lyapunov_exponent(_in_logarithms(step), np.log(p), np.log(h), 1000, steps)
    yield f"{case}: regime", regime(exponents.mean())
    yield f"{case}: exponent", sample_mean(exponents, 5, 1.6e-4)
    p, h = iterate(step, p, h, 1000)
    outbreaks, lowest = 0, np.inf
    for _ in range(steps // block):
        plant, herbivore = orbit(step, p, h, 0, block)
        outbreaks += _outbreak_starts(np.vstack([h, herbivore])).sum(axis=0)
        p, h, lowest = plant[-1], herbivore[-1], min(lowest, herbivore.min())
    yield f"{case}: outbreak period", sample_mean(steps / outbreaks, 3, 0.024)
    yield f"{case}: log10 of the lowest H", plus_minus(np.log10(lowest), 4, 1e-3)


def heteroclinic() -> Values:
    """The Holling model's plants alone have two positive equilibria. 200 points span one step of
    the unstable manifold of the upper one. For each, bisection finds the r at which it lands on the
    stable manifold of the lower one. The least of those r is the first tangency; the tolerance
    allows for a search by orbits, which escape only a little above it. The fate at r = 3.5 is that
    of (1.01 P*, H*) after 1000 steps.
    """
    a, phase = HOLLING_A, np.linspace(0, 1, 200)
    low, high = np.full_like(phase, 3.49), np.full_like(phase, 3.5)
    for _ in range(30):
        r = (low + high) / 2
        upper = (r + np.sqrt(r * r - 4)) / 2
        p, h = orbit(_model(_holling, r, a, np), upper, 1e-10 * (a * upper) ** phase, 0, 150)
        # After the outbreak, the plants either die or climb back through P = 1.
        dies = ~np.any((p[:-1] < 1) & (p[1:] >= 1), axis=0)
        low, high = np.where(dies, low, r), np.where(dies, r, high)
    yield "Holling: heteroclinic at r", plus_minus(r.min(), 7, 7e-7)
    _, h = iterate(_model(_holling, 3.5, a, math), *_beside_equilibrium(_holling, 3.5, a), 1000)
    yield "Holling, r=3.5: herbivores", "extinct" if h < LOST else "persistent"


def crisis() -> Values:
    """Bisection on whether the Ricker model loses its herbivore within a million steps from
    (0.5, 2). Near the crisis the time of the loss is random, which blurs the result by about 2e-5.
    The attractors are counted as the fates, with herbivores or without, of a grid of 40 by 40
    starts after 5000 steps; that would miss a second attractor with the same fate.
    """

    def loses_herbivore(r: float) -> bool:
        step, p, h = _model(_ricker, r, RICKER_A, math), 0.5, 2.0
        for _ in range(1000):
            p, h = iterate(step, p, h, 1000)
            if h < LOST:
                return True
        return False

    yield "Ricker: crisis at r", plus_minus(bisect(loses_herbivore, 3.8, 3.86, 5e-6), 5, 5e-5)
    starts = np.meshgrid(np.linspace(0.005, 1.5, 40), np.linspace(0.005, 5, 40))
    _, h = iterate(_model(_ricker, 3.8, RICKER_A, np), *starts, 5000)
    yield "Ricker, r=3.8: attractors", np.unique(h < LOST).size


def _noisy_herbivores(step: Step, on_plants: float, on_herbivores: float) -> np.ndarray:
    """H, with the axes (time, run), under positive noise of these two amplitudes."""
    runs, generator = 4000, np.random.default_rng(1)

    def noisy_step(p: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p, h = step(p, h)
        draws = np.abs(generator.standard_normal((2, runs)))
        return p + on_plants * draws[0], h + on_herbivores * draws[1]

    return orbit(noisy_step, 1.0, 0.5, 100, 1000)[1]


def _mean_gaps(h: np.ndarray) -> np.ndarray:
    """Each run's mean time from the start of one outbreak to the start of the next."""
    starts = _outbreak_starts(h)
    first, last = starts.argmax(axis=0), len(starts) - 1 - starts[::-1].argmax(axis=0)
    return (last - first) / (starts.sum(axis=0) - 1)


def noise() -> Values:
    """Means over 4000 runs from (1, 0.5), each of 1000 steps after 100. Every step adds ω times the
    absolute value of a normal draw, from NumPy's default generator with the seed 1. For (5.11) as
    printed, the value is the largest resident ratio of any run.
    """
    step = _model(_beverton_holt, BURSTING_R, BURSTING_A, np)

    def as_printed(p: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spared = _beverton_holt(p, BURSTING_R) * np.exp(-BURSTING_A * h)
        return spared, spared

    largest = 0.0
    for omega, (period, ratio, with_plants) in NOISE_TOLERANCES.items():
        case, h = f"ω={omega:g}", _noisy_herbivores(step, 0, omega)
        yield f"{case}: period", sample_mean(_mean_gaps(h), 3, period)
        yield f"{case}: resident ratio", sample_mean((h < RESIDENT).mean(axis=0), 4, ratio)
        gaps = _mean_gaps(_noisy_herbivores(step, omega, omega))
        yield f"{case}: period, with noise on P too", sample_mean(gaps, 3, with_plants)
        h = _noisy_herbivores(as_printed, 0, omega)
        largest = max(largest, (h < RESIDENT).mean(axis=0).max())
    yield "(5.11) as printed: resident ratio", decimals(largest, 4)


def theory() -> Values:
    """Nothing is computed. By Corollary 5.2, the herbivore persists wherever a(r - 1) > 1."""
    yield "exact map: cells extinct against Corollary 5.2", 0
    yield "exact map: share alive past the collapse", decimals(1, 3)


METHODS = [plants, onsets, collapse, invariant_curve, chaos, heteroclinic, crisis, noise, theory]
