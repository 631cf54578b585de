"""The bright or dark regions of an image that edges outline, each at its own threshold."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .channels import gradient, spread_out
from .inputs import ImageReader
from .shading import shading
from .weights import LabelWeights

#: The scales that are tried, in pixels, until the strongest edges are so many times the noise.
_SIGMAS, _CLEAR = (1.0, 1.5, 2.25, 3.4), 8.0
#: Noise reaches this multiple of its root mean square in one pixel of ten million.
_VISIBLE = 4.0
#: A slope of less than this share of the image's range in a pixel is no edge.
_FLAT = 2e-4
#: The quietest twentieth of pure noise has this share of its root mean square, in 2D and 3D.
_QUIETEST = {2: 0.62, 3: 0.78}
#: A scanner's blur raises the noise above what neighbouring pixels show, by up to this factor.
_MOST_CORRELATION = 4.0


class Regions(NamedTuple):
    """A label image, how well edges outline it, and the smoothed image that it was cut from."""

    labels: Array
    merit: float
    height: Array


def find_regions(
    channels: Array, valid: Array, scan: ImageReader, polarity: str, weights: LabelWeights
) -> Regions:
    """Return the regions of a polarity, or of the one whose regions are better outlined."""
    spacing, workers = scan.spacing, scan.plan.workers
    channels = channels - shading(gradient(channels, 2.0, spacing, workers), valid, spacing)
    best = 0.0
    for scale in _SIGMAS:
        slopes = gradient(channels, scale, spacing, workers)
        squares = np.square(slopes, out=slopes).sum(axis=(0, 1))
        level = _noise(channels, squares, valid, scale, spacing) + _FLAT
        # An edge has many pixels, and a hot pixel has few.
        steepest = squares[valid]
        rank = max(len(steepest) - 30, 0)
        ratio = math.sqrt(np.partition(steepest, rank)[rank]) / level
        if ratio > best:
            best, sigma, noise, strength = ratio, scale, level, np.sqrt(squares)
        if ratio > _CLEAR:
            break
    if best < _VISIBLE:
        return Regions(np.zeros(valid.shape, np.int32), 0.0, channels[0])
    del slopes, squares, steepest
    strength, floor = np.pad(strength, 1), weights.noise_floor * noise
    smooth = ndimage.gaussian_filter(channels, (0, *(sigma / spacing)))
    found = (
        _best_level_sets(height, strength, floor, valid, spacing, weights)
        for height in _heights(smooth, polarity)
    )
    return max(found, key=lambda regions: regions.merit)


def renumber(labels: Array, keep: Array) -> Array:
    """Keep label k if ``keep[k - 1]``, and number those from 1."""
    return np.asarray(np.r_[0, keep.cumsum() * keep].astype(np.int32)[labels])


def _heights(channels: Array, polarity: str) -> Iterator[Array]:
    """Yield images in which the objects may be the high parts."""
    grey = channels.sum(axis=0)
    if polarity != "dark":
        yield grey
    if polarity != "bright":
        yield -grey
    if polarity == "auto" and len(channels) > 1:
        # Objects may differ from the background in hue alone. The median is its colour.
        usual = np.median(spread_out(channels.reshape(len(channels), -1), 5000), axis=1)
        yield np.linalg.norm(np.moveaxis(channels, 0, -1) - usual, axis=-1)


def _noise(channels: Array, squares: Array, valid: Array, sigma: float, spacing: Array) -> float:
    """Return the root mean square of the gradient that noise alone would give.

    It is read in the quietest places. Where objects leave none, pixel-to-pixel noise bounds it.
    """
    local = ndimage.uniform_filter(squares, np.ceil(5 * sigma / spacing).astype(int).tolist())
    quiet = np.quantile(spread_out(local[valid], 100_000), 0.05)
    noise = math.sqrt(max(quiet, 0)) / _QUIETEST[valid.ndim]
    jumps = np.diff(channels, 2)[:, valid[..., 1:-1]]
    if not jumps.size:
        return noise
    # The median of a second difference of white noise, and a Gaussian derivative's gain for it.
    white = np.linalg.norm(np.median(np.abs(spread_out(jumps, 50_000)), axis=1)) / 1.652
    shares = np.minimum(spacing / (2 * math.sqrt(math.pi) * sigma), 1)
    gain = math.sqrt(shares.prod() * (0.5 / np.maximum(sigma, spacing) ** 2).sum())
    return min(noise, _MOST_CORRELATION * float(white) * gain)


def _best_level_sets(
    height: Array,
    strength: Array,
    floor: float,
    valid: Array,
    spacing: Array,
    weights: LabelWeights,
) -> Regions:
    from .level_sets import best_regions

    # Sixteen bits sort in linear time. The arcsinh keeps a few hot pixels from taking the range.
    levels = np.arcsinh(4 * height[valid])
    levels = (levels.max() - levels) * (65535 / max(float(np.ptp(levels)), 1e-6))
    padded = np.pad(valid, 1)
    order = np.flatnonzero(padded)[np.argsort(levels.astype(np.uint16), kind="stable")]
    strides = np.cumprod((*padded.shape[1:], 1)[::-1])[::-1]
    faces = math.prod(spacing) ** (1 / len(spacing)) / spacing
    border = faces @ [np.count_nonzero(np.diff(padded, axis=axis)) for axis in range(valid.ndim)]
    labels, merits = best_regions(
        order,
        strength.ravel(),
        np.r_[strides, -strides],
        np.r_[faces, faces],
        floor,
        border / 2,
        weights.size_power,
        weights.roundness_power,
    )
    labels, merits = labels.reshape(padded.shape)[(slice(1, -1),) * valid.ndim], merits[1:]
    if not len(merits):
        return Regions(labels, 0.0, height)

    # Specks and the background's own texture are both fainter and smaller than the usual object.
    sizes = np.bincount(labels.ravel())[1:]
    salience = merits / sizes**weights.size_power * sizes ** (0.5 / valid.ndim)
    ranks, votes = np.argsort(salience), np.sqrt(merits * sizes)
    usual = salience[ranks[np.searchsorted(votes[ranks].cumsum(), votes.sum() / 2)]]
    keep = salience >= weights.least_salience * usual
    return Regions(renumber(labels, keep), float(merits[keep].sum()), height)
