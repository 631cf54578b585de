"""Joining points into chains, and walking along them."""

import numpy as np

from .._base.arrays import Array
from .._base.jit import jit


@jit
def join_ends(links: Array, partners: Array) -> None:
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


@jit
def follow_chains(partners: Array) -> tuple[Array, Array]:
    """Return the points of all chains in order, and where each chain stops.

    A closed chain repeats its first point. A point on its own is no chain.
    """
    order = np.empty(2 * len(partners), np.int64)
    stops = np.empty(len(partners), np.int64)
    seen = np.zeros(len(partners), np.bool_)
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
    return order[:count], stops[:chains]
