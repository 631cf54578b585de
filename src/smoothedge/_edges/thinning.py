"""Thinning a patch in a volume down to the voxels that keep two regions apart.

Empty space is 6-connected, as in ``scipy.ndimage.label``. A voxel may go if its empty face
neighbours are joined anyway, through the 18 voxels that share a face or an edge with it.
"""

import itertools
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.jit import compiled, stage


def _bits(wanted: Any) -> int:
    """Return some neighbours of a voxel. The one at (z, y, x), from 0 to 2, is bit 9z + 3y + x."""
    cube = itertools.product((-1, 0, 1), repeat=3)
    return sum(1 << bit for bit, step in enumerate(cube) if wanted(*step))


_FACES = _bits(lambda z, y, x: abs(z) + abs(y) + abs(x) == 1)
_FACES_AND_EDGES = _bits(lambda z, y, x: abs(z) + abs(y) + abs(x) in (1, 2))
_NOT_FIRST_X, _NOT_LAST_X = _bits(lambda z, y, x: x > -1), _bits(lambda z, y, x: x < 1)
_NOT_FIRST_Y, _NOT_LAST_Y = _bits(lambda z, y, x: y > -1), _bits(lambda z, y, x: y < 1)


@stage
def _opens_no_passage(empty: Any) -> Any:
    """Tell whether a voxel has empty face neighbours, and all are joined around it already."""
    faces = empty & _FACES
    reached, before = faces & -faces, 0
    while reached != before:
        before = reached
        reached |= (before & _NOT_LAST_X) << 1 | (before & _NOT_FIRST_X) >> 1
        reached |= (before & _NOT_LAST_Y) << 3 | (before & _NOT_FIRST_Y) >> 3
        reached = (reached | before << 9 | before >> 9) & empty & _FACES_AND_EDGES
    return faces != 0 and reached & faces == faces


@compiled
def thin(solid: Array, voxels: Array, rounds: int) -> None:
    """Clear `voxels` (rows of z, y, x) from `solid` in turn, unless that opens a passage."""
    for _ in range(rounds):
        for row in range(len(voxels)):
            z, y, x = voxels[row, 0], voxels[row, 1], voxels[row, 2]
            if not solid[z, y, x]:
                continue
            empty = np.int64(0)
            for bit in range(27):
                if not solid[z + bit // 9 - 1, y + bit // 3 % 3 - 1, x + bit % 3 - 1]:
                    empty |= 1 << bit
            if _opens_no_passage(empty):
                solid[z, y, x] = False
