"""Constants that go into a kernel, with the same bits on every machine.

NumPy's elementary functions differ in the last bit between processors, and chaos magnifies that.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import mpmath

#: NumPy's names for the functions that IEEE 754 does not fix to the bit.
INEXACT = (
    *("exp", "expm1", "log", "log1p", "power", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arctan", "arctan2", "arcsinh", "arccosh", "arctanh"),
)
_WORKING_BITS, _COARSE_BITS = 120, 24


def coarsened(values: np.ndarray) -> np.ndarray:
    """Numbers whose exact values do not matter, such as trial points, rounded to 24 bits."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(mantissa, _COARSE_BITS)), exponent - _COARSE_BITS)


def correctly_rounded(function: str, arguments: Sequence[float]) -> float:
    """One of the `INEXACT` functions, where its value is a finite real number."""
    return float(getattr(_context(), function.replace("arc", "a"))(*arguments).real)


@functools.cache
def _context() -> mpmath.MPContext:
    import mpmath

    context = mpmath.MPContext()
    context.prec = _WORKING_BITS
    return context
