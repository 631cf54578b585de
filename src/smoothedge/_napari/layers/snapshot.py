"""A copy of what a layer says about its image, which another thread may read."""

import dataclasses
import functools
import math
import weakref
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import dask.array as da
import numpy as np
from napari.layers import Image, Layer

from ..._base.arrays import Array
from ..._pipeline.arguments import from_millimetres
from ..._pipeline.prompts import Place
from ..._pipeline.settings import PIXELS, UNSTATED
from ...io._channels import is_grey
from ...io._geometry import Geometry, UnitlessGrid
from ...io._image import ImageData
from ...io._units import ascii_symbol, length_unit, tidy
from .metadata import ORIGIN, PARENT, VALID, Origin, is_image, parent_of
from .placement import ATTRIBUTES, Placement

#: NumPy, dask, Zarr or whatever else napari takes. They have no type in common.
LayerData = Any

#: The channel that the pipeline takes of a grey picture that is stored as colour.
GREY_CHANNEL = 1
#: From the world's z, y and x to RAS, for a picture of no patient. ITK places it so.
PICTURE_WORLD = np.array([[0, 0, -1, 0], [0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]])
_NOT_SPACE = ("t", "time", "frame", "frames", "c", "ch", "channel", "channels")

_snapshots: "weakref.WeakKeyDictionary[Layer, Snapshot]" = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """Where the pixels of an Image or Labels layer lie, and which of its axes are space.

    The pipeline sees the layer folded: all the other axes as one of time, and then (z,) y and x.
    """

    name: str
    shape: tuple[int, ...]
    placement: Placement
    origin: Origin | None

    @classmethod
    def of_layer(cls, layer: Layer) -> "Grid":
        shape = tuple(layer.data.shape[: layer.ndim])
        return Grid(layer.name, shape, Placement.of(layer), origin_of(layer.metadata, shape))

    @property
    def image_name(self) -> str:
        """The layer's name without that of its channel."""
        channel = self.origin.channel_name if self.origin else ""
        return self.name.removesuffix(f" {channel}") if channel else self.name

    @functools.cached_property
    def spatial(self) -> tuple[int, ...]:
        """The axes that are (z,) y and x: those so labelled, or else the last ones."""
        ndim, seconds = len(self.shape), self.placement.factors("second")
        labels = [str(label).strip().lower() for label in self.placement.axis_labels]
        plane = [labels.index(a) for a in "yx"] if {*"yx"} <= {*labels} else [ndim - 2, ndim - 1]
        others = [
            axis
            for axis in range(ndim)
            if axis not in plane and labels[axis] not in _NOT_SPACE and seconds[axis] is None
        ]
        depth = [axis for axis in others if labels[axis] == "z"] or others[-1:]
        return (*(axis for axis in depth[:1] if self.shape[axis] > 1), *plane)

    @property
    def looped(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis not in self.spatial)

    @property
    def letters(self) -> str:
        """The axes of what `fold` returns, without colour."""
        moving = any(self.shape[axis] > 1 for axis in self.looped)
        return "t" * moving + "zyx"[-len(self.spatial) :]

    @property
    def is_volume(self) -> bool:
        return len(self.spatial) == 3

    @functools.cached_property
    def spacing(self) -> tuple[float, ...] | None:
        """The scale along `spatial`, in mm unless its unit is `UNSTATED`. None for pixels."""
        factors, origin = self.placement.factors("millimeter"), self.origin
        steps = [abs(float(self.placement.scale[axis])) for axis in self.spatial]
        units = [factors[axis] for axis in self.spatial]
        unitless = origin and origin.geometry.unitless
        if not any(units) and (set(steps) == {1} or (unitless and [*unitless.steps] == steps)):
            return None
        spacing = tuple(tidy(step * (unit or 1)) for step, unit in zip(steps, units, strict=True))
        # A trip through the file's unit may change the last digit, and so a pixel of the result.
        stored = origin and origin.geometry.spacing
        same = stored and len(stored) == len(spacing) and np.allclose(stored, spacing, 1e-12, 0)
        return stored if stored and same else spacing

    @property
    def unit(self) -> str:
        """The unit of all lengths that the docks show and save. A micrograph keeps its own."""
        if self.spacing is None:
            return PIXELS
        if self.placement.factors("millimeter")[self.spatial[-1]] is None:
            return UNSTATED
        own = length_unit(self.placement.units[self.spatial[-1]])
        return ascii_symbol(own) if own in ("micrometer", "nanometer") else "mm"

    @property
    def pipeline_unit(self) -> str:
        """The unit in which the pipeline gives the numbers that `unit` stands for."""
        return "mm" if self.unit in (PIXELS, UNSTATED) else self.unit

    @property
    def steps(self) -> tuple[float, ...]:
        """The spacing along `spatial` in `unit`."""
        spacing = self.spacing or (1.0,) * len(self.spatial)
        return tuple(from_millimetres(step, self.pipeline_unit) for step in spacing)

    @functools.cached_property
    def geometry(self) -> Geometry:
        """The folded grid as a file is to state it. If the layer has moved, so has this."""
        shape, origin = self.fold(np.broadcast_to(False, self.shape)).shape, self.origin
        scale, seconds = self.placement.scale, self.placement.factors("second")
        times = (abs(scale[a].item()) * factor for a in self.looped if (factor := seconds[a]))
        bare = Geometry(shape, self.letters, length_unit=None, time_step=next(times, None))
        world, to_patient = self._in_millimetres(self.placement), PICTURE_WORLD
        if origin is not None and (origin.shape, origin.geometry.axes) == (self.shape, bare.axes):
            as_read = self._in_millimetres(origin.placement)
            if np.allclose(world, as_read, 1e-12, 1e-15):
                return dataclasses.replace(origin.geometry, time_step=bare.time_step)
            bare = dataclasses.replace(bare, interpolated=origin.geometry.interpolated)
            if origin.geometry.affine is not None:
                to_patient = origin.geometry.affine @ np.linalg.inv(as_read)
        count = len(self.spatial)
        steps = tuple(map(tidy, np.linalg.norm(world[:3, :3], axis=0)[-count:]))
        upright = np.allclose(world[:3, :3], np.diag([1, *steps][-3:]), 1e-12, 0)
        if self.unit in (PIXELS, UNSTATED) and upright:
            unitless = UnitlessGrid(steps, tuple(world[3 - count : 3, 3].tolist()))
            return dataclasses.replace(
                bare, unitless=None if (world == np.eye(4)).all() else unitless
            )
        placed = not upright or world[:3, 3].any() or to_patient is not PICTURE_WORLD
        return dataclasses.replace(
            bare,
            spacing=steps,
            affine=to_patient @ world if placed else None,
            length_unit=length_unit(self.placement.units[-1]) or "millimeter",
            on_stage=origin is None or origin.world is None,
        )

    def axes(self, letters: str) -> tuple[int, ...]:
        """Return the layer's axes for some of the letters z, y and x."""
        return tuple(self.spatial["zyx".index(letter) - 3] for letter in letters)

    def fold(self, array: LayerData) -> LayerData:
        """Give an array with the layer's axes, and perhaps colour, the axes of `letters`."""
        count = len(self.looped)
        array = array.transpose(*self.looped, *self.spatial, *range(len(self.shape), array.ndim))
        time = [math.prod(array.shape[:count])] * ("t" in self.letters)
        return array.reshape((*time, *array.shape[count:]))

    def unfold(self, array: LayerData, shape: Sequence[int] | None = None) -> LayerData:
        """Undo `fold`, for the whole layer, a coarser level of it, or a box of `shape`."""
        order, held = (*self.looped, *self.spatial), [(shape or self.shape)[a] for a in self.looped]
        array = array.reshape((*held, *array.shape["t" in self.letters :]))
        return array.transpose(*np.argsort(order).tolist(), *range(len(order), array.ndim))

    def unfold_points(self, points: Array) -> Array:
        """Turn rows of coordinates along `letters` into rows along the layer's axes."""
        result = np.zeros((len(points), len(self.shape)))
        result[:, self.spatial] = points[:, -len(self.spatial) :]
        if "t" in self.letters:
            lengths = [self.shape[axis] for axis in self.looped]
            times = np.unravel_index(points[:, 0].astype(int), lengths)
            result[:, self.looped] = np.transpose(times)
        return result

    def lies_on(self, other: "Grid") -> bool:
        """Tell whether both layers have the same voxels in the same places."""
        return self.shape == other.shape and self.placement.coincides(other.placement)

    def _in_millimetres(self, placement: Placement) -> Array:
        """Return the 4×4 matrix from the index (z, y, x, 1) to the same axes of the world."""
        factors = [factor or 1.0 for factor in placement.factors("millimeter")]
        matrix = np.diag([*factors, 1.0]) @ placement.matrix()
        kept, result = [*self.spatial, len(self.shape)], np.eye(4)
        result[-len(kept) :, -len(kept) :] = matrix[np.ix_(kept, kept)]
        return result


