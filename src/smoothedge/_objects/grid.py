"""A coarse grid over a region, which bounds the cost of an outline whatever the object's size."""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from .. import _validate
from .._gradient.plan import Array


class Grid(NamedTuple):
    """`shape` cells of equal size that cover `pixels`."""

    pixels: tuple[int, ...]
    shape: tuple[int, ...]
    #: The size of a cell along each axis, in the units of the spacing.
    steps: Array

    @classmethod
    def over(cls, pixels: tuple[int, ...], spacing: Array, most_cells: int) -> Self:
        """Return a grid whose cells are as near to cubes as whole pixels allow."""
        lengths, cell = spacing * pixels, 0.0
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
        """Return the cell of each pixel in a list."""
        return np.asarray(((points + 0.5) / self.zoom).astype(np.intp))

    def reduce(self, values: Array) -> Array:
        """Return the mean of each cell. The grid's axes are the last ones."""
        for axis, pair in enumerate(zip(self.pixels, self.shape, strict=True), -len(self.shape)):
            if pair[0] != pair[1]:
                values = along(_means(*pair), values, axis)
        return values

    def expand(self, values: Array) -> Array:
        """Interpolate cells linearly at each pixel, into a new array."""
        values = values.astype(np.float32)
        for axis in range(-1, -len(self.shape) - 1, -1):
            if self.pixels[axis] != self.shape[axis]:
                values = along(_hats(self.pixels[axis], self.shape[axis]), values, axis)
        return values


def along(matrix: Array, values: Array, axis: int) -> Array:
    """Multiply each line along a negative `axis` by a matrix."""
    if axis == -1:
        return np.asarray(values @ matrix.T)
    lines = values.reshape(-1, values.shape[axis], math.prod(values.shape[axis + 1 :]))
    return np.asarray(matrix @ lines).reshape(*values.shape[:axis], -1, *values.shape[axis + 1 :])


def blur(values: Array, sigmas: Array) -> Array:
    """Take Gaussian means along the last axes. On a small array, matrices beat convolution."""
    for axis, sigma in enumerate(sigmas, -len(sigmas)):
        values = along(_gaussian(values.shape[axis], round(float(sigma), 2)), values, axis)
    return values


def standardise(channels: Array) -> tuple[Array, Array | None]:
    """Return `float32` values of about unit range, and which pixels are valid if not all are.

    The result is the same for any offset, gain or dtype. Masked pixels get the median.
    """
    valid = np.isfinite(channels).all(axis=0) if channels.dtype.kind == "f" else None
    if valid is not None and valid.all():
        valid = None
    stride = max(1, round((channels[0].size / 2000) ** (1 / (channels.ndim - 1))))
    sparse = (slice(None), *[slice(None, None, stride)] * (channels.ndim - 1))
    sample = channels[sparse].reshape(len(channels), -1) if valid is None else channels[:, valid]
    if not sample.size:
        return np.zeros(channels.shape, np.float32), valid
    sample = np.sort(sample[:, :: 1 + sample.shape[1] // 8000].astype(float))
    count = sample.shape[1]
    middle = sample[:, count // 2].reshape(-1, *[1] * (channels.ndim - 1))
    values = np.subtract(channels, middle, dtype=_validate.float_type(channels.dtype))
    if valid is not None:
        values[:, ~valid] = 0
    spread = (sample[:, -1 - count // 100] - sample[:, count // 100]).max()
    spread = spread or max(values.max(), -values.min()) or 1.0
    # A value such as 1e30 for "no data" must not overflow when it is squared.
    with np.errstate(over="ignore"):
        values /= spread
    return np.clip(values, -1e6, 1e6, out=values).astype(np.float32, "C", copy=False), valid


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
