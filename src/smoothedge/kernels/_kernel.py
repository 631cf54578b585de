"""A 1D kernel with exact taps, and what follows from them."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks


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

    @cached_property
    def fractions(self) -> tuple[Fraction, ...]:
        """The exact taps."""
        return tuple(Fraction(numerator, self.denominator) for numerator in self.numerators)

    @property
    def weights(self) -> NDArray[np.float64]:
        """The taps, each rounded to the nearest float64, in a new array."""
        return np.array([numerator / self.denominator for numerator in self.numerators])

    @property
    def noise_gain(self) -> float:
        """The standard deviation of the output for white noise of 1, at unit spacing."""
        return math.hypot(*self.weights)

    @cached_property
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
