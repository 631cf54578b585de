"""The gradient that a traced path follows, computed only where it is asked for."""

import functools
import math

import numpy as np

from .._base.arrays import Array
from .._edges.masking import fill_masked
from .._gradient import run
from .._gradient.plan import FilterOptions
from .pixels import PixelSampler

#: Kernels that smooth by 1, 1.4, 2, 2.8 and 4 pixels.
_SIZES = (7, 11, 19, 35, 67)
#: Choice: an edge is clear at this multiple of the median gradient around it. A higher one takes
#: coarser scales, which steady the path in noise and round its corners.
_CLEAR = 6
#: Choice: a gradient below this share of the greatest one nearby is only the tail of that edge.
_TAIL_SHARE = 1e-3
#: Choice: how far from an anchor, in pixels, its surroundings are judged. More is less local.
_NEAR = 32
#: Choice: how far from its anchor, in cells, a tree of paths reaches. The time grows as its square.
RADIUS = 160
#: Choice: a cell of a coarser level holds this many of the finer along each axis. More make fewer
#: levels, and merge more edges.
FACTOR = 4


class LocalGradient:
    """An image's gradient per pixel, as a lazy array: on its last axis, y and x of each channel."""

    def __init__(self, pixels: PixelSampler, size: int) -> None:
        self._pixels, self._size = pixels, size
        self.shape, self.dtype = (*pixels.shape, 2 * pixels.channels), np.dtype(np.float64)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        shape = self._pixels.shape
        low, high = _corners(key, shape)
        if np.any(high <= low):
            return np.zeros((0, 0, 0))
        first = np.maximum(low - self._size // 2, 0)
        box = self._pixels.box(first, np.minimum(high + self._size // 2, shape))
        valid = np.asarray(np.isfinite(box).all(axis=-1))
        frame = fill_masked(np.moveaxis(box, -1, 0), valid, self._size // 2)
        plan = FilterOptions(size=self._size, channel_axis=0, workers=1).plan(frame.shape)
        y, x = map(slice, low - first, high - first)
        gradient = run.apply(frame, plan, run.gradient_operators(plan))[..., y, x] * valid[y, x]
        return np.asarray(gradient.transpose(2, 3, 1, 0).reshape(*(high - low), -1))


class Strongest:
    """The greatest magnitude in each cell of a finer level, as a lazy array of one channel."""

    def __init__(self, finer: PixelSampler) -> None:
        self._finer = finer
        self.shape: tuple[int, ...] = (*(-(-n // FACTOR) for n in finer.shape), 1)
        self.dtype = np.dtype(np.float64)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        low, high = _corners(key, self.shape)
        if np.any(high <= low):
            return np.zeros((0, 0, 0))
        values = self._finer.box(low * FACTOR, np.minimum(high * FACTOR, self._finer.shape))
        values = lengths(values)[..., None]
        for axis in (0, 1):
            values = np.maximum.reduceat(values, np.arange(0, values.shape[axis], FACTOR), axis)
        return values


def choose_scale(pixels: PixelSampler, anchor: Array) -> tuple[int, float]:
    """Return the least size at which the edge at the anchor is clear, and its strength there.

    If it is clear at none, the clearest is taken.
    """
    low = np.maximum(anchor - _NEAR, 0)
    choices = []
    for size in _SIZES:
        gradient = LocalGradient(pixels, size)[tuple(map(slice, low, anchor + _NEAR + 1))]
        magnitude = lengths(gradient)
        # A click may miss its edge by a few pixels.
        reach = math.ceil(math.sqrt(size)) + 1
        near = tuple(map(slice, np.maximum(anchor - low - reach, 0), anchor - low + reach + 1))
        strength, usual = float(magnitude[near].max()), float(np.median(magnitude))
        if strength > _CLEAR * usual and strength > _TAIL_SHARE * magnitude.max():
            return size, strength
        clarity = strength / usual if usual else 0.0
        choices.append((-clarity, size, max(strength, _CLEAR * usual) or float(magnitude.max())))
    _, size, strength = min(choices)
    return size, strength or _any_edge(pixels, anchor)


def _any_edge(pixels: PixelSampler, anchor: Array) -> float:
    """Return a strength for an anchor on flat ground."""
    window = tuple(map(slice, np.maximum(anchor - RADIUS, 0), anchor + RADIUS))
    return float(np.abs(LocalGradient(pixels, _SIZES[0])[window]).max()) or 1.0


def lengths(vectors: Array) -> Array:
    """Return the lengths along the last axis, with no square that could overflow."""
    return np.asarray(functools.reduce(np.hypot, np.moveaxis(vectors, -1, 0)))


def _corners(key: tuple[slice, ...], shape: tuple[int, ...]) -> Array:
    return np.array([key[axis].indices(shape[axis])[:2] for axis in (0, 1)]).T
