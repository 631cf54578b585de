"""The usual case of Canny, made fast: a grey 8-bit image at size 3, 5 or 7.

This marks the same bits as the general sweep, since every sum is a whole number and exact. It
takes bands of four rows, which share most of their loads. Two bands of scratch take turns: each
stage reads the end of the older one and fills the newer.
"""

import math

import numpy as np

from .._base.arrays import MODES, Array, Mode
from .._base.jit import compiled, inline, stage
from .._base.simd import (
    LANES,
    Pointer,
    Vec,
    advance,
    aligned,
    as_integers,
    bits,
    bits_at,
    bytes_at,
    fma,
    load,
    load_pair,
    lowest_bit,
    maximum,
    minimum,
    pointer,
    prefetch,
    shorts_at,
    sqrt,
    store,
    widen,
)
from .._base.threads import PIXELS_PER_SHARE, run_shares
from .program import Program
from .records import BANDS, TIE_TOLERANCE, Record
from .slabs import binomial, source_index
from .suppression import COLUMNS, Offsets, in_plane, sideways

#: A band's rows and columns. With more, the scratch would not stay in the first-level cache.
_ROWS, _WIDTH = 4, 256
#: Rows that are skipped together if their values are too even to hold an edge.
_STRIP = 32
#: Floats from row to row of scratch: an odd number of cache lines, so that rows don't compete.
_PITCH = _WIDTH + 80
_BAND, _STEP = _ROWS * _PITCH, 2 * LANES
# Where the parts of a band of scratch start. After two such come the parts that both use.
_SMOOTH, _MAGNITUDE, _DY, _DX, _PARTS = range(0, 5 * _BAND, _BAND)
_SPARE, _TOLERANCE, _END = range(2 * _PARTS, 2 * _PARTS + 3 * _BAND, _BAND)
#: For each radius of the binomial, no gradient exceeds this share of the range of its pixels. A
#: step gives 1/2, 3/8 and 10/32 along an axis, and 1.42 is above √2 by more than any rounding.
_STEEPEST = (1.42 / 2, 1.42 * 3 / 8, 1.42 * 10 / 32)
#: The next `float32` after 16. An axis is tried if the square of its ratio is below this.
_ABOVE_16 = 16 + 2.0**-19


def mark_ridges(
    program: Program,
    pixels: Array,
    bitmaps: Array,
    levels: tuple[float, float, float],
    mode: Mode,
    threads: int,
) -> None:
    """Set the bits of the weak and the strong ridges, for a `program` that is `from_bytes`.

    `levels` are the low and the high threshold, and the `value_tolerance`.
    """
    radius, (rows, columns) = program.smoothing, pixels.shape
    image = pixels.ctypes.data, pixels.strides[0], rows, columns, MODES.index(mode), radius
    marks = bitmaps.ctypes.data, *bitmaps.strides[:2]
    fields = *image, *marks, program.taps[2], *levels, levels[0] / _STEEPEST[radius]
    job = np.array([fields], BANDS)
    height = _STRIP * math.ceil(min(rows / threads, PIXELS_PER_SHARE / columns) / _STRIP)

    def work(first: int, _owners: object = (pixels, bitmaps)) -> None:
        # The loop knows only addresses, so `_owners` keeps the arrays alive while it runs.
        _sweep_bands(job, first, min(first + height, rows), np.zeros(_END + _BAND, np.float32))

    run_shares(work, range(0, rows, height), threads)


@compiled
def _sweep_bands(jobs: Array, first: int, stop: int, scratch: Array) -> None:
    """Fill the bitmaps from row `first` to `stop`."""
    job, lines = jobs[0], advance(aligned(pointer(scratch)), _STEP)
    older, newer, pair, sums = 0, _PARTS, 2 * _PITCH, shorts_at(advance(lines, _SPARE))
    for column in range(0, job.columns, _WIDTH):
        width, row = min(job.columns - column, _WIDTH), first - 2 * _ROWS
        for strip in range(first, stop, _STRIP):
            if _is_quiet(job, strip, column, width):
                row = strip + _STRIP - 2 * _ROWS  # It takes two bands to fill the scratch again.
                continue
            while row < strip + _STRIP and row < stop:
                older, newer = newer, older
                _smooth(job, row + 3, column, width, sums, advance(lines, newer))
                ahead = job.address + (row + 9) * job.stride + column
                _differentiate(job, advance(lines, older), advance(lines, newer), width, ahead)
                # The magnitudes run two rows ahead of the rows that are judged.
                above, here, below = older, older + pair, newer
                for y in range(row, min(row + _ROWS, stop) if row >= strip else row, 2):
                    _suppress(job, lines, (above, here, below), y, column, width)
                    above, here, below = here, below, below + pair
                row += _ROWS


