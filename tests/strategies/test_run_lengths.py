import numpy as np
import pytest
import xarray as xr

import jaxsweep as js

LONG = {"transient": 1501, "duration": 12_000}


@pytest.mark.parametrize(
    ("model", "over"),
    [
        ("logistic", {"r": "0.5:4.2:300"}),
        pytest.param("larch-leaf", {"lam": "3:60:40", "m": "1:30:10"}, marks=pytest.mark.slow),
        pytest.param("henon", {"a": "0:1.6:40", "b": "-0.9:0.9:10"}, marks=pytest.mark.slow),
    ],
)
def test_retiring_changes_no_answer(model, over):
    quick, full = (js.sweep(model, over, retire=retire, **LONG) for retire in (True, False))
    assert (quick.run_length < 3000).mean() > 0.5
    assert set(quick.run_length.values[quick.regime.values == 3]) == {13_501}
    xr.testing.assert_allclose(quick.lyapunov, full.lyapunov, atol=5e-4)
    same = set(full) - {"lyapunov", "lyapunov_error"}
    xr.testing.assert_allclose(quick[list(same)], full[list(same)], rtol=0, atol=1e-9)


def test_a_retired_cell_has_its_exact_exponent():
    r = np.array([2.5, 3.2, 3.4])
    ds = js.sweep("logistic", {"r": r}, **LONG)
    cycles = np.log(np.abs(4 + 2 * r[1:] - r[1:] ** 2)) / 2
    np.testing.assert_allclose(ds.lyapunov, [np.log(0.5), *cycles], rtol=1e-12)
    assert (ds.run_length < 1000).all()


def test_an_orbit_that_sits_on_a_repeller_does_not_retire():
    ds = js.sweep("logistic", params={"r": 4}, init={"x": 0.75}, **LONG)
    assert ds.run_length == 13_501
    assert ds.lyapunov == pytest.approx(np.log(2))


@pytest.mark.parametrize(("r", "period"), [(3.74, 5), (3.702, 7), (3.68720, 9), (3.5692, 32)])
def test_a_cycle_of_any_period_retires_with_the_values_of_the_whole_run(r, period):
    x, orbit = 0.5, []
    for _ in range(5003 + 20_011):
        orbit.append(x := r * x * (1 - x))
    ds = js.sweep("logistic", params={"r": r}, init={"x": 0.5}, transient=5003, duration=20_011)
    assert ds.period == period and ds.run_length < 10_000
    found = [ds[f"state_{name}"].item() for name in ("min", "max", "mean", "final")]
    measured = np.array(orbit[5003:])
    assert found == pytest.approx([measured.min(), measured.max(), measured.mean(), x], abs=1e-10)


def test_a_flow_retires_with_its_exact_exponent_and_phase():
    """The circle of radius √m attracts, and below m = 0 the origin does, at the rate m."""
    equations = {"x": "g*x - y", "y": "x + g*y"}
    model = js.Flow(equations, let={"g": "m - x^2 - y^2"}, params={"m": 1}, init={"x": 1, "y": 0})
    ds = js.sweep(model, {"m": [-0.5, 0.25, 1]})
    radius = np.sqrt(ds.m.values.clip(0))
    assert (ds.run_length < 500).all()
    np.testing.assert_allclose(ds.lyapunov, [-0.5, 0, 0], atol=1e-6)
    np.testing.assert_allclose(ds.state_final[:, 0], radius * np.cos(3000), atol=1e-5)
    mean = (np.sin(3000) - np.sin(1000)) / 2000
    np.testing.assert_allclose(ds.state_mean[:, 0], radius * mean, atol=1e-7)


@pytest.mark.slow
def test_a_chaotic_transient_cannot_mix_two_attractors_in_a_retired_cell():
    ds = js.sweep("duffing", {"gamma": "0.05:0.4:48"}, transient=5000, duration=20_000)
    retired = ds.where(ds.run_length < 25_000, drop=True)
    full = js.rerun(ds, over={"gamma": retired.gamma.values}, retire=False)
    assert retired.sizes["gamma"] > 20
    xr.testing.assert_allclose(retired.period, full.period)
    xr.testing.assert_allclose(*(each.state_max - each.state_min for each in (retired, full)))


