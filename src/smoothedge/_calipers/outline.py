"""Refining a shape on the pixels along it.

All its pixels together give the profile of the edge. That profile is matched to each short sector,
which gives one edge point, and the shape is fitted to the points that agree.
"""

import math
from typing import NamedTuple

import numpy as np

from .._gradient.plan import Array
from .consensus import FEWEST_PROFILES, LEAST_SHARE, ROWS, Consensus, Surroundings
from .crossings import (
    SIZES,
    Crossing,
    bridged,
    differentiate,
    find_crossings,
    half_window,
    mark_clutter,
    mean_of_valid,
    slope_threshold,
)
from .profile import ProfileEdges, fit_profile
from .robust import EdgeOffsets, OffsetFit, fit_offsets
from .shapes import Shape, even_shares, grid_around
from .steps import ASPECT, LOG_BLUR, POSITION, Samples, step_shapes

_MOST_SECTORS = 360
#: Twice what a circle needs, so that the points can disagree with it.
_FEWEST_POINTS = 6
#: An outline that is rough by a pixel is believed only if it has all but a quarter of its points.
_ROUGH_SHARE = 0.75


class TooFewPointsError(ValueError):
    """The image does not have enough of the shape."""


class Outline(NamedTuple):
    """A fitted shape and its edge points, in physical coordinates."""

    shape: Shape
    covariance: Array  # Of the changes that `shape.moved` takes.
    points: Array
    inliers: Array
    contrast: Array
    coverage: float


class _Sectors(NamedTuple):
    """What matching the profile gives for each sector."""

    offsets: Array
    gains: Array  # The contrast, over that of the whole edge.
    variances: Array  # Of the offsets, from noise alone.
    lasting: Array  # The same, with the share that is correlated from sector to sector.
    misfits: Array  # What the residuals add to that.
    seen: Array


def refine(around: Surroundings, consensus: Consensus) -> Outline:
    """Fit the shape to a small fraction of a pixel."""
    shape = consensus.shape
    count = _sector_count(around, consensus)
    shares = even_shares(count)
    offsets, inliers = _nearest_peaks(around, consensus, count)
    crossings, own = _crossings(around, consensus, offsets, inliers)
    waviness, cluttered = np.where(inliers, offsets, 0), crossings[own].cluttered
    reach = 2 * half_window(crossings[own].blur, around.pitch)
    for _ in range(3):
        samples, sector = _samples(around, shape, count, reach)
        pooled = samples._replace(distances=samples.distances - waviness[sector])
        noise = around.averaged(shape.length * inliers.mean())
        edges = fit_profile(pooled.take(inliers[sector]), crossings, noise)
        own = _own_edge(edges.parameters[:, POSITION], edges.contrasts, consensus, reach / 2)
        half = half_window(edges.blurs[own], around.pitch, cluttered)
        near = np.abs(samples.distances - offsets[sector]) <= half
        sectors = _match(
            around, shape, samples.take(near), sector[near], offsets, inliers, edges, own, cluttered
        )
        # Where the edge is hidden, the match finds little contrast or runs away.
        found = sectors.seen & (sectors.gains > 0.25) & (np.abs(sectors.offsets) < reach / 2)
        found &= sectors.variances < (2 * edges.blurs[own]) ** 2
        fit = _fit(shape, sectors, found, around.pitch)
        inliers = np.zeros(count, bool)
        inliers[found] = fit.inliers
        _check_enough(inliers, sectors.seen)

        points = shape.points(shares) + sectors.offsets[:, None] * shape.normals(shares)
        shift = edges.parameters[own, POSITION]
        shape = shape.moved(fit.change)
        if shape.curvature < 0 or shape.curvature * edges.blurs[own] > 1:
            raise TooFewPointsError("the circle is smaller than the image's blur")
        offsets = np.where(found, shape.locate(points)[1], 0)
        waviness = offsets * fit.roughness / np.where(found, fit.roughness + sectors.variances, 1)
        crossings = [
            Crossing(position - shift, blur, math.hypot(blur, around.pitch), contrast, cluttered)
            for position, blur, contrast in zip(
                edges.parameters[:, POSITION], edges.blurs, edges.contrasts, strict=True
            )
        ]

    _check_joined(shape, sectors, inliers, fit.roughness, around.pitch)
    pull = _curvature_pull(around, shape, shares, edges.parameters[own])
    points += pull[:, None] * shape.normals(shares)
    shape = shape.moved(np.linalg.lstsq(shape.jacobian(shares), pull)[0])
    # The sectors can't see an error that they share, such as that of a close neighbour's blur.
    covariance = fit.covariance.copy()
    covariance[0, 0] = max(covariance[0, 0], edges.covariance[own, own]) + (pull.mean() / 10) ** 2
    return Outline(
        shape,
        covariance,
        points[found],
        fit.inliers,
        edges.contrasts[own] * around.pixels.unit,
        float(inliers.mean()),
    )


