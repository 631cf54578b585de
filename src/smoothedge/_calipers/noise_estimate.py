"""Measuring the noise around a measurement.

The model is fitted to a variogram: the variances of second differences at several lags, between
pixels that no edge is near. Fine texture counts as noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .calm import FEWEST_SAMPLES, GRADIENT_GAIN, GRADIENT_SMOOTHING, find_calm
from .noise import Noise, gaussian
from .pixels import PixelSampler
from .significance import DISTINCT, MAD_TO_SIGMA, OUTLIER, ROUNDOFF, UNIFORM_VARIANCE

#: Choice: longer lags see smoother noise, but need more room between edges.
_LAGS = (1, 2, 3, 5, 8)
#: The lags that show how the channels' noise is correlated, as they hold the least texture.
_SHORT_LAGS = _LAGS[:2]
#: The correlation lengths that are tried, in pixels: those that the lags can tell apart.
_LENGTHS = np.geomspace(0.5, 7, 48)
#: These give a variance to 2/√n = 4%, so more would only cost time.
_MOST_SAMPLES = 2500
#: The variance of a second difference of unit white noise: 1² + 2² + 1².
_WHITE_GAIN = 6
#: Choice: the relative error allowed to the gradient's variance. With more, structure passes for
#: smooth noise and hides edges. With less, real smooth noise is understated.
_GRADIENT_ERROR = 0.2
#: Noise of half a level dithers the rounding, which then averages out like other noise.
_DITHER = 0.5**2 / UNIFORM_VARIANCE
#: Values in float64 have often been through float32, so they are trusted to 8 of its epsilons.
_PRECISION = 1e-6
#: Integers, and 8-bit values that were scaled to a range of 1.
_USUAL_STEPS = (1, 1 / 255)
#: Choice: up to so many steps are a drawing or a mask, which is exact, and not a rounded ramp.
_DRAWN_STEPS = 4
#: Choice: so many equal gaps between levels are no coincidence, but integers that were scaled.
_EQUAL_GAPS = 16
#: Choice: how far from a whole number of steps a gap may be. It must allow for float32.
_STEP_TOLERANCE = 1e-3


class _Variogram(NamedTuple):
    """Second differences, with an entry for each lag along each of two axes."""

    axes: Array
    lags: Array
    counts: Array
    covariances: Array  # Between the channels.


def measure_noise(pixels: PixelSampler, grid: Array) -> tuple[Noise, Array]:
    """Measure the noise on a `grid` (rows × columns × axes), along whose columns the edges run.

    Return that of its calmest parts, and how many times stronger it is at each column.
    """
    centres = np.rint(grid).astype(np.intp)
    rounding = _rounding(pixels.at(centres) * pixels.unit, pixels.dtype) / pixels.unit
    calm = find_calm(pixels.interpolate(grid), rounding)
    # Edges were looked for only in the grid, so differences follow the two axes nearest to it.
    travel = sum(np.abs(np.diff(grid, axis=k)).mean(axis=(0, 1)) for k in (0, 1))
    axes = np.argsort(travel)[-2:]
    variogram = _variogram(pixels, centres, calm.samples, axes)
    white, correlated, lengths = calm.variance, 0.0, pixels.spacing.copy()
    if len(variogram.lags):
        white, correlated, along_axes = _fit_variogram(variogram, calm.variance, rounding)
        lengths[:] = (along_axes * pixels.spacing[axes]).min()
        lengths[axes] = along_axes * pixels.spacing[axes]
    if white + correlated > _DITHER * rounding**2:
        rounding = 0.0
    mixing = _mixing(variogram, pixels.channels)
    return Noise(white, correlated, lengths, mixing, rounding), calm.gains


def _rounding(values: Array, dtype: np.dtype[Any]) -> float:
    """Return the deviation of the errors that storing the values has made."""
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) < 2:
        return float(np.abs(levels).sum() * ROUNDOFF)
    epsilon = float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0
    span, gaps = levels[-1] - levels[0], np.diff(levels)
    least = float(max(epsilon * np.abs(levels).max(), _PRECISION * span))
    steps = [step for step in _USUAL_STEPS if span > _DRAWN_STEPS * step]
    if np.count_nonzero(gaps < (1 + _STEP_TOLERANCE) * gaps.min()) >= _EQUAL_GAPS:
        steps.append(gaps.min())
    for step in steps:
        if step > least and np.abs(gaps / step - np.rint(gaps / step)).max() < _STEP_TOLERANCE:
            return max(step * math.sqrt(UNIFORM_VARIANCE), least)
    return least


def _variogram(pixels: PixelSampler, centres: Array, calm: Array, axes: Array) -> _Variogram:
    """Take second differences at the `centres` that are `calm` for a whole lag around."""
    values = pixels.at(centres)
    clearance = np.inf if calm.all() else ndimage.distance_transform_cdt(calm)
    entries = []
    for lag in _LAGS:
        chosen = np.flatnonzero((clearance > lag) & np.isfinite(values[..., 0]))
        chosen = chosen[:: len(chosen) // _MOST_SAMPLES + 1]
        middle = centres.reshape(-1, pixels.ndim)[chosen]
        twice = 2 * values.reshape(-1, pixels.channels)[chosen]
        for k, step in enumerate(lag * np.eye(pixels.ndim, dtype=np.intp)[axes]):
            kept = _without_outliers(pixels.at(middle + step) + pixels.at(middle - step) - twice)
            if len(kept) >= FEWEST_SAMPLES:
                entries.append((k, lag, len(kept), kept.T @ kept / len(kept)))
    return _Variogram(*(np.array([each[k] for each in entries]) for k in range(4)))


def _without_outliers(differences: Array) -> Array:
    """Drop NaN, and what lies so far out that it is a stray edge or a hot pixel."""
    squares = np.einsum("ij,ij->i", differences, differences)
    kept = np.isfinite(squares)
    if kept.any():
        # Sparse counts have a median of 0, and then the mean must do.
        variance = MAD_TO_SIGMA**2 * np.median(squares[kept]) or squares[kept].mean()
        kept &= squares <= OUTLIER**2 * variance
    return np.asarray(differences[kept])


def _mixing(variogram: _Variogram, channels: int) -> Array:
    """Return `Noise.mixing`. With nothing to go by, the channels are independent."""
    short = variogram.covariances[np.isin(variogram.lags, _SHORT_LAGS)]
    covariance = next((each for each in short[::-1] if each.any()), np.eye(channels))
    scales, vectors = np.linalg.eigh(covariance / np.trace(covariance))
    return np.asarray(vectors * np.sqrt(scales.clip(0)))


def _fit_variogram(
    variogram: _Variogram, seen: float, rounding: float
) -> tuple[float, float, Array]:
    """Return the white and the correlated variance, and the length in pixels on each axis.

    `seen` is the white variance that would give the gradient that was seen along the edges.
    """
    variances = np.trace(variogram.covariances, axis1=1, axis2=2)
    if variances.min() <= 0 or variances.max() <= _WHITE_GAIN * rounding**2:
        return float(variances.min() / _WHITE_GAIN), 0.0, np.ones(2)
    # Overlapping second differences of white noise give a variance to 2/√n of itself.
    weights = np.sqrt(variogram.counts) / 2 / variances
    target = variances * weights

    def chi_squared(model: Array) -> Array:
        return np.asarray(np.sum((target * np.log((model / target).clip(ROUNDOFF))) ** 2, axis=-1))

    # A second difference has the variance 6 − 8ρ(lag) + 2ρ(2 lag), and ρ(2 lag) is ρ(lag)⁴ here.
    lengths = np.stack(np.meshgrid(_LENGTHS, _LENGTHS), axis=-1).reshape(-1, 2)
    rho = gaussian(variogram.lags / lengths[:, variogram.axes])
    by_white, by_correlated = _WHITE_GAIN * weights, (6 - 8 * rho + 2 * rho**4) * weights
    white, correlated = _fit_two_terms(by_white, by_correlated, target)
    costs = chi_squared(white[:, None] * by_white + correlated[:, None] * by_correlated)
    # A length, and then a second one, must each improve the fit by more than chance.
    costs += DISTINCT**2 * (1 + (lengths[:, 0] != lengths[:, 1]))
    # The lags leave room for strong, smooth noise, but that would have shown in the gradient.
    implied = white + correlated * _gradient_share(lengths)
    costs += (np.log((implied / max(seen, rounding**2)).clip(1)) / _GRADIENT_ERROR) ** 2
    best = np.argmin(costs)
    white_alone = float(np.average(variances, weights=weights**2) / _WHITE_GAIN)
    if chi_squared(white_alone * by_white) <= costs[best]:
        return white_alone, 0.0, np.ones(2)
    return float(white[best]), float(correlated[best]), lengths[best]


def _gradient_share(lengths: Array) -> Array:
    """Return the gradient's variance in correlated noise, over that in white noise as strong."""
    smoothed = np.sqrt(lengths**2 + 2 * GRADIENT_SMOOTHING)
    variances = np.prod(lengths / smoothed, axis=1) / smoothed.max(axis=1) ** 2
    return np.asarray(variances / GRADIENT_GAIN**2)


def _fit_two_terms(first: Array, seconds: Array, target: Array) -> tuple[Array, Array]:
    """Fit `first` and each row of `seconds` to `target`, and clip the two factors at zero."""
    norm = first @ first
    orthogonal = seconds - np.outer(seconds @ first / norm, first)
    factors = (orthogonal @ target / (np.sum(orthogonal**2, axis=1) + ROUNDOFF * norm)).clip(0)
    return ((target - factors[:, None] * seconds) @ first / norm).clip(0), factors
