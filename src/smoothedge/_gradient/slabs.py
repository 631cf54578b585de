"""Moving slabs between an image and the scratch buffer.

8-bit pixels are smoothed on their way in. A gradient of size 5 or 7 is a binomial in each
direction, then the gradient of size 3. The binomials of bytes fit 16 bits exactly, so a vector
holds twice as many of them as it does floats.
"""

from .._base.jit import inline, stage
from .._base.simd import (
    BLOCK,
    LANES,
    Pointer,
    Vec,
    advance,
    bytes_at,
    load,
    load_block,
    prefetch,
    read_block,
    read_one,
    read_strided,
    shorts_at,
    store,
    widen,
    write,
    write_one,
)
from .records import CONSTANT, NEAREST, REFLECT, SMOOTHING_IN_SHORTS, WRAP, Record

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
    slab: Pointer,
    index: int,
    address: int,
    source: Record,
    tile: Record,
    layout: Record,
    parameters: Record,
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
    slab: Pointer, address: int, target: Record, tile: Record, pitch: int, bias: float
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


@inline
def binomial(a: Vec, b: Vec, c: Vec, d: Vec, e: Vec, radius: int) -> Vec:
    """Weigh five neighbours by 1, by 1 2 1, or by 1 4 6 4 1."""
    if radius == 2:
        return (b + c + d) * 4 + c + c + (a + e)
    return b + c + c + d if radius else c


@inline
def _smooth(rows: tuple[Pointer, ...], x: int, radius: int, like: Pointer) -> Vec:
    a, b = widen(load_block(rows[0], x), like), widen(load_block(rows[1], x), like)
    c, d = widen(load_block(rows[2], x), like), widen(load_block(rows[3], x), like)
    return binomial(a, b, c, d, widen(load_block(rows[4], x), like), radius)


@inline
def _row(index: int, source: Record, layout: Record) -> Pointer:
    row = source_index(index, layout.slabs, layout.mode)
    return bytes_at(source.address + row * source.slab_stride)


@stage
def load_smoothed(
    slab: Pointer, index: int, spare: Pointer, source: Record, tile: Record, layout: Record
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
