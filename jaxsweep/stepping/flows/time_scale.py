"""The longest step that cannot pass over a feature of the forcing.

Error control sees only what a step samples, and a state at rest invites long steps. But a brief
feature is made by a few kinds of function, from an argument that changes smoothly. So each such
argument's change in a step is limited: an angle to a quarter turn, and any other to half its way
to where the function begins to act. A series has a kink at each of its points, where a step ends.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp

from jaxsweep.models import Model
from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.symbolic.expression import (
    TRIGONOMETRIC,
    Expr,
    apply,
    nodes_depending_on,
    topological_order,
)
from jaxsweep.models.symbolic.interpolation import Interpolation
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import larger, smaller
from jaxsweep.stepping.flows.coordinates import CoordinateSystem
from jaxsweep.stepping.flows.equations import flow_equations
from jaxsweep.stepping.flows.local import Local
from jaxsweep.stepping.flows.state import FlowState

_QUARTER_TURN = 1.5
#: exp, tanh and their like change their character over about this change in their argument.
_WIDTH = 2.0
#: A power up to this one makes no feature that is much briefer than its base's.
_MILD_POWER = 4
#: The limit is never below this share of the time, so that a pole cannot hold the orbit up.
_LEAST_SHARE_OF_TIME = 1e-12
_SIGMOID_OR_PEAKED = ("tanh", "cosh", "sinh", "arctan", "arcsinh", "erf", "erfc")

#: The change that is allowed in an argument, from its value, its rate and any further operand.
_Rule = Callable[..., Scalar | float]


def longest_step(system: CoordinateSystem, state: FlowState) -> Scalar | None:
    """The limit on a step from `state`, or `None` for a model that needs none."""
    features = _features(system.model)
    if not features:
        return None
    local, limit = Local(system, state.modes, state.t, state.coordinates), jnp.asarray(jnp.inf)
    rates = local.rates([operands[0] for _, operands in features], state.slopes)
    for (rule, operands), rate in zip(features, rates, strict=True):
        value, *others = local.plain(operands)
        limit = smaller(rule(value, rate, *others) / jnp.abs(rate), limit)
    return larger(_LEAST_SHARE_OF_TIME * state.t, limit)


@once_for_each_model
def _features(model: Model) -> Sequence[tuple[_Rule, tuple[Expr, ...]]]:
    """Each rule that applies, with its operands.

    Functions of time and of clocks count. So do two kinds of function of the orbit, which may pass
    through them as steadily as time does: a wave that a switch depends on, and a bell curve.
    """
    equations = flow_equations(model)
    arguments = [switch.argument for switch in equations.switches]
    roots, in_switches = [*(equations.rates or ()), *arguments], set(topological_order(arguments))
    timed = nodes_depending_on(roots, equations.times)
    of_orbit = nodes_depending_on(roots, equations.orbit)
    found: dict[tuple[_Rule, tuple[Expr, ...]], None] = {}
    curved: set[Expr] = set()
    for node in topological_order(roots):
        op, args = node.op, node.args
        is_square = op == "multiply" and args[0] is args[1]
        if node in of_orbit and (op in ("power", *TRIGONOMETRIC) or is_square or curved & {*args}):
            curved.add(node)
        if isinstance(op, Interpolation) and (node in timed or node in of_orbit):
            found[functools.partial(op.way_to_knot, jnp), args] = None
        elif op in TRIGONOMETRIC and (node in timed or (node in in_switches and node in of_orbit)):
            found[_angle, args] = None
        elif op in ("exp", "expm1") and (node in timed or node in curved):
            found[_exponent, args] = None
        elif op in _SIGMOID_OR_PEAKED and (node in timed or node in curved):
            found[_approach, args] = None
        elif op == "divide":
            is_bell = node in in_switches and args[1] in curved
            if is_bell or (args[1] in timed and args[1] not in of_orbit):
                found[_denominator, args[1:]] = None
        elif op == "power" and args[0] in timed and args[0] not in of_orbit:
            if args[1].constant is None or not 0 <= args[1].constant <= _MILD_POWER:
                found[_base, args] = None
        elif op == "power" and args[1] in timed:
            found[_exponent, (args[1] * apply("log", args[0]),)] = None
    return list(found)


def _angle(value: Scalar, rate: Scalar) -> float:
    return _QUARTER_TURN


def _approach(value: Scalar, rate: Scalar) -> Scalar:
    """For a function that acts near 0."""
    return jnp.where(value * rate < 0, larger(_WIDTH, jnp.abs(value) / 2), jnp.inf)


def _exponent(value: Scalar, rate: Scalar) -> Scalar:
    """An exponential may be a pulse, or the denominator of one, unless it is fading away."""
    return jnp.where((value < 0) & (rate < 0), jnp.inf, larger(_WIDTH, jnp.abs(value) / 2))


def _denominator(value: Scalar, rate: Scalar) -> Scalar:
    return jnp.where(value * rate < 0, jnp.abs(value) / 2, jnp.inf)


def _base(value: Scalar, rate: Scalar, power: Scalar) -> Scalar:
    """A high power acts near 1, and a negative one near 0."""
    near_one = larger(_WIDTH / jnp.abs(power), jnp.abs(1 - jnp.abs(value)) / 2)
    near_one = jnp.where(jnp.abs(power) > _MILD_POWER, near_one, jnp.inf)
    return jnp.where(power < 0, smaller(near_one, _denominator(value, rate)), near_one)
