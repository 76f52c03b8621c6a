"""`Flow`: a model in continuous time."""

from __future__ import annotations

from collections.abc import Container, Sequence

from jaxsweep.errors import InputError
from jaxsweep.models.model import Model
from jaxsweep.models.symbolic.expression import Expr, topological_order


class Flow(Model):
    """A differential equation: each equation gives a state's rate of change.

    A model never changes. `with_values` and `replace` give changed copies.

    Args:
        equations: a text for each state, which gives its rate of change. Or a JAX function
            that takes states, parameters, noises and `t` by name, and returns a dict with an
            entry for each state. Its arguments that have a default are parameters.
        params: the default value of each parameter. A text, such as `"0.3 + 1e-4*t"`, makes a
            parameter vary.
        init: default initial values: numbers, or texts in the parameters such as `"K/2"`. A state
            without one needs it in the sweep.
        let: named texts that the equations, and other such texts, may use in any order. It
            cannot be combined with a function.
        populations: the states that cannot be negative and must not be lost to rounding.
        noise: the distribution of each noise name, which can only be "white". `{"W": "white"}`
            makes `W` Itô white noise, which must enter linearly, as in `f(x) + g(x)*W`.
        events: jumps of the states. Each is a table with `set`, the new values of some states,
            and one of `when` (a condition, which fires as it turns true), `every` (a period, with
            an optional `first` time) and `at` (a list of times).
        angles: the period of each state that is an angle, as in `{"theta": "2*pi"}`: a number or
            a text in the parameters. Values a whole number of periods apart are the same point.
        history: for a state that is delayed, as in `N(t - tau)`, its value before time 0: a number,
            or a text in `t` and the parameters. By default it is the initial value.
        series: records that texts can read, as in `T(t)`. Each is a `js.Series`, or what one is
            made from: a path, a pandas or xarray object, or a pair of times and values.
        name: a short name, shown in listings and stored with results.
        description: what the model describes, shown and stored likewise.
        citation: where the model comes from, shown and stored likewise.
        labels: axis labels for states, parameters and `let` names.
        ranges: `(low, high)` for parameters and states, used where a call gives no range.
        transient: the default length of time that a run discards before it measures.
        duration: the default length of time that a run measures.
        dt: the default fixed step, which is used only if there is noise.

    Raises:
        InputError: if a text cannot be parsed, a name is unknown or has two roles, or a value is
            not valid.

    >>> growth = js.Flow({"N": "r*N*(1 - N)"}, params={"r": 1}, init={"N": 0.1})
    >>> growth.kind
    'flow'
    """

    kind = "flow"
    distributions = ("white",)

    def _parse_texts(self) -> None:
        super()._parse_texts()
        if self.typed_expressions is not None:
            _check_linear_noise(self.typed_expressions, self.noise)


def _check_linear_noise(equations: Sequence[Expr], noises: Container[str]) -> None:
    """Refuse equations that are not linear in the `noises`."""
    noise_in: dict[Expr, str] = {}
    for node in topological_order(equations):
        noisy = [arg in noise_in for arg in node.args]
        if node.name in noises:
            noise_in[node] = node.name
        elif any(noisy):
            noise_in[node] = name = noise_in[node.args[noisy.index(True)]]
            if not _is_linear(node.op, noisy):
                raise InputError(
                    f"white noise must enter linearly, as in 'f(x) + g(x)*{name}': "
                    "it has no powers, products or functions"
                )


def _is_linear(op: str, noisy: list[bool]) -> bool:
    """Whether an operation is linear in those of its arguments that are `noisy`."""
    match op:
        case "multiply":
            return not all(noisy)
        case "divide":
            return not noisy[1]
        case "where":
            return not noisy[0]
    return op in ("add", "subtract", "negative")
