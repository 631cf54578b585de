"""The terms by which an outline is judged on a coarse grid, and the cut that minimises them.

They are those of GrabCut (C. Rother, V. Kolmogorov and A. Blake, ACM Trans. Graphics 23, 2004).
A boundary costs little on an edge and much elsewhere, so it crosses a gap by the shortest way,
and a cell gains by looking like the object. Lengths are in half-widths of the window's box.
"""

import itertools
import math

import numpy as np

from .._base.arrays import Floats, Integers, Mask
from .._base.jit import compiled
from .._edges.automatic import STEP, boundary_probability
from .boxes import bounds, box_between
from .evidence import principal_components
from .grid import Window, blur, cell_gradient, crofton_weights, overlap

#: A gain that no boundary outweighs.
CERTAIN = 1000.0
#: The scale of edges, about one cell, and that over which texture is averaged.
_EDGE_SIGMA, _TEXTURE_SIGMA = 0.03, 0.08
#: A boundary's probability spreads over about three cells, and it is missing only if all miss it.
_COST_POWER = 3
#: What a boundary still costs on the strongest edge, so that it does not wander along edges.
_LEAST_COST = 0.08
#: For the first three principal components of colour. Fewer where they have to share the cells.
_COLOUR_BINS = {1: (48,), 2: (20, 10), 3: (16, 8, 6)}
_TEXTURE_BINS = 4
#: In bins. It lets a few hundred cells fill a histogram.
_SMOOTHING = 1.2
#: One over the largest eigenvalue of the graph's Laplacian, with 8 and 18 neighbours.
_STEP = {2: 1 / 12, 3: 1 / 24}


class Energy:
    """The edges and colours of one window."""

    def __init__(self, window: Window) -> None:
        grid, (starts, stops) = window.grid, bounds(window.box)
        sides = (stops - starts) / grid.zoom * grid.steps
        #: The size of a cell.
        self.steps: Floats = grid.steps / (np.exp(np.log(sides).mean()) / 2)
        self.in_box = np.zeros(grid.shape, bool)
        self.in_box[box_between(starts / grid.zoom, stops / grid.zoom, grid.shape)] = True

        components = principal_components(window.cells, 3)
        self.colours = blur(components, _EDGE_SIGMA / 2 / self.steps)
        self.slopes = cell_gradient(components, _EDGE_SIGMA, self.steps)
        self.strength: Floats = np.linalg.norm(self.slopes, axis=(0, 1))
        #: The probability of a boundary in each cell.
        self.chances = boundary_probability(components, answer=STEP)
        cost = _LEAST_COST + (1 - self.chances) ** _COST_POWER
        texture = blur(np.sqrt(self.strength), _TEXTURE_SIGMA / self.steps)
        self.appearance = Appearance(self.colours, texture)
        # A ball has twice the curvature of a disc, and would shrink twice as readily.
        self._offsets, self._capacities = _links(cost / (len(sides) - 1), self.steps)

    def colour_distance(self, cells: Mask) -> Floats:
        """Return how far each cell's colour is from the usual one around `cells`."""
        usual = np.median(blur(self.colours, [0.7] * cells.ndim)[:, cells], axis=1)
        return np.asarray(np.linalg.norm(np.moveaxis(self.colours, 0, -1) - usual, axis=-1))

    def cut(self, gain: Floats, stiffness: float) -> Floats:
        """Return a field that is positive on the region with the most gain for its boundary.

        `gain` is per unit of area or volume, and the boundary costs `stiffness` times as much.
        """
        field = np.ascontiguousarray(gain / stiffness, np.float32).ravel()
        # Flow spreads about a cell in each step. Four times as many change the overlap by 0.001.
        iterations = max(20, round(0.6 * gain.size ** (1 / gain.ndim)))
        (flows, ahead), left = np.zeros((2, *self._capacities.shape), np.float32), field.copy()
        _relax_flows(
            field, self._offsets, self._capacities, _STEP[gain.ndim], iterations, flows, ahead, left
        )
        return left.reshape(gain.shape)


