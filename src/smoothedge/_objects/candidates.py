"""Several readings of what a box holds, and the measures by which they are ranked.

One cut cannot tell a faint round tumour from a bright thin bone, because each needs its own
first guess at the object's colours. So each guess gets a cut.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .energy import USUAL_MARGIN, Energy
from .grid import blur

#: The ellipses that are tried, as changes to the usual radius.
_RADII = (-0.13, 0.0, 0.15)
#: Those that are tried for a box with no margin.
_TIGHT = (0.2, 0.32)
#: The first and last of four clusters of colour, from dark to bright, that make up each guess.
_CLUSTERS = ((0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (1, 2), (2, 3), (0, 3))


class Boundaries(NamedTuple):
    """A value for each mask."""

    #: The share of the boundary that is not on an edge.
    gaps: Array
    #: What lies against the box, and what the image's border cuts, as shares of the boundary.
    on_box: Array
    on_border: Array
    #: The mean gradient on the boundary.
    steepness: Array


def propose(energy: Energy, inside: Array | None = None) -> list[Array]:
    """Return masks: some that keep near an ellipse, and some that follow a range of colours.

    If the cells `inside` are given, the ranges are those that hold their colours.
    """
    weights = energy.weights
    depth = _depth_in_ellipse(energy)
    gains = [
        energy.likeness(np.clip(0.5 + 2 * (depth + change), 0, 1))
        + weights.shape_pull * np.clip(depth + change, -0.5, 0.5)
        for change in _RADII
    ]
    central = np.clip(0.7 + 2 * depth, 0, 1)
    cluster = _cluster(energy.colours, central >= min(0.5, central.max()))
    pull = weights.colour_pull * np.clip(depth, -0.5 * energy.ordinary, 0.5)
    for first, last in _CLUSTERS:
        chosen = (cluster >= first) & (cluster <= last)
        if inside is None or chosen[tuple(inside.T)].any():
            gains.append(energy.likeness(central * chosen) + pull)
    if inside is not None:
        gains += _similarities(energy, inside)
    gains = [gain - energy.rim_loss for gain in gains]
    if inside is None:
        # The user may have left no margin at all.
        for change in _TIGHT:
            wide = np.clip(0.5 + 2 * (depth + change), 0, 1)
            gains.append(
                energy.likeness(wide) + weights.colour_pull * np.clip(depth + change, -0.5, 0.5)
            )
    return [energy.cut(gain, weights.candidate_stiffness) for gain in gains]


def fit_to_box(energy: Energy, masks: Array) -> Array:
    """Return a row for each mask, which tells how unlikely a user was to draw this box around it.

    The mask leaves much of the box unused, lacks edges, looks like the rest of the window, or
    fills the box with no edges to show for it.
    """
    margins = []
    for axis in range(masks.ndim - 1):
        others = tuple(k for k in range(masks.ndim - 1) if k != axis)
        spans = np.asarray(masks.any(axis=tuple(k + 1 for k in others)))
        spans = spans[:, energy.in_box.any(axis=others)]
        margins += [ends.argmax(axis=1) / ends.shape[1] for ends in (spans, spans[:, ::-1])]
    unused = np.maximum(np.array(margins) - 2 * USUAL_MARGIN, 0).mean(axis=0)
    gaps, on_box, on_border, _ = judge_boundaries(energy, masks)
    # A loose box is excused if there is no doubt about the outline.
    excused = np.minimum(0.2 + gaps / 0.15, 1)
    # The limits keep one perfect or hopeless measure from deciding alone.
    measures = [
        np.minimum(unused, 0.15) ** 2 * excused,
        np.log(0.03 + np.minimum(gaps + on_border / 4, 1)),
        np.log(0.02 + energy.appearance.overlaps(masks, ~masks)),
        np.sqrt(on_box) * gaps,
    ]
    return np.column_stack(measures)


def judge_boundaries(energy: Energy, masks: Array) -> Boundaries:
    """Return how well edges close each mask, in terms that do not depend on the window's size."""
    count, ndim = len(masks), masks.ndim - 1
    rims, normals = _rims(energy, masks)
    length = rims.sum(axis=1) + 1e-6
    cells, strength = masks.reshape(count, -1).astype(np.float32), energy.strength.ravel()
    # Only the slope across a boundary closes it: a cut through a vessel is near edges too.
    slopes = energy.slopes.reshape(ndim, -1, len(strength))
    across = np.sqrt(np.square(np.einsum("akn,acn->kcn", normals, slopes)).sum(axis=1))
    across /= rims + 1e-6
    # An edge must stand out from the object's own texture, and not vanish beside its other edges.
    core = cells * blur(masks.astype(np.float32), [1.5] * ndim).reshape(count, -1) ** 8
    # A thin object has no core that its edges leave alone, so the window's texture stands in.
    usual, stand_in = np.median(strength), cells.sum(axis=1) / 20 + 1e-9
    roots = core @ np.sqrt(strength) + stand_in * np.sqrt(usual)
    texture = np.square(roots / (core.sum(axis=1) + stand_in))
    steepness = rims @ strength / length
    least = np.maximum(2 * np.minimum(texture, 2 * usual), steepness / 8)
    ratio = np.minimum(across / (least[:, None] + 1e-4), 100)
    gaps = (rims / (1 + np.square(np.square(ratio)))).sum(axis=1) / length

    beyond = blur((~energy.in_box).astype(np.float32), [1.0] * ndim)
    border = np.ones(masks.shape[1:], bool)
    border[tuple(slice(1, -1) if side > 2 else slice(None) for side in masks.shape[1:])] = False
    faces = length * energy.steps.min()
    on_box, on_border = cells @ (beyond > 0.03).ravel() / faces, cells @ border.ravel() / faces
    return Boundaries(gaps, on_box, np.minimum(on_border, 1), steepness)


