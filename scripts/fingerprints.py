"""Print a digest of the bits of several sweeps. Every machine must print the same.

Between them they use chaos, noise, delays, counts, series, both precisions, the stiff method, every
built-in measure and every function of equation text.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import partial

import xarray as xr

import jaxsweep as js

EVERY_FUNCTION = js.Map(
    {
        "x": "mod(r*x + sin(9*y) + cos(1e9*x) + tan(y) + atan2(x, y) + asinh(x) + 2^0.3, 1)",
        "y": "mod(exp(x) + log(y) + x^y + tanh(x) + sinh(y)*cosh(x) + atan(3*x) + sqrt(y) + z, 1)",
        "z": "asin(x) + acos(y) + acosh(1 + x) + atanh(y) + expm1(x)*log1p(y) + floor(5*x)",
    },
    params={"r": 3},
    init={"x": 0.3, "y": 0.6, "z": 0},
)
SMOOTH = js.Flow(
    {"x": "r*tanh(y) + atan(x)/(2 + sqrt(1 + y^2)) - x", "y": "log1p(x^2) + asinh(x)/3 + 1 - y"},
    params={"r": 1},
    init={"x": 1, "y": 1},
)
ROBERTSON = js.Flow(
    {"a": "-k*a + 1e4*b*c", "b": "k*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
    params={"k": 0.04},
    init={"a": 1, "b": 0, "c": 0},
)
WANDERING = js.Flow(
    {"x": "r*x*(1 - x) + 0.3*x*W"}, params={"r": 1}, init={"x": 1}, noise={"W": "white"}
)
COUNTED = js.Map(
    {"N": "poisson(binomial(N, erf(T(t)))*exp(1 - N(t - 1)/K))"},
    params={"K": 20},
    init={"N": "round(K/3)"},
    series={"T": js.Series([0, 3, 7], [0.5, 2, 1], repeat=11)},
)
HERBIVORE, BOX = "beverton-holt-herbivore", {"r": "1.1:6:7", "a": "0.1:5:5"}
sweep = partial(js.sweep, backend="fused", seed=1)

JOBS: dict[str, Callable[[], xr.Dataset]] = {
    "verdicts": partial(sweep, HERBIVORE, BOX, measure="regime,lyapunov,persistence"),
    "functions": partial(sweep, EVERY_FUNCTION, {"r": "3:4:5"}, measure="summary,lyapunov"),
    "equilibria": partial(sweep, SMOOTH, {"r": "1:2:5"}, measure="stability"),
    "float32": partial(sweep, HERBIVORE, BOX, dtype="float32"),
    "others": partial(sweep, HERBIVORE, BOX, measure="spectrum,invasion,orbit,rotation,stability"),
    "noise": partial(
        sweep,
        f"{HERBIVORE}-noisy",
        replicates=9,
        measure="bursts(H, 0.1),quasi_extinction(H, 1e-3)",
    ),
    "retiring": partial(sweep, "henon", {"a": "0.1:1.4:9"}, duration=20_000),
    "basins": partial(sweep, "henon", measure="attractors(box={x: [-1, 1], y: [-1, 1]}, starts=9)"),
    "flow": partial(
        sweep,
        "lorenz",
        {"rho": [10, 28]},
        measure="regime,spectrum,stability",
        transient=9,
        duration=60,
    ),
    "following": partial(
        sweep, "duffing", {"gamma": [0.3, 0.5]}, follow="gamma", transient=9, duration=60
    ),
    "stiff": partial(sweep, ROBERTSON, {"k": [0.03, 0.05]}, transient=0, duration=1e4),
    "noisy flow": partial(sweep, WANDERING, replicates=3, transient=0, duration=20),
    "delay": partial(
        sweep, "mackey-glass", {"tau": [2, 17]}, measure="regime,lyapunov,stability", duration=500
    ),
    "counts": partial(sweep, COUNTED, {"K": [9, 300, 1e7]}, measure=js.Statistics("sqrt(N)")),
    "orbit": partial(js.simulate, "rossler", duration=300, samples=50, backend="fused"),
}


def fingerprint(result: xr.Dataset) -> str:
    """A digest of every variable."""
    assert (result.status == 1).any(), "cells that all failed would agree by chance"
    names = sorted(map(str, result.data_vars))
    return hashlib.sha256(b"".join(result[name].values.tobytes() for name in names)).hexdigest()[
        :16
    ]


if __name__ == "__main__":
    for name, job in JOBS.items():
        print(f"{name:12}{fingerprint(job())}", flush=True)
