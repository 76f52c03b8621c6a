"""Hold a model's conserved totals at their initial values, so that its equilibria are isolated.

The equation of each total's pivot gains a term that restores the total. That leaves the dynamics
within the total as they were, and turns its neutral eigenvalue into a known stable one, which
results leave out. A pivot is then no population, though it still cannot be negative.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsweep.models import Model
from jaxsweep.models.conservation import Total
from jaxsweep.models.functions import argument_defaults, call_function
from jaxsweep.numerics.linear import Matrix
from jaxsweep.numerics.sequences import INVERSE_GOLDEN_RATIO


class PinnedTotals:
    """Some totals of a model, which may be none.

    Attributes:
        source: the user's model.
        model: the one to search. It has a further constant for each total, and one for their rate.
        pivots: the index of each total's pivot.
    """

    def __init__(self, source: Model, totals: Sequence[Total]) -> None:
        self.source, self._totals = source, totals
        self.pivots = [source.states.index(next(iter(total))) for total in totals]
        longest = max(map(len, [*source.states, *source.params, *source.let]))
        *self._names, self._rate = (f"{'z' * longest}{n}" for n in range(len(totals) + 1))
        self.model = self._pinned() if totals else source

    def constants(self, params: Mapping[str, Any], start: Sequence[Any]) -> dict[str, Any]:
        """The values of the further constants, for an orbit that begins at `start`."""
        if not self._totals:
            return {}
        states = dict(zip(self.source.states, start, strict=True))
        sums = [sum(float(x) * states[name] for name, x in each.items()) for each in self._totals]
        return {**dict(zip(self._names, sums, strict=True)), self._rate: self._pace(params, start)}

    def _pace(self, params: Mapping[str, Any], start: Sequence[Any]) -> Array | float:
        """The rate at which totals are restored: one of the size of the model's own."""
        if self.source.kind == "map":
            return 1.0
        size = sum(map(jnp.abs, start))
        rates = self.source.rhs([x + INVERSE_GOLDEN_RATIO * size for x in start], params)
        pace = sum(jnp.abs(rate.reshape(())) for rate in rates) / size
        return jnp.where(jnp.isfinite(pace) & (pace > 0), pace, 1.0)

    def lowest(self, low: Sequence[Any]) -> tuple[Any, ...]:
        """A region's lower limits, raised to 0 for each pivot that is a population."""
        floored = [i for i in self.pivots if self.source.states[i] in self.source.populations]
        return tuple(max(x, 0.0) if i in floored else x for i, x in enumerate(low))

    def within(self, jacobian: Matrix) -> Matrix:
        """The Jacobian of the other states, when the pivots take up their changes."""
        states = self.source.states
        kept = [i for i in range(len(states)) if i not in self.pivots]

        def entry(row: Sequence[Array], j: int) -> Array:
            pairs = zip(self.pivots, self._totals, strict=True)
            return row[j] - sum(float(x[states[j]]) * row[p] for p, x in pairs if states[j] in x)

        return [[entry(jacobian[i], j) for j in kept] for i in kept] if self.pivots else jacobian

    def own_eigenvalues(
        self, values: Annotated[np.ndarray, "mode"], constants: Mapping[str, float]
    ) -> Annotated[np.ndarray, "mode"]:
        """The eigenvalues of `model` without those of the totals."""
        if not self.pivots:
            return values
        known = 0.0 if self.source.kind == "map" else -constants[self._rate]
        return np.delete(values, np.argsort(np.abs(values - known))[: len(self.pivots)])

    def _pinned(self) -> Model:
        source, added = self.source, [*self._names, self._rate]
        named = {
            next(iter(x)): (x, name) for x, name in zip(self._totals, self._names, strict=True)
        }
        changes: dict[str, Any] = {
            "params": {**source.params, **dict.fromkeys(added, 1.0)},
            "populations": [name for name in source.populations if name not in named],
        }
        if not callable(function := source.equations):
            texts = dict(function)
            for pivot, (total, name) in named.items():
                terms = " + ".join(f"({x})*{state}" for state, x in total.items())
                texts[pivot] = f"({texts[pivot]}\n) - {self._rate}*({terms} - {name})"
            return source.replace(equations=texts, **changes)

        def pinned(**values: Any) -> dict[str, Any]:
            found = dict(
                zip(source.states, call_function(function, source.states, values), strict=True)
            )
            for pivot, (total, name) in named.items():
                excess = sum(float(x) * values[state] for state, x in total.items()) - values[name]
                found[pivot] = found[pivot] - values[self._rate] * excess
            return found

        names, kind = [*argument_defaults(function), *added], inspect.Parameter.KEYWORD_ONLY
        vars(pinned)["__signature__"] = inspect.Signature(
            [inspect.Parameter(x, kind) for x in names]
        )
        return source.replace(equations=pinned, **changes)
