"""What the equations say of their own dependence on time, which an orbit alone can hide.

Time enters through `t`, clocks and timed events alike. Whether it does is decided in each cell.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.measures.protocol import WINDOWS, Run
from jaxsweep.measures.shared.extremes import extremes_of, shape_extremes, state_scale
from jaxsweep.measures.shared.tolerances import evaluation_rounding
from jaxsweep.models import Model
from jaxsweep.models.clocks import clock_rates, dynamic_states
from jaxsweep.models.delays import distinct_lags
from jaxsweep.models.forcing import Forcing, forcing_between, may_be_forced
from jaxsweep.models.functions import argument_defaults
from jaxsweep.models.symbolic.expression import evaluate
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.differentiation import jvp
from jaxsweep.numerics.selection import tree_where
from jaxsweep.numerics.sequences import INVERSE_GOLDEN_RATIO
from jaxsweep.stepping import Point

#: Whether each state but the clocks is as good as 0. Forcing that acts only on such a one is idle.
Absences = Mapping[str, Scalar]

#: A time that no run reaches.
_NEVER = 1e30
#: A flow's forcing is sampled at so many times.
_SAMPLE_TIMES = 2048
#: A term that jumps repeats after a whole number of its periods, to within this share of one.
_PHASE_TOLERANCE = 1e-4
#: Terms can combine to repeat sooner than any of them does. The common period is tried divided by
#: up to this, each at so many times.
_LARGEST_DIVISOR, _DIVISOR_SAMPLES = 6, 64


class Rhythm(NamedTuple):
    """Whether a cell depends on time, and the least time after which that repeats, or else 0."""

    is_forced: Scalar
    period: Scalar


def forcing_of(
    run: Run, absent: Absences | None = None, span: tuple[Scalar, float] | None = None
) -> Forcing[Scalar]:
    """What the texts and events show of this cell's forcing, by default in the measured run."""
    model = run.model
    times = span or (run.transient, run.transient + run.duration)
    start = dict(zip(model.states, run.cell.start, strict=True))
    clocks = {name: wide.plain(start[name]) for name in clock_rates(model)}
    found = forcing_between(model, times, run.params, clocks, absent or {}, jnp)
    return found._replace(period=0.0) if hides_time(model) else found


