"""The rightmost root of the characteristic equation of an equilibrium with delays.

That is det Δ(λ) = 0, with Δ = λ - A - Σ B·exp(-λτ) in a flow, and exp(λ) for the first λ in a map.
The argument principle counts the roots to the right of a vertical line, along which each step is
short enough that the phase of the determinant cannot turn unseen. Newton's method starts from where
the line passed nearest to a root. A root is the rightmost once a line just beyond it counts none,
so no root is missed, however long the lag.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.bifurcation.problem import Params, State
from jaxsweep.bifurcation.residual import partial_derivative
from jaxsweep.bifurcation.tolerances import NONHYPERBOLIC_RATE
from jaxsweep.bifurcation.totals import PinnedTotals
from jaxsweep.models.delays import distinct_lags
from jaxsweep.models.symbolic.expression import evaluate
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.balancing import balance, irreducible_blocks
from jaxsweep.numerics.complex_matrices import Complex, inverse_and_phase
from jaxsweep.numerics.selection import tree_where

Square: TypeAlias = Annotated[Array, "state state"]

#: A step along a line changes Δ by at most this share of itself, and less beyond four states.
_CHANGE_IN_A_STEP = 0.7
#: With more steps along one line, or more lines, the answer is unknown.
_MOST_STEPS, _MOST_LINES = 2**21, 100
#: Newton's method ends with a step below the first share of the rates, and has found a root if its
#: last is below the second, which a double root reaches too.
_NEWTON_DONE, _NEWTON_FOUND, _NEWTON_STEPS = 1e-13, 1e-7, 60
#: A multiplier below exp of this is 0 to rounding.
_LEAST_RATE_OF_A_MAP = -36.0


class LeadingRoot(NamedTuple):
    """What the rightmost root says. The `rate` is NaN if it could not be found."""

    rate: Scalar
    #: Whether it is one of a complex pair, and whether its rate is surely not 0.
    spirals: Scalar
    is_hyperbolic: Scalar
    #: How many roots have a rate above 0.
    unstable: Scalar
    #: Whether any delay bears on the roots. If not, they are the Jacobian's eigenvalues.
    is_delayed: Scalar


def leading_root(
    totals: PinnedTotals, params: Params, state: State, wanted: Scalar | bool = True
) -> LeadingRoot:
    """That of an equilibrium of `totals.model`. Nothing is searched unless it is `wanted`."""
    model, lags = totals.model, distinct_lags(totals.model)
    steady = {name: state[model.states.index(x.state)] for name, x in model.delays.items()}

    def matrix(columns: Sequence[State]) -> Square:
        return jnp.array(totals.within([list(row) for row in zip(*columns, strict=True)]))

    def delayed_column(names: Sequence[str], j: int) -> State:
        def rhs(then: State) -> State:
            return model.rhs(state, params, delayed=dict.fromkeys(names, then[j]))

        return partial_derivative(rhs, state, j) if names else (jnp.zeros(()),) * len(state)

    def present_rhs(now: State) -> State:
        return model.rhs(now, params, delayed=steady)

    present = matrix([partial_derivative(present_rhs, state, j) for j in range(len(state))])
    names: Mapping[tuple[str, object], str] = {(x.state, x.lag): k for k, x in model.delays.items()}
    delayed = [
        matrix(
            [
                delayed_column([names[k, lag]] if (k, lag) in names else [], j)
                for j, k in enumerate(model.states)
            ]
        )
        for lag in lags
    ]
    lengths = jnp.array(evaluate(lags, params, jnp), float)
    is_map = model.kind == "map"
    return _search(
        _Equation.of(present, jnp.stack(delayed), jnp.round(lengths) if is_map else lengths),
        is_map,
        wanted,
    )


class _Equation(NamedTuple):
    """A, and each B with its lag, in units that balance them."""

    present: Square
    delayed: Annotated[Array, "lag state state"]
    lags: Annotated[Array, "lag"]

    @classmethod
    def of(cls, present: Square, delayed: Array, lags: Array) -> _Equation:
        """It leaves out the entries that bear on no root, and a lag that is left with none is 0."""
        sizes = jnp.abs(present) + jnp.abs(delayed).sum(axis=0)
        kept = irreducible_blocks(sizes)
        factors = balance(kept) / kept
        present = jnp.where(kept == 0, 0.0, present * factors)
        delayed = jnp.where((kept == 0)[None], 0.0, delayed * factors[None])
        return cls(present, delayed, jnp.where((delayed != 0).any(axis=(1, 2)), lags, 0.0))

    def at(self, z: Complex, is_map: bool) -> _Local:
        """What Δ shows at one point."""
        unit, shape = np.eye(len(self.present)), (-1, 1, 1)
        own = z.exp() if is_map else z
        own_slope = own if is_map else Complex(jnp.ones(()), jnp.zeros(()))
        waves = Complex(-z.real * self.lags, -z.imag * self.lags).exp()
        sums, slopes = (
            Complex(*((self.delayed * (weights * x).reshape(shape)).sum(axis=0) for x in waves))
            for weights in (1.0, self.lags)
        )
        inverse, phase = inverse_and_phase(
            Complex(own.real * unit - self.present - sums.real, own.imag * unit - sums.imag)
        )
        change = Complex(
            own_slope.real * unit + slopes.real.T, own_slope.imag * unit + slopes.imag.T
        )
        products = [(x[None, :, :, None] * self.delayed[:, None]).sum(axis=2) for x in inverse]
        pulls = jnp.sqrt(sum((x * x).sum(axis=(1, 2)) for x in products)) * waves.size()
        return _Local(
            phase,
            Complex(*(x.sum() for x in inverse.times(change))),
            jnp.sqrt(sum((x * x).sum() for x in inverse)) * own_slope.size(),
            pulls,
        )


class _Local(NamedTuple):
    """The determinant's direction, its logarithmic derivative, and the size of each term over Δ."""

    phase: Complex
    log_slope: Complex
    own_pull: Scalar
    pulls: Annotated[Array, "lag"]


