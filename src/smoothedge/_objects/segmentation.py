"""One object from a box, clicks or scribbles."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._gradient.plan import Array, Lengths
from . import outline
from .boxes import Box, bounds, box_between, widened
from .grid import Grid, standardise
from .inputs import Scan, open_scan
from .prompts import Prompts, check_prompts
from .search import find_box
from .snap import snap_to_edge

CELLS = {2: 64**2, 3: 36**3}
SNAP = True


def segment(
    image: ArrayLike,
    *,
    box: Sequence[slice] | None = None,
    inside: ArrayLike | None = None,
    outside: ArrayLike | None = None,
    spacing: Lengths = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> Array:
    """Outline one object, given a box around it, points in and beside it, or both.

    Start with a box or one click, and add a click in the middle of whatever is wrong. The
    outline follows edges, and crosses their gaps by the shortest way. Only the object's
    surroundings are read, so the cost does not depend on the image's size.

    Parameters
    ----------
    image : array_like
        A 2D image or 3D volume of any real dtype. It may be a dask or Zarr array. NaN and
        infinity are left out of the object.
    box : tuple of slice, optional
        A slice for each spatial axis, such as ``np.s_[40:90, 100:180]``. The object stays within
        it. An `inside` point beyond the box widens it.
    inside, outside : array_like, optional
        Pixels that are, and are not, in the object: a list of points as array indices, or a
        boolean mask such as a scribble. They are always obeyed, and their order does not matter.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis. The default is 1.
    channel_axis : int, optional
        The axis of colour channels.
    workers : int, optional
        The most threads to use. It never changes the result.

    Returns
    -------
    ndarray of bool
        True in the object. It has no channel axis.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> image = np.zeros((60, 60))
    >>> image[20:40, 10:40] = 1
    >>> int(smoothedge.segment(image, inside=[(30, 20)]).sum())
    600
    """
    scan = open_scan(image, spacing, channel_axis, workers)
    region, mask = _segment(scan, check_prompts(box, inside, outside, scan.shape))
    result = np.zeros(scan.shape, bool)
    result[region] = mask
    return result


def segment_region(
    image: ArrayLike,
    *,
    box: Sequence[slice] | None = None,
    inside: ArrayLike | None = None,
    outside: ArrayLike | None = None,
    spacing: Lengths = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> tuple[Box, Array]:
    """Like `segment`, but return a region that holds the object, and the mask in that region."""
    scan = open_scan(image, spacing, channel_axis, workers)
    return _segment(scan, check_prompts(box, inside, outside, scan.shape))


def _segment(scan: Scan, prompts: Prompts) -> tuple[Box, Array]:
    starts, stops = bounds(prompts.box or find_box(scan, prompts))
    region = widened(box_between(starts, stops, scan.shape), 2 + (stops - starts) // 10, scan.shape)
    corner = bounds(region)[0]
    channels, valid = standardise(scan.read(region))
    grid = Grid.over(channels.shape[1:], np.array(scan.plan.spacing), CELLS[len(region)])
    box = box_between(starts - corner, stops - corner, grid.pixels)
    inside, outside = prompts.within(region)
    cells = grid.reduce(channels)
    coarse = outline.find_outline(cells, grid, box, inside, outside, outline.WEIGHTS).mask
    mask = np.zeros(grid.pixels, bool)
    mask[box] = (
        snap_to_edge(channels, cells, grid, coarse) if SNAP else grid.expand(coarse) > 0.5
    )[box]
    mask[tuple(inside.T)], mask[tuple(outside.T)] = True, False
    mask = outline.keep_object(mask, inside, outside)
    if valid is not None:
        mask &= valid
        mask[tuple(inside.T)] = True
    return region, mask
