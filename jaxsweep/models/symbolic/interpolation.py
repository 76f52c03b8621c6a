"""The operation that reads a table of points, with straight lines between them."""

from __future__ import annotations

import functools
import hashlib
from types import ModuleType
from typing import Annotated, Any, Self

import numpy as np

#: An argument this near to a point, as a share of its size and the spacing, has reached that point.
_ROUNDING = 1e-12
#: An end may be passed by this share of the span, as it is where a switch stops a state there.
_SLACK = 1e-9


class Interpolation(str):
    """A node's `op` that carries its own data. As a text, it is equal only for equal operations.

    Attributes:
        name: what equations call the table.
        knots, heights: its points. If it repeats, the last begins the next turn.
        period: that of its repeats, or None.
        is_held: whether it keeps its last value beyond an end, where it is otherwise NaN.
        order: 0 for the value, and 1 for the slope.
    """

    name: str
    knots: Annotated[np.ndarray, "point"]
    heights: Annotated[np.ndarray, "point"]
    period: float | None
    is_held: bool
    order: int

    @classmethod
    def of(cls, name: str, knots: np.ndarray, heights: np.ndarray, period: float | None) -> Self:
        """The table's value."""
        if period is not None and knots[0] + period > knots[-1]:
            knots, heights = np.append(knots, knots[0] + period), np.append(heights, heights[0])
        digest = hashlib.blake2b(knots.tobytes() + heights.tobytes(), digest_size=16).hexdigest()
        op = cls(f"{name} {digest} {period}")
        op.name, op.knots, op.heights, op.period = name, knots, heights, period
        op.is_held, op.order = False, 0
        return op

    def _variant(self, mark: str, **changes: object) -> Self:
        op = type(self)(f"{self} {mark}")
        vars(op).update(vars(self), **changes)
        return op

    def held(self) -> Self:
        """The same for an argument that is checked elsewhere, and that a step may take too far."""
        return self if self.is_held else self._variant("held", is_held=True)

    def slope(self) -> Self:
        """The derivative of the value."""
        return self._variant("slope", order=1)

    def evaluate(self, xp: ModuleType, x: Any) -> Any:
        """The operation at `x`. `xp` is `numpy` or `jax.numpy`."""
        dtype = xp.result_type(x, float)
        place, index = self._locate(xp, x)
        slope = xp.asarray(np.diff(self.heights) / np.diff(self.knots))[index]
        inside = xp.clip(place, self.knots[0], self.knots[-1])
        value = xp.asarray(self.heights)[index] + slope * (inside - xp.asarray(self.knots)[index])
        found = slope if self.order else value
        if self.period is None and not self.is_held:
            found = xp.where(
                xp.abs(inside - place) <= _SLACK * (self.knots[-1] - self.knots[0]), found, np.nan
            )
        return found.astype(dtype)

    def way_to_knot(self, xp: ModuleType, x: Any, rate: Any) -> Any:
        """How far `x`, which moves at `rate`, is from the next point. Infinite past the last."""
        slack = xp.sign(rate) * _ROUNDING * (xp.abs(x) + np.diff(self.knots).min())
        place, index = self._locate(xp, x + slack)
        way = (xp.asarray(self.knots)[index + (rate > 0)] - place + slack) * xp.sign(rate)
        return xp.where(way > 0, way, np.inf)

    @functools.cached_property
    def _spacing(self) -> float | None:
        """That of the points, if it is even to rounding."""
        even = np.linspace(self.knots[0], self.knots[-1], len(self.knots))
        spacing = float(self.knots[-1] - self.knots[0]) / (len(self.knots) - 1)
        return spacing if np.abs(self.knots - even).max() <= _ROUNDING * spacing else None

    def _locate(self, xp: ModuleType, x: Any) -> tuple[Any, Any]:
        """`x` in the first turn, and the number of the interval that is nearest to it."""
        place, first, last = xp.asarray(x, float), self.knots[0], len(self.knots) - 2
        if self.period is not None:
            place = place - self.period * xp.floor((place - first) / self.period)
        if self._spacing is not None:
            steps = xp.floor((place - first) / self._spacing)
            return place, xp.where(steps > 0, xp.minimum(steps, last), 0).astype(np.int32)
        index, knots = xp.zeros(xp.shape(place), np.int32), xp.asarray(self.knots)
        for bit in reversed(range(last.bit_length())):  # Bisection.
            trial = xp.minimum(index + (1 << bit), last)
            index = xp.where(knots[trial] <= place, trial, index)
        return place, index
