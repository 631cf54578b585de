"""The bright or dark regions of an image that edges outline, each at its own threshold."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from .._base.arrays import Array
from .._base.jit import jit
from .evidence import gradient, spread_out
from .inputs import ImageReader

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


class LabelWeights(NamedTuple):
    """How `label_objects` judges regions, and when it parts them."""

    #: The powers of a region's size and roundness, which multiply the gradient on its boundary.
    size_power: float = 1.0
    roundness_power: float = 1.5
    #: The gradient that noise can give a whole boundary, as a multiple of its root mean square.
    noise_floor: float = 2.5
    #: The least salience of an object, as a share of the usual object's.
    least_salience: float = 0.1
    #: How much narrower a neck must be than the objects that it joins, as a logarithm.
    neck: float = 0.14
    #: How much a dark line between them counts beside that.
    valley: float = 0.37
    #: The scale of texture, which is no dark line, as a share of an object's radius.
    texture: float = 0.1


LABEL_WEIGHTS = LabelWeights()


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


#: Enough for a slope, a vignette, or a spot of light off the centre.
_DEGREE = 4


def shading(slopes: Array, valid: Array, spacing: Array) -> Array:
    """Return the smooth part of each channel, given the gradient as axes × channels × pixels.

    The polynomial is fitted to the gradient, by least absolute errors. Objects of any size then
    disturb it only at their edges, which are outliers.
    """
    ndim = valid.ndim
    points = np.unravel_index(spread_out(np.flatnonzero(valid), 2000), valid.shape)
    orders = np.array([k for k in np.ndindex((_DEGREE + 1,) * ndim) if 0 < sum(k) <= _DEGREE])
    values, derivatives = [], []
    for length, step in zip(valid.shape, spacing, strict=True):
        places = (2 * np.arange(length) + 1) / length - 1
        values.append(legendre.legvander(places, _DEGREE))
        derivative = legendre.legval(places, legendre.legder(np.eye(_DEGREE + 1))).T
        derivatives.append(derivative * 2 / (length * step))

    def along(axis: int) -> Array:
        factors = [derivatives[k] if k == axis else values[k] for k in range(ndim)]
        return np.asarray(np.prod([factors[k][points[k]][:, orders[:, k]] for k in range(ndim)], 0))

    design = np.vstack([along(axis) for axis in range(ndim)])
    seen = np.vstack([component[(slice(None), *points)].T for component in slopes])
    fitted = np.zeros((len(orders), seen.shape[1]))
    for _ in range(6):
        errors = np.linalg.norm(
            (seen - design @ fitted).reshape(ndim, -1, seen.shape[1]), axis=(0, 2)
        )
        weighted = design.T / np.tile(np.maximum(errors, np.median(errors) / 2 + 1e-9), ndim)
        fitted = np.linalg.lstsq(weighted @ design, weighted @ seen, rcond=None)[0]

    result = np.zeros((seen.shape[1], *(_DEGREE + 1,) * ndim), np.float32)
    result[(slice(None), *orders.T)] = fitted.T
    for matrix in values:
        result = np.tensordot(result, matrix.astype(np.float32), (1, 1))
    return result


# What is summed over a region.
_SIZE, _BOUNDARY, _EDGE, _BORDER, _BEST = range(5)
_UNSEEN, _BEYOND = -1, -2


@jit
def best_regions(
    order: Array,
    strength: Array,
    offsets: Array,
    faces: Array,
    floor: float,
    most_border: float,
    size_power: float,
    roundness_power: float,
) -> tuple[Array, Array]:
    """Return a flat label image of disjoint regions with the most merit, and each one's merit.

    Merit is the mean `strength` on a region's boundary less `floor`, times powers of its size
    and roundness. `order` lists the pixels from the highest down, and all others are beyond the
    image, as a margin must be. A pixel has size 1, and `faces` towards its neighbours at
    `offsets`. A region with more than `most_border` of faces towards beyond is background.
    """
    ndim = len(offsets) // 2
    # The boundary of a ball of size 1, counted in pixel faces.
    ball = 8 / np.sqrt(np.pi) if ndim == 2 else 1.5 * (36 * np.pi) ** (1 / 3)
    region_of = np.full(len(strength), _BEYOND, np.int32)
    for pixel in order:
        region_of[pixel] = _UNSEEN
    # A region starts at each peak. No two peaks are neighbours.
    most = len(strength) // 2 + 1
    sums, joined, newest = np.empty((most, 5)), np.empty(most, np.int32), np.empty(most, np.int32)
    parent, merit = np.full(len(strength), -1, np.int32), np.zeros(len(strength), np.float32)
    count = 0
    for pixel in order:
        region, boundary, edge, border = -1, 0.0, 0.0, 0.0
        for k in range(len(offsets)):
            other = region_of[pixel + offsets[k]]
            if other == _BEYOND:
                border += faces[k]
                continue
            face = faces[k] if other == _UNSEEN else -faces[k]
            boundary += face
            edge += face * (np.float64(strength[pixel]) + strength[pixel + offsets[k]]) / 2
            if other == _UNSEEN:
                continue
            while joined[other] != other:
                joined[other] = joined[joined[other]]
                other = joined[other]
            if other == region:
                continue
            parent[newest[other]] = pixel
            if region < 0:
                region = other
                continue
            if sums[other, _SIZE] > sums[region, _SIZE]:
                region, other = other, region
            joined[other] = region
            for column in range(5):
                sums[region, column] += sums[other, column]
        if region < 0:
            region = joined[count] = count
            for column in range(5):
                sums[region, column] = 0
            count += 1
        region_of[pixel], newest[region] = region, pixel
        total = sums[region]
        total[_SIZE] += 1
        total[_BOUNDARY] += boundary
        total[_EDGE] += edge
        total[_BORDER] += border
        excess = total[_EDGE] - floor * total[_BOUNDARY]
        if excess > 0 and total[_BOUNDARY] > 1e-3 and total[_BORDER] <= most_border:
            around = total[_BOUNDARY] + total[_BORDER]
            log_size = np.log(total[_SIZE])
            log_roundness = np.log(ball / around) + log_size * (1 - 1 / ndim)
            value = (
                excess / around * np.exp(size_power * log_size + roundness_power * log_roundness)
            )
            if value > total[_BEST]:
                total[_BEST] = merit[pixel] = value

    # From the lowest pixel up, the first region that beat all its parts claims them.
    labels, merits = region_of, np.zeros(count + 1)
    labels[:] = 0
    count = 0
    for pixel in order[::-1]:
        if parent[pixel] >= 0 and labels[parent[pixel]]:
            labels[pixel] = labels[parent[pixel]]
        elif merit[pixel] > 0:
            count += 1
            labels[pixel], merits[count] = count, merit[pixel]
    return labels, merits[: count + 1]
