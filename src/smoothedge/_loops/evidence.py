"""Describing ridge pixels by their surroundings, and running a small network on that.

A point is its tile, and its position (z, y, x) in pixels from the tile's corner. Features are one
to a row, with the points along it. No point's result depends on the others, or on its place among
them.
"""

import math
from typing import Any

import numpy as np

from .._jit import inline, jit, stage
from .pyramid import STATISTICS
from .records import BLOCK
from .simd import Pointer, advance, fma, load, load_block, maximum, pointer, store

#: A strength's bin is the top bits of its `float32`, which gives eight bins to an octave.
BIN_SHIFT = 20
#: Ratios count up to this many octaves from 1, so that a no-data value is like any strong edge.
_OCTAVES = 8
#: Keeps a flat place from giving 0/0.
_TINY = 1e-60
#: A point's record: its tile and position, 1 over its strength, two results of the last probe,
#: its normal and two tangents. After `POINT` values comes each channel's gradient.
_INVERSE, _SQUARE, _PRODUCT, _AXES, POINT = 4, 5, 6, 7, 16

Triple = tuple[float, float, float]


@jit
def list_ridges(signed: Any, ridges: Any, counts: Any) -> int:
    """List the indices of the positive strengths, count them by bin, and return their number."""
    bits, found, n = pointer(signed.view(np.int32)), pointer(ridges), 0
    strengths, tally = pointer(signed), pointer(counts)
    for index in range(len(signed)):
        found[n] = index
        n += strengths[index] > 0
    for k in range(n):
        tally[bits[found[k]] >> BIN_SHIFT] += 1
    return n


@jit
def draw_ridges(bits: Any, ridges: Any, chances: Any) -> int:
    """Move a random share of each bin's ridges to the front, and return their number.

    The draw is a hash of the pixel's index, so one ridge more or less changes no other.
    """
    found, strengths, chance, n = pointer(ridges), pointer(bits), pointer(chances), 0
    for k in range(len(ridges)):
        index = found[n] = found[k]
        draw = (index * 0x9E3779B9) & 0xFFFFFFFF  # Knuth's multiplicative hash.
        n += draw < chance[strengths[index] >> BIN_SHIFT] * 2.0**32
    return n


@inline
def _log(ratio: float) -> float:
    """Return log₂ over `_OCTAVES`, within ±1. It is linear between powers of two, which is fast."""
    bits = np.int64(np.float32(ratio).view(np.int32) & 0x7FFFFFFF) - 0x3F800000
    return min(max(bits, -_OCTAVES << 23), _OCTAVES << 23) * (2.0**-23 / _OCTAVES)


@inline
def _spline(position: float, length: int, stride: int) -> tuple[Any, Triple, Triple]:
    """Return offsets to the three nearest pixels, and a quadratic B-spline's weights and slopes."""
    whole = np.floor(position)
    t, i, last = position - whole, np.int64(whole), length - 1
    offsets = (
        min(max(i - 1, 0), last) * stride,
        min(max(i, 0), last) * stride,
        min(max(i + 1, 0), last) * stride,
    )
    return offsets, (0.5 * (1 - t) * (1 - t), 0.5 + t * (1 - t), 0.5 * t * t), (1 - t, t, 0.0)


@inline
def _mix(weights: Triple, a: float, b: float, c: float) -> float:
    return weights[0] * a + weights[1] * b + weights[2] * c


@inline
def _slope(slopes: Triple, a: float, b: float, c: float) -> float:
    return slopes[0] * (b - a) + slopes[1] * (c - b)


@inline
def _row(row: Pointer, along: Any) -> tuple[float, float]:
    a, b, c = row[along[0][0]], row[along[0][1]], row[along[0][2]]
    return _mix(along[1], a, b, c), _slope(along[2], a, b, c)


@inline
def _gradient(tile: Pointer, shape: Any, z: float, y: float, x: float) -> Triple:
    """Return the gradient of the quadratic spline through a tile's pixels."""
    planes, rows, columns = shape
    down, along = _spline(y, rows, columns), _spline(x, columns, 1)
    if planes == 1:
        a, b = _row(advance(tile, down[0][0]), along), _row(advance(tile, down[0][1]), along)
        c = _row(advance(tile, down[0][2]), along)
        return 0.0, _slope(down[2], a[0], b[0], c[0]), _mix(down[1], a[1], b[1], c[1])
    deep = _spline(z, planes, rows * columns)
    gz = gy = gx = before = 0.0
    for k in range(3):
        plane = advance(tile, deep[0][k])
        a, b = _row(advance(plane, down[0][0]), along), _row(advance(plane, down[0][1]), along)
        c = _row(advance(plane, down[0][2]), along)
        value = _mix(down[1], a[0], b[0], c[0])
        gz, before = gz + deep[2][k - 1] * (value - before), value
        gy += deep[1][k] * _slope(down[2], a[0], b[0], c[0])
        gx += deep[1][k] * _mix(down[1], a[1], b[1], c[1])
    return gz, gy, gx


