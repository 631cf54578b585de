"""Refining a shape on the pixels along it.

All its pixels together give the profile of the edge. That profile is matched to each short sector,
which gives one edge point, and the shape is fitted to the points that agree.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .consensus import FEWEST_PROFILES, LEAST_SHARE, STRONG, Consensus
from .crossings import PEAK_RADIUS, Crossing, find_crossings, half_window, mark_clutter
from .derivative import SIZES, detection_limit, differentiate, kernel_sigma, mean_rises
from .profile import fit_profile
from .robust import EdgeOffsets, OffsetFit, fit_offsets
from .sectors import Rim, Sectors, Template, TooFewPointsError, match_sectors, rim_of, turns
from .shapes import Shape, even_shares
from .significance import DETECTION, DISTINCT, UNIFORM_VARIANCE
from .step_model import ASPECT, LOG_BLUR, POSITION
from .steps import StepData
from .surroundings import ROWS, Surroundings

#: Choice: one to a degree. More would show finer flaws of a large shape, and cost time.
MOST_SECTORS = 360
#: Twice what a circle needs, so that the points can disagree with it.
_FEWEST_POINTS = 6
#: Choice: how often the profile and the shape are fitted in turn. Each round costs as much time.
_ROUNDS = 3
#: Choice: a sector starts as an inlier if its peak is within this share of the window. A larger
#: share lets burrs smear the first profile, and a smaller one drops parts of an oval.
_NEAR = 1 / 3
#: Choice: neighbouring edges are looked for within so many half windows. More cost time.
_NEIGHBOURHOOD = 3
#: Choice: a neighbour is part of the profile if all but this share of the sectors show it at this
#: share of its mean height. Laxer limits admit partial walls, which bias the other sectors.
_ABSENT_SHARE, _PRESENT_HEIGHT = 0.25, 0.6
#: In pixels. Differences between sectors below this are those of the arithmetic.
_RESOLUTION = 1e-3
#: Choice: the relative error of the correction for curvature, which assumes a Gaussian blur.
_PULL_ERROR = 0.1
#: Choice: the steepest slope against the shape between joined points, over at most so many pixels.
#: Larger limits accept more ragged outlines, and more chance ones in clutter.
_STEEPEST, _LONGEST_JOINT = 2 / 3, 2 * ROWS
#: Choice: roughness is counted in pixels, or in this share of a long shape's length. Between these
#: two roughnesses, the share of points that must join rises to `_ROUGH_SHARE`.
#: A lower share accepts more damaged outlines, and more chance ones.
_ROUGHNESS_UNIT, _ROUGHNESSES, _ROUGH_SHARE = 1 / 200, (0.2, 1), 0.75


class FittedShape(NamedTuple):
    """A fitted shape and its edge points, in physical coordinates."""

    shape: Shape
    covariance: Array  # Of the changes that `shape.moved` takes.
    points: Array
    inliers: Array
    contrast: Array
    coverage: float


class _Estimate(NamedTuple):
    """What a round of refinement starts from. Arrays have a value for each sector."""

    shape: Shape
    offsets: Array  # Of the edge from the shape.
    waviness: Array  # The part of the offsets that is not noise.
    inliers: Array


def refine(around: Surroundings, consensus: Consensus) -> FittedShape:
    """Fit the shape to a small fraction of a pixel."""
    estimate = _nearest_peaks(around, consensus)
    crossings, own = _common_crossings(around, consensus, estimate)
    shares = even_shares(len(estimate.offsets))
    reach = half_window(crossings[own].blur, around.pitch)
    for _ in range(_ROUNDS):
        shape = estimate.shape
        rim = rim_of(around, shape, len(shares), 2 * reach)  # A window around an edge that far off.
        template = _fit_template(rim, estimate, crossings, own)
        half = half_window(template.blur, around.pitch, template.cluttered)
        window = np.abs(rim.shifted(estimate.offsets).distances) <= half
        sectors = match_sectors(rim.take(window), template, estimate.offsets, estimate.inliers)
        # Where the edge is hidden, the match may run away.
        sectors = sectors._replace(found=sectors.found & (np.abs(sectors.offsets) < reach))
        fit = _fit_shape(shape, sectors, around.pitch)
        points = shape.points(shares) + sectors.offsets[:, None] * shape.normals(shares)
        estimate = _next_estimate(shape.moved(fit.change), points, sectors, fit)
        if not 0 <= estimate.shape.curvature * template.blur <= 1:
            raise TooFewPointsError("the circle is smaller than the image's blur")
        crossings, own = _as_crossings(template, around.pitch), template.own
    _check_joined(estimate, sectors, fit.roughness, around.pitch)

    shape, edges = estimate.shape, template.edges
    pull = _curvature_pull(around, shape, shares, edges.parameters[own])
    points += pull[:, None] * shape.normals(shares)
    # The sectors can't see an error that they share, such as that of a close neighbour's blur.
    covariance = fit.covariance.copy()
    covariance[0, 0] = max(covariance[0, 0], edges.covariance[own, own])
    covariance[0, 0] += (_PULL_ERROR * pull.mean()) ** 2
    return FittedShape(
        shape.moved(np.linalg.lstsq(shape.jacobian(shares), pull)[0]),
        covariance,
        points[sectors.found],
        fit.inliers,
        edges.contrasts[own] * around.pixels.unit,
        float(estimate.inliers.mean()),
    )


def _sector_count(around: Surroundings, consensus: Consensus) -> int:
    """Return as many sectors as still have the edge above the detection limit."""
    shortest = ROWS * around.row_pitch
    needed = (detection_limit(around.averaged(shortest), consensus.size) / consensus.height) ** 2
    count = consensus.shape.length / (shortest * max(needed, 1))
    return int(np.clip(count, FEWEST_PROFILES, MOST_SECTORS))


def _nearest_peaks(around: Surroundings, consensus: Consensus) -> _Estimate:
    """Start each sector at the peak that is most like the edge and nearest to the shape."""
    count = _sector_count(around, consensus)
    reach = half_window(kernel_sigma(consensus.size) * around.pitch, around.pitch)
    peaks = around.peaks(consensus.shape, count, reach, consensus.size)
    likeness = (peaks.slopes @ consensus.colour / consensus.height).clip(0, 1)
    best = np.arange(count), np.argmax(likeness * (1 - np.abs(peaks.offsets) / reach), axis=1)
    strong = likeness[best] > STRONG
    offsets = np.where(strong, peaks.offsets[best], 0)
    inliers = strong & (np.abs(offsets) < _NEAR * reach)
    _check_enough(inliers, peaks.seen)
    return _Estimate(consensus.shape, offsets, offsets * inliers, inliers)


def _common_crossings(
    around: Surroundings, consensus: Consensus, estimate: _Estimate
) -> tuple[list[Crossing], int]:
    """Return the edges that run all along the inliers, and which is the shape's own."""
    shape, count = estimate.shape, len(estimate.offsets)
    blur = kernel_sigma(consensus.size) * around.pitch
    distances = around.offsets(shape, _NEIGHBOURHOOD * half_window(blur, around.pitch))
    rows = around.profiles(shape, count, estimate.offsets[:, None] + distances)[estimate.inliers]
    width = min(shape.length / count, rows.shape[1] * around.row_pitch)
    pooled = around.averaged(width * len(rows))
    crossings = find_crossings(rows.reshape(-1, *rows.shape[2:]), distances, pooled)
    places = np.array([each.distance for each in crossings])
    senses = np.array([each.contrast @ consensus.colour for each in crossings])
    own = _own_edge(places, senses, PEAK_RADIUS * (blur + around.pitch))

    noise, slopes = around.averaged(width), differentiate(mean_rises(rows), SIZES[0])
    deviation = detection_limit(noise, SIZES[0]) / DETECTION

    def is_everywhere(edge: Crossing) -> bool:
        """Tell a wall's other side from what other structures leave in the mean."""
        at_edge = slopes[:, np.argmin(np.abs(distances - edge.distance))]
        heights = at_edge @ edge.contrast / edge.height
        low = np.quantile(heights, _ABSENT_SHARE) + deviation
        return bool(low > _PRESENT_HEIGHT * heights.mean())

    kept = [k for k, each in enumerate(crossings) if k == own or is_everywhere(each)]
    return mark_clutter([crossings[k] for k in kept], slopes, distances, noise), kept.index(own)


