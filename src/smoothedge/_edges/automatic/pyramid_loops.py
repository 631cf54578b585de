"""Halving an image, and summing statistics of its gradient over small cells.

Images are channels × tiles × planes × rows × columns, in `float32`. A 2D tile has one plane. The
loops read and write up to three vectors past the end of an array.
"""

from typing import Any

from ..._base.gathers import lesser, load_evens
from ..._base.jit import inline, jit_in_place, stage
from ..._base.simd import (
    LANES,
    Pointer,
    Vec,
    advance,
    fma,
    load,
    maximum,
    pointer,
    sqrt,
    store,
    where,
)

#: What is summed for each cell, over its pixels that are not flat: 1, the fourth root of the
#: gradient's magnitude m, and the products zz, yy, xx, zy, zx and yx of its components over m.
STATISTICS = 8
#: A squared gradient below this share of the pixel's square is rounding: four units of a `float32`.
_ROUNDING = 2.0**-42
#: Below this, the products of a gradient's components would be subnormal, and slow.
_LEAST = 2.0**-100


@jit_in_place
def halve(source: Any, target: Any, outer: int, length: int, inner: int) -> None:
    """Filter the middle one of three axes by (1, 3, 3, 1)/8, and keep every other value.

    What a vector writes too far is overwritten by the next row.
    """
    start, out, half, last = pointer(source), pointer(target), (length + 1) >> 1, length - 1
    while outer:
        j = 0
        while j < half:
            if inner == 1 and 0 < j < half - 1:
                at = advance(start, 2 * j)
                inside = load_evens(at, 0) + load_evens(at, 1)
                store(out, j, (load_evens(at, -1) + load_evens(at, 2) + inside * 3) * 0.125)
                j = lesser(j + LANES, half - 1)
                continue
            a, b = advance(start, (2 * j - (j > 0)) * inner), advance(start, 2 * j * inner)
            c = advance(start, lesser(2 * j + 1, last) * inner)
            d = advance(start, lesser(2 * j + 2, last) * inner)
            k = 0
            while k < inner:
                inside = load(b, k) + load(c, k)
                store(out, j * inner + k, (load(a, k) + load(d, k) + inside * 3) * 0.125)
                k += LANES
            j += 1
        start, out, outer = advance(start, length * inner), advance(out, half * inner), outer - 1


@inline
def _add(sums: Pointer, index: int, condition: Vec, value: Vec) -> None:
    store(sums, index, load(sums, index) + where(condition, value, 0))


@stage
def _sum_row(here: Pointer, steps: Any, channels: int, weights: Any, sums: Pointer, n: int) -> None:
    """Add to `sums` the statistics of the first `n` squares of four pixels in a row."""
    channel, plane, row = steps
    pitch, x = n + LANES, 0
    zero = load(sums, STATISTICS * pitch)
    while x < n:
        zz = yy = xx = zy = zx = yx = power = zero
        at, left = advance(here, x), channels
        while left:
            a, b, p, q = load(at, 0), load(at, 1), load(at, row), load(at, row + 1)
            gy, gx = (p + q - (a + b)) * weights[1], (b + q - (a + p)) * weights[2]
            yy, xx, yx, power = fma(gy, gy, yy), fma(gx, gx, xx), fma(gy, gx, yx), fma(a, a, power)
            if plane:
                far = advance(at, plane)
                beyond = load(far, 0) + load(far, 1) + (load(far, row) + load(far, row + 1))
                gz = (beyond - (a + b + (p + q))) * weights[0]
                zz, zy, zx = fma(gz, gz, zz), fma(gz, gy, zy), fma(gz, gx, zx)
            at, left = advance(at, channel), left - 1
        square = zz + yy + xx
        varies = square > maximum(power * _ROUNDING, _LEAST)  # Not if masked, which is NaN.
        magnitude = sqrt(square)
        inverse = 1 / magnitude
        _add(sums, x, varies, zero + 1)
        _add(sums, x + pitch, varies, sqrt(sqrt(magnitude)))
        _add(sums, x + 3 * pitch, varies, yy * inverse)
        _add(sums, x + 4 * pitch, varies, xx * inverse)
        _add(sums, x + 7 * pitch, varies, yx * inverse)
        if plane:
            _add(sums, x + 2 * pitch, varies, zz * inverse)
            _add(sums, x + 5 * pitch, varies, zy * inverse)
            _add(sums, x + 6 * pitch, varies, zx * inverse)
        x += LANES


@stage
def _empty_row(row: Pointer, n: int, zero: Vec, side: int, share: float, out: Pointer) -> None:
    """Write one statistic for each `side` of the `n` + 1 pixels of a row, and clear its sums."""
    store(row, n, zero)
    x = 0
    while x <= n:
        value = row[x] + row[x + 1] if side > 1 else row[x]
        out[0] = (value + (row[x + 2] + row[x + 3]) if side > 2 else value) * share
        x, out = x + side, advance(out, STATISTICS)
    x = 0
    while x < n:
        store(row, x, zero)
        x += LANES


@jit_in_place
def pool(image: Any, weights: Any, cell: tuple[int, int, int], room: Any, target: Any) -> None:
    """Write the mean of the `STATISTICS` in each cell, which has 1, 2 or 4 pixels on a side.

    `weights` turn differences into gradients. `room` is zeroed, for `STATISTICS` + 1 rows that are
    `LANES` longer than the image's.
    """
    channels, tiles, planes, rows, columns = image.shape
    _, deep, down, along, _ = target.shape
    n, area, sums, share = (
        columns - 1,
        rows * columns,
        pointer(room),
        1 / (cell[0] * cell[1] * cell[2]),
    )
    steps = (tiles * planes * area, area * (planes > 1), columns * (rows > 1))
    line, pitch = 0, n + LANES
    while line < tiles * deep * down:
        tile, i, j = line // down // deep, line // down % deep, line % down
        z = i * cell[0]
        while z < lesser((i + 1) * cell[0], planes - (planes > 1)):
            y = j * cell[1]
            while y < lesser((j + 1) * cell[1], rows - (rows > 1)):
                here = advance(pointer(image), (tile * planes + z) * area + y * columns)
                _sum_row(here, steps, channels, weights, sums, n)
                y += 1
            z += 1
        k = 0
        while k < STATISTICS:
            out = advance(pointer(target), line * along * STATISTICS + k)
            _empty_row(
                advance(sums, k * pitch), n, load(sums, STATISTICS * pitch), cell[2], share, out
            )
            k += 1
        line += 1
