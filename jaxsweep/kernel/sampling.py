"""One cell's orbit at given times, for `js.simulate`."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.compiler.backends import Backend, CellFunction
from jaxsweep.kernel.cache import CODE, abstract_signature, build_once
from jaxsweep.kernel.kernel import as_arguments
from jaxsweep.models import Model
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.stepping import STIFF, Cell, Options, StepperState, Tangents, make_stepper
from jaxsweep.variables import Status

#: Samples in one call of the compiled loop, which therefore serves every `duration`.
_BLOCK = 1024


class SampledOrbit(NamedTuple):
    """The values are NaN from where the orbit failed."""

    #: Those of the states, and then of the quantities.
    values: dict[str, Annotated[np.ndarray, "time"]]
    #: Each population's logarithm to base 10, which does not underflow.
    log10s: dict[str, Annotated[np.ndarray, "time"]]
    status: np.int8
    #: The back end that ran it.
    backend: Backend


def sample_orbit(
    model: Model,
    options: Options,
    cell: Cell,
    times: Annotated[np.ndarray, "time"],
    backend: Backend,
    quantities: Sequence[str] = (),
) -> SampledOrbit:
    """The orbit of the one cell in `cell`. If it is stiff, it is run by the implicit method."""
    shared = (as_arguments(options), np.bool_(True), np.zeros(_BLOCK, times.dtype))
    purpose = ("simulate", abstract_signature((shared, cell)), backend, *quantities)
    block, state = build_once(
        lambda each: _compile(each, shared, cell, backend, quantities),
        model,
        options.dtype,
        purpose,
    )
    if block.fallback:
        warnings.warn(block.fallback, stacklevel=2)
    parts = []
    for first in range(0, len(times), _BLOCK):
        wanted = times[first : first + _BLOCK]
        padded = np.pad(wanted, (0, _BLOCK - len(wanted)), mode="edge")
        state, rows, status = block((shared[0], np.bool_(first == 0), padded), (cell, state))
        parts.append(rows[0, : len(wanted)])
    if status[0] == STIFF:
        backend = "xla" if block.fallback else backend
        return sample_orbit(model, options.second_try(), cell, times, backend, quantities)
    columns = iter(np.concatenate(parts).T)
    values = {name: next(columns) for name in (*model.states, *quantities)}
    log10s = {name: next(columns) for name in model.populations}
    return SampledOrbit(values, log10s, status[0], block.backend)


def _compile(
    model: Model,
    shared: tuple[Options, np.bool_, np.ndarray],
    cell: Cell,
    backend: Backend,
    quantities: Sequence[str],
) -> tuple[CellFunction, StepperState]:
    """`_sample_block` for the CPU, since one orbit has no parallel work; and a state of zeros."""
    with jax.enable_x64(True):
        form = jax.eval_shape(
            lambda options, cell: make_stepper(model, options, cell, Tangents()).start(),
            shared[0],
            jax.tree.map(lambda x: x[0], cell),
        )
    state = jax.tree.map(lambda x: np.zeros((1, *x.shape), x.dtype), form)
    program = functools.partial(_sample_block, model, quantities)
    return CellFunction(program, shared, (cell, state), backend, warn=False, cache=CODE), state


def _sample_block(
    model: Model,
    quantities: Sequence[str],
    shared: tuple[Options, Scalar, Annotated[Array, "time"]],
    per_cell: tuple[Cell, StepperState],
) -> tuple[StepperState, Annotated[Array, "time column"], Scalar]:
    """The stepper's state after the last time, a row of values for each time, and the status."""
    (options, is_first, times), (cell, state) = shared, per_cell
    stepper = make_stepper(model, options, cell, Tangents())

    def sample(state: StepperState, until: Scalar) -> tuple[StepperState, Array]:
        state = lax.while_loop(
            lambda state: stepper.busy(state, until),
            lambda state: stepper.advance(state, until)[0],
            state,
        )
        point = stepper.point(state)
        row = [point[name] for name in (*model.states, *quantities)]
        row += [point.log(name) / math.log(10) for name in model.populations]
        is_ok = stepper.status(state) == Status.OK
        return state, jnp.where(is_ok, jnp.stack(row), jnp.nan).astype(options.dtype)

    state = jax.tree.map(functools.partial(lax.select, is_first), stepper.start(), state)
    state, rows = lax.scan(sample, state, times)
    return state, rows, stepper.status(state)
