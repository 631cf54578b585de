"""Linking the sub-pixel points of a 2D image into ordered curves, and measuring those."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Floats, Integers, Mask
from .._base.jit import compiled
from .._gradient.plan import FilterPlan, Lengths
from .points import FramePoints

#: Points further apart than this, in pixels, are not neighbours on a curve.
_LONGEST_LINK = 2.3
#: Half of the 5×5 neighbourhood, so that each pair comes up once.
_OFFSETS = [(dy, dx) for dy in range(3) for dx in range(-2, 3) if (dy, dx) > (0, 0)]


def trace_contours(
    points: FramePoints, plan: FilterPlan, colour: bool, min_length: float
) -> list[Floats]:
    """Return the curves through the points of one 2D frame."""
    if not len(points.pixels):
        return []
    tangents = points.slopes[:, ::-1] * (1, -1)
    length = np.hypot(*tangents.T)
    tangents = tangents / np.where(length > 0, length, 1)[:, None]
    partners = np.full((len(tangents), 2), -1, np.int64)
    _join_ends(_possible_links(points, tangents, colour), partners)
    order, stops = np.empty(2 * len(partners), np.int64), np.empty(len(partners), np.int64)
    chains = _follow_chains(partners, np.zeros(len(partners), bool), order, stops)

    contours = []
    for chain in np.split(order, stops[:chains])[:-1]:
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


def _possible_links(points: FramePoints, tangents: Floats, colour: bool) -> Integers:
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
    # Where neither point has a direction, a link along an axis goes before one that cuts a corner.
    blind = points.bridged[first] & points.bridged[second]
    distance[blind] = np.hypot(*np.transpose(_OFFSETS))[slot[blind]]
    rank = np.argsort((distance + bridge * _LONGEST_LINK)[possible], kind="stable")
    return np.ascontiguousarray(links[possible][rank], np.int64)


@compiled
def _join_ends(links: Integers, partners: Integers) -> None:
    """Accept each of `links` in turn if both of its ends are still free (-1) in `partners`."""
    for k in range(len(links)):
        a, end_a, b, end_b = links[k, 0], links[k, 1], links[k, 2], links[k, 3]
        if end_a < 0:
            end_a, end_b = int(partners[a, 0] >= 0), int(partners[b, 0] >= 0)
        if partners[a, end_a] >= 0 or partners[b, end_b] >= 0:
            continue
        # Three points that all touch are a bend in a line, not a closed curve.
        if partners[a, 1 - end_a] < 0 or partners[a, 1 - end_a] != partners[b, 1 - end_b]:
            partners[a, end_a], partners[b, end_b] = b, a


@compiled
def _follow_chains(partners: Integers, seen: Mask, order: Integers, stops: Integers) -> int:
    """List the points of all chains in `order`, and where each chain `stops`. Count the chains.

    A closed chain repeats its first point. A point on its own is no chain.
    """
    count = chains = 0
    for degree in range(1, 3):  # Open chains go first, so that they start at an end.
        for start in range(len(partners)):
            if seen[start] or int(partners[start, 0] >= 0) + int(partners[start, 1] >= 0) != degree:
                continue
            previous, point = -1, start
            while point >= 0:
                order[count] = point
                count += 1
                if seen[point]:
                    break
                seen[point] = True
                previous, point = point, partners[point, int(partners[point, 0] == previous)]
            stops[chains] = count
            chains += 1
    return chains


def measure_contours(contours: Iterable[ArrayLike], *, spacing: Lengths = None) -> dict[str, Array]:
    """Measure 2D curves in the units of `spacing`.

    Parameters
    ----------
    contours : iterable of array_like, each of shape (K, 2)
        Rows and columns as array indices, from `find_edge_contours` or from
        ``skimage.measure.find_contours``. A curve is closed if it ends on its first point.
    spacing : float or pair of float, optional
        The distance between rows and between columns. The default is 1.

    Returns
    -------
    dict of ndarray
        One value for each contour under each key, ready for ``pandas.DataFrame``:

        - ``"length"``: along the curve.
        - ``"closed"``: whether it is closed.
        - ``"area"``: inside it, holes included; NaN if it is open.
        - ``"centroid-0"``, ``"centroid-1"``: of the area, or of the line if it encloses none.

    Examples
    --------
    >>> import smoothedge
    >>> square = [(0, 0), (0, 2), (2, 2), (2, 0), (0, 0)]
    >>> table = smoothedge.measure_contours([square], spacing=(1.0, 0.5))
    >>> table["length"], table["area"], table["centroid-1"]
    (array([6.]), array([2.]), array([0.5]))
    """
    steps = checks.per_axis("spacing", 1 if spacing is None else spacing, 2, checks.positive)
    if not np.iterable(contours):
        raise TypeError(f"contours must be a list of (K, 2) arrays, got {contours!r}")
    curves = [_as_curve(number, contour) for number, contour in enumerate(contours)]
    counts = np.array([len(curve) for curve in curves], int)
    points = np.concatenate([np.zeros((0, 2)), *curves]) * steps
    first = np.cumsum(counts) - counts
    owner = np.repeat(np.arange(len(curves)), counts)
    closed = (counts > 2) & (points[first] == points[first + counts - 1]).all(axis=1)

    # Measuring from each curve's first point keeps the shoelace sums from cancelling.
    local = points - points[first][owner]
    within = owner[1:] == owner[:-1]
    start, end, owner = local[:-1][within], local[1:][within], owner[1:][within]

    def total(values: Array) -> Array:
        return np.asarray(np.bincount(owner, values, len(curves)), float)

    segments = np.hypot(*(end - start).T)
    triangles = (start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]) / 2
    length, area = total(segments), total(triangles)
    solid = closed & (np.abs(area) > 1e-9 * length**2)
    weights = np.where(solid[owner], triangles / 3, segments / 2)
    mass = np.where(solid, area, np.where(length > 0, length, 1))
    return {
        "length": length,
        "closed": closed,
        "area": np.where(closed, np.abs(area), np.nan),
        **{
            f"centroid-{axis}": points[first, axis] + total(weights * (start + end)[:, axis]) / mass
            for axis in range(2)
        },
    }


def _as_curve(number: int, contour: ArrayLike) -> Array:
    name = f"contours[{number}]"
    curve = checks.real_array(name, contour)
    if curve.ndim != 2 or curve.shape[1] != 2 or not len(curve):
        hint = "; to measure one contour, pass [contour]" if curve.shape == (2,) else ""
        raise ValueError(f"{name} must have shape (K, 2) with K ≥ 1, got {curve.shape}{hint}")
    if not np.isfinite(curve).all():
        raise ValueError(f"{name} must have finite coordinates, got NaN or infinity")
    return curve
