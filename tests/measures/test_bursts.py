import numpy as np
import pytest

import jaxsweep as js

NOISY = "beverton-holt-herbivore-noisy"
BURSTS = js.Bursts("H", 0.1, quiet=0.01)
OMEGA = 10.0 ** -np.arange(2, 8)
RUN = {"measure": BURSTS, "transient": 100, "duration": 1000, "replicates": 200, "seed": 1}


def test_noise_on_the_herbivore_sets_the_period():
    ds = js.sweep(NOISY, {"omega": OMEGA}, **RUN).mean("replicate")
    np.testing.assert_allclose(
        ds.burst_period, [12.63, 14.55, 15.67, 16.63, 17.56, 18.54], atol=0.05
    )
    np.testing.assert_allclose(ds.resident_ratio[[1, 5]], [0.702, 0.776], atol=0.003)


def test_noise_on_both_species():
    periods = [
        js.sweep(NOISY, params={"omega": size, "omega_plant": size}, **RUN).burst_period.mean()
        for size in OMEGA
    ]
    np.testing.assert_allclose(periods, [7.17, 9.53, 11.92, 14.29, 16.50, 18.17], atol=0.05)


def test_no_noise_is_the_deterministic_map():
    ds = js.sweep(NOISY, params={"omega": 0}, measure=BURSTS, duration=200_000, replicates=2)
    assert ds.burst_period[0] == ds.burst_period[1] == pytest.approx(36.6, abs=0.1)


def test_too_few_bursts_have_no_period():
    ds = js.sweep(NOISY, {"a": [0.1]}, measure=BURSTS)
    assert ds.burst_count == 0 and ds.burst_period.isnull()


def test_every_statistic_agrees_with_the_stored_orbit():
    model = js.Map({"x": "0.9*x + E"}, init={"x": 0}, noise={"E": "normal"})
    bins, lengths = [0, 10, 30, 1000], {"transient": 50, "duration": 3000, "seed": 7}
    measures = [js.Bursts("x", 2, quiet=-1, rearm=0, bins=bins), js.QuasiExtinction("x", -5)]
    ds, x = js.sweep(model, measure=measures, **lengths), js.simulate(model, **lengths).x.values
    starts, ends, armed = [], [], x[0] < 0
    for t in range(1, len(x)):
        if armed and x[t] >= 2:
            starts.append(t)
            armed = False
        elif not armed and x[t] < 0:
            ends += [t] if starts else []
            armed = True
    gaps, spans = np.diff(starts), list(zip(starts, ends, strict=False))
    assert ds.burst_count == len(starts) < ((x[:-1] < 2) & (x[1:] >= 2)).sum()
    assert ds.burst_period == pytest.approx(gaps.mean())
    assert ds.burst_period_std == pytest.approx(gaps.std(ddof=1))
    assert ds.burst_peak == pytest.approx(np.mean([x[a:b].max() for a, b in spans]))
    assert ds.burst_duration == pytest.approx(np.mean([b - a for a, b in spans]))
    assert ds.resident_ratio == pytest.approx(np.mean(x[1:] < -1))
    np.testing.assert_array_equal(ds.burst_histogram, np.histogram(gaps, bins)[0])
    assert (ds.quasi_extinct, ds.quasi_extinction_time) == (1, 50 + np.argmax(x < -5))
