"""The noise beside a measurement: white noise, noise with a Gaussian correlation, and rounding.

It is measured in a small patch, so nothing further off changes it. The gradient shows which pixels
no edge is near, and the model is fitted to their second differences at several lags (a variogram).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .. import kernels
from .._base.arrays import Floats, Integers, Mask
from .pixels import ROUNDOFF, PixelSampler

#: In standard deviations. Noise passes the detection limit at one sample in 1.7 million, so a long
#: line stays clean. It makes an outlier of one value in 2,000.
DETECTION, OUTLIER = 5, 3.5
#: A step below this share of a neighbour's may be its ringing: a sinc's side lobe is 0.22 high.
MINOR = 0.25
#: The variance of a uniform distribution of width 1: of a pixel's area, or of a rounding error.
UNIFORM_VARIANCE = 1 / 12

#: The correlation lengths that are tried, in pixels. Anything smoother is taken for structure.
_LENGTHS = np.geomspace(0.5, 5, 24)
#: Lags that span those lengths.
_LAGS = (1, 2, 3, 5, 8)
#: Half the side of a patch. It holds 50 independent samples of the smoothest noise.
PATCH = 32
#: These give a deviation to 1/√n, which is a quarter.
_FEWEST_SAMPLES = 16
#: The gradient that shows where edges are. It smooths by one pixel.
_SLOPE, _BLUR = kernels.smooth(7).weights, kernels.smooth(5, order=0, degree=1).weights
_GRADIENT_GAIN = float(np.linalg.norm(_SLOPE) * np.linalg.norm(_BLUR))
#: The calmest fifth of the gradients give their deviation, so edges may cover most of a patch.
_CALM_SHARE = 0.2
#: Two deviations differ from this ratio on. For smooth noise, each is known to about 15%.
_DISTINCT_RATIO = 1.5


class Noise(NamedTuple):
    """Variances of one pixel, summed over the channels."""

    white: float
    correlated: float
    rounding: float  # Along an edge these errors repeat, so averaging does not reduce them.
    speck: float  # The squared height of one count, where counts are sparse. Otherwise 0.
    lengths: Floats  # Of the correlation along each axis, in physical units.
    mixing: Floats  # The square root of the channels' covariance, scaled to a trace of 1.

    def variance(self) -> float:
        return self.white + self.correlated

    def scaled(self, gain: float) -> "Noise":
        return self._replace(white=self.white * gain, correlated=self.correlated * gain)

    def in_band(self, frame: Floats, pitches: Floats, widths: Floats) -> "BandNoise":
        """Return the noise of a band that runs along the first direction of `frame`.

        It has `widths` in the other directions, and pixels `pitches` apart in each.
        """
        lengths = 1 / np.linalg.norm(frame / self.lengths, axis=1)
        counts, kept = np.maximum(widths / pitches[1:], 1), 1.0
        for count, length in zip(counts, (lengths / pitches)[1:], strict=True):
            lags = np.arange(1, math.ceil(count))
            kept *= (1 + 2 * (1 - lags / count) @ gaussian(lags / length)) / count
        return BandNoise(self, lengths[0], kept, float(counts.prod()), pitches[0])


class BandNoise(NamedTuple):
    """The noise of weighted sums over a band of pixels, whose weights vary along the band."""

    pixel: Noise
    length: float  # Of the correlation along the band.
    kept: float  # The share of the correlated variance that is left of an average across it.
    rows: float  # The number of pixels across it.
    pitch: float

    @property
    def effective(self) -> float:
        """The white variance of a pixel that would disturb a fit to the profile as much."""
        noise, along = self.pixel, max(1, math.sqrt(math.pi) * self.length / self.pitch)
        return noise.white + noise.correlated * along * self.kept * self.rows + noise.rounding

    def grouped(self, size: int) -> "BandNoise":
        """Return the noise of the band if each `size` of its pixels are averaged into one."""
        pixel = self.pixel.scaled(1 / size)
        return self._replace(pixel=pixel, rows=self.rows / size, kept=self.kept * size)

    def autocovariance(self, lags: Floats) -> Floats:
        """Return the autocovariance of the averaged profile, at `lags` in pixels."""
        noise = self.pixel
        shared = noise.correlated * self.kept * gaussian(lags * self.pitch / self.length)
        return np.asarray(shared + (lags == 0) * (noise.white / self.rows + noise.rounding))

    def covariance(self, distances: Floats, weights: Floats) -> Floats:
        """Return the covariance of sums, given their `weights` (sums × pixels × channels)."""
        noise, mixed = self.pixel, weights @ self.pixel.mixing
        # Pixels at one distance share their noise, so they are gathered by the quarter pixel.
        step = self.pitch / 4
        bins = np.rint((distances - distances.min()) / step).astype(np.intp)
        binned = np.zeros((bins.max() + 1, len(weights), weights.shape[-1]))
        np.add.at(binned, bins, mixed.transpose(1, 0, 2))
        sigma = self.length / step
        shared = ndimage.gaussian_filter1d(binned, sigma, axis=0, mode="constant")
        shared *= noise.correlated * self.kept * math.sqrt(2 * math.pi) * sigma
        covariance = np.tensordot(binned, shared + noise.rounding * binned, ((0, 2), (0, 2)))
        return np.asarray(covariance + noise.white * np.tensordot(mixed, mixed, ((1, 2), (1, 2))))


class PatchNoise(NamedTuple):
    """The noise of a patch's darker and brighter part. Photon noise is linear in the light."""

    darker: Noise
    brighter: Noise
    levels: tuple[float, float]  # The mean of the channels' sum in each part.
    edges: Mask  # The pixels of the patch that are on an edge.


