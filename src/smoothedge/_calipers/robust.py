"""Fitting a shape to the offsets of its edge points, when some of them are not on it."""

import math
from typing import NamedTuple

import numpy as np

from .._gradient.plan import Array
from .noise import MAD_TO_SIGMA
from .shapes import solve_each

#: A point this many deviations off is an outlier. Noise loses one point in 2,000 that way.
_OUTLIER = 3.5
#: With a third of the points bad, 100 sets of five all hold a bad one once in a million.
_TRIALS = 100


class EdgeOffsets(NamedTuple):
    """How far the edge lies from the shape, at points in order along it."""

    offsets: Array
    variances: Array
    lasting: Array  # What those count for in a long average, where correlated noise cancels less.
    adjacent: Array  # Whether each point adjoins the next.


class OffsetFit(NamedTuple):
    """The change of the shape that fits best."""

    change: Array
    covariance: Array
    inliers: Array
    roughness: float  # The variance of the edge about the shape that noise does not explain.


def fit_offsets(points: EdgeOffsets, jacobian: Array, bends: Array) -> OffsetFit:
    """Fit the shape to the points that are no outliers.

    Two thirds of an oval are nearly a circle, but the rest is no burr. So if the shape with its
    `bends` holds more of the points as closely, that one says which are outliers.
    """
    fit = _fit_robustly(points, jacobian)
    noise, count = float(np.median(points.variances)), len(jacobian)
    doubtful = fit.roughness > noise or fit.inliers.mean() < 0.7
    if doubtful and not fit.inliers.all() and count > 3 * (jacobian.shape[1] + bends.shape[1]):
        bent = _fit_robustly(points, np.hstack([jacobian, bends]), fit.roughness)
        if bent.inliers.sum() > fit.inliers.sum() and bent.roughness < 4 * fit.roughness + noise:
            for _ in range(3):
                fit = _least_squares(points, jacobian, bent.inliers, fit.roughness)
    return fit


def _fit_robustly(points: EdgeOffsets, jacobian: Array, allowed: float = 0.0) -> OffsetFit:
    """Start from the least median of squares, then fit the inliers by least squares.

    A roughness of `allowed` makes no outlier, however smooth the other points are.
    """
    offsets, variances = points.offsets, points.variances
    count, unknowns = jacobian.shape
    sets = np.random.default_rng(0).integers(count, size=(_TRIALS, unknowns))
    changes = solve_each(jacobian[sets], offsets[sets])
    changes = np.vstack([changes, np.linalg.lstsq(jacobian, offsets)[0]])
    medians = np.median(np.abs(offsets - changes @ jacobian.T), axis=1)
    residuals = offsets - jacobian @ changes[np.argmin(medians)]
    # The best of many medians is too small on few points: Rousseeuw and Leroy's correction.
    spread = MAD_TO_SIGMA * medians.min() * (1 + 5 / (count - unknowns))
    roughness = max(spread**2 - float(np.median(variances)), 0.0)
    for _ in range(5):
        limits = _OUTLIER**2 * (variances + max(roughness, allowed))
        inliers = _inliers(residuals**2 <= limits, points.adjacent)
        fit = _least_squares(points, jacobian, inliers, roughness)
        residuals, roughness = offsets - jacobian @ fit.change, fit.roughness
    return fit


def _least_squares(
    points: EdgeOffsets, jacobian: Array, inliers: Array, roughness: float
) -> OffsetFit:
    """Fit the `inliers`, weighted by their noise and a `roughness`, and estimate that anew."""
    offsets, variances, lasting, adjacent = points
    unknowns, weights = jacobian.shape[1], inliers / (variances + roughness)
    solver = np.linalg.pinv(jacobian * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    change = solver @ offsets
    residuals = offsets - jacobian @ change
    freedom = max(np.count_nonzero(inliers) - unknowns, 1)
    squares = residuals**2 * (freedom + unknowns) / freedom
    # One deviation of the chance variation is let pass, or clean noise would be inflated.
    beyond = squares - variances * (1 + math.sqrt(2 / freedom))
    roughness = max(float(np.sum(beyond * weights**2) / np.sum(weights**2).clip(1e-300)), 0.0)

    # A wavy edge has fewer independent points than sectors. Take it as a first-order process.
    scaled = residuals * np.sqrt(weights)
    likeness = np.sum(scaled[1:] * scaled[:-1] * adjacent) / np.sum(scaled**2).clip(1e-300)
    likeness = float(np.clip(likeness, 0, 1 - 2 * unknowns / (freedom + 2 * unknowns)))
    total = lasting + roughness * (1 + likeness) / (1 - likeness)
    return OffsetFit(change, solver * total @ solver.T, inliers, roughness)


def _inliers(close: Array, adjacent: Array) -> Array:
    """Also drop the neighbours of a run of outliers: the foot of a burr is in them."""
    runs = ~close[1:] & ~close[:-1] & adjacent
    inliers = close.copy()
    inliers[:-2] &= ~(runs[1:] & adjacent[:-1])
    inliers[2:] &= ~(runs[:-1] & adjacent[1:])
    return inliers if np.count_nonzero(inliers) >= len(close) / 2 else close
