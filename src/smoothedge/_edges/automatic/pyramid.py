"""An image in a standard range, at one resolution after another, with local statistics of each."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.records import MOST_LANES
from ..masking import fill_masked

#: Standard values stay within this, so that their squares fit a `float32`.
_LIMIT = 2.0**50
#: Masked pixels are filled this deep at each level, which is as far as its filters reach.
FILL = 4
#: The fewest steps of a staircase. With the cube, a lone step counts as 27 steps high, which is
#: among the heights of the drawings that the network was fitted on.
_STAIRCASE = 3

Bins = tuple[int, int, int]


class Standard(NamedTuple):
    """Takes away an image's offset and gain. No share of outliers below a half can sway it."""

    #: A typical value of each channel, and the lower quartile of the steps between neighbours.
    offsets: tuple[float, ...]
    step: float

    def apply(self, values: Array, valid: Array | None) -> Array:
        """Return channels × any axes in `float32`, with 0 for the masked pixels."""
        narrow = values.itemsize <= 2 or values.dtype == np.float32
        kind = np.float32 if narrow and 1 / _LIMIT < self.step < _LIMIT else np.float64
        offsets = np.array(self.offsets, kind).reshape(-1, *[1] * (values.ndim - 1))
        # A power of two changes no digit, so every dtype rounds once, and alike.
        fraction, exponent = math.frexp(self.step)
        result = with_slack(values.shape)
        with np.errstate(all="ignore"):
            if kind is np.float32:
                result[...] = values
                result -= offsets
            else:
                shifted = np.subtract(values, offsets, dtype=kind, casting="unsafe")
                np.multiply(shifted, 2.0**-exponent, out=result, casting="unsafe")
            result *= np.float32(UNIT / (self.step if kind is np.float32 else fraction))
        if values.dtype.kind == "f" or values.itemsize > 4:
            result.clip(-_LIMIT, _LIMIT, out=result)
        if valid is not None:
            np.copyto(result, 0, where=~valid)
        return result


#: The standard value of `Standard.step`. It is irrational, so that the strengths of a clean image
#: don't fall on the bounds of bins, where rounding would decide.
UNIT = math.e / 2


