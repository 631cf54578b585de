"""Steger's line points: where the slope vanishes across the directions of greatest curvature."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Integers, Mask
from .._base.jit import compiled
from .scale_space import Level, eigenvalues, interpolate

#: Points weaker than this many deviations of the grain are mostly noise, and only cost time.
_LEAST_SCORE = 1.2
#: The line's two sides are looked at this many σ from its centre, where a line that suits σ has
#: fallen by 0.52 of its contrast. That is about its curvature, 0.48, so the two compare directly.
_SIDE = 2.0
#: A crest with one side this much shallower than the other is the overshoot of a step.
_LEAST_SYMMETRY = 0.25


class LinePoints(NamedTuple):
    """The points of one polarity at one scale."""

    sigma: float
    #: (N, ndim), in the unit of `sigma`.
    positions: Floats
    tangents: Floats
    #: How far each point stands above its surroundings, in the image's values.
    strengths: Floats
    #: The same, in deviations of the grain.
    scores: Floats


def find_line_points(
    level: Level, deviation: Floats, pitch: Floats, signs: Sequence[int], valid: Mask | None
) -> Iterator[LinePoints]:
    """Yield the points of bright lines for a sign of 1, and of dark lines for −1.

    `deviation` is the level's `grain`.
    """
    marks = _crests(level, _LEAST_SCORE * deviation)
    for sign in signs:
        inner = np.flatnonzero(marks == sign)
        index = np.array(np.unravel_index(inner, deviation.shape)) + 1
        gradient, hessian = level.derivatives(
            np.ravel_multi_index(tuple(index), level.values.shape)
        )
        curvatures, directions = _principal_axes(-sign * hessian)
        along, across, normals = curvatures[0], curvatures[1:], directions[1:]
        # Newton's step to the crest. The pixel that it ends in is the one that keeps the point.
        slopes = sign * (normals * gradient).sum(1)
        steps = slopes / np.where(across > 0, across, np.nan)
        offset = (steps[:, None] * normals).sum(0) * level.blur[:, None]
        # A blob curves along the line too, and the flank of a blob slopes along it.
        unlike_a_line = (np.abs(along) + np.abs((directions[0] * gradient).sum(0))) / 2
        strength, noise = across.mean(0) - unlike_a_line, deviation.ravel()[inner]
        position = index + offset
        # A little over half a pixel, since neighbours disagree slightly on where the crest is.
        kept = (np.abs(offset).max(0) < 0.6) & (strength > _LEAST_SCORE * noise)
        kept = np.flatnonzero(kept & _clear_of_the_border(level, position))
        if valid is not None:
            kept = kept[valid[tuple(index[:, kept] * level.stride[:, None])]]

        falls = sign * _falls(level, position[:, kept], normals[..., kept])
        strength = np.minimum(strength[kept], falls.min(0) - unlike_a_line[kept])
        two_sided = (falls.min(0) > _LEAST_SYMMETRY * falls.max(0)) & (strength > 0)
        kept, strength = kept[two_sided], strength[two_sided]
        tangents = directions[0][:, kept].T * (level.blur * level.stride * pitch)
        yield LinePoints(
            level.sigma,
            position[:, kept].T * (level.stride * pitch),
            tangents / np.linalg.norm(tangents, axis=1, keepdims=True),
            strength,
            strength / np.maximum(noise[kept], strength * 1e-6),
        )


def _crests(level: Level, least: Floats) -> Integers:
    """Mark the inner pixels that are worth a Hessian: 1 for a bright line, and −1 for a dark one.

    A line is a peak along every axis but the one that it runs along, and curves by `least`.
    """
    values, marks = level.values, np.zeros(least.shape, np.int8)
    steps = np.array(values.strides) // values.itemsize
    inner = np.ix_(*(np.arange(1, length - 1) for length in values.shape[:-1]))
    rows = np.ravel_multi_index((*inner, 1), values.shape).ravel()
    sums = np.empty((3, least.shape[-1]), values.dtype)
    weights = (level.blur**2).astype(values.dtype)
    _mark_crests(values.ravel(), rows, steps, weights, least.ravel(), sums, marks.ravel())
    return marks


@compiled
def _mark_crests(
    values: Floats,
    rows: Integers,
    steps: Integers,
    weights: Floats,
    least: Floats,
    sums: Floats,
    marks: Integers,
) -> None:
    laplacian, peaks, troughs = sums[0], sums[1], sums[2]
    width, across = len(laplacian), len(steps) - 1
    for k, start in enumerate(rows):
        for x in range(width):
            laplacian[x] = peaks[x] = troughs[x] = 0
        for step, weight in zip(steps, weights):  # noqa: B905 - Numba's zip has no `strict`.
            behind, here, ahead = values[start - step :], values[start:], values[start + step :]
            for x in range(width):
                up, on = here[x] - behind[x], ahead[x] - here[x]
                laplacian[x] += (on - up) * weight
                peaks[x] += np.float32((up > 0) & (on <= 0))
                troughs[x] += np.float32((up <= 0) & (on > 0))
        limits, out = least[k * width :], marks[k * width :]
        for x in range(width):
            bright = (peaks[x] >= across) & (-laplacian[x] > limits[x] * across)
            dark = (troughs[x] >= across) & (laplacian[x] > limits[x] * across)
            out[x] = np.int8(bright) - np.int8(dark)


def _principal_axes(hessian: Floats) -> tuple[Floats, Floats]:
    """Return the ascending eigenvalues (ndim, N), and the eigenvector of each (ndim, ndim, N)."""
    if len(hessian) == 3:
        values, vectors = np.linalg.eigh(hessian.T)
        return values.T, vectors.T
    (yy, yx), (_, xx) = hessian
    angle = np.arctan2(2 * yx, yy - xx) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    return eigenvalues(hessian), np.array([[-sin, cos], [cos, sin]])


def _clear_of_the_border(level: Level, position: Floats) -> Mask:
    """Smoothing mirrors the image at its border, which makes a crest of any slope there."""
    margin, last = level.blur[:, None], np.array(level.values.shape)[:, None] - 1
    return np.asarray(((position >= margin) & (position <= last - margin)).all(0))


def _falls(level: Level, position: Floats, normals: Floats) -> Floats:
    """Return how much lower the image is on each side of each point: two sides, or four in 3D."""
    reach = normals * (_SIDE * level.blur[:, None])
    places = position + np.concatenate([np.zeros_like(reach[:1]), reach, -reach])
    values = interpolate(level.values, places.swapaxes(1, 2))
    return np.asarray(values[0] - values[1:])