@inline
def _pixels(job: Record, row: int) -> Pointer:
    return bytes_at(job.address + source_index(row, job.rows, job.mode) * job.stride)


@stage
def _is_quiet(job: Record, strip: int, column: int, width: int) -> bool:
    """Tell whether the pixels around a strip span too small a range to reach the low threshold."""
    start, stop = max(column - 3, 0), min(column + width + 3, job.columns)
    least, most = np.uint8(255), np.uint8(0)
    for row in range(strip - 3, strip + _STRIP + 3):
        pixels = _pixels(job, row)
        for x in range(start, stop):
            least, most = min(least, pixels[x]), max(most, pixels[x])
        if most - least > job.quiet_range:
            return False
    return True


@stage
def _smooth(job: Record, row: int, column: int, width: int, sums: Pointer, smooth: Pointer) -> None:
    """Smooth the band that starts at `row`, in 16 bits: first down the columns, then along rows."""
    radius, columns, sums = job.smoothing, job.columns, advance(sums, -column)
    p = (_pixels(job, row - 2), _pixels(job, row - 1), _pixels(job, row), _pixels(job, row + 1))
    q = (_pixels(job, row + 2), _pixels(job, row + 3), _pixels(job, row + 4), _pixels(job, row + 5))
    x, stop = column - LANES if column else 0, column + width + LANES
    while x < stop and x < columns:
        at = x if x + _STEP < columns else columns - _STEP
        a, b = widen(load_pair(p[0], at), sums), widen(load_pair(p[1], at), sums)
        c, d = widen(load_pair(p[2], at), sums), widen(load_pair(p[3], at), sums)
        for k in range(_ROWS):
            e = widen(load_pair(q[k], at), sums)
            store(sums, k * _PITCH + at, binomial(a, b, c, d, e, radius))
            a, b, c, d = b, c, d, e
        x += _STEP
    # A column beyond the border repeats one just inside it. The stages reach five in all.
    x = -5 if column == 0 else columns
    while x < column + width + 5:
        inside = source_index(x, columns, job.mode)
        for k in range(_ROWS):
            sums[k * _PITCH + x] = sums[k * _PITCH + inside]
        x = x + 1 if x != -1 else columns

    for x in range(-LANES, width + LANES, _STEP):
        for k in range(_ROWS):
            line = advance(sums, k * _PITCH + column + x)
            a, b, c = load_pair(line, -2), load_pair(line, -1), load_pair(line, 0)
            total = binomial(a, b, c, load_pair(line, 1), load_pair(line, 2), radius)
            store(smooth, k * _PITCH + x, widen(total, smooth))


@inline
def _along_row(smooth: Pointer, at: int) -> tuple[Vec, Vec]:
    left, right = load(smooth, at - 1), load(smooth, at + 1)
    return right - left, fma(load(smooth, at), 4, left + right)


