"""Hysteresis across tiles, exactly.

Each tile is linked together with the first plane of the next tile along each axis. Any two pixels
that touch, even by a corner, then lie in one tile. A weak component that stays undecided there and
reaches a shared plane is *pending*, and the tile reports its pixels in those planes: its *seam*.

Tiles agree on which pixels are weak. So if a tile does not report a pixel that its neighbour does,
it has found that pixel strong, and strong pixels need never be sent.

Seams are merged in a tree, whose every node is a larger tile with a seam of its own, and the
verdicts come back down it. No task sees more than the pending pixels of a few planes.
"""

import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.arrays import Array
from .._base.jit import compiled
from .._edges.hysteresis import Bitmaps, pack
from .spilling import SpilledArray
from .tasks import Graph, Index, Later, call
from .tiles import Bounds, Tile

# What becomes of a component that does not stay pending. They index the end of a verdict.
_WEAK, _STRONG = -2, -1


class Linked(NamedTuple):
    """The frames of a tile, linked within it.

    `edges` is packed, inside an empty margin. `pending` counts bits in it, component by component,
    and `sizes` tells how many pixels each has.
    """

    edges: SpilledArray
    pending: SpilledArray
    sizes: SpilledArray


class Seam(NamedTuple):
    """Pending pixels in shared planes, as flat indices in the frames, and their components."""

    pixels: Array
    labels: Array
    components: int


def overlapping(tile: Tile) -> Bounds:
    """Return the core of a tile of spatial axes, and the planes that it shares with the next."""
    return tuple(
        (start, min(stop + 1, length))
        for (start, stop), length in zip(tile.core, tile.shape, strict=True)
    )


def link_tile(frames: Sequence[Bitmaps], tile: Tile) -> Linked:
    """Link the candidates in ``overlapping(tile)``, and find the components that are pending."""
    packed_shape = frames[0].packed.shape[1:]
    edges = np.zeros((len(frames), *(length + 2 for length in packed_shape)), np.uint8)
    undecided = np.zeros_like(edges)
    for frame, strong, weak in zip(frames, _inside(edges), _inside(undecided), strict=True):
        frame.link()
        strong[...] = frame.packed[1]
        weak[...] = frame.packed[0] ^ strong

    seeds = _set_bits(undecided & _shared_planes(tile, frames[0].shape))
    steps = itertools.product((-1, 0, 1), repeat=len(packed_shape) - 1)
    rows = np.array(list(steps), np.int64) @ (8 * np.array(edges.strides[1:-1], np.int64))
    pending = np.empty(8 * np.count_nonzero(undecided), np.int64)  # Most is never touched.
    ends = np.empty(len(seeds), np.int64)
    count = _flood(undecided.reshape(-1), seeds, rows, pending, ends)
    narrow = np.int32 if 8 * edges.size < 2**31 else np.int64
    sizes = np.diff(ends[:count], prepend=0).astype(narrow)
    arrays = (edges, pending[: sizes.sum()].astype(narrow), sizes)
    return Linked(*map(SpilledArray, arrays))


def add_verdicts(
    graph: Graph, group: Index, linked: Mapping[Tile, Later[Linked]]
) -> Mapping[Tile, Later[Array]]:
    """Return for each tile of one `group` of frames the call that says what is strong in it."""
    seams = {
        tile: graph.add("canny-seam", (*group, *tile.place), _seam, task, tile)
        for tile, task in linked.items()
    }
    return _add_level(graph, (0, *group), seams)


def finish_tile(linked: Linked, verdict: Array, tile: Tile) -> Array:
    """Return the edges in a tile's core, as frames × spatial axes."""
    edges = linked.edges.open()
    if verdict.any():
        gained = linked.pending.open()[np.repeat(verdict, linked.sizes.open())]
        edges = edges.copy()
        np.bitwise_or.at(edges.reshape(-1), gained >> 3, (1 << (gained & 7)).astype(np.uint8))
    *others, columns = (stop - start for start, stop in tile.core)
    core = _inside(edges)[(slice(None), *map(slice, others))]
    return np.unpackbits(core, axis=-1, count=columns, bitorder="little").view(bool)


@compiled
def _flood(bits: Array, seeds: Array, row_offsets: Array, pixels: Array, ends: Array) -> int:
    """Move each component that holds one of `seeds` from `bits` to `pixels`; return how many.

    `bits` holds eight pixels to a byte, lowest bit first, inside an empty margin. Pixels are
    counted in bits. `row_offsets` lead from a pixel to those beside it in the touching rows, and
    to itself. Component k ends at ``pixels[ends[k]]``. `pixels` is also the queue.
    """
    count = done = queued = 0
    for seed in seeds:
        if not bits[seed >> 3] >> (seed & 7) & 1:
            continue
        bits[seed >> 3] ^= 1 << (seed & 7)
        pixels[queued] = seed
        queued += 1
        while done < queued:
            for offset in row_offsets:
                left = pixels[done] + offset - 1
                pair = np.int64(bits[left >> 3]) | np.int64(bits[(left >> 3) + 1]) << 8
                three = pair >> (left & 7) & 7
                while three:
                    if three & 1:
                        bits[left >> 3] ^= 1 << (left & 7)
                        pixels[queued] = left
                        queued += 1
                    three >>= 1
                    left += 1
            done += 1
        ends[count] = queued
        count += 1
    return count


def _inside(padded: Array) -> Array:
    return padded[(slice(None), *[slice(1, -1)] * (padded.ndim - 1))]


