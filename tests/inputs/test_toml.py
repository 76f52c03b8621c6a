import re

import pandas as pd
import pytest

import jaxsweep as js
from jaxsweep.inputs.job_file import is_job_file, read_job

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CLEAN = """\
kind = "map"
description = "Moths"
[equations]
N = "λ*N*exp(-β*N^2)"
[params]
"λ" = 2.5
"β" = -1e-3
[init]
N = 1
"""
PASTED = CLEAN.replace("λ*N*exp(-β*N^2)", "λ·N×exp(−β·N²)").replace("-1e-3", "−1×10⁻³")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace("\n", "\r"), "utf-16-le"),
        (CLEAN.replace('"λ"', "λ").replace('"β"', "β"), "utf-8"),
        (CLEAN.replace('"map"', "“map”").replace(" = ", "\u00a0= "), "utf-8"),
        (f"```toml\n{CLEAN}```\n", "utf-8"),
        (PASTED, "utf-8"),
    ],
)
def test_a_model_file_as_people_save_it(write, text, encoding):
    clean, model = (
        js.load_model(write("a.toml", CLEAN)),
        js.load_model(write("b.TOML", text, encoding)),
    )
    assert model.structure == clean.structure
    assert model.params == {"λ": 2.5, "β": -0.001}


def test_one_stray_byte_does_not_garble_the_rest(write):
    with pytest.warns(UserWarning, match="line 1 is not '# café'"):
        model = js.load_model(write("a.toml", "# café\n".encode("cp1252") + CLEAN.encode()))
    assert list(model.params) == ["λ", "β"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[params]", "[parameters]", "unknown key 'parameters'; did you mean 'params'"),
        ('"map"', '"Map"', "did you mean 'map'"),
        ('kind = "map"', "", "'kind' is missing"),
        ("λ*N*", "2N*", "equation for N.*2>>>N"),
        ("^2)", "^2", r"never closed.*exp>>>\("),
        ("2.5", "2,5", "line 6.*as in 0.5"),
        ("2.5", "1e-999", "below the range"),
        ('"λ*N*exp(-β*N^2)"', "2*N", 'line 4.*"quotes"'),
        ("N = 1", "N = 1\nN = 2", "give each name once"),
        ("2.5", "2.5\nduration = 50", r"duration has become part of \[params\]"),
        ("N = 1", 'N = 1\npopulations = ["N"]', r"populations has become part of \[init\]"),
    ],
)
def test_a_slip_in_a_model_file(write, old, new, message):
    with pytest.raises(js.InputError, match=f"a.toml.*{message}"):
        js.load_model(write("a.toml", CLEAN.replace(old, new)))


def test_a_parameter_may_share_its_name_with_a_key(write):
    assert "duration" in js.load_model(write("a.toml", CLEAN.replace("β", "duration"))).params


def test_paths_in_a_job_are_relative_to_it(write, cli, tmp_path):
    write("study/half.ode", "x(t+1)=r*x*(1-x)\npar r=1\ninit x=.3")
    write("study/data/fits.csv", "r\n2\n")
    job = "model = 'half.ode'\npoints = 'data\\fits.csv'\nout = 'a.csv'\nmeasure = 'summary'\n"
    write("study/job.toml", job.replace("\n", "\r\n"), "utf-16")
    assert cli("run", "study/job.toml", "--quiet")[0] == 0
    assert pd.read_csv(tmp_path / "study/a.csv").state_final_x.item() == pytest.approx(0.5)


def test_a_job_may_hold_its_model_and_points(write):
    text = 'populations = ["x"]\n[model]\nkind = "map"\nequations.x = "x/2"\n[points]\nx = [1, 2]'
    path = write("job.toml", text)
    assert is_job_file(str(path))
    job = read_job(path, js.sweep)
    assert (job["model"].populations, job["points"]) == (("x",), {"x": [1, 2]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "henon"\nmeasures = "regime"', "unknown key 'measures'.*did you mean 'measure'"),
        ('modle = "henon"', "did you mean 'model'"),
        ('measure = "regime"', "names no model"),
        ('[over]\na = "0:1:3"\nmodel = "henon"', r"model has become part of \[over\]"),
        ('model = "henon"\n[params]\nseed = 1', r"seed has become part of \[params\]"),
        ('model = "henon"\n[set]\na = 1', "did you mean 'params'"),
        ('model = "henon"\nover = "a=0:1:3"', "must be a table"),
        ('model = "henon"\noverwrite = "no"', "true or false"),
        ('model = "henon"\nout = "results\\new.nc"', "write paths with /"),
        ('model = "henon"\nout = 3', "must be a path"),
        ('model = "absent.ode"', "cannot read absent.ode"),
        ('description = "A"\n[equation]\nx = "x"', "did you mean 'equations'"),
    ],
)
def test_a_slip_in_a_job_file_gets_one_line(write, cli, text, message):
    write("job.toml", text)
    code, _, error = cli("run", "job.toml")
    assert (code, error.count("\n")) == (2, 1)
    assert re.search(message, error)


def test_shift_jis_gets_a_message_about_its_encoding(write):
    text = 'kind = "map"\ndescription = "{}"\nequations = {{ x = "x/2" }}\n'
    with pytest.raises(js.InputError, match="encoding seems to be Shift-JIS"):
        js.load_model(write("a.toml", text.format("個体数の表"), "cp932"))
    with pytest.warns(UserWarning, match="encoding seems to be Shift-JIS"):
        js.load_model(write("b.toml", text.format("個体数"), "cp932"))
