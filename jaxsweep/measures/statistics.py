"""Moments, autocorrelation and range of any quantity: yields, totals and early warnings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.display import DETAIL, Display
from jaxsweep.errors import InputError, positive_number, short_repr, whole_number
from jaxsweep.measures.hooks import OfQuantities
from jaxsweep.measures.protocol import Results, Run
from jaxsweep.measures.shared.quantity_range import Ranges, no_ranges, widened
from jaxsweep.models import Model
from jaxsweep.models.limits import MAX_MAP_LAG
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.sequences import INVERSE_GOLDEN_RATIO
from jaxsweep.stepping import Point, Step
from jaxsweep.stepping.quantities import quantity
from jaxsweep.variables import Variable

#: A flow is sampled up to this many times in each lag: a prime, so that the samples are seldom in
#: step with a forcing. A short lag takes fewer, if those give the run this many.
_SAMPLES_IN_A_LAG, _ENOUGH_SAMPLES = 31, 2**16
#: A spread below this many roundings of the mean has no shape.
_ROUNDINGS = 8

Each = Annotated[Array, "quantity"]


class Pairs(NamedTuple):
    """Sums over the pairs of samples that are one lag apart."""

    #: How many samples there have been, and those of the last lag.
    taken: Scalar
    recent: tuple[Annotated[Array, "sample"], ...]
    #: Of the earlier value, the later, their squares and their product.
    sums: tuple[Each, ...]


class Totals(NamedTuple):
    """Sums are of differences from `origin`, the first value, so that nothing cancels."""

    origin: Each
    #: The time, and the integrals of the first three powers.
    time: Scalar
    powers: tuple[Each, ...]
    ranges: Ranges
    pairs: Pairs


@dataclass(frozen=True)
class Statistics(OfQuantities):
    """The time-weighted mean, variance, skewness, autocorrelation and range of some quantities.

    It gives `quantity_mean`, `quantity_variance`, `quantity_skewness`, `quantity_autocorrelation`,
    `quantity_min` and `quantity_max`, along `quantity`. The autocorrelation is Pearson's
    correlation of values that are `lag` apart. It and the skewness are NaN for a quantity at rest.

    Args:
        quantities: states, `let` names or texts such as `"N1 + N2"`; by default, the states.
        lag: that of the autocorrelation, in steps or time units.

    >>> ds = js.sweep("logistic", params={"r": 3.2}, measure=js.Statistics(["x", "r*x"]))
    >>> ds.quantity_autocorrelation.values.round(6)
    array([-1., -1.])
    """

    quantities: str | Sequence[str] | None = None
    lag: float = 1
    name = "statistics"

    def __post_init__(self) -> None:
        object.__setattr__(self, "lag", positive_number(self.lag, "lag"))
        if self.quantities is None:
            return
        given = [self.quantities] if isinstance(self.quantities, str) else self.quantities
        is_list = isinstance(given, list | tuple) and all(isinstance(x, str) for x in given)
        if not is_list or not given or len(set(given)) < len(given):
            raise InputError(
                "quantities must list distinct states, let names or texts, such as "
                f"['N1 + N2', 'yield'], not {short_repr(self.quantities)}"
            )
        object.__setattr__(self, "quantities", tuple(given))

    @property
    def least_steps(self) -> int:  # type: ignore[override]
        return int(self.lag) + 2

    def texts(self, model: Model) -> Sequence[str]:
        return self.quantities or model.states

    def _names(self, model: Model) -> tuple[str, ...]:
        """In brackets, a state is read as any quantity is: by its value, and not its level."""
        return tuple(f"({text})" for text in self.texts(model))

    def variables(self, model: Model) -> Mapping[str, Variable]:
        for text in self.texts(model):
            quantity(model, text, "in statistics")
        if model.kind == "map" and whole_number(self.lag, "lag in a map", least=1) > MAX_MAP_LAG:
            raise InputError(f"lag is {self.lag:,.0f}; the limit is {MAX_MAP_LAG:,} steps")
        dims = {"quantity": list(self.texts(model))}
        ranges = {"low": "quantity_min", "high": "quantity_max"}
        return {
            "quantity_mean": Variable("mean", dims, display=Display(order=150, companions=ranges)),
            "quantity_variance": Variable("variance", dims, display=Display(order=160)),
            "quantity_skewness": Variable(
                "skewness", dims, display=Display(prominence="detail", scale="signed")
            ),
            "quantity_autocorrelation": Variable(
                f"autocorrelation at lag {self.lag:g}",
                dims,
                display=Display(order=170, scale="signed"),
            ),
            "quantity_min": Variable("minimum", dims, display=DETAIL),
            "quantity_max": Variable("maximum", dims, display=DETAIL),
        }

    def _values(self, model: Model, point: Point) -> Each:
        return jnp.array([point[name] for name in self._names(model)], float)

    def init(self, run: Run, point: Point) -> Totals:
        names, first = self._names(run.model), self._values(run.model, point)
        zeros, slots = (
            jnp.zeros_like(first),
            int(self.lag) if run.model.kind == "map" else _SAMPLES_IN_A_LAG,
        )
        pairs = Pairs(jnp.zeros(()), (jnp.zeros(slots),) * len(names), (zeros,) * 5)
        origin = jnp.where(jnp.isfinite(first), first, 0.0)
        return Totals(origin, jnp.zeros(()), (zeros,) * 3, no_ranges(names), pairs)

    def update(self, run: Run, totals: Totals, step: Step) -> Totals:
        names = self._names(run.model)

        def add_part(
            old: tuple[Scalar, tuple[Each, ...], Ranges], part: Step
        ) -> tuple[Scalar, tuple[Each, ...], Ranges]:
            time, (first, second, third), ranges = old
            for node in zip(*map(part.nodes, names), strict=True):
                span, x = node[0][1], jnp.array([value for value, _ in node], float) - totals.origin
                time, first = time + span, first + span * x
                second, third = second + span * x * x, third + span * x * x * x
            return time, (first, second, third), widened(ranges, part)

        sums = step.in_smooth_parts(names, add_part, (totals.time, totals.powers, totals.ranges))
        return Totals(totals.origin, *sums, self._sampled(run, totals, step))

    def _in_a_lag(self, run: Run) -> Scalar | float:
        """How many samples there are in each lag."""
        if run.model.kind == "map":
            return self.lag
        return jnp.clip(jnp.ceil(_ENOUGH_SAMPLES * self.lag / run.duration), 1, _SAMPLES_IN_A_LAG)

    def _sampled(self, run: Run, totals: Totals, step: Step) -> Pairs:
        """The pairs, with the samples that fall in a step."""
        model, count = run.model, self._in_a_lag(run)
        if model.kind == "map":
            return _with_sample(totals.pairs, self._values(model, step.end) - totals.origin, count)

        def time(pairs: Pairs) -> Scalar:
            return run.transient + (pairs.taken + INVERSE_GOLDEN_RATIO) * (self.lag / count)

        def sample(pairs: Pairs) -> Pairs:
            # The line between two points of a noisy path is smoother than the path.
            point = step.end if model.noise else step.at(time(pairs))
            return _with_sample(pairs, self._values(model, point) - totals.origin, count)

        return lax.while_loop(lambda pairs: time(pairs) <= step.end.t, sample, totals.pairs)

    def finish(self, run: Run, totals: Totals) -> Results:
        shift, second, third = (each / totals.time for each in totals.powers)
        low, high = (
            jnp.stack([totals.ranges[x][end] for x in self._names(run.model)]) for end in (0, 1)
        )
        mean, variance = totals.origin + shift, jnp.maximum(second - shift * shift, 0.0)
        skewness = (third - shift * (3 * variance + shift * shift)) / variance**1.5
        pairs = totals.pairs.taken - self._in_a_lag(run)
        a, b, aa, bb, ab = (
            each / jnp.where(pairs > 1, pairs, jnp.nan) for each in totals.pairs.sums
        )
        correlation = (ab - a * b) / (jnp.sqrt(aa - a * a) * jnp.sqrt(bb - b * b))
        moves = jnp.sqrt(variance) > self._blur(run) * jnp.abs(mean) + self._least_spread(run)
        return {
            "quantity_mean": jnp.clip(mean, low, high),
            "quantity_variance": variance,
            "quantity_skewness": jnp.where(moves, skewness, jnp.nan),
            "quantity_autocorrelation": jnp.where(moves, jnp.clip(correlation, -1, 1), jnp.nan),
            "quantity_min": jnp.where(jnp.isnan(mean), mean, low),
            "quantity_max": jnp.where(jnp.isnan(mean), mean, high),
        }

    def _blur(self, run: Run) -> float:
        """The share of its size by which a quantity at rest may seem to move."""
        return _ROUNDINGS * float(jnp.finfo(run.options.dtype).eps) + (
            0.0 if run.options.rtol is None else run.options.rtol
        )

    def _least_spread(self, run: Run) -> Each | float:
        """The same as an amount, for a state whose error is absolute near 0."""
        if run.options.rtol is None:
            return 0.0
        texts, model = self.texts(run.model), run.model
        is_plain = [x in model.states and x not in model.populations for x in texts]
        scales = [
            run.end.least_scale(x) if flag else 0.0 for x, flag in zip(texts, is_plain, strict=True)
        ]
        return run.options.rtol * jnp.array(scales, float)


def _with_sample(pairs: Pairs, later: Each, count: Scalar | float) -> Pairs:
    """The sums after one more sample, if there are `count` in a lag."""
    slot = (pairs.taken - count * jnp.floor(pairs.taken / count)).astype(jnp.int32)
    earlier = jnp.stack([each[slot] for each in pairs.recent])
    recent = tuple(
        lax.dynamic_update_index_in_dim(each, x, slot, 0)
        for each, x in zip(pairs.recent, later, strict=True)
    )
    terms = earlier, later, earlier * earlier, later * later, earlier * later
    sums = (
        jnp.where(pairs.taken >= count, old + x, old)
        for old, x in zip(pairs.sums, terms, strict=True)
    )
    return Pairs(pairs.taken + 1, recent, tuple(sums))
