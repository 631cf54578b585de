"""Sub-pixel positions of edges."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import PAD_MODES, Array, Floats, Integers, Mask
from .._gradient.plan import FilterPlan
from .detector import Detector, response


@dataclass(frozen=True, eq=False)
class EdgePoints:
    """One point on the edge for each of K edge pixels.

    Attributes
    ----------
    coordinates : ndarray, shape (K, ndim)
        Positions as array indices. Multiply by the spacing for physical ones.
    normals : ndarray, shape (K, ndim)
        Unit vectors in physical space that point to the brighter side.
    strength : ndarray, shape (K,)
        The gradient's magnitude at the pixel, in intensity per unit of spacing.
    """

    coordinates: Floats
    normals: Floats
    strength: Floats

    def __len__(self) -> int:
        return len(self.strength)


class FramePoints(NamedTuple):
    """The edge pixels of one frame, with their axes in the plan's order."""

    pixels: Integers
    positions: Floats
    slopes: Floats  # Intensity per pixel.
    bridged: Mask  # True where a gap was closed, so that the gradient says nothing.


def gather_points(
    frames: Iterable[tuple[tuple[int, ...], FramePoints]], plan: FilterPlan
) -> EdgePoints:
    """Return the points of every frame, with axes and rows in the order of the image's array."""
    looped = len(plan.looped_axes)
    tables = [np.zeros((0, 3, looped + plan.ndim))]
    for index, points in frames:
        table = np.zeros((len(points.pixels), 3, looped + plan.ndim))
        table[:, :2, :looped] = index
        table[..., looped:] = np.stack(
            [points.pixels, points.positions, points.slopes / plan.spacing], axis=1
        )
        tables.append(table)
    table = np.concatenate(tables)[..., np.argsort([*plan.looped_axes, *plan.axes])]
    _, coordinates, gradients = table[np.lexsort(table[:, 0].T[::-1])].transpose(1, 0, 2)
    strength = np.hypot.reduce(gradients, axis=1)
    normals = gradients / np.where(strength > 0, strength, 1)[:, None]
    return EdgePoints(np.ascontiguousarray(coordinates), normals, strength)


def frame_points(
    detector: Detector, frame: Array, valid: Mask | None, edges: Mask, bridges: ArrayLike
) -> FramePoints:
    """Place each edge of a frame within its pixel. `bridges` has flat indices of closed gaps."""
    shape, flat = edges.shape, np.flatnonzero(edges)
    pixels = np.transpose(np.unravel_index(flat, shape))
    positions, bridged = pixels.astype(float), np.isin(flat, bridges)
    if not len(pixels):
        return FramePoints(pixels, positions, positions, bridged)
    field = _Field(detector, detector.filled(frame, valid), pixels)
    shift = _to_ridge(field) + _against_shrinking(field, detector, edges, ~bridged)
    positions[~bridged] += shift[~bridged]
    positions = np.clip(positions, 0, np.subtract(shape, 1))
    return FramePoints(pixels, positions, field.slopes / detector.sweep_parameters.gain, bridged)


class _Field:
    """The detector's vectors at and beside the edge pixels."""

    def __init__(self, detector: Detector, frame: Array, pixels: Array) -> None:
        plan = detector.plan
        # A pixel on the border has neighbours beyond it.
        widths = [(0, 0), *((halo, halo) for halo in detector.halo)]
        if plan.mode == "constant":
            frame = np.pad(frame.astype(float), widths, constant_values=plan.cval)
        else:
            mode: Any = PAD_MODES[plan.mode]
            frame = np.pad(frame, widths, mode)
        vectors = detector.components(frame, None)
        self._flat = vectors.reshape(plan.ndim, -1)
        self.steps = np.array(vectors.strides[1:]) // vectors.itemsize
        self._pixels = (pixels + detector.halo) @ self.steps
        self.metric = np.array(response(plan).metric)
        self.slopes = self.vectors(0) / self.metric

    def vectors(self, offset: int | Integers) -> Array:
        return np.asarray(self._flat[:, self._pixels + offset].T, float)

    def log_magnitude(self, offset: int | Integers, floor: Array) -> Array:
        return np.asarray(np.log(np.maximum(_length(self.vectors(offset)), floor)))

    def normals(self, offset: int | Integers) -> Array:
        vectors = self.vectors(offset)
        return np.asarray(vectors / np.maximum(_length(vectors), 1e-300)[:, None])


