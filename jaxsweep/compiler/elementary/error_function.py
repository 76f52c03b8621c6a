"""erf and erfc.

Near 0, erf is a polynomial. Further out, (1 + 2 x) exp(x^2) erfc(x) hardly varies, and is a
polynomial in (x - c) / (x + c), as in Shepherd and Laframboise, Math. Comp. 36 (1981), 249.
"""

from __future__ import annotations

from jaxsweep.compiler.elementary import coefficients
from jaxsweep.compiler.elementary.arithmetic import at_most, polynomial, rarely
from jaxsweep.compiler.elementary.exponential import extended_exp
from jaxsweep.compiler.elementary.pairs import (
    exact_product,
    exact_sum,
    multiply,
    ordered_sum,
    rounded_quotient,
)
from jaxsweep.compiler.values import Value

#: Each function changes method where it would otherwise subtract from 1 more than about half.
_ERF_SERIES_BELOW, _ERFC_SERIES_BELOW = 1.0, 0.5
#: Here erfc has rounded to 0.
_UNDERFLOWS = 28.0
#: The c above, and the constant that is taken out of the polynomial; both are part of the fit.
_CENTRE, _LEVEL = 3.0, 1.25


def _tail(size: Value) -> Value:
    """erfc, for arguments from 1/2."""
    x = at_most(size, _UNDERFLOWS)
    t = rounded_quotient(exact_sum(x, -_CENTRE), exact_sum(x, _CENTRE))
    square = exact_product(x, x)
    k, gaussian = extended_exp(-square.high, -square.low)
    scaled = ordered_sum(_LEVEL, polynomial(t, coefficients.ERFC))
    return k.times(rounded_quotient(multiply(gaussian.normalised(), scaled), exact_sum(x + x, 1.0)))


def _far_erf(x: Value) -> Value:
    return (1 - x.graph.call(_tail, abs(x))[0]).copysign(x)


def erf(x: Value) -> Value:
    """The error function."""
    near = x.fma(polynomial(x * x, coefficients.ERF), x)
    return rarely(abs(x) >= _ERF_SERIES_BELOW, [near], _far_erf, x)[0]


def erfc(x: Value) -> Value:
    """1 - erf(x), to full relative accuracy."""
    high, low = ordered_sum(1.0, -x)
    near = high + (-x).fma(polynomial(x * x, coefficients.ERF), low)
    (tail,) = x.graph.call(_tail, abs(x))
    return (abs(x) < _ERFC_SERIES_BELOW).where(near, (x < 0).where(2 - tail, tail))
