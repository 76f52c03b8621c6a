"""What a rule is given: one equation of a jaxpr."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr

from jaxsweep.compiler import arrays
from jaxsweep.compiler.arrays import Array, Index, Shape
from jaxsweep.compiler.graph import Graph
from jaxsweep.compiler.values import Value


class UnsupportedError(Exception):
    """The compiler has no rule for what the message names."""


class Operation(NamedTuple):
    """A primitive with its parameters, and the shape and type of each result."""

    graph: Graph
    name: str
    params: Mapping[str, Any]
    results: Sequence[tuple[Shape, np.dtype]]
    #: Lowers a jaxpr that is among the parameters.
    inline: Callable[[ClosedJaxpr | Jaxpr, Sequence[Array]], list[Array]]

    @property
    def shape(self) -> Shape:
        """That of the first result."""
        return self.results[0][0]

    @property
    def dtype(self) -> np.dtype:
        """That of the first result."""
        return self.results[0][1]

    def build(self, entry: Callable[[Index], Value], result: int = 0) -> Array:
        """The result with this entry at each index."""
        return arrays.build(self.graph, *self.results[result], entry)


#: Takes an `Operation` and its operands, and gives its result or results.
Rule: TypeAlias = Callable[..., Array | Sequence[Array]]
