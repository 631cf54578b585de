"""Cutting an image into the tiles that tasks work on.

A tile is one chunk, or a few neighbours if chunks are so small that their halos and their tasks
would cost more than their pixels. Wide and thin chunks, such as whole slices, are cut into cubes.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._gradient.plan import FilterPlan
from .._gradient.program import IDENTITY, compile_program
from .graph import Chunks, Index

T = TypeVar("T")

#: The start and the stop along each axis.
Box = tuple[tuple[int, int], ...]
#: Pixels beyond a tile, for each axis of the image.
Halo = tuple[int, ...]

#: Chunks are joined up to this many values, while this many tiles remain to share out.
TILE_VALUES = 2**23
FEWEST_TILES = 16
#: Cubes must save this much work to be worth moving every pixel.
_WORTH_CUTTING = 1.5


class Tile(NamedTuple):
    """A box in an image of `shape`, which goes on at its other side if it `wraps`."""

    place: Index
    core: Box
    shape: tuple[int, ...]
    wraps: bool = False

    def box(self, halo: Halo) -> Box:
        """Return the core with its halo. At the image's border, the border mode takes over."""
        return tuple(
            (start - depth, stop + depth)
            if self.wraps and stop - start < length
            else (max(start - depth, 0), min(stop + depth, length))
            for (start, stop), depth, length in zip(self.core, halo, self.shape, strict=True)
        )

    def origin(self, halo: Halo, axes: Sequence[int]) -> Index:
        """Return where `box` starts along some axes."""
        return tuple(start for start, _ in pick(self.box(halo), axes))

    def along(self, axes: Sequence[int]) -> "Tile":
        """Return the tile in an array that has only these axes of the image."""
        return Tile(
            pick(self.place, axes), pick(self.core, axes), pick(self.shape, axes), self.wraps
        )


class Tiling(NamedTuple):
    """The lengths of the tiles along each axis, and those of a result's chunks."""

    lengths: Chunks
    result_lengths: Chunks
    wraps: bool

    def tiles(self) -> Iterator[Tile]:
        shape, spans = tuple(map(sum, self.lengths)), [spans_of(each) for each in self.lengths]
        for place in itertools.product(*(range(len(each)) for each in spans)):
            core = tuple(each[k] for each, k in zip(spans, place, strict=True))
            yield Tile(place, core, shape, self.wraps)


def make_tiling(chunks: Chunks, plan: FilterPlan, halo: Halo) -> Tiling:
    """Choose tiles that have all channels, for an image that is not empty."""
    joined = join_chunks(chunks, plan.axes, plan.channel_axis)
    cubes = _cubes(joined, plan.axes)
    large = 2 * math.prod(map(max, joined)) > TILE_VALUES
    if large and _work(joined, halo) > _WORTH_CUTTING * _work(cubes, halo):
        return Tiling(cubes, cubes, plan.mode == "wrap")
    return Tiling(joined, chunks, plan.mode == "wrap")


def join_chunks(chunks: Chunks, spatial: Collection[int], channel_axis: int | None) -> Chunks:
    """Join small chunks in pairs, always along their shortest side."""
    joined = list(chunks)
    if channel_axis is not None:
        joined[channel_axis] = (sum(chunks[channel_axis]),)
    while (
        2 * math.prod(map(max, joined)) <= TILE_VALUES
        and math.prod(map(len, joined)) >= 2 * FEWEST_TILES
    ):
        cut = [axis for axis in sorted(spatial, reverse=True) if len(joined[axis]) > 1]
        if not cut:
            break
        axis = min(cut, key=lambda axis: max(joined[axis]))
        joined[axis] = tuple(sum(joined[axis][k : k + 2]) for k in range(0, len(joined[axis]), 2))
    return tuple(joined)


def visible_radii(
    plan: FilterPlan, orders: Sequence[tuple[int, ...]], dtype: DTypeLike
) -> list[int]:
    """Return how far the taps reach that `dtype` can see, which is far less than a long kernel."""
    terms = [term for each in orders for term in plan.terms(each)]
    kernels = [tuple((term[axis], IDENTITY) for term in terms) for axis in range(plan.ndim)]
    radii = [compile_program([kernel], [1.0], np.dtype(dtype)).radii[0] for kernel in kernels]
    # Scaling the taps may move the last visible one across the line.
    return [min(radius + 1, size // 2) for radius, size in zip(radii, plan.sizes, strict=True)]


def halo_of(plan: FilterPlan, depths: Sequence[int]) -> Halo:
    """Spread one depth for each of the plan's spatial axes over the axes of the image."""
    by_axis = dict(zip(plan.axes, depths, strict=True))
    count = plan.ndim + len(plan.looped_axes) + (plan.channel_axis is not None)
    return tuple(by_axis.get(axis, 0) for axis in range(count))


def map_axes(plan: FilterPlan) -> list[int]:
    """Return the axes of the image that a result without channels has."""
    return sorted((*plan.looped_axes, *plan.axes))


def pick(values: Sequence[T], axes: Iterable[int]) -> tuple[T, ...]:
    """Return the values for some of the axes."""
    return tuple(values[axis] for axis in axes)


def spans_of(lengths: Sequence[int]) -> list[tuple[int, int]]:
    """Return where each of a row of chunks starts and stops."""
    return list(itertools.pairwise(itertools.accumulate(lengths, initial=0)))


def within(inner: Box, outer: Box) -> tuple[slice, ...]:
    """Return the slices that take `inner` out of an array that holds `outer`."""
    return tuple(
        slice(start - origin, stop - origin)
        for (start, stop), (origin, _) in zip(inner, outer, strict=True)
    )


def _cubes(chunks: Chunks, spatial: Collection[int]) -> Chunks:
    shape = tuple(map(sum, chunks))
    sides = [1 if axis in spatial else max(lengths) for axis, lengths in enumerate(chunks)]
    while 2 * math.prod(sides) <= TILE_VALUES:
        growing = [axis for axis in sorted(spatial, reverse=True) if sides[axis] < shape[axis]]
        if not growing:
            break
        axis = min(growing, key=sides.__getitem__)
        sides[axis] = min(2 * sides[axis], shape[axis])
    return tuple(
        tuple(min(side, length - start) for start in range(0, length, side))
        if axis in spatial
        else chunks[axis]
        for axis, (side, length) in enumerate(zip(sides, shape, strict=True))
    )


def _work(chunks: Chunks, halo: Halo) -> float:
    """Return the pixels of the tiles with their halos, for each pixel of the image."""
    return math.prod(
        1 + 2 * depth * (len(lengths) - 1) / sum(lengths)
        for lengths, depth in zip(chunks, halo, strict=True)
    )