def _own_edge(distances: Array, senses: Array, reach: float) -> int:
    """Return the nearest edge within `reach` whose sense is positive."""
    misses = np.where(senses > 0, np.abs(distances), np.inf)
    if not np.any(misses <= reach):
        raise TooFewPointsError
    return int(np.argmin(misses))


def _fit_template(rim: Rim, estimate: _Estimate, crossings: list[Crossing], own: int) -> Template:
    """Fit one profile to all inliers. Their waviness is taken out, or it would pass for blur."""
    samples = rim.shifted(estimate.waviness).take(estimate.inliers[rim.sector])
    noise = rim.around.averaged(rim.width * estimate.inliers.sum())
    edges = fit_profile(StepData(samples, crossings, noise))
    # The fit may have dropped edges, so the shape's own is looked up again.
    edge = crossings[own]
    reach = half_window(edge.blur, noise.pitch)
    own = _own_edge(edges.parameters[:, POSITION], edges.contrasts @ edge.contrast, reach)
    return Template(edges, own, edge.cluttered)


def _as_crossings(template: Template, pitch: float) -> list[Crossing]:
    """Return the template's edges as the start of the next fit, with the shape's own at 0."""
    edges = template.edges
    distances = edges.parameters[:, POSITION] - edges.parameters[template.own, POSITION]
    return [
        Crossing(distance, blur, math.hypot(blur, pitch), contrast, template.cluttered)
        for distance, blur, contrast in zip(distances, edges.blurs, edges.contrasts, strict=True)
    ]


