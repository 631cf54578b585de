"""The connected parts and the holes of a mask."""

import numpy as np
from scipy import ndimage

from .._base.arrays import Array


def keep_parts(mask: Array, points: Array | None = None, *, largest: bool = True) -> Array:
    """Keep the parts that hold one of `points`, and perhaps the largest. Corners connect."""
    parts, count = ndimage.label(mask, np.ones((3,) * mask.ndim, bool))
    if largest and count < 2:
        return mask
    keep = np.zeros(count + 1, bool)
    if largest:
        keep[np.bincount(parts[mask]).argmax()] = True
    if points is not None:
        keep[parts[tuple(points.T)]] = True
    keep[0] = False
    return keep[parts]


def fill_holes(mask: Array, points: Array | None = None) -> Array:
    """Fill the holes that hold none of `points`, unless they are so large as to make a ring."""
    parts, is_hole = _background_parts(mask)
    if not is_hole.any():
        return mask
    sizes = np.bincount(parts.ravel())
    is_hole &= sizes < sizes[0] / 2
    if points is not None:
        is_hole[parts[tuple(points.T)]] = False
    return np.asarray(mask | is_hole[parts])


def fill_cavities(masks: Array, radii: Array) -> None:
    """Fill what each of a stack of masks encloses but for gaps of up to twice `radii` pixels."""
    widths = (2 * np.round(radii) + 1).astype(int)
    for mask, grown in zip(masks, ndimage.maximum_filter(masks, [1, *widths]), strict=True):
        parts, is_hole = _background_parts(grown)
        if is_hole.any():
            mask |= ndimage.maximum_filter(is_hole[parts], (widths + 2).tolist())
            mask[...] = fill_holes(mask)


def _background_parts(mask: Array) -> tuple[Array, Array]:
    """Return a label image of the rest, and for each label whether it is clear of the border."""
    parts, count = ndimage.label(~mask)
    is_hole = np.arange(count + 1) > 0
    for axis in range(mask.ndim):
        is_hole[parts.take([0, -1], axis)] = False
    return parts, is_hole
