"""Every equilibrium of a cell, with its stability. It needs no time stepping."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import jax.numpy as jnp
from jax import Array

from jaxsweep.bifurcation.linear_stability import EQUILIBRIUM_TYPES
from jaxsweep.bifurcation.problem import (
    FORCING_REFUSAL,
    check_effort,
    check_searchable,
    search_region,
)
from jaxsweep.bifurcation.roots import Equilibria
from jaxsweep.bifurcation.search import DEFAULT_EFFORT, default_slots
from jaxsweep.bifurcation.survey import survey
from jaxsweep.bifurcation.totals import PinnedTotals
from jaxsweep.display import Display
from jaxsweep.errors import InputError, whole_number
from jaxsweep.measures.hooks import Unforced
from jaxsweep.measures.protocol import Results, Run, by_state, per_time
from jaxsweep.models import Model
from jaxsweep.models.arguments import check_ranges, pairs_to_dict
from jaxsweep.models.boxes import Box, check_box
from jaxsweep.models.conservation import conserved_totals
from jaxsweep.numerics import wide
from jaxsweep.numerics.arrays import Scalar
from jaxsweep.numerics.selection import first_that_holds
from jaxsweep.variables import Variable

_COEXISTENCE = ("none", "stable", "unstable")
_LISTED = ("all", "some", "some_missed")
#: The search keeps and counts this many equilibria, however few are listed.
_MOST_BRANCHES = 256


@dataclass(frozen=True)
class Stability(Unforced):
    """The equilibria of each cell, on the boundary and inside, stable or not.

    They are found by Newton's method from many starts, for each subset of the populations
    (`bifurcation/search.py`), and classed by the eigenvalues of the Jacobian. `leading_rate` is the
    largest real part for a flow, and ln of the largest modulus for a map. It gives
    `n_equilibria`, `n_stable`, `coexistence` and `equilibria_listed`, and along `branch`,
    `equilibrium`, `equilibrium_type` and `leading_rate`. A conserved sum of states keeps its
    initial value.

    Args:
        box: `(low, high)` for some states. Only what lies inside is searched for.
        branches: the most equilibria to list in a cell. By default at least 8.
        effort: how many starts Newton's method gets, as in `js.equilibria`.

    >>> ds = js.sweep("spruce-budworm", over={"r": [0.3, 0.5]}, measure=js.Stability())
    >>> ds.n_stable.values.tolist()
    [1.0, 2.0]
    """

    box: Box | Sequence[tuple[str, tuple[float, float]]] | None = None
    _: KW_ONLY
    branches: int | None = None
    effort: int = DEFAULT_EFFORT
    name = "stability"
    uses_orbit = False

    def __post_init__(self) -> None:
        if self.box is not None:
            ranges = check_ranges(pairs_to_dict(self.box), "box")
            object.__setattr__(self, "box", tuple(ranges.items()))
        if self.branches is not None:
            branches = whole_number(self.branches, "branches", least=1)
            if branches > _MOST_BRANCHES:
                raise InputError(f"branches is {branches}; the limit is {_MOST_BRANCHES}")
            object.__setattr__(self, "branches", branches)
        object.__setattr__(self, "effort", check_effort(self.effort))

    def refuse_forcing(self, model: Model) -> None:
        raise InputError(FORCING_REFUSAL)

    def variables(self, model: Model) -> Mapping[str, Variable]:
        check_searchable(model)
        check_box(model, dict(self.box or ()))
        branch = {"branch": range(self.branches or default_slots(model))}
        return {
            "n_equilibria": Variable(
                "number of equilibria", display=Display(prominence="detail", scale="count")
            ),
            "n_stable": Variable(
                "number of stable equilibria", display=Display(order=50, scale="count")
            ),
            "coexistence": Variable(
                "equilibrium with every population",
                categories=_COEXISTENCE,
                display=Display(needs_orbit=False),
            ),
            "equilibrium": Variable(
                "equilibrium",
                {**branch, **by_state(model)},
                display=Display(
                    order=40,
                    on_maps=False,
                    holds_states=True,
                    companions={"stability": "equilibrium_type"},
                ),
            ),
            "equilibrium_type": Variable(
                "type of equilibrium",
                branch,
                categories=EQUILIBRIUM_TYPES,
                display=Display(prominence="detail", trivial=0, needs_orbit=False),
            ),
            "leading_rate": Variable(
                "leading rate",
                branch,
                attrs=per_time(model),
                display=Display(
                    prominence="detail",
                    scale="signed",
                    companions={"stability": "equilibrium_type"},
                ),
            ),
            "equilibria_listed": Variable(
                "whether the branches hold every equilibrium",
                categories=_LISTED,
                display=Display(prominence="detail", needs_orbit=False),
            ),
        }

    def finish(self, run: Run, totals: tuple[()]) -> Results:
        model = run.model
        # The search's tolerances are those of float64, whatever the orbit is computed in.
        params = {name: jnp.asarray(value, jnp.float64) for name, value in run.params.items()}
        start = [jnp.asarray(wide.plain(x), jnp.float64) for x in run.cell.start]
        totals_held = PinnedTotals(model, conserved_totals(model))
        region = search_region(totals_held, dict(self.box or ()), start)
        params |= totals_held.constants(params, start)
        found, linear, is_incomplete = survey(
            totals_held, params, region, self.effort, _MOST_BRANCHES
        )
        listed, unknown = (
            self.branches or default_slots(model),
            jnp.where(found.overflow, jnp.nan, 0),
        )
        coexistence = _coexistence(model, found, linear.stable)
        return {
            # A search that has filled every slot gives no count.
            "n_equilibria": found.count + unknown,
            "n_stable": linear.stable.sum() + unknown,
            "coexistence": coexistence,
            "equilibrium": jnp.stack([x[:listed] for x in found.states], axis=-1),
            "equilibrium_type": linear.type[:listed],
            "leading_rate": linear.leading_rate[:listed],
            "equilibria_listed": first_that_holds(
                (is_incomplete, _LISTED.index("some_missed")),
                (found.overflow | (found.count > listed), _LISTED.index("some")),
                otherwise=_LISTED.index("all"),
            ),
            # For other measures: which branches have every population present.
            "interior": found.interior(model)[:listed],
        }


def _coexistence(model: Model, found: Equilibria, stable: Annotated[Array, "branch"]) -> Scalar:
    """Whether there is an equilibrium with every population present, and whether one is stable."""
    interior = found.interior(model)
    some = jnp.where(interior.any(), _COEXISTENCE.index("unstable"), _COEXISTENCE.index("none"))
    return jnp.where((interior & stable).any(), _COEXISTENCE.index("stable"), some)
