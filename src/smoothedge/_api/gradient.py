"""The public derivatives of images: the gradient, and those of higher order."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Mode
from .._gradient import run
from .._gradient.plan import Axes, FilterOptions, Lengths, Size, least_size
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


def partial_derivative(
    image: ArrayLike,
    orders: Sequence[int],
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
    """Return a partial derivative of any order.

    The other options are those of `gradient`. Axes of order 0 are smoothed as it smooths them.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype. A dask array gives a lazy result.
    orders : sequence of int
        How often to differentiate along each spatial axis: (1, 2) is ∂³/∂y∂x². Where an order is
        above `degree`, the degree rises to it, and so does a size that `size` did not give.

    Returns
    -------
    ndarray
        With the shape of `image`.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.mgrid[:9, :9]
    >>> round(float(smoothedge.partial_derivative(y * x**2, (1, 2))[4, 4]), 6)
    2.0
    """
    options = FilterOptions(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers
    )
    image, plan = planned(image, options)
    listed = tuple(orders) if np.iterable(orders) else (orders,)
    if len(listed) != plan.ndim:
        raise ValueError(
            f"orders must have one value for each of the {plan.ndim} spatial axes, got {orders!r}"
        )
    orders = tuple(checks.integer("orders", order, minimum=0) for order in listed)
    if size is None:
        plan = plan._replace(sizes=tuple(map(max, plan.sizes, map(least_size, orders))))
    return apply_operators(image, plan, ((orders,),))[0, ...]


def hessian(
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
    """Return all second derivatives.

    The options are those of `gradient`.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype. A dask array gives a lazy result.

    Returns
    -------
    ndarray, shape (n (n + 1) / 2, *image.shape)
        The upper triangle, row by row: yy, yx, xx in 2D. This is scikit-image's "rc" order, so
        ``skimage.feature.hessian_matrix_eigvals`` takes it.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.mgrid[:9, :9]
    >>> smoothedge.hessian(y**2 + 3 * y * x + 2 * x**2)[:, 4, 4].round(6)
    array([2., 3., 4.])
    """
    options = FilterOptions(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers
    )
    image, plan = planned(image, options)
    pairs = itertools.combinations_with_replacement(plan.first_orders, 2)
    operators = tuple((tuple(map(sum, zip(*pair, strict=True))),) for pair in pairs)
    return apply_operators(image, plan, operators)


def laplace(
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
    """Return the Laplacian: the sum of the second derivatives along the spatial axes.

    The options are those of `gradient`.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype. A dask array gives a lazy result.

    Returns
    -------
    ndarray
        With the shape of `image`. It is negative on a bright spot, as in SciPy.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.mgrid[:9, :9]
    >>> round(float(smoothedge.laplace(y**2 + x**2)[4, 4]), 6)
    4.0
    """
    options = FilterOptions(
        size, sigma, kernel, degree, spacing, axes, channel_axis, mode, cval, workers
    )
    image, plan = planned(image, options)
    operator = tuple(tuple(2 * order for order in orders) for orders in plan.first_orders)
    return apply_operators(image, plan, (operator,))[0, ...]
