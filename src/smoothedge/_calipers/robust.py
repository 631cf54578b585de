"""Fitting a shape to the offsets of its edge points, when some of them are not on it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._gradient.plan import Array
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
    agreeing: int = 0  # How many points are close to the shape, be they beside a burr.


def fit_offsets(points: EdgeOffsets, jacobian: Array, bends: Array) -> OffsetFit:
    """Fit the shape to the points that are no outliers.

    Any outline has a part that is nearly a circle or a line, but that makes the rest no burr. So
    many outliers are believed only if the other points leave no doubt about the shape.
    """
    (count, unknowns), noise = jacobian.shape, float(np.median(points.variances))
    fit = _fit_robustly(points, jacobian, 0.5)
    rough = fit.roughness > noise
    if fit.agreeing < 0.65 * count and (rough or fit.agreeing < 4 * unknowns):
        fit = _fit_robustly(points, jacobian, 0.85)
    if fit.inliers.all():
        return fit
    # If an oval or an arc holds more of the points as closely, it says which are outliers. With few
    # points it must hold them all, as it could bend to half of a burr.
    both = np.hstack([jacobian, bends])
    if rough and count > 3 * both.shape[1]:
        bent = _fit_robustly(points, both, 0.5, fit.roughness)
    else:
        bent = _least_squares(points, both, np.ones(count, bool), fit.roughness)
    if bent.inliers.sum() > fit.inliers.sum() and bent.roughness < 4 * fit.roughness + noise:
        for _ in range(3):
            fit = _least_squares(points, jacobian, bent.inliers, fit.roughness)
    return fit


def _fit_robustly(
    points: EdgeOffsets, jacobian: Array, share: float, allowed: float = 0.0
) -> OffsetFit:
    """Start from the closest fit to a `share` of the points, then fit inliers by least squares.

    A roughness of `allowed` makes no outlier, however smooth the other points are.
    """
    offsets, variances = points.offsets, points.variances
    count, unknowns = jacobian.shape
    sets = np.random.default_rng(0).integers(count, size=(_TRIALS, unknowns))
    changes = solve_each(jacobian[sets], offsets[sets])
    changes = np.vstack([changes, np.linalg.lstsq(jacobian, offsets)[0]])
    misses = np.quantile(np.abs(offsets - changes @ jacobian.T), share, axis=1)
    residuals = offsets - jacobian @ changes[np.argmin(misses)]
    # The best of many fits is too good on few points: Rousseeuw and Leroy's correction.
    spread = misses.min() / special.ndtri((1 + share) / 2) * (1 + 5 / (count - unknowns))
    roughness = max(spread**2 - float(np.median(variances)), 0.0)
    for _ in range(5):
        close = residuals**2 <= _OUTLIER**2 * (variances + max(roughness, allowed))
        fit = _least_squares(points, jacobian, _inliers(close, points.adjacent), roughness)
        residuals, roughness = offsets - jacobian @ fit.change, fit.roughness
    return fit._replace(agreeing=int(close.sum()))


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
