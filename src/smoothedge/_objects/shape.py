"""The size and shape of one object on a grid whose steps may be unequal or sheared."""

import functools
import itertools
import math

import numpy as np
from scipy import optimize, spatial
from skimage.measure import moments

from .._base.arrays import Array, Box


def centroid_and_axes(mask: Array, steps: Array) -> tuple[Array, Array]:
    """Return the centroid in indices, and the axes of the ellipsoid with the same moments.

    The columns of the square matrix `steps` are the steps along the array's axes.
    """
    raw = moments(mask.astype(float), order=2)
    raw /= raw.flat[0]
    unit = np.eye(mask.ndim, dtype=int)
    centroid = np.array([raw[tuple(a)] for a in unit])
    second = np.array([[raw[tuple(a + b)] for b in unit] for a in unit])
    variances = np.linalg.eigvalsh(steps @ (second - np.outer(centroid, centroid)) @ steps.T)
    # A solid ellipsoid has the variance r² / (ndim + 2) along a half-axis of length r.
    return centroid, 2 * np.sqrt((mask.ndim + 2) * np.maximum(variances, 0))


def longest_diameter(mask: Array, steps: Array) -> float:
    """Return the greatest distance between the middles of two pixel faces (Feret's diameter)."""
    # Only the first and last pixel of a row can be corners of the convex hull.
    rows = mask.any(axis=-1)
    first, last = mask.argmax(axis=-1), mask.shape[-1] - 1 - mask[..., ::-1].argmax(axis=-1)
    ends = np.vstack([np.column_stack([np.argwhere(rows), end[rows]]) for end in (first, last)])
    halves = np.vstack([np.eye(mask.ndim), -np.eye(mask.ndim)]) / 2
    faces = (ends[:, None] + halves).reshape(-1, mask.ndim)
    corners = faces[spatial.ConvexHull(faces).vertices]
    return float(spatial.distance.pdist(corners @ steps.T).max())


def boundary_size(mask: Array, steps: Array) -> float:
    """Return the perimeter or the surface area, by Crofton's formula.

    It counts how often lines in many directions cross the boundary. Adding up pixel faces would
    make a disc 27% too long and a sphere 50% too large.
    """
    offsets, weights = crofton_weights(tuple(map(tuple, steps)))
    count, total = np.count_nonzero(mask), 0.0
    for offset, weight in zip(offsets.tolist(), weights, strict=True):
        here, there = overlap(offset)
        total += weight * 2 * (count - np.count_nonzero(mask[here] & mask[there]))
    return total


def overlap(offset: list[int]) -> tuple[Box, Box]:
    """Return the pixels that have a neighbour at `offset`, and those neighbours."""
    here = tuple(slice(-k, None) if k <= 0 else slice(-k) for k in offset)
    return here, tuple(slice(k, None) if k >= 0 else slice(k) for k in offset)


@functools.lru_cache(maxsize=64)
def crofton_weights(
    matrix: tuple[tuple[float, ...], ...], links: tuple[tuple[int, ...], ...] | None = None
) -> tuple[Array, Array]:
    """Return offsets between pixels, and the length or area that a crossing of each stands for.

    A flat boundary of unit size and normal n separates |n·d| / (pixel size) pairs at offset d.
    The weights make the sum of these nearest to 1 over all normals, and exactly 1 on average.
    `matrix` holds the grid's steps, and `links` limits the choice of offsets.
    """
    steps = np.array(matrix)
    ndim = len(steps)
    pixel_size = abs(np.linalg.det(steps))
    lengths = np.linalg.norm(steps, axis=0)
    # Longer offsets along the finer axes fill in the directions that thick slices lack.
    reaches = np.clip(np.round(lengths.max() / lengths), 2 if ndim == 2 else 1, 3).astype(int)
    candidates = itertools.product(*(range(-reach, reach + 1) for reach in reaches))
    offsets = np.array(links or [k for k in candidates if k > (0,) * ndim and math.gcd(*k) == 1])
    crossings = np.abs(_directions(ndim) @ steps @ offsets.T) / lengths.max()
    weights = optimize.nnls(crossings, np.ones(len(crossings)), maxiter=100 * len(offsets))[0]
    weights *= pixel_size / lengths.max() / (crossings @ weights).mean()
    return offsets[weights > 0], weights[weights > 0]


@functools.cache
def _directions(ndim: int, count: int = 500) -> Array:
    """Return unit vectors that cover half a circle, or half a sphere (Fibonacci's), evenly."""
    share = (np.arange(count) + 0.5) / count
    if ndim == 2:
        return np.column_stack([np.cos(np.pi * share), np.sin(np.pi * share)])
    angle, radius = np.pi * (3 - math.sqrt(5)) * np.arange(count), np.sqrt(1 - share**2)
    return np.column_stack([share, radius * np.cos(angle), radius * np.sin(angle)])
