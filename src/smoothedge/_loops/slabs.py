"""Moving slabs between an image and the scratch buffer, and filtering them there."""

from typing import Any

from .._jit import inline, stage
from .records import BLOCK, CONSTANT, LANES, NEAREST, REFLECT, WRAP
from .simd import (
    Pointer,
    advance,
    fma,
    load,
    load_block,
    pointer_at,
    read_block,
    read_one,
    read_strided,
    store,
)


@inline
def _source_index(index: int, length: int, mode: int) -> int:
    """Return the pixel that stands for `index`, or -1 for the constant."""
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
    slab: Pointer, index: int, address: int, source: Any, tile: Any, layout: Any, levels: Any
) -> None:
    """Convert a tile's part of one slab to floats, with its halo. `address` gives the channel."""
    mode, columns, gain = layout.mode, layout.columns, levels.gain
    stride, kind = source.column_stride, source.pixel_type
    contiguous = stride == source.itemsize
    halo, row_halo = layout.column_radius + layout.reach, layout.row_radius + layout.row_reach
    stop = tile.column_end + halo
    inner_stop = stop if stop < columns else columns
    z = _source_index(index, layout.slabs, mode)
    line = advance(slab, layout.left - tile.column)
    row = tile.row - row_halo
    while row < tile.row_end + row_halo:
        y = _source_index(row, layout.rows, mode)
        start = address + z * source.slab_stride + y * source.row_stride
        x = tile.column - halo
        while x < stop:
            if z >= 0 and y >= 0 and x >= 0:
                while contiguous and x + BLOCK <= inner_stop:
                    store(line, x, read_block(start + x * stride, stride, kind, gain, line))
                    x += BLOCK
                while x + LANES <= inner_stop:
                    store(line, x, read_strided(start + x * stride, stride, kind, gain, line))
                    x += LANES
            column = _source_index(x, columns, mode)
            if z < 0 or y < 0 or column < 0:
                line[x] = levels.cval
            else:
                store(line, x, read_one(start + column * stride, stride, kind, gain, line))
            x += 1
        line = advance(line, layout.pitch)
        row += 1


@stage
def correlate(
    source: Pointer, offsets: Pointer, taps: Pointer, step: Any, target: Pointer, count: int
) -> None:
    """Run one pass. ``offsets[k]`` leads from a value to its k-th neighbour, for ±k."""
    radius, adds, odd = step.radius, step.adds, step.sign < 0
    i = 0
    while i < count:
        here = advance(source, i)
        total = load_block(here, offsets[0]) * taps[0]
        k = 1
        if odd:
            while k <= radius:
                pair = load_block(here, offsets[k]) - load_block(here, offsets[-k])
                total = fma(pair, taps[k], total)
                k += 1
        else:
            while k <= radius:
                pair = load_block(here, offsets[k]) + load_block(here, offsets[-k])
                total = fma(pair, taps[k], total)
                k += 1
        if adds:
            total = total + load_block(target, i)
        store(target, i, total)
        i += BLOCK


@stage
def store_slab(slab: Pointer, address: int, target: Any, tile: Any, pitch: int) -> None:
    """Copy a tile's rows, the first of which starts at `slab`, to the slab at `address`."""
    width, stride = tile.column_end - tile.column, target.column_stride
    contiguous = stride == target.itemsize
    row = tile.row
    while row < tile.row_end:
        start = address + row * target.row_stride + tile.column * stride
        x = 0
        while contiguous and x + LANES <= width:
            store(pointer_at(start, slab), x, load(slab, x))
            x += LANES
        while x < width:
            pointer_at(start + x * stride, slab)[0] = slab[x]
            x += 1
        slab = advance(slab, pitch)
        row += 1
