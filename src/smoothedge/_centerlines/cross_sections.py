"""Each line's exact centre, width and ends, from the image itself.

Smoothing moves a crest towards the inside of a bend and towards the shallower side, and widens a
thin line. So the image is sampled across the line and averaged only along it. The line's edges are
where it has fallen halfway to the background on that side, and its centre lies between them.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._base.arrays import Floats, Integers, Mask
from .linking import Path, resampled, stretches
from .scale_space import interpolate

#: Where each ray of a cross-section is sampled, in units of σ. A line reaches about 1 σ.
_RADII = np.linspace(0, 3.5, 15)
#: Averaging runs over this many σ each way, twice.
_WINDOW = 2.0
#: A line this many mean deviations deep is 4 standard deviations deep, and shows in every pixel.
_DISTINCT = 5.0
#: A square pixel has a variance of 1/12, and linear interpolation adds 1/6.
_PIXEL_BLUR = 0.5
#: A Gaussian's full width at half its height, over its deviation.
_FWHM = math.sqrt(8 * math.log(2))


class Strand(NamedTuple):
    """A measured line, before it is cut at junctions. Lengths are in the unit of `pitch`."""

    sigma: float
    certain: bool
    positions: Floats
    widths: Floats
    #: The image's value at the centre, and beside the line.
    crests: Floats
    backgrounds: Floats


@dataclass(frozen=True, eq=False)
class Sampler:
    """Reads an image in which lines are bright, at any position."""

    image: Floats
    pitch: Floats
    sign: int
    valid: Mask | None

    def __call__(self, places: Floats) -> Floats:
        return self.sign * interpolate(self.image, places / self.pitch)

    def covers(self, places: Floats) -> Mask:
        """Tell which places lie in the image and in its mask."""
        index, last = places / self.pitch, np.array(self.image.shape) - 1
        inside = ((index >= 0) & (index <= last)).all(-1)
        if self.valid is not None:
            inside &= self.valid[
                tuple(np.moveaxis(np.rint(index.clip(0, last)).astype(int), -1, 0))
            ]
        return np.asarray(inside)


class _Bundle:
    """The points of many lines in one array, so that all are smoothed at once."""

    def __init__(self, counts: Sequence[int], sigmas: Sequence[float]) -> None:
        self.stops = np.cumsum(counts)
        self.sigma = np.repeat(sigmas, counts)
        self.index = np.arange(self.stops[-1])
        self.first = np.repeat(self.stops - counts, counts)
        self.last = np.repeat(self.stops - 1, counts)

    def averaged(self, values: Floats, centred: bool = False) -> Floats:
        """Average along each line. A `centred` window shrinks at the ends, so that they stay."""
        half = np.rint(self.sigma * (1 if centred else _WINDOW) + 1).astype(int)
        if centred:
            half = np.minimum(half, np.minimum(self.index - self.first, self.last - self.index))
        low = np.maximum(self.index - half, self.first)
        high = np.minimum(self.index + half, self.last) + 1
        for _ in range(2):
            sums = np.concatenate([np.zeros_like(values[:1]), values.cumsum(0, float)])
            values = ((sums[high] - sums[low]).T / (high - low)).T
        return values

    def smoothed(self, positions: Floats) -> Floats:
        """Smooth the course of each line. Adding back the smoothed rest keeps the size of bends."""
        once = self.averaged(positions, centred=True)
        return once + self.averaged(positions - once, centred=True)

    def tangents(self, positions: Floats) -> Floats:
        ahead, behind = (
            np.minimum(self.index + 1, self.last),
            np.maximum(self.index - 1, self.first),
        )
        return normalised(self.averaged(positions[ahead] - positions[behind], centred=True))

    def filled(self, values: Floats, known: Mask) -> Floats:
        """Replace what is not `known` by the nearest known value of the same line, if any."""
        before = np.maximum.accumulate(np.where(known, self.index, -len(known)))
        after = np.minimum.accumulate(np.where(known, self.index, 2 * len(known))[::-1])[::-1]
        has_before, has_after = before >= self.first, after <= self.last
        ahead = has_after & (~has_before | (after - self.index < self.index - before))
        return values[np.where(ahead, after, np.where(has_before, before, self.index))]


def measure(paths: Sequence[Path], sample: Sampler) -> list[Strand]:
    """Centre and measure the paths, and drop those that the image itself doesn't bear out."""
    if not paths:
        return []
    courses = [resampled(path.positions, 1)[0] for path in paths]
    bundle = _Bundle([len(course) for course in courses], [path.sigma for path in paths])
    positions = bundle.smoothed(np.concatenate(courses))
    rays = spokes(bundle.tangents(positions))
    reach = bundle.sigma[:, None] * _RADII
    raw = sample(positions[:, None, None] + rays[:, :, None] * reach[:, None, :, None])
    profiles = bundle.averaged(raw)

    crest = profiles[..., :2].mean((1, 2))
    floor = ndimage.uniform_filter1d(profiles, 5, mode="nearest")[..., 4:].min(-1)
    height = crest[:, None] - floor
    radius, steepness = _halfway(profiles, floor, height)
    radius *= bundle.sigma[:, None]
    # Where another line joins, one side doesn't fall, or falls much further out than the other.
    clear = (height.min(1) > height.max(1) / 4) & (radius.min(1) > radius.max(1) / 2)
    shift = (radius[..., None] * rays).mean(1) * (rays.shape[2] - 1)
    positions = bundle.smoothed(positions + bundle.averaged(shift * clear[:, None]))
    seen, background = bundle.filled(2 * radius.mean(1), clear), bundle.filled(floor.mean(1), clear)

    # A slope between two samples is itself an average over their distance.
    variance = bundle.sigma**2 * (steepness.mean(1) ** -2 / (2 * np.pi) - _RADII[1] ** 2 / 6)
    blur = _blur(seen[clear], np.sqrt(variance[clear].clip(0)))
    blur = np.hypot(blur, _PIXEL_BLUR * np.linalg.norm(rays * sample.pitch, axis=2).mean(1))
    apparent, true, peak = _blurred_shapes(rays.shape[2])
    widths = blur * np.interp(seen / blur, apparent, true)
    sharp = background + (crest - background) / np.interp(seen / blur, apparent, peak)

    # A row of blobs, or a lane between them, blurs into a line but has no steady cross-section.
    beside = np.abs(reach[:, None] - 2 * radius[..., None]).argmin(-1, keepdims=True)
    sides = np.take_along_axis(ndimage.uniform_filter1d(raw, 3), beside, -1)[..., 0]
    centre = raw[..., :2].mean((1, 2))
    steady = clear & (centre[:, None] - sides > height / 2).all(1)
    # Linking bridges gaps, also by way of noise. Where a line that stands well clear of the noise
    # breaks off, or sinks into it, it is cut again.
    noise = bundle.averaged(np.abs(raw - profiles)[..., -4:].mean((1, 2)))
    depth, starts = crest - background, np.unique(bundle.first)
    distinct = np.add.reduceat(depth > _DISTINCT * noise, starts) > (bundle.stops - starts) / 4
    gap = np.where(depth > _DISTINCT / 2 * noise, centre - background < depth / 4, True)

    strands = []
    for path, start, stop, cut in zip(paths, starts, bundle.stops, distinct, strict=True):
        if steady[start:stop].mean() > 0.5:
            for part in stretches(~(gap[start:stop] & cut)):
                columns = [
                    each[start:stop][part] for each in (positions, widths, sharp, background)
                ]
                if len(columns[0]) > 2 * path.sigma:
                    strands.append(Strand(path.sigma, path.certain, *columns))
    return strands


