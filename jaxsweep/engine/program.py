"""What is compiled: one program that walks every orbit, and one that draws the conclusions.

LLVM compiles a program on one core, so two programs are ready in about half the time of one.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxprs_in_params

from jaxsweep.engine.orbit import finished, walked
from jaxsweep.engine.preload import python_is_idle
from jaxsweep.engine.tuning import Tuning
from jaxsweep.errors import InputError
from jaxsweep.measures import Measure, Run
from jaxsweep.models import Model
from jaxsweep.stepping import STIFF, Cell, Options
from jaxsweep.variables import Status, Variable

#: XLA cannot compile these into one function with the operations around them.
_LIBRARY_CALLS = (
    "sort|top_k|scatter|fft|callback|debug|ffi|conv_general|random|threefry|rng|solve"
    "|^(lu|eig|qr|geqrf|svd|chol|schur|hessenberg|householder|tridiagonal)"
)
#: Conclusions with a loop, or a call to a library, need a whole tile to be worth their overhead.
_NEEDS_LANES = f"while|scan|{_LIBRARY_CALLS}"
#: ... and so do long ones, which XLA no longer compiles into a single function.
_MOST_NUMBERS_ALONE = 400


@dataclass(frozen=True)
class Program:
    """Its arguments are the cells, as (tiles, tile) arrays, the options, and the tiles in use."""

    model: Model
    measures: Sequence[Measure]
    tuning: Tuning

    def traced(self, cells: Cell, options: Options, sharding: Any = None) -> Iterator[Any]:
        """The two programs for inputs like these, ready to be lowered for any platform."""

        def abstract(x: Any, shape: tuple[int, ...] | None = None) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(
                x.shape if shape is None else shape, x.dtype, sharding=sharding
            )

        lanes = (self.tuning.tiles, self.tuning.tile)
        batch = jax.tree.map(functools.partial(abstract, shape=lanes), cells)
        shared = jax.tree.map(abstract, (as_arguments(options), np.int32(0)))
        walk = jax.jit(self._walk).trace(batch, *shared)
        yield walk
        yield jax.jit(self._finish).trace(batch, *shared, jax.tree.map(abstract, walk.out_info))

    def compiled(self, cells: Cell, options: Options, device: Any) -> Callable[..., Any]:
        """A function that gives every variable. The caller has enabled float64."""
        flags = dict(self.tuning.compiler_options)
        with ThreadPoolExecutor(2) as pool:
            traces = self.traced(cells, options, jax.sharding.make_single_device_sharding(device))
            pending = [pool.submit(each.lower().compile, flags) for each in traces]
            python_is_idle()
            walk, finish = (each.result() for each in pending)
        return lambda *arguments: finish(*arguments, walk(*arguments))

    def _walk(self, cells: Cell, options: Options, tiles: Array) -> Any:
        def walk(options: Options, cell: Cell) -> Any:
            return walked(self.model, self.tuning, options, cell, self.measures)

        def whole(cells: Cell, options: Options, tiles: Array) -> Any:
            return _first_rows(functools.partial(tile, options), tiles, cells)

        tile = jax.jit(jax.vmap(walk, (None, 0)))
        if self.tuning.as_one_function:
            body = tile.trace(options, jax.tree.map(lambda x: x[0], cells)).jaxpr
            if _uses("while", body) and not _uses(f"cond|{_LIBRARY_CALLS}", body):
                return _as_one_function(whole, cells, options, tiles)
        return whole(cells, options, tiles)

    def _finish(self, cells: Cell, options: Options, tiles: Array, ends: Any) -> dict[str, Array]:
        one, inputs = jax.jit(self._variables), (cells, ends)
        flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), inputs)
        if self.tuning.finish_alone:
            first = jax.tree.map(lambda x: x[0], flat)
            numbers = sum(x.size for x in jax.tree.leaves((first, one.eval_shape(options, first))))
            if numbers <= _MOST_NUMBERS_ALONE and not _uses(
                _NEEDS_LANES, one.trace(options, first).jaxpr
            ):
                # Short scalar code compiles in half the time, and runs as fast.
                return _first_rows(functools.partial(one, options), tiles * self.tuning.tile, flat)
        found = _first_rows(jax.jit(jax.vmap(functools.partial(one, options))), tiles, inputs)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)

    def _variables(self, options: Options, inputs: tuple[Cell, Any]) -> dict[str, Array]:
        cell, end = inputs
        run = finished(self.model, self.tuning, options, cell, self.measures, end)
        found = {"status": run.status}
        for results in run.results.values():
            if isinstance(results, Mapping) and "stiff" in results:
                found["status"] = jnp.where(results["stiff"], STIFF, found["status"])
        for measure in self.measures:
            for name, variable in measure.variables(self.model).items():
                found[name] = _reported(run, measure, name, variable)
        return found


def as_arguments(options: Options) -> Options:
    """The options with numbers of one type, so that new values compile nothing."""
    return jax.tree.map(np.float64, options)


def _as_one_function(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, marked as XLA marks the small loops that it compiles whole.

    XLA aborts the process if such a call, or a branch in it, has an input that it does not use.
    So the inputs travel in one array, and the inner `jit` keeps constants from becoming inputs.
    """
    from jax.experimental.scheduling_groups import xla_metadata_call

    leaves, tree = jax.tree.flatten(arguments)
    ends = np.cumsum([x.size for x in leaves])

    def unpacked(packed: Array) -> Any:
        parts = zip(jnp.split(packed, ends[:-1]), leaves, strict=True)
        restored = [part.reshape(x.shape).astype(x.dtype) for part, x in parts]
        return function(*jax.tree.unflatten(tree, restored))

    marked = xla_metadata_call(jax.jit(unpacked), xla_cpu_small_call="true", inlineable="false")
    return marked(jnp.concatenate([x.astype(jnp.float64).ravel() for x in leaves]))


def _first_rows(function: Callable[[Any], Any], count: Array, inputs: Any) -> Any:
    """`lax.map` over the first `count` rows. A jitted `function` is traced only once."""
    rows = len(jax.tree.leaves(inputs)[0])
    shapes = jax.eval_shape(function, jax.tree.map(lambda x: x[0], inputs))

    def fill(index: Array, found: Any) -> Any:
        new = function(jax.tree.map(lambda x: _row(x, index), inputs))
        return jax.tree.map(lambda old, row: _with_row(old, row, index), found, new)

    empty = jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), shapes)
    return lax.fori_loop(0, count, fill, empty)


def _row(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _with_row(array: Array, row: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _uses(operations: str, jaxpr: Any) -> bool:
    return any(
        re.search(operations, equation.primitive.name)
        or any(_uses(operations, each) for each in jaxprs_in_params(equation.params))
        for equation in jaxpr.eqns
    )


def _reported(run: Run, measure: Measure, name: str, variable: Variable) -> Array:
    """One variable of one cell, with no answer where the orbit failed."""
    results, who = run.results[measure], type(measure).__name__
    if not isinstance(results, Mapping) or name not in results:
        raise InputError(f"{who} declares {name!r}, but its finish returns no dict with that key")
    value = jnp.asarray(results[name]).astype(variable.stored_as(run.options.dtype))
    if value.shape != variable.shape:
        raise InputError(f"{who} declares {name!r} with shape {variable.shape}, not {value.shape}")
    if not measure.uses_orbit:
        return value
    value = jnp.where(run.status == Status.OK, value, variable.missing)
    if "diverged" in variable.categories:
        value = jnp.where(
            run.status == Status.DIVERGED, variable.categories.index("diverged"), value
        )
    return value
