"""`js.simulate`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import jax
import numpy as np
from numpy.typing import DTypeLike

from jaxsweep.errors import InputError, short_repr, whole_number
from jaxsweep.inputs.model_file import ModelSource
from jaxsweep.job.checks import make_job
from jaxsweep.job.reach import check_series, with_room_for_lags
from jaxsweep.kernel.sampling import sample_orbit
from jaxsweep.models import Model
from jaxsweep.models.symbolic.expression import symbols_in
from jaxsweep.stepping import Options
from jaxsweep.stepping.quantities import quantity
from jaxsweep.storage.attributes import result_attributes
from jaxsweep.storage.files import save
from jaxsweep.storage.layout import variable_attributes
from jaxsweep.storage.paths import check_output
from jaxsweep.variables import STATUS

if TYPE_CHECKING:
    import xarray as xr

#: The orbit is held in memory, at 8 bytes for each sample of each variable.
_MOST_SAMPLES = 10**8
#: Enough for a smooth figure, with round times between the ends.
_FLOW_SAMPLES = 5001


def simulate(
    model: ModelSource,
    *,
    params: Mapping[str, float | str] | None = None,
    init: Mapping[str, float | str] | None = None,
    transient: float | None = 0,
    duration: float | None = None,
    samples: int | None = None,
    seed: int | None = None,
    bound: float | None = None,
    dtype: DTypeLike = "float64",
    rtol: float | None = None,
    atol: float | None = None,
    dt: float | None = None,
    max_dt: float | None = None,
    max_steps: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    backend: str = "auto",
    report: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Run one orbit, and keep its states along `time`.

    Args:
        model: a `Map` or `Flow`, or anything that `load_model` takes.
        params: values of parameters, in place of the model's own. A text makes one vary.
        init: initial values of states, in place of the model's own.
        transient: the steps or time units to discard; None for the default of `sweep`.
        duration: the steps or time units to keep. By default the model's own, or else 2000.
        samples: for a flow, the number of evenly spaced times; by default 5001. A map is sampled
            at every step.
        seed: fixes the noise. If none is given, one is drawn and stored in the attributes.
        bound, dtype, rtol, atol, dt, max_dt, max_steps, backend: as in `sweep`.
        out: a `.zarr`, `.nc` or `.csv` path at which to save the result.
        overwrite: whether to replace an earlier result there.
        report: `let` names, or texts such as `"N1 + N2"`, to keep beside the states.

    Returns:
        A dataset with a variable for each state, each of `report`, and each `let` name that has a
        label and no noise. Each population also has a `log10_` variable, which follows it below
        the smallest float. If the orbit fails, `status` says how, and the values are NaN from then.

    Raises:
        InputError: if an argument is wrong. Nothing was computed.

    >>> js.simulate("logistic", params={"r": 2}, init={"x": 0.25}, duration=2).x.values
    array([0.25   , 0.375  , 0.46875])
    """
    import xarray as xr

    job = make_job(
        model,
        measure="summary",
        params=params,
        init=init,
        seed=seed,
        transient=transient,
        duration=duration,
        bound=bound,
        dtype=dtype,
        rtol=rtol,
        atol=atol,
        dt=dt,
        max_dt=max_dt,
        max_steps=max_steps,
        backend=backend,
    )
    loaded, options = job.model, job.options
    asked, times = _check_report(loaded, report), _sample_times(loaded, options, samples)
    quantities = list(dict.fromkeys([*_labelled_definitions(loaded), *asked]))
    labels = _variable_labels(loaded, quantities)
    options = with_room_for_lags(loaded, options, loaded.constants, len(times))
    if loaded.kind == "flow":  # A map's are NaN beyond a series.
        check_series(loaded, loaded.constants, times[-1], [quantity(loaded, x) for x in quantities])
    if out is not None:
        check_output(out, overwrite)
    orbit = sample_orbit(loaded, options, job.cells(()), times, job.backend, quantities)
    values = orbit.values | {f"log10_{name}": each for name, each in orbit.log10s.items()}
    settings: dict[str, object] = {"seed": job.seed, "samples": samples, **options.to_dict()}
    settings |= {"report": asked} if asked else {}
    attrs = result_attributes(
        loaded.to_dict(), "simulate", settings, jax.devices("cpu")[0].device_kind
    )
    result = xr.Dataset(
        # On disk, a slash would start a group.
        {k.replace("/", "÷"): ("time", values[k], {"long_name": x}) for k, x in labels.items()},
        coords={"time": times},
        attrs={**attrs, "backend": orbit.backend},
    )
    result["status"] = ((), orbit.status, variable_attributes(STATUS))
    if out is not None:
        save(result, out)
    return result


def _sample_times(
    model: Model, options: Options, samples: int | None
) -> Annotated[np.ndarray, "time"]:
    if model.kind == "map" and samples is not None:
        raise InputError("samples applies to flows; a map is sampled at every step")
    usual = int(options.duration) + 1 if model.kind == "map" else _FLOW_SAMPLES
    count = usual if samples is None else whole_number(samples, "samples", least=2)
    if count > _MOST_SAMPLES:
        raise InputError(f"the orbit has {count:,} samples; the limit is {_MOST_SAMPLES:,}")
    if model.kind == "map":
        return options.transient + np.arange(count)
    return np.linspace(options.transient, options.transient + options.duration, count)


def _labelled_definitions(model: Model) -> list[str]:
    """The `let` names that are reported: those with a label and no noise."""
    labelled = [name for name in model.let if name in model.labels]
    return [n for n in labelled if not set(symbols_in([model.definitions[n]])) & set(model.noise)]


def _check_report(model: Model, report: object) -> list[str]:
    """The quantities in `report` that are not states."""
    texts = [] if report is None else [report] if isinstance(report, str) else report
    if not isinstance(texts, list | tuple):
        raise InputError(f"report must list let names or texts, not {short_repr(report)}")
    for text in texts:
        quantity(model, text, "in report")
    return [text for text in texts if text not in model.states]


def _variable_labels(model: Model, quantities: Sequence[str]) -> dict[str, str]:
    """The result's variables in order, each with its `long_name`."""
    labels = {name: model.labels.get(name, name) for name in (*model.states, *quantities)}
    logs = {f"log10_{name}": f"log10 of {labels[name]}" for name in model.populations}
    for name in labels:
        if name in ("time", "status", *logs):
            raise InputError(f"the name {name!r} clashes with the result's own {name!r}; rename it")
    return labels | logs
