"""Every bright or dark object of an image."""

import math
import warnings
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage import morphology, segmentation

from .._base import checks
from .._base.arrays import Array
from .._edges.masked_image import as_mask
from .._gradient.plan import Lengths
from .boxes import bounds, fill_holes, largest_part, touches_border, whole, widened
from .evidence import standardise
from .grid import Grid
from .inputs import ImageReader, open_scan
from .level_sets import LABEL_WEIGHTS, LabelWeights, find_regions, renumber
from .snap import snap_to_edge

Polarity = Literal["auto", "bright", "dark"]
NARROW_NECKS = LabelWeights(neck=0.4, valley=0.0, texture=0.0)


class Labelled(NamedTuple):
    """A label image. If it is empty, `reason` is a sentence that tells why."""

    labels: Array
    reason: str = ""


def label_objects(
    image: ArrayLike,
    *,
    polarity: Polarity = "auto",
    min_size: float | None = None,
    exclude_border: bool = False,
    spacing: Lengths = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> Array:
    """Label every object that is brighter, or every one that is darker, than its surroundings.

    Each object gets the threshold at which its outline lies best on edges, so dim and bright
    objects are found together, under any lighting. Objects that touch are parted at their neck.

    Parameters
    ----------
    image : array_like
        A 2D image or 3D volume of any real dtype. NaN and infinity are masked.
    polarity : {"auto", "bright", "dark"}
        Which objects to find. ``"auto"`` takes the kind that is better outlined.
    min_size : float, optional
        Leave out objects with less area or volume than this, in the units of `spacing`.
    exclude_border : bool
        Leave out objects that touch the image's border.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis. The default is 1.
    mask : array_like of bool, optional
        Where to look. Other pixels affect nothing.
    channel_axis : int, optional
        The axis of colour channels.
    workers : int, optional
        The most threads to use. It never changes the result.

    Returns
    -------
    ndarray of int32
        0 in the background, and 1, 2, … in the objects. It has no channel axis.

    Warns
    -----
    UserWarning
        If there is no object, with the reason.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.mgrid[:60, :80]
    >>> touching = (np.hypot(y - 30, x - 28) < 14) | (np.hypot(y - 30, x - 52) < 14)
    >>> int(smoothedge.label_objects(touching).max())
    2
    """
    labels, reason = find_labels(
        image,
        polarity=polarity,
        min_size=min_size,
        exclude_border=exclude_border,
        spacing=spacing,
        mask=mask,
        channel_axis=channel_axis,
        workers=workers,
    )
    if reason:
        warnings.warn(f"label_objects found {reason}", stacklevel=2)
    return labels


def bytes_needed(shape: tuple[int, ...], channels: int = 1) -> int:
    """Return the most memory that `label_objects` takes, beside the image of this spatial shape."""
    return math.prod(shape) * (68 + 12 * channels)


def find_labels(
    image: ArrayLike,
    *,
    polarity: Polarity = "auto",
    min_size: float | None = None,
    exclude_border: bool = False,
    spacing: Lengths = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> Labelled:
    """Like `label_objects`, but return the reason for an empty result in place of a warning."""
    scan = open_scan(image, spacing, channel_axis, workers)
    checks.choice("polarity", polarity, get_args(Polarity))
    least = 0.0 if min_size is None else checks.non_negative("min_size", min_size)
    checks.flag("exclude_border", exclude_border)
    flat = scan.flattened(whole(scan.shape))
    if mask is not None:
        mask = checks.real_array("mask", mask)
        if mask.shape != scan.shape:
            raise ValueError(f"mask must have the image's shape {scan.shape}, got {mask.shape}")
        mask = as_mask(mask.reshape(flat.shape))
    labels = find_objects(flat, mask, polarity, LABEL_WEIGHTS).reshape(scan.shape)

    sizes = np.bincount(labels.ravel(), minlength=1) * math.prod(scan.plan.spacing)
    keep = (sizes > 0) & (sizes >= least * (1 - 1e-9))
    if exclude_border and labels.any():
        for number, box in enumerate(ndimage.find_objects(labels), 1):
            keep[number] &= box is not None and not touches_border(box, scan.shape)
    reason = ""
    if not labels.any():
        reason = "no object: no closed boundary stands out from the noise"
    elif not keep[1:].any():
        count = np.count_nonzero(sizes[1:])
        reason = f"no object but {count:,} that min_size or exclude_border leaves out"
    return Labelled(renumber(labels, keep[1:]), reason)


def find_objects(
    scan: ImageReader, mask: Array | None, polarity: str, weights: LabelWeights
) -> Array:
    """Return a label image, whose numbers may have gaps."""
    labels, count = np.zeros(scan.shape, np.int32), 0
    channels, valid = standardise(scan.read(whole(scan.shape)), mask)
    if not valid.any():
        return labels
    regions = find_regions(channels, valid, scan, polarity, weights)
    for number, box in enumerate(ndimage.find_objects(regions.labels), 1):
        # Room for the blur of the edge, which is taken to be narrower than the object.
        radius = (np.ptp(bounds(box), axis=0) * scan.spacing).min() / 2
        box = widened(box, 3 + np.minimum(radius / scan.spacing, 16), scan.shape)
        near, height = regions.labels[box], regions.height[box]
        background, pixels = valid[box] & (near == 0), channels[(slice(None), *box)]
        rough = fill_spots(near == number, height, background)
        grid = Grid(rough.shape, rough.shape, scan.spacing)
        own = snap_to_edge(pixels, pixels, grid, rough, background & ~rough)
        own &= (labels[box] == 0) & ((near == 0) | (near == number))
        pieces = split_touching(own, rough, height, scan.spacing, weights)
        np.add(pieces, count, out=labels[box], where=(pieces > 0) & valid[box])
        count += int(pieces.max())
    return labels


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
        return fill_holes(largest_part(mask)).astype(np.int32)
    return np.asarray(segmentation.watershed(-relief, markers, mask=mask), np.int32)
