"""Filippov's equations for motion along a switch at which both sides' fields point inward.

The orbit then follows the mixture of the two fields that is tangent to the surface (Filippov 1988,
Differential Equations with Discontinuous Righthand Sides, section 4). For several surfaces at once
the construction is repeated, each time on the field that the earlier ones left.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from jaxsweep.models.symbolic.expression import (
    ZERO,
    Expr,
    apply,
    substitute,
    symbol,
    symbols_in,
    topological_order,
)
from jaxsweep.models.symbolic.switches import Switch

#: Switches that act on each other double the equations, each one. Those that would take them past
#: this multiple of their size and this many operations get no sliding: they can only chatter.
_MAX_GROWTH, _OPERATIONS_ALWAYS_ALLOWED = 8, 3000


class Slide(NamedTuple):
    """How the orbit may slide along one switch. It does while both `inward` speeds are positive."""

    #: The symbol that is 1 while it slides, and else 0.
    flag: Expr
    #: The speed at which the field below, and the field above, take the argument to the surface.
    inward: tuple[Expr, Expr]
    #: The field above less the field below.
    difference: tuple[Expr, ...]
    #: The share of the field above in the mixture, before any later slide.
    share_above: Expr


def add_sliding(
    rates: Sequence[Expr],
    switches: Sequence[Switch],
    rate_of: Callable[[Expr, Sequence[Expr]], Expr],
    held: Mapping[str, int],
) -> tuple[tuple[Expr, ...], dict[str, Slide]]:
    """The rates with sliding, and a `Slide` for each mode that can turn its own argument round.

    Args:
        rates: The rate of each coordinate, in terms of modes.
        switches: All switches.
        rate_of: Gives the time derivative of an expression under given rates.
        held: For each mode whose surface is one value of a coordinate, the index of that. Its rate
            is then exactly 0, where the mixture would leave rounding.
    """
    rates, slides = tuple(rates), dict[str, Slide]()
    budget = max(_MAX_GROWTH * len(topological_order(rates)), _OPERATIONS_ALWAYS_ALLOWED)
    for switch in switches:
        name = switch.mode.name
        if not switch.jumps or name not in symbols_in([speed := rate_of(switch.argument, rates)]):
            continue
        (speed_below, *below), (speed_above, *above) = (
            substitute([speed, *rates], {name: side}) for side in switch.sides
        )
        flag, share_above = symbol(f"sliding in {name}"), speed_below / (speed_below - speed_above)
        mixed = tuple(
            apply("where", flag, ZERO, rates[index]) if index == held.get(name) else rate
            for index, rate in enumerate(_mix(rates, switch, flag, share_above))
        )
        if len(topological_order(mixed)) > budget:
            continue
        for earlier, slide in slides.items():
            first, second, *rest = _mix(
                [*slide.inward, *slide.difference], switch, flag, share_above
            )
            slides[earlier] = slide._replace(inward=(first, second), difference=tuple(rest))
        difference = tuple(map(Expr.__sub__, above, below))
        rates, slides[name] = (
            mixed,
            Slide(flag, (speed_below, -speed_above), difference, share_above),
        )
    return rates, slides


def mixed_on_slides(root: Expr, switches: Sequence[Switch], slides: Mapping[str, Slide]) -> Expr:
    """An expression in the modes, mixed as `add_sliding` mixed the rates."""
    for switch in switches:
        if slide := slides.get(switch.mode.name):
            (root,) = _mix([root], switch, slide.flag, slide.share_above)
    return root


def _mix(roots: Sequence[Expr], switch: Switch, flag: Expr, share_above: Expr) -> tuple[Expr, ...]:
    """`roots` or, where `flag` is set, the weighted mean of their values on the two sides."""
    below, above = (substitute(roots, {switch.mode.name: side}) for side in switch.sides)
    return tuple(
        apply("where", flag, low + share_above * (high - low), root)
        for root, low, high in zip(roots, below, above, strict=True)
    )