@stage
def _probe(image: Any, grid: Pointer, step: Any, points: Pointer, count: int, width: int) -> None:
    """Take the gradient a `step` from each point: along which of its axes, how far, and if first.

    The first probe is kept as the point's own gradient. Every probe's square, and its product
    with the first, go to the point's record.
    """
    channels, tiles, planes, rows, columns = image.shape
    axis, (far_z, far_y, far_x), first = step
    for n in range(count):
        point = advance(points, n * width)
        way = advance(point, _AXES + 3 * axis)
        # Whole 64ths add to a position exactly, wherever the tile's corner is.
        z = (point[1] + np.rint(way[0] * far_z * 64) / 64) * grid[0]
        y = (point[2] + np.rint(way[1] * far_y * 64) / 64) * grid[1]
        x = (point[3] + np.rint(way[2] * far_x * 64) / 64) * grid[2]
        square = product = 0.0
        for channel in range(channels):
            start = (channel * tiles + np.int64(point[0])) * planes * rows * columns
            g = _gradient(advance(pointer(image), start), (planes, rows, columns), z, y, x)
            gz, gy, gx = g[0] * grid[3], g[1] * grid[4], g[2] * grid[5]
            own = advance(point, POINT + 3 * channel)
            if first:
                own[0], own[1], own[2] = gz, gy, gx
            square += gz * gz + gy * gy + gx * gx
            product += gz * own[0] + gy * own[1] + gx * own[2]
        point[_SQUARE], point[_PRODUCT] = square, product


@inline
def _orient(point: Pointer, channels: int) -> None:
    """Make the normal that of the steepest channel, add two tangents, and scale the gradients."""
    z, y, x, most = 0.0, 0.0, 1.0, 0.0
    scale = 1 / math.sqrt(point[_SQUARE] + _TINY)
    for channel in range(channels):
        g = advance(point, POINT + 3 * channel)
        g[0], g[1], g[2] = g[0] * scale, g[1] * scale, g[2] * scale
        square = g[0] * g[0] + g[1] * g[1] + g[2] * g[2]
        if square > most:
            most, share = square, 1 / math.sqrt(square) if channels > 1 else 1.0
            z, y, x = g[0] * share, g[1] * share, g[2] * share
    flat = math.sqrt(y * y + x * x) if z else 1.0
    sine, cosine = (y / flat, x / flat) if flat > 0 else (0.0, 1.0)
    out = advance(point, _AXES)
    out[0], out[1], out[2] = z, y, x
    out[3], out[4], out[5] = 0.0, cosine, -sine
    out[6], out[7], out[8] = flat, -z * sine, -z * cosine


@inline
def _between(position: float, length: int, stride: int) -> tuple[int, int, float]:
    """Return offsets to the two nearest cells, and the weight of the second."""
    whole = np.floor(position - 0.5)
    i = np.int64(whole)
    first, second = min(max(i, 0), length - 1), min(i + 1, length - 1)
    return first * stride, second * stride, position - 0.5 - whole


@inline
def _in_plane(plane: Pointer, down: Any, along: Any) -> Any:
    a, b = load(plane, down[0] + along[0]), load(plane, down[0] + along[1])
    c, d = load(plane, down[1] + along[0]), load(plane, down[1] + along[1])
    above, below = fma(b - a, along[2], a), fma(d - c, along[2], c)
    return fma(below - above, down[2], above)


@stage
def _surround(
    cells: Any, grid: Pointer, points: Pointer, count: int, width: int, out: Pointer, pitch: int
) -> None:
    """Write five features of the statistics around each point. It reads `LANES` past `cells`."""
    _, planes, rows, columns, _ = cells.shape
    line = columns * STATISTICS
    for n in range(count):
        point = advance(points, n * width)
        tile = advance(pointer(cells), np.int64(point[0]) * planes * rows * line)
        down = _between(point[2] * grid[1], rows, line)
        along = _between(point[3] * grid[2], columns, STATISTICS)
        if planes == 1:
            mixed = _in_plane(tile, down, along)
        else:
            deep = _between(point[1] * grid[0], planes, rows * line)
            mixed = _in_plane(advance(tile, deep[0]), down, along)
            mixed = fma(_in_plane(advance(tile, deep[1]), down, along) - mixed, deep[2], mixed)
        s = advance(out, 5 * pitch)  # The next feature's row is still free.
        store(s, 0, mixed)
        z, y, x = point[_AXES], point[_AXES + 1], point[_AXES + 2]
        trace = s[2] + s[3] + s[4] + _TINY
        per_pixel, per_trace = 1 / (s[0] + _TINY), 1 / trace
        root = s[1] * per_pixel
        zz, yy, xx = s[2] * per_trace, s[3] * per_trace, s[4] * per_trace
        zy, zx, yx = s[5] * per_trace, s[6] * per_trace, s[7] * per_trace
        out[n] = s[0]
        out[n + pitch] = _log(trace * per_pixel * point[_INVERSE])
        out[n + 2 * pitch] = _log(root * root * (root * root) * point[_INVERSE])
        across = zz * z * z + yy * y * y + xx * x * x
        out[n + 3 * pitch] = across + 2 * (zy * z * y + zx * z * x + yx * y * x)
        out[n + 4 * pitch] = zz * zz + yy * yy + xx * xx + 2 * (zy * zy + zx * zx + yx * yx)


