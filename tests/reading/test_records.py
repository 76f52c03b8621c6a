"""Records of the weather, as people save them."""

import numpy as np
import pandas as pd
import pytest

import jaxsweep as js


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "day,T\n0,1.5\n1,-2\n14,3\n",
        "day,T,\n0,1.5,\n1,-2,\n14,3,\n",
        "date,site,T\n,,°C\n2020-02-28,A,1.5\n2020-02-29,A,-2\n2020-03-13,A,3\n",
        "0 1.5\n1 -2\n14 3\n",
        "# day T\n0.0e0 1.5\n1 −2\n\n14 3\n",
        "Oslo, 2020 to 2021\n\nTag;Temperatur\n0;1,5\n1;-2\n14;3\n",
        "date,station,T\n2020-02-28,A,1.5\n2020-02-29,A,-2\n2020-03-13,A,3\n",
        "date\tT\n28/02/2020\t1.5\n29/02/2020\t-2\n13/03/2020\t3\n",
        "date,T\n2/28/2020,1.5\n2/29/2020,-2\n3/13/2020,3\n",
        "Datum;T\n28.02.2020 06:00;1,5\n29.02.2020 06:00;-2\n13.03.2020 06:00;3\n",
        "DATE,T\n20200228,1.5\n20200229,-2\n20200313,3\n",
        "date,T\n28-Feb-2020,1.5\n29-Feb-2020,-2\n13-Mar-2020,3\n",
        "t,T\n2020-02-28T01:00+01:00,1.5\n2020-02-29T00:00Z,-2\n2020-03-13T02:00+02:00,3\n",
        '"","day","T"\n"1",0,1.5\n"2",1,-2\n"3",14,3\n',
        '"day" "T"\n"1" 0 1.5\n"2" 1 -2\n"3" 14 3\n',
    ],
)
def test_a_record_as_people_save_it(saved, text):
    series = js.Series(saved(text))
    assert (series.times.tolist(), series.values.tolist()) == ([0, 1, 14], [1.5, -2, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,T\n0,1\n2,2\n1,3", "must increase, but row 4"),
        ("t,T\n0,1\n0,2", "must increase, but row 3"),
        ("t,T\n0,1\n,2\n3,3", "row 3, column 't' .* is empty"),
        ("t,T\n,1\n2,2\n3,3", "row 2, column 't' .* is empty"),
        ("t,T\n0,NA\n1,2\n3,3", "row 2, column 'T' .* not a number"),
        ("t,T\n0,\n1,2\n3,3", "row 2, column 'T' .* is empty"),
        ("t,T\n2020-01-01,1\n2020-02-30,2", "row 3, .* give it a date"),
        ("t,T\n01/01/2020,1\n02/01/2020,2", "the day or the month may come first"),
        ("t,low,high\n0,1,2\n1,2,3", "choose one with"),
        ("t,T\n0,1,5\n1,2,5", "not all have a heading"),
        ("T\n1\n2", "needs a column of times"),
        ("t,T\n0,1", "at least two points"),
    ],
)
def test_nothing_is_guessed(saved, text, message):
    with pytest.raises(js.InputError, match=message):
        js.Series(saved(text))


def test_a_column_by_name_and_a_workbook(saved, tmp_path):
    frame = pd.DataFrame(
        {"date": pd.date_range("2021-12-31", periods=3), "rain": [1.234, 0, 2], "T": [5, 6, 7]}
    )
    frame.to_excel(tmp_path / "w.xlsx", index=False)
    for source in (saved(frame.to_csv()), tmp_path / "w.xlsx", frame):
        model = js.Flow({"x": "T(t)"}, series={"T": source, "P": js.Series(source, column="rain")})
        np.testing.assert_array_equal(
            [model.series[x].values for x in "TP"], [frame["T"], frame.rain]
        )
        assert model.series["T"].origin == "2021-12-31"
