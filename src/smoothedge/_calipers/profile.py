"""Finding roughly where a profile crosses edges, from peaks of its derivative at several scales.

Each decision looks only a fixed distance around its peak, so a longer profile has the same edges.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .. import kernels
from .._base.arrays import Floats, Mask
from .._gradient.plan import sigma_for
from .noise import DETECTION, MINOR, BandNoise

#: Kernels an octave apart, which smooth by 0.7, 1.4, 2.8, 5.7 and 11 samples.
SIZES = (5, 11, 35, 131, 515)
#: A blurred step is complete to 0.1% at this many blurs from its middle.
TAIL = 3
#: A change of a fiftieth is the least that the eye sees (Weber's fraction).
FAINT = 0.02
#: The full width at half maximum of a Gaussian, and its area over its height, in deviations.
_FWHM, _AREA = math.sqrt(8 * math.log(2)), math.sqrt(2 * math.pi)


class Profile(NamedTuple):
    """The mean of parallel rows, and its noise."""

    rises: Floats  # From each sample to the next, in each channel. NaN where no row is valid.
    distances: Floats
    noises: Sequence[BandNoise]
    which: Floats  # Of the noises, for each sample. A fraction mixes the variances of two.
    shares: Floats  # Of the rows that are valid, for each sample.
    on_edge: Mask  # The samples at which the image shows an edge that is certain further along.


class Crossing(NamedTuple):
    """A peak of the derivative. Lengths are physical."""

    distance: float
    blur: float  # Of the edge itself.
    spread: float  # Of the peak: the blur of edge and kernel together.
    contrast: Floats  # In each channel.
    noise: BandNoise
    cluttered: bool = False  # Whether there is other structure beside it, too faint to model.

    @property
    def height(self) -> float:
        return float(np.linalg.norm(self.contrast))

    @property
    def reach(self) -> float:
        """How far from the edge pixels are fitted.

        Six pixels of flat ground fix the levels well enough to bring the scatter within a tenth of
        the Cramér–Rao bound. In clutter there is no flat ground, so the fit ends with the step.
        """
        blurs, pixels = (TAIL, 1) if self.cluttered else (TAIL + 1, 6)
        return blurs * self.blur + pixels * self.noise.pitch


def mean_of_valid(values: Floats, axis: int = 0) -> Floats:
    """Return the mean without NaN, and NaN where nothing else is left."""
    valid = np.isfinite(values)
    count = valid.sum(axis=axis)
    return np.where(count, np.where(valid, values, 0).sum(axis=axis) / count.clip(1), np.nan)


def mean_rises(rows: Floats) -> Floats:
    """Average the differences along parallel profiles (… × rows × samples × channels).

    Averaging the values instead would make a false step wherever one of the rows ends.
    """
    return mean_of_valid(np.diff(rows, axis=-2), axis=-3)


def differentiate(rises: Floats, size: int) -> Floats:
    """Return the smooth derivative of profiles, from their `rises` (… × samples × channels).

    Through gaps and past the ends a profile goes on with the median rise, so a ramp has no peak.
    """
    known = np.isfinite(rises)
    trend = np.median(rises[known.all(axis=-1)], axis=0) if known.any() else 0.0
    sums = np.cumsum(np.where(known, rises - trend, 0), axis=-2)
    profiles = np.concatenate([np.zeros_like(sums[..., :1, :]), sums], axis=-2)
    weights = kernels.smooth(size).weights
    return np.asarray(ndimage.correlate1d(profiles, weights, axis=-2, mode="nearest") + trend)


def detection_limit(noise: BandNoise, size: int) -> float:
    """Return the derivative that noise passes as seldom as it does `DETECTION` deviations."""
    variance = _autocorrelation(size) @ noise.autocovariance(np.arange(1.0 - size, size))
    # The squared length of colour noise is taken as chi-squared. It has one degree of freedom if
    # the channels vary together, and one for each channel if they are independent.
    largest_share = np.sum(noise.pixel.mixing**2, axis=0).max()
    chi_squared = special.chdtri(1 / largest_share, 2 * special.ndtr(-DETECTION))
    # Sparse counts have a longer tail than a Gaussian. Bernstein's inequality adds z²/6 counts.
    one_count = math.sqrt(noise.pixel.speck) * kernels.smooth(size).weights.max() / noise.rows
    return float(
        math.sqrt(chi_squared * largest_share * max(variance, 0)) + DETECTION**2 / 6 * one_count
    )


@functools.cache
def _autocorrelation(size: int) -> Floats:
    taps = kernels.smooth(size).weights
    return np.correlate(taps, taps, "full")


def is_peak(slopes: Floats) -> Mask:
    """Tell where a derivative (… × samples × channels) peaks, projected on its own colour."""
    before, here, after = slopes[..., :-2, :], slopes[..., 1:-1, :], slopes[..., 2:, :]
    rising = np.sum(here * (here - before), axis=-1) > 0
    falling = np.sum(here * (here - after), axis=-1) >= 0
    peaks = np.zeros(slopes.shape[:-1], bool)
    peaks[..., 1:-1] = rising & falling
    return peaks


def parabola_vertex(before: Floats, top: Floats, after: Floats) -> Floats:
    """Return the offset of the maximum of a parabola through three samples, or 0 if it has none."""
    curvature = before - 2 * top + after
    return np.asarray((before - after) / np.where(curvature < 0, 2 * curvature, np.inf))


def find_crossings(profile: Profile) -> list[Crossing]:
    """Return the edges of a profile in order, each from the finest scale at which it stands out."""
    distances, found = profile.distances, []
    taken, ringing = np.zeros(len(distances), bool), np.zeros(len(distances))
    for size in (3, *SIZES):
        for k, each in _peaks(profile, size, taken):
            if each.height >= ringing[k]:
                found.append(each)
                # Side lobes follow the step, and then die away with the square of the distance.
                whole = (TAIL + 1) * each.spread
                lobes = _around(distances, each.distance, TAIL * whole)
                decay = np.maximum(np.abs(distances[lobes] - each.distance) / whole, 1) ** -2.0
                ringing[lobes] = np.maximum(ringing[lobes], MINOR * each.height * decay)
        for each in found:
            taken[_around(distances, each.distance, 2 * each.spread)] = True
    return _mark_clutter(profile, sorted(found, key=lambda each: each.distance))


def _around(distances: Floats, middle: float, reach: float) -> slice:
    return slice(*np.searchsorted(distances, [middle - reach, middle + reach]))


def _limits(profile: Profile, size: int) -> Floats:
    """Return the derivative that a peak must exceed, at each sample."""
    sigma, shares = sigma_for(size) + 1, np.where(profile.shares > 0, profile.shares, 1)
    mixed = functools.partial(np.interp, profile.which, np.arange(len(profile.noises)))
    usual = mixed([detection_limit(each, size) ** 2 for each in profile.noises])
    # Where a row ends, its last noise stays in the profile as a small step.
    single = mixed([each.autocovariance(np.zeros(())) for each in profile.noises])
    ends = np.abs(np.diff(profile.shares, prepend=0, append=0))
    by_ends = (ends[1:] + ends[:-1]) * single / shares / (2 * math.sqrt(np.pi) * sigma)
    limits = np.sqrt(ndimage.gaussian_filter1d((usual + DETECTION**2 * by_ends) / shares, sigma))
    # The central difference parts the closest edges, but noise splits its peaks. On a known edge,
    # two deviations will do.
    return np.asarray(limits * (3 if size == 3 else np.where(profile.on_edge, 2 / DETECTION, 1)))


def _peaks(profile: Profile, size: int, taken: Mask) -> Iterator[tuple[int, Crossing]]:
    """Yield the peaks at one scale that finer ones have not `taken`, the highest first."""
    pitch, sigma, limits = profile.noises[0].pitch, sigma_for(size), _limits(profile, size)
    # The background's slope is taken off. That turns flat ground beside a soft edge into a peak, so
    # a peak must also have been steep before.
    slopes, reach = differentiate(profile.rises, size), math.ceil(4 * TAIL * (sigma + 1))
    steep = np.linalg.norm(slopes, axis=-1) > limits / 2
    for channel in slopes.T:
        channel -= ndimage.median_filter(channel, 2 * reach + 1, mode="nearest")
    heights = np.linalg.norm(slopes, axis=-1)
    taken = ndimage.maximum_filter1d(taken, 2 * int(sigma) + 1)
    peaks = np.flatnonzero(is_peak(slopes) & steep & (heights > limits) & ~taken)
    for k in peaks[np.argsort(-heights[peaks])]:
        first = max(k - reach, 0)
        near, top = slopes[first : k + reach + 1] @ slopes[k] / heights[k], k - first
        widths, dips = zip(_descend(near[top::-1]), _descend(near[top:]), strict=True)
        # A bump on another peak is no edge. Dips must beat the noise, or reach half height, and
        # beat the ripple of linear interpolation, which is an eighth on a sharp edge.
        if min(dips) < max(heights[k] / 8, min(limits[k], heights[k] / 2)):
            continue
        if sum(widths) > reach / 2:
            continue  # It is left to a coarser scale. At the coarsest, it is shading.
        spread = max(sum(widths), 2.0) / _FWHM  # No peak is narrower than a central difference.
        # That difference adds a variance of 1/3 to a peak, and interpolation 1/6. Noise can make
        # a peak narrower than its kernel, so the blur starts at half of it or more.
        blur = math.sqrt(max(spread**2 - sigma**2 - 1 / 3 - 1 / 6, (spread / 2) ** 2))
        distance = profile.distances[k] + parabola_vertex(*near[top - 1 : top + 2]) * pitch
        noise = _noise_at(profile, _around(profile.distances, distance, 2 * spread * pitch))
        yield k, Crossing(distance, blur * pitch, spread * pitch, slopes[k] * spread * _AREA, noise)


def _descend(side: Floats) -> tuple[float, float]:
    """Return a peak's half width, and how far it dips before a higher one. It is at `side[0]`."""
    height = side[0]
    higher = np.flatnonzero(side > height)
    side = side[: higher[0]] if len(higher) else side
    below = np.flatnonzero(side < height / 2)
    if not len(below):
        return float(np.argmin(side)), height - side.min()
    j = below[0]
    return j - (height / 2 - side[j]) / (side[j - 1] - side[j]), height - side.min()


