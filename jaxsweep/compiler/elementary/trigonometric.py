"""sin, cos and tan, from polynomials for the sine and cosine of the reduced angle."""

from __future__ import annotations

from jaxsweep.compiler.elementary import coefficients
from jaxsweep.compiler.elementary.angles import Reduced, reduce_angle
from jaxsweep.compiler.elementary.arithmetic import bits_of, polynomial, sign_bit
from jaxsweep.compiler.elementary.pairs import exact_product, ordered_sum, rounded_quotient, select
from jaxsweep.compiler.values import FLOAT64, Value

_SIGN = 1 << 63


def _sine_deficit(r: Value, excess: Value) -> Value:
    """r - sin(r - excess), taking the derivative as 1."""
    z = r * r
    return (r * z).fma(polynomial(z, [-each for each in coefficients.SIN]), excess)


def _cosine_tail(reduced: Reduced) -> Value:
    """What the cosine has beyond 1 - r^2 / 2."""
    z = reduced.angle * reduced.angle
    return (z * z).fma(polynomial(z, coefficients.COS), reduced.angle * reduced.excess)


def _is_odd(quadrant: Value) -> Value:
    return sign_bit((quadrant << 63).bitcast(FLOAT64))


def _flipped(x: Value, bits: Value) -> Value:
    """-x where the highest of these bits is set."""
    return (bits_of(x) ^ (bits & _SIGN)).bitcast(FLOAT64)


def sin_and_cos(x: Value) -> tuple[Value, Value]:
    """Both at once, since each needs both polynomials, and is the other's derivative."""
    quadrant, r, excess = reduced = reduce_angle(x)
    sine = r - _sine_deficit(r, excess)
    cosine = 1 + (r * r).fma(-0.5, _cosine_tail(reduced))
    odd = _is_odd(quadrant)
    return (
        _flipped(odd.where(cosine, sine), quadrant << 62),
        _flipped(odd.where(sine, cosine), (quadrant + 1) << 62),
    )


def tan(x: Value) -> Value:
    """sin(r) / cos(r) or -cos(r) / sin(r), with both held as pairs."""
    quadrant, r, excess = reduced = reduce_angle(x)
    square = exact_product(r, r)
    sine = ordered_sum(r, -_sine_deficit(r, excess * square.high.fma(-0.5, 1.0)))
    tail = square.low.fma(-0.5, _cosine_tail(reduced))
    cosine = ordered_sum(1.0, square.high * -0.5).plus(tail).normalised()
    odd = _is_odd(quadrant)
    quotient = rounded_quotient(select(odd, cosine, sine), select(odd, sine, cosine))
    return x.eq(0).where(x, _flipped(quotient, quadrant << 63))
