"""A point of an orbit with delays, whose tangents and returns are those of its whole past.

The present value of a tangent passes through 0 as it oscillates, and says nothing of its size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from jaxsweep.models import Model
from jaxsweep.models.delays import delayed_states
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.linear import column_echelon
from jaxsweep.numerics.wide import Number, Operand, Wide
from jaxsweep.stepping.frame import Frame, log_volumes
from jaxsweep.stepping.protocol import Point

#: The frame is reduced this many times in the longest lag, each with a pass over the past.
REDUCTIONS_PER_LAG = 4
#: A row this far below the others is never a pivot, and only records what is done to them.
_WITNESS_EXPONENT = -(2.0**44)


class DelayedPoint:
    """What such a point does differently. It is the first base of a map's and a flow's."""

    model: Model
    state: Any

    def present(self) -> Any:
        """The point as it would be without delays."""
        raise NotImplementedError

    def earlier(self, offset: Scalar) -> Any:
        """The same, with the delayed states and their tangents as they were `offset` before."""
        raise NotImplementedError

    def offsets(self, count: int | None = None) -> Annotated[Array, "sample"]:
        """Offsets across the longest lag: so many, or else enough to tell one past from another."""
        raise NotImplementedError

    def _sampled(self, function: Callable[[Any], Tree], count: int | None = None) -> Tree:
        return lax.map(lambda offset: function(self.earlier(offset)), self.offsets(count))

    def past_levels(self) -> dict[str, Annotated[Array, "sample"]]:
        names = delayed_states(self.model)
        return self._sampled(lambda point: {name: point.level(name) for name in names})

    def log_tangent(self, name: str) -> Scalar:
        return self._log_size(name, lambda point: point.log_tangent(name))

    def log_rate(self, name: str) -> Scalar:
        return self._log_size(name, lambda point: point.log_rate(name))

    def _log_size(self, name: str, log_change: Callable[[Point], Scalar]) -> Scalar:
        """ln of a change's root mean square. A population's counts as a share of its value then."""
        now = self.present()
        if name not in delayed_states(self.model):
            return log_change(now)

        def sample(point: Point) -> Scalar:
            gain = now.log(name) - point.log(name) if name in self.model.populations else 0.0
            return log_change(point) + jnp.where(jnp.isfinite(gain), gain, 0.0)

        logs = jnp.append(self._sampled(sample), log_change(now))
        return (logsumexp(2 * logs) - math.log(logs.size)) / 2

    def log_volumes(
        self, relative: Sequence[Array | bool], sizes: Sequence[Scalar] | None = None
    ) -> Annotated[Array, "vector"]:
        rows = tuple(self._rows_in_units(relative, sizes))
        logs = log_volumes(self.state.frame._replace(rows=rows), [1.0] * len(rows))
        return jnp.where(logs < wide.NEAR_FLOOR, -jnp.inf, logs)

    def reduced_frame(
        self, relative: Sequence[Array | bool] | None, sizes: Sequence[Scalar]
    ) -> tuple[Frame, Annotated[Wide, "old new"]]:
        """The frame in echelon form over the past, and the matrix that brings it there."""
        frame, units = self.state.frame, self.present().frame_units(relative, sizes)
        count, dtype = len(frame.growth.mantissa), frame.growth.mantissa.dtype
        witnesses = [
            Wide(jnp.asarray(x), jnp.full(count, _WITNESS_EXPONENT))
            for x in np.eye(count, dtype=dtype)
        ]
        rows, growth = column_echelon(
            (*self._rows_in_units(relative, sizes), *witnesses), frame.growth
        )
        matrix = jax.tree.map(lambda *each: jnp.stack(each), *rows[-count:])
        present = [
            (wide.normalise if isinstance(old, Wide) else wide.plain)(wide.multiply(row, unit))
            for old, row, unit in zip(frame.rows, rows, units, strict=False)
        ]
        reduced = Frame(tuple(present), wide.normalise(growth), frame.roles)
        return reduced, wide.normalise(wide.ldexp(matrix, -_WITNESS_EXPONENT))

    def _rows_in_units(
        self, relative: Sequence[Array | bool] | None, sizes: Sequence[Scalar] | None
    ) -> list[Wide]:
        """The frame's rows, and then rows from the past: over twice as many as it has vectors."""

        def rows_of(point: Any, names: Sequence[str]) -> list[Wide]:
            units: Sequence[Operand] = point.frame_units(relative, sizes)
            rows: Sequence[Number] = point.state.frame.rows
            indices = map(self.model.states.index, names)
            return [wide.normalise(wide.divide(rows[i], units[i])) for i in indices]

        names = delayed_states(self.model)
        count = 2 * len(self.state.frame.growth.mantissa) // len(names) + 1
        past = self._sampled(lambda point: rows_of(point, names), count)
        earlier = [
            Wide(*pair) for rows in past for pair in zip(*map(jnp.unstack, rows), strict=True)
        ]
        return [*rows_of(self.present(), self.model.states), *earlier]


def reduce_when_due(
    point: DelayedPoint,
    relative: Sequence[Array | bool] | None,
    sizes: Sequence[Scalar],
    is_due: Scalar,
) -> tuple[Frame, Annotated[Wide, "old new"]]:
    """`point.reduced_frame`, or else the frame as it is and a matrix that means nothing."""
    frame = point.state.frame
    rows = tuple(wide.normalise(x) if isinstance(x, Wide) else x for x in frame.rows)
    shape = (len(frame.growth.mantissa),) * 2
    unused = Wide(jnp.zeros(shape, frame.growth.mantissa.dtype), jnp.zeros(shape))
    return lax.cond(
        is_due,
        lambda: point.reduced_frame(relative, sizes),
        lambda: (frame._replace(rows=rows), unused),
    )
