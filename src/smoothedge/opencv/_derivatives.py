"""Derivatives and their taps, for OpenCV's own functions to use."""

from typing import Any, cast

import numpy as np

from .._api.gradient import gradient
from .._base import checks
from .._base.arrays import Array
from .._base.borders import PAD_MODES, Mode
from ..kernels._terms import KERNELS, KernelName, partial_terms
from ._arguments import (
    BORDER_DEFAULT,
    BORDER_REPLICATE,
    CV_16S,
    as_flag,
    as_frame,
    border_mode,
    deliver,
    destination,
    is_umat,
    opencv_threads,
)
from ._filters import Sobel
from ._translation import GAINS, LARGEST_APERTURE

#: Not −32768: ``cv2.Canny`` adds two squares in 32 bits, which that value would overflow.
_LIMIT = 32767
#: Size 3 is a plain difference, which floats hold exactly. Sums above size 29 overflow 64 bits.
_FIXED_POINT_SIZES = range(5, 30)
#: ``cv2.CV_32F`` and ``cv2.CV_64F``.
_TAP_TYPES = {5: np.float32, 6: np.float64}


class _Default(int):
    """A default that can be told from the same number given by the caller."""


_DEFAULT_SIZE = _Default(5)


def spatialGradient(
    src: Any,
    dx: Any = None,
    dy: Any = None,
    ksize: int | None = None,
    borderType: int | None = None,
    *,
    size: int = _DEFAULT_SIZE,
    kernel: KernelName = "separable",
) -> tuple[Array, Array]:
    """Return smooth derivatives along x and y, ready for ``cv2.Canny(dx, dy, ...)``.

    They have the gain of the 3×3 Sobel kernel at every size, so a unit ramp gives 8 and
    thresholds keep their meaning. With `ksize` or `borderType`, and no `size` or other `kernel`,
    they are the values of ``cv2.spatialGradient``.

    Parameters
    ----------
    src : array_like
        Rows × columns, perhaps × channels, of any real dtype. Values are not rescaled, so scale
        a frame that runs from 0 to 1 first.
    dx, dy : ndarray of int16, optional
        Where to write the results, if they fit.
    ksize : int, optional
        Only 3, as in OpenCV.
    borderType : int, optional
        One of the ``cv2.BORDER_`` constants. The default is ``BORDER_REFLECT_101`` with `ksize`, as
        in OpenCV, and else ``BORDER_REPLICATE``, as in ``cv2.Canny``.
    size : int
        Taps of the smooth kernel along each axis: odd, from 3 to 4001.
    kernel : {"separable", "isotropic", "classic"}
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
    pixels = src.get() if is_umat(src) else src
    frame, shape = as_frame("src", pixels), np.shape(pixels)
    if ksize is not None and checks.integer("ksize", ksize) != 3:
        raise ValueError(
            f"ksize must be 3, as in OpenCV, got {ksize}; for more smoothing, use size="
        )
    as_opencv = ksize is not None or borderType is not None
    if borderType is None:
        borderType = BORDER_DEFAULT if as_opencv else BORDER_REPLICATE
    if as_opencv and size is _DEFAULT_SIZE and kernel == "separable":
        return (
            Sobel(src, CV_16S, 1, 0, dx, borderType=borderType),
            Sobel(src, CV_16S, 0, 1, dy, borderType=borderType),
        )
    along_x, along_y = _smooth_gradient(frame, size, kernel, border_mode(borderType))
    return _filled("dx", dx, along_x.reshape(shape)), _filled("dy", dy, along_y.reshape(shape))


def _filled(name: str, given: Any, values: Array) -> Array:
    if given is None:
        return values
    out = destination(name, given, values.shape, np.int16)
    out[...] = values.reshape(out.shape)
    return deliver(out, given, None)


def _smooth_gradient(frame: Array, size: int, kernel: KernelName, mode: Mode) -> Array:
    """Return dx and dy, stacked."""
    size = checks.kernel_size("size", size)
    classic = checks.choice("kernel", kernel, KERNELS) == "classic"
    if classic and frame.dtype == np.uint8 and size in _FIXED_POINT_SIZES and frame.size:
        return _in_fixed_point(frame, size, mode)
    workers = opencv_threads()
    slopes = gradient(frame, size=size, kernel=kernel, channel_axis=2, mode=mode, workers=workers)
    if frame.dtype.kind == "f":
        slopes[np.isnan(slopes)] = 0
    np.clip(slopes, -_LIMIT / GAINS[3], _LIMIT / GAINS[3], out=slopes)
    slopes *= GAINS[3]
    return np.asarray(np.rint(slopes, out=slopes).astype(np.int16)[::-1])


def _in_fixed_point(frame: Array, size: int, mode: Mode) -> Array:
    from ._fixed_point import classic

    (rows, columns, channels), radius = frame.shape, size // 2
    padded = np.pad(frame, [(radius, radius), (radius, radius), (0, 0)], cast(Any, PAD_MODES[mode]))
    padded = np.ascontiguousarray(padded).reshape(len(padded), -1)
    # A sum has the pixel's 8 bits, one more for each addition, a sign, and room for the rounding.
    bits = 8 + 2 * (size - 3) + 2
    lines = np.zeros((2 * size + 1, padded.shape[1]), np.int32 if bits <= 32 else np.int64)
    result = np.empty((2, rows, columns * channels), np.int16)
    classic(padded, channels, size, lines, result[0], result[1])
    return result


def getDerivKernels(
    dx: int,
    dy: int,
    ksize: int,
    kx: Array | None = None,
    ky: Array | None = None,
    normalize: bool = False,
    ktype: int = 5,
) -> tuple[Array, Array]:
    """Return the taps of the separable smooth kernel, for ``cv2.sepFilter2D``.

    The arguments, the layout and the gain are those of ``cv2.getDerivKernels``.

    Parameters
    ----------
    dx, dy : int
        The order of the derivative along x and along y.
    ksize : int
        Taps along each axis: odd, from 3 to 31, or to 4001 with `normalize`.
    kx, ky : ndarray, optional
        Filled in and returned, if they have the shape and dtype of the result.
    normalize : bool
        True gives the derivative itself, as `smoothedge.partial_derivative` does. False gives it
        at Sobel's gain of ``2 ** (2 * ksize - dx - dy - 2)``.
    ktype : int
        ``cv2.CV_32F`` (the default) or ``cv2.CV_64F``.

    Returns
    -------
    kx, ky : ndarray, shape (ksize, 1)
        Correlation taps along x and along y.

    Examples
    --------
    >>> from smoothedge.opencv import getDerivKernels
    >>> kx, ky = getDerivKernels(1, 0, 5)
    >>> kx.ravel().tolist(), float(ky.sum().round(4))
    ([-1.0, -2.0, 0.0, 2.0, 1.0], 16.0)
    """
    orders = checks.integer("dx", dx, minimum=0), checks.integer("dy", dy, minimum=0)
    ksize, normalize = checks.kernel_size("ksize", ksize), as_flag("normalize", normalize)
    if max(orders) >= ksize:
        raise ValueError(f"ksize must exceed dx and dy, got ksize={ksize}, dx={dx} and dy={dy}")
    if ksize > LARGEST_APERTURE and not normalize:
        raise ValueError(
            f"ksize must be at most {LARGEST_APERTURE} at Sobel's gain, got {ksize}; "
            "pass normalize=True"
        )
    if checks.integer("ktype", ktype) not in _TAP_TYPES:
        raise ValueError(f"ktype must be cv2.CV_32F (5) or cv2.CV_64F (6), got {ktype}")

    def column(taps: Array, order: int, given: Array | None) -> Array:
        gain = 1.0 if normalize else 2.0 ** (ksize - order - 1)
        result: Array = (taps * gain).astype(_TAP_TYPES[ktype])[:, None]
        fits = isinstance(given, np.ndarray) and given.shape == result.shape
        if given is None or not fits or given.dtype != result.dtype:
            return result
        given[...] = result
        return given

    ((along_x, along_y),) = partial_terms((ksize, ksize), orders, "separable", 2)
    return column(along_x, orders[0], kx), column(along_y, orders[1], ky)
