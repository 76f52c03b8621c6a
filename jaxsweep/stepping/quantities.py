"""Quantities: a `let` name or a text, which a measure may ask for wherever it could a state."""

from __future__ import annotations

from jaxsweep.errors import InputError, short_repr, unknown_name_error
from jaxsweep.models import Model
from jaxsweep.models.caching import once_for_each_model
from jaxsweep.models.symbolic.expression import Expr, symbols_in
from jaxsweep.reading.names import canonical_name, is_name


@once_for_each_model
def _parsed(model: Model) -> dict[str, Expr]:
    return {}


def quantity(model: Model, text: str, where: str = "") -> Expr:
    """The expression of a state, a `let` name or a text. An error says `where` it was given."""
    if not isinstance(text, str):
        raise InputError(f"expected a state, a let name or a text {where}, not {short_repr(text)}")
    if text not in _parsed(model):
        known = [*model.states, *model.let, *model.params, *model.noise, *model.series, "t"]
        if is_name(text) and canonical_name(text) not in known:
            raise unknown_name_error("state", text, [*model.states, *model.let], where)
        found = model.read(text, f"the quantity {short_repr(text)} {where}".rstrip())
        for name in symbols_in([found]) if model.kind == "flow" else ():
            if name in model.noise:
                raise InputError(
                    f"{short_repr(text)} depends on the white noise {name}, which has no value at "
                    "an instant"
                )
        _parsed(model)[text] = found
    return _parsed(model)[text]
