"""What the elementary functions share: the layout of a float, polynomials and rare branches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsweep.compiler.graph import Recipe
from jaxsweep.compiler.values import FLOAT32, FLOAT64, Operand, Value


class Format(NamedTuple):
    """An IEEE 754 binary format."""

    #: The integers of the same size.
    unsigned: np.dtype
    signed: np.dtype
    #: The bits of the significand that are stored, and the bias of the exponent.
    stored: int
    bias: int

    @property
    def precision(self) -> int:
        """The significant bits."""
        return self.stored + 1

    @property
    def shifter(self) -> float:
        """Adding this rounds a small number to an integer, which the sum holds in its last bits."""
        return 1.5 * 2.0**self.stored


DOUBLE = Format(np.dtype(np.uint64), np.dtype(np.int64), 52, 1023)
SINGLE = Format(np.dtype(np.uint32), np.dtype(np.int32), 23, 127)
FORMATS = {FLOAT64: DOUBLE, FLOAT32: SINGLE}

#: Below this, x^3 is too small to change x, so an odd function with slope 1 is x in float64.
NEGLIGIBLE_CUBE = 2.0**-27


def bits_of(x: Value) -> Value:
    """The bits of a float, as an unsigned integer."""
    return x.bitcast(FORMATS[x.dtype].unsigned)


def at_most(x: Value, limit: Operand) -> Value:
    """The lesser, in one instruction. A NaN in x is kept."""
    return (x > limit).where(limit, x)


def at_least(x: Value, limit: Operand) -> Value:
    """The greater, in one instruction. A NaN in x is kept."""
    return (x < limit).where(limit, x)


def sign_bit(x: Value) -> Value:
    """Whether x is negative or -0. That of a NaN differs between processors."""
    return x.bitcast(FORMATS[x.dtype].signed) < 0


def power_of_two(k: Value) -> Value:
    """2^k, for a float that is a whole number within the exponents of normal numbers."""
    form = FORMATS[k.dtype]
    return (bits_of(k + (form.shifter + form.bias)) << form.stored).bitcast(k.dtype)


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """The polynomial with these coefficients, lowest first.

    Estrin's scheme (Muller, Elementary Functions) halves the terms until three are left.
    Horner's rule then takes no longer, and needs no further power of x.
    """
    terms = [x.like(each) for each in coefficients]
    while len(terms) > 3:
        pairs = [terms[i + 1].fma(x, terms[i]) for i in range(0, len(terms) - 1, 2)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    total = terms.pop()
    while terms:
        total = total.fma(x, terms.pop())
    return total


def rarely(condition: Value, usual: Sequence[Value], recipe: Recipe, *args: Value) -> list[Value]:
    """What `recipe` gives where `condition` holds, from a routine that stays out of line."""
    graph = condition.graph
    return graph.when(condition, usual, lambda: graph.call(recipe, *args))