def _noise_at(profile: Profile, part: slice) -> BandNoise:
    """Return the strongest noise in a part of a profile, for the rows that are valid there."""
    which, share = profile.which[part], profile.shares[part].mean() or 1
    indices = np.unique([np.floor(which), np.ceil(which)]).astype(np.intp)
    variances = [profile.noises[k].effective for k in indices]
    noise = profile.noises[int(indices[np.argmax(variances)])]
    gain = np.interp(which, indices, variances).max() / noise.effective
    noise = noise._replace(pixel=noise.pixel.scaled(gain))
    return noise._replace(rows=max(noise.rows * share, 1), kept=min(noise.kept / share, 1))


def _mark_clutter(profile: Profile, crossings: list[Crossing]) -> list[Crossing]:
    """Mark the edges beside which the derivative varies more than white noise makes it."""
    slopes, between = differentiate(profile.rises, SIZES[0]), np.ones(len(profile.distances), bool)
    for each in crossings:
        between[_around(profile.distances, each.distance, 2.5 * each.spread)] = False
    marked = []
    for each in crossings:
        near = _around(profile.distances, each.distance, each.reach)
        flanks = slopes[near][between[near]]
        variation = math.sqrt(flanks.var(axis=0).sum()) if len(flanks) else 0.0
        by_noise = 2 * detection_limit(each.noise._replace(kept=0.0), SIZES[0]) / DETECTION
        visible = FAINT * each.height * each.noise.pitch / each.spread / _AREA
        marked.append(each._replace(cluttered=variation > max(by_noise, visible)))
    return marked
