"""The bright or dark regions of an image that edges outline, each at its own threshold.

The regions above all thresholds form a tree, which union-find builds from the brightest pixel down
(C. Berger and others, "Effective component tree computation", ICIP 2007).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from .._base.arrays import Array, Floats, Integers, Mask
from .._base.jit import compiled
from .._edges.automatic import boundary_probability
from .evidence import SURE, gradient, noise_level, sample_pixels, steepness, usual_colour
from .inputs import ImageReader

#: The scales that are tried, in pixels, until the strongest edges are so many times the noise.
_SIGMAS, _CLEAR = (1.0, 1.5, 2.25, 3.4), 8.0
#: Noise reaches this multiple of its root mean square in one pixel of ten million.
_VISIBLE = 4.0
#: An edge has at least so many pixels, and a hot pixel has fewer.
_EDGE_PIXELS = 30
#: The degree of the lighting: enough for a slope, a vignette, or a spot of light off the centre.
_DEGREE = 4
#: Heights have 16 bits, which sort in linear time. This one marks masked pixels and the margin.
_BEYOND = 65535
#: What is summed over a region: its pixels, its faces, the slopes on those, its faces towards
#: `_BEYOND`, and the merit of its best parts.
_SIZE, _BOUNDARY, _EDGE, _BORDER, _BEST = range(5)
#: A region's links: a shortcut to its root, what it merged into, when, and when it was at its best.
_ROOT, _PARENT, _MERGED, _PEAKED = range(4)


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
    #: How much a boundary between them counts beside that.
    line: float = 1.0


LABEL_WEIGHTS = LabelWeights()


class Regions(NamedTuple):
    """A label image, and how it was found."""

    labels: Integers
    #: How well edges outline each label, from label 1 on.
    merits: Floats
    #: The probability of a boundary at each pixel, in percent.
    chances: Array
    #: Whether the regions are "bright", "dark", or of another "hue" than this colour.
    kind: str
    background: Floats
    #: The scale of the edges.
    sigma: float

    def height(self, channels: Floats, spacing: Floats) -> Floats:
        """Return a smooth image in which the regions are the high parts."""
        height = np.zeros(channels.shape[1:], np.float32)
        for channel, usual in zip(channels, self.background, strict=True):
            smooth = ndimage.gaussian_filter(channel, self.sigma / spacing)
            height += np.square(smooth - usual) if self.kind == "hue" else smooth
        if self.kind == "hue":
            return np.sqrt(height, out=height)
        return np.negative(height, out=height) if self.kind == "dark" else height


def find_regions(
    channels: Floats, valid: Mask, scan: ImageReader, polarity: str, weights: LabelWeights
) -> Iterator[Regions]:
    """Yield the regions of each kind that `polarity` allows, unless the image is blank."""
    spacing, best = scan.spacing, 0.0
    for scale in _SIGMAS:
        slopes = steepness(channels, scale, spacing, scan.plan.workers)
        level = noise_level(slopes[sample_pixels(valid, 50_000)], valid.ndim)
        ranked = slopes[valid]
        ranked.partition(rank := max(len(ranked) - _EDGE_PIXELS, 0))
        if (ratio := ranked[rank] / level) > best:
            best, sigma, noise, strength = ratio, scale, level, slopes
        del slopes, ranked
        if ratio > _CLEAR:
            break
    chances = boundary_probability(channels, valid, workers=scan.plan.workers)
    if best < _VISIBLE and np.count_nonzero(chances > SURE) < _EDGE_PIXELS:
        return
    # A slope counts as far as it exceeds the noise, and in full where the model is sure of it.
    strength -= np.clip((SURE - chances) / (SURE - 0.5), 0, 1) * (weights.noise_floor * noise)
    strength, chances = np.pad(strength, 1), (100 * chances).astype(np.uint8)
    kinds = ["bright", "dark", "hue"][: 2 + (len(channels) > 1)]
    background = usual_colour(channels, valid)
    for kind in kinds if polarity == "auto" else [polarity]:
        found = Regions(np.empty(0, np.int32), np.empty(0), chances, kind, background, sigma)
        levels = _levels(found.height(channels, spacing), valid)
        labels, merits = _best_regions(levels, strength, spacing, weights)
        del levels
        yield found._replace(labels=labels, merits=merits)


def remove_shading(channels: Floats, valid: Mask, scan: ImageReader) -> None:
    """Subtract uneven lighting from each channel, in place.

    A polynomial is fitted to the gradient, by least absolute errors. Objects of any size then
    disturb it only at their edges, which are outliers.
    """
    ndim, spacing, points = valid.ndim, scan.spacing, sample_pixels(valid, 2000)
    orders = np.array([k for k in np.ndindex((_DEGREE + 1,) * ndim) if 0 < sum(k) <= _DEGREE])
    values, derivatives = [], []
    for length, step in zip(valid.shape, spacing, strict=True):
        places = (2 * np.arange(length) + 1) / length - 1
        values.append(legendre.legvander(places, _DEGREE))
        derivative = legendre.legval(places, legendre.legder(np.eye(_DEGREE + 1))).T
        derivatives.append(derivative * 2 / (length * step))

    def along(axis: int) -> Floats:
        factors = [derivatives[k] if k == axis else values[k] for k in range(ndim)]
        return np.asarray(np.prod([factors[k][points[k]][:, orders[:, k]] for k in range(ndim)], 0))

    design = np.vstack([along(axis) for axis in range(ndim)])
    slopes = (gradient(channel[None], 2.0, spacing, scan.plan.workers) for channel in channels)
    seen = np.column_stack([np.hstack([part[0][points] for part in each]) for each in slopes])
    fitted = np.zeros((len(orders), seen.shape[1]))
    for _ in range(6):
        errors = np.linalg.norm(
            (seen - design @ fitted).reshape(ndim, -1, seen.shape[1]), axis=(0, 2)
        )
        weighted = design.T / np.tile(np.maximum(errors, np.median(errors) / 2 + 1e-9), ndim)
        fitted = np.linalg.lstsq(weighted @ design, weighted @ seen, rcond=None)[0]

    for channel, coefficients in zip(channels, fitted.T, strict=True):
        light = np.zeros((_DEGREE + 1,) * ndim, np.float32)
        light[*orders.T] = coefficients
        for matrix in values:
            light = np.tensordot(light, matrix.astype(np.float32), (0, 1))
        channel -= light


def _levels(height: Floats, valid: Mask) -> Integers:
    """Return 16-bit levels that count down from the top, with a margin. `height` is used up."""
    height *= 4
    np.arcsinh(height, out=height)  # It keeps a few hot pixels from taking the range.
    low, high = height.min(where=valid, initial=np.inf), height.max(where=valid, initial=-np.inf)
    height -= high
    height *= (1 - _BEYOND) / max(high - low, 1e-6)
    height[~valid] = _BEYOND
    return np.pad(height.astype(np.uint16), 1, constant_values=_BEYOND)


def _best_regions(
    levels: Integers, strength: Floats, spacing: Floats, weights: LabelWeights
) -> tuple[Integers, Floats]:
    """Return a label image of the disjoint regions with the most merit, and each label's merit."""
    ndim, strides = levels.ndim, np.array(levels.strides) // levels.itemsize
    offsets, faces = np.r_[strides, -strides], math.prod(spacing) ** (1 / ndim) / spacing
    rims = [np.count_nonzero(np.diff(levels == _BEYOND, axis=axis)) for axis in range(ndim)]
    index: type[np.integer] = np.int32 if levels.size < 2**31 else np.int64
    order = np.empty(np.count_nonzero(levels != _BEYOND), index)
    peaks = _sort(levels.ravel(), offsets, np.zeros(_BEYOND + 1, np.int64), order)
    labels, sums = np.zeros(levels.shape, np.int32), np.zeros((peaks + 1, 5))
    links = np.full((peaks + 1, 4), -1, index)
    # The boundary of a ball of size 1, counted in pixel faces.
    ball = 8 / math.sqrt(math.pi) if ndim == 2 else 1.5 * (36 * math.pi) ** (1 / 3)
    rule = np.array([faces @ rims / 2, ball, weights.size_power, weights.roundness_power])
    merits, sizes = bests = np.zeros((2, peaks + 1))
    flat = levels.ravel(), strength.ravel(), labels.ravel()
    _grow(*flat, order, offsets, np.r_[faces, faces], rule, sums, links, bests)

    # A region that was at its best after another had merged into it claims that one.
    parents = links[:, _PARENT].clip(0)
    owners = claims = parents * (links[parents, _PEAKED] >= links[:, _MERGED])
    while parents.any():  # The last claim along the way to the root counts. The way is short.
        owners = np.where(claims[parents] > 0, claims[parents], owners)
        parents = links[parents, _PARENT].clip(0)
    chosen = np.flatnonzero((owners == 0) & (merits > 0))
    if len(chosen):
        # Specks and the background's own texture are fainter and smaller than the usual object.
        salience = merits[chosen] * sizes[chosen] ** (0.5 / ndim - weights.size_power)
        votes = np.sqrt(merits[chosen] * sizes[chosen])
        usual = np.quantile(salience, 0.5, weights=votes, method="inverted_cdf")
        chosen = chosen[salience >= weights.least_salience * usual]
    numbers = np.zeros(peaks + 1, np.int32)
    numbers[chosen] = 1 + np.arange(len(chosen))
    _claim(order, links, owners, numbers, labels.ravel())
    return labels[(slice(1, -1),) * ndim], merits[chosen]


