"""A model's right-hand side at one point, with its derivatives, for text and functions alike."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxsweep.errors import InputError
from jaxsweep.models import Model
from jaxsweep.models.symbolic.derivative import differentiate, jacobian
from jaxsweep.models.symbolic.expression import ONE, ZERO, Expr, symbol
from jaxsweep.models.symbolic.rounding import rounded_to_zero
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.differentiation import jvp
from jaxsweep.numerics.wide import Number, Wide
from jaxsweep.stepping.evaluator import Chance, Evaluator
from jaxsweep.stepping.states import has_wide_range

#: Up to this many states, wide tangents go through the Jacobian's entries, many of which are
#: plain. Beyond it, one pass along the vector is cheaper than a pass for each column.
_MAX_STATES_FOR_JACOBIAN = 3


class Linearisation(Protocol):
    """The right-hand side f and its Jacobian at one point. An `index` is that of a state."""

    def values(self) -> tuple[Number, ...]:
        """f, with one entry for each state."""

    def plain_value(self, index: int) -> Scalar:
        """One entry of f, for a use in which underflow does no harm."""

    def jacobian_times(
        self, vector: Sequence[Number], delayed: Mapping[str, Number] | None = None
    ) -> tuple[Number, ...]:
        """The Jacobian times `vector`, whose entries may have an axis for several vectors.

        `delayed` has its entry for each of the model's delays.
        """

    def jacobian_diagonal(self, index: int) -> Number:
        """One entry of the Jacobian's diagonal."""

    def zero_is_rounding(self, index: int) -> Scalar | bool:
        """Whether a value of exactly 0 for this population would be the work of rounding."""


def linearise(
    model: Model,
    state: Sequence[Number],
    params: Mapping[str, Scalar],
    t: Scalar,
    inputs: Mapping[str, Number],
    equations: tuple[Expr, ...] | None = None,
    coefficient_of: str | None = None,
    chance: Chance | None = None,
) -> Linearisation:
    """The model's right-hand side at a point.

    Args:
        model: The model.
        state: The value of each state. Populations are `Wide` if the model `has_wide_range`.
        params: The value of each constant.
        t: The time.
        inputs: The value of each noise, delay and draw.
        equations: Expressions to use in place of a text model's own.
        coefficient_of: The name of a noise. If it is given, f is that noise's coefficient.
        chance: The source of any random counts.
    """
    equations = equations or model.expressions
    if equations is None:
        noise = {name: wide.plain(x) for name, x in inputs.items()}

        def rhs(*point: Array) -> tuple[Array, ...]:
            if coefficient_of is None:
                return model.rhs(point, params, t, noise)
            unit = {name: jnp.full_like(x, name == coefficient_of) for name, x in noise.items()}
            return jvp(lambda draws: model.rhs(point, params, t, draws), (noise,), (unit,))[1]

        return _FunctionLinearisation(rhs, tuple(wide.plain(x) for x in state))
    if coefficient_of is not None:
        equations = differentiate(equations, {coefficient_of: ONE})
    values = {"t": t, **params, **inputs, **dict(zip(model.states, state, strict=True))}
    evaluator = Evaluator(
        values, params, wide.mantissa(state[0]).dtype, has_wide_range(model), chance
    )
    return _TextLinearisation(model, equations, evaluator)


class _TextLinearisation:
    """The `Linearisation` of equations as text, by symbolic differentiation."""

    def __init__(self, model: Model, equations: tuple[Expr, ...], evaluator: Evaluator) -> None:
        self._model, self._equations, self._evaluate = model, equations, evaluator
        self._vector_count = 0

    def values(self) -> tuple[Number, ...]:
        return self._evaluate(self._equations)

    def plain_value(self, index: int) -> Scalar:
        return self._evaluate.plain(self._equations[index])

    def jacobian_times(
        self, vector: Sequence[Number], delayed: Mapping[str, Number] | None = None
    ) -> tuple[Number, ...]:
        states, entries = (
            (*self._model.states, *(delayed or ())),
            (*vector, *(delayed or {}).values()),
        )
        # Each vector has symbols of its own, since the evaluator remembers the value of each node.
        self._vector_count += 1
        direction = {name: symbol(f"vector {self._vector_count} along {name}") for name in states}
        for component, value in zip(direction.values(), entries, strict=True):
            self._evaluate.define_tangent(component.name, value)
        if has_wide_range(self._model) and len(states) <= _MAX_STATES_FOR_JACOBIAN:
            rows = jacobian(self._equations, states)
            products = [map(Expr.__mul__, row, direction.values()) for row in rows]
            changes = tuple(functools.reduce(Expr.__add__, terms) for terms in products)
        else:
            changes = differentiate(self._equations, direction)
        return tuple(map(_broadcast_like, self._evaluate(changes), vector))

    def jacobian_diagonal(self, index: int) -> Number:
        derivative = differentiate([self._equations[index]], {self._model.states[index]: ONE})
        return self._evaluate(derivative)[0]

    @functools.cached_property
    def _rounding_conditions(self) -> tuple[Expr, ...]:
        model = self._model
        return rounded_to_zero(self._equations, (*model.states, *model.delays), model.rare_names)

    def zero_is_rounding(self, index: int) -> Scalar | bool:
        condition = self._rounding_conditions[index]
        return condition is not ZERO and wide.mantissa(self._evaluate([condition])[0]) != 0


def _broadcast_like(value: Number, template: Number) -> Number:
    """`value` with the shape and type of `template`, and wide if that is."""
    value = wide.widen(value) if isinstance(template, Wide) else value
    return jax.tree.map(
        lambda x, y: jnp.broadcast_to(jnp.asarray(x, y.dtype), y.shape), value, template
    )


class _FunctionLinearisation:
    """The `Linearisation` of a Python function, by automatic differentiation in plain floats."""

    def __init__(self, rhs: Callable[..., tuple[Array, ...]], state: tuple[Array, ...]) -> None:
        self._rhs, self._state = rhs, state
        self._values = rhs(*state)
        if any(value.size != 1 for value in self._values):
            raise InputError("the model function must return one number for each state, not arrays")

    def values(self) -> tuple[Scalar, ...]:
        return tuple(value.reshape(()) for value in self._values)

    def plain_value(self, index: int) -> Scalar:
        return self.values()[index]

    def jacobian_times(
        self, vector: Sequence[Number], delayed: Mapping[str, Number] | None = None
    ) -> tuple[Number, ...]:
        if wide.mantissa(vector[0]).ndim:
            return jax.vmap(self.jacobian_times)(tuple(vector))
        changes = jvp(self._rhs, self._state, tuple(vector))[1]
        return tuple(change.reshape(()) for change in changes)

    def jacobian_diagonal(self, index: int) -> Number:
        unit = [jnp.full_like(x, i == index) for i, x in enumerate(self._state)]
        return self.jacobian_times(unit)[index]

    def zero_is_rounding(self, index: int) -> Scalar | bool:
        """Always, since nothing shows how a function came to its 0."""
        return True
