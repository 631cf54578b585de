"""All that decides a result."""

import dataclasses
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._edges.masked_image import as_mask
from ..._edges.options import CannyOptions
from ..._pipeline.arguments import canny_options, detection_axes, measuring_geometry
from ..._pipeline.detection import Result, detect
from ..._pipeline.settings import Settings
from ...io._image import ImageData
from ..origin import Origin
from ..source import LayerSnapshot


@dataclasses.dataclass(frozen=True, eq=False)
class Mask:
    """A layer that is zero where no edges are wanted."""

    name: str
    data: Any
    multiscale: bool = False
    #: The file that it was read from, or painted on.
    origin: Origin | None = None

    def inside(self, box: tuple[slice, ...] = ()) -> Array:
        """Return a copy as bool, which later painting leaves as it is."""
        return np.array(as_mask(np.asarray(self.data[box] if box else self.data)))


@dataclasses.dataclass(frozen=True)
class Request:
    """An image, a mask and settings. The spacing and the axes are those of `source`."""

    source: LayerSnapshot
    settings: Settings
    mask: Mask | None = None

    def __post_init__(self) -> None:
        if self.mask is not None:
            self.source.check_mask(self.mask.name, self.mask.data)
        # Masks are matched by index, which would misplace one that is stored in another order.
        if self.mask is not None and self.mask.origin and self.source.origin:
            self.source.origin.geometry.check_same_place(self.mask.origin.geometry, "mask")

    @property
    def outline(self) -> ImageData:
        """The image's axes and spacing, with no pixels."""
        colours = (3,) * self.source.rgb
        return self.source.image(np.broadcast_to(False, (*self.source.shape, *colours)))

    @property
    def axes(self) -> tuple[int, ...]:
        """The layer's axes along which edges are sought."""
        return self.source.layout.axes(detection_axes(self.outline, self.settings))

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The spacing along `axes`."""
        letters = detection_axes(self.outline, self.settings)
        return measuring_geometry(self.outline, self.settings).spacing_along(letters)

    @property
    def options(self) -> CannyOptions:
        """The options of `canny` for data with the layer's own axes."""
        options, channel_axis = (
            canny_options(self.outline, self.settings),
            -1 if self.source.rgb else None,
        )
        return dataclasses.replace(options, axes=self.axes, channel_axis=channel_axis)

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

    def detect(self, pixels: Any, valid: Array | None, inside: Array | None) -> Result:
        """Start a detection on the layer's data or a box of it, with that box of both masks."""
        source = self.source
        if inside is not None:
            inside = source.layout.fold(np.broadcast_to(inside, pixels.shape[: source.layout.ndim]))
        return detect(source.image(pixels, valid), self.settings, mask=inside)
