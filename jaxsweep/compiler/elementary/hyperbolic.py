"""The hyperbolic functions and their inverses, from exp and log.

The formulas are the definitions (Abramowitz and Stegun, sections 4.5 and 4.6). Where they cancel,
pairs of floats keep the digits.
"""

from __future__ import annotations

import math

from jaxsweep.compiler.elementary.arithmetic import NEGLIGIBLE_CUBE, at_most, power_of_two
from jaxsweep.compiler.elementary.exponential import Exponent, extended_exp, scaled_expm1
from jaxsweep.compiler.elementary.logarithm import log_of_pair
from jaxsweep.compiler.elementary.pairs import (
    Pair,
    divide,
    exact_product,
    exact_sum,
    ordered_sum,
    rounded_quotient,
    select,
    square_root,
)
from jaxsweep.compiler.values import Value

#: Here sinh and cosh have overflowed.
_OVERFLOWS = 711.0
#: Once e^x is 2^this, e^-x is too small to change it.
_ONE_SIDED_EXPONENT = 40.0
#: Here tanh has rounded to 1.
_TANH_SATURATES = 20.0
#: Beyond this, x + sqrt(x^2 +- 1) rounds to 2 x.
_NEGLIGIBLE_ONE = 2.0**28


def _half_sum(size: Value, sign: float) -> Value:
    """(e^size + sign e^-size) / 2."""
    k, rising = extended_exp(at_most(size, _OVERFLOWS))
    rising = rising.normalised()
    falling = divide(sign * power_of_two(-2 * at_most(k.number, _ONE_SIDED_EXPONENT)), rising)
    total = ordered_sum(rising.high, falling.high).plus(rising.low + falling.low)
    return Exponent(k.shifted - 1).times(total.rounded())


def _odd(x: Value, of_size: Value) -> Value:
    """An odd function with slope 1 at 0, given its value at |x|."""
    return (abs(x) < NEGLIGIBLE_CUBE).where(x, of_size.copysign(x))


def sinh(x: Value) -> Value:
    """(e^x - e^-x) / 2."""
    return _odd(x, _half_sum(abs(x), -1.0))


def cosh(x: Value) -> Value:
    """(e^x + e^-x) / 2."""
    return _half_sum(abs(x), 1.0)


def tanh(x: Value) -> Value:
    """u / (u + 2), where u = e^(2 x) - 1."""
    size = at_most(abs(x), _TANH_SATURATES)
    u = scaled_expm1(size + size)
    # The order of the terms does not matter: 2 is a multiple of u's last place, or negligible.
    return rounded_quotient(u, ordered_sum(2.0, u)).copysign(x)


def _area(x: Value, one: float) -> Value:
    """log(x + sqrt(x^2 + one)), for a positive x."""
    square = exact_product(x, x)
    root = square_root(exact_sum(square.high, one).plus(square.low).normalised())
    large = x > _NEGLIGIBLE_ONE
    total = select(large, Pair(x, x.like(0)), exact_sum(x, root.high).plus(root.low))
    return (x < math.inf).where(log_of_pair(total, large.where(1.0, 0.0)), x)


def asinh(x: Value) -> Value:
    """log(x + sqrt(x^2 + 1))."""
    return _odd(x, _area(abs(x), 1.0))


def acosh(x: Value) -> Value:
    """log(x + sqrt(x^2 - 1))."""
    return (x > 1).where(_area(x, -1.0), x.eq(1).where(0.0, math.nan))


def atanh(x: Value) -> Value:
    """log((1 + x) / (1 - x)) / 2."""
    size = abs(x)
    inside = 0.5 * log_of_pair(divide(ordered_sum(1.0, size), ordered_sum(1.0, -size)))
    return _odd(x, (size < 1).where(inside, size.eq(1).where(math.inf, math.nan)))
