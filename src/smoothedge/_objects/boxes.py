"""Boxes, the masks that fill them, and the connected parts and holes of a mask.

Every run imports this module, so SciPy is imported only where it is used.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Box, Integers, Mask


class Region(NamedTuple):
    """A set of pixels of an image, as a mask that fills a box."""

    box: Box
    mask: Mask

    @classmethod
    def at(cls, points: Integers) -> "Region":
        """Return the pixels that have these rows of indices."""
        ends = (points.min(axis=0), points.max(axis=0) + 1) if len(points) else (0, 0)
        starts, stops = (np.broadcast_to(end, points.shape[1]) for end in ends)
        mask = np.zeros(stops - starts, bool)
        mask[tuple((points - starts).T)] = True
        return cls(tuple(map(slice, starts.tolist(), stops.tolist())), mask)

    def points(self) -> Integers:
        """Return a row of indices for each pixel."""
        return np.argwhere(self.mask) + bounds(self.box)[0]

    def on(self, box: Box) -> Mask:
        """Return the mask as it is seen through any other box."""
        (starts, stops), (own_starts, own_stops) = bounds(box), bounds(self.box)
        result = np.zeros(stops - starts, bool)
        low, high = np.maximum(starts, own_starts), np.minimum(stops, own_stops)
        if (low < high).all():
            shared = self.mask[tuple(map(slice, low - own_starts, high - own_starts))]
            result[tuple(map(slice, low - starts, high - starts))] = shared
        return result

    def within(self, box: Box) -> "Region":
        """Return the pixels that lie in a box, which must overlap their own."""
        sides = zip(self.box, box, strict=True)
        shared = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in sides)
        return Region(shared, self.on(shared))

    def trimmed(self) -> "Region":
        """Return the same pixels in the smallest box."""
        used = bounding_box(self.mask) or whole((0,) * self.mask.ndim)
        starts, stops = (bounds(self.box)[0] + bounds(used)).tolist()
        return Region(tuple(map(slice, starts, stops)), self.mask[used])

    def plus(self, other: "Region") -> "Region":
        """Return the pixels of both."""
        if not self.mask.size or not other.mask.size:
            return self if self.mask.size else other
        sides = zip(self.box, other.box, strict=True)
        box = tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in sides)
        return Region(box, self.on(box) | other.on(box))

    def minus(self, other: "Region") -> "Region":
        """Return the pixels that are not in `other`."""
        return Region(self.box, self.mask & ~other.on(self.box))


def box_between(starts: ArrayLike, stops: ArrayLike, shape: tuple[int, ...]) -> Box:
    """Return the smallest box around these bounds, cut to an image of `shape`."""
    low, high = np.maximum(np.floor(starts), 0), np.minimum(np.ceil(stops), shape)
    return tuple(slice(int(start), int(stop)) for start, stop in zip(low, high, strict=True))


def bounds(box: Box) -> tuple[Integers, Integers]:
    """Return the starts and the stops."""
    return np.array([side.start for side in box]), np.array([side.stop for side in box])


def whole(shape: tuple[int, ...]) -> Box:
    """Return the box of all pixels."""
    return tuple(slice(0, length) for length in shape)


def widened(box: Box, margin: ArrayLike, shape: tuple[int, ...]) -> Box:
    """Return a box with `margin` more pixels on each side, as far as the image goes."""
    starts, stops = bounds(box)
    return box_between(starts - np.asarray(margin), stops + np.asarray(margin), shape)


def bounding_box(array: Array) -> Box | None:
    """Return the box of the values that are not 0. Only the first axis needs a whole pass."""
    box: list[slice] = []
    for axis in range(array.ndim):
        others = tuple(other for other in range(array.ndim) if other != axis)
        used = np.flatnonzero(array[tuple(box)].any(axis=others))
        if not len(used):
            return None
        box.append(slice(int(used[0]), int(used[-1]) + 1))
    return tuple(box)


def touches_border(box: Box, shape: tuple[int, ...]) -> bool:
    """Tell whether a box reaches the image's border, along an axis of more than one pixel."""
    sides = zip(box, shape, strict=True)
    return any(length > 1 and (side.start == 0 or side.stop == length) for side, length in sides)


def labelled_boxes(labels: Array) -> Iterator[tuple[int, Box]]:
    """Yield each label above 0 of an array of integers, in rising order, with its box."""
    from scipy import ndimage

    numbers: range | Integers = range(1, int(labels.max()) + 1)
    if len(numbers) > labels.size:  # `find_objects` makes a list as long as the greatest label.
        numbers = np.unique(labels[labels > 0])
        labels = np.searchsorted(numbers, labels, side="right")
    for index, box in enumerate(ndimage.find_objects(labels, len(numbers))):
        if box is not None:
            yield int(numbers[index]), box


def label_parts(mask: Mask) -> tuple[Integers, int]:
    """Return a label image of the connected parts, and their count. Corners connect."""
    from scipy import ndimage

    return ndimage.label(mask, np.ones((3,) * mask.ndim, bool))


def largest_part(mask: Mask) -> Mask:
    """Return the connected part that has the most pixels."""
    parts, count = label_parts(mask)
    return mask if count < 2 else parts == np.bincount(parts[mask]).argmax()


def parts_at(mask: Mask, seeds: Mask) -> Mask:
    """Return the connected parts that hold one of `seeds`."""
    parts, count = label_parts(mask)
    seeded = np.zeros(count + 1, bool)
    seeded[parts[seeds & mask]] = True
    return seeded[parts]


def label_holes(mask: Mask) -> tuple[Integers, Mask]:
    """Return a label image of the rest, and for each label whether it is clear of the border."""
    from scipy import ndimage

    parts, count = ndimage.label(~mask)
    is_hole = np.arange(count + 1) > 0
    for axis in range(mask.ndim):
        is_hole[parts.take([0, -1], axis)] = False
    return parts, is_hole


def fill_holes(mask: Mask, spared: Mask | None = None) -> Mask:
    """Fill the holes that hold nothing `spared`, unless they are so large as to make a ring."""
    parts, is_hole = label_holes(mask)
    if not is_hole.any():
        return mask
    sizes = np.bincount(parts.ravel())
    is_hole &= sizes < sizes[0] / 2
    if spared is not None:
        is_hole[parts[spared]] = False
    return mask | is_hole[parts]
