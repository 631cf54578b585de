"""Shortest paths over a set of cells, each joined to its eight neighbours."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.arrays import Array

#: Each cell is joined to these neighbours, and by them to the opposite ones.
STEPS = np.array([(0, 1), (1, 1), (1, 0), (1, -1)])


def flat_indices(cells: Array, shape: Any) -> Array:
    return np.asarray(cells[..., 0] * shape[1] + cells[..., 1])


def _find(cells: Array, wanted: Array) -> int:
    return int(np.flatnonzero((cells[:, 0] == wanted[0]) & (cells[:, 1] == wanted[1]))[0])


def shortest_paths(cells: Array, costs: Array, root: Array, spacing: Array) -> Array:
    """Run Dijkstra's algorithm on cells in row order, and return each one's predecessor.

    `costs` (steps × cells) are per length.
    """
    shape = (0, cells[:, 1].max() + 2)  # A spare column keeps rows from joining end to end.
    flat, count = flat_indices(cells, shape), len(cells)
    wanted = flat + flat_indices(STEPS, shape)[:, None]
    neighbours = np.searchsorted(flat, wanted).clip(max=count - 1)
    joined = (flat[neighbours] == wanted).T
    lengths = np.linalg.norm(STEPS * spacing / spacing.min(), axis=1)[:, None]
    weights = lengths * (costs + np.take_along_axis(costs, neighbours, axis=1))
    starts = np.concatenate([[0], np.cumsum(joined.sum(axis=1))]).astype(np.int32)
    links = (weights.T[joined], neighbours.T[joined].astype(np.int32), starts)
    graph = sparse.csr_array(links, shape=(count, count))
    _, predecessors = csgraph.dijkstra(
        graph, directed=False, indices=[_find(cells, root)], return_predecessors=True
    )
    return np.asarray(predecessors[0])


def walk_back(cells: Array, predecessors: Array, target: Array) -> Array:
    """Return the cells of the path from the root to `target`."""
    route = [_find(cells, target)]
    while predecessors[route[-1]] >= 0:
        route.append(predecessors[route[-1]])
    return np.asarray(cells[route[::-1]])
