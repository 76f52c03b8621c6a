"""The papers' scripts fail on a wrong value, and the shortest of them runs from end to end."""

import csv
import importlib
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def verdicts(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module("verdicts")


def reproduce(scripts, *arguments):
    command = [sys.executable, str(scripts / "reproduce.py"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")


def rows_in(folder):
    with (folder / "verdicts.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("found", "recomputed", "paper", "verdict"),
    [
        (7.070957, "7.07096", "7.07", "HOLDS"),
        (7.070957, "7.07096", "7.06", "DIFFERS"),
        (7.070957, "7.07096", None, "NEW"),
        (7.070954, "7.07096", "7.07", "WRONG"),
        (7.06, "7.07096", "7.06", "WRONG"),  # Agreeing with the paper is no excuse.
        (389_480.0, "3.895E5", None, "NEW"),
        (389_440.0, "3.895E5", None, "WRONG"),
        (1.4, "1.50", None, "WRONG"),
        (2.2, 2, None, "WRONG"),
        (math.nan, "1", None, "WRONG"),
        ([], "1", None, "WRONG"),
        ([1.0, 1.0], "1", None, "WRONG"),
        ("chaotic", "chaotic", "periodic", "DIFFERS"),
        ("undecided", "chaotic", None, "WRONG"),
    ],
)
def test_the_recomputed_value_decides(verdicts, found, recomputed, paper, verdict):
    table = verdicts.Table()
    table.check("right", 1.0, "1.0")
    table.check("claim", found, recomputed, paper)
    assert table.rows[-1][-1] == getattr(verdicts, verdict)
    assert table.passed == (verdict != "WRONG")


def test_a_range_has_two_ends(verdicts):
    for stated in verdicts.within("2", 1), verdicts.between(1, 3), verdicts.sampled("2", 0.25):
        found = [verdicts.agrees(value, stated) for value in (0.99, 1.01, 2.99, 3.01, math.nan)]
        assert found == [False, True, True, False, False]


def test_an_empty_table_does_not_pass(verdicts):
    assert not verdicts.Table().passed


@pytest.mark.usefixtures("verdicts")
def test_a_threshold_must_be_bracketed():
    threshold = importlib.import_module("report").threshold
    assert threshold(lambda x: x * x > 2, 1, 2, rounds=4) == pytest.approx(2**0.5, abs=1e-8)
    assert threshold(lambda x: x * x < 2, 2, 1, rounds=4) == pytest.approx(2**0.5, abs=1e-8)
    assert np.isnan([threshold(lambda x: x > 5, 1, 2), threshold(lambda x: x > 0, 1, 2)]).all()


def test_one_wrong_value_fails_the_command(tmp_path):
    for name in ("reproduce.py", "report.py", "verdicts.py"):
        shutil.copy(SCRIPTS / name, tmp_path)
    for paper, value in (("lab24", 1.5), ("arriola", 1.6)):
        (tmp_path / f"{paper}.py").write_text(
            "import sys, report\n"
            f"sys.exit(report.main({paper!r}, [lambda table: table.check('r', {value}, '1.5')]))\n"
        )
    done = reproduce(tmp_path, "lab24", "arriola", "--out", tmp_path)
    assert (done.returncode, done.stderr.strip()) == (1, "FAILED: arriola")
    assert [row["verdict"] for row in rows_in(tmp_path / "arriola")] == ["JAXSWEEP DISAGREES"]


def test_an_unknown_paper_is_refused(tmp_path):
    done = reproduce(SCRIPTS, "lab25", "--out", tmp_path)
    assert done.returncode == 2 and "unknown paper 'lab25'" in done.stderr


@pytest.mark.slow
def test_the_shortest_script_runs(tmp_path):
    done = reproduce(SCRIPTS, "lab24", "--out", tmp_path, "--pictures", tmp_path / "pictures")
    assert done.returncode == 0, done.stdout + done.stderr
    folder = tmp_path / "lab24"
    found = {row["claim"]: row["jaxsweep"] for row in rows_in(folder)}
    assert float(found["cusp: k"]) == pytest.approx(3 * 3**0.5, abs=1e-8)
    assert {path.stem for path in folder.glob("*.png")} == {"cusp", "hysteresis", "imperfect"}
    assert (tmp_path / "pictures" / "lab24-cusp.png").exists()
    with xr.open_dataset(folder / "equilibria.nc") as ds:
        assert ds.n_stable.sel(k=10, r=[0.3, 0.5], method="nearest").values.tolist() == [1, 2]