class _Scan(NamedTuple):
    """On the way up a line."""

    height: Scalar
    phase: Complex
    turned: Scalar
    #: Where a root seemed nearest, and 1 over its distance.
    nearest: Scalar
    nearness: Scalar
    steps: Scalar


def _bound(equation: _Equation, rate: Scalar | float) -> Scalar:
    """No root with at least this real part has a larger λ, or in a map exp(λ)."""
    norms = jnp.sqrt((equation.delayed**2).sum(axis=(1, 2)))
    return jnp.sqrt((equation.present**2).sum()) + (norms * jnp.exp(-rate * equation.lags)).sum()


def _scan(
    equation: _Equation, is_map: bool, rate: Scalar, least_step: Scalar
) -> tuple[Scalar, Complex]:
    """The count of roots beyond a real part, or NaN; and a point of that line that is near one."""
    count = len(equation.present)
    allowed = _CHANGE_IN_A_STEP * min(1.0, 2 / math.sqrt(count))
    # From there on, the phase of a flow's determinant is within half a radian of its limit.
    top = math.pi if is_map else 4 * count * (_bound(equation, rate) + jnp.abs(rate))

    def step(old: _Scan) -> _Scan:
        here = equation.at(Complex(rate, old.height), is_map)
        turn = here.phase.times(Complex(old.phase.real, -old.phase.imag))
        length = allowed / (here.own_pull + (here.pulls * equation.lags).sum())
        # However far it turns, a delayed term changes by no more than twice its size.
        length = jnp.maximum(length, (allowed - 2 * here.pulls.sum()) / here.own_pull)
        nearness = here.log_slope.size()
        onward = jnp.minimum(old.height + jnp.maximum(length, least_step), top)
        return _Scan(
            jnp.where(old.height >= top, jnp.inf, onward),
            here.phase,
            jnp.where(old.steps == 0, 0.0, old.turned + jnp.arctan2(turn.imag, turn.real)),
            jnp.where(nearness > old.nearness, old.height, old.nearest),
            jnp.maximum(nearness, old.nearness),
            old.steps + 1,
        )

    zero = jnp.zeros(())
    first = _Scan(zero, Complex(zero, zero), zero, zero, zero, zero)
    last = lax.while_loop(lambda x: (x.height < jnp.inf) & (x.steps < _MOST_STEPS), step, first)
    roots = jnp.round((count if is_map else count / 2) - last.turned / math.pi)
    # From the real axis itself, Newton's method could not reach a complex root.
    near = Complex(rate, last.nearest + 0.1 / last.nearness)
    return jnp.where(last.height == jnp.inf, roots, jnp.nan), near