def _crossings(
    around: Surroundings, consensus: Consensus, offsets: Array, sound: Array
) -> tuple[list[Crossing], int]:
    """Return the edges that run all along the `sound` sectors, and which is the shape's own."""
    shape, blur = consensus.shape, _kernel_blur(around, consensus)
    distances = around.offsets(shape, 3 * half_window(blur, around.pitch))
    rows = around.profiles(shape, len(offsets), offsets[:, None] + distances)[sound]
    width = min(shape.length / len(offsets), rows.shape[1] * around.row_pitch)
    # The points were chosen to fit, which flatters noise. So half of the averaging is discounted.
    pooled = around.averaged(width * len(rows) / 2)
    crossings = find_crossings(rows.reshape(-1, *rows.shape[2:]), distances, pooled)
    places = np.array([each.distance for each in crossings])
    contrasts = np.array([each.contrast for each in crossings]).reshape(-1, rows.shape[-1])
    own = crossings[_own_edge(places, contrasts, consensus, 2 * (blur + around.pitch))]

    noise = around.averaged(width)
    slopes = differentiate(bridged(mean_of_valid(np.diff(rows, axis=2), axis=1)), SIZES[0])

    def is_everywhere(edge: Crossing) -> bool:
        """Tell a wall's other side from what other structures leave in the mean."""
        heights = slopes[:, np.argmin(np.abs(distances - edge.distance))] @ edge.contrast
        allowed = slope_threshold(noise, SIZES[0]) / 5 * np.linalg.norm(edge.contrast)
        return bool(np.quantile(heights, 0.25) + allowed > 0.6 * heights.mean())

    crossings = [each for each in crossings if each is own or is_everywhere(each)]
    own_index = [each is own for each in crossings].index(True)
    return mark_clutter(crossings, slopes, distances, noise), own_index


def _kernel_blur(around: Surroundings, consensus: Consensus) -> float:
    return math.sqrt(consensus.size - 3) / 2 * around.pitch


def _own_edge(distances: Array, contrasts: Array, consensus: Consensus, reach: float) -> int:
    misses = np.where(contrasts @ consensus.colour > 0, np.abs(distances), np.inf)
    if not np.any(misses <= reach):
        raise TooFewPointsError("no edge along it stands out of the noise")
    return int(np.argmin(misses))


def _sector_count(around: Surroundings, consensus: Consensus) -> int:
    """Return as many sectors as still have the edge five deviations above their noise."""
    shortest = ROWS * around.row_pitch
    needed = (slope_threshold(around.averaged(shortest), consensus.size) / consensus.height) ** 2
    count = consensus.shape.length / (shortest * max(needed, 1))
    return int(np.clip(count, FEWEST_PROFILES, _MOST_SECTORS))


def _nearest_peaks(around: Surroundings, consensus: Consensus, count: int) -> tuple[Array, Array]:
    """Return where to start matching in each sector, and which sectors have an edge there."""
    reach = half_window(_kernel_blur(around, consensus), around.pitch)
    peaks = around.peaks(consensus.shape, count, reach, consensus.size)
    likeness = (peaks.slopes @ consensus.colour / consensus.height).clip(0, 1)
    scores = likeness**2 * np.exp(-2 * np.abs(peaks.offsets) / reach)
    best = np.arange(count), scores.argmax(axis=1)
    sound = (likeness[best] > 1 / 3) & (np.abs(peaks.offsets[best]) < reach / 3)
    _check_enough(sound, peaks.seen)
    return np.where(likeness[best] > 1 / 3, peaks.offsets[best], 0), sound


