"""The gradient and suppression of ``cv2.Canny``, in its own integer arithmetic.

Results equal OpenCV's exactly. Derivatives have 16 bits, so a vector holds twice as many of them as
it does floats. The magnitudes are 16-bit too where they fit, and else 32-bit.
"""

import math
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.jit import compiled, inline, stage
from .._base.simd import (
    BLOCK,
    LANES,
    Pointer,
    Vec,
    advance,
    bits,
    bytes_at,
    high_product,
    load_pair,
    maximum,
    pair_bits_at,
    pointer,
    pointer_at,
    store,
    where,
    widen,
)
from .._base.threads import run_rows
from .._edges.detection import link_edges
from .._edges.hysteresis import Bitmaps
from ._arguments import BORDER_REPLICATE, CV_16S, opencv_threads
from ._filters import Sobel

_STEP = 2 * LANES
#: tan 22.5° as OpenCV rounds it, 13573 / 2¹⁵, times 2¹⁶.
_TAN_22_5 = 27146
#: `source` is the address of contiguous 8-bit pixels, or of dx if `dy` is not 0. The strong bitmap
#: lies `bitmaps_apart` bytes after the weak one. `pitch` is the length of a line of scratch.
_FIELDS = "source dy bitmaps bitmaps_apart bitmap_stride rows columns channels pitch l2 low high"
_JOB = np.dtype([(name, "i8") for name in _FIELDS.split()], align=True)


def edges_of_bytes(
    frame: Array, thresholds: tuple[float, float], aperture: int, l2: bool, out: Array
) -> None:
    """Write the edges of rows × columns × channels of uint8."""
    if aperture == 3:
        edges_of_integers(frame, None, thresholds, l2, out)
        return
    # OpenCV divides the derivatives of aperture 7 by 16, so that they fit 16 bits.
    scale = 1 / 16 if aperture == 7 else 1.0
    dx, dy = (
        Sobel(frame, CV_16S, *orders, None, aperture, scale, 0, BORDER_REPLICATE)
        for orders in ((1, 0), (0, 1))
    )
    thresholds = thresholds[0] * scale, thresholds[1] * scale
    edges_of_integers(dx.reshape(frame.shape), dy, thresholds, l2, out)


