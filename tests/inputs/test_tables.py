import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsweep as js
from jaxsweep.job.points import points_axis

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODEL = js.Map(
    {"N": "rate*N + λ + Kd + kD + Q"},
    params={"rate": 1, "λ": 1, "Kd": 1, "kD": 1, "q": 1},
    let={"Q": "q"},
    populations=["N"],
)
CLEAN = "site,rate,N\nZürich,-2.5,1200\nOslo,0.125,3e-4\n"
EXPECTED = {"rate": [-2.5, 0.125], "N": [1200, 3e-4], "site": ["Zürich", "Oslo"]}


def columns(points):
    axis = points_axis(points, MODEL)
    return {name: each.tolist() for name, each in {**axis.values, **axis.notes}.items()}


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n , ,\n# remark\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace("-", "−").replace("3e−4", "3×10⁻⁴").replace("ü", "u\u0308"),
        CLEAN.replace("1200", '"1,200.0"'),
        "site;rate;N\nZürich;-2,5;1.200,00\nOslo;0,125;3E-4",
        "site;rate;N\nZürich;-2,5;1\u00a0200\nOslo;0,125;3E-4",
        'site,rate,N\n"Zürich","-2,5","1200"\n"Oslo","0,125","0,0003"',
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Saved,2021\nFits of rate, N\n\n" + CLEAN,
        "Fits, 2021;;\n;;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN,
        ",site,rate,N\n0,Zürich,-2.5,1200\n1,Oslo,0.125,3e-4",
        "site,rate,N\nZürich,-2.5,1200\nsite,rate,N\nOslo,0.125,3e-4",
    ],
)
def test_a_table_as_people_save_it(write, text):
    assert columns(write("t.csv", text)) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_unicode_encodings(write, encoding):
    assert columns(write("t.csv", CLEAN, encoding)) == EXPECTED


def test_a_code_page_is_read_with_a_warning(write):
    with pytest.warns(UserWarning, match="Windows-1252.*line 2"):
        assert columns(write("t.csv", CLEAN, "cp1252")) == EXPECTED
    with pytest.warns(UserWarning, match="Windows-1253"):
        assert columns(write("t.csv", "λ;τόπος\n2,5;Αθήνα", "cp1253"))["τόπος"] == ["Αθήνα"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rate\n2,5\n3", {"rate": [2.5, 3]}),
        ("rate\n1.234\n3", {"rate": [1.234, 3]}),
        ("rate;N\n1,234;0,5", {"rate": [1.234], "N": [0.5]}),
        ("rate;N\n1.234;0.5", {"rate": [1.234], "N": [0.5]}),
        ("rate;N\n1.234;2.000,5", {"rate": [1234], "N": [2000.5]}),
        ("Kd,kD\n1,2", {"Kd": [1], "kD": [2]}),
        ("id,rate\n007,1\n012,2", {"rate": [1, 2], "id": ["007", "012"]}),
        ("rate,n\n1,north", {"rate": [1], "n": ["north"]}),
        ('rate,from/to\n1,"a,\nb"\n2', {"rate": [1, 2], "from_to": ["a,\nb", ""]}),
        ("Site no.,rate\nA1,1", {"rate": [1], "Site_no": ["A1"]}),
        (",rate\nOslo,1", {"rate": [1], "label": ["Oslo"]}),
    ],
)
def test_what_a_table_itself_settles(write, text, expected):
    assert columns(write("t.csv", text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\nrate,N\n1,2\n\n3,", "row 5, column 'N' .* is empty"),
        ("rate,N\n1", "row 2, column 'N' .* is empty"),
        ("rate,N\n1,n/a", "row 2, column 'N' .* 'n/a', which is not a number"),
        ("rate,N\n1,nan", "row 2, column 'N'"),
        ("rate,N\n5%,1", "row 2, column 'rate'"),
        ("rate,N\n1_0,1", "row 2, column 'rate'"),
        ("rate,N\n1,1e999", "row 2, column 'N'"),
        ("rate,N\n1,1e-999", "row 2, column 'N' .* range of float64"),
        ("rate,N\n1,-2", "row 2, column 'N' .* cannot start negative"),
        ("rate;N\n1,234;5", "row 2, column 'rate' .* ambiguous; write 1234 or 1,2340"),
        ("rate;N\n1.234;5", "row 2, column 'rate' .* ambiguous"),
        ("rate;N\n1.234;0,5", "row 2, column 'rate' .* ambiguous"),
        ('rate,N\n0.5,"1,234"', "row 2, column 'N' .* ambiguous"),
        ("rate,N\n2,5,3", "row 2 .* has 3 cells"),
        ("raet,N\n1,2", "'raet'.*did you mean 'rate'"),
        ("raet,site\n1,a", "'raet'.*did you mean 'rate'"),
        ("raet,N\n1,2\nNA,3\ntwo,4", "'raet'.*did you mean 'rate'"),
        ("rates,N\n1.5,2\n?,3\n2..5,4", "unknown column 'rates'"),
        ("KD,N\n1,2", "could be 'Kd' or 'kD'"),
        ("Q,N\n1,2", "works out itself"),
        ("rate,rate\n1,2", "both give 'rate'"),
        ("rate,,N\n1,2,3", "column 2 .* has no heading"),
        ("q,3\nrate,N\n1,2", "row 1 .* above the header"),
        ('rate,site\n1,"Oslo\n2,Bern\n', "quote in row 2"),
        ("site,rate\na,1\nb,2\nTotal,3", "row 4 .* totals"),
        ("1,2\n3,4", "no header"),
        ("", "no header"),
        ("rate,N\n", "no rows"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_nothing_is_misread_silently(write, text, message):
    with pytest.raises(js.InputError, match=message):
        columns(write("t.csv", text))


def test_tables_from_python():
    frame = pd.DataFrame(EXPECTED)
    for points in (
        EXPECTED,
        frame,
        frame.astype(str),
        frame.convert_dtypes(),
        frame.astype({"site": "category"}),
        frame.set_index("site"),
        frame.set_index(["site", "rate"]),
        frame.to_xarray(),
        frame.set_index("site").to_xarray().assign_coords(chain=3),
    ):
        assert columns(points) == EXPECTED
    assert points_axis(frame.iloc[[1]], MODEL).labels.tolist() == [1]
    assert points_axis({"point": ["b", "a"], "N": [1, 2]}, MODEL).labels.tolist() == ["b", "a"]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"rate": [1, None]}, "row 1, column 'rate'"),
        ({"rate": [True]}, "row 0, column 'rate'"),
        ({"rate": [1j]}, "row 0, column 'rate'"),
        ({"raet": [1.0]}, "did you mean 'rate'"),
        ({"site": ["a"]}, "no column"),
        ({"rate": []}, "empty"),
        ({"rate": [1], "N": [1, 2]}, "one length"),
        (xr.Dataset({"rate": (("u", "v"), np.ones((2, 2)))}), "one dimension"),
        (np.ones((2, 2)), "must be a DataFrame"),
        ("absent.csv", "cannot read absent.csv"),
    ],
)
def test_faulty_tables_from_python(points, message):
    with pytest.raises(js.InputError, match=message):
        columns(points)


