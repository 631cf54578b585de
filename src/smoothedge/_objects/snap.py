"""Moving a coarse outline onto the edge, pixel by pixel, without bias.

Blur moves the steepest point of a curved edge inwards: a ball of radius 10 that is blurred by 2
loses 12% of its volume there. But blur conserves intensity. So each pixel near the outline is
given the share of it that the object covers, from the intensities on either side, and the object
gets as many pixels as those shares add up to.
"""

import math

import numpy as np
from scipy import ndimage

from .._gradient.plan import Array
from .grid import Grid, blur

#: Blurred steps are within 1% of their plateau from this many standard deviations on.
_PLATEAU = 2.4
P = {"doubt": 4.0, "stay": 0.25, "wide": 0.5}


def snap_to_edge(channels: Array, cells: Array, grid: Grid, mask: Array) -> Array:
    """Return the pixels of the object that covers the cells of `mask`."""
    if mask.all() or not mask.any():
        return grid.expand(mask) > 0.5
    widths = _band_widths(cells, grid, mask)
    depth = _depth(mask, widths)
    core = depth > min(1, 0.7 * depth.max())
    surround = depth < max(-1, 0.7 * depth.min())
    inner, inner_variance = _local_moments(
        cells, core * np.exp(-2 * np.abs(depth).clip(0, 10)), 1.5 * widths
    )
    outer, outer_variance = _local_moments(
        cells, surround * np.exp(-2 * np.abs(depth).clip(0, 10)), 1.5 * widths
    )
    contrast = inner - outer
    squared = np.square(contrast).sum(axis=0) + 1e-12
    # Where the two sides differ by little more than each varies, the coarse outline stands.
    trust = 1 / (1 + np.square(P["doubt"] * (inner_variance + outer_variance + 1e-9) / squared))
    direction = contrast / squared

    share = grid.expand(-(direction * outer).sum(axis=0))
    for channel, weight in zip(channels, direction, strict=True):
        share += grid.expand(weight) * channel
    depth = grid.expand(depth)
    band = np.abs(depth) < 1
    result = depth > 0
    trust, depth = grid.expand(trust)[band], depth[band]
    covered = trust * np.clip(share[band], -0.5, 1.5) + (1 - trust) * (depth > 0)
    count = int(np.clip(round(float(covered.sum(dtype=float))), 0, len(covered)))
    np.clip(share, -0.5, 1.5, out=share)
    noise = np.median(np.abs(np.diff(share, axis=-1)[band[..., 1:]])) if band[..., 1:].any() else 0
    sigmas = np.minimum(
        widths * grid.zoom / 2,
        6 * noise * (grid.steps / grid.zoom).min() / (grid.steps / grid.zoom),
    )
    score = (
        trust * (ndimage.gaussian_filter(share, sigmas, truncate=2.5)[band] - 0.5)
        + P["stay"] * depth
    )
    result[band] = score >= np.partition(score, -count)[-count] if count else False
    return result


def _depth(mask: Array, widths: Array) -> Array:
    """Return the distance to the outline in `widths`, positive inside."""
    steps = 1 / widths
    depth = ndimage.distance_transform_edt(mask, steps) - ndimage.distance_transform_edt(
        ~mask, steps
    )
    depth -= np.sign(depth) * steps.min() / 2
    return depth.astype(np.float32)


def _band_widths(cells, grid, mask):
    """Return how many cells the edge's blur reaches along each axis."""
    blur(mask.astype(np.float32), np.full(mask.ndim, 1.0))
    axis_steps = grid.steps
    depth = _depth(mask, 1 / axis_steps) / axis_steps.min()
    reach = max(2, int(min(depth.max(), 8)))
    rings = np.clip(np.floor(depth).astype(int) + reach + 1, 0, 2 * reach + 1).ravel()
    counts = np.bincount(rings, minlength=2 * reach + 2)
    profile = np.array([np.bincount(rings, c.ravel(), len(counts)) for c in cells])[
        :, 1:-1
    ] / np.maximum(counts[1:-1], 1)
    slopes = np.linalg.norm(np.diff(profile[:, counts[1:-1] > 0]), axis=0)
    sigma = 0.0
    if len(slopes) and slopes.max() > 0:
        sigma = slopes.sum() / slopes.max() / math.sqrt(2 * math.pi)
    width = min(_PLATEAU * sigma, P["wide"] * depth.max()) * axis_steps.min()
    return np.maximum(width / axis_steps, 1.5)


def _local_moments(cells: Array, weights: Array, sigmas: Array) -> tuple[Array, Array]:
    """Return the weighted mean of each channel around each cell, and their total variance."""
    powers = np.concatenate([np.ones_like(cells[:1]), np.square(cells).sum(axis=0)[None], cells])
    powers *= weights
    # Far from all weight, the mean of the whole takes over.
    sums = blur(powers, sigmas) + 1e-3 * powers.mean(
        axis=tuple(range(1, cells.ndim)), keepdims=True
    )
    means = sums[2:] / sums[0]
    return means, np.maximum(sums[1] / sums[0] - np.square(means).sum(axis=0), 0)
