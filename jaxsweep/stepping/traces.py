"""Traces: populations so rare that they grow as an invader would, and move nothing else."""

from __future__ import annotations

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.wide import Number

#: A trace starts at 2 to this power. No run is long enough for it to gain half of that.
TRACE_EXPONENT = -(2.0**32)


def is_trace(value: Number) -> Scalar:
    """Whether a value is still as rare as a trace, or is 0."""
    return wide.effective_exponent(value) < TRACE_EXPONENT / 2
