"""The two back ends give the same answers, and `auto` says when it leaves the fused one."""

import random
import time
import warnings
from concurrent.futures import CancelledError
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsweep as js
from jaxsweep.compiler.xla import XlaKernel
from jaxsweep.execution import threads
from jaxsweep.models import catalogue_names


def on_both(verb, *arguments, **keywords):
    found = [verb(*arguments, **keywords, backend=backend) for backend in ("fused", "xla")]
    assert [each.attrs["backend"] for each in found] == ["fused", "xla"]
    return found


@pytest.mark.parametrize(
    "name",
    [x if x == "ricker" else pytest.param(x, marks=pytest.mark.slow) for x in catalogue_names()],
)
def test_every_catalogue_model_agrees(name):
    model = js.load_model(name)
    ranges = {key: pair for key, pair in model.ranges.items() if key in model.params}
    over = {key: np.linspace(*pair, 5)[1:-1] for key, pair in ranges.items()}
    # Over a few steps, not even chaos can part them.
    short = {"transient": 0, "duration": 16 if model.kind == "map" else 2, "seed": 1}
    fused, xla = on_both(js.sweep, model, over, **short)
    numbers = ["status", "state_min", "state_max", "state_mean", "state_final", "lyapunov"]
    xr.testing.assert_allclose(fused[numbers], xla[numbers], rtol=1e-6, atol=1e-7)
    if not model.noise:
        lengths = {"transient": 100, "duration": 200} if model.kind == "flow" else {}
        fused, xla = on_both(js.sweep, model, over, **lengths)
        xr.testing.assert_equal(fused.status, xla.status)
        # Rounding decides when a chaotic transient ends, so such cells must agree once it is over.
        if (fused.regime != xla.regime).any():
            fused, xla = on_both(js.sweep, model, over, transient=3000, duration=2000)
        xr.testing.assert_equal(fused.regime, xla.regime)


FORMS = [
    *(
        "{} + {}",
        "{} - {}",
        "{}*{}",
        "{}/{}",
        "min({}, {})",
        "max({}, {})",
        "where({} < {}, {}, 1)",
    ),
    *("exp({})", "log({})", "sqrt({})", "abs({})", "sin({})", "tanh({})", "atan2({}, {})"),
    *("1 - exp(-{})", "{}^2", "{}^{}", "sign({})", "mod({}, 3)"),
]


def random_text(chance, depth):
    if depth == 0:
        return chance.choice(["x", "y", "x", "y", "a", "0.7"])
    parts = (f"({random_text(chance, chance.randrange(depth))})" for _ in range(3))
    return chance.choice(FORMS).format(*parts)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 18))]
)
def test_random_models_agree_also_where_they_fail(seed):
    chance, is_flow = random.Random(seed), seed % 3 == 2
    texts = {name: f"{name}*(0.5 + 0.3*{random_text(chance, 4)})" for name in "xy"}
    model = (js.Flow if is_flow else js.Map)(
        texts, params={"a": 1}, init={"x": 1, "y": 1}, populations=["x"] * (seed % 2)
    )
    over = {"x": [0, 0.37, 2.1], "y": [-0.0, -1.3, 0.61, 750.0], "a": [0, -0.45, 1.7, 1e300]}
    lengths = {"duration": 0.2, "dt": 0.1} if is_flow else {"duration": 2}
    fused, xla = on_both(js.sweep, model, over, measure="summary", transient=0, **lengths)
    xr.testing.assert_allclose(fused, xla, rtol=1e-9, atol=1e-300)


def test_a_function_with_means_and_matrices_is_fused():
    coupling = np.random.default_rng(0).uniform(0, 0.2, (8, 8))

    def crowd(x):
        spread = x * jnp.linspace(0, 1, 32)
        return {"x": 1 + jnp.mean(spread) / 2 - (coupling @ spread[:8]).sum() / 9}

    slope = 0.25 - (coupling @ np.linspace(0, 1, 32)[:8]).sum() / 9
    for ds in on_both(js.sweep, js.Map(crowd, init={"x": 0}), measure="summary,lyapunov"):
        assert ds.state_final == pytest.approx(1 / (1 - slope))
        assert ds.lyapunov == pytest.approx(np.log(slope))


