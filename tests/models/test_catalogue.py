"""Each catalogue model against its equations as its source prints them."""

import random
from math import cos, exp, log, pi, sin, sqrt

import numpy as np
import pytest

import jaxsweep as js
from jaxsweep.models import catalogue_names
from jaxsweep.models.symbolic.expression import evaluate


def lauwerier(phi):
    return lambda x, y, a, **more: (x * phi(y, a, **more), a * x - x * phi(y, a, **more))


def plant(f):
    return lambda P, **params: (P * f(P, **params),)


def birds(B, w, r, K, A, alpha, mu, c, sigma=0, Omega=1, n=1):
    spraying = sigma * Omega * (w / Omega) ** (n + 1) / (1 + (w / Omega) ** n)
    return (
        -mu * B + c * alpha * B * (w**2 / (A**2 + w**2)),
        r * w * (1 - w / K) - alpha * B * (w**2 / (A**2 + w**2)) - spraying,
    )


def larch(x, y, lam, c, w, s=0):
    return (
        lam * x * exp(-x) * exp(-y / (1 + s * x + w * y)),
        c * x * (1 - exp(-y / (1 + s * x + w * y))),
    )


def herbivore(power, feeds_first):
    def step(P, H, r, a, omega=0, omega_plant=0, R=0, R_plant=0):
        F = r * P**power / (1 + P**power)
        food = P if feeds_first else F
        return F * exp(-a * H) + omega_plant * R_plant, food * (1 - exp(-a * H)) + omega * R

    return step


