"""From a rough circle, ellipse or line to the edge points along it, and the shape that they fit.

Peaks of the derivative across the guess vote for an outline. All the pixels along that outline give
the edge's profile, which is then matched to each short sector for one precise point.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Floats, Integers, Mask
from .._gradient.plan import sigma_for
from .noise import MINOR, BandNoise, Noise, measure_noise, rounding_variance
from .pixels import ROUNDOFF, PixelSampler
from .profile import (
    SIZES,
    TAIL,
    Profile,
    detection_limit,
    differentiate,
    find_crossings,
    is_peak,
    mean_rises,
    parabola_vertex,
)
from .shapes import Consensus, Line, Shape, Votes, beside, even_shares, find_consensus, fit_points
from .steps import POSITION, TINY, Samples, fit_steps, step_shapes

#: A sector is at least 3 pixels long. There are at most as many as degrees, and at least enough for
#: the points to disagree with an ellipse.
_SECTOR, _FEWEST_SECTORS, MOST_SECTORS = 3, 12, 360
#: A fit needs edge points on this share of the part of its shape that lies in the image. A
#: straight edge comes within a pixel of a quarter of a circle of radius 7.
_LEAST_SHARE = 0.3
#: The most positions that one stage reads. A larger shape is sampled more sparsely, in like time.
_BUDGET = 60_000
#: The peaks of one sense that vote in a sector: the edge, and a stronger one to either side.
_CANDIDATES = 3
#: In pixels. A lens blurs a line of no width to half of this or more, so its sides say little.
_THIN_RIDGE = 7


class TooFewPointsError(ValueError):
    """The image does not have enough of the shape."""

    def __init__(self, reason: str = "no edge along it stands out of the noise") -> None:
        super().__init__(reason)


class FittedShape(NamedTuple):
    """A fitted shape and its edge points, in physical coordinates."""

    shape: Shape
    covariance: Floats  # Of the changes that `shape.moved` takes.
    points: Floats
    inliers: Mask
    contrast: Floats
    coverage: float
    ridge: bool


class _Edge(NamedTuple):
    """What the edge along an outline is like."""

    size: int  # Of the kernel that found it.
    colour: Floats  # The unit direction in which the channels change along the normal.
    height: float  # Of the derivative's peak.


class _Surroundings:
    """An image and its usual noise around a guess."""

    def __init__(self, pixels: PixelSampler, guess: Shape) -> None:
        self.pixels = pixels
        normal, self.pitch = np.full(2, math.sqrt(0.5)), float(pixels.spacing.max())
        if isinstance(guess, Line):
            normal = guess.normals(np.zeros(()))
            self.pitch = float(pixels.pitch(normal))
        self._frame = np.array([normal, normal[::-1] * (1, -1)])
        self.row_pitch = float(pixels.spacing.prod()) / self.pitch
        shares = even_shares(MOST_SECTORS)
        grid = beside(guess, shares[:, None], self.steps(guess, 20 * self.pitch)) / pixels.spacing
        pixels.scale_to(grid)
        rounding, rim = rounding_variance(pixels, grid), guess.points(shares) / pixels.spacing
        rim = rim[pixels.contains(rim)]
        centres = rim[(even_shares(3) * len(rim)).astype(np.intp)]
        patches = [measure_noise(pixels, each, np.arange(2), rounding) for each in centres]
        # An edge has the noise of its noisier side. Of three places, the median is the usual one.
        noises = [max(each.darker, each.brighter, key=Noise.variance) for each in patches]
        self._noise = sorted(noises, key=Noise.variance)[1]

    def noise(self, rows: float) -> BandNoise:
        """Return the noise of a profile that averages so many pixels along the shape."""
        pitches = np.array([self.pitch, self.row_pitch])
        return self._noise.in_band(self._frame, pitches, rows * pitches[1:])

    def steps(self, shape: Shape, reach: float) -> Floats:
        """Return steps of a pixel to either side of a shape, but not past its centre."""
        steps = np.arange(-math.ceil(reach / self.pitch), math.ceil(reach / self.pitch) + 1.0)
        return np.asarray(steps[steps * self.pitch >= -shape.depth] * self.pitch)

    def rises(self, shape: Shape, offsets: Floats, steps: Floats) -> tuple[Floats, int]:
        """Return the mean rises across each sector about its offset, and the rows averaged."""
        count = len(offsets)
        rows = min(shape.length / count / self.row_pitch, _BUDGET / count / len(steps))
        rows = max(round(rows), 1)
        shares = even_shares(count * rows).reshape(count, rows, 1)
        grid = beside(shape, shares, offsets[:, None, None] + steps) / self.pixels.spacing
        return mean_rises(self.pixels.interpolate(grid)), rows

    def peaks(self, rises: Floats, rows: int, steps: Floats, size: int) -> tuple[Floats, Floats]:
        """Return the offset and the slope at each step. The slope is 0 but at a peak."""
        slopes = differentiate(rises, size)
        slopes -= np.median(slopes, axis=1, keepdims=True)  # A sloping background is no edge.
        # Half the detection limit will do, as the points must also agree on a shape.
        high = np.linalg.norm(slopes, axis=-1) > detection_limit(self.noise(rows), size) / 2
        tops = slopes * (is_peak(slopes) & high)[..., None]
        shifts = parabola_vertex(*(np.sum(np.roll(slopes, k, 1) * tops, -1) for k in (1, 0, -1)))
        return steps + shifts * self.pitch, tops

    def samples(self, shape: Shape, offsets: Floats, reach: float) -> tuple[Samples, Integers]:
        """Return the valid pixels within `reach` of the edge, and the sector of each."""
        pixels, count = self.pixels, len(offsets)
        # Each position brings in the four pixels around it, which leaves no gaps at √2 apart.
        step = math.sqrt(2) * float(pixels.spacing.min())
        steps = np.arange(-reach, reach + step, step)
        longest = shape.length * (1 + reach / shape.depth) / step
        rows = math.ceil(min(longest, _BUDGET / 4 / len(steps)) / count)
        shares = even_shares(count * rows).reshape(count, rows, 1)
        grid = beside(shape, shares, offsets[:, None, None] + steps)
        indices = pixels.near(grid / pixels.spacing)
        (shares, distances), values = shape.locate(indices * pixels.spacing), pixels.at(indices)
        sectors = np.floor(shares * count).astype(np.intp)
        near = np.abs(distances - offsets[sectors % count]) <= reach
        kept = near & (sectors >= 0) & (sectors < count) & np.isfinite(values[:, 0])
        aperture = np.sqrt(np.mean(pixels.aperture(shape.normals(even_shares(count))) ** 2))
        ones, bends = np.ones(len(values)), np.zeros((len(values), 0))
        return Samples(distances, values, ones, bends, aperture).take(kept), sectors[kept]


def fit_outline(pixels: PixelSampler, guess: Shape, reach: float, sense: int) -> FittedShape:
    """Fit the shape within `reach` of a guess, to an edge of one `sense`, or with 0 of any."""
    around = _Surroundings(pixels, guess)
    shape, outline, edge = _vote(around, guess, reach, sense)
    offsets, inliers = _start_at_peaks(around, shape, outline, edge)
    template = _Template(around, shape, offsets, inliers, edge)
    sure = inliers
    for _ in range(2):
        template.fit(offsets, sure)
        votes = template.match(offsets)
        # From smooth to as rough as the edge is wide, by factors of two.
        roughnesses = (template.blur * 2.0 ** np.arange(-8, 2)) ** 2
        best = find_consensus(shape, votes, reach + np.abs(offsets[inliers]).max(), roughnesses)
        if best is None:
            raise TooFewPointsError("its edge points agree on none")
        agreed = best
        found, inliers = votes.weights[:, 0] > 0, agreed.inliers
        offsets = np.where(found, votes.offsets[:, 0], agreed.offsets)
        sure = inliers & (votes.variances <= 2**2 * np.median(votes.variances[inliers]))
    shares = even_shares(len(offsets))
    seen = np.isfinite(pixels.interpolate(beside(shape, shares, offsets) / pixels.spacing)[:, 0])
    _check_beyond_chance(shape, agreed, offsets - agreed.offsets, seen, template.blur)

    # Blur has drawn a curved edge in by σ²κ/2.
    pulls = template.blur**2 * shape.curvatures(shares) / 2
    shift, variance, contrast, ridge = template.place(follow_ridge=not sense)
    # Where an oval has gaps its own course stands in, or the circle would lean to the other parts.
    used = inliers | (seen & (agreed.unknowns > shape.unknowns))
    points = beside(shape, shares, offsets + pulls + shift)
    course = beside(shape, shares, np.where(inliers, offsets, agreed.offsets) + pulls + shift)
    variances = np.where(inliers, votes.variances, np.median(votes.variances[inliers]))
    shape, covariance = fit_points(shape, course[used], variances[used])
    if shape.depth < template.blur:
        raise TooFewPointsError("the best one is smaller than the image's blur")
    # The sectors can't see an error that they share, such as that of a close neighbour's blur. The
    # pull is trusted to a tenth, as it assumes a Gaussian blur.
    covariance[0, 0] = max(covariance[0, 0], variance) + (pulls.mean() / 10) ** 2
    contrast, coverage = contrast * pixels.unit, float(inliers.mean())
    return FittedShape(shape, covariance, points[found], inliers[found], contrast, coverage, ridge)


def _vote(
    around: _Surroundings, guess: Shape, reach: float, sense: int
) -> tuple[Shape, Floats, _Edge]:
    """Return the outline with most support, trying coarser scales until one is clear."""
    count = guess.length / (_SECTOR * around.row_pitch)
    count, pitch = int(np.clip(count, _FEWEST_SECTORS, MOST_SECTORS / 4)), around.pitch
    # A kernel that is wider than the search could not tell whether an edge lies within it.
    sizes = [size for size in SIZES if sigma_for(size) * pitch < 0.75 * reach] or [SIZES[0]]
    steps = around.steps(guess, reach + 2 * sigma_for(sizes[-1]) * pitch)
    rises, rows = around.rises(guess, np.zeros(count), steps)
    seen = np.isfinite(rises[:, np.argmin(np.abs(steps[:-1])), 0]).sum()
    best, found = 0.0, None
    for size in sizes:
        offsets, slopes = around.peaks(rises, rows, steps, size)
        slopes *= ((np.abs(offsets) <= reach) & (slopes.sum(axis=-1) * sense >= 0))[..., None]
        for votes, peaks in _votes_by_colour(offsets, slopes, sigma_for(size) * pitch / 2):
            if votes.weights.max(axis=1).sum() <= best:
                continue
            agreed = find_consensus(guess, votes, reach, np.zeros(1))
            if agreed is not None and agreed.support > best:
                best, outline = agreed.support, agreed.offsets
                misses = np.abs(votes.offsets - outline[:, None]) + reach * (votes.weights == 0)
                peaks = peaks[np.arange(count), misses.argmin(axis=1)][agreed.inliers]
                colour = peaks.sum(axis=0) / np.linalg.norm(peaks.sum(axis=0))
                found = outline, _Edge(size, colour, float(np.median(peaks @ colour)))
        if best > 2 * _LEAST_SHARE * seen:
            break
    if found is None:
        raise TooFewPointsError
    outline, edge = found
    points = beside(guess, even_shares(count), outline)
    return fit_points(guess, points, np.full(count, pitch**2))[0], points, edge


def _votes_by_colour(
    offsets: Floats, slopes: Floats, error: float
) -> Iterator[tuple[Votes, Floats]]:
    """Yield the votes and their slopes, for each sense of the three main changes of colour."""
    strongest, flat = np.linalg.norm(slopes, axis=-1).max(axis=1), np.concatenate(slopes)
    if strongest.any():
        # Peaks count in full from a modest height on, so the nearest edge wins, not the strongest.
        enough = MINOR * np.median(strongest[strongest > 0])
        colours, sectors = np.linalg.eigh(flat.T @ flat)[1].T[::-1], np.arange(len(slopes))[:, None]
        for colour in (sign * each for each in colours[:3] for sign in (1, -1)):
            top = sectors, np.argsort(-slopes @ colour, axis=1)[:, :_CANDIDATES]
            weights = (slopes[top] @ colour / enough).clip(0, 1) ** 2
            yield Votes(offsets[top], weights, np.full(len(slopes), error**2)), slopes[top]


def _start_at_peaks(
    around: _Surroundings, shape: Shape, outline: Floats, edge: _Edge
) -> tuple[Floats, Mask]:
    """Make sectors just long enough to show the edge, and start each at its nearest like peak."""
    needed = max((detection_limit(around.noise(_SECTOR), edge.size) / edge.height) ** 2, 1)
    count = shape.length / (_SECTOR * around.row_pitch * needed)
    count = int(np.clip(count, _FEWEST_SECTORS, MOST_SECTORS))
    expected = np.interp(even_shares(count), *shape.locate(outline), period=1)
    near = TAIL * (sigma_for(edge.size) + 1 / 3) * around.pitch
    steps = around.steps(shape, TAIL * near)
    offsets, slopes = around.peaks(*around.rises(shape, expected, steps), steps, edge.size)
    likeness = (slopes @ edge.colour / edge.height).clip(0, 1)
    best = np.arange(count), np.argmax(likeness * (1 - np.abs(offsets) / steps[-1]), axis=1)
    offsets, strong = offsets[best], likeness[best] > MINOR
    inliers = strong & (np.abs(offsets) < near)
    if inliers.sum() <= shape.unknowns:
        raise TooFewPointsError
    return expected + offsets * strong, inliers


class _Template:
    """The profile that all inliers together show: the outline's own step, and its neighbours."""

    def __init__(
        self, around: _Surroundings, shape: Shape, offsets: Floats, inliers: Mask, edge: _Edge
    ) -> None:
        """Find the edges that run all along the outline. A median leaves out those that don't."""
        self._around, self._shape, self._colour = around, shape, edge.colour
        near = 2 * (sigma_for(edge.size) + 1) * around.pitch
        steps = around.steps(shape, 2 * TAIL * near)
        rises, rows = around.rises(shape, offsets, steps)
        known = np.isfinite(rises[inliers]).any(axis=0)
        rises = np.where(known, np.nanmedian(np.where(known, rises[inliers], 0), axis=0), np.nan)
        # A median is as sure as the mean of 2/π as many values.
        noise, zeros = around.noise(2 / np.pi * rows * inliers.sum()), np.zeros(len(steps))
        found = find_crossings(Profile(rises, steps, [noise], zeros, zeros + 1, zeros > 0))
        own = found[self._nearest([c.distance for c in found], [c.contrast for c in found], near)]
        found = [c for c in found if abs(c.distance - own.distance) < own.reach + TAIL * c.blur]
        self._crossing, self._crossings = own, found
        self._reach = max(abs(each.distance) + each.reach for each in found)
        self._samples, self._sectors = around.samples(shape, offsets, self._reach)

    def fit(self, offsets: Floats, inliers: Mask) -> None:
        """Fit steps to the pixels of the inliers, whose edges lie at `offsets`."""
        # The pixels are averaged in a thousand groups by distance, which is as good as fitting all.
        distances = self._samples.distances - offsets[self._sectors]
        order = np.flatnonzero(inliers[self._sectors])
        size = len(order) // 1000 + 1
        groups = order[np.argsort(distances[order])][len(order) % size :].reshape(-1, size)
        grouped = self._samples.take(groups[:, 0])._replace(
            distances=distances[groups].mean(axis=1),
            values=self._samples.values[groups].mean(axis=1),
        )
        self._noise = self._around.noise(len(order) * self._around.pitch / (2 * self._reach))
        crossings = [each._replace(noise=self._noise.grouped(size)) for each in self._crossings]
        steps, covariance = fit_steps(grouped, crossings)
        places = steps.parameters[:, POSITION]
        self._own = self._nearest(places, steps.contrasts, self._crossing.reach)
        self._steps, self._covariance = steps, covariance.toarray()
        self._gaps, self.blur = places - places[self._own], float(steps.blurs[self._own])
        # Matching puts the own step at each sector's offset, so the next fit starts with it at 0.
        shift = crossings[steps.sources[self._own]].distance
        self._crossings = [each._replace(distance=each.distance - shift) for each in crossings]

    def _nearest(self, distances: ArrayLike, contrasts: ArrayLike, reach: float) -> int:
        """Return the nearest edge within `reach` that has the outline's colour and sense."""
        senses = np.reshape(contrasts, (-1, len(self._colour))) @ self._colour
        misses = np.where(senses > 0, np.abs(distances), np.inf)
        if not np.any(misses <= reach):
            raise TooFewPointsError
        return int(np.argmin(misses))

    def match(self, offsets: Floats) -> Votes:
        """Shift the profile from `offsets` to fit each sector, with its own level and contrast."""
        steps, gaps, blur, count = self._steps, self._gaps, self.blur, len(offsets)
        colour = steps.contrasts[self._own] / np.linalg.norm(steps.contrasts[self._own])
        # A close neighbour moves with the edge. The pixels end halfway to one further off.
        close = np.abs(gaps) < TAIL * (blur + steps.blurs)
        reach = self._crossing._replace(blur=blur).reach
        low, high = gaps[close].min(), gaps[close].max()
        low = np.max((low + gaps[gaps < low]) / 2, initial=low - reach)
        high = np.min((high + gaps[gaps > high]) / 2, initial=high + reach)
        table, parameters = np.linspace(low - reach, high + reach, 2000), steps.parameters[close]
        parameters[:, POSITION] = gaps[close]
        places = self._samples._replace(distances=table, bends=np.zeros((len(table), 0)))
        shapes, derivatives = step_shapes(parameters, places)
        heights = steps.contrasts[close] @ colour
        curves = derivatives[..., POSITION] @ heights, shapes @ heights

        offsets = offsets + steps.parameters[self._own, POSITION]
        local = self._samples.distances - offsets[self._sectors]
        inside = (local > low) & (local < high)
        sectors, local = self._sectors[inside], local[inside]
        distances, values = self._samples.distances[inside], self._samples.values[inside] @ colour
        values = values - values.mean()
        # In clutter there is no flat ground on which to tell a slope.
        background = [local**0] if self._crossing.cluttered else [local**0, local]

        def sums(each: Floats) -> Floats:
            return np.asarray(np.bincount(sectors, each, count), float)

        for _ in range(4):  # Gauss–Newton steps, of at most one blur each.
            local = distances - offsets[sectors]
            basis = np.array([*(np.interp(local, table, each) for each in curves), *background])
            scales = np.linalg.norm(basis, axis=1).clip(TINY)
            basis /= scales[:, None]
            normal = np.array([[sums(a * b) for a in basis] for b in basis]).T
            inverse = np.linalg.inv(normal + ROUNDOFF / count * np.eye(len(basis)))
            solved = np.einsum("sij,js->si", inverse, [sums(each * values) for each in basis])
            gains = solved[:, 1] / scales[1]
            per_shift = scales[0] * gains.clip(MINOR / 2)
            offsets = offsets + (solved[:, 0] / per_shift).clip(-blur, blur)

        freedom = sums(local**0) - len(basis)
        seen = (sums(local < -blur) > 0) & (sums(local > blur) > 0) & (freedom > 1)
        found = seen & (gains > MINOR / 2)
        if not found.any():
            raise TooFewPointsError
        # Each variance is the sector's part in that of all together, as neighbours share noise.
        influence = np.sum(inverse[sectors, 0] * basis.T, axis=1) * (found / per_shift)[sectors]
        by_noise = self._noise.covariance(local, influence[None, :, None] * colour)[0, 0]
        # A sector has few pixels, so only residuals beyond twice the noise count as misfit.
        squares = sums((values - np.sum(basis.T * solved[sectors], axis=1)) ** 2) / freedom.clip(1)
        misfits = (squares - 2 * self._noise.pixel.variance()).clip(0)
        variances = sums(influence**2) * (by_noise / (influence @ influence) + misfits)
        return Votes(offsets[:, None], found[:, None] * 1.0, variances + (blur / 1000) ** 2)

    def place(self, follow_ridge: bool) -> tuple[float, float, Floats, bool]:
        """Return where to measure from the own step, its variance, the contrast, and `ridge`.

        A ridge has two opposite steps of like height, with no flat top between them. For an ellipse
        it is also any wall too thin for a guess to point at one side.
        """
        steps, own, gaps, shares = self._steps, self._own, self._gaps, np.eye(len(self._gaps))
        opposed = -steps.contrasts @ steps.contrasts[own] / np.sum(steps.contrasts[own] ** 2)
        widest = max(4 * self.blur, self._shape.depth / 10 if self._shape.unknowns == 5 else 0)
        opposed *= np.abs(gaps) < widest
        share, side, thin = shares[own], own, False
        if follow_ridge and opposed.max() > 1 / 2:
            inner, outer = sorted([own, int(opposed.argmax())])
            share, gap = (shares[inner] + shares[outer]) / 2, gaps[outer] - gaps[inner]
            # The steepest points of a ridge are two blurs apart or more, however thin it is.
            width = max(gap, 2 * self.blur)
            thin = bool(width < _THIN_RIDGE * self._around.pitch) or isinstance(self._shape, Line)
            if not thin:
                share, side = share + (shares[outer] - share) * width / gap, outer
        variance = float(share @ self._covariance @ share)
        return float(share @ gaps), variance, steps.contrasts[side], thin


