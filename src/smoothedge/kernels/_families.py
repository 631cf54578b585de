"""The families of 1D kernels, and the checks of their arguments."""

import functools
import math
from typing import Any, NamedTuple

from .._base import checks
from ._exact import Taps, solve
from ._kernel import Kernel

FAMILIES = ("smooth", "lanczos", "central")

# The time to solve a kernel grows with size × degree, or with size² × order for a central
# difference. These limits keep it to a few seconds, and allow everything up to size 501.
MAX_WORK = 251_000
MAX_CENTRAL_WORK = 126_000_000


class Design(NamedTuple):
    """The checked arguments that define a kernel."""

    family: str
    size: int
    order: int
    degree: int
    causal: bool


def check_design(family: Any, size: Any, order: Any, degree: Any, causal: Any) -> Design:
    """Check the arguments against each other, and fill in the degree if it is None."""
    family = checks.choice("family", family, FAMILIES)
    causal = checks.flag("causal", causal)
    size = checks.kernel_size("size", size, minimum=2 if causal else 3, odd=not causal)
    order = checks.integer("order", order, minimum=0)
    if order >= size:
        least = (order + 1) | (not causal)
        raise ValueError(f"order {order} needs a size of at least {least}, got size {size}")

    if degree is None:
        degree = size - 1 if family == "central" else max(2, order)
    degree = checks.integer("degree", degree, minimum=0)
    if family == "central" and degree != size - 1:
        raise ValueError(
            f"a central difference of size {size} has degree {size - 1}, got degree {degree}; "
            "leave degree out"
        )
    if degree < order:
        raise ValueError(f"degree must be at least the order, {order}, got {degree}")
    if degree >= size:
        raise ValueError(
            f"degree {degree} needs a size of at least {(degree + 1) | (not causal)}, got size "
            f"{size}; raise the size, or use degree {size - 1} or less"
        )

    if family == "central" and size**2 * order > MAX_CENTRAL_WORK:
        raise ValueError(
            f"size² × order must be at most {MAX_CENTRAL_WORK}, got size {size} and order {order}; "
            f"at this size, order can be up to {MAX_CENTRAL_WORK // size**2}"
        )
    if family != "central" and size * degree > MAX_WORK:
        raise ValueError(
            f"size × degree must be at most {MAX_WORK}, got {size} × {degree}; "
            f"at this size, degree can be up to {MAX_WORK // size}"
        )
    return Design(family, size, order, degree, causal)


@functools.lru_cache(maxsize=64)
def build(design: Design) -> Kernel:
    """Solve a checked design."""
    family, size, order, degree, causal = design
    numerators, denominator = solve(
        family, size, order, degree, size - 1 if causal else size // 2
    ).reduced()
    return Kernel(*design, tuple(numerators), denominator)


def smooth(size: int, *, order: int = 1, degree: int | None = None, causal: bool = False) -> Kernel:
    """Return Holoborodko's smooth noise-robust differentiator.

    It is exact on polynomials up to `degree`, and spends every other tap on a flatter zero at
    the Nyquist frequency. Its response falls to zero without ripple.

    Parameters
    ----------
    size : int
        The number of taps, up to 4001. It must be odd unless the kernel is causal.
    order : int
        The derivative to estimate. 0 gives a smoother.
    degree : int, optional
        From `order` to ``size - 1``, with ``size * degree`` at most 251,000. The default is 2,
        or `order` if that is higher. A higher degree follows faster signals and passes more noise.
    causal : bool
        Use only the present sample and earlier ones.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> from smoothedge import kernels
    >>> kernel = kernels.smooth(7)
    >>> kernel.numerators, kernel.denominator
    ((-1, -4, -5, 0, 5, 4, 1), 32)
    >>> kernels.smooth(5, causal=True).weights
    array([ 0.375, -0.25 , -1.   ,  0.25 ,  0.625])
    """
    return build(check_design("smooth", size, order, degree, causal))


def central(size: int, *, order: int = 1) -> Kernel:
    """Return the central difference: the most accurate kernel on clean data, and the noisiest.

    Parameters
    ----------
    size : int
        The number of taps: odd, up to 4001. The degree is ``size - 1``.
    order : int
        The derivative to estimate, with ``size**2 * order`` at most 126 million.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> from smoothedge import kernels
    >>> kernel = kernels.central(5)
    >>> kernel.numerators, kernel.denominator
    ((1, -8, 0, 8, -1), 12)
    """
    return build(check_design("central", size, order, None, False))


def lanczos(
    size: int, *, order: int = 1, degree: int | None = None, causal: bool = False
) -> Kernel:
    """Return the Lanczos (Savitzky-Golay) kernel: the derivative of a least-squares polynomial.

    No kernel of the same size and degree passes less white noise, but its stop band ripples.

    Parameters
    ----------
    size, order, degree, causal
        As for `smooth`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> from smoothedge import kernels
    >>> kernel = kernels.lanczos(5)
    >>> kernel.numerators, kernel.denominator
    ((-2, -1, 0, 1, 2), 10)
    """
    return build(check_design("lanczos", size, order, degree, causal))


def bandpass(short: int, long: int, *, degree: int = 2) -> Kernel:
    """Return a short smooth differentiator minus a long one, which rejects drift and noise.

    Parameters
    ----------
    short, long : int
        The two sizes, both odd. `short` sets the upper end of the band, and `long` the lower.
    degree : int
        The degree of both. Drift that is a polynomial up to this degree gives exactly 0.

    Returns
    -------
    Kernel
        Centred, with `long` taps.

    Examples
    --------
    >>> from smoothedge import kernels
    >>> kernel = kernels.bandpass(5, 7)
    >>> kernel.numerators, kernel.denominator
    ((1, 0, -3, 0, 3, 0, -1), 32)
    """
    short = checks.kernel_size("short", short)
    long = checks.kernel_size("long", long)
    if short >= long:
        raise ValueError(f"short must be less than long, got short={short} and long={long}")
    fast, slow = smooth(short, degree=degree), smooth(long, degree=degree)
    denominator = math.lcm(fast.denominator, slow.denominator)
    padding = (0,) * ((long - short) // 2)
    difference = [
        a * (denominator // fast.denominator) - b * (denominator // slow.denominator)
        for a, b in zip(padding + fast.numerators + padding, slow.numerators, strict=True)
    ]
    numerators, denominator = Taps(difference, denominator).reduced()
    return Kernel("bandpass", long, 1, slow.degree, False, tuple(numerators), denominator)
