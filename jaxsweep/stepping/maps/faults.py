"""Detect that a map's orbit has diverged, become invalid or underflowed."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax

from jaxsweep.models import Model
from jaxsweep.models.symbolic.expression import topological_order
from jaxsweep.models.symbolic.rounding import has_whole_numbers
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import first_that_holds, smaller
from jaxsweep.numerics.wide import Number, Wide
from jaxsweep.stepping.linearisation import Linearisation
from jaxsweep.stepping.maps.points import MapState
from jaxsweep.stepping.states import is_wide_population
from jaxsweep.variables import Status


class FaultDetector:
    """Finds the `Status` after each step of one cell. There is one of `bounds` for each state."""

    def __init__(self, model: Model, bounds: Sequence[Scalar]) -> None:
        self._model = model
        self._limits = [
            wide.level(wide.normalise(bound)) if is_wide_population(model, name) else bound
            for name, bound in zip(model.states, bounds, strict=True)
        ]

    def status_after(
        self,
        before: MapState,
        linearisation: Linearisation,
        computed: Sequence[Number],
        stored: Sequence[Number],
    ) -> Scalar:
        """The orbit's first fault so far, or OK.

        A state beyond the bound is DIVERGED. NaN or a negative population is INVALID. A population
        that rounding has taken to 0 is UNDERFLOW. Faults are rare, so each step only tests whether
        there is one, and a branch tells which.

        Args:
            before: The state that the step began from.
            linearisation: The map at that state.
            computed: The new values as the equations gave them.
            stored: The same values as they are carried, with wide ones normalised.
        """
        model, limits = self._model, self._limits
        sizes, populations, underflows = [], [], []
        for index, (name, value) in enumerate(zip(model.states, stored, strict=True)):
            sizes.append(wide.level(value) if isinstance(value, Wide) else jnp.abs(value))
            if name not in model.populations:
                continue
            populations.append(wide.mantissa(computed[index]))
            is_rounding, has_kink = linearisation.zero_is_rounding(index), _has_kink(model, index)
            if is_rounding is not False or has_kink:
                # Not `== 0`: subnormal numbers have lost their digits too.
                vanished = populations[-1] < jnp.finfo(before.status.dtype).tiny
                vanished &= wide.mantissa(before.values[index]) > 0
                if has_kink:
                    is_rounding |= _has_run_out_of_digits(before, linearisation, index)
                underflows.append(is_rounding & vanished)

        def which_fault() -> Scalar:
            diverged = [*map(operator.gt, sizes, limits), *(x == jnp.inf for x in populations)]
            invalid = [*map(jnp.isnan, sizes), *(x < 0 for x in populations)]
            return first_that_holds(
                (functools.reduce(operator.or_, diverged), float(Status.DIVERGED)),
                (functools.reduce(operator.or_, invalid), float(Status.INVALID)),
                otherwise=jnp.full_like(before.status, Status.UNDERFLOW),
            )

        checks = [*map(operator.le, sizes, limits), *map(operator.invert, underflows)]
        if populations:
            # This also catches a mantissa of infinity, which normalising has made negative.
            mantissas = [wide.mantissa(stored[model.states.index(x)]) for x in model.populations]
            checks.append(functools.reduce(smaller, mantissas) >= 0)
        unchanged = functools.reduce(operator.and_, checks) | (before.status != Status.OK)
        return lax.cond(unchanged, lambda: before.status, which_fault)


def _has_kink(model: Model, index: int) -> bool:
    """Whether a state's equation has a `min` or a `max`, whose zeros are taken to be meant."""
    if has_whole_numbers(model.expressions or ()):  # Those have no digits to run out of.
        return False
    nodes = topological_order([model.expressions[index]] if model.expressions else [])
    return any(node.op in ("minimum", "maximum") for node in nodes)


def _has_run_out_of_digits(before: MapState, linearisation: Linearisation, index: int) -> Scalar:
    """Whether the map's present slope, over the steps so far, would use up half of the digits.

    A 0 that a threshold gives has no slope. One on a steep slope is hit only by a state that has
    no more digits to shift out, as every orbit of the tent map is after some 54 steps.
    """
    slope = wide.normalise(linearisation.jacobian_diagonal(index))
    bits = wide.level(slope._replace(mantissa=jnp.abs(slope.mantissa)))
    return (slope.mantissa != 0) & (before.t * bits > jnp.finfo(before.status.dtype).nmant / 2)
