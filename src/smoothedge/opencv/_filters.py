"""OpenCV's derivative filters. Each names a `_Kernel`, which `_filter` applies."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import MODES, Array, Mode
from .._base.jit import compiled, inline, stage
from .._base.simd import BLOCK, Pointer, advance, load_block, pointer, store, widen
from .._base.threads import run_rows
from .._gradient.program import Program, compile_program
from .._gradient.records import COMPONENTS, SweepParameters
from .._gradient.slabs import source_index
from .._gradient.sweep import sweep
from ..kernels._terms import KERNELS, KernelName, Terms, partial_terms
from ._arguments import (
    BORDER_DEFAULT,
    BORDER_REPLICATE,
    UMat,
    as_flag,
    as_frame,
    border_mode,
    deliver,
    destination,
    opencv_threads,
)

SCHARR = -1
#: OpenCV's own limit. The gain there is 2⁵⁹, and it soon leaves the range of float32.
_LARGEST_APERTURE = 31
#: ``cv2.CV_8U``, ``CV_16U``, ``CV_16S``, ``CV_32F`` and ``CV_64F``.
_DEPTHS = {0: np.uint8, 2: np.uint16, 3: np.int16, 5: np.float32, 6: np.float64}


class _Kernel(NamedTuple):
    """A sum of derivatives by OpenCV's aperture, or by a smooth kernel of `size` at its gain."""

    #: Along y and x, for each derivative.
    orders: tuple[tuple[int, int], ...]
    aperture: int
    size: int | None = None
    name: str = "separable"

    def terms(self) -> Terms:
        """Return the taps down and along, for each separable term."""
        if self.size is None:
            return tuple(tuple(sobel_taps(n, self.aperture) for n in each) for each in self.orders)
        return tuple(
            tuple(taps * _gain(n, self.aperture) for taps, n in zip(term, each, strict=True))
            for each in self.orders
            for term in partial_terms((self.size, self.size), each, self.name, 2)
        )


