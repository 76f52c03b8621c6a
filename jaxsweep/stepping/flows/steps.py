"""A flow's step as measures see it: a smooth piece of the orbit.

`protocol.py` documents the methods. Here they convert from coordinates to the user's states.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
from jax import lax

from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar, Tree
from jaxsweep.numerics.selection import larger, smaller, tree_where
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.dense import Interpolant, bracketed_root, gauss_rule
from jaxsweep.stepping.flows.encodings import Encoding
from jaxsweep.stepping.flows.fits import Fit, fit
from jaxsweep.stepping.flows.path import Path
from jaxsweep.stepping.flows.points import FlowPoint
from jaxsweep.stepping.flows.scaling import Scaling
from jaxsweep.stepping.protocol import Point, Step
from jaxsweep.stepping.states import state_index

#: An adaptive step is about as long as this many steps of a method of order 5.
PARTS = 8
#: Four-point Gauss-Legendre quadrature on [0, 1], which has order 8.
_GAUSS_NODES = (0.06943184420297371, 0.33000947820757187, 0.6699905217924281, 0.9305681557970263)
_GAUSS_WEIGHTS = (
    0.17392742256872692,
    0.32607257743127305,
    0.32607257743127305,
    0.17392742256872692,
)
#: Parts in which a quantity is to be smooth are no shorter than this share of a step, which bounds
#: the error at a jump, and no more than so many are tried.
_LEAST_PART, _MOST_TRIES = 2.0**-30, 4096
#: A fit need not follow a quantity more closely than this share of each state would move it.
_FIT_NOISE = {"float64": 1e-12, "float32": 2e-6}


@dataclass(frozen=True)
class SmoothStep:
    """The `Step` along a `path`, whose entries are scaled by `scaling`."""

    start: FlowPoint
    end: FlowPoint
    path: Path
    scaling: Scaling

    @property
    def dt(self) -> Scalar:
        return self.path.dt

    @property
    def _system(self) -> CoordinateSystem:
        return self.start.system

    @functools.cached_property
    def _interpolants(self) -> list[Interpolant]:
        """One for each coordinate, turned over where that makes it rise with its state."""
        found = self.path.interpolants()
        for index, coefficients in enumerate(self.path.coefficients[0]):
            if self._system.is_signed(index):
                sign, old = self._system.sign(index), found[index]
                turned = tuple(sign * x for x in coefficients)
                found[index] = Interpolant(sign * old.start, sign * old.end, turned)
        return found

    @functools.cached_property
    def _fits(self) -> dict[str, Fit]:
        return {}

    def _fit(self, text: str) -> Fit:
        """The fit of a quantity, which under noise is a line as the path is."""
        if text not in self._fits:
            first, last = (x[text].astype(jnp.float64) for x in (self.start, self.end))
            if self._system.model.noise:
                self._fits[text] = Fit(
                    Interpolant(first, last, (last - first,)), jnp.asarray(False)
                )
            else:
                size = self.start.sensitivity(text) + self.end.sensitivity(text)
                noise = _FIT_NOISE[self._system.dtype.name] * jnp.where(size < jnp.inf, size, 0)
                self._fits[text] = fit(
                    lambda x: self._point_at(x)[text].astype(jnp.float64), first, last, noise
                )
        return self._fits[text]

    def _is_quantity(self, name: str) -> bool:
        return name not in self._system.model.states

    def _curve(self, name: str, value: float = 0.0) -> tuple[Interpolant, Scalar | float]:
        """The interpolant that rises with a state or a quantity, and a `value` in its terms."""
        if self._is_quantity(name):
            return self._fit(name).interpolant, value
        index = state_index(self._system.model, name)
        return self._interpolants[index], self._threshold(index, value)

    def extremes(self, name: str) -> tuple[Scalar, Scalar]:
        if self._is_quantity(name):
            return self._fit(name).interpolant.extremes()
        system, index = self._system, state_index(self._system.model, name)
        if system.is_signed(index):
            return self._signed_extremes(name, index)
        low, high = self._interpolants[index].extremes()
        if system.is_clipped(index):
            low = larger(low, 0)
        low, high = (system.level(index, self.scaling.unscale_value(index, x)) for x in (low, high))
        return low, high

    def _signed_extremes(self, name: str, index: int) -> tuple[Scalar, Scalar]:
        """The levels of a signed logarithm cost exponentials, so those of the ends are reused."""
        size, ends = self.path.interpolants()[index], (self.start.level(name), self.end.level(name))
        logs = size.extremes()
        a, b = lax.cond(
            size.has_turn, lambda: tuple(self._system.level(index, x) for x in logs), lambda: ends
        )
        return smaller(a, b), larger(a, b)

    def integral(self, name: str) -> Scalar:
        if self._is_quantity(name):
            return self.dt * self._fit(name).interpolant.mean()
        system, index = self._system, state_index(self._system.model, name)
        interpolant = self.path.interpolants()[index]
        if not system.is_log(index):
            return self.dt * wide.plain(self.scaling.unscale_value(index, interpolant.mean()))
        size = jnp.where(system.absent[index], 0, self.dt * interpolant.mean_of_exp())
        return system.sign(index) * size if system.is_signed(index) else size

    def crossing(self, name: str, value: float, upward: bool = True) -> tuple[Scalar, Scalar]:
        interpolant, threshold = self._curve(name, value)
        crossed, theta = interpolant.crossing(threshold, upward)
        return crossed, self._time_at(theta)

    def time_below(self, name: str, value: float) -> Scalar:
        interpolant, threshold = self._curve(name, value)
        return interpolant.share_below(threshold) * self.dt

    def nodes(self, name: str) -> Sequence[tuple[Scalar, Scalar | float]]:
        interpolant = self._fit(name).interpolant
        if self._system.model.noise:  # The line between two points of a path has less variance.
            return [(interpolant.start, self.dt / 2), (interpolant.end, self.dt / 2)]
        return [(interpolant(theta), weight * self.dt) for theta, weight in gauss_rule()]

    def in_smooth_parts(
        self, names: Sequence[str], update: Callable[[Tree, Step], Tree], totals: Tree
    ) -> Tree:
        return self.cut_where_rough(names, update, totals, jnp.asarray(False))

    def cut_where_rough(
        self,
        names: Sequence[str],
        update: Callable[[Tree, SmoothStep], Tree],
        totals: Tree,
        stays_whole: Scalar,
    ) -> Tree:
        """`in_smooth_parts`, unless the step `stays_whole`. A part is halved until it fits."""
        if self._system.model.noise or not (names := list(filter(self._is_quantity, names))):
            return update(totals, self)

        def try_part(
            carry: tuple[Scalar, Scalar, Scalar, Tree],
        ) -> tuple[Scalar, Scalar, Scalar, Tree]:
            first, width, tries, old = carry
            last = jnp.where(tries < _MOST_TRIES, smaller(first + width, 1.0), 1.0)
            part = self._between(first, last, first == 0, last == 1)
            is_rough = functools.reduce(operator.or_, [part._fit(x).is_rough for x in names])
            is_rough &= (width > _LEAST_PART) & (tries < _MOST_TRIES) & ~stays_whole
            new = lax.cond(is_rough, lambda: old, lambda: update(old, part))
            width = (last - first) * jnp.where(is_rough, 0.5, 1.5)
            return jnp.where(is_rough, first, last), width, tries + 1, new

        zero = jnp.zeros(())
        return lax.while_loop(lambda x: x[0] < 1, try_part, (zero, zero + 1, zero, totals))[-1]

    def peak(self, name: str) -> tuple[Scalar, Scalar]:
        interpolant, _ = self._curve(name)
        # The stored slopes, not the interpolant's: both steps at a boundary must see the same sign.
        has_peak = interpolant.has_peak(self.start.is_rising(name), self.end.is_rising(name))
        return has_peak, self._time_at(interpolant.turning_point[0])

    def at(self, t: Scalar) -> FlowPoint:
        return self._point_at((t - self.start.t) / self.dt)

    def root(self, function: Callable[[Point], Scalar]) -> tuple[Scalar, Scalar]:
        before, after = function(self.start), function(self.end)
        crossed = (before < 0) & (after >= 0)

        def search() -> Scalar:
            theta = bracketed_root(
                lambda x: function(self._point_at(x)), (0.0, before), (1.0, after)
            )
            return self._time_at(theta)

        return crossed, lax.cond(crossed, search, lambda: self.end.t)

    def log_growth(self, name: str) -> Scalar:
        system, index = self._system, state_index(self._system.model, name)
        if system.is_log(index):
            return self.path.end[0][index] - self.path.start[0][index]

        def growth_rate(theta: Scalar) -> Scalar:
            """The population's own entry of the Jacobian, less Itô's correction."""
            state = self._point_at(theta).state
            drift, *diffusions = (
                system.jacobian_diagonal(index, state.t, state.coordinates, noise)
                for noise in (None, *system.model.noise)
            )
            return drift - sum(x * x for x in diffusions) / 2

        rates = lax.map(growth_rate, jnp.array(_GAUSS_NODES))
        return self.dt * (jnp.array(_GAUSS_WEIGHTS) * rates).sum()

    def in_parts(self, update: Callable[[Tree, Step], Tree], totals: Tree) -> Tree:
        """`totals` after an `update` with each of some equal parts of the step."""
        return lax.fori_loop(0, PARTS, lambda i, old: update(old, self.part(i, PARTS)), totals)

    def part(self, index: Scalar, count: Scalar | int) -> SmoothStep:
        """The one at `index` among `count` equal parts of the step, without tangents."""
        first, last = (jnp.asarray(i, jnp.float64) / count for i in (index, index + 1))
        return self._between(first, last, index == 0, index == count - 1)

    def _between(
        self, first: Scalar, last: Scalar, is_first: Scalar, is_last: Scalar
    ) -> SmoothStep:
        """The part from one share of the step to another. Its outer ends are the step's own."""
        start, end = (
            tree_where(is_outer, outer.without_tangents, self._point_at(theta).state)
            for is_outer, outer, theta in (
                (is_first, self.start.state, first),
                (is_last, self.end.state, last),
            )
        )
        points = replace(self.start, state=start), replace(self.end, state=end)
        return SmoothStep(*points, self.path.orbit_between(first, last), self.scaling)

    def _threshold(self, index: int, value: float) -> Scalar | float:
        """A `value` of a state, in the terms of its interpolant."""
        system = self._system
        if system.encodings[index] is Encoding.PLAIN:
            return value
        if not system.is_log(index):
            return self.scaling.scale_value(index, jnp.asarray(value, system.dtype))
        sign = system.sign(index) if system.is_signed(index) else 1.0
        size = math.log(abs(value)) if value else -math.inf
        threshold = sign * jnp.where(sign * value > 0, size, -math.inf)
        at_zero = math.inf if value > 0 else -math.inf
        return jnp.where(system.absent[index], at_zero, threshold).astype(system.dtype)

    def _time_at(self, theta: Scalar) -> Scalar:
        return self.start.t + theta * self.dt

    def _point_at(self, theta: Scalar) -> FlowPoint:
        """The orbit, without its tangents, once the share `theta` of the step has passed."""
        coordinates, slopes = (self.scaling.unscale([x])[0] for x in self.path.orbit_at(theta))
        state = self.start.state.without_tangents._replace(
            t=self._time_at(theta), coordinates=coordinates, slopes=slopes
        )
        return replace(self.start, state=state)
