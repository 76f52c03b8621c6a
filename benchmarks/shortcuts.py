"""What retiring saves, and what running on and sorting orbits into attractors cost.

python benchmarks/shortcuts.py [retiring running_on attractors] [--quick]
"""

from __future__ import annotations

import argparse
import functools

import numpy as np
from timing import against, race

import jaxsweep as js


def retiring(side: int, rounds: int) -> None:
    over = {"lam": np.linspace(3, 60, side), "m": np.linspace(1, 30, side)}
    settings = {"measure": "regime,lyapunov", "transient": 5000, "duration": 20_000}
    run = functools.partial(js.sweep, "larch-leaf", over, **settings)
    times = race({"on": run, "off": functools.partial(run, retire=False)}, rounds)
    on, off = times["on"].answer, times["off"].answer
    differ = (on.regime != off.regime) | (on.period.fillna(0) != off.period.fillna(0))
    print(
        f"retiring, {side}² larch-leaf: {times['on'].best:.1f} s, {times['off'].best:.1f} s without"
    )
    print(f"  speed-up: {against(times['off'].best / times['on'].best, 5)}")
    print(f"  steps taken by the last run of each cell: {float(on.run_length.mean()) / 25_000:.1%}")
    print(f"  cells with another regime or period: {int(differ.sum())}", flush=True)


def running_on(side: int, rounds: int) -> None:
    over = {"r": np.linspace(1.1, 6, side), "a": np.linspace(0.1, 5, side)}
    measure = "regime,lyapunov,persistence"
    run = functools.partial(js.sweep, "beverton-holt-herbivore", over, measure=measure)
    times = race({"on": run, "off": functools.partial(run, duration=2000)}, 3 * rounds)
    on, off = (float((times[each].answer.regime == 5).mean()) * 100 for each in ("on", "off"))
    print(f"running on, the README's sweep at {side}²: {times['on'].best:.1f} s")
    print(f"  time over fixed lengths: {against(times['on'].best / times['off'].best, 1.3, True)}")
    print(f"  per cent undecided: {against(on, 0.5, most=True)}, from {off:.2f}", flush=True)


def attractors(side: int, rounds: int) -> None:
    r, box = np.linspace(3, 4, side), {"P": (0.01, 3), "H": (0.01, 4)}
    starts = {"P": np.linspace(*box["P"], 16), "H": np.linspace(*box["H"], 16)}
    run = functools.partial(js.sweep, "ricker-herbivore", retire=False)
    runs = {
        "attractors": functools.partial(run, {"r": r}, measure=js.Attractors(box, starts=256)),
        "plain": functools.partial(run, {"r": r, **starts}, measure="regime,lyapunov"),
    }
    times = race(runs, 3 * rounds)
    cost = against(times["attractors"].best / times["plain"].best, 1.5, most=True)
    print(f"attractors, over regime and lyapunov for the same {side * 256:,} orbits: {cost}")


def main() -> None:
    parts = {"retiring": retiring, "running_on": running_on, "attractors": attractors}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--quick", action="store_true", help="small grids")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](64 if arguments.quick else 512, 1)


if __name__ == "__main__":
    main()
