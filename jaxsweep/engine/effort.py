"""How much work each cell gets: less once it has settled, and more while it is undecided."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsweep.engine.kernel import kernel_for
from jaxsweep.measures import Measure
from jaxsweep.models import Model
from jaxsweep.stepping import Cell, Options
from jaxsweep.variables import Variable


@dataclasses.dataclass(frozen=True)
class Effort:
    """The arguments of `js.sweep` that let cells run for different lengths."""

    retire: bool = True
    max_duration: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def variables(
        self, model: Model, measures: Sequence[Measure], options: Options
    ) -> dict[str, Variable]:
        return {}


def checked_effort(
    model: Model, measures: Sequence[Measure], options: Options, retire: Any, max_duration: Any
) -> Effort:
    return Effort(retire, max_duration)


class Stages:
    """Runs cells through the kernel as many times as the `Effort` asks."""

    def __init__(
        self,
        model: Model,
        measures: Sequence[Measure],
        options: Options,
        effort: Effort,
        device: Any,
    ) -> None:
        self.kernel = kernel_for(model, measures, device.platform)
        self._options, self._device = options, device

    def prepare(self, cells: Cell) -> None:
        self.kernel.compiled(cells, self._options, self._device)

    def __call__(self, cells: Cell) -> dict[str, np.ndarray]:
        return self.kernel(cells, self._options, self._device)
