"""One cell from start to finish: the transient, the windows, and every measure in one pass."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsweep.engine.fusion import count_operations, tidy_while_loop
from jaxsweep.engine.tuning import Tuning
from jaxsweep.errors import InputError
from jaxsweep.measures import WINDOWS, Measure, Run
from jaxsweep.models import Model
from jaxsweep.stepping import Cell, Options, Tangents, make_stepper

#: The transient is cut here too, so that a tangent lost at its start has time to align again.
_EARLY_SHARE = 1 / 8
#: Forcing often switches at round times, so a forced flow's windows end this share of the run late.
_OFF_THE_BEAT = 1.7137e-4
#: XLA fuses this many unrolled steps into one GPU kernel. More take far longer to compile.
_STEPS_FUSED = 8
#: Operations in one pass. A longer step has enough work for its launch, and is unrolled less.
_MOST_UNROLLED = 12_000

Totals = list[Any]


def with_needs(measures: Sequence[Measure], model: Model) -> list[Measure]:
    """`measures` and all that they need, each once and after its own needs."""
    ordered: list[Measure] = []
    for measure in measures:
        for each in (*with_needs(measure.needs(model), model), measure):
            if each not in ordered:
                ordered.append(each)
    return ordered


def _unstarted(
    model: Model, tuning: Tuning, options: Options, cell: Cell, measures: Sequence[Measure]
) -> Run:
    wanted = [measure.tangents(model) for measure in measures]
    tangents = Tangents(any(each.vector for each in wanted), max(each.frame for each in wanted))

    def orbit(cell: Cell, measures: Sequence[Measure], options: Options = options) -> Run:
        arguments = (model, tuning, options, cell, measures)
        return finished(*arguments, walked(*arguments))

    return Run(model, options, cell, make_stepper(model, options, cell, tangents), orbit)


def walked(
    model: Model, tuning: Tuning, options: Options, cell: Cell, measures: Sequence[Measure]
) -> tuple[Any, Totals]:
    """The stepper's last state, and the last totals of `measures` and their needs."""
    measures = with_needs(measures, model)
    run = _unstarted(model, tuning, options, cell, measures)
    state = run.stepper.start()
    if not any(measure.uses_orbit for measure in measures):
        return state, _first_totals(run, measures, state)
    # The totals of the transient are thrown away, so zeros will do, and compile faster.
    shapes = jax.eval_shape(functools.partial(_first_totals, run, measures), state)
    totals = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    window = functools.partial(_window, run, measures, tuning, _window_ends(model, options))
    return lax.fori_loop(0, 2 + WINDOWS, window, (state, totals))


def finished(
    model: Model,
    tuning: Tuning,
    options: Options,
    cell: Cell,
    measures: Sequence[Measure],
    end: tuple[Any, Totals],
) -> Run:
    """The `Run` that `walked` to this `end`, with each measure's `results`."""
    measures, (state, totals) = with_needs(measures, model), end
    run, results = _unstarted(model, tuning, options, cell, measures), dict[Measure, Any]()
    run = dataclasses.replace(
        run,
        end=run.stepper.point(state),
        status=run.stepper.status(state),
        totals=dict(zip(measures, totals, strict=True)),
        results=results,
    )
    for measure in measures:
        results[measure] = measure.finish(run, run.totals[measure])
    return run


def _window_ends(model: Model, options: Options) -> Array:
    """Two for the transient, then one for each measured window."""
    shares = jnp.arange(WINDOWS + 1) / WINDOWS
    if model.kind == "flow" and model.uses_time and options.dt is None:
        shares = shares.at[1:-1].add(_OFF_THE_BEAT)
    ends = jnp.append(
        options.transient * _EARLY_SHARE, options.transient + options.duration * shares
    )
    return jnp.floor(ends).astype(jnp.int64) if model.kind == "map" else ends