def gaussian(deviations: Floats) -> Floats:
    """Return a Gaussian of height 1."""
    return np.asarray(np.exp(-0.5 * deviations**2))


def rounding_variance(pixels: PixelSampler, positions: Floats) -> float:
    """Return the variance of the errors that storing the values at `positions` has made."""
    values = pixels.at(np.rint(positions).astype(np.intp))
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) < 2:
        return ROUNDOFF**2
    # Values in float64 have often been through float32, and a few operations there.
    span, gaps = levels[-1] - levels[0], np.diff(levels)
    epsilon = float(np.finfo(pixels.dtype).eps) if pixels.dtype.kind == "f" else 0.0
    least = float(max(epsilon * np.abs(levels).max(), 8 * np.finfo(np.float32).eps * span))
    # Integers are often scaled: by 1/255, or by any factor, which many levels give away.
    # A span of up to four steps is a mask or a drawing, which is exact.
    steps = [1 / pixels.unit, 1 / 255 / pixels.unit]
    for step in [gaps.min(), *steps] if len(gaps) >= 16 else steps:
        if least < step < span / 4 and np.allclose(gaps / step, np.rint(gaps / step), 0, 1e-3):
            return max(float(step) ** 2 * UNIFORM_VARIANCE, least**2)
    return least**2


def measure_noise(
    pixels: PixelSampler, centre: Floats, axes: Integers, rounding: float
) -> PatchNoise:
    """Measure the noise around `centre`, in the plane of two `axes`."""
    offsets = np.moveaxis(np.indices((2 * PATCH + 1,) * 2), 0, -1) - PATCH
    unit_steps = np.eye(pixels.ndim, dtype=np.intp)[axes]
    patch = _Patch(pixels.at(np.rint(centre).astype(np.intp) + offsets @ unit_steps), rounding)

    levels, sides = patch.split(patch.usable())
    (by_specks, speck), noises, variances = patch.specks(), [], []
    for side in sides:
        white, correlated, along_axes, mixing = patch.fit(side)
        white = max(white, by_specks - correlated)
        lengths = np.full(pixels.ndim, (along_axes * pixels.spacing[axes]).min())
        lengths[axes] = along_axes * pixels.spacing[axes]
        # Noise of half a level dithers the rounding, which then averages out like other noise.
        dithered = white + correlated > 0.5**2 * rounding / UNIFORM_VARIANCE
        left = 0.0 if dithered else rounding
        noises.append(Noise(white, correlated, left, speck, lengths, mixing))
        variances.append(white + 2 * rounding + speck + correlated * _gradient_shares(along_axes))
    # Canny's hysteresis. A patch has thousands of pixels, so it takes one deviation more.
    share = np.interp(patch.brightness, levels, (0, 1))[..., None]
    usual = (1 - share) * variances[0] + share * variances[-1]
    heights = np.sqrt(np.sum(patch.gradient**2 / usual[:, :, None], axis=(2, 3))) / _GRADIENT_GAIN
    heights *= ndimage.minimum_filter(patch.valid, len(_BLUR))
    labels, count = ndimage.label(heights > DETECTION / 2)
    highest = np.zeros(count + 1)
    np.maximum.at(highest, labels.ravel(), heights.ravel())
    edges = (highest[labels] > DETECTION + 1) & (heights > MINOR * highest[labels])
    return PatchNoise(noises[0], noises[-1], levels, edges)


