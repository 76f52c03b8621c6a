"""Timing on a shared machine: interleave the contenders, and compare each one's best run."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Timed(NamedTuple):
    """`first` includes compiling; `best` does not."""

    answer: Any
    first: float
    best: float


def race(contenders: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, Timed]:
    """Run each contender once to compile it, and then `rounds` times in turn."""
    found = {}
    for name, run in contenders.items():
        began = time.perf_counter()
        found[name] = Timed(run(), time.perf_counter() - began, float("inf"))
    for _ in range(rounds):
        for name, run in contenders.items():
            began = time.perf_counter()
            run()
            found[name] = found[name]._replace(
                best=min(found[name].best, time.perf_counter() - began)
            )
    return found


def against(value: float, target: float | None, most: bool = False) -> str:
    """A figure beside its target, which is a floor unless it is the `most` allowed."""
    if target is None:
        return f"{value:.3g}"
    met = value <= target if most else value >= target
    return f"{value:.3g} (target {'≤' if most else '≥'} {target:g}: {'met' if met else 'MISSED'})"
