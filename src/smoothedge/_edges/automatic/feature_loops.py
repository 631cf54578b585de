"""Describing ridge pixels by their surroundings, a vector of them at a time.

A pixel's place is its tile, and (z, y, x) in the image's pixels from the tile's corner. No pixel's
features depend on the others, or on its lane. Maps are read up to four values past their end.
"""

from typing import Any

from ..._base.gathers import bit_value, floor, lesser, load_fours, whole
from ..._base.jit import inline, jit_in_place, stage
from ..._base.simd import (
    LANES,
    Pointer,
    Vec,
    advance,
    fma,
    load,
    maximum,
    minimum,
    pointer,
    pointer_at,
    sqrt,
    store,
    where,
)

#: Ratios count up to this many octaves from 1, so that a no-data value is like any strong edge.
_OCTAVES = 8
#: This many maps are levels of the pyramid.
_IMAGES = 4
#: Keeps a flat place from giving 0/0.
_TINY = 1e-35
#: Where the vectors of the scratch start: the pixels' places, 1 over their strengths, the places
#: that are probed, and three axes, of which the normal is the first.
_PLACE, _INVERSE, _PROBED, _AXES = 0, 4 * LANES, 5 * LANES, 8 * LANES
#: Then comes each channel's gradient at the last probe and at the first.
_GRADIENTS = 17 * LANES

Triple = tuple[Vec, Vec, Vec]


@inline
def _three(start: Pointer) -> Triple:
    return load(start, 0), load(start, LANES), load(start, 2 * LANES)


@inline
def _store_three(start: Pointer, a: Vec, b: Vec, c: Vec) -> None:
    store(start, 0, a)
    store(start, LANES, b)
    store(start, 2 * LANES, c)


@inline
def _dot(a: Triple, b: Triple) -> Vec:
    return fma(a[0], b[0], fma(a[1], b[1], a[2] * b[2]))


@inline
def _log(ratio: Vec) -> Vec:
    """Return log₂ over `_OCTAVES`, within ±1. It is linear between powers of two, which is fast."""
    octaves = fma(bit_value(abs(ratio)), 2.0**-23 / _OCTAVES, -127 / _OCTAVES)
    return minimum(maximum(octaves, -1), 1)


@inline
def _locate(position: Vec, length: int, width: int) -> tuple[Vec, Vec]:
    """Return the first of the `width` nearest pixels, and the way to the next, from 0 to 1."""
    last = length - lesser(width, length)
    start = minimum(maximum(position - (width - 1) / 2, 0), last + 1)
    first = minimum(floor(start), last)
    return whole(first), start - first


@inline
def _spline(t: Vec, a: Vec, b: Vec, c: Vec) -> tuple[Vec, Vec]:
    """Return the value and the slope of the quadratic B-spline on three pixels."""
    before = b - a
    slope = fma(c - b - before, t, before)
    return fma(fma(slope + before, t, -before), 0.5, b), slope


@inline
def _along_row(row: Pointer, index: Vec, t: Vec, columns: int) -> tuple[Vec, Vec]:
    a, b, c, _ = load_fours(row, index)
    if columns < 3:
        b = c = b if columns == 2 else a
    return _spline(t, a, b, c)


@stage
def _probe(image: Any, scratch: Pointer) -> None:
    """Write each channel's gradient at the probed places, of the spline through a level."""
    planes, rows, columns = image.planes, image.rows, image.columns
    z, y, x = _three(advance(scratch, _PROBED))
    i, s = _locate(z * image.per_z, planes, 3)
    j, t = _locate(y * image.per_y, rows, 3)
    k, u = _locate(x * image.per_x, columns, 3)
    index = ((whole(load(scratch, _PLACE)) * planes + i) * rows + j) * columns + k
    for channel in range(image.channels):
        start = advance(pointer_at(image.address, scratch), channel * image.channel_size)
        near = middle = far = (s, s, s)
        for plane in range(3 if planes > 1 else 1):
            row = advance(start, lesser(plane, planes - 1) * rows * columns)
            a = _along_row(row, index, u, columns)
            b = _along_row(advance(row, lesser(1, rows - 1) * columns), index, u, columns)
            c = _along_row(advance(row, lesser(2, rows - 1) * columns), index, u, columns)
            value, slope = _spline(t, a[0], b[0], c[0])
            near, middle, far = middle, far, (value, slope, _spline(t, a[1], b[1], c[1])[0])
        gz, gy, gx = s * 0, far[1], far[2]
        if planes > 1:
            gz = _spline(s, near[0], middle[0], far[0])[1]
            gy, gx = _spline(s, near[1], middle[1], gy)[0], _spline(s, near[2], middle[2], gx)[0]
        out = advance(scratch, _GRADIENTS + 6 * LANES * channel)
        _store_three(out, gz * image.unit_z, gy * image.unit_y, gx * image.unit_x)