def _each(
    run: Run, measures: Sequence[Measure], call: Callable[[Run, int, Measure], Any]
) -> Totals:
    """New totals for each measure in turn, which can read those of the measures before it."""
    totals: dict[Measure, Any] = {}
    run = dataclasses.replace(run, totals=totals)
    for index, measure in enumerate(measures):
        totals[measure] = call(run, index, measure)
    return list(totals.values())


def _first_totals(run: Run, measures: Sequence[Measure], state: Any) -> Totals:
    point = run.stepper.point(state)
    totals = _each(run, measures, lambda run, _, measure: measure.init(run, point))
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), totals)


def _like(old: Any, new: Any, measure: Measure) -> Any:
    """`new` with the types of `old`, so that a measure need not mind float32."""
    who = type(measure).__name__
    if len({jax.tree.structure(old), jax.tree.structure(new)}) > 1:
        raise InputError(f"{who} must return totals of the structure that its init gave")

    def leaf(before: Array, after: Any) -> Array:
        if jnp.shape(after) != before.shape:
            raise InputError(
                f"{who} changed a total's shape from {before.shape} to {jnp.shape(after)}"
            )
        if jnp.issubdtype(jnp.result_type(after), jnp.floating) > jnp.issubdtype(
            before.dtype, jnp.floating
        ):
            raise InputError(
                f"{who} adds fractions to a whole-number total; start it at 0.0, not 0"
            )
        return after if after is before else jnp.asarray(after, before.dtype)

    return jax.tree.map(leaf, old, new)


def _choose(condition: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: b if a is b else jnp.where(condition, a, b), new, old)


def _window(
    run: Run,
    measures: Sequence[Measure],
    tuning: Tuning,
    ends: Array,
    index: Array,
    carry: tuple[Any, Totals],
) -> tuple[Any, Totals]:
    """The transient runs through the same loop as the rest, which halves the time to compile."""
    stepper, until = run.stepper, ends[index]

    unroll = tuning.unroll
    if unroll > 1:
        size = count_operations(lambda carry: _step(run, measures, until, *carry), carry)
        unroll = min(unroll, _MOST_UNROLLED // size)

    def advance(first: tuple[Any, Totals]) -> tuple[Any, Totals]:
        carry = _step(run, measures, until, *first)
        # A test of the clock would be a launch of its own. A test in each lane is fused.
        left = jnp.where(first[0].status >= 0, jnp.minimum(until - first[0].t, unroll), 0)
        for count in range(1, unroll):
            if count % _STEPS_FUSED == 0:
                carry = jax.tree.map(_stored, carry, first)
            stepped = _step(run, measures, until, *carry)
            # The clock runs on past the end: holding it back would cost a launch for each step.
            carry = _at(_choose(left > count, stepped, carry), stepped[0].t)
        return _at(carry, jnp.minimum(carry[0].t, until)) if unroll > 1 else carry

    with jax.named_scope(f"steps_by_{max(unroll, 1)}"):
        carry = tidy_while_loop(
            lambda carry: stepper.busy(carry[0], until), advance, carry, tuning.barriers
        )
    (state, totals), window = carry, index - 2
    state = _choose(window < 0, stepper.revive_tangents(state), state)
    point = stepper.point(state)
    closed = _each(
        run, measures, lambda run, i, m: _like(totals[i], m.close(run, totals[i], point, window), m)
    )
    return state, _choose(window < 0, _first_totals(run, measures, state), closed)


def _at(carry: tuple[Any, Totals], t: Array) -> tuple[Any, Totals]:
    return carry[0]._replace(t=t), carry[1]


def _stored(value: Array, before: Array) -> Array:
    """The clock, the only whole number, would need a launch of its own to be stored."""
    return value if value is before or value.dtype == jnp.int64 else lax.optimization_barrier(value)


def _step(
    run: Run, measures: Sequence[Measure], until: Array, state: Any, totals: Totals
) -> tuple[Any, Totals]:
    state, step, taken = run.stepper.advance(state, until)
    updated = _each(
        run, measures, lambda run, i, m: _like(totals[i], m.update(run, totals[i], step), m)
    )
    return state, updated if taken is None else _choose(taken, updated, totals)
