"""Checks of images, label images and affines, which leave lazy arrays unread."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Box
from .._gradient.plan import FilterOptions, FilterPlan, Lengths, as_image

T = TypeVar("T")


class ImageReader(NamedTuple):
    """An image in 2D or 3D, which may be a dask or Zarr array, with its checked options."""

    data: Any
    plan: FilterPlan
    #: An axis and an index along it, if only that plane of a volume is meant.
    plane: tuple[int, int] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the spatial axes."""
        return self._in_plane(self.plan.map_shape(self.data.shape))

    @property
    def spacing(self) -> Array:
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


def sliceable(name: str, value: Any) -> Any:
    """Return an array of real numbers. What can be read in parts is left as it is."""
    lazy = isinstance(getattr(value, "dtype", None), np.dtype) and hasattr(value, "__getitem__")
    if hasattr(value, "spatial_axes"):
        raise TypeError(f"{name} must be an array; pass the .data of what io.read returns")
    if lazy and value.dtype.kind in "biuf":
        return value
    return checks.real_array(name, value)


def open_scan(
    image: Any, spacing: Lengths, channel_axis: int | None, workers: int | None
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


def check_labels(name: str, labels: Any) -> Any:
    """Return a label image of 2 or 3 axes, perhaps unread."""
    labels = sliceable(name, labels)
    if len(labels.shape) not in (2, 3):
        raise ValueError(f"{name} must have 2 or 3 axes, got shape {labels.shape}")
    return labels


def check_affine(affine: ArrayLike, ndim: int) -> tuple[Array, Array]:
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


def check_spacing(spacing: Lengths, ndim: int) -> Array:
    """Return the distance between pixels along each axis."""
    given = 1 if spacing is None else spacing
    return np.array(checks.per_axis("spacing", given, ndim, checks.positive))
