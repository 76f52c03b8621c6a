"""Large grids, storing and Dask: `python benchmarks/batch.py [scale storing dask] [--quick]`."""

from __future__ import annotations

import argparse
import contextlib
import functools
import logging
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from timing import against, race

import jaxsweep as js

MODEL = js.load_model("larch-parasitoid", populations=[])


def w1(side: int, **changes: Any) -> Any:
    over = {"lam": np.linspace(2, 60, side), "c": np.linspace(1, 10, side)}
    settings = {"measure": "lyapunov", "transient": 0, "duration": 1000, "retire": False}
    return js.sweep(MODEL, over, **settings | changes)


def same(what: str, one: Any, other: Any) -> None:
    if not one.equals(other):
        raise SystemExit(f"{what} changed the result")


def streamed(side: int, out: Path, rounds: int) -> tuple[float, float, float]:
    """In a process of its own: the best seconds, its peak memory, and the result's size in GB.

    Runs are short, since memory does not depend on their length, and storing then weighs most.
    """
    settings = {"measure": "summary,lyapunov", "duration": 100}
    corners = w1(2, **settings)
    best = float("inf")
    for attempt in range(rounds):
        began = time.perf_counter()
        result = w1(side, out=out.with_stem(f"{out.stem}-{attempt}"), **settings)
        best = min(best, time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    same("streaming", result.isel(lam=[0, -1], c=[0, -1]), corners)
    return best, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, result.nbytes / 1e9


def scale(folder: Path, quick: bool) -> None:
    large = 256 if quick else 4096
    small, found = round(large / 10**0.5), []
    for side, rounds in ((small, 3), (large, 1)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found.append(pool.submit(streamed, side, folder / f"{side}.zarr", rounds).result())
    (short, little, _), (long, much, size) = found
    print(f"{large}² cells, {size:.2f} GB of results, streamed in {long:.1f} s")
    print(f"  peak memory in GB: {against(much, 1.5, most=True)}")
    print(f"  time, over that of {small}² cells: {against(long / short, 11, most=True)}")
    print(f"  peak memory, over that of {small}² cells: {much / little:.3g}", flush=True)


def storing(folder: Path, quick: bool) -> None:
    side = 64 if quick else 512
    names = (folder / f"stored-{number}.zarr" for number in range(100))
    runs = {"memory": lambda: w1(side), "store": lambda: w1(side, out=next(names))}
    times = race(runs, 1 if quick else 7)
    same("storing", times["store"].answer, times["memory"].answer)
    cost = 100 * (times["store"].best / times["memory"].best - 1)
    print(f"W1 at {side}²: {times['memory'].best:.2f} s in memory")
    print(f"  cost of storing in per cent: {against(cost, 10, most=True)}", flush=True)


def pin(core: int) -> None:
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), {core})


@contextlib.contextmanager
def one_core_workers(cores: list[int]) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=len(cores),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for worker, core in zip(client.nthreads(), cores, strict=True):
            client.run(pin, core, workers=[worker])
        yield client


def dask(folder: Path, quick: bool) -> None:
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(cores) < 2:
        print("Dask: skipped, since it needs two cores that workers can be pinned to")
        return
    side = 64 if quick else 768
    names = (folder / f"dask-{number}.zarr" for number in range(100))

    def on(client: Any) -> Any:
        return w1(side, client=client, out=next(names))

    with one_core_workers(cores[:1]) as one, one_core_workers(cores[:2]) as two:
        runs = {"one": functools.partial(on, one), "two": functools.partial(on, two)}
        times = race(runs, 1 if quick else 2)
    same("a second worker", times["two"].answer, times["one"].answer)
    print(f"W1 at {side}² on Dask: {times['one'].best:.2f} s on a one-core worker")
    print(f"  speed of two, over one: {against(times['one'].best / times['two'].best, 1.7)}")


def main() -> None:
    parts = {"scale": scale, "storing": storing, "dask": dask}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--quick", action="store_true", help="small grids, and one round")
    arguments = parser.parse_args()
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), arguments.quick)


if __name__ == "__main__":
    main()
