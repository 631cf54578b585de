"""The public functions that find edges."""

from collections.abc import Sequence
from typing import Any, cast

from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Mode
from .._base.optional import is_chunked
from .._edges.detection import detect_edges, find_edges
from .._edges.options import ColorSpace, ThresholdUnits, options_of_call
from .._edges.parameters import CannyParameters
from .._edges.points import EdgePoints
from .._gradient.plan import Axes, Lengths, Size, as_image
from ..kernels._terms import KernelName
from .paths import check_out


def canny(
    image: ArrayLike,
    *,
    size: Size = None,
    sigma: Lengths = None,
    low_threshold: float | None = None,
    high_threshold: float | None = None,
    threshold_units: ThresholdUnits = "gradient",
    sensitivity: float = 1.0,
    adaptive: bool = False,
    window: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    close_gaps: bool | float = False,
    kernel: KernelName = "separable",
    degree: int = 2,
    spacing: Lengths = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    color_space: ColorSpace = "raw",
    mode: Mode = "nearest",
    cval: float = 0.0,
    workers: int | None = None,
    out: Array | None = None,
) -> Array:
    """Find the edges of a 2D or 3D image, as lines or surfaces one pixel thick.

    What is not given is chosen from the image; see `estimate_canny_parameters`. The options that
    are not listed here are those of `gradient`.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype, with 2 or 3 spatial axes. Pixels that are NaN or infinite count
        as masked. A dask array gives a lazy result that is identical.
    size : int or sequence of int, optional
        Taps along each spatial axis: odd, from 3 to 4001. With thresholds and no scale it is 7.
    sigma : float or sequence of float, optional
        The smoothing as a length in the units of `spacing`, in place of `size`.
    low_threshold, high_threshold : float, optional
        An edge is above the low threshold all along, and above the high one somewhere. If only
        one is given, the low one is 0.6 of the high one.
    threshold_units : {"gradient", "contrast", "quantile"}
        What given thresholds measure: intensity per unit of `spacing`; the height of an ideal
        step, which means the same at every size and in every direction; or a fraction from 0 to 1
        of the pixels inside the mask, ranked by their gradient's magnitude.
    sensitivity : float
        Above 1 finds more edges and below 1 fewer. No threshold may be given with it.
    adaptive : bool
        Follow the boundaries that a person would draw, in place of thresholds, which may then not
        be given. Use it for texture, uneven light, thin walls, or faint edges beside strong ones.
        In 2D a thin wall is one line, unless an option of the kernel is given.
    window : (float, float), optional
        Clip the values to this range first, as a viewer does: ``(0, 80)`` for the brain in a CT.
    mask : array_like, optional
        True where pixels count. The others affect nothing, and the mask's outline is no edge. It
        has the shape of the result, or of the spatial axes alone.
    close_gaps : bool or float
        Bridge gaps of up to this many pixels, so that outlines enclose their regions. True
        picks a length that closes T-junctions at the size in use.
    axes : sequence of int, optional
        The spatial axes. The others are looped over, and share one automatic choice.
    channel_axis : int, optional
        The axis of colour channels. A change in any of them is an edge. An array whose first or
        last axis is 2 to 4 long needs this, or ``axes=(0, 1, 2)`` if it is a volume.
    color_space : {"raw", "lab"}
        ``"raw"`` keeps the channels' values. ``"lab"`` reads three channels as an sRGB photograph
        whose white is 1, 255, 4095 or 65535, or its greatest value if that suits none of them.
        A few hot pixels don't count. Thresholds are then in CIELAB, with a and b doubled.
    out : ndarray, optional
        Where to write the result. It may be `image` itself.

    Returns
    -------
    ndarray of bool
        The shape of `image` without `channel_axis`.

    References
    ----------
    J. Canny, "A computational approach to edge detection", IEEE TPAMI 8(6), 1986.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> image = np.zeros((3, 8))
    >>> image[:, 4:] = 100
    >>> smoothedge.canny(image, high_threshold=50, threshold_units="contrast").astype(int)
    array([[0, 0, 0, 1, 0, 0, 0, 0],
           [0, 0, 0, 1, 0, 0, 0, 0],
           [0, 0, 0, 1, 0, 0, 0, 0]])
    """
    options = options_of_call(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers,
        low_threshold=low_threshold, high_threshold=high_threshold,
        threshold_units=threshold_units, sensitivity=sensitivity,
        close_gaps=close_gaps, color_space=color_space, window=window, adaptive=adaptive,
    )  # fmt: skip
    pixels: Any = image if is_chunked(image) else as_image(image)
    if out is not None:
        out = check_out(out, pixels, options.plan(pixels.shape), "biuf", "real numbers")
        return detect_edges(pixels, mask, options).write(out)
    if is_chunked(image):
        from .._chunked.edges import lazy_edges

        return cast(Array, lazy_edges(pixels, mask, options))
    return find_edges(pixels, mask, options)


