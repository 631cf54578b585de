"""Closing short gaps in edges, such as those that Canny leaves at every T-junction."""

import math

import numpy as np

from .._gradient.plan import Array, FilterPlan
from .masking import grown
from .options import CannyOptions


def gap_length(options: CannyOptions, plan: FilterPlan) -> int:
    """Return the most missing pixels to bridge. Smoothing sets how wide a junction's gap is."""
    if options.close_gaps is True:
        return math.ceil(2 + 3 * math.sqrt((max(plan.sizes) - 1) / 4))
    return math.ceil(options.close_gaps)


def close_gaps(edges: Array, valid: Array | None, length: int) -> Array:
    """Return the pixels that bridge gaps of up to `length` pixels in a 2D or 3D edge map.

    A bridge depends only on the edges within ``gap_halo(length)`` of it. A volume is treated as
    its slices across each of the three axes, and its bridges are three voxels thick.
    """
    from .._loops.bridges import bridge_gaps

    bridges = np.zeros(edges.shape, bool)
    outside = np.zeros(edges.shape, bool) if valid is None else ~valid
    state = np.where(outside, np.uint8(2), edges.view(np.uint8))
    for axis in range(3) if edges.ndim == 3 else [None]:
        slices = np.ascontiguousarray(state[None] if axis is None else np.moveaxis(state, axis, 0))
        found = np.zeros(slices.shape, bool)
        bridge_gaps(slices, length, found)
        bridges |= found[0] if axis is None else np.moveaxis(found, 0, axis)
    if edges.ndim == 3:
        # Bridges in neighbouring slices may be offset, and a fill would slip between them.
        bridges = grown(bridges) & ~edges
    return bridges & ~outside


def gap_halo(length: int) -> int:
    """Return how far the pixels that decide a bridge can lie from it."""
    return 2 * length + 9