@compiled
def _sort(levels: Integers, offsets: Integers, starts: Integers, order: Integers) -> int:
    """List the pixels by level in `order`, and count those that precede all their neighbours."""
    for level in levels:
        if level != _BEYOND:
            starts[level + 1] += 1
    for level in range(_BEYOND):
        starts[level + 1] += starts[level]
    peaks = 0
    for pixel in range(len(levels)):
        level = levels[pixel]
        if level != _BEYOND:
            order[starts[level]] = pixel
            starts[level] += 1
            is_peak = True
            for offset in offsets:
                other = levels[pixel + offset]
                is_peak &= other > level or (other == level and offset > 0)
            peaks += is_peak
    return peaks


@compiled
def _grow(
    levels: Integers,
    strength: Floats,
    labels: Integers,
    order: Integers,
    offsets: Integers,
    faces: Floats,
    rule: Floats,
    sums: Floats,
    links: Integers,
    bests: Floats,
) -> None:
    """Add the pixels in `order` to regions, and note each region's best merit and its size then.

    Merit is the mean `strength` on the boundary, times powers of size and roundness.
    It counts only if it beats the sum of the region's parts. A pixel has size 1, and `faces` to
    its neighbours at `offsets`. A region with half of the image's border is background.
    """
    most_border, ball, size_power, roundness_power = rule[0], rule[1], rule[2], rule[3]
    count, thinning = 0, 1 - 2 / len(offsets)
    for time in range(len(order)):
        pixel, region, boundary, edge, border = order[time], 0, 0.0, 0.0, 0.0
        for k in range(len(offsets)):
            neighbour = pixel + offsets[k]
            if levels[neighbour] == _BEYOND:
                border += faces[k]
                continue
            other = labels[neighbour]
            face = -faces[k] if other else faces[k]
            boundary += face
            edge += face * (np.float64(strength[pixel]) + strength[neighbour]) / 2
            while other and links[other, _ROOT] != other:
                links[other, _ROOT] = links[links[other, _ROOT], _ROOT]
                other = links[other, _ROOT]
            if sums[other, _SIZE] > sums[region, _SIZE]:
                region, other = other, region
            if other and other != region:
                links[other, _ROOT] = links[other, _PARENT] = region
                links[other, _MERGED] = time
                for column in range(5):
                    sums[region, column] += sums[other, column]
        if not region:
            region = count = count + 1
            links[region, _ROOT] = region
        labels[pixel], total = region, sums[region]
        total[_SIZE] += 1
        total[_BOUNDARY] += boundary
        total[_EDGE] += edge
        total[_BORDER] += border
        if total[_EDGE] > 0 and total[_BOUNDARY] > 1e-3 and total[_BORDER] <= most_border:
            around, log_size = total[_BOUNDARY] + total[_BORDER], math.log(total[_SIZE])
            log_roundness = math.log(ball / around) + log_size * thinning
            merit = math.exp(size_power * log_size + roundness_power * log_roundness)
            merit *= total[_EDGE] / around
            if merit > total[_BEST]:
                total[_BEST], links[region, _PEAKED] = merit, time
                bests[0, region], bests[1, region] = merit, total[_SIZE]


@compiled
def _claim(
    order: Integers, links: Integers, owners: Integers, numbers: Integers, labels: Integers
) -> None:
    """Give each pixel the number of its region's owner, or of its region if it came in time."""
    for time in range(len(order)):
        region = labels[order[time]]
        in_time = time <= links[region, _PEAKED]
        labels[order[time]] = numbers[owners[region] or region * in_time]
