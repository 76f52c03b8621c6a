"""What a cell with delays starts from: its lags, and the history before time 0."""

from __future__ import annotations

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from jaxsweep.models import Model
from jaxsweep.models.delays import distinct_lags
from jaxsweep.models.symbolic.derivative import differentiate
from jaxsweep.models.symbolic.expression import ONE, Expr, evaluate
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.wide import Number
from jaxsweep.stepping.cell import TracedCell
from jaxsweep.stepping.evaluator import Evaluator
from jaxsweep.stepping.options import Options
from jaxsweep.stepping.states import has_wide_range
from jaxsweep.stepping.traces import is_trace


def lag_values(model: Model, params: Mapping[str, Scalar]) -> dict[Expr, Scalar]:
    """Each distinct lag in float64."""
    lags, exact = distinct_lags(model), {name: x.astype(jnp.float64) for name, x in params.items()}
    return {
        k: jnp.asarray(x, jnp.float64)
        for k, x in zip(lags, evaluate(lags, exact, jnp), strict=True)
    }


def history_at(
    model: Model, options: Options, cell: TracedCell, name: str, t: Array, is_rate: bool = False
) -> Number:
    """A state's `history`, or its rate. A negative population is NaN, and a trace stays one."""
    starts = dict(zip(model.states, cell.start, strict=True))
    values = {"t": t.astype(options.dtype), **cell.params, **starts}
    evaluator = Evaluator(values, cell.params, options.dtype, has_wide_range(model))
    if is_rate:
        return evaluator(differentiate([model.parsed_history[name]], {"t": ONE}))[0]
    (value,) = evaluator([model.parsed_history[name]])
    if name not in model.populations:
        return value
    value = wide.select(wide.mantissa(value) < 0, jnp.nan, value)
    return wide.select(is_trace(starts[name]), starts[name], value) if options.has_traces else value
