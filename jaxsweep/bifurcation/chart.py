"""The coordinates without units in which curves are followed, and the model as seen in them.

A parameter runs from 0 to 1 across its range. A population that is present is a logarithm, one
that is absent is left out, and another state is an inverse hyperbolic sine. So a length along a
curve means the same in any units. Eigenvalues and normal forms still come from the derivatives in
the user's coordinates, which are only rescaled.
"""

from __future__ import annotations

import contextlib
import functools
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np

from jaxsweep.bifurcation.boundary_slopes import INFINITE_EIGENVALUE
from jaxsweep.bifurcation.compiled import Derivatives, Variables
from jaxsweep.bifurcation.problem import SearchRegion, holds_turn, turns_in
from jaxsweep.bifurcation.tolerances import SIGNLESS_RATE
from jaxsweep.models.angles import whole_turns

#: A position or a direction in a chart: the present states, and then the varied parameters.
Coords: TypeAlias = Annotated[np.ndarray, "coordinate"]
#: The residuals of some equations, and their derivatives by the coordinates of a chart.
Equations: TypeAlias = tuple[
    Annotated[np.ndarray, "equation"], Annotated[np.ndarray, "equation coordinate"]
]
#: The eigenvalues of a Jacobian, or some of them, as complex numbers.
Eigenvalues: TypeAlias = Annotated[np.ndarray, "mode"]

#: A state that grows by this many e-folds has gone as far as a parameter across its range.
E_FOLDS_PER_UNIT = 8.0
#: A positive range whose ends have at least this ratio is crossed logarithmically.
_LOGARITHMIC_RATIO = 50.0
#: A curve may be this far outside the box, relative to the state's scale, and so lie on its edge.
_BOX_SLACK = 1e-9
#: An eigenvalue this much smaller than the largest has lost half of its digits to that one.
_STIFF_RATIO = 1e-8


@dataclass(frozen=True)
class ParameterRange:
    """A varied parameter, whose coordinate is the fraction of the way from `low` to `high`."""

    name: str
    low: float
    high: float

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= _LOGARITHMIC_RATIO * self.low

    def value(self, fraction: float) -> float:
        """The value at `fraction` of the way across, which is exact at both ends."""
        if self.is_logarithmic:
            return self.low ** (1 - fraction) * self.high**fraction
        return self.low * (1 - fraction) + self.high * fraction

    def fraction(self, value: float) -> float:
        """How far across the range `value` lies."""
        if self.is_logarithmic:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    def slope(self, value: float) -> float:
        """The derivative of the value by the fraction."""
        return value * np.log(self.high / self.low) if self.is_logarithmic else self.high - self.low


