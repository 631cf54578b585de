"""Finding the samples of a strip that show only noise. Its edges run along its columns."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .. import kernels
from .._base.arrays import Array
from .significance import MAD_TO_SIGMA, OUTLIER

#: Choice: the pixels around a measurement in which noise is sampled. More are surer, and less near.
CONTEXT = 14
#: These give a variance to 2/√n, which is a quarter.
FEWEST_SAMPLES = 60
#: A gradient of this many deviations is an edge. Noise passes it at one pixel in 25,000.
_EDGE = 4.5
#: The median length of a vector of two unit normal variables.
_RAYLEIGH_MEDIAN = math.sqrt(math.log(4))
#: The gradient that shows where edges are, and its gain on white noise.
_SLOPE, _BLUR = kernels.smooth(7).weights, kernels.smooth(5, order=0, degree=1).weights
GRADIENT_GAIN = float(np.linalg.norm(_SLOPE) * np.linalg.norm(_BLUR))
#: The variance by which it smooths along its slope: 1 from its binomial, 1/3 from its difference.
GRADIENT_SMOOTHING = 4 / 3
#: Choice: a gradient below this share of the rounding error is that of constant values.
_CONSTANT = 1e-3
#: Choice: noise has a peak and a pit in so many samples. White noise has them in 9, and smooth
#: noise in more. With a larger number, the few extrema of a clean drawing pass for noise.
_SAMPLES_PER_EXTREMUM = 300
#: Choice: clipping stops after so many rounds, or when it keeps this share. Going on costs time.
_CLIPPING_ROUNDS, _SETTLED = 8, 0.99
#: Choice: a column is noisier from this ratio on. The ratios scatter by a tenth and edges raise
#: them a little, so a lower limit inflates uncertainties in even noise.
_NOISIER = 1.4


class Calm(NamedTuple):
    """Where a strip shows only its weakest noise."""

    samples: Array
    variance: float  # Of the white noise that would give the gradient there.
    gains: Array  # How many times stronger the noise is in each column.


def find_calm(strip: Array, rounding: float) -> Calm:
    """Find the calm part of a strip (rows × columns × channels)."""
    valid = np.isfinite(strip[..., 0])
    if not valid.any():
        return Calm(valid, 0.0, np.ones(strip.shape[1]))
    gradient = _gradient(strip, valid)
    constant = valid & (np.abs(gradient).max(axis=(2, 3)) <= _CONSTANT * rounding)
    padding = _padding(strip, valid, constant)
    usable = ndimage.minimum_filter(valid, len(_BLUR)) & ~padding
    narrow = np.count_nonzero(usable) < FEWEST_SAMPLES
    usable = valid & ~padding if narrow else usable
    gradient = (gradient - np.median(gradient[usable], axis=0)) * valid[..., None, None]
    # Along the edges there is only noise, however closely they follow each other. The structure
    # tensor gives that direction. An image of a few rows has values only in the other.
    vectors = gradient[usable].reshape(-1, 2)
    direction = [0, 1] if narrow else np.linalg.eigh(vectors.T @ vectors)[1][:, 0]
    along, magnitude = np.abs(gradient @ direction), np.linalg.norm(gradient, axis=(2, 3))
    deviation, calmest = _clip_edges(along, magnitude, usable)
    deviation = max(deviation, GRADIENT_GAIN * rounding)
    # The quietest direction understates the noise. Once edges are clipped, all directions count.
    overall = 0.0 if calmest is usable else np.median(magnitude[calmest]) / _RAYLEIGH_MEDIAN
    gains = _column_gains(strip, along * usable[..., None], calmest, deviation)
    calm = (magnitude <= _EDGE * max(deviation, overall)) & ~padding & (gains == 1)
    return Calm(calm, (deviation / GRADIENT_GAIN) ** 2, gains)


def _gradient(strip: Array, valid: Array) -> Array:
    """Return rows × columns × channels × 2. Gaps repeat the nearest valid sample."""
    if not valid.all():
        nearest = ndimage.distance_transform_cdt(
            ~valid, return_distances=False, return_indices=True
        )
        strip = strip[tuple(nearest)]
    slopes = [ndimage.correlate1d(strip, _SLOPE, axis, mode="nearest") for axis in (0, 1)]
    return np.stack([ndimage.correlate1d(slopes[k], _BLUR, 1 - k) for k in (0, 1)], axis=-1)


def _padding(strip: Array, valid: Array, constant: Array) -> Array:
    """Return the padded or saturated part of a noisy strip, which says nothing about its noise."""
    if not constant.any() or not _is_noisy(strip.sum(axis=-1), int(np.sum(valid & ~constant))):
        return np.zeros_like(valid)
    padding = ndimage.maximum_filter(constant, 2 * len(_SLOPE) - 1)
    return np.asarray(padding & (np.count_nonzero(valid & ~padding) >= FEWEST_SAMPLES))


def _is_noisy(values: Array, area: int) -> bool:
    """Tell noise, which has peaks and pits all over, from clean shapes, which have one or two."""
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
    peaks = np.count_nonzero(values > ndimage.maximum_filter(values, footprint=ring))
    pits = np.count_nonzero(values < ndimage.minimum_filter(values, footprint=ring))
    return bool(min(peaks, pits) > max(2, area / _SAMPLES_PER_EXTREMUM))


def _clip_edges(along: Array, magnitude: Array, usable: Array) -> tuple[float, Array]:
    """Return the gradient's deviation where no edge is near, and those samples (sigma clipping).

    A plain median would take the anatomy in a scan for noise.
    """

    def deviation(chosen: Array) -> float:
        return MAD_TO_SIGMA * float(np.linalg.norm(np.median(along[chosen], axis=0)))

    around = ndimage.maximum_filter(magnitude, len(_BLUR))
    calm, found = usable, deviation(usable)
    for _ in range(_CLIPPING_ROUNDS):
        fewer = calm & (around <= OUTLIER * found)
        if not 2 * FEWEST_SAMPLES <= np.count_nonzero(fewer) <= _SETTLED * np.count_nonzero(calm):
            break
        calm, found = fewer, deviation(fewer)
    return found, calm


def _column_gains(strip: Array, along: Array, calm: Array, deviation: float) -> Array:
    """Return how many times noisier each column is than the `calm` samples.

    Photon noise grows with brightness, and tissue is noisier than air. More noise raises both the
    finest detail and the gradient along the edges. Structure raises mostly one of them.
    """
    gains = np.ones(strip.shape[1])
    detail = np.linalg.norm(np.diff(np.diff(strip, 2, axis=0), 2, axis=1), axis=-1)
    calm_detail = detail[calm[1:-1, 1:-1] & np.isfinite(detail)]
    if not len(calm_detail) or not deviation:
        return gains
    slopes = np.where(along.any(axis=-1), np.linalg.norm(along, axis=-1), np.nan)
    gains[1:-1] = np.minimum(
        _column_medians(detail) / max(float(np.median(calm_detail)), _CONSTANT * deviation),
        _column_medians(slopes)[1:-1] * MAD_TO_SIGMA / deviation,
    )
    return np.where(gains > _NOISIER, gains, 1.0)


def _column_medians(values: Array) -> Array:
    """Return the median of each column's valid rows, and of those over the columns nearby."""
    middle = np.isfinite(values).sum(axis=0) // 2  # Sorting puts NaN last.
    medians = np.nan_to_num(np.sort(values, axis=0)[middle, np.arange(values.shape[1])])
    return np.asarray(ndimage.median_filter(medians, CONTEXT + 1, mode="mirror"))
