"""Closing short gaps in edges, such as those that Canny leaves at every T-junction."""

import math
from typing import Any

import numpy as np

from .. import _validate
from .._gradient.plan import Array, FilterPlan
from .masking import grown

#: The longest gap that may be asked for, in pixels.
MAX_GAP = 200


def check_gap(value: Any) -> bool | float:
    """Return `close_gaps` as a bool, or as a length in pixels."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    length = _validate.non_negative("close_gaps", value)
    if length > MAX_GAP:
        raise ValueError(f"close_gaps must be at most {MAX_GAP} pixels, got {length:g}")
    return length


def gap_length(gap: bool | float, plan: FilterPlan) -> int:
    """Return the most missing pixels to bridge. Smoothing sets how wide a junction's gap is."""
    if gap is True:
        return math.ceil(2 + 3 * math.sqrt((max(plan.sizes) - 1) / 4))
    return math.ceil(gap)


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
