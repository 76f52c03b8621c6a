"""Flows with delays, against closed forms and SciPy's method of steps."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.special import lambertw

import jaxsweep as js

LINEAR = js.Flow({"x": "-a*x(t - tau)"}, params={"a": 1, "tau": 1}, init={"x": 1})
HUTCHINSON = js.Flow(
    {"x": "r*x*(1 - x(t - tau))"}, params={"r": 2, "tau": 1}, init={"x": 0.5}, populations=["x"]
)


def test_the_linear_equation_is_its_piecewise_polynomial():
    orbit = js.simulate(LINEAR, duration=10, samples=14)
    exact = [
        sum((-(t - k + 1)) ** k / math.factorial(k) for k in range(int(t) + 2))
        for t in orbit.time.values
    ]
    np.testing.assert_allclose(orbit.x, exact, atol=1e-8)


def test_exponents_are_the_rightmost_roots_at_every_lag():
    lags = np.array([0, 0.05, 0.3, 1, 1.5])
    ds = js.sweep(LINEAR, {"tau": lags})
    exact = [-1, *(lambertw(-lags[1:]).real / lags[1:])]
    np.testing.assert_allclose(ds.lyapunov, exact, rtol=1e-8)
    assert float(ds.lyapunov[3]) == pytest.approx(-0.3181315, abs=1e-7)
    assert (ds.regime == 0).all()


@pytest.mark.slow
def test_the_spectrum_is_the_roots_in_order():
    ds = js.sweep(LINEAR, {"a": [0.2, 1]}, measure=js.Spectrum(5), transient=50, duration=1000)
    for a, found in zip([0.2, 1], ds.lyapunov_spectrum, strict=True):
        roots = np.sort([lambertw(-a, k).real for k in range(-4, 4)])[::-1]
        np.testing.assert_allclose(found, roots[:5], atol=3e-3)


def test_hutchinsons_cycle():
    ds = js.sweep(HUTCHINSON, {"r": [1.5, 1.56, 1.58, 2]})
    assert ds.regime.values.tolist() == [0, 0, 1, 1]
    cycle = ds.isel(r=-1, state=0)
    found = [cycle.period, cycle.state_min, cycle.state_max, cycle.lyapunov]
    np.testing.assert_allclose(found, [4.402744, 0.068530, 2.901815, 0], atol=1e-6)


def test_a_trough_below_the_smallest_float_is_no_extinction():
    ds = js.sweep(HUTCHINSON, params={"r": 8}, measure="persistence", duration=8000)
    assert ds.persistence == 0
    assert ds.log10_min < -1000


def test_several_lags_and_a_history_that_jumps(by_steps):
    model = js.Flow(
        {"x": "-x(t - 1) + y(t - 0.4)*x", "y": "sin(x(t - 0.4)) - y + drive(t - 0.6)"},
        let={"drive": "cos(t)*y(t - 0.4)"},
        init={"x": 0.3},
        history={"x": "1 + t", "y": "cos(3*t)"},
    )

    def rhs(t, now, past):
        (x, y), recent, old = now, past(t - 0.4), past(t - 1)
        return [-old[0] + recent[1] * x, np.sin(recent[0]) - y + np.cos(t - 0.6) * old[1]]

    exact = by_steps(rhs, [0.3, 1], lambda t: [1 + t, np.cos(3 * t)], 0.2, 8)
    orbit = js.simulate(model, duration=8, samples=8)
    np.testing.assert_allclose([orbit.x, orbit.y], exact(orbit.time.values), atol=2e-7)


@pytest.mark.parametrize("options", [{}, pytest.param({"dt": 0.25}, marks=pytest.mark.slow)])
def test_blowflies(by_steps, options):
    def rhs(t, n, past):
        return 8 * past(t - 15) * np.exp(-past(t - 15) / 450) - 0.175 * n

    orbit = js.simulate("nicholson-blowflies", duration=150, samples=8, **options)
    exact = by_steps(rhs, 1000, lambda t: 1000, 15, 150)
    np.testing.assert_allclose(orbit.N, exact(orbit.time.values)[0], rtol=1e-6)


@pytest.mark.slow
def test_mackey_glass():
    """Farmer (1982) has the periods and a dimension of 2.10 at tau = 17."""
    ds = js.sweep("mackey-glass", {"tau": [4, 10, 15, 17]})
    assert ds.regime.values.tolist() == [0, 1, 1, 3]
    assert 1.8 < float(ds.period[2] / 15) / float(ds.period[1] / 10) < 2.1
    spectrum = js.sweep("mackey-glass", measure=js.Spectrum(4), duration=100_000)
    assert float(spectrum.kaplan_yorke) == pytest.approx(2.11, abs=0.04)
    np.testing.assert_allclose(spectrum.lyapunov_spectrum[:2], [ds.lyapunov[3], 0], atol=1e-3)


@pytest.mark.slow
def test_a_relay_has_its_triangle_wave_and_the_exponent_0():
    model = js.Flow({"x": "-sign(x(t - tau))"}, params={"tau": 1}, init={"x": 0.3})
    ds = js.sweep(model, {"tau": [0.7, 2]})
    np.testing.assert_allclose(ds.period, 4 * ds.tau, rtol=1e-8)
    np.testing.assert_allclose(ds.state_max[:, 0], ds.tau, rtol=1e-8)
    np.testing.assert_allclose(ds.lyapunov, 0, atol=1e-3)


@pytest.mark.slow
def test_a_harvest_comes_back_a_lag_later(by_steps):
    model = js.Flow(
        {"N": "3*max(0, N(t - 1) - 0.1)*exp(-N(t - 1)) - N"},
        init={"N": 1},
        history={"N": 0.05},
        populations=["N"],
        events=[{"every": 1.5, "set": {"N": "N/20"}}],
    )

    def rhs(t, n, past):
        return 3 * np.maximum(0, past(t - 1) - 0.1) * np.exp(-past(t - 1)) - n

    exact = by_steps(rhs, 1, lambda t: 0.05, 0.5, 8, lambda t, n: n if t % 1.5 else n / 20)
    orbit = js.simulate(model, duration=7.7, samples=8)
    np.testing.assert_allclose(orbit.N, exact(orbit.time.values)[0], rtol=1e-6)


@pytest.mark.slow
def test_noise_has_the_stationary_variance_of_kuechler_and_mensch():
    model = js.Flow({"x": "-x(t - 1) + W"}, init={"x": 0}, noise={"W": "white"})
    ds = js.sweep(model, measure="statistics,lyapunov", replicates=64, seed=1, transient=20)
    assert float(ds.quantity_variance.mean()) == pytest.approx(
        (1 + np.sin(1)) / (2 * np.cos(1)), rel=0.02
    )
    np.testing.assert_allclose(ds.lyapunov, -0.3181315, atol=1e-3)


@pytest.mark.slow
def test_a_stiff_flow_and_a_crowded_lag_get_their_second_try(by_steps):
    model = js.Flow(
        {"x": "-k*(x - y(t - 1))", "y": "-x + sin(w*t)"},
        params={"k": 1e6, "w": 0},
        init={"x": 1, "y": 1},
    )
    stiff = js.simulate(model, duration=5, samples=6)
    np.testing.assert_allclose(stiff.y, js.simulate(LINEAR, duration=5, samples=6).x, atol=1e-5)
    exact = by_steps(
        lambda t, v, past: [past(t - 1)[1] - v[0], np.sin(2000 * t) - v[0]],
        [1, 1],
        lambda t: [1, 1],
        1,
        3,
    )
    crowded = js.simulate(model, params={"k": 1, "w": 2000}, duration=3, samples=4)
    np.testing.assert_allclose(crowded.y, exact(crowded.time.values)[1], atol=1e-6)
    assert js.simulate(model, params={"k": 1, "w": 1e5}, duration=3, samples=4).status == 5


@pytest.mark.slow
def test_a_brief_pulse_in_the_past_is_not_stepped_over():
    model = js.Flow({"x": "exp(-((t - 5)/0.01)^2) - 50*x", "y": "x(t - 40)"}, init={"x": 0, "y": 0})
    final = js.simulate(model, duration=100, samples=2).y[-1]
    assert float(final) == pytest.approx(0.01 * math.sqrt(math.pi) / 50, rel=1e-6)


@pytest.mark.slow
def test_a_cell_does_not_depend_on_its_neighbours_or_the_back_end():
    lengths = {"transient": 20, "duration": 40}
    many = js.sweep(HUTCHINSON, {"tau": [0, 0.4, 1, 2.5, 4]}, **lengths)
    xr.testing.assert_equal(js.sweep(HUTCHINSON, {"tau": [1]}, **lengths), many.sel(tau=[1]))
    single = js.sweep(HUTCHINSON, {"tau": [1]}, dtype="float32", **lengths)
    np.testing.assert_allclose(single.state_max, many.state_max.sel(tau=[1]), rtol=1e-3)


@pytest.mark.slow
def test_a_slow_approach_is_neither_a_torus_nor_chaos():
    near_doubling = {"tau": [15.862, 17.724, 22.069], "n": [8.348, 7.826, 7.043]}
    ds = js.sweep("mackey-glass", points=near_doubling, measure="regime", duration=8000)
    assert set(ds.regime.values) <= {1, 5}
    epidemic = js.Flow(
        {"S": "-S*I", "I": "S*I - S(t - 2)*I(t - 2)"},
        init={"S": 0.99, "I": 0.01},
        history={"I": 0},
        populations=["S", "I"],
    )
    assert js.sweep(epidemic, measure="regime").regime == 0


@pytest.mark.slow
def test_an_event_reads_the_past_and_a_reset_allows_no_tangents():
    harvest = HUTCHINSON.replace(events=[{"every": 3, "set": {"x": "x - 0.3*min(x, x(t - 1))"}}])
    assert js.sweep(harvest, params={"r": 1}, measure="regime").period == 3
    with pytest.raises(js.InputError, match="tangents cannot follow"):
        js.sweep(HUTCHINSON.replace(events=[{"when": "x > 2", "set": {"x": 1}}]))
