"""Finding roughly where a profile crosses edges, from peaks of its derivative at several scales."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .derivative import (
    SIZES,
    detection_limit,
    differentiate,
    is_peak,
    kernel_sigma,
    mean_rises,
    parabola_vertex,
)
from .noise import ProfileNoise
from .significance import COVERAGE, DETECTION

#: A blurred step is complete to 0.1% at this many blurs from its middle.
TAIL = 3
#: A peak of the derivative is located to within this many of its own spreads.
PEAK_RADIUS = 2
#: Choice: a step below this share of a neighbour's is minor. The first side lobe of a sinc is 0.22
#: of its peak, so a lower share reports ringing as edges, and a higher one hides real edges.
MINOR = 0.25
#: The central difference parts the closest edges, but noise splits its peaks.
_CENTRAL_DIFFERENCE = 3
#: Choice: the multiple of the detection limit from which it is trusted.
_CENTRAL_DIFFERENCE_MARGIN = 3
#: The variance that a central difference (1/3) and linear interpolation (1/6) add to a peak.
_SAMPLING_VARIANCE = 1 / 3 + 1 / 6
#: Choice: a dip below this share of a peak is ripple from interpolation. More merges close edges.
_RIPPLE = 0.1
#: Choice: the spreads within which a minor step is taken for the ringing of a sharpened edge.
_RINGING_RADIUS = 4
#: Beside an edge 50 times as high, a step is too faint to see (Weber's fraction).
_FAINT = 0.02
#: A peak's flank starts this many spreads out, where a Gaussian has fallen to 4% of its height.
_FLANK = 2.5
#: Choice: variation on the flanks from this share of the peak is clutter. With a higher share,
#: correlated noise is fitted in wide windows, which raises the scatter.
_CLUTTER = 0.04
#: Choice: half of the fitted window, in blurs plus pixels. A wide one fixes the levels better, and
#: takes in more of what the model lacks. So in clutter it ends where the step does.
_WIDE_WINDOW, _NARROW_WINDOW = (4, 6), (_FLANK, 1.5)
#: The full width at half maximum of a Gaussian, and its area over its height, in deviations.
_FWHM, _AREA = math.sqrt(8 * math.log(2)), math.sqrt(2 * math.pi)


class Crossing(NamedTuple):
    """A peak of the derivative. Lengths are physical."""

    distance: float
    blur: float  # Of the edge itself.
    spread: float  # Of the peak: the blur of edge and kernel together.
    contrast: Array  # In each channel.
    cluttered: bool = False  # Whether there is other structure beside it, too faint to model.

    @property
    def height(self) -> float:
        return float(np.linalg.norm(self.contrast))


class _Profile(NamedTuple):
    """The mean of parallel rows, as the rises from each sample to the next."""

    rises: Array
    distances: Array
    noise: ProfileNoise
    gains: Array  # How many times stronger the noise is at each sample.


def half_window(blur: float, pitch: float, cluttered: bool = False) -> float:
    """Return how far from an edge pixels are fitted."""
    blurs, pixels = _NARROW_WINDOW if cluttered else _WIDE_WINDOW
    return blurs * blur + pixels * pitch


def find_crossings(
    rows: Array,
    distances: Array,
    noise: ProfileNoise,
    gains: Array | float = 1.0,
    least: float = math.inf,
) -> list[Crossing]:
    """Return the edges that parallel profiles (rows × samples × channels) cross, in order.

    Each is taken from the finest scale at which it stands out of the noise, which is `gains`
    times stronger at each sample. Faint edges are left out, unless they are higher than `least`.
    """
    profile = _average(rows, distances, noise, gains)
    found: list[Crossing] = []
    for size in (_CENTRAL_DIFFERENCE, *SIZES):
        if size > SIZES[0] and 2 * (TAIL + 1) * kernel_sigma(size) > len(profile.distances):
            break  # The profile has no room for a peak this wide and some background.
        for crossing in _new_peaks(profile, size, finer=found.copy()):
            if not any(_is_ringing(crossing, other) for other in found):
                found.append(crossing)
    least = min(least, _FAINT * max((each.height for each in found), default=0))
    found = sorted((each for each in found if each.height >= least), key=lambda each: each.distance)
    return mark_clutter(found, differentiate(profile.rises, SIZES[0]), profile.distances, noise)


def mark_clutter(
    crossings: list[Crossing], slopes: Array, distances: Array, noise: ProfileNoise
) -> list[Crossing]:
    """Mark the edges beside which the derivative varies more than white noise makes it.

    Given several derivatives (… × samples × channels), the median one decides.
    """
    between = np.ones(len(distances), bool)
    for each in crossings:
        between &= np.abs(distances - each.distance) > _FLANK * each.spread
    by_noise = detection_limit(noise._replace(kept=0.0), SIZES[0]) * COVERAGE / DETECTION
    marked = []
    for each in crossings:
        near = np.abs(distances - each.distance) <= half_window(each.blur, noise.pitch)
        flanks = slopes[..., near & between, :]
        variation = np.median(np.sqrt(flanks.var(axis=-2).sum(axis=-1))) if flanks.size else 0.0
        least = _CLUTTER * each.height * noise.pitch / each.spread / _AREA
        marked.append(each._replace(cluttered=bool(variation > max(by_noise, least))))
    return marked


def _average(rows: Array, distances: Array, noise: ProfileNoise, gains: Array | float) -> _Profile:
    # Padding lets an edge that an end cuts off have a peak, so that the fit can avoid its pixels.
    pad = SIZES[0]
    rises = np.pad(mean_rises(rows), [(pad, pad), (0, 0)], constant_values=np.nan)
    distances = distances[0] + np.arange(-pad, len(distances) + pad) * noise.pitch
    # Where fewer rows are valid under the kernel, less noise is averaged away.
    valid = np.isfinite(rows[..., 0]).sum(axis=0)
    fewest = ndimage.minimum_filter1d(np.where(valid, valid, len(rows)), SIZES[0])
    gains = gains * np.sqrt(valid.max() / fewest).clip(1)
    return _Profile(rises, distances, noise, np.pad(gains, pad, "edge"))


def _new_peaks(profile: _Profile, size: int, finer: list[Crossing]) -> Iterator[Crossing]:
    """Yield the peaks at one scale that `finer` scales have not found, the highest first."""
    pitch, sigma = profile.noise.pitch, kernel_sigma(size)
    margin = _CENTRAL_DIFFERENCE_MARGIN if size == _CENTRAL_DIFFERENCE else 1
    limits = detection_limit(profile.noise, size) * profile.gains * margin
    slopes = differentiate(profile.rises, size)
    # The background's slope is taken off. That turns flat ground beside a soft edge into a peak, so
    # a peak must also have been steep before.
    steep = np.linalg.norm(slopes, axis=-1) > limits / 2
    slopes = slopes - np.median(slopes, axis=0)
    heights = np.linalg.norm(slopes, axis=-1)
    wanted = is_peak(slopes) & steep & (heights > limits)
    for each in finer:
        radius = PEAK_RADIUS * max(each.spread, sigma * pitch)
        wanted &= np.abs(profile.distances - each.distance) >= radius
    peaks = np.flatnonzero(wanted)
    for k in peaks[np.argsort(-heights[peaks])]:
        projected = slopes @ slopes[k] / heights[k]
        widths, dips = zip(_descend(projected[k::-1]), _descend(projected[k:]), strict=True)
        # A bump on another peak is no edge. Dips must beat the noise, or reach half height.
        if min(dips) < max(_RIPPLE * heights[k], min(limits[k], heights[k] / 2)):
            continue
        spread = max(sum(widths), 2.0) / _FWHM  # No peak is narrower than a central difference.
        # Noise can make a peak narrower than its kernel, so the blur starts at half of it or more.
        blur = math.sqrt(max(spread**2 - sigma**2 - _SAMPLING_VARIANCE, (spread / 2) ** 2))
        distance = profile.distances[k] + parabola_vertex(*projected[k - 1 : k + 2]) * pitch
        yield Crossing(distance, blur * pitch, spread * pitch, slopes[k] * spread * _AREA)


def _descend(side: Array) -> tuple[float, float]:
    """Return a peak's half width, and how far it dips before a higher one. It is at `side[0]`."""
    height = side[0]
    higher = np.flatnonzero(side > height)
    side = side[: higher[0]] if len(higher) else side
    below = np.flatnonzero(side < height / 2)
    if not len(below):
        return float(np.argmin(side)), height - side.min()
    j = below[0]
    return j - (height / 2 - side[j]) / (side[j - 1] - side[j]), height - side.min()


def _is_ringing(weak: Crossing, strong: Crossing) -> bool:
    near = abs(strong.distance - weak.distance) <= _RINGING_RADIUS * strong.spread + weak.spread
    return near and weak.height < MINOR * strong.height
