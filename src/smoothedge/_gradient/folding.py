"""Shortening a kernel that reaches far beyond both ends of an axis, with the same result."""

import numpy as np
from numpy.typing import NDArray

from .._base.borders import Mode
from .._base.records import RIDGE_REACH


def fold_taps(taps: NDArray[np.float64], length: int, mode: Mode) -> NDArray[np.float64]:
    """Add up the centred taps that always fall on the same pixel of an axis of `length`."""
    offsets = np.arange(len(taps)) - len(taps) // 2
    periods = {"wrap": length, "reflect": 2 * length, "mirror": max(2 * length - 2, 1)}
    # Suppression needs the gradient a little beyond the border too.
    radius = periods[mode] // 2 if mode in periods else length + RIDGE_REACH
    if radius >= offsets[-1]:
        return taps
    if mode in periods:
        offsets = (offsets + radius) % periods[mode] - radius
    folded = np.bincount(offsets.clip(-radius, radius) + radius, taps, 2 * radius + 1)
    # The loops take exactly even or odd taps. This also shares out a tap at half the period.
    sign = 1 if np.array_equal(taps, taps[::-1]) else -1
    return np.asarray((folded + sign * folded[::-1]) / 2, np.float64)
