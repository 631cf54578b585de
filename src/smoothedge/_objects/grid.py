"""A coarse grid over a region, which bounds the cost of an outline whatever the object's size."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from .._base.arrays import Array

#: Along a longer axis, convolution is faster than a product with a matrix.
_LONGEST_MATRIX = 256


class Grid(NamedTuple):
    """`shape` cells of equal size that cover `pixels`."""

    pixels: tuple[int, ...]
    shape: tuple[int, ...]
    #: The size of a cell along each axis, in the units of the spacing that was given.
    steps: Array

    @classmethod
    def over(cls, pixels: tuple[int, ...], spacing: Array, most_cells: int) -> Self:
        """Return a grid whose cells are as near to cubes as whole pixels allow."""
        lengths, cell = spacing * pixels, 0.0
        # An axis whose pixels are longer than a cell keeps them, and the others share the rest.
        for _ in pixels:
            free = (spacing <= cell) if cell else np.ones(len(pixels), bool)
            if free.any():
                budget = most_cells / np.prod(np.array(pixels)[~free])
                cell = math.exp((np.log(lengths[free]).sum() - math.log(budget)) / free.sum())
        shape = np.clip(np.round(lengths / cell), np.minimum(pixels, 8), pixels).astype(int)
        return cls(pixels, tuple(shape.tolist()), lengths / shape)

    @property
    def zoom(self) -> Array:
        """The pixels in a cell, along each axis."""
        return np.asarray(np.divide(self.pixels, self.shape))

    def centres(self) -> tuple[Array, ...]:
        """Return the cells' centres along each axis, in pixels from the region's corner."""
        sides = zip(self.shape, self.zoom, strict=True)
        return np.ix_(*(((np.arange(count) + 0.5) * zoom).astype("f4") for count, zoom in sides))

    def cells_of(self, points: Array) -> Array:
        """Return the cells that hold a list of pixels, each once and in the list's order."""
        cells = np.ravel_multi_index(tuple(((points + 0.5) / self.zoom).astype(int).T), self.shape)
        firsts = np.sort(np.unique(cells, return_index=True)[1])
        return np.column_stack(np.unravel_index(cells[firsts], self.shape))

    def reduce(self, values: Array) -> Array:
        """Return the mean of each cell. The grid's axes are the last ones."""
        for axis, pair in enumerate(zip(self.pixels, self.shape, strict=True), -len(self.shape)):
            if pair[0] != pair[1]:
                values = _along(_means(*pair), values, axis)
        return values

    def expand(self, values: Array) -> Array:
        """Interpolate cells linearly at each pixel, into a new array."""
        values = values.astype(np.float32)
        for axis in range(-1, -len(self.shape) - 1, -1):
            if self.pixels[axis] != self.shape[axis]:
                values = _along(_hats(self.pixels[axis], self.shape[axis]), values, axis)
        return values


def _along(matrix: Array, values: Array, axis: int) -> Array:
    """Multiply each line along a negative `axis` by a matrix."""
    if axis == -1:
        return np.asarray(values @ matrix.T)
    lines = values.reshape(-1, values.shape[axis], math.prod(values.shape[axis + 1 :]))
    return np.asarray(matrix @ lines).reshape(*values.shape[:axis], -1, *values.shape[axis + 1 :])


def blur(values: Array, sigmas: Array | Sequence[float]) -> Array:
    """Take Gaussian means along the last axes."""
    for axis, sigma in enumerate(sigmas, -len(sigmas)):
        if values.shape[axis] > _LONGEST_MATRIX and sigma:
            values = ndimage.gaussian_filter1d(values, sigma, axis)
        elif sigma:
            values = _along(_gaussian(values.shape[axis], round(float(sigma), 1)), values, axis)
    return values


@functools.lru_cache(maxsize=32)
def _means(pixels: int, cells: int) -> Array:
    edges = np.linspace(0, pixels, cells + 1, dtype=np.float32)[:, None]
    covered = np.clip(edges - np.arange(pixels, dtype=np.float32), 0, 1)
    return np.asarray((covered[1:] - covered[:-1]) * np.float32(cells / pixels))


@functools.lru_cache(maxsize=32)
def _hats(pixels: int, cells: int) -> Array:
    places = np.clip((np.arange(pixels) + 0.5) * cells / pixels - 0.5, 0, cells - 1)
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(cells)), 0), np.float32)


@functools.lru_cache(maxsize=64)
def _gaussian(length: int, sigma: float) -> Array:
    distances = np.subtract.outer(np.arange(length), np.arange(length)) / max(sigma, 0.01)
    # The tails are cut before they become denormal, which is slow.
    weights = np.exp(-0.5 * np.minimum(distances**2, 25)) * (np.abs(distances) < 5)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)
