"""Poisson and binomial draws, against SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxsweep.compiler.backends import CellFunction
from jaxsweep.numerics import counts

COUNT = 200_000


@pytest.fixture(scope="module")
def draw():
    def both(_, cell):
        step, first, second = cell
        stream = counts.Stream((jnp.uint32(1), jnp.uint32(2)), step, 3)
        return counts.poisson(stream, first), counts.binomial(stream, first, second)

    def cells(first, second, count):
        return np.arange(count), np.full(count, float(first)), np.full(count, float(second))

    with jax.enable_x64(True):
        compiled = {x: CellFunction(both, (), cells(1, 1, 1), x) for x in ("fused", "xla")}
    return lambda first, second=0, count=COUNT, backend="fused": compiled[backend](
        (), cells(first, second, count)
    )


def assert_follows(draws, distribution):
    """By Pearson's test, on bins that reach far into both tails."""
    shares = np.r_[1e-4, 1e-3, np.linspace(0.01, 0.99, 99), 1 - 1e-3, 1 - 1e-4]
    edges = np.unique(np.floor(distribution.ppf(shares)))
    edges = edges[distribution.sf(edges) > 2e-5]
    expected = np.diff(np.r_[0, distribution.cdf(edges), 1]) * len(draws)
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert (draws == np.floor(draws)).all()
    assert stats.chisquare(observed, expected).pvalue > 1e-4


@pytest.mark.parametrize("mean", [0.001, 0.3, 1.5, 9.99, 10, 13.7, 25, 400.5, 1e6])
def test_poisson(draw, mean):
    assert_follows(draw(mean)[0], stats.poisson(mean))


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (7, 0.5),
        (19, 0.52),
        (20, 0.5),
        (50, 0.9),
        (100, 0.1),
        (1000, 0.77),
        (1e9, 2e-9),
        (1e9, 0.4),
    ],
)
def test_binomial(draw, n, p):
    assert_follows(draw(n, p)[1], stats.binom(int(n), p))


@pytest.mark.parametrize("mean", [1e12, 1e15, 1e19])
def test_a_vast_mean_is_normal_and_has_every_last_digit(draw, mean):
    poisson, binomial = draw(mean, 0.25)
    assert stats.kstest((poisson - mean) / np.sqrt(mean), "norm").pvalue > 1e-4
    assert stats.kstest((binomial - mean / 4) / np.sqrt(mean * 3 / 16), "norm").pvalue > 1e-4
    if mean < 2**53:
        assert stats.chisquare(np.bincount((poisson % 10).astype(int))).pvalue > 1e-4


@pytest.mark.parametrize(
    ("n", "p", "expected"),
    [
        (0, 0.5, 0),
        (30, 0, 0),
        (30, 1, 30),
        (30, 1.1, np.nan),
        (30, -0.1, np.nan),
        (2.5, 0.5, np.nan),
        (-1, 0.5, np.nan),
        (np.inf, 0.5, np.nan),
    ],
)
def test_the_edges(draw, n, p, expected):
    poisson, binomial = draw(n, p, 100)
    np.testing.assert_array_equal(binomial, expected)
    assert np.isnan(poisson).all() == (n < 0)


@pytest.mark.parametrize("mean", [3, 300])
def test_both_back_ends_draw_the_same(draw, mean):
    np.testing.assert_array_equal(draw(mean, 0.4, 1000), draw(mean, 0.4, 1000, "xla"))
