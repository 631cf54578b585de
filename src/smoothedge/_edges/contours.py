"""Linking the sub-pixel points of a 2D image into ordered curves."""

import numpy as np

from .._base.arrays import Array
from .._gradient.plan import FilterPlan
from .measure import measure_contours
from .points import FramePoints

#: Points further apart than this, in pixels, are not neighbours on a curve.
_LONGEST_LINK = 2.3
#: Half of the 5×5 neighbourhood, so that each pair comes up once.
_OFFSETS = [(dy, dx) for dy in range(3) for dx in range(-2, 3) if (dy, dx) > (0, 0)]


def trace_contours(
    points: FramePoints, plan: FilterPlan, colour: bool, min_length: float
) -> list[Array]:
    """Return the curves through the points of one 2D frame."""
    from .chains import follow_chains, join_ends

    if not len(points.pixels):
        return []
    tangents = points.slopes[:, ::-1] * (1, -1)
    length = np.hypot(*tangents.T)
    tangents = tangents / np.where(length > 0, length, 1)[:, None]
    partners = np.full((len(tangents), 2), -1, np.int64)
    join_ends(_possible_links(points, tangents, colour), partners)
    order, stops = follow_chains(partners)

    contours = []
    for chain in np.split(order, stops[:-1]) if len(stops) else []:
        curve = points.positions[chain]
        forwards = np.sum(np.diff(curve, axis=0) * tangents[chain[1:]]) >= 0
        # Swapping the axes mirrors the picture, so the direction of travel turns with them.
        swapped = plan.axes[0] > plan.axes[1]
        contours.append(curve[:: 1 if forwards != swapped else -1])
    if min_length:
        lengths = measure_contours(contours, spacing=plan.spacing)["length"]
        contours = [
            curve for curve, keep in zip(contours, lengths >= min_length, strict=True) if keep
        ]
    return [np.ascontiguousarray(curve[:, np.argsort(plan.axes)]) for curve in contours]


def _possible_links(points: FramePoints, tangents: Array, colour: bool) -> Array:
    """Return rows of (point, its end, other point, its end), best first.

    End 1 lies ahead along a point's tangent, and end 0 behind. -1 stands for whichever is free.
    """
    y, x = points.pixels.T
    number = np.full((y.max() + 3, x.max() + 3), -1, np.int32)  # Columns -1 and -2 wrap to padding.
    number[y, x] = np.arange(len(y))
    others = np.stack([number[y + dy, x + dx] for dy, dx in _OFFSETS], axis=1)
    first, slot = np.nonzero(others >= 0)
    second = others[first, slot]

    step = points.positions[second] - points.positions[first]
    distance = np.hypot(*step.T)
    agreement = np.einsum("ij,ij->i", tangents[first], tangents[second])
    # A colour edge has no brighter side, so its tangent may flip from one point to the next.
    flipped = (agreement < 0) & colour
    course = tangents[first] + np.where(flipped[:, None], -tangents[second], tangents[second])
    progress = np.einsum("ij,ij->i", step, course) / np.maximum(np.hypot(*course.T), 1e-9)
    ahead = progress > 0
    links = np.stack([first, ahead, second, ahead == flipped], axis=1)
    # Close points may lie side by side, but a long link must follow the edge.
    follows = (distance < 1) | (np.abs(progress) > distance / 2)
    possible = (distance <= _LONGEST_LINK) & (flipped | (agreement > 0)) & follows

    bridge = points.bridged[first] | points.bridged[second]
    links[bridge, 1::2] = -1
    touching = np.abs(np.array(_OFFSETS)).max(axis=1)[slot] == 1
    possible = np.where(bridge, touching, possible)
    rank = np.argsort((distance + bridge * _LONGEST_LINK)[possible], kind="stable")
    return np.asarray(links[possible][rank], np.int64)
