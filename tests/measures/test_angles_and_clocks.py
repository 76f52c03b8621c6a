"""Verdicts on orbits that keep turning, or whose forcing is written as a state."""

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import jaxsweep as js


def test_a_pendulum_that_a_clock_drives(spelled):
    model = js.Flow(
        {"theta": "w", "w": "-w/3.9 - sin(theta) + g*cos(phi)", "phi": "2/3"},
        params={"g": 0.5},
        init={"theta": 0, "w": 0, "phi": 0},
    )
    ds = js.sweep(model, {"g": [0.5, 0.65, 1.5]})
    assert spelled(ds.regime) == ["periodic", "periodic", "chaotic"]
    assert ds.period.values[:2] == approx(3 * np.pi)
    assert ds.lyapunov.values[:2] == approx(-1 / 7.8, abs=2e-3)


def test_an_angle_that_keeps_turning_has_its_period_and_rotation_number(spelled):
    adler = js.Flow({"x": "a - sin(x)"}, params={"a": 2}, init={"x": 0})
    ds = js.sweep(adler, {"a": [0.5, 1.25, 30]}, measure="regime,rotation")
    assert spelled(ds.regime) == ["fixed_point", "periodic", "periodic"]
    periods = 2 * np.pi / np.sqrt(ds.a.values[1:] ** 2 - 1)
    assert ds.period.values[1:] == approx(periods, rel=1e-6)
    assert ds.rotation_number.values == approx([0, *1 / periods], rel=1e-6)


def test_a_function_may_declare_its_angle():
    model = js.Flow(lambda x: {"x": 1.25 - jnp.sin(x)}, init={"x": 0}, angles={"x": "2*pi"})
    assert js.sweep(model, measure="regime").period == approx(2 * np.pi / 0.75, rel=1e-6)


@pytest.mark.slow
def test_attractors_a_turn_apart_are_one(spelled):
    model = js.Flow({"x": "v", "v": "g - v/2 - sin(x)"}, params={"g": 0}, init={"x": 0, "v": 0})
    ds = js.sweep(model, {"g": [0.1, 0.8]}, measure=js.Attractors({"x": (-10, 10), "v": (-4, 4)}))
    assert ds.n_attractors.values.tolist() == [1, 2]
    assert sorted(spelled(ds.attractor_regime)[1][:2]) == ["fixed_point", "periodic"]


def test_a_map_turns_on_a_circle_of_any_length(spelled):
    model = js.Map({"x": "mod(x + 1, L)"}, params={"L": 3}, init={"x": 0})
    ds = js.sweep(model, {"L": [3, 3.5, np.e]}, measure="regime")
    assert spelled(ds.regime) == ["periodic", "periodic", "quasiperiodic"]
    assert ds.period.values[:2].tolist() == [3, 7]


def test_forcing_of_no_amplitude_is_none_and_a_product_has_its_least_period(spelled):
    model = js.Flow({"x": "1 - x + A*sin(t)*cos(3*t)"}, params={"A": 0}, init={"x": 0})
    ds = js.sweep(model, {"A": [0, 1]}, measure="regime")
    assert spelled(ds.regime) == ["fixed_point", "periodic"]
    assert ds.period[1] == approx(np.pi)


def test_seasonal_measles_needs_no_populations():
    model = js.Flow(
        {"S": "0.02 - b*S*I - 0.02*S", "I": "b*S*I - 28.1*I"},
        let={"b": "28.1*R0*(1 + 0.08*cos(2*pi*t))"},
        params={"R0": 2},
        init={"S": 0.9, "I": 0.001},
    )
    ds = js.sweep(model, {"R0": [2, 4, 7, 10]})
    assert ds.period.values == approx([1, 1, 1, 4])
    assert ds.lyapunov.sel(R0=7) == approx(-0.07, abs=1e-4)  # Half of the trace, -0.02 R0.
