"""One cell's orbit from start to finish: the transient, the windows, and every measure in one pass.

This JAX function is the only statement of a sweep's mathematics. Both back ends compile its trace.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Annotated, Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsweep.errors import InputError
from jaxsweep.kernel.probing import Leg, Probing
from jaxsweep.kernel.restarts import RestartFlag, explicit_request
from jaxsweep.measures.hooks import FromStart, Prober
from jaxsweep.measures.needs import MeasureTable, Needs, in_order_of_need, resolve
from jaxsweep.measures.protocol import WINDOWS, Measure, MeasureSource, Results, Run
from jaxsweep.measures.registry import has_own_update
from jaxsweep.models import Model
from jaxsweep.models.forcing import may_be_forced
from jaxsweep.numerics.arrays import PyTree, Scalar, Tree
from jaxsweep.numerics.selection import tree_where, zeros_like
from jaxsweep.numerics.sequences import OFF_ROUND_SHARE
from jaxsweep.stepping import (
    Cell,
    Options,
    Point,
    Step,
    Stepper,
    StepperState,
    Tangents,
    make_stepper,
)

Output = TypeVar("Output")

#: The transient runs in two legs, cut at this share of it. Tangents that were lost are replaced
#: after each leg, and those of the first then have time to align.
_TRANSIENT_LEGS, _FIRST_LEG = 2, 1 / 8
_LENGTHS: tuple[Any, ...] = ("transient", "duration")


def run_cell(
    model: Model,
    options: Options,
    cell: Cell,
    measures: Sequence[MeasureSource],
    outline: bool = False,
) -> CellRun:
    """The finished run of one cell, with the `results` of `measures` and of all that they need.

    An `outline` leaves out the time loop. It is quick to trace, and is only ever compared.
    """
    asked = resolve(measures, model, "an orbit")
    order = in_order_of_need(asked.measures, model)
    wanted = [Tangents(), *(measure.tangents(model) for measure, _ in order)]
    relative = next((x.relative for x in wanted if x.relative is not None), None)
    tangents = Tangents(any(x.vector for x in wanted), max(x.frame for x in wanted), relative)
    stepper = make_stepper(model, dataclasses.replace(options, is_outline=outline), cell, tangents)
    if cell.lengths:
        options = dataclasses.replace(options, **dict(zip(_LENGTHS, cell.lengths, strict=True)))
        cell = cell._replace(lengths=())
    run = CellRun(model, options, cell, stepper, order, RestartFlag(options.may_turn_stiff))
    return run.complete(asked.names, outline)


@dataclasses.dataclass(frozen=True)
class CellRun:
    """The `Run` of the measures' protocol. Each measure is handed a copy with its own tables."""

    model: Model
    options: Options
    cell: Cell
    stepper: Stepper
    #: Every measure with its needs, which come before it.
    order: Sequence[tuple[Measure, Needs]]
    restart: RestartFlag
    totals: Mapping[Measure | str, PyTree] = dataclasses.field(default_factory=dict)
    results: Mapping[Measure | str, Results] = dataclasses.field(default_factory=dict)
    # These are None until the orbit has ended, and the protocol lets no measure read them sooner.
    end: Point = None  # type: ignore[assignment]
    status: Scalar = None  # type: ignore[assignment]

    @property
    def params(self) -> Mapping[str, Scalar]:
        return self.cell.params

    @property
    def transient(self) -> Scalar:
        return jnp.asarray(self.options.transient, jnp.float64)

    @property
    def duration(self) -> Scalar:
        return jnp.asarray(self.options.duration, jnp.float64)

    def orbit(
        self, cell: Cell, measures: Sequence[MeasureSource], options: Options | None = None
    ) -> CellRun:
        other = run_cell(self.model, options or self.options, cell, measures)
        self.restart.request(other.restart.value, optional=True)
        return other

    def replay(
        self,
        start: StepperState,
        until: Scalar,
        totals: Tree,
        update: Callable[[Tree, Step], Tree] | None = None,
        stop: Callable[[Tree], Scalar] | None = None,
    ) -> tuple[StepperState, Tree]:
        def if_accepted(old: Tree, step: Step, accepted: Scalar | None) -> Tree:
            if update is None or accepted is None:
                return old if update is None else update(old, step)
            return lax.cond(accepted, functools.partial(update, old, step), lambda: old)

        state, totals = self._advance(start, until, totals, if_accepted, stop)
        self.restart.watch(self.stepper.status(state))
        return state, totals

    def scan(
        self, body: Callable[[Tree, Array], tuple[Tree, Output]], carry: Tree, inputs: Array
    ) -> tuple[Tree, Output]:
        return self.restart.scan(body, carry, inputs)

    def complete(self, names: Mapping[str, Measure], outline: bool) -> Self:
        """The run at its end, with every measure finished. `names` then stand for measures."""
        state, totals = self._outline() if outline else self._integrate()
        end, status = self.stepper.point(state), self.stepper.status(state)
        ended = dataclasses.replace(self, end=end, status=status)
        self.restart.watch(status)
        all_totals = [(each, own) for (each, _), own in zip(self.order, totals, strict=True)]
        all_results: list[tuple[Measure, Results]] = []
        for (measure, needs), own in zip(self.order, totals, strict=True):
            results = measure.finish(ended._view(needs.names, all_totals, all_results), own)
            self.restart.request(explicit_request(measure, self.model, results))
            all_results.append((measure, results))
        return ended._view(names, all_totals, all_results)

    def _view(
        self,
        names: Mapping[str, Measure],
        totals: Sequence[tuple[Measure, PyTree]],
        results: Sequence[tuple[Measure, Results]] = (),
    ) -> Self:
        """The run with these tables, in which `names` stand for measures."""
        return dataclasses.replace(
            self, totals=MeasureTable(totals, names), results=MeasureTable(results, names)
        )

    def _outline(self) -> tuple[StepperState, list[PyTree]]:
        """A stand-in for `_integrate`, which calls all the measures' methods but `update`."""
        # Like the loop, a barrier gives values that JAX knows nothing about.
        state, window = lax.optimization_barrier((self.stepper.start(), jnp.zeros((), int)))
        totals = lax.optimization_barrier(self._first_totals(state))
        if any(measure.uses_orbit for measure, _ in self.order):
            totals = lax.optimization_barrier(self._closed(totals, state, window))
        if (probing := self._probing()) is not None:
            totals = probing.with_record(totals, lax.optimization_barrier(probing.plan(totals)))
        return state, totals

    def _closed(self, totals: list[PyTree], state: StepperState, window: Scalar) -> list[PyTree]:
        point = self.stepper.point(state)
        return self._map_totals(
            totals, lambda measure, run, own: measure.close(run, own, point, window)
        )

    def _probing(self) -> Probing | None:
        """The run's `Prober`, if it has one."""
        measures = [measure for measure, _ in self.order]
        for place, (measure, needs) in enumerate(self.order):
            if isinstance(measure, Prober):

                def view(totals: list[PyTree], names: Mapping[str, Measure] = needs.names) -> Run:
                    return self._view(names, list(zip(measures, totals, strict=True)))

                return Probing(measure, place, view)
        return None

    def _integrate(self) -> tuple[StepperState, list[PyTree]]:
        """The stepper's last state, and each measure's last totals."""
        stepper, state = self.stepper, self.stepper.start()
        # Jitted so that it is traced once. The partial is new, so JAX holds no earlier trace of it.
        first_totals = jax.jit(functools.partial(self._first_totals))
        if not any(measure.uses_orbit for measure, _ in self.order):
            return state, first_totals(state)
        sees_transient = [isinstance(measure, FromStart) for measure, _ in self.order]
        # The totals of the transient are thrown away, so zeros will do, and compile faster.
        totals = [
            own if is_kept else zeros_like(own)
            for own, is_kept in zip(first_totals(state), sees_transient, strict=True)
        ]
        ends, probing = _leg_ends(self.model, self.options), self._probing()

        def end_leg(index: Scalar, state: StepperState, totals: list[PyTree]) -> Leg:
            window = index - _TRANSIENT_LEGS
            state = tree_where(window < 0, stepper.revive_tangents(state), state)
            fresh = zip(totals, first_totals(state), sees_transient, strict=True)
            restarted = [old if is_kept else new for old, new, is_kept in fresh]
            return state, tree_where(window < 0, restarted, self._closed(totals, state, window))

        def leg(index: Scalar, carry: Leg) -> Leg:
            # The transient runs through the same loop as the windows, which halves the code.
            return end_leg(index, *self._measure(*carry, ends[index], index))

        if probing is not None and self.model.kind == "flow":
            return probing.in_one_loop((state, totals), ends, self._measure, end_leg)
        # All lanes of a map keep one time, which makes its loop faster than that of its probes.
        state, totals = lax.fori_loop(0, len(ends), leg, (state, totals))
        if probing is not None:
            totals = probing.afterwards(totals, functools.partial(self._measure, leg=len(ends)))
        return state, totals

    def _measure(
        self, state: StepperState, totals: list[PyTree], until: Scalar, leg: Scalar | int
    ) -> Leg:
        """Step through a `leg`. Those after the last window are probes."""
        in_run, is_late = leg < _TRANSIENT_LEGS + WINDOWS, leg >= _TRANSIENT_LEGS
        watching = {FromStart: in_run, Prober: is_late, Measure: in_run & is_late}

        def role(measure: Measure) -> type[Measure]:
            return next(kind for kind in watching if isinstance(measure, kind))

        def update(kinds: Container[type], totals: list[PyTree], step: Step) -> list[PyTree]:
            return self._map_totals(
                totals, lambda x, run, own: _update(step, x, run, own) if role(x) in kinds else own
            )

        def update_all(totals: list[PyTree], step: Step, accepted: Scalar | None) -> list[PyTree]:
            if self.model.kind == "map":  # Its transient is measured too, which costs no branch.
                return update([Prober] if in_run is False else watching, totals, step)
            for kind in dict.fromkeys(role(measure) for measure, _ in self.order):
                due = watching[kind] & (True if accepted is None else accepted)
                updated = functools.partial(update, [kind], totals, step)
                totals = lax.cond(due, updated, functools.partial(list, totals))
            return totals

        return self._advance(state, until, totals, update_all)

    def _advance(
        self,
        state: StepperState,
        until: Scalar,
        totals: Tree,
        update: Callable[[Tree, Step, Scalar | None], Tree],
        stop: Callable[[Tree], Scalar] | None = None,
    ) -> tuple[StepperState, Tree]:
        """The time loop. `update` is told whether the stepper accepted the step."""

        def going_on(carry: tuple[StepperState, Tree]) -> Scalar:
            busy = self.stepper.busy(carry[0], until)
            return busy if stop is None else busy & ~stop(carry[1])

        def one_step(carry: tuple[StepperState, Tree]) -> tuple[StepperState, Tree]:
            state, step, accepted = self.stepper.advance(carry[0], until)
            return state, update(carry[1], step, accepted)

        return lax.while_loop(going_on, one_step, (state, totals))

    def _first_totals(self, state: StepperState) -> list[PyTree]:
        point, done = self.stepper.point(state), list[tuple[Measure, PyTree]]()
        for measure, needs in self.order:
            done.append((measure, measure.init(self._view(needs.names, done), point)))
        return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), [x for _, x in done])

    def _map_totals(
        self, totals: list[PyTree], method: Callable[[Measure, CellRun, PyTree], PyTree]
    ) -> list[PyTree]:
        """New totals for each measure in turn. It can read the new ones of those before it."""
        done: list[tuple[Measure, PyTree]] = []
        for (measure, needs), old in zip(self.order, totals, strict=True):
            new = method(measure, self._view(needs.names, done), old)
            done.append((measure, _cast_like(old, new, type(measure).__name__)))
        return [new for _, new in done]