class _Patch:
    """A square of pixels (rows × columns × channels), and its gradient."""

    def __init__(self, values: Floats, rounding: float) -> None:
        self.valid, self.rounding = np.isfinite(values[..., 0]), rounding
        if not self.valid.all():
            nearest = ndimage.distance_transform_cdt(
                ~self.valid, return_distances=False, return_indices=True
            )
            values = np.nan_to_num(values[tuple(nearest)])
        blurred = [ndimage.correlate1d(values, _BLUR, 1 - axis) for axis in (0, 1)]
        slopes = [ndimage.correlate1d(blurred[axis], _SLOPE, axis) for axis in (0, 1)]
        self.values, self.gradient = values, np.stack(slopes, axis=-1)
        self.brightness = ndimage.correlate1d(blurred[0].sum(axis=-1), _BLUR, 0)
        self.constant = np.hypot(*slopes).max(axis=-1) <= ROUNDOFF * math.sqrt(rounding)
        if self.valid.any():  # Even shading is no noise.
            self.gradient -= np.median(self.gradient[self.valid][::3], axis=0)

    def is_noisy(self, region: Mask) -> bool:
        """Tell noise, which has peaks and pits all over, from clean shapes and lines."""
        values = self.values.sum(axis=-1) + self.brightness  # Rounded values alone would tie.
        lowest, highest = _neighbours(values)
        peaks, pits = np.sum(region & (values > highest)), np.sum(region & (values < lowest))
        # Noise has one of each in every 2√3·π·length² pixels (Longuet-Higgins, 1957).
        fewest = region.sum() / (2 * math.sqrt(3) * math.pi * _LENGTHS[-1] ** 2)
        return bool(min(peaks, pits) > fewest)

    def specks(self) -> tuple[float, float]:
        """Return the variance and squared height of lone pixels on flat ground: sparse counts."""
        lowest, highest = _neighbours(self.values)
        squares = np.sum((self.values - lowest) ** 2 * (lowest == highest), axis=-1)
        squares = np.sort(squares[squares > 0])[:-1]  # One is a hot pixel.
        return float(squares.sum() / self.valid.size), float(squares.sum() / max(len(squares), 1))

    def usable(self) -> Mask:
        """Return the valid pixels, less padding and saturation, which say nothing about noise."""
        if not self.constant.any():
            return self.valid
        rest = self.valid & ~ndimage.maximum_filter(self.constant, 2 * len(_SLOPE) - 1)
        return rest if rest.sum() >= _FEWEST_SAMPLES and self.is_noisy(rest) else self.valid

    def split(self, region: Mask) -> tuple[tuple[float, float], list[Mask]]:
        """Return two levels and the darker and brighter part, or one part if noise is even."""
        if region.any():
            level = float(np.quantile(self.brightness[region][::3], [0.01, 0.99]).mean())
            above = self.brightness >= level
            sides = [region & ndimage.minimum_filter(each, len(_BLUR)) for each in (~above, above)]
            if min(map(np.count_nonzero, sides)) >= _FEWEST_SAMPLES:
                dark, bright = (self.brightness[side] for side in sides)
                # Noise alone has a darker and a brighter half too, but these are not far apart.
                apart = bright.mean() - dark.mean() > 2 * DETECTION * min(dark.std(), bright.std())
                detail = np.abs(self.values.sum(axis=-1) - self.brightness)
                details = [np.median(detail[side]) for side in sides]
                uneven = max(details) > _DISTINCT_RATIO * min(details)
                if apart and uneven and self.is_noisy(sides[np.argmax(details)]):
                    return (dark.mean(), bright.mean()), sides
        return (0.0, 0.0), [region]

    def deviations(self, region: Mask) -> tuple[float, float]:
        """Return the deviation that noise gives a gradient: overall, and in the quietest direction.

        The length of a noise gradient has a Rayleigh distribution. A grating has no calm pixels,
        but only noise in its quietest direction, which the structure tensor gives.
        """
        gradient = self.gradient[region][::3]  # Neighbours say nearly the same.
        lengths = np.sort(np.hypot(gradient[..., 0], gradient[..., 1]), axis=0)
        calmest = np.linalg.norm(lengths[int(_CALM_SHARE * len(lengths))])
        overall = quiet = float(calmest) / math.sqrt(-2 * math.log(1 - _CALM_SHARE))
        if min(self.valid.any(axis=0).sum(), self.valid.any(axis=1).sum()) >= len(_SLOPE):
            vectors = gradient.reshape(-1, 2)
            along = np.abs(vectors @ np.linalg.eigh(vectors.T @ vectors)[1][:, 0])
            middle = np.median(along.reshape(lengths.shape), axis=0)
            quiet = float(np.linalg.norm(middle) / special.ndtri(0.75))
        else:  # In an image of a few rows, the gradient has only one component.
            overall = quiet = float(calmest / special.ndtri((1 + _CALM_SHARE) / 2))
        least = _GRADIENT_GAIN * math.sqrt(self.rounding)
        return max(min(overall, 2 * quiet), least), max(min(overall, quiet), least)

    def fit(self, region: Mask) -> tuple[float, float, Floats, Floats]:
        """Return the white and the correlated variance, the lengths in pixels, and the mixing."""
        channels = self.values.shape[-1]
        overall, quiet = self.deviations(region) if region.any() else (0.0, 0.0)
        seen = (quiet / _GRADIENT_GAIN) ** 2
        # Noise exceeds three deviations at one pixel in a hundred. Busy parts do so all over.
        squares = np.einsum("yxck,yxck->yx", self.gradient, self.gradient)
        entries = self._variogram(region & (squares < (3 * overall) ** 2))
        if not entries:
            return seen, 0.0, np.ones(2), np.eye(channels) / math.sqrt(channels)
        axes, lags, counts, covariances = map(np.array, zip(*entries, strict=True))
        # The shortest lag holds the least texture.
        between = covariances[0] if covariances[0].any() else np.eye(channels)
        scales, vectors = np.linalg.eigh(between / np.trace(between))
        variances = np.trace(covariances, axis1=1, axis2=2).clip(ROUNDOFF * self.rounding)
        white, correlated, lengths = _fit_variogram(axes, lags, counts, variances, seen)
        # Leaving out those pixels has taken 5% off the variance of smooth noise.
        return white, correlated / 0.95, lengths, vectors * np.sqrt(scales.clip(0))

    def _variogram(self, calm: Mask) -> list[tuple[int, int, int, Floats]]:
        """Return the axis, lag, count and covariance of second differences within `calm`."""
        entries = list[tuple[int, int, int, Floats]]()
        for axis in (0, 1):
            values, whole = self.values.swapaxes(0, axis).copy(), calm.swapaxes(0, axis)
            for lag in range(1, _LAGS[-1] + 1):
                whole = whole[:-2] & whole[1:-1] & whole[2:]
                if lag in _LAGS and (count := np.count_nonzero(whole)) >= _FEWEST_SAMPLES:
                    differences = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
                    kept = (differences * whole[..., None]).reshape(-1, values.shape[-1])
                    entries.append((axis, lag, int(count), kept.T @ kept / count))
        return entries


