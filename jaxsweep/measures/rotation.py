"""The rotation number: how fast the orbit goes round a centre."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.errors import InputError, finite_number, short_repr
from jaxsweep.measures.hooks import Unforced
from jaxsweep.measures.persistence import Fate, fates_of, needed_for_fates
from jaxsweep.measures.protocol import Measure, Results, Run
from jaxsweep.measures.regime import Kind, Regime
from jaxsweep.measures.shared.crossings import Height, may_rise, rise_time
from jaxsweep.measures.shared.extremes import (
    WHOLE_TURN,
    WindowExtremes,
    extremes_of,
    period_or_zero,
    shape_extremes,
    state_scale,
)
from jaxsweep.measures.shared.jumps import is_instant
from jaxsweep.measures.shared.quantity_range import QuantityRange
from jaxsweep.measures.shared.tolerances import FEWEST_TURNS, RESOLUTION_MARGIN
from jaxsweep.measures.stability import Stability
from jaxsweep.models import Model
from jaxsweep.models.angles import angle_periods, whole_turns
from jaxsweep.models.arguments import check_name_table, pairs_to_dict
from jaxsweep.models.clocks import clock_rates, dynamic_states
from jaxsweep.models.symbolic.expression import evaluate
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.stepping import Point, Step, StepperState
from jaxsweep.stepping.quantities import quantity
from jaxsweep.variables import Status, Variable

#: A map's step shows only the fraction of a turn, so the circle of fractions is cut where the
#: fewest steps fall, among so many sectors.
_SECTORS = 16
#: If even that sector holds this share of the steps, the orbit turns in no definite way.
_MOST_AT_THE_CUT = 0.01
#: In choosing the cut, a sector's neighbours count this much less with each place further away.
_NEIGHBOUR_DISCOUNT = 100.0
#: A cycle must make a whole number of turns to within this, or it is left as measured.
_LOCKING_TOLERANCE = 0.01


class Winding(NamedTuple):
    """The last angle, in turns, and weighted sums of the turns and of the time."""

    angle: Scalar
    turns: Scalar
    time: Scalar
    #: Maps only: the weight of the steps that turned by each fraction.
    sectors: Annotated[Array, "sector"] | None


@dataclass(frozen=True)
class Rotation(Unforced):
    """`rotation_number`: turns for each step or time unit. A cycle gets its exact fraction.

    The turn made in each step is averaged with the weight exp(-1/(s(1 - s))), where s goes from 0
    to 1 over the run. On an invariant curve this weighted Birkhoff average converges faster than
    any power of the run's length (Das, Saiki, Sander and Yorke 2017). About a centre, either way
    round counts as positive. An angle of a map gives its forward turn, modulo 1, and one of a flow
    its turns with their sign.

    About a centre, the result is NaN at a fixed point, where there is no centre or a population in
    the plane dies. It is always NaN for an aperiodic orbit that makes five turns or fewer.

    Args:
        centre: a value for each of two states. By default it is the equilibrium with every
            population that is nearest to the middle of the orbit.
        states: the two states, `let` names or texts whose plane is watched; by default the first
            two states. Or one state that is an angle, which needs no centre.

    >>> turn = js.Map({"x": "x*cos(1) - y*sin(1)", "y": "x*sin(1) + y*cos(1)"})
    >>> measure = js.Rotation(centre={"x": 0, "y": 0})
    >>> ds = js.sweep(turn, init={"x": 1, "y": 0}, measure=measure)
    >>> round(float(ds.rotation_number), 9)  # 1/2π
    0.159154943
    """

    centre: Mapping[str, float] | Sequence[tuple[str, float]] | None = None
    _: KW_ONLY
    states: str | Sequence[str] | None = None
    name = "rotation"

    def __post_init__(self) -> None:
        if self.centre is not None:
            table = check_name_table(pairs_to_dict(self.centre), "centre")
            if len(table) != 2 or self.states is not None:
                raise InputError(
                    "centre gives the plane too, so it needs two states, such as "
                    f"{{'x': 0, 'y': 0}}, and no `states`; not {short_repr(self.centre)}"
                )
            centre = tuple((k, finite_number(v, f"{k} in centre")) for k, v in table.items())
            object.__setattr__(self, "centre", centre)
        if self.states is not None:
            names = (self.states,) if isinstance(self.states, str) else self.states
            listed = isinstance(names, list | tuple) and len(names) in (1, 2)
            if not listed or len(set(map(str, names))) < len(names):
                raise InputError(
                    f"states must name one or two states, not {short_repr(self.states)}"
                )
            object.__setattr__(self, "states", tuple(map(str, names)))

    def _plane(self, model: Model) -> tuple[str, ...]:
        """The two states whose plane is watched, or the one angle."""
        return tuple(dict(self.centre or ()) or self.states or dynamic_states(model)[:2])

    def _needs_equilibria(self, model: Model) -> bool:
        return self.centre is None and len(self._plane(model)) == 2

    def refuse_forcing(self, model: Model) -> None:
        if self._needs_equilibria(model):
            raise InputError(
                "a noisy or forced model, or one with events, has no equilibrium to go round; "
                "give one with rotation(centre={...})"
            )

    def variables(self, model: Model) -> Mapping[str, Variable]:
        plane = self._plane(model)
        for name in plane:
            quantity(model, name, "in rotation")
        if len(plane) == 1 and plane[0] not in angle_periods(model):
            raise InputError(
                f"rotation needs two states, or one that is an angle, and {plane[0]} is none; "
                "give its period in the model's angles if it is"
            )
        for name, value in dict(self.centre or ()).items():
            if name in model.populations and value <= 0:
                raise InputError(f"no orbit can go round {name} = {value:g}: it is a population")
        if self._needs_equilibria(model):
            if model.is_stochastic or model.events or clock_rates(model):
                self.refuse_forcing(model)
            Stability().variables(model)
        units = "turns per step" if model.kind == "map" else "turns per time unit"
        return {"rotation_number": Variable("rotation number", attrs={"units": units})}

    def needs(self, model: Model) -> Sequence[Measure]:
        needed = [WindowExtremes(), shape_extremes(model), *needed_for_fates(model)]
        if not model.is_stochastic:
            needed.append(Regime())
        if self._needs_equilibria(model):
            needed.append(Stability())
        needed += [QuantityRange((x,)) for x in self._plane(model) if x not in model.states]
        return needed

    def init(self, run: Run, point: Point) -> StepperState:
        return point.state

    def finish(self, run: Run, totals: StepperState) -> Results:
        # The centre and the orbit's size are known only now, so the run is replayed.
        model, plane = run.model, self._plane(run.model)
        if len(plane) == 1:
            angle = functools.partial(_own_angle, run, *plane)
            turns, defined = _mean_turns(run, totals, angle, lambda step: jnp.zeros(()))
        else:
            polar = _PolarAngle(run, dict(self.centre or ()) or _nearest_equilibrium(run, plane))
            turns, defined = _mean_turns(run, totals, polar, polar.turns_across_cut)
            defined &= polar.is_defined()
        locked = jnp.asarray(False)
        if not model.is_stochastic:
            kind, period = (run.results[Regime()][name] for name in ("regime", "period"))
            whole = jnp.round(turns * period)
            locked = jnp.abs(turns * period - whole) < _LOCKING_TOLERANCE
            turns = jnp.where(locked, jnp.where(whole == 0, 0.0, whole / period), turns)
            defined &= (kind != Kind.FIXED_POINT) | (len(plane) == 1)
            if len(plane) == 1 and model.kind == "flow":
                stays = (kind != Kind.UNDECIDED) & ~_goes_round(run, *plane)
                stays = (stays & ~locked) | (kind == Kind.FIXED_POINT)
                turns, locked = jnp.where(stays, 0.0, turns), locked | stays
        speed = jnp.abs(turns - jnp.round(turns) if model.kind == "map" else turns)
        defined &= locked | (speed * run.duration > FEWEST_TURNS)
        if len(plane) == 2:
            turns = speed
        elif model.kind == "map":
            turns -= jnp.floor(turns)
        return {"rotation_number": jnp.where(defined, turns, jnp.nan)}


def _own_angle(run: Run, name: str, point: Point) -> Scalar:
    """A state that is an angle, in turns."""
    return point[name].astype(jnp.float64) / period_or_zero(run, name)


def _goes_round(run: Run, name: str) -> Scalar:
    """Whether a flow's angle covered a whole turn in the measured run."""
    return jnp.diff(_coordinate_range(run, name))[0] >= WHOLE_TURN * period_or_zero(run, name)


