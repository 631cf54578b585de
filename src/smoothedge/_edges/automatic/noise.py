"""Telling noise from structure, and measuring what it does to the gradient."""

import math
from typing import NamedTuple

import numpy as np

from ..._gradient.plan import Array
from .sample import NEGLIGIBLE, Sample

#: In noise, this share of the pixels or more are ridges that stay within `_FAINT` times the lower
#: quartile of the magnitudes around them. A clean edge towers over its surroundings.
_LEAST_RIDGES, _FAINT = 0.05, 5
#: An image is noisy if this share of its ridges are of that kind.
_LEAST_SHARE = 0.4
#: The extremes of a block that holds noise alone: of the magnitude over its lower quartile, and
#: of the residual over its median.
_EVEN_MAGNITUDE, _EVEN_RESIDUAL = 7, 8
#: Blocks of the same noise differ in roughness by up to this factor from their median.
_SCATTER = 1.25
_TOP, _POOL = 0.98, 0.75
#: The median of |[1, −2, 1] ⊗ [1, −2, 1]| on unit white noise.
_WHITE_ROUGHNESS = 6 * 0.6745
_SPECK_TAIL = 1.4
_POINTS = 6000
#: A point counts as free of edges if no magnitude within `_REACH` sigmas is `_CALM` deviations
#: above the median.
_REACH, _CALM = 1.8, 2.2
#: The median of Rayleigh's distribution, and the distance from its quantile 0.2 to 0.6.
RAYLEIGH_MEDIAN, _RAYLEIGH_SPREAD = 1.177, 0.686


class Noise(NamedTuple):
    """The gradient's magnitude where there is no edge.

    Whatever the number of axes and channels, and on a slope too, its tail is close to that of a
    normal distribution about `median`, whose `deviation` is that of the noisiest component.
    """

    median: float = 0.0
    deviation: float = 0.0

    def level(self, deviations: float) -> float:
        return self.median + deviations * self.deviation

    def times(self, factor: float) -> "Noise":
        return Noise(self.median * factor, self.deviation * factor)


class Grain(NamedTuple):
    """Where a sample shows its noise."""

    #: Flat indices into the sample's maps, in its noisier parts. None if it shows no noise.
    points: Array | None
    #: The deviation of the pixels there, if their noise is white.
    white: float
    #: How much rougher than those the roughest part is.
    excess: float = 1.0


def quantile(values: Array, fraction: float) -> float:
    """Return the value at a rank. `numpy.quantile` takes ten times as long on few values."""
    rank = int(fraction * (values.size - 1))
    return float(np.partition(values, rank, axis=None)[rank])


