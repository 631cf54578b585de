"""`fit_circle`, `fit_ellipse` and `fit_line`."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Floats, Mask
from .._gradient.plan import Lengths
from .line import SENSES, Polarity
from .outline import MOST_SECTORS, TooFewPointsError, fit_outline
from .pixels import PixelSampler, signed_length
from .shapes import Ellipse, Line, Shape, even_shares


@dataclass(frozen=True, eq=False)
class _Fit:
    coordinates: Floats
    residuals: Floats
    inliers: Mask
    coverage: float
    contrast: float
    ridge: bool
    cut: bool
    outline: Floats


@dataclass(frozen=True, eq=False)
class _RoundFit(_Fit):
    center: Floats
    center_uncertainty: Floats
    circumference: float
    circumference_uncertainty: float
    angles: Floats


@dataclass(frozen=True, eq=False)
class CircleFit(_RoundFit):
    """The circle that `fit_circle` found.

    Lengths are in the units of `spacing`, and uncertainties are one standard deviation.

    Attributes
    ----------
    center, center_uncertainty : ndarray, shape (2,)
        As array indices.
    radius, radius_uncertainty, circumference, circumference_uncertainty : float
    outline : ndarray, shape (K, 2)
        The circle as a closed contour, in array indices.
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
    ridge : bool
        Whether the fit runs along the middle of a bright or dark line, and not along an edge.
    cut : bool
        Whether part of the outline lies outside the image or on NaN, where it is extrapolated.
    """

    radius: float
    radius_uncertainty: float


@dataclass(frozen=True, eq=False)
class EllipseFit(_RoundFit):
    """The ellipse that `fit_ellipse` found.

    It has all the attributes of a `CircleFit` but the radius, and these.

    Attributes
    ----------
    semi_axes, semi_axes_uncertainty : ndarray, shape (2,)
        In the units of `spacing`. The first is the axis nearest to the guess's first.
    angle, angle_uncertainty : float
        The direction of the first axis, ``arctan2(dy, dx)`` of physical lengths, in radians.
    """

    semi_axes: Floats
    semi_axes_uncertainty: Floats
    angle: float
    angle_uncertainty: float

    @property
    def area(self) -> float:
        """The area within the ellipse, in the units of `spacing` squared."""
        return math.pi * float(self.semi_axes.prod())


@dataclass(frozen=True, eq=False)
class LineFit(_Fit):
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
    distances : ndarray, shape (N,)
        How far along the line the edge points lie, from the first of `ends`.
    coordinates, residuals, inliers, coverage, contrast, ridge, cut, outline
        As in `CircleFit`, with the right of the line for the outside.
    """

    point: Floats
    angle: float
    angle_uncertainty: float
    offset_uncertainty: float
    ends: Floats
    distances: Floats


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

    Blur draws a curved edge inwards. The fit measures the blur, and undoes that. It follows a
    bright or dark line along its middle, and a ridge of 7 pixels or more on its outer side.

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
        Whether the values rise or fall outwards. A dark hole is ``"rising"``. It also chooses
        one side of a wall or a ridge.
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
    pixels = PixelSampler(image, spacing, channel_axis)
    middle = pixels.point("center", center) * pixels.spacing
    guess = Ellipse(middle, checks.positive("radius", radius), np.zeros(2), unknowns=3)
    circle, covariance, fit = _fit_round(pixels, guess, search, polarity)
    deviation = math.sqrt(covariance[0, 0])
    return CircleFit(**vars(fit), radius=float(circle.radius), radius_uncertainty=deviation)