def find_standard(values: Array, valid: Array | None) -> Standard | None:
    """Measure channels × tiles × spatial axes. Return None if no two neighbours differ."""
    pixels = values.reshape(len(values), -1)
    strides = [math.prod(values.shape[axis + 1 :]) for axis in range(2, values.ndim)]
    for count in (1 << 10, 1 << 14, pixels.shape[1]):
        # An odd stride that is near no row's length visits all columns.
        some = np.arange(0, pixels.shape[1], int(pixels.shape[1] / count * 0.618) | 1)
        here = np.tile(some, len(strides))
        there = np.add.outer(strides, some).ravel().clip(max=pixels.shape[1] - 1)
        one, other = pixels[:, here].astype(np.float64), pixels[:, there].astype(np.float64)
        with np.errstate(all="ignore"):
            steps = np.abs(one - other).max(axis=0).clip(max=2.0**1000)
        differ = steps > 2.0**-1000
        if valid is not None:
            differ &= valid.ravel()[here] & valid.ravel()[there]
        if (found := np.count_nonzero(differ)) >= 128:
            break
    if not found:
        return None
    # Of two neighbours, a no-data value is the one further from 0.
    typical = np.sort(np.where(abs(one) < abs(other), one, other)[:, differ])[:, found // 2]
    step = float(np.sort(steps[differ])[found // 4])
    # The network takes a ridge that is one step high for a terrace of rounded shading. But
    # terraces come in a staircase. Where the values span fewer steps, they are a drawing.
    ranked = np.sort(np.hstack([one[:, differ], other[:, differ]]))
    with np.errstate(over="ignore"):
        spanned = float((ranked[:, -1 - found // 10] - ranked[:, found // 10]).max()) / step
    return Standard(tuple(typical.tolist()), step * min(max(spanned, 1) / _STAIRCASE, 1) ** 3)


@functools.lru_cache(maxsize=256)
def bins_at(level: int, spacing: tuple[float, ...]) -> Bins:
    """Return the pixels along (z, y, x) in one of a level's. Thick axes start halving later."""
    bins = [2 ** max(level - round(math.log2(step)), 0) for step in spacing]
    return (1, bins[0], bins[1]) if len(bins) == 2 else (bins[0], bins[1], bins[2])


def with_slack(shape: tuple[int, ...]) -> Array:
    """Return an empty `float32` array, past whose end the loops may read and write."""
    return np.ndarray(shape, np.float32, np.empty(math.prod(shape) + 3 * MOST_LANES, np.float32))


class Pyramid:
    """Channels × tiles × (z, y, x) in standard values. Levels are made as they are asked for."""

    def __init__(self, values: Array, valid: Array | None, spacing: tuple[float, ...]) -> None:
        #: Relative to the finest axis.
        self.spacing = spacing
        shape = (values.shape[1], *[1] * (3 - len(spacing)), *values.shape[2:])
        #: Each level's sums of valid values, and of their weights.
        self._sums = [values.reshape(-1, *shape)]
        self._weights = None if valid is None else [with_slack((1, *shape))]
        if valid is not None and self._weights:
            self._weights[0][0] = valid.reshape(shape)
        self._images: dict[int, Array] = {}
        self._cells: dict[tuple[int, int], Array] = {}

    def weights(self, level: int) -> Array | None:
        """Return the share of each of a level's pixels that is valid, or None if all are."""
        return None if self._weights is None else self._extend(self._weights, level)[0]

    def image(self, level: int) -> Array:
        """Return a level, continued a little way into its masked parts."""
        if (weights := self.weights(level)) is None:
            return self._extend(self._sums, level)
        if level not in self._images:
            image = self._images[level] = self._means(level, weights)
            for tile, valid in enumerate(weights > 0):
                flat = 0 if len(self.spacing) == 2 else slice(None)
                image[:, tile, flat] = fill_masked(image[:, tile, flat], valid[flat], FILL)
        return self._images[level]

    def cells(self, level: int, grid: int) -> Array:
        """Return tiles × (z, y, x) × statistics of a level's gradient, on the grid of a coarser."""
        from .pyramid_loops import STATISTICS, pool

        if (level, grid) in self._cells:
            return self._cells[level, grid]
        if grid > level + 2:
            cells = self._halve(self.cells(level, grid - 1), grid, 1)
        else:
            weights = self.weights(level)
            image = self.image(level) if weights is None else self._means(level, weights)
            bins, coarse = bins_at(level, self.spacing), bins_at(grid, self.spacing)
            cell = (coarse[0] // bins[0], coarse[1] // bins[1], coarse[2] // bins[2])
            shape = (-(-length // side) for length, side in zip(image.shape[2:], cell, strict=True))
            cells = with_slack((image.shape[1], *shape, STATISTICS))
            # A difference in a plane spans two pairs of pixels, and one between planes four.
            lengths = zip(bins, (1.0, *self.spacing)[-3:], (4, 2, 2), strict=True)
            room = np.zeros((STATISTICS + 1) * (image.shape[-1] + MOST_LANES), np.float32)
            pool(image, tuple(1 / math.prod(each) for each in lengths), cell, room, cells)
        self._cells[level, grid] = cells
        return cells

    def _means(self, level: int, weights: Array) -> Array:
        sums = self._extend(self._sums, level)
        with np.errstate(invalid="ignore"):
            return np.divide(sums, weights, out=with_slack(sums.shape))

    def _extend(self, levels: list[Array], level: int) -> Array:
        while len(levels) <= level:
            levels.append(self._halve(levels[-1], len(levels), 2))
        return levels[level]

    def _halve(self, array: Array, level: int, first_axis: int) -> Array:
        from .pyramid_loops import halve

        pairs = zip(bins_at(level - 1, self.spacing), bins_at(level, self.spacing), strict=True)
        for axis, (before, after) in enumerate(pairs, first_axis):
            if after > before and (length := array.shape[axis]) > 1:
                source, before_axis, after_axis = array, array.shape[:axis], array.shape[axis + 1 :]
                array = with_slack((*before_axis, (length + 1) // 2, *after_axis))
                halve(source, array, math.prod(before_axis), length, math.prod(after_axis))
        return array
