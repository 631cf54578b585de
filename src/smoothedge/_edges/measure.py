"""Lengths, areas and centroids of contours."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._gradient.plan import Lengths


def measure_contours(contours: Iterable[ArrayLike], *, spacing: Lengths = None) -> dict[str, Array]:
    """Measure 2D curves in the units of `spacing`.

    Parameters
    ----------
    contours : iterable of array_like, each of shape (K, 2)
        Rows and columns as array indices, from `find_edge_contours` or from
        ``skimage.measure.find_contours``. A curve is closed if it ends on its first point.
    spacing : float or pair of float, optional
        The distance between rows and between columns. The default is 1.

    Returns
    -------
    dict of ndarray
        One value for each contour under each key, ready for ``pandas.DataFrame``:

        - ``"length"``: along the curve.
        - ``"closed"``: whether it is closed.
        - ``"area"``: inside it, holes included; NaN if it is open.
        - ``"centroid-0"``, ``"centroid-1"``: of the area, or of the line if it encloses none.

    Examples
    --------
    >>> import smoothedge
    >>> square = [(0, 0), (0, 2), (2, 2), (2, 0), (0, 0)]
    >>> table = smoothedge.measure_contours([square], spacing=(1.0, 0.5))
    >>> table["length"], table["area"], table["centroid-1"]
    (array([6.]), array([2.]), array([0.5]))
    """
    steps = checks.per_axis("spacing", 1 if spacing is None else spacing, 2, checks.positive)
    if not np.iterable(contours):
        raise TypeError(f"contours must be a list of (K, 2) arrays, got {contours!r}")
    curves = [_check(number, contour) for number, contour in enumerate(contours)]
    counts = np.array([len(curve) for curve in curves], int)
    points = np.concatenate([np.zeros((0, 2)), *curves]) * steps
    first = np.cumsum(counts) - counts
    owner = np.repeat(np.arange(len(curves)), counts)
    closed = (counts > 2) & (points[first] == points[first + counts - 1]).all(axis=1)

    # Measuring from each curve's first point keeps the shoelace sums from cancelling.
    local = points - points[first][owner]
    within = owner[1:] == owner[:-1]
    start, end, owner = local[:-1][within], local[1:][within], owner[1:][within]

    def total(values: Array) -> Array:
        return np.asarray(np.bincount(owner, values, len(curves)), float)

    segments = np.hypot(*(end - start).T)
    triangles = (start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]) / 2
    length, area = total(segments), total(triangles)
    solid = closed & (np.abs(area) > 1e-9 * length**2)
    weights = np.where(solid[owner], triangles / 3, segments / 2)
    mass = np.where(solid, area, np.where(length > 0, length, 1))
    return {
        "length": length,
        "closed": closed,
        "area": np.where(closed, np.abs(area), np.nan),
        **{
            f"centroid-{axis}": points[first, axis] + total(weights * (start + end)[:, axis]) / mass
            for axis in range(2)
        },
    }


def _check(number: int, contour: ArrayLike) -> Array:
    name = f"contours[{number}]"
    curve = checks.real_array(name, contour)
    if curve.ndim != 2 or curve.shape[1] != 2 or not len(curve):
        hint = "; to measure one contour, pass [contour]" if curve.shape == (2,) else ""
        raise ValueError(f"{name} must have shape (K, 2) with K ≥ 1, got {curve.shape}{hint}")
    if not np.isfinite(curve).all():
        raise ValueError(f"{name} must have finite coordinates, got NaN or infinity")
    return curve
