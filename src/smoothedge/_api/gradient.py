"""The gradient, its magnitude and its orientation."""

from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.borders import Mode
from .._gradient import run
from .._gradient.plan import Axes, FilterOptions, Lengths, Size
from ..kernels._terms import KernelName
from .paths import apply_filter, apply_operators, check_out, planned


def gradient(
    image: ArrayLike,
    *,
    size: Size = None,
    sigma: Lengths = None,
    kernel: KernelName = "separable",
    degree: int = 2,
    spacing: Lengths = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    mode: Mode = "nearest",
    cval: float = 0.0,
    workers: int | None = None,
) -> Array:
    """Return the first derivative of an image along each spatial axis.

    Values are never rescaled: the result is in intensity per unit of `spacing`, and a unit ramp
    gives 1. NaN and infinity spread as far as the kernel reaches.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype, in any number of dimensions. A dask array gives a lazy result.
    size : int or sequence of int, optional
        Taps along each spatial axis: odd, from 3 to 4001. More taps smooth more. The default is 5.
    sigma : float or sequence of float, optional
        The smoothing as a length in the units of `spacing`, in place of `size`.
    kernel : {"separable", "isotropic", "classic"}
        How the kernel smooths across the derivative. ``"isotropic"`` is 2D only.
    degree : int
        Polynomials up to this degree are differentiated exactly along an axis.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis. The default is 1.
    axes : int or sequence of int, optional
        The spatial axes, in the order of the result, `size`, `sigma` and `spacing`. The other
        axes are looped over. The default is all but `channel_axis`.
    channel_axis : int, optional
        The axis of colour channels. Each channel gets its own gradient.
    mode : {"nearest", "reflect", "mirror", "wrap", "constant"}
        How the image continues past its border, as in `scipy.ndimage`.
    cval : float
        The value past the border when `mode` is ``"constant"``.
    workers : int, optional
        The most threads to use. The default is every usable core. It never changes the result.

    Returns
    -------
    ndarray, shape (number of spatial axes, *image.shape)
        float64 for float64 and for integers of 32 bits or more, and float32 otherwise.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> ramp = np.tile(np.arange(9.0), (9, 1))
    >>> smoothedge.gradient(ramp, spacing=(1, 0.5))[:, 4, 4].round(6)
    array([0., 2.])
    """
    options = FilterOptions(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers
    )
    image, plan = planned(image, options)
    return apply_operators(image, plan, run.gradient_operators(plan))


def gradient_magnitude(
    image: ArrayLike,
    *,
    size: Size = None,
    sigma: Lengths = None,
    kernel: KernelName = "separable",
    degree: int = 2,
    spacing: Lengths = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    mode: Mode = "nearest",
    cval: float = 0.0,
    workers: int | None = None,
    out: Array | None = None,
) -> Array:
    """Return the length of the gradient, without storing its components.

    The other options are those of `gradient`.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype. A dask array gives a lazy result.
    channel_axis : int, optional
        The axis of colour channels. The result is then the fastest change of colour in any
        direction (Di Zenzo's gradient), and lacks this axis.
    out : ndarray of floats, optional
        Where to write the result. It may be `image` itself.

    Returns
    -------
    ndarray
        In intensity per unit of `spacing`.

    References
    ----------
    S. Di Zenzo, "A note on the gradient of a multi-image", Computer Vision, Graphics, and Image
    Processing 33, 1986.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.mgrid[:9, :9]
    >>> round(float(smoothedge.gradient_magnitude(3 * y + 4 * x)[4, 4]), 6)
    5.0
    """
    options = FilterOptions(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers
    )
    image, plan = planned(image, options)
    if out is None:
        return apply_filter(run.magnitude, image, plan)
    return run.magnitude(image, plan, check_out(out, image, plan, "f", "floats"))


def gradient_orientation(
    image: ArrayLike,
    *,
    size: Size = None,
    sigma: Lengths = None,
    kernel: KernelName = "separable",
    degree: int = 2,
    spacing: Lengths = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    mode: Mode = "nearest",
    cval: float = 0.0,
    workers: int | None = None,
) -> Array:
    """Return the direction of the 2D gradient, ``arctan2(gy, gx)``.

    The other options are those of `gradient`.

    Parameters
    ----------
    image : array_like
        Real numbers with two spatial axes. A dask array gives a lazy result.
    channel_axis : int, optional
        The axis of colour channels. The result is then the direction in which colour changes
        fastest, turned to where the channels' sum grows, and lacks this axis.

    Returns
    -------
    ndarray
        Radians from −π to π, measured in physical space. 0 points along the second spatial axis
        (right), and π/2 along the first (down).

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.mgrid[:9, :9]
    >>> round(float(np.degrees(smoothedge.gradient_orientation(y + x)[4, 4])), 6)
    45.0
    """
    options = FilterOptions(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers
    )
    image, plan = planned(image, options)
    if plan.ndim != 2:
        raise ValueError(
            f"gradient_orientation needs 2 spatial axes, got {plan.ndim} in shape "
            f"{image.shape}; name two with axes=, or use gradient"
        )
    return apply_filter(run.orientation, image, plan)
