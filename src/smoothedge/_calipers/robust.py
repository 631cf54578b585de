"""Fitting a shape to the offsets of its edge points, when some of them are not on it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.arrays import Array
from .shapes import solve_each
from .significance import OUTLIER, TINY, beyond_chance

#: With a third of the points bad, 100 sets of five all hold a bad one once in a million.
_TRIALS = 100
#: The quantile of the residuals that the first fit minimises: the least median of squares.
_MEDIAN = 0.5
#: The best of many fits is too good on few points. Rousseeuw and Leroy correct by 1 + 5/(n − p).
_SMALL_SAMPLE = 5
#: Choice: a fit with a smaller share of inliers may be to a chance part of another outline, and is
#: then repeated with this quantile. Higher values take fewer points for burrs, real ones too.
_DOUBTFUL_SHARE, _CAUTIOUS_QUANTILE = 0.65, 0.85
#: Choice: the points for each unknown that it takes to tell outliers from a different shape.
_POINTS_PER_UNKNOWN = 4
#: Choice: an oval or an arc fits as closely if its roughness is within this factor, which is twice
#: the deviation. With more, it would bend to a low burr.
_AS_CLOSE = 4
#: Choice: how often the weights are estimated anew from the residuals. More only cost time.
_REWEIGHTINGS = 5


class EdgeOffsets(NamedTuple):
    """How far the edge lies from the shape, at points in order along it."""

    offsets: Array
    variances: Array
    long_run_variances: Array  # What those count for in a mean, as neighbours share their noise.
    adjacent: Array  # Whether each point adjoins the next.


class OffsetFit(NamedTuple):
    """The change of the shape that fits best."""

    change: Array
    covariance: Array
    inliers: Array
    roughness: float  # The variance of the edge about the shape that noise does not explain.


def fit_offsets(points: EdgeOffsets, jacobian: Array, bends: Array) -> OffsetFit:
    """Fit the shape to the points that are no outliers.

    Any outline has a part that is nearly a circle or a line, but that makes the rest no burr. So
    many outliers are believed only if the other points leave no doubt about the shape.
    """
    (count, unknowns), noise = jacobian.shape, float(np.median(points.variances))
    fit = _fit_robustly(points, jacobian, _MEDIAN)
    rough, agreeing = fit.roughness > noise, fit.inliers.sum()
    if agreeing < _DOUBTFUL_SHARE * count and (rough or agreeing < _POINTS_PER_UNKNOWN * unknowns):
        fit = _fit_robustly(points, jacobian, _CAUTIOUS_QUANTILE)
    if fit.inliers.all():
        return fit
    # If an oval or an arc holds more of the points as closely, it says which are outliers. With few
    # points it must hold them all, as it could bend to half of a burr.
    both = np.hstack([jacobian, bends])
    if rough and count >= _POINTS_PER_UNKNOWN * both.shape[1]:
        bent = _fit_robustly(points, both, _MEDIAN, fit.roughness)
    else:
        bent = _least_squares(points, both, np.ones(count, bool), fit.roughness)
    as_close = bent.roughness < _AS_CLOSE * fit.roughness + noise
    if as_close and bent.inliers.sum() > fit.inliers.sum():
        for _ in range(_REWEIGHTINGS):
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
    spread = (
        misses.min() / special.ndtri((1 + share) / 2) * (1 + _SMALL_SAMPLE / (count - unknowns))
    )
    roughness = max(spread**2 - float(np.median(variances)), 0.0)
    for _ in range(_REWEIGHTINGS):
        close = residuals**2 <= OUTLIER**2 * (variances + max(roughness, allowed))
        fit = _least_squares(points, jacobian, close, roughness)
        residuals, roughness = offsets - jacobian @ fit.change, fit.roughness
    return fit


def _least_squares(
    points: EdgeOffsets, jacobian: Array, inliers: Array, roughness: float
) -> OffsetFit:
    """Fit the `inliers`, weighted by their noise and a `roughness`, and estimate that anew."""
    offsets, variances, long_run_variances, adjacent = points
    unknowns, weights = jacobian.shape[1], inliers / (variances + roughness)
    solver = np.linalg.pinv(jacobian * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    change = solver @ offsets
    residuals = offsets - jacobian @ change
    freedom = max(np.count_nonzero(inliers) - unknowns, 1)
    squares = residuals**2 * (freedom + unknowns) / freedom
    beyond = beyond_chance(squares, variances, freedom)
    roughness = max(float(np.sum(beyond * weights**2) / np.sum(weights**2).clip(TINY)), 0.0)

    # A wavy edge has fewer independent points than sectors. As a first-order autoregression with
    # correlation ρ, its variance counts (1 + ρ)/(1 − ρ) times. The limit on ρ leaves about as many
    # independent points as unknowns.
    scaled = residuals * np.sqrt(weights)
    rho = np.sum(scaled[1:] * scaled[:-1] * adjacent) / np.sum(scaled**2).clip(TINY)
    rho = float(np.clip(rho, 0, freedom / (freedom + 2 * unknowns)))
    total = long_run_variances + roughness * (1 + rho) / (1 - rho)
    return OffsetFit(change, solver * total @ solver.T, inliers, roughness)
