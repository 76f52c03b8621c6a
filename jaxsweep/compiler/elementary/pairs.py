"""Numbers held as the sum of two floats, for steps that need more than a float's precision.

The methods are those of Muller et al., Handbook of Floating-Point Arithmetic.
"""

from __future__ import annotations

from typing import NamedTuple

from jaxsweep.compiler.values import Operand, Value


class Pair(NamedTuple):
    """`high + low`, where `low` is a small correction."""

    high: Value
    low: Value

    def rounded(self) -> Value:
        """The nearest float."""
        return self.high + self.low

    def normalised(self) -> Pair:
        """The same number, with the nearest float as its high part."""
        return ordered_sum(self.high, self.low)

    def plus(self, correction: Value) -> Pair:
        """The sum with a number so small that its rounding does not matter."""
        return Pair(self.high, self.low + correction)


def select(condition: Value, chosen: Pair, otherwise: Pair) -> Pair:
    """`chosen` where the condition holds."""
    return Pair(*map(condition.where, chosen, otherwise))


def exact_sum(a: Value, b: Operand) -> Pair:
    """a + b with its rounding error (Knuth's 2Sum)."""
    high = a + b
    from_b = high - a
    return Pair(high, (a - (high - from_b)) + (b - from_b))


def ordered_sum(a: Operand, b: Value) -> Pair:
    """`exact_sum` in half the operations, if a is 0 or |a| >= |b| (Dekker's Fast2Sum)."""
    high = a + b
    return Pair(high, (a - high) + b)


def exact_product(a: Value, b: Operand) -> Pair:
    """a * b with its rounding error."""
    high = a * b
    return Pair(high, a.fma(b, -high))


def multiply(a: Pair, b: Pair) -> Pair:
    """The product of two normalised pairs."""
    high, low = exact_product(a.high, b.high)
    return Pair(high, a.high.fma(b.low, a.low.fma(b.high, low)))


def _division(a: Pair | Value, b: Pair) -> tuple[Value, Value, Value]:
    """An estimate of a / b, the remainder that it leaves, and 1 / b."""
    reciprocal, numerator = 1 / b.high, a.high if isinstance(a, Pair) else a
    estimate = numerator * reciprocal
    remainder = (-estimate).fma(b.low, (-estimate).fma(b.high, numerator))
    return estimate, remainder + a.low if isinstance(a, Pair) else remainder, reciprocal


def divide(a: Pair | Value, b: Pair) -> Pair:
    """The quotient of normalised pairs, with one division."""
    estimate, remainder, reciprocal = _division(a, b)
    return Pair(estimate, remainder * reciprocal)


def rounded_quotient(a: Pair | Value, b: Pair) -> Value:
    """`divide` to the nearest float."""
    estimate, remainder, reciprocal = _division(a, b)
    return remainder.fma(reciprocal, estimate)


def square_root(a: Pair) -> Pair:
    """The root of a positive, normalised pair, by one step of Newton's method."""
    root = a.high.sqrt()
    return Pair(root, ((-root).fma(root, a.high) + a.low) / (root + root))
