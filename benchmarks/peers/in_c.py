"""Build and load `parasitoid.c`."""

from __future__ import annotations

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

_FLAGS = "-O3 -march=native -mprefer-vector-width=512 -ffast-math -fopenmp -fPIC -c"


@functools.cache
def _library() -> ctypes.CDLL:
    source = Path(__file__).with_name("parasitoid.c")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["gcc", *_FLAGS.split(), source, "-o", "w1.o"], cwd=folder, check=True)
        # Linked without -ffast-math, which would change the rounding of the whole process.
        link = "gcc -shared -fopenmp w1.o -o w1.so -lmvec -lm"
        subprocess.run(link.split(), cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "w1.so")))


def parasitoid(lam: np.ndarray, c: np.ndarray, steps: int) -> np.ndarray:
    """W1. The number of cells is a multiple of 64."""
    out = np.empty_like(lam)
    arrays = (ctypes.c_void_p(each.ctypes.data) for each in (lam, c, out))
    _library().exponents(ctypes.c_long(lam.size), ctypes.c_long(steps), ctypes.c_double(1), *arrays)
    return out
