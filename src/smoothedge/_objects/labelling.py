"""Every bright or dark object of an image."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage import morphology, segmentation

from .. import _validate
from .._gradient.plan import Array, Lengths
from .boxes import bounds, touches_border, whole, widened
from .grid import Grid, standardise
from .inputs import open_scan
from .regions import P, edge_strength, find_regions
from .snap import snap_to_edge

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
    _validate.choice("polarity", polarity, ("auto", "bright", "dark"))
    least = 0.0 if min_size is None else _validate.non_negative("min_size", min_size)
    _validate.flag("exclude_border", exclude_border)
    result = np.zeros(scan.shape, np.int32)
    if not result.size:
        return result
    steps = np.array(scan.plan.spacing)
    channels, valid = standardise(scan.read(whole(scan.shape)))
    valid = np.ones(scan.shape, bool) if valid is None else valid
    if mask is not None:
        valid &= np.asarray(mask, bool)
    if not valid.any():
        return result
    strength, noise, sigma = edge_strength(channels, valid, steps, workers)
    grey = ndimage.gaussian_filter(channels.sum(axis=0), sigma / steps, mode="nearest")
    signs = {"auto": (1, -1), "bright": (1,), "dark": (-1,)}[polarity]
    regions = max(
        (find_regions(sign * grey, strength, noise, valid, steps) for sign in signs),
        key=lambda r: r.merit,
    )
    count = 0
    for number, box in enumerate(ndimage.find_objects(regions.labels), 1):
        starts, stops = bounds(box)
        box = widened(
            box, 4 + np.minimum(((stops - starts) * steps).min() / 2 / steps, 12), scan.shape
        )
        near = regions.labels[box]
        own = ndimage.binary_fill_holes(near == number)
        part = channels[(slice(None), *box)]
        if P.get("snap", 1):
            own = snap_to_edge(part, part, Grid(own.shape, own.shape, steps), own)
        own &= valid[box] & (result[box] == 0) & ((near == 0) | (near == number))
        if not own.any():
            continue
        pieces = _split(own, regions.height[box], steps)
        result[box][own] = pieces[own] + count
        count += pieces.max()
    keep = np.bincount(result.ravel()) * math.prod(steps) >= least * (1 - 1e-9)
    if exclude_border:
        keep[1:] &= np.array(
            [not touches_border(box, scan.shape) for box in ndimage.find_objects(result)], bool
        )
    keep[0] = False
    return np.asarray((keep.cumsum() * keep).astype(np.int32)[result])


def _split(mask: Array, height: Array, steps: Array) -> Array:
    distance = ndimage.gaussian_filter(
        ndimage.distance_transform_edt(mask, steps), steps.min() / steps
    )
    relief = np.log(np.maximum(distance / steps.min(), 0.1)) + P["valley"] * np.log(
        np.maximum(height - height.min(), 1e-6)
    )
    relief[~mask] = relief[mask].min() - 1
    peaks = morphology.local_maxima(morphology.reconstruction(relief - P["neck"], relief))
    markers = ndimage.label(peaks & mask, np.ones((3,) * mask.ndim))[0]
    return segmentation.watershed(-relief, markers, mask=mask)