BIRDS = {"r": 1.52, "K": 9031200, "A": 28238, "alpha": 30000, "mu": 0.4, "c": 2e-5}
#: The equations, and those of the default parameters that a source gives.
MAPS = {
    "larch-leaf": (
        lambda x, Q, lam, delta, m, alpha: (
            lam * x * Q / (delta + Q) * exp(-x),
            (1 - alpha) * (1 - x / (m + x)) + alpha * Q,
        ),
        {"lam": 20, "delta": 2, "m": 15, "alpha": 0.5},
    ),
    "larch-parasitoid": (larch, {"lam": 20, "c": 10, "w": 1}),
    "larch-parasitoid-handling": (larch, {"lam": 20, "c": 10, "w": 1, "s": 0.5}),
    "simple-parasitoid": (lauwerier(lambda y, a, b: a / (1 + y**b)), {"a": 2, "b": 1}),
    "hassell-varley": (lauwerier(lambda y, a, b: a * exp(-(y**b))), {"a": 5, "b": 0.5}),
    "parasitoid-interference": (
        lauwerier(lambda y, a, b: a * exp(-(sqrt(1 + y) - 1) / b)),
        {"a": 4.2, "b": 10},
    ),
    "hassell-patchy": (
        lauwerier(lambda y, a, b, theta: a * (theta * exp(-y) + (1 - theta) * exp(-b * y))),
        {"a": 2, "b": 7.1, "theta": 0.5},
    ),
    "beverton-holt-herbivore": (herbivore(1, False), {"r": 3, "a": 2}),
    "beverton-holt-herbivore-i": (herbivore(1, True), {"r": 3, "a": 2}),
    "holling-herbivore": (herbivore(2, False), {"r": 3, "a": 0.71}),
    "holling-herbivore-i": (herbivore(2, True), {"r": 3, "a": 0.71}),
    "beverton-holt-herbivore-noisy": (
        herbivore(1, False),
        {"r": 4.55, "a": 3.95, "omega": 0.001, "omega_plant": 0},
    ),
    "ricker-herbivore": (
        lambda P, H, r, a: (P * exp(r * (1 - P) - a * H), P * exp(r * (1 - P)) * (1 - exp(-a * H))),
        {"r": 3.8, "a": 0.95},
    ),
    "plant-logistic": (plant(lambda P, q, K: 1 + q - q * P / K), {}),
    "plant-ricker": (plant(lambda P, q, K: (1 + q) ** (1 - P / K)), {}),
    "plant-gompertz": (plant(lambda P, q: (1 + q) ** (1 - log(1 + P))), {}),
    "plant-beverton-holt": (plant(lambda P, w, c: w / (1 + c * P)), {}),
    "plant-power": (plant(lambda P, w, b: w / (1 + P**b)), {}),
    "plant-hassell": (plant(lambda P, w, b: w / (1 + P) ** b), {}),
    "plant-maynard-smith": (plant(lambda P, w, c, b: w / (1 + c * P**b)), {}),
    "plant-holling": (plant(lambda P, w, b: w * P ** (b - 1) / (1 + P**b)), {}),
    "logistic": (lambda x, r: (r * x * (1 - x),), {}),
    "ricker": (lambda x, r: (x * exp(r * (1 - x)),), {}),
    "henon": (lambda x, y, a, b: (1 - a * x**2 + y, b * x), {"a": 1.4, "b": 0.3}),
    "standard-map": (
        lambda theta, p, K: (
            (theta + p + K * sin(theta)) % (2 * pi),
            (p + K * sin(theta)) % (2 * pi),
        ),
        {},
    ),
}
FLOWS = {
    "spruce-budworm": (
        lambda x, r, k: (r * x * (1 - x / k) - x**2 / (1 + x**2),),
        {"r": 0.5, "k": 10},
    ),
    "imperfect-pitchfork": (lambda x, a, r: (a + r * x - x**3,), {"a": 0, "r": 1}),
    "budworm-birds": (birds, BIRDS),
    "budworm-birds-scaled": (
        lambda B, w, r, K, mu: birds(B, w, r, K, A=1, alpha=1, mu=mu, c=1),
        {"r": 1, "K": 10, "mu": 0.6},
    ),
    "budworm-insecticide": (birds, BIRDS | {"sigma": 1.4, "Omega": 1e6, "n": 1}),
    "lorenz": (
        lambda x, y, z, sigma, rho, beta: (sigma * (y - x), rho * x - y - x * z, x * y - beta * z),
        {"sigma": 10, "rho": 28, "beta": 8 / 3},
    ),
    "rossler": (
        lambda x, y, z, a, b, c: (-y - z, x + a * y, b + z * x - c * z),
        {"a": 0.2, "b": 0.2, "c": 5.7},
    ),
    "duffing": (
        lambda x, v, t, alpha, beta, gamma, delta, omega: (
            v,
            -delta * v - alpha * x - beta * x**3 + gamma * cos(omega * t),
        ),
        {},
    ),
    "van-der-pol": (lambda x, v, mu: (v, mu * (1 - x**2) * v - x), {}),
    "mackey-glass": (
        lambda x, old, beta, gamma, n, tau: (beta * old / (1 + old**n) - gamma * x,),
        {"beta": 0.2, "gamma": 0.1, "n": 10},
    ),
    "nicholson-blowflies": (
        lambda N, old, P, N0, delta, tau: (P * old * exp(-old / N0) - delta * N,),
        {},
    ),
}


@pytest.mark.parametrize("name", catalogue_names())
def test_a_catalogue_model_is_the_printed_one(name):
    model = js.load_model(name)
    printed, defaults = {"map": MAPS, "flow": FLOWS}[model.kind][name]
    assert defaults.items() <= model.params.items()
    assert model.description
    assert set(model.init) == set(model.states)
    rng = random.Random(name)
    names = [*model.states, *model.params, *model.noise, *["t"] * model.uses_time]
    for _ in range(20):
        values = {each: rng.uniform(0.05, 4) for each in names}
        old = rng.uniform(0.05, 4) if model.delays else None
        found = evaluate(model.expressions, values | dict.fromkeys(model.delays, old), np)
        values |= {"old": old} if model.delays else {}
        np.testing.assert_allclose(found, printed(**values), rtol=1e-11, atol=1e-13)


def test_the_catalogue_is_whole():
    assert catalogue_names() == sorted([*MAPS, *FLOWS])


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(js.InputError, match="did you mean 'larch-leaf'"):
        js.load_model("larch_leaf")
