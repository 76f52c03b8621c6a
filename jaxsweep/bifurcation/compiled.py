"""The compiled JAX functions that NumPy code calls: the model's derivatives, and the search.

Each is compiled once for a model's structure. Parameter values are run-time arguments.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.bifurcation.boundary_slopes import PROBE_POPULATIONS, limit_at_zero
from jaxsweep.bifurcation.problem import Problem, SearchRegion, iterated_rhs
from jaxsweep.bifurcation.survey import Survey, survey
from jaxsweep.bifurcation.totals import PinnedTotals
from jaxsweep.compiler.backends import for_one_cell
from jaxsweep.models import Model
from jaxsweep.models.angles import period_values, whole_turns

#: The states followed by the varied parameters, in the user's units.
Variables: TypeAlias = Annotated[np.ndarray, "variable"]
#: A compiled function of the variables and of the values of the model's constants.
_Compiled = Callable[[Variables, np.ndarray], Array]

#: How many compiled functions of each kind are kept.
_CACHE_SIZE = 32


@dataclass(frozen=True)
class _StructureKey:
    """A cache key that carries a model, and equals that of any model of the same structure."""

    structure: Hashable
    model: Model = field(compare=False)
    totals: PinnedTotals | None = field(default=None, compare=False)


class Taylor(NamedTuple):
    """The right-hand side, and its first and second derivatives, in the user's units."""

    value: Annotated[np.ndarray, "state"]
    jacobian: Annotated[np.ndarray, "state variable"]
    hessian: Annotated[np.ndarray, "state variable variable"]


class Derivatives:
    """The derivatives of a model applied `period` times, by its states and `varied` parameters.

    They come from forward-mode automatic differentiation in float64. Where they are not finite,
    they are taken as limits at the absent populations. A map's angle takes the short way round.
    """

    def __init__(self, model: Model, varied: tuple[str, ...], period: int) -> None:
        self.model, self.period = model, period
        self._taylor, self._third, self._map_cycle = _compile_derivatives(
            _StructureKey(model.structure, model), varied, period
        )
        self._constants = np.array(list(model.constants.values()), float)
        self._populations = [model.states.index(name) for name in model.populations]

    def taylor(self, variables: Variables) -> Taylor:
        """The value and the derivatives up to the second order."""
        n, m = len(self.model.states), len(variables)
        packed = self._call(self._taylor, variables)
        value = packed[:n]
        if not np.isfinite(packed).all():
            packed = self._limit_from_inside(self._taylor, variables)
        jacobian, hessian = packed[n : n + n * m], packed[n + n * m :]
        return Taylor(value, jacobian.reshape(n, m), hessian.reshape(n, m, m))

    def third(self, variables: Variables) -> Annotated[np.ndarray, "state state state state"]:
        """The third derivatives by the states."""
        third = self._call(self._third, variables)
        if np.isfinite(third).all():
            return third
        return self._limit_from_inside(self._third, variables)

    def map_cycle(self, variables: Variables) -> Annotated[np.ndarray, "phase state"]:
        """The `period` points of the map cycle that starts here. An equilibrium has one."""
        state = variables[: len(self.model.states)]
        return state[None] if self.period == 1 else self._call(self._map_cycle, variables)

    def _call(self, function: _Compiled, variables: Variables) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(function(variables, self._constants))

    def _limit_from_inside(self, function: _Compiled, variables: Variables) -> np.ndarray:
        """The limit of `function` as the absent populations fall to 0."""
        absent = [i for i in self._populations if variables[i] == 0]
        probes = np.tile(variables, (len(PROBE_POPULATIONS), 1))
        probes[:, absent] = np.array(PROBE_POPULATIONS)[:, None]
        with np.errstate(all="ignore"):
            return limit_at_zero([self._call(function, probe) for probe in probes], np)


@functools.lru_cache(_CACHE_SIZE)
def _compile_derivatives(
    key: _StructureKey, varied: tuple[str, ...], period: int
) -> tuple[_Compiled, _Compiled, _Compiled]:
    """The functions behind `Derivatives.taylor`, `third` and `map_cycle`."""
    model, n = key.model, len(key.model.states)

    def params_of(varied_values: Array, constants: Array) -> dict[str, Array]:
        return dict(zip([*model.constants, *varied], [*constants, *varied_values], strict=True))

    def rhs(state: Array, varied_values: Array, constants: Array, times: int = period) -> Array:
        params = params_of(varied_values, constants)
        return jnp.stack(iterated_rhs(model, params, times)(tuple(state)))

    def taylor(variables: Array, constants: Array) -> Array:
        # Each order passes the lower ones out beside it, so that one pass gives all three.
        def order_zero(z: Array) -> tuple[Array, Array]:
            value = rhs(z[:n], z[n:], constants)
            if model.kind == "map":
                value = _short_way(model, params_of(z[n:], constants), z[:n], value)
            return value, value

        def order_one(z: Array) -> tuple[Array, tuple[Array, Array]]:
            jacobian, value = jax.jacfwd(order_zero, has_aux=True)(z)
            return jacobian, (value, jacobian)

        hessian, lower_orders = jax.jacfwd(order_one, has_aux=True)(variables)
        return jnp.concatenate([part.ravel() for part in (*lower_orders, hessian)])

    def third(variables: Array, constants: Array) -> Array:
        return jax.jacfwd(jax.jacfwd(jax.jacfwd(rhs)))(variables[:n], variables[n:], constants)

    def map_cycle(variables: Array, constants: Array) -> Array:
        def step(state: Array, _: None) -> tuple[Array, Array]:
            return rhs(state, variables[n:], constants, 1), state

        return jax.lax.scan(step, variables[:n], length=period)[1]

    return jax.jit(taylor), jax.jit(third), jax.jit(map_cycle)


def _short_way(model: Model, params: Mapping[str, Array], state: Array, image: Array) -> Array:
    """The `image` of a state under a map, with each angle moved by whole turns to be nearest."""
    for name, turn in period_values(model, params, jnp).items():
        i = model.states.index(name)
        image = image.at[i].add(-whole_turns(image[i] - state[i], turn, jnp))
    return image


def run_search(problem: Problem, params: Mapping[str, float]) -> Survey:
    """Find and classify the equilibria at one set of parameter values, as NumPy arrays."""
    model = problem.model
    key = _StructureKey((model.structure, tuple(problem.totals.pivots)), model, problem.totals)
    search = _compile_search(key, problem.effort, problem.slots, problem.period)
    constants = np.array([params[name] for name in model.constants], float)
    return search(constants, np.array(problem.region, float))


@functools.lru_cache(_CACHE_SIZE)
def _compile_search(
    key: _StructureKey, effort: int, slots: int, period: int
) -> Callable[[np.ndarray, np.ndarray], Survey]:
    def search(
        constants: Annotated[Array, "constant"], region: Annotated[Array, "field state"]
    ) -> Survey:
        assert key.totals is not None
        params = dict(zip(key.model.constants, constants, strict=True))
        return survey(key.totals, params, SearchRegion(*map(tuple, region)), effort, slots, period)

    return for_one_cell(search)
