"""The model of noise: white noise, plus noise with a Gaussian correlation, plus rounding."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._base.arrays import Array

#: Choice: how finely pixels are grouped by distance. Finer bins are more exact, and slower.
_BINS_PER_PIXEL = 4
#: The deviations at which a Gaussian is cut off, as in SciPy's filters.
TRUNCATE = 4


def gaussian(deviations: Array) -> Array:
    """Return a Gaussian of height 1."""
    return np.asarray(np.exp(-0.5 * deviations**2))


class Noise(NamedTuple):
    """Variances of one pixel, summed over the channels."""

    white: float
    correlated: float
    lengths: Array  # Of the correlation along each axis, in physical units.
    mixing: Array  # The square root of the channels' covariance, scaled to a trace of 1.
    rounding: float  # The deviation of rounding errors, which averaging does not reduce.

    @property
    def variance(self) -> float:
        return self.white + self.correlated

    def length(self, direction: Array) -> float:
        """Return the correlation length in a physical direction."""
        return float(1 / np.linalg.norm(direction / self.lengths))

    def averaged(self, direction: Array, width: float, pitch: float) -> float:
        """Return the share of the correlated variance that an average over `width` keeps."""
        rows = max(width / pitch, 1.0)
        lags = np.arange(1, math.ceil(rows))
        correlations = gaussian(lags * pitch / self.length(direction))
        return float((1 + 2 * (1 - lags / rows) @ correlations) / rows)


class ProfileNoise(NamedTuple):
    """The noise of weighted sums over a band of pixels, whose weights vary along the band."""

    pixel: Noise
    length: float  # Of the correlation along the band.
    kept: float  # The share of the correlated variance that is left of an average across it.
    rows: float  # The number of pixels across it.
    pitch: float

    def covariance(self, distances: Array, weights: Array) -> Array:
        """Return the covariance of sums, given their `weights` (sums × pixels × channels)."""
        noise, count = self.pixel, len(weights)
        mixed = weights @ noise.mixing
        flat = mixed.reshape(count, -1)
        # Pixels at one distance share a rounding error, and part of their correlated noise.
        step = self.pitch / _BINS_PER_PIXEL
        bins = np.rint((distances - distances.min()) / step).astype(np.intp)
        binned = np.zeros((bins.max() + 1, count, weights.shape[-1]))
        np.add.at(binned, bins, mixed.transpose(1, 0, 2))
        spread = noise.rounding**2 * binned
        if noise.correlated:
            reach = math.ceil(TRUNCATE * self.length / step)
            taps = gaussian(np.arange(-reach, reach + 1) * step / self.length)
            taps *= noise.correlated * self.kept
            spread += ndimage.correlate1d(binned, taps, axis=0, mode="constant")
        return np.asarray(
            noise.white * flat @ flat.T + np.tensordot(binned, spread, ((0, 2), (0, 2)))
        )

    @property
    def effective(self) -> float:
        """The white variance of a pixel that would disturb a fit to the profile as much."""
        noise, along = self.pixel, max(1, math.sqrt(math.pi) * self.length / self.pitch)
        return noise.white + noise.correlated * along * self.kept * self.rows + noise.rounding**2

    def autocovariance(self, lags: Array) -> Array:
        """Return the autocovariance of the averaged profile, at `lags` in samples of one pixel."""
        noise = self.pixel
        shared = noise.correlated * self.kept * gaussian(lags * self.pitch / self.length)
        return np.asarray(shared + (lags == 0) * (noise.white / self.rows + noise.rounding**2))