@stage
def _orient(scratch: Pointer, channels: int) -> None:
    """Keep the last probe as the first. Its steepest channel gives the normal and two tangents."""
    z = y = x = most = total = load(scratch, _PLACE) * 0
    for channel in range(channels):
        g = _three(advance(scratch, _GRADIENTS + 6 * LANES * channel))
        square = _dot(g, g)
        steeper, most, total = square > most, maximum(square, most), total + square
        z, y, x = where(steeper, g[0], z), where(steeper, g[1], y), where(steeper, g[2], x)
    scale = 1 / sqrt(total + _TINY)
    for channel in range(channels):
        at = advance(scratch, _GRADIENTS + 6 * LANES * channel)
        g = _three(at)
        _store_three(advance(at, 3 * LANES), g[0] * scale, g[1] * scale, g[2] * scale)
    scale = 1 / sqrt(most + _TINY)
    z, y, x = z * scale, y * scale, x * scale
    flat = sqrt(y * y + x * x)
    sine, cosine = where(flat > 0, y / flat, 0), where(flat > 0, x / flat, 1)
    _store_three(advance(scratch, _AXES), z, y, x)
    _store_three(advance(scratch, _AXES + 3 * LANES), z * 0, cosine, -sine)
    _store_three(advance(scratch, _AXES + 6 * LANES), flat, -z * sine, -z * cosine)


@stage
def _compare(image: Any, own: Any, probe: Pointer, first: bool, scratch: Pointer, out: Any) -> None:
    """Write two features: of the gradient at the pixel, or of those on both sides of it."""
    row, pitch = out
    axis, distance = probe[1], probe[2]
    place, inverse = _three(advance(scratch, _PLACE + LANES)), load(scratch, _INVERSE)
    way = _three(advance(scratch, _AXES + 3 * LANES * axis))
    # Whole eighths add to a place exactly, wherever the tile's corner is.
    z = floor(fma(way[0], 8 * distance * own.unit_z, 0.5)) * 0.125
    y = floor(fma(way[1], 8 * distance * own.unit_y, 0.5)) * 0.125
    x = floor(fma(way[2], 8 * distance * own.unit_x, 0.5)) * 0.125
    square = product = other = inverse * 0
    for _ in range(2 if distance else 1):
        _store_three(advance(scratch, _PROBED), place[0] + z, place[1] + y, place[2] + x)
        _probe(image, scratch)
        if first:
            _orient(scratch, image.channels)
        z, y, x, other = -z, -y, -x, product
        square = product = inverse * 0
        for channel in range(image.channels):
            at = advance(scratch, _GRADIENTS + 6 * LANES * channel)
            g = _three(at)
            square, product = square + _dot(g, g), product + _dot(g, _three(advance(at, 3 * LANES)))
    if distance:
        strength = 1 / inverse
        one, other = product / (strength + abs(product)), other / (strength + abs(other))
        # The two sides swap when the image is inverted, so they are sorted.
        one, other = minimum(one, other), maximum(one, other)
    else:
        magnitude = sqrt(square + _TINY)
        one, other = _log(magnitude * inverse), product / magnitude
    if first:  # Its cosine is 1. In its place: how fine the pixels are along the normal.
        z, y, x = _three(advance(scratch, _AXES))
        other = z * z * own.fine_z + y * y * own.fine_y + x * x * own.fine_x
    store(row, 0, one)
    store(row, pitch, other)


@inline
def _blend(start: Pointer, index: Vec, weight: Vec, sums: Any) -> Any:
    a, b, c, d = load_fours(start, index)
    a, b = fma(a, weight, sums[0]), fma(b, weight, sums[1])
    return a, b, fma(c, weight, sums[2]), fma(d, weight, sums[3])


