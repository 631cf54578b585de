"""The graph of a grid's neighbouring cells, and its minimum cut."""

import itertools

import numpy as np

from .._gradient.plan import Array
from .shape import crofton_weights

#: One over the largest eigenvalue of the graph's Laplacian, with 8 and 18 neighbours.
_STEP = {2: 1 / 12, 3: 1 / 24}


class Graph:
    """Links between cells, whose capacities add up to the size of any boundary that cuts them.

    It keeps the flow of its last cut, so that a slightly changed problem is solved quickly.
    """

    def __init__(self, shape: tuple[int, ...], steps: Array) -> None:
        """`steps` is the size of a cell. Boundaries and regions are both measured in its unit."""
        ndim = len(shape)
        near = itertools.product((-1, 0, 1), repeat=ndim)
        links = tuple(k for k in near if k > (0,) * ndim and np.count_nonzero(k) <= 2)
        proportions = np.diag(np.round(steps / steps.min(), 1))
        offsets, weights = crofton_weights(tuple(map(tuple, proportions)), links)
        weights = weights / np.linalg.det(proportions) / steps.min()
        capacities = np.zeros((len(offsets), *shape), np.float32)
        for capacity, offset, weight in zip(capacities, offsets.tolist(), weights, strict=True):
            capacity[tuple(slice(-k, None) if k <= 0 else slice(-k) for k in offset)] = weight
        strides = np.cumprod((*shape[1:], 1)[::-1])[::-1]
        used = capacities.reshape(len(offsets), -1).any(axis=1)
        self._offsets = (offsets @ strides)[used]
        self._capacities = capacities.reshape(len(offsets), -1)[used]
        self._flows = np.zeros_like(self._capacities)
        self._forward = self._backward = self._capacities

    def set_costs(self, cost: Array, uphill_cost: Array, height: Array) -> None:
        """Set the cost of a unit of boundary at each cell.

        It is `uphill_cost` where `height` is greater outside the boundary than inside it.
        """
        cost, extra, height = cost.ravel(), (uphill_cost - cost).ravel(), height.ravel()
        self._forward, self._backward = self._capacities / 2, self._capacities / 2
        for forward, backward, k in zip(self._forward, self._backward, self._offsets, strict=True):
            both, penalty = cost[k:] + cost[:-k], extra[k:] + extra[:-k]
            rises = height[k:] > height[:-k]
            forward[:-k] *= both + penalty * rises
            backward[:-k] *= both + penalty * ~rises

    def cut(self, gain: Array, iterations: int) -> Array:
        """Return a field that is positive on the region whose gain most exceeds its boundary."""
        from .._loops.cut import relax_flows

        field = np.ascontiguousarray(gain, np.float32).ravel()
        links = self._offsets, self._forward, self._backward, self._flows
        return relax_flows(field, *links, _STEP[gain.ndim], iterations).reshape(gain.shape)