def _samples(around: Surroundings, shape: Shape, count: int, reach: float) -> tuple[Samples, Array]:
    """Return the valid pixels within `reach` of a shape, and the sector of each."""
    pixels = around.pixels
    step = float(pixels.spacing.min())
    shares = even_shares(math.ceil(shape.length * (1 + reach * shape.curvature) / step))
    offsets = np.arange(-reach, reach + step, step)
    grid = grid_around(shape, shares, offsets[offsets * shape.curvature > -1])
    indices = pixels.near(grid / pixels.spacing)
    shares, distances = shape.locate(indices * pixels.spacing)
    values, normals = pixels.at(indices), shape.normals(shares)
    samples = Samples(
        distances,
        values,
        np.ones(len(values)),
        pixels.aperture(normals),
        np.zeros((len(values), 0)),
        _turns(normals) * (shape.curvature > 0),
    )
    kept = np.isfinite(values[:, 0]) & (np.abs(distances) <= reach) & (shares >= 0) & (shares < 1)
    return samples.take(kept), (shares[kept] * count).astype(np.intp)


def _turns(normals: Array) -> Array:
    return np.asarray(normals[:, 1] ** 2 - normals[:, 0] ** 2)


def _match(
    around: Surroundings,
    shape: Shape,
    samples: Samples,
    sector: Array,
    offsets: Array,
    inliers: Array,
    edges: ProfileEdges,
    own: int,
    cluttered: bool,
) -> _Sectors:
    """Shift the profile to fit each sector, which has its own level, slope and contrast."""
    count, blur = len(offsets), edges.blurs[own]
    colour = edges.contrasts[own] / np.linalg.norm(edges.contrasts[own])
    values, contrasts = samples.values @ colour, edges.contrasts @ colour
    values = values - values.mean() if len(values) else values
    parameters = edges.parameters.copy()
    parameters[:, POSITION] -= parameters[own, POSITION]
    # A close neighbour moves and fades with the edge. One further off may be there or not.
    close = np.abs(parameters[:, POSITION]) < 3 * (blur + edges.blurs)

    def sums(products: Array) -> Array:
        columns = products.reshape(len(sector), math.prod(products.shape[1:])).T
        totals = np.stack([np.bincount(sector, column, count) for column in columns], axis=-1)
        return totals.reshape(count, *products.shape[1:])

    # That one follows where the whole outline bends, and stays where the edge alone has a burr.
    placed = samples._replace(distances=samples.distances - (offsets * inliers)[sector])
    others = step_shapes(parameters[~close], placed)[0] @ contrasts[~close]
    for _ in range(4):
        distances = samples.distances - offsets[sector]
        shapes, derivatives = step_shapes(parameters[close], samples._replace(distances=distances))
        basis = np.column_stack(
            [
                derivatives[..., POSITION] @ contrasts[close],
                shapes @ contrasts[close],
                others,
                np.ones(len(sector)),
                distances * (not cluttered),
            ]
        )
        scales = np.sqrt(np.sum(basis**2, axis=0)).clip(1e-300)
        basis /= scales
        normal = sums(basis[:, :, None] * basis[:, None])
        # A neighbour outside the window is a mere level. The prior leaves that to the level.
        inverse = np.linalg.inv(normal + np.diag([1e-9, 1e-9, 1e-5, 1e-9, 1e-9]) / count)
        solved = np.einsum("sij,sj->si", inverse, sums(basis * values[:, None]))
        gains = solved[:, 1] / scales[1]
        offsets = offsets + (solved[:, 0] / scales[0] / gains.clip(0.1)).clip(-blur, blur)

    influence = np.sum(inverse[sector, 0] * basis, axis=1) / scales[0] / gains.clip(0.1)[sector]
    squares = (values - np.sum(basis * solved[sector], axis=1)) ** 2
    white, sizes = sums(influence**2), sums(np.ones(len(sector)))
    sides = sums(np.column_stack([distances < -blur, distances > blur]).astype(float))
    seen = (sides.min(axis=1) > 0) & (sizes > basis.shape[1] + 1)

    # Correlated noise raises each sector's variance by the factor by which it raises their mean's.
    def per_pixel(width: float, share: float) -> float:
        weights = (influence * (seen & (gains > 0.25))[sector])[None, :, None] * colour
        if not weights.any():
            raise TooFewPointsError("no edge along it stands out of the noise")
        noise = around.averaged(width)
        alone = noise._replace(kept=0.0, noise=noise.noise._replace(rounding=0.0))
        shared = noise._replace(noise=noise.noise._replace(white=0.0))
        parts = [each.covariance(distances, weights)[0, 0] for each in (alone, shared)]
        return float((parts[0] + parts[1] * share) / np.sum(weights**2))

    width, used = shape.length / count, max(int(np.sum(seen & (gains > 0.25))), 1)
    variance, lasting = per_pixel(width, 1 / used), per_pixel(width * used, 1)
    noise = around.noise
    misfits = sums(squares) / (sizes - basis.shape[1]).clip(1) - 2 * (
        noise.white + noise.correlated
    )
    return _Sectors(
        offsets, gains, white * variance, white * lasting, white * misfits.clip(0), seen
    )


