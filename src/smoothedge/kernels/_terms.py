"""Kernels of two and more dimensions, as sums of separable terms built from the 1D taps."""

import functools
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from ._exact import Taps, binomials, convolve
from ._families import smooth
from ._isotropic import isotropic_terms

KernelName = Literal["separable", "isotropic", "classic"]
KERNELS = ("separable", "isotropic", "classic")

#: One array of centred correlation taps for each axis. The kernel is the sum of the terms' outer
#: products. Each array is read-only, and exactly symmetric or antisymmetric.
Terms = tuple[tuple[NDArray[np.float64], ...], ...]


def gradient_mask(
    size: int, *, kernel: KernelName = "separable", degree: int = 2, axis: int = 1
) -> NDArray[np.float64]:
    """Return the 2D correlation mask with which `gradient` differentiates along one axis.

    Its sums across the axis are the taps of ``smooth(size, degree=degree)``, so a unit ramp
    gives 1.

    Parameters
    ----------
    size : int
        The side of the mask: odd, up to 4001.
    kernel : {"separable", "isotropic", "classic"}
        ``"separable"`` is one pass along each axis. ``"isotropic"`` costs two, and depends least
        on an edge's direction. ``"classic"`` is Holoborodko's published pattern, whose taps are
        integers over a power of two.
    degree : int
        The degree of the 1D differentiator. ``"classic"`` has only 2.
    axis : int
        1 differentiates along x (the columns), 0 along y.

    Returns
    -------
    ndarray of float64, shape (size, size)

    Examples
    --------
    >>> from smoothedge import kernels
    >>> (kernels.gradient_mask(5, kernel="classic") * 32).astype(int)
    array([[ 0,  0,  0,  0,  0],
           [-1, -2,  0,  2,  1],
           [-2, -4,  0,  4,  2],
           [-1, -2,  0,  2,  1],
           [ 0,  0,  0,  0,  0]])
    """
    size = checks.kernel_size("size", size)
    mask = np.zeros((size, size))
    for rows, columns in gradient_terms((size, size), axis, kernel, degree):
        mask += np.outer(rows, columns)
    return mask


def gradient_terms(sizes: tuple[int, ...], axis: int, kernel: str, degree: int) -> Terms:
    """Return the kernel of the first derivative along `axis`, for unit spacing."""
    axis = checks.axis("axis", axis, len(sizes))
    orders = tuple(int(other == axis) for other in range(len(sizes)))
    return partial_terms(sizes, orders, kernel, degree)


def partial_terms(
    sizes: tuple[int, ...], orders: tuple[int, ...], kernel: str, degree: int
) -> Terms:
    """Return the kernel of a mixed partial derivative, for unit spacing.

    Along an axis whose order is above `degree`, the degree rises to the order.
    """
    # The checks stand outside the cache, where 5.0 would pass for 5 and a list could not be hashed.
    return _terms(
        tuple(checks.kernel_size("size", size) for size in sizes),
        tuple(checks.integer("orders", order, minimum=0) for order in orders),
        checks.choice("kernel", kernel, KERNELS),
        checks.integer("degree", degree, minimum=1),
    )


def cross_smoother(size: int, kernel: str, degree: int) -> Taps:
    """Return the exact taps across the axis of a separable or classic gradient."""
    along = smooth(size, degree=degree)
    # The differentiator is P ∗ [−1, 0, 1]/2. Undo that convolution from the left.
    core = [0, 0]
    for numerator in along.numerators[:-2]:
        core.append(core[-2] - 2 * numerator)
    # [1, 4, 1]/6 has the same ω² term as sin(ω)/ω, so it cancels the leading direction error.
    factor = [0, 1, 0] if kernel == "classic" else [1, 4, 1]
    return Taps(convolve(core[2:], factor), along.denominator * sum(factor))


@functools.lru_cache(maxsize=128)
def _terms(sizes: tuple[int, ...], orders: tuple[int, ...], kernel: str, degree: int) -> Terms:
    if kernel == "classic" and degree != 2:
        raise ValueError(
            f"kernel='classic' has only degree 2, got degree {degree}; use kernel='separable'"
        )
    if kernel == "isotropic":
        terms = _isotropic(sizes, orders, degree)
    else:
        factors = (
            smooth(size, order=order, degree=max(degree, order)).weights
            if order
            else cross_smoother(size, kernel, degree).rounded()
            for size, order in zip(sizes, orders, strict=True)
        )
        terms = (tuple(factors),)
    for term in terms:
        for taps in term:
            taps.flags.writeable = False
    return terms


def _isotropic(sizes: tuple[int, ...], orders: tuple[int, ...], degree: int) -> Terms:
    if len(sizes) != 2:
        raise ValueError(
            f"kernel='isotropic' needs 2 spatial axes, got {len(sizes)}; use kernel='separable'"
        )
    if sum(orders) != 1:
        raise ValueError(
            f"kernel='isotropic' gives only first derivatives, got orders {orders}; "
            "use kernel='separable'"
        )
    if sizes[0] != sizes[1] and degree > 2:
        raise ValueError(
            f"kernel='isotropic' at degree {degree} needs one size for both axes, got {sizes}; "
            "give one size, or use degree=2 or kernel='separable'"
        )
    square = isotropic_terms(smooth(min(sizes), degree=degree).weights)
    # At degree 2 a longer differentiator is a shorter one smoothed by a binomial. Both components
    # of the gradient get that same smoothing, so its direction stays as true as the square mask's.
    return tuple(
        tuple(
            _lengthen(along if order else across, size, -1 if order else 1)
            for size, order in zip(sizes, orders, strict=True)
        )
        for across, along in square
    )


def _lengthen(taps: NDArray[np.float64], size: int, parity: int) -> NDArray[np.float64]:
    extra = size - len(taps)
    longer = np.convolve(taps, Taps(binomials(extra), 1 << extra).rounded())
    return np.asarray((longer + parity * longer[::-1]) / 2, dtype=np.float64)
