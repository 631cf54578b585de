"""1D kernels: what follows from their taps, their families, and the checks of their arguments."""

import functools
import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from ._exact import Taps, solve

FAMILIES = ("smooth", "lanczos", "central")

# The time to solve a kernel grows with size × degree, or with size² × order for a central
# difference. These limits keep it to a few seconds, and allow everything up to size 501.
MAX_WORK = 251_000
MAX_CENTRAL_WORK = 126_000_000


class ErrorTerm(NamedTuple):
    """The leading error of a kernel at step h: ``coefficient · h**power · f⁽ᵈᵉʳⁱᵛᵃᵗⁱᵛᵉ⁾``.

    Attributes
    ----------
    coefficient : Fraction
        Its sign is that of the estimate minus the truth.
    power : int
        The order of accuracy: halving the step divides the error by ``2**power``.
    derivative : int
        The derivative of the signal to which the error is proportional.
    """

    coefficient: Fraction
    power: int
    derivative: int


@dataclass(frozen=True)
class Kernel:
    """Exact correlation taps: ``f⁽ᵒʳᵈᵉʳ⁾(0) ≈ Σ weights[i]·f(offsets[i]·h) / h**order``.

    Kernels come from `smooth`, `central`, `lanczos` and `bandpass`.

    Attributes
    ----------
    family : str
        The name of the function that made it.
    size : int
        The number of taps.
    order : int
        The derivative that it estimates. A smoother has order 0.
    degree : int
        It is exact on polynomials up to this degree. A band-pass kernel gives 0 on them.
    causal : bool
        Whether the offsets end at 0, rather than being centred on it.
    numerators : tuple of int
        The taps times `denominator`.
    denominator : int
        The least common denominator of the taps.

    Examples
    --------
    >>> from smoothedge import kernels
    >>> kernel = kernels.smooth(5)
    >>> kernel.offsets, kernel.numerators, kernel.denominator
    ((-2, -1, 0, 1, 2), (-1, -2, 0, 2, 1), 8)
    >>> kernel.error_term
    ErrorTerm(coefficient=Fraction(5, 12), power=2, derivative=3)
    >>> round(kernel.noise_gain, 3)
    0.395
    """

    family: str
    size: int
    order: int
    degree: int
    causal: bool
    numerators: tuple[int, ...] = field(repr=False)
    denominator: int = field(repr=False)

    @property
    def offsets(self) -> tuple[int, ...]:
        """The sample that each tap multiplies, counted from the one being estimated."""
        first = 1 - self.size if self.causal else -(self.size // 2)
        return tuple(range(first, first + self.size))

    @functools.cached_property
    def fractions(self) -> tuple[Fraction, ...]:
        """The exact taps."""
        return tuple(Fraction(numerator, self.denominator) for numerator in self.numerators)

    @property
    def weights(self) -> NDArray[np.float64]:
        """The taps, each rounded to the nearest float64, in a new array."""
        return Taps(self.numerators, self.denominator).rounded()

    @property
    def noise_gain(self) -> float:
        """The standard deviation of the output for white noise of 1, at unit spacing."""
        return math.hypot(*self.weights)

    @functools.cached_property
    def error_term(self) -> ErrorTerm:
        """The first term of the error's Taylor series that is not zero.

        For a band-pass kernel it is the first term of the output. A smoother that merely copies
        its input has the coefficient 0.
        """
        offsets = self.offsets
        first = self.degree + 1
        # Were `size` moments in a row zero, every later one would be too (Vandermonde).
        for p in range(first, first + self.size):
            moment = sum(c * k**p for c, k in zip(self.numerators, offsets, strict=True))
            if moment:
                coefficient = Fraction(moment, self.denominator * math.factorial(p))
                return ErrorTerm(coefficient, p - self.order, p)
        return ErrorTerm(Fraction(0), first - self.order, first)

    def response(self, omega: ArrayLike) -> NDArray[np.complex128]:
        """Return the frequency response, ``Σ c[k]·exp(i·omega·k)``.

        Parameters
        ----------
        omega : array_like
            Radians per sample. The Nyquist frequency is π.

        Returns
        -------
        ndarray of complex
            Of the shape of `omega`. An ideal differentiator gives ``(1j * omega)**order``.

        Examples
        --------
        >>> from smoothedge import kernels
        >>> abs(kernels.smooth(7).response([0.01, 1.0, 3.14])).round(4)
        array([0.01  , 0.4991, 0.    ])
        """
        angles = checks.real_array("omega", omega).astype(np.float64)
        series = np.polyval(self.weights[::-1], np.exp(1j * angles))
        response: NDArray[np.complex128] = series * np.exp(1j * self.offsets[0] * angles)
        return response


class Design(NamedTuple):
    """The checked arguments that define a kernel."""

    family: str
    size: int
    order: int
    degree: int
    causal: bool


def check_design(family: str, size: int, order: int, degree: int | None, causal: bool) -> Design:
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
    taps = solve(family, size, order, degree, size - 1 if causal else size // 2)
    return Kernel(*design, *taps.reduced())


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
    return Kernel("bandpass", long, 1, slow.degree, False, *Taps(difference, denominator).reduced())