NEAR_A_FLIP = {"r": [2.8, 2.9998, 3.9]}


def test_only_undecided_cells_run_on(spelled):
    short = js.sweep("logistic", NEAR_A_FLIP, transient=100, duration=200)
    longer = js.rerun(short, max_duration=50_000)
    assert "run_length" not in short
    assert spelled(short.regime) == ["fixed_point", "undecided", "chaotic"]
    assert spelled(longer.regime) == ["fixed_point", "fixed_point", "chaotic"]
    assert longer.run_length[[0, 2]].values.tolist() == [300, 300]
    assert 300 < longer.run_length[1] < 75_000
    assert longer.lyapunov[2] == short.lyapunov[2]


def test_cells_run_on_unasked_and_keep_the_lengths_that_were_given(spelled):
    ds = js.sweep("logistic", NEAR_A_FLIP)
    assert spelled(ds.regime) == ["fixed_point", "fixed_point", "chaotic"]
    assert ds.run_length.values.tolist() == [3000, 12_000, 3000]
    assert js.rerun(ds).identical(ds)
    assert js.rerun(ds, over={"r": [3]}, transient=7).run_length in (8007, 32_007, 128_007)
    assert spelled(js.rerun(ds, duration=2000).regime[1]) == "undecided"


def test_a_risk_keeps_its_span_where_a_verdict_runs_on():
    model = js.Map({"N": "0.9999*N"}, init={"N": 1}, populations=["N"])
    ds = js.sweep(model, measure=["persistence", js.QuasiExtinction("N", 0.5)])
    assert ds.run_length > np.log(2) / 1e-4 and ds.quasi_extinct == 0


def test_a_model_that_drifts_does_not_run_on(spelled):
    ds = js.sweep(js.Map({"x": "(2 + t/4000)*x*(1 - x)"}, init={"x": 0.3}))
    assert (spelled(ds.regime), ds.run_length) == ("undecided", 3000)


def test_a_cell_runs_on_past_a_stimulus_but_not_into_one(spelled):
    model = js.Map(
        {"x": "3.2*x*(1 - x) + 0.05*(t > s)*(t < s + 3)"}, params={"s": 0}, init={"x": 0.3}
    )
    ds = js.sweep(model.replace(transient=0, duration=16), {"s": [10, 30]}, measure="regime")
    assert ds.period[0] == 2 and ds.run_length[0] > 16 and ds.run_length[1] == 16


def test_the_total_of_an_ode_file_is_only_a_first_try(tmp_path, spelled):
    path = tmp_path / "fhn.ode"
    path.write_text("v'=v-v^3/3-w+i\nw'=0.08*(v+0.7-0.8*w)\npar i=0.5\n@ total=60\ndone\n")
    assert js.sweep(path, measure="regime").period == pytest.approx(39.4744, abs=1e-4)
    assert spelled(js.sweep(path, measure="regime", duration=60).regime) == "undecided"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"max_duration": 10}, "below duration"),
        ({"max_duration": 1e4, "measure": "lyapunov"}, "needs regime or persistence"),
        ({"max_duration": 1e12}, "limit"),
        ({"retire": "no"}, "true or false"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(js.InputError, match=cause):
        js.sweep("logistic", **arguments)


@pytest.mark.parametrize("others", [[], ["stability"]])
def test_attractors_report_their_longest_orbit(others):
    """Beside the flip at r = 3, orbits converge by a factor of only 0.99 a step."""
    measure = [js.Attractors({"x": (0.1, 0.9)}, 8), *others]
    lengths = {"transient": 100, "duration": 100, "max_duration": 6400}
    ds = js.sweep("logistic", {"r": [2.5, 2.99]}, measure=measure, **lengths)
    assert ds.run_length[0] == 200 and ds.run_length[1] in (400, 800, 1600)
    assert ds.undecided_fraction.values.tolist() == [0, 0]
