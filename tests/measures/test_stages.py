"""Invasion by stages that feed each other, against the linearised equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import jaxsweep as js
from jaxsweep.job.checks import make_job
from jaxsweep.models.stages import stage_groups


def flow(equations, **arguments):
    return js.Flow(
        equations,
        **{"init": dict.fromkeys(equations, 0.1), "populations": list(equations), **arguments},
    )


BEETLES = js.Map(
    {"L": "6.598*A*exp(-0.01209*L - 0.01155*A)", "P": "0.7945*L", "A": "P*exp(-0.35*A) + 0.04*A"},
    init={"L": 250, "P": 5, "A": 100},
    populations=["L", "P", "A"],
)
SEIR = flow(
    {"S": "0.02*(1 - S) - new", "E": "new - 30*E", "I": "30*E - 70*I", "R": "70*I - 0.02*R"},
    let={"new": "200*(1 + a*cos(2*pi*t))*S*I"},
    params={"a": 0},
)


def test_flour_beetles():
    for measure in ("invasion", js.Invasion(groups=[["L", "P", "A"]])):
        np.testing.assert_allclose(
            js.sweep(BEETLES, measure=measure).invasion_rate, 0.55995, atol=5e-6
        )


def test_an_epidemic_with_and_without_seasons():
    ds = js.sweep(
        SEIR, {"a": [0, 0.8]}, init={"S": 1}, measure="invasion", transient=5, duration=20
    )
    for a, found in zip([0, 0.8], ds.invasion_rate, strict=True):

        def rates(t, x, a=a):
            return (
                np.array([[-30, 200 * (1 + a * np.cos(2 * np.pi * t))], [30, -70]])
                @ x.reshape(2, 2)
            ).ravel()

        year = solve_ivp(rates, (0, 1), np.eye(2).ravel(), rtol=1e-11).y[:, -1].reshape(2, 2)
        exact = np.log(np.linalg.eigvals(year).max())
        np.testing.assert_allclose(found, [np.nan, exact, exact, np.nan], rtol=1e-6)


@pytest.mark.parametrize(
    ("equations", "groups"),
    [
        ({"N": "N*(1 - N - A)", "J": "N*A - J", "A": "J*N - A"}, {"JA"}),
        ({"a": "b - a", "b": "a - b*d", "c": "b*d - c", "d": "c*b - d"}, {"ab", "cd"}),
        ({"E": "F*M/(F + M) - E", "F": "E - F", "M": "E - M"}, {"EFM"}),
        ({"S": "S + E + I - S*I", "E": "S*(1 - exp(-I)) - E", "I": "E - I"}, {"EI"}),
        ({"x": "y - x + 1", "y": "x - y", "z": "z*x"}, {"xy"}),
        ({"x": "x*(1 - y)", "y": "y*(x - 1)"}, set()),
    ],
)
def test_the_groups_that_equations_show(equations, groups):
    assert {"".join(each) for each in stage_groups(flow(equations))} == groups


@pytest.mark.slow
def test_a_predator_that_dies_out_far_faster_than_its_prey_settles():
    model = flow(
        {"N": "0.1*N*(1 - N) - N*A", "J": "N*A - 6*J + m", "A": "J - 6*A"}, params={"m": 0}
    )
    ds = js.sweep(model, {"m": [0, 1e-9]}, measure="invasion")
    np.testing.assert_allclose(
        ds.invasion_rate.sel(state=["J", "A"]), [[-5, -5], [np.nan] * 2], rtol=1e-7
    )


@pytest.mark.slow
def test_a_population_that_its_own_past_feeds():
    model = js.load_model("nicholson-blowflies").replace(history={"N": "1000 + t"})
    ds = js.sweep(model, {"P": [0.05, 8]}, measure="invasion,persistence")
    exact = lambertw(ds.P.values * 15 * np.exp(0.175 * 15)).real / 15 - 0.175
    np.testing.assert_allclose(ds.invasion_rate[:, 0], exact, rtol=1e-6)
    assert ds.persistence[:, 0].values.tolist() == [1, 0]


@pytest.mark.slow
def test_counts_invade_as_their_means_do():
    model = js.Map(
        {"J": "poisson(8*A/(1 + A))", "A": "binomial(J, 0.25) + A"},
        init={"J": 5, "A": 5},
        populations=["J", "A"],
    )
    np.testing.assert_allclose(js.sweep(model, measure="invasion").invasion_rate, np.log(2))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["L", "P"], "lists of populations"),
        ([["L", "Q"]], "unknown population 'Q'"),
        ([["L"], ["L", "A"]], "twice"),
    ],
)
def test_faulty_groups(groups, message):
    with pytest.raises(js.InputError, match=message):
        js.sweep(BEETLES, measure=js.Invasion(groups))


def beetles(L, P, A):
    return {"L": 6.598 * A, "P": 0.7945 * L, "A": P + 0.04 * A}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (js.Map(beetles, init=dict.fromkeys("LPA", 9), populations=["L", "P", "A"]), "as text"),
        (BEETLES.replace(populations=["L", "A"]), "list every stage"),
        (
            js.Map({"N": "N/2 + m"}, params={"m": 1}, init={"N": 1}, populations=["N"]),
            "immigration",
        ),
    ],
)
def test_a_rate_that_must_be_missing_is_explained(model, message):
    with pytest.warns(UserWarning, match=f"not stay absent.*{message}"):
        ds = js.sweep(model, measure="invasion", transient=0, duration=16)
    assert ds.invasion_rate.isnull().all()


@pytest.mark.filterwarnings("error")
def test_no_warning_if_some_rate_is_known():
    make_job(BEETLES, measure="invasion")
    make_job(flow({"S": "1 - S - S*I", "I": "S*I - 2*I"}), measure="invasion")
    make_job(flow({"N": "m - N"}, params={"m": 1}), over={"m": [0, 1]}, measure="invasion")