def _on_orbits_turn(run: Run, name: str, value: Array) -> Array:
    """A `_coordinate`, with a flow's angle moved by whole turns to be nearest to the orbit."""
    if run.model.kind == "map" or name not in angle_periods(run.model):
        return value
    return value - whole_turns(
        value - _coordinate_range(run, name).mean(), period_or_zero(run, name), jnp
    )


class _PolarAngle:
    """The angle about a centre, in turns: each `_coordinate` is scaled by its own range."""

    def __init__(self, run: Run, centre: Mapping[str, Scalar | float]) -> None:
        self._run = run
        self._centre = {
            name: _on_orbits_turn(run, name, _coordinate(run, name, value))
            for name, value in centre.items()
        }
        self._sizes = {name: jnp.diff(_coordinate_range(run, name))[0] for name in centre}

    def _offset(self, point: Point, name: str) -> Scalar:
        value = point.log(name) if name in self._run.model.populations else point[name]
        return value.astype(jnp.float64) - self._centre[name]

    def __call__(self, point: Point) -> Scalar:
        (x, y), (width, height) = self._centre, self._sizes.values()
        across, up = self._offset(point, x) * height, self._offset(point, y) * width
        return jnp.where(up < 0, -1, 1) * jnp.arctan2(jnp.abs(up), across) / (2 * math.pi)

    def turns_across_cut(self, step: Step) -> Scalar:
        """The whole turns that the angle loses in a flow's smooth step, on the negative x axis."""
        x, y = self._centre

        def add_crossing(direction: Scalar, turns: Scalar) -> Scalar:
            sign = 1.0 - 2 * direction

            def height(point: Point) -> Height:
                up = self._offset(point, y)
                up = jnp.where(up == 0, np.finfo(float).tiny, up)
                return Height(point.t, sign * up, sign * point.level_rate(y))

            def count() -> Scalar:
                crossed, when = rise_time(step, height, first, last)
                return jnp.where(
                    crossed & (self._offset(step.at(when), x) < 0), turns - sign, turns
                )

            first, last = height(step.start), height(step.end)
            return lax.cond(may_rise(first, last), count, lambda: turns)

        return lax.fori_loop(0, 2, add_crossing, jnp.zeros(()))

    def is_defined(self) -> Scalar:
        """Whether the plane's populations last, and the orbit ends clear of the centre."""
        run, alive, clear = self._run, jnp.asarray(True), jnp.asarray(False)
        for name in self._centre:
            if name in run.model.populations:
                alive &= fates_of(run)[name] != Fate.EXTINCT
            if name in run.model.states:
                scale = 1.0 if name in run.model.populations else state_scale(run, run.end, name)
            else:
                scale = jnp.abs(_coordinate_range(run, name)).max()
            least = RESOLUTION_MARGIN * run.stepper.resolution * scale
            clear |= jnp.abs(self._offset(run.end, name)) > least
        return alive & clear


