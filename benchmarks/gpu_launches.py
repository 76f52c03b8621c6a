"""Compile the real kernels for an A100, and count the GPU kernels launched for each step.

It needs no GPU, only the `cuda` extra on JAX 0.12 or later:

    JAX_PLATFORMS=cpu python benchmarks/gpu_launches.py [NAME ...]

XLA's host launches every kernel of a loop body on each pass, so launches per step are what a
small model pays for. Nothing here is a timing.
"""

from __future__ import annotations

import re
import sys
import time
from typing import Any

import jax
from jax.experimental.topologies import get_topology_desc
from timing import against
from workloads import WORKLOADS

import jaxsweep as js
from jaxsweep.engine.job import make_job
from jaxsweep.engine.program import Program
from jaxsweep.engine.tuning import tuning_for

TARGET = 0.25
_HERBIVORE, _BIRDS = "beverton-holt-herbivore", "budworm-birds-scaled"
_WANDERING = js.Flow({"x": "x*(1 - x) + x*W"}, init={"x": 1}, noise={"W": "white"})
CASES: dict[str, tuple[Any, Any]] = {
    **WORKLOADS,
    "summary": (_HERBIVORE, "summary"),
    "regime": (_HERBIVORE, "regime,lyapunov,persistence"),
    "spectrum": (_HERBIVORE, "spectrum"),
    "invasion": (_HERBIVORE, "invasion"),
    "quasi_extinction": (f"{_HERBIVORE}-noisy", js.QuasiExtinction("H", 1e-3)),
    "orbit": (_HERBIVORE, "orbit"),
    "rotation": (_HERBIVORE, "rotation"),
    "attractors": ("henon", js.Attractors(box={"x": (-2, 2), "y": (-2, 2)})),
    "stability": (_HERBIVORE, "stability"),
    "flow regime": (_BIRDS, "regime"),
    "flow noise": (_WANDERING, "lyapunov,bursts(x, 1.5)"),
}

#: An A100 with 80 GB, in the fields of XLA's GpuDeviceInfoProto.
_A100 = {
    "cuda_compute_capability": "{ major: 8 minor: 0 }",
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "shared_memory_per_core": 164 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    **{f"registers_per_{part}_limit": 2**16 for part in ("core", "block")},
    "threads_per_warp": 32,
    "threads_per_block_limit": 2**10,
    "threads_per_core_limit": 2**11,
    **{f"thread_dim_limit_{k}": 2**n for k, n in zip("xyz", (10, 10, 6), strict=True)},
    **{f"block_dim_limit_{k}": 2**n - 1 for k, n in zip("xyz", (31, 16, 16), strict=True)},
}
_LAUNCH = re.compile(r" (fusion|custom-call|copy|sort|copy-start)\(")


def a100() -> Any:
    fields = " ".join(f"{name}: {value}" for name, value in _A100.items())
    text = f'platform_name: "CUDA" device_description_str: "A100" gpu_device_info {{ {fields} }}'
    return get_topology_desc("a100", "cuda", target_config=text, topology="1x1x1").devices[0]


def launches_a_step(hlo: str) -> float | None:
    """In the costliest time loop, its condition included. A loop within it counts once."""
    bodies = {part.split()[0]: part for part in re.split(r"\n(?=%|ENTRY)", hlo)}

    def launches(computation: str) -> int:
        text = bodies[computation]
        called = re.findall(r" (?:call\(.*?to_apply|while\(.*?body)=(%[\w.\-]+)", text)
        return len(_LAUNCH.findall(text)) + sum(map(launches, called))

    loops = re.findall(
        r' while\(.*condition=(%\S+), body=(%[\w.\-]+).*steps_by_(\d+)\)*/while"', hlo
    )
    return max((sum(map(launches, parts)) / int(steps) for *parts, steps in loops), default=None)


def main(names: list[str]) -> None:
    sharding = jax.sharding.make_single_device_sharding(a100())
    print(f"JAX {jax.__version__}, compiled for an A100\n{'':18}{'compile':>9}   launches a step")
    for name in names or CASES:
        model, measure = CASES[name]
        job, began = make_job(model, measure=measure), time.perf_counter()
        tuning = tuning_for("cuda", job.model.kind)
        program = Program(
            job.model, job.own_measures or job.ensembles[0].members(job.model), tuning
        )
        with jax.enable_x64(True):
            traces = program.traced(job.cells(()), job.options, sharding)
            flags = dict(tuning.compiler_options)
            hlo = "\n".join(each.lower().compile(flags).as_text() for each in traces)
        if re.search(r"custom_call_target=\S*callback", hlo):
            raise SystemExit(f"{name} calls back to the host")
        launches = launches_a_step(hlo)
        target = TARGET if name in ("W1", "W2", "W3") else None
        figure = "no time loop" if launches is None else against(launches, target, True)
        print(f"{name:18}{time.perf_counter() - began:7.0f} s   {figure}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
