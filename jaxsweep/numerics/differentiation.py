"""Forward differentiation that rounds alike in every version of JAX.

JAX rewrites its derivatives of quotients and elementary functions from one release to the next.
So a function is traced, and those operations are given rules of their own before JAX goes on.

These rules are for JAX functions. `models/symbolic/derivative.py` states the same slopes for
expression trees, so that they can be evaluated in wide numbers. The two need not round alike.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Literal, Var

from jaxsweep.numerics.arrays import PyTree, Tree

#: The change in a result `y`, for a change `d` in one argument, at arguments `x` or `u` and `v`.
_Rule = Callable[..., Array]


def _tanh_rule(d: Array, y: Array, x: Array) -> Array:
    small = jnp.exp(-2 * abs(x))  # 1 - y^2 would round to 0 from |x| = 19.
    return d * (4 * small / (1 + small) ** 2)


#: For each of JAX's primitives that is replaced, a rule for each of its arguments.
_RULES: dict[str, Sequence[_Rule]] = {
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
    "tanh": [_tanh_rule],
    "asinh": [lambda d, y, x: d / jnp.sqrt(x * x + 1)],
    "acosh": [lambda d, y, x: d / jnp.sqrt((x - 1) * (x + 1))],
    "atanh": [lambda d, y, x: d / ((1 - x) * (1 + x))],
}


def jvp(
    function: Callable[..., Tree], primals: Sequence[PyTree], tangents: Sequence[PyTree]
) -> tuple[Tree, Tree]:
    """The value of `function` at `primals` and its derivative along `tangents`, as `jax.jvp`."""
    traced, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*primals)

    def with_own_rules(*arguments: PyTree) -> Tree:
        outputs = _evaluate(traced, jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    value, change = jax.jvp(with_own_rules, tuple(primals), tuple(tangents))
    return value, change


def _evaluate(traced: ClosedJaxpr, arguments: Sequence[Array]) -> list[Array]:
    """Run a jaxpr, with each primitive in `_RULES` replaced by one that has those rules."""
    jaxpr = traced.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *arguments], strict=True))

    def read(atoms: Sequence[Var | Literal]) -> list[Array]:
        return [atom.val if isinstance(atom, Literal) else values[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        primitive, inputs = equation.primitive, read(equation.invars)
        if primitive.name == "jit":
            results = _evaluate(equation.params["jaxpr"], inputs)
        elif primitive.name in _RULES and jnp.issubdtype(
            getattr(equation.outvars[0].aval, "dtype", bool), jnp.floating
        ):
            results = [_primitive_with_rules(primitive.name)(*inputs)]
        else:
            bound = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
            results = bound if primitive.multiple_results else [bound]
        values.update(zip(equation.outvars, results, strict=True))
    return read(jaxpr.outvars)


@functools.cache
def _primitive_with_rules(name: str) -> Callable[..., Array]:
    """The function of `lax` with this name, differentiated by its `_RULES`."""
    original = getattr(lax, name)

    def jvp_rule(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
        value, pairs = original(*primals), zip(_RULES[name], tangents, strict=True)
        # An argument that does not change adds nothing, even where its slope is infinite.
        terms = [rule(d, value, *primals) for rule, d in pairs if not isinstance(d, SymbolicZero)]
        return value, functools.reduce(jnp.add, terms) if terms else jnp.zeros_like(value)

    function = jax.custom_jvp(lambda *arguments: original(*arguments))
    function.defjvp(jvp_rule, symbolic_zeros=True)
    return function
