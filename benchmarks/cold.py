"""Whole commands from a cold start, with their peak memory: `python benchmarks/cold.py`."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time

from timing import against

_HERBIVORE = "run beverton-holt-herbivore --over r=1.1:6:{0} --over a=0.1:5:{0} --out map.zarr"
_THREE = " --measure regime,lyapunov,persistence"
#: Each command, and its target in seconds.
COMMANDS = {
    "--help": ("--help", 0.3),
    "64², three measures": (_HERBIVORE.format(64) + _THREE, 4),
    "64², one exponent": (
        "run henon --over a=1:1.4:64 --over b=0:0.3:64 --measure lyapunov --out m.zarr",
        4,
    ),
    "the README's sweep": (_HERBIVORE.format(512) + _THREE + " --plot map.png", 15),
    "orbit diagram, 2000 x 1000": (
        "run larch-parasitoid --over lam=2:60:2000 --measure orbit(1000) --plot map.png",
        10,
    ),
    "64², 100 times the duration": (
        _HERBIVORE.format(64) + _THREE + " --duration 200000 --no-retire",
        None,
    ),
}


def cold(command: str) -> tuple[float, float]:
    """Seconds and peak gigabytes, in a new process with no compilation cache."""
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        began = time.perf_counter()
        arguments = [sys.executable, "-m", "jaxsweep", *command.split()]
        process = subprocess.Popen(arguments, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        if status:
            log.seek(0)
            raise SystemExit(f"jaxsweep {command} failed:\n{log.read().decode()}")
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first commands, once each")
    quick = parser.parse_args().quick
    chosen = list(COMMANDS.items())[: 3 if quick else None]
    rounds = [[cold(command) for _, (command, _) in chosen] for _ in range(1 if quick else 3)]
    print(f"{'':30}{'peak GB':>8}   best seconds")
    for (name, (_, target)), runs in zip(chosen, zip(*rounds, strict=True), strict=True):
        seconds, memory = zip(*runs, strict=True)
        print(f"{name:30}{max(memory):8.2f}   {against(min(seconds), target, most=True)}")


if __name__ == "__main__":
    main()
