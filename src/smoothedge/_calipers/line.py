"""`caliper`: the edges that a line crosses, and the distances between them."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse

from .._base import checks
from .._base.arrays import Floats, Mask
from .._gradient.plan import Lengths
from .noise import MINOR, PATCH, UNIFORM_VARIANCE, BandNoise, measure_noise, rounding_variance
from .pixels import ROUNDOFF, PixelSampler, signed_length
from .profile import (
    FAINT,
    TAIL,
    Crossing,
    Profile,
    find_crossings,
    mean_of_valid,
    mean_rises,
)
from .steps import BENDS, POSITION, Samples, Steps, fit_steps

Polarity = Literal["any", "rising", "falling"]
SENSES = {"any": 0, "rising": 1, "falling": -1}
#: In pixels of the finest axis. Five rows show whether an edge leans or curves.
_DEFAULT_WIDTH = 5
#: The pixels that are read past each end: four deviations of the widest kernel.
_CONTEXT = 45


class Distance(NamedTuple):
    """A length in the units of `spacing`, and its standard deviation."""

    value: float
    uncertainty: float


@dataclass(frozen=True, eq=False)
class CaliperResult:
    """The edges that `caliper` found, in order from the line's start.

    Lengths are in the units of `spacing`, and uncertainties are one standard deviation.

    Attributes
    ----------
    distances : ndarray, shape (N,)
        From the start to each edge.
    uncertainties : ndarray, shape (N,)
        Of `distances`.
    contrasts : ndarray, shape (N,)
        The height of each step, positive where the values rise. In colour it is the length of the
        change, with the sign of the channels' sum.
    coordinates : ndarray, shape (N, ndim)
        Where each edge crosses the line, as array indices.
    blurs : ndarray, shape (N,)
        The blur of each edge along the line, as the sigma of a Gaussian.
    resolved : ndarray of bool, shape (N,)
        False where an edge is too close to another to be told apart from it, or is not shaped
        like a step. Its distance and contrast are then rough.
    cut : ndarray of bool, shape (N,)
        True where the border or NaN cuts into the pixels of an edge, so that it rests on the rest.
    length : float
        From the line's start to its end.
    reason : str
        Why there are no edges. Empty if there are some.
    profile : ndarray, shape (M,) or (M, channels)
        The values along the line, averaged over its width. NaN where no pixel is valid.
    profile_distances : ndarray, shape (M,)
        From the start to each value of `profile`.
    """

    distances: Floats
    uncertainties: Floats
    contrasts: Floats
    coordinates: Floats
    blurs: Floats
    resolved: Mask
    cut: Mask
    length: float
    reason: str
    profile: Floats
    profile_distances: Floats
    # Only neighbours are correlated, and a long line has thousands of edges.
    _covariance: sparse.csr_array = field(repr=False)

    @property
    def covariance(self) -> Floats:
        """The covariance (N × N) of `distances`. The errors of close edges are correlated."""
        return np.asarray(self._covariance.toarray())

    @property
    def widths(self) -> Floats:
        """The distance from each edge to the next."""
        return np.diff(self.distances)

    @property
    def width_uncertainties(self) -> Floats:
        """The uncertainties of `widths`, which allow for the correlation of their two edges."""
        own = self.uncertainties**2
        return np.asarray(np.sqrt((own[1:] + own[:-1] - 2 * self._covariance.diagonal(1)).clip(0)))

    def between(self, first: int, last: int) -> Distance:
        """Return the distance between any two edges, as its `value` and its `uncertainty`.

        Edges count from 0, or back from −1, so ``between(0, -1)`` spans them all.
        """
        count, pair = len(self.distances), (first, last)
        if not all(-count <= checks.integer("an edge's number", k) < count for k in pair):
            raise IndexError(f"there are no edges {first} and {last}: the line crosses {count}")
        variance = np.sum(self.uncertainties[[*pair]] ** 2) - 2 * self._covariance[pair]
        value = abs(self.distances[last] - self.distances[first])
        return Distance(float(value), math.sqrt(max(variance, 0)))


class _Band(NamedTuple):
    """A line and its width. Directions are physical unit vectors, and `start` is an index."""

    pixels: PixelSampler
    start: Floats
    along: Floats
    across: Floats  # One or two directions, the more finely sampled first.
    widths: Floats
    length: float

    @property
    def pitch(self) -> float:
        return float(self.pixels.pitch(self.along))

    def points(self, distances: Floats) -> Floats:
        return np.asarray(self.start + distances[:, None] * self.along / self.pixels.spacing)

    def grid(self, distances: Floats, margin: float = 0.0) -> Floats:
        """Return the indices (rows × samples × axes) of rows at most a pixel apart."""
        pitches = self.pixels.pitch(self.across)
        widths = self.widths + 2 * margin * pitches
        counts = np.ceil(widths / pitches - ROUNDOFF)
        sides = [((np.arange(n) + 0.5) / n - 0.5) * w for n, w in zip(counts, widths, strict=True)]
        beside = np.array(list(itertools.product(*sides))) @ self.across / self.pixels.spacing
        return np.asarray(beside[:, None] + self.points(distances))


def caliper(
    image: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    *,
    width: float | None = None,
    polarity: Polarity = "any",
    min_contrast: float | None = None,
    blur: float | None = None,
    spacing: Lengths = None,
    channel_axis: int | None = None,
) -> CaliperResult:
    """Measure where a line crosses edges, with an uncertainty for each.

    Edges are found at the finest scale at which they stand out of the noise. Blurred steps are
    then fitted to the pixels, neighbours together, so a thin bar keeps its width.

    Parameters
    ----------
    image : array_like
        A 2D image or a 3D volume of any real dtype. NaN is masked. Of a dask or Zarr array, only
        the surroundings of the line are read.
    start, end : array_like
        The ends of the line, as array indices. They may lie outside the image.
    width : float, optional
        The width to average over, in the units of `spacing`; in a volume, the side of a square.
        The default is 5 pixels of the finest axis.
    polarity : {"any", "rising", "falling"}
        Keep the edges at which the values rise, or fall, from `start` towards `end`.
    min_contrast : float, optional
        Keep the steps that are at least this high. The default is a fiftieth of the highest.
    blur : float, optional
        The image's blur along the line, if it is known, as the `blurs` of a clean edge give it.
        It makes the width of a thin bar far more certain.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis. The default is 1.
    channel_axis : int, optional
        The axis of colour channels. A change in any of them is an edge.

    Returns
    -------
    CaliperResult
        If the line crosses no edge, its arrays are empty and its `reason` says why.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> from scipy.special import ndtr
    >>> x = np.arange(40.0)
    >>> bar = np.tile(ndtr((x - 17.3) / 0.7) - ndtr((x - 22.9) / 0.7), (20, 1))
    >>> found = smoothedge.caliper(bar, (10, 0), (10, 39), spacing=0.5)
    >>> found.distances.round(2), found.widths.round(2), found.contrasts.round(2)
    (array([ 8.65, 11.45]), array([2.8]), array([ 1., -1.]))
    >>> found.length, round(found.between(0, -1).value, 2)
    (19.5, 2.8)
    """
    pixels = PixelSampler(image, spacing, channel_axis, (2, 3))
    sense = SENSES[checks.choice("polarity", polarity, SENSES)]
    least = None if min_contrast is None else checks.non_negative("min_contrast", min_contrast)
    band = _make_band(pixels, start, end, width)
    blur = None if blur is None else _check_blur(band, blur)

    profile = _read_profile(band)
    crossings = _drop_faint(band, find_crossings(profile), least)
    samples, crossings = _drop_halved(_read_samples(band, profile.distances), crossings)
    steps, covariance = fit_steps(samples, crossings, blur)

    distances = steps.parameters[:, POSITION] - _curvature_pull(steps, len(band.across))
    contrasts = signed_length(steps.contrasts) * pixels.unit
    on_line = (distances >= 0) & (distances <= band.length)
    kept = np.flatnonzero(on_line & (contrasts * sense >= 0) & (np.abs(contrasts) >= (least or 0)))
    kept = kept[np.argsort(distances[kept])]
    shown = np.linspace(0, band.length, math.ceil(band.length / band.pitch - ROUNDOFF) + 1)
    values = mean_of_valid(pixels.interpolate(band.grid(shown))) * pixels.unit
    return CaliperResult(
        distances=distances[kept],
        uncertainties=np.sqrt(covariance.diagonal()[kept]),
        contrasts=contrasts[kept],
        coordinates=band.points(distances[kept]),
        blurs=steps.blurs[kept],
        resolved=steps.resolved[kept],
        cut=_is_cut(profile, distances[kept], TAIL * steps.blurs[kept] + band.pitch),
        length=band.length,
        reason="" if len(kept) else _why_none(values, on_line),
        profile=values[:, 0] if channel_axis is None else values,
        profile_distances=shown,
        _covariance=covariance[kept][:, kept],
    )


def _make_band(
    pixels: PixelSampler, start: ArrayLike, end: ArrayLike, width: float | None
) -> _Band:
    first, along, length = pixels.line(start, end)
    if length > 1000 * pixels.diagonal:
        raise ValueError(
            f"the line from {start!r} to {end!r} is over 1,000 times as long as the image of shape "
            f"{pixels.shape}; its ends are array indices"
        )
    if width is None:
        width = _DEFAULT_WIDTH * pixels.spacing.min()
    width = min(checks.positive("width", width), 2 * pixels.diagonal)
    across = np.array([[-along[1], along[0]]])
    if pixels.ndim == 3:
        # The first direction is at right angles to the coarsest axis that the line does not follow.
        axes = np.eye(3)[np.argsort(-pixels.spacing, kind="stable")]
        side = next(side for side in np.cross(along, axes) if np.linalg.norm(side) > 0.1)
        side /= np.linalg.norm(side)
        across = np.array([side, np.cross(along, side)])
        across = across[np.argsort(pixels.pitch(across), kind="stable")]
    return _Band(pixels, first, along, across, np.maximum(width, pixels.pitch(across)), length)


def _check_blur(band: _Band, value: float) -> float:
    blur = checks.positive("blur", value)
    least = math.sqrt(UNIFORM_VARIANCE) * float(band.pixels.aperture(band.along))
    if blur < least:
        raise ValueError(
            f"blur must be at least {least:.3g}, which a pixel has by itself, got {blur:g}; "
            "it is in the units of spacing"
        )
    return blur


def _read_profile(band: _Band) -> Profile:
    """Average the band, past both ends too, and measure the noise all along it.

    Samples and patches are counted from the image's corner, so moving an end moves none of them.
    """
    pixels, pitch = band.pixels, band.pitch
    origin = float(band.start * pixels.spacing @ band.along) / pitch
    low, high = np.rint(origin + np.divide(pixels.span(band.start, band.along, band.length), pitch))
    counts = np.arange(low - _CONTEXT, high + _CONTEXT + 1)
    distances = (counts - origin) * pitch
    grid = band.grid(distances)
    pixels.scale_to(grid)
    rows, rounding = pixels.interpolate(grid), rounding_variance(pixels, grid)

    frame = np.vstack([band.along, band.across])
    axes = np.argsort(np.abs(frame[:2] / pixels.spacing).sum(axis=0))[-2:]
    tiles, tile = np.unique(np.rint(counts.clip(low, high) / PATCH), return_inverse=True)
    centres = band.points((tiles * PATCH - origin) * pitch)
    patches = [measure_noise(pixels, centre, axes, rounding) for centre in centres]
    noises: list[BandNoise] = [
        noise.in_band(frame, pixels.pitch(frame), band.widths)
        for patch in patches
        for noise in (patch.darker, patch.brighter)
    ]
    brightness = ndimage.median_filter(np.nan_to_num(mean_of_valid(rows).sum(axis=-1)), 5)
    dark, bright = np.array([patch.levels for patch in patches])[tile].T
    which = 2 * tile + ((brightness - dark) / (bright - dark).clip(ROUNDOFF)).clip(0, 1)
    shares = np.isfinite(rows[..., 0]).mean(axis=0)
    within = np.rint(band.points(distances)) - np.rint(centres)[tile] + PATCH
    y, x = within[:, axes].clip(0, 2 * PATCH).astype(np.intp).T
    on_edge = np.array([patch.edges for patch in patches])[tile, y, x]
    return Profile(mean_rises(rows), distances, noises, which, shares, on_edge)


def _read_samples(band: _Band, distances: Floats) -> Samples:
    """Return the valid pixels of the band, each weighted by how much of it lies inside."""
    pixels = band.pixels
    indices = pixels.near(band.grid(distances, margin=0.5))
    physical = (indices - band.start) * pixels.spacing
    along, offsets = physical @ band.along, physical @ band.across.T
    inside = (band.widths / 2 - np.abs(offsets)) / pixels.aperture(band.across) + 0.5
    weights, values = inside.clip(0, 1).prod(axis=1), pixels.at(indices)
    aperture = float(pixels.aperture(band.along))
    samples = Samples(along, values, weights, np.hstack([offsets, offsets**2]), aperture)
    kept = np.flatnonzero((weights > ROUNDOFF) & np.isfinite(values[:, 0]))
    return samples.take(kept[np.argsort(along[kept])])


def _drop_faint(band: _Band, crossings: list[Crossing], least: float | None) -> list[Crossing]:
    """Keep the crossings that are high enough, on the line or so near that they affect it."""
    near = [
        each for each in crossings if -2 * each.reach < each.distance < band.length + 2 * each.reach
    ]
    on_line = [each.height for each in near if 0 <= each.distance <= band.length]
    limit = FAINT * max(on_line, default=0)
    if least is not None:  # The peak of a thin bar shows only part of its contrast.
        limit = min(limit, MINOR * least / band.pixels.unit)
    return [each for each in near if each.height >= limit]


def _drop_halved(samples: Samples, crossings: list[Crossing]) -> tuple[Samples, list[Crossing]]:
    """Leave out the edges that lack pixels on one side, and the pixels that they touch."""
    whole, halved = list[Crossing](), list[Crossing]()
    for each in crossings:
        near = samples.between(
            each.distance - TAIL * each.spread, each.distance + TAIL * each.spread
        )
        offsets = (near.distances - each.distance) / each.spread
        is_whole = len(offsets) > 2 and min(-offsets[0], offsets[-1]) >= 1.2
        (whole if is_whole else halved).append(each)
    kept, places = np.ones(len(samples.distances), bool), np.array([c.distance for c in whole])
    for each in halved:
        reach = np.min(np.abs(places - each.distance) / 2, initial=TAIL * each.spread)
        kept &= np.abs(samples.distances - each.distance) > reach
    return samples.take(kept), whole


def _curvature_pull(steps: Steps, directions: int) -> Floats:
    """Return how far blur has moved each edge along the line: by σ²κ/2, to its concave side."""
    leans = steps.parameters[:, BENDS : BENDS + directions]
    curves = steps.parameters[:, BENDS + directions :]
    pull = steps.blurs**2 * curves.sum(axis=1) / (1 + np.sum(leans**2, axis=1)) ** 2
    # The formula holds for a radius of several blurs, where the pull is a fraction of one.
    return np.asarray(pull.clip(-steps.blurs / 2, steps.blurs / 2))


def _is_cut(profile: Profile, distances: Floats, reaches: Floats) -> Mask:
    """Tell which edges have a sample within reach at which some row is not valid."""
    gaps = profile.distances[profile.shares < 1]
    return np.asarray(
        np.searchsorted(gaps, distances - reaches) < np.searchsorted(gaps, distances + reaches)
    )


def _why_none(values: Floats, on_line: Mask) -> str:
    if np.isnan(values).all():
        return "the line lies outside the image, or on masked pixels"
    if on_line.any():
        return "no edge on the line has that polarity and contrast"
    return "no edge on the line stands out of the noise; a larger width finds fainter ones"