def fit_ellipse(
    image: ArrayLike,
    center: ArrayLike,
    semi_axes: ArrayLike,
    angle: float = 0,
    *,
    search: float | None = None,
    polarity: Polarity = "any",
    spacing: Lengths = None,
    channel_axis: int | None = None,
) -> EllipseFit:
    """Fit an ellipse to the edge or the ridge near a rough one, as `fit_circle` does a circle.

    Parameters
    ----------
    image, center, search, polarity, spacing, channel_axis
        As for `fit_circle`. The radius is the mean of the semi-axes.
    semi_axes : (float, float)
        The rough half lengths of the two axes, in the units of `spacing`.
    angle : float
        The rough direction of the first axis, ``arctan2(dy, dx)`` of physical lengths, in radians.

    Returns
    -------
    EllipseFit

    Raises
    ------
    ValueError
        If too few edge points near the guess lie on an ellipse.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.indices((60, 80))
    >>> ring = np.exp(-((np.hypot((y - 30) / 20, (x - 40) / 30) - 1) * 20) ** 2)
    >>> fit = smoothedge.fit_ellipse(ring, (31, 38), (28, 22))
    >>> fit.semi_axes.round(), round(fit.circumference), fit.ridge
    (array([30., 20.]), 159, True)
    """
    pixels = PixelSampler(image, spacing, channel_axis)
    middle = pixels.point("center", center) * pixels.spacing
    if np.shape(semi_axes) != (2,):
        raise ValueError(f"semi_axes must be two lengths, got {semi_axes!r}")
    first, second = (checks.positive("semi_axes", each) for each in np.asarray(semi_axes).tolist())
    if not math.isfinite(checks.real("angle", angle)):
        raise ValueError(f"angle must be finite, in radians, got {angle}")
    ovality = (first - second) / 2 * np.array([math.cos(2 * angle), math.sin(2 * angle)])
    guess = Ellipse(middle, (first + second) / 2, ovality)
    ellipse, covariance, fit = _fit_round(pixels, guess, search, polarity)

    # The axes are a quarter of a turn apart. The one nearest to the guess's first is the first.
    turn = (math.atan2(*ellipse.ovality[::-1]) / 2 - angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
    cosine, sine = math.cos(2 * (angle + turn)), math.sin(2 * (angle + turn))
    longer = float(ellipse.ovality @ (cosine, sine))
    levers = np.array(
        [[1, 0, 0, cosine, sine], [1, 0, 0, -cosine, -sine], [0, 0, 0, -sine, cosine]]
    )
    *axes, across = np.sqrt(np.diag(levers @ covariance @ levers.T))
    return EllipseFit(
        **vars(fit),
        semi_axes=ellipse.radius + np.array([longer, -longer]),
        semi_axes_uncertainty=np.array(axes),
        angle=angle + turn,
        angle_uncertainty=math.atan2(across, abs(longer)) / 2,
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
    image, spacing, channel_axis
        As for `fit_circle`.
    start, end : array_like
        Two points near the edge, as array indices. The stretch between them is fitted.
    search : float, optional
        How far the edge may be from the guess, in the units of `spacing`. The default is a tenth
        of the length, and at least 10 pixels. Of several clear lines, the nearest is taken.
    polarity : {"any", "rising", "falling"}
        Whether the values rise or fall from left to right, seen from `start` towards `end` with
        row 0 at the top.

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
    pixels = PixelSampler(image, spacing, channel_axis)
    first, along, length = pixels.line(start, end)
    (low, high), origin = pixels.span(first, along, length), first * pixels.spacing
    guess = Line(origin + (low + high) / 2 * along, math.atan2(*along), high - low)
    line, covariance, fit = _fit(pixels, guess, search, 0.1 * guess.length, polarity)
    assert isinstance(line, Line)
    limits = line.locate(origin + np.outer([0, length], along))[0]
    ends, lever = line.points(limits) / pixels.spacing, line.jacobian(limits)[:, :2].mean(axis=0)
    share, cut = guess.length / length, fit.cut or not pixels.contains(ends).all()
    return LineFit(
        **vars(replace(fit, coverage=fit.coverage * share, cut=cut)),
        point=ends.mean(axis=0),
        angle=math.atan2(*line.direction),
        angle_uncertainty=math.sqrt(covariance[1, 1]),
        offset_uncertainty=math.sqrt(lever @ covariance @ lever),
        ends=ends,
        distances=(line.locate(fit.coordinates * pixels.spacing)[0] - limits[0]) * line.length,
    )


def _fit_round(
    pixels: PixelSampler, guess: Ellipse, search: float | None, polarity: str
) -> tuple[Ellipse, Floats, _RoundFit]:
    shape, covariance, fit = _fit(pixels, guess, search, 0.4 * guess.radius, polarity)
    assert isinstance(shape, Ellipse)
    # The circumference is 2πr + π·|ovality|²/2r, to second order.
    lever = np.array([2, 0, 0, *shape.ovality / shape.radius])[: shape.unknowns] * np.pi
    round_fit = _RoundFit(
        **vars(fit),
        center=shape.center / pixels.spacing,
        center_uncertainty=np.sqrt(covariance.diagonal()[1:3]) / pixels.spacing,
        circumference=shape.length,
        circumference_uncertainty=math.sqrt(lever @ covariance @ lever),
        angles=np.arctan2(*(fit.coordinates * pixels.spacing - shape.center).T) % (2 * np.pi),
    )
    return shape, covariance, round_fit


def _fit(
    pixels: PixelSampler, guess: Shape, search: float | None, usual: float, polarity: str
) -> tuple[Shape, Floats, _Fit]:
    sense = SENSES[checks.choice("polarity", polarity, SENSES)]
    if search is None:
        search = max(usual, 10 * float(pixels.spacing.max()))
    search = min(checks.positive("search", search), pixels.diagonal)
    name = {2: "a line", 3: "a circle", 5: "an ellipse"}[guess.unknowns]
    rim = guess.points(even_shares(MOST_SECTORS)) / pixels.spacing
    if not guess.length or not pixels.contains(rim).any():
        raise ValueError(
            f"too few edge points for {name}: the guess lies outside the image of shape "
            f"{pixels.shape}. Positions are array indices (row, column), and lengths are in the "
            "units of spacing"
        )
    try:
        found = fit_outline(pixels, guess, search, sense)
    except TooFewPointsError as error:
        raise ValueError(
            f"too few edge points for {name} within {search:.3g} of the guess: {error}. "
            "Move the guess nearer, or change search or polarity"
        ) from None
    shares = np.linspace(0, 1, MOST_SECTORS + 1)
    outline = found.shape.points(shares if guess.unknowns == 2 else shares % 1) / pixels.spacing
    fit = _Fit(
        coordinates=found.points / pixels.spacing,
        residuals=found.shape.locate(found.points)[1],
        inliers=found.inliers,
        coverage=found.coverage,
        contrast=float(signed_length(found.contrast)),
        ridge=found.ridge,
        cut=bool(np.isnan(pixels.at(np.rint(outline).astype(np.intp))).any()),
        outline=outline,
    )
    return found.shape, found.covariance, fit
