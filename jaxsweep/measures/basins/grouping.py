"""Sort the orbits of each cell into attractors, by their signatures. NumPy, over many cells.

An orbit's features are its lowest, highest and mean values, and each is known to an interval.
Orbits whose intervals all overlap are on one attractor. No feature depends on the phase along a
cycle, and on a chaotic attractor the intervals are as wide as the features vary between windows.

`values` are the results of `OrbitSignature` and `Regime`, by cell and then by start.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from jaxsweep.measures.protocol import WINDOWS
from jaxsweep.measures.regime import Kind
from jaxsweep.measures.shared.tolerances import NEAR, RESOLUTION_MARGIN
from jaxsweep.numerics.arrays import Columns
from jaxsweep.numerics.columns import take_rows
from jaxsweep.variables import Status

#: A truth value for each orbit.
OrbitMask: TypeAlias = Annotated[np.ndarray, "cell start"]

#: The group of an orbit that is on no known attractor.
NO_GROUP = -1
LATE_WINDOWS = slice(WINDOWS // 2, None)
#: An orbit is this many times as far from its cycle, anywhere round it, as where that was checked.
_AMPLIFICATION = 10.0
#: An orbit has left a chaotic set once it is this share of a state's size outside it.
_LEAST_MARGIN = 2e-3
#: Values that are only sampled are uncertain by this share of the state's range.
_SAMPLING_ERROR = 0.025
_FEATURES = ("lows", "highs", "means")
#: The columns of the extremes and the scale without the last, which is the projection's.
_STATES = np.s_[..., :-1]


class FeatureIntervals(NamedTuple):
    """What is known of orbits or of groups. The features are the lows, highs and then means."""

    lower: Annotated[np.ndarray, "... feature"]
    upper: Annotated[np.ndarray, "... feature"]
    #: Whether it is a fixed point or cycle, and then whether each state is extinct.
    flags: Annotated[np.ndarray, "... 1+state"]

    def select(self, index: np.ndarray | tuple[slice | None, ...]) -> FeatureIntervals:
        """Those at a NumPy index into the leading axes."""
        return FeatureIntervals(*(each[index] for each in self))

    def overlaps(self, other: FeatureIntervals) -> np.ndarray:
        """Where every interval overlaps the other's, and all flags are equal."""
        overlap = (self.lower <= other.upper) & (other.lower <= self.upper)
        return overlap.all(axis=-1) & (self.flags == other.flags).all(axis=-1)


def has_escaped(values: Columns) -> OrbitMask:
    """Which orbits diverged, or left the region in which the model makes sense."""
    return np.isin(values["status"], [Status.DIVERGED, Status.INVALID])


def _is_settled(values: Columns) -> OrbitMask:
    return np.isin(values["regime"], [Kind.FIXED_POINT, Kind.PERIODIC])


def is_decided(values: Columns) -> OrbitMask:
    """Which orbits ran well and have a regime, with no drifting state hidden by their chaos."""
    means, lows, highs = values["means"], values["lows"], values["highs"]
    first, last = (np.s_[..., window, :-1] for window in (0, -1))
    moves, net = np.diff(means, axis=-2), np.abs(means[..., -1, :] - means[..., 0, :])
    one_way = (moves > 0).all(axis=-2) | (moves < 0).all(axis=-2)
    one_way &= net > _SAMPLING_ERROR * (highs[last] - lows[last])
    apart = (lows[last] > highs[first]) | (highs[last] < lows[first])
    errors = RESOLUTION_MARGIN * values["resolution"][..., None] * values["scale"][_STATES]
    drifting = ((one_way | apart) & (net > errors) & (values["extinct"] == 0)).any(axis=-1)
    decided = (values["status"] == Status.OK) & (values["regime"] != Kind.UNDECIDED)
    return decided & (_is_settled(values) | ~drifting)


def feature_intervals(values: Columns, is_flow: bool) -> FeatureIntervals:
    """The intervals of each orbit."""
    joined = np.concatenate([values[name] for name in _FEATURES], axis=-1)
    by_window = np.ascontiguousarray(np.moveaxis(joined, -2, 0), np.float64)
    settled = _is_settled(values)[..., None]
    centre, radius = (
        np.where(settled, *pair)
        for pair in zip(
            _settled_features(values, by_window, is_flow),
            _wandering_features(values, by_window),
            strict=True,
        )
    )
    radius += RESOLUTION_MARGIN * values["resolution"][..., None] * _per_feature(values["scale"])
    extinct = values["extinct"] > 0
    # It makes no difference how far an extinct population has yet to fall.
    gone = _per_feature(np.concatenate([extinct, np.zeros_like(settled)], axis=-1))
    lower, upper = np.where(gone, 0.0, centre - radius), np.where(gone, np.inf, centre + radius)
    return FeatureIntervals(lower, upper, np.concatenate([settled, extinct], axis=-1))


