"""All that decides a result."""

import dataclasses
from typing import Any

import numpy as np

from ..._gradient.plan import Array
from ..._pipeline.arguments import canny_arguments, detection_axes
from ..._pipeline.settings import Settings
from ...io._image import ImageData
from ..source import LayerSnapshot


@dataclasses.dataclass(frozen=True, eq=False)
class Mask:
    """A layer that is zero where no edges are wanted."""

    name: str
    data: Any
    multiscale: bool = False

    def inside(self, box: tuple[slice, ...] = ()) -> Array:
        """Return a copy as bool, which later painting leaves as it is."""
        values = np.asarray(self.data[box] if box else self.data)
        return np.asarray((values != 0) & (values == values))


@dataclasses.dataclass(frozen=True)
class Request:
    """An image, a mask and settings. The spacing and the axes are those of `source`."""

    source: LayerSnapshot
    settings: Settings
    mask: Mask | None = None

    def __post_init__(self) -> None:
        if self.mask is not None:
            self.source.check_mask(self.mask.name, self.mask.data)

    @property
    def outline(self) -> ImageData:
        """The image's axes and spacing, with no pixels."""
        colours = (3,) * self.source.rgb
        return self.source.image(np.broadcast_to(False, (*self.source.shape, *colours)))

    @property
    def axes(self) -> tuple[int, ...]:
        """The layer's axes along which edges are sought."""
        return self.source.layout.axes(detection_axes(self.outline, self.settings))

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of `canny`, but for the mask, for data with the layer's own axes."""
        arguments = canny_arguments(self.outline, self.settings)
        del arguments["mask"]
        return arguments | {"axes": self.axes, "channel_axis": -1 if self.source.rgb else None}

    def updated(self, **changes: Any) -> "Request":
        """Return a copy with other settings."""
        return dataclasses.replace(self, settings=self.settings.updated(**changes))

    def frozen(self) -> "Request":
        """Return a copy whose mask is no longer the layer's own array."""
        if self.mask is None:
            return self
        return dataclasses.replace(
            self, mask=dataclasses.replace(self.mask, data=self.mask.inside())
        )

    def valid(self) -> Array | None:
        """Return where both the mask and the file allow edges, in the layer's shape."""
        if self.mask is None:
            return self.source.valid
        inside = np.broadcast_to(self.mask.inside(), self.source.shape)
        return inside if self.source.valid is None else inside & self.source.valid
