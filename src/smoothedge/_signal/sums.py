"""The loop that filters long signals."""

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from .._base.jit import jit

#: Samples whose sums stay in the first-level cache while every term passes over them.
BLOCK = 512


@jit
def sum_differences(
    y: Array,
    weights: NDArray[np.float64],
    plus: NDArray[np.intp],
    minus: NDArray[np.intp],
    add_sample: bool,
    start: int,
    stop: int,
    out: Array,
) -> None:
    """Set out[i] = Σ weights·(y[i + plus] − y[i + minus]), summed in order and in float64."""
    sums = np.empty(BLOCK)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        for i in range(count):
            sums[i] = 0.0
        for term in range(len(weights)):
            weight = weights[term]
            # Slices spare the inner loop the check for negative indices, so that it vectorises.
            high, low = y[first + plus[term] :], y[first + minus[term] :]
            for i in range(count):
                sums[i] += weight * (np.float64(high[i]) - np.float64(low[i]))
        source, target = y[first:], out[first:]
        if add_sample:
            for i in range(count):
                sums[i] += source[i]
        for i in range(count):
            target[i] = sums[i]
