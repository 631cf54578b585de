"""The part of a layer that is worked in: one time point, or one slice of that."""

import dataclasses
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._pipeline.units import PIXELS, from_millimetres
from ..source import LayerSnapshot
from . import arrays


@dataclasses.dataclass(frozen=True)
class Frame:
    """A 2D or 3D part of a layer. Its points and boxes are along its own, free axes."""

    source: LayerSnapshot
    #: For each of the layer's axes, the index at which it is held, or None if it is free.
    index: tuple[int | None, ...]

    @property
    def axes(self) -> list[int]:
        """The layer's axes that are free."""
        return [axis for axis, held in enumerate(self.index) if held is None]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape[axis] for axis in self.axes)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """Millimetres along the free axes, if they are known."""
        spacing, spatial = self.source.spacing, self.source.layout.spatial
        return spacing and tuple(spacing[spatial.index(axis)] for axis in self.axes)

    @property
    def steps(self) -> Array:
        """The spacing in the unit of the layer's tables, which is 1 for pixels."""
        unit = self.source.table_unit
        if self.spacing is None or unit == PIXELS:
            return np.ones(len(self.axes))
        return np.array([from_millimetres(step, unit) for step in self.spacing])

    @property
    def place(self) -> dict[str, int]:
        """The held indices under the pipeline's letters, such as ``{"t": 3, "z": 40}``."""
        layout = self.source.layout
        place = dict(zip("t", layout.time_index(self.index, self.source.shape), strict=False))
        for letter, axis in zip("xyz", layout.spatial[::-1], strict=False):
            if (held := self.index[axis]) is not None:
                place[letter] = held
        return place

    @property
    def channel_axis(self) -> int | None:
        """The axis of `pixels` that holds colours."""
        return -1 if self.source.rgb else None

    def whole(self) -> "Frame":
        """Return the whole time point that this frame belongs to."""
        spatial = self.source.layout.spatial
        index = (None if axis in spatial else held for axis, held in enumerate(self.index))
        return Frame(self.source, tuple(index))

    def pixels(self) -> Any:
        """Return the layer's own values, without reading them if they are lazy."""
        values = self.of(self.source.levels[0])
        return values[..., :3] if self.source.rgb else values

    def of(self, data: Any) -> Any:
        """Return the frame of any array on the layer's grid."""
        return arrays.as_array(data)[tuple(slice(None) if n is None else n for n in self.index)]

    def to_layer(self, points: Array) -> Array:
        """Turn rows of indices along the free axes into rows along all of the layer's."""
        held = np.array([index or 0 for index in self.index], points.dtype)
        result = np.tile(held, (len(points), 1))
        result[:, self.axes] = points
        return result
