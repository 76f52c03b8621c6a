"""x^y and the cube root."""

from __future__ import annotations

import math

from jaxsweep.compiler.elementary import coefficients
from jaxsweep.compiler.elementary.arithmetic import polynomial, power_of_two, rarely, sign_bit
from jaxsweep.compiler.elementary.exponential import clamped, extended_exp
from jaxsweep.compiler.elementary.logarithm import (
    decompose,
    decompose_any,
    extended_log,
    is_unusual,
    log_of_special,
)
from jaxsweep.compiler.elementary.pairs import Pair, exact_product
from jaxsweep.compiler.values import Value

#: While |y log(x)| is below this, the power of 2 in the result is a normal number.
_NORMAL_RESULT = 708.0


def _times(y: Value, logarithm: Pair) -> Pair:
    high, low = exact_product(y, logarithm.high)
    return Pair(high, y.fma(logarithm.low, low))


def power(x: Value, y: Value) -> Value:
    """x^y = exp(y log(x)), with 11 more bits in the logarithm, since exp magnifies its error.

    Unless the exponent is in the hundreds, the error before the last rounding is under half an ulp,
    so a result that is a float, such as x^1 or 3^2, comes out exactly.
    """
    exponent = _times(y, extended_log(*decompose(x)))
    k, significand = extended_exp(*exponent)
    unusual = is_unusual(x) | ~(abs(exponent.high) < _NORMAL_RESULT)
    return rarely(unusual, [significand.rounded() * k.power()], _any_power, x, y)[0]


def _any_power(x: Value, y: Value) -> Value:
    """`power` for any operands, with the special cases of C99, F.9.4.4."""
    size = abs(x)
    finite = (size > 0) & (size < math.inf)
    high, low = extended_log(*decompose_any(size))
    high, low = _times(y, Pair(finite.where(high, log_of_special(size)), low))
    k, significand = extended_exp(clamped(high), clamped(high).eq(high).where(low, 0.0))
    result = (size.eq(1) | y.eq(0)).where(1.0, k.times(significand.rounded()))
    whole = y.trunc().eq(y)
    odd = whole & (y * 0.5).trunc().ne(y.trunc() * 0.5)
    result = (sign_bit(x) & odd).where(-result, result)
    return ((x < 0) & finite & ~whole).where(math.nan, result)


def cbrt(x: Value) -> Value:
    """The real cube root: 22 bits from a polynomial, tripled by a step of Halley's method."""
    size = abs(x)
    k, m = decompose_any(size)
    thirds = (k * (1 / 3)).rint()
    left = thirds.fma(-3.0, k)
    target = m * power_of_two(left)
    # To 7 digits, the cube roots of 1/2 and 2.
    factor = (left < 0).where(0.7937005, (left > 0).where(1.259921, x.like(1)))
    root = polynomial(m - 1, coefficients.CBRT) * factor
    square = exact_product(root, root)
    excess = square.low.fma(root, square.high.fma(root, -target))
    root = (-root).fma(excess / square.high.fma(root + root, target), root)
    return ((size > 0) & (size < math.inf)).where((root * power_of_two(thirds)).copysign(x), x)
