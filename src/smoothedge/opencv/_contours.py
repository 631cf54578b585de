"""Contours in OpenCV's layout."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array


def convertContours(contours: Iterable[ArrayLike], *, subpixel: bool = False) -> list[Array]:
    """Turn contours of (row, column) points into OpenCV's (N, 1, 2) arrays of (x, y).

    Every point is kept, so a closed contour still repeats its first. Draw them with
    ``cv2.polylines(..., isClosed=False)``: ``drawContours`` joins the ends of an open one.

    Parameters
    ----------
    contours : iterable of array_like, each of shape (N, 2)
        As `smoothedge.find_edge_contours` or ``skimage.measure.find_contours`` gives them.
    subpixel : bool
        False rounds to int32, which drawing needs. True keeps the fractions in float32, for
        ``contourArea``, ``arcLength``, ``fitEllipse`` and the like.

    Returns
    -------
    list of ndarray, each of shape (N, 1, 2)

    Examples
    --------
    >>> from smoothedge.opencv import convertContours
    >>> (line,) = convertContours([[[0.2, 5.0], [1.0, 6.7]]])
    >>> line.tolist()
    [[[5, 0]], [[7, 1]]]
    """
    subpixel = checks.flag("subpixel", subpixel)
    converted = []
    for index, contour in enumerate(contours):
        points = checks.real_array(f"contours[{index}]", contour)
        if points.ndim != 2 or points.shape[1] != 2:
            hint = "; put a single contour in a list" if points.shape == (2,) else ""
            raise ValueError(f"contours[{index}] must have shape (N, 2), got {points.shape}{hint}")
        if not (np.abs(points.astype(float)) <= np.iinfo(np.int32).max).all():
            raise ValueError(f"contours[{index}] must hold finite coordinates that fit int32")
        xy = points[:, None, ::-1]
        converted.append(
            np.array(xy, np.float32, order="C") if subpixel else np.rint(xy).astype(np.int32, "C")
        )
    return converted