@jit
def describe(
    ridges: Any,
    signed: Any,
    images: Any,
    cells: Any,
    grids: Any,
    probes: Any,
    references: Any,
    scratch: Any,
    features: Any,
) -> None:
    """Write the features of some `ridges`, which are flat indices into the tiles of `signed`.

    `grids` has six numbers for each of the `images` and then the `cells`: their pixels per pixel,
    and per unit of length. Its next row has the pixels per pixel of `signed`, and per unit of the
    probes' distances. The last has how much coarser than the finest each axis is, as a logarithm.
    Each of the `probes` is an image, an axis of the point and a distance, and gives two features.
    """
    count, width, pitch = len(ridges), scratch.shape[1], features.shape[1]
    points, out = pointer(scratch), pointer(features)
    own = advance(pointer(grids), 6 * (len(images) + len(cells)))
    _, planes, rows, columns = signed.shape
    start = z = y = tile = 0
    for n in range(count):
        point, index = advance(points, n * width), pointer(ridges)[n]
        if not start <= index < start + columns:
            line = index // columns
            start, y, z, tile = (
                line * columns,
                line % rows,
                line // rows % planes,
                line // rows // planes,
            )
        point[0], point[_INVERSE] = tile, 1 / np.float64(pointer(signed)[index])
        point[1], point[2] = (z + 0.5) * own[0], (y + 0.5) * own[1]
        point[3] = (index - start + 0.5) * own[2]
        point[_AXES] = point[_AXES + 1] = point[_AXES + 2] = 0.0

    for k in range(len(probes)):
        which, axis, distance = probes[k, 0], probes[k, 1], probes[k, 2]
        image, grid = images[which], advance(pointer(grids), 6 * which)
        for side in range(2 if distance else 1):
            far = distance * (1 - 2 * side)
            step = (axis, (far * own[3], far * own[4], far * own[5]), k == 0)
            _probe(image, grid, step, points, count, width)
            for n in range(count):
                point = advance(points, n * width)
                if distance:
                    # The two sides swap when the image is inverted, so they are sorted.
                    share = point[_PRODUCT] * point[_INVERSE]
                    value = np.float32(share / (1 + abs(share)))
                    other = out[n] if side else value
                    out[n], out[n + pitch] = min(value, other), max(value, other)
                    continue
                magnitude = math.sqrt(point[_SQUARE] + _TINY)
                out[n] = _log(magnitude * point[_INVERSE])
                out[n + pitch] = point[_PRODUCT] / magnitude
                if k == 0:
                    _orient(point, len(image))
                    a, b, c = point[_AXES], point[_AXES + 1], point[_AXES + 2]
                    out[n + pitch] = a * a * own[6] + b * b * own[7] + c * c * own[8]
        out = advance(out, 2 * pitch)

    for k in range(len(cells)):
        grid = advance(pointer(grids), 6 * (len(images) + k))
        _surround(cells[k], grid, points, count, width, out, pitch)
        out = advance(out, 5 * pitch)

    for k in range(len(references)):
        for n in range(count):
            out[n + k * pitch] = _log(pointer(references)[k] * points[n * width + _INVERSE])


@jit
def dense(weights: Any, biases: Any, least: float, source: Any, target: Any, count: int) -> None:
    """Apply a layer with an even number of units to `count` points, and keep it above `least`.

    Rows are whole `BLOCK`s long. A library's matrix product would round by a point's place.
    """
    units, inputs = weights.shape
    pitch, rows, out = source.shape[1], pointer(source), pointer(target)
    n = 0
    while n < count:
        unit = 0
        while unit < units:
            w = advance(pointer(weights), unit * inputs)
            values = load_block(rows, n)
            one = fma(values, w[0], pointer(biases)[unit])
            two = fma(values, w[inputs], pointer(biases)[unit + 1])
            for k in range(1, inputs):
                values = load_block(rows, n + k * pitch)
                one, two = fma(values, w[k], one), fma(values, w[inputs + k], two)
            store(out, n + unit * pitch, maximum(one, least))
            store(out, n + (unit + 1) * pitch, maximum(two, least))
            unit += 2
        n += BLOCK