@dataclasses.dataclass(frozen=True, eq=False)
class Snapshot(Grid):
    """An Image or Labels layer at one moment, with its pixels."""

    #: The data from fine to coarse: one array unless the layer is multiscale.
    levels: tuple[LayerData, ...]
    multiscale: bool
    rgb: bool
    #: Whether `levels` hold one channel of a grey picture that the layer stores as colour.
    grey_as_colour: bool
    #: False on the file's padding.
    valid: Array | None
    #: The file or folder that some reader opened.
    path: Path | None

    @classmethod
    def of(cls, layer: Layer) -> "Snapshot":
        """Describe `layer`. Until that changes it gets the same object, which caches rely on."""
        if layer not in _snapshots:
            _snapshots[layer] = cls._take(layer)
            for name in ("data", "name", "metadata", *ATTRIBUTES):
                layer.events[name].connect(forget_snapshot, position="first")
        return _snapshots[layer]

    @classmethod
    def _take(cls, layer: Layer) -> Self:
        grid, valid = Grid.of_layer(layer), layer.metadata.get(VALID)
        levels = tuple(layer.data) if layer.multiscale else (layer.data,)
        rgb = isinstance(layer, Image) and layer.rgb
        # A lazy layer is not read for this, since the GUI would wait for it.
        grey = rgb and isinstance(levels[0], np.ndarray) and is_grey(levels[0][..., :3])
        path = grid.origin.file.path if grid.origin else layer.source.path
        return cls(
            *(grid.name, grid.shape, grid.placement, grid.origin),
            levels=tuple(level[..., GREY_CHANNEL] for level in levels) if grey else levels,
            multiscale=bool(layer.multiscale),
            rgb=rgb and not grey,
            grey_as_colour=grey,
            valid=valid if np.shape(valid) == grid.shape else None,
            path=Path(path) if path else None,
        )

    def level_shape(self, level: int) -> tuple[int, ...]:
        return tuple(self.levels[level].shape[: len(self.shape)])

    def image(self, pixels: LayerData = None, valid: Array | None = None) -> ImageData:
        """Return the layer's data, unread if it is lazy, or a box of it, for the pipeline."""
        pixels, origin = as_array(self.levels[0]) if pixels is None else pixels, self.origin
        return ImageData(
            self.fold(pixels[..., :3] if self.rgb else pixels),
            self.letters + "c" * self.rgb,
            self.spacing,
            # Only a place in a patient says more than the spacing does.
            self.geometry.affine if origin and origin.world is not None else None,
            None if valid is None else self.fold(valid),
            geometry=self.geometry,
            rgb=self.rgb,
            value_unit=origin.value_unit if origin else None,
            format=(origin and origin.file.format) or "",
        )

    def differences_from_file(self) -> dict[str, Any]:
        """Return the settings with which the command line sees the file as the layer shows it."""
        origin, stated = self.origin, dict[str, Any]()
        if origin is not None and origin.channel is not None:
            stated["channel"] = origin.channel
        if len(self.letters) > 2 and (origin is None or origin.geometry.axes != self.letters):
            coloured = self.rgb or self.grey_as_colour or "channel" in stated
            stated["axes"] = self.letters + "c" * coloured
        if self.spacing and (origin is None or origin.geometry.spacing != self.spacing):
            stated["spacing"] = self.spacing
        return stated


