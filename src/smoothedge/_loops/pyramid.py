"""Halving an image, and summing statistics of its gradient over small cells.

Images are channels × tiles × planes × rows × columns, in `float32`. A 2D tile has one plane.
"""

from typing import Any

import numpy as np

from .._jit import inline, jit
from .simd import LANES, Pointer, Vec, advance, fma, load, maximum, pointer, sqrt, store, where

#: What is summed for each cell, over its pixels that are not flat: 1, the fourth root of the
#: gradient's magnitude m, and the products zz, yy, xx, zy, zx and yx of its components over m.
STATISTICS = 8
#: A gradient below this share of the pixel's value is rounding: four units of a `float32`.
_ROUNDING = 2.0**-21
#: Below this, the squares of a gradient would be subnormal, and slow.
_LEAST = 2.0**-50


@jit
def halve(source: Any, target: Any) -> None:
    """Filter the middle one of three axes by (1, 3, 3, 1)/8, and keep every other value."""
    outer, length, inner = source.shape
    half, three, eighth = target.shape[1], np.float32(3), np.float32(0.125)
    for i in range(outer):
        start, out = advance(pointer(source), i * length * inner), i * half * inner
        j = 0
        while j < half:
            here = advance(pointer(target), out + j * inner)
            b = advance(start, 2 * j * inner)
            if inner == 1 and j == 1 and half > 2:
                # Along a row, one loop that the compiler can vectorise does all but the ends.
                for k in range(half - 2):
                    outside, inside = b[2 * k - 1] + b[2 * k + 2], b[2 * k] + b[2 * k + 1]
                    here[k] = (outside + three * inside) * eighth
                j = half - 1
                continue
            a = advance(start, max(2 * j - 1, 0) * inner)
            c = advance(start, min(2 * j + 1, length - 1) * inner)
            d = advance(start, min(2 * j + 2, length - 1) * inner)
            for k in range(inner):
                here[k] = (a[k] + d[k] + three * (b[k] + c[k])) * eighth
            j += 1


@inline
def _add(sums: Pointer, index: int, value: Vec) -> None:
    store(sums, index, load(sums, index) + value)


@inline
def _sum_row(
    here: Pointer, steps: tuple[int, int, int], channels: int, weights: Any, sums: Pointer, n: int
) -> None:
    """Add to `sums` the statistics of the first `n` squares of four pixels in a row."""
    channel, plane, row = steps
    pitch = n + LANES
    x = 0
    while x < n:
        zz = yy = xx = zy = zx = yx = power = load(sums, STATISTICS * pitch)  # Zeros.
        for c in range(channels):
            at = advance(here, x + c * channel)
            a, b, p, q = load(at, 0), load(at, 1), load(at, row), load(at, row + 1)
            gy, gx = (p + q - (a + b)) * weights[1], (b + q - (a + p)) * weights[2]
            yy, xx, yx, power = fma(gy, gy, yy), fma(gx, gx, xx), fma(gy, gx, yx), fma(a, a, power)
            if plane:
                at = advance(at, plane)
                beyond = load(at, 0) + load(at, 1) + (load(at, row) + load(at, row + 1))
                gz = (beyond - (a + b + (p + q))) * weights[0]
                zz, zy, zx = fma(gz, gz, zz), fma(gz, gy, zy), fma(gz, gx, zx)
        square = zz + yy + xx
        varies = square > maximum(power * _ROUNDING**2, _LEAST**2)  # Not if masked, as NaN.
        magnitude = sqrt(where(varies, square, 1))
        inverse = 1 / magnitude
        _add(sums, x, where(varies, load(sums, STATISTICS * pitch) + 1, 0))
        _add(sums, x + pitch, where(varies, sqrt(sqrt(magnitude)), 0))
        _add(sums, x + 3 * pitch, where(varies, yy * inverse, 0))
        _add(sums, x + 4 * pitch, where(varies, xx * inverse, 0))
        _add(sums, x + 7 * pitch, where(varies, yx * inverse, 0))
        if plane:
            _add(sums, x + 2 * pitch, where(varies, zz * inverse, 0))
            _add(sums, x + 5 * pitch, where(varies, zy * inverse, 0))
            _add(sums, x + 6 * pitch, where(varies, zx * inverse, 0))
        x += LANES


@jit
def pool(image: Any, weights: Any, cell: tuple[int, int, int], sums: Any, target: Any) -> None:
    """Write the mean of the `STATISTICS` in each cell, which has 1, 2 or 4 pixels on a side.

    `weights` turn differences into gradients. The loop reads up to `LANES` values past the
    image's end. `sums` is zeroed room for `STATISTICS` + 1 rows that are `LANES` longer than its.
    """
    channels, tiles, planes, rows, columns = image.shape
    n, area = columns - 1, rows * columns
    pitch, share = n + LANES, np.float32(1 / (cell[0] * cell[1] * cell[2]))
    steps = (tiles * planes * area, area if planes > 1 else 0, columns if rows > 1 else 0)
    total, out = pointer(sums), pointer(target)
    for line in range(tiles * target.shape[1] * target.shape[2]):
        rest, j = divmod(line, target.shape[2])
        tile, i = divmod(rest, target.shape[1])
        for z in range(i * cell[0], min((i + 1) * cell[0], max(planes - 1, 1))):
            for y in range(j * cell[1], min((j + 1) * cell[1], max(rows - 1, 1))):
                here = advance(pointer(image), (tile * planes + z) * area + y * columns)
                _sum_row(here, steps, channels, weights, total, n)
        for statistic in range(STATISTICS):
            row = advance(total, statistic * pitch)
            store(row, n, load(total, STATISTICS * pitch))
            for k in range(target.shape[3]):
                at = advance(row, k * cell[2])
                value = at[0] + at[1] if cell[2] > 1 else at[0]
                value = value + (at[2] + at[3]) if cell[2] > 2 else value
                out[k * STATISTICS + statistic] = value * share
            for k in range(pitch):
                row[k] = 0
        out = advance(out, target.shape[3] * STATISTICS)
