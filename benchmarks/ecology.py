"""Delays and counts against peers: `python benchmarks/ecology.py [delays counts] [--quick]`."""

from __future__ import annotations

import argparse
import functools
import os

import numpy as np
from flows import loosest, state_error, tolerances
from timing import race
from workloads import report

import jaxsweep as js

#: jitcdde is timed on one cell in so many, and credited with every core.
_SAMPLED = 67


def delays(side: int, rounds: int) -> None:
    """Mackey and Glass's equation short of chaos, so that errors can be compared at the end."""
    from peers import in_jitcdde, in_numba

    over, end = {"tau": np.linspace(2, 14, side), "n": np.linspace(4, 10, side)}, 1000.0
    tau, n = (each.ravel() for each in np.meshgrid(*over.values(), indexing="ij"))

    def ours(rtol: float) -> np.ndarray:
        ds = js.sweep("mackey-glass", over, measure="summary", transient=0, duration=end, rtol=rtol)
        return ds.state_final.values.ravel()

    exact = in_numba.mackey_glass(tau, n, end, 0.01)
    error, sampled = state_error(exact, 0), state_error(exact[::_SAMPLED], 0)
    theirs = functools.partial(in_jitcdde.mackey_glass, tau[::_SAMPLED], n[::_SAMPLED], end)
    loop = functools.partial(in_numba.mackey_glass, tau, n, end)
    for allowed in (1e-5, 1e-8):
        tols = tolerances(allowed * 10, 1e-13)
        runs = {
            "jaxsweep": loosest((functools.partial(ours, x) for x in tols), error, allowed),
            "jitcdde": loosest((functools.partial(theirs, x) for x in tols[::2]), sampled, allowed),
            "Numba": loosest((functools.partial(loop, 0.9**k) for k in range(60)), error, allowed),
        }
        work = {
            "jaxsweep": tau.size / 1e3,
            "jitcdde": tau[::_SAMPLED].size * (os.cpu_count() or 1) / 1e3,
        }
        title = f"Mackey-Glass at an error of {allowed:g}: thousand cells a second"
        report(title, race(runs, rounds), work, {"jitcdde": 10}, was_cold=False)


def counts(side: int, rounds: int) -> None:
    """A Ricker map of whole individuals, with one Poisson and one binomial draw in each step."""
    from peers import in_numba

    model = js.Map(
        {"N": "poisson(N*exp(r*(1 - N/K))/2 + 1) + binomial(N, 0.5)"},
        params={"r": 1, "K": 100},
        init={"N": "round(K)"},
        populations=["N"],
    )
    over, steps = {"K": np.geomspace(3, 1e5, side), "r": np.linspace(0.5, 3, side)}, 5000
    size, r = (each.ravel() for each in np.meshgrid(*over.values(), indexing="ij"))
    ours = functools.partial(
        js.sweep, model, over, measure="summary", transient=0, duration=steps, seed=1
    )
    times = race(
        {"jaxsweep": ours, "Numba": functools.partial(in_numba.counted_ricker, r, size, steps)},
        rounds,
    )
    ratio = times["jaxsweep"].answer.state_mean.values.ravel() / times["Numba"].answer
    assert abs(ratio.mean() - 1) < 1e-3, "the contenders disagree"
    report(
        "Counts: million steps a second", times, {"jaxsweep": r.size * steps / 1e6}, {"Numba": 2}
    )


def main() -> None:
    runners = {"delays": delays, "counts": counts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(runners))
    parser.add_argument("--quick", action="store_true", help="small grids, and one round")
    arguments = parser.parse_args()
    for name in arguments.workloads:
        runners[name](*((24, 1) if arguments.quick else (64, 3)))


if __name__ == "__main__":
    main()
