"""The classic masks on 8-bit pixels, in integer additions and one shift.

The mask of size n is [1, 1] applied n − 3 times along each axis, and then [−1, 0, 1]. Its
denominator is 2^(2n − 5).
"""

from .._base.arrays import Array
from .._base.jit import inline, jit_in_place
from .._base.simd import Pointer, advance, pointer


@inline
def _add(first: Pointer, second: Pointer, total: Pointer, count: int) -> None:
    for x in range(count):
        total[x] = first[x] + second[x]


@inline
def _differ(after: Pointer, before: Pointer, shift: int, out: Pointer, count: int) -> None:
    half = (1 << shift) >> 1
    for x in range(count):
        out[x] = (after[x] - before[x] + half) >> shift


@jit_in_place
def classic(padded: Array, step: int, size: int, lines: Array, dx: Array, dy: Array) -> None:
    """Write 8 times the derivatives, with halves rounded up, for a size of 5 or more.

    `padded` is rows × values with a border of ``size // 2`` pixels, each of `step` values. `lines`
    is ``2 * size + 1`` of its rows, of zeros, in an integer type that holds the sums.
    """
    additions, pitch, count = size - 3, padded.shape[1], dx.shape[1]
    row, spare = pointer(lines[0]), pointer(lines[1])
    for y in range(len(padded)):
        pixels = pointer(padded[y])
        for x in range(pitch):
            row[x] = pixels[x]
        for _ in range(additions - 1):
            _add(row, advance(row, step), spare, pitch - step)
            row, spare = spare, row
        # Each addition down the columns keeps its input from this row and from the one before.
        this, last = pointer(lines[2 + y % 2]), pointer(lines[3 - y % 2])
        _add(row, advance(row, step), this, pitch - step)
        for _ in range(additions - 1):
            _add(this, last, advance(this, 2 * pitch), pitch)
            this, last = advance(this, 2 * pitch), advance(last, 2 * pitch)
        below = pointer(lines[-1 - y % 3])
        _add(this, last, below, pitch)
        if y >= size - 1:
            level, above = pointer(lines[-1 - (y - 1) % 3]), pointer(lines[-1 - (y - 2) % 3])
            done, shift = y - size + 1, 2 * size - 8
            _differ(advance(level, 2 * step), level, shift, pointer(dx[done]), count)
            _differ(advance(below, step), advance(above, step), shift, pointer(dy[done]), count)
