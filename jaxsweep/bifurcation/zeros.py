"""Where a quantity changes sign along a curve."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from jaxsweep.bifurcation.chart import Local
from jaxsweep.bifurcation.conditions import Condition
from jaxsweep.bifurcation.continuation import Curve, between, corner_between

#: Bisection stops at this length. Interpolating across what is left gains as many digits again.
_NARROWEST = 1e-9
#: Over the last few halvings, the values beside a true zero draw together and a jump's do not.
_HALVINGS_COMPARED, _CLOSING = 6, 0.8
#: Values that have drawn this close differ by rounding, which is large at a double eigenvalue.
_CLOSED = 1e-3
#: The bottom of a dip is found to this share of the two steps around it.
_DIP_TOLERANCE = 1e-4


class Reading(NamedTuple):
    """A number, or a vector that reverses at its zeros. Below `noise` it has no sign."""

    value: Any
    noise: float


class Zero(NamedTuple):
    """A change of sign. It is not `smooth` at a pole, or at a corner of the model."""

    local: Local
    smooth: bool


Test = Callable[[Local], Reading]


def zeros_of(curve: Curve, test: Test) -> Iterator[Zero]:
    """Each change of sign of `test`, including pairs of them within one step."""
    readings = [(local, test(local)) for local in curve.samples]
    signed = [(local, value) for local, (value, noise) in readings if _size(value) > noise]
    for before, (middle, value), after in zip(signed, signed[1:], signed[2:], strict=False):
        sizes = _size(before[1]), _size(after[1])
        same_sign = np.dot(before[1], value) > 0 and np.dot(value, after[1]) > 0
        # A parabola that reaches 0 between samples rises by more than its least sampled value.
        if same_sign and _size(value) < min(sizes) and 2 * _size(value) < max(sizes):
            bottom = _bottom(curve.condition, test, (before[0], middle, after[0]))
            if bottom is not None:
                yield _bisected(curve.condition, test, before[0], bottom)
                yield _bisected(curve.condition, test, bottom, after[0])
    for (first, value), (last, following) in itertools.pairwise(signed):
        if np.dot(value, following) < 0:
            yield _bisected(curve.condition, test, first, last)
    # A closed curve may begin and end at the zero itself.
    seam = curve.endings[0] == "closed" and signed and signed[0][0] is not curve.samples[0]
    if seam and np.dot(signed[0][1], signed[-1][1]) < 0:
        yield Zero(curve.samples[0], True)


def _size(value: Any) -> float:
    return abs(value) if np.isscalar(value) else float(np.linalg.norm(value))  # type: ignore[arg-type]


def _bottom(condition: Condition, test: Test, around: tuple[Local, Local, Local]) -> Local | None:
    """A solution between three samples at which `test` has the opposite sign, if there is one."""
    first, middle, last = around
    reference = test(middle).value
    reference = reference / _size(reference)
    opposite: list[tuple[float, Local]] = []

    def height(position: float) -> float:
        local = between(condition, middle, last if position > 0 else first, abs(position))
        value, noise = test(local or middle)
        along = float(np.dot(value, reference))
        if local is not None and along < -noise:
            opposite.append((along, local))
        return along

    minimize_scalar(height, bounds=(-1, 1), options={"xatol": _DIP_TOLERANCE})
    return min(opposite, key=lambda each: each[0])[1] if opposite else None


def _bisected(condition: Condition, test: Test, first: Local, last: Local) -> Zero:
    """Bisection, not secants: a step that lands next to a crossing may change curve."""
    reference = test(first).value
    reference = reference / _size(reference)
    above, below = (float(np.dot(test(end).value, reference)) for end in (first, last))
    gaps = [above - below]
    while np.linalg.norm(last.at - first.at) > _NARROWEST:
        middle = between(condition, first, last, 0.5) or between(condition, first, last, 0.3)
        value = np.nan if middle is None else float(np.dot(test(middle).value, reference))
        if middle is None or np.isnan(value):
            break
        if value > 0:
            first, above = middle, value
        else:
            last, below = middle, value
        gaps.append(above - below)
    closing = gaps[-1] < _CLOSING * gaps[-_HALVINGS_COMPARED:][0]
    smooth = len(gaps) < 3 or closing or gaps[-1] < _CLOSED * gaps[0]
    smooth = smooth and not corner_between(first, last)
    share = above / (above - below)
    return Zero(Local(first.chart, first.at + share * (last.at - first.at)), smooth)
