"""Finding roughly where a profile crosses edges, from peaks of its derivative at several scales."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .. import kernels
from .._gradient.plan import Array
from .noise import ProfileNoise

#: Kernels that smooth by 0.7, 1.4, 2.8, 5.7 and 11 samples.
SIZES = (5, 11, 35, 131, 515)
#: The plain central difference parts the closest edges, but is trusted only far above the noise.
_FINEST, _FAR_ABOVE = 3, 3
#: The chance that noise passes for an edge at one sample: five deviations, in grey.
_FALSE_ALARM = 6e-7
#: Interpolation ripples the derivative of a clean edge, by less than this share of its peak.
_RIPPLE = 0.1
#: The first side lobe of a sinc is 0.22 of its peak, so a weaker neighbour may be ringing.
_RINGING = 0.25
#: A Gaussian's own tail varies by up to half of this share of its peak, beyond 2.5 deviations.
_CLUTTER = 0.04
#: Beside an edge 50 times as high, a step is too faint to see (Weber's fraction).
_FAINT = 0.02
#: The full width at half maximum of a Gaussian, in deviations.
_FWHM = math.sqrt(8 * math.log(2))


class Crossing(NamedTuple):
    """A peak of the derivative. Lengths are physical."""

    distance: float
    blur: float  # Of the edge itself.
    reach: float  # The blur of edge and kernel together.
    contrast: Array  # In each channel.
    cluttered: bool = False  # Whether there is other structure beside it, too faint to model.


def mean_of_valid(values: Array, axis: int = 0) -> Array:
    """Return the mean without NaN, and NaN where nothing else is left."""
    valid = np.isfinite(values)
    count = valid.sum(axis=axis)
    return np.where(count, np.where(valid, values, 0).sum(axis=axis) / count.clip(1), np.nan)


def bridged(rises: Array) -> Array:
    """Sum differences (… × samples × channels) to a profile that has no step at a gap."""
    known = np.isfinite(rises)
    trend = np.median(rises[known.all(axis=-1)], axis=0) if known.any() else 0.0
    sums = np.cumsum(np.where(known, rises, trend), axis=-2)
    return np.concatenate([np.zeros_like(sums[..., :1, :]), sums], axis=-2)


def differentiate(profiles: Array, size: int) -> Array:
    """Return the rise per sample of profiles (… × samples × channels) that go on straight."""
    weights = kernels.smooth(size).weights
    return np.asarray(ndimage.correlate1d(profiles, weights, axis=-2, mode="nearest"))


def slope_threshold(noise: ProfileNoise, size: int) -> float:
    """Return the derivative that noise does not reach."""
    taps = kernels.smooth(size).weights
    variance = np.correlate(taps, taps, "full") @ noise.autocovariance(np.arange(1 - size, size))
    shares = np.sum(noise.noise.mixing**2, axis=0)
    deviations = special.chdtri(1 / shares.max(), _FALSE_ALARM) * shares.max()
    return math.sqrt(deviations * max(variance, 0))


def is_peak(slopes: Array) -> Array:
    """Tell where a derivative (… × samples × channels) peaks, in the sense of its own colour."""
    here = slopes[..., 1:-1, :]
    peaks = np.zeros(slopes.shape[:-1], bool)
    peaks[..., 1:-1] = (np.sum(here * (here - slopes[..., :-2, :]), axis=-1) > 0) & (
        np.sum(here * (here - slopes[..., 2:, :]), axis=-1) >= 0
    )
    return peaks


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
    # Differences are averaged, not values: else there is a step wherever a row ends.
    rises = mean_of_valid(np.diff(rows, axis=1))
    # With a gap at each end, an edge that is cut off there still peaks, and can be kept clear of.
    pad = SIZES[0]
    profile = bridged(np.pad(rises, [(pad, pad), (0, 0)], constant_values=np.nan))
    distances = distances[0] + np.arange(-pad, len(distances) + pad) * noise.pitch
    # Where only some rows are valid, the noise is averaged less.
    valid = np.isfinite(rows[..., 0]).sum(axis=0)
    fewer = np.sqrt(valid.max() / ndimage.minimum_filter1d(np.where(valid, valid, len(rows)), 5))
    gains = np.pad(gains * fewer.clip(1), pad, "edge")
    found: list[Crossing] = []
    for size in (_FINEST, *SIZES):
        sigma = math.sqrt(size - 3) / 2
        if size > SIZES[0] and 8 * sigma > len(profile):
            break
        slopes = differentiate(profile, size)
        thresholds = slope_threshold(noise, size) * gains * (_FAR_ABOVE if size == _FINEST else 1)
        # An edge must be steep in itself, and against a sloping background too.
        steep = np.linalg.norm(slopes, axis=-1) > thresholds / 2
        slopes = slopes - np.median(slopes, axis=0)
        heights = np.linalg.norm(slopes, axis=-1)
        peaks = np.flatnonzero(is_peak(slopes) & steep & (heights > thresholds))
        finer = np.array([(each.distance, each.reach) for each in found]).reshape(-1, 2)
        for k in peaks[np.argsort(-heights[peaks])]:
            apart = np.abs(finer[:, 0] - distances[k])
            if np.any(apart < 2 * np.maximum(finer[:, 1], sigma * noise.pitch)):
                continue
            shape = _peak_shape(slopes @ slopes[k] / heights[k], k, thresholds[k])
            if shape is None:
                continue
            offset, spread = shape
            crossing = Crossing(
                distances[k] + offset * noise.pitch,
                math.sqrt(max(spread**2 - sigma**2 - 0.5, spread**2 / 4)) * noise.pitch,
                spread * noise.pitch,
                slopes[k] * spread * math.sqrt(2 * math.pi),
            )
            if not any(_may_ring(stronger, crossing) for stronger in found):
                found.append(crossing)
    heights = np.array([np.linalg.norm(each.contrast) for each in found])
    least = min(least, _FAINT * heights.max(initial=0))
    found = [each for each, height in zip(found, heights, strict=True) if height >= least]
    found.sort(key=lambda each: each.distance)
    return mark_clutter(found, differentiate(profile, SIZES[0]), distances, noise)


def half_window(blur: float, pitch: float, cluttered: bool = False) -> float:
    """Return how far from an edge pixels are fitted.

    An unknown level costs the position a share √π·blur/half of its information. The wide window
    keeps the scatter within a fifth of what a known level would give. In clutter that gain is
    not to be had, and the window ends where the step does.
    """
    return 2.5 * blur + 1.5 * pitch if cluttered else 4 * blur + 6 * pitch


def mark_clutter(
    crossings: list[Crossing], slopes: Array, distances: Array, noise: ProfileNoise
) -> list[Crossing]:
    """Mark the edges beside which the derivative varies more than white noise makes it.

    Of several derivatives (… × samples × channels), most must.
    """
    between = np.ones(len(distances), bool)
    for each in crossings:
        between &= np.abs(distances - each.distance) > 2.5 * each.reach
    white = noise._replace(kept=0.0)
    allowed = slope_threshold(white, SIZES[0]) / 2.5  # Two deviations.
    marked = []
    for each in crossings:
        near = np.abs(distances - each.distance) <= half_window(each.blur, noise.pitch)
        flanks = slopes[..., near & between, :]
        peak = np.linalg.norm(each.contrast) * noise.pitch / each.reach / math.sqrt(2 * math.pi)
        spread = np.median(np.sqrt(flanks.var(axis=-2).sum(axis=-1))) if flanks.size else 0.0
        marked.append(each._replace(cluttered=bool(spread > max(allowed, _CLUTTER * peak))))
    return marked


def _peak_shape(slopes: Array, k: int, threshold: float) -> tuple[float, float] | None:
    """Return a peak's offset from sample `k` and its deviation, unless it is a mere bump."""
    height, halves, dips = slopes[k], [], []
    for side in (slopes[k::-1], slopes[k:]):
        higher = np.flatnonzero(side > height)
        side = side[: higher[0]] if len(higher) else side
        dips.append(height - side.min())
        below = np.flatnonzero(side < height / 2)
        if len(below):
            j = below[0]
            halves.append(j - (height / 2 - side[j]) / (side[j - 1] - side[j]))
        else:
            halves.append(float(np.argmin(side)))
    # A dip is the difference of two noisy values, so it needs more than a peak does.
    if min(dips) < max(_RIPPLE * height, min(1.2 * threshold, 0.8 * height)):
        return None
    before, after = slopes[k - 1], slopes[k + 1]
    offset = (before - after) / (2 * (before - 2 * height + after))
    return float(offset), max(sum(halves), 2.0) / _FWHM


def _may_ring(strong: Crossing, weak: Crossing) -> bool:
    if abs(strong.distance - weak.distance) > 4 * strong.reach + weak.reach:
        return False
    return bool(np.linalg.norm(weak.contrast) < _RINGING * np.linalg.norm(strong.contrast))
