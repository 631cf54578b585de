"""``cv2.Sobel``, ``cv2.Scharr`` and ``cv2.Laplacian``."""

import functools
import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.borders import MODES, Mode
from .._base.records import BLOCK, COMPONENTS
from .._base.threads import run_rows
from .._gradient.program import Program, compile_program
from .._gradient.schedule import SweepParameters, sweep
from ..kernels._terms import partial_terms
from ._arguments import (
    BORDER_DEFAULT,
    as_frame,
    border_mode,
    deliver,
    destination,
    is_umat,
    opencv_threads,
)
from ._translation import LARGEST_APERTURE, SCHARR, sobel_taps

#: The orders along y and x of each derivative in a sum.
Orders = tuple[tuple[int, int], ...]

#: ``cv2.CV_8U``, ``CV_16U``, ``CV_16S``, ``CV_32F`` and ``CV_64F``.
_DEPTHS = {0: np.uint8, 2: np.uint16, 3: np.int16, 5: np.float32, 6: np.float64}


def Sobel(
    src: Any,
    ddepth: int,
    dx: int,
    dy: int,
    dst: Any = None,
    ksize: int = 3,
    scale: float = 1.0,
    delta: float = 0.0,
    borderType: int = BORDER_DEFAULT,
    *,
    size: int | None = None,
) -> Array:
    """Return a derivative, with the arguments and values of ``cv2.Sobel``.

    Parameters
    ----------
    src : array_like
        Rows × columns, perhaps × channels, of any real dtype. Each channel is filtered alone.
    ddepth : int
        The result's type: ``cv2.CV_8U``, ``CV_16U``, ``CV_16S``, ``CV_32F``, ``CV_64F``, or −1 for
        that of `src`. Integers are rounded and saturate, so unsigned ones lose negative slopes.
    dx, dy : int
        The order of the derivative along x and along y.
    dst : ndarray, optional
        Where to write the result. It may be `src`. As in OpenCV, an array of another shape or
        dtype is left alone, and a new one is returned.
    ksize : int
        The aperture: odd, up to 31. 1 smooths nothing, and −1 is Scharr's kernel.
    scale, delta : float
        The derivative is multiplied by `scale`, and then `delta` is added.
    borderType : int
        One of the ``cv2.BORDER_`` constants. The default is ``BORDER_REFLECT_101``.
    size : int, optional
        Use the smooth kernel with this many taps, at the gain of `ksize`. It replaces a blur
        before the call.

    Returns
    -------
    ndarray
        The shape of `src`.

    Examples
    --------
    >>> import numpy as np
    >>> from smoothedge.opencv import Sobel
    >>> Sobel(np.uint8([[0, 0, 10, 10, 0, 0]]), 3, 1, 0)  # 3 is cv2.CV_16S.
    array([[  0,  40,  40, -40, -40,   0]], dtype=int16)
    """
    orders = checks.integer("dy", dy, minimum=0), checks.integer("dx", dx, minimum=0)
    ksize = _check_ksize(ksize, scharr=True)
    if not any(orders):
        raise ValueError("dx and dy must not both be 0")
    if ksize == SCHARR and sum(orders) != 1:
        raise ValueError(f"Scharr's kernel needs dx + dy to be 1, got dx={dx} and dy={dy}")
    if max(orders) >= max(ksize, 3):
        raise ValueError(f"ksize must exceed dx and dy, got ksize={ksize}, dx={dx} and dy={dy}")
    return _filter(src, ddepth, dst, (orders,), ksize, scale, delta, borderType, size)


def Scharr(
    src: Any,
    ddepth: int,
    dx: int,
    dy: int,
    dst: Any = None,
    scale: float = 1.0,
    delta: float = 0.0,
    borderType: int = BORDER_DEFAULT,
    *,
    size: int | None = None,
) -> Array:
    """Return a first derivative, as ``cv2.Scharr`` does. It is `Sobel` with ``ksize=-1``.

    A unit ramp gives 32.
    """
    return Sobel(src, ddepth, dx, dy, dst, SCHARR, scale, delta, borderType, size=size)


def Laplacian(
    src: Any,
    ddepth: int,
    dst: Any = None,
    ksize: int = 1,
    scale: float = 1.0,
    delta: float = 0.0,
    borderType: int = BORDER_DEFAULT,
    *,
    size: int | None = None,
) -> Array:
    """Return the sum of the second derivatives along x and y, as ``cv2.Laplacian`` does.

    The arguments are those of `Sobel`. The gain is 1 at ``ksize=1``, and else ``4 ** (ksize - 2)``.
    """
    ksize = _check_ksize(ksize, scharr=False)
    return _filter(src, ddepth, dst, ((2, 0), (0, 2)), ksize, scale, delta, borderType, size)


