"""The taps of each family in integer arithmetic. Floats are ill-conditioned at long sizes.

Each solver takes a window of samples 0 … size−1 and estimates the derivative at sample `at`.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Taps(NamedTuple):
    """Rational taps over one denominator."""

    numerators: Sequence[int]
    denominator: int

    def reduced(self) -> tuple[tuple[int, ...], int]:
        """Return the numerators and the denominator in lowest terms."""
        common = math.gcd(self.denominator, *self.numerators)
        return tuple(n // common for n in self.numerators), self.denominator // common

    def rounded(self) -> NDArray[np.float64]:
        """Return the nearest floats."""
        return np.array([n / self.denominator for n in self.numerators])


def solve(family: str, size: int, order: int, degree: int, at: int) -> Taps:
    """Return the taps of a family, not yet in lowest terms."""
    if degree == size - 1:  # No freedom is left, so the families coincide.
        return _interpolating(size, order, at)
    return (_least_squares if family == "lanczos" else _flat_at_nyquist)(size, order, degree, at)


def binomials(power: int) -> list[int]:
    """Return the coefficients of (1 + z)**power."""
    row = [1]
    for k in range(power):
        row.append(row[-1] * (power - k) // (k + 1))
    return row


def convolve(first: Sequence[int], second: Sequence[int]) -> list[int]:
    """Return the product of two polynomials."""
    return list(np.convolve(np.array(first, dtype=object), np.array(second, dtype=object)))


def _times_linear(series: list[int], constant: int, slope: int = 1) -> list[int]:
    """Multiply a truncated power series in x by (constant + slope·x)."""
    return [constant * a + slope * b for a, b in zip(series, [0, *series], strict=False)]


def _flat_at_nyquist(size: int, order: int, degree: int, at: int) -> Taps:
    """Holoborodko's rule: exact up to `degree`, and every other unknown buys a zero at Nyquist.

    The taps are the coefficients of (1 + z)**zeros · q(z). With z = 1 + u, exactness says that
    this product agrees with z**at · log(z)**order up to u**degree, so q is a quotient of two
    power series in u, and no linear system is needed.
    """
    zeros = size - degree - 1
    scale = math.factorial(degree)

    # The u**n term of z**at · log(z)**order is the order-th derivative of C(x, n) at x = at.
    target = []
    falling = [math.factorial(order) * scale] + [0] * order
    for n in range(degree + 1):
        target.append(falling[order] // math.factorial(n))
        falling = _times_linear(falling, at - n)
    # 2**(zeros + degree) / (2 + u)**zeros
    inverse = [(-1) ** n * math.comb(zeros + n - 1, n) << (degree - n) for n in range(degree + 1)]

    quotient = [0] * (degree + 1)
    for coefficient in reversed(convolve(target, inverse)[: degree + 1]):  # Horner, u = z − 1
        quotient = _times_linear(quotient, -1)
        quotient[0] += coefficient
    return Taps(convolve(quotient, binomials(zeros)), scale << (zeros + degree))


def _interpolating(size: int, order: int, at: int) -> Taps:
    """Differentiate Lagrange's polynomial through all the samples."""
    # The low terms of the product of (x − offset) over every offset but 0.
    others = [1] + [0] * order
    for offset in range(-at, size - at):
        if offset:
            others = _times_linear(others, -offset)

    numerators = []
    for index, binomial in enumerate(binomials(size - 1)):
        term = others[order]
        if index != at:  # Multiply by x and divide by (x − offset), from the lowest term up.
            term = 0
            for coefficient in others[:order]:
                term = (term - coefficient) // (index - at)
        numerators.append((-1) ** (size - 1 - index) * binomial * term)
    return Taps(numerators, math.factorial(size - 1) // math.factorial(order))


def _least_squares(size: int, order: int, degree: int, at: int) -> Taps:
    """Project on the discrete Chebyshev polynomials, which are integers on the samples.

    With v = 2x − (size − 1), they obey (n+1)·T[n+1] = (2n+1)·v·T[n] − n·(size² − n²)·T[n−1].
    """
    v = np.array(range(1 - size, size, 2), dtype=object)
    values, earlier_values = v * 0 + 1, v * 0
    # n!·T[n] as a power series about `at`, which keeps it in integers.
    series, earlier_series = [1] + [0] * order, [0] * (order + 1)
    norm = size  # (2n + 1) times the sum of T[n]²

    polynomials, shares = [], []
    for n in range(degree + 1):
        derivative = series[order] * math.factorial(order)
        if derivative:
            polynomials.append(values)
            shares.append(Fraction(derivative * (2 * n + 1), norm * math.factorial(n)))
        step = n * (size**2 - n**2)
        following = ((2 * n + 1) * v * values - step * earlier_values) // (n + 1)
        values, earlier_values = following, values
        pairs = zip(_times_linear(series, v[at], 2), earlier_series, strict=True)
        series, earlier_series = [(2 * n + 1) * a - n * step * b for a, b in pairs], series
        norm *= size**2 - (n + 1) ** 2

    denominator = math.lcm(*(share.denominator for share in shares))
    total = v * 0
    for polynomial, share in zip(polynomials, shares, strict=True):
        total += polynomial * int(share * denominator)
    return Taps(list(total), denominator)
