"""The box, clicks and scribbles that point at one object."""

from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.arrays import Array, Box
from .boxes import bounding_box, bounds, box_between


class Prompts(NamedTuple):
    """Checked prompts. `inside` and `outside` hold a row of indices for each pixel."""

    box: Box | None
    inside: Array
    outside: Array

    def within(self, region: Box) -> tuple[Array, Array]:
        """Return the inside and outside pixels that lie in `region`, counted from its corner."""
        starts, stops = bounds(region)
        inside, outside = (
            points[((points >= starts) & (points < stops)).all(axis=1)] - starts
            for points in (self.inside, self.outside)
        )
        return inside, outside

    def in_plane(self, axis: int, index: int) -> "Prompts":
        """Return the prompts in one plane of a volume, without that axis."""
        inside, outside = (
            np.delete(points[points[:, axis] == index], axis, axis=1)
            for points in (self.inside, self.outside)
        )
        return Prompts(self.box and self.box[:axis] + self.box[axis + 1 :], inside, outside)


def check_prompts(box: Any, inside: Any, outside: Any, shape: tuple[int, ...]) -> Prompts:
    """Check prompts against an image of `shape`, and widen the box to hold the inside pixels."""
    inside, outside = _pixels("inside", inside, shape), _pixels("outside", outside, shape)
    if box is None and not len(inside):
        raise ValueError("segment needs a box or a point inside the object, and got neither")
    if len(inside) and len(outside):
        both = np.intersect1d(*(np.ravel_multi_index(p.T, shape) for p in (inside, outside)))
        if len(both):
            pixel = tuple(map(int, np.unravel_index(both[0], shape)))
            raise ValueError(f"the prompts contradict each other: {pixel} is inside and outside")
    if box is None:
        return Prompts(None, inside, outside)
    starts, stops = bounds(_check_box(box, shape))
    if len(inside):
        # The object goes on a little beyond a point that is inside it.
        margin = (stops - starts) // 8
        first, last = inside.min(axis=0), inside.max(axis=0)
        starts = np.where(first < starts, first - margin, starts)
        stops = np.where(last >= stops, last + 1 + margin, stops)
    return Prompts(box_between(starts, stops, shape), inside, outside)


def _check_box(box: Any, shape: tuple[int, ...]) -> Box:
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


def _pixels(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    ndim = len(shape)
    array = checks.real_array(name, [] if value is None else value)
    if not array.size:
        return np.empty((0, ndim), np.intp)
    if array.dtype == bool:
        if array.shape != shape:
            raise ValueError(
                f"{name} is a mask of shape {array.shape}, on another grid than the image's {shape}"
            )
        box = bounding_box(array)
        return np.argwhere(array[box]) + bounds(box)[0] if box else np.empty((0, ndim), np.intp)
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
