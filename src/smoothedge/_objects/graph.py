"""The graph of a grid's neighbouring cells, and its minimum cut."""

import itertools

import numpy as np

from .._base.arrays import Array
from .shape import crofton_weights, overlap

#: One over the largest eigenvalue of the graph's Laplacian, with 8 and 18 neighbours.
_STEP = {2: 1 / 12, 3: 1 / 24}


class CutGraph:
    """Links between cells, whose capacities add up to the cost of any boundary that cuts them."""

    def __init__(self, cost: Array, steps: Array) -> None:
        """`cost` is that of a unit of boundary at each cell, and `steps` the size of a cell."""
        near = itertools.product((-1, 0, 1), repeat=cost.ndim)
        links = tuple(k for k in near if k > (0,) * cost.ndim and np.count_nonzero(k) <= 2)
        proportions = np.round(steps / steps.min(), 1)
        offsets, weights = crofton_weights(tuple(map(tuple, np.diag(proportions))), links)
        weights = weights / proportions.prod() / steps.min()
        capacities = np.zeros((len(offsets), *cost.shape), np.float32)
        for capacity, offset, weight in zip(capacities, offsets.tolist(), weights, strict=True):
            here, there = overlap(offset)
            capacity[here] = (cost[here] + cost[there]) * float(weight / 2)
        capacities = capacities.reshape(len(offsets), -1)
        used = capacities.any(axis=1)
        strides = np.cumprod((*cost.shape[1:], 1)[::-1])[::-1]
        self._offsets, self._capacities = (offsets @ strides)[used], capacities[used]

    def cut(self, gain: Array, stiffness: float) -> Array:
        """Return a field that is positive on the region with the most gain for its boundary.

        `gain` is per unit of area or volume, and the boundary costs `stiffness` times as much.
        """
        from .cut import relax_flows

        field = np.ascontiguousarray(gain / stiffness, np.float32).ravel()
        # Flow spreads about a cell in each step. Four times as many change the overlap by 0.001.
        iterations = max(20, round(0.6 * gain.size ** (1 / gain.ndim)))
        flows = np.zeros_like(self._capacities)
        left = relax_flows(
            field, self._offsets, self._capacities, flows, _STEP[gain.ndim], iterations
        )
        return left.reshape(gain.shape)
