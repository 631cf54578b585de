"""The cheapest paths along edges from one anchor: Mortensen and Barrett's intelligent scissors."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.arrays import Array
from .._gradient.plan import Lengths
from .derivative import kernel_sigma, parabola_vertex
from .graph import STEPS, flat_indices, shortest_paths, walk_back
from .noise import TRUNCATE, gaussian
from .pixels import PixelSampler, each_once
from .significance import ROUNDOFF
from .strength import FACTOR, RADIUS, LocalGradient, Strongest, choose_scale, lengths

#: Choice: a step along a clear edge costs this much, and one off any edge 1 more. So a path takes a
#: detour of up to 20 times the length of a gap.
_ON_EDGE = 0.05
#: Choice: edges from this share of the anchor's strength cost much the same. With a higher share a
#: path leaves its edge for a stronger one nearby, and with a lower one it follows texture.
_STRONG = 1 / 3
#: Choice: a tree must reach this multiple of the distance to a path's end, as the path may bulge.
_BULGE = 1.25
#: Choice: how often a path is smoothed and moved onto the ridge. Each time delays the path.
_CENTRING_ROUNDS = 3
#: Choice: the least gradient, over the anchor's, whose logarithm is taken. It only has to be small.
_LOG_FLOOR = 1e-3


class AnchorTree:
    """The cheapest paths from `anchor` to everywhere in a 2D image.

    Building it solves the pixels within `radius`. A path to further off is found on coarser cells,
    whose tree is built when first needed, and then on ever finer cells beside that route.
    `avoid` is a path whose edge is not to be used again. Positions are array indices.
    """

    def __init__(
        self,
        image: Any,
        anchor: ArrayLike,
        *,
        spacing: Lengths = None,
        channel_axis: int | None = None,
        radius: int = RADIUS,
        avoid: Array | None = None,
    ) -> None:
        if not isinstance(image, PixelSampler):
            image = PixelSampler(image, spacing, channel_axis, (2,))
        self._pixels: PixelSampler = image
        self.anchor = check_inside(image, "anchor", anchor)
        self._root = self._nearest_pixel(self.anchor)
        size, self._strength = choose_scale(image, self._root)
        self._sigma = kernel_sigma(size)
        # The half width, in pixels, of an edge's ridge in the gradient.
        self._ridge = math.ceil(2 * self._sigma) + 1
        self._gradient = PixelSampler(LocalGradient(image, size), None, 2, (2,))
        self._levels = {1: self._gradient}
        self._radius = min(radius, RADIUS)
        self._avoided = self._beside(avoid)
        self._tree = functools.cache(self._build_tree)
        self._tree(1)

    def path_to(self, point: ArrayLike) -> Array:
        """Return the path (K × 2) from the anchor to `point`, which is held inside the image."""
        last = np.array(self._pixels.shape) - 0.5
        point = self._pixels.point("point", point).clip(-0.5, last)
        target = self._nearest_pixel(point)
        needed = _BULGE * np.abs(target - self._root).max() / self._radius
        cell = 1 if needed <= 1 else FACTOR ** math.ceil(math.log(needed, FACTOR))
        cells, predecessors = self._tree(cell)
        route = walk_back(cells, predecessors, target // cell)
        while cell > 1:
            cell //= FACTOR
            cells = _finer_cells(route, self._level(cell).shape)
            route = walk_back(cells, self._solve(cells, cell), target // cell)
        return np.vstack([self.anchor, self._centred(self._straightened(route))[1:-1], point])

    def snap(self, point: ArrayLike) -> Array:
        """Return the place on the strongest edge within a few pixels of `point`, or else itself."""
        point = check_inside(self._pixels, "point", point)
        reach = self._ridge + 1
        places = self._nearest_pixel(point) + _square(-reach, reach + 1)
        gradient = np.nan_to_num(self._gradient.at(places))
        heights = lengths(gradient)
        best = np.argmax(heights * gaussian(lengths(places - point) / reach))
        if heights[best] < _STRONG * self._strength:
            return point
        # Centring works on paths, so it is given a short one along the edge.
        along = np.linalg.svd(gradient[best].reshape(-1, 2) / heights[best])[2][1]
        path = self._centred(places[best] + np.outer(np.arange(-2, 3), along))
        return np.asarray(path[len(path) // 2])

    def _nearest_pixel(self, point: Array) -> Array:
        return np.asarray(np.rint(point).clip(0, np.array(self._pixels.shape) - 1), np.intp)

    def _beside(self, path: Array | None) -> Array:
        """Return the pixels on which a path's edge shows."""
        if path is None:
            return np.zeros((0, 2), np.intp)
        return self._pixels.near(path[:, None] + _square(-self._ridge, self._ridge + 1))

    def _cost(self, across: Array) -> Array:
        """Return the cost per length, from the gradient across a step."""
        return np.asarray(_ON_EDGE + self._off_edge(across))

    def _off_edge(self, gradient: Array) -> Array:
        """Return 1 where there is no gradient, falling smoothly to 0 on a strong edge."""
        return np.asarray(1 / (1 + (gradient / self._strength / _STRONG) ** 2) ** 2)

    def _level(self, cell: int) -> PixelSampler:
        """Return the gradient, or its greatest magnitude in cells of so many pixels a side."""
        if cell not in self._levels:
            self._levels[cell] = PixelSampler(Strongest(self._level(cell // FACTOR)), None, 2, (2,))
        return self._levels[cell]

    def _build_tree(self, cell: int) -> tuple[Array, Array]:
        """Return the cells around the anchor, and the one before each on its cheapest path."""
        low = np.maximum(self._root // cell - self._radius, 0)
        high = np.minimum(self._root // cell + self._radius + 1, self._level(cell).shape)
        cells = np.indices(high - low).reshape(2, -1).T + low
        return cells, self._solve(cells, cell)

    def _solve(self, cells: Array, cell: int) -> Array:
        """Return the predecessor of each of these cells on its cheapest path from the anchor."""
        values = self._level(cell).at(cells)
        normals = STEPS[:, ::-1] * (1, -1) / np.linalg.norm(STEPS, axis=1, keepdims=True)
        if cell == 1:
            values = np.tensordot(normals, values.reshape(len(cells), -1, 2), (1, 2))
        costs = self._cost(lengths(values)) * np.ones((len(STEPS), 1))
        if len(self._avoided):
            shape = self._pixels.shape
            used = np.isin(flat_indices(cells, shape), flat_indices(self._avoided // cell, shape))
            costs[:, used] = 1 + _ON_EDGE
        return shortest_paths(cells, costs, self._root // cell, self._pixels.spacing)

    def _straightened(self, route: Array) -> Array:
        """Cross each gap in a straight line. On a grid, many crooked paths are as short."""
        in_gap = self._cost(lengths(self._gradient.at(route))) > 1
        in_gap[[0, -1]] = False
        steps = np.arange(len(route))
        return np.column_stack(
            [np.interp(steps, steps[~in_gap], each[~in_gap]) for each in route.T]
        )

    def _centred(self, path: Array) -> Array:
        """Move a path onto the ridge of the gradient across it."""
        if len(path) < 3:
            return path
        for _ in range(_CENTRING_ROUNDS):
            path = _smoothed(path, self._sigma)
            # Directions are noisier than positions, so they are smoothed twice as far.
            tangents = np.gradient(_smoothed(path, 2 * self._sigma), axis=0)
            normals = tangents[:, ::-1] * (1, -1) / lengths(tangents).clip(ROUNDOFF)[:, None]
            path = path + self._ridge_offsets(path, normals)[:, None] * normals
        return np.asarray(path.clip(-0.5, np.array(self._pixels.shape) - 0.5))

    def _ridge_offsets(self, path: Array, normals: Array) -> Array:
        """Return how far along its normal the ridge is from each point, or 0 in a gap."""
        reach = math.ceil(self._sigma) + 1
        offsets = np.arange(-reach, reach + 1.0)
        places = path[:, None] + offsets[:, None] * normals[:, None]
        gradient = np.nan_to_num(self._gradient.interpolate(places)) / self._strength
        across = np.einsum("pock,pk->poc", gradient.reshape(*places.shape[:2], -1, 2), normals)
        # Only the edge's own colour and polarity count, and not the far side of a thin line.
        colours = across[:, reach] / lengths(across[:, reach])[:, None].clip(ROUNDOFF)
        heights = np.einsum("poc,pc->po", across, colours).clip(_LOG_FLOOR)
        heights = ndimage.gaussian_filter1d(heights, self._sigma, axis=0, mode="nearest")
        top = np.argmax(heights[:, 1:-1], axis=1) + 1
        before, peak, after = (heights[np.arange(len(path)), top + k] for k in (-1, 0, 1))
        # The ridge is nearly a Gaussian, whose logarithm is a parabola.
        vertex = parabola_vertex(*np.log([before, peak, after])).clip(-1, 1)
        return np.where(self._off_edge(peak * self._strength) < 0.5, offsets[top] + vertex, 0)


def check_inside(pixels: PixelSampler, name: str, value: ArrayLike) -> Array:
    """Check a position that must lie in the image."""
    point = pixels.point(name, value)
    if not pixels.contains(point):
        raise ValueError(
            f"{name} must lie in the image of shape {pixels.shape}, got {point.tolist()}; "
            "positions are array indices (row, column)"
        )
    return point


def _square(low: int, high: int) -> Array:
    return np.asarray(np.indices((high - low,) * 2).reshape(2, -1).T + low)


def _finer_cells(route: Array, shape: tuple[int, ...]) -> Array:
    """Return the cells of the next finer level on and beside a route, in row order."""
    return each_once(route[:, None] * FACTOR + _square(-FACTOR, 2 * FACTOR), shape)


def _smoothed(path: Array, sigma: float) -> Array:
    """Smooth a path, and keep its ends where they are."""
    margin = math.ceil(TRUNCATE * sigma)
    padded = np.pad(path, [(margin, margin), (0, 0)], "reflect", reflect_type="odd")
    return np.asarray(ndimage.gaussian_filter1d(padded, sigma, axis=0)[margin:-margin])
