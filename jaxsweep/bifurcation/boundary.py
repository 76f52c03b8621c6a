"""Slopes at an absent population, where a formula such as `x*y^b` gives 0 times infinity.

They are taken as limits from inside. Near 0 a slope is a constant plus a power of the population,
so its values at three evenly spaced logarithms give the limit exactly, however slowly it is neared.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

#: Populations at which slopes are taken. Their cubes are still within the range of floats.
DEPTHS = (1e-30, 1e-60, 1e-90)
#: Stands for an infinite slope, which would spoil the other eigenvalues of its matrix.
INFINITE = 1e60
#: An eigenvalue beyond this comes from an infinite slope.
UNBOUNDED = 1e40
#: Slopes that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-12
#: A limit this much smaller than the change on the way to it is 0.
_VANISHING = 1e-6


def limit_of(slopes: Sequence[Any], xp: Any) -> Any:
    """The limit of `slopes` at `DEPTHS`, by Aitken's extrapolation. `xp` is NumPy or JAX's."""
    first, second, last = slopes
    early, late = second - first, last - second
    settled = abs(late) <= _ROUNDING * abs(last)
    limit = last - late * (late / xp.where(late == early, 1.0, late - early))
    limit = xp.where(abs(limit) <= _VANISHING * abs(late), 0.0, limit)
    # A logarithm changes by equal amounts, and is unbounded too.
    unbounded = abs(late) >= (1 - _VANISHING) * abs(early)
    return xp.where(settled, last, xp.where(unbounded, xp.sign(late) * INFINITE, limit))