def spokes(tangents: Floats) -> Floats:
    """Return unit vectors across each tangent, (N, rays, ndim): two in 2D, and eight in 3D."""
    if tangents.shape[1] == 2:
        normals = tangents[:, ::-1] * [1, -1]
        return np.stack([normals, -normals], axis=1)
    first = normalised(np.cross(tangents, np.eye(3)[np.abs(tangents[0]).argmin()]) + 1e-9)
    # Each frame is turned as little as it can be from the one before, so that rays can be averaged.
    second = np.cross(tangents, first)
    twist = np.arctan2((first[:-1] * second[1:]).sum(1), (first[:-1] * first[1:]).sum(1))
    angles = (
        np.concatenate([[0], twist.cumsum()])[:, None, None] + np.arange(8)[:, None] * np.pi / 4
    )
    return np.asarray(first[:, None] * np.cos(angles) + second[:, None] * np.sin(angles))


def normalised(vectors: Floats) -> Floats:
    """Return the vectors along the last axis at length 1. Zeros stay zeros."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-12))


def _halfway(profiles: Floats, floor: Floats, height: Floats) -> tuple[Floats, Floats]:
    """Return where each ray has fallen by half of its height, and how steeply, both per σ."""
    shares = (profiles - floor[..., None]) / np.where(height > 0, height, np.inf)[..., None]
    outer: Integers = (shares[..., 1:] < 0.5).argmax(-1, keepdims=True) + 1
    inside, outside = (np.take_along_axis(shares, k, -1)[..., 0] for k in (outer - 1, outer))
    drop = (inside - outside).clip(1e-3)
    radius = (outer[..., 0] - ((0.5 - outside) / drop).clip(0, 1)) * _RADII[1]
    return radius, drop / _RADII[1]


def _blur(seen: Floats, deviations: Floats) -> float:
    """Return the image's own blur, from the edges of lines that are wide enough to show it."""
    # This ratio is 3.5 for a line that is all blur, and 4.3 for one that is four blurs wide.
    flat_topped = seen > 4.5 * deviations
    if flat_topped.sum() < len(seen) / 10 + 1:
        return 0.0
    # No line can look thinner than the blur.
    total = min(np.median(deviations[flat_topped]), np.quantile(seen, 0.1) / _FWHM)
    return math.sqrt(max(total**2 - _PIXEL_BLUR**2, 0))


@functools.cache
def _blurred_shapes(ndim: int) -> tuple[Floats, Floats, Floats]:
    """Return the apparent widths of bars or rods under a unit blur, the true ones, and the peaks.

    Below about 1.5, all look alike and only grow fainter, so that is the least width given.
    """
    widths = np.append(np.geomspace(1.5, 40, 60), 1e4)

    def value(at: Floats) -> Floats:
        if ndim == 2:
            return np.asarray(special.ndtr(at + widths / 2) - special.ndtr(at - widths / 2))
        return np.asarray(special.chndtr((widths / 2) ** 2, 2, at**2))

    peak, edge = value(0 * widths), widths / 2
    for step in 0.5 ** np.arange(16):  # Bisection: the edge is within 2 of the true one.
        edge = np.abs(edge + np.where(value(edge) > peak / 2, step, -step))
    return 2 * edge, widths, peak
