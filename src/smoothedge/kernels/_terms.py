"""Kernels of two and more dimensions, as sums of separable terms built from the 1D taps."""

import functools
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.arrays import Floats
from ._exact import Taps, binomials, convolve
from ._families import smooth

KernelName = Literal["separable", "isotropic", "classic"]
KERNELS = ("separable", "isotropic", "classic")

#: One array of centred correlation taps for each axis. The kernel is the sum of the terms' outer
#: products. Each array is read-only, and exactly symmetric or antisymmetric.
Terms = tuple[tuple[Floats, ...], ...]

#: Up to this reach the isotropic mask is fitted. Past it the ideal mask fits the square.
_LONGEST_FIT = 12
#: Rounds of alternating least squares. The fit has settled long before the last.
_ROUNDS = 20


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
    orders = (0, 1) if checks.axis("axis", axis, 2) else (1, 0)
    terms = partial_terms((size, size), orders, kernel, degree)
    return np.asarray(sum(np.outer(rows, columns) for rows, columns in terms))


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


def _cross_smoother(size: int, kernel: str, degree: int) -> Taps:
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
            else _cross_smoother(size, kernel, degree).rounded()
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
    square = _isotropic_square(smooth(min(sizes), degree=degree).weights)
    # At degree 2 a longer differentiator is a shorter one smoothed by a binomial. Both components
    # of the gradient get that same smoothing, so its direction stays as true as the square mask's.
    return tuple(
        tuple(
            _lengthen(along if order else across, size, -1 if order else 1)
            for size, order in zip(sizes, orders, strict=True)
        )
        for across, along in square
    )


def _lengthen(taps: Floats, size: int, parity: int) -> Floats:
    extra = size - len(taps)
    longer = np.convolve(taps, Taps(binomials(extra), 1 << extra).rounded())
    return np.asarray((longer + parity * longer[::-1]) / 2, dtype=np.float64)


def _isotropic_square(taps: Floats) -> list[tuple[Floats, Floats]]:
    """Return (across, along) pairs that add up to the mask whose response is that of the 1D `taps`,
    turned through every direction.

    The mask is odd along the axis and even across it, and its sums across the axis are `taps`,
    which fixes its middle row. That leaves one open quadrant free: q[j, k] for j, k = 1 … reach.
    The response is i·(D(ωx) + 4·Σ q[j, k]·(cos(j·ωy) − 1)·sin(k·ωx)).

    q is the sum of two outer products, so that the mask runs as two separable passes. The first
    pair is a smoother and `taps` themselves. The second sums to zero across the axis.
    """
    half = len(taps) // 2
    # The tails of a long kernel are below rounding, and would only make the design slow.
    reach = int(np.flatnonzero(abs(taps) > 1e-17 * abs(taps).max())[-1]) - half
    across, along = _factor_quadrant(taps[half + 1 : half + 1 + reach])
    across, along = (np.pad(factor, ((0, half - reach), (0, 0))) for factor in (across, along))

    terms = [(_even(across[:, 0], total=1), taps)]
    if reach > 1:
        terms.append((_even(across[:, 1], total=0), np.r_[-along[::-1, 1], 0, along[:, 1]]))
    return terms


def _even(side: Floats, total: float) -> Floats:
    return np.concatenate([side[::-1], [total - 2 * side.sum()], side])


def _factor_quadrant(right: Floats) -> tuple[Floats, Floats]:
    """Return two columns each of `across` and `along`, where q = across @ along.T.

    `right` holds the 1D taps at offsets 1, 2, …, and is the first column of `along`.
    """
    reach = len(right)
    count = max(64, 2 * reach)
    omega = (np.arange(count) + 0.5) * np.pi / count
    phases = np.outer(omega, np.arange(1, reach + 1))
    cosines, sines = 2 * np.cos(phases), 2 * np.sin(phases)
    radius = np.hypot(omega[:, None], omega)
    target = np.where(radius < np.pi, omega / radius * _sine_series(right, radius), 0.0)

    # The inverse Fourier transform gives the ideal mask. Take what it holds besides the 1D taps.
    ideal = cosines.T @ target @ sines / (2 * count) ** 2
    rest = ideal - np.outer(ideal @ right, right) / (right @ right)
    along = np.column_stack([right, np.linalg.svd(rest)[2][0]])
    if reach > _LONGEST_FIT:
        return ideal @ along / (along**2).sum(axis=0), along

    # Relative error at low frequencies counts most: that is where an edge's energy lies.
    weight = (np.exp(-0.32 * radius**2) / radius**1.5 + 0.02).ravel()
    basis, system = np.linalg.qr(np.kron(cosines - 2, sines) * weight[:, None])
    return _alternate(system, basis.T @ (weight * (target - sines @ right).ravel()), along)


def _alternate(system: Floats, goal: Floats, along: Floats) -> tuple[Floats, Floats]:
    """Minimise |system @ q.ravel() − goal| over `across` and the second column of `along`."""
    identity = np.eye(len(along))
    for _ in range(_ROUNDS):
        across = np.linalg.lstsq(system @ np.kron(identity, along), goal)[0].reshape(-1, 2)
        if len(along) == 1:  # A 3×3 mask has one free tap, and needs no second term.
            across = across @ along.T / along[0, 0]
            break
        left_over = goal - system @ np.kron(across[:, 0], along[:, 0])
        along[:, 1] = np.linalg.lstsq(system @ np.kron(across[:, 1:], identity), left_over)[0]
    return np.asarray(across, dtype=np.float64), along


def _sine_series(right: Floats, omega: Floats) -> Floats:
    """Return 2·Σ right[k−1]·sin(k·omega), by Horner's rule."""
    turn = np.exp(1j * omega)
    total = np.zeros_like(turn)
    for tap in right[::-1]:
        total += tap
        total *= turn
    return np.asarray(2 * total.imag)
