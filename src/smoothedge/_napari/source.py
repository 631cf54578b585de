"""A copy of what a layer says about its image, which another thread may read."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._base.arrays import Array
from ..io._channels import mark_grey
from ..io._image import ImageData
from ..io._units import ascii_symbol, length_unit, tidy
from .origin import VALID, Origin, origin_of
from .placement import Placement

_NOT_SPACE = ("t", "time", "frame", "frames", "c", "ch", "channel", "channels")
#: The channel that the pipeline takes of a grey picture that is stored as colour.
GREY_CHANNEL = 1


@dataclasses.dataclass(frozen=True, eq=False)
class LayerAxes:
    """Which axes of a layer are space. The pipeline sees all the others as one axis of time."""

    ndim: int
    #: The layer's axes that are (z,) y and x.
    spatial: tuple[int, ...]

    @classmethod
    def guess(cls, shape: Sequence[int], placement: Placement) -> Self:
        """The last two axes are y and x. z is the one so labelled, or else the one before them."""
        ndim = len(shape)
        labels = [str(label).strip().lower() for label in placement.axis_labels]
        seconds = placement.factors("second")
        candidates = [
            axis
            for axis in range(ndim - 2)
            if labels[axis] not in _NOT_SPACE and seconds[axis] is None
        ]
        depth = [axis for axis in candidates if labels[axis] == "z"] or candidates[-1:]
        return cls(ndim, (*(axis for axis in depth[:1] if shape[axis] > 1), ndim - 2, ndim - 1))

    @property
    def looped(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(self.ndim) if axis not in self.spatial)

    @property
    def letters(self) -> str:
        """The axes of what `fold` returns, without colour."""
        return "t" * bool(self.looped) + "zyx"[-len(self.spatial) :]

    def axes(self, letters: str) -> tuple[int, ...]:
        """Return the layer's axes for some of the letters z, y and x."""
        return tuple(self.spatial["zyx".index(letter) - 3] for letter in letters)

    def time_index(self, index: Any, shape: Sequence[int]) -> tuple[int, ...]:
        """Return where a layer's `index` lies along the folded axis of time, if there is one."""
        if not self.looped:
            return ()
        held, lengths = ([each[axis] for axis in self.looped] for each in (index, shape))
        return (int(np.ravel_multi_index(held, lengths)),)

    def fold(self, array: Any) -> Any:
        """Give an array with the layer's axes, and perhaps colour, the axes of `letters`."""
        count = len(self.looped)
        array = array.transpose(*self.looped, *self.spatial, *range(self.ndim, array.ndim))
        if count < 2:
            return array
        return array.reshape(math.prod(array.shape[:count]), *array.shape[count:])

    def unfold(self, array: Any, shape: Sequence[int]) -> Any:
        """Undo `fold` for an array whose layer has `shape`."""
        order = (*self.looped, *self.spatial)
        return array.reshape([shape[axis] for axis in order]).transpose(np.argsort(order).tolist())

    def unfold_points(self, points: Array, shape: Sequence[int]) -> Array:
        """Turn rows of coordinates along `letters` into rows along the layer's axes."""
        result = np.empty((len(points), self.ndim))
        result[:, self.spatial] = points[:, -len(self.spatial) :]
        if self.looped:
            lengths = [shape[axis] for axis in self.looped]
            result[:, self.looped] = np.transpose(
                np.unravel_index(points[:, 0].astype(int), lengths)
            )
        return result


