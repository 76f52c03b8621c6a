"""Forward differentiation that rounds alike in every version of JAX.

JAX rewrites its derivatives of quotients and elementary functions from one release to the next.
So a function is traced, and those operations are given rules of their own before JAX goes on.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Literal

Result = TypeVar("Result")
#: The change in a result `y`, for a change `d` in one argument, at arguments `x` or `u` and `v`.
_Slope = Callable[..., Array]


def _tanh_slope(d: Array, y: Array, x: Array) -> Array:
    small = jnp.exp(-2 * abs(x))  # 1 - y^2 would round to 0 from |x| = 19.
    return d * (4 * small / (1 + small) ** 2)


_SLOPES: dict[str, Sequence[_Slope]] = {
    "div": [lambda d, y, u, v: d / v, lambda d, y, u, v: -(y * d) / v],
    "sqrt": [lambda d, y, x: d * (0.5 / y)],
    "exp": [lambda d, y, x: d * y],
    "expm1": [lambda d, y, x: d * jnp.exp(x)],
    "log": [lambda d, y, x: d / x],
    "log1p": [lambda d, y, x: d / (1 + x)],
    "sin": [lambda d, y, x: d * jnp.cos(x)],
    "cos": [lambda d, y, x: -d * jnp.sin(x)],
    "tan": [lambda d, y, x: d * (1 + y * y)],
    "asin": [lambda d, y, x: d / jnp.sqrt((1 - x) * (1 + x))],
    "acos": [lambda d, y, x: -d / jnp.sqrt((1 - x) * (1 + x))],
    "atan": [lambda d, y, x: d / (1 + x * x)],
    "atan2": [
        lambda d, y, u, v: d * (v / (u * u + v * v)),
        lambda d, y, u, v: -d * (u / (u * u + v * v)),
    ],
    "sinh": [lambda d, y, x: d * jnp.cosh(x)],
    "cosh": [lambda d, y, x: d * jnp.sinh(x)],
    "tanh": [_tanh_slope],
    "asinh": [lambda d, y, x: d / jnp.sqrt(x * x + 1)],
    "acosh": [lambda d, y, x: d / jnp.sqrt((x - 1) * (x + 1))],
    "atanh": [lambda d, y, x: d / ((1 - x) * (1 + x))],
}


def jvp(
    function: Callable[..., Result], primals: Sequence[Any], tangents: Sequence[Any]
) -> tuple[Result, Result]:
    """As `jax.jvp`: the function's value, and its change along `tangents`."""
    traced, form = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*primals)

    def again(*arguments: Any) -> Result:
        found = _evaluated(traced, jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(form), found)

    value, change = jax.jvp(again, tuple(primals), tuple(tangents))
    return value, change


def _evaluated(traced: ClosedJaxpr, arguments: Sequence[Array]) -> list[Array]:
    jaxpr = traced.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *arguments], strict=True))

    def read(atoms: Sequence[Any]) -> list[Array]:
        return [atom.val if isinstance(atom, Literal) else known[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        primitive, inputs = equation.primitive, read(equation.invars)
        if primitive.name == "jit":
            results = _evaluated(equation.params["jaxpr"], inputs)
        elif primitive.name in _SLOPES and jnp.issubdtype(
            equation.outvars[0].aval.dtype, jnp.floating
        ):
            results = [_with_own_slopes(primitive.name)(*inputs)]
        else:
            found = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
            results = found if primitive.multiple_results else [found]
        known.update(zip(equation.outvars, results, strict=True))
    return read(jaxpr.outvars)


@functools.cache
def _with_own_slopes(name: str) -> Callable[..., Array]:
    plain = getattr(lax, name)

    def rule(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
        value, pairs = plain(*primals), zip(_SLOPES[name], tangents, strict=True)
        # An argument that does not change adds nothing, even where its slope is infinite.
        terms = [slope(d, value, *primals) for slope, d in pairs if not isinstance(d, SymbolicZero)]
        return value, functools.reduce(jnp.add, terms) if terms else jnp.zeros_like(value)

    function = jax.custom_jvp(lambda *arguments: plain(*arguments))
    function.defjvp(rule, symbolic_zeros=True)
    return function
