"""Derivatives of second and higher order."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.borders import Mode
from .._gradient.plan import Axes, FilterOptions, Lengths, Size, least_size
from ..kernels._terms import KernelName
from .paths import apply_operators, planned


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