def Sobel(
    src: ArrayLike | UMat,
    ddepth: int,
    dx: int,
    dy: int,
    dst: Array | UMat | None = None,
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
    if not (dx or dy):
        raise ValueError("dx and dy must not both be 0")
    kernel = _checked_kernel([(dy, dx)], ksize, size)
    return _filtered(src, ddepth, dst, kernel, scale, delta, borderType)


def Scharr(
    src: ArrayLike | UMat,
    ddepth: int,
    dx: int,
    dy: int,
    dst: Array | UMat | None = None,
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
    src: ArrayLike | UMat,
    ddepth: int,
    dst: Array | UMat | None = None,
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
    kernel = _checked_kernel([(2, 0), (0, 2)], ksize, size)
    return _filtered(src, ddepth, dst, kernel, scale, delta, borderType)


def spatialGradient(
    src: ArrayLike | UMat,
    dx: Array | UMat | None = None,
    dy: Array | UMat | None = None,
    ksize: int = 3,
    borderType: int | None = None,
    *,
    size: int | None = None,
    kernel: KernelName | None = None,
) -> tuple[Array, Array]:
    """Return Sobel's derivatives along x and y, as ``cv2.spatialGradient`` does.

    With `size` or `kernel` they are smooth derivatives at the same gain: a unit ramp gives 8, so
    the thresholds of ``cv2.Canny(dx, dy, ...)`` keep their meaning.

    Parameters
    ----------
    src : array_like
        Rows × columns, perhaps × channels, of any real dtype. Values are not rescaled, so scale
        a frame that runs from 0 to 1 first.
    dx, dy : ndarray of int16, optional
        Where to write the results, if they fit.
    ksize : int
        Only 3, as in OpenCV.
    borderType : int, optional
        One of the ``cv2.BORDER_`` constants. The default is ``BORDER_REFLECT_101``, or for a smooth
        kernel ``BORDER_REPLICATE``, as in `Canny`.
    size : int, optional
        Taps of the smooth kernel along each axis: odd, from 3 to 4001. With `kernel` alone it is 5.
    kernel : {"separable", "isotropic", "classic"}, optional
        As in `smoothedge.gradient`. On uint8, ``"classic"`` is exact up to size 29: for a
        mask's integer sum s and denominator d, it gives ⌊8s/d + ½⌋.

    Returns
    -------
    dx, dy : ndarray of int16
        The shape of `src`. They saturate and never wrap, and are 0 where NaN reaches.

    Examples
    --------
    >>> import numpy as np
    >>> from smoothedge.opencv import spatialGradient
    >>> y, x = np.mgrid[:9, :9].astype(np.uint8)
    >>> dx, dy = spatialGradient(x + 2 * y)
    >>> int(dx[4, 4]), int(dy[4, 4])
    (8, 16)
    """
    frame = as_frame("src", src)
    if checks.integer("ksize", ksize) != 3:
        raise ValueError(f"ksize must be 3, as in OpenCV, got {ksize}; to smooth more, use size=")
    name = "separable" if kernel is None else checks.choice("kernel", kernel, KERNELS)
    size = 5 if kernel and size is None else size
    mode = border_mode(BORDER_REPLICATE if size and borderType is None else borderType)
    results = []
    for label, given, orders in (("dx", dx, (0, 1)), ("dy", dy, (1, 0))):
        out = destination(label, given, _result_shape(frame), np.int16)
        frame = frame.copy() if np.may_share_memory(frame, out) else frame
        _filter(frame, _checked_kernel([orders], 3, size)._replace(name=name), out, 1, 0, mode)
        if frame.itemsize > 1:  # The square of −32768 would overflow in ``cv2.Canny``.
            np.maximum(out, -32767, out=out)
        results.append(deliver(out, given, src))
    return results[0], results[1]


def getDerivKernels(
    dx: int,
    dy: int,
    ksize: int,
    kx: Array | None = None,
    ky: Array | None = None,
    normalize: bool = False,
    ktype: int = 5,
    *,
    size: int | None = None,
) -> tuple[Array, Array]:
    """Return the taps of `Sobel` for ``cv2.sepFilter2D``, as ``cv2.getDerivKernels`` does.

    Parameters
    ----------
    dx, dy, ksize, size
        As in `Sobel`.
    kx, ky : ndarray, optional
        Filled in and returned, if they have the shape and dtype of the result.
    normalize : bool
        True takes out the gain of `ksize`, so that the result is the derivative itself.
    ktype : int
        ``cv2.CV_32F`` (the default) or ``cv2.CV_64F``.

    Returns
    -------
    kx, ky : ndarray, shape (taps, 1)
        Correlation taps along x and along y.

    Examples
    --------
    >>> from smoothedge.opencv import getDerivKernels
    >>> [taps.ravel().tolist() for taps in getDerivKernels(1, 0, 3)]
    [[-1.0, 0.0, 1.0], [1.0, 2.0, 1.0]]
    """
    kernel = _checked_kernel([(dy, dx)], ksize, size)
    if checks.integer("ktype", ktype) not in (5, 6):
        raise ValueError(f"ktype must be cv2.CV_32F (5) or cv2.CV_64F (6), got {ktype}")

    def column(name: str, given: Array | None, taps: Array, order: int) -> Array:
        # OpenCV takes all of Scharr's gain out of the smoother.
        gain = (1 if order else 32) if ksize == SCHARR else _gain(order, ksize)
        out = destination(name, given, (len(taps), 1), _DEPTHS[ktype])
        out.flat[:] = taps / gain if as_flag("normalize", normalize) else taps
        return out

    ((down, along),) = kernel.terms()
    return column("kx", kx, along, dx), column("ky", ky, down, dy)


def sobel_taps(order: int, aperture: int) -> Array:
    """Return OpenCV's taps along one axis: differences of a binomial, or Scharr's."""
    if aperture == SCHARR and not order:
        return np.array([3.0, 10.0, 3.0])
    taps = np.ones(1)
    for k in range(max(aperture - 1, 2 if order else 0)):
        taps = np.convolve(taps, [-1, 1] if k < order else [1, 1])
    return taps


def _gain(order: int, aperture: int) -> float:
    """Return what OpenCV's taps give for xⁿ/n!, whose derivative of that order is 1."""
    length = len(sobel_taps(order, aperture))
    return 16.0 if aperture == SCHARR and not order else 2.0 ** (length - order - 1)


def _checked_kernel(orders: list[tuple[int, int]], ksize: int, size: int | None) -> _Kernel:
    checked = tuple(
        (checks.integer("dy", dy, minimum=0), checks.integer("dx", dx, minimum=0))
        for dy, dx in orders
    )
    (dy, dx), ksize = checked[0], checks.integer("ksize", ksize)
    if ksize not in range(SCHARR, _LARGEST_APERTURE + 1, 2):
        raise ValueError(
            f"ksize must be odd and from 1 to {_LARGEST_APERTURE}, or -1 (Scharr), got {ksize}; "
            "for more smoothing, use size="
        )
    if ksize == SCHARR and dx + dy != 1:
        raise ValueError(f"Scharr's kernel (ksize -1) needs dx + dy to be 1, got {dx + dy}")
    size = None if size is None else checks.kernel_size("size", size)
    for name, taps in (("ksize", max(ksize, 3)), ("size", size or math.inf)):
        if max(dx, dy) >= taps:
            raise ValueError(f"{name} must exceed dx and dy, got {taps}, dx={dx} and dy={dy}")
    return _Kernel(checked, ksize, size)


def _result_shape(frame: Array) -> tuple[int, ...]:
    return frame.shape if frame.shape[2] > 1 else frame.shape[:2]


def _filtered(
    src: ArrayLike | UMat,
    ddepth: int | None,
    dst: Array | UMat | None,
    kernel: _Kernel,
    scale: float,
    delta: float,
    border: int,
) -> Array:
    """Take the arguments that `Sobel` and `Laplacian` share, and return their result."""
    frame = as_frame("src", src)
    scale, delta = checks.real("scale", scale), checks.real("delta", delta)
    if not (math.isfinite(scale) and math.isfinite(delta)):
        raise ValueError(f"scale and delta must be finite, got {scale} and {delta}")
    depth = -1 if ddepth is None else checks.integer("ddepth", ddepth)
    kind = frame.dtype.type if depth < 0 else _DEPTHS.get(depth)
    if kind is None or kind not in _DEPTHS.values():
        raise ValueError(
            "ddepth must be cv2.CV_8U, CV_16U, CV_16S, CV_32F or CV_64F, or -1 if src is of one of "
            f"those types; got ddepth={depth} and src of {frame.dtype}"
        )
    out = destination("dst", dst, _result_shape(frame), kind)
    frame = frame.copy() if np.may_share_memory(frame, out) else frame
    _filter(frame, kernel, out, scale, delta, border_mode(border))
    return deliver(out, dst, src)


def _filter(
    frame: Array, kernel: _Kernel, out: Array, scale: float, delta: float, mode: Mode
) -> None:
    """Write the response of each channel, times `scale` and plus `delta`."""
    whole = frame.dtype == np.uint8 and kernel.size is None and (scale, delta) == (1, 0)
    shorts = out.dtype == np.int16 and out.flags.c_contiguous and frame[:1].size >= BLOCK
    if whole and shorts and kernel.aperture <= 5:
        _filter_bytes(np.ascontiguousarray(frame), _short_taps(kernel), mode, out)
        return
    # Up to an aperture of 7, float32 holds the sums of bytes exactly.
    double = out.itemsize == 8 and not (whole and kernel.aperture <= 7)
    if kernel.name == "classic" and frame.dtype == np.uint8 and kernel.size:
        # Results are multiples of 2^(8 − 2·size), so half of that makes ties round up, as they do
        # in integer hardware. They have 11 more bits, which float32 holds up to size 9.
        delta, double = 2.0 ** -min(max(2 * kernel.size - 7, 3), 41), kernel.size > 9
    program = _program(kernel, scale, np.dtype(float) if double else checks.float_type(frame.dtype))
    parameters, workers = SweepParameters(bias=delta), opencv_threads()
    targets = out if out.ndim == 3 else out[..., None]
    for channel in range(frame.shape[2]):
        source, target = frame[None, ..., channel], targets[None, ..., channel]
        sweep(program, source, target, COMPONENTS, parameters, mode=mode, workers=workers)


@functools.lru_cache(maxsize=128)
def _program(kernel: _Kernel, scale: float, precision: np.dtype[np.generic]) -> Program:
    return compile_program([kernel.terms()], [scale], precision)


@functools.cache
def _short_taps(kernel: _Kernel) -> Array:
    """Return terms × (down, along) × 5 taps."""
    taps = [[np.pad(each, (5 - len(each)) // 2) for each in term] for term in kernel.terms()]
    return np.array(taps, np.int16)


def _filter_bytes(frame: Array, taps: Array, mode: Mode, out: Array) -> None:
    """Filter in 16-bit integers, which is two to five times as fast as in floats."""
    lines = frame.reshape(len(frame), -1)
    zeros, channels, border = np.zeros_like(lines[0]), frame.shape[2], MODES.index(mode)

    def work(rows: slice) -> None:
        scratch, results = np.empty(len(zeros) + 4 * channels, np.int16), out.reshape(lines.shape)
        _filter_rows(lines, zeros, channels, border, taps, rows.start, rows.stop, scratch, results)

    run_rows(work, len(frame), frame.size // 4, opencv_threads())


@compiled
def _filter_rows(
    lines: Array,
    zeros: Array,
    step: int,
    mode: int,
    taps: Array,
    start: int,
    stop: int,
    scratch: Array,
    out: Array,
) -> None:
    """Write rows `start` to `stop`. Channels stay interleaved, so neighbours lie `step` apart."""
    length, line = lines.shape[1], advance(pointer(scratch), 2 * step)
    columns, before, after = length // step, advance(line, -step), advance(line, step)
    shifted = advance(before, -step), before, line, after, advance(after, step)
    for y in range(start, stop):
        around = (
            _row(lines, zeros, y - 2, mode),
            _row(lines, zeros, y - 1, mode),
            _row(lines, zeros, y, mode),
            _row(lines, zeros, y + 1, mode),
            _row(lines, zeros, y + 2, mode),
        )
        for term in range(len(taps)):
            _weigh(around, pointer(taps[term, 0]), 0, line, length)
            for x in (-2, -1, columns, columns + 1):
                column = source_index(x, columns, mode)
                for channel in range(step):
                    line[x * step + channel] = line[column * step + channel] if column >= 0 else 0
            _weigh(shifted, pointer(taps[term, 1]), term, pointer(out[y]), length)


@inline
def _row(lines: Array, zeros: Array, index: int, mode: int) -> Pointer:
    row = source_index(index, len(lines), mode)
    return pointer(lines[row]) if row >= 0 else pointer(zeros)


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
