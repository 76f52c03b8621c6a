"""Errors, the command, saving and plots."""

import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import jaxsweep as js
from jaxsweep.plots.bifurcations import overlay, plot_diagram

BUDWORM = "spruce-budworm"


@pytest.mark.parametrize(
    ("model", "over", "options", "message"),
    [
        ("beverton-holt-herbivore-noisy", {"r": (1, 2)}, {}, "deterministic"),
        ("duffing", {"gamma": (0, 1)}, {}, "time t"),
        (BUDWORM, {"r": (0, 1)}, {"params": {"k": "10 + t"}}, "time t"),
        (BUDWORM, {"r": (1, 1)}, {}, "is empty"),
        (BUDWORM, {"r": (2, 1)}, {}, "is empty"),
        (BUDWORM, {"r": (0, np.inf)}, {}, "finite"),
        (BUDWORM, {"r": np.linspace(0, 1, 5)}, {}, r"\(low, high\)"),
        (BUDWORM, {}, {}, "one or two"),
        (BUDWORM, {"x": (0, 1)}, {}, "is a state"),
        (BUDWORM, {"K": (1, 2)}, {}, "did you mean 'k'"),
        (BUDWORM, {"r": (0, 1)}, {"params": {"r": 1}}, "twice"),
        (BUDWORM, {"r": (0, 1)}, {"period": 2}, "cycles of a map"),
        (BUDWORM, {"r": (0, 1)}, {"box": {"x": (-2, -1)}}, "above 0"),
        (BUDWORM, {"r": (0, 1)}, {"box": {"y": (0, 1)}}, "unknown state"),
        ("logistic", {"r": (0, 1)}, {"period": 0}, "whole number"),
    ],
)
def test_bad_input(model, over, options, message):
    with pytest.raises(js.InputError, match=message):
        js.bifurcations(model, over, **options)


@pytest.mark.parametrize("model", ["duffing", "beverton-holt-herbivore-noisy"])
def test_the_measure_refuses_noise_and_time(model):
    with pytest.raises(js.InputError, match="equilibria need"):
        js.sweep(model, measure="stability")


@pytest.mark.parametrize("name", ["folds.nc", "folds.zarr"])
def test_the_command_saves_what_python_gives(cli, branches, name):
    code, out, _ = cli("bifurcations", BUDWORM, "--over", "r=0.05:0.8", "--out", name)
    assert code == 0
    assert "0.383970732" in out
    with xr.open_datatree(name) as stored:
        for part in ("curves", "points"):
            xr.testing.assert_equal(stored[part].to_dataset(), branches[part].to_dataset())
        assert len(js.plot(stored).axes[0].texts) == 2
    assert cli("bifurcations", BUDWORM, "--over", "r=0.05:0.8", "--out", name)[0] == 2


@pytest.mark.parametrize("name", ["none.nc", "none.zarr"])
def test_an_empty_diagram_is_saved_and_drawn_with_its_warning(cli, name):
    arguments = ["--over", "r=0.1:0.2", "--box", "x=50:60", "--out", name, "--plot", "none.png"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        code, _, errors = cli("bifurcations", BUDWORM, *arguments)
    assert code == 0
    assert errors.startswith("warning: no equilibrium was found")
    with xr.open_datatree(name) as stored:
        assert stored["points"].sizes["point"] == 0


@pytest.mark.parametrize(
    "arguments", [[], ["--over", "r=0:1:50"], ["--over", "r=0:1", "--out", "curves.csv"]]
)
def test_the_command_refuses_in_one_line(cli, arguments):
    code, _, errors = cli("bifurcations", BUDWORM, *arguments)
    assert (code, errors.count("\n")) == (2, 1)


def test_branches_are_solid_where_stable(branches):
    (ax,) = plot_diagram(branches).axes
    lines = [line for line in ax.lines if len(line.get_xdata()) > 1]
    assert sorted(line.get_linestyle() for line in lines) == ["-", "-", "--", "--"]
    for line in lines:
        r, x = line.get_xydata()[1:-1].T
        slope = r * (1 - x / 5) - 2 * x / (1 + x**2) ** 2
        assert ((slope < 0) == (line.get_linestyle() == "-")).all()
    with pytest.raises(js.InputError, match="unknown state"):
        plot_diagram(branches, state="y")


def test_curves_lie_over_a_map_either_way_round(cusp, branches):
    ax = Figure().subplots()
    ax.set(xlim=(0.2, 0.7), ylim=(2, 12))
    overlay(ax, cusp, "r", "k")
    assert (ax.get_xlim(), ax.get_ylim()) == ((0.2, 0.7), (2, 12))
    places = {text.get_text(): text.xy for text in ax.texts}
    assert set(places) == {"fold", "cusp"}
    assert places["cusp"] == pytest.approx((27**0.5 / 8, 27**0.5))
    overlay(ax, branches, "r", "k")
    assert ax.texts[-1].xy == pytest.approx((0.55952501, 10))
    with pytest.raises(js.InputError, match="the curves are over k and r"):
        overlay(ax, cusp, "r", "x")


def test_a_figure_can_show_one_kind(cusp):
    ax = js.plot(cusp, select={"kind": "cusp"}).axes[0]
    assert [text.get_text() for text in ax.texts] == ["cusp"] and len(ax.lines) == 1
    assert len(js.plot(cusp, select={"kind": "fold"}).axes[0].lines) > 1
    with pytest.raises(js.InputError, match="unknown kind 'hopf'"):
        js.plot(cusp, select={"kind": "hopf"})


def test_stability_alone_needs_no_initial_value():
    ds = js.sweep(js.Flow({"x": "a - x"}, params={"a": 1}), {"a": [3]}, measure="stability")
    assert ds.equilibrium[0, 0].item() == pytest.approx(3)
