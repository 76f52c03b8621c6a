"""Stiff eigenvalues, conserved totals, many equilibria and the check of their indices."""

import numpy as np
import pytest
from pytest import approx

import jaxsweep as js
from jaxsweep.models.conservation import conserved_totals


@pytest.mark.parametrize("fed_by", ["x", pytest.param("z", marks=pytest.mark.slow)])
def test_a_slow_hopf_point_beside_a_fast_state(fed_by, spelled):
    equations = {
        "x": f"1e-3*(m*{fed_by} - 3*y - x*s)",
        "y": f"1e-3*(3*{fed_by} + m*y - y*s)",
        "z": "1e10*(x - z)",
    }
    model = js.Flow(equations, let={"s": "x^2 + y^2"}, params={"m": 0})
    tree = js.bifurcations(model, {"m": (-1, 1)})
    assert (tree["points"].kind.item(), tree["points"].m.item()) == ("hopf", approx(0, abs=1e-9))
    curves = tree["curves"].to_dataset()
    assert (curves.stable == (curves.m < -1e-9)).all()
    ds = js.sweep(model, {"m": [-1e-4, 1e-4]}, measure="stability")
    assert spelled(ds.equilibrium_type[:, 0]) == ["stable_focus", "saddle"]


def epidemic(S, I, R, mu, gamma, beta):  # noqa: E741
    infections = beta * S * I / (S + I + R)
    return {
        "S": mu * (I + R) - infections,
        "I": infections - (gamma + mu) * I,
        "R": gamma * I - mu * R,
    }


SIR = js.Flow(
    {"S": "mu*N - beta*S*I/N - mu*S", "I": "beta*S*I/N - (gamma + mu)*I", "R": "gamma*I - mu*R"},
    let={"N": "S + I + R"},
    params={"mu": 0.01, "gamma": 10, "beta": 50},
    init={"S": 990, "I": 10, "R": 0},
    populations=["S", "I", "R"],
)


@pytest.mark.parametrize(
    "model", [SIR, pytest.param(SIR.replace(equations=epidemic, let={}), marks=pytest.mark.slow)]
)
def test_an_epidemic_is_stable_within_its_total(model, spelled):
    ds = js.sweep(model, {"S": [990, 90], "beta": [5, 50]}, measure="stability")
    assert spelled(ds.coexistence) == [["none", "stable"]] * 2
    assert ds.n_stable.values.tolist() == [[1, 1]] * 2
    endemic = ds.equilibrium.sel(beta=50, branch=1)
    assert endemic.sum("state").values == approx([1000, 100])
    assert endemic.sel(state="S").values == approx(np.array([1000, 100]) * 10.01 / 50)
    assert ds.leading_rate.sel(beta=50, branch=1).values == approx(-0.01 * 50 / 10.01 / 2)
    points = js.bifurcations(model, {"beta": (1, 60)})["points"]
    assert (points.kind.item(), points.beta.item()) == ("transcritical", approx(10.01))
    assert points.eigenvalue_real.values[0] == approx([0, -0.01], abs=1e-8)


def test_a_total_needs_its_initial_values():
    with pytest.raises(js.InputError, match=r"I, R, S is conserved.*give R an"):
        js.sweep(SIR.replace(init={"S": 1, "I": 1}), measure="stability")


def test_a_map_conserves_its_total_too():
    equations = {"S": "S*exp(-b*I) + I/2", "I": "S*(1 - exp(-b*I)) + I/2"}
    model = js.Map(equations, params={"b": 0.1}, init={"S": 1, "I": 1}, populations=["S", "I"])
    found = js.equilibria(model)
    assert found.equilibrium.values.tolist() == [[approx(2), 0]]
    assert found.eigenvalue_real.values.tolist() == [[approx(0.7)]]


@pytest.mark.parametrize(
    ("equations", "totals"),
    [
        ({"A": "-2*k*A^2 + 2*D", "D": "k*A^2 - D"}, [{"A": 1, "D": 2}]),
        ({"A": "1e10*(D - A)", "D": "1e10*(A - D) - 1e-5*D"}, []),
        ({"A": "k*D - A", "D": "A - D"}, []),
        (
            {"A": "-A*D", "D": "A*D - k*D", "E": "k*D", "F": "0"},
            [dict.fromkeys("ADE", 1), {"F": 1}],
        ),
    ],
)
def test_only_exact_totals_are_found(equations, totals):
    found = conserved_totals(js.Flow(equations, params={"k": 1}))
    assert sorted(found, key=len, reverse=True) == totals


@pytest.mark.parametrize("states", [3, pytest.param(4, marks=pytest.mark.slow)])
def test_counts_do_not_stop_at_what_is_listed(states, spelled):
    names = [f"x{i}" for i in range(states)]
    equations = {x: f"{x} - {x}^3 + c*{y}" for x, y in zip(names, np.roll(names, 1), strict=True)}
    ds = js.sweep(js.Flow(equations, params={"c": 0}), {"c": "0:0.2:20"}, measure="stability")
    assert (ds.n_equilibria == 3**states).all() and (ds.n_stable == 2**states).all()
    assert ds.sizes["branch"] == 8 and set(spelled(ds.equilibria_listed)) == {"some"}


def test_more_equilibria_than_can_be_kept_have_no_count():
    model = js.Flow({"x": "sin(x) - a*x"}, params={"a": 1}, init={"x": 1})
    ds = js.sweep(model, {"a": [0.1, 1e-4]}, measure="stability")
    np.testing.assert_array_equal(ds.n_equilibria, [7, np.nan])


def test_indices_that_do_not_add_up_are_reported(spelled):
    """The field points inwards, but its one change of sign is a jump that Newton cannot find."""
    model = js.Flow({"x": "where(x > c, -1 - x, 1 - x)"}, params={"c": 0})
    ds = js.sweep(model, {"c": [0.5, 2]}, measure="stability")
    assert spelled(ds.equilibria_listed) == ["some_missed", "all"]
    with pytest.warns(RuntimeWarning, match="indices"):
        js.equilibria(model)
