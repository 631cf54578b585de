"""Telling whether a sample holds noise or terraces, and where its noise can be measured."""

import math
from typing import NamedTuple

import numpy as np

from ..._gradient.plan import Array
from .noise import quantile
from .sample import NEGLIGIBLE, Sample, count_rows

#: The ridges of noise stay within this many times the lower quartile of the magnitudes around
#: them. A sharp, clean edge towers over its surroundings.
_FAINT = 5
#: So many such ridges, or more, cross a block of noise. One soft edge does as well, so noise must
#: also have `_MANY_RIDGES` on average, or else cover `_MOST_AREA` of all that is not flat.
_LEAST_RIDGES, _MANY_RIDGES, _MOST_AREA = 0.8, 1.7, 0.75
#: An image is noisy if this share of its ridges are of that kind.
_LEAST_SHARE = 0.4
#: The extremes of a block that holds noise alone: of the magnitude over its lower quartile, and
#: of the residual over its median.
_EVEN_MAGNITUDE, _EVEN_RESIDUAL = 7, 8
#: Blocks of the same noise differ in roughness from their median by these factors: most, and all.
_SCATTER, _MOST_SCATTER = 1.25, 1.4
#: The quantiles of the roughness near which noise is measured, and to which it is scaled up.
_POOL, _TOP = 0.8, 0.995
#: The most that it is scaled up by.
_MOST_EXCESS = 2.0
#: The median of |[1, −2, 1] ⊗ [1, −2, 1]| on unit white noise.
_WHITE_ROUGHNESS = 6 * 0.6745
#: Noise is measured in this many blocks or more.
_LEAST_BLOCKS = 12


class Grain(NamedTuple):
    """Where a sample shows its noise."""

    #: Flat indices into the sample's maps, in its noisier parts. None if it shows no noise.
    points: Array | None
    #: The deviation of the pixels there, if their noise is white.
    white: float
    #: How much rougher than those the roughest part is.
    excess: float = 1.0
    #: About how many of the pixels there are independent at the small size.
    independent: float = 0.0


def find_grain(sample: Sample, signed: Array, spacing: tuple[float, ...]) -> Grain:
    """Find the noise in a sample from its signed strengths at a small size."""
    counts = sample.counts
    blocks = sample.blocks(signed)
    magnitudes, on_ridge = np.abs(blocks), blocks > NEGLIGIBLE
    quartile, median, peak = _block_quantiles(magnitudes, counts, (0.25, 0.5, 1))
    ridges = count_rows(on_ridge)
    faint = count_rows(on_ridge & (blocks < _FAINT * quartile[:, None]))
    if not ridges.any():
        return Grain(None, 0.0)

    # The residual is even and the gradient odd, so in noise they are independent. Taking it where
    # the gradient is low avoids edges, and biases nothing.
    residuals = sample.blocks(_residuals(sample, spacing))
    calm = (magnitudes <= median[:, None]) & sample.valid_blocks
    (roughness,) = _block_quantiles(residuals * calm, count_rows(calm), (0.5,))
    # Weighting by ridges leaves out padding, and counts the flat ground beside a clean edge.
    white = quantile(np.repeat(roughness, (ridges + 7) // 8), 0.3) / _WHITE_ROUGHNESS

    crossing = counts / sample.block_side
    noisy = (faint > _LEAST_RIDGES * crossing) & (roughness > NEGLIGIBLE / 8)
    noisy &= counts >= counts.max() / 4
    dense = faint[noisy].sum() > _MANY_RIDGES * crossing[noisy].sum()
    wide = counts[noisy].sum() > _MOST_AREA * counts[peak > NEGLIGIBLE].sum()
    if faint[noisy].sum() < _LEAST_SHARE * ridges.sum() or not (dense or wide):
        return _find_specks(sample, residuals, ridges) or Grain(None, white)

    if counts[noisy].sum() > 2000 and _is_pattern(blocks[noisy, ::7]):
        return Grain(None, white)

    # One threshold serves the whole image, so it must suit the noisiest part: the body and not
    # the air, or the bright areas if photons are counted.
    even = noisy & (peak < _EVEN_MAGNITUDE * quartile)
    even &= (residuals.max(axis=1) < _EVEN_RESIDUAL * roughness) & (counts == counts.max())
    excess = 1.0
    if even.sum() >= 0.05 * noisy.sum():
        least = quantile(roughness[even], _POOL) / _SCATTER**2
        noisy &= roughness >= min(least, np.sort(roughness[noisy])[-_LEAST_BLOCKS:][0])
        typical = quantile(roughness[noisy], 0.5)
        # One odd block, such as a label's, must not hide every faint edge.
        top = min(quantile(roughness[even], _TOP), float(np.sort(roughness[even])[-3:][0]))
        excess = min(max(top / typical / _MOST_SCATTER, 1.0), _MOST_EXCESS)
        white = quantile(roughness[noisy], 0.3) / _WHITE_ROUGHNESS
    pixels = int(counts[noisy].sum())
    independent = pixels * (int(ridges[noisy].sum()) / pixels) ** len(spacing)
    return Grain(sample.points_in(noisy), white, excess, independent)


def _is_pattern(signed: Array) -> bool:
    """Tell whether ridges are all of a height, with valleys between them, as on a checkerboard."""
    ridges, magnitudes = signed[signed > 0], np.abs(signed[signed != 0])
    if not len(ridges):
        return False
    typical = quantile(ridges, 0.5)
    return typical > 0.75 * quantile(ridges, 0.99) and quantile(magnitudes, 0.1) < 0.6 * typical


def whole_grain(sample: Sample, white: float) -> Grain:
    """Return the grain of a noise that is taken to be the same everywhere."""
    points = sample.points_in(sample.counts > 0)
    return Grain(points if len(points) else None, white, independent=math.inf)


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
    counts = sample.counts
    specked = count_rows(lone & sample.valid_blocks) > np.maximum(0.01 * counts, 2)
    if ridges[specked].sum() < _LEAST_SHARE * ridges.sum():
        return None
    power = np.square(residuals[specked], dtype=np.float64).sum(axis=1) / counts[specked]
    # Such noise has a long tail, which a measurement of the calm pixels would miss.
    return Grain(None, 1.4 * math.sqrt(quantile(power, 0.5)) / 6)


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
