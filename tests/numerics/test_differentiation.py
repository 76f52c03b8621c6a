import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from jaxsweep.numerics.differentiation import jvp
from jaxsweep.numerics.portable import INEXACT, coarsened, correctly_rounded

BINARY = {"arctan2": mpmath.atan2, "divide": mpmath.fdiv, "power": mpmath.power}


@pytest.mark.parametrize("name", [*INEXACT, "sqrt", "divide"])
def test_first_and_second_derivatives(name):
    def along(function, x):
        return function(x, 2 - x * x) if name in BINARY else function(x)

    def slope(x):
        return jvp(lambda x: along(getattr(jnp, name), x), (x,), (1.0,))[1]

    x = 1.6 if name == "arccosh" else 0.6
    exact = BINARY.get(name) or getattr(mpmath, name.replace("arc", "a"))
    expected = [float(mpmath.diff(lambda x: along(exact, x), x, order)) for order in (1, 2)]
    with jax.enable_x64(True):
        found = [float(each) for each in jvp(slope, (x,), (1.0,))]
    assert found == pytest.approx(expected, rel=1e-13)


def test_an_argument_that_does_not_change_spoils_nothing():
    with jax.enable_x64(True):
        assert (
            jvp(lambda x: x + jnp.sqrt(0.0) + jnp.exp(-x / 0.5) / jnp.inf, (0.0,), (1.0,))[1] == 1
        )


@pytest.mark.parametrize("name", INEXACT)
def test_constants_are_numpys_to_rounding(name):
    arguments = [1.6 if name == "arccosh" else 0.6, *[0.3] * (name in BINARY)]
    expected = getattr(np, name)(*arguments)
    assert correctly_rounded(name, arguments) == pytest.approx(expected, rel=5e-16)


def test_coarsening_hides_the_last_bits_at_any_size():
    x = np.array([1e-300, -0.7, 3.3, 1e300])
    np.testing.assert_array_equal(coarsened(np.nextafter(x, 0)), coarsened(x))
    np.testing.assert_allclose(coarsened(x), x, rtol=1e-7)
