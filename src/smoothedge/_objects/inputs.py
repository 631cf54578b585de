"""Checks of images, label images, affines and prompts. Lazy arrays are left unread."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Box, Floats, Integers, Sliceable
from .._gradient.plan import FilterOptions, FilterPlan, Lengths, as_image
from .boxes import Region, bounds, box_between, whole

T = TypeVar("T")


class ImageReader(NamedTuple):
    """An image in 2D or 3D, which may be a dask or Zarr array, with its checked options."""

    data: Sliceable
    plan: FilterPlan
    #: An axis and an index along it, if only that plane of a volume is meant.
    plane: tuple[int, int] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the spatial axes."""
        return self._in_plane(self.plan.map_shape(self.data.shape))

    @property
    def spacing(self) -> Floats:
        """The distance between pixels along each spatial axis, as a multiple of the least."""
        steps = np.array(self._in_plane(self.plan.spacing))
        return np.asarray(steps / steps.min())

    def read(self, box: Box) -> Array:
        """Return the pixels in a box, as channels × spatial axes."""
        index = list(box)
        if self.plane:
            index.insert(self.plane[0], slice(self.plane[1], self.plane[1] + 1))
        if self.plan.channel_axis is not None:
            index.insert(self.plan.channel_axis, slice(None))
        channels = self.plan.frames(as_image(self.data[tuple(index)]))
        return channels.squeeze(1 + self.plane[0]) if self.plane else channels

    def flattened(self, box: Box) -> "ImageReader":
        """Return the plane of a volume in which `box` lies, if it is one voxel thick."""
        thin = [(axis, side.start) for axis, side in enumerate(box) if side.stop - side.start == 1]
        return self._replace(plane=thin[0]) if thin and len(box) == 3 else self

    def _in_plane(self, values: tuple[T, ...]) -> tuple[T, ...]:
        dropped = self.plane[0] if self.plane else None
        return tuple(value for axis, value in enumerate(values) if axis != dropped)


def sliceable(name: str, value: object) -> Sliceable:
    """Return an array of real numbers. What can be read in parts is left as it is."""
    if hasattr(value, "spatial_axes"):
        raise TypeError(f"{name} must be an array; pass the .data of what io.read returns")
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf" and hasattr(value, "__getitem__"):
        return cast(Sliceable, value)
    return checks.real_array(name, value)


def open_scan(
    image: object, spacing: Lengths, channel_axis: int | None, workers: int | None
) -> ImageReader:
    """Check an image and the options that describe it."""
    data = sliceable("image", image)
    if len(data.shape) - (channel_axis is not None) not in (2, 3):
        raise ValueError(
            f"image must have 2 or 3 spatial axes, got shape {data.shape} with "
            f"channel_axis={channel_axis}; take one time point, or name the channel axis"
        )
    options = FilterOptions(spacing=spacing, channel_axis=channel_axis, workers=workers)
    try:
        plan = options.plan(data.shape)
    except ValueError as error:  # These functions have no `axes` to suggest.
        raise ValueError(str(error).replace("axes=(0, 1, 2)", "spacing=(1, 1, 1)")) from None
    return ImageReader(data, plan)


def check_labels(name: str, labels: object) -> Sliceable:
    """Return a label image of 2 or 3 axes, perhaps unread."""
    data = sliceable(name, labels)
    if len(data.shape) not in (2, 3):
        raise ValueError(f"{name} must have 2 or 3 axes, got shape {data.shape}")
    return data


def check_affine(affine: ArrayLike, ndim: int) -> tuple[Floats, Floats]:
    """Return the step in patient space along each array axis, as columns, and the origin."""
    matrix = checks.real_array("affine", affine).astype(float)
    if matrix.shape != (4, 4):
        raise ValueError(f"affine must have shape (4, 4), got {matrix.shape}")
    if not np.isfinite(matrix).all() or not np.allclose(matrix[3], (0, 0, 0, 1)):
        raise ValueError(f"affine must be finite and end on 0, 0, 0, 1, got {matrix.tolist()}")
    steps = matrix[:3, 3 - ndim : 3]
    if np.linalg.matrix_rank(steps) < ndim:
        raise ValueError(f"affine must not flatten the image, got {matrix.tolist()}")
    return steps, matrix[:3, 3]


def check_spacing(spacing: Lengths, ndim: int) -> Floats:
    """Return the distance between pixels along each axis."""
    given = 1 if spacing is None else spacing
    return np.array(checks.per_axis("spacing", given, ndim, checks.positive))


