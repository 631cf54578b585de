"""The derivative of profiles, its peaks, and the height that noise gives them."""

import math

import numpy as np
from scipy import ndimage, special

from .. import kernels
from .._base.arrays import Array
from .noise import ProfileNoise
from .significance import DETECTION

#: Kernels an octave apart, which smooth by 0.7, 1.4, 2.8, 5.7 and 11 samples.
SIZES = (5, 11, 35, 131, 515)


def kernel_sigma(size: int) -> float:
    """Return the deviation, in samples, of the binomial smoothing in a derivative kernel."""
    return math.sqrt(size - 3) / 2


def mean_of_valid(values: Array, axis: int = 0) -> Array:
    """Return the mean without NaN, and NaN where nothing else is left."""
    valid = np.isfinite(values)
    count = valid.sum(axis=axis)
    return np.where(count, np.where(valid, values, 0).sum(axis=axis) / count.clip(1), np.nan)


def mean_rises(rows: Array) -> Array:
    """Average the differences along parallel profiles (… × rows × samples × channels).

    Averaging the values instead would make a false step wherever one of the rows ends.
    """
    return mean_of_valid(np.diff(rows, axis=-2), axis=-3)


def differentiate(rises: Array, size: int) -> Array:
    """Return the smooth derivative of profiles, from their `rises` (… × samples × channels).

    Through gaps and past the ends a profile goes on with the median rise, so a ramp has no peak.
    """
    known = np.isfinite(rises)
    trend = np.median(rises[known.all(axis=-1)], axis=0) if known.any() else 0.0
    sums = np.cumsum(np.where(known, rises - trend, 0), axis=-2)
    profiles = np.concatenate([np.zeros_like(sums[..., :1, :]), sums], axis=-2)
    weights = kernels.smooth(size).weights
    return np.asarray(ndimage.correlate1d(profiles, weights, axis=-2, mode="nearest") + trend)


def detection_limit(noise: ProfileNoise, size: int) -> float:
    """Return the derivative that noise passes as seldom as it does `DETECTION` deviations."""
    taps = kernels.smooth(size).weights
    variance = np.correlate(taps, taps, "full") @ noise.autocovariance(np.arange(1 - size, size))
    # The squared length of colour noise is taken as chi-squared. It has one degree of freedom if
    # the channels vary together, and one for each channel if they are independent.
    largest_share = np.sum(noise.pixel.mixing**2, axis=0).max()
    chi_squared = special.chdtri(1 / largest_share, 2 * special.ndtr(-DETECTION))
    return math.sqrt(chi_squared * largest_share * max(variance, 0))


def is_peak(slopes: Array) -> Array:
    """Tell where a derivative (… × samples × channels) peaks, projected on its own colour."""
    before, here, after = slopes[..., :-2, :], slopes[..., 1:-1, :], slopes[..., 2:, :]
    rising = np.sum(here * (here - before), axis=-1) > 0
    falling = np.sum(here * (here - after), axis=-1) >= 0
    peaks = np.zeros(slopes.shape[:-1], bool)
    peaks[..., 1:-1] = rising & falling
    return peaks


def parabola_vertex(before: Array, top: Array, after: Array) -> Array:
    """Return the offset of the maximum of a parabola through three samples, or 0 if it has none."""
    curvature = before - 2 * top + after
    return np.asarray((before - after) / np.where(curvature < 0, 2 * curvature, np.inf))
