"""Moving a rough outline onto the edge, pixel by pixel, without bias.

Blur moves the steepest point of a curved edge inwards: a ball of radius 10 that is blurred by 2
loses 12% of its volume there. But blur conserves intensity. So each pixel near the outline is
given the share of it that the object covers, from the intensities on either side, and the object
gets as many pixels as those shares add up to.
"""

import math

import numpy as np
from scipy import ndimage

from .._base.arrays import Floats, Mask
from .grid import Grid, blur

#: A blurred step is within 1% of its plateau from this many standard deviations on.
_PLATEAU = 2.4
#: The band around the outline reaches at least so many cells, and at most this share of the way
#: to the object's middle, which has to show the inner plateau.
_LEAST_BAND, _MOST_BAND = 1.5, 0.55
#: How many cells a rough outline may be off.
_FARTHEST = 3
#: The contrast, in standard deviations of the plateaus, at which the shares get half the say.
_HALF_TRUST = 3.2
_MOST_ROUNDS = 3


def snap_to_edge(channels: Floats, cells: Floats, grid: Grid, mask: Mask, background: Mask) -> Mask:
    """Return the pixels of the object that roughly covers the cells of `mask`.

    `background` marks the cells that may show what lies around the object.
    """
    for _ in range(_MOST_ROUNDS):
        result, trust = _snap(channels, cells, grid, mask, background)
        # A clear edge that was far off was measured badly, so measure it again from where it is.
        if trust < 0.6 or abs(result.mean() - mask.mean()) < 0.03 * mask.mean():
            break
        mask, background = grid.reduce(result) > 0.5, background | mask
    return result


def _snap(
    channels: Floats, cells: Floats, grid: Grid, mask: Mask, background: Mask
) -> tuple[Mask, float]:
    """Return the object's pixels, and how far the intensities were trusted, from 0 to 1."""
    if not mask.any() or not (background & ~mask).any():
        return grid.expand(mask) > 0.5, 0.0
    steps = grid.proportions
    depth = _depth(mask, steps)
    offset, sigma = _edge_profile(cells, depth, mask | background)
    if offset and offset < depth.max() - 1:
        depth -= offset
        mask, background = depth > 0, background | mask
    # The band that the edge's blur reaches, in cells along each axis.
    reach = min(_PLATEAU * sigma, _MOST_BAND * depth.max())
    widths = np.maximum(reach / steps, _LEAST_BAND)
    depth = depth / widths.max() if steps.max() < 1.2 else _depth(mask, 1 / widths)
    inner, inner_variance = _plateau(cells, np.where(mask, depth, 0), widths)
    outer, outer_variance = _plateau(cells, np.where(background & ~mask, -depth, 0), widths)
    contrast = inner - outer
    squared = np.square(contrast).sum(axis=0) + 1e-9
    # Where the sides differ by little more than each varies, the rough outline stands.
    trust = 1 / (1 + np.square(_HALF_TRUST**2 * (inner_variance + outer_variance + 1e-6) / squared))

    share = grid.expand(-(contrast * outer).sum(axis=0) / squared)
    for channel, weight in zip(channels, contrast / squared, strict=True):
        share += grid.expand(weight) * channel
    np.clip(share, -0.5, 1.5, out=share)
    depth = grid.expand(blur(depth, 0.6 * (grid.zoom > 1)))
    result, band = depth > 0, np.abs(depth) < 1
    trust, depth = grid.expand(trust * (mask | background))[band], depth[band]
    count = round(float((trust * share[band] + (1 - trust) * (depth > 0)).sum(dtype=float)))
    if not 0 < count <= len(depth):
        return result, 0.0
    score = trust * (_denoised(share, band, grid, widths)[band] - 0.5) + depth / 4
    result[band] = score >= np.partition(score, -count)[-count]
    return result, float(trust.mean())


def _depth(mask: Mask, steps: Floats) -> Floats:
    """Return the distance to the outline, positive inside."""

    def from_rim(side: Mask) -> Floats:
        rim = side & ~ndimage.binary_erosion(side, border_value=1)
        return np.asarray(np.where(side, 1, -1) * ndimage.distance_transform_edt(~rim, steps))

    if steps.max() < 1.2 * steps.min():
        return np.asarray(from_rim(mask) + steps.min() / 2, np.float32)
    # The outline lies midway between the two rims, which are further apart across thick slices.
    return np.asarray((from_rim(mask) - from_rim(~mask)) / 2, np.float32)


def _edge_profile(cells: Floats, depth: Floats, where: Mask) -> tuple[float, float]:
    """Return the edge's depth and standard deviation, from the mean profile across the outline.

    The depth is 0 unless the whole outline runs beside the edge, as it may where the edge is so
    clear that its foot is steep too.
    """
    reach = max(_FARTHEST + 1, round(float(depth.max())))
    near = where & (np.abs(depth) < reach)
    rings = (depth[near] + reach).astype(np.intp)
    counts, values = np.bincount(rings), cells[:, near]
    sums = np.array([np.bincount(rings, row) for row in (np.square(values).sum(axis=0), *values)])
    means = sums[:, counts > 0] / counts[counts > 0]
    slopes, variances = np.diff(means[1:]), means[0] - np.square(means[1:]).sum(axis=0)
    depths = np.flatnonzero(counts)[1:] - reach
    steepness = np.sqrt(np.square(slopes).sum(axis=0)) * (np.abs(depths) <= _FARTHEST)
    if not steepness.any():
        return 0.0, 0.0
    peak = steepness.argmax()
    # A Gaussian's area is its height times σ√(2π). The sum is signed so that noise cancels.
    area = slopes[:, peak] @ slopes.sum(axis=1) / steepness[peak]
    parallel = variances[peak : peak + 2].mean() < steepness[peak] ** 2
    beside = parallel and steepness[peak] > 1.3 * steepness[np.abs(depths).argmin()]
    return float(depths[peak] * beside), float(area / steepness[peak] / math.sqrt(2 * math.pi))


def _plateau(cells: Floats, depth: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """Return the local mean and variance of the cells that lie just beyond the band."""
    beyond = depth > min(1, 0.7 * depth.max())
    weights = beyond * np.exp(-2 * np.minimum(depth, 10))
    powers = weights * np.array([np.ones_like(cells[0]), np.square(cells).sum(axis=0), *cells])
    # Far from all such cells, the mean of the whole takes over.
    overall = powers.mean(axis=tuple(range(1, cells.ndim)), keepdims=True)
    sums = blur(powers, 1.5 * widths) + 1e-3 * overall
    means = sums[2:] / sums[0]
    return means, np.maximum(sums[1] / sums[0] - np.square(means).sum(axis=0), 0)


def _denoised(share: Floats, band: Mask, grid: Grid, widths: Floats) -> Floats:
    """Smooth the shares until noise seldom crosses one half, but by no more than half the band."""
    jumps = np.abs(np.diff(share, 2))[band[..., 1:-1]] if share.shape[-1] > 2 else np.empty(0)
    if not len(jumps):
        return share
    noise = np.median(jumps[:: 1 + len(jumps) // 5000]) / (0.6745 * math.sqrt(6))
    spacing = grid.steps / grid.zoom
    sigmas = np.minimum(6 * noise * spacing.min() / spacing, widths * grid.zoom / 2)
    return ndimage.gaussian_filter(share, np.where(sigmas > 0.3, sigmas, 0), truncate=2.5)
