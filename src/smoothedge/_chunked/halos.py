"""Giving each tile its pixels and those around it.

`dask.array.overlap` needs 27 tasks for a 3D chunk and keeps a plane of chunks in memory. Here a
block of chunks is read once and set aside, and its neighbours share one copy of its outer shell.
"""

import bisect
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import DataNode

from .._base.arrays import Array
from .._gradient.plan import FilterPlan
from .graph import Chunks, Graph, Index, call
from .spilling import SpilledArray
from .tiles import Box, Halo, Tile, join_chunks, pick, spans_of, within

#: What a task may get of a block: all of it, or its shell as boxes with their values.
_Part = Array | SpilledArray | list[tuple[Box, SpilledArray]]


class ChunkedInput(NamedTuple):
    """A dask array, and which of the image's axes it has."""

    array: Any
    axes: tuple[int, ...]


class Reach(NamedTuple):
    """A halo, or the task that gives it, with what is known of it beforehand."""

    halo: Any
    usual: Halo
    most: Halo

    @classmethod
    def of(cls, halo: Halo) -> "Reach":
        return cls(halo, halo, halo)


class _Grid:
    """Finds the chunks that a box touches."""

    def __init__(self, chunks: Chunks) -> None:
        self._spans = [spans_of(lengths) for lengths in chunks]
        self._stops = [[stop for _, stop in spans] for spans in self._spans]

    def box(self, place: Index) -> Box:
        return tuple(spans[k] for spans, k in zip(self._spans, place, strict=True))

    def touched_by(self, box: Box) -> Iterator[Index]:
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
        after: Any = None,
    ) -> None:
        self._graph, self._label, self._source, self._reach = graph, label, source, reach
        self._wraps = plan.mode == "wrap"
        array, axes = source
        self._chunk = graph.chunks_of(array, after)
        self._chunks = _Grid(array.chunks)
        spatial = [k for k, axis in enumerate(axes) if axis in plan.axes]
        channels = axes.index(plan.channel_axis) if plan.channel_axis in axes else None
        self._blocks = _Grid(join_chunks(array.chunks, spatial, channels))
        self._in_memory = _is_in_memory(array)
        self._spilled = functools.cache(self._add_spilled)
        self._shell = functools.cache(self._add_shell)

    def read(self, tile: Tile) -> Any:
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

    def _from_chunks(self, tile: Tile, halo: Any, box: Box) -> Any:
        places = list(self._chunks.touched_by(box))
        boxes = list(map(self._chunks.box, places))
        return self._gather(tile, halo, boxes, list(map(self._chunk, places)))

    def _gather(self, tile: Tile, halo: Any, boxes: list[Box], parts: list[Any]) -> Any:
        return call(_gather, tile, halo, self._source.axes, self._source.array.dtype, boxes, *parts)

    def _block(self, place: Index) -> Tile:
        return Tile(place, self._blocks.box(place), self._source.array.shape, self._wraps)

    def _add_spilled(self, place: Index) -> Any:
        block, none = self._block(place), (0,) * len(self._reach.most)
        values = self._from_chunks(block, none, block.core)
        return self._graph.add(f"{self._label}-read", place, SpilledArray, values)

    def _add_shell(self, place: Index) -> Any:
        block, axes = self._block(place), self._source.axes
        sides = zip(block.core, block.box(pick(self._reach.usual, axes)), strict=True)
        if any(high - low >= 2 * (stop - start) for (start, stop), (low, high) in sides):
            return self._spilled(place)  # It is all shell.
        args = (self._spilled(place), block, self._reach.halo, axes)
        return self._graph.add(f"{self._label}-shell", place, _shell, *args)


def _is_in_memory(array: Any) -> bool:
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
    tile: Tile, halo: Halo, axes: Sequence[int], dtype: Any, boxes: list[Box], *parts: _Part
) -> Array:
    box = tile.box(pick(halo, axes))
    pieces: list[tuple[Box, Any]] = []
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


def _values(box: Box, piece: Any) -> Array:
    values = piece.open() if isinstance(piece, SpilledArray) else np.asarray(piece)
    shape = tuple(stop - start for start, stop in box)
    if values.shape != shape:
        raise ValueError(f"a chunk that should have shape {shape} has shape {values.shape}")
    return values