class Appearance:
    """Sorts cells into bins once, and then tells how typical each is of any given region."""

    def __init__(self, colours: Floats, texture: Floats) -> None:
        """`colours` are principal components, strongest first."""
        self._counts = (*_COLOUR_BINS[len(colours)], _TEXTURE_BINS)
        self._bins = np.zeros(texture.shape, np.intp)
        for feature, count in zip([*colours, texture], self._counts, strict=True):
            self._bins = self._bins * count + _quantise(feature, count)

    def log_odds(self, inside: Floats, outside: Floats, mixing: float = 0.08) -> Floats:
        """Return the log odds of each cell's bin, between one soft region and another.

        Each histogram takes the share `mixing` from the other, which bounds their odds.
        """
        shares = self._histograms(np.array([inside, outside]))
        logs = np.log(shares + mixing * shares[::-1] + 1e-9)
        return np.asarray((logs[0] - logs[1])[self._bins])

    def overlaps(self, regions: Mask, others: Mask) -> Floats:
        """Return how alike each pair of regions looks, from 0 to 1 (Bhattacharyya's measure)."""
        return np.asarray(np.sqrt(self._histograms(regions) * self._histograms(others)).sum(axis=1))

    def _histograms(self, regions: Floats | Mask) -> Floats:
        bins, size = self._bins.ravel(), math.prod(self._counts)
        counts = np.array([np.bincount(bins, cells.ravel(), size) for cells in regions], np.float32)
        smooth = blur(counts.reshape(-1, *self._counts), [_SMOOTHING] * len(self._counts))
        smooth = smooth.reshape(len(regions), size)
        return np.asarray(smooth / (smooth.sum(axis=1, keepdims=True) + 1e-30))


def _quantise(values: Floats, count: int) -> Integers:
    """Return bins that lie halfway between those of equal width and those of equal population.

    Equal widths would put all soft tissue between air and bone in one bin. Equal populations
    would spend most bins on the noise of a flat background.
    """
    sample = np.sort(values.ravel()[:: 1 + values.size // 4000])
    knots = sample[np.linspace(0.005 * len(sample), 0.995 * len(sample) - 0.5, 33).astype(int)]
    if knots[-1] - knots[0] < 1e-6:
        knots = np.linspace(values.min(), values.max() + 1e-4, len(knots))
    places = (np.linspace(0, 1, len(knots)) + (knots - knots[0]) / (knots[-1] - knots[0])) / 2
    edges = np.interp(np.arange(1, count) / count, places, knots)
    # The margin keeps a flat area in one bin, however its mean was rounded.
    return np.searchsorted((edges + 1e-5).astype(np.float32), values)


def _links(cost: Floats, steps: Floats) -> tuple[Integers, Floats]:
    """Return flat offsets between cells, and capacities that add up to any boundary's cost."""
    near = itertools.product((-1, 0, 1), repeat=cost.ndim)
    links = tuple(k for k in near if k > (0,) * cost.ndim and np.count_nonzero(k) <= 2)
    proportions = np.round(steps / steps.min(), 1)
    offsets, weights = crofton_weights(tuple(map(tuple, np.diag(proportions))), links)
    weights = weights / proportions.prod() / steps.min()
    capacities = np.zeros((len(offsets), *cost.shape), np.float32)
    for capacity, offset, weight in zip(capacities, offsets.tolist(), weights, strict=True):
        here, there = overlap(offset)
        capacity[here] = (cost[here] + cost[there]) * float(weight / 2)
    flat = capacities.reshape(len(offsets), -1)
    used = flat.any(axis=1)
    strides = np.cumprod((*cost.shape[1:], 1)[::-1])[::-1]
    return (offsets @ strides)[used], flat[used]


@compiled
def _relax_flows(
    field: Floats,
    offsets: Integers,
    capacities: Floats,
    step: float,
    iterations: int,
    flows: Floats,
    ahead: Floats,
    left: Floats,
) -> None:
    """Level `field` by `flows` within `capacities`, and put what remains of it in `left`.

    That denoises it by total variation, and its positive part is then the minimum cut
    (A. Chambolle, EMMCVPR 2005). The flows are found by projected gradients, taken at a point
    `ahead` (A. Beck and M. Teboulle, IEEE Trans. Image Processing 18, 2009). Unlike augmenting
    paths, that runs on vectors and takes a known time. ``flows[k, i]`` runs from cell i to cell
    ``i + offsets[k]``.
    """
    rate = np.float32(step)
    for iteration in range(iterations):
        momentum = np.float32(iteration / (iteration + 3) if iteration < iterations - 1 else 0)
        for k in range(len(offsets)):
            flow, last, most, targets = ahead[k], flows[k], capacities[k], left[offsets[k] :]
            for i in range(len(targets)):
                new = min(max(flow[i] + rate * (left[i] - targets[i]), -most[i]), most[i])
                flow[i] = new + momentum * (new - last[i])
                last[i] = new
        for i in range(len(field)):
            left[i] = field[i]
        for k in range(len(offsets)):
            flow, targets = ahead[k], left[offsets[k] :]
            for i in range(len(targets)):
                left[i] -= flow[i]
            for i in range(len(targets)):
                targets[i] += flow[i]
