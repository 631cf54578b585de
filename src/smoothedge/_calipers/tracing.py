"""The cheapest paths along edges: Mortensen and Barrett's intelligent scissors (1995)."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from .._base import checks
from .._base.arrays import Box, Floats, Integers, Sliceable
from .._gradient.plan import Lengths, sigma_for
from .noise import DETECTION, gaussian
from .pixels import ROUNDOFF, PixelSampler, each_once
from .profile import TAIL, parabola_vertex

#: Kernels that smooth by 1, 1.4, 2, 2.8 and 4 pixels.
_SIZES = (7, 11, 19, 35, 67)
#: An edge is clear at this multiple of the median gradient, which in noise is 7 deviations.
_CLEAR = 6
#: How far from an anchor its surroundings are judged: four widths of the widest edge.
_NEAR = 32
#: A tree of paths reaches so many cells from its anchor, which takes about 50 ms to solve. Further
#: off it uses coarser cells, each of which holds `_FACTOR` finer ones along each axis.
_RADIUS, _FACTOR = 160, 4
#: A step along an edge costs at least this share of one off it.
_ON_EDGE = 0.05
#: Edges from this share of the anchor's strength cost much the same, so a path does not leave its
#: edge for a stronger one.
_STRONG = 1 / 3
#: Each cell is joined to these neighbours, and by them to the opposite ones.
_STEPS = np.array([(0, 1), (1, 1), (1, 0), (1, -1)])


def trace_edge(
    image: ArrayLike,
    points: ArrayLike,
    *,
    closed: bool = False,
    spacing: Lengths = None,
    channel_axis: int | None = None,
) -> Floats:
    """Return the cheapest path along edges through some points ("intelligent scissors").

    The path follows edges that are about as strong as the one at each point, or stronger, and
    goes straight across gaps. Where it takes a wrong turn, add a point.

    Parameters
    ----------
    image : array_like
        A 2D image of any real dtype. NaN has no edges. Of a dask or Zarr array, only the
        surroundings of the points are read.
    points : array_like, shape (N, 2)
        Two or more positions on the edge, in order, as array indices.
    closed : bool
        Go on from the last point to the first, by another way.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis, by which paths are long or short.
    channel_axis : int, optional
        The axis of colour channels. A change in any of them is an edge.

    Returns
    -------
    ndarray, shape (K, 2)
        Sub-pixel array indices, about a pixel apart, with the given points among them. A closed
        path repeats its first point, as `measure_contours` expects.

    Raises
    ------
    ValueError
        If no stretch of the path runs along an edge, so that it would only join the points.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> from scipy.special import ndtr
    >>> disc = ndtr(20 - np.hypot(*(np.indices((64, 64)) - 32)))
    >>> path = smoothedge.trace_edge(disc, [(12, 32), (32, 52), (52, 32)], closed=True)
    >>> round(float(np.hypot(*(path - 32).T).mean()), 1)
    20.0
    """
    pixels = PixelSampler(image, spacing, channel_axis)
    closed = checks.flag("closed", closed)
    given = checks.real_array("points", points)
    if given.ndim != 2 or given.shape[1] != 2 or len(given) < 2:
        raise ValueError(f"points must have shape (N, 2) with N at least 2, got {given.shape}")
    stops = [_check_inside(pixels, f"points[{k}]", point) for k, point in enumerate(given)]

    path, gradients, has_edge = stops[0][None], _Gradients(pixels), False
    for first, last in itertools.pairwise(stops + stops[:1] if closed else stops):
        if np.array_equal(first, last):
            continue
        # The way back to the start may be as long as the way out.
        extent = np.abs((path if np.array_equal(last, path[0]) else last) - first).max()
        radius = math.ceil(1.5 * extent) + _NEAR
        tree = AnchorTree(gradients, first, radius=radius, avoid=path if closed else None)
        path = np.concatenate([path, tree.path_to(last)[1:]])
        has_edge = has_edge or tree.evidence(path) > DETECTION
    if not has_edge:
        raise ValueError(
            "no edge between the points stands out of its surroundings, so a path would only join "
            "them. Move them onto the edge; positions are array indices (row, column)"
        )
    return path


class _Gradient:
    """An image's gradient per pixel, as a lazy array: on its last axis, y and x of each channel."""

    def __init__(self, pixels: PixelSampler, size: int) -> None:
        self._pixels, self._sigma = pixels, sigma_for(size)
        self.shape = (*pixels.shape, 2 * pixels.channels)

    def __getitem__(self, key: Box) -> Floats:
        (low, high), margin = _corners(key, self.shape), math.ceil(4 * self._sigma) + 1
        first = np.maximum(low - margin, 0)
        values = self._pixels.box(first, np.minimum(high + margin, self._pixels.shape))
        valid = np.isfinite(values).all(axis=-1, keepdims=True)
        smooth = functools.partial(
            ndimage.gaussian_filter, sigma=self._sigma, axes=(0, 1), mode="nearest"
        )
        smoothed = smooth(np.where(valid, values, 0).astype(float))
        if not valid.all():  # The mean of the valid pixels has no step where they end.
            smoothed /= smooth(valid * 1.0).clip(ROUNDOFF)
        slopes = [ndimage.correlate1d(smoothed, [-0.5, 0, 0.5], k, mode="nearest") for k in (0, 1)]
        gradient = np.stack(slopes, axis=-1).reshape(*values.shape[:2], self.shape[2]) * valid
        return np.asarray(gradient[tuple(map(slice, low - first, high - first))])


