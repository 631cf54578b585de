"""``cv2.Canny``, in both of its forms."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._edges.detection import EdgeResult
from .._edges.detector import Detector, gain_for, make_detector
from .._edges.masked_image import MaskedImage, mask_non_finite
from .._edges.resolving import ResolvedParameters
from .._gradient.plan import FilterOptions, FilterPlan
from .._gradient.program import IDENTITY, Program, compile_program
from .._gradient.records import EUCLIDEAN, SECTORS, STRONGEST_L1, STRONGEST_L2, SweepParameters
from ..kernels._terms import Terms
from ._arguments import (
    UMat,
    as_flag,
    as_frame,
    deliver,
    destination,
    is_umat,
    opencv_threads,
    ordered_thresholds,
)
from ._filters import SCHARR, sobel_taps
from ._integer_canny import edges_of_bytes, edges_of_integers

#: What each aperture gives on a unit ramp.
GAINS = {3: 8, 5: 128, 7: 2048, SCHARR: 32}


def _overloaded(from_image: Callable[..., Array]) -> Callable[..., Array]:
    """Add the form that takes (dx, dy). No one signature binds the arguments of both."""

    @functools.wraps(from_image)
    def either(*args: Any, **options: Any) -> Array:
        second_is_image = len(args) > 1 and (getattr(args[1], "ndim", 0) > 1 or is_umat(args[1]))
        if second_is_image or "dx" in options or "dy" in options:
            return _from_derivatives(*args, **options)
        return from_image(*args, **options)

    return either


@_overloaded
def Canny(
    image: ArrayLike | UMat,
    threshold1: float | None = None,
    threshold2: float | None = None,
    edges: Array | UMat | None = None,
    apertureSize: int = 3,
    L2gradient: bool | None = None,
    *,
    size: int | None = None,
) -> Array:
    """Find edges, with the arguments of ``cv2.Canny``.

    ``Canny(dx, dy, threshold1, threshold2, edges=None, L2gradient=False)`` takes derivatives in
    place of the image. They may have any real dtype, and the thresholds are in their units.

    Parameters
    ----------
    image : array_like
        Rows × columns, perhaps × channels, of any real dtype. Each pixel follows its strongest
        channel, alpha included. Pixels that are NaN or infinite are left out.
    threshold1, threshold2 : float, optional
        The thresholds of hysteresis, in either order, at the gain of `apertureSize`. Values are
        never rescaled, so a 16-bit copy of an image needs thresholds 257 times as large. Alone,
        `threshold1` is the low one and `threshold2` the high one. With neither, the edges are
        those that `smoothedge.canny` chooses, and BGR or BGRA is read as a photograph.
    edges : ndarray of uint8 or UMat, optional
        Where to write the result. It may be `image`. As in OpenCV, an array of another shape or
        dtype is left alone, and a new one is returned.
    apertureSize : {3, 5, 7, -1}
        The Sobel kernel, whose gain on a unit ramp is 8, 128 or 2048. −1 is Scharr's, with 32.
        Without thresholds, 5 and 7 stand for `size`.
    L2gradient : bool, optional
        Measure the gradient by its length, and not by ``|dx| + |dy|``. Automatic thresholds do.
    size : int, optional
        Use the smooth kernel with this many taps, at the gain of `apertureSize`. It replaces a
        blur before the call: 7 stands for ``GaussianBlur(image, (5, 5), 1)``.

    Returns
    -------
    ndarray of uint8
        255 on edges and 0 elsewhere.

    Examples
    --------
    >>> import numpy as np
    >>> from smoothedge.opencv import Canny
    >>> image = np.zeros((2, 6), np.uint8)
    >>> image[:, 3:] = 100
    >>> Canny(image, 100, 200)
    array([[  0,   0, 255,   0,   0,   0],
           [  0,   0, 255,   0,   0,   0]], dtype=uint8)
    """
    frame = as_frame("image", image)
    thresholds = ordered_thresholds(threshold1, threshold2)
    aperture = 3 if apertureSize is None else checks.integer("apertureSize", apertureSize)
    if aperture not in GAINS:
        raise ValueError(
            f"apertureSize must be 3, 5, 7 or -1 (Scharr), got {aperture}; "
            "for more smoothing, use size="
        )
    l2 = checked_norm(L2gradient, automatic=thresholds is None)
    if size is not None:
        size = checks.kernel_size("size", size)
    out, workers = destination("edges", edges, frame.shape[:2]), opencv_threads()
    if thresholds is None:
        if aperture == SCHARR or (aperture > 3 and size):
            raise ValueError("this apertureSize only sets the gain of thresholds; leave it out")
        size = aperture if aperture > 3 else size
        np.multiply(_automatic(frame, size, workers), np.uint8(255), out=plane_of(out))
    elif size is None and frame.dtype == np.uint8:
        edges_of_bytes(frame, thresholds, aperture, l2, plane_of(out))
    else:
        plan = _aperture_plan(aperture, workers) if size is None else plan_for(size, workers)
        low, high = thresholds[0] / GAINS[aperture], thresholds[1] / GAINS[aperture]
        detection = detection_for(masked_frame(frame), plan, low, high, norm_of(l2, frame.shape[2]))
        detection.write_frame((), plane_of(out), 255)
    return deliver(out, edges, image)


def _automatic(frame: Array, size: int | None, workers: int | None) -> Array:
    from .._api.edges import canny

    if frame.shape[2] in (3, 4):
        rgb = frame[..., 2::-1]
        return canny(rgb, size=size, channel_axis=2, color_space="lab", workers=workers)
    return canny(frame, size=size, channel_axis=2, workers=workers)


def _from_derivatives(
    dx: ArrayLike | UMat,
    dy: ArrayLike | UMat,
    threshold1: float | None = None,
    threshold2: float | None = None,
    edges: Array | UMat | None = None,
    L2gradient: bool = False,
) -> Array:
    along_x, along_y = as_frame("dx", dx), as_frame("dy", dy)
    if along_x.shape != along_y.shape:
        raise ValueError(
            f"dx and dy must have the same shape, got {along_x.shape} and {along_y.shape}"
        )
    thresholds = ordered_thresholds(threshold1, threshold2)
    if thresholds is None:
        raise TypeError(
            "Canny(dx, dy, ...) needs threshold1 or threshold2; "
            "for automatic thresholds, pass the image itself"
        )
    l2, out = as_flag("L2gradient", L2gradient), destination("edges", edges, along_x.shape[:2])
    find = edges_of_integers if along_x.dtype == along_y.dtype == np.int16 else _edges_of_numbers
    find(along_x, along_y, thresholds, l2, plane_of(out))
    return deliver(out, edges, dx)


# Python names the function in its messages about arguments that are missing or unknown.
_from_derivatives.__qualname__ = "Canny"


def _edges_of_numbers(
    dx: Array, dy: Array, thresholds: tuple[float, float], l2: bool, out: Array
) -> None:
    rows, columns, channels = dx.shape
    # Unfiltered, each pair of channels is read as a gradient.
    pairs = np.stack([dy.transpose(2, 0, 1), dx.transpose(2, 0, 1)], axis=1)
    masked = mask_non_finite(pairs.reshape(2 * channels, rows, columns), None, 2)
    gain = gain_for(max(map(abs, masked.extent)), pairs.dtype) if pairs.dtype.kind == "f" else 1.0
    program = _unfiltered(checks.float_type(pairs.dtype))
    plan, parameters = plan_for(3, opencv_threads()), SweepParameters(gain=gain, rule=SECTORS)
    detector = Detector(plan, program, parameters, 1 / gain, norm_of(l2, channels))
    EdgeResult(masked, ResolvedParameters(detector, *thresholds)).write_frame((), out, 255)


@functools.cache
def _unfiltered(precision: np.dtype[np.generic]) -> Program:
    return compile_program([((IDENTITY, IDENTITY),)], [1.0], precision)


def checked_norm(l2: bool | None, *, automatic: bool) -> bool:
    """Return the flag `L2gradient`. Automatic thresholds and CIELAB always take the length."""
    if automatic and l2 is not None and not as_flag("L2gradient", l2):
        raise ValueError("L2gradient=False needs thresholds, in the frame's own colours")
    return automatic or as_flag("L2gradient", l2)


@functools.lru_cache(maxsize=128)
def plan_for(size: int | None, workers: int | None) -> FilterPlan:
    """Return the plan of our own kernel. Without a size, it is left to the automatic choice."""
    return FilterOptions(size=size, workers=workers).plan((1, 1))


@functools.lru_cache(maxsize=128)
def _aperture_plan(aperture: int, workers: int | None) -> FilterPlan:
    """Return the plan of an aperture's taps, scaled like ours so that a unit ramp gives 1."""
    return plan_for(max(aperture, 3), workers)._replace(kernel=_aperture_kernel(aperture))


