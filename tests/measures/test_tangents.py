"""Exponents and fates where units, clocks or rounding could mislead."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsweep as js


def test_a_fast_decay_has_a_finite_exponent():
    model = js.Flow({"x": "-1e12*x"}, init={"x": 1})
    ds = js.sweep(model, measure="lyapunov,spectrum", transient=0, duration=2e-11)
    np.testing.assert_allclose([ds.lyapunov, ds.lyapunov_spectrum[0]], -1e12, rtol=1e-6)


@pytest.mark.slow
def test_invasion_rates_are_infinite_only_if_unbounded():
    model = js.Flow(
        {"x": "r*x*(1 - x)", "y": "r*(sqrt(y) - y)"},
        params={"r": 1},
        init={"x": 1, "y": 1},
        populations=["x", "y"],
    )
    for r in (1e-12, 1, 1e13):
        ds = js.sweep(model, params={"r": r}, measure="invasion", transient=90 / r, duration=5 / r)
        np.testing.assert_allclose(ds.invasion_rate, [r, np.inf])


def test_a_clock_gives_the_exponent_that_t_gives():
    model = js.Flow(
        {"x": "y", "y": "-x - 0.4*y + cos(phase)", "phase": "2"}, init={"x": 0, "y": 0, "phase": 0}
    )
    ds = js.sweep(model, measure="lyapunov,spectrum", transient=100, duration=1000)
    assert ds.lyapunov == pytest.approx(-0.2, abs=1e-3)
    np.testing.assert_allclose(ds.lyapunov_spectrum, [0, -0.2, -0.2], atol=2e-3)


@pytest.mark.slow
def test_nothing_but_clocks():
    ds = js.sweep(
        js.Flow({"a": "1", "b": "-2"}, init={"a": 0, "b": 1}), measure="lyapunov,spectrum"
    )
    np.testing.assert_allclose([ds.lyapunov, *ds.lyapunov_spectrum], 0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("clock", [{}, {"age": "1"}])
def test_a_clock_leaves_an_extinction_decided(spelled, clock):
    equations = {"N": f"N*(sin({'age' if clock else 't'}) - 0.1)", **clock}
    model = js.Flow(equations, init={"N": 1} | dict.fromkeys(clock, 0), populations=["N"])
    assert spelled(js.sweep(model, measure="persistence").persistence.sel(state="N")) == "extinct"


def test_a_state_that_outgrows_a_tiny_start_still_sets_the_exponent():
    model = js.Map({"x": "1 + 0.99*x", "y": "1 + 0.9*y"}, init={"x": 1e-200, "y": 1})
    ds = js.sweep(model, measure="lyapunov", retire=False)
    assert ds.lyapunov == pytest.approx(np.log(0.99), abs=1e-9)


@pytest.mark.parametrize("start", [0.5, 1e-8])
def test_rounding_keeps_no_population_alive_in_any_units(spelled, start):
    def herbivore(P, H, a, unit):
        food = 3 * P / (1 + P)
        return {"P": food * jnp.exp(-a * H / unit), "H": unit * food * (1 - jnp.exp(-a * H / unit))}

    model = js.Map(
        herbivore, params={"a": 1, "unit": 1}, init={"P": 1, "H": 1}, populations=["P", "H"]
    )
    # H invades where 2a > 1. Just below that, rounding holds it at a few times 1e-16.
    over = {"a": [0.4, 0.45, 0.8]}
    for unit in (1e-15, 1, 1e15):
        ds = js.sweep(
            model, over, params={"unit": unit}, init={"H": start * unit}, measure="persistence"
        )
        assert spelled(ds.status) == ["ok"] * 3
        assert spelled(ds.persistence.sel(state="H")) == ["undecided", "undecided", "persistent"]
        assert spelled(ds.persistence.sel(state="P")) == ["persistent"] * 3


@pytest.mark.parametrize("kind", [js.Map, pytest.param(js.Flow, marks=pytest.mark.slow)])
def test_the_default_bound_grows_with_the_units_and_a_given_one_does_not(spelled, kind):
    model = kind({"x": "1e22 + a*x"}, params={"a": -0.5}, init={"x": 1e22})
    over = {"x": [0, 1e22], "a": [-0.5, 2]}
    assert spelled(js.sweep(model, over, measure="summary").status) == [["ok", "diverged"]] * 2
    given = js.sweep(model, over, measure="summary", bound=1e21)
    assert spelled(given.status) == [["diverged"] * 2] * 2


@pytest.mark.parametrize("populations", [["P"], pytest.param([], marks=pytest.mark.slow)])
def test_a_dying_population_does_not_tie_the_other_exponents(populations):
    model = js.Flow(
        {"a": "1 - a + b/2 - a*P", "b": "a/2 - 2*b", "P": "P*(a - 5)"},
        init={"a": 1, "b": 1},
        populations=populations,
    )
    ds = js.sweep(model, {"P": [0, 1]}, measure="spectrum")
    exact = [-1.5 + 0.5**0.5, -1.5 - 0.5**0.5, 8 / 7 - 5]
    np.testing.assert_allclose(ds.lyapunov_spectrum, [exact, exact], rtol=1e-3)