@dataclasses.dataclass(frozen=True)
class Frame:
    """One time point of a layer, or one slice of that. Its points lie along its free axes."""

    source: Snapshot
    #: For each of the layer's axes, the index at which it is held, or None if it is free.
    index: tuple[int | None, ...]

    @classmethod
    def at(cls, source: Snapshot, place: Place) -> Self:
        """Return the frame that has this `place`."""
        (point,) = source.unfold_points(np.array([[place.get(a, -1) for a in source.letters]]))
        return cls(source, tuple(None if index < 0 else int(index) for index in point))

    @property
    def place(self) -> dict[str, int]:
        """The held indices under the pipeline's letters, such as ``{"t": 3, "z": 40}``."""
        source, time = self.source, 0
        for axis in source.looped:
            time = time * source.shape[axis] + (self.index[axis] or 0)
        held = [time, *(self.index[axis] for axis in source.spatial)][-len(source.letters) :]
        return {
            a: index for a, index in zip(source.letters, held, strict=True) if index is not None
        }

    @property
    def axes(self) -> list[int]:
        """The layer's axes that are free, in the order z, y, x."""
        return [axis for axis in self.source.spatial if self.index[axis] is None]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape[axis] for axis in self.axes)

    @property
    def steps(self) -> Array:
        """The spacing along the free axes, in the layer's `unit`."""
        return np.array([self.source.steps[self.source.spatial.index(a)] for a in self.axes])

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that tell a function of the library what `pixels` are."""
        return {"spacing": self.steps.tolist(), "channel_axis": -1 if self.source.rgb else None}

    def pixels(self) -> LayerData:
        """Return the layer's own values, without reading them if they are lazy."""
        values = self.of(self.source.levels[0])
        return values[..., :3] if self.source.rgb else values

    def of(self, data: LayerData) -> LayerData:
        """Return the frame of any array on the layer's grid, as a view."""
        part = as_array(data)[tuple(slice(None) if n is None else n for n in self.index)]
        ranks = [sorted(self.axes).index(axis) for axis in self.axes]
        return part.transpose(*ranks, *range(len(ranks), part.ndim))

    def to_layer(self, points: Array) -> Array:
        """Turn rows of indices along the free axes into rows along all of the layer's."""
        result = np.tile(np.array([n or 0 for n in self.index], points.dtype), (len(points), 1))
        result[:, self.axes] = points
        return result


