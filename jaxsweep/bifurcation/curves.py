"""A curve that has been followed, the special points on it, and whether a point lies on it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxsweep.bifurcation.chart import Chart, ChartPoint, Coords
from jaxsweep.bifurcation.corrector import solve_between
from jaxsweep.bifurcation.defining_systems import BifurcationSystem, DefiningSystem
from jaxsweep.bifurcation.endings import FAILURE_MESSAGES, Ending
from jaxsweep.bifurcation.tolerances import MAX_TURN, SAME_SOLUTION
from jaxsweep.models.angles import whole_turns


class SpecialPoint(NamedTuple):
    """A bifurcation on a curve."""

    kind: str
    point: ChartPoint
    #: Picks out the critical eigenvalues, and defines the curve of such points over two parameters.
    system: BifurcationSystem


@dataclass
class Curve:
    """Solutions of `system` in order along it, and why they stop at the first and at the last."""

    system: DefiningSystem
    samples: list[ChartPoint]
    endings: tuple[Ending, Ending]
    special_points: list[SpecialPoint] = field(default_factory=list)

    @property
    def chart(self) -> Chart:
        """The chart that all the samples share."""
        return self.samples[0].chart

    @property
    def ends(self) -> list[tuple[Ending, ChartPoint]]:
        """The first and the last sample, each with its ending."""
        return [(self.endings[0], self.samples[0]), (self.endings[1], self.samples[-1])]

    @property
    def is_complete(self) -> bool:
        """Whether the curve was followed to both of its ends."""
        return not any(ending in FAILURE_MESSAGES for ending in self.endings)

    def is_stable_at(self, point: ChartPoint) -> bool:
        """Whether every eigenvalue is stable, apart from those that the curve holds critical."""
        blocks = [self.system.noncritical_eigenvalues(point, each) for each in (False, True)]
        values = np.concatenate(blocks)
        rates = np.abs(values) - 1 if self.chart.is_map else values.real
        return bool((rates < -point.rate_tolerance(values)).all())

    def passes_through(self, point: ChartPoint) -> bool:
        """Whether the equilibrium or map cycle at `point` lies on this curve."""
        candidates = equivalent_coords(point, self.samples)
        return any(lies_on_arc(self.system, self.samples, coords) for coords in candidates)

    def add_special_point(self, special: SpecialPoint) -> None:
        """Record `special` and make it a sample, so that the stretches on its two sides meet."""
        self.special_points.append(special)
        if len(self.samples) > 1 and special.point not in self.samples:
            vertices = np.array([sample.coords for sample in self.samples])
            distances = np.linalg.norm(vertices - special.point.coords, axis=1)
            chord_lengths = np.linalg.norm(np.diff(vertices, axis=0), axis=1)
            detours = distances[:-1] + distances[1:] - chord_lengths
            self.samples.insert(int(detours.argmin()) + 1, special.point)


def equivalent_coords(point: ChartPoint, samples: list[ChartPoint]) -> list[Coords]:
    """The coordinates in the chart of some `samples` that stand for the same solution as `point`.

    They are the points of its map cycle that are on the chart's face, each with its angles moved by
    whole turns to be nearest to any of the samples.
    """
    chart, states = samples[0].chart, np.array([sample.state for sample in samples])
    return [
        chart.coords_of(np.append(state + shift, point.params))
        for state in chart.derivatives.map_cycle(point.variables)
        if chart.contains(state)
        for shift in np.unique(whole_turns(states - state, point.turns, np), axis=0)
    ]


def lies_on_arc(system: DefiningSystem, samples: list[ChartPoint], coords: Coords) -> bool:
    """Whether the curve through `samples` passes through `coords`.

    The curve is solved for at each chord that comes close, so a near miss does not count.
    """
    vertices = np.array([sample.coords for sample in samples])
    distances = np.linalg.norm(vertices - coords, axis=1)
    if distances.min() < SAME_SOLUTION:
        return True
    chords = np.diff(vertices, axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    for i in np.flatnonzero(distances[:-1] + distances[1:] < (1 + MAX_TURN) * lengths):
        fraction = (coords - vertices[i]) @ chords[i] / lengths[i] ** 2
        solution = solve_between(system, samples[i], samples[i + 1], fraction)
        if solution is not None and solution.distance_to(coords) < SAME_SOLUTION:
            return True
    return False
