"""The 2D mask whose response is a 1D differentiator's, turned through every direction.

A mask that is even across the axis and odd along it is known from one quadrant, q, and has the
response i·Σ q[j, k]·cos(j·ωy)·sin(k·ωx), summed over all four quadrants.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

#: Up to this reach the mask is fitted. Past it the ideal mask already fits inside the square.
_LONGEST_FIT = 15


def isotropic_terms(taps: Floats) -> list[tuple[Floats, Floats]]:
    """Return (across, along) pairs whose outer products add up to the mask for these 1D taps.

    The first pair is a smoother and `taps` themselves. The second sums to zero across the axis,
    so an edge along an axis sees the 1D kernel alone.
    """
    half = len(taps) // 2
    # The tails of a long kernel are below rounding, and would only make the design slow.
    reach = int(np.flatnonzero(abs(taps) > 1e-17 * abs(taps).max())[-1]) - half
    mask = _nearest_mask(taps[half + 1 : half + 1 + reach])
    pairs = _two_terms(mask, taps[half - reach : half + reach + 1])
    terms = [(np.pad(across, half - reach), np.pad(along, half - reach)) for across, along in pairs]
    return [(terms[0][0], taps), *terms[1:]]


def _nearest_mask(right: Floats) -> Floats:
    """Return the full mask for the 1D taps at offsets 1, 2, …."""
    reach = len(right)
    count = max(64, 2 * reach)
    omega = (np.arange(count) + 0.5) * np.pi / count
    cosines = 2 * np.cos(np.outer(omega, np.arange(reach + 1)))
    cosines[:, 0] = 1
    sines = 2 * np.sin(np.outer(omega, np.arange(1, reach + 1)))

    radius = np.hypot(omega[:, None], omega)
    target = np.where(radius < np.pi, omega / radius * _sine_series(right, radius), 0.0)

    if reach <= _LONGEST_FIT:
        # The sums across the axis fix the middle row, which leaves the other rows free.
        basis = np.kron(cosines[:, 1:] - 2, sines)
        # Relative error at low frequencies counts most: that is where an edge's energy lies.
        weight = (np.exp(-0.32 * radius**2) / radius**1.5 + 0.02).ravel()
        residual = (target - sines @ right).ravel()
        free = np.linalg.lstsq(basis * weight[:, None], residual * weight)[0].reshape(reach, reach)
    else:
        free = cosines[:, 1:].T @ target @ sines / (2 * count) ** 2
    rows = np.vstack([free[::-1], right - 2 * free.sum(axis=0), free])
    return np.hstack([-rows[:, ::-1], np.zeros((len(rows), 1)), rows])


def _sine_series(right: Floats, omega: Floats) -> Floats:
    """Return 2·Σ right[k−1]·sin(k·omega), by Horner's rule."""
    turn = np.exp(1j * omega)
    total = np.zeros_like(turn)
    for tap in right[::-1]:
        total += tap
        total *= turn
    return np.asarray(2 * total.imag)


def _two_terms(mask: Floats, taps: Floats) -> list[tuple[Floats, Floats]]:
    """Reduce the mask to its first two singular vectors, keeping its sums across the axis."""
    if len(taps) == 3:  # One free column: the mask is separable as it stands.
        return [(mask[:, 2] / taps[2], taps)]
    vectors = np.linalg.svd(mask)[0][:, :2]
    sums = vectors.sum(axis=0)
    # Turn the pair within its plane until the second vector sums to zero.
    smoother = vectors @ sums / (sums @ sums)
    ripple = vectors @ np.array([-sums[1], sums[0]]) / np.hypot(*sums)
    return [(smoother, taps), (ripple, ripple @ mask)]