def stacked(channels: Sequence[Snapshot], place: Place) -> ImageData:
    """Return layers on one grid as the named channels of one image, which holds only at `place`."""
    first = channels[0].image()
    if len(channels) == 1:
        return first
    index = tuple(slice(place[a], place[a] + 1) if a in place else slice(None) for a in first.axes)
    part = np.stack([np.asarray(each.image().data[index]) for each in channels], axis=-1)
    names = tuple((each.origin and each.origin.channel_name) or each.name for each in channels)
    data = np.broadcast_to(part, (*first.data.shape, len(channels)))
    return dataclasses.replace(first, data=data, channel_names=names)


def forget_snapshot(event: Any) -> None:
    """Have the layer that sent `event` described anew."""
    _snapshots.pop(event.source, None)


def origin_of(metadata: Mapping[str, Any], shape: Sequence[int]) -> Origin | None:
    """Return a layer's origin, unless its data has since been given another shape."""
    origin = metadata.get(ORIGIN)
    return origin if isinstance(origin, Origin) and origin.shape == tuple(shape) else None


def set_scale(layer: Layer, steps: float | Sequence[float], unit: str) -> None:
    """Give a layer these steps along (z,) y and x, unless it has them."""
    grid = Grid.of_layer(layer)
    steps = np.broadcast_to(steps, len(grid.spatial)).tolist()
    if (steps, unit) != (list(grid.steps), grid.unit):
        scale, units = grid.placement.scale.copy(), list(grid.placement.units)
        for axis, step in zip(grid.spatial, steps, strict=True):
            scale[axis], units[axis] = np.copysign(step, scale[axis]), length_unit(unit) or "pixel"
        layer.scale, layer.units = scale, units


def as_array(data: LayerData) -> LayerData:
    """Return a layer's data as a NumPy or a dask array, without reading it."""
    if isinstance(data, np.ndarray | da.Array):
        return data
    chunks = "auto" if hasattr(data, "oindex") else ("auto", *data.shape[1:])
    return da.from_array(data, chunks=chunks, name=False)


def unit_symbol(unit: str) -> str:
    """Return a unit of tables and files as it is shown on screen."""
    return {"um": "µm", "ml": "mL"}.get(unit, unit)


def image_under(layer: Layer, layers: Sequence[Layer]) -> Image | None:
    """Return the image that a layer belongs to: the one it was made on, or else one on its grid."""
    if (parent := parent_of(layer)) in layers:
        return parent
    grid = Grid.of_layer(layer)
    images = [each for each in layers if is_image(each) and Grid.of_layer(each).lies_on(grid)]
    path = grid.origin and grid.origin.file.path
    own = [each for each in images if path and Snapshot.of(each).path == path]
    if own or PARENT in layer.metadata:
        return own[0] if own else None
    below = [each for each in images if layers.index(each) < layers.index(layer)]
    return (below or images or [None])[-1]


def channels_of(image: Image, layers: Iterable[Layer]) -> list[Image]:
    """Return `image` with the layers that show its other channels."""

    def is_channel(layer: Image) -> bool:
        source = Snapshot.of(layer)
        # napari gives the channels of an array that it splits each a colour.
        split = source.path is not None or layer.colormap.name != "gray"
        return split and not source.rgb and source.path == own.path and source.lies_on(own)

    own = Snapshot.of(image)
    channels = [layer for layer in layers if is_image(layer) and is_channel(layer)]
    return channels if image in channels else [image]
