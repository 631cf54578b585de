"""Discs and balls as a scanner would record them."""

import numpy as np
from scipy import ndimage


def ball(radius, spacing, blur=0.0, shift=0.13, margin=8):
    """Return the share of each pixel that a blurred ball covers. Lengths are physical."""
    counts = [2 * int(np.ceil((radius + margin) / step)) + 1 for step in spacing]
    parts = [int(np.ceil(3 * step / min(spacing))) for step in spacing]
    axes = [
        ((np.arange(count * part) + 0.5) / part - count / 2 - shift * (axis + 1)) * step
        for axis, (count, part, step) in enumerate(zip(counts, parts, spacing, strict=True))
    ]
    fine = (sum(axis**2 for axis in np.ix_(*axes)) < radius**2).astype(np.float32)
    split = [length for pair in zip(counts, parts, strict=True) for length in pair]
    cover = fine.reshape(split).mean(axis=tuple(range(1, len(split), 2)))
    return ndimage.gaussian_filter(cover, blur / np.array(spacing))
