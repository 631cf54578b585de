"""Boxes: a slice for each spatial axis, with a start and a stop inside the image."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.arrays import Array, Box


def box_between(starts: ArrayLike, stops: ArrayLike, shape: tuple[int, ...]) -> Box:
    """Return the smallest box around these bounds, cut to an image of `shape`."""
    low, high = np.maximum(np.floor(starts), 0), np.minimum(np.ceil(stops), shape)
    return tuple(slice(int(start), int(stop)) for start, stop in zip(low, high, strict=True))


def bounds(box: Box) -> tuple[Array, Array]:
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
    numbers: Any = range(1, int(labels.max()) + 1)
    if len(numbers) > labels.size:  # `find_objects` makes a list as long as the greatest label.
        numbers = np.unique(labels[labels > 0])
        labels = np.searchsorted(numbers, labels, side="right")
    for index, box in enumerate(ndimage.find_objects(labels, len(numbers))):
        if box is not None:
            yield int(numbers[index]), box
