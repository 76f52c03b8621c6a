"""Maps of whole individuals."""

import numpy as np
import pytest
from scipy import stats

import jaxsweep as js


def test_a_branching_process_dies_out_with_its_probability():
    model = js.Map({"N": "poisson(1.5*min(N, 1e6))"}, init={"N": 1}, populations=["N"])
    ds = js.sweep(
        model, measure="persistence", replicates=40_000, seed=1, transient=40, duration=64
    )
    assert (ds.status == 1).all()
    assert float((ds.persistence == 1).mean()) == pytest.approx(0.417188, abs=0.008)


def test_each_call_draws_afresh_and_a_let_name_once():
    model = js.Map(
        {"A": "N - caught", "B": "caught", "D": "poisson(4) - poisson(4)", "R": "round(t/2)"},
        params={"N": 3},
        let={"caught": "binomial(N, 0.6)"},
        init=dict.fromkeys("ABDR", 0),
        populations=["A", "B"],
    )
    orbit = js.simulate(model, duration=20_000, seed=1, report="caught")
    assert orbit.status == 1
    assert (orbit.A + orbit.B == 3)[1:].all()
    np.testing.assert_array_equal(orbit.caught[:-1], orbit.B[1:])
    np.testing.assert_array_equal(orbit.R[1:], np.round(np.arange(20_000) / 2))
    assert (
        stats.chisquare(
            np.bincount(orbit.B[1:].astype(int)), 20_000 * stats.binom(3, 0.6).pmf(range(4))
        ).pvalue
        > 1e-3
    )
    assert float(orbit.D.var()) == pytest.approx(8, rel=0.05)


@pytest.mark.slow
def test_an_epidemic_ends_truly_and_chunks_change_nothing():
    model = js.Map(
        {"S": "S - new", "I": "I + new - binomial(I, g)"},
        let={"new": "binomial(S, 1 - exp(-b*I/100))"},
        params={"b": 3, "g": 0.3},
        init={"S": 99, "I": 1},
        populations=["S", "I"],
    )
    arguments = {
        "measure": "summary,persistence,invasion",
        "seed": 2,
        "transient": 0,
        "duration": 400,
    }
    ds = js.sweep(model, replicates=200, **arguments)
    assert (ds.status == 1).all()
    assert (ds.persistence.sel(state="I") == 1).all()
    assert (ds.state_final.sel(state="S") == 0).any()
    np.testing.assert_allclose(ds.invasion_rate.sel(state="I"), np.log(0.7 + 2.97))
    assert js.sweep(model, replicates=7, **arguments).equals(ds.isel(replicate=slice(7)))


def test_a_probability_beyond_1_is_an_error_or_a_status():
    model = js.Map({"N": "binomial(N, p)"}, params={"p": 0.5}, init={"N": 5})
    with pytest.raises(js.InputError, match="from 0 to 1, but is 2 at p = 2"):
        js.sweep(model, {"p": [0.5, 2]})
    with pytest.raises(js.InputError, match="no meaning for random counts"):
        js.sweep(model, measure="lyapunov")
    assert js.sweep(
        model.replace(equations={"N": "binomial(N, p*N)"}), {"p": [0.1, 1]}
    ).status.values.tolist() == [1, 3]
