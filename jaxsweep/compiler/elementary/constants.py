"""Pi and log(2) to many bits, from integer series, and their division into floats."""

from __future__ import annotations

import math
from fractions import Fraction

#: Enough to reduce the largest float64 modulo pi/2, with four more floats' worth to spare.
_BITS = 1280


def _inverse_tangent(n: int, hyperbolic: bool = False) -> Fraction:
    """atan(1/n) or atanh(1/n), by its Taylor series in fixed point."""
    total, power, index = 0, (1 << _BITS) // n, 0
    while power:
        term = power // (2 * index + 1)
        total += term if hyperbolic or index % 2 == 0 else -term
        power, index = power // (n * n), index + 1
    return Fraction(total, 1 << _BITS)


#: Machin's formula.
PI = 16 * _inverse_tangent(5) - 4 * _inverse_tangent(239)
LN2 = 2 * _inverse_tangent(3, hyperbolic=True)


def split(number: Fraction, *lengths: int) -> list[float]:
    """Floats with so many significant bits, each the nearest to what those before it leave."""
    parts = []
    for length in lengths:
        unit = Fraction(2) ** (math.frexp(number)[1] - length)
        part = round(number / unit) * unit
        parts.append(float(part))
        number -= part
    return parts
