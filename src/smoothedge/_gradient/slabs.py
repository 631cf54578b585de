"""Moving slabs between an image and the scratch buffer."""

from typing import Any

from .._base.jit import inline, stage
from .._base.records import BLOCK, CONSTANT, NEAREST, REFLECT, WRAP
from .._base.simd import (
    LANES,
    Pointer,
    advance,
    load,
    prefetch,
    read_block,
    read_one,
    read_strided,
    store,
    write,
    write_one,
)

#: How many rows ahead to ask for pixels.
PREFETCH = 4


@inline
def source_index(index: int, length: int, mode: int) -> int:
    """Map an index beyond the border to one inside, or to -1 for the constant."""
    if 0 <= index < length:
        return index
    if mode == CONSTANT:
        return -1
    if mode == NEAREST or length == 1:
        return 0 if index < 0 else length - 1
    period = length if mode == WRAP else 2 * length if mode == REFLECT else 2 * length - 2
    index %= period
    return index if index < length else period - index - (mode == REFLECT)


@stage
def load_slab(
    slab: Pointer, index: int, address: int, source: Any, tile: Any, layout: Any, parameters: Any
) -> None:
    """Convert a tile's part of one slab to floats, with its halo. `address` gives the channel."""
    mode, columns, gain = layout.mode, layout.columns, parameters.gain
    stride, kind = source.column_stride, source.pixel_type
    halo, row_halo = layout.column_radius + layout.reach, layout.row_radius + layout.row_reach
    first, stop = tile.column - halo, tile.column_end + halo
    # Pixels inside the image go by whole vectors, from an aligned start. The last may overlap.
    inside, inside_stop = first & -LANES if first > 0 else 0, stop if stop < columns else columns
    lanes = BLOCK if stride == source.itemsize and inside + BLOCK <= inside_stop else LANES
    last = inside_stop - lanes
    if last < inside:
        inside = inside_stop = stop
    # A tile's rows are too short for the processor's own prefetching to start.
    ahead = PREFETCH * (source.slab_stride if layout.ndim == 2 else source.row_stride)
    z = source_index(index, layout.slabs, mode)
    line = advance(slab, layout.left - tile.column)
    row = tile.row - row_halo
    while row < tile.row_end + row_halo:
        y = source_index(row, layout.rows, mode)
        start = address + z * source.slab_stride + y * source.row_stride
        x = first
        while x < stop:
            column = source_index(x, columns, mode)
            if z < 0 or y < 0 or column < 0:
                line[x] = parameters.cval
            elif inside <= x < inside_stop:
                x = inside
                while lanes == BLOCK and x < inside_stop:
                    at = x if x < last else last
                    prefetch(start + at * stride + ahead)
                    store(line, at, read_block(start + at * stride, stride, kind, gain, line))
                    x += BLOCK
                while x < inside_stop:
                    at = x if x < last else last
                    store(line, at, read_strided(start + at * stride, stride, kind, gain, line))
                    x += LANES
                x = inside_stop - 1
            else:
                store(line, x, read_one(start + column * stride, stride, kind, gain, line))
            x += 1
        line = advance(line, layout.pitch)
        row += 1


@stage
def store_slab(
    slab: Pointer, address: int, target: Any, tile: Any, pitch: int, bias: float
) -> None:
    """Write a tile's rows, the first of which starts at `slab`, to the slab at `address`."""
    width, stride = tile.column_end - tile.column, target.column_stride
    contiguous, kind = stride == target.itemsize, target.pixel_type
    ahead = target.row_stride if target.row_stride else target.slab_stride
    row = tile.row
    while row < tile.row_end:
        start = address + row * target.row_stride + tile.column * stride
        x = 0
        while contiguous and x + LANES <= width:
            prefetch(start + x * stride + ahead)
            write(start + x * stride, kind, load(slab, x) + bias)
            x += LANES
        while x < width:
            write_one(start + x * stride, kind, load(slab, x) + bias)
            x += 1
        slab = advance(slab, pitch)
        row += 1