def _fit(shape: Shape, sectors: _Sectors, found: Array, pitch: float) -> OffsetFit:
    _check_enough(found, sectors.seen)
    places = np.flatnonzero(found)
    shares = even_shares(len(found))[found]
    # Below a thousandth of a pixel, differences between sectors are those of the arithmetic.
    further = sectors.misfits[found] + (pitch / 1000) ** 2
    variances, lasting = sectors.variances[found] + further, sectors.lasting[found] + further
    points = EdgeOffsets(sectors.offsets[found], variances, lasting, np.diff(places) == 1)
    return fit_offsets(points, shape.jacobian(shares), shape.bends(shares))


def _check_joined(
    shape: Shape, sectors: _Sectors, inliers: Array, roughness: float, pitch: float
) -> None:
    """Refuse what clutter offers anywhere: bits of several edges that lie roughly on a shape.

    The points must join up, and the rougher they are, the more of the shape they must cover.
    """
    # Neighbours on one edge differ by noise, and by a slope of up to 2 in 3.
    noise = 3 * np.sqrt(sectors.variances + np.roll(sectors.variances, 1))
    jumps = np.abs(sectors.offsets - np.roll(sectors.offsets, 1))
    slack = 2 / 3 * min(shape.length / len(inliers), 2 * ROWS * pitch)
    joined = inliers & np.roll(inliers, 1) & (jumps < slack + noise)
    rough = math.sqrt(roughness) / max(pitch, shape.length / 200)
    share = float(np.interp(rough, [0.2, 1], [LEAST_SHARE, _ROUGH_SHARE]))
    # A run of points has one joint fewer than it has points.
    joined[np.argmin(joined)] = True
    _check_enough(joined, sectors.seen, share)


def _check_enough(good: Array, seen: Array, share: float = LEAST_SHARE) -> None:
    needed = max(_FEWEST_POINTS, math.ceil(share * np.count_nonzero(seen)))
    if np.count_nonzero(good) < needed:
        raise TooFewPointsError(f"{np.count_nonzero(good)} agree on one, and it takes {needed}")


def _curvature_pull(around: Surroundings, shape: Shape, shares: Array, edge: Array) -> Array:
    """Return how far blur has drawn a curved edge in: σ²κ/2, with σ along the edge."""
    tangents = shape.normals(shares)[:, ::-1]
    variances = math.exp(2 * edge[LOG_BLUR]) * (1 + edge[ASPECT] * _turns(tangents))
    return np.asarray(
        (variances + around.pixels.aperture(tangents) ** 2 / 12) * shape.curvature / 2
    )
