"""Smoothing and higher derivatives on an uneven grid, by a polynomial fit at each sample.

On an even grid every family is a weighted least-squares fit: Savitzky-Golay with equal weights, and
Holoborodko's kernels with binomial ones. The same weights at the true positions therefore give the
usual kernels where the grid is even, and stay exact on polynomials where it is not.
"""

import functools
import math

import numpy as np

from .._base.arrays import Array, Floats
from ..kernels._exact import binomials
from ..kernels._families import Design
from .samples import spread
from .stencil import BLOCK, causal_windows


def fit_unevenly(
    design: Design, y: Array, x: Floats, start: int, initial: float, out: Array
) -> None:
    """Fill out[start:], along the first axis."""
    whole = [(start, len(y), min(design.size, len(y)))]
    for first, last, window in causal_windows(design, start, len(y)) if design.causal else whole:
        if window <= 1:
            out[first:last] = initial if design.order else y[first:last]
            continue
        behind = window - 1 if design.causal else design.size // 2
        step = max(1, BLOCK // (window * max(1, math.prod(y.shape[1:]))))
        for begin in range(first, last, step):
            samples = np.arange(begin, min(begin + step, last))
            windows = np.clip(samples - behind, 0, len(y) - window) + np.arange(window)[:, None]
            with np.errstate(invalid="ignore", over="ignore"):  # As in `stencil.apply`.
                taps = _fitted_taps(design, x[windows] - x[samples])
                differences = np.subtract(y[windows], y[samples], dtype=np.float64)
                total = _sum(differences * spread(taps, y.ndim + 1))
                out[samples] = total if design.order else total + y[samples]


def _fitted_taps(design: Design, offsets: Floats) -> Floats:
    """Return the taps for each column of `offsets`, which are distances from the sample.

    The fit uses polynomials that are orthogonal on the column's own points (Arnoldi's method),
    because the powers of x are too nearly parallel where the step changes.
    """
    width = offsets[-1] - offsets[0]
    u, roots = offsets / width, _root_weights(design, len(offsets))[:, None]
    orders = np.arange(design.order + 1)[:, None]
    # Each polynomial's weighted values, and its derivatives of all `orders` at the sample.
    basis: list[tuple[Floats, Floats]] = []
    values, derivatives = roots + 0 * u, (orders == 0) + 0 * width
    taps = np.zeros(u.shape)
    for _ in range(design.degree + 1):
        for earlier_values, earlier_derivatives in basis:
            overlap = _sum(values * earlier_values)
            values = values - overlap * earlier_values
            derivatives = derivatives - overlap * earlier_derivatives
        norm = np.sqrt(_sum(values * values))
        values, derivatives = values / norm, derivatives / norm
        basis.append((values, derivatives))
        taps += derivatives[-1] * values
        # The next one starts as u times this one. At 0, (u·p)⁽ⁿ⁾ = n·p⁽ⁿ⁻¹⁾.
        values, derivatives = u * values, orders * np.roll(derivatives, 1, axis=0)
    return np.asarray(taps * roots / width**design.order)


@functools.lru_cache(maxsize=256)
def _root_weights(design: Design, window: int) -> Floats:
    # A polynomial through every sample does not depend on the weights.
    if design.family == "lanczos" or design.degree == window - 1:
        return np.ones(window)
    weights = binomials(window - 1)
    return np.array([math.sqrt(weight / weights[window // 2]) for weight in weights])


def _sum(terms: Floats) -> Floats:
    """Add the rows in order, so that a stream rounds as a whole signal does."""
    return np.asarray(functools.reduce(np.add, terms))
