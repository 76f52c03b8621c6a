"""`Statistics`, and quantities in the other measures."""

import numpy as np
import pytest
from scipy import special, stats

import jaxsweep as js
from jaxsweep.measures import measures_from

NAMES = [f"quantity_{x}" for x in ("mean", "variance", "skewness", "autocorrelation", "min", "max")]
AR1 = js.Map(
    {"x": "m + a*(x - m) + e"}, params={"a": 0.7, "m": 0}, init={"x": "m"}, noise={"e": "normal"}
)
CIRCLE = js.Flow({"x": "-y", "y": "x"}, init={"x": 1, "y": 0}, let={"yield": "exp(3*x)"})


@pytest.mark.parametrize(
    ("mean", "lag"), [(0, 1), (1e12, 1), pytest.param(0, 40, marks=pytest.mark.slow)]
)
def test_a_map_has_numpys_statistics(mean, lag):
    arguments = {"params": {"m": mean}, "seed": 1, "transient": 10, "duration": 5000}
    ds = js.sweep(AR1, measure=js.Statistics(["x", "(x - m)^2"], lag), **arguments)
    x = js.simulate(AR1, **arguments).x.values[1:] - mean
    for values, shift, found in zip((x, x**2), (mean, 0), ds[NAMES].to_dataarray().T, strict=True):
        correlation = np.corrcoef(values[lag:], values[:-lag])[0, 1]
        exact = [
            values.mean() + shift,
            values.var(),
            stats.skew(values),
            correlation,
            values.min() + shift,
            values.max() + shift,
        ]
        np.testing.assert_allclose(found, exact, rtol=1e-9)


@pytest.mark.slow
def test_ornstein_uhlenbeck():
    model = js.Flow({"x": "-2*(x - 1e6) + W"}, init={"x": 1e6}, noise={"W": "white"})
    ds = js.sweep(model, measure=js.Statistics(lag=0.25), replicates=400, seed=1, transient=10)
    found = ds[NAMES[:4]].mean().to_dataarray()
    np.testing.assert_allclose(found - [1e6, 0, 0, 0], [0, 0.25, 0, np.exp(-0.5)], atol=5e-3)
    np.testing.assert_allclose(found[[1, 3]], [0.25, np.exp(-0.5)], rtol=3e-3)


def test_a_flows_quantities_have_their_closed_forms():
    texts = ["x", "yield", "x > 0.5", "sin(40*t)", "x - x^1"]
    ds = js.sweep(CIRCLE, measure=js.Statistics(texts, lag=2), transient=0, duration=200 * np.pi)
    i1, i2, i3 = special.i0([3, 6, 9])
    skewness = (i3 - 3 * i1 * i2 + 2 * i1**3) / (i2 - i1**2) ** 1.5
    exact = [
        [0, 0.5, 0, -1, 1],
        [i1, i2 - i1**2, skewness, np.exp(-3), np.exp(3)],
        [1 / 3, 2 / 9, 0.5**0.5, 0, 1],
        [0, 0.5, 0, -1, 1],
        [0, 0, np.nan, 0, 0],
    ]
    np.testing.assert_allclose(
        ds[NAMES[:3] + NAMES[4:]].to_dataarray().T, exact, rtol=2e-5, atol=2e-6
    )
    np.testing.assert_allclose(ds.quantity_autocorrelation[[0, 3]], np.cos([2, 80]), atol=2e-3)


@pytest.mark.slow
def test_the_yield_of_a_threshold_policy_is_what_the_stock_grows_by():
    model = js.Flow(
        {"N": "N*(1 - N) - yield"},
        let={"yield": "2*N*(N > c)"},
        params={"c": 0.5},
        init={"N": 0.9},
        populations=["N"],
    )
    ds = js.sweep(model, {"c": [0.2, 0.5]}, measure="statistics(yield)")
    np.testing.assert_allclose(ds.quantity_mean[:, 0], ds.c * (1 - ds.c), rtol=1e-8)
    assert ds.quantity_autocorrelation.isnull().all()


@pytest.mark.slow
def test_other_measures_take_quantities():
    measures = [
        js.Bursts("yield", np.exp(1.5)),
        js.QuasiExtinction("x + y", -1),
        js.Orbit(4, peaks="x + y"),
        js.Rotation(states=["x + y", "y"]),
    ]
    ds = js.sweep(CIRCLE, measure=measures, transient=0, duration=40 * np.pi)
    found = [
        ds.burst_period,
        ds.burst_duration,
        ds.burst_peak,
        ds.quasi_extinction_time,
        ds.rotation_number,
    ]
    np.testing.assert_allclose(
        found, [2 * np.pi, 2 * np.pi / 3, np.exp(3), np.pi, 0.5 / np.pi], rtol=1e-5
    )
    np.testing.assert_allclose(ds.orbit, 0.5**0.5, rtol=1e-5)


def test_texts_on_the_command_line_need_no_quotes():
    assert measures_from("statistics([N1 + N2^2, yield, 'in'], lag=2),bursts(-lambda*x, -1)") == [
        js.Statistics(["N1 + N2^2", "yield", "in"], 2),
        js.Bursts("-lambda*x", -1),
    ]


@pytest.mark.parametrize(
    ("model", "measure", "message"),
    [
        (CIRCLE, "statistics(yeild)", "did you mean 'yield'"),
        (CIRCLE, "statistics('x +')", "a value is missing"),
        (AR1, "statistics(lag=1.5)", "whole number"),
        (AR1, "statistics(lag=5000)", "duration of at least"),
        (
            js.Flow({"x": "W"}, init={"x": 0}, noise={"W": "white"}),
            "statistics(x*W)",
            "white noise",
        ),
    ],
)
def test_a_faulty_quantity(model, measure, message):
    with pytest.raises(js.InputError, match=message):
        js.sweep(model, measure=measure)