@stage
def _surround(cells: Any, scratch: Pointer, out: Pointer, pitch: int) -> None:
    """Write five features of the statistics that `pyramid.pool` sums, interpolated linearly."""
    planes, rows, columns = cells.planes, cells.rows, cells.columns
    z, y, x = _three(advance(scratch, _PLACE + LANES))
    i, s = _locate(z * cells.per_z, planes, 2)
    j, t = _locate(y * cells.per_y, rows, 2)
    k, u = _locate(x * cells.per_x, columns, 2)
    index = (((whole(load(scratch, _PLACE)) * planes + i) * rows + j) * columns + k) * 8
    front = back = (s * 0, s * 0, s * 0, s * 0)
    for corner in range(8 if planes > 1 else 4):
        weight = (u if corner & 1 else 1 - u) * (t if corner & 2 else 1 - t)
        if planes > 1:
            weight = weight * (s if corner & 4 else 1 - s)
        line = (corner >> 2) * rows + lesser(corner >> 1 & 1, rows - 1)
        cell = line * columns + lesser(corner & 1, columns - 1)
        start = advance(pointer_at(cells.address, scratch), 8 * cell)
        front, back = (
            _blend(start, index, weight, front),
            _blend(advance(start, 4), index, weight, back),
        )
    trace, inverse = front[2] + front[3] + back[0] + _TINY, load(scratch, _INVERSE)
    per_pixel, per_trace = 1 / (front[0] + _TINY), 1 / trace
    root = front[1] * per_pixel
    squares = (front[2] * per_trace, front[3] * per_trace, back[0] * per_trace)
    products = (back[1] * per_trace, back[2] * per_trace, back[3] * per_trace)
    z, y, x = _three(advance(scratch, _AXES))
    agreement = _dot(squares, (z * z, y * y, x * x)) + _dot(products, (z * y, z * x, y * x)) * 2
    store(out, 0, front[0])
    store(out, pitch, _log(trace * per_pixel * inverse))
    store(out, 2 * pitch, _log(root * root * (root * root) * inverse))
    store(out, 3 * pitch, agreement)
    store(out, 4 * pitch, _dot(squares, squares) + _dot(products, products) * 2)


@jit_in_place
def describe(
    ridges: Any, maps: Any, probes: Any, references: Any, room: Any, features: Any
) -> None:
    """Write a column of `features` for each of the `ridges`, and repeat the last to fill them up.

    The last of the `maps` has the strengths, and `ridges` are its flat indices. Each of the
    `probes` is a map, an axis and a distance, and gives two features. Each map after the first
    four gives five, and each of the `references` one. `room` is zeroed, for 17 vectors and 6 more
    for each channel.
    """
    scratch, own, pitch = pointer(room), maps[len(maps) - 1], features.shape[1]
    strengths = pointer_at(own.address, scratch)
    n = start = tile = z = y = 0
    while n < pitch:
        for lane in range(LANES):
            index = pointer(ridges)[lesser(n + lane, len(ridges) - 1)]
            if not start <= index < start + own.columns:
                line = index // own.columns
                plane = line // own.rows
                start, y, tile = line * own.columns, line - plane * own.rows, plane // own.planes
                z = plane - tile * own.planes
            at = advance(scratch, lane)
            at[_PLACE], at[_INVERSE] = tile, 1 / strengths[index]
            at[_PLACE + LANES] = (z + 0.5) * own.per_z
            at[_PLACE + 2 * LANES] = (y + 0.5) * own.per_y
            at[_PLACE + 3 * LANES] = (index - start + 0.5) * own.per_x
        out = advance(pointer(features), n)
        for k in range(len(probes)):
            probe = advance(pointer(probes), 3 * k)
            _compare(maps[probe[0]], own, probe, k == 0, scratch, (out, pitch))
            out = advance(out, 2 * pitch)
        for k in range(_IMAGES, len(maps) - 1):
            _surround(maps[k], scratch, out, pitch)
            out = advance(out, 5 * pitch)
        for k in range(len(references)):
            store(out, k * pitch, _log(load(scratch, _INVERSE) * pointer(references)[k]))
        n += LANES
