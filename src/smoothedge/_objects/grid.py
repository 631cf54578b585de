"""A window on an image, and a coarse grid over it that bounds the cost of any outline."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage, optimize

from .._base.arrays import Array, Box, Floats, Integers, Mask
from .boxes import bounds, box_between, widened
from .evidence import standardise
from .inputs import ImageReader

#: Along a longer axis, convolution is faster than a product with a matrix.
_LONGEST_MATRIX = 256
#: The grid has a cell for so many pixels, within these limits in 2D and 3D. They trade thin parts
#: for time. The boundary's position comes from the pixels, and does not depend on them.
_PIXELS_PER_CELL = 16
_CELLS = {2: (48**2, 112**2), 3: (28**3, 48**3)}


class Grid(NamedTuple):
    """`shape` cells of equal size that cover `pixels`."""

    pixels: tuple[int, ...]
    shape: tuple[int, ...]
    #: The size of a cell along each axis, in the units of the spacing that was given.
    steps: Floats

    @property
    def proportions(self) -> Floats:
        """The size of a cell along each axis, over the least of them."""
        return np.asarray(self.steps / self.steps.min())

    @classmethod
    def over(cls, pixels: tuple[int, ...], spacing: Floats, most_cells: int) -> Self:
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
    def zoom(self) -> Floats:
        """The pixels in a cell, along each axis."""
        return np.asarray(np.divide(self.pixels, self.shape))

    def centres(self) -> tuple[Floats, ...]:
        """Return the cells' centres along each axis, in pixels from the region's corner."""
        sides = zip(self.shape, self.zoom, strict=True)
        return np.ix_(*(((np.arange(count) + 0.5) * zoom).astype("f4") for count, zoom in sides))

    def holding(self, mask: Mask) -> Mask:
        """Return the cells that hold any pixel of a mask."""
        cells = np.zeros(self.shape, bool)
        cells[tuple(((np.argwhere(mask) + 0.5) / self.zoom).astype(int).T)] = True
        return cells

    def reduce(self, values: Array) -> Floats:
        """Return the mean of each cell. The grid's axes are the last ones."""
        values = values.astype(np.float32, copy=False)
        for axis, pair in enumerate(zip(self.pixels, self.shape, strict=True), -len(self.shape)):
            if pair[0] != pair[1]:
                values = _along(_means(*pair), values, axis)
        return values

    def spread(self, labels: Integers) -> Integers:
        """Give each pixel the label of its cell."""
        sides = zip(self.pixels, self.zoom, strict=True)
        return labels[
            np.ix_(*(((np.arange(count) + 0.5) / zoom).astype(int) for count, zoom in sides))
        ]

    def expand(self, values: Array) -> Floats:
        """Interpolate cells linearly at each pixel, into a new array."""
        values = values.astype(np.float32)
        for axis in range(-1, -len(self.shape) - 1, -1):
            if self.pixels[axis] != self.shape[axis]:
                values = _along(_hats(self.pixels[axis], self.shape[axis]), values, axis)
        return values