def _neighbours(values: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and the highest of each pixel's eight neighbours."""
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
    return (
        ndimage.minimum_filter(values, footprint=ring, mode="mirror", axes=(0, 1)),
        ndimage.maximum_filter(values, footprint=ring, mode="mirror", axes=(0, 1)),
    )


def _fit_variogram(
    axes: Integers, lags: Integers, counts: Integers, variances: Floats, seen: float
) -> tuple[float, float, Floats]:
    """Return the white and the correlated variance, and the length in pixels on each axis.

    `seen` is the white variance that would give the gradient that was seen.
    """
    # Overlapping second differences give a variance to 2/√n of itself.
    weights = np.sqrt(counts) / 2 / variances
    target = variances * weights
    # A second difference has the variance 6 − 8ρ(lag) + 2ρ(2 lag), and ρ(2 lag) is ρ(lag)⁴ here.
    lengths = np.stack(np.meshgrid(_LENGTHS, _LENGTHS), axis=-1).reshape(-1, 2)
    rho = gaussian(lags / lengths[:, axes])
    by_white, by_correlated = 6 * weights, (6 - 8 * rho + 2 * rho**4) * weights

    def chi_squared(model: Floats) -> Floats:
        return np.asarray(np.sum((target * np.log((model / target).clip(ROUNDOFF))) ** 2, axis=-1))

    # For each pair of lengths, the two variances are a linear fit.
    norm = by_white @ by_white
    unlike = by_correlated - np.outer(by_correlated @ by_white / norm, by_white)
    correlated = (unlike @ target / (np.sum(unlike**2, axis=1) + ROUNDOFF * norm)).clip(0)
    white = ((target - correlated[:, None] * by_correlated) @ by_white / norm).clip(0)
    costs = chi_squared(white[:, None] * by_white + correlated[:, None] * by_correlated)
    # A length, and then a second one, must each improve the fit by more than chance.
    costs += OUTLIER**2 * (1 + (lengths[:, 0] != lengths[:, 1]))
    best, white_alone = np.argmin(costs), float(target @ by_white / norm)
    if chi_squared(white_alone * by_white) <= costs[best]:
        return white_alone, 0.0, np.ones(2)
    # Faint structure also raises the long lags, but noise would show in the calmest gradients too.
    most = max(_DISTINCT_RATIO**2 * seen - white[best], 0) / _gradient_shares(lengths[best]).min()
    return float(white[best]), float(min(correlated[best], most)), lengths[best]


def _gradient_shares(lengths: Floats) -> Floats:
    """Return the variance of each axis's gradient in correlated noise, over that in white noise."""
    # The gradient smooths with a variance of 1, and its difference adds 1/3 along its slope.
    smoothed = np.sqrt(lengths**2 + 2 * np.array([[4 / 3, 1], [1, 4 / 3]]))
    return np.asarray(
        np.prod(lengths / smoothed, axis=1) / (smoothed.diagonal() * _GRADIENT_GAIN) ** 2
    )