def needs_xla():
    """A new model each time, so that no kernel is cached."""

    def middle(x, a):
        return {"x": jnp.sort(jnp.array([a * x + 1, 0.0, 5.0]))[1]}

    return js.Map(middle, params={"a": 0.5}, init={"x": 0})


@pytest.mark.parametrize("verb", [js.sweep, js.simulate])
def test_auto_falls_back_and_names_the_operation_once(verb):
    model, more = needs_xla(), {"over": {"a": [0.5] * 9}, "measure": "summary", "chunk": 2}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        ds = verb(model, **more if verb is js.sweep else {})
        xr.testing.assert_identical(js.rerun(ds, model=model), ds)
    assert [str(each.message) for each in said] == [
        "the fused back end cannot compile the operation sort, so XLA runs this instead"
    ]
    assert ds.attrs["backend"] == "xla"
    assert (ds.state_final if verb is js.sweep else ds.x[-1]).values == pytest.approx(2)


def test_fused_refuses_in_one_line_and_writes_nothing(cli):
    Path("m.py").write_text(
        "import jax.numpy as jnp, jaxsweep as js\n"
        "model = js.Map(lambda x: {'x': jnp.median(jnp.array([x, 0.0, 1.0]))}, init={'x': 0})"
    )
    code, _, error = cli("run", "m.py:model", "--backend", "fused", "--out", "m.zarr")
    assert code and error.count("\n") == 1 and "cannot compile the operation sort" in error
    assert not Path("m.zarr").exists()


def test_a_job_file_and_the_command_line_choose_the_back_end(cli):
    Path("job.toml").write_text('model = "ricker"\nbackend = "xla"\nout = "a.nc"')
    assert cli("run", "job.toml")[0] == 0
    assert cli("run", "job.toml", "--backend", "auto", "--out", "b.nc")[0] == 0
    assert cli("simulate", "ricker", "--backend", "xla", "--out", "c.nc")[0] == 0
    recorded = [xr.load_dataset(f"{name}.nc").attrs["backend"] for name in "abc"]
    assert recorded == ["xla", "fused", "xla"]
    assert "did you mean 'fused'" in cli("run", "ricker", "--backend", "fuse")[2]


@pytest.mark.parametrize("room", [100, 10])
def test_running_out_of_device_memory_narrows_the_tile(monkeypatch, room):
    cells = [np.arange(300.0)]
    with jax.enable_x64(True):
        traced = jax.make_jaxpr(lambda x: 2 * x)(cells[0][0])
    kernel = XlaKernel(traced, [], cells, jax.devices("cpu")[0], tile=256)
    compiled = kernel._compiled

    def on_a_small_device(tile):
        if tile > room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compiled(tile)

    monkeypatch.setattr(kernel, "_compiled", on_a_small_device)
    if room < 64:
        with pytest.raises(js.JaxsweepError, match="ran out of memory"):
            kernel([], cells, 300)
    else:
        np.testing.assert_array_equal(kernel([], cells, 300), [2 * cells[0]])


def test_a_state_that_decays_does_not_stay_subnormal():
    # 0.7 times the least subnormal number rounds back to it.
    decay = js.sweep(js.Map({"x": "0.7*x"}, init={"x": 1}), measure="summary,lyapunov")
    assert decay.state_final == 0 and decay.lyapunov == pytest.approx(np.log(0.7))
    flow = js.Flow({"x": "-x"}, init={"x": 1})
    assert js.simulate(flow, duration=800, dt=0.1, samples=2).x[-1] == 0


def test_an_interrupted_sweep_leaves_no_thread_computing(monkeypatch):
    def interrupted(submit, numbers, window):
        futures.append(submit(numbers[0]))
        while not futures[0].running():
            time.sleep(0.01)
        raise KeyboardInterrupt

    futures = []
    monkeypatch.setattr(threads, "as_completed", interrupted)
    with pytest.raises(KeyboardInterrupt):
        js.sweep("ricker", duration=2e9, retire=False)
    assert isinstance(futures[0].exception(), CancelledError)
