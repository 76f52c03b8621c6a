"""Exact Poisson and binomial draws, at any mean, from the counter-based generator of `draws.py`.

A small mean is inverted. A larger one takes transformed rejection (Hörmann 1993, "The transformed
rejection method for generating Poisson random variables" and "The generation of binomial random
variates"), with the probabilities in the saddle-point form of Loader (2000, "Fast and accurate
computation of binomial probabilities"), which does not cancel however large the mean is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.draws import threefry, uniform_from
from jaxsweep.numerics.selection import larger, smaller

#: Hörmann's constants hold from this mean up.
_LEAST_FOR_REJECTION = 10.0
#: A trial's number goes in the counter above the stream's.
_STREAM_BITS = 17
#: A probability may pass 1 by so many roundings.
_ROUNDINGS = 4
#: ln k! less Stirling's formula, for the k at which its series is not yet exact to rounding.
_STIRLING_ERRORS = np.array(
    [
        0.0,
        *(
            math.log(math.factorial(k) / (k / math.e) ** k / math.sqrt(2 * math.pi * k))
            for k in range(1, 20)
        ),
    ]
)
#: Nearer to the mean than this share of it, the deviance is taken from its series.
_NEAR_MEAN = 1e-4


class Stream(NamedTuple):
    """What a draw is a function of: the cell's key, the step, and the draw's place in the model."""

    key: tuple[Array, ...]
    step: Scalar
    place: int

    def words(self, trial: Scalar) -> tuple[Array, Array]:
        """64 random bits for each `trial`."""
        counter = (trial << _STREAM_BITS) | np.uint32(self.place)
        return threefry(self.key, self.step.astype(jnp.uint32), counter)


def poisson(stream: Stream, mean: Scalar) -> Scalar:
    """A draw in float64. It is NaN for a negative mean."""
    mean = mean.astype(jnp.float64)
    is_small, is_large = (
        mean < _LEAST_FOR_REJECTION,
        (mean >= _LEAST_FOR_REJECTION) & (mean < jnp.inf),
    )

    def large() -> Scalar:
        b = 0.931 + 2.53 * jnp.sqrt(mean)
        hat = _Hat(-0.059 + 0.02483 * b, b, 0.43, 1.1239 + 1.1328 / (b - 3.4))
        return _by_rejection(stream, mean, hat, lambda k, gap: _poisson_weight(k, mean, gap))

    count = lax.cond(is_large, large, lambda: mean)
    count = lax.cond(
        is_small, lambda: _by_inversion(stream, jnp.exp(-mean), mean, 0.0), lambda: count
    )
    return jnp.where(mean >= 0, count, jnp.nan)


def binomial(stream: Stream, trials: Scalar, probability: Scalar) -> Scalar:
    """A draw in float64. It is NaN unless `trials` is a whole number and the probability is one."""
    top = 1 + _ROUNDINGS * float(jnp.finfo(probability.dtype).eps)
    n, given = trials.astype(jnp.float64), probability.astype(jnp.float64)
    is_valid = (n >= 0) & (n == jnp.floor(n)) & (n < jnp.inf) & (given >= 0) & (given <= top)
    p = larger(smaller(given, 1 - given), 0.0)
    mean, q = n * p, 1 - p

    def weight(k: Scalar, gap: Scalar) -> _Weight:
        """The chance of k, but for a factor: that of two Poisson counts that add up to n."""
        hits, misses = _poisson_weight(k, mean, gap), _poisson_weight(n - k, n * q, -gap)
        return _Weight(hits.exponent + misses.exponent, hits.radicand * misses.radicand)

    def large() -> Scalar:
        spread, mode = jnp.sqrt(mean * q), jnp.floor(mean + p)
        b, peak = 1.15 + 2.53 * spread, weight(mode, mode - mean)
        height = (2.83 + 5.1 / b) * spread * jnp.exp(peak.exponent) / jnp.sqrt(peak.radicand)
        return _by_rejection(
            stream, mean, _Hat(-0.0873 + 0.0248 * b + 0.01 * p, b, 0.5, height), weight
        )

    def small() -> Scalar:
        return _by_inversion(stream, jnp.exp(n * jnp.log1p(-p)), mean / q, p / q)

    count = lax.cond(is_valid & (mean >= _LEAST_FOR_REJECTION), large, lambda: mean)
    count = lax.cond(is_valid & (mean < _LEAST_FOR_REJECTION), small, lambda: count)
    return jnp.where(
        is_valid, jnp.where(given > 0.5, n - smaller(count, n), smaller(count, n)), jnp.nan
    )


def _by_inversion(stream: Stream, of_none: Scalar, rise: Scalar, fall: Scalar | float) -> Scalar:
    """The count whose chances start at `of_none`, and grow by `(rise - k*fall)/(k + 1)` from k."""

    def next_count(carry: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
        count, rest, chance = carry
        return count + 1, rest - chance, chance * ((rise - count * fall) / (count + 1))

    def is_beyond(carry: tuple[Scalar, Scalar, Scalar]) -> Scalar:
        # Rounding can leave a rest that the tail would never use up.
        return (carry[1] > carry[2]) & (carry[2] > np.finfo(float).eps / 4)

    uniform = uniform_from(*stream.words(jnp.zeros((), jnp.uint32)), jnp.float64)
    return lax.while_loop(is_beyond, next_count, (jnp.zeros(()), uniform, of_none))[0]


class _Hat(NamedTuple):
    """Hörmann's a and b, the shift from the mean, and the factor that covers the chances."""

    a: Scalar
    b: Scalar
    shift: float
    height: Scalar


