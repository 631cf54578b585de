"""Steger's line points: where the slope vanishes across the directions of greatest curvature."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._base.arrays import Floats, Integers, Mask
from .scale_space import Level, eigenvalues

#: Points weaker than this many deviations of the grain are mostly noise, and only cost time.
_LEAST_SCORE = 1.5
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
    for sign, inner in zip(signs, _crests(level, signs, _LEAST_SCORE * deviation), strict=True):
        index = np.array(np.unravel_index(inner, deviation.shape)) + 1
        gradient, hessian = level.derivatives(np.ravel_multi_index(index, level.values.shape))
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


def _crests(level: Level, signs: Sequence[int], least: Floats) -> Iterator[Integers]:
    """Yield the inner pixels that are worth a Hessian, as flat indices.

    A line is a peak along every axis but the one that it runs along, and curves by `least`.
    """
    ndim = level.values.ndim
    laplacian, turns = np.zeros_like(least), {sign: np.zeros(least.shape, "u1") for sign in signs}
    for axis in range(ndim):
        rows = tuple(slice(None) if a == axis else slice(1, -1) for a in range(ndim))
        rise = np.moveaxis(np.diff(level.values[rows], axis=axis), axis, 0)
        rising = rise > 0
        np.moveaxis(laplacian, axis, 0)[...] += np.diff(rise, axis=0) * float(level.blur[axis] ** 2)
        for sign, count in turns.items():
            before, after = rising[:-1], rising[1:]
            np.moveaxis(count, axis, 0)[...] += before > after if sign > 0 else before < after
    for sign, count in turns.items():
        yield np.flatnonzero((count >= ndim - 1) & (laplacian * (-sign / (ndim - 1)) > least))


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
    values = ndimage.map_coordinates(level.values, places.swapaxes(0, 1), order=1, mode="nearest")
    return np.asarray(values[0] - values[1:])