def _check_beyond_chance(
    shape: Shape, agreed: Consensus, residuals: Floats, seen: Mask, blur: float
) -> None:
    """Refuse what clutter offers anywhere: bits of several edges that lie roughly on a shape.

    A shape can touch as many straight edges as it has unknowns. Each stays within t of a circle of
    radius R for (2/π)·√(t/R) of its rim, so a rough outline must be more complete, up to 2/3.
    """
    tolerance = 2 * math.sqrt(np.mean(residuals[agreed.inliers] ** 2))
    chance = agreed.unknowns * 2 / np.pi * math.sqrt(tolerance * 2 * np.pi / shape.length)
    needed = math.ceil(max(np.clip(chance, _LEAST_SHARE, 2 / 3) * seen.sum(), _FEWEST_SECTORS / 2))
    # A point counts if it joins up with either neighbour: at a slope of 1/2, give or take the blur.
    joints = np.abs(residuals - np.roll(residuals, 1)) < math.hypot(
        shape.length / len(seen) / 2, blur
    )
    joints &= agreed.inliers & np.roll(agreed.inliers, 1)
    agreeing = np.count_nonzero(joints | np.roll(joints, -1))
    if agreeing < needed:
        raise TooFewPointsError(f"{agreeing} agree on one, and it takes {needed}")
