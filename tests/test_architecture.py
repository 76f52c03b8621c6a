import ast
import graphlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxsweep as js
from jaxsweep.measures.registry import measure_names, measures_from

PACKAGE = Path(js.__file__).parent
ROOMS = [
    *("_version", "_moved", "errors", "display", "variables", "numerics", "compiler"),
    *("reading", "models", "inputs", "stepping", "bifurcation", "measures", "storage"),
    *("job", "kernel", "strategies", "execution", "api"),
    *("plots", "explorer", "cli", "__main__"),
]
WITHOUT_JAX = {"storage", "plots", "explorer", "cli"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("room", sorted({p.stem for p in PACKAGE.iterdir()} & set(ROOMS)))
def test_imports_point_at_earlier_rooms(room):
    allowed = ROOMS[: ROOMS.index(room) + 1]
    for path in [*PACKAGE.glob(f"{room}/**/*.py"), *PACKAGE.glob(f"{room}.py")]:
        for name in imports_of(path):
            top, *inner = name.split(".")
            assert not (top == "jax" and room in WITHOUT_JAX), f"{path} imports {name}"
            # The package itself offers every room, so only the last ones may import it.
            target = (inner[0] if inner else "explorer") if top == "jaxsweep" else room
            assert target in allowed, f"{path} imports {name}"


def test_every_module_is_in_a_room():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == {*ROOMS, "__init__"}


def module_of(name):
    """The file that an imported name comes from: its own, if it is a module."""
    path = PACKAGE.parent.joinpath(*name.split("."))
    options = [path.with_suffix(".py"), path / "__init__.py"]
    return next((each for each in options if each.exists()), None) or module_of(
        name.rpartition(".")[0]
    )


def test_no_imports_form_a_circle():
    """Those inside functions and under TYPE_CHECKING count too."""
    graph = {
        path: {module_of(name) for name in imports_of(path) if name.startswith("jaxsweep.")}
        for path in PACKAGE.rglob("*.py")
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index(PACKAGE / "errors.py") < order.index(PACKAGE / "api" / "sweep.py")


def test_the_tests_mirror_the_rooms():
    tests = Path(__file__).parent
    tested = {path.parent.relative_to(tests) for path in tests.glob("*/**/test_*.py")}
    folders = {path.parent.relative_to(PACKAGE) for path in PACKAGE.glob("*/**/__init__.py")}
    assert tested - folders == {Path("papers")}
    assert {each.parts[0] for each in folders} <= {each.parts[0] for each in tested}


def test_the_rooms_that_run_measures_name_none_of_their_variables():
    model = js.load_model("beverton-holt-herbivore")
    options = {
        "attractors": "attractors(box={H: [0, 1]}, label=true)",
        "bursts": "bursts(H, 1, bins=[1, 2])",
        "quasi_extinction": "quasi_extinction(H, 1)",
        "statistics": "statistics(H)",
    }
    measures = measures_from([options.get(name, name) for name in measure_names()])
    names = {name for measure in measures for name in measure.variables(model)}
    for room in ("kernel", "strategies", "execution"):
        for path in PACKAGE.glob(f"{room}/**/*.py"):
            tree = ast.parse(path.read_text(encoding="utf-8"))
            texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
            assert not texts & names, path


def in_a_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_help_imports_nothing_heavy():
    code = """
import contextlib, sys
from jaxsweep.cli import main
with contextlib.suppress(SystemExit):
    main(["run", "--help"])
print(sorted({"jax", "numpy", "xarray", "matplotlib"} & set(sys.modules)))
"""
    assert in_a_new_process(code) == "[]"


def test_no_global_setting_of_jax_changes():
    code = """
import os, jax
jax.devices()
before = dict(jax.config.values), dict(os.environ)
import jaxsweep as js
from jaxsweep.measures.registry import measure_names, measures_from
for name in js.__all__:
    getattr(js, name)
ds = js.sweep("logistic", measure="summary")
print(ds.state_min.dtype, before == (dict(jax.config.values), dict(os.environ)))
"""
    assert in_a_new_process(code) == "float64 True"


@pytest.mark.parametrize("name", js.__all__)
def test_every_public_name_has_an_example(name):
    assert ">>> " in inspect.getdoc(getattr(js, name))


@pytest.mark.parametrize("name", [name for name in js.__all__ if not name.endswith("Error")])
def test_every_public_name_documents_its_arguments_and_its_result(name):
    public = getattr(js, name)
    text = inspect.getdoc(public)
    headings = " ".join(re.findall(r"^    ([\w*, ]+):", text, re.MULTILINE))
    assert set(inspect.signature(public).parameters) <= set(re.findall(r"\w+", headings))
    assert inspect.isclass(public) or "Returns:" in text
