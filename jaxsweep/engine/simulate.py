"""`js.simulate`."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.engine.job import make_job
from jaxsweep.engine.kernel import cached
from jaxsweep.engine.provenance import attributes
from jaxsweep.errors import InputError, whole_number
from jaxsweep.models import Model, ModelSource
from jaxsweep.models.expression import evaluate, symbols_in
from jaxsweep.stepping import STIFF, Cell, Options, Tangents, make_stepper
from jaxsweep.storage.layout import attributes_of
from jaxsweep.storage.sinks import check_output, save
from jaxsweep.variables import STATUS, Status

if TYPE_CHECKING:
    import xarray as xr

MOST_SAMPLES = 10**8
_FLOW_SAMPLES = 5001
#: Samples in one call of the compiled loop, which therefore serves every `duration`.
_BLOCK = 1024


def simulate(
    model: ModelSource,
    *,
    params: Mapping[str, float | str] | None = None,
    init: Mapping[str, float] | None = None,
    transient: float | None = 0,
    duration: float | None = None,
    samples: int | None = None,
    seed: int | None = None,
    bound: float | None = None,
    dtype: Any = "float64",
    rtol: float | None = None,
    atol: float | None = None,
    dt: float | None = None,
    max_dt: float | None = None,
    max_steps: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """One orbit: a variable for each state, along `time`, from the end of the transient on.

    Each population also has a `log10_` variable, which follows it below the smallest float, and
    each `let` name that has a label and no noise is reported too. If the
    orbit fails, `status` says how, and the values are NaN from then on. The arguments are those of
    `sweep`, except that nothing is discarded by default. A map is sampled at every step, and a flow
    at `samples` evenly spaced times: by default 5001.

    >>> js.simulate("logistic", params={"r": 2}, init={"x": 0.25}, duration=2).x.values
    array([0.25   , 0.375  , 0.46875])
    """
    import xarray as xr

    flow = {"rtol": rtol, "atol": atol, "dt": dt, "max_dt": max_dt, "max_steps": max_steps}
    lengths = {"transient": transient, "duration": duration, "bound": bound, "dtype": dtype}
    job = make_job(model, params=params, init=init, measure="summary", seed=seed, **lengths, **flow)  # type: ignore[arg-type]
    loaded, options = job.model, job.options
    labels = _labels(loaded)
    times = _times(loaded, options, samples)
    if out is not None:
        check_output(out, overwrite)
    cell = jax.tree.map(lambda x: x[0], job.cells(()))
    values, status = _sampled(loaded, options, cell, times)
    if status == STIFF:
        values, status = _sampled(loaded, dataclasses.replace(options, implicit=True), cell, times)
    values |= _reported_definitions(loaded, values, times)
    settings = {"seed": job.seed, "samples": samples, **options.to_dict()}
    result = xr.Dataset(
        {name: ("time", values[name], {"long_name": label}) for name, label in labels.items()},
        coords={"time": times},
        attrs=attributes(loaded, "simulate", settings, jax.devices("cpu")[0]),
    )
    result["status"] = ((), status, attributes_of(STATUS))
    if out is not None:
        save(result, out)
    return result


def _times(model: Model, options: Options, samples: int | None) -> np.ndarray:
    if model.kind == "map" and samples is not None:
        raise InputError("samples applies to flows; a map is sampled at every step")
    usual = options.duration + 1 if model.kind == "map" else _FLOW_SAMPLES
    count = usual if samples is None else whole_number(samples, "samples", least=2)
    if count > MOST_SAMPLES:
        raise InputError(f"the orbit has {count:,} samples; the limit is {MOST_SAMPLES:,}")
    if model.kind == "map":
        return options.transient + np.arange(count)
    return np.linspace(options.transient, options.transient + options.duration, count)


def _reported(model: Model) -> list[str]:
    labelled = [name for name in model.let if name in model.labels]
    return [n for n in labelled if not set(symbols_in([model.definitions[n]])) & set(model.noise)]


def _reported_definitions(
    model: Model, states: Mapping[str, np.ndarray], times: np.ndarray
) -> dict[str, np.ndarray]:
    names, first = _reported(model), states[model.states[0]]
    known = {"t": times.astype(float), **model.constants, **{k: states[k] for k in model.states}}
    with np.errstate(all="ignore"):
        found = evaluate([model.definitions[name] for name in names], known, np)
    return {
        name: np.where(np.isnan(first), np.nan, each).astype(first.dtype)
        for name, each in zip(names, found, strict=True)
    }


def _labels(model: Model) -> dict[str, str]:
    labels = {name: model.labels.get(name, name) for name in (*model.states, *_reported(model))}
    logs = {f"log10_{name}": f"log10 of {labels[name]}" for name in model.populations}
    for name in labels:
        if name in ("time", "status", *logs):
            raise InputError(f"the name {name!r} clashes with the result's own {name!r}; rename it")
    return labels | logs


def _sampled(
    model: Model, options: Options, cell: Cell, times: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    start, block = cached(
        (model.structure, "simulate"),
        lambda: tuple(jax.jit(functools.partial(part, model)) for part in (_start, _block)),
    )
    parts = []
    # One orbit has nothing to run in parallel, so a GPU would only be slower.
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        options = jax.tree.map(np.float64, options)
        state = start(options, cell)
        for first in range(0, len(times), _BLOCK):
            wanted = times[first : first + _BLOCK]
            padded = np.pad(wanted, (0, _BLOCK - len(wanted)), mode="edge")
            state, values, status = block(options, cell, state, padded)
            parts.append({name: np.asarray(each)[: len(wanted)] for name, each in values.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, np.asarray(
        status
    )


def _start(model: Model, options: Options, cell: Cell) -> Any:
    return _firmly_typed(make_stepper(model, options, cell, Tangents()).start())


def _firmly_typed(state: Any) -> Any:
    """A weakly typed number in the first state would have the second block compiled anew."""
    return jax.tree.map(lambda x: jnp.asarray(x, x.dtype), state)


def _block(model: Model, options: Options, cell: Cell, state: Any, times: Array) -> tuple[Any, ...]:
    stepper = make_stepper(model, options, cell, Tangents())

    def sample(state: Any, until: Array) -> tuple[Any, dict[str, Array]]:
        state = lax.while_loop(
            lambda state: stepper.busy(state, until),
            lambda state: stepper.advance(state, until)[0],
            state,
        )
        point, sound = stepper.point(state), stepper.status(state) == Status.OK
        values = {name: point[name] for name in model.states}
        values |= {f"log10_{name}": point.log(name) / np.log(10) for name in model.populations}
        return state, {
            k: jnp.where(sound, v, jnp.nan).astype(options.dtype) for k, v in values.items()
        }

    state, values = lax.scan(sample, state, times)
    return _firmly_typed(state), values, stepper.status(state)