class _Strongest:
    """The greatest magnitude in each cell of a finer level, as a lazy array of one channel."""

    def __init__(self, finer: PixelSampler) -> None:
        self._finer, self.shape = finer, (*(-(-n // _FACTOR) for n in finer.shape), 1)

    def __getitem__(self, key: Box) -> Floats:
        low, high = _corners(key, self.shape)
        values = self._finer.box(low * _FACTOR, np.minimum(high * _FACTOR, self._finer.shape))
        values = _lengths(values)[..., None]
        for axis in (0, 1):
            values = np.maximum.reduceat(values, np.arange(0, values.shape[axis], _FACTOR), axis)
        return values


class _Scale(NamedTuple):
    """A kernel, and the gradient that it gives at an anchor and around it."""

    size: int
    peak: float
    usual: float

    @property
    def is_clear(self) -> bool:
        return self.peak > _CLEAR * self.usual


class _Gradients:
    """An image's gradient at each size and in cells of each side, computed where it is read."""

    def __init__(self, pixels: PixelSampler) -> None:
        self.pixels, self.level = pixels, functools.cache(self._level)

    def _level(self, size: int, cell: int) -> PixelSampler:
        if cell == 1:
            return PixelSampler(_Gradient(self.pixels, size), None, 2)
        return PixelSampler(_Strongest(self.level(size, cell // _FACTOR)), None, 2)

    def choose_scale(self, anchor: Integers) -> _Scale:
        """Return the least scale at which the edge at the anchor is clear, or else the clearest.

        It is no finer than the edge's blur, at which the gradient times √σ peaks (Lindeberg, 1998).
        """
        low, peak = np.maximum(anchor - _NEAR, 0), None
        scales, responses = list[_Scale](), list[float]()
        for size in _SIZES:
            magnitude = _lengths(self.level(size, 1).box(low, anchor + _NEAR + 1))
            root_sigma = math.sqrt(sigma_for(size))
            if scales and scales[-1].is_clear and magnitude[peak] * root_sigma < responses[-1]:
                break
            # A click may miss its edge by a few pixels.
            misses = np.abs(np.indices(magnitude.shape).T - (anchor - low)).max(axis=-1).T
            near = np.where(misses <= math.ceil(2 * sigma_for(size)) + 2, magnitude, -1)
            peak = np.unravel_index(np.argmax(near), near.shape)
            # Beyond 4 deviations, only the tail of a further edge is left.
            tail = magnitude.max() * math.exp(-(4**2) / 2) / _CLEAR
            scales.append(_Scale(size, near[peak], max(float(np.median(magnitude)), tail)))
            responses.append(near[peak] * root_sigma)
        if scales[-1].is_clear:
            return scales[-1]
        return max(scales[np.argmax(responses) :], key=lambda each: each.peak / (each.usual or 1))


class AnchorTree:
    """The cheapest paths from `anchor` to everywhere in a 2D image.

    Building it solves the pixels within `radius`. A path to further off is found on coarser cells,
    whose tree is built when first needed, and then on ever finer cells beside that route.
    `avoid` is a path whose edge is not to be used again. Positions are array indices.
    """

    def __init__(
        self,
        image: ArrayLike | Sliceable | _Gradients,
        anchor: ArrayLike,
        *,
        spacing: Lengths = None,
        channel_axis: int | None = None,
        radius: int = _RADIUS,
        avoid: Floats | None = None,
    ) -> None:
        if not isinstance(image, _Gradients):
            image = _Gradients(PixelSampler(image, spacing, channel_axis))
        self._pixels, self.anchor = image.pixels, _check_inside(image.pixels, "anchor", anchor)
        self._root, self._radius = self._nearest_pixel(self.anchor), radius
        size, peak, self._usual = image.choose_scale(self._root)
        self._strength = max(peak, _CLEAR * self._usual)
        self._level, self._sigma = functools.partial(image.level, size), sigma_for(size)
        if not self._strength:  # The anchor is on flat ground, so any edge will do.
            around = self._level(1).box(np.maximum(self._root - _RADIUS, 0), self._root + _RADIUS)
            self._strength = float(np.abs(around).max()) or 1.0
        # From 0 in a clean image, to 1 where the edge is no clearer than its surroundings.
        self._clutter = (_CLEAR * self._usual / self._strength) ** 2
        self._ridge = math.ceil(2 * self._sigma) + 1  # Half the width of an edge in the gradient.
        self._avoided = self._nearest_pixel(np.zeros((0, 2)) if avoid is None else avoid)
        self._tree = functools.cache(self._build_tree)
        # Cells that are narrower than an edge lose none, and take far less time.
        self._cell = _FACTOR if 2 * self._sigma > _FACTOR else 1
        self._tree(self._cell)

    def path_to(self, point: ArrayLike) -> Floats:
        """Return the path (K × 2) from the anchor to `point`, which is held inside the image."""
        point = self._pixels.point("point", point).clip(-0.5, np.array(self._pixels.shape) - 0.5)
        target, cell = self._nearest_pixel(point), self._cell
        # A path may bulge by a quarter beyond its end.
        while 1.25 * np.abs(target - self._root).max() > cell * self._reach(cell):
            cell *= _FACTOR
        route = _walk_back(*self._tree(cell), target // cell)
        while cell > 1:
            cell //= _FACTOR
            finer = route[:, None] * _FACTOR + _square(-_FACTOR, 2 * _FACTOR)
            cells = each_once(finer, self._level(cell).shape)
            route = _walk_back(cells, self._solve(cells, cell), target // cell)
        return self._centred(self._straightened(route), ends=np.array([self.anchor, point]))

    def snap(self, point: ArrayLike) -> Floats:
        """Return the place on the strongest edge within a few pixels of `point`, or else itself."""
        point, reach = _check_inside(self._pixels, "point", point), self._ridge + 1
        places = self._nearest_pixel(point) + _square(-reach, reach + 1)
        gradient = np.nan_to_num(self._level(1).at(places))
        heights = _lengths(gradient)
        best = np.argmax(heights * gaussian(_lengths(places - point) / reach))
        if heights[best] < _STRONG * self._strength:
            return point
        # Centring works on paths, so it is given a short one along the edge.
        along = np.linalg.svd(gradient[best].reshape(-1, 2) / heights[best])[2][1]
        return np.asarray(self._centred(places[best] + np.outer(np.arange(-2, 3), along))[2])

    def evidence(self, path: Floats) -> float:
        """Return by how many deviations the gradient across a path's best stretch stands out.

        Along an edge it keeps its sense and adds up. Through noise it changes sense.
        """
        gradient = self._level(1).at(self._nearest_pixel(path)).reshape(len(path), -1, 2)
        sums = np.cumsum(np.einsum("pck,pk->pc", gradient, self._normals(path)), axis=0)
        # A Rayleigh distribution has its median at √(2 ln 2) deviations, and smoothed noise has an
        # independent value every 2√π·σ pixels.
        deviation = max(self._usual / math.sqrt(2 * math.log(2)), ROUNDOFF * self._strength)
        span = 2 * math.sqrt(math.pi) * self._sigma
        heights = (
            _lengths(sums[n:] - sums[:-n]).max() / n * math.sqrt(max(n / span, 1))
            for n in 2 ** np.arange((len(path) - 1).bit_length())
        )
        return float(max(heights) / deviation)

    def _nearest_pixel(self, point: Floats) -> Integers:
        return np.asarray(np.rint(point).clip(0, np.array(self._pixels.shape) - 1), np.intp)

    def _off_edge(self, gradient: Floats) -> Floats:
        """Return 1 where there is no gradient, falling smoothly to 0 on a strong edge."""
        return np.asarray(1 / (1 + (gradient / self._strength / _STRONG) ** 2) ** 2)

    def _reach(self, cell: int) -> int:
        """Return the radius of a tree in its own cells. The first covers the radius asked for."""
        return min(-(-self._radius // self._cell), _RADIUS) if cell == self._cell else _RADIUS

    def _build_tree(self, cell: int) -> tuple[Integers, Integers]:
        """Return the cells around the anchor, and the one before each on its cheapest path."""
        low = np.maximum(self._root // cell - self._reach(cell), 0)
        high = np.minimum(self._root // cell + self._reach(cell) + 1, self._level(cell).shape)
        cells = np.indices(tuple(high - low)).reshape(2, -1).T + low
        return cells, self._solve(cells, cell)

    def _solve(self, cells: Integers, cell: int) -> Integers:
        """Return the predecessor of each of these cells on its cheapest path from the anchor."""
        if cell > self._cell:
            values = self._level(cell).at(cells)
        else:  # Only the gradient across a step counts.
            values = self._level(1).at(self._nearest_pixel(cells * cell + (cell - 1) / 2))
            normals = _STEPS[:, ::-1] * (1, -1) / np.linalg.norm(_STEPS, axis=1, keepdims=True)
            values = np.tensordot(normals, values.reshape(len(cells), -1, 2), (1, 2))
        costs = self._off_edge(_lengths(values)) * np.ones((len(_STEPS), 1))
        ridge, strides = -(-self._ridge // cell), (self._pixels.shape[1] + 2 * self._ridge, 1)
        avoided = (self._avoided // cell @ strides)[:, None] + _square(-ridge, ridge + 1) @ strides
        costs[:, np.isin(cells @ strides, avoided)] = 1
        costs += max(_ON_EDGE, self._clutter)  # Clutter offers a detour anywhere.
        return _shortest_paths(cells, costs, self._root // cell, self._pixels.spacing)

    def _straightened(self, route: Integers) -> Floats:
        """Cross each gap in a straight line. On a grid, many crooked paths are as short."""
        on_edge = self._off_edge(_lengths(self._level(1).at(route))) < 0.5
        on_edge[[0, -1]] = True
        steps = np.arange(len(route))
        return np.column_stack([np.interp(steps, steps[on_edge], k[on_edge]) for k in route.T])

    def _centred(self, path: Floats, ends: Floats | None = None) -> Floats:
        """Move a path onto the ridge of the gradient across it, and then to its `ends`."""
        for _ in range(3 if len(path) > 2 else 0):
            path = _smoothed(path, self._sigma)
            normals = self._normals(path)
            path = path + self._ridge_offsets(path, normals)[:, None] * normals
        if ends is not None:
            path = np.vstack([ends[0], path[1:-1], ends[1]])
            # In clutter the wiggles are chance, and would add to the length. What smoothing takes
            # from a curve is added back (Tukey's twicing), which holds over a twelfth of the path.
            sigma = min(TAIL * sigma_for(_SIZES[-1]) * self._clutter, len(path) / 12) + ROUNDOFF
            smooth = _smoothed(path, sigma)
            path[1:-1] = (smooth + _smoothed(path - smooth, sigma))[1:-1]
        return np.asarray(path.clip(-0.5, np.array(self._pixels.shape) - 0.5))

    def _normals(self, path: Floats) -> Floats:
        # Directions are noisier than positions, so they are smoothed twice as far.
        tangents = np.gradient(_smoothed(path, 2 * self._sigma), axis=0)
        return np.asarray(tangents[:, ::-1] * (1, -1) / _lengths(tangents).clip(ROUNDOFF)[:, None])

    def _ridge_offsets(self, path: Floats, normals: Floats) -> Floats:
        """Return how far along its normal the ridge is from each point, or 0 in a gap."""
        reach = math.ceil(self._sigma) + 1
        offsets = np.arange(-reach, reach + 1.0)
        places = path[:, None] + offsets[:, None] * normals[:, None]
        gradient = np.nan_to_num(self._level(1).interpolate(places)) / self._strength
        across = np.einsum("pock,pk->poc", gradient.reshape(*places.shape[:2], -1, 2), normals)
        # Only the edge's own colour and polarity count, and not the far side of a thin line.
        colours = across[:, reach] / _lengths(across[:, reach])[:, None].clip(ROUNDOFF)
        heights = np.einsum("poc,pc->po", across, colours).clip(ROUNDOFF)
        heights = ndimage.gaussian_filter1d(heights, self._sigma, axis=0, mode="nearest")
        top = np.argmax(heights[:, 1:-1], axis=1) + 1
        before, peak, after = (heights[np.arange(len(path)), top + k] for k in (-1, 0, 1))
        # The ridge is nearly a Gaussian, whose logarithm is a parabola.
        vertex = parabola_vertex(*np.log([before, peak, after])).clip(-1, 1)
        return np.where(self._off_edge(peak * self._strength) < 0.5, offsets[top] + vertex, 0)


def _shortest_paths(cells: Integers, costs: Floats, root: Integers, spacing: Floats) -> Integers:
    """Run Dijkstra's algorithm on cells in row order, and return each one's predecessor.

    `costs` (steps × cells) are per length.
    """
    strides = (cells[:, 1].max() + 2, 1)  # A spare column keeps rows from joining end to end.
    flat, count = cells @ strides, len(cells)
    wanted = flat + (_STEPS @ strides)[:, None]
    neighbours = np.searchsorted(flat, wanted).clip(max=count - 1)
    joined = (flat[neighbours] == wanted).T
    lengths = np.linalg.norm(_STEPS * spacing / spacing.min(), axis=1)[:, None]
    weights = lengths * (costs + np.take_along_axis(costs, neighbours, axis=1))
    starts = np.concatenate([[0], np.cumsum(joined.sum(axis=1))]).astype(np.int32)
    links = (weights.T[joined], neighbours.T[joined].astype(np.int32), starts)
    graph, start = (
        sparse.csr_array(links, shape=(count, count)),
        np.searchsorted(flat, root @ strides),
    )
    found = csgraph.dijkstra(graph, directed=False, indices=[start], return_predecessors=True)
    return np.asarray(found[1][0])


def _walk_back(cells: Integers, predecessors: Integers, target: Integers) -> Integers:
    """Return the cells of the path from the root to `target`."""
    route = [np.argmax((cells[:, 0] == target[0]) & (cells[:, 1] == target[1]))]
    while predecessors[route[-1]] >= 0:
        route.append(predecessors[route[-1]])
    return np.asarray(cells[route[::-1]])


def _check_inside(pixels: PixelSampler, name: str, value: ArrayLike) -> Floats:
    point = pixels.point(name, value)
    if not pixels.contains(point):
        raise ValueError(
            f"{name} must lie in the image of shape {pixels.shape}, got {point.tolist()}; "
            "positions are array indices (row, column)"
        )
    return point


def _corners(key: Box, shape: tuple[int, ...]) -> Integers:
    return np.array([key[axis].indices(shape[axis])[:2] for axis in (0, 1)]).T


def _square(low: int, high: int) -> Integers:
    return np.asarray(np.indices((high - low,) * 2).reshape(2, -1).T + low)


def _lengths(vectors: Floats) -> Floats:
    """Return the lengths along the last axis, with no square that could overflow."""
    return np.asarray(np.abs(functools.reduce(np.hypot, np.moveaxis(vectors, -1, 0))))


def _smoothed(path: Floats, sigma: float) -> Floats:
    """Smooth a path, and keep its ends where they are."""
    margin = math.ceil(4 * sigma)
    padded = np.pad(path, [(margin, margin), (0, 0)], "reflect", reflect_type="odd")
    return np.asarray(ndimage.gaussian_filter1d(padded, sigma, axis=0)[margin:-margin])
