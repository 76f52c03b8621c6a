"""The compiled pieces that continuation calls from NumPy: derivatives, and the search.

Each is compiled once for a model's structure. Parameter values are run-time arguments.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsweep.bifurcation.boundary import DEPTHS, limit_of
from jaxsweep.bifurcation.linear import Linearisation, linearise
from jaxsweep.bifurcation.problem import Region, iterated
from jaxsweep.bifurcation.search import Equilibria, find_equilibria
from jaxsweep.compiler.backends import for_one_cell
from jaxsweep.models import Model

#: Compiled functions kept, of each kind.
_KEPT = 32


@dataclass(frozen=True)
class _Key:
    """A model that equals any other of the same structure."""

    structure: Any
    model: Model = field(compare=False)


class Taylor(NamedTuple):
    """The right-hand side, and its derivatives by the states followed by the varied parameters."""

    value: np.ndarray
    first: np.ndarray
    second: np.ndarray


class Derivatives:
    """Of a model applied `period` times, at points that list the states and then `varied`."""

    def __init__(self, model: Model, varied: tuple[str, ...], period: int) -> None:
        self.model, self.varied, self.period = model, varied, period
        self._second, self._third, self._orbit = _functions(
            _Key(model.structure, model), varied, period
        )
        self._constants = np.array(list(model.constants.values()), float)
        self._populations = [model.states.index(name) for name in model.populations]

    def taylor(self, point: np.ndarray) -> Taylor:
        """The terms up to the second order."""
        n, size = len(self.model.states), len(point)
        flat = self._call(self._second, point)
        value = flat[:n]
        if not np.isfinite(flat).all():
            flat = self._from_inside(self._second, point)
        first, second = flat[n : n + n * size], flat[n + n * size :]
        return Taylor(value, first.reshape(n, size), second.reshape(n, size, size))

    def third(self, point: np.ndarray) -> np.ndarray:
        """The third derivatives by the states."""
        found = self._call(self._third, point)
        return found if np.isfinite(found).all() else self._from_inside(self._third, point)

    def orbit(self, point: np.ndarray) -> np.ndarray:
        """The `period` states of the cycle through `point`."""
        states = point[: len(self.model.states)]
        return states[None] if self.period == 1 else self._call(self._orbit, point)

    def _call(self, function: Callable[..., Any], point: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(function(point, self._constants))

    def _from_inside(self, function: Callable[..., Any], point: np.ndarray) -> np.ndarray:
        """The limit of `function` as the absent populations fall to 0."""
        absent = [i for i in self._populations if point[i] == 0]
        points = np.tile(point, (len(DEPTHS), 1))
        points[:, absent] = np.array(DEPTHS)[:, None]
        with np.errstate(all="ignore"):
            return limit_of([self._call(function, each) for each in points], np)


@functools.lru_cache(_KEPT)
def _functions(key: _Key, varied: tuple[str, ...], period: int) -> tuple[Any, Any, Any]:
    model, n = key.model, len(key.model.states)

    def rhs(state: Any, values: Any, constants: Any, times: int = period) -> Any:
        params = dict(zip(model.constants, constants, strict=True))
        params.update(zip(varied, values, strict=True))
        return jnp.stack(iterated(model, params, times)(tuple(state)))

    def second(point: Any, constants: Any) -> Any:
        def value(z: Any) -> tuple[Any, Any]:
            return (rhs(z[:n], z[n:], constants),) * 2

        def slope(z: Any) -> tuple[Any, Any]:
            first, found = jax.jacfwd(value, has_aux=True)(z)
            return first, (found, first)

        bend, lower = jax.jacfwd(slope, has_aux=True)(point)
        return jnp.concatenate([part.ravel() for part in (*lower, bend)])

    def third(point: Any, constants: Any) -> Any:
        return jax.jacfwd(jax.jacfwd(jax.jacfwd(rhs)))(point[:n], point[n:], constants)

    def orbit(point: Any, constants: Any) -> Any:
        def step(state: Any, _: None) -> tuple[Any, Any]:
            return rhs(state, point[n:], constants, 1), state

        return jax.lax.scan(step, point[:n], length=period)[1]

    return jax.jit(second), jax.jit(third), jax.jit(orbit)


def search(
    model: Model, params: Mapping[str, float], region: Region, effort: int, slots: int, period: int
) -> tuple[Equilibria, Linearisation]:
    """The equilibria at one set of parameter values and their types, as NumPy arrays."""
    values = np.array([params[name] for name in model.constants], float)
    function = _search(_Key(model.structure, model), effort, slots, period)
    return function(values, np.array(region, float))


@functools.lru_cache(_KEPT)
def _search(key: _Key, effort: int, slots: int, period: int) -> Any:
    def run(values: Any, region: Any) -> tuple[Equilibria, Linearisation]:
        model, params = key.model, dict(zip(key.model.constants, values, strict=True))
        found = find_equilibria(
            model, params, Region(*map(tuple, region)), effort=effort, slots=slots, period=period
        )
        return found, linearise(model, params, found, period)

    return for_one_cell(run)
