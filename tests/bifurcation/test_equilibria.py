"""The `stability` measure and `js.equilibria`."""

import itertools

import jax
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import jaxsweep as js


def test_spruce_budworm_is_bistable_exactly_inside_the_cusp(spelled):
    x = np.array([1.04, 1.2, 1.7, 1.76, 3, 10])
    k, r = 2 * x**3 / (x**2 - 1), 2 * x**3 / (1 + x**2) ** 2
    rng = np.random.default_rng(1)
    over = {"k": [*k, *rng.uniform(1, 30, 20)], "r": [*r * (1 + 1e-7), *r * (1 - 1e-7), 0.1, 0.7]}
    ds = js.sweep("spruce-budworm", over=over, measure="stability")
    for (i, k), (j, r) in itertools.product(*map(enumerate, over.values())):
        roots = np.roots([r / k, -r, r / k + 1, -r])
        roots = np.sort(roots[roots.imag == 0].real)
        cell = ds.isel(k=i, r=j)
        assert (cell.n_equilibria, cell.n_stable) == (1 + len(roots), (1 + len(roots)) / 2)
        assert cell.equilibrium.dropna("branch").values[:, 0] == approx([0, *roots], rel=1e-7)
        assert cell.leading_rate[0] == approx(r)
    assert set(ds.n_stable.values.ravel()) == {1, 2}
    assert set(np.ravel(spelled(ds.coexistence))) == {"stable"}


@pytest.mark.slow
def test_predator_and_prey_at_any_scale(spelled):
    model = js.Flow(
        {"n": "n*(1 - n/K) - eaten", "p": "eaten - d*p"},
        let={"eaten": "n*p/(K/3 + n)"},
        params={"K": 1, "d": 0.5},
        init={"n": 1, "p": 1},
        populations=["n", "p"],
    )
    over = {"K": [0.02, 1, 1.5e6], "d": [0.3, 0.6, 0.9]}
    ds = js.sweep(model, over=over, measure="stability")
    assert spelled(ds.coexistence) == [["unstable", "stable", "none"]] * 3
    assert ds.n_equilibria.values.tolist() == [[3, 3, 2]] * 3
    assert spelled(ds.equilibrium_type.isel(K=2, branch=slice(3))) == [
        ["saddle", "saddle", "unstable_focus"],
        ["saddle", "saddle", "stable_focus"],
        ["saddle", "stable_node", "none"],
    ]
    inside = ds.equilibrium.sel(d=0.6, branch=2) / ds.K
    assert inside.values == approx(np.tile([0.5, 5 / 12], (3, 1)), rel=1e-12)
    assert ds.leading_rate.sel(branch=1).values == approx(np.tile(0.75 - ds.d, (3, 1)))


def test_a_box_limits_the_search_and_too_few_branches_are_flagged(spelled):
    measure = js.Stability({"x": (0.1, 20)}, branches=2)
    ds = js.sweep("spruce-budworm", over={"r": [0.3, 0.5]}, measure=measure)
    assert ds.n_equilibria.values.tolist() == [1, 3]
    assert spelled(ds.equilibria_listed) == ["all", "some"]


def test_equilibria_have_eigenvectors_and_new_values_compile_nothing(caplog):
    js.equilibria("beverton-holt-herbivore")
    with jax.log_compiles():
        found = js.equilibria("beverton-holt-herbivore", {"r": 4, "a": 1})
    assert "Compiling" not in caplog.text
    assert found.type.values.tolist() == ["saddle", "saddle", "stable_focus"]
    boundary = found.isel(branch=1)
    assert boundary.equilibrium.values == approx([3, 0])
    assert boundary.eigenvalue_real.values == approx([3, 0.25])
    # The Jacobian there is [[1/4, -3], [0, 3]].
    unstable = np.array([3, -2.75]) / np.hypot(3, 2.75)
    assert boundary.eigenvector_real.values == approx(np.array([unstable, [1, 0]]))


@pytest.mark.slow
def test_a_huge_rate_times_a_vanishing_state_is_no_equilibrium():
    # Below T = 0 the rate is 1e100 and more, so Newton's method drives c to nearly 0 there.
    reactor = js.Flow(
        {"c": "1 - c - k*c", "T": "300 - T + 200*k*c"},
        let={"k": "7.2e10*exp(-8750/T)"},
        init={"c": 0.5, "T": 350},
    )

    def heat(kelvin):
        return 300 - kelvin + 200 / (1 + np.exp(8750 / kelvin) / 7.2e10)

    expected = [brentq(heat, *ends) for ends in [(400, 600), (315, 400), (300, 315)]]
    assert js.equilibria(reactor).equilibrium.sel(state="T").values == approx(expected, rel=1e-10)


@pytest.mark.slow
def test_the_saddle_between_two_close_stable_states_is_found():
    climate = js.Flow(
        {"T": "Q*(0.5 + 0.2*tanh((T - 265)/10)) - 3.402e-8*T^4"}, params={"Q": 342}, init={"T": 288}
    )
    for sun in range(305, 410, 5):
        found = js.equilibria(climate, {"Q": sun})
        assert found.stable.values.tolist() == [False, True, False, True]


@pytest.mark.slow
def test_every_face_of_three_competitors():
    matrix = np.array([[1, 0.8, 1.3], [1.4, 1, 0.6], [0.5, 1.2, 1]])

    def model(x, y, z, s):
        state = jax.numpy.array([x, y, z])
        rates = state * (1 - (np.eye(3) + s * (matrix - np.eye(3))) @ state)
        return dict(zip("xyz", rates, strict=True))

    flow = js.Flow(model, params={"s": 1}, init=dict.fromkeys("xyz", 0.3), populations=list("xyz"))
    strengths = np.random.default_rng(2).uniform(0.1, 2.5, 30)
    ds = js.sweep(flow, over={"s": strengths}, measure="stability")
    for s, found in zip(strengths, ds.equilibrium.values, strict=True):
        full, expected = np.eye(3) + s * (matrix - np.eye(3)), []
        for face in map(np.array, itertools.product([False, True], repeat=3)):
            state = np.zeros(3)
            state[face] = np.linalg.solve(full[face][:, face], np.ones(face.sum()))
            expected += [state.tolist()] if (state[face] > 0).all() else []
        found = found[np.isfinite(found[:, 0])]
        assert len(found) == len(expected)
        assert np.abs(found[:, None] - expected).max(axis=2).min(axis=0).max() < 1e-10
