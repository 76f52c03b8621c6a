"""The measures on maps, against closed forms and the papers' reference values."""

import numpy as np
import pytest

import jaxsweep as js

ALL = "regime,lyapunov,persistence"


def herbivore(r, a, **more):
    return js.sweep("beverton-holt-herbivore", params={"r": r, "a": a}, measure=ALL, **more)


@pytest.mark.parametrize(
    ("r", "a", "regime", "exponent", "lowest"),
    [
        (4.55, 3.95, "chaotic", 0.071, pytest.approx(-32.47, abs=0.01)),
        (20, 4, "chaotic", 0.016, pytest.approx(-991, abs=2)),
        (3, 2, "quasiperiodic", 0, pytest.approx(-1.6215, abs=1e-4)),
    ],
)
def test_the_herbivore_survives_its_troughs(spelled, r, a, regime, exponent, lowest):
    ds = herbivore(r, a, duration=20_000)
    assert spelled(ds.regime) == regime
    assert spelled(ds.persistence) == ["persistent", "persistent"]
    assert ds.lyapunov == pytest.approx(exponent, abs=0.002)
    assert ds.log10_min.sel(state="H") == lowest


def test_a_dying_population_has_the_exponent_of_the_users_coordinates(spelled):
    ds = herbivore(3, 0.2)
    assert spelled(ds.persistence) == ["persistent", "extinct"]
    assert (spelled(ds.regime), ds.period) == ("fixed_point", 1)
    assert ds.lyapunov == pytest.approx(np.log(0.4), abs=1e-12)


def test_a_population_may_start_at_zero(spelled):
    ds = herbivore(3, 2, init={"H": 0})
    assert (spelled(ds.status), spelled(ds.regime)) == ("ok", "fixed_point")
    assert spelled(ds.persistence) == ["persistent", "extinct"]
    assert ds.lyapunov == pytest.approx(np.log(4))


def interior_radius(r, a):
    """The spectral radius at the interior equilibrium, by bisection on z = aH."""
    low, high = np.zeros_like(r), np.log(r)
    for _ in range(60):
        z = (low + high) / 2
        above = a * (r * np.exp(-z) - 1) * np.expm1(z) > z
        low, high = np.where(above, z, low), np.where(above, high, z)
    P, escape = r * np.exp(-z) - 1, np.exp(-z)
    slope, attack = r / (1 + P) ** 2, a * P
    jacobian = np.array([[slope * escape, -attack], [slope * (1 - escape), attack]])
    return np.abs(np.linalg.eigvals(np.moveaxis(jacobian, (0, 1), (-2, -1)))).max(axis=-1)


@pytest.mark.parametrize("side", [128, pytest.param(512, marks=pytest.mark.slow)])
def test_the_herbivore_map_obeys_the_theory(side):
    over = {"r": np.linspace(1.1, 6, side), "a": np.linspace(0.1, 5, side)}
    ds = js.sweep("beverton-holt-herbivore", over, measure=ALL)
    r, a = np.meshgrid(*over.values(), indexing="ij")
    invades, fate, regime = a * (r - 1) > 1, ds.persistence.sel(state="H").values, ds.regime.values
    assert not (fate[invades] == 1).any()
    assert not (fate[~invades] == 0).any()
    stable = ~invades | (interior_radius(r, a) < 1)
    assert np.mean(((regime == 0) != stable) & (regime != 5)) < 0.002
    assert np.mean(regime == 5) < 0.005


def test_invasion_rates_have_their_closed_form():
    ds = js.sweep("beverton-holt-herbivore", {"r": "1.1:6:9", "a": "0.1:5:9"}, measure="invasion")
    np.testing.assert_allclose(ds.invasion_rate.sel(state="H"), np.log((ds.r - 1) * ds.a))
    np.testing.assert_allclose(ds.invasion_rate.sel(state="P")[:, 0], np.log(ds.r))


