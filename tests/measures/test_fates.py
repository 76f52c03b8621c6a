"""Who lasts and who dies, and what stands when an orbit fails."""

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import jaxsweep as js


def population(equation, **more):
    noise = {"e": "normal"} if "*e" in equation.replace("*exp", "") else None
    return js.Map({"N": equation}, init={"N": 1}, populations=["N"], noise=noise, **more)


def test_a_fall_stands_when_the_orbit_then_fails():
    rng, size, fell = np.random.default_rng(0), np.ones(100_000), np.zeros(100_000, bool)
    for _ in range(200):
        size = np.where(
            fell, 1, size * np.exp(0.5 * (1 - size)) + 0.25 * rng.normal(size=size.size)
        )
        fell |= size < 0.05
    model, risk = population("N*exp(0.5*(1 - N)) + 0.25*e"), js.QuasiExtinction("N", 0.05)
    ds = js.sweep(model, measure=risk, transient=0, duration=200, replicates=20_000, seed=1)
    assert (ds.status != 1).mean() > 0.5 and ds.quasi_extinct.notnull().all()
    assert ds.quasi_extinct.mean() == approx(fell.mean(), abs=0.015)


def test_an_orbit_that_fails_first_has_no_risk():
    model = js.Map({"x": "where(t < 50, 10*x, 0)"}, init={"x": 1})
    ds = js.sweep(model, measure=js.QuasiExtinction("x", 0.5), transient=0, duration=100)
    assert ds.quasi_extinct.isnull() and ds.quasi_extinction_time.isnull()


def test_an_invasion_rate_stands_when_the_cells_own_orbit_fails(spelled):
    def herbivores(P, H):
        food = 3 * P / (1 + P)
        return {"P": food * jnp.exp(-0.2 * H), "H": food * (1 - jnp.exp(-0.2 * H))}

    model = js.Map(herbivores, init={"P": 1, "H": 0.5}, populations=["P", "H"])
    ds = js.sweep(model, measure="invasion")
    assert spelled(ds.status) == "underflow"
    assert ds.invasion_rate.sel(state="H") == approx(np.log(0.4))


def test_a_population_that_ends_at_zero_is_extinct(spelled):
    ds = js.sweep(population("where(t < 2800, N*exp(1.5*(1 - N)), 0)"), measure="persistence")
    assert spelled(ds.persistence) == ["extinct"]


def test_a_collapse_through_an_allee_threshold_is_extinction(spelled):
    model = population("N*exp(1.5*(1 - N) + 0.6*e)*5*N/(1 + 5*N)")
    settings = {"transient": 0, "duration": 100, "replicates": 500, "seed": 1}
    ds = js.sweep(model, measure="summary,persistence", **settings).isel(state=0)
    assert set(spelled(ds.persistence[ds.state_final < 1e-30])) == {"extinct"}
    assert "extinct" not in spelled(ds.persistence[ds.state_final > 0.1])


def test_a_noisy_population_lasts_only_if_it_grows_when_rare(spelled):
    model = population("N*exp(g - N + 0.5*e)", params={"g": 0})
    settings = {"measure": "persistence", "replicates": 100, "seed": 1}
    short, longer = (
        js.sweep(model, {"g": [-0.01, 0.2]}, duration=x, **settings) for x in (2000, None)
    )
    assert "persistent" not in np.ravel(spelled(short.persistence[0]))
    assert [set(np.ravel(x)) for x in spelled(longer.persistence)] == [{"extinct"}, {"persistent"}]


@pytest.mark.parametrize("equation", ["r*N/(1 + N^7)", "N*exp(0.16*r*(1 - N))*N/(0.001 + N)"])
def test_no_chance_step_of_newtons_method_takes_chaos_to_extinction(equation, spelled):
    model = population(equation, params={"r": 1})
    ds = js.sweep(model, {"r": "10:20:20000"}, init={"N": 0.5}, measure="persistence", duration=400)
    assert "extinct" not in np.ravel(spelled(ds.persistence))


def test_the_least_inflow_is_no_extinction(spelled):
    model = population("0.99*N + m", params={"m": 0})
    ds = js.sweep(model, {"m": [0, 1e-20, 1e-200]}, measure="persistence")
    assert spelled(ds.persistence[:, 0]) == ["extinct", "persistent", "persistent"]


def test_stages_die_out_together_just_where_their_net_reproduction_is_below_one(spelled):
    equations = {"J": "f*A*exp(-A)", "A": "0.2*J + 0.5*A"}
    model = js.Map(equations, params={"f": 1}, init={"J": 1, "A": 1}, populations=["J", "A"])
    reproduction = np.array([0.5, 0.99, 0.999, 1.001, 1.01, 2])
    ds = js.sweep(model, {"f": 2.5 * reproduction}, measure="regime,persistence")
    assert spelled(ds.persistence) == [["extinct"] * 2] * 3 + [["persistent"] * 2] * 3
    assert set(spelled(ds.regime)) == {"fixed_point"}


@pytest.mark.parametrize(
    ("equation", "status"),
    [("2*min(N, 1 - N)", "underflow"), ("max(0, N*exp(1 - N) - 0.3335)", "ok")],
)
def test_running_out_of_digits_is_told_from_a_harvest(equation, status, spelled):
    ds = js.sweep(population(equation), init={"N": 0.3}, measure="persistence")
    assert spelled(ds.status) == status
    assert spelled(ds.persistence) == ["extinct" if status == "ok" else "undecided"]