def test_rows_are_crossed_with_axes_and_stored(write, cli):
    write("fits.csv", "site;r\nZürich;2,5\n=1+1;1,5\n")
    run = ["run", "logistic", "--points", "fits.csv", "--over", "x=0.2,0.4,0.6", "--quiet"]
    for out in ("a.zarr", "a.csv"):
        assert cli(*run, "--measure", "summary", "--out", out)[0] == 0
    result = xr.open_zarr("a.zarr")
    assert result.status.dims == ("point", "x")
    assert result.site.values.tolist() == ["Zürich", "=1+1"]
    np.testing.assert_allclose(result.state_final[..., 0], [[0.6] * 3, [1 / 3] * 3])
    table = pd.read_csv("a.csv")
    assert table.site.tolist() == ["Zürich"] * 3 + ["'=1+1"] * 3
    np.testing.assert_allclose(table.state_final_x, 1 - 1 / table.r)
    code, _, error = cli(*run, "--set", "r=2")
    assert (code, error.count("\n")) == (2, 1)
    assert "given twice" in error


def test_a_column_that_differs_in_case_is_taken_with_a_warning(write):
    with pytest.warns(UserWarning, match="column 'n' .* the initial value of N"):
        assert columns(write("t.csv", "site,rate,n\nOslo,2,0.03")) == {
            "rate": [2],
            "N": [0.03],
            "site": ["Oslo"],
        }
    assert columns(write("t.csv", "N,n\n2,30")) == {"N": [2], "n": [30]}


def test_a_last_row_of_means_gets_a_warning(write):
    with pytest.warns(UserWarning, match="row 4, column 'site' .* 'Mean'"):
        columns(write("t.csv", "site,rate\na,1\nb,3\nMean,2"))


def test_other_numbers_are_labels(write):
    found = columns(write("t.csv", "id;year;rate;AIC\n007;2001;1,5;-12,25\n008;2002;2;3"))
    assert found == {
        "rate": [1.5, 2],
        "id": ["007", "008"],
        "year": [2001, 2002],
        "AIC": [-12.25, 3],
    }
    assert columns(pd.DataFrame({"rate": [1.0], "AIC": [2.5]})) == {"rate": [1], "AIC": [2.5]}


@pytest.mark.parametrize("heading", ["rtae", "rates", "lambda", "N0", "N (per m2)", "init_N"])
def test_a_near_miss_is_refused(write, heading):
    with pytest.raises(js.InputError, match=r"unknown column .* less like that"):
        columns(write("t.csv", f"q,{heading}\n1,2"))


@pytest.mark.parametrize(
    "text",
    [
        '"site" "rate" "N"\n"1" "Zürich" -2.5 1200\n"2" "Oslo" 0.125 3e-04\n',
        "site\trate\tN\n1\tZürich\t-2.5\t1200\n2\tOslo\t0.125\t3e-04\n",
        '"site";"rate";"N"\n"1";"Zürich";-2,5;1200\n"2";"Oslo";0,125;3e-04\n',
        ",Unnamed: 0,site,rate,N\n0,0,Zürich,-2.5,1200\n1,1,Oslo,0.125,3e-4\n",
        "Unnamed: 0.1,Unnamed: 0,site,rate,N\n0,0,Zürich,-2.5,1200\n1,1,Oslo,0.125,3e-4\n",
    ],
)
def test_row_names_from_r_and_pandas(write, text):
    assert columns(write("t.txt", text)) == EXPECTED


def test_a_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"Notes": ["see next", 2]}).to_excel(book, sheet_name="read me")
        pd.DataFrame(EXPECTED).to_excel(
            book, sheet_name="fits", startrow=2, startcol=1, index=False
        )
    assert columns(tmp_path / "t.xlsx") == EXPECTED
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "t.xlsx").read_bytes()[:900])
    with pytest.raises(js.InputError, match="workbook"):
        columns(tmp_path / "cut.xlsx")
