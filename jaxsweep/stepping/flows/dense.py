"""Dense output: one coordinate within one step, as a polynomial in θ.

θ is the share of the step that has passed, from 0 to 1. A step of high order is long, so nothing
here takes the polynomial to be nearly a line or a parabola. Each search is a loop that runs until
it has converged, and not at all in a step that has nothing to find.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.fma import multiply_add
from jaxsweep.numerics.selection import first_that_holds, larger, smaller, tree_where

#: Turns are sought in this many equal parts of a step. An accurate step spans less than one period
#: of an oscillation, so two turns in one part are no more than a ripple on a slope.
_PARTS = 4
#: Newton's method stops after a correction this small. It leaves the square of that in θ, and the
#: fourth power in the value at a turn.
_TURN_CORRECTION, _CROSSING_CORRECTION = 1e-3, 1e-6
#: The Pegasus method stops at a correction of this many roundings, which it still applies.
_ROOT_ROUNDINGS = 16
#: A search ends here at the latest. Bisection alone would have reached rounding.
_MAX_ITERATIONS = 60
#: Eight-point Gauss-Legendre quadrature: the positive nodes on [-1, 1], and their weights.
_GAUSS_NODES = (0.1834346424956498, 0.525532409916329, 0.7966664774136267, 0.9602898564975363)
_GAUSS_WEIGHTS = (0.362683783378362, 0.31370664587788727, 0.22238103445337448, 0.10122853629037626)
#: That rule integrates exp of a polynomial to 1e-10 over a panel in which it changes by this much.
_MAX_PANEL_CHANGE = 3.0
#: This far below a polynomial's top, exp of it adds nothing to an integral.
_NEGLIGIBLE_DEPTH = 36.0
#: The last panel takes what is left. Only the wild polynomial of a rejected step needs so many.
_MAX_PANELS = 1024


class _Knot(NamedTuple):
    """A point on a polynomial."""

    theta: Scalar
    value: Scalar


class Interpolant:
    """`start + coefficients[0]*θ + coefficients[1]*θ² + ...`.

    `end` is its value at θ = 1 as the method computed it, so that neighbouring steps agree exactly.
    Its extremes allow for several turns, and its crossings for a peak and a trough.
    """

    def __init__(self, start: Scalar, end: Scalar, coefficients: tuple[Scalar, ...]) -> None:
        self.start, self.end, self._coefficients = start, end, coefficients

    def __call__(self, theta: Scalar | float) -> Scalar:
        """The value at θ."""
        return _value(self.start, self._coefficients, theta)

    def slope(self, theta: Scalar | float) -> Scalar:
        """The derivative with respect to θ."""
        return _slope(self._coefficients, theta)

    @functools.cached_property
    def _turns(self) -> tuple[_Knot, _Knot]:
        """The highest peak and the lowest trough. One that is missing has an infinite value."""
        return _find_turns(self.start, self._coefficients)

    @property
    def has_turn(self) -> Scalar:
        """Whether it has a peak or a trough."""
        peak, trough = self._turns
        return (peak.value > -jnp.inf) | (trough.value < jnp.inf)

    @property
    def turning_point(self) -> tuple[Scalar, Scalar]:
        """θ and the value at the highest peak; those of the end if there is no peak."""
        theta, value = self._turns[0]
        found = value > -jnp.inf
        if len(self._coefficients) > 1:
            slopes = _differentiate(self._coefficients)
            correction = self.slope(theta) / _slope(slopes[1:], theta)
            theta -= jnp.where(jnp.abs(correction) < _TURN_CORRECTION, correction, 0)
        return jnp.where(found, _clip_to_step(theta), 1.0), jnp.where(found, value, self.end)

    def has_peak(self, was_rising: Scalar, is_rising: Scalar) -> Scalar:
        """Whether it passes a maximum, given whether it rises at its start and at its end.

        The caller says that, because the two steps at a boundary must agree on it.
        """
        peak, trough = self._turns
        turns_twice = (peak.value > -jnp.inf) & (trough.value < jnp.inf)
        return jnp.where(was_rising == is_rising, turns_twice, was_rising)

    def extremes(self) -> tuple[Scalar, Scalar]:
        """The lowest and highest value."""
        ends, (peak, trough) = (self.start, self.end), self._turns
        return smaller(trough.value, smaller(*ends)), larger(peak.value, larger(*ends))

    def crossing(self, value: Scalar | float, upward: bool) -> tuple[Scalar, Scalar]:
        """Whether it reaches `value` from below (if not `upward`, falls below it), and θ.

        If it does so twice, θ is the first.
        """
        pieces = self._monotonic_pieces()
        crossed, bracket = jnp.asarray(False), pieces[-1]
        for left, right in reversed(pieces):
            before, after = left.value < value, right.value < value
            here = before & ~after if upward else ~before & after
            crossed, bracket = crossed | here, tree_where(here, (left, right), bracket)
        return crossed, self._reaches(value, *bracket, crossed)

    def share_below(self, value: Scalar | float) -> Scalar:
        """The share of the step in which it is below `value`."""
        share = jnp.zeros_like(self.end)
        for left, right in self._monotonic_pieces():
            before, after = left.value < value, right.value < value
            root = self._reaches(value, left, right, before != after)
            length = jnp.where(after, right.theta, root) - jnp.where(before, left.theta, root)
            share += jnp.where(before | after, length, 0)
        return share

    def mean(self) -> Scalar:
        """The mean over the step."""
        return self.start + sum(c * (1 / (n + 2)) for n, c in enumerate(self._coefficients))

    def mean_of_exp(self) -> Scalar:
        """The mean of exp of the interpolant over the step."""
        top = larger(self.start, self.end)
        if len(self._coefficients) > 1:
            return _integrate_exp(self.start, self._coefficients, top)
        fall = -jnp.abs(self.end - self.start)
        share = jnp.where(fall == 0, 1, wide.plain(wide.expm1(fall)) / fall)
        return wide.plain(wide.exp(top)) * share

    def _monotonic_pieces(self) -> list[tuple[_Knot, _Knot]]:
        """The ends of each piece between turns, in order. Spare pieces are empty."""
        start = _Knot(jnp.zeros_like(self.end), self.start)
        end = _Knot(jnp.ones_like(self.end), self.end)
        if len(self._coefficients) == 1:
            return [(start, end)]
        a, b = (tree_where(jnp.abs(turn.value) < jnp.inf, turn, end) for turn in self._turns)
        first, second = tree_where(a.theta < b.theta, (a, b), (b, a))
        return [(start, first), (first, second), (second, end)]

    def _reaches(self, value: Scalar | float, left: _Knot, right: _Knot, wanted: Scalar) -> Scalar:
        """The θ between two points at which it equals `value`, if that is `wanted`."""
        left, right = (_Knot(theta, height - value) for theta, height in (left, right))
        if len(self._coefficients) == 1:
            return _clip_to_step(_secant(left, right))
        polynomial = (self.start - value, *self._coefficients)
        return _polynomial_root(polynomial, left, right, wanted, _CROSSING_CORRECTION)


def gauss_rule() -> list[tuple[float, float]]:
    """The nodes and weights of Gauss-Legendre quadrature on [0, 1], with eight points."""
    pairs = list(zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True))
    return [((1 + sign * node) / 2, weight / 2) for sign in (-1, 1) for node, weight in pairs]


def bracketed_root(
    function: Callable[[Scalar], Scalar],
    left: tuple[Scalar | float, Scalar],
    right: tuple[Scalar | float, Scalar],
    iterations: int = _MAX_ITERATIONS,
) -> Scalar:
    """The θ at which `function` is 0, from two pairs of θ and its value that bracket the root.

    This is the Pegasus method of Dowell and Jarratt: regula falsi, with the value at an end of the
    bracket scaled down whenever that end is kept, so that it does not stick. It takes at most
    `iterations`, and none if the two values have one sign.
    """
    dtype = jnp.result_type(*left, *right)
    a, b = (_Knot(*(jnp.asarray(x, dtype) for x in end)) for end in (left, right))
    brackets = (a.value < 0) != (b.value < 0)

    def unfinished(search: tuple[_Knot, _Knot, Scalar, Scalar]) -> Scalar:
        _, b, theta, count = search
        moves = jnp.abs(theta - b.theta) > _ROOT_ROUNDINGS * jnp.finfo(dtype).eps * theta
        # A first guess next to an end may only mean that the other end's value is huge.
        return brackets & (count < iterations) & (moves | (count == 0))

    def refine(search: tuple[_Knot, _Knot, Scalar, Scalar]) -> tuple[_Knot, _Knot, Scalar, Scalar]:
        a, b, theta, count = search
        c = _Knot(theta, function(theta).astype(dtype))
        scaled = jnp.where(b.value == 0, a.value, a.value * (b.value / (b.value + c.value)))
        a = tree_where((c.value < 0) != (b.value < 0), b, _Knot(a.theta, scaled))
        return a, c, _secant(a, c), count + 1

    return _clip_to_step(
        lax.while_loop(unfinished, refine, (a, b, _secant(a, b), jnp.zeros(())))[2]
    )


@jax.jit
def _find_turns(start: Scalar, coefficients: tuple[Scalar, ...]) -> tuple[_Knot, _Knot]:
    """The highest peak and the lowest trough of a polynomial, with -inf and inf for none."""
    zero = jnp.zeros_like(start)
    peak, trough = _Knot(zero, zero - jnp.inf), _Knot(zero, zero + jnp.inf)
    if len(coefficients) == 1:
        return peak, trough
    derivative = _differentiate(coefficients)
    slopes = [
        derivative[0],
        *(polynomial_value(derivative, n / _PARTS) for n in range(1, _PARTS + 1)),
    ]

    turns = [(before > 0) != (after > 0) for before, after in itertools.pairwise(slopes)]
    last_end = first_that_holds(
        *((turns[n - 1], n / _PARTS) for n in range(_PARTS, 0, -1)), otherwise=zero
    )

    def locate_next(search: tuple[Scalar, _Knot, _Knot]) -> tuple[Scalar, _Knot, _Knot]:
        done, peak, trough = search
        end, before, after = zero + 1, slopes[-2], slopes[-1]
        for n in range(_PARTS - 1, 0, -1):
            part, is_next = (zero + n / _PARTS, *slopes[n - 1 : n + 1]), done < n / _PARTS
            end, before, after = tree_where(turns[n - 1] & is_next, part, (end, before, after))
        bracket = _Knot(end - 1 / _PARTS, before), _Knot(end, after)
        theta = _polynomial_root(derivative, *bracket, True, _TURN_CORRECTION)
        turn, is_peak = _Knot(theta, _value(start, coefficients, theta)), before > 0
        peak = tree_where(is_peak & (turn.value > peak.value), turn, peak)
        trough = tree_where(~is_peak & (turn.value < trough.value), turn, trough)
        return end, peak, trough

    return lax.while_loop(lambda search: search[0] < last_end, locate_next, (zero, peak, trough))[
        1:
    ]


def _polynomial_root(
    polynomial: Sequence[Scalar], left: _Knot, right: _Knot, wanted: Scalar | bool, enough: float
) -> Scalar:
    """A root between two points, by Newton's method with bisection wherever that leaves them.

    `polynomial` holds the coefficients of 1, θ, ... The search ends with a correction below
    `enough`, and does not begin unless the root is `wanted`.
    """
    derivative, rises = _differentiate(polynomial[1:]), left.value < right.value

    def refine(search: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
        low, high, theta, count, _ = search
        value = polynomial_value(polynomial, theta)
        is_past = (value > 0) == rises
        low, high = jnp.where(is_past, low, theta), jnp.where(is_past, theta, high)
        newton = theta - value / polynomial_value(derivative, theta)
        inside = (newton >= low) & (newton <= high)
        better = jnp.where(inside, newton, 0.5 * (low + high))
        moves = jnp.abs(better - theta) > jnp.where(inside, enough, enough**2).astype(theta.dtype)
        return low, high, better, count + 1, moves & (count < _MAX_ITERATIONS)

    guess = smaller(larger(_secant(left, right), left.theta), right.theta)
    search: tuple[Scalar, ...] = (
        left.theta,
        right.theta,
        guess,
        jnp.zeros(()),
        jnp.asarray(wanted),
    )
    return lax.while_loop(lambda search: search[-1], refine, search)[2]


@jax.jit
def _integrate_exp(start: Scalar, coefficients: tuple[Scalar, ...], top: Scalar) -> Scalar:
    """The integral from 0 to 1 of exp of a polynomial that reaches at least `top`.

    Each panel is as wide as its slope and a bound on its curvature allow. Where the polynomial is
    negligible, a panel may reach to where it no longer is, so steepness costs little.
    """
    nodes = (1 + np.outer([-1, 1], _GAUSS_NODES).ravel().astype(start.dtype)) / 2
    weights = np.tile(_GAUSS_WEIGHTS, 2).astype(start.dtype) / 2
    curvature = sum(n * (n - 1) * jnp.abs(c) for n, c in enumerate(coefficients[1:], start=2))
    overflows = top > np.log(jnp.finfo(start.dtype).max)

    def add_panel(progress: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
        theta, total, count = progress
        depth = top - _value(start, coefficients, theta)
        change = _MAX_PANEL_CHANGE + larger(depth - _NEGLIGIBLE_DEPTH, 0)
        slope = jnp.abs(_slope(coefficients, theta))
        width = 2 * change / (slope + jnp.sqrt(slope * slope + 2 * curvature * change))
        end = jnp.where(overflows | (count >= _MAX_PANELS), 1, smaller(theta + width, 1))
        heights = wide.plain(wide.exp(_value(start, coefficients, theta + (end - theta) * nodes)))
        return end, total + (end - theta) * (weights * heights).sum(), count + 1

    zero = jnp.zeros_like(start)
    return lax.while_loop(lambda progress: progress[0] < 1, add_panel, (zero, zero, jnp.zeros(())))[
        1
    ]


def _secant(a: _Knot, b: _Knot) -> Scalar:
    """The θ at which the line through two points is 0."""
    shift = b.value * (b.theta - a.theta) / (b.value - a.value)
    return jnp.where(a.value == b.value, b.theta, b.theta - shift)


def _clip_to_step(theta: Scalar) -> Scalar:
    """θ within [0, 1], and 0 for NaN."""
    return smaller(larger(theta, 0.0), 1.0)


@jax.jit
def _value(start: Scalar, coefficients: Sequence[Scalar], theta: Array | float) -> Array:
    return start + theta * polynomial_value(coefficients, theta)


@jax.jit
def _slope(coefficients: Sequence[Scalar], theta: Scalar | float) -> Scalar:
    return polynomial_value(_differentiate(coefficients), theta)


def _differentiate(coefficients: Sequence[Scalar]) -> tuple[Scalar, ...]:
    """From a polynomial's coefficients of θ, θ², ..., its derivative's of 1, θ, ..."""
    return tuple(n * c if n > 1 else c for n, c in enumerate(coefficients, start=1))


@jax.jit
def polynomial_value(coefficients: Sequence[Scalar], theta: Array | float) -> Array:
    """The polynomial with these coefficients of 1, θ, θ², ..."""
    return functools.reduce(lambda total, c: multiply_add(total, theta, c), reversed(coefficients))
