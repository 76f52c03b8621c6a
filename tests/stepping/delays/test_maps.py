"""A map with delays is the same as one with a state for each step of its past."""

import numpy as np
import pytest

import jaxsweep as js

LOGISTIC = js.Map({"x": "r*x*(1 - x(t - 1))"}, params={"r": 2}, init={"x": 0.3}, populations=["x"])
RICKER = js.Map(
    {"N": "N*exp(r*(1 - N(t - lag)))"},
    params={"r": 1, "lag": 2},
    init={"N": 0.5},
    populations=["N"],
)


def test_swept_lags_and_a_history_follow_a_plain_loop():
    model, lags = RICKER.replace(history={"N": "0.5 - t/100"}), [0, 1, 7, 40]
    ds = js.sweep(
        model, {"lag": lags}, params={"r": 0.05}, measure="summary", transient=0, duration=200
    )
    for lag, found in zip(lags, ds.state_final[:, 0], strict=True):
        orbit = [0.5 - t / 100 for t in range(-lag, 1)]
        for _ in range(200):
            orbit.append(orbit[-1] * np.exp(0.05 * (1 - orbit[-1 - lag])))
        assert float(found) == pytest.approx(orbit[-1], rel=1e-12)


def test_regimes_and_exponents_are_those_of_the_written_out_map():
    plain = js.Map(
        {"x": "r*x*(1 - y)", "y": "x"},
        params={"r": 2},
        init={"x": 0.3, "y": 0.3},
        populations=["x", "y"],
    )
    over = {"r": [0.8, 1.2, 1.9, 2.05, 2.18, 2.27]}
    found, expected = (js.sweep(each, over, duration=20_000) for each in (LOGISTIC, plain))
    assert found.regime.values.tolist() == expected.regime.values.tolist() == [0, 0, 0, 2, 1, 3]
    np.testing.assert_array_equal(found.period, expected.period)
    np.testing.assert_allclose(found.lyapunov[:-1], expected.lyapunov[:-1], atol=3e-4)
    assert float(found.lyapunov[2]) == pytest.approx(np.log(0.9) / 2, abs=1e-9)


@pytest.mark.slow
def test_the_spectrum_of_henons_map_in_its_delayed_form():
    model = js.Map({"x": "1 - 1.4*x^2 + 0.3*x(t - 1)"}, init={"x": 0.1})
    found = js.sweep(model, measure=js.Spectrum(3), duration=100_000).lyapunov_spectrum
    assert float(found[:2].sum()) == pytest.approx(np.log(0.3), abs=1e-4)
    assert float(found[0]) == pytest.approx(0.419, abs=0.005)
    assert found[2] == -np.inf


@pytest.mark.slow
def test_a_long_plateau_is_no_fixed_point():
    model = js.Map({"x": "3.2*x(t - lag)*(1 - x(t - lag))"}, params={"lag": 1}, init={"x": 0.3})
    ds = js.sweep(model, {"lag": [0, 5, 60]}, measure="regime")
    np.testing.assert_array_equal(ds.period, 2 * (ds.lag + 1))


@pytest.mark.slow
def test_no_false_extinction_in_a_trough_or_between_cohorts():
    ds = js.sweep(RICKER, params={"r": 2.6}, measure="persistence", duration=100_000)
    assert ds.persistence != 1
    assert ds.log10_min < -400
    cohorts = js.Map(
        {"N": "2*N(t - 6)/(1 + N(t - 6))"}, init={"N": 1}, history={"N": 0}, populations=["N"]
    )
    ds = js.sweep(cohorts, measure="persistence,invasion")
    assert (ds.status, ds.persistence) == (1, 0)
    assert ds.invasion_rate.item() == pytest.approx(np.log(2) / 7, abs=1e-3)