class Chart:
    """Coordinates on the face of `state`: its present states, and then every varied parameter.

    `scale` is a typical size of each state, and `region` has the limits that the user gave.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        ranges: tuple[ParameterRange, ...],
        scale: Annotated[np.ndarray, "state"],
        region: SearchRegion,
        state: Annotated[np.ndarray, "state"],
    ) -> None:
        model = derivatives.model
        self.derivatives, self.ranges, self.scale, self.region = derivatives, ranges, scale, region
        self.is_map = model.kind == "map"
        self.is_population = np.isin(model.states, model.populations)
        is_absent = self.is_population & (state == 0)
        #: The indices of the states of each kind.
        self.present, self.absent = np.flatnonzero(~is_absent), np.flatnonzero(is_absent)
        #: The index of each coordinate among the variables.
        self.columns = np.concatenate([self.present, len(state) + np.arange(len(ranges))])

    def coords_of(self, variables: Variables) -> Coords:
        """The coordinates of a point on this face."""
        n = len(self.scale)
        ratio = variables[:n] / self.scale
        states = np.where(self.is_population, np.log(ratio), np.arcsinh(ratio)) / E_FOLDS_PER_UNIT
        params = zip(self.ranges, variables[n:], strict=True)
        return np.concatenate([states[self.present], [each.fraction(x) for each, x in params]])

    def contains(self, state: Annotated[np.ndarray, "state"]) -> bool:
        """Whether `state` is on this face."""
        return np.array_equal(np.flatnonzero(self.is_population & (state == 0)), self.absent)

    def block(self, transverse: bool) -> np.ndarray:
        """The absent states if `transverse`, or else the present ones.

        The Jacobian is block triangular between the two, so each has eigenvalues of its own.
        """
        return self.absent if transverse else self.present


class ChartPoint:
    """The model and its derivatives at `coords`, which need not be an equilibrium yet."""

    def __init__(self, chart: Chart, coords: Coords) -> None:
        self.chart, self.coords = chart, coords
        present, n = chart.present, len(chart.scale)
        e_folds = np.zeros(n)
        e_folds[present] = E_FOLDS_PER_UNIT * coords[: len(present)]
        state = chart.scale * np.where(chart.is_population, np.exp(e_folds), np.sinh(e_folds))
        size = np.where(chart.is_population, state, np.hypot(state, chart.scale))
        state[chart.absent] = 0.0
        #: The coordinates of the varied parameters.
        self.fractions = coords[len(present) :]
        params = [each.value(x) for each, x in zip(chart.ranges, self.fractions, strict=True)]
        slopes = [each.slope(x) for each, x in zip(chart.ranges, params, strict=True)]

        #: The states followed by the varied parameters, and the two apart, in the user's units.
        self.variables = np.concatenate([state, params])
        self.state, self.params = state, self.variables[n:]
        #: The derivative of each variable by its coordinate.
        self.units = np.concatenate([E_FOLDS_PER_UNIT * size, slopes])
        self.taylor = chart.derivatives.taylor(self.variables)
        #: The first derivatives by the variables, in `units`. That changes no eigenvalue.
        self.jacobian = self.taylor.jacobian * self.units / self.units[:n, None]

    @functools.cached_property
    def hessian(self) -> Annotated[np.ndarray, "state variable variable"]:
        """The second derivatives by the variables, in `units`."""
        row_units = self.units[: len(self.state), None, None]
        return self.taylor.hessian * np.outer(self.units, self.units) / row_units

    @functools.cached_property
    def turns(self) -> Annotated[np.ndarray, "state"]:
        """The period of each state, or 0 if it has none."""
        model, names = self.chart.derivatives.model, (each.name for each in self.chart.ranges)
        params = {**model.constants, **dict(zip(names, self.params, strict=True))}
        return np.array([x or 0.0 for x in turns_in(model, params, self.chart.region, np)], float)

    def wrap_difference(
        self, change: Annotated[np.ndarray, "... state"]
    ) -> Annotated[np.ndarray, "... state"]:
        """Take a `change` of the states the short way round for each angle."""
        return change - whole_turns(change, self.turns, np)

    @property
    def is_in_box(self) -> bool:
        """Whether each state is within its limits. An angle whose box holds a turn may go round."""
        low, high, scale = map(np.array, self.chart.region)
        slack = np.where(holds_turn(low, high, self.turns), np.inf, _BOX_SLACK * scale)
        return not ((self.state < low - slack) | (self.state > high + slack)).any()

    @property
    def is_finite(self) -> bool:
        """Whether the first and second derivatives are all finite."""
        return bool(np.isfinite(self.jacobian.sum() + self.taylor.hessian.sum()))

    @functools.cached_property
    def equilibrium_equations(self) -> Equations:
        """The residual of each present state, per capita for a population, and its derivatives."""
        chart, present, value = self.chart, self.chart.present, self.taylor.value
        change = value - self.state if chart.is_map else value
        residual = change[present] / self.units[present]
        matrix = self.jacobian[present][:, chart.columns]
        # A map's residual has the state taken off, and a population's is divided by it.
        diagonal = np.arange(len(present))
        per_capita = E_FOLDS_PER_UNIT * residual * chart.is_population[present]
        matrix[diagonal, diagonal] -= chart.is_map + per_capita
        return residual, matrix

    @functools.cached_property
    def eigenvalues(self) -> tuple[Eigenvalues, Eigenvalues]:
        """Those within the face and the transverse ones, so `transverse` indexes the pair."""
        blocks = self.chart.present, self.chart.absent
        within, transverse = (_eigenvalues(self.jacobian[block][:, block]) for block in blocks)
        return within, transverse

    def rate_tolerance(self, eigenvalues: Eigenvalues | complex = 0j) -> np.ndarray | float:
        """How near to 0 the growth rate of each of these must be for its sign to mean nothing."""
        if self.chart.is_map:
            return SIGNLESS_RATE
        return SIGNLESS_RATE * np.clip(np.abs(eigenvalues), *self._slowest_and_fastest)

    @functools.cached_property
    def _slowest_and_fastest(self) -> tuple[float, float]:
        """The sizes of the terms that make up a flow's eigenvalues, as in `linear_stability`."""
        moduli, n = np.abs(np.concatenate(self.eigenvalues)), len(self.state)
        fastest, matrix = moduli[moduli < INFINITE_EIGENVALUE].max(initial=0), self.jacobian[:, :n]
        slopes = np.abs(self.hessian[:, :n, :n]).max(axis=(1, 2)) / E_FOLDS_PER_UNIT
        try:
            condition = np.abs(np.linalg.inv(matrix).T * matrix).sum()
        except np.linalg.LinAlgError:
            return fastest, fastest
        slowest = np.maximum((slopes + np.abs(matrix.diagonal())).min(), moduli.min() * condition)
        return np.fmin(slowest, fastest), fastest

    def distance_to(self, coords: Coords) -> float:
        """The Euclidean distance in the chart."""
        return float(np.linalg.norm(self.coords - coords))


def _eigenvalues(matrix: Annotated[np.ndarray, "state state"]) -> Eigenvalues:
    """In a stiff model the small ones come from the inverse, in which they are the large ones."""
    values = (np.linalg.eigvals(matrix) if len(matrix) > 1 else matrix.ravel()).astype(complex)
    is_small = np.abs(values) < _STIFF_RATIO * np.abs(values).max(initial=0)
    # One small eigenvalue alone is real, and may be the 0 of a fold.
    if is_small.sum() > 1:
        with contextlib.suppress(np.linalg.LinAlgError):
            reciprocals = np.linalg.eigvals(np.linalg.inv(matrix)).astype(complex)
            largest = reciprocals[np.argsort(-np.abs(reciprocals))[: is_small.sum()]]
            if np.abs(largest[-1]) > _STIFF_RATIO * np.abs(largest[0]):
                values[is_small] = 1 / largest
    return values
