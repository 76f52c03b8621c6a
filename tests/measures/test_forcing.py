"""An orbit can rest, repeat or decline between two beats of its forcing."""

import numpy as np
import pytest

import jaxsweep as js


def test_the_lull_between_pulses_is_no_attractor(spelled):
    equations = {"N": "N*exp(r*(1 - N))*(1 - 0.5*(mod(t, P) < 1))"}
    model = js.Map(equations, params={"P": 1, "r": 1}, init={"N": 0.5})
    over = {"r": [0.8, 2.3], "P": [7, 20, 200, 300, 365, 500, 750, 1000, 5000]}
    ds = js.sweep(model, over, measure="regime")
    assert set(np.ravel(spelled(ds.regime))) == {"periodic", "undecided"}
    assert ((ds.period % ds.P).fillna(0) == 0).all() and ds.period[0, 0] == 7


@pytest.mark.slow
def test_a_bad_season_is_not_extinction(spelled):
    equations = {"N": "N*exp(g + 0.2*cos(2*pi*t/P) - N)"}
    model = js.Map(equations, params={"g": 0, "P": 1}, init={"N": 1}, populations=["N"])
    over, truths = {"g": [-0.02, 0.02], "P": [50, 6000, 10_000]}, ("extinct", "persistent")
    short, longer = (js.sweep(model, over, measure="persistence", duration=x) for x in (2000, None))
    assert spelled(short.persistence[..., 0]) == [[x, "undecided", "undecided"] for x in truths]
    assert spelled(longer.persistence[..., 0]) == [[x] * 3 for x in truths]


@pytest.mark.slow
def test_forcing_that_switches_at_round_times():
    equations = {"x": "x*(1 + 0.3*where(mod(t, P) < P/2, 1, -1) - x)"}
    model = js.Flow(equations, params={"P": 1}, init={"x": 0.5})
    ds = js.sweep(model, {"P": [1, 2, 5, 10, 20, 50, 100]}, measure="regime")
    assert ds.period[:5].values == pytest.approx(ds.P[:5].values, rel=1e-4)
    assert ((ds.regime == 5) | (abs(ds.period / ds.P - 1) < 1e-3)).all()
