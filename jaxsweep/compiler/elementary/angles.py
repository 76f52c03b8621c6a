"""Reduce an angle: x = k pi/2 + r, with |r| <= pi/4.

No float64 is nearer than 2^-61 to a multiple of pi/2 other than 0, so r is needed to 2^-115 or so.
Both methods are in Muller, Elementary Functions. Both are exactly odd.
"""

from __future__ import annotations

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxsweep.compiler.elementary.arithmetic import DOUBLE, bits_of, rarely
from jaxsweep.compiler.elementary.constants import PI, split
from jaxsweep.compiler.elementary.pairs import Pair, exact_product, exact_sum, multiply
from jaxsweep.compiler.values import FLOAT64, INDEX, Value

#: Below 2^this, k times the middle part of pi/2 is exact, and three parts are enough.
_MODERATE_BITS = 24
#: The table for larger angles has one row for 2^this exponents.
_ROW_BITS = 4
_FIRST_ROW = (DOUBLE.bias + _MODERATE_BITS) >> _ROW_BITS
_ROWS = (2 * DOUBLE.bias + 2) >> _ROW_BITS
#: A float64 with this biased exponent has 1 as its last place.
_INTEGER_EXPONENT = DOUBLE.bias + DOUBLE.stored


class Reduced(NamedTuple):
    """k and r. The error is kept as one to subtract, which preserves the sign of a zero."""

    #: An integer whose last two bits are those of k.
    quadrant: Value
    angle: Value
    #: `angle - r`.
    excess: Value


def reduce_angle(x: Value) -> Reduced:
    """By Cody and Waite's method, with pi/2 in three parts, unless x is large."""
    first, second, third = split(PI / 2, 53, 53 - _MODERATE_BITS, 53)
    shifted = x.fma(float(2 / PI), DOUBLE.shifter)
    k = shifted - DOUBLE.shifter
    exact = k.fma(-first, x)
    angle = k.fma(-second, exact)
    usual = [bits_of(shifted), angle, k.fma(third, k.fma(second, angle - exact))]
    return Reduced(*rarely(abs(x) >= 2.0**_MODERATE_BITS, usual, _reduce_large_angle, x))


@functools.cache
def _windows() -> np.ndarray:
    """For each row, 2/pi times the least last place in it, modulo 4, as four floats."""
    places = (
        Fraction(2) ** ((row << _ROW_BITS) - _INTEGER_EXPONENT) for row in range(_FIRST_ROW, _ROWS)
    )
    return np.array([split(place * 2 / PI % 4, 53, 53, 53, 53) for place in places])


def _reduce_large_angle(x: Value) -> Reduced:
    """By Payne and Hanek's method: leave out the bits of 2/pi that only add whole turns."""
    graph, bits, shift = x.graph, bits_of(x), DOUBLE.stored + _ROW_BITS
    row_bits = bits & ((_ROWS - 1) << shift)
    row = (row_bits >> shift).astype(INDEX) - _FIRST_ROW
    window = [graph.load(graph.table(column), row) for column in _windows().T]
    # x in units of the row's least last place: a whole number below 2^68.
    whole = (bits - row_bits + (_INTEGER_EXPONENT << DOUBLE.stored)).bitcast(FLOAT64)
    first, second, third = (exact_product(whole, part) for part in window[:3])

    high = (first.high * 0.25).rint().fma(-4.0, first.high)
    high, first_error = exact_sum(high, first.low)
    high, second_error = exact_sum(high, second.high)
    shifted = high + DOUBLE.shifter
    high, low = high - (shifted - DOUBLE.shifter), whole.fma(window[3], third.low)
    for term in (first_error, second_error, second.low, third.high):
        high, error = exact_sum(high, term)
        low += error
    quarter_turn = Pair(*map(x.like, split(PI / 2, 53, 53)))
    angle = multiply(exact_sum(high, low), quarter_turn).normalised()
    # x - x is NaN for an infinite angle.
    return Reduced(bits_of(shifted), angle.high + (x - x), -angle.low)