@functools.cache
def _aperture_kernel(aperture: int) -> Callable[[tuple[int, ...]], Terms]:
    along, across = sobel_taps(1, aperture), sobel_taps(0, aperture)
    # Both divisors are powers of two, so 8-bit pixels give exactly OpenCV's integers over the gain.
    along, across = along * across.sum() / GAINS[aperture], across / across.sum()
    return lambda orders: (tuple(along if order else across for order in orders),)


def masked_frame(frame: Array) -> MaskedImage:
    """Return rows × columns × channels as the detector takes them."""
    return mask_non_finite(frame.transpose(2, 0, 1), None, 2)


def norm_of(l2: bool, channels: int) -> int:
    """Return the rule by which OpenCV makes one magnitude from the gradients of the channels."""
    if not l2:
        return STRONGEST_L1
    return EUCLIDEAN if channels == 1 else STRONGEST_L2


def detection_for(
    masked: MaskedImage, plan: FilterPlan, low: float, high: float, norm: int
) -> EdgeResult:
    """Return the detection with these thresholds, in intensity per pixel."""
    detector = make_detector(plan, masked.values.dtype, lambda: masked.extent, low, norm=norm)
    if not isinstance(plan.kernel, str):  # OpenCV's own taps go with its own suppression.
        detector = detector._replace(
            sweep_parameters=detector.sweep_parameters._replace(rule=SECTORS)
        )
    return EdgeResult(masked, ResolvedParameters(detector, low, high))


def plane_of(edges: Array) -> Array:
    """View a destination, which may have an axis of one channel, as rows × columns."""
    return edges if edges.ndim == 2 else edges[..., 0]
