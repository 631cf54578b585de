"""Cutting an image into the tiles that tasks work on, and giving each its pixels and its halo.

A tile is one chunk, or a few neighbours if chunks are so small that their halos and their tasks
would cost more than their pixels. Wide and thin chunks, such as whole slices, are cut into cubes.

`dask.array.overlap` needs 27 tasks for a 3D chunk and keeps a plane of chunks in memory. Here a
block of chunks is read once and set aside, and its neighbours share one copy of its outer shell.
"""

import bisect
import functools
import itertools
import math
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar, cast

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import DTypeLike

from .._base import checks
from .._base.arrays import Array, Box
from .._gradient.plan import FilterPlan
from .._gradient.program import IDENTITY, compile_program
from .._gradient.run import Operator
from .spilling import SpilledArray
from .tasks import Chunks, Graph, Index, Later, call

T = TypeVar("T")

#: A `Box` as pairs of start and stop, which unlike slices can be the keys of a dict.
Bounds = tuple[tuple[int, int], ...]
#: Pixels beyond a tile, for each axis of the image.
Halo = tuple[int, ...]
#: What a task may get of a block: all of it, or its shell as boxes with their values.
_Part = Array | SpilledArray | list[tuple[Bounds, SpilledArray]]

#: Chunks are joined up to this many values, while this many tiles remain to share out.
TILE_VALUES = 2**23
FEWEST_TILES = 16
#: Cubes must save this much work to be worth moving every pixel.
_WORTH_CUTTING = 1.5


class Tile(NamedTuple):
    """A box in an image of `shape`, which goes on at its other side if it `wraps`."""

    place: Index
    core: Bounds
    shape: tuple[int, ...]
    wraps: bool = False

    def box(self, halo: Halo) -> Bounds:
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
        shape, spans = tuple(map(sum, self.lengths)), [_spans(each) for each in self.lengths]
        for place in itertools.product(*(range(len(each)) for each in spans)):
            core = tuple(each[k] for each, k in zip(spans, place, strict=True))
            yield Tile(place, core, shape, self.wraps)


class ChunkedInput(NamedTuple):
    """A dask array, and which of the image's axes it has."""

    array: da.Array
    axes: tuple[int, ...]


class Reach(NamedTuple):
    """A halo, or the task that gives it, with what is known of it beforehand."""

    halo: Later[Halo]
    usual: Halo
    most: Halo

    @classmethod
    def of(cls, halo: Halo) -> "Reach":
        return cls(halo, halo, halo)


class _Grid:
    """Finds the chunks that a box touches."""

    def __init__(self, chunks: Chunks) -> None:
        self._bounds = [_spans(lengths) for lengths in chunks]
        self._stops = [[stop for _, stop in spans] for spans in self._bounds]

    def box(self, place: Index) -> Bounds:
        return tuple(spans[k] for spans, k in zip(self._bounds, place, strict=True))

    def touched_by(self, box: Bounds) -> Iterator[Index]:
        def along(stops: list[int], span: tuple[int, int]) -> set[int]:
            return {
                k
                for start, stop, _ in _unwrapped(span, stops[-1])
                for k in range(bisect.bisect(stops, start), bisect.bisect_left(stops, stop) + 1)
            }

        return itertools.product(*map(sorted, map(along, self._stops, box)))


