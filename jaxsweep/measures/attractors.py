"""How many attractors a cell has, what they are, and how much of a box each one draws in."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Self, TypeAlias

import numpy as np

from jaxsweep.display import DETAIL, Display
from jaxsweep.errors import InputError, short_repr, whole_number
from jaxsweep.measures.basins import grouping
from jaxsweep.measures.basins.grouping import FeatureIntervals, OrbitMask
from jaxsweep.measures.basins.signature import OrbitSignature
from jaxsweep.measures.basins.starts import Side, check_sides, sample_box
from jaxsweep.measures.ensemble import Ensemble, OwnOrbits
from jaxsweep.measures.lyapunov import Lyapunov
from jaxsweep.measures.protocol import WINDOWS, Measure, by_state, per_time
from jaxsweep.measures.regime import Kind, Regime
from jaxsweep.measures.shared.extremes import WHOLE_TURN
from jaxsweep.models import Model
from jaxsweep.models.angles import first_turn
from jaxsweep.models.arguments import pairs_to_dict
from jaxsweep.models.boxes import check_box
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.numerics.arrays import Columns
from jaxsweep.numerics.columns import take_rows
from jaxsweep.variables import Variable, category_names

#: Whether each orbit is on each listed attractor.
Membership: TypeAlias = Annotated[np.ndarray, "cell attractor start"]

#: A cell's orbits are in memory together, and are compared with each listed attractor.
_MOST_STARTS, _MOST_LISTED = 100_000, 256
#: The label of an orbit whose attractor is not among those listed.
UNLISTED = -1
#: An angle's mean that is less than this share of a turn beyond the seam is reported there.
_SEAM = 1e-3
#: Stored codes never change, so "none" keeps the place that it had before the later kinds.
_REGIMES = (
    *category_names(Kind)[: Kind.HETEROCLINIC],
    "none",
    *category_names(Kind)[Kind.HETEROCLINIC :],
)
_CODES = np.array([_REGIMES.index(name) for name in category_names(Kind)])


@dataclasses.dataclass(frozen=True)
class Attractors(Ensemble):
    """The distinct attractors that orbits from a box of initial states reach.

    Each orbit is classed by `regime`, and orbits are grouped by their extremes and means
    (`basins/grouping.py`). An attractor's `basin_fraction` is the share of the box that its orbits
    stand for: its basin stability (Menck, Heitzig, Marwan and Kurths 2013).

    Args:
        box: `(low, high)` for some states, or `(low, high, "log")` to spread the starts evenly in
            the logarithm. A state that is swept has the range of its axis by default, and any
            other keeps its initial value.
        starts: the number of orbits in each cell.
        listed: the most attractors to describe: those with the largest basins.
        label: whether to give `attractor_label`, the attractor that the cell's own orbit reaches.
            By default it is given if a state is swept, which makes a picture of the basins.

    >>> wells = js.Map({"x": "x + 0.1*(x - x^3)"})
    >>> ds = js.sweep(wells, init={"x": 1}, measure=js.Attractors({"x": (-2, 2)}))
    >>> ds.attractor_mean.dropna("attractor").values.round(6).tolist()
    [[-1.0], [1.0]]
    """

    box: Mapping[str, Side] | Sequence[tuple[str, Side]] | None = None
    starts: int = 128
    _: dataclasses.KW_ONLY
    listed: int = 6
    label: bool | None = None
    name = "attractors"
    least_steps = WINDOWS

    def __post_init__(self) -> None:
        for option, limit in (("starts", _MOST_STARTS), ("listed", _MOST_LISTED)):
            count = whole_number(getattr(self, option), option, least=1)
            if count > limit:
                raise InputError(f"{option} is {count:,}; the limit is {limit:,}")
            object.__setattr__(self, option, count)
        if not isinstance(self.label, bool | None):
            raise InputError(f"label must be true or false, not {short_repr(self.label)}")
        if self.box is not None:
            object.__setattr__(self, "box", tuple(check_sides(pairs_to_dict(self.box)).items()))

    @property
    def _sides(self) -> dict[str, Side]:
        return dict(self.box or ())

    def fitted(self, model: Model, swept: Mapping[str, np.ndarray]) -> Self:
        varied = {k: (v.min(), v.max()) for k, v in swept.items() if v.min() < v.max()}
        if not (box := {**varied, **self._sides}):
            raise InputError(
                "attractors needs a box of starts, as in "
                f"attractors(box={{{model.states[0]}: (0, 1)}}), or a sweep over initial states"
            )
        label = bool(swept) if self.label is None else self.label
        return dataclasses.replace(self, box=box, label=label)

    def variables(self, model: Model) -> Mapping[str, Variable]:
        if model.is_stochastic:
            raise InputError("attractors needs a deterministic model; noise moves between them")
        for name, (low, _) in check_box(model, {k: v[:2] for k, v in self._sides.items()}).items():
            if name in model.populations and low < 0:
                raise InputError(f"the box of population {name} cannot start negative, at {low:g}")
        each = {"attractor": range(self.listed)}
        found = {
            "n_attractors": Variable(
                "number of attractors", display=Display(order=70, scale="count")
            ),
            "basin_fraction": Variable(
                "share of the box in the basin", each, display=Display(on_maps=False)
            ),
            "attractor_regime": Variable(
                "regime of the attractor",
                each,
                _REGIMES,
                display=Display(prominence="detail", needs_orbit=False),
            ),
            "attractor_period": Variable("period of the attractor", each, display=DETAIL),
            "attractor_lyapunov": Variable(
                "largest exponent", each, attrs=per_time(model), display=DETAIL
            ),
            "attractor_mean": Variable(
                "mean on the attractor", each | by_state(model), display=DETAIL
            ),
            "escape_fraction": Variable("share of the box that escapes"),
            "undecided_fraction": Variable("share of the box that is undecided"),
        }
        if self.label:
            # In a picture of basins the box is the same in every cell, so its totals say nothing.
            found["attractor_label"] = Variable(
                "attractor reached",
                display=Display(
                    order=60,
                    chart="basins",
                    supersedes=(
                        "n_attractors",
                        "basin_fraction",
                        "escape_fraction",
                        "undecided_fraction",
                    ),
                    companions={role: f"attractor_{role}" for role in ("regime", "period", "mean")},
                ),
            )
        return found

    @property
    def places_own_orbit(self) -> bool:
        return bool(self.label)

    def initial_states(self, model: Model) -> dict[str, Annotated[np.ndarray, "start"]]:
        return sample_box(model, self._sides, self.starts).states

    def members(self, model: Model) -> Sequence[Measure]:
        widths = {name: side[1] - side[0] for name, side in self._sides.items()}
        # The roots make the weights unequal, so that no swap of two states leaves the sum alone.
        weights = [1 / (widths.get(k, 1.0) * math.sqrt(1 + i)) for i, k in enumerate(model.states)]
        return [Regime(), Lyapunov(), OrbitSignature(tuple(weights))]

    # Orbits that failed have NaN and infinities, and belong to no group.
    @np.errstate(all="ignore")
    def combined(self, model: Model, orbits: Columns, own: OwnOrbits | None) -> Columns:
        intervals = grouping.feature_intervals(orbits, model.kind == "flow")
        groups = grouping.group_orbits(orbits, intervals)
        weights = sample_box(model, self._sides, self.starts).weights
        count, members = _largest_basins(groups, weights, _mean_states(model, orbits), self.listed)
        found = _describe_attractors(model, orbits, members, weights)
        escaped, ungrouped = grouping.has_escaped(orbits), groups == grouping.NO_GROUP
        undecided = _share_of_box(ungrouped & ~escaped, weights)
        found["n_attractors"] = np.where((count == 0) & (undecided > 0), np.nan, count)
        found["escape_fraction"] = _share_of_box(escaped, weights)
        found["undecided_fraction"] = undecided
        if own is None:
            return found
        transient = grouping.is_decided(orbits) & ungrouped
        labels = _label_own_orbits(model, own, intervals, members, transient)
        return take_rows(found, own.rows) | {"attractor_label": labels}


def _mean_states(model: Model, orbits: Columns) -> Annotated[np.ndarray, "cell start state"]:
    """Each orbit's mean. One that is converging to a fixed point is nearest to it at the end.

    A clock has none, nor has an angle of a flow that keeps going round.
    """
    means, at_rest = orbits["means"], (orbits["regime"] == Kind.FIXED_POINT)[..., None]
    found = np.where(at_rest, means[:, :, -1], means[:, :, grouping.LATE_WINDOWS].mean(axis=2))
    ranges = (orbits["highs"] - orbits["lows"])[:, :, grouping.LATE_WINDOWS, :-1].max(axis=2)
    goes_round = (ranges >= WHOLE_TURN * orbits["turn"]) & (orbits["turn"] > 0) & ~at_rest
    has_mean = np.isin(model.states, dynamic_states(model)) & ~(goes_round & (model.kind == "flow"))
    return np.where(orbits["extinct"] > 0, 0.0, np.where(has_mean, found, np.nan))


def _largest_basins(
    groups: Annotated[np.ndarray, "cell start"],
    weights: Annotated[np.ndarray, "start"],
    means: Annotated[np.ndarray, "cell start state"],
    listed: int,
) -> tuple[Annotated[np.ndarray, "cell"], Membership]:
    """The number of groups, and the `listed` largest, in order of their states' means."""
    # One bin for each cell and group, with bin 0 of each cell for NO_GROUP.
    cells, bins = len(groups), max(groups.max() + 1, listed) + 1
    slots = (np.arange(cells)[:, None] * bins + groups + 1).ravel()
    sizes = np.bincount(slots, np.tile(weights, cells), cells * bins).reshape(cells, bins)[:, 1:]
    chosen = np.argsort(-sizes, axis=1, kind="stable")[:, :listed]
    members = groups[:, None] == chosen[..., None]
    keys = [_mean_over(members, each) for each in np.moveaxis(means, -1, 0)]
    order = np.lexsort([*keys[::-1], ~members.any(axis=2)], axis=1)
    return (sizes > 0).sum(axis=1), np.take_along_axis(members, order[..., None], axis=1)


