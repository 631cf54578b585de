"""Exact binomial smoothing of 8-bit pixels while they are loaded.

A gradient of size 5 or 7 is a binomial in each direction, then the gradient of size 3. The
binomials of bytes fit 16 bits, so a vector holds twice as many of them as it does floats.
"""

from typing import Any

from .._base.jit import inline, stage
from .._base.records import BLOCK, SMOOTHING_IN_SHORTS
from .._base.simd import (
    LANES,
    Pointer,
    Vec,
    advance,
    bytes_at,
    load_block,
    prefetch,
    shorts_at,
    store,
    widen,
)
from .slabs import PREFETCH, source_index


@inline
def _smooth(rows: tuple[Pointer, ...], x: int, radius: int, like: Pointer) -> Vec:
    centre = widen(load_block(rows[2], x), like)
    if radius == 0:
        return centre
    near = widen(load_block(rows[1], x), like) + widen(load_block(rows[3], x), like)
    if radius == 1:
        return near + centre + centre
    far = widen(load_block(rows[0], x), like) + widen(load_block(rows[4], x), like)
    return (near + centre) * 4 + centre + centre + far


@inline
def _row(index: int, source: Any, layout: Any) -> Pointer:
    row = source_index(index, layout.slabs, layout.mode)
    return bytes_at(source.address + row * source.slab_stride)


@stage
def load_smoothed(
    slab: Pointer, index: int, spare: Pointer, source: Any, tile: Any, layout: Any
) -> None:
    """Like `load_slab`, for contiguous rows of at least BLOCK bytes.

    The sums are not divided. They stay 16-bit integers if their gradient will fit those too.
    """
    radius, columns, mode = layout.smoothing, layout.columns, layout.mode
    rows = (
        _row(index - 2, source, layout),
        _row(index - 1, source, layout),
        _row(index, source, layout),
        _row(index + 1, source, layout),
        _row(index + 2, source, layout),
    )
    halo = layout.column_radius + layout.reach
    first, stop = tile.column - halo - radius, tile.column_end + halo + radius
    line = advance(shorts_at(spare), layout.left - tile.column)
    ahead = source.address + (index + radius + PREFETCH) * source.slab_stride

    x, last = (first & -LANES if first > 0 else 0), columns - BLOCK
    while x < stop and x < columns:
        at = x if x < last else last
        prefetch(ahead + at)
        store(line, at, _smooth(rows, at, radius, line))
        x += BLOCK
    # A column beyond the border repeats one just inside it, in this tile.
    x = first if first < 0 else columns
    while x < stop:
        line[x] = line[source_index(x, columns, mode)]
        x = x + 1 if x != -1 else columns

    shifted = (advance(line, -2), advance(line, -1), line, advance(line, 1), advance(line, 2))
    # Fields are read before the loop, or each store would make it read them again.
    x, stop = tile.column - layout.left, tile.column_end + halo
    row, shorts = advance(slab, -x), advance(shorts_at(slab), -x)
    while x < stop:
        sums = _smooth(shifted, x, radius, line)
        if radius <= SMOOTHING_IN_SHORTS:
            store(shorts, x, sums)
        else:
            store(row, x, widen(sums, slab))
        x += BLOCK
