"""Closing short gaps in edges, such as those that Canny leaves at every T-junction."""

import math

import numpy as np

from .._base.arrays import Array
from .._gradient.plan import FilterPlan
from .masking import grown
from .options import CannyOptions

#: Each round of thinning peels a layer, and a bridge starts out three voxels thick, or more where
#: bridges cross. A pocket of up to a 2×2 square of voxels between them is no region.
_ROUNDS, _POCKET = 4, 4


def gap_length(options: CannyOptions, plan: FilterPlan) -> int:
    """Return the most missing pixels to bridge. Smoothing sets how wide a junction's gap is."""
    if options.close_gaps is True:
        return math.ceil(2 + 3 * math.sqrt((max(plan.sizes) - 1) / 4))
    return math.ceil(options.close_gaps)


def close_gaps(
    edges: Array, valid: Array | None, length: int, origin: tuple[int, ...] = (0, 0, 0)
) -> Array:
    """Return the pixels that bridge gaps of up to `length` pixels in a 2D or 3D edge map.

    A bridge depends only on the edges within `gap_halo` of it, and on the index `origin` that the
    first voxel has in the whole image. A volume is bridged in its slices across all three axes.
    """
    from .bridges import bridge_gaps

    bridges = np.zeros(edges.shape, bool)
    outside = np.zeros(edges.shape, bool) if valid is None else ~valid
    state = np.where(outside, np.uint8(2), edges.view(np.uint8))
    for axis in range(3) if edges.ndim == 3 else [None]:
        slices = np.ascontiguousarray(state[None] if axis is None else np.moveaxis(state, axis, 0))
        found = np.zeros(slices.shape, bool)
        bridge_gaps(slices, length, found)
        bridges |= found[0] if axis is None else np.moveaxis(found, 0, axis)
    if edges.ndim == 3:
        # Bridges in neighbouring slices may be offset, and a fill would slip between them. So they
        # are thickened until they join, and then thinned to the voxels that seal something.
        walls = state != 0
        return _thinned(_thickened(bridges, walls), walls, origin)
    return bridges & ~outside


def gap_halo(length: int, ndim: int) -> int:
    """Return how far the pixels that decide a bridge can lie from it."""
    return 2 * length + 9 + (_POCKET + 8 * _ROUNDS if ndim == 3 else 0)


def _thickened(bridges: Array, walls: Array) -> Array:
    from scipy import ndimage

    thick = grown(bridges) & ~walls
    # Thinning would keep a wall around each pocket that thickening has trapped.
    spaces = ndimage.label(~(thick | walls))[0]
    is_pocket = np.bincount(spaces.ravel(), minlength=1) <= _POCKET
    is_pocket[0] = False
    return np.asarray(thick | (is_pocket[spaces] & grown(thick)))


def _thinned(bridges: Array, walls: Array, origin: tuple[int, ...]) -> Array:
    from .thinning import thin

    solid = np.ascontiguousarray(np.pad(bridges | walls, 1, constant_values=True))
    voxels = np.argwhere(bridges)
    # Voxels of equal parity along all axes never touch, so their order is of no account. Taking the
    # eight parities in turn gives the same result in any chunk.
    order = np.argsort((voxels + origin) % 2 @ (4, 2, 1), kind="stable")
    thin(solid, np.ascontiguousarray(voxels[order] + 1), _ROUNDS)
    return np.asarray(solid[1:-1, 1:-1, 1:-1] & bridges)
