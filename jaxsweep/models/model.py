"""`Model`: the checked, immutable description of a dynamical system."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Self

from jaxsweep.errors import (
    InputError,
    finite_number,
    positive_number,
    short_repr,
    unknown_name_error,
)
from jaxsweep.models.arguments import (
    check_angles,
    check_distinct,
    check_known,
    check_name_table,
    check_params,
    check_populations,
    check_ranges,
    check_starts,
    check_texts,
)
from jaxsweep.models.events import Names, check_events, parse_constant, parse_event, plain_event
from jaxsweep.models.functions import (
    ModelFunction,
    argument_defaults,
    call_function,
    describe_function,
    trace_key,
)
from jaxsweep.models.limits import Limit, limits_of_counts, limits_of_lags, limits_of_times
from jaxsweep.models.series import check_series
from jaxsweep.models.starts import parse_history, parse_init
from jaxsweep.models.symbolic.cancellation import remove_cancellation
from jaxsweep.models.symbolic.definitions import Scope
from jaxsweep.models.symbolic.expression import Expr, evaluate, symbols_in
from jaxsweep.models.symbolic.interpolation import Interpolation
from jaxsweep.models.symbolic.singularities import remove_singularities
from jaxsweep.models.typesetting import model_latex, model_text

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike

Equations = Mapping[str, str] | ModelFunction

#: The limit on states, and on parameters. Each is an array of its own in the compiled kernel.
MAX_NAMES = 2000
#: What `Model.without_values` puts in place of each number.
_PLACEHOLDER = 1.0


class Model:
    """The base class of `Map` and `Flow`, which document the constructor's arguments.

    Each argument is kept, checked and read-only, as the attribute of the same name.

    Attributes:
        kind: "map" or "flow".
        distributions: the distributions that a noise may have in this kind of model.
        states: the names of the states, in the order of the equations.
        constants: the parameters that are numbers: the run-time arguments of a compiled kernel.
        has_clock: whether `t` means time, which it does unless the model defines its own `t`.
        uses_time: whether the equations or the events depend on time.
        typed_expressions: the equations as typed, with definitions inlined. None for a function.
        parsed_events: an `Event` for each of `events`.
        delays: the `Delay` that each symbol such as `N(t - tau)` stands for, by name.
        draws: the symbol that goes with each random count.
        is_stochastic: whether it has a noise or a random count.
        parsed_init: each initial value that is a text, as an expression of the constants.
        parsed_history: each of `history`, in `t`, the constants and the initial states.
        declared_angles: the period of each of `angles`, as an expression of the constants.
    """

    kind: ClassVar[str]
    distributions: ClassVar[tuple[str, ...]]

    def __init__(
        self,
        equations: Equations,
        *,
        params: Mapping[str, float | str] | None = None,
        init: Mapping[str, float | str] | None = None,
        let: Mapping[str, str] | None = None,
        populations: Iterable[str] | None = None,
        noise: Mapping[str, str] | None = None,
        events: Iterable[Mapping[str, Any]] | None = None,
        angles: Mapping[str, float | str] | None = None,
        history: Mapping[str, float | str] | None = None,
        series: Mapping[str, Any] | None = None,
        name: str = "",
        description: str = "",
        citation: str = "",
        labels: Mapping[str, str] | None = None,
        ranges: Mapping[str, Sequence[float]] | None = None,
        transient: float | None = None,
        duration: float | None = None,
        dt: float | None = None,
    ) -> None:
        values = check_params(params)
        self.let = MappingProxyType(check_texts(let, "let"))
        self.noise = MappingProxyType(self._check_noise(noise))
        self.equations: Equations
        if callable(equations):
            self.equations = equations
            self.states = self._infer_states(equations, values, init)
        else:
            self.equations = MappingProxyType(check_texts(equations, "equations"))
            self.states = tuple(self.equations)
        if not self.states:
            raise InputError("a model needs at least one state")
        for what, names in {"states": self.states, "parameters": values}.items():
            if len(names) > MAX_NAMES:
                raise InputError(f"the model has {len(names):,} {what}; the limit is {MAX_NAMES:,}")
        roles = {"a state": self.states, "a parameter": values, "a noise": self.noise}
        self.series = MappingProxyType(check_series(series))
        check_distinct({**roles, "defined in let": self.let, "a series": self.series})

        self.params = MappingProxyType(values)
        self.constants = MappingProxyType({k: v for k, v in values.items() if isinstance(v, float)})
        self.populations = check_populations(populations, self.states)
        self.init = MappingProxyType(check_starts(init, "init", self.states, self.populations))
        self.history = MappingProxyType(
            check_starts(history, "history", self.states, self.populations)
        )
        self.events = check_events(events)
        if self.events and self.kind == "map":
            raise InputError(
                "a map cannot have events: write the change into its equations, "
                "as in 'where(x > 1, 0, r*x)'"
            )
        self.angles = MappingProxyType(check_angles(angles, self.states, self.populations))
        self.name, self.description, self.citation = str(name), str(description), str(citation)
        self.labels = MappingProxyType(self._check_labels(labels))
        self.ranges = MappingProxyType(check_ranges({} if ranges is None else ranges, "ranges"))
        check_known(self.ranges, [*values, *self.states], "name", "ranges")
        self.transient = None if transient is None else finite_number(transient, "transient")
        if self.transient is not None and self.transient < 0:
            raise InputError(f"transient cannot be negative: {self.transient:g}")
        self.duration = None if duration is None else positive_number(duration, "duration")
        self.dt = None if dt is None else positive_number(dt, "dt")
        if self.dt is not None and self.kind == "map":
            raise InputError("dt applies to flows, and this model is a map")
        self._parse_texts()

    def _check_noise(self, noise: object) -> dict[str, str]:
        table = check_name_table(noise, "noise")
        for name, distribution in table.items():
            if distribution not in self.distributions:
                where = f"for noise {name} in a {self.kind}"
                raise unknown_name_error("distribution", distribution, self.distributions, where)
        return {name: str(distribution) for name, distribution in table.items()}

    def _check_labels(self, labels: object) -> dict[str, str]:
        table = check_name_table(labels, "labels")
        check_known(table, [*self.states, *self.params, *self.let], "name", "labels")
        return {name: str(label) for name, label in table.items()}

    def _infer_states(
        self, function: ModelFunction, params: dict[str, float | str], init: object
    ) -> tuple[str, ...]:
        """The states of a model function: its arguments that are not parameters, noises or time.

        An argument that has a default and is not named in `init` is a parameter, and is added to
        `params`.
        """
        if self.let:
            raise InputError("let goes with equation texts; in a function, use local variables")
        defaults = argument_defaults(function)
        initial = check_name_table(init, "init")
        for name, default in defaults.items():
            given = name in params or name in initial or name in self.noise or name == "t"
            if not given and default is not inspect.Parameter.empty:
                params[name] = finite_number(default, f"the default of argument {name}")
        non_states = {*params, *self.noise, *({"t"} - set(initial))}
        return tuple(name for name in defaults if name not in non_states)

    def _parse_texts(self) -> None:
        """Parse every text of the model, and check the names that it uses."""
        inputs = [*self.states, *self.constants, *self.noise]
        varying = {name: text for name, text in self.params.items() if isinstance(text, str)}
        self.has_clock = "t" not in (*inputs, *varying, *self.let)
        tables = {
            k: Interpolation.of(k, x.times, x.values, x.repeat) for k, x in self.series.items()
        }
        texts, is_map = {**self.let, **varying}, self.kind == "map"
        self._scope = scope = Scope(self.states, self.constants, self.noise, texts, tables, is_map)
        self._definitions = scope.definitions
        self._parse_events_and_angles(scope)
        in_events = symbols_in(x for event in self.parsed_events for x in event.expressions)
        self.parsed_init = MappingProxyType(parse_init(self.init, scope, self.constants))
        self.typed_expressions: tuple[Expr, ...] | None = None
        if callable(self.equations):
            if scope.delays or scope.draws:
                raise InputError("delays and random counts need equations as text, not a function")
            defaults = argument_defaults(self.equations)
            used = [*defaults, *symbols_in(scope.definitions.values())]
            elsewhere = [
                *in_events,
                *symbols_in([*self.declared_angles.values(), *self.parsed_init.values()]),
            ]
            for name in (*self.params, *self.noise):
                if name not in (*used, *elsewhere) and name not in scope.read_definitions:
                    raise unknown_name_error("argument", name, defaults, "of the model function")
        else:
            self.typed_expressions = tuple(
                scope.read(text, f"the equation for {state}")
                for state, text in self.equations.items()
            )
            used = symbols_in(self.typed_expressions)
        is_timed = any(event.when is None for event in self.parsed_events)
        self.uses_time = is_timed or (self.has_clock and "t" in (*used, *in_events))
        self.draws = tuple(scope.draws)
        self.is_stochastic = bool(self.noise or self.draws)
        read = {*used, *in_events, *symbols_in(scope.definitions.values() if scope.delays else ())}
        self.delays = MappingProxyType({k: x for k, x in scope.delays.items() if k in read})
        self.parsed_history = MappingProxyType(
            parse_history(self.history, scope, self.constants, self.states, self.delays)
        )
        # The others are checked for each cell of a run, where the parameters have their values.
        for limit in self.limits():
            if limit.value.constant is not None:
                limit.check({})

    def limits(self) -> list[Limit]:
        """What the constants must satisfy.

        Returns:
            A `Limit` for each period, time, lag, probability and mean that they alone give.
        """
        return [
            *limits_of_times(self.parsed_events, self.declared_angles),
            *limits_of_lags(self.delays, self.kind == "map"),
            *limits_of_counts(self.typed_expressions if self.draws else None, self.constants),
        ]

    def _parse_events_and_angles(self, scope: Scope) -> None:
        names = Names(self.states, self.populations, tuple(self.constants), tuple(self.noise))
        self.parsed_events = tuple(
            parse_event(event, f"event {n}", scope, names) for n, event in enumerate(self.events, 1)
        )
        self.declared_angles: Mapping[str, Expr] = MappingProxyType(
            {
                name: parse_constant(period, f"the period of angle {name}", scope, names)
                for name, period in self.angles.items()
            }
        )

    @functools.cached_property
    def expressions(self) -> tuple[Expr, ...] | None:
        """The equations, accurate at 0/0 and for rare populations. None for a function."""
        if self.typed_expressions is None:
            return None
        # A flow protects a state best if its rate is seen to be a multiple of it.
        exposed = self.states if self.kind == "flow" else ()
        regular = remove_singularities(self.typed_expressions, self.constants, exposed)
        return remove_cancellation(regular, self.rare_names) if self.populations else regular

    @property
    def rare_names(self) -> tuple[str, ...]:
        """The populations, and their delayed values."""
        delayed = (name for name, x in self.delays.items() if x.state in self.populations)
        return (*self.populations, *delayed)

    def read(self, text: str, what: str) -> Expr:
        """Parse a text that is no part of the model, such as a quantity to measure.

        Args:
            text: a text in the model's names.
            what: what errors call it.

        Returns:
            Its expression, in the same terms as `expressions` and as accurate.

        Raises:
            InputError: if it cannot be parsed, or has a name or a delay that the model lacks.
        """
        typed = self._scope.for_other_texts().read(text, what)
        for name in symbols_in([typed]):
            if name in self._scope.delays and name not in self.delays:
                raise InputError(f"{what} has {name}, which the model lacks; name it in let")
        regular = remove_singularities([typed], self.constants)
        return (remove_cancellation(regular, self.rare_names) if self.populations else regular)[0]

    def steady_inputs(self, states: Mapping[str, Any]) -> dict[str, Any]:
        """The values of `delays` and `draws` for an orbit that has always been at one point.

        Args:
            states: that point, by name.

        Returns:
            A value for each of those symbols, with which a random count gives its mean.
        """
        return dict.fromkeys(self.draws, 0.0) | {k: states[x.state] for k, x in self.delays.items()}

    @functools.cached_property
    def definitions(self) -> Mapping[str, Expr]:
        """Each `let` name and text parameter, in terms of states, constants, noises and time."""
        regular = remove_singularities(list(self._definitions.values()), self.constants)
        return MappingProxyType(dict(zip(self._definitions, regular, strict=True)))

    @property
    def structure(self) -> Hashable:
        """`structure_in("float64")`."""
        return self.structure_in("float64")

    def structure_in(self, dtype: str) -> Hashable:
        """A key that is equal only for models with the same dynamics in this precision."""
        body = self.typed_expressions or trace_key(self, dtype)
        names = (self.states, tuple(self.constants), self.populations, tuple(self.noise.items()))
        events = tuple((*each[:-1], *each.assignments.items()) for each in self.parsed_events)
        angles = tuple(self.declared_angles.items())
        past = tuple(self.delays.items()), tuple(self.parsed_history.items())
        series = tuple(self.series.items())
        return (self.kind, body, names, self.uses_time, events, angles, past, series)

    def rhs(
        self,
        state: Sequence[ArrayLike],
        params: Mapping[str, ArrayLike],
        t: ArrayLike = 0.0,
        noise: Mapping[str, ArrayLike] | None = None,
        delayed: Mapping[str, ArrayLike] | None = None,
    ) -> tuple[Array, ...]:
        """Evaluate the right-hand side in plain JAX arithmetic, differentiable to any order.

        Args:
            state: a number or an array for each of `states`, in that order.
            params: a number or an array for each of `constants`, by name.
            t: the time, or the number of steps since the start.
            noise: the value of each noise, by name. Those that are left out are 0.
            delayed: the value of some of `delays`, by name. The others are those of the present.

        Returns:
            An array for each state: its next value in a map, or its rate of change in a flow. A
            random count gives its mean.
        """
        import jax.numpy as jnp

        values = {"t": t, **dict.fromkeys(self.noise, 0.0), **(noise or {}), **params}
        values.update(zip(self.states, state, strict=True))
        values |= self.steady_inputs(values) | dict(delayed or {})
        if callable(self.equations):
            defined = evaluate(list(self.definitions.values()), values, jnp)
            values.update(zip(self.definitions, defined, strict=True))
            results = call_function(self.equations, self.states, values)
        else:
            results = evaluate(self.expressions or (), values, jnp)
        dtype = jnp.result_type(*state, float)
        return tuple(jnp.asarray(result, dtype) for result in results)

    def arguments(self) -> dict[str, Any]:
        """The constructor arguments that make this model again.

        Returns:
            A new dict of keyword arguments, without those that are empty or None.
        """
        values = {name: getattr(self, name) for name in inspect.signature(Model).parameters}
        values["populations"] = list(self.populations)
        values["events"] = [plain_event(event) for event in self.events]
        values["ranges"] = {name: list(pair) for name, pair in self.ranges.items()}
        return {
            name: dict(value) if isinstance(value, Mapping) else value
            for name, value in values.items()
            if value or value == 0
        }

    def replace(self, **changes: Any) -> Self:
        """Copy the model with some arguments replaced, as in `model.replace(populations=[])`.

        Args:
            **changes: any arguments of the constructor. A table replaces the old one as a whole.

        Returns:
            A new model of the same kind.

        Raises:
            InputError: if the new model is not valid.
        """
        return type(self)(**{**self.arguments(), **changes})

    def with_values(
        self,
        params: Mapping[str, float | str] | None = None,
        init: Mapping[str, float | str] | None = None,
    ) -> Self:
        """Copy the model with some default values changed and the others kept.

        Args:
            params: new values for some parameters. A text makes a parameter vary.
            init: new initial values for some states: numbers, or texts in the parameters.

        Returns:
            A model of the same kind, which is this one if no value is given.

        Raises:
            InputError: if a name is unknown or a value is not valid.
        """
        values = check_params(params)
        for name in values:
            if name in self.states:
                raise InputError(f"{name} is a state, not a parameter; give its value in init")
            self.refuse_definition(name)
            if name not in self.params:
                raise unknown_name_error("parameter", name, self.params)
        initial = check_starts(init, "init", self.states, self.populations)
        if not values and not initial:
            return self
        return self.replace(params={**self.params, **values}, init={**self.init, **initial})

    def refuse_definition(self, name: str) -> None:
        """Explain that a `let` name cannot be given values.

        Args:
            name: a name that a user would set or sweep.

        Raises:
            InputError: if it is in `let`.
        """
        if name in self.let:
            used = [x for x in symbols_in([self.definitions[name]]) if x in self.constants]
            advice = f"move {name} from let to params"
            if used:
                advice = (
                    f"give values to {' or '.join(used[:4])} instead; or make {name} a parameter, "
                    f"and define {used[0]} in let in terms of {name}"
                )
            raise InputError(
                f"{name} is defined in let as {short_repr(self.let[name])}, so it cannot be set or "
                f"swept: {advice}"
            )

    def without_values(self) -> Self:
        """Copy the model without its default values, and without what only describes it.

        Returns:
            The model with every numeric parameter at 1, and with no `init`, `labels`, `ranges`,
            `name`, `description`, `citation`, `transient`, `duration` or `dt`. Models that differ
            only in those give equal `to_dict()`. A function's argument that is a state only because
            `init` names it (it has a default, or is `t`) stays in `init`, at 1.
        """
        # The texts do not change, so the copy shares their expressions and parses nothing.
        bare = object.__new__(type(self))
        vars(bare).update(vars(self))
        bare.constants = MappingProxyType(dict.fromkeys(self.constants, _PLACEHOLDER))
        bare.params = MappingProxyType({**self.params, **bare.constants})
        defaults = argument_defaults(self.equations) if callable(self.equations) else {}
        bare.init = MappingProxyType(
            {
                name: _PLACEHOLDER
                for name, default in defaults.items()
                if name in self.states and (name == "t" or default is not inspect.Parameter.empty)
            }
        )
        bare.parsed_init = MappingProxyType({})
        bare.labels, bare.ranges = MappingProxyType({}), MappingProxyType({})
        bare.name = bare.description = bare.citation = ""
        bare.transient = bare.duration = bare.dt = None
        return bare

    def to_dict(self) -> dict[str, Any]:
        """Describe the model as plain data, as a model file does.

        Returns:
            `kind` and the entries of `arguments()`. A function is described and not stored: in
            place of `equations`, `function` holds its `name` and its `source`.
        """
        data = {"kind": self.kind, **self.arguments()}
        if self.series:
            data["series"] = {name: each.to_dict() for name, each in self.series.items()}
        if callable(self.equations):
            data["function"] = describe_function(data.pop("equations"))
        return data

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        return (functools.partial(type(self), **self.arguments()), ())

    def __repr__(self) -> str:
        return model_text(self.kind, self.states, self.arguments())

    def _repr_latex_(self) -> str | None:
        return model_latex(self.kind, self.arguments())
