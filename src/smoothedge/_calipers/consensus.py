"""From a rough guess to the shape that most edge points near it agree on (RANSAC)."""

import math
from typing import NamedTuple

import numpy as np

from .._gradient.plan import Array
from .crossings import SIZES, bridged, differentiate, is_peak, mean_of_valid, slope_threshold
from .noise import CONTEXT, Noise, ProfileNoise, measure_noise
from .pixels import Pixels
from .shapes import Circle, Shape, even_shares, grid_around

#: A fit needs edge points on this share of the part of its shape that lies in the image. A
#: straight edge comes within a pixel of a quarter of a circle of radius 7.
LEAST_SHARE = 0.3
#: Each profile across the shape averages at least this many pixels along it.
ROWS = 3
FEWEST_PROFILES, _MOST_PROFILES = 12, 120
#: If a fifth of the points are on the shape, 600 sets of three miss it once in 120 times.
_TRIALS = 600
#: Edges count alike from this share of the strongest, so the nearest wins and not the strongest.
_STRONG = 0.3
_PEAKS_KEPT = 5
#: The noise is measured on at most this many profiles.
_SURVEYED = 300


class Peaks(NamedTuple):
    """The strongest peaks of the derivative on each profile, as profiles × peaks."""

    offsets: Array
    slopes: Array  # With the channels last. Zero where there are fewer peaks.
    seen: Array  # The profiles that have valid pixels where they cross the shape.
    size: int  # Of the kernel.


class Surroundings(NamedTuple):
    """An image and its noise around a shape."""

    pixels: Pixels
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
        rows = int(np.clip(shape.length / count / self.row_pitch, ROWS, 5 * ROWS))
        beside = (np.arange(rows) - (rows - 1) / 2) * self.row_pitch / shape.length
        grid = grid_around(shape, even_shares(count)[:, None] + beside, offsets[..., None, :])
        return self.pixels.interpolate(grid / self.pixels.spacing)

    def peaks(self, shape: Shape, count: int, reach: float, size: int) -> Peaks:
        """Return the peaks within `reach` on `count` profiles, from a kernel of `size`."""
        offsets = self.offsets(shape, reach + math.sqrt(size) * self.pitch)
        rows = self.profiles(shape, count, offsets)
        rises = mean_of_valid(np.diff(rows, axis=2), axis=1)
        slopes = differentiate(bridged(rises), size)
        slopes -= np.median(slopes, axis=1, keepdims=True)  # A sloping background is no edge.
        heights = np.linalg.norm(slopes, axis=-1)
        # Half the usual threshold will do, as the points must also agree on a shape.
        least = slope_threshold(self.averaged(rows.shape[1] * self.row_pitch), size) / 2
        wanted = is_peak(slopes) & (heights > least) & (np.abs(offsets) <= reach)
        best = np.argsort(np.where(wanted, -heights, 0), axis=1)[:, :_PEAKS_KEPT]
        profile, best = np.arange(count)[:, None], best.clip(1, len(offsets) - 2)
        here, wanted = slopes[profile, best], wanted[profile, best]
        before, top, after = (np.sum(slopes[profile, best + k] * here, -1) for k in (-1, 0, 1))
        shifts = (before - after) / np.where(wanted, 2 * (before - 2 * top + after), np.inf)
        seen = np.isfinite(rises[:, np.argmin(np.abs(offsets[:-1])), 0])
        return Peaks(offsets[best] + shifts * self.pitch, here * wanted[..., None], seen, size)


class Consensus(NamedTuple):
    """A shape that is good to a pixel, and what its edge is like."""

    shape: Shape
    size: int  # Of the kernel that found it.
    colour: Array  # The unit direction in which the channels change along the normal.
    height: float  # Of the derivative's peak.