@pytest.mark.slow
def test_the_parasitoid_crashes_between_50_and_52(spelled):
    measure = "invasion,persistence"
    ds = js.sweep("larch-parasitoid", {"lam": [50, 52]}, measure=measure, duration=400_000)
    np.testing.assert_allclose(ds.invasion_rate.sel(state="y"), [0.223, -0.466], atol=0.015)
    assert spelled(ds.persistence.sel(state="y")) == ["persistent", "extinct"]


def test_the_logistic_map(spelled):
    r = [2, 2.5, 3.2, 3.5, 3.83, 4, 4.1]
    ds = js.sweep("logistic", {"x": [0.5, 0.3], "r": r})
    np.testing.assert_array_equal(ds.period[1], [1, 1, 2, 4, 3, np.nan, np.nan])
    assert spelled(ds.regime[1, -2:]) == ["chaotic", "diverged"]
    assert ds.lyapunov[0, 0] < -30
    np.testing.assert_allclose(ds.lyapunov[1, 1:3], np.log([0.5, 0.4]))
    assert ds.lyapunov[1, 5] == pytest.approx(np.log(2), abs=0.005)
    np.testing.assert_allclose(ds.state_mean[1, 2], 4.2 / 6.4)


def test_a_slow_approach_to_a_cycle_is_not_quasiperiodic():
    flips = np.array([3, 1 + np.sqrt(6), 3.544090])
    r = (flips[:, None] + np.linspace(-0.01, 0.01, 4000)).ravel()
    ds = js.sweep("logistic", {"r": r})
    assert set(np.unique(ds.regime)) == {0, 1, 5}
    decided = ds.regime.values != 5
    np.testing.assert_array_equal(ds.period[decided], 2 ** np.searchsorted(flips, r)[decided])


def test_the_henon_spectrum(spelled):
    ds = js.sweep("henon", {"a": [1.4, 1.75]}, measure="spectrum", duration=100_003)
    assert spelled(ds.status) == ["ok", "diverged"]
    np.testing.assert_allclose(ds.lyapunov_spectrum[0], [0.419, -1.623], atol=0.004)
    assert ds.lyapunov_spectrum[0].sum() == pytest.approx(np.log(0.3), abs=1e-12)
    assert ds.kaplan_yorke[0] == pytest.approx(1 + 0.419 / 1.623, abs=0.003)
    assert ds.lyapunov_spectrum[1].isnull().all()


@pytest.mark.slow
def test_an_area_preserving_spectrum_sums_to_zero():
    ds = js.sweep("simple-parasitoid", params={"b": 1}, measure="spectrum")
    assert ds.lyapunov_spectrum.sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("states", "count"), [(3, 2), pytest.param(20, 20, marks=pytest.mark.slow)]
)
def test_a_linear_map_has_the_logarithms_of_its_eigenvalues(states, count):
    rates = np.linspace(0.9, 0.05, states)
    equations = {f"x{i}": f"{rates[i]}*x{i} + 0.1*x{i - 1}" for i in range(1, states)}
    equations["x0"] = f"{rates[0]}*x0"
    model = js.Map(equations, init=dict.fromkeys(equations, 1))
    ds = js.sweep(model, measure=js.Spectrum(count), duration=1001)
    np.testing.assert_allclose(ds.lyapunov_spectrum, np.log(rates[:count]), atol=1e-8)


@pytest.mark.slow
def test_forcing_by_one_frequency_or_two(spelled):
    model = js.Map({"x": "0.5*x + sin(2*pi*t/p)"}, params={"p": 1}, init={"x": 0})
    ds = js.sweep(model, {"p": [12, 7.5, (1 + 5**0.5) / 2]}, measure="regime")
    assert spelled(ds.regime) == ["periodic", "periodic", "quasiperiodic"]
    np.testing.assert_array_equal(ds.period[:2], [12, 15])


@pytest.mark.slow
def test_float32_on_request(spelled):
    ds = herbivore(4.55, 3.95, dtype="float32", duration=20_000)
    assert (ds.lyapunov.dtype, spelled(ds.regime)) == ("float32", "chaotic")
    assert ds.log10_min.sel(state="H") == pytest.approx(-32.47, abs=0.01)