def _coordinate(run: Run, name: str, value: Array | float) -> Array:
    """A population's logarithm, or any other state's value."""
    return jnp.log(value) if name in run.model.populations else jnp.asarray(value)


def _coordinate_range(run: Run, name: str) -> Annotated[Array, "2"]:
    """The lowest and highest `_coordinate` of a state in the measured run."""
    if name not in run.model.states:
        return jnp.stack(run.results[QuantityRange((name,))][name])
    extremes = extremes_of(run, WindowExtremes())[name]
    levels = jnp.stack([extremes.lows.min(), extremes.highs.max()])
    found = run.stepper.log_at(name, levels) if name in run.model.populations else levels
    return found.astype(jnp.float64)


def _nearest_equilibrium(run: Run, plane: Sequence[str]) -> dict[str, Scalar]:
    """The interior equilibrium nearest to the middle of the orbit's range, or NaN for none."""
    found, model = run.results[Stability()], run.model
    known = {"t": 0.0, **run.params, **dict(zip(model.states, found["equilibrium"].T, strict=True))}
    roots = [quantity(model, name) for name in plane]
    columns = dict(
        zip(plane, evaluate(roots, known | model.steady_inputs(known), jnp), strict=True)
    )
    distance = jnp.zeros(())
    for name, values in columns.items():
        ends = _coordinate_range(run, name)
        places = _on_orbits_turn(run, name, _coordinate(run, name, values))
        offset = jnp.abs(places - ends.mean()) / (ends[1] - ends[0])
        distance = jnp.maximum(distance, offset)
    distance = jnp.where(found["interior"], distance, jnp.inf)
    best = jnp.argmin(distance)
    return {k: jnp.where(distance[best] < jnp.inf, v[best], jnp.nan) for k, v in columns.items()}


