"""Refining a shape on the pixels along it.

All its pixels together give the profile of the edge. That profile is matched to each short sector,
which gives one edge point, and the shape is fitted to the points that agree.
"""

import math
from typing import NamedTuple

import numpy as np

from .._gradient.plan import Array
from .consensus import FEWEST_PROFILES, LEAST_SHARE, ROWS, Consensus, Surroundings
from .crossings import Crossing, find_crossings, half_window
from .profile import ProfileEdges, fit_profile
from .robust import EdgeOffsets, OffsetFit, fit_offsets
from .shapes import Shape, even_shares, grid_around
from .steps import ASPECT, LOG_BLUR, POSITION, Samples, step_shapes

_MOST_SECTORS = 360
#: Twice what a circle needs, so that the points can disagree with it.
_FEWEST_POINTS = 6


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
    crossings, own = _crossings(around, consensus)
    count = _sector_count(around, shape, crossings[own])
    shares = even_shares(count)
    offsets, inliers = _nearest_peaks(around, consensus, count, crossings[own])
    waviness = np.where(inliers, offsets, 0)
    cluttered = crossings[own].cluttered
    half = half_window(crossings[own].blur, around.pitch)
    for _ in range(3):
        samples, sector = _samples(around, shape, count, 2 * half)
        pooled = samples._replace(distances=samples.distances - waviness[sector])
        noise = around.averaged(shape.length * inliers.mean())
        edges = fit_profile(pooled.take(inliers[sector]), crossings, noise)
        own = _own_edge(edges.parameters[:, POSITION], edges.contrasts, consensus, half)
        half = half_window(edges.blurs[own], around.pitch)
        near = np.abs(samples.distances - offsets[sector]) <= half
        sectors = _match(
            around, shape, samples.take(near), sector[near], offsets, inliers, edges, own
        )
        # Where the edge is hidden, the match finds little contrast or runs away.
        found = sectors.seen & (sectors.gains > 0.25) & (np.abs(sectors.offsets) < half)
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


def _crossings(around: Surroundings, consensus: Consensus) -> tuple[list[Crossing], int]:
    """Return the edges that run beside the shape, and which of them is its own."""
    shape, sigma = consensus.shape, math.sqrt(consensus.size - 3) / 2 * around.pitch
    offsets = around.offsets(shape, 3 * half_window(sigma, around.pitch))
    count = int(np.clip(shape.length / around.row_pitch, FEWEST_PROFILES, _MOST_SECTORS))
    rows = around.profiles(shape, even_shares(count), offsets)
    # The shape was chosen to fit, which flatters noise. So half of the averaging is discounted.
    width = min(shape.length, count * around.row_pitch) * np.isfinite(rows).mean(axis=0).max() / 2
    crossings = find_crossings(rows, offsets, around.averaged(max(width, around.row_pitch)))
    distances = np.array([each.distance for each in crossings])
    contrasts = np.array([each.contrast for each in crossings]).reshape(-1, rows.shape[-1])
    return crossings, _own_edge(distances, contrasts, consensus, 2 * (sigma + around.pitch))


def _own_edge(distances: Array, contrasts: Array, consensus: Consensus, reach: float) -> int:
    misses = np.where(contrasts @ consensus.colour > 0, np.abs(distances), np.inf)
    if not np.any(misses <= reach):
        raise TooFewPointsError("no edge along it stands out of the noise")
    return int(np.argmin(misses))


def _sector_count(around: Surroundings, shape: Shape, edge: Crossing) -> int:
    """Return as many sectors as still place the edge to a quarter of its blur."""
    noise = around.averaged(ROWS * around.row_pitch)
    variance = noise.autocovariance(np.zeros(1))[0] * 2 * math.sqrt(math.pi) * around.pitch
    needed = variance * edge.blur / (edge.contrast @ edge.contrast) / (edge.blur / 4) ** 2
    length = ROWS * around.row_pitch * max(needed, 1)
    return int(np.clip(shape.length / length, FEWEST_PROFILES, _MOST_SECTORS))


def _nearest_peaks(
    around: Surroundings, consensus: Consensus, count: int, edge: Crossing
) -> tuple[Array, Array]:
    """Return where to start matching in each sector, and which sectors look sound."""
    reach = half_window(edge.blur, around.pitch)
    peaks = around.peaks(consensus.shape, count, reach, consensus.size)
    heights = peaks.slopes @ consensus.colour
    fair = heights > np.median(heights.max(axis=1)).clip(0) / 3
    misses = np.where(fair, np.abs(peaks.offsets), np.inf)
    offsets = np.where(fair.any(axis=1), peaks.offsets[np.arange(count), misses.argmin(axis=1)], 0)
    return offsets, misses.min(axis=1) <= max(edge.reach, around.pitch)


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
) -> _Sectors:
    """Shift the profile to fit each sector, which has its own level, slope and contrast."""
    count, blur = len(offsets), edges.blurs[own]
    colour = edges.contrasts[own] / np.linalg.norm(edges.contrasts[own])
    values, contrasts = samples.values @ colour, edges.contrasts @ colour
    values = values - values.mean() if len(values) else values
    parameters = edges.parameters.copy()
    parameters[:, POSITION] -= parameters[own, POSITION]
    # A close neighbour moves and fades with the edge. One further off may be there or not.
    close = np.abs(parameters[:, POSITION]) < 2 * (blur + edges.blurs)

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
                distances,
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


def _check_enough(good: Array, seen: Array) -> None:
    needed = max(_FEWEST_POINTS, math.ceil(LEAST_SHARE * np.count_nonzero(seen)))
    if np.count_nonzero(good) < needed:
        raise TooFewPointsError(f"{np.count_nonzero(good)} agree on one, and it takes {needed}")


def _curvature_pull(around: Surroundings, shape: Shape, shares: Array, edge: Array) -> Array:
    """Return how far blur has drawn a curved edge in: σ²κ/2, with σ along the edge."""
    tangents = shape.normals(shares)[:, ::-1]
    variances = math.exp(2 * edge[LOG_BLUR]) * (1 + edge[ASPECT] * _turns(tangents))
    return np.asarray(
        (variances + around.pixels.aperture(tangents) ** 2 / 12) * shape.curvature / 2
    )