class _Weight(NamedTuple):
    """The chance `exp(exponent)/sqrt(radicand)`."""

    exponent: Scalar
    radicand: Scalar


def _by_rejection(
    stream: Stream, mean: Scalar, hat: _Hat, weight: Callable[[Scalar, Scalar], _Weight]
) -> Scalar:
    """`weight` takes a count and its distance from the mean, and is NaN for an impossible one."""
    whole = jnp.floor(mean)
    part = mean - whole

    def try_next(carry: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        first, second = stream.words(carry[0])
        # The last bits of the second number refine the first, and barely move their own.
        u = uniform_from(first, second << 20, jnp.float64) - 0.5
        v = uniform_from(second, jnp.zeros_like(second), jnp.float64)
        slope = 1 / (0.5 - jnp.abs(u))
        steps = jnp.floor((2 * hat.a * slope + hat.b) * u + (part + hat.shift))
        chance = weight(whole + steps, steps - part)
        level = v * hat.height / (hat.a * slope * slope + hat.b)
        is_taken = jnp.log(level * level * chance.radicand) <= 2 * chance.exponent
        return carry[0] + 1, jnp.where(is_taken, whole + steps, -1.0)

    first = jnp.zeros((), jnp.uint32), -jnp.ones(())
    # With a mean that is not finite no trial is taken, and XLA runs both sides of a branch.
    return lax.while_loop(
        lambda carry: (carry[1] < 0) & (carry[0] < 256) & (mean >= _LEAST_FOR_REJECTION),
        try_next,
        first,
    )[1]


def _poisson_weight(count: Scalar, mean: Scalar, gap: Scalar) -> _Weight:
    """The Poisson chance of a `count` that is `gap` above the `mean`."""
    share, r = gap / mean, 1 / larger(count, 1.0)
    near = gap * share * (1 / 2 - share * (1 / 6 - share * (1 / 12)))
    deviance = jnp.where(jnp.abs(share) < _NEAR_MEAN, near, count * jnp.log1p(share) - gap)
    series = r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260 - r * r * (1 / 1680))))
    place = smaller(larger(count, 0.0), len(_STIRLING_ERRORS) - 1.0).astype(jnp.int32)
    listed = lax.dynamic_index_in_dim(
        jnp.asarray(_STIRLING_ERRORS), place, keepdims=False, allow_negative_indices=False
    )
    error = jnp.where(count < len(_STIRLING_ERRORS), listed, series)
    exponent = jnp.where(count > 0, -deviance - error, jnp.where(count == 0, -mean, jnp.nan))
    return _Weight(exponent, jnp.where(count > 0, 2 * math.pi * count, 1.0))
