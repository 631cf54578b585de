"""Profiles across a circle or a line, their peaks, and their noise."""

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .calm import CONTEXT
from .derivative import detection_limit, differentiate, is_peak, mean_rises, parabola_vertex
from .noise import Noise, ProfileNoise
from .noise_estimate import measure_noise
from .pixels import PixelSampler
from .shapes import Circle, Shape, even_shares, grid_around

#: Choice: the fewest and the most pixels along the shape that a profile averages. More lower its
#: noise, and smear a burr or an edge that leans against the shape.
ROWS, _MOST_ROWS = 3, 15
#: Choice: the peaks kept on each profile. More find a weak edge among strong ones, and cost time.
_PEAKS_KEPT = 5
#: Choice: the most profiles on which the noise is measured, which bounds the time that it takes.
_SURVEYED = 300


class Peaks(NamedTuple):
    """The strongest peaks of the derivative on each profile, as profiles × peaks."""

    offsets: Array
    slopes: Array  # With the channels last. Zero where there are fewer peaks.
    seen: Array  # The profiles that have valid pixels where they cross the shape.
    size: int  # Of the kernel.


class Surroundings(NamedTuple):
    """An image and its noise around a shape."""

    pixels: PixelSampler
    noise: Noise
    normal: Array  # Along which the correlation of the noise is taken.
    pitch: float  # Of the pixels across the shape.

    @property
    def row_pitch(self) -> float:
        return float(np.prod(self.pixels.spacing)) / self.pitch

    def averaged(self, width: float) -> ProfileNoise:
        """Return the noise of a profile that averages `width` along the shape."""
        kept = self.noise.averaged(self.normal[::-1], width, self.row_pitch)
        rows = max(width / self.row_pitch, 1)
        return ProfileNoise(self.noise, self.noise.length(self.normal), kept, rows, self.pitch)

    def offsets(self, shape: Shape, reach: float) -> Array:
        """Return steps of a pixel to either side of a shape, but not past a circle's centre."""
        steps = np.arange(-math.ceil(reach / self.pitch), math.ceil(reach / self.pitch) + 1)
        return np.asarray(steps[steps * self.pitch * shape.curvature >= -1] * self.pitch)

    def profiles(self, shape: Shape, count: int, offsets: Array) -> Array:
        """Return profiles across `count` sectors, as sectors × rows × offsets × channels.

        Each sector may have `offsets` of its own.
        """
        rows = int(np.clip(shape.length / count / self.row_pitch, ROWS, _MOST_ROWS))
        beside = (np.arange(rows) - (rows - 1) / 2) * self.row_pitch / shape.length
        grid = grid_around(shape, even_shares(count)[:, None] + beside, offsets[..., None, :])
        return self.pixels.interpolate(grid / self.pixels.spacing)

    def peaks(self, shape: Shape, count: int, reach: float, size: int) -> Peaks:
        """Return the peaks within `reach` on `count` profiles, from a kernel of `size`."""
        offsets = self.offsets(shape, reach + math.sqrt(size) * self.pitch)
        rows = self.profiles(shape, count, offsets)
        rises = mean_rises(rows)
        slopes = differentiate(rises, size)
        slopes -= np.median(slopes, axis=1, keepdims=True)  # A sloping background is no edge.
        heights = np.linalg.norm(slopes, axis=-1)
        # Half the detection limit will do, as the points must also agree on a shape.
        least = detection_limit(self.averaged(rows.shape[1] * self.row_pitch), size) / 2
        wanted = is_peak(slopes) & (heights > least) & (np.abs(offsets) <= reach)
        best = np.argsort(np.where(wanted, -heights, 0), axis=1)[:, :_PEAKS_KEPT]
        profile, best = np.arange(count)[:, None], best.clip(1, len(offsets) - 2)
        tops = slopes[profile, best] * wanted[profile, best, None]
        shifts = parabola_vertex(
            *(np.sum(slopes[profile, best + k] * tops, -1) for k in (-1, 0, 1))
        )
        seen = np.isfinite(rises[:, np.argmin(np.abs(offsets[:-1])), 0])
        return Peaks(offsets[best] + shifts * self.pitch, tops, seen, size)


def survey(pixels: PixelSampler, shape: Shape) -> Surroundings:
    """Measure the noise around a shape."""
    if isinstance(shape, Circle):
        normal, pitch = np.full(2, math.sqrt(0.5)), float(pixels.spacing.max())
    else:
        normal, pitch = shape.normal, float(pixels.pitch(shape.normal))
    grid = _survey_grid(pixels, shape, pitch)
    pixels.scale_to(grid)
    noise, gains = measure_noise(pixels, grid)
    gain = float(np.mean(gains[CONTEXT:-CONTEXT] ** 2))  # Of the columns near the shape.
    noise = noise._replace(white=noise.white * gain, correlated=noise.correlated * gain)
    return Surroundings(pixels, noise, normal, pitch)


def _survey_grid(pixels: PixelSampler, shape: Shape, pitch: float) -> Array:
    """Return indices about a pixel apart, to twice the usual context as the guess is rough."""
    reach = 2 * CONTEXT
    if isinstance(shape, Circle) and shape.radius < reach * pitch:
        # Rays from so near a centre would fan out, and skip most pixels.
        half = np.ceil(shape.radius / pixels.spacing) + CONTEXT
        box = np.meshgrid(*(np.arange(-each, each + 1) for each in half), indexing="ij")
        return np.asarray(np.rint(shape.center / pixels.spacing) + np.stack(box, axis=-1))
    # The profiles go all along a small shape, and cover the middle of a large one's visible part.
    steps = np.arange(-reach, reach + 1)
    count = max(math.ceil(shape.length / pitch), len(steps))
    shares = 0.5 + (even_shares(count) - 0.5) * count * pitch / shape.length
    inside = np.flatnonzero(pixels.contains(shape.points(shares) / pixels.spacing))
    first = max(inside[len(inside) // 2] - _SURVEYED // 2, 0) if len(inside) else 0
    grid = grid_around(shape, shares[first : first + _SURVEYED], steps * pitch)
    return np.asarray(grid / pixels.spacing)
