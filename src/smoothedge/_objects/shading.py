"""Uneven lighting, as a polynomial."""

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .channels import spread_out

#: Enough for a slope, a vignette, or a spot of light off the centre.
_DEGREE = 4


def shading(slopes: Array, valid: Array, spacing: Array) -> Array:
    """Return the smooth part of each channel, given the gradient as axes × channels × pixels.

    The polynomial is fitted to the gradient, by least absolute errors. Objects of any size then
    disturb it only at their edges, which are outliers.
    """
    ndim = valid.ndim
    points = np.unravel_index(spread_out(np.flatnonzero(valid), 2000), valid.shape)
    orders = np.array([k for k in np.ndindex((_DEGREE + 1,) * ndim) if 0 < sum(k) <= _DEGREE])
    values, derivatives = [], []
    for length, step in zip(valid.shape, spacing, strict=True):
        places = (2 * np.arange(length) + 1) / length - 1
        values.append(legendre.legvander(places, _DEGREE))
        derivative = legendre.legval(places, legendre.legder(np.eye(_DEGREE + 1))).T
        derivatives.append(derivative * 2 / (length * step))

    def along(axis: int) -> Array:
        factors = [derivatives[k] if k == axis else values[k] for k in range(ndim)]
        return np.asarray(np.prod([factors[k][points[k]][:, orders[:, k]] for k in range(ndim)], 0))

    design = np.vstack([along(axis) for axis in range(ndim)])
    seen = np.vstack([component[(slice(None), *points)].T for component in slopes])
    fitted = np.zeros((len(orders), seen.shape[1]))
    for _ in range(6):
        errors = np.linalg.norm(
            (seen - design @ fitted).reshape(ndim, -1, seen.shape[1]), axis=(0, 2)
        )
        weighted = design.T / np.tile(np.maximum(errors, np.median(errors) / 2 + 1e-9), ndim)
        fitted = np.linalg.lstsq(weighted @ design, weighted @ seen, rcond=None)[0]

    result = np.zeros((seen.shape[1], *(_DEGREE + 1,) * ndim), np.float32)
    result[(slice(None), *orders.T)] = fitted.T
    for matrix in values:
        result = np.tensordot(result, matrix.astype(np.float32), (1, 1))
    return result
