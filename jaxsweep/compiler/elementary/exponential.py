"""exp and its relatives: with x = k log(2) + r and |r| <= log(2) / 2, exp(x) = 2^k exp(r).

The reduction is Cody and Waite's (Muller, Elementary Functions). There is no branch,
because a population that is followed by its logarithm underflows at every step once it is rare.
"""

from __future__ import annotations

from typing import NamedTuple

from jaxsweep.compiler.elementary import coefficients
from jaxsweep.compiler.elementary.arithmetic import (
    DOUBLE,
    FORMATS,
    at_least,
    at_most,
    bits_of,
    polynomial,
)
from jaxsweep.compiler.elementary.constants import LN2, split
from jaxsweep.compiler.elementary.pairs import Pair, ordered_sum, rounded_quotient
from jaxsweep.compiler.values import FLOAT32, FLOAT64, Value

_POLYNOMIALS = {FLOAT64: coefficients.EXP, FLOAT32: coefficients.EXP_FLOAT32}
#: At these arguments exp has rounded to 0 and overflowed, so any beyond can be replaced by them.
_LIMITS = {FLOAT64: (-746.0, 710.0), FLOAT32: (-105.0, 89.0)}
_EXP2_LIMITS = (-1076.0, 1024.0)
#: Below this, exp(x) is too small to change -1.
_EXPM1_SATURATES = -40.0
#: Below this, x^2 / 2 is too small to change x.
_NEGLIGIBLE_SQUARE = 2.0**-54


class Exponent(NamedTuple):
    """A whole number k, held in the last bits of a float. They read k + 2 * bias."""

    shifted: Value

    @classmethod
    def nearest(cls, x: Value, factor: float) -> Exponent:
        """The one nearest to x * factor."""
        return cls(x.fma(factor, cls._offset(x)))

    @staticmethod
    def _offset(x: Value) -> float:
        form = FORMATS[x.dtype]
        return form.shifter + 2 * form.bias

    @property
    def number(self) -> Value:
        """k as a float."""
        return self.shifted - self._offset(self.shifted)

    def factors(self) -> tuple[Value, Value]:
        """Two normal numbers whose product is 2^k, even if that is out of range."""
        bits, dtype = bits_of(self.shifted), self.shifted.dtype
        stored = FORMATS[dtype].stored
        half = (bits >> 1) << stored
        return half.bitcast(dtype), ((bits << stored) - half).bitcast(dtype)

    def times(self, x: Value) -> Value:
        """2^k x for x near 1, with overflow and gradual underflow."""
        first, second = self.factors()
        return x * first * second

    def power(self, change: int = 0) -> Value:
        """2^(k + change), which must be a normal float64."""
        bits = bits_of(self.shifted) - (DOUBLE.bias - change)
        return (bits << DOUBLE.stored).bitcast(FLOAT64)


def clamped(x: Value) -> Value:
    """An argument that has the same exp as x, and is small enough to reduce."""
    lowest, highest = _LIMITS[x.dtype]
    return at_most(at_least(x, lowest), highest)


def _reduce(x: Value) -> tuple[Exponent, Value, float]:
    """k, the exact difference of x from k times the float log(2), and what that float lacks."""
    precision = FORMATS[x.dtype].precision
    high, low = split(LN2, precision, precision)
    k = Exponent.nearest(x, float(1 / LN2))
    return k, k.number.fma(-high, x), low


def _reconstruct(k: Exponent, r: Value) -> Value:
    """2^k exp(r)."""
    first, second = k.factors()
    excess = (r * r).fma(polynomial(r, _POLYNOMIALS[r.dtype]), r)
    return excess.fma(first, first) * second


def exp(x: Value) -> Value:
    """e^x, in either type."""
    k, r, low = _reduce(clamped(x))
    return _reconstruct(k, k.number.fma(-low, r))


def exp2(x: Value) -> Value:
    """2^x."""
    x = at_most(at_least(x, _EXP2_LIMITS[0]), _EXP2_LIMITS[1])
    k = Exponent.nearest(x, 1.0)
    fraction, (high, low) = x - k.number, split(LN2, 53, 53)
    return _reconstruct(k, fraction.fma(high, fraction * low))


def _series(x: Value, correction: Value | None = None) -> tuple[Exponent, Value, Value]:
    """k, r and a small tail, with exp(x + correction) = 2^k (1 + r + tail)."""
    k, r, low = _reduce(x)
    rest = k.number * -low if correction is None else k.number.fma(-low, correction)
    whole = k.number.fma(-low, r) if correction is None else r + rest
    return k, r, (whole * whole).fma(polynomial(whole, coefficients.EXP), rest)


def extended_exp(x: Value, correction: Value | None = None) -> tuple[Exponent, Pair]:
    """k and exp(x + correction) / 2^k, to a third of an ulp and not normalised; |x| < 1400."""
    k, r, tail = _series(x, correction)
    return k, ordered_sum(1.0, r).plus(tail)


def scaled_expm1(x: Value, change: int = 0) -> Value:
    """2^change (e^x - 1), as long as 2^change e^x is well within the normal range."""
    k, r, tail = _series(x)
    scale = k.power(change)
    # The inner sum is exact where it cancels.
    return scale.fma(tail, scale.fma(r, scale - 2.0**change))


def expm1(x: Value) -> Value:
    """e^x - 1. Half of it is found first, since 2^k overflows a little before the result does."""
    half = scaled_expm1(at_most(at_least(x, _EXPM1_SATURATES), _LIMITS[FLOAT64][1]), -1)
    return (abs(x) < _NEGLIGIBLE_SQUARE).where(x, half + half)


def logistic(x: Value) -> Value:
    """1 / (1 + e^-x), from e^-|x|, which cannot overflow."""
    small = exp(-abs(x))
    return rounded_quotient((x < 0).where(small, 1.0), ordered_sum(1.0, small))
