"""The cells of a sweep: its axes, and the values that each cell takes from them."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jaxsweep.errors import InputError, short_repr, unknown_name_error, whole_number
from jaxsweep.models import Model
from jaxsweep.models.delays import refuse_delays
from jaxsweep.reading.names import canonical_name
from jaxsweep.storage.layout import Region

#: The values along an axis, or a text such as `"1:4:100"`.
AxisSource: TypeAlias = ArrayLike | str

#: The name of the axis that `replicates` adds.
REPLICATE = "replicate"
_MOST_ALONG_AN_AXIS = 10**8
_AXIS_FORMS = "write low:high:count, low:high:count:log or a list such as 1,2,5"


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension of a grid. Each of its arrays has an entry for each place along it."""

    name: str
    #: The dimension's own coordinate.
    labels: np.ndarray
    #: The parameters and initial values that vary along it.
    values: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Further coordinates along the axis, which the model never sees.
    notes: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of the axes. With no axis, there is one cell."""

    axes: tuple[Axis, ...]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def varied(self) -> list[str]:
        """The parameters and states that take their values from an axis."""
        return [name for axis in self.axes for name in axis.values]

    def broadcast(self, names: Container[str]) -> dict[str, np.ndarray]:
        """The values of those of `names` that vary, in shapes that broadcast to the grid's."""
        return {
            name: values.reshape((-1,) + (1,) * (len(self.axes) - n - 1))
            for n, axis in enumerate(self.axes)
            for name, values in axis.values.items()
            if name in names
        }

    def indices(self, region: Region) -> dict[str, Annotated[np.ndarray, "cell"]]:
        """For each dimension, the index along it of every cell in `region`, in C order."""
        ranges = [np.arange(part.start, part.stop) for part in region]
        meshes = np.meshgrid(*ranges, indexing="ij")
        return {dim: mesh.ravel() for dim, mesh in zip(self.dims, meshes, strict=True)}


def swept_axes(over: Mapping[str, AxisSource] | None, model: Model) -> list[Axis]:
    """The axes that `over` asks for, in its order."""
    if over is None:
        return []
    if not isinstance(over, Mapping):
        raise InputError(f"over must be a table of names and values, not {short_repr(over)}")
    axes = []
    for given, values in over.items():
        name = canonical_name(str(given))
        model.refuse_definition(name)
        if name not in (*model.params, *model.states):
            raise unknown_name_error(
                "parameter or state", name, [*model.params, *model.states], "to sweep"
            )
        numbers = axis_values(values, name)
        axes.append(Axis(name, numbers, {name: numbers}))
    return axes


def axis_values(given: AxisSource, name: str) -> Annotated[np.ndarray, "value"]:
    """The numbers along an axis, from a sequence or from its text."""
    if isinstance(given, str):
        given = _parse_axis(given, name)
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "iufO":
            raise TypeError
        values = values.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"the axis {name} must hold real numbers, not {short_repr(given)}"
        ) from None
    if values.ndim == 0:
        raise InputError(f"the axis {name} needs a list of values; to fix one, use params or init")
    if values.ndim > 1:
        raise InputError(f"the axis {name} must be one-dimensional, not of shape {values.shape}")
    if values.size == 0:
        raise InputError(f"the axis {name} is empty")
    if not np.isfinite(values).all():
        raise InputError(
            f"the axis {name} holds {values[~np.isfinite(values)][0]}; it must be finite"
        )
    return values


def _parse_axis(text: str, name: str) -> np.ndarray:
    """The numbers that a text in one of `_AXIS_FORMS` stands for."""
    parts = [part.strip() for part in text.replace("−", "-").split(":")]
    try:
        if len(parts) == 1:
            return np.array([float(part) for part in parts[0].split(",")] if parts[0] else [])
        low, high, count = float(parts[0]), float(parts[1]), int(parts[2])
    except (ValueError, IndexError):
        raise InputError(f"cannot read the axis {name}={text}; {_AXIS_FORMS}") from None
    if parts[3:] not in ([], ["log"]):
        raise InputError(f"cannot read the axis {name}={text}; {_AXIS_FORMS}")
    if count > _MOST_ALONG_AN_AXIS:
        raise InputError(
            f"the axis {name} has {count:,} values; the limit is {_MOST_ALONG_AN_AXIS:,}"
        )
    if count < 1 or not (math.isfinite(low) and math.isfinite(high)):
        return np.array([low, high] if count > 0 else [])
    if parts[3:] and not (low > 0 and high > 0):
        raise InputError(f"the logarithmic axis {name}={text} needs both ends above 0")
    return (np.geomspace if parts[3:] else np.linspace)(low, high, count)


#: The axis that `follow` adds.
DIRECTION = Axis("direction", np.array(["up", "down"]))


def check_follow(follow: object, axes: Sequence[Axis], model: Model) -> str:
    """The name of the axis to follow."""
    refuse_delays(model, "follow", "it would carry the states along without their past")
    name = canonical_name(str(follow))
    swept = [axis.name for axis in axes if axis.name in axis.values]
    if name not in swept:
        raise unknown_name_error("axis", name, swept, "to follow")
    if name in model.states:
        raise InputError(f"follow carries the states along, so it needs a parameter, not {name}")
    return name


def replicate_axis(replicates: object) -> Axis:
    """The axis along which only the noise differs."""
    count = whole_number(replicates, "replicates", least=1)
    if count > _MOST_ALONG_AN_AXIS:
        raise InputError(f"replicates is {count:,}; the limit is {_MOST_ALONG_AN_AXIS:,}")
    return Axis(REPLICATE, np.arange(count))