def _fit_shape(shape: Shape, sectors: Sectors, pitch: float) -> OffsetFit:
    found = sectors.found
    _check_enough(found, sectors.seen)
    further = sectors.misfit_variances[found] + (_RESOLUTION * pitch) ** 2
    points = EdgeOffsets(
        sectors.offsets[found],
        sectors.variances[found] + further,
        sectors.long_run_variances[found] + further,
        adjacent=np.diff(np.flatnonzero(found)) == 1,
    )
    shares = even_shares(len(found))[found]
    return fit_offsets(points, shape.jacobian(shares), shape.bends(shares))


def _next_estimate(shape: Shape, points: Array, sectors: Sectors, fit: OffsetFit) -> _Estimate:
    inliers = sectors.found.copy()
    inliers[sectors.found] = fit.inliers
    _check_enough(inliers, sectors.seen)
    offsets = np.where(sectors.found, shape.locate(points)[1], 0)
    # The Wiener estimate: roughness has this share of each offset's variance, and noise the rest.
    real = fit.roughness / np.where(sectors.found, fit.roughness + sectors.variances, 1)
    return _Estimate(shape, offsets, offsets * real, inliers)


def _check_joined(estimate: _Estimate, sectors: Sectors, roughness: float, pitch: float) -> None:
    """Refuse what clutter offers anywhere: bits of several edges that lie roughly on a shape.

    The points must join up, and the rougher they are, the more of the shape they must cover.
    """
    length, inliers = estimate.shape.length, estimate.inliers
    jumps = np.abs(sectors.offsets - np.roll(sectors.offsets, 1))
    by_noise = DISTINCT * np.sqrt(sectors.variances + np.roll(sectors.variances, 1))
    by_slope = _STEEPEST * min(length / len(inliers), _LONGEST_JOINT * pitch)
    joined = inliers & np.roll(inliers, 1) & (jumps < by_noise + by_slope)
    joined[np.argmin(joined)] = True  # A run of points has one joint fewer than it has points.
    relative = math.sqrt(roughness) / max(pitch, _ROUGHNESS_UNIT * length)
    share = float(np.interp(relative, _ROUGHNESSES, (LEAST_SHARE, _ROUGH_SHARE)))
    _check_enough(joined, sectors.seen, share)


def _check_enough(good: Array, seen: Array, share: float = LEAST_SHARE) -> None:
    needed = max(_FEWEST_POINTS, math.ceil(share * np.count_nonzero(seen)))
    if np.count_nonzero(good) < needed:
        raise TooFewPointsError(f"{np.count_nonzero(good)} agree on one, and it takes {needed}")


def _curvature_pull(around: Surroundings, shape: Shape, shares: Array, edge: Array) -> Array:
    """Return how far blur has drawn a curved edge in: σ²κ/2, with σ along the edge."""
    tangents = shape.normals(shares)[:, ::-1]
    by_blur = math.exp(2 * edge[LOG_BLUR]) * (1 + edge[ASPECT] * turns(tangents))
    by_pixel = UNIFORM_VARIANCE * around.pixels.aperture(tangents) ** 2
    return np.asarray((by_blur + by_pixel) * shape.curvature / 2)
