"""Choosing, among the regions above every threshold, those that are best outlined by edges.

The regions form a tree, which union-find builds from the brightest pixel down (C. Berger and
others, "Effective component tree computation", ICIP 2007).
"""

import numpy as np

from .._base.arrays import Array
from .._base.jit import jit

# What is summed over a region.
_SIZE, _BOUNDARY, _EDGE, _BORDER, _BEST = range(5)
_UNSEEN, _BEYOND = -1, -2


@jit
def best_regions(
    order: Array,
    strength: Array,
    offsets: Array,
    faces: Array,
    floor: float,
    most_border: float,
    size_power: float,
    roundness_power: float,
) -> tuple[Array, Array]:
    """Return a flat label image of disjoint regions with the most merit, and each one's merit.

    Merit is the mean `strength` on a region's boundary less `floor`, times powers of its size
    and roundness. `order` lists the pixels from the highest down, and all others are beyond the
    image, as a margin must be. A pixel has size 1, and `faces` towards its neighbours at
    `offsets`. A region with more than `most_border` of faces towards beyond is background.
    """
    ndim = len(offsets) // 2
    # The boundary of a ball of size 1, counted in pixel faces.
    ball = 8 / np.sqrt(np.pi) if ndim == 2 else 1.5 * (36 * np.pi) ** (1 / 3)
    region_of = np.full(len(strength), _BEYOND, np.int32)
    for pixel in order:
        region_of[pixel] = _UNSEEN
    # A region starts at each peak. No two peaks are neighbours.
    most = len(strength) // 2 + 1
    sums, joined, newest = np.empty((most, 5)), np.empty(most, np.int32), np.empty(most, np.int32)
    parent, merit = np.full(len(strength), -1, np.int32), np.zeros(len(strength), np.float32)
    count = 0
    for pixel in order:
        region, boundary, edge, border = -1, 0.0, 0.0, 0.0
        for k in range(len(offsets)):
            other = region_of[pixel + offsets[k]]
            if other == _BEYOND:
                border += faces[k]
                continue
            face = faces[k] if other == _UNSEEN else -faces[k]
            boundary += face
            edge += face * (np.float64(strength[pixel]) + strength[pixel + offsets[k]]) / 2
            if other == _UNSEEN:
                continue
            while joined[other] != other:
                joined[other] = joined[joined[other]]
                other = joined[other]
            if other == region:
                continue
            parent[newest[other]] = pixel
            if region < 0:
                region = other
                continue
            if sums[other, _SIZE] > sums[region, _SIZE]:
                region, other = other, region
            joined[other] = region
            for column in range(5):
                sums[region, column] += sums[other, column]
        if region < 0:
            region = joined[count] = count
            for column in range(5):
                sums[region, column] = 0
            count += 1
        region_of[pixel], newest[region] = region, pixel
        total = sums[region]
        total[_SIZE] += 1
        total[_BOUNDARY] += boundary
        total[_EDGE] += edge
        total[_BORDER] += border
        excess = total[_EDGE] - floor * total[_BOUNDARY]
        if excess > 0 and total[_BOUNDARY] > 1e-3 and total[_BORDER] <= most_border:
            around = total[_BOUNDARY] + total[_BORDER]
            log_size = np.log(total[_SIZE])
            log_roundness = np.log(ball / around) + log_size * (1 - 1 / ndim)
            value = (
                excess / around * np.exp(size_power * log_size + roundness_power * log_roundness)
            )
            if value > total[_BEST]:
                total[_BEST] = merit[pixel] = value

    # From the lowest pixel up, the first region that beat all its parts claims them.
    labels, merits = region_of, np.zeros(count + 1)
    labels[:] = 0
    count = 0
    for pixel in order[::-1]:
        if parent[pixel] >= 0 and labels[parent[pixel]]:
            labels[pixel] = labels[parent[pixel]]
        elif merit[pixel] > 0:
            count += 1
            labels[pixel], merits[count] = count, merit[pixel]
    return labels, merits[: count + 1]