class Reader:
    """Adds to a graph the tasks of one pass over a source. It starts once `after` is done."""

    def __init__(
        self,
        graph: Graph,
        label: str,
        source: ChunkedInput,
        plan: FilterPlan,
        reach: Reach,
        after: object = None,
    ) -> None:
        self._graph, self._label, self._source, self._reach = graph, label, source, reach
        self._wraps = plan.mode == "wrap"
        array, axes = source
        self._chunk = graph.chunks_of(array, after)
        self._chunks = _Grid(array.chunks)
        spatial = [k for k, axis in enumerate(axes) if axis in plan.axes]
        channels = axes.index(plan.channel_axis) if plan.channel_axis in axes else None
        self._blocks = _Grid(_joined(array.chunks, spatial, channels))
        self._in_memory = _is_in_memory(array)
        self._spilled = functools.cache(self._add_spilled)
        self._shell = functools.cache(self._add_shell)

    def read(self, tile: Tile) -> Task:
        """Return the call that gives the values of ``tile.box(halo)``."""
        axes = self._source.axes
        tile = tile.along(axes)
        box = tile.box(pick(self._reach.most, axes))
        places = list(self._blocks.touched_by(box))
        if self._in_memory or [self._blocks.box(place) for place in places] == [box]:
            return self._from_chunks(tile, self._reach.halo, box)
        own = set(self._blocks.touched_by(tile.core))
        parts = [self._spilled(place) if place in own else self._shell(place) for place in places]
        return self._gather(tile, self._reach.halo, list(map(self._blocks.box, places)), parts)

    def _from_chunks(self, tile: Tile, halo: Later[Halo], box: Bounds) -> Task:
        places = list(self._chunks.touched_by(box))
        boxes = list(map(self._chunks.box, places))
        return self._gather(tile, halo, boxes, list(map(self._chunk, places)))

    def _gather(
        self, tile: Tile, halo: Later[Halo], boxes: list[Bounds], parts: list[TaskRef]
    ) -> Task:
        return call(_gather, tile, halo, self._source.axes, self._source.array.dtype, boxes, *parts)

    def _block(self, place: Index) -> Tile:
        return Tile(place, self._blocks.box(place), self._source.array.shape, self._wraps)

    def _add_spilled(self, place: Index) -> TaskRef:
        block, none = self._block(place), (0,) * len(self._reach.most)
        values = self._from_chunks(block, none, block.core)
        return self._graph.add(f"{self._label}-read", place, SpilledArray, values)

    def _add_shell(self, place: Index) -> TaskRef:
        block, axes = self._block(place), self._source.axes
        sides = zip(block.core, block.box(pick(self._reach.usual, axes)), strict=True)
        if any(high - low >= 2 * (stop - start) for (start, stop), (low, high) in sides):
            return self._spilled(place)  # The block is so thin that its shell would be all of it.
        args = (self._spilled(place), block, self._reach.halo, axes)
        return self._graph.add(f"{self._label}-shell", place, _shell, *args)


def filter_tiles(
    function: Callable[[Array, FilterPlan], Array],
    image: da.Array,
    plan: FilterPlan,
    operators: tuple[Operator, ...],
) -> da.Array:
    """Apply a filter that stacks `operators`, or else makes one map from the gradient."""
    plan = plan._replace(workers=1)
    # Filtering no pixels gives the dtype, and raises now if the kernel can't be built.
    nothing = np.empty([int(axis == plan.channel_axis) for axis in range(image.ndim)], image.dtype)
    dtype = function(nothing, plan).dtype
    kept = range(image.ndim) if operators else map_axes(plan)
    stacked = ((len(operators),),) if operators else ()
    if not image.size:
        return zeros((*stacked, *pick(image.chunks, kept)), dtype)

    orders = sum(operators, ()) or plan.first_orders
    halo = halo_of(plan, visible_radii(plan, orders, dtype))
    tiling = make_tiling(image.chunks, plan, halo)
    graph = Graph(function, image.name, plan, tiling)
    source = ChunkedInput(image, tuple(range(image.ndim)))
    reader = Reader(graph, "filter", source, plan, Reach.of(halo))
    for tile in tiling.tiles():
        crop = (..., *pick(within(tile.core, tile.box(halo)), kept))
        place = (*(0 for _ in stacked), *tile.along(kept).place)
        graph.add("filter", place, operator.getitem, call(function, reader.read(tile), plan), crop)
    lengths, chunks = pick(tiling.lengths, kept), pick(tiling.result_lengths, kept)
    return graph.array("filter", (*stacked, *lengths), (*stacked, *chunks), dtype)


def checked(name: str, array: da.Array) -> da.Array:
    """Return a dask array of real numbers whose shape is known."""
    checks.real_array(name, np.empty(0, array.dtype))
    if any(map(math.isnan, array.shape)):
        raise ValueError(
            f"{name} must have a known shape, got {array.shape}; "
            f"call {name}.compute_chunk_sizes() first"
        )
    if array.size and any(0 in lengths for lengths in array.chunks):
        # dask's own broadcasting and reductions trip over empty chunks.
        chunks = tuple(tuple(filter(None, lengths)) for lengths in array.chunks)
        array = array.rechunk(chunks, method="tasks")
    return array


def as_chunked_image(image: da.Array) -> da.Array:
    """Check an image. The masked values of a masked array become NaN."""
    image = checked("image", image)
    if isinstance(meta_from_array(image), np.ma.MaskedArray):
        image = da.ma.filled(image.astype(checks.float_type(image.dtype)), np.nan)
    return image


