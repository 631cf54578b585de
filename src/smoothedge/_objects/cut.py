"""The minimum cut of a grid, through total variation.

Denoising a field by total variation and keeping the positive part gives the set that has the
most of the field for the least boundary (A. Chambolle, "Total variation minimization and a class
of binary MRF models", EMMCVPR 2005). The dual problem is a flow with capacities, solved here by
accelerated projected gradients (A. Beck and M. Teboulle, IEEE Trans. Image Processing 18, 2009).
Unlike augmenting paths, that runs on vectors, takes a known time, and can resume from a flow.
"""

import numpy as np

from .._base.arrays import Array
from .._base.jit import jit


@jit
def relax_flows(
    field: Array,
    offsets: Array,
    capacities: Array,
    flows: Array,
    step: float,
    iterations: int,
) -> Array:
    """Improve `flows` in place, and return what they leave of the flat `float32` `field`.

    ``flows[k, i]`` runs from cell i to cell ``i + offsets[k]``, and is at most
    ``capacities[k, i]`` either way.
    """
    ahead = flows.copy()
    left = np.empty_like(field)
    rate = np.float32(step)
    for iteration in range(iterations + 1):
        for i in range(len(field)):
            left[i] = field[i]
        for k in range(len(offsets)):
            flow, targets = ahead[k], left[offsets[k] :]
            for i in range(len(targets)):
                left[i] -= flow[i]
            for i in range(len(targets)):
                targets[i] += flow[i]
        if iteration == iterations:
            break
        momentum = np.float32(iteration / (iteration + 3) if iteration < iterations - 1 else 0)
        for k in range(len(offsets)):
            flow, last, targets = ahead[k], flows[k], left[offsets[k] :]
            most = capacities[k]
            for i in range(len(targets)):
                new = min(max(flow[i] + rate * (left[i] - targets[i]), -most[i]), most[i])
                flow[i] = new + momentum * (new - last[i])
                last[i] = new
    return left