def _mean_turns(
    run: Run,
    start: StepperState,
    angle: Callable[[Point], Scalar],
    lost_turns: Callable[[Step], Scalar],
) -> tuple[Scalar, Scalar]:
    """The weighted Birkhoff average of the change in `angle`, and whether the replay ran well.

    A flow's smooth step may be of any length, so `lost_turns` must tell the whole turns that its
    change leaves out. A jump or a noisy step takes the short way round.
    """

    def update(totals: Winding, step: Step) -> Winding:
        now = angle(step.end)
        turn = now - totals.angle
        s = ((step.start.t + step.end.t) / 2 - run.transient) / run.duration
        weight, sectors = jnp.exp(-1 / jnp.abs(s * (1 - s))), totals.sectors
        if run.model.noise and sectors is None:
            turn -= jnp.round(turn)
        elif sectors is None:
            turn += jnp.where(is_instant(step), -jnp.round(turn), lost_turns(step))
        else:
            turn -= jnp.floor(turn)
            sector = jnp.minimum(jnp.floor(turn * _SECTORS), _SECTORS - 1)
            sectors += jnp.where(sector == np.arange(_SECTORS), weight, 0.0)
        return Winding(now, totals.turns + weight * turn, totals.time + weight * step.dt, sectors)

    zero, sectors = jnp.zeros(()), jnp.zeros(_SECTORS) if run.model.kind == "map" else None
    first = Winding(angle(run.stepper.point(start)), zero, zero, sectors)
    state, totals = run.replay(start, run.transient + run.duration, first, update)
    mean = totals.turns / totals.time
    if totals.sectors is not None:
        mean -= _backward_share(totals.sectors / totals.time)
    return mean, run.stepper.status(state) == Status.OK


def _backward_share(shares: Annotated[Array, "sector"]) -> Scalar:
    """The share of a map's steps that lie beyond the cut, and so count as turning backwards.

    It is NaN if no sector is empty enough to cut at.
    """
    apart = np.abs(np.subtract.outer(*[np.arange(_SECTORS)] * 2))
    # The neighbours break ties, so that the cut falls in the widest gap.
    nearness = _NEIGHBOUR_DISCOUNT ** -np.minimum(apart, _SECTORS - apart)
    cut = jnp.argmin((nearness * shares[None]).sum(axis=1))
    backwards = jnp.where(np.arange(_SECTORS) > cut, shares, 0.0).sum()
    return jnp.where(shares[cut] < _MOST_AT_THE_CUT, backwards, jnp.nan)
