"""Every bright or dark object of an image."""

import math
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base import checks
from .._base.arrays import Array
from .._edges.masked_image import as_mask
from .._gradient.plan import Lengths
from .boxes import bounds, touches_border, whole, widened
from .channels import standardise
from .grid import Grid
from .inputs import ImageReader, open_scan
from .regions import find_regions, renumber
from .snap import snap_to_edge
from .touching import fill_spots, split_touching
from .weights import LABEL_WEIGHTS, LabelWeights

Polarity = Literal["auto", "bright", "dark"]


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

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.mgrid[:60, :80]
    >>> touching = (np.hypot(y - 30, x - 28) < 14) | (np.hypot(y - 30, x - 52) < 14)
    >>> int(smoothedge.label_objects(touching).max())
    2
    """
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
    return renumber(labels, keep[1:])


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
