"""``cv2.Canny`` on the types that OpenCV itself takes, with exactly its results."""

import math

import numpy as np

from .._base.arrays import Array
from .._base.records import BLOCK, INTEGER_CANNY
from .._base.threads import run_rows
from .._edges.detection import link_edges
from .._edges.hysteresis import Bitmaps
from ._arguments import BORDER_REPLICATE, CV_16S, opencv_threads
from ._filters import Sobel


def edges_of_bytes(
    frame: Array, thresholds: tuple[float, float], aperture: int, l2: bool, out: Array
) -> None:
    """Write the edges of rows × columns × channels of uint8."""
    if aperture == 3:
        _find(np.ascontiguousarray(frame), None, thresholds, l2, out)
        return
    # OpenCV divides the derivatives of aperture 7 by 16, so that they fit 16 bits.
    scale = 1 / 16 if aperture == 7 else 1.0
    dx, dy = (
        Sobel(frame, CV_16S, *orders, None, aperture, scale, 0, BORDER_REPLICATE)
        for orders in ((1, 0), (0, 1))
    )
    thresholds = thresholds[0] * scale, thresholds[1] * scale
    _find(dx.reshape(frame.shape), dy, thresholds, l2, out)


def edges_of_shorts(
    dx: Array, dy: Array, thresholds: tuple[float, float], l2: bool, out: Array
) -> None:
    """Write the edges of derivatives that are rows × columns × channels of int16."""
    _find(np.ascontiguousarray(dx), np.ascontiguousarray(dy), thresholds, l2, out)


def _find(
    source: Array, dy: Array | None, thresholds: tuple[float, float], l2: bool, out: Array
) -> None:
    """Find edges in contiguous pixels, or in dx if there is a `dy`."""
    from ._integer_canny_loops import mark_candidates

    if not source.size:
        return
    rows, columns, channels = source.shape
    norm_type, limit = (np.int32, 2**31 - 1) if l2 or dy is not None else (np.int16, 2**15 - 1)
    low, high = (math.floor(min(each * each if l2 else each, limit)) for each in thresholds)
    bitmaps = Bitmaps((rows, columns))
    pitch = (columns // BLOCK + 3) * BLOCK
    addresses = source.ctypes.data, 0 if dy is None else dy.ctypes.data, bitmaps.packed.ctypes.data
    fields = *addresses, *bitmaps.packed.strides[:2], rows, columns, channels, pitch, l2, low, high
    job = np.array([fields], INTEGER_CANNY)

    def mark(part: slice, _owners: object = (source, dy, bitmaps)) -> None:
        # The loop knows only addresses, so `_owners` keeps the arrays alive while it runs.
        shorts = np.zeros((3 * channels + 4, pitch), np.int16)
        mark_candidates(job, part.start, part.stop, shorts, np.zeros((3, pitch), norm_type))

    run_rows(mark, rows, source.size, opencv_threads())
    link_edges(bitmaps, None, 0, out, 255)
