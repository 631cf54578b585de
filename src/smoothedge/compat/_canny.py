"""scikit-image's Canny detector, with its arguments, units and defaults."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Mode
from .._edges.detection import link_edges
from .._edges.detector import Detector, make_detector
from .._edges.masked_image import MaskedImage, mask_image
from .._edges.options import CannyOptions
from .._gradient.plan import as_image, check_mode
from .._gradient.program import Program, compile_program
from .._gradient.records import COMPONENTS, INTERPOLATED, SweepParameters
from .._gradient.sweep import sweep
from ..kernels._terms import Terms
from ._filters import eroded

_SOBEL = np.array([1.0, 2.0, 1.0]), np.array([-1.0, 0.0, 1.0])
#: scikit-image keeps a pixel that equals a threshold, and the detector only those above it.
_JUST_BELOW = 1 - 2.0**-22


def canny(
    image: ArrayLike,
    sigma: float | Sequence[float] = 1.0,
    low_threshold: float | None = None,
    high_threshold: float | None = None,
    mask: ArrayLike | None = None,
    use_quantiles: bool = False,
    *,
    mode: Mode = "constant",
    cval: float = 0.0,
) -> Array:
    """Find edges, with the arguments of ``skimage.feature.canny``.

    The gradient is scikit-image's: a Gaussian and then Sobel's kernel, with a gain of 8 on a unit
    ramp. For automatic thresholds, colour or volumes, use `smoothedge.canny`.

    Parameters
    ----------
    image : array_like
        A 2D grey image of any real dtype. Pixels that are NaN or infinite are left out.
    sigma : float or pair of float
        The standard deviation of the Gaussian, in pixels.
    low_threshold, high_threshold : float, optional
        The thresholds of hysteresis, in the image's own units. The defaults are 10% and 20% of
        full scale: the dtype's maximum, or 1 for floats, booleans and 64-bit integers.
    mask : array_like, optional
        True where pixels count. Pixels that touch the others are never edges.
    use_quantiles : bool
        Read the thresholds as quantiles of the gradient's magnitude. As in scikit-image, they
        count the whole image, whatever the mask.
    mode : {"constant", "nearest", "reflect", "mirror", "wrap"}
        How the Gaussian continues the image. With ``"constant"``, its result is divided by its
        result on an image of ones, so that zeros past the border make no edge.
    cval : float
        The value past the border when `mode` is ``"constant"``, as a fraction of full scale.

    Returns
    -------
    ndarray of bool
        The outermost rows and columns are False.

    Examples
    --------
    >>> import numpy as np
    >>> from smoothedge.compat import canny
    >>> image = np.zeros((4, 8))
    >>> image[:, 4:] = 1
    >>> canny(image).astype(int)
    array([[0, 0, 0, 0, 0, 0, 0, 0],
           [0, 0, 0, 1, 0, 0, 0, 0],
           [0, 0, 0, 1, 0, 0, 0, 0],
           [0, 0, 0, 0, 0, 0, 0, 0]])
    """
    image = as_image(image)
    if image.ndim != 2:
        raise ValueError(
            f"image must be 2D, got shape {image.shape}; "
            "smoothedge.canny takes colour (channel_axis=-1) and volumes"
        )
    sigmas = checks.per_axis("sigma", sigma, 2, checks.non_negative)
    if isinstance(use_quantiles, int | np.integer):
        use_quantiles = bool(use_quantiles)
    # scikit-image refuses 64-bit integers. A tenth of their range would find nothing.
    narrow = image.dtype.kind in "iu" and image.itemsize < 8
    full_scale = float(np.iinfo(image.dtype).max) if narrow else 1.0
    quantiles = checks.flag("use_quantiles", use_quantiles)
    low, high = _thresholds(low_threshold, high_threshold, None if quantiles else full_scale)
    mode, cval = check_mode(mode), checks.real("cval", cval)

    # The size tells the detector how flat ridges are, and so which precision they need.
    # Unlike `size_for`, this must take a sigma that none of our kernels reaches.
    size = 2 * round(2 * min(max(sigmas), 1e3) ** 2) + 3
    options = CannyOptions(mode=mode, cval=cval * full_scale if mode == "constant" else 0.0)
    plan = options.plan(image.shape)._replace(kernel=_sobel, sizes=(size, size))
    masked = mask_image(image, mask, plan)
    edges = np.zeros(image.shape, bool)
    if min(image.shape) < 3:
        return edges
    detector = make_detector(plan, image.dtype, lambda: masked.extent, 0.0 if quantiles else low)
    smoothed = _smooth(masked, detector, sigmas, cval)
    # The smoothing has applied the gain and the border. SciPy's Sobel filter then reflects.
    detector = detector._replace(
        plan=plan._replace(mode="reflect"),
        sweep_parameters=detector.sweep_parameters._replace(gain=1.0, rule=INTERPOLATED),
    )
    if quantiles:
        strengths = np.abs(detector.ridges(smoothed, None))
        if masked.valid is not None:
            strengths = strengths[np.isfinite(image)]
        if not strengths.size:
            return edges
        found = np.quantile(strengths, [low, high], overwrite_input=True)
        low, high = (float(strength) * detector.unit for strength in found)
    candidates = detector.candidates(smoothed, None, low * _JUST_BELOW, high * _JUST_BELOW)
    interior = np.pad(np.ones(np.subtract(image.shape, 2), bool), 1)
    inside = interior if mask is None else eroded(mask, image.shape)
    candidates.restrict(inside if masked.valid is None else inside & masked.valid)
    link_edges(candidates, None, 0, edges)
    return edges


def _sobel(orders: tuple[int, ...]) -> Terms:
    return (tuple(_SOBEL[order] for order in orders),)


def _thresholds(
    low: float | None, high: float | None, full_scale: float | None
) -> tuple[float, float]:
    """Check the thresholds and fill in their defaults. Without a full scale, they are quantiles."""

    def check(name: str, value: float | None, default: float) -> float:
        if value is None:
            return default * (full_scale or 1.0)
        number = checks.non_negative(name, value)
        if full_scale is None and number > 1:
            raise ValueError(f"{name} must be from 0 to 1 as a quantile, got {number}")
        return number

    pair = check("low_threshold", low, 0.1), check("high_threshold", high, 0.2)
    if pair[0] > pair[1]:
        hint = "; one of them is a default, so give both" if low is None or high is None else ""
        raise ValueError(
            f"low_threshold must not exceed high_threshold, got {pair[0]:g} and {pair[1]:g}{hint}"
        )
    return pair


def _gaussian_taps(sigma: float) -> Array:
    """Return the taps of ``scipy.ndimage.gaussian_filter``, which end at four sigmas."""
    radius = int(4 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma if radius else 1)) ** 2)
    return np.asarray(taps / taps.sum())


@functools.lru_cache(maxsize=32)
def _gaussian(sigmas: tuple[float, ...], precision: np.dtype[np.generic]) -> Program:
    return compile_program([(tuple(map(_gaussian_taps, sigmas)),)], [1.0], precision)


def _smooth(
    masked: MaskedImage, detector: Detector, sigmas: tuple[float, ...], cval: float
) -> Array:
    """Blur the valid pixels, and divide by the share of the Gaussian that fell on them."""
    precision, mode = detector.program.taps.dtype, detector.plan.mode

    def blur(frame: Array, sweep_parameters: SweepParameters) -> Array:
        blurred, program = np.empty(frame.shape, precision), _gaussian(sigmas, precision)
        sweep(program, frame, blurred, COMPONENTS, sweep_parameters, mode=mode, workers=None)
        return blurred

    values, valid = masked.values, masked.valid
    if valid is not None:
        values = np.where(valid, values, values.dtype.type(0))
    smoothed = blur(values, detector.sweep_parameters)
    if valid is not None or (mode == "constant" and cval):
        counted = np.ones(values.shape, bool) if valid is None else valid[None]
        share = blur(counted, SweepParameters(cval=cval))
        np.divide(smoothed, share, out=smoothed, where=share != 0)
    elif mode == "constant":
        # The share is then a product of one factor for each axis, which is 1 away from the border.
        for lines, sigma in zip((smoothed[0], smoothed[0].T), sigmas, strict=True):
            taps, length = _gaussian_taps(sigma), len(lines)
            radius = len(taps) // 2
            shares = np.convolve(np.ones(length), taps)[radius : radius + length, None]
            for near in (slice(radius), slice(max(radius, length - radius), None)):
                lines[near] /= shares[near]
    return smoothed