def _similarities(energy: Energy, inside: Array) -> list[Array]:
    """Return gains for being near the colour of the cells `inside`, from strict to lenient."""
    around = blur(energy.colours, [0.7] * inside.shape[1])[(slice(None), *inside.T)]
    colours = np.moveaxis(energy.colours, 0, -1)
    distance = np.sqrt(np.square(colours - np.median(around, axis=1)).sum(axis=-1))
    ordered = np.sort(distance.ravel()[::3])
    widest = ordered[len(ordered) * 49 // 50] / 2 + 1e-4
    tolerances = np.geomspace(max(2 * ordered[len(ordered) // 8], widest / 16), widest, 4)
    # As strong as the pull to an ellipse, so that a thin object pays for its long boundary.
    gain = energy.weights.shape_pull
    return [gain * np.maximum(1 - distance / float(tolerance), -1) for tolerance in tolerances]


def _depth_in_ellipse(energy: Energy) -> Array:
    weights = energy.weights
    return (weights.radius_2d if energy.radius.ndim == 2 else weights.radius_3d) - energy.radius


def _rims(energy: Energy, masks: Array) -> tuple[Array, Array]:
    """Return how much of each mask's boundary lies in each cell, and the same as vectors."""
    normals = np.zeros((masks.ndim - 1, *masks.shape), np.float32)
    for axis, step in enumerate(energy.steps, 1):
        source, target = np.moveaxis(masks, axis, 0), np.moveaxis(normals[axis - 1], axis, 0)
        faces = np.subtract(source[1:], source[:-1], dtype=np.float32) * float(0.5 / step)
        target[1:] += faces
        target[:-1] += faces
    normals = normals.reshape(len(normals), len(masks), -1)
    return np.sqrt(np.square(normals).sum(axis=0)), normals


def _cluster(colours: Array, where: Array) -> Array:
    """Return each cell's cluster, by a few rounds of k-means on the cells `where`."""

    def nearest(points: Array) -> Array:
        return np.asarray((2 * points.T @ centres - np.square(centres).sum(axis=0)).argmax(axis=1))

    sample = colours[:, where]
    sample = sample[:, :: 1 + sample.shape[1] // 500]
    ranks = (np.linspace(0.04, 0.96, 4) * sample.shape[1]).astype(int)
    centres = sample[:, np.argsort(sample[0])[ranks]]
    for _ in range(4):
        members = nearest(sample)[:, None] == np.arange(4)
        centres = (sample @ members + 1e-3 * centres) / (members.sum(axis=0) + 1e-3)
    return nearest(colours.reshape(len(colours), -1)).reshape(where.shape)
