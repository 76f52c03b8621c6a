"""`Map`: a model in discrete time."""

from __future__ import annotations

from jaxsweep.models.model import Model


class Map(Model):
    """A discrete-time model: each equation gives a state's next value.

    `poisson(mean)` and `binomial(n, p)` in a text are random counts, drawn afresh at each step.

    A model never changes. `with_values` and `replace` give changed copies.

    Args:
        equations: a text for each state, which gives its next value. Or a JAX function
            that takes states, parameters, noises and `t` by name, and returns a dict with an
            entry for each state. Its arguments that have a default are parameters.
        params: the default value of each parameter. A text, such as `"0.3 + 1e-4*t"`, makes a
            parameter vary.
        init: default initial values: numbers, or texts in the parameters such as `"K/2"`. A state
            without one needs it in the sweep.
        let: named texts that the equations, and other such texts, may use in any order. It
            cannot be combined with a function.
        populations: the states that cannot be negative and must not be lost to rounding.
        noise: the distribution of each noise name: "normal", "halfnormal" or "uniform" (between
            0 and 1). `{"R": "halfnormal"}` makes `R` a fresh draw at each step.
        events: only a flow can have them.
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
        transient: the default number of steps that a run discards before it measures.
        duration: the default number of steps that a run measures.
        dt: only a flow can have one.

    Raises:
        InputError: if a text cannot be parsed, a name is unknown or has two roles, or a value is
            not valid.

    >>> ricker = js.Map({"N": "N*exp(r*(1 - N))"}, params={"r": 2.3}, init={"N": 0.5})
    >>> ricker.states
    ('N',)
    """

    kind = "map"
    distributions = ("normal", "halfnormal", "uniform")