def absences(run: Run, point: Point, extinct: Mapping[str, Scalar]) -> Absences:
    """The `extinct` populations, and the other states that have been nil for half of the run.

    That is as long as any forcing period that is judged. The caller needs `shape_extremes`.
    """
    found, extremes = dict(extinct), extremes_of(run, shape_extremes(run.model))
    for name in dynamic_states(run.model) if may_be_forced(run.model) else ():
        if name not in found:
            _, _, lows, highs = extremes[name]
            size = jnp.maximum(jnp.abs(lows), jnp.abs(highs))[WINDOWS // 2 :].max()
            found[name] = size / state_scale(run, point, name) < run.stepper.resolution
    return found


def hides_time(model: Model) -> bool:
    """Whether the model is a function of `t`, whose forcing can only be sampled."""
    function = model.equations
    return callable(function) and model.has_clock and "t" in argument_defaults(function)


def rhythm_of(run: Run, point: Point, absent: Absences) -> Rhythm:
    """The forcing of the orbit that has come to `point`. The caller needs `shape_extremes`."""
    if not may_be_forced(run.model):
        return Rhythm(jnp.asarray(False), jnp.asarray(float(run.model.kind == "map")))
    known, rates = forcing_of(run, absent), _rates_across_orbit(run, point)
    forced = jnp.asarray(known.is_forced) != 0
    if run.model.kind == "map":
        period = _whole_period(run, known, rates, forced | hides_time(run.model))
        return Rhythm(period != 1, period)
    if hides_time(run.model):
        first = rates(run.transient)

        def compare(index: Scalar, differs: Scalar) -> Scalar:
            return differs | jnp.any(rates(_sample_time(run, run.transient, index)) != first)

        forced = lax.fori_loop(0, _SAMPLE_TIMES, compare, forced)
    return Rhythm(forced, stroboscope_period(run, known, point))


def _rates_across_orbit(run: Run, point: Point) -> Callable[[Scalar], Array]:
    """The right-hand side as a function of time. Forcing may act on only a corner of the orbit."""
    extremes = extremes_of(run, shape_extremes(run.model)).items()
    lows = [run.stepper.value_at(name, each.lows.min()) for name, each in extremes]
    highs = [run.stepper.value_at(name, each.highs.max()) for name, each in extremes]
    places = [jnp.stack(each) for each in zip(lows, _midpoint(run, point), highs, strict=True)]
    return _forcing_at(run, places)


def _whole_period(
    run: Run, known: Forcing[Scalar], rates: Callable[[Scalar], Array], may_vary: Scalar
) -> Scalar:
    """The least number of steps after which a map's equations repeat, or 0 if none fits twice.

    Each lag is first tried at the step where the last one failed, so that all but the right one
    fail at once. That must hold over the whole run, or over a period if the texts give one.
    """
    steps = jnp.where(known.period > 0, jnp.ceil(known.period) * _LARGEST_DIVISOR, run.duration)
    steps, rounding = jnp.minimum(steps, run.duration), _rounding(run)

    def going_on(carry: tuple[Scalar, Scalar, Scalar]) -> Scalar:
        lag, _, passed = carry
        return may_vary & (2 * lag <= run.duration) & (passed < steps)

    def compare(carry: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
        lag, step, passed = carry
        now, later = (rates(run.transient + step + shift) for shift in (0, lag))
        differs = jnp.any(jnp.abs(later - now) > rounding * (jnp.abs(now) + jnp.abs(later)))
        onward = jnp.where(step + 1 < steps, step + 1, 0.0)
        return tree_where(differs, (lag + 1, step, 0 * passed), (lag, onward, passed + 1))

    lag, _, _ = lax.while_loop(going_on, compare, (jnp.ones(()), jnp.zeros(()), jnp.zeros(())))
    return jnp.where(2 * lag <= run.duration, lag, 0.0)


def _rounding(run: Run) -> float:
    """The share by which equations may differ a period later, since the time itself is rounded."""
    return math.sqrt(jnp.finfo(run.options.dtype).eps)


def may_change_after(run: Run, t: Scalar) -> Scalar:
    """Whether a run beyond `t` might meet another model: one that drifts, or has yet to switch."""
    return jnp.asarray(may_be_forced(run.model) and forcing_of(run, span=(t, _NEVER)).drifts) != 0


def has_slow_forcing(run: Run) -> Scalar | bool:
    """Whether a trend may be only a season, or an echo of the past.

    It may if the run holds less than two periods of the forcing, or a window less than a lag.
    """
    is_slow = may_be_forced(run.model) and 2 * forcing_of(run).longest_period > run.duration
    for lag in evaluate(distinct_lags(run.model), run.params, jnp):
        is_slow |= WINDOWS * lag > run.duration
    return is_slow


def stroboscope_period(run: Run, known: Forcing[Scalar], point: Point) -> Scalar:
    """The least period of a flow's forcing if it is known and fits twice in the run, or else 0.

    That of `sin(t)*cos(3*t)` is half of what its terms have in common. So a fraction is taken if
    the equations near `point` repeat after it. Samples cannot vouch for a term that jumps.
    """
    period = jnp.where(2 * known.period <= run.duration, known.period, 0.0)
    forcing, rounding = forcing_function(run, point), _rounding(run)

    def times(index: Scalar) -> Scalar:
        return run.transient + index * INVERSE_GOLDEN_RATIO % 1 * period

    def try_divisor(divisor: Scalar, least: Scalar) -> Scalar:
        lag = period / divisor
        count = jnp.where((period > 0) & _jumps_repeat(known, lag), _DIVISOR_SAMPLES, 0)
        mismatch, variation, _ = _sampled_changes(forcing, lag, times, count)
        repeats = jnp.all(mismatch <= rounding * variation) & jnp.any(variation > 0)
        return jnp.where(repeats, lag, least)

    return lax.fori_loop(2, _LARGEST_DIVISOR + 1, try_divisor, period)


def _midpoint(run: Run, point: Point) -> Sequence[Scalar]:
    # At either end alone, forcing that multiplies a state could be hidden by a 0.
    ends = zip(run.cell.start, run.model.states, strict=True)
    return [(wide.plain(start) + point[name]) / 2 for start, name in ends]


def forcing_function(run: Run, point: Point) -> Callable[[Scalar], Annotated[Array, "state"]]:
    """The right-hand side as a function of time, midway between the start and `point`."""
    return _forcing_at(run, _midpoint(run, point))


def _forcing_at(run: Run, states: Sequence[Array]) -> Callable[[Scalar], Array]:
    model, clocks = run.model, clock_rates(run.model)
    rates = dict(zip(clocks, evaluate(list(clocks.values()), run.params, jnp), strict=True))
    places = list(zip(model.states, run.cell.start, states, strict=True))

    def forcing(t: Scalar) -> Annotated[Array, "state ..."]:
        state = [wide.plain(x0) + rates[name] * t if name in rates else x for name, x0, x in places]
        values = zip(model.states, model.rhs(state, run.params, t), strict=True)
        found = [x + jnp.zeros_like(states[0]) for name, x in values if name not in rates]
        return jnp.stack(found).astype(jnp.float64)

    return forcing


def _sample_time(run: Run, since: Scalar, index: Scalar) -> Scalar:
    return since + index * INVERSE_GOLDEN_RATIO % 1 * (run.transient + run.duration - since)


def repeating_lag(run: Run, point: Point, lag: Scalar, absent: Absences, wanted: Scalar) -> Scalar:
    """The time near `lag` after which a flow's forcing repeats from `point` on, or 0 if none.

    This is for forcing whose period the texts do not give. The orbit has suggested `lag`, and the
    method of Gauss and Newton makes it exact: it minimises the sum of |f(t + lag) - f(t)|² over
    sample times t. Pulses and events can fall between the samples, so the lag must also be a
    multiple of their periods. Nothing is computed unless it is `wanted`.
    """
    forcing, count = forcing_function(run, point), jnp.where(wanted, _SAMPLE_TIMES, 0)
    times, rounding = functools.partial(_sample_time, run, point.t), _rounding(run)

    def improve(carry: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
        lag, _, last_move = carry

        def add_sample(index: Scalar, sums: Array) -> Array:
            t = times(index)
            later, slope = jvp(forcing, (t + lag,), (jnp.ones(()),))
            return sums + jnp.stack([(later - forcing(t)) * slope, slope * slope]).sum(axis=1)

        overlap, norm = lax.fori_loop(0, count // _DIVISOR_SAMPLES, add_sample, jnp.zeros(2))
        move = jnp.where(norm > 0, overlap / norm, 0.0)
        return lag - move, last_move, jnp.abs(move)

    # It goes on for as long as each move is under half of the last, which rounding soon ends.
    found, _, _ = lax.while_loop(lambda x: x[2] < x[1] / 2, improve, (lag, lag + jnp.inf, lag))
    mismatch, variation, size = _sampled_changes(forcing, found, times, count)
    allowed = rounding * variation + evaluation_rounding(run.options.dtype) * size
    repeats = jnp.all(mismatch <= allowed) & _jumps_repeat(forcing_of(run, absent), found)
    return jnp.where(repeats & (jnp.abs(found - lag) < lag / 2), found, 0.0)


def _sampled_changes(
    forcing: Callable[[Scalar], Array],
    lag: Scalar,
    times: Callable[[Scalar], Scalar],
    count: Scalar,
) -> Annotated[Array, "3 state"]:
    """Sums over `count` samples: of the change over `lag`, that since the last, and the size."""

    def add_sample(index: Scalar, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (before, sums), now = carry, forcing(times(index))
        change = jnp.where(index > 0, now - before, 0.0)
        return now, sums + jnp.abs(jnp.stack([forcing(times(index) + lag) - now, change, now]))

    zeros = jnp.zeros(jax.eval_shape(forcing, lag).shape)
    return lax.fori_loop(0, count, add_sample, (zeros, jnp.stack([zeros] * 3)))[1]


def _jumps_repeat(known: Forcing[Scalar], lag: Scalar) -> Scalar:
    """Whether `lag` is a multiple of the period of each event and of each term that jumps."""
    repeats = jnp.asarray(known.has_listed_event == 0)
    for frequency in known.jump_frequencies:
        turns = lag * frequency
        repeats &= jnp.abs(turns - jnp.round(turns)) <= _PHASE_TOLERANCE * jnp.minimum(turns, 1)
    return repeats
