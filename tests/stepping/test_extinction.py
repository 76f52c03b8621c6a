"""No false extinction, on models that are not in the catalogue."""

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxsweep as js


def in_mpmath(step, start, steps):
    with mpmath.workdps(3000):
        state, logs = tuple(map(mpmath.mpf, start)), []
        for _ in range(steps):
            state = step(*state)
            logs.append([float(mpmath.log10(x)) for x in state])
    return np.array(logs)


def test_troughs_of_a_thousand_digits_agree_with_mpmath():
    model = js.Map(
        {"x": "kept", "y": "grown - kept"},
        let={"grown": "a*x/(1 + x)", "kept": "grown*exp(-c*y^b)"},
        params={"a": 30, "b": 1, "c": 4},
        init={"x": 20, "y": 0.5},
        populations=["x", "y"],
    )

    def step(x, y):
        return 30 * x / (1 + x) * mpmath.exp(-4 * y), 30 * x / (1 + x) * -mpmath.expm1(-4 * y)

    orbit, expected = js.simulate(model, duration=120), in_mpmath(step, (20, 0.5), 120)
    assert expected.min() < -400
    np.testing.assert_allclose(orbit.log10_x[1:], expected[:, 0], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(orbit.log10_y[1:], expected[:, 1], rtol=1e-9, atol=1e-9)


def test_a_population_that_is_no_multiple_of_itself():
    model = js.Map(
        {"larvae": "f*adults*exp(-adults)", "adults": "s*larvae^b/(1 + larvae^b)"},
        params={"f": 2, "s": 3000, "b": 0.5},
        init={"larvae": 1, "adults": 1},
        populations=["larvae", "adults"],
    )

    def step(larvae, adults):
        root = mpmath.sqrt(larvae)
        return 2 * adults * mpmath.exp(-adults), 3000 * root / (1 + root)

    orbit, expected = js.simulate(model, duration=40), in_mpmath(step, (1, 1), 40)
    assert expected.min() < -600
    np.testing.assert_allclose(orbit.log10_adults[1:], expected[:, 1], rtol=1e-9, atol=1e-9)


def test_an_opaque_function_reports_underflow_and_never_extinction(spelled):
    def herbivore(P, H, r, a):
        food = r * P / (1 + P)
        return {"P": food * jnp.exp(-a * H), "H": food * (1 - jnp.exp(-a * H))}

    model = js.Map(
        herbivore, params={"r": 4.55, "a": 1}, init={"P": 1, "H": 0.5}, populations=["P", "H"]
    )
    ds = js.sweep(model, {"a": [0.6, 3.95]}, measure="persistence")
    assert spelled(ds.status) == ["ok", "underflow"]
    assert spelled(ds.persistence) == [["persistent"] * 2, ["undecided"] * 2]


def test_a_population_that_turns_negative_is_invalid(spelled):
    model = js.load_model("logistic", populations=["x"])
    assert spelled(js.sweep(model, {"r": [3, 4.5]}, measure="summary").status) == ["ok", "invalid"]


def test_a_flow_follows_a_trough_below_the_smallest_float():
    model = js.Flow({"x": "-1500*cos(t)*x"}, init={"x": 1}, populations=["x"])
    orbit = js.simulate(model, duration=np.pi, samples=3)
    np.testing.assert_allclose(orbit.log10_x, [0, -1500 / np.log(10), 0], atol=1e-6)


@pytest.mark.slow
def test_stages_that_feed_each_other_in_a_flow_never_underflow(spelled):
    model = js.Flow(
        {"young": "f*old - 3*young", "old": "young - old"},
        params={"f": 0},
        init={"young": 1, "old": 0},
        populations=["young", "old"],
    )
    ds = js.sweep(model, {"f": [0.21]}, measure="persistence,lyapunov", duration=2000, transient=0)
    assert spelled(ds.persistence) == [["extinct", "extinct"]]
    settled = js.rerun(ds, transient=100)
    assert settled.lyapunov.item() == pytest.approx(-0.9, abs=1e-6)
    assert ds.log10_min[0, 0].item() == pytest.approx(
        (np.log(0.1 / 2.2) - 1800) / np.log(10), abs=1e-3
    )


def test_a_collapse_faster_than_any_exponential_is_extinction(spelled):
    # Below its Allee threshold x is squared at each step, and y and z only follow it.
    equations = {"x": "r*x^2/(1 + x^2)", "y": "5*x", "z": "sqrt(x)"}
    start = {"x": 0.1, "y": 1, "z": 1}
    model = js.Map(equations, params={"r": 1}, init=start, populations=["x", "y", "z"])
    ds = js.sweep(model, {"r": [1, 2.5, 3, 3.6]}, measure="persistence,regime")
    assert spelled(ds.persistence) == [["extinct"] * 3] * 4
    assert spelled(ds.regime) == ["fixed_point"] * 4


@pytest.mark.slow
def test_the_swings_of_nicholson_and_bailey_never_end_in_extinction(spelled):
    over = {"a": "1.1:8:300"}
    ds = js.sweep("hassell-varley", over, params={"b": 1}, measure="persistence", bound=1e100)
    assert "extinct" not in np.ravel(spelled(ds.persistence))