@stage
def _differentiate(job: Record, older: Pointer, newer: Pointer, width: int, ahead: int) -> None:
    """Fill the newer band's gradient, one row above its smoothed rows, and fetch pixels `ahead`."""
    scale, stride = job.scale, job.stride
    for x in range(-LANES, width + LANES, LANES):
        up, here = _along_row(older, 2 * _PITCH + x), _along_row(older, 3 * _PITCH + x)
        for k in range(_ROWS):
            at = k * _PITCH + x
            down = _along_row(newer, at)
            dy, dx = (down[1] - up[1]) * scale, fma(here[0], 4, up[0] + down[0]) * scale
            store(newer, _DY + at, dy)
            store(newer, _DX + at, dx)
            store(newer, _MAGNITUDE + at, sqrt(fma(dy, dy, dx * dx)))
            up, here = here, down
        prefetch(ahead + x // LANES % _ROWS * stride + x)


@inline
def _peaks(
    here: Pointer, tolerance: Vec, along: Offsets, across: Offsets, down: bool
) -> tuple[Vec, Vec]:
    """Try one axis as `suppression.py` does. Return the peaks and the ties, as negative integers.

    Processors have more units for integers than for floats, so each comparison is the sign of a
    difference of integers. Slopes are four times the usual, which changes no digit.
    """
    dy, dx = load(here, _DY - _MAGNITUDE), load(here, _DX - _MAGNITUDE)
    ratio, limit = dx / dy if down else dy / dx, as_integers(tolerance)
    centre, previous, following = load(here, 0), load(here, along[1]), load(here, along[2])
    top = maximum(maximum(previous, following), centre)
    foot = maximum(
        minimum(previous, load(here, along[0])), minimum(following, load(here, along[3]))
    )
    into, out_of = centre - previous, following - centre
    before, after = sideways(here, along, across, ratio)
    rises = as_integers(fma(abs(before), -0.5, fma(into, -4, -before)))
    falls = as_integers(fma(abs(after), -0.5, fma(out_of, 4, after)))
    tried = (limit - as_integers(top - foot)) & as_integers(fma(ratio, ratio, -_ABOVE_16))
    differs = limit - as_integers(minimum(abs(into), abs(out_of)))
    return tried & rises & falls, tried & ~differs


@stage
def _suppress(
    job: Record, lines: Pointer, pairs: tuple[int, int, int], row: int, column: int, width: int
) -> None:
    """Mark the ridges in two rows. `pairs` locates them, between the pairs above and below."""
    up, down = pairs[0] - pairs[1], pairs[2] - pairs[1]
    rows = (up, up + _PITCH, _PITCH, down), (up, -_PITCH, down - _PITCH, down)
    first = advance(lines, _MAGNITUDE + pairs[1])
    second, kept = advance(first, _PITCH), advance(lines, _SPARE)
    least, tolerances = advance(lines, _TOLERANCE), advance(lines, _TOLERANCE + 2 * _PITCH)
    zero = load(least, 0) * 0
    low, high = zero + job.low, zero + job.high
    wanted = 0  # A bit for each vector of the rows.
    for x in range((width - 1) & -LANES, -1, -LANES):
        wanted += wanted + (bits(maximum(load(first, x), load(second, x)) > low) != 0)
    for k in range(2 if job.value_tolerance and wanted else 0):
        pixels, share = advance(_pixels(job, row + k), column), np.float32(job.value_tolerance)
        for x in range(width):
            least[k * _PITCH + x] = np.float32(pixels[x]) * share

    # One axis at a time fits the registers.
    left = wanted
    while left:
        x, left = lowest_bit(left) * LANES, left & left - 1
        one = maximum(load(first, x) * TIE_TOLERANCE, load(least, x))
        two = maximum(load(second, x) * TIE_TOLERANCE, load(least, x + _PITCH))
        a, ties = _peaks(advance(first, x), one, rows[0], COLUMNS, True)
        b, more = _peaks(advance(second, x), two, rows[1], COLUMNS, True)
        store(tolerances, x, one)
        store(tolerances, x + _PITCH, two)
        store(kept, x, a)
        store(kept, x + _PITCH, b)
        store(kept, x + 2 * _PITCH, ties | more)
    # A second row beyond the image is written over by the first.
    address = job.bitmaps + row * job.bitmap_stride + column // 8
    below = address + (job.bitmap_stride if row + 1 < job.rows else 0)
    weak = bits_at(address), bits_at(below)
    strong = bits_at(address + job.bitmaps_apart), bits_at(below + job.bitmaps_apart)
    tied, lower, upper = 0, as_integers(low), as_integers(high)
    while wanted:
        at, wanted = lowest_bit(wanted), wanted & wanted - 1
        x = at * LANES
        one, two = as_integers(load(first, x)), as_integers(load(second, x))
        a, ties = _peaks(advance(first, x), load(tolerances, x), COLUMNS, rows[0], False)
        b, more = _peaks(advance(second, x), load(tolerances, x + _PITCH), COLUMNS, rows[1], False)
        a, b = a | as_integers(load(kept, x)), b | as_integers(load(kept, x + _PITCH))
        ties = ties | more | as_integers(load(kept, x + 2 * _PITCH))
        weak[1][at], strong[1][at] = bits(b & lower - two < 0), bits(b & upper - two < 0)
        weak[0][at], strong[0][at] = bits(a & lower - one < 0), bits(a & upper - one < 0)
        if bits(ties < 0):
            tied |= 1 << at
    for k in (1, 0):
        left = tied
        while left:
            at, left = lowest_bit(left), left & left - 1
            here, tolerance = (
                advance(first, at * LANES + k * _PITCH),
                load(tolerances, at * LANES + k * _PITCH),
            )
            dy, dx = load(here, _DY - _MAGNITUDE), load(here, _DX - _MAGNITUDE)
            ridges, _ = in_plane(here, rows[k], 0, (dy, dx, dx), tolerance, True)
            weak[k][at] = bits(ridges & (load(here, 0) > low))
            strong[k][at] = bits(ridges & (load(here, 0) > high))
        if width % LANES:  # The last vector overhangs the image.
            weak[k][width // LANES] &= (1 << width % LANES) - 1
            strong[k][width // LANES] &= (1 << width % LANES) - 1