def estimate_canny_parameters(
    image: ArrayLike,
    *,
    size: Size = None,
    sigma: Lengths = None,
    low_threshold: float | None = None,
    high_threshold: float | None = None,
    threshold_units: ThresholdUnits = "gradient",
    sensitivity: float = 1.0,
    window: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    kernel: KernelName = "separable",
    degree: int = 2,
    spacing: Lengths = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    color_space: ColorSpace = "raw",
    mode: Mode = "nearest",
    cval: float = 0.0,
    workers: int | None = None,
) -> CannyParameters:
    """Return the size and thresholds that `canny` uses with the same arguments.

    The choice is deterministic. Gain, offset and inversion of the image leave the size as it is,
    and scale the thresholds by the gain alone. The options are those of `canny`.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype, with 2 or 3 spatial axes, in memory or as a dask array.

    Returns
    -------
    CannyParameters

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> image = np.random.default_rng(0).normal(size=(64, 64))
    >>> image[16:48, 16:48] += 10
    >>> p = smoothedge.estimate_canny_parameters(image)
    >>> again = smoothedge.canny(
    ...     image, size=p.size, low_threshold=p.low_threshold, high_threshold=p.high_threshold
    ... )
    >>> np.array_equal(again, smoothedge.canny(image))
    True
    """
    options = options_of_call(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers,
        low_threshold=low_threshold, high_threshold=high_threshold,
        threshold_units=threshold_units, sensitivity=sensitivity,
        color_space=color_space, window=window,
    )  # fmt: skip
    if is_chunked(image):
        from .._chunked.edges import estimate_parameters

        return estimate_parameters(cast(Any, image), mask, options)
    return detect_edges(image, mask, options).describe()


def edge_probability(
    image: ArrayLike,
    *,
    size: Size = None,
    sigma: Lengths = None,
    window: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    kernel: KernelName = "separable",
    degree: int = 2,
    spacing: Lengths = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    color_space: ColorSpace = "raw",
    mode: Mode = "nearest",
    cval: float = 0.0,
    workers: int | None = None,
) -> Array:
    """Return how likely it is that a boundary, and not noise or texture, runs through each pixel.

    ``canny(image, adaptive=True)`` is hysteresis on this map. The options are those of `canny`.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype, with 2 or 3 spatial axes. A dask array gives a lazy result that
        is identical.

    Returns
    -------
    ndarray of float32
        From 0 to 1 on lines one pixel wide, and 0 elsewhere, in the shape of `image` without
        `channel_axis`. In 3D, or with an option of the kernel, the lines are the gradient's ridges.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> image = np.random.default_rng(0).normal(size=(64, 64))
    >>> image[:, 32:] += 10
    >>> likely = smoothedge.edge_probability(image) > 0.5
    >>> round(np.nonzero(likely)[1].mean() + 0.5)
    32
    """
    options = options_of_call(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers,
        color_space=color_space, window=window, adaptive=True,
    )  # fmt: skip
    if is_chunked(image):
        from .._chunked.probability import lazy_probabilities

        return cast(Array, lazy_probabilities(image, mask, options))
    return detect_edges(image, mask, options).probabilities()


def find_edge_points(
    image: ArrayLike,
    *,
    size: Size = None,
    sigma: Lengths = None,
    low_threshold: float | None = None,
    high_threshold: float | None = None,
    threshold_units: ThresholdUnits = "gradient",
    sensitivity: float = 1.0,
    adaptive: bool = False,
    window: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    close_gaps: bool | float = False,
    kernel: KernelName = "separable",
    degree: int = 2,
    spacing: Lengths = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    color_space: ColorSpace = "raw",
    mode: Mode = "nearest",
    cval: float = 0.0,
    workers: int | None = None,
) -> EdgePoints:
    """Locate the edge inside each pixel that `canny` marks, in 2D or 3D.

    The options are those of `canny`.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype, with 2 or 3 spatial axes. It is read into memory.

    Returns
    -------
    EdgePoints
        In the order of ``np.argwhere(canny(image))``.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> from scipy.special import erf
    >>> image = np.tile(erf((np.arange(20) - 9.3) / 2), (20, 1))
    >>> smoothedge.find_edge_points(image).coordinates[:2].round(2)
    array([[0. , 9.3],
           [1. , 9.3]])
    """
    options = options_of_call(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers,
        low_threshold=low_threshold, high_threshold=high_threshold,
        threshold_units=threshold_units, sensitivity=sensitivity,
        close_gaps=close_gaps, color_space=color_space, window=window, adaptive=adaptive,
    )  # fmt: skip
    return detect_edges(image, mask, options).points


def find_edge_contours(
    image: ArrayLike,
    *,
    min_length: float = 0.0,
    size: Size = None,
    sigma: Lengths = None,
    low_threshold: float | None = None,
    high_threshold: float | None = None,
    threshold_units: ThresholdUnits = "gradient",
    sensitivity: float = 1.0,
    adaptive: bool = False,
    window: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    close_gaps: bool | float = False,
    kernel: KernelName = "separable",
    degree: int = 2,
    spacing: Lengths = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    color_space: ColorSpace = "raw",
    mode: Mode = "nearest",
    cval: float = 0.0,
    workers: int | None = None,
) -> list[Array]:
    """Trace the edges of a 2D image as ordered curves with sub-pixel positions.

    The other options are those of `canny`.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype, with 2 spatial axes and perhaps channels.
    min_length : float
        Leave out shorter curves. It is in the units of `spacing`.

    Returns
    -------
    list of ndarray, each of shape (K, 2)
        Rows and columns, as array indices. A closed curve repeats its first point. With the
        first row at the top, the brighter side lies to the left of the direction of travel.

    References
    ----------
    F. Devernay, "A non-maxima suppression method for edge detection with sub-pixel accuracy",
    INRIA research report 2724, 1995.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.mgrid[:64, :64]
    >>> disc = np.clip(20.5 - np.hypot(y - 32, x - 32), 0, 1)
    >>> (outline,) = smoothedge.find_edge_contours(disc)
    >>> round(float(np.hypot(*(outline - 32).T).mean()), 1)
    20.0
    """
    min_length = checks.non_negative("min_length", min_length)
    options = options_of_call(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers,
        low_threshold=low_threshold, high_threshold=high_threshold,
        threshold_units=threshold_units, sensitivity=sensitivity,
        close_gaps=close_gaps, color_space=color_space, window=window, adaptive=adaptive,
    )  # fmt: skip
    return detect_edges(image, mask, options).contours(min_length)
