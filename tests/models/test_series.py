"""Records as forcing."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsweep as js

RNG = np.random.default_rng(0)
TIMES, VALUES = np.r_[0, np.sort(RNG.uniform(0, 50, 98)), 50], RNG.normal(size=100)
RECORD = js.Series(TIMES, VALUES)
GROWTH = js.Flow(
    {"N": "(r + T(t))*N"}, params={"r": 0}, init={"N": 1}, populations=["N"], series={"T": RECORD}
)


def test_a_flow_integrates_the_lines_exactly_and_stores_them(tmp_path):
    lengths = {"transient": 0, "duration": 50, "measure": "summary"}
    ds = js.sweep(GROWTH, {"r": [0, 0.1]}, **lengths, out=tmp_path / "a.zarr")
    exact = np.trapezoid(VALUES, TIMES) + 50 * ds.r
    np.testing.assert_allclose(np.log(ds.state_final[:, 0]), exact, atol=1e-11)
    xr.testing.assert_equal(js.rerun(tmp_path / "a.zarr"), ds)
    other = GROWTH.replace(series={"T": js.Series(TIMES, -VALUES)})
    assert js.sweep(other, **lengths).state_final.item() == pytest.approx(np.exp(-exact[0].item()))
    with pytest.raises(js.InputError, match="the series T differs"):
        js.sweep(other, {"r": [0, 0.1]}, **lengths, out=tmp_path / "a.zarr")


def test_a_map_reads_between_points_and_to_the_very_end():
    model = js.Map({"x": "T(t/2)"}, init={"x": 0}, series={"T": RECORD})
    found = js.simulate(model, duration=101).x[1:]
    np.testing.assert_allclose(found, np.interp(np.arange(101) / 2, TIMES, VALUES), atol=1e-12)


def test_a_repeating_record_is_periodic_forcing():
    seasons = js.Series([1, 4, 5], [0, 2, -1], repeat=12)
    model = js.Flow(
        {"N": "N*(T(t) + r - N)"},
        params={"r": 0},
        init={"N": 1},
        populations=["N"],
        series={"T": seasons},
    )
    ds = js.sweep(model, {"r": [0, 1]}, measure="regime,invasion")
    np.testing.assert_allclose(ds.invasion_rate[:, 0], ds.r + (3 + 0.5 - 4) / 12, atol=1e-10)
    np.testing.assert_array_equal(ds.period, [np.nan, 12])


def test_pandas_and_xarray():
    dated = pd.Series([1.0, 2, 4], pd.to_datetime(["2020-01-01", "2020-02-01", "2020-03-01"]))
    sources = [
        dated,
        dated.to_frame(),
        dated.to_xarray(),
        dated.to_period("M"),
        dated.tz_localize("UTC"),
        (dated.index, dated.values),
    ]
    for source in sources:
        (series,) = js.Flow({"x": "T(t)"}, series={"T": source}).series.values()
        assert series.to_dict() == {
            "times": [0, 31, 60],
            "values": [1, 2, 4],
            "origin": "2020-01-01",
        }
    assert pickle.loads(pickle.dumps(GROWTH)).series == {"T": RECORD}


def test_a_file_is_found_beside_its_model(tmp_path, cli):
    (tmp_path / "m").mkdir()
    (tmp_path / "m/rain.csv").write_text("day,mm\n0,1\n1,3\n")
    (tmp_path / "m/dry.csv").write_text("day,mm\n0,0\n1,1\n")
    text = 'kind = "flow"\nequations = { V = "P(t)" }\ninit = { V = 0 }\n'
    text += 'series.P = { file = "rain.csv", repeat = 2 }'
    (tmp_path / "m/pond.toml").write_text(text)
    assert float(js.simulate(tmp_path / "m/pond.toml", duration=4).V[-1]) == pytest.approx(8)
    flags = ["--series", "P=m/dry.csv", "--duration", 4, "--report", "2*V", "--out", "a.csv"]
    assert cli("simulate", "m/pond.toml", *flags)[0] == 0
    assert pd.read_csv(tmp_path / "a.csv")["2*V"].iloc[-1] == pytest.approx(4)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (GROWTH, {}, "from 0 to 3000, but its times go from 0 to 50"),
        (GROWTH, {"transient": 10, "duration": 40, "max_duration": 80}, "from 0 to 100"),
        (
            GROWTH.replace(equations={"N": "T(t + r)"}),
            {"over": {"r": [0, 20]}, "transient": 0, "duration": 40},
            "from 0 to 60",
        ),
        (
            GROWTH.replace(series={"T": (TIMES + 1990, VALUES)}),
            {"duration": 1},
            r"write T\(t \+ 1990\)",
        ),
        (
            GROWTH,
            {"transient": 0, "duration": 50, "measure": js.Statistics("T(t + 1)")},
            "a measure would",
        ),
    ],
)
def test_a_run_beyond_the_record_is_refused(model, arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.sweep(model, **arguments)


def test_a_state_beyond_the_record_is_invalid():
    model = js.Flow({"x": "1 + 0.01*T(x)"}, init={"x": 1}, series={"T": RECORD})
    assert [int(js.simulate(model, duration=x).status) for x in (40, 60)] == [1, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 2, 1], [1, 2, 3]), "must increase, but point 2"),
        (([0, np.nan], [1, 2]), "point 1 has no finite time"),
        (([0, 1], [1, None]), "point 1 has no finite value"),
        (([0, 1], [1]), "one length"),
        (([0, 5], [1, 2], 4), "more than repeat"),
        ((range(10**9), range(10**9)), "limit of 200,000"),
        (([1, 2, 3],), "expected js.Series"),
    ],
)
def test_a_faulty_record(arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.Series(*arguments)


def test_records_that_start_on_different_dates_share_one_calendar():
    def day_of_year(first, last):
        dates = pd.date_range(first, last)
        return pd.Series(dates.day_of_year, dates)

    series = {
        "early": day_of_year("2021-01-01", "2021-12-31"),
        "late": day_of_year("2021-03-01", "2021-11-01"),
        "usual": js.Series(day_of_year("2022-01-01", "2022-12-31"), repeat=365),
    }
    model = js.Map({x.upper(): f"{x}(t)" for x in series}, series=series)
    model = model.with_values(init={"EARLY": 0, "LATE": 1, "USUAL": 2})
    assert {each.origin for each in model.series.values()} == {"2021-03-01"}
    assert pickle.loads(pickle.dumps(model)).series == model.series
    orbit = js.simulate(model, duration=20)
    for name in model.states:
        np.testing.assert_allclose(orbit[name][1:], np.arange(60, 80))


def test_an_origin_must_be_a_date():
    with pytest.raises(js.InputError, match="origin holds 'spring'"):
        GROWTH.replace(series={"T": RECORD.to_dict() | {"origin": "spring"}})
