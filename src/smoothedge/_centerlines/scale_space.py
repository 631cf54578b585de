"""The image at a series of scales, its derivatives there, and how grainy it is at each."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._base.arrays import Floats, Integers, Mask
from .._base.jit import compiled, inline
from .._gradient import run
from .._gradient.plan import FilterOptions, binomial_variance, size_for

#: Smoothing of `size` taps has this variance, besides that of its binomial part.
_LEAST_VARIANCE = 1 / 3
#: The median of the Hessian's smallest absolute eigenvalue in isotropic Gaussian noise, in 2D and
#: 3D, over the deviation of a second derivative. The tests derive both from random matrices.
MEDIAN_ALONG = {2: 0.41, 3: 0.32}
#: The grain is sampled at every third pixel, where samples are about independent. Blocks of 12² or
#: 6³ samples give its median to a tenth.
_SAMPLE_STEP, _BLOCK = 3, {2: 12, 3: 6}
#: Without noise, what is this much fainter than its neighbourhood would not show in eight bits.
_FAINTEST = 1 / 256


@dataclass(frozen=True, eq=False)
class Level:
    """The image smoothed to `sigma`, of which every `stride`-th pixel is kept."""

    values: Floats
    sigma: float
    stride: Integers
    #: The smoothing along each axis, in this level's pixels. Thick slices have more than `sigma`.
    blur: Floats

    def derivatives(self, pixels: Integers) -> tuple[Floats, Floats]:
        """Return the gradient and the Hessian at flat indices, with `blur` as the unit of length.

        Central differences of binomial smoothing are Holoborodko's differentiators. Taking them
        only where they are needed saves a copy of the image for each component.
        """
        flat, ndim = self.values.ravel(), self.values.ndim
        steps = [stride // flat.itemsize for stride in self.values.strides]
        gradient = np.empty((ndim, len(pixels)), flat.dtype)
        hessian = np.empty((ndim, ndim, len(pixels)), flat.dtype)
        centre, blur = flat[pixels], self.blur.astype(flat.dtype)
        for i, step in enumerate(steps):
            ahead, behind = flat[pixels + step] - centre, flat[pixels - step] - centre
            gradient[i] = (ahead - behind) * (blur[i] / 2)
            hessian[i, i] = (ahead + behind) * blur[i] ** 2
        for (i, a), (j, b) in itertools.combinations(enumerate(steps), 2):
            twist = flat[pixels + (a + b)] - flat[pixels + (a - b)]
            twist -= flat[pixels - (a - b)] - flat[pixels - (a + b)]
            hessian[i, j] = hessian[j, i] = twist * (blur[i] * blur[j] / 4)
        return gradient, hessian


def default_scales(shape: Sequence[int], pitch: Floats) -> list[float]:
    """Return scales half an octave apart, from one pixel to the widest line that could fit."""
    longest = max(shape * pitch)
    # A line is about 2σ wide, and is told from a blob only if it is many times longer.
    count = math.floor(2 * math.log2(min(max(longest / 24, 1), 32))) + 1
    return [2 ** (k / 2) for k in range(count)]


def levels(
    image: Floats, pitch: Floats, scales: Sequence[float], workers: int | None
) -> Iterator[Level]:
    """Smooth the image to each of the ascending `scales`, halving it whenever that loses nothing.

    `pitch` is the distance between pixels along each axis, in the unit of the scales.
    """
    stride, variance = np.ones(image.ndim, int), np.zeros(image.ndim)
    for sigma in scales:
        missing = (sigma / (pitch * stride)) ** 2 - variance - _LEAST_VARIANCE
        sizes = tuple(size_for(math.sqrt(each)) for each in missing.clip(0))
        plan = FilterOptions(size=sizes, mode="reflect", workers=workers).plan(image.shape)
        values = run.apply(image, plan, (((0,) * image.ndim,),))[0]
        reached = variance + _LEAST_VARIANCE + [binomial_variance(size) for size in sizes]
        if min(values.shape) >= 3:
            yield Level(values, sigma, stride, np.sqrt(reached))
        halving = np.where((reached > 3) & (np.array(values.shape) > 8), 2, 1)
        if halving.max() > 1:
            image = values[tuple(slice(None, None, step) for step in halving)]
            stride, variance = stride * halving, reached / halving**2


def interpolate(image: Floats, places: Floats) -> Floats:
    """Return the image at `places` (..., ndim), as `map_coordinates` would with linear weights.

    That function takes five times as long, which would be a sixth of the whole search.
    """
    listed = np.ascontiguousarray(places, float).reshape(-1, image.ndim)
    values = np.empty(len(listed), image.dtype)
    _interpolate(image.reshape(-1, *image.shape[-2:]), listed, values)
    return values.reshape(places.shape[:-1])


@compiled
def _interpolate(volume: Floats, places: Floats, values: Floats) -> None:
    for k in range(len(values)):
        z, dz = _cell(places[k, 0], len(volume)) if places.shape[1] == 3 else (0, 0.0)
        y, dy = _cell(places[k, -2], volume.shape[1])
        x, dx = _cell(places[k, -1], volume.shape[2])
        values[k] = 0
        for plane in range(z, z + places.shape[1] - 1):
            upper = volume[plane, y, x] * (1 - dx) + volume[plane, y, x + 1] * dx
            lower = volume[plane, y + 1, x] * (1 - dx) + volume[plane, y + 1, x + 1] * dx
            values[k] += (upper * (1 - dy) + lower * dy) * (dz if plane > z else 1 - dz)


@inline
def _cell(place: float, length: int) -> tuple[int, float]:
    """Return the pixel before a place, and how far past it that lies, within the image."""
    place = min(place, length - 1.0) if place > 0 else 0.0
    before = min(int(place), length - 2)
    return before, place - before


def eigenvalues(hessian: Floats) -> Floats:
    """Return the eigenvalues of (ndim, ndim, N) symmetric matrices, in ascending order."""
    if len(hessian) == 3:
        return np.linalg.eigvalsh(hessian.T).T
    (yy, yx), (_, xx) = hessian
    mean, radius = (yy + xx) / 2, np.hypot((yy - xx) / 2, yx)
    return np.stack([mean - radius, mean + radius])


def grain(level: Level, valid: Mask | None, least: float) -> Floats:
    """Return, for each inner pixel, the deviation that noise and texture give a second derivative.

    It is measured along the direction in which the image curves least. Lines and edges are flat
    in that direction, so however many there are, they don't count. Noise, grit and blobs do.
    """
    shape, ndim = level.values.shape, level.values.ndim
    inner = [length - 2 for length in shape]
    counts = [max(round(length / (_SAMPLE_STEP * _BLOCK[ndim])), 1) for length in inner]
    places = [
        np.linspace(1, length, count * _BLOCK[ndim]).round().astype(int)
        for length, count in zip(inner, counts, strict=True)
    ]
    pixels = np.ravel_multi_index(np.ix_(*places), shape)
    curvatures = np.abs(eigenvalues(level.derivatives(pixels.ravel())[1]))
    along, across = (each.reshape(pixels.shape) for each in (curvatures.min(0), curvatures.max(0)))
    # A masked or constant surround says nothing about the grain beside it.
    counted = across > 0
    if valid is not None:
        counted &= valid[np.ix_(*map(np.multiply, places, level.stride))]

    def by_block(samples: Floats) -> Floats:
        split = samples.reshape([n for count in counts for n in (count, _BLOCK[ndim])])
        gathered = split.transpose(*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2))
        return gathered.reshape(*counts, -1)

    ranked = np.sort(by_block(np.where(counted, along, np.nan)))
    middle = np.isfinite(ranked).sum(-1, keepdims=True) // 2
    median = np.nan_to_num(np.take_along_axis(ranked, middle, -1)[..., 0])
    deviation = np.maximum(median / MEDIAN_ALONG[ndim], _FAINTEST * by_block(across).max(-1))
    # Where a rough region begins within a block, the next block has its measure.
    deviation = ndimage.maximum_filter(deviation, 3, mode="nearest").clip(min=least)
    for axis, (length, count) in enumerate(zip(inner, counts, strict=True)):
        deviation = np.repeat(deviation, np.diff(np.arange(count + 1) * length // count), axis)
    return deviation