class Prompts(NamedTuple):
    """What points at one object. `inside` and `outside` hold a row of indices for each pixel."""

    box: Box | None
    inside: Integers
    outside: Integers
    #: The outline to correct, in place of a box.
    outline: Region
    #: The pixels that a person has settled. They change only if they are clicked themselves.
    settled: Region

    def extent(self, shape: tuple[int, ...]) -> Box:
        """Return the box that the prompts span, which is the image if clicks stand alone."""
        if self.outline.mask.size:
            return self.outline.plus(Region.at(self.inside)).box
        if self.box is None:
            return whole(shape)
        starts, stops = bounds(self.box)
        if len(self.inside):
            # The object goes on a little beyond a point that is inside it.
            margin = (stops - starts) // 8
            first, last = self.inside.min(axis=0), self.inside.max(axis=0)
            starts = np.where(first < starts, first - margin, starts)
            stops = np.where(last >= stops, last + 1 + margin, stops)
        return box_between(starts, stops, shape)

    def in_plane(self, axis: int, index: int) -> "Prompts":
        """Return the prompts in one plane of a volume, without that axis."""

        def flat(points: Integers) -> Integers:
            return np.asarray(np.delete(points[points[:, axis] == index], axis, axis=1))

        return Prompts(
            self.box and self.box[:axis] + self.box[axis + 1 :],
            flat(self.inside),
            flat(self.outside),
            Region.at(flat(self.outline.points())),
            Region.at(flat(self.settled.points())),
        )


def check_prompts(
    shape: tuple[int, ...],
    box: Sequence[slice] | None = None,
    inside: ArrayLike | None = None,
    outside: ArrayLike | None = None,
    outline: Region | None = None,
) -> Prompts:
    """Check prompts against an image of `shape`."""
    inside, outside = _pixels("inside", inside, shape), _pixels("outside", outside, shape)
    if outline is not None and box is not None:
        raise ValueError("give a box to find an outline, or an outline to correct, not both")
    if outline is None and box is None and not len(inside):
        raise ValueError("segment needs a box or a point inside the object, and got neither")
    both = np.intersect1d(*(np.ravel_multi_index(tuple(p.T), shape) for p in (inside, outside)))
    if len(both):
        pixel = tuple(map(int, np.unravel_index(both[0], shape)))
        raise ValueError(f"the prompts contradict each other: {pixel} is inside and outside")
    box, nothing = None if box is None else _check_box(box, shape), Region.at(inside[:0])
    return Prompts(box, inside, outside, outline or nothing, nothing)


def _check_box(box: Sequence[slice], shape: tuple[int, ...]) -> Box:
    example = f"np.s_[{', '.join(['10:50'] * len(shape))}]"
    if not isinstance(box, tuple | list) or not all(isinstance(side, slice) for side in box):
        raise TypeError(f"box must be a tuple of slices, such as {example}, got {box!r}")
    if len(box) != len(shape):
        raise ValueError(f"box must have a slice for each of {len(shape)} spatial axes, got {box}")
    sides = []
    for axis, (side, length) in enumerate(zip(box, shape, strict=True)):
        start = 0 if side.start is None else checks.integer("box's start", side.start)
        stop = length if side.stop is None else checks.integer("box's stop", side.stop)
        if side.step not in (None, 1):
            raise ValueError(f"box must have no step, got {side} on axis {axis}")
        # -20: counts from the end, but -3:40 is a box that was drawn across the border.
        if start < 0 and (side.stop is None or stop < 0) and start >= -length:
            start += length
        if not 0 <= start < length:
            raise ValueError(
                f"box starts outside the image: {start}:{stop} on axis {axis} of shape {shape}"
            )
        # As in NumPy, a stop may count from the end, or lie beyond it.
        end = slice(stop).indices(length)[1]
        if end <= start:
            raise ValueError(f"box is empty: {start}:{stop} on axis {axis}")
        sides.append(slice(start, end))
    return tuple(sides)


def _pixels(name: str, value: ArrayLike | None, shape: tuple[int, ...]) -> Integers:
    ndim = len(shape)
    array = checks.real_array(name, [] if value is None else value)
    if not array.size:
        return np.empty((0, ndim), np.intp)
    if array.dtype == bool:
        return check_mask(name, array, shape).points()
    if array.ndim > 2 or array.shape[-1:] != (ndim,):
        hint = f"; for a mask, pass {name} > 0" if array.shape == shape else ""
        raise ValueError(
            f"{name} must be a list of points with {ndim} indices each, or a boolean mask, "
            f"got {array.dtype} of shape {array.shape}{hint}"
        )
    points = array.reshape(-1, ndim)
    nearest = np.floor(points + 0.5)
    within = ((nearest >= 0) & (nearest < shape)).all(axis=1)
    if not within.all():
        raise ValueError(
            f"the {name} point {tuple(points[~within][0].tolist())} is outside the image of shape "
            f"{shape}; points are array indices, in the order {'z, y, x'[9 - 3 * ndim :]}"
        )
    return np.asarray(nearest, np.intp)


def check_mask(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Region:
    """Return the pixels of a boolean mask on an image of `shape`."""
    mask = checks.real_array(name, value)
    if mask.shape != shape:
        raise ValueError(
            f"{name} is a mask of shape {mask.shape}, on another grid than the image's {shape}"
        )
    if mask.dtype != bool:
        raise TypeError(f"{name} must be boolean, got {mask.dtype}; pass {name} == its label")
    return Region(whole(shape), mask).trimmed()