def _check_ksize(value: Any, *, scharr: bool) -> int:
    ksize = checks.integer("ksize", value)
    if ksize not in range(SCHARR if scharr else 1, LARGEST_APERTURE + 1, 2):
        raise ValueError(
            f"ksize must be odd and from 1 to {LARGEST_APERTURE}{', or -1' if scharr else ''}, got "
            f"{ksize}; for more smoothing, use size="
        )
    return ksize


def _filter(
    src: Any,
    ddepth: int,
    dst: Any,
    orders: Orders,
    ksize: int,
    scale: float,
    delta: float,
    border: int,
    size: int | None,
) -> Array:
    pixels = src.get() if is_umat(src) else src
    frame, mode = as_frame("src", pixels), border_mode(border)
    scale, delta = checks.real("scale", scale), checks.real("delta", delta)
    if not (math.isfinite(scale) and math.isfinite(delta)):
        raise ValueError(f"scale and delta must be finite, got {scale} and {delta}")
    size = None if size is None else checks.kernel_size("size", size)
    shape = frame.shape if frame.shape[2] > 1 else frame.shape[:2]
    out = destination("dst", dst, shape, _result_type(ddepth, frame.dtype))
    if np.may_share_memory(frame, out):
        frame = frame.copy()

    whole = frame.dtype == np.uint8 and size is None and (scale, delta) == (1, 0)
    shorts = out.dtype == np.int16 and out.flags.c_contiguous and frame[:1].size >= BLOCK
    if whole and shorts and ksize <= 5:
        _filter_bytes(np.ascontiguousarray(frame), _short_taps(orders, ksize), mode, out)
        return deliver(out, dst, src)
    # Up to an aperture of 7, float32 holds the sums of bytes exactly.
    exact = whole and ksize <= 7
    precision = out.dtype if out.itemsize == 8 and not exact else checks.float_type(frame.dtype)
    program = _program(orders, ksize, size, scale, precision)
    parameters, workers = SweepParameters(bias=delta), opencv_threads()
    targets = out if out.ndim == 3 else out[..., None]
    for channel in range(frame.shape[2]):
        source, target = frame[None, ..., channel], targets[None, ..., channel]
        sweep(program, source, target, COMPONENTS, parameters, mode=mode, workers=workers)
    return deliver(out, dst, src)


def _filter_bytes(frame: Array, taps: Array, mode: Mode, out: Array) -> None:
    """Filter in 16-bit integers, which hold the sums of bytes up to an aperture of 5."""
    from ._integer_filter import filter_bytes

    zeros = np.zeros_like(frame[0])

    def work(rows: slice) -> None:
        addresses = frame.ctypes.data, out.ctypes.data, zeros.ctypes.data
        scratch = np.empty(zeros.size + 4 * frame.shape[2], np.int16)
        filter_bytes(
            addresses, frame.shape, MODES.index(mode), taps, rows.start, rows.stop, scratch
        )

    run_rows(work, len(frame), frame.size // 4, opencv_threads())


@functools.cache
def _short_taps(orders: Orders, ksize: int) -> Array:
    taps = [[sobel_taps(order, ksize) for order in each] for each in orders]
    return np.array([[np.pad(t, (5 - len(t)) // 2) for t in term] for term in taps], np.int16)


def _result_type(ddepth: Any, source: np.dtype[Any]) -> np.dtype[Any]:
    depth = -1 if ddepth is None else checks.integer("ddepth", ddepth)
    kind = source.type if depth < 0 else _DEPTHS.get(depth)
    if kind is None or kind not in _DEPTHS.values():
        raise ValueError(
            "ddepth must be cv2.CV_8U, CV_16U, CV_16S, CV_32F or CV_64F, or -1 if src is of one of "
            f"those types; got ddepth={depth} and src of {source}"
        )
    return np.dtype(kind)


@functools.lru_cache(maxsize=128)
def _program(
    orders: Orders, ksize: int, size: int | None, scale: float, precision: np.dtype[Any]
) -> Program:
    terms = []
    for each in orders:
        down, along = (sobel_taps(order, ksize) for order in each)
        if size is not None:
            if max(each) >= size:
                raise ValueError(f"size must exceed the order, {max(each)}, got {size}")
            gain = _gain(down, each[0]) * _gain(along, each[1])
            ((down, along),) = partial_terms((size, size), each, "separable", 2)
            along = along * gain
        terms.append((down, along))
    return compile_program([tuple(terms)], [scale], precision)


def _gain(taps: Array, order: int) -> float:
    """Return what the taps give for xⁿ/n!, whose derivative of that order is 1."""
    offsets = range(-(len(taps) // 2), len(taps) // 2 + 1)
    moment = sum(int(tap) * offset**order for tap, offset in zip(taps, offsets, strict=True))
    return float(moment / math.factorial(order))