def _update(step: Step, measure: Measure, run: CellRun, totals: PyTree) -> PyTree:
    """A measure's totals after a step. A user's `update` may see no more of it than its ends."""

    def update(old: PyTree, part: Step) -> PyTree:
        return _cast_like(old, measure.update(run, old, part), type(measure).__name__)

    if has_own_update(measure) and measure.tangents(run.model) == Tangents():
        return run.stepper.in_short_steps(update, totals, step)
    return update(totals, step)


def _leg_ends(model: Model, options: Options) -> Annotated[Array, "leg"]:
    """The time at which each leg of the transient ends, and then each window."""
    shares = np.arange(WINDOWS + 1) / WINDOWS
    if model.kind == "flow" and may_be_forced(model) and options.dt is None:
        shares[1:-1] += OFF_ROUND_SHARE
    ends = jnp.append(options.transient * _FIRST_LEG, options.transient + options.duration * shares)
    return jnp.floor(ends).astype(jnp.int64) if model.kind == "map" else ends


def _cast_like(old: Tree, new: Tree, owner: str) -> Tree:
    """A measure's `new` totals with the types of its `old`, so that it need not mind float32."""
    if len({jax.tree.structure(old), jax.tree.structure(new)}) > 1:
        raise InputError(f"{owner} must return totals of the structure that its init gave")

    def cast(before: Array, after: Array) -> Array:
        if jnp.shape(after) != before.shape:
            raise InputError(
                f"{owner} changed a total's shape from {before.shape} to {jnp.shape(after)}"
            )
        is_float = jnp.issubdtype(jnp.result_type(after), jnp.floating)
        if is_float and not jnp.issubdtype(before.dtype, jnp.floating):
            raise InputError(
                f"{owner} adds fractions to a whole-number total; start it at 0.0, not 0"
            )
        return after if after is before else jnp.asarray(after, before.dtype)

    return jax.tree.map(cast, old, new)