def survey(pixels: Pixels, shape: Shape) -> Surroundings:
    """Measure the noise around a shape."""
    if isinstance(shape, Circle):
        normal, pitch = np.full(2, math.sqrt(0.5)), float(pixels.spacing.max())
    else:
        normal, pitch = shape.normal, float(pixels.pitch(shape.normal))
    steps = np.arange(-2 * CONTEXT, 2 * CONTEXT + 1)
    if isinstance(shape, Circle) and shape.radius < 2 * CONTEXT * pitch:
        # Rays from so near a centre would fan out, and skip most pixels.
        half = np.ceil(shape.radius / pixels.spacing) + CONTEXT
        box = np.meshgrid(*(np.arange(-each, each + 1) for each in half), indexing="ij")
        grid = np.rint(shape.center / pixels.spacing) + np.stack(box, axis=-1)
    else:
        # Profiles a pixel apart go all along a small shape, and cover the middle of a large one.
        count = max(math.ceil(shape.length / pitch), len(steps))
        shares = 0.5 + (even_shares(count) - 0.5) * count * pitch / shape.length
        inside = np.flatnonzero(pixels.contains(shape.points(shares) / pixels.spacing))
        if len(inside):
            shares = shares[max(inside[len(inside) // 2] - _SURVEYED // 2, 0) :]
        grid = grid_around(shape, shares[:_SURVEYED], steps * pitch) / pixels.spacing
    pixels.scale_to(grid)
    noise, gains = measure_noise(pixels, grid)
    gain = float(np.mean(gains[CONTEXT:-CONTEXT] ** 2))
    noise = noise._replace(white=noise.white * gain, correlated=noise.correlated * gain)
    return Surroundings(pixels, noise, normal, pitch)


def find_consensus(
    around: Surroundings, guess: Shape, search: float, sense: int
) -> Consensus | None:
    """Return the best shape within `search` of the guess. `sense` is its polarity, or 0 for any."""
    count = int(np.clip(guess.length / (ROWS * around.row_pitch), FEWEST_PROFILES, _MOST_PROFILES))
    best, most = None, 0.0
    for size in SIZES:
        if size > SIZES[0] and math.sqrt(size) * around.pitch > 1.5 * search:
            break
        peaks = around.peaks(guess, count, search, size)
        found, share = _agree(guess, peaks, search, sense, around.pitch)
        if found is not None and share > 1.2 * most:
            best, most = found, share
        if most > 2 * LEAST_SHARE:
            break
    return best if most >= LEAST_SHARE / 2 else None


def _agree(
    guess: Shape, peaks: Peaks, search: float, sense: int, pitch: float
) -> tuple[Consensus | None, float]:
    """Return the best shape, and the share of the profiles that support it."""
    # A pixel at the finest scale, and more as the peaks widen.
    tolerance = pitch * (peaks.size / SIZES[0]) ** 0.25
    shares = even_shares(len(peaks.offsets))
    jacobian = guess.jacobian(shares)
    normals = guess.normals(shares)[:, None]
    points = guess.points(shares)[:, None] + peaks.offsets[..., None] * normals
    heights = np.linalg.norm(peaks.slopes, axis=-1)
    if sense:
        heights *= peaks.slopes.sum(axis=-1) * sense >= 0
    if np.count_nonzero(heights.any(axis=1)) <= jacobian.shape[1]:
        return None, 0.0
    strongest = heights.max(axis=1)
    votes = (heights / (_STRONG * np.quantile(strongest[strongest > 0], 0.5))).clip(0, 1) ** 2
    profile, _ = which = np.nonzero(votes)
    points, votes = points[which], votes[which]
    colours = peaks.slopes[which] / heights[which][:, None]

    # The points of a set share their polarity, and are drawn as often as they are strong.
    random = np.random.default_rng(0)
    chances = votes * heights[which] ** 0.5
    sets = random.choice(len(votes), (4 * _TRIALS, jacobian.shape[1]), p=chances / chances.sum())
    sets = sets[(np.einsum("ijc,ic->ij", colours[sets], colours[sets[:, 0]]) > 0.5).all(axis=1)]
    changes = guess.changes_through(points[sets[:_TRIALS]])
    moves = np.abs(changes @ jacobian.T)
    allowed = (moves.max(axis=1) <= search + tolerance) & (changes[:, 0] * guess.curvature > -0.8)
    if not allowed.any():
        return None, 0.0
    changes, moves = changes[allowed], moves[allowed]
    misses = guess.offsets_after(changes, points) / tolerance
    support = (1 - misses**2).clip(0) * votes
    mean_colours = support @ colours
    support *= mean_colours @ colours.T > 0
    best = np.argmax(support.sum(axis=1) * np.exp(-moves.mean(axis=1) / search))
    if not mean_colours[best].any():
        return None, 0.0
    agreeing = support[best] > 0
    shape = guess.moved(changes[best])
    share = len(set(profile[agreeing])) / max(int(peaks.seen.sum()), FEWEST_PROFILES)
    colour = mean_colours[best] / np.linalg.norm(mean_colours[best])
    return Consensus(shape, peaks.size, colour, float(np.median(heights[which][agreeing]))), share