def _shared_at(tile: Tile, axis: int) -> list[int]:
    """Return where along an axis the tile shares a plane."""
    return [at for at in tile.core[axis] if 0 < at < tile.shape[axis]]


def _shared_planes(tile: Tile, shape: tuple[int, ...]) -> Array:
    """Return the packed bitmap of one frame's shared planes, in its margin."""
    shared = [[at - start for at in _shared_at(tile, k)] for k, (start, _) in enumerate(tile.core)]
    row = np.zeros(shape[-1], bool)
    row[shared[-1]] = True
    planes = np.tile(pack(row), (*shape[:-1], 1))
    for axis, places in enumerate(shared[:-1]):
        np.moveaxis(planes, axis, 0)[places] = 255
    return np.pad(planes, 1)


def _set_bits(packed: Array) -> Array:
    places = np.flatnonzero(packed != 0)
    bits = np.flatnonzero(np.unpackbits(packed.reshape(-1)[places], bitorder="little").view(bool))
    return np.asarray(8 * places[bits >> 3] + (bits & 7), np.int64)


def _is_shared(coordinates: Sequence[Array], tile: Tile) -> Array:
    shared = np.zeros(len(coordinates[0]), bool)
    for axis, along in enumerate(coordinates):
        for at in _shared_at(tile, axis):
            shared |= along == at
    return shared


def _seam(linked: Linked, tile: Tile) -> Seam:
    count, *sides, columns = linked.edges.shape
    frame, *local = np.unravel_index(linked.pending.open(), (count, *sides, 8 * columns))
    margins = (*(1 for _ in sides), 8)
    coordinates = [
        along + (start - margin)
        for along, (start, _), margin in zip(local, tile.core, margins, strict=True)
    ]
    shared, sizes = _is_shared(coordinates, tile), linked.sizes.open()
    places = [along[shared] for along in (frame, *coordinates)]
    labels = np.repeat(np.arange(len(sizes), dtype=sizes.dtype), sizes)[shared]
    return Seam(np.ravel_multi_index(places, (count, *tile.shape)), labels, len(sizes))


def _add_level(
    graph: Graph, level: Index, seams: Mapping[Tile, Later[Seam]]
) -> Mapping[Tile, Later[Array]]:
    """Merge the seams of neighbours, and recurse on the larger tiles that this gives."""
    if len(seams) == 1:  # It is the whole image, so nothing in it is pending.
        return dict.fromkeys(seams, np.zeros(0, bool))
    families: dict[Index, list[Tile]] = {}
    for tile in seams:
        side = 2 if len(tile.core) == 3 else 4
        families.setdefault(tuple(k // side for k in tile.place), []).append(tile)
    merged, outer = {}, {}
    for place, children in families.items():
        sides = zip(*(child.core for child in children), strict=True)
        parent = Tile(place, tuple((min(s)[0], max(s)[1]) for s in sides), children[0].shape)
        index, parts = (*level, *place), [seams[child] for child in children]
        merged[parent] = graph.add("canny-merge", index, _merge, parent, children, *parts)
        outer[parent] = graph.add("canny-outer", index, operator.getitem, merged[parent], 0)
    verdicts = {}
    for parent, verdict in _add_level(graph, (level[0] + 1, *level[1:]), outer).items():
        index = (*level, *parent.place)
        fates = graph.add("canny-fates", index, operator.getitem, merged[parent], 1)
        decided = graph.add("canny-decide", index, _decide, fates, verdict)
        for k, child in enumerate(families[parent.place]):
            verdicts[child] = call(operator.getitem, decided, k)
    return verdicts


def _merge(parent: Tile, children: Sequence[Tile], *seams: Seam) -> tuple[Seam, list[SpilledArray]]:
    """Return the parent's seam, and the fate of each child's components in it."""
    firsts = np.cumsum([0, *(seam.components for seam in seams)])
    pixels = np.concatenate([seam.pixels for seam in seams])
    labels = np.concatenate([seam.labels + at for seam, at in zip(seams, firsts, strict=False)])
    order = np.argsort(pixels)
    pixels, labels = pixels[order], labels[order]
    new = np.diff(pixels, prepend=-1) != 0
    again = np.flatnonzero(~new)
    links = (np.ones(len(again), bool), (labels[again - 1], labels[again]))
    count, component = connected_components(
        sparse.coo_array(links, shape=(firsts[-1], firsts[-1])), directed=False
    )

    starts = np.flatnonzero(new)
    reports = np.diff(starts, append=len(pixels))
    pixels, owners = pixels[starts], component[labels[starts]]
    coordinates = np.unravel_index(pixels % math.prod(parent.shape), parent.shape)
    holders = np.ones(len(pixels), np.int8)
    for axis, along in enumerate(coordinates):
        for cut in {child.core[axis][0] for child in children} - {parent.core[axis][0]}:
            holders[along == cut] *= 2
    fates = np.full(count, _WEAK, component.dtype)
    fates[owners[reports < holders]] = _STRONG
    pending = _is_shared(coordinates, parent) & (fates[owners] != _STRONG)
    distinct, labels = np.unique(owners[pending], return_inverse=True)
    fates[distinct] = np.arange(len(distinct))
    by_child = list(map(SpilledArray, np.split(fates[component], firsts[1:-1])))
    return Seam(pixels[pending], labels.astype(fates.dtype), len(distinct)), by_child


def _decide(fates: Sequence[SpilledArray], verdict: Array) -> list[Array]:
    outcomes = np.concatenate([verdict, [False, True]])
    return [outcomes[each.open()] for each in fates]
