"""Stability maps against a loop of SciPy, and the cold time of two-parameter diagrams.

The loop is given the coarsest grid of starts with which it finds the same equilibria as jaxsweep
in a sample of the cells. Both then do the whole map, on one thread. Each diagram runs in a new
process with no compilation cache, imports included. By default only the slowest catalogue models
are drawn.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, root
from timing import race

import jaxsweep as js

SLOWEST = ("ricker-herbivore", "holling-herbivore-i", "beverton-holt-herbivore")
MOST_STARTS_ON_AXIS = 12


class Case(NamedTuple):
    """A catalogue model, with its next state or rate written out by hand for SciPy."""

    name: str
    rhs: Callable[..., list[float]]
    #: The loop's starts are 0 and numbers in this range, spaced by ratios.
    starts: tuple[float, float]


def herbivore(state: np.ndarray, r: float, a: float) -> list[float]:
    plant, animal = state.tolist()
    grown = r * plant / (1 + plant)
    return [grown * math.exp(-a * animal), -grown * math.expm1(-a * animal)]


def larch(state: np.ndarray, lam: float, c: float) -> list[float]:
    moth, parasitoid = state.tolist()
    attack = parasitoid / (1 + parasitoid)
    return [lam * moth * math.exp(-moth - attack), -c * moth * math.expm1(-attack)]


def budworm(state: np.ndarray, k: float, r: float) -> list[float]:
    x = state.item()
    return [r * x * (1 - x / k) - x * x / (1 + x * x)]


CASES = (
    Case("beverton-holt-herbivore", herbivore, (0.3, 5)),
    Case("larch-parasitoid", larch, (0.5, 15)),
    Case("spruce-budworm", budworm, (0.1, 30)),
)


def scipy_cell(
    case: Case, is_map: bool, values: Sequence[float], starts: np.ndarray
) -> tuple[np.ndarray, int]:
    """The equilibria of one cell, and how many of them are stable."""

    def residual(state: np.ndarray) -> np.ndarray:
        return case.rhs(state, *values) - is_map * state

    found: list[np.ndarray] = []
    for start in starts:
        try:
            result = root(residual, start)
        except (OverflowError, ZeroDivisionError):
            continue
        valid = result.x.min() > -1e-9 and abs(result.fun).max() < 1e-9
        if valid and all(abs(result.x - each).max() > 1e-6 for each in found):
            found.append(result.x)
    stable = 0
    for state in found:
        slopes = np.atleast_2d(approx_fprime(state, case.rhs, 1e-8, *values))
        eigenvalues = np.linalg.eigvals(slopes)
        stable += bool((abs(eigenvalues) < 1 if is_map else eigenvalues.real < 0).all())
    return np.array(found), stable


def same(theirs: tuple[np.ndarray, int], states: np.ndarray, stable: float) -> bool:
    """Whether the loop's answer for a cell is the sweep's."""
    ours = states[np.isfinite(states[:, 0])]
    if (len(theirs[0]), theirs[1]) != (len(ours), stable):
        return False
    return bool((abs(theirs[0][:, None] - ours).max(axis=2).min(axis=0) < 1e-6).all())


def ranges_of(name: str) -> dict[str, tuple[float, float]]:
    model = js.load_model(name)
    return {key: pair for key, pair in model.ranges.items() if key in model.params}


def compare(case: Case, side: int, sample: int) -> str:
    """One row of the table."""
    model = js.load_model(case.name)
    over = {key: np.linspace(*pair, side) for key, pair in ranges_of(case.name).items()}
    sweep = functools.partial(js.sweep, model, over=over, measure="stability", threads=1)
    result = sweep()
    states = result.equilibrium.values.reshape(side**2, -1, len(model.states))
    stable = result.n_stable.values.ravel()
    values = list(itertools.product(*(axis.tolist() for axis in over.values())))

    def differing(cells: Sequence[int], starts: np.ndarray) -> int:
        answers = (scipy_cell(case, model.kind == "map", values[i], starts) for i in cells)
        return sum(not same(x, states[i], stable[i]) for x, i in zip(answers, cells, strict=True))

    trial = np.random.default_rng(0).integers(side**2, size=sample).tolist()
    for count in range(1, MOST_STARTS_ON_AXIS):
        axis = [0.0, *np.geomspace(*case.starts, count)]
        starts = np.array(list(itertools.product(axis, repeat=len(model.states))))
        if not differing(trial, starts):
            break
    else:
        raise SystemExit(f"{case.name}: SciPy and jaxsweep do not find the same equilibria")
    times = race({"ours": sweep, "theirs": lambda: differing(range(side**2), starts)}, rounds=1)
    ours, theirs = times["ours"].best, times["theirs"].best
    figures = f"{ours:9.3f}{theirs:9.1f}{len(starts):8}{theirs / ours:8.0f}"
    return f"{case.name:26}{figures}{times['theirs'].answer:8}"


def cold_diagram(name: str) -> float:
    """Seconds from starting Python to the finished diagram."""
    code = f"import jaxsweep as js; js.bifurcations({name!r}, {ranges_of(name)!r})"
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run on a small grid")
    parser.add_argument("--diagrams", nargs="*", default=SLOWEST, metavar="MODEL")
    arguments = parser.parse_args()
    side, sample = (16, 10) if arguments.quick else (64, 200)

    print(f"{side}² stability map, one thread each")
    print(f"{'model':26}{'sweep, s':>9}{'SciPy, s':>9}{'starts':>8}{'ratio':>8}{'differ':>8}")
    for case in CASES[-1:] if arguments.quick else CASES:
        print(compare(case, side, sample), flush=True)
    print("two-parameter diagram, cold, in seconds")
    for name in ["imperfect-pitchfork"] if arguments.quick else arguments.diagrams:
        print(f"{name:26}{cold_diagram(name):9.1f}", flush=True)


if __name__ == "__main__":
    main()
