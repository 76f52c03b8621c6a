"""Regimes that a trend alone gets wrong, against theorems and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy.special import ellipk

import jaxsweep as js

ALL = "regime,lyapunov,persistence"
COMPETITORS = js.Flow(
    {"x": "x*(1 - x - a*y - b*z)", "y": "y*(1 - b*x - y - a*z)", "z": "z*(1 - a*x - b*y - z)"},
    params={"a": 0.8, "b": 1.3},
    init={"x": 0.5, "y": 0.3, "z": 0.1},
    populations=["x", "y", "z"],
)


@pytest.mark.parametrize("duration", [2000, 4000, 10_000, 50_000])
def test_may_and_leonards_competitors_take_turns_for_ever(duration, spelled):
    ds = js.sweep(COMPETITORS, {"b": [1.1, 1.3]}, measure=ALL, duration=duration)
    assert spelled(ds.regime) == ["fixed_point", "heteroclinic"]
    assert spelled(ds.persistence) == [["persistent"] * 3, ["undecided"] * 3]


def test_no_competitor_lasts_or_dies_at_any_length(spelled):
    rng = np.random.default_rng(0)
    cells = {"a": rng.uniform(0.6, 0.9, 64), "b": rng.uniform(1.45, 1.9, 64)}
    for length in (300, 1000, 5000):
        ds = js.sweep(COMPETITORS, points=cells, measure=ALL, transient=length, duration=2 * length)
        assert set(np.ravel(spelled(ds.persistence))) == {"undecided"}
        assert set(spelled(ds.regime)) <= {"heteroclinic", "undecided"}


@pytest.mark.slow
def test_a_wait_beside_a_saddle_is_no_fixed_point_without_populations_either(spelled):
    ds = js.sweep(COMPETITORS.replace(populations=[]), {"b": "1.3:1.9:64"}, duration=2000)
    assert set(spelled(ds.regime)) <= {"heteroclinic", "undecided"}


@pytest.mark.slow
@pytest.mark.parametrize("populations", [["x", "y", "z"], []])
def test_chance_returns_beside_a_saddle_are_no_cycle(populations, spelled):
    equations = {
        "x": "x*(1 - x - y - 2.5*z)",
        "y": "y*(0.6 - 0.6*y - 1.5*x)",
        "z": "z*(4.5*x/(1 + x) - 0.2*x - 0.5)",
    }
    model = js.Flow(equations, init={"y": 0.1, "z": 0.1}, populations=populations)
    ds = js.sweep(model, {"x": "0.05:0.5:32"}, transient=2500, duration=50_000)
    assert set(spelled(ds.regime)) == {"chaotic"}
    assert ds.lyapunov.values == approx(0.02, abs=0.003)


def test_the_variables_of_a_cell_never_contradict_each_other():
    """With no transient, the cells in periodic windows begin with chaos."""
    ds = js.sweep("logistic", {"r": "3.55:4:20000"}, init={"x": 0.1}, transient=0, duration=800)
    growth = ds.lyapunov.values * 800
    assert growth[ds.regime.values == 1].max() < 10 and growth[ds.regime.values == 3].min() > 6
    assert (np.isfinite(ds.period.values) == (ds.regime.values <= 1)).all()


def test_a_longer_run_never_changes_a_fixed_point_or_cycle():
    over = {"a": "0.2:1.4:150", "b": "-0.3:0.3:20"}
    short, long = (js.sweep("henon", over, duration=x, retire=False) for x in (400, 40_000))
    settled = short.regime.values <= 1
    assert settled.mean() > 0.8
    np.testing.assert_array_equal(short.period.values[settled], long.period.values[settled])


def test_a_slow_focus_is_a_fixed_point_and_a_weak_torus_is_not(spelled):
    """The delayed logistic map has its Neimark-Sacker bifurcation at r = 2."""
    model = js.Map({"x": "r*x*(1 - y)", "y": "x"}, params={"r": 2}, init={"x": 0.3, "y": 0.2})
    ds = js.sweep(model, {"r": 2 + np.array([-1e-2, -1e-3, -2e-4, 2e-4, 1e-3, 1e-2])})
    assert spelled(ds.regime) == ["fixed_point"] * 3 + ["quasiperiodic"] * 3


def test_a_cycle_of_a_conservative_flow_has_the_period_of_its_own_energy():
    model = js.Flow({"x": "v", "v": "-sin(x)"}, init={"v": 0})
    ds = js.sweep(model, {"x": [0.1, 1, 2, 2.5]}, measure="regime")
    assert ds.period.values == approx(4 * ellipk(np.sin(ds.x.values / 2) ** 2), rel=1e-4)


def test_a_start_on_a_repeller_is_undecided_at_once(spelled):
    ds = js.sweep("logistic", params={"r": 4}, init={"x": 0.75})
    assert (spelled(ds.regime), ds.run_length) == ("undecided", 3000)


def pulsed(N, t):
    return {"N": N * jnp.exp(1 - N) * (1 - 0.5 * (t % 10 == 0))}


@pytest.mark.parametrize("equations", [{"N": "N*exp(1 - N)*(1 - 0.5*(mod(t, 10) == 0))"}, pulsed])
def test_an_orbit_that_rests_between_pulses_has_their_period(equations):
    assert js.sweep(js.Map(equations, init={"N": 0.5}), measure="regime").period == 10


def test_the_period_under_a_functions_forcing_is_exact():
    model = js.Flow(
        lambda x, t, w: {"x": jnp.cos(w * t) - x - x**3}, params={"w": 1}, init={"x": 0}
    )
    ds = js.sweep(model, {"w": [2 * np.pi, 1, 0.1]}, measure="regime")
    assert ds.period.values == approx(2 * np.pi / ds.w.values, rel=1e-12)


def test_a_running_total_is_left_out(spelled):
    equations = {"S": "0.02 - b*S*I - 0.02*S", "I": "b*S*I - I", "cases": "b*S*I"}
    model = js.Flow(equations, params={"b": 3}, init={"S": 0.9, "I": 0.01, "cases": 0})
    assert spelled(js.sweep(model, measure="regime").regime) == "fixed_point"


@pytest.mark.slow
def test_the_time_of_the_last_spike_is_left_out():
    reset = {"when": "v > 1", "set": {"v": "0", "last": "t"}}
    model = js.Flow({"v": "2 - v", "last": "0"}, events=[reset], init={"v": 0, "last": 0})
    assert js.sweep(model, measure="regime").period == approx(np.log(2))


PATCHES = js.Map(
    {"x": "(1 - d)*f + d*g", "y": "(1 - d)*g + d*f"},
    let={"f": "x*exp(r*(1 - x))", "g": "y*exp(s*r*(1 - y))"},
    params={"r": 3, "d": 0.1, "s": 1},
    init={"x": 0.5, "y": 0.5},
)


def test_a_start_on_a_diagonal_is_warned_of():
    with pytest.warns(UserWarning, match="x and y start equal"):
        js.sweep(PATCHES, {"r": [2, 3]}, measure="summary")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "arguments",
    [
        {"init": {"y": 0.6}},
        {"params": {"s": 0.9}},
        {"init": {"x": 0, "y": 0}},
        {"over": {"x": [0.5, 1]}},
    ],
)
def test_no_other_start_is(arguments, spelled):
    assert "diverged" not in spelled(js.sweep(PATCHES, measure="summary", **arguments).status)
