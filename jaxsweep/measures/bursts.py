"""Outbreaks: how often they come, how high and long they are, and how quiet it is between."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.display import DETAIL, Display
from jaxsweep.errors import InputError, finite_number, short_repr
from jaxsweep.measures.hooks import FixedSpan, OfQuantities
from jaxsweep.measures.protocol import Results, Run, in_time_units
from jaxsweep.models import Model
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger
from jaxsweep.stepping import Point, Step
from jaxsweep.stepping.quantities import quantity
from jaxsweep.variables import Variable

_MOST_BINS = 1000


class BurstTotals(NamedTuple):
    """Sums over the bursts so far."""

    #: The number that have started, and the times at which the first and the latest did.
    bursts: Scalar
    first_start: Scalar
    last_start: Scalar
    #: The sum of the squared gaps between starts.
    squared_gaps: Scalar
    #: The highest level of the burst that is under way, or -inf between bursts.
    peak: Scalar
    #: Sums over the bursts that have ended.
    peaks: Scalar
    durations: Scalar
    quiet_time: Scalar
    histogram: Annotated[Array, "gap"] | None


@dataclass(frozen=True)
class Bursts(FixedSpan, OfQuantities):
    """Statistics of one state's bursts, after those that Kang and Armbruster (2011) report.

    Bursts are found by a threshold with hysteresis. The period is the mean gap between starts. The
    peak and the duration are means over the bursts that both start and end in the measured run. A
    flow's crossings are located within its steps. It gives `burst_count`, `burst_period`,
    `burst_period_std`, `burst_peak`, `burst_duration`, `resident_ratio` and, with `bins`,
    `burst_histogram`.

    Args:
        state: the state, `let` name or text that bursts.
        threshold: a burst starts when the state crosses this upwards.
        quiet: `resident_ratio` is the share of time below this. By default `threshold`.
        rearm: a burst ends, and the next can start, once the state is below this. Set it under
            `threshold` so that jitter at the threshold is not counted. By default `threshold`.
        bins: the edges of a histogram of the gaps between starts, each bin closed on the left.

    >>> bursts = js.Bursts("H", threshold=0.1, quiet=0.01)
    >>> ds = js.sweep("beverton-holt-herbivore-noisy", measure=bursts, replicates=100, seed=1)
    >>> round(float(ds.burst_period.mean()), 1)
    14.5
    """

    state: str
    threshold: float
    _: KW_ONLY
    quiet: float | None = None
    rearm: float | None = None
    bins: Sequence[float] | None = None
    name = "bursts"

    def __post_init__(self) -> None:
        threshold = finite_number(self.threshold, "threshold")
        object.__setattr__(self, "threshold", threshold)
        for option in ("quiet", "rearm"):
            given = getattr(self, option)
            level = threshold if given is None else finite_number(given, option)
            if level > threshold:
                raise InputError(f"{option} ({level:g}) cannot be above threshold ({threshold:g})")
            object.__setattr__(self, option, level)
        if self.bins is not None:
            object.__setattr__(self, "bins", _check_edges(self.bins))

    def texts(self, model: Model) -> Sequence[str]:
        return [self.state]

    def variables(self, model: Model) -> Mapping[str, Variable]:
        quantity(model, self.state, "in bursts")
        time = in_time_units(model)
        found = {
            "burst_count": Variable(f"number of bursts of {self.state}", display=DETAIL),
            "burst_period": Variable("mean burst period", attrs=time, display=Display(order=130)),
            "burst_period_std": Variable(
                "standard deviation of the burst period", attrs=time, display=DETAIL
            ),
            "burst_peak": Variable(f"mean burst peak of {self.state}", display=DETAIL),
            "burst_duration": Variable("mean burst duration", attrs=time, display=DETAIL),
            "resident_ratio": Variable(
                f"share of time with {self.state} below {self.quiet:g}", display=Display(order=140)
            ),
        }
        if self.bins is not None:
            dims, edges = {"gap": self.bins[:-1]}, {"edges": list(self.bins)}
            found["burst_histogram"] = Variable(
                "number of gaps between bursts",
                dims,
                attrs=edges,
                display=Display(on_maps=False, chart="histogram"),
            )
        return found

    def init(self, run: Run, point: Point) -> BurstTotals:
        assert self.rearm is not None
        zero, level = jnp.zeros(()), point.level(self.state)
        peak = jnp.where(point[self.state] < self.rearm, -jnp.inf, level)
        histogram = None if self.bins is None else jnp.zeros(len(self.bins) - 1)
        return BurstTotals(zero, zero, zero, zero, peak, zero, zero, zero, histogram)

    def update(self, run: Run, totals: BurstTotals, step: Step) -> BurstTotals:
        return step.in_smooth_parts([self.state], functools.partial(self._add, run), totals)

    def _add(self, run: Run, totals: BurstTotals, step: Step) -> BurstTotals:
        assert self.quiet is not None and self.rearm is not None
        armed, any_before = totals.peak == -jnp.inf, totals.bursts > 0
        rose, start = step.crossing(self.state, self.threshold)
        fell, end = step.crossing(self.state, self.rearm, upward=False)
        starts, ends, started_at = armed & rose, ~armed & fell, totals.last_start
        completed, peak = ends & any_before, larger(step.extremes(self.state)[1], totals.peak)
        bursting, open_peak = starts | ~(armed | fell), peak
        if run.model.kind == "flow":  # One step can hold a whole burst, or a whole lull.
            whole_burst, whole_lull = starts & fell & (start < end), ends & rose & (end <= start)
            starts, completed = starts | whole_lull, completed | whole_burst
            bursting = (bursting & ~whole_burst) | whole_lull
            started_at = jnp.where(whole_burst, start, started_at)
            # A burst that starts in the step that ended the last one does not inherit its peak.
            open_peak = jnp.where(starts & ~armed, step.end.level(self.state), peak)
        gap = start - totals.last_start
        return BurstTotals(
            bursts=jnp.where(starts, totals.bursts + 1, totals.bursts),
            first_start=jnp.where(any_before, totals.first_start, start),
            last_start=jnp.where(starts, start, totals.last_start),
            squared_gaps=_add_if(starts & any_before, totals.squared_gaps, gap * gap),
            peak=jnp.where(bursting, open_peak, -jnp.inf),
            peaks=_add_if(completed, totals.peaks, run.stepper.value_at(self.state, peak)),
            durations=_add_if(completed, totals.durations, end - started_at),
            quiet_time=totals.quiet_time + step.time_below(self.state, self.quiet),
            histogram=self._add_to_histogram(totals.histogram, gap, starts & any_before),
        )

    def _add_to_histogram(
        self, histogram: Array | None, gap: Scalar, counts: Scalar
    ) -> Array | None:
        if histogram is None:
            return None
        edges = np.asarray(self.bins)
        return _add_if(counts & (edges[:-1] <= gap) & (gap < edges[1:]), histogram, 1.0)

    def finish(self, run: Run, totals: BurstTotals) -> Results:
        gaps = totals.bursts - 1
        period = _mean(totals.last_start - totals.first_start, gaps)
        variance = _mean(totals.squared_gaps - gaps * period * period, gaps - 1)
        completed = totals.bursts - (totals.peak > -jnp.inf)
        return {
            "burst_count": totals.bursts,
            "burst_period": period,
            "burst_period_std": jnp.sqrt(jnp.maximum(variance, 0)),
            "burst_peak": _mean(totals.peaks, completed),
            "burst_duration": _mean(totals.durations, completed),
            "resident_ratio": totals.quiet_time / run.duration,
            "burst_histogram": totals.histogram,
        }


def _add_if(condition: Array, total: Array, amount: Array | float) -> Array:
    return jnp.where(condition, total + amount, total)


def _mean(total: Scalar, count: Scalar) -> Scalar:
    return jnp.where(count > 0, total / count, jnp.nan)


def _check_edges(bins: Sequence[float]) -> tuple[float, ...]:
    if np.ndim(bins) != 1 or not 2 <= len(bins) <= _MOST_BINS + 1:
        raise InputError(
            f"bins must list the edges of 1 to {_MOST_BINS} bins, not {short_repr(bins)}"
        )
    edges = tuple(finite_number(edge, "an edge in bins") for edge in bins)
    if np.any(np.diff(edges) <= 0):
        raise InputError(f"the edges in bins must increase: {short_repr(edges)}")
    return edges
