"""How a model of the yardstick is stated, and what is said of one of its cells."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Answer(NamedTuple):
    """A cell's regime, or None if the reference cannot judge it."""

    regime: str | None
    period: float = math.nan
    #: The fate of each population for which it is known.
    fates: Mapping[str, str] = {}


@dataclass(frozen=True)
class Textbook:
    """A model, and the box from which its cells are drawn.

    Attributes:
        cells: the range of each parameter or initial value that varies.
        forcing: the period of the forcing, as a text.
        angles: the period of each state that is an angle.
        reset: a text that rises through 0 at an event, and the new values of states.
        theorem: gives a cell's answer from its values, in place of a long run.
    """

    name: str
    kind: str
    equations: Mapping[str, str]
    init: Mapping[str, float]
    cells: Mapping[str, tuple[float, float]]
    populations: tuple[str, ...] = ()
    forcing: str | None = None
    angles: Mapping[str, float] = field(default_factory=dict)
    reset: tuple[str, Mapping[str, str]] | None = None
    theorem: Callable[..., Answer] | None = None

    @property
    def params(self) -> list[str]:
        return [name for name in self.cells if name not in self.equations]

    def draw(self, count: int) -> dict[str, np.ndarray]:
        """The values in `count` cells. The model's name is the seed."""
        shares = np.random.default_rng(zlib.crc32(self.name.encode())).random((count, 8))
        ranges = enumerate(self.cells.items())
        return {name: low + (high - low) * shares[:, i] for i, (name, (low, high)) in ranges}