def _wandering_features(
    values: Columns, by_window: Annotated[np.ndarray, "window ... feature"]
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and radius of each feature of an aperiodic orbit, from its late windows."""
    lows, highs, _ = _feature_slices(values)
    least, most = by_window[LATE_WINDOWS].min(axis=0), by_window[LATE_WINDOWS].max(axis=0)
    span = _per_feature(most[..., highs] - least[..., lows])
    return (least + most) / 2, most - least + _SAMPLING_ERROR * span


def _settled_features(
    values: Columns, by_window: Annotated[np.ndarray, "window ... feature"], is_flow: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and radius of each feature of a fixed point or cycle.

    The last window gives the best value, unless the cycle is longer than a window.
    """
    lows, highs, means = _feature_slices(values)
    turns = values["window"][..., None] / np.nan_to_num(values["period"][..., None], nan=np.inf)
    is_long = (turns < 1) & (values["regime"] == Kind.PERIODIC)[..., None]
    whole_run = [
        by_window[..., lows].min(axis=0),
        by_window[..., highs].max(axis=0),
        by_window[..., means].mean(axis=0),
    ]
    centre = np.where(is_long, np.concatenate(whole_run, axis=-1), by_window[-1])
    still_to_go = np.minimum(NEAR, _AMPLIFICATION * values["distance"])
    radius = still_to_go[..., None] * _per_feature(values["scale"])
    # A mean over part of a turn is off, and a flow's projection is seen only at its steps.
    share = np.zeros_like(centre)
    share[..., means] = 1 / np.maximum(turns, 1)
    share[..., [lows.stop - 1, highs.stop - 1]] = _SAMPLING_ERROR * is_flow
    width = _per_feature(centre[..., highs] - centre[..., lows])
    is_point = (values["regime"] == Kind.FIXED_POINT)[..., None]
    return centre, radius + width * np.where(is_point, 1.0, share)


def _feature_slices(values: Columns) -> tuple[slice, slice, slice]:
    """Where the lows, the highs and the means stand among the features."""
    columns = values["lows"].shape[-1]
    return slice(columns), slice(columns, 2 * columns), slice(2 * columns, None)


def _per_feature(columns: np.ndarray) -> np.ndarray:
    """Each column's value for its low, its high and its mean. The projection has no mean."""
    return np.concatenate([columns, columns, columns[_STATES]], axis=-1)


def group_orbits(values: Columns, orbits: FeatureIntervals) -> Annotated[np.ndarray, "cell start"]:
    """The number of each orbit's attractor, counted from 0 in each cell, or `NO_GROUP`."""
    groups: np.ndarray = np.full(values["status"].shape, NO_GROUP)
    ungrouped = is_decided(values)
    for number in range(groups.shape[1]):
        cells = np.flatnonzero(ungrouped.any(axis=1))
        if not cells.size:
            break
        members = _grow_group(orbits.select(cells), ungrouped[cells])
        ungrouped[cells] &= ~members
        theirs = take_rows(values, cells)
        lasting = ~_is_chaotic_transient(theirs, orbits.select(cells), members)
        groups[cells] = np.where(members & lasting[:, None], number, groups[cells])
    return groups


def hull_of(orbits: FeatureIntervals, members: OrbitMask) -> FeatureIntervals:
    """For each cell, intervals that hold those of its `members`. With none they are empty."""
    inside = members[..., None]
    return FeatureIntervals(
        orbits.lower.min(axis=1, initial=np.inf, where=inside),
        orbits.upper.max(axis=1, initial=-np.inf, where=inside),
        orbits.flags[np.arange(len(members)), members.argmax(axis=1)],
    )


def _grow_group(orbits: FeatureIntervals, ungrouped: OrbitMask) -> OrbitMask:
    """In each cell, the first ungrouped orbit and all that a chain of overlaps joins to it."""
    members = np.arange(ungrouped.shape[1]) == ungrouped.argmax(axis=1)[:, None]
    growing = np.arange(len(members))
    while growing.size:
        part = orbits.select(growing)
        joining = ungrouped[growing] & ~members[growing]
        joining &= part.overlaps(hull_of(part, members[growing]).select(np.s_[:, None]))
        members[growing] |= joining
        any_left = (ungrouped[growing] & ~members[growing]).any(axis=1)
        growing = growing[joining.any(axis=1) & any_left]
    return members


def _is_chaotic_transient(
    values: Columns, orbits: FeatureIntervals, members: OrbitMask
) -> Annotated[np.ndarray, "cell"]:
    """Whether another orbit began the run as the aperiodic `members` do, and then left them."""
    inside = members[..., None]
    lower, upper = (each.mean(axis=1, where=inside, keepdims=True) for each in orbits[:2])
    early = np.concatenate([values[name][:, :, 0] for name in _FEATURES], axis=-1)
    began_alike = ((lower <= early) & (early <= upper)).all(axis=-1) & ~members
    aperiodic = (members & ~orbits.flags[..., 0]).any(axis=1)
    if not (began_alike & aperiodic[:, None]).any():
        return np.zeros_like(aperiodic)
    lows, highs = values["lows"][_STATES], values["highs"][_STATES]
    floor = lows.min(axis=(1, 2), initial=np.inf, where=inside[..., None])[:, None]
    ceiling = highs.max(axis=(1, 2), initial=-np.inf, where=inside[..., None])[:, None]
    margin = _SAMPLING_ERROR * (ceiling - floor) + _LEAST_MARGIN * values["scale"][_STATES]
    # A population that is dying out falls far below the floor, but never past such a margin,
    # so falling to half the floor counts too.
    below = highs[:, :, -1] < np.where(floor > 0, floor / 2, floor - margin)
    outside = below | (highs[:, :, -1] < floor - margin) | (lows[:, :, -1] > ceiling + margin)
    alive = ~hull_of(orbits, members).flags[:, None, 1:]
    settled = is_decided(values) & orbits.flags[..., 0]
    left = has_escaped(values) | settled | (outside & alive).any(axis=-1)
    return aperiodic & (began_alike & left).any(axis=1)
