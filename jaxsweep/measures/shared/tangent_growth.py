"""How a tangent vector grows from window to window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from jaxsweep.errors import InputError
from jaxsweep.measures.hooks import TangentMeasure
from jaxsweep.measures.protocol import WINDOWS, Measure, Results, Run
from jaxsweep.measures.shared.tangent_norm import TangentNorm
from jaxsweep.measures.shared.windows import push
from jaxsweep.models import Model
from jaxsweep.models.clocks import dynamic_states
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.stepping import Point


class LogSnapshots(NamedTuple):
    """Logarithms of magnitudes, at the start of the measured run and the end of each window."""

    tangent: Annotated[Array, "snapshot state"]
    state: Annotated[Array, "snapshot state"]
    t: Annotated[Array, "snapshot"]
    #: Only for a flow without noise. Clocks are left out.
    velocity: Annotated[Array, "snapshot state"] | None


@dataclass(frozen=True)
class TangentGrowth(TangentMeasure):
    """Follows one tangent vector. Its totals are `LogSnapshots`.

    Its result `growth` is ln of the factor by which the vector grew in each window.
    `growth_beyond_speed` takes off the growth of a flow's speed, which without forcing the vector
    follows even on a cycle.
    """

    def needs(self, model: Model) -> Sequence[Measure]:
        return [TangentNorm()]

    def init(self, run: Run, point: Point) -> LogSnapshots:
        first = _snapshot(run, point)
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (WINDOWS + 1, *x.shape)), first)

    def close(self, run: Run, totals: LogSnapshots, point: Point, window: Scalar) -> LogSnapshots:
        return jax.tree.map(push, totals, _snapshot(run, point))

    def finish(self, run: Run, totals: LogSnapshots) -> Results:
        growth = _growth_in_norm(run, totals.tangent, totals.state)
        speed = (
            0 if totals.velocity is None else _growth_in_norm(run, totals.velocity, totals.state)
        )
        return {"growth": growth, "growth_beyond_speed": growth - speed}


def refuse_counts(model: Model, measure: str) -> None:
    """Raise `InputError` if the model has random counts, which no tangent can follow."""
    if model.draws:
        raise InputError(
            f"{measure} has no meaning for random counts, which have no derivative; measure "
            "invasion or statistics, or write the equations with their means"
        )


def speed_growth(run: Run, start: Point) -> Scalar:
    """ln of a flow's last speed over its speed at `start`. The caller needs `TangentNorm`."""
    velocities = jnp.stack([_log_velocity(run, point) for point in (start, run.end)])
    states = jnp.stack([_log_state(run, point) for point in (start, run.end)])
    return _growth_in_norm(run, velocities, states)[0]


def _growth_in_norm(
    run: Run,
    vectors: Annotated[Array, "snapshot state"],
    states: Annotated[Array, "snapshot state"],
) -> Annotated[Array, "interval"]:
    """ln of the ratio of each vector's length to that of the last. All entries are logarithms."""
    norm = run.results[TangentNorm()]
    relative = jnp.stack(norm["relative"]) & jnp.isfinite(states).all(axis=0)
    units = jnp.where(relative[None], states, jnp.log(jnp.stack(norm["sizes"]))[None])
    length = 0.5 * logsumexp(2 * (vectors - units), axis=1)
    return log_ratio(length[1:], length[:-1])


def _snapshot(run: Run, point: Point) -> LogSnapshots:
    tangent = jnp.stack([point.log_tangent(name) for name in run.model.states])
    has_velocity = run.model.kind == "flow" and not run.model.noise
    velocity = _log_velocity(run, point) if has_velocity else None
    return LogSnapshots(tangent.astype(jnp.float64), _log_state(run, point), point.t, velocity)


def _log_state(run: Run, point: Point) -> Annotated[Array, "state"]:
    logs = [point.log(name) if run.model.populations else 0.0 for name in run.model.states]
    return jnp.stack(logs).astype(jnp.float64)


def _log_velocity(run: Run, point: Point) -> Annotated[Array, "state"]:
    moving = dynamic_states(run.model)
    logs = [point.log_rate(name) if name in moving else -jnp.inf for name in run.model.states]
    return jnp.stack(logs).astype(jnp.float64)


def log_ratio(after: Array, before: Array) -> Array:
    """`after - before` for logarithms. A vector that has collapsed gives -inf, and not NaN."""
    return jnp.where(after == -jnp.inf, -jnp.inf, after - before)


def growth_rate(growth: Array, time: Scalar) -> Array:
    """A logarithmic `growth` for each unit of `time`."""
    # So much comes from a population at `wide.FLOOR`, and stands for infinitely much.
    return jnp.where(jnp.abs(growth) > -wide.NEAR_FLOOR, growth * jnp.inf, growth / time)
