"""Counter-based random draws: a function of the seed, the cell, the step and the noise alone.

The generator is Threefry-2x32 with 20 rounds, the one behind `jax.random` (Salmon et al. 2011,
"Parallel random numbers: as easy as 1, 2, 3"). It is written out here so that a seed means the same
draws in every version of JAX, and because float64 normals cost several times a whole step of a
small map.
"""

from __future__ import annotations

import math
from typing import Annotated, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxsweep.numerics.fma import multiply_add

#: An array of uint32: NumPy's outside a kernel, and JAX's inside.
_Words = TypeVar("_Words", np.ndarray, Array)

#: Threefry's rotation distances, for odd and for even groups of four rounds.
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
#: The constant of Threefry's key schedule.
_KEY_PARITY = np.uint32(0x1BD11BDA)
#: Of a normal draw's second word, 23 bits give the angle, 1 the sign, and these refine the radius.
_SPARE_BITS = 8


def threefry(
    key: tuple[_Words, ...], first: _Words, second: _Words | np.uint32
) -> tuple[_Words, _Words]:
    """Two words of 32 random bits, for a `key` of two words and the counter `(first, second)`."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _KEY_PARITY)
    a, b = first + schedule[0], second + schedule[1]
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = ((b << np.uint32(rotation)) | (b >> np.uint32(32 - rotation))) ^ a
        a, b = a + schedule[group % 3], b + (schedule[(group + 1) % 3] + np.uint32(group))
    return a, b


def stream_keys(
    seed: int, cells: Annotated[np.ndarray, "cell"], replicates: Annotated[np.ndarray, "cell"]
) -> tuple[Annotated[np.ndarray, "cell"], ...]:
    """The two words of the key for each pair of a cell's number and a replicate's."""
    seed_key = tuple(np.array([word], np.uint32) for word in divmod(seed, 2**32))
    high, low = (word.astype(np.uint32) for word in np.divmod(cells.astype(np.int64), 2**32))
    return threefry(threefry(seed_key, high, low), replicates.astype(np.uint32), np.uint32(0))


def draw(
    distribution: str, key: tuple[Array, ...], step: Array, stream: int, dtype: DTypeLike
) -> Array:
    """One random number, which is the same whenever the arguments are.

    Args:
        distribution: "uniform" on (0, 1), "normal" or "halfnormal".
        key: The cell's key, from `stream_keys`.
        step: The number of the step.
        stream: The place of this noise among the model's.
        dtype: The type of the result. Normal draws have float32 precision in either.
    """
    a, b = threefry(key, step.astype(jnp.uint32), np.uint32(stream))
    if distribution == "uniform":
        return uniform_from(a, b, dtype)
    size = _half_normal(a, b)
    return (size if distribution == "halfnormal" else jnp.where(b & 1, -size, size)).astype(dtype)


def _uniform_float32(bits: Array) -> Array:
    """The top 23 bits as the middle of one of 2^23 equal parts of (0, 1)."""
    return ((bits >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def uniform_from(a: Array, b: Array, dtype: DTypeLike) -> Array:
    """A number in (0, 1) from two random words, of which float64 uses 52 bits."""
    if jnp.dtype(dtype) == jnp.float32:
        return _uniform_float32(a)
    high, low = (lax.bitcast_convert_type(x, jnp.int32).astype(jnp.float64) for x in (a, b >> 12))
    return (high + 2.0**31 + (low + 0.5) * 2.0**-20) * 2.0**-32


def _half_normal(a: Array, b: Array) -> Array:
    """The magnitude of a standard normal from two random words, by Box-Muller in float32.

    The uniform number behind the radius has 40 bits, so draws reach 7.5. None is exactly 0.
    """
    high = (a >> 16).astype(jnp.int32).astype(jnp.float32)
    low = ((a & 0xFFFF) << _SPARE_BITS) | ((b >> 1) & (2**_SPARE_BITS - 1))
    uniform = high * 2.0**-16 + (low.astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-40
    radius = jnp.sqrt(-2 * jnp.log(jnp.where(uniform < 1, uniform, 1 - 2.0**-24)))
    return radius * _sine(_uniform_float32(b) * (math.pi / 2))


def _sine(angle: Array) -> Array:
    """sin on [0, pi/2] to float32 accuracy, by its Taylor series with no argument reduction."""
    square = angle * angle
    series: Array | float = -1 / math.factorial(11)
    for n in range(4, -1, -1):
        series = multiply_add(square, series, (-1) ** n / math.factorial(2 * n + 1))
    return angle * series
