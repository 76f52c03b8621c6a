import jax
import numpy as np
import pytest

from jaxsweep.numerics.spectral_radius import log_spectral_radius


@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_it_agrees_with_lapack_at_any_scale(size):
    rng = np.random.default_rng(size)
    matrices = rng.normal(size=(50, size, size)) * 10.0 ** rng.uniform(-200, 200, (50, 1, 1))
    with jax.enable_x64(True):
        found = jax.vmap(log_spectral_radius)(matrices)
    np.testing.assert_allclose(
        found, np.log(np.abs(np.linalg.eigvals(matrices)).max(axis=1)), atol=1e-11
    )


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [([[1, 1e6], [0, 1]], 0), ([[0, 1], [0, 0]], -np.inf), ([[np.inf, 0], [0, 1]], np.nan)],
)
def test_shears_nilpotent_matrices_and_overflow(matrix, expected):
    with jax.enable_x64(True):
        np.testing.assert_allclose(
            log_spectral_radius(np.array(matrix, float)), expected, atol=1e-12
        )
