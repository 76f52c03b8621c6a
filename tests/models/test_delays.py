"""How delays and initial values are written, and what is refused."""

import numpy as np
import pytest

import jaxsweep as js

HUTCHINSON = js.Flow({"N": "N*(1 - N(t - tau))"}, params={"tau": 1}, init={"N": 0.5})


def test_each_way_to_write_one_lag_is_one_delay():
    model = js.Flow(
        {"N": "N(t) + N(t - 2*a) + N(-a + t - a) + old(t - a) + N (t-0)"},
        let={"old": "N(t - a)"},
        params={"a": 1},
    )
    assert sorted(model.delays) == ["N(t - 2*a)", "N(t - a)"]
    assert not model.uses_time


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (js.Flow, "N(t + 1)", r"must be 0 or more, but is -1"),
        (js.Flow, "N(t - N)", "a lag in the equation for N depends on N"),
        (js.Flow, "N(t/2)", "a lag that does not change"),
        (js.Flow, "N(t - sin(t))", "a lag that does not change"),
        (js.Flow, "N(1 - N)", r"'\*' is missing"),
        (js.Flow, "r(t - 1)", r"'\*' is missing"),
        (js.Flow, "poisson(N)", "only in a map"),
        (js.Map, "N(t - 1.5)", "a whole number of steps, but is 1.5"),
        (js.Map, "N(t - 1e9)", "limit of 10,000 steps"),
        (js.Map, "binomial(N, 1.5)", "from 0 to 1, but is 1.5"),
    ],
)
def test_a_faulty_text(kind, text, message):
    with pytest.raises(js.InputError, match=message):
        kind({"N": text}, params={"r": 1})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.sweep(HUTCHINSON, {"tau": [1, -1]}), "but is -1 at tau = -1"),
        (lambda: js.sweep(HUTCHINSON, dt=2), "a step cannot be longer than a lag"),
        (lambda: js.sweep(HUTCHINSON, {"tau": [1e4]}, dt=0.01), "the limit is 100,000"),
        (lambda: js.sweep(HUTCHINSON, {"tau": [1, 2]}, follow="tau"), "follow cannot take a delay"),
        (lambda: js.equilibria(HUTCHINSON), "cannot take a delay.*stability"),
        (lambda: js.bifurcations(HUTCHINSON, {"tau": (1, 2)}), "cannot take a delay"),
        (lambda: js.normal_form(HUTCHINSON), "cannot take a delay"),
        (lambda: js.explore(HUTCHINSON), "explorer cannot take a delay"),
        (lambda: js.sweep(HUTCHINSON, measure=js.Statistics("N(t - 3)")), "name it in let"),
        (lambda: js.Flow({"x": "-x"}, history={"x": 1}), "no text reads its past"),
        (lambda: HUTCHINSON.with_values(init={"N": "N/2"}), "but depends on N"),
    ],
)
def test_what_cannot_be_done_says_so(call, message):
    with pytest.raises(js.InputError, match=message):
        call()


def test_an_initial_value_follows_its_parameters():
    model = js.Map(
        {"N": "N"}, params={"K": 4}, let={"half": "K/2"}, init={"N": "half"}, populations=["N"]
    )
    ds = js.sweep(model, {"K": [2, 10]}, measure="summary")
    np.testing.assert_array_equal(ds.state_final[:, 0], [1, 5])
    assert js.rerun(ds, over={"K": [3]}).state_final.item() == 1.5
    assert js.sweep(model, {"N": [7]}, measure="summary").state_final.item() == 7
    with pytest.raises(js.InputError, match="cannot start negative"):
        js.sweep(model, {"K": [2, -2]})
    with pytest.raises(
        js.InputError, match=r"half is defined in let.*define K in let in terms of half"
    ):
        js.sweep(model, {"half": [1, 2]})


def test_a_model_shows_its_equations():
    model = js.load_model("nicholson-blowflies")
    assert "dN/dt = P*N(t - tau)*exp(-N(t - tau)/N0) - delta*N" in repr(model)
    assert r"\frac{dN}{dt} &= P \, N(t - \tau)" in model._repr_latex_()


def test_every_catalogue_model_typesets():
    from matplotlib.mathtext import MathTextParser

    from jaxsweep.models import catalogue_names

    for name in catalogue_names():
        rows = js.load_model(name)._repr_latex_().split("{aligned}")[1].removesuffix(r"\end")
        assert MathTextParser("path").parse("$" + rows.split(r"\\")[0].replace("&", "") + "$").width
