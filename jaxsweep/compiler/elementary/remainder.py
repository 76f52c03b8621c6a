"""C's fmod: x - trunc(x / y) y, exactly.

A remainder is always a float, so one fused multiply-add finds it, given a quotient that is right
or one too large. A quotient that is too long for that is found by long division.
"""

from __future__ import annotations

import math

from jaxsweep.compiler.elementary.arithmetic import DOUBLE, at_least, bits_of, rarely
from jaxsweep.compiler.values import FLOAT64, Value

#: A reciprocal that is too large by this factor outweighs two roundings: no quotient falls short.
_OVERESTIMATE = 1 + 2.0**-51
#: Below this, such a quotient is too large by less than 1.
_LARGEST_QUOTIENT = 2.0**49
#: Beyond this, a reciprocal is subnormal, and has lost digits.
_LARGEST_DIVISOR = 2.0**1022
#: The bits that a turn of long division removes: its quotient must be a whole float64.
_BITS_PER_TURN = 51
#: The exponents of float64, subnormal ones included, span 2098.
_MOST_TURNS = 2098 // _BITS_PER_TURN + 2
_FRACTION = (1 << DOUBLE.stored) - 1


def fmod(x: Value, y: Value) -> Value:
    """The remainder with the sign of x, in either type."""
    if y.number is not None and abs(y.number) == 1:
        return (x - x.trunc()).copysign(x)
    # What depends on y alone stays outside the routine, so that it can be hoisted out of loops.
    divisor = abs(y.astype(FLOAT64))
    reciprocal = (divisor < _LARGEST_DIVISOR).where(_OVERESTIMATE / divisor, math.nan)
    return x.graph.call(_fmod, x.astype(FLOAT64), divisor, reciprocal)[0].astype(x.dtype)


def _left_over(size: Value, divisor: Value, quotient: Value) -> Value:
    left = (-quotient.trunc()).fma(divisor, size)
    return (left < 0).where(left + divisor, left)


def _fmod(x: Value, divisor: Value, reciprocal: Value) -> Value:
    size = abs(x)
    quotient = size * reciprocal
    usual = [_left_over(size, divisor, quotient)]
    (left,) = rarely(~(quotient < _LARGEST_QUOTIENT), usual, _long_division, size, divisor)
    return left.copysign(x)


def _long_division(size: Value, divisor: Value) -> Value:
    """The remainder for any operands that are not negative, by ever smaller divisor * 2^n."""
    normal = (divisor < 1).where(divisor * 2.0**DOUBLE.stored, divisor)
    exponent = (DOUBLE.bias - _BITS_PER_TURN) << DOUBLE.stored
    significand = ((bits_of(normal) & _FRACTION) | exponent).bitcast(FLOAT64)

    def turn(carried: list[Value]) -> tuple[list[Value], Value]:
        (left,) = carried
        binade = ((bits_of(left) >> DOUBLE.stored) << DOUBLE.stored).bitcast(FLOAT64)
        multiple = at_least(significand * binade, divisor)
        left = _left_over(left, multiple, left / multiple)
        return [left], left >= divisor

    defined = (size < math.inf) & (divisor > 0)
    (left,) = size.graph.loop([size], defined & (size >= divisor), turn, _MOST_TURNS)
    return defined.where(left, math.nan)
