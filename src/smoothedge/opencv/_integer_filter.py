"""Filters of 3 or 5 whole taps, from 8-bit pixels to 16-bit results.

Channels stay interleaved: a row is filtered as one line whose neighbours lie `channels` apart.
"""

from .._base.arrays import Array
from .._base.jit import inline, jit_in_place, stage
from .._base.records import BLOCK
from .._base.simd import Pointer, advance, bytes_at, load_block, pointer, pointer_at, store, widen
from .._gradient.slabs import source_index


@stage
def _weigh(
    rows: tuple[Pointer, ...], taps: Pointer, adds: int, target: Pointer, length: int
) -> None:
    """Write, or add if it `adds`, the sum of five `rows` times their `taps`."""
    a, b, c, d, e = taps[0], taps[1], taps[2], taps[3], taps[4]
    # The last block overlaps the one before it, so it must not see that one's sums.
    last, x = length - BLOCK, 0
    kept = load_block(target, last)
    while x < length:
        at = x if x < last else last
        total = widen(load_block(rows[1], at), target) * b
        total = total + widen(load_block(rows[2], at), target) * c
        total = total + widen(load_block(rows[3], at), target) * d
        if a:
            total = total + widen(load_block(rows[0], at), target) * a
            total = total + widen(load_block(rows[4], at), target) * e
        if adds:
            total = total + (load_block(target, at) if x < last else kept)
        store(target, at, total)
        x += BLOCK


@inline
def _row(source: int, zeros: int, index: int, rows: int, length: int, mode: int) -> Pointer:
    row = source_index(index, rows, mode)
    return bytes_at(source + row * length if row >= 0 else zeros)


@jit_in_place
def filter_bytes(
    addresses: tuple[int, int, int],
    shape: tuple[int, int, int],
    mode: int,
    taps: Array,
    start: int,
    stop: int,
    scratch: Array,
) -> None:
    """Write rows `start` to `stop` of a sum of separable kernels.

    `addresses` lead to contiguous pixels, results and a row of zeros. Rows have at least BLOCK
    values. `taps` is terms × (down, along) × 5, and `scratch` holds a row and four more pixels.
    """
    (source, target, zeros), (rows, columns, step) = addresses, shape
    length, line = columns * step, advance(pointer(scratch), 2 * step)
    before, after = advance(line, -step), advance(line, step)
    shifted = advance(before, -step), before, line, after, advance(after, step)
    for y in range(start, stop):
        around = (
            _row(source, zeros, y - 2, rows, length, mode),
            _row(source, zeros, y - 1, rows, length, mode),
            _row(source, zeros, y, rows, length, mode),
            _row(source, zeros, y + 1, rows, length, mode),
            _row(source, zeros, y + 2, rows, length, mode),
        )
        out = pointer_at(target + 2 * y * length, line)
        for term in range(len(taps)):
            _weigh(around, advance(pointer(taps), 10 * term), 0, line, length)
            for x in (-2, -1, columns, columns + 1):
                column = source_index(x, columns, mode)
                for channel in range(step):
                    line[x * step + channel] = line[column * step + channel] if column >= 0 else 0
            _weigh(shifted, advance(pointer(taps), 10 * term + 5), term, out, length)