class Window(NamedTuple):
    """A box with a margin that shows the background, in pixels and on a coarse grid."""

    #: Where the window lies in the image, and where the box lies in the window.
    region: Box
    box: Box
    #: Channels × pixels, of about unit range.
    channels: Floats
    #: The pixels that are not masked.
    valid: Mask
    grid: Grid
    #: Channels × cells.
    cells: Floats

    @classmethod
    def read(cls, scan: ImageReader, box: Box, *, roughly: bool = False) -> Self:
        """Read the window around `box`, and nothing else."""
        starts, stops = bounds(box)
        region = widened(box, 2 + (stops - starts) // 10, scan.shape)
        corner = bounds(region)[0]
        channels, valid = standardise(scan.read(region))
        fewest, most = _CELLS[len(box)]
        count = fewest if roughly else min(max(channels[0].size // _PIXELS_PER_CELL, fewest), most)
        grid = Grid.over(channels.shape[1:], scan.spacing, count)
        box = box_between(starts - corner, stops - corner, grid.pixels)
        return cls(region, box, channels, valid, grid, grid.reduce(channels))


def _along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Multiply each line along a negative `axis` by a matrix."""
    if axis == -1:
        return np.asarray(values @ matrix.T)
    lines = values.reshape(-1, values.shape[axis], math.prod(values.shape[axis + 1 :]))
    return np.asarray(matrix @ lines).reshape(*values.shape[:axis], -1, *values.shape[axis + 1 :])


def blur(values: Floats, sigmas: Floats | Sequence[float]) -> Floats:
    """Take Gaussian means along the last axes."""
    for axis, sigma in enumerate(sigmas, -len(sigmas)):
        if values.shape[axis] > _LONGEST_MATRIX and sigma:
            values = ndimage.gaussian_filter1d(values, sigma, axis)
        elif sigma:
            values = _along(_gaussian(values.shape[axis], round(float(sigma), 1)), values, axis)
    return values


def cell_gradient(channels: Floats, sigma: float, steps: Floats) -> Floats:
    """Return each channel's gradient on a grid, with the components on a new first axis.

    The compiled gradient would be no quicker on so few cells, and takes seconds to compile.
    """
    smooth, axes = blur(channels, sigma / steps), enumerate(steps.tolist(), 1)
    parts = [ndimage.correlate1d(smooth, [-0.5 / step, 0, 0.5 / step], axis) for axis, step in axes]
    return np.array(parts)


@functools.lru_cache(maxsize=32)
def _means(pixels: int, cells: int) -> Floats:
    edges = np.linspace(0, pixels, cells + 1, dtype=np.float32)[:, None]
    covered = np.clip(edges - np.arange(pixels, dtype=np.float32), 0, 1)
    return np.asarray((covered[1:] - covered[:-1]) * np.float32(cells / pixels))


@functools.lru_cache(maxsize=32)
def _hats(pixels: int, cells: int) -> Floats:
    places = np.clip((np.arange(pixels) + 0.5) * cells / pixels - 0.5, 0, cells - 1)
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(cells)), 0), np.float32)


@functools.lru_cache(maxsize=64)
def _gaussian(length: int, sigma: float) -> Floats:
    distances = np.subtract.outer(np.arange(length), np.arange(length)) / max(sigma, 0.01)
    # The tails are cut before they become denormal, which is slow.
    weights = np.exp(-0.5 * np.minimum(distances**2, 25)) * (np.abs(distances) < 5)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def overlap(offset: list[int]) -> tuple[Box, Box]:
    """Return the pixels that have a neighbour at `offset`, and those neighbours."""
    here = tuple(slice(-k, None) if k <= 0 else slice(-k) for k in offset)
    return here, tuple(slice(k, None) if k >= 0 else slice(k) for k in offset)


@functools.lru_cache(maxsize=64)
def crofton_weights(
    matrix: tuple[tuple[float, ...], ...], links: tuple[tuple[int, ...], ...] | None = None
) -> tuple[Integers, Floats]:
    """Return offsets between pixels, and the length or area that a crossing of each stands for.

    A flat boundary of unit size and normal n separates |n·d| / (pixel size) pairs at offset d.
    The weights make the sum of these nearest to 1 over all normals, and exactly 1 on average.
    `matrix` holds the grid's steps, and `links` limits the choice of offsets.
    """
    steps = np.array(matrix)
    ndim = len(steps)
    pixel_size = abs(np.linalg.det(steps))
    lengths = np.linalg.norm(steps, axis=0)
    # Longer offsets along the finer axes fill in the directions that thick slices lack.
    reaches = np.clip(np.round(lengths.max() / lengths), 2 if ndim == 2 else 1, 3).astype(int)
    candidates = itertools.product(*(range(-reach, reach + 1) for reach in reaches))
    offsets = np.array(links or [k for k in candidates if k > (0,) * ndim and math.gcd(*k) == 1])
    crossings = np.abs(_directions(ndim) @ steps @ offsets.T) / lengths.max()
    weights = optimize.nnls(crossings, np.ones(len(crossings)), maxiter=100 * len(offsets))[0]
    weights *= pixel_size / lengths.max() / (crossings @ weights).mean()
    return offsets[weights > 0], weights[weights > 0]


@functools.cache
def _directions(ndim: int, count: int = 500) -> Floats:
    """Return unit vectors that cover half a circle, or half a sphere (Fibonacci's), evenly."""
    share = (np.arange(count) + 0.5) / count
    if ndim == 2:
        return np.column_stack([np.cos(np.pi * share), np.sin(np.pi * share)])
    angle, radius = np.pi * (3 - math.sqrt(5)) * np.arange(count), np.sqrt(1 - share**2)
    return np.column_stack([share, radius * np.cos(angle), radius * np.sin(angle)])
