"""The cheapest paths along edges from one anchor: Mortensen and Barrett's intelligent scissors."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from .._gradient import run
from .._gradient.plan import Array, Lengths, make_plan
from .pixels import Pixels

#: Kernels that smooth by 1, 1.4, 2, 2.8 and 4 pixels.
_SIZES = (7, 11, 19, 35, 67)
#: An edge is clear if it is this many times the usual gradient around it.
_CLEAR = 6
#: The side of the tiles in which the gradient is computed.
_TILE = 128
#: How far from its anchor, in cells, a tree reaches.
_RADIUS = 160
#: A step along a clear edge costs this much, and one off any edge 1 more. So a path takes a detour
#: of up to 20 times the length of a gap.
_ON_EDGE = 0.05
#: Each pixel is joined to these neighbours, and by them to the opposite ones.
_STEPS = np.array([(0, 1), (1, 1), (1, 0), (1, -1)])


class Gradient:
    """An image's gradient per pixel, as a lazy array of rows × columns × 2. It is 0 near NaN."""

    def __init__(self, pixels: Pixels, size: int) -> None:
        self._pixels, self._size = pixels, size
        self.shape, self.dtype = (*pixels.shape, 2), np.dtype(np.float64)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        shape = self._pixels.shape
        low, high = np.array([k.indices(n)[:2] for k, n in zip(key, shape, strict=False)]).T
        if np.any(high <= low):
            return np.zeros((0, 0, 0))
        first = np.maximum(low - self._size // 2, 0)
        box = self._pixels.box(first, np.minimum(high + self._size // 2, shape))
        plan = make_plan(box.shape, size=self._size, channel_axis=2, workers=1)
        y, x = map(slice, low - first, high - first)
        gradient = run.combined_gradient(box, plan)[:, y, x]
        return np.moveaxis(np.where(np.isfinite(gradient).all(axis=0), gradient, 0), 0, -1)


class AnchorTree:
    """The cheapest paths from `anchor` to everywhere in a 2D image.

    Building it solves the pixels within `radius`. A path to further off is found on coarser cells,
    whose tree is built when first needed, and then on the pixels beside that route.
    `avoid` is a path whose edge is not to be used again. Positions are array indices.
    """

    def __init__(
        self,
        image: Any,
        anchor: ArrayLike,
        *,
        spacing: Lengths = None,
        channel_axis: int | None = None,
        radius: int = _RADIUS,
        avoid: Array | None = None,
    ) -> None:
        if not isinstance(image, Pixels):
            image = Pixels(image, spacing, channel_axis, (2,))
        self._pixels: Pixels = image
        self.anchor = check_inside(image, "anchor", anchor)
        self._root = self._nearest_pixel(self.anchor)
        size, self._strength = _choose_scale(image, self._root)
        self._sigma = math.sqrt(size - 3) / 2
        self._source = Gradient(image, size)
        self._gradient = Pixels(self._source, None, 2, (2,))
        self._radius = min(radius, _RADIUS)
        self._avoided = self._beside(avoid)
        self._tree = functools.cache(self._build_tree)
        self._tree(1)

    def path_to(self, point: ArrayLike) -> Array:
        """Return the path (K × 2) from the anchor to `point`, which is held inside the image."""
        last = np.array(self._pixels.shape) - 0.5
        point = self._pixels.point("point", point).clip(-0.5, last)
        target = self._nearest_pixel(point)
        # A path may bulge, so the tree must reach well past its end.
        needed = 1.25 * np.abs(target - self._root).max() / self._radius
        cell = 1 if needed <= 1 else 4 ** math.ceil(math.log(needed, 4))
        cells, predecessors = self._tree(cell)
        route = _walk_back(cells, predecessors, target // cell)
        if cell > 1:
            route = self._along(route, cell, target)
        path = self._centred(route)
        ends = [self.anchor[None], point[None]]
        return np.concatenate([ends[0], path[1:-1], ends[1]])

    def snap(self, point: ArrayLike) -> Array:
        """Return the place on the strongest edge within a few pixels of `point`, or else itself."""
        point = check_inside(self._pixels, "point", point)
        reach = math.ceil(2 * self._sigma) + 2
        around = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
        places = self._nearest_pixel(point) + around
        gradient = np.nan_to_num(self._gradient.at(places))
        heights = np.hypot(*gradient.T)
        best = np.argmax(heights * np.exp(-0.5 * np.sum((places - point) ** 2, axis=1) / reach**2))
        if 3 * heights[best] < self._strength:
            return point
        along = gradient[best, ::-1] * (1, -1) / heights[best]
        return np.asarray(self._centred(places[best] + np.outer(np.arange(-2, 3), along))[2])

    def _nearest_pixel(self, point: Array) -> Array:
        return np.asarray(np.rint(point).clip(0, np.array(self._pixels.shape) - 1), np.intp)

    def _beside(self, path: Array | None) -> Array:
        """Return the flat indices of the pixels on which a path's edge shows."""
        if path is None:
            return np.zeros(0, np.intp)
        reach = math.ceil(2 * self._sigma) + 1
        around = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
        return _flat(self._pixels.near(path[:, None] + around), self._pixels.shape)

    def _cost(self, across: Array) -> Array:
        """Return the cost per length, from the gradient across a step.

        Edges from a third of the anchor's strength cost much the same, so that the path does not
        leave its edge for a stronger one nearby.
        """
        return np.asarray(_ON_EDGE + 1 / (1 + (3 * across / self._strength) ** 2) ** 2)

    def _step_costs(self, cells: Array, gradient: Array) -> Array:
        """Return the cost per length (steps × pixels) of each step at each pixel."""
        normals = _STEPS[:, ::-1] * (1, -1) / np.linalg.norm(_STEPS, axis=1, keepdims=True)
        costs = self._cost(normals @ gradient.T)
        if len(self._avoided):
            costs[:, np.isin(_flat(cells, self._pixels.shape), self._avoided)] = 1 + _ON_EDGE
        return costs

    def _build_tree(self, cell: int) -> tuple[Array, Array]:
        """Return the cells around the anchor, and the one before each on its cheapest path."""
        shape, root = np.array(self._pixels.shape), self._root // cell
        low = np.maximum(root - self._radius, 0)
        high = np.minimum(root + self._radius + 1, -(-shape // cell))
        cells = np.indices(high - low).reshape(2, -1).T + low
        if cell == 1:
            costs = self._step_costs(cells, self._gradient.box(low, high).reshape(-1, 2))
        else:
            costs = np.tile(self._cost(self._strongest(low, high, cell)).ravel(), (len(_STEPS), 1))
            avoided = np.stack(np.unravel_index(self._avoided, tuple(shape)), axis=-1) // cell
            costs[:, np.isin(_flat(cells, shape), _flat(avoided, shape))] = 1 + _ON_EDGE
        return cells, _shortest_paths(cells, costs, root, self._pixels.spacing)

    def _strongest(self, low: Array, high: Array, cell: int) -> Array:
        """Return the greatest gradient in each cell, from tiles so that memory stays small."""
        strongest, side = np.empty(high - low), max(8 * _TILE // cell, 1)
        for y in range(low[0], high[0], side):
            for x in range(low[1], high[1], side):
                first = np.array([y, x])
                last = np.minimum(first + side, high)
                gradient = self._source[tuple(map(slice, first * cell, last * cell))]
                squares = (gradient[..., 0] / self._strength) ** 2
                squares += (gradient[..., 1] / self._strength) ** 2
                for axis in (0, 1):
                    starts = np.arange(0, squares.shape[axis], cell)
                    squares = np.maximum.reduceat(squares, starts, axis)
                strongest[tuple(map(slice, first - low, last - low))] = np.sqrt(squares)
        return strongest * self._strength

    def _along(self, route: Array, cell: int, target: Array) -> Array:
        """Return the cheapest path of pixels within a cell of a coarse route."""
        shape = np.array(self._pixels.shape)
        beside = (route[:, None] + np.indices((3, 3)).reshape(2, -1).T - 1).reshape(-1, 2)
        beside = np.unique(beside, axis=0)
        pixels = (beside[:, None] * cell + np.indices((cell, cell)).reshape(2, -1).T).reshape(-1, 2)
        pixels = pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)]
        pixels = pixels[np.argsort(_flat(pixels, shape))]
        costs = self._step_costs(pixels, self._gradient.at(pixels))
        predecessors = _shortest_paths(pixels, costs, self._root, self._pixels.spacing)
        return _walk_back(pixels, predecessors, target)

    def _centred(self, route: Array) -> Array:
        """Move a path of pixels onto the ridge of the gradient across it."""
        path = route.astype(float)
        if len(path) < 3:
            return path
        reach = math.ceil(self._sigma) + 1
        offsets, rows = np.arange(-reach, reach + 1.0), np.arange(len(path))
        for _ in range(3):
            path = _smoothed(path, self._sigma)
            tangents = np.gradient(_smoothed(path, 2 * self._sigma), axis=0)
            normals = tangents[:, ::-1] * (1, -1) / np.hypot(*tangents.T).clip(1e-9)[:, None]
            places = path[:, None] + offsets[:, None] * normals[:, None]
            gradient = np.nan_to_num(self._gradient.interpolate(places)) / self._strength
            across = np.einsum("pok,pk->po", gradient, normals)
            # Only the edge's own polarity counts, and not the far side of a thin line.
            across = (across * np.sign(across[:, reach, None])).clip(1e-3)
            across = ndimage.gaussian_filter1d(across, self._sigma, axis=0, mode="nearest")
            top = np.argmax(across[:, 1:-1], axis=1) + 1
            before, peak, after = (np.log(across[rows, top + k]) for k in (-1, 0, 1))
            shifts = offsets[top] + (
                (before - after) / (2 * (before - 2 * peak + after) - 1e-9)
            ).clip(-1, 1)
            # Across a gap there is no ridge to move to.
            on_edge = 1 + _ON_EDGE - self._cost(np.exp(peak) * self._strength) > 0.5
            path = path + (shifts * on_edge)[:, None] * normals
        return np.asarray(path.clip(-0.5, np.array(self._pixels.shape) - 0.5))


def check_inside(pixels: Pixels, name: str, value: ArrayLike) -> Array:
    """Check a position that must lie in the image."""
    point = pixels.point(name, value)
    if not pixels.contains(point):
        raise ValueError(
            f"{name} must lie in the image of shape {pixels.shape}, got {point.tolist()}; "
            "positions are array indices (row, column)"
        )
    return point


def _choose_scale(pixels: Pixels, anchor: Array) -> tuple[int, float]:
    """Return the least size at which the edge at the anchor is clear, and its strength there."""
    low = np.maximum(anchor - _TILE // 4, 0)
    choices = []
    for size in _SIZES:
        gradient = Gradient(pixels, size)[tuple(map(slice, low, anchor + _TILE // 4 + 1))]
        magnitude = np.hypot(gradient[..., 0], gradient[..., 1], dtype=float)
        # A click may miss its edge by a few pixels.
        reach = math.ceil(math.sqrt(size)) + 1
        near = tuple(map(slice, np.maximum(anchor - low - reach, 0), anchor - low + reach + 1))
        strength, usual = float(magnitude[near].max()), float(np.median(magnitude))
        if strength > _CLEAR * usual and strength > 1e-3 * magnitude.max():
            return size, strength
        # In clutter a coarser scale is no clearer, and rounds the corners.
        clarity = strength / usual / size**0.125 if usual else 0.0
        choices.append((-clarity, size, max(strength, _CLEAR * usual) or float(magnitude.max())))
    _, size, strength = min(choices)
    return size, strength or _any_edge(pixels, anchor)


def _any_edge(pixels: Pixels, anchor: Array) -> float:
    """Return a strength for an anchor on flat ground, from as far as the first tree reaches."""
    window = tuple(map(slice, np.maximum(anchor - _RADIUS, 0), anchor + _RADIUS))
    return float(np.abs(Gradient(pixels, _SIZES[0])[window]).max()) or 1.0


def _flat(cells: Array, shape: Any) -> Array:
    return np.asarray(cells[..., 0] * shape[1] + cells[..., 1])


def _find(cells: Array, wanted: Array) -> int:
    return int(np.flatnonzero((cells[:, 0] == wanted[0]) & (cells[:, 1] == wanted[1]))[0])


def _shortest_paths(cells: Array, costs: Array, root: Array, spacing: Array) -> Array:
    """Run Dijkstra's algorithm on cells in row order, and return each one's predecessor."""
    shape = (0, cells[:, 1].max() + 2)  # A spare column keeps rows from joining end to end.
    flat, count = _flat(cells, shape), len(cells)
    wanted = flat + _flat(_STEPS, shape)[:, None]
    neighbours = np.searchsorted(flat, wanted).clip(max=count - 1)
    joined = (flat[neighbours] == wanted).T
    lengths = np.linalg.norm(_STEPS * spacing / spacing.min(), axis=1)[:, None]
    weights = lengths * (costs + np.take_along_axis(costs, neighbours, axis=1))
    starts = np.concatenate([[0], np.cumsum(joined.sum(axis=1))]).astype(np.int32)
    links = (weights.T[joined], neighbours.T[joined].astype(np.int32), starts)
    graph = sparse.csr_array(links, shape=(count, count))
    found = csgraph.dijkstra(
        graph, directed=False, indices=_find(cells, root), return_predecessors=True
    )
    return np.asarray(found[1])


def _walk_back(cells: Array, predecessors: Array, target: Array) -> Array:
    route = [_find(cells, target)]
    while predecessors[route[-1]] >= 0:
        route.append(predecessors[route[-1]])
    return np.asarray(cells[route[::-1]])


def _smoothed(path: Array, sigma: float) -> Array:
    """Smooth a path, and keep its ends where they are."""
    margin = math.ceil(4 * sigma)
    padded = np.pad(path, [(margin, margin), (0, 0)], "reflect", reflect_type="odd")
    return np.asarray(ndimage.gaussian_filter1d(padded, sigma, axis=0)[margin:-margin])