def edges_of_integers(
    source: Array, dy: Array | None, thresholds: tuple[float, float], l2: bool, out: Array
) -> None:
    """Write the edges of uint8 pixels at aperture 3, or of int16 dx if there is a `dy`."""
    if not source.size:
        return
    source, dy = np.ascontiguousarray(source), None if dy is None else np.ascontiguousarray(dy)
    rows, columns, channels = source.shape
    norm_type, limit = (np.int32, 2**31 - 1) if l2 or dy is not None else (np.int16, 2**15 - 1)
    low, high = (math.floor(min(each * each if l2 else each, limit)) for each in thresholds)
    bitmaps = Bitmaps((rows, columns))
    pitch = (columns // BLOCK + 3) * BLOCK
    addresses = source.ctypes.data, 0 if dy is None else dy.ctypes.data, bitmaps.packed.ctypes.data
    fields = *addresses, *bitmaps.packed.strides[:2], rows, columns, channels, pitch, l2, low, high
    job = np.array([fields], _JOB)

    def mark(part: slice, _owners: object = (source, dy, bitmaps)) -> None:
        # The loop knows only addresses, so `_owners` keeps the arrays alive while it runs.
        shorts = np.zeros((3 * channels + 4, pitch), np.int16)
        _mark_candidates(job, part.start, part.stop, shorts, np.zeros((3, pitch), norm_type))

    run_rows(mark, rows, source.size, opencv_threads())
    link_edges(bitmaps, None, 0, out, 255, opencv_threads())


@stage
def _split_channels(row: Pointer, job: Any, line: Pointer) -> None:
    """Copy each channel of a row to a line of its own, and repeat the values at its ends."""
    columns, channels = job.columns, job.channels
    for channel in range(channels):
        if channels == 1:  # Without a stride, LLVM vectorises the loop.
            for x in range(columns):
                line[x] = row[x]
        else:
            for x in range(columns):
                line[x] = row[x * channels + channel]
        line[-1], line[columns] = line[0], line[columns - 1]
        line = advance(line, job.pitch)


@inline
def _derivatives(lines: tuple[Pointer, ...], at: int, given: bool) -> tuple[Vec, Vec]:
    """Return dy and dx: as `given` in two lines, or by Sobel's kernel from three of pixels."""
    up, here, down = advance(lines[0], at), advance(lines[1], at), advance(lines[2], at)
    if given:  # The absolute value of −32768 would not fit.
        return maximum(load_pair(up, 0), -32767), maximum(load_pair(here, 0), -32767)
    falling = load_pair(down, 1) - load_pair(up, -1)
    rising = load_pair(down, -1) - load_pair(up, 1)
    return (
        (load_pair(down, 0) - load_pair(up, 0)) * 2 + (falling + rising),
        (load_pair(here, 1) - load_pair(here, -1)) * 2 + (falling - rising),
    )


@inline
def _norm(y: Vec, x: Vec, l2: bool, like: Pointer) -> Vec:
    y, x = widen(abs(y), like), widen(abs(x), like)
    return y * y + x * x if l2 else y + x


@stage
def _gradient(
    lines: tuple[Pointer, ...], job: Any, derivatives: Pointer, magnitude: Pointer
) -> None:
    """Write one row of dy, dx and their norm, each pixel from its strongest channel."""
    columns, pitch, end = job.columns, job.pitch, job.channels * job.pitch
    given, l2 = job.dy != 0, job.l2 != 0
    i = 0
    while i < columns:
        y, x = _derivatives(lines, i, given)
        best, channel = _norm(y, x, l2, magnitude), pitch
        while channel < end:
            a, b = _derivatives(lines, i + channel, given)
            norm = _norm(a, b, l2, magnitude)
            y, x, best = where(norm > best, a, y), where(norm > best, b, x), maximum(norm, best)
            channel += pitch
        store(derivatives, i, y)
        store(derivatives, i + pitch, x)
        store(magnitude, i, best)
        i += _STEP
    store(magnitude, columns, load_pair(magnitude, 0) * 0)


@stage
def _suppress(magnitudes: tuple[Pointer, ...], derivatives: Pointer, job: Any, row: int) -> None:
    """Mark the pixels of a row that exceed both neighbours in their sector of 45°."""
    address = job.bitmaps + row * job.bitmap_stride
    weak, strong = pair_bits_at(address), pair_bits_at(address + job.bitmaps_apart)
    columns, pitch, low, high = job.columns, job.pitch, job.low, job.high
    i = n = 0
    while i < columns:
        up, here = advance(magnitudes[0], i), advance(magnitudes[1], i)
        down = advance(magnitudes[2], i)
        y, x = load_pair(derivatives, i), load_pair(derivatives, i + pitch)
        falling = (y ^ x) >= 0
        y, x = abs(y), abs(x)
        # tan 67.5° is tan 22.5° + 2. Differences keep the second comparison within 16 bits.
        bound = high_product(x, _TAN_22_5)
        slanted, along_column = y > bound, maximum(y - x, 0) - bound > x
        before = where(falling, load_pair(up, -1), load_pair(up, 1))
        after = where(falling, load_pair(down, 1), load_pair(down, -1))
        before = where(along_column, load_pair(up, 0), where(slanted, before, load_pair(here, -1)))
        # Along an axis the first of two equal pixels is kept, and on a diagonal neither.
        after = where(slanted, after, load_pair(here, 1) - 1)
        after = where(along_column, load_pair(down, 0) - 1, after)
        centre, rival = load_pair(here, 0), maximum(before, after)
        weak[n], strong[n] = bits(centre > maximum(rival, low)), bits(centre > maximum(rival, high))
        i, n = i + _STEP, n + 1


@compiled
def _mark_candidates(jobs: Array, start: int, stop: int, shorts: Array, norms: Array) -> None:
    """Fill the bitmaps from row `start` to `stop`, for the one `_JOB` in `jobs`.

    The scratch arrays hold zeros: ``3 * channels + 4`` lines of `shorts`, and 3 lines of `norms`.
    """
    job = jobs[0]
    rows, columns, channels, pitch = job.rows, job.columns, job.channels, job.pitch
    given, length = job.dy != 0, columns * channels
    first, norm = advance(pointer(shorts), _STEP), advance(pointer(norms), _STEP)
    older, newer = first, advance(first, 2 * pitch)
    lines = (
        advance(first, 4 * pitch),
        advance(first, (4 + channels) * pitch),
        advance(first, (4 + 2 * channels) * pitch),
    )
    magnitudes = norm, advance(norm, pitch), advance(norm, 2 * pitch)

    # Each turn takes the gradient of row y, and suppresses the row above it.
    for y in range(start - 3, stop + 1):
        if not given:
            lines = lines[1], lines[2], lines[0]
            below = 0 if y < 0 else y + 1 if y + 1 < rows else rows - 1
            _split_channels(bytes_at(job.source + below * length), job, lines[2])
        elif 0 <= y < rows:
            _split_channels(pointer_at(job.dy + 2 * y * length, first), job, lines[0])
            _split_channels(pointer_at(job.source + 2 * y * length, first), job, lines[1])
        if y < start - 1:
            continue
        magnitudes, older, newer = (magnitudes[1], magnitudes[2], magnitudes[0]), newer, older
        if 0 <= y < rows:
            _gradient(lines, job, newer, magnitudes[2])
        else:  # Past the border, OpenCV takes the magnitude to be 0.
            for x in range(columns):
                magnitudes[2][x] = 0
        if y > start:
            _suppress(magnitudes, older, job, y - 1)
