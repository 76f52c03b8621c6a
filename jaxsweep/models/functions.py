"""Models written as Python functions: calling them, and recording what they were."""

from __future__ import annotations

import hashlib
import inspect
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxsweep.errors import InputError, brief
from jaxsweep.models.arguments import argument_names

if TYPE_CHECKING:
    from jaxsweep.models.model import Model

#: Addresses in memory and lines of files, which a trace prints and a result does not depend on.
_PLACES = re.compile(r" at (0x[0-9a-fA-F]+|\S+:\d+)")


def call_function(
    function: Callable[..., Any], states: Sequence[str], values: Mapping[str, Any]
) -> tuple[Any, ...]:
    """The function's result for each of `states`, given the `values` of its arguments."""
    try:
        result = function(**{name: values[name] for name in argument_names(function)})
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        advice = ""
        if "Tracer" in type(error).__name__ or "Concretization" in type(error).__name__:
            advice = "; use jax.numpy for mathematics and jnp.where in place of if"
        raise InputError(
            f"the model function raised {type(error).__name__}: {cause}{advice}"
        ) from error
    if not isinstance(result, Mapping):
        raise InputError(
            f"the model function must return a dict with the keys {', '.join(states)}, "
            f"not {type(result).__name__}"
        )
    for name in states:
        if name not in result:
            raise InputError(
                f"the model function takes {name!r} but does not return it; "
                "if it is a parameter, give it a value in params"
            )
    for name in result:
        if name not in states:
            raise InputError(f"the model function returns {brief(name)}, which is not a state")
        kind = getattr(getattr(result[name], "dtype", None), "kind", None)
        if kind == "c" or (kind is None and not isinstance(result[name], numbers.Real)):
            raise InputError(
                f"the model function must return one number, a real one, for {name}, "
                f"not {brief(result[name])}"
            )
    return tuple(result[name] for name in states)


def trace_digest(model: Model) -> str:
    """Unlike its source, a function's trace covers the helpers and variables that it reads now."""
    import jax
    import numpy as np

    with jax.enable_x64(True):
        one = np.float64(1)
        # A new lambda each time, or JAX would answer with an earlier trace.
        traced = jax.make_jaxpr(lambda *arguments: model.rhs(*arguments))(
            [one] * len(model.states),
            dict.fromkeys(model.constants, one),
            one,
            dict.fromkeys(model.noise, one),
        )
    digest = hashlib.sha256(_PLACES.sub("", str(traced)).encode())
    for constant in traced.consts:
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


def describe_function(function: Callable[..., Any]) -> dict[str, str]:
    """Where a function came from and, if Python still has it, its source."""
    name = getattr(function, "__qualname__", type(function).__name__)
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        source = ""
    return {"name": f"{getattr(function, '__module__', '')}:{name}", "source": source}
