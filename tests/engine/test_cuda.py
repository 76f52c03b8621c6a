"""Every kernel lowers for CUDA, with no call back to the host. This needs no GPU."""

import re

import jax
import pytest

import jaxsweep as js
from jaxsweep.engine.job import make_job
from jaxsweep.engine.program import Program
from jaxsweep.engine.tuning import tuning_for

HERBIVORE = "beverton-holt-herbivore"
WANDERING = js.Flow({"x": "x*(1 - x) + x*W"}, init={"x": 1}, noise={"W": "white"})


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (HERBIVORE, "summary,regime,lyapunov,spectrum,persistence,invasion,orbit,rotation"),
        (HERBIVORE, "stability"),
        ("henon", "attractors(box={x: [-2, 2], y: [-2, 2]})"),
        (f"{HERBIVORE}-noisy", "bursts(H, 0.1),quasi_extinction(H, 0.001)"),
        ("van-der-pol", "summary,regime"),
        (WANDERING, "lyapunov"),
    ],
)
def test_lowering(model, measure):
    job = make_job(model, measure=measure)
    # Two steps take the same path as the GPU's many, and trace sooner.
    tuning = tuning_for("cuda", job.model.kind)
    measures = job.own_measures or job.ensembles[0].members(job.model)
    program = Program(job.model, measures, tuning._replace(unroll=min(tuning.unroll, 2)))
    with jax.enable_x64(True):
        traces = program.traced(job.cells(()), job.options)
        text = "".join(each.lower(lowering_platforms=("cuda",)).as_text() for each in traces)
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\S*(callback|lapack)", text)
