"""What a user stored in format 1 opens in every later version."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxsweep as js

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("name", ["format-1.zarr", "format-1.nc"])
def test_it_opens_plots_and_runs_again(name, spelled):
    old = xr.load_dataset(FIXTURES / name)
    assert old.attrs["jaxsweep_format"] == 1
    assert spelled(old.status) == [["ok"] * 3, ["ok", "diverged", "diverged"]]
    assert spelled(old.regime.sel(K=1)) == ["fixed_point", "fixed_point", "periodic"]
    assert old.lyapunov.sel(K=1).values[:2] == pytest.approx([-0.5, np.log(0.5)])
    assert js.plot(FIXTURES / name).axes[0].images or js.plot(old).axes[0].collections
    xr.testing.assert_allclose(js.rerun(FIXTURES / name), old, atol=1e-9)


def test_its_job_file_resumes_the_store(cli):
    shutil.copytree(FIXTURES / "format-1.zarr", "old.zarr")
    Path("old.zarr/status/c.1.0").unlink()
    assert cli("status", "old.zarr", "--check")[0] == 3
    code, summary, _ = cli("run", FIXTURES / "format-1.toml", "--out", "old.zarr")
    assert code == 0 and "3 cells in" in summary
    before, after = (xr.load_dataset(path) for path in (FIXTURES / "format-1.zarr", "old.zarr"))
    xr.testing.assert_allclose(before, after, atol=1e-9)


def test_a_half_done_flow_resumes_and_learns_the_new_statuses(tmp_path, spelled):
    store = shutil.copytree(FIXTURES / "half-done-flow.zarr", tmp_path / "old.zarr")
    before = xr.load_dataset(store)
    assert spelled(before.status) == ["ok", "ok", "pending", "pending"]
    assert "chattering" not in before.status.attrs["flag_meanings"]
    with pytest.warns(UserWarning, match="stepped flows by another method"):
        after = js.rerun(store, out=store).load()
    assert after.state_final.values.ravel() == pytest.approx(0.5 / after.k.values)
    assert after.state_final[:2].identical(before.state_final[:2])
    for consolidated in (True, False):
        attrs = xr.open_zarr(store, consolidated=consolidated).status.attrs
        assert attrs["flag_meanings"] == before.status.attrs["flag_meanings"] + " chattering"
        assert attrs["flag_values"] == list(range(7))


def test_a_store_from_before_cells_ran_on_resumes_without_that(tmp_path, spelled):
    store, over = tmp_path / "old.zarr", {"r": [2.8, 2.9998]}
    js.sweep("logistic", over, duration=2000, chunk=1, shard="0/2", out=store)
    root = json.loads((store / "zarr.json").read_text())
    settings = json.loads(root["attributes"]["settings"])
    del settings["run_on"]
    root["attributes"]["settings"] = json.dumps(settings)
    (store / "zarr.json").write_text(json.dumps(root))
    resumed = js.sweep("logistic", over, out=store)
    assert spelled(resumed.regime) == ["fixed_point", "undecided"]