def _newton(
    equation: _Equation, is_map: bool, start: Complex, scale: Scalar
) -> tuple[Complex, Scalar]:
    """Where Newton's method ends, and whether that is a root."""

    def improve(carry: tuple[Complex, Scalar, Scalar]) -> tuple[Complex, Scalar, Scalar]:
        z, last, count = carry
        step = equation.at(z, is_map).log_slope.reciprocal()
        share = step.size() / (z.size() + scale)
        moved = Complex(z.real - step.real, z.imag - step.imag), share, count + 1
        # Δ is singular on a root itself, which the last step may have reached from afar.
        is_singular = (
            (last < jnp.inf) & (z.real * equation.lags.max() > -700) & (z.size() < jnp.inf)
        )
        stopped = z, jnp.where(is_singular, 0.0, jnp.nan), count
        return tree_where(share < jnp.inf, moved, stopped)

    def going_on(carry: tuple[Complex, Scalar, Scalar]) -> Scalar:
        return (carry[1] > _NEWTON_DONE) & (carry[2] < _NEWTON_STEPS)

    root, share, _ = lax.while_loop(going_on, improve, (start, jnp.asarray(jnp.inf), jnp.zeros(())))
    return root, share < _NEWTON_FOUND


class _Bracket(NamedTuple):
    """The rightmost root has a real part from that of `low` to `high`."""

    low: Complex
    high: Scalar
    #: The real part of the next line.
    rate: Scalar
    unstable: Scalar
    lines: Scalar


def _search(equation: _Equation, is_map: bool, wanted: Scalar | bool) -> LeadingRoot:
    longest, bound = equation.lags.max(), _bound(equation, 0.0)
    scale = 1 / (longest + 1) if is_map else jnp.minimum(bound, 1 / longest)

    def tolerance(root: Complex) -> Scalar:
        size = 0.0 if is_map else jnp.where(root.real > -jnp.inf, root.size(), 0.0)
        return NONHYPERBOLIC_RATE * (scale + size)

    def is_open(old: _Bracket) -> Scalar:
        is_nil = is_map & (old.high < _LEAST_RATE_OF_A_MAP)
        return (old.high - old.low.real > 2 * tolerance(old.low)) & ~is_nil

    def try_line(old: _Bracket) -> _Bracket:
        count, near = _scan(equation, is_map, old.rate, tolerance(old.low) / 4)
        root, is_root = _newton(equation, is_map, near, scale)
        low = tree_where(count > 0, Complex(old.rate, near.imag), old.low)
        high = jnp.where(count > 0, old.high, jnp.where(count == 0, old.rate, jnp.nan))
        is_better = is_root & (root.real > low.real) & (root.real < high + tolerance(root))
        low = tree_where(is_better, root, low)
        halfway = jnp.where(low.real > -jnp.inf, (low.real + high) / 2, high - scale)
        rate = jnp.where(is_better, low.real + tolerance(low), halfway)
        return _Bracket(
            low, high, rate, jnp.where(old.lines == 0, count, old.unstable), old.lines + 1
        )

    zero = jnp.zeros(())
    none = Complex(zero - jnp.inf, zero)
    top = jnp.where(wanted, jnp.log1p(bound) if is_map else 2 * bound, jnp.nan)
    first = _Bracket(none, top, jnp.maximum(tolerance(none), np.finfo(float).tiny), zero, zero)
    is_zero = (bound == 0) & (not is_map)
    last = lax.while_loop(
        lambda x: is_open(x) & (x.lines < _MOST_LINES) & ~is_zero, try_line, first
    )
    rate = jnp.where(is_open(last) | jnp.isnan(last.high), jnp.nan, last.low.real)
    rate = jnp.where(
        is_zero, 0.0, jnp.where(is_map & (rate < _LEAST_RATE_OF_A_MAP), -jnp.inf, rate)
    )
    turn = jnp.sin(last.low.imag) if is_map else last.low.imag
    spirals = jnp.abs(turn) > tolerance(last.low) * (10 * _NEWTON_FOUND / NONHYPERBOLIC_RATE)
    return LeadingRoot(
        rate, spirals, jnp.abs(rate) > tolerance(last.low), last.unstable, longest > 0
    )
