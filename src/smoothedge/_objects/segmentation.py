"""One object from a box, clicks or scribbles."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Box
from .._gradient.plan import Lengths
from .boxes import box_between, whole
from .grid import Grid
from .inputs import ImageReader, open_scan
from .outline import find_outline
from .parts import fill_holes, keep_parts
from .prompts import Prompts, check_prompts
from .search import Guesses, guess_at_clicks, guess_in_box
from .snap import snap_to_edge
from .weights import WEIGHTS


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
        boolean mask such as a scribble. They are always obeyed. List points in the order
        in which they were clicked, as each corrects the outline that the earlier ones gave.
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


def _segment(scan: ImageReader, prompts: Prompts) -> tuple[Box, Array]:
    flat = scan.flattened(prompts.box or whole(scan.shape))
    if flat is not scan and flat.plane:
        axis, index = flat.plane
        region, mask = _segment(flat, prompts.in_plane(axis, index))
        return (*region[:axis], slice(index, index + 1), *region[axis:]), np.expand_dims(mask, axis)
    if prompts.box is None:
        guesses = guess_at_clicks(scan, prompts, WEIGHTS)
    else:
        guesses = guess_in_box(scan, prompts.box, WEIGHTS)
    return guesses.window.region, outline_in_pixels(guesses, prompts)


def outline_in_pixels(guesses: Guesses, prompts: Prompts) -> Array:
    """Return the object's mask in the window of the guesses."""
    window, grid = guesses.window, guesses.window.grid
    inside, outside = prompts.within(window.region)
    clicks = grid.cells_of(inside), grid.cells_of(outside)
    rough = find_outline(guesses.energy, guesses.masks, guesses.scores, *clicks)
    snapped = snap_to_edge(window.channels, window.cells, grid, rough, ~rough)
    _obey_near_outline(snapped, inside, True, grid)
    _obey_near_outline(snapped, outside, False, grid)
    mask = np.zeros(grid.pixels, bool)
    mask[window.box] = snapped[window.box]
    mask[tuple(inside.T)], mask[tuple(outside.T)] = True, False
    mask = fill_holes(keep_parts(mask, inside), outside)
    mask &= window.valid
    mask[tuple(inside.T)] = True
    return mask


def _obey_near_outline(mask: Array, points: Array, value: bool, grid: Grid) -> None:
    """Bend the outline around points that lie just beyond it, which cells are too coarse to see.

    Setting those pixels alone would leave specks and pinholes.
    """
    spacing = grid.steps / grid.zoom
    reach = 3 * grid.steps.max() / spacing
    wrong = points[mask[tuple(points.T)] != value]
    for point in wrong[:: 1 + len(wrong) // 100]:
        box = box_between(point - reach, point + reach + 1, mask.shape)
        axes = zip(np.ogrid[box], point, spacing, strict=True)
        squares = np.asarray(sum(np.square((axis - at) * step) for axis, at, step in axes))
        right = squares[mask[box] == value]
        if len(right):
            mask[box][squares <= right.min()] = value
