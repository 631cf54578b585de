"""Parting objects that touch, by a watershed on their distance to the background."""

import numpy as np
from scipy import ndimage
from skimage import morphology, segmentation

from .._base.arrays import Array
from .parts import fill_holes, keep_parts
from .weights import LabelWeights

#: In pixels. Added to each distance, it keeps the jags of a thin line from looking like necks.
_JAGS = 1.5


def fill_spots(mask: Array, height: Array, background: Array) -> Array:
    """Fill the holes that are texture, and leave those that show the background between objects."""
    filled = fill_holes(mask)
    around = background & ~filled
    if filled is mask or not around.any():
        return filled
    level = np.median(height[around])
    holes, count = ndimage.label(filled & ~mask)
    shown = np.zeros(count + 1, bool)
    shown[holes[height < level + (np.median(height[mask]) - level) / 4]] = True
    return np.asarray(filled & ~(shown[holes] & ~mask))


def split_touching(
    mask: Array, rough: Array, height: Array, steps: Array, weights: LabelWeights
) -> Array:
    """Return a label image of `mask`, cut at necks and dark lines. Specks off `rough` are lost."""
    if mask.all() or not (mask & rough).any():
        return mask.astype(np.int32)
    distance = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask, steps), 1 / steps)
    height = ndimage.gaussian_filter(height, weights.texture * distance.max() / steps)
    brightness = np.maximum(height - height.min(), 1e-6)
    relief = np.log(distance + _JAGS) + weights.valley * np.log(brightness)
    relief[~mask] = relief[mask].min() - 1
    neighbours = np.ones((3,) * mask.ndim, bool)
    peaks = mask & (relief == ndimage.maximum_filter(relief, 3))
    if np.count_nonzero(peaks) > 1:
        peaks = morphology.local_maxima(morphology.reconstruction(relief - weights.neck, relief))
    markers, count = ndimage.label(peaks & mask & rough, neighbours)
    if count < 2:
        return fill_holes(keep_parts(mask)).astype(np.int32)
    return np.asarray(segmentation.watershed(-relief, markers, mask=mask), np.int32)
