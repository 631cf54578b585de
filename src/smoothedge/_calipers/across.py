"""`caliper`: the edges that a line crosses."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base import checks
from .._base.arrays import Array
from .._gradient.plan import Lengths
from .calm import CONTEXT
from .crossings import MINOR, find_crossings
from .derivative import SIZES, mean_of_valid
from .noise import Noise, ProfileNoise
from .noise_estimate import measure_noise
from .pixels import PixelSampler
from .profile import ProfileEdges, fit_profile, gap_variances
from .step_model import BENDS, POSITION, Samples
from .steps import StepData

Polarity = Literal["any", "rising", "falling"]
SENSES = {"any": 0, "rising": 1, "falling": -1}
#: In pixels of the finest axis. Five rows show whether an edge leans or curves.
DEFAULT_WIDTH = 5
#: A step takes two blurs to each side. If that is more than the whole line, it is shading.
_BLURS_PER_STEP = 4
#: A share of a pixel that only floating-point rounding makes.
_SLIVER = 1e-6
#: Choice: the sine of the angle within which a line counts as running along an axis.
_PARALLEL = 0.1
#: Choice: the samples around an edge whose noise its uncertainty reflects. They span both sides.
_NOISE_WINDOW = 7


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
    covariance : ndarray, shape (N, N)
        Of `distances`. The errors of close edges are correlated.
    profile : ndarray, shape (M,) or (M, channels)
        The values along the line, averaged over its width. NaN where no pixel is valid.
    profile_distances : ndarray, shape (M,)
        From the start to each value of `profile`.
    """

    distances: Array
    uncertainties: Array
    contrasts: Array
    coordinates: Array
    blurs: Array
    resolved: Array
    covariance: Array
    profile: Array
    profile_distances: Array

    @property
    def widths(self) -> Array:
        """The distance from each edge to the next."""
        return np.diff(self.distances)

    @property
    def width_uncertainties(self) -> Array:
        """The uncertainties of `widths`, which allow for the correlation of their two edges."""
        return np.sqrt(gap_variances(self.covariance))


class _Band(NamedTuple):
    """A line and its width. Directions are physical unit vectors, and `start` is an index."""

    pixels: PixelSampler
    start: Array
    along: Array
    across: Array  # One or two directions, the more finely sampled first.
    widths: Array
    length: float

    @property
    def pitch(self) -> float:
        return float(self.pixels.pitch(self.along))

    def grid(self, distances: Array, offsets: Array) -> Array:
        """Return the indices (rows × samples × axes) of lines at `offsets` beside this one."""
        physical = (offsets @ self.across)[:, None] + distances[:, None] * self.along
        return np.asarray(self.start + physical / self.pixels.spacing)

    def rows(self, margin: float = 0.0) -> Array:
        """Return the offsets of lines that share the width evenly, at most a pixel apart."""
        pitches = self.pixels.pitch(self.across)
        widths = self.widths + 2 * margin * pitches
        counts = np.ceil(widths / pitches - _SLIVER)
        sides = [((np.arange(n) + 0.5) / n - 0.5) * w for n, w in zip(counts, widths, strict=True)]
        return np.array(list(itertools.product(*sides)))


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
        With empty arrays if the line crosses no edge.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> from scipy.special import ndtr
    >>> x = np.arange(40.0)
    >>> bar = np.tile(ndtr((x - 17.3) / 0.7) - ndtr((x - 22.9) / 0.7), (20, 1))
    >>> found = smoothedge.caliper(bar, (10, 0), (10, 39), spacing=0.5)
    >>> found.distances.round(2), found.widths.round(2), found.contrasts.round(2)
    (array([ 8.65, 11.45]), array([2.8]), array([ 1., -1.]))
    """
    pixels = PixelSampler(image, spacing, channel_axis, (2, 3))
    sense = SENSES[checks.choice("polarity", polarity, SENSES)]
    least = None if min_contrast is None else checks.non_negative("min_contrast", min_contrast)
    blur = None if blur is None else checks.positive("blur", blur)
    band = _make_band(pixels, start, end, width)

    edges = _measure(band, blur, least)
    distances = edges.parameters[:, POSITION] - _curvature_pull(edges, len(band.across))
    contrasts = signed_length(edges.contrasts) * pixels.unit
    on_line = (distances >= 0) & (distances <= band.length)
    is_step = edges.blurs < max(band.length / _BLURS_PER_STEP, band.pitch)
    wanted = on_line & is_step & (contrasts * sense >= 0) & (np.abs(contrasts) >= (least or 0))
    kept = np.flatnonzero(wanted)
    kept = kept[np.argsort(distances[kept])]
    covariance = edges.covariance[np.ix_(kept, kept)]

    steps = np.linspace(0, band.length, math.ceil(band.length / band.pitch - _SLIVER) + 1)
    profile = mean_of_valid(pixels.interpolate(band.grid(steps, band.rows()))) * pixels.unit
    return CaliperResult(
        distances=distances[kept],
        uncertainties=np.sqrt(covariance.diagonal()),
        contrasts=contrasts[kept],
        coordinates=band.start + distances[kept, None] * band.along / pixels.spacing,
        blurs=edges.blurs[kept],
        resolved=edges.resolved[kept],
        covariance=covariance,
        profile=profile[:, 0] if channel_axis is None else profile,
        profile_distances=steps,
    )


def signed_length(changes: Array) -> Array:
    """Return one contrast for changes in several channels, which are on the last axis."""
    return np.asarray(np.copysign(np.hypot.reduce(np.abs(changes), -1), changes.sum(axis=-1)))


def line_between(
    pixels: PixelSampler, start: ArrayLike, end: ArrayLike
) -> tuple[Array, Array, float]:
    """Check a line's ends. Return its start, its physical direction and its length."""
    first, last = pixels.point("start", start), pixels.point("end", end)
    vector = (last - first) * pixels.spacing
    length = float(np.linalg.norm(vector))
    if not length:
        raise ValueError(f"start and end must differ, got {first.tolist()} for both")
    return first, vector / length, length