@dataclasses.dataclass(frozen=True, eq=False)
class LayerSnapshot:
    """An Image or Labels layer at one moment."""

    name: str
    #: The data from fine to coarse: one array unless the layer is multiscale.
    levels: tuple[Any, ...]
    multiscale: bool
    rgb: bool
    placement: Placement
    layout: LayerAxes
    #: Millimetres along `layout.spatial`, or None if the layer has neither a scale nor units.
    spacing: tuple[float, ...] | None
    #: False on the file's padding.
    valid: Array | None
    origin: Origin | None
    #: The file or folder that some reader opened.
    path: Path | None
    #: Whether `levels` hold one channel of a grey picture that the layer stores as colour.
    grey_as_colour: bool = False

    @classmethod
    def of(cls, layer: Any) -> Self:
        """Describe `layer`, without reading its pixels."""
        levels = tuple(layer.data) if layer.multiscale else (layer.data,)
        shape, placement = tuple(levels[0].shape[: layer.ndim]), Placement.of(layer)
        if layer.ndim < 2 or 0 in shape:
            raise ValueError(f"“{layer.name}” is no image: its shape is {shape}")
        layout, origin = LayerAxes.guess(shape, placement), origin_of(layer.metadata, shape)
        valid = layer.metadata.get(VALID)
        rgb = bool(getattr(layer, "rgb", False))
        grey = rgb and _is_grey(levels[0], layout)
        return cls(
            layer.name,
            tuple(level[..., GREY_CHANNEL] for level in levels) if grey else levels,
            bool(layer.multiscale),
            rgb and not grey,
            placement,
            layout,
            spacing_of(placement, layout, origin),
            valid if getattr(valid, "shape", None) == shape else None,
            origin,
            Path(layer.source.path) if layer.source.path else None,
            grey,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result."""
        return self.level_shape(0)

    def level_shape(self, level: int) -> tuple[int, ...]:
        return tuple(self.levels[level].shape[: self.layout.ndim])

    @property
    def is_volume(self) -> bool:
        return len(self.layout.spatial) == 3

    @property
    def length_unit(self) -> str:
        return "px" if self.spacing is None else "mm"

    @property
    def table_unit(self) -> str:
        """The unit in which objects and calipers are measured. A micrograph keeps its own."""
        own = length_unit(self.placement.units[-1])
        return ascii_symbol(own) if own in ("micrometer", "nanometer") else self.length_unit

    @property
    def strength_unit(self) -> str:
        value = self.origin.value_unit if self.origin else None
        return f"{'ΔE' if self.rgb else value or ''}/{self.length_unit}"

    def image(self, pixels: Any, valid: Any = None) -> ImageData:
        """Return `pixels`, the layer's data or a box of it, as the pipeline takes them."""
        return ImageData(
            self.layout.fold(pixels[..., :3] if self.rgb else pixels),
            self.layout.letters + "c" * self.rgb,
            self.spacing,
            mask=None if valid is None else self.layout.fold(valid),
            rgb=self.rgb,
        )

    def lies_on(self, other: "LayerSnapshot") -> bool:
        """Tell whether both layers have the same voxels in the same places."""
        return self.shape == other.shape and self.placement.coincides(other.placement)

    def check_mask(self, name: str, mask: Any) -> None:
        """Refuse a mask that has neither the image's shape nor that of its last axes."""
        fitting = [self.shape[start:] for start in range(len(self.shape) - 1)]
        if tuple(mask.shape) not in fitting:
            wanted = " or ".join("×".join(map(str, shape)) for shape in fitting)
            raise ValueError(
                f"The mask “{name}” has shape {'×'.join(map(str, mask.shape))}, "
                f"but “{self.name}” needs {wanted}"
            )


def unit_symbol(unit: str) -> str:
    """Return a unit of tables and files as it is shown on screen."""
    return {"um": "µm", "ml": "mL"}.get(unit, unit)


def _is_grey(colours: Any, layout: LayerAxes) -> bool:
    """A lazy layer is not read for this, since the GUI would wait for it."""
    if not isinstance(colours, np.ndarray):
        return False
    return not mark_grey(
        ImageData(layout.fold(colours[..., :3]), layout.letters + "c", rgb=True)
    ).rgb


def spacing_of(
    placement: Placement, layout: LayerAxes, origin: Origin | None
) -> tuple[float, ...] | None:
    """Return a layer's scale in mm. One without a unit counts as mm, unless a file gave it."""
    factors = placement.factors("millimeter")
    steps = [abs(float(placement.scale[axis])) for axis in layout.spatial]
    units = [factors[axis] for axis in layout.spatial]
    unitless = origin is not None and origin.geometry.unitless is not None
    if not any(units) and (unitless or set(steps) == {1.0}):
        return None
    spacing = tuple(
        step if unit in (None, 1) else tidy(step * (unit or 1))
        for step, unit in zip(steps, units, strict=True)
    )
    # A trip through the file's unit may change the last digit, and with it a pixel of the result.
    stored = origin.geometry.spacing if origin else None
    if stored and len(stored) == len(spacing) and np.allclose(stored, spacing, 1e-12, 0):
        return stored
    return spacing
