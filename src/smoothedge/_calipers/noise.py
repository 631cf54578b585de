"""The noise around a measurement: how strong it is, and how far it is correlated.

It is modelled as white noise plus noise with a Gaussian correlation, and fitted to the variances
of second differences between pixels that no edge is near. Fine texture counts as noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .. import kernels
from .._gradient.plan import Array
from .pixels import Pixels

#: The standard deviation of a normal distribution, over the median of its absolute values.
MAD_TO_SIGMA = 1.4826
_RAYLEIGH_MEDIAN = math.sqrt(math.log(4))
#: How far around a measurement the noise is sampled, in pixels.
CONTEXT = 14
#: A gradient of this many deviations is an edge. Noise passes it at one pixel in 25,000.
_EDGE = 4.5
#: Noise keeps below this many deviations over 5 × 5 samples at 49 places in 50.
_CALM = 3.5
_LAGS = (1, 2, 3, 5, 8)
#: The correlation lengths that these lags can tell apart, in pixels.
_LENGTHS = np.geomspace(0.5, 7, 48)
#: A variance from the fewest samples is good to a quarter, and from the most to 4%.
_FEWEST, _MOST = 60, 2500
#: The gradient that shows where edges are, and its gain on white noise.
_SLOPE, _BLUR = kernels.smooth(7).weights, kernels.smooth(5, order=0, degree=1).weights
_GRADIENT_VARIANCE = 4 / 3  # Of its smoothing, and of the interpolation before it.
_GAIN = float(np.linalg.norm(_SLOPE) * np.linalg.norm(_BLUR))


class Noise(NamedTuple):
    """Variances of one pixel, summed over the channels."""

    white: float
    correlated: float
    lengths: Array  # Of the correlation along each axis, in physical units.
    mixing: Array  # The square root of the channels' covariance, scaled to a trace of 1.
    rounding: float  # The deviation of rounding errors, which averaging does not reduce.

    def length(self, direction: Array) -> float:
        """Return the correlation length in a physical direction."""
        return float(1 / np.linalg.norm(direction / self.lengths))

    def averaged(self, direction: Array, width: float, pitch: float) -> float:
        """Return the share of the correlated variance that an average over `width` keeps."""
        rows = max(width / pitch, 1.0)
        lags = np.arange(1, math.ceil(rows))
        correlations = np.exp(-0.5 * (lags * pitch / self.length(direction)) ** 2)
        return float((1 + 2 * (1 - lags / rows) @ correlations) / rows)


class ProfileNoise(NamedTuple):
    """The noise of weighted sums over a band of pixels, whose weights vary along the band."""

    noise: Noise
    length: float  # Of the correlation along the band.
    kept: float  # The share of the correlated variance that is left of an average across it.
    rows: float  # The number of pixels across it.
    pitch: float

    def covariance(self, distances: Array, weights: Array) -> Array:
        """Return the covariance of sums, given their `weights` (sums × pixels × channels)."""
        noise, count = self.noise, len(weights)
        mixed = weights @ noise.mixing
        flat = mixed.reshape(count, -1)
        # Pixels at one distance share a rounding error, and part of their correlated noise.
        step = self.pitch / 4
        bins = np.rint((distances - distances.min()) / step).astype(np.intp)
        binned = np.zeros((bins.max() + 1, count, weights.shape[-1]))
        np.add.at(binned, bins, mixed.transpose(1, 0, 2))
        spread = noise.rounding**2 * binned
        if noise.correlated:
            reach = math.ceil(4 * self.length / step)
            taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / self.length) ** 2)
            taps *= noise.correlated * self.kept
            spread += ndimage.correlate1d(binned, taps, axis=0, mode="constant")
        return np.asarray(
            noise.white * flat @ flat.T + np.tensordot(binned, spread, ((0, 2), (0, 2)))
        )

    @property
    def effective(self) -> float:
        """The white variance of a pixel that would disturb a fit to the profile as much."""
        noise, along = self.noise, max(1, math.sqrt(math.pi) * self.length / self.pitch)
        return noise.white + noise.correlated * along * self.kept * self.rows + noise.rounding**2

    def autocovariance(self, lags: Array) -> Array:
        """Return that of the averaged profile, at `lags` in samples of one pixel."""
        noise = self.noise
        shared = (
            noise.correlated * self.kept * np.exp(-0.5 * (lags * self.pitch / self.length) ** 2)
        )
        return np.asarray(shared + (lags == 0) * (noise.white / self.rows + noise.rounding**2))


def measure_noise(pixels: Pixels, grid: Array) -> tuple[Noise, Array]:
    """Measure the noise on a `grid` (rows × columns × axes), along whose columns the edges run.

    Return that of its calmest parts, and how many times stronger it is at each column.
    """
    strip = pixels.interpolate(grid)
    centres = np.rint(grid).astype(np.intp)
    values = pixels.at(centres)
    rounding = _rounding(values * pixels.unit, pixels.dtype) / pixels.unit
    calm, white, gains = _calm_samples(strip, rounding)
    mixing = np.eye(pixels.channels) / math.sqrt(pixels.channels)
    clearance = ndimage.distance_transform_cdt(calm) if not calm.all() else np.full(calm.shape, 99)
    # The two axes that lie most nearly in the strip: along a third, edges were not looked for.
    travel = sum(np.abs(np.diff(grid[:8, :8], axis=k)).sum(axis=(0, 1)) for k in (0, 1))
    axes = np.argsort(travel)[-2:]
    found = []
    for lag in _LAGS:
        chosen = np.flatnonzero((clearance > lag) & np.isfinite(values[..., 0]))
        chosen = chosen[:: len(chosen) // _MOST + 1]
        middle = centres.reshape(-1, pixels.ndim)[chosen]
        twice = 2 * values.reshape(-1, pixels.channels)[chosen]
        for k, axis in enumerate(axes):
            step = lag * np.eye(pixels.ndim, dtype=np.intp)[axis]
            differences = _typical(pixels.at(middle + step) + pixels.at(middle - step) - twice)
            if len(differences) >= _FEWEST:
                covariance = differences.T @ differences / len(differences)
                found.append((k, lag, np.trace(covariance), len(differences)))
                if lag <= 2 and covariance.any():
                    scales, vectors = np.linalg.eigh(covariance / np.trace(covariance))
                    mixing = vectors * np.sqrt(scales.clip(0))
    correlated, lengths = 0.0, pixels.spacing.copy()
    if found:
        white, correlated, along_axes = _fit_variogram(np.array(found), white, rounding)
        lengths[:] = (along_axes * pixels.spacing[axes]).min()
        lengths[axes] = along_axes * pixels.spacing[axes]
    if white + correlated > 3 * rounding**2:
        rounding = 0.0  # Noise of half a level dithers the rounding, and so includes it.
    return Noise(white, correlated, lengths, mixing, rounding), gains


def _rounding(values: Array, dtype: np.dtype[Any]) -> float:
    """Return the deviation of the errors that storing the values has made."""
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) < 2:
        return float(np.abs(levels).sum() * 1e-12)
    # Values in float64 have often been through float32, or through sums that cancel.
    precision = np.finfo(dtype).eps if dtype.kind == "f" else 0.0
    span, gaps = levels[-1] - levels[0], np.diff(levels)
    least = max(float(precision) * np.abs(levels).max(), 1e-6 * span)
    # A few whole levels are a drawing or a mask, and exact. Many equal gaps are scaled integers.
    steps = [step for step in (1, 1 / 255) if span > 4 * step]
    steps += [gaps.min()] * int(np.count_nonzero(gaps < 1.01 * gaps.min()) >= 16)
    steps = [step for step in steps if step > least]
    whole = (step for step in steps if np.abs(gaps / step - np.rint(gaps / step)).max() < 1e-3)
    return float(max(next(whole, 0.0) / math.sqrt(12), least))


def _calm_samples(strip: Array, rounding: float) -> tuple[Array, float, Array]:
    """Return where no edge is, a first guess at the noise's variance, and each column's gain."""
    valid = np.isfinite(strip[..., 0])
    if not valid.any():
        return valid, 0.0, np.ones(strip.shape[1])
    gradient = _gradient(strip, valid)
    flat = valid & (np.abs(gradient).max(axis=(2, 3)) <= 1e-3 * rounding)
    padded = np.zeros_like(valid)
    if flat.any() and _has_extrema(strip.sum(axis=-1), int(np.sum(valid & ~flat))):
        # Padding and saturation say nothing about the noise elsewhere.
        padded = ndimage.maximum_filter(flat, 2 * len(_SLOPE) - 1)
        padded &= np.count_nonzero(valid & ~padded) >= _FEWEST
    usable = ndimage.minimum_filter(valid, len(_BLUR)) & ~padded
    narrow = np.count_nonzero(usable) < _FEWEST
    usable = valid & ~padded if narrow else usable
    gradient = (gradient - np.median(gradient[usable], axis=0)) * valid[..., None, None]
    # Along the edges there is only noise, however closely they follow each other. In an image of
    # a few rows there is no such direction to look in.
    vectors = gradient[usable].reshape(-1, 2)
    along = np.abs(gradient @ ([0, 1] if narrow else np.linalg.eigh(vectors.T @ vectors)[1][:, 0]))
    magnitude = np.linalg.norm(gradient, axis=(2, 3))
    deviation, calmest = _calmest(along, magnitude, usable)
    deviation = max(deviation, _GAIN * rounding)
    # The direction was chosen for being quiet, so it understates noise in which no edge is.
    overall = 0.0 if calmest is usable else np.median(magnitude[calmest]) / _RAYLEIGH_MEDIAN
    limit = _EDGE * max(deviation, overall)
    # An edge too faint for one row shows in their mean, which has one free value in 4 rows.
    rows = valid.sum(axis=0)
    mean = np.linalg.norm(gradient[..., 1].sum(axis=0), axis=-1) / rows.clip(1)
    usual = MAD_TO_SIGMA * np.median(mean[rows > 0])
    faint = mean > np.maximum(limit * np.sqrt(4 / rows.clip(1)), _EDGE * usual)
    gains = _column_gains(strip, along * usable[..., None], calmest, deviation)
    return (magnitude <= limit) & ~faint & ~padded & (gains == 1), (deviation / _GAIN) ** 2, gains


def _gradient(strip: Array, valid: Array) -> Array:
    """Return rows × columns × channels × 2. Gaps repeat the nearest valid sample."""
    if not valid.all():
        nearest = ndimage.distance_transform_cdt(
            ~valid, return_distances=False, return_indices=True
        )
        strip = strip[tuple(nearest)]
    slopes = [ndimage.correlate1d(strip, _SLOPE, axis, mode="nearest") for axis in (0, 1)]
    return np.stack([ndimage.correlate1d(slopes[k], _BLUR, 1 - k) for k in (0, 1)], axis=-1)


def _calmest(along: Array, magnitude: Array, usable: Array) -> tuple[float, Array]:
    """Return the gradient's deviation where no edge is near, and those samples.

    A plain median would take the anatomy in a scan for noise. So it is taken again without what
    it shows to be edges, until it agrees with itself.
    """

    def deviation(chosen: Array) -> float:
        return MAD_TO_SIGMA * float(np.linalg.norm(np.median(along[chosen], axis=0)))

    around = ndimage.maximum_filter(magnitude, 5)
    calm, found = usable, deviation(usable)
    for _ in range(8):
        fewer = calm & (around <= _CALM * found)
        if not 2 * _FEWEST <= np.count_nonzero(fewer) <= 0.99 * np.count_nonzero(calm):
            break
        calm, found = fewer, deviation(fewer)
    return found, calm


def _column_gains(strip: Array, along: Array, calm: Array, deviation: float) -> Array:
    """Return how many times noisier each column is than the `calm` samples.

    Photon noise grows with brightness, and tissue is noisier than air. More noise raises both the
    finest detail and the gradient along the edges. Structure raises mostly one of them.
    """
    gains = np.ones(strip.shape[1])
    fine = np.linalg.norm(np.diff(np.diff(strip, 2, axis=0), 2, axis=1), axis=-1)
    usual = fine[calm[1:-1, 1:-1] & np.isfinite(fine)]
    if not len(usual) or not deviation:
        return gains

    def by_column(values: Array) -> Array:
        # Sorting puts NaN last, so this is the median of the valid rows.
        middle = np.isfinite(values).sum(axis=0) // 2
        medians = np.nan_to_num(np.sort(values, axis=0)[middle, np.arange(values.shape[1])])
        return np.asarray(ndimage.median_filter(medians, CONTEXT + 1, mode="mirror"))

    slopes = np.where(along.any(axis=-1), np.linalg.norm(along, axis=-1), np.nan)
    gains[1:-1] = np.minimum(
        by_column(fine) / max(float(np.median(usual)), 1e-6 * deviation),
        by_column(slopes)[1:-1] * MAD_TO_SIGMA / deviation,
    )
    # The medians themselves vary by a tenth, and edges raise them a little.
    return np.where(gains > 1.4, gains, 1.0)


def _has_extrema(values: Array, area: int) -> bool:
    """Tell noise, which has peaks and pits all over, from clean edges, which have none."""
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
    peaks = np.count_nonzero(values > ndimage.maximum_filter(values, footprint=ring))
    pits = np.count_nonzero(values < ndimage.minimum_filter(values, footprint=ring))
    return bool(min(peaks, pits) > max(2, area / 300))


def _typical(differences: Array) -> Array:
    """Drop NaN, and what lies so far out that it is a stray edge or a hot pixel."""
    squares = np.einsum("ij,ij->i", differences, differences)
    kept = np.isfinite(squares)
    if kept.any():
        # Sparse counts have a median of 0, and then the mean must do.
        typical = MAD_TO_SIGMA**2 * np.median(squares[kept]) or squares[kept].mean()
        kept &= squares <= _CALM**2 * typical
    return np.asarray(differences[kept])


def _fit_variogram(found: Array, guess: float, rounding: float) -> tuple[float, float, Array]:
    """Return the white and the correlated variance, and the length in pixels on each axis.

    `guess` is the white variance that would give the gradient that was seen along the edges.
    """
    axes, lags, variances, counts = found.T
    if variances.min() <= 0 or variances.max() <= 6 * rounding**2:
        return float(variances.min() / 6), 0.0, np.ones(2)
    # Overlapping second differences of white noise give a variance to 2/√n of itself.
    weights = np.sqrt(counts) / 2 / variances
    target = variances * weights
    white = float(np.average(variances, weights=weights**2) / 6)

    def misfit(model: Array) -> Array:
        return np.asarray(np.sum((target * np.log((model / target).clip(1e-9))) ** 2, axis=-1))

    pairs = np.stack(np.meshgrid(_LENGTHS, _LENGTHS), axis=-1).reshape(-1, 2)
    correlation = np.exp(-0.5 * (lags / pairs[:, axes.astype(int)]) ** 2)
    a, b = 6 * weights, (6 - 8 * correlation + 2 * correlation**4) * weights
    rest = b - np.outer(b @ a / (a @ a), a)
    shared = (rest @ target / (np.sum(rest**2, axis=1) + 1e-9 * (a @ a))).clip(0)
    own = ((target - shared[:, None] * b) @ a / (a @ a)).clip(0)
    shared = np.where(own > 0, shared, b @ target / np.sum(b**2, axis=1))
    misfits = misfit(own[:, None] * a + shared[:, None] * b)
    # Each extra parameter must earn three deviations: a length, and then a second one.
    misfits += 9 * (1 + (pairs[:, 0] != pairs[:, 1]))
    # Short lags alone leave room for strong, smooth noise. It would have shown in the gradient,
    # which is known to about a fifth.
    smoothed = np.sqrt(pairs**2 + 2 * _GRADIENT_VARIANCE)
    slopes = own + shared * np.prod(pairs / smoothed, axis=1) / (smoothed.max(axis=1) * _GAIN) ** 2
    misfits += (np.log((slopes / max(guess, rounding**2)).clip(1)) / 0.2) ** 2
    best = np.argmin(misfits)
    if misfit(white * a) <= misfits[best]:
        return white, 0.0, np.ones(2)
    return float(own[best]), float(shared[best]), pairs[best]
