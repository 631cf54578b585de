"""`trace_edge`: a path along edges through given points."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._gradient.plan import Lengths
from .pixels import PixelSampler
from .scissors import AnchorTree, check_inside

#: Choice: a path is looked for within this multiple of the distance between its points, plus so
#: many pixels. More allow wider detours, and cost time.
_DETOUR, _MARGIN = 1.5, 32


def trace_edge(
    image: ArrayLike,
    points: ArrayLike,
    *,
    closed: bool = False,
    spacing: Lengths = None,
    channel_axis: int | None = None,
) -> Array:
    """Return the cheapest path along edges through some points ("intelligent scissors").

    The path follows edges that are about as strong as the one at each point, or stronger, and
    goes straight across gaps. Where it takes a wrong turn, add a point.

    Parameters
    ----------
    image : array_like
        A 2D image of any real dtype. NaN has no edges. Of a dask or Zarr array, only the
        surroundings of the points are read.
    points : array_like, shape (N, 2)
        Two or more positions on the edge, in order, as array indices.
    closed : bool
        Go on from the last point to the first, by another way.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis, by which paths are long or short.
    channel_axis : int, optional
        The axis of colour channels. A change in any of them is an edge.

    Returns
    -------
    ndarray, shape (K, 2)
        Sub-pixel array indices, about a pixel apart, with the given points among them. A closed
        path repeats its first point, as `measure_contours` expects.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> from scipy.special import ndtr
    >>> disc = ndtr(20 - np.hypot(*(np.indices((64, 64)) - 32)))
    >>> path = smoothedge.trace_edge(disc, [(12, 32), (32, 52), (52, 32)], closed=True)
    >>> round(float(np.hypot(*(path - 32).T).mean()), 1)
    20.0
    """
    pixels = PixelSampler(image, spacing, channel_axis, (2,))
    closed = checks.flag("closed", closed)
    given = checks.real_array("points", points)
    if given.ndim != 2 or given.shape[1] != 2 or len(given) < 2:
        raise ValueError(f"points must have shape (N, 2) with N at least 2, got {given.shape}")
    stops = [check_inside(pixels, f"points[{k}]", point) for k, point in enumerate(given)]

    path = stops[0][None]
    for first, last in itertools.pairwise(stops + stops[:1] if closed else stops):
        if np.array_equal(first, last):
            continue
        # The way round to a near point may be as long as the way out.
        extent = np.abs((np.vstack([path, last]) if closed else last) - first).max()
        radius = math.ceil(_DETOUR * extent) + _MARGIN
        tree = AnchorTree(pixels, first, radius=radius, avoid=path if closed else None)
        path = np.concatenate([path, tree.path_to(last)[1:]])
    return path
