"""`stability` with delays, against Lambert's W, polynomials and a Chebyshev discretisation."""

import numpy as np
import pytest
from scipy.special import lambertw

import jaxsweep as js
from jaxsweep.bifurcation.linear_stability import EQUILIBRIUM_TYPES


def test_the_scalar_equation_has_lamberts_root():
    model = js.Flow({"x": "a*x + b*x(t - tau)"}, params={"a": 0, "b": 0, "tau": 1})
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-3, 1, 200), rng.choice([-1, 1], 200) * 10 ** rng.uniform(-4, 1, 200)
    tau = 10 ** rng.uniform(-3, 2, 200)
    ds = js.sweep(model, points={"a": a, "b": b, "tau": tau}, measure="stability").isel(branch=0)
    exact = a + lambertw(b * tau * np.exp(-a * tau)) / tau
    np.testing.assert_allclose(ds.leading_rate, exact.real, rtol=1e-7, atol=1e-9)
    kinds = np.array(EQUILIBRIUM_TYPES)[ds.equilibrium_type]
    assert ["focus" in x for x in kinds] == list(np.abs(exact.imag) > 1e-9)
    np.testing.assert_array_equal(ds.n_stable, exact.real < 0)


def test_where_the_delayed_logistic_equations_lose_stability():
    flow = js.Flow({"x": "r*x*(1 - x(t - 1))"}, params={"r": 1}, populations=["x"])
    ds = js.sweep(flow, {"r": np.pi / 2 + np.array([-1e-6, 0, 1e-6])}, measure="stability")
    assert [EQUILIBRIUM_TYPES[x] for x in ds.equilibrium_type.values[:, 1]] == [
        "stable_focus",
        "nonhyperbolic",
        "unstable_focus",
    ]
    np.testing.assert_allclose(ds.leading_rate[:, 0], ds.r)
    steps = js.Map(dict(flow.equations), params={"r": 1}, populations=["x"])
    assert js.sweep(
        steps, {"r": [2 - 1e-6, 2 + 1e-6]}, measure="stability"
    ).n_stable.values.tolist() == [1, 0]


@pytest.mark.slow
def test_a_map_has_its_polynomials_largest_root():
    model = js.Map({"x": "a*x + b*x(t - lag)"}, params={"a": 0, "b": 0, "lag": 1})
    rng = np.random.default_rng(1)
    table = {
        "a": rng.uniform(-1.2, 1.2, 100),
        "b": rng.uniform(-1, 1, 100),
        "lag": rng.integers(0, 60, 100),
    }
    ds = js.sweep(model, points=table, measure="stability")
    exact = [
        np.log(np.abs(np.roots(np.polysub([1, -a, *[0] * lag], [b]))).max())
        for a, b, lag in zip(*table.values(), strict=True)
    ]
    np.testing.assert_allclose(ds.leading_rate[:, 0], exact, atol=1e-8)


def chebyshev_rate(present, delayed, count=150):
    """The rightmost eigenvalue of the infinitesimal generator (Breda, Maset and Vermiglio 2005)."""
    longest, size = max(delayed), len(present)
    nodes = longest * (np.cos(np.pi * np.arange(count + 1) / count) - 1) / 2
    weights = (-1.0) ** np.arange(count + 1) * np.r_[0.5, np.ones(count - 1), 0.5]
    slopes = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count + 1))
    matrix = np.kron(slopes - np.diag(slopes.sum(axis=1)), np.eye(size))
    matrix[:size] = np.kron(np.eye(count + 1)[0], present)
    for lag, each in delayed.items():
        terms = weights / (-lag - nodes + 1e-300)
        matrix[:size] += np.kron(terms / terms.sum(), each)
    return np.linalg.eigvals(matrix).real.max()


@pytest.mark.slow
def test_a_fast_oscillator_with_two_long_lags_in_any_units():
    model = js.Flow(
        {"x": "u*y", "y": "(-w^2*x + b*x(t - tau))/u - 0.2*y + c*z(t - tau/3)/u", "z": "x - z"},
        params={"w": 1, "b": 0, "c": 0, "tau": 1, "u": 1},
    )
    rng = np.random.default_rng(2)
    table = {
        "w": rng.uniform(1, 8, 12),
        "b": rng.normal(size=12),
        "c": rng.normal(size=12),
        "tau": rng.uniform(1, 20, 12),
    }
    ds = js.sweep(model, {"u": [1, 1e9]}, points=table, measure="stability")
    for found, (w, b, c, tau) in zip(
        ds.leading_rate[..., 0], zip(*table.values(), strict=True), strict=True
    ):
        present, (first, second) = (
            np.array([[0, 1, 0], [-w * w, -0.2, 0], [1, 0, -1]]),
            np.zeros((2, 3, 3)),
        )
        first[1, 0], second[1, 2] = b, c
        np.testing.assert_allclose(
            found, chebyshev_rate(present, {tau: first, tau / 3: second}), atol=1e-7
        )