def _mean_over(
    members: Membership, values: Annotated[np.ndarray, "cell start"]
) -> Annotated[np.ndarray, "cell attractor"]:
    """The mean over each attractor's orbits, or NaN if it has none."""
    return np.where(members, values[:, None], 0.0).sum(axis=2) / members.sum(axis=2)


def _share_of_box(chosen: np.ndarray, weights: Annotated[np.ndarray, "start"]) -> np.ndarray:
    """The weight of the `chosen` starts: exactly 1 where all are chosen."""
    return (chosen * weights).sum(axis=-1) / weights.sum()


def _describe_attractors(
    model: Model, orbits: Columns, members: Membership, weights: Annotated[np.ndarray, "start"]
) -> Columns:
    """The variables along `attractor`. Each attractor has the regime that most of its orbits do."""
    exists = members.any(axis=2)
    votes = [(members & (orbits["regime"] == kind)[:, None]).sum(axis=2) for kind in Kind]
    regime = np.argmax(votes, axis=0)
    typical = members & (orbits["regime"][:, None] == regime[..., None])
    # An orbit that is still converging can return best after several turns, but never sooner.
    period = np.where(typical, orbits["period"][:, None], np.inf).min(axis=2)
    states = np.moveaxis(_mean_states(model, orbits), -1, 0)
    means = np.stack([_mean_over(members, each) for each in states], axis=-1)
    means = first_turn(model, means, orbits["turn"][:, :1], np, _SEAM)
    return {
        "basin_fraction": np.where(exists, _share_of_box(members, weights), np.nan),
        "attractor_regime": np.where(exists, _CODES[regime], _REGIMES.index("none")).astype(
            np.int8
        ),
        "attractor_period": np.where(exists, period, np.nan),
        "attractor_lyapunov": _mean_over(typical, orbits["lyapunov"]),
        "attractor_mean": means,
    }


def _label_own_orbits(
    model: Model,
    own: OwnOrbits,
    intervals: FeatureIntervals,
    members: Membership,
    transient: OrbitMask,
) -> Annotated[np.ndarray, "cell"]:
    """The listed attractor that each own orbit is on: `UNLISTED` for another, NaN if undecided."""
    theirs = grouping.feature_intervals(own.values, model.kind == "flow")

    def is_like(orbits: OrbitMask) -> np.ndarray:
        return theirs.overlaps(grouping.hull_of(intervals, orbits).select(own.rows))

    labels = np.where(is_like(transient), np.nan, UNLISTED)
    for number in reversed(range(members.shape[1])):
        labels[is_like(members[:, number])] = number
    return np.where(grouping.is_decided(own.values), labels, np.nan)