def _length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def _to_ridge(field: _Field) -> Array:
    """Move along the axis nearest to the gradient (Devernay's rule) to where the ridge is.

    A blurred step has a Gaussian ridge, so a parabola fits the magnitude's logarithm exactly. As
    in suppression, the ridge is where the slope along the gradient is zero.
    """
    count, ndim = field.slopes.shape
    axis = np.abs(field.slopes).argmax(axis=1)
    rows, along = np.arange(count), field.steps[axis]
    leading = field.slopes[rows, axis]
    floor = np.maximum(_length(field.vectors(0)) * 1e-6, 1e-300)
    before, centre, after = (field.log_magnitude(k * along, floor) for k in (-1, 0, 1))
    slope, bend = (after - before) / 2, before + after - 2 * centre
    full_slope, full_bend = slope, bend
    for turn in range(1, ndim):
        other = (axis + turn) % ndim
        ratio, across = (
            field.slopes[rows, other] / np.where(leading, leading, 1),
            field.steps[other],
        )
        sideways = [
            field.log_magnitude(k * along + across, floor)
            - field.log_magnitude(k * along - across, floor)
            for k in (-1, 0, 1)
        ]
        full_slope = full_slope + ratio * sideways[1] / 2
        full_bend = full_bend + ratio * (sideways[2] - sideways[0]) / 4
    # Where the sideways terms flatten the parabola, they are noise.
    trusted = full_bend < bend / 2
    slope, bend = np.where(trusted, full_slope, slope), np.where(trusted, full_bend, bend)
    shift = np.zeros((count, ndim))
    curved = bend < -1e-5  # The flattest ridge, at the largest size, bends by -1e-3.
    shift[rows, axis] = np.clip(
        np.where(curved, -slope / np.where(curved, bend, 1), 0), -0.75, 0.75
    )
    return shift


def _against_shrinking(field: _Field, detector: Detector, edges: Mask, measured: Mask) -> Array:
    """Undo the pull of smoothing, which moves an edge of curvature κ inwards by σ²κ/2."""
    from scipy import ndimage

    normals, variances = field.normals(0), response(detector.plan).variances
    pull = np.zeros(len(normals))
    for axis, step in enumerate(field.steps):
        for side in (-1, 1):
            beside = field.normals(side * step)
            # Normals of colour edges, and of the far side of a thin line, may point either way.
            agreement = np.sign(np.einsum("ij,ij->i", beside, normals))
            turn = agreement * (beside[:, axis] - agreement * normals[:, axis]) * side / 2
            pull += turn * variances[axis] / field.metric[axis] / 2
    # The formula holds for gentle curves. At a corner it would overshoot.
    limit = math.sqrt(max(*variances, 0.0)) / 4
    shift = (np.clip(pull, -limit, limit) * measured)[:, None] * normals * field.metric

    # Curvature is noisier than position, so average it along the edge.
    window = [2 * math.ceil(3 * math.sqrt(max(variance, 0.0))) + 1 for variance in variances]
    canvas = np.zeros(edges.shape, np.float32)

    def local_sum(values: Array) -> Array:
        canvas[edges] = values
        return np.asarray(ndimage.uniform_filter(canvas, window, mode="constant")[edges], float)

    weight = np.maximum(local_sum(measured), 0.5 / math.prod(window))
    return np.stack([local_sum(component) / weight for component in shift.T], axis=1)
