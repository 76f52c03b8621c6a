"""The inputs of one cell of a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jax import Array

from jaxsweep.numerics.wide import Number

_Leaf = TypeVar("_Leaf", Array, np.ndarray)
_Start = TypeVar("_Start", Number, np.ndarray)


class Cell(NamedTuple, Generic[_Leaf, _Start]):
    """What differs from cell to cell, as a pytree.

    Inside a kernel it is a `TracedCell`, of scalars. Outside, it holds NumPy arrays whose one axis
    counts cells.

    Attributes:
        params: The value of each of the model's constants.
        start: The initial value of each state, in the model's order. Inside a kernel a population
            may be wide, as `Point.exact` gives it.
        key: The two words of the key for the cell's random draws; empty if there is no noise.
        lengths: A flow's own transient and duration, if it is measured for less than the `Options`
            say. Its steps are still those of the full run. Otherwise empty.
    """

    params: Mapping[str, _Leaf]
    start: tuple[_Start, ...]
    key: tuple[_Leaf, ...] = ()
    lengths: tuple[_Leaf, ...] = ()


TracedCell: TypeAlias = Cell[Array, Number]
