"""`fit_circle` and `fit_line`."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._gradient.plan import Lengths
from .across import SENSES, Polarity, line_between, signed_length, span_in_image
from .consensus import Search, find_consensus
from .outline import MOST_SECTORS, FittedShape, refine
from .pixels import PixelSampler
from .sectors import TooFewPointsError
from .shapes import Circle, Line, Shape, even_shares
from .surroundings import survey

#: Choice: how far off a guess by eye may be, in pixels and as a share of a circle's radius or a
#: line's length. A wider search forgives more, and meets more edges that were not meant.
_SEARCH_PIXELS, _SEARCH_RADIUS, _SEARCH_LENGTH = 10, 0.4, 0.1
#: Choice: this share of the inliers must be within the search, which allows for a few noisy ones.
_WITHIN_SEARCH = 0.9


@dataclass(frozen=True, eq=False)
class CircleFit:
    """The circle that `fit_circle` found.

    Lengths are in the units of `spacing`, and uncertainties are one standard deviation.

    Attributes
    ----------
    center : ndarray, shape (2,)
        As array indices.
    radius, radius_uncertainty : float
    center_uncertainty : ndarray, shape (2,)
        As array indices.
    coordinates : ndarray, shape (N, 2)
        The edge points, as array indices: one for each sector of the rim that has an edge.
    angles : ndarray, shape (N,)
        Where they lie on the rim, in radians from the x axis towards the y axis.
    residuals : ndarray, shape (N,)
        How far each lies outside the circle.
    inliers : ndarray of bool, shape (N,)
        The points that the fit used. The others are burrs, dents or other edges.
    coverage : float
        The share of the rim that the inliers stand for.
    contrast : float
        The height of the step, positive if the outside is brighter.
    """

    center: Array
    radius: float
    radius_uncertainty: float
    center_uncertainty: Array
    coordinates: Array
    angles: Array
    residuals: Array
    inliers: Array
    coverage: float
    contrast: float


@dataclass(frozen=True, eq=False)
class LineFit:
    """The line that `fit_line` found.

    Lengths are in the units of `spacing`, and uncertainties are one standard deviation. Left and
    right are seen from the start towards the end, with row 0 at the top.

    Attributes
    ----------
    point : ndarray, shape (2,)
        Midway between `ends`, as array indices.
    angle, angle_uncertainty : float
        The direction from start to end, ``arctan2(dy, dx)`` of physical lengths, in radians.
    offset_uncertainty : float
        Of `point`, across the line.
    ends : ndarray, shape (2, 2)
        The start and the end, moved onto the line, as array indices.
    coordinates : ndarray, shape (N, 2)
        The edge points, as array indices: one for each stretch of the line that has an edge.
    distances : ndarray, shape (N,)
        How far along the line they lie, from the first of `ends`.
    residuals : ndarray, shape (N,)
        How far each lies to the right of the line.
    inliers : ndarray of bool, shape (N,)
        The points that the fit used. The others are burrs, dents or other edges.
    coverage : float
        The share of the line's length that the inliers stand for.
    contrast : float
        The height of the step, positive if the right is brighter.
    """

    point: Array
    angle: float
    angle_uncertainty: float
    offset_uncertainty: float
    ends: Array
    coordinates: Array
    distances: Array
    residuals: Array
    inliers: Array
    coverage: float
    contrast: float


def fit_circle(
    image: ArrayLike,
    center: ArrayLike,
    radius: float,
    *,
    search: float | None = None,
    polarity: Polarity = "any",
    spacing: Lengths = None,
    channel_axis: int | None = None,
) -> CircleFit:
    """Fit a circle to the edge near a rough one, ignoring burrs, gaps and other edges.

    Blur draws a curved edge inwards. The fit measures the blur, and undoes that.

    Parameters
    ----------
    image : array_like
        A 2D image of any real dtype. NaN is masked. Of a dask or Zarr array, only the
        surroundings of the circle are read.
    center : array_like
        The rough centre, as array indices.
    radius : float
        The rough radius, in the units of `spacing`.
    search : float, optional
        How far the edge may be from the guess, in the units of `spacing`. The default is 0.4 of
        the radius, and at least 10 pixels. Of several clear circles, the nearest is taken.
    polarity : {"any", "rising", "falling"}
        Whether the values rise or fall outwards. A dark hole is ``"rising"``.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis. The circle is round in these units.
    channel_axis : int, optional
        The axis of colour channels.

    Returns
    -------
    CircleFit

    Raises
    ------
    ValueError
        If too few edge points near the guess lie on a circle.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.indices((400, 400)) / 10 - 0.45
    >>> disc = (np.hypot(y - 20.3, x - 18.6) < 9.4).reshape(40, 10, 40, 10).mean(axis=(1, 3))
    >>> fit = smoothedge.fit_circle(disc, (19, 20), 11)
    >>> fit.center.round(1), round(fit.radius, 1)
    (array([20.3, 18.6]), 9.4)
    """
    pixels = PixelSampler(image, spacing, channel_axis, (2,))
    middle = pixels.point("center", center) * pixels.spacing
    guess = Circle(middle, checks.positive("radius", radius))
    outline = _fit(pixels, guess, search, _SEARCH_RADIUS * guess.radius, polarity)
    circle, deviations = outline.shape, np.sqrt(outline.covariance.diagonal())
    assert isinstance(circle, Circle)
    shares, residuals = circle.locate(outline.points)
    return CircleFit(
        center=circle.center / pixels.spacing,
        radius=circle.radius,
        radius_uncertainty=float(deviations[0]),
        center_uncertainty=deviations[1:] / pixels.spacing,
        coordinates=outline.points / pixels.spacing,
        angles=2 * np.pi * shares,
        residuals=residuals,
        inliers=outline.inliers,
        coverage=outline.coverage,
        contrast=float(signed_length(outline.contrast)),
    )


def fit_line(
    image: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    *,
    search: float | None = None,
    polarity: Polarity = "any",
    spacing: Lengths = None,
    channel_axis: int | None = None,
) -> LineFit:
    """Fit a straight line to the edge along a rough one, ignoring burrs, gaps and other edges.

    Parameters
    ----------
    image : array_like
        A 2D image of any real dtype. NaN is masked. Of a dask or Zarr array, only the
        surroundings of the line are read.
    start, end : array_like
        Two points near the edge, as array indices. The stretch between them is fitted.
    search : float, optional
        How far the edge may be from the guess, in the units of `spacing`. The default is a tenth
        of the length, and at least 10 pixels. Of several clear lines, the nearest is taken.
    polarity : {"any", "rising", "falling"}
        Whether the values rise or fall from left to right, seen from `start` towards `end` with
        row 0 at the top.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis. The angle is true in these units.
    channel_axis : int, optional
        The axis of colour channels.

    Returns
    -------
    LineFit

    Raises
    ------
    ValueError
        If too few edge points near the guess lie on a line.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> from scipy.special import ndtr
    >>> y, x = np.indices((60, 80))
    >>> image = ndtr((y - 20) * np.cos(0.2) - x * np.sin(0.2))
    >>> round(smoothedge.fit_line(image, (24, 10), (32, 70)).angle, 4)
    0.2
    """
    pixels = PixelSampler(image, spacing, channel_axis, (2,))
    first, along, length = line_between(pixels, start, end)
    low, high = span_in_image(pixels, first, along, length)
    origin = first * pixels.spacing
    guess = Line(origin + (low + high) / 2 * along, math.atan2(*along), high - low)
    outline = _fit(pixels, guess, search, _SEARCH_LENGTH * guess.length, polarity)
    line = outline.shape
    assert isinstance(line, Line)
    limits = line.locate(origin + np.outer([0, length], along))[0]
    ends, (shares, residuals) = line.points(limits), line.locate(outline.points)
    lever = line.jacobian(limits.mean(keepdims=True))[0]
    return LineFit(
        point=ends.mean(axis=0) / pixels.spacing,
        angle=math.atan2(*line.direction),
        angle_uncertainty=math.sqrt(outline.covariance[1, 1]),
        offset_uncertainty=math.sqrt(lever @ outline.covariance @ lever),
        ends=ends / pixels.spacing,
        coordinates=outline.points / pixels.spacing,
        distances=(shares - limits[0]) * line.length,
        residuals=residuals,
        inliers=outline.inliers,
        coverage=outline.coverage * guess.length / length,
        contrast=float(signed_length(outline.contrast)),
    )


def _fit(
    pixels: PixelSampler, guess: Shape, search: float | None, usual: float, polarity: str
) -> FittedShape:
    sense = SENSES[checks.choice("polarity", polarity, SENSES)]
    if search is None:
        search = max(usual, _SEARCH_PIXELS * float(pixels.spacing.max()))
    diagonal = float(np.linalg.norm(pixels.shape * pixels.spacing))
    search = min(checks.positive("search", search), diagonal)
    name = type(guess).__name__.lower()
    rim = guess.points(even_shares(MOST_SECTORS)) / pixels.spacing
    if not guess.length or not pixels.contains(rim).any():
        raise ValueError(
            f"too few edge points: the {name} lies outside the image of shape {pixels.shape}. "
            "Positions are array indices (row, column), and lengths are in the units of spacing"
        )
    try:
        around = survey(pixels, guess)
        consensus = find_consensus(around, Search(guess, search, sense))
        if consensus is None:
            raise TooFewPointsError("no edge runs along it")
        outline = refine(around, consensus)
        strays = np.abs(guess.locate(outline.points[outline.inliers])[1])
        if np.quantile(strays, _WITHIN_SEARCH) > search + around.pitch:
            raise TooFewPointsError("the best one lies further off")
        return outline
    except TooFewPointsError as error:
        raise ValueError(
            f"too few edge points for a {name} within {search:.3g} of the guess: {error}. "
            "Move the guess nearer, or change search or polarity"
        ) from None
