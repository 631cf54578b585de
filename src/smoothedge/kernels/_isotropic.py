"""The 2D mask whose response is a 1D differentiator's, turned through every direction.

The mask is odd along the axis and even across it, and its sums across the axis are the 1D taps,
which fixes its middle row. That leaves one open quadrant free: q[j, k] for j, k = 1 … reach. The
response is i·(D(ωx) + 4·Σ q[j, k]·(cos(j·ωy) − 1)·sin(k·ωx)).

q is sought as the sum of two outer products, so that the mask runs as two separable passes.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

#: Up to this reach the mask is fitted. Past it the ideal mask already lies inside the square.
_LONGEST_FIT = 12

#: Rounds of alternating least squares. The fit has settled long before the last.
_ROUNDS = 20


def isotropic_terms(taps: Floats) -> list[tuple[Floats, Floats]]:
    """Return (across, along) pairs whose outer products add up to the mask for these 1D taps.

    The first pair is a smoother and `taps` themselves. The second sums to zero across the axis,
    so an edge along an axis sees the 1D kernel alone.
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