def span_in_image(
    pixels: PixelSampler, start: Array, along: Array, length: float
) -> tuple[float, float]:
    """Return the distances between which a line can be near the image."""
    extent = np.array(pixels.shape) * pixels.spacing
    middle = float((extent / 2 - start * pixels.spacing) @ along)
    half = float(extent @ np.abs(along)) / 2
    low = min(max(middle - half, 0.0), length)
    return low, max(min(middle + half, length), low)


def _make_band(
    pixels: PixelSampler, start: ArrayLike, end: ArrayLike, width: float | None
) -> _Band:
    first, along, length = line_between(pixels, start, end)
    if width is None:
        width = DEFAULT_WIDTH * pixels.spacing.min()
    diagonal = float(np.linalg.norm(pixels.shape * pixels.spacing))
    width = min(checks.positive("width", width), 2 * diagonal)
    across = np.array([[-along[1], along[0]]])
    if pixels.ndim == 3:
        # The first direction is at right angles to the coarsest axis that the line does not follow.
        axes = np.eye(3)[np.argsort(-pixels.spacing, kind="stable")]
        side = next(side for side in np.cross(along, axes) if side @ side > _PARALLEL**2)
        side /= np.linalg.norm(side)
        across = np.array([side, np.cross(along, side)])
        across = across[np.argsort(pixels.pitch(across), kind="stable")]
    return _Band(pixels, first, along, across, np.maximum(width, pixels.pitch(across)), length)


def _measure(band: _Band, blur: float | None, least: float | None) -> ProfileEdges:
    """Fit the edges on the line and a little past its ends, as those affect the ones within."""
    pixels, pitch = band.pixels, band.pitch
    low, high = span_in_image(pixels, band.start, band.along, band.length)
    distances = np.arange(round(low / pitch) - CONTEXT, round(high / pitch) + CONTEXT + 1) * pitch
    pixel_noise, gains = _noise_beside(band, distances)
    rows = pixels.interpolate(band.grid(distances, band.rows()))
    noise = _averaged(band, pixel_noise, rows)
    # The peak of a thin bar shows only part of its contrast, so lower peaks are fitted too.
    least = math.inf if least is None else MINOR * least / pixels.unit
    under_kernel = ndimage.maximum_filter1d(gains, SIZES[0])
    crossings = find_crossings(rows, distances, noise, under_kernel, least)
    both_sides = np.sqrt(ndimage.uniform_filter1d(gains**2, _NOISE_WINDOW))
    data = StepData(_samples(band, distances), crossings, noise, blur)
    return fit_profile(data, gains=lambda at: np.interp(at, distances, both_sides))


def _noise_beside(band: _Band, distances: Array) -> tuple[Noise, Array]:
    """Measure the noise in a plane through the line, and choose the pixels' unit there."""
    pitches = band.pixels.pitch(band.across)
    beside = max(CONTEXT, math.ceil(band.widths[0] / pitches[0] / 2))
    offsets = np.outer(np.arange(-beside, beside + 1), np.eye(len(pitches))[0] * pitches)
    grid = band.grid(distances, offsets)
    band.pixels.scale_to(grid)
    return measure_noise(band.pixels, grid)


def _averaged(band: _Band, noise: Noise, rows: Array) -> ProfileNoise:
    """Return the noise of the mean of `rows`. Those outside the image average nothing."""
    pitches = band.pixels.pitch(band.across)
    valid = max(np.isfinite(rows[..., 0]).mean(axis=0).max(), 1 / len(rows))
    widths = band.widths * valid ** (1 / len(pitches))
    kept = math.prod(map(noise.averaged, band.across, widths, pitches))
    count = max(float(np.prod(widths / pitches)), 1.0)
    return ProfileNoise(noise, noise.length(band.along), kept, count, band.pitch)


def _samples(band: _Band, distances: Array) -> Samples:
    """Return the valid pixels of the band, each weighted by how much of it lies inside."""
    pixels = band.pixels
    indices = pixels.near(band.grid(distances, band.rows(margin=0.5)))
    physical = (indices - band.start) * pixels.spacing
    offsets = physical @ band.across.T
    inside = (band.widths / 2 - np.abs(offsets)) / pixels.aperture(band.across) + 0.5
    weights, values = inside.clip(0, 1).prod(axis=1), pixels.at(indices)
    samples = Samples(
        physical @ band.along,
        values,
        weights,
        np.full(len(values), pixels.aperture(band.along)),
        np.hstack([offsets, offsets**2]),
        np.zeros(len(values)),
    )
    return samples.take((weights > _SLIVER) & np.isfinite(values[:, 0]))


def _curvature_pull(edges: ProfileEdges, directions: int) -> Array:
    """Return how far blur has moved each edge along the line: by σ²κ/2, to its concave side."""
    leans = edges.parameters[:, BENDS : BENDS + directions]
    curves = edges.parameters[:, BENDS + directions :]
    pull = edges.blurs**2 * curves.sum(axis=1) / (1 + np.sum(leans**2, axis=1)) ** 2
    # The formula holds for a radius of several blurs, where the pull is a fraction of one.
    return np.asarray(pull.clip(-edges.blurs / 2, edges.blurs / 2))
