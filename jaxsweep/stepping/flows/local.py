"""Expressions other than the rates, at one point of a flow: their values and their derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp

from jaxsweep.models.symbolic.derivative import differentiate
from jaxsweep.models.symbolic.expression import Expr, symbol
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.wide import Number, Operand
from jaxsweep.stepping.evaluator import Evaluator
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.states import has_wide_range


class Local:
    """Evaluates expressions in the states, the constants, the modes and time.

    It works in float64 in every precision, so that a switch in `t` is sharp however late it comes.
    """

    def __init__(
        self,
        system: CoordinateSystem,
        modes: Mapping[str, Scalar],
        t: Scalar,
        coordinates: Sequence[Number],
    ) -> None:
        self._system, self._coordinates, model = system, coordinates, system.model
        locked = system.in_modes(modes)
        self._states, self._factors = locked.states(coordinates), locked.chain_factors(coordinates)
        constants = {**system.params, **modes}
        values = {"t": t, **constants, **dict(zip(model.states, self._states, strict=True))}
        self._delayed = system.past.at(t, self._states) if system.past else None
        values |= self._delayed.values if self._delayed else {}
        self._evaluate = Evaluator(_in_float64(values), constants, "float64", has_wide_range(model))
        self._direction_count = 0

    def values(self, roots: Sequence[Expr]) -> tuple[Number, ...]:
        """The value of each of `roots`."""
        return self._evaluate(roots)

    def plain(self, roots: Sequence[Expr]) -> list[Scalar]:
        """The same as plain floats. One that would underflow is the smallest float, of its sign."""
        return list(map(_keep_sign, self.values(roots)))

    def rates(self, roots: Sequence[Expr], slopes: Sequence[Number]) -> list[Scalar]:
        """The time derivative of each of `roots`, where the coordinates move at `slopes`."""
        velocity = [
            wide.multiply(slope, state) if self._system.is_log(index) else slope
            for index, (slope, state) in enumerate(zip(slopes, self._states, strict=True))
        ]
        earlier = self._delayed.rates(velocity) if self._delayed else {}
        return list(map(_keep_sign, self._derivatives(roots, velocity, earlier, jnp.ones(()))))

    def changes(
        self, roots: Sequence[Expr], vector: Sequence[Number], delay: Number | None = None
    ) -> tuple[Number, ...]:
        """The derivative of each of `roots` along a tangent `vector` and a `delay` in time."""
        amounts = [wide.multiply(x, a) for x, a in zip(vector, self._factors, strict=True)]
        earlier = self._delayed.changes(amounts) if self._delayed else {}
        if (
            self._delayed and delay is not None
        ):  # Only an event's value is asked for at another time.
            rates = self._delayed.rates([wide.multiply(x, 0.0) for x in self._states])
            earlier = {k: wide.add(x, wide.multiply(delay, rates[k])) for k, x in earlier.items()}
        return self._derivatives(roots, amounts, earlier, delay)

    def _derivatives(
        self,
        roots: Sequence[Expr],
        amounts: Sequence[Number],
        earlier: Mapping[str, Number],
        delay: Number | None,
    ) -> tuple[Number, ...]:
        model = self._system.model
        moves = dict(zip(model.states, amounts, strict=True)) | dict(earlier)
        if delay is not None and model.has_clock:
            moves["t"] = delay
        # Each direction has symbols of its own, since the evaluator remembers each node's value.
        self._direction_count += 1
        direction = {name: symbol(f"change {self._direction_count} in {name}") for name in moves}
        for name, amount in moves.items():
            self._evaluate.define_tangent(direction[name].name, _in_float64(amount))
        return self._evaluate(differentiate(roots, direction))


def like(value: Operand, template: Number) -> Number:
    """`value` with the shape and the precision of `template`, and wide only if that is."""
    value = wide.widen(value) if isinstance(template, wide.Wide) else wide.plain(value)
    return jax.tree.map(
        lambda x, y: jnp.broadcast_to(jnp.asarray(x, y.dtype), y.shape), value, template
    )


def _in_float64(tree: Tree) -> Tree:
    return jax.tree.map(lambda x: x if isinstance(x, float) else x.astype(jnp.float64), tree)


def _keep_sign(x: Number) -> Scalar:
    value = wide.plain(x)
    if not isinstance(x, wide.Wide):
        return value
    return jnp.where(value == 0, jnp.sign(x.mantissa) * jnp.finfo(value.dtype).tiny, value)