def zeros(chunks: Chunks, dtype: DTypeLike) -> da.Array:
    """Return the result for an image that has no pixels."""
    return cast(da.Array, da.zeros(tuple(map(sum, chunks)), dtype=dtype, chunks=chunks))


def make_tiling(chunks: Chunks, plan: FilterPlan, halo: Halo) -> Tiling:
    """Choose tiles that have all channels, for an image that is not empty."""
    joined = _joined(chunks, plan.axes, plan.channel_axis)
    cubes = _cubes(joined, plan.axes)
    large = 2 * math.prod(map(max, joined)) > TILE_VALUES
    if large and _work(joined, halo) > _WORTH_CUTTING * _work(cubes, halo):
        return Tiling(cubes, cubes, plan.mode == "wrap")
    return Tiling(joined, chunks, plan.mode == "wrap")


def _joined(chunks: Chunks, spatial: Collection[int], channel_axis: int | None) -> Chunks:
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


def _spans(lengths: Sequence[int]) -> list[tuple[int, int]]:
    """Return where each of a row of chunks starts and stops."""
    return list(itertools.pairwise(itertools.accumulate(lengths, initial=0)))


def within(inner: Bounds, outer: Bounds) -> Box:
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


def _is_in_memory(array: da.Array) -> bool:
    """Tell whether the chunks are part of the graph, so that keeping them costs nothing."""
    layer = array.dask.layers.get(array.name)
    return isinstance(layer, MaterializedLayer) and all(
        isinstance(chunk, np.ndarray | DataNode) for chunk in layer.values()
    )


def _unwrapped(span: tuple[int, int], length: int) -> list[tuple[int, int, int]]:
    """Cut a span that may wrap into runs inside the image: start, stop, and place in the span."""
    start, stop = span
    return [
        (max(start - shift, 0), min(stop - shift, length), max(shift - start, 0))
        for shift in range(start // length * length, stop, length)
    ]


def _shell(spilled: SpilledArray, block: Tile, halo: Halo, axes: Sequence[int]) -> _Part:
    """Peel off the faces that other blocks lie against."""
    values, rest, faces = spilled.open(), list(block.core), []
    halo = pick(halo, axes)
    for axis, (low, high) in enumerate(block.box(halo)):
        start, stop = rest[axis]
        first = min(start + halo[axis], stop) if low < start else start
        last = max(stop - halo[axis], first) if high > stop else stop
        for span in ((start, first), (last, stop)):
            box = (*rest[:axis], span, *rest[axis + 1 :])
            if all(start < stop for start, stop in box):
                faces.append((box, SpilledArray(values[within(box, block.core)].copy())))
        rest[axis] = (first, last)
    return faces


def _gather(
    tile: Tile,
    halo: Halo,
    axes: Sequence[int],
    dtype: DTypeLike,
    boxes: list[Bounds],
    *parts: _Part,
) -> Array:
    box = tile.box(pick(halo, axes))
    pieces: list[tuple[Bounds, Array | SpilledArray]] = []
    for part_box, part in zip(boxes, parts, strict=True):
        pieces += part if isinstance(part, list) else [(part_box, part)]
    if len(pieces) == 1 and pieces[0][0] == box:
        return _values(*pieces[0]).astype(dtype, copy=False)
    result = np.empty([stop - start for start, stop in box], dtype)
    runs = list(map(_unwrapped, box, tile.shape))
    for piece_box, piece in pieces:
        overlaps = [
            [
                (slice(a - origin, b - origin), slice(at + a - start, at + b - start))
                for start, stop, at in along
                if (a := max(start, origin)) < (b := min(stop, end))
            ]
            for along, (origin, end) in zip(runs, piece_box, strict=True)
        ]
        for overlap in itertools.product(*overlaps):
            source, target = zip(*overlap, strict=True)
            result[target] = _values(piece_box, piece)[source]
    return result


def _values(box: Bounds, piece: Array | SpilledArray) -> Array:
    values = piece.open() if isinstance(piece, SpilledArray) else np.asarray(piece)
    shape = tuple(stop - start for start, stop in box)
    if values.shape != shape:
        raise ValueError(f"a chunk that should have shape {shape} has shape {values.shape}")
    return values