def find_grain(sample: Sample, signed: Array, spacing: tuple[float, ...]) -> Grain:
    """Find the noise in a sample from its signed strengths at a small size."""
    counts = _count(sample.valid_blocks)
    blocks = sample.blocks(signed)
    magnitudes, on_ridge = np.abs(blocks), blocks > NEGLIGIBLE
    quartile, median, peak = _block_quantiles(magnitudes, counts, (0.25, 0.5, 1))
    ridges, faint = _count(on_ridge), _count(on_ridge & (blocks < _FAINT * quartile[:, None]))
    if not ridges.any():
        return Grain(None, 0.0)

    # The residual is even and the gradient odd, so in noise they are independent. Taking it where
    # the gradient is low avoids edges, and biases nothing.
    residuals = sample.blocks(_residuals(sample, spacing))
    calm = (magnitudes <= median[:, None]) & sample.valid_blocks
    (roughness,) = _block_quantiles(residuals * calm, _count(calm), (0.5,))
    # Weighting by ridges leaves out padding, and counts the flat ground beside a clean edge.
    white = quantile(np.repeat(roughness, (ridges + 7) // 8), 0.3) / _WHITE_ROUGHNESS

    noisy = (faint > _LEAST_RIDGES * counts) & (roughness > NEGLIGIBLE / 8)
    noisy &= counts >= counts.max() / 4
    if faint[noisy].sum() < _LEAST_SHARE * ridges.sum():
        return _find_specks(sample, residuals, ridges) or Grain(None, white)

    # One threshold serves the whole image, so it must suit the noisiest part: the body and not
    # the air, or the bright areas if photons are counted.
    even = noisy & (peak < _EVEN_MAGNITUDE * quartile)
    even &= residuals.max(axis=1) < _EVEN_RESIDUAL * roughness
    if even.sum() < 0.05 * noisy.sum():
        return Grain(sample.points_in(noisy, _POINTS), white)
    noisy &= roughness >= quantile(roughness[even], _POOL) / _SCATTER**2
    typical = quantile(roughness[noisy], 0.5)
    excess = max(quantile(roughness[even], _TOP) / typical / _SCATTER, 1.0)
    white = quantile(roughness[noisy], 0.3) / _WHITE_ROUGHNESS
    return Grain(sample.points_in(noisy, _POINTS), white, excess)


def _find_specks(sample: Sample, residuals: Array, ridges: Array) -> Grain | None:
    """Find noise that leaves most pixels alone, such as a few photons, by its lone pixels."""
    pixels = sample.mosaic.sum(axis=0)
    flat = pixels.ravel()
    above, below = np.ones((2, flat.size), bool)
    for axis in range(pixels.ndim):
        if sample.shape[axis + 1] > 2:
            stride = math.prod(pixels.shape[axis + 1 :])
            change = flat[stride:] - flat[:-stride]
            rises, falls = change > NEGLIGIBLE, change < -NEGLIGIBLE
            above[stride:] &= rises
            above[:-stride] &= falls
            below[stride:] &= falls
            below[:-stride] &= rises
    lone = sample.blocks(sample.crop((above ^ below).reshape(pixels.shape)))
    counts = _count(sample.valid_blocks)
    specked = _count(lone & sample.valid_blocks) > np.maximum(0.01 * counts, 2)
    if ridges[specked].sum() < _LEAST_SHARE * ridges.sum():
        return None
    power = np.square(residuals[specked], dtype=np.float64).sum(axis=1) / counts[specked]
    # Such noise has a long tail, which a measurement of the calm pixels would miss.
    return Grain(None, _SPECK_TAIL * math.sqrt(quantile(power, 0.5)) / 6)


def measure_noise(magnitudes: Array, points: Array, sigmas: list[float], start: Noise) -> Noise:
    """Fit the magnitudes at those of `points` that no edge is near.

    What is an edge depends on the noise, so the fit starts from the calmest points and grows until
    it agrees with itself. That works even where edges cover nine tenths of the picture.
    """
    flat = magnitudes.ravel()
    points = points[np.argsort(flat[points])]
    values = flat[points]
    offsets = [
        sign * max(1, round(part * _REACH * sigma)) * math.prod(magnitudes.shape[axis + 1 :])
        for axis, sigma in enumerate(sigmas, 1)
        for part in (0.5, 1)
        for sign in (-1, 1)
    ]
    around = flat.take(np.array([0, *offsets])[:, None] + points, mode="clip").max(axis=0)
    # A fit to a few independent points can agree with itself by chance.
    least = quantile(around, min(max(0.03, 60 * math.prod(sigmas) / len(points)), 0.5))
    least = max(least, start.level(_CALM))
    limit, count = least, 0
    for _ in range(8):
        kept = values[around <= limit]
        low, median, high = (float(kept[int(f * (len(kept) - 1))]) for f in (0.2, 0.5, 0.6))
        noise = Noise(median, (high - low) / _RAYLEIGH_SPREAD)
        if len(kept) <= 1.005 * count:
            break
        limit, count = max(noise.level(_CALM), least), len(kept)
    return noise


def find_quantum(sample: Sample) -> float:
    """Return the step to which the values were rounded if that left terraces, or else 0.

    Terraces are steps of the least height at many levels. A drawing has them at a few.
    """
    steps = []
    for channel in sample.mosaic:
        values, bends = [], []
        for lines, valid in sample.lines(channel):
            bend = np.abs(lines[:, :-2] - 2 * lines[:, 1:-1] + lines[:, 2:])
            known = valid[:, :-2] & valid[:, 1:-1] & valid[:, 2:]
            values.append(lines[:, 1:-1][known])
            bends.append(bend[known])
        levels = np.concatenate(values)
        gaps = np.diff(np.sort(levels))
        gaps = gaps[gaps > NEGLIGIBLE]
        if len(gaps):
            step = float(gaps.min())
            least = levels[np.abs(np.concatenate(bends) - step) < step / 4]
            count = len(np.unique(np.round((least - least[:1]) / step)))
            if count >= 12 or (count >= 4 and gaps.sum() > 50.5 * step):
                steps.append(step)
    return math.hypot(*steps)


def _count(blocks: Array) -> Array:
    return np.asarray(blocks.view(np.uint8).sum(axis=1, dtype=np.uint16), np.intp)


def _block_quantiles(blocks: Array, counts: Array, fractions: tuple[float, ...]) -> list[Array]:
    """Return quantiles of the `counts` greatest values in each row. The rest must be 0."""
    ordered, rows = np.sort(blocks, axis=1), np.arange(len(blocks))
    spans = np.maximum(counts - 1, 0)
    return [ordered[rows, -1 - ((1 - fraction) * spans).astype(int)] for fraction in fractions]


def _residuals(sample: Sample, spacing: tuple[float, ...]) -> Array:
    """Return the absolute mixed fourth difference in the finest plane, which ignores shading."""
    shape = sample.mosaic.shape[1:]
    axes = [axis for axis, length in enumerate(sample.shape[1:]) if length > 2]
    axes = sorted(axes, key=lambda axis: (spacing[axis], -axis))[:2]
    total = np.zeros(shape, np.float32)
    inner = total[tuple(slice(1, -1) if a in axes else slice(None) for a in range(len(shape)))]
    for channel in sample.mosaic if axes else ():
        for axis in axes:
            channel = np.diff(channel, 2, axis)
        inner += np.abs(channel)
    residuals = sample.crop(total) / len(sample.mosaic)
    return residuals if sample.valid is None else residuals * sample.valid
