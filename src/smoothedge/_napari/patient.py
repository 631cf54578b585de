"""Showing a scan as radiologists expect it, and naming the patient's sides.

napari slices along the axes of its world, and can't reslice. So each axis of a scan stays the same
axis of the world. It is only reversed and shifted, by the layer's `affine`.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from .._base.arrays import Array
from ..io._geometry import Geometry

#: By the patient's axis across the slices (X, Y or Z of RAS): the plane's name, and the directions
#: of the world's z, y and x. On screen these point at the viewer, down and to the right.
_PLANES = (("sagittal", "LIP"), ("coronal", "AIL"), ("axial", "IPL"))
#: The letters for the negative and the positive end of X, Y and Z.
_SIDES = ("LR", "PA", "IS")
#: A scan that is turned by fewer degrees than this looks straight.
_STRAIGHT = 1.0
#: A direction gets a second letter once it is nearer to a diagonal than to an axis.
_SECOND_LETTER = math.sin(math.pi / 8)
#: Files round direction cosines to about this.
_ROUNDING = 1e-4


def is_in_patient(geometry: Geometry) -> bool:
    """Tell whether the file places its image in a patient."""
    return geometry.affine is not None and geometry.spacing is not None


def own_world(geometry: Geometry) -> Array:
    """Return the world's z, y and x in RAS, as columns. Scans with parallel axes share them."""
    axes = _axes(geometry)
    nearest = _nearest_axes(axes)
    directions = _PLANES[nearest[0]][1]
    wanted = [1 if _SIDES[axis][1] in directions else -1 for axis in nearest]
    return np.asarray(axes * wanted * np.sign(axes[nearest, range(3)]))


def shared_world(geometry: Geometry, worlds: Iterable[Array]) -> Array | None:
    """Return the first of `worlds` whose slices are those of the scan, but for a turn under 45°."""
    for world in worlds:
        turn = np.abs(np.linalg.solve(world, _axes(geometry)))
        if max(*turn[0, 1:], *turn[1:, 0]) < _ROUNDING and turn[1, 1] > turn[1, 2]:
            return world
    return None


def into_world(geometry: Geometry, world: Array) -> Array:
    """Return the 4×4 matrix from index × spacing to `world`, in millimetres."""
    assert geometry.affine is not None
    turn, matrix = np.linalg.solve(world, _axes(geometry)), np.eye(4)
    # napari warns of any rounding error that mixes the axes.
    matrix[:3, :3] = turn.round() if np.abs(turn - turn.round()).max() < _ROUNDING else turn
    matrix[0, 1:3] = matrix[1:3, 0] = 0
    matrix[:3, 3] = np.linalg.solve(world, geometry.affine[:3, 3])
    return matrix + 0.0  # Adding 0 clears the sign of −0.


def lies_on_its_side(geometry: Geometry) -> bool:
    """Tell whether the scan's y is the axis that radiologists show from left to right."""
    depth, rows, _ = _nearest_axes(_axes(geometry))
    return _PLANES[depth][1][2] in _SIDES[rows]


def obliqueness(geometry: Geometry) -> str:
    """Return words such as "12° off axial", or "" if the scan's axes are the patient's."""
    axes = _axes(geometry)
    axes, nearest = axes / np.linalg.norm(axes, axis=0), _nearest_axes(axes)
    angle = math.degrees(math.acos(min(1.0, np.abs(axes[nearest, range(3)]).min())))
    return f"{angle:.0f}° off {_PLANES[nearest[0]][0]}" if angle >= _STRAIGHT else ""


def side_towards(direction: Array) -> str:
    """Return the letters of the side that a direction in RAS points to, such as "L" or "AS"."""
    unit = direction / np.linalg.norm(direction)
    axes = [axis for axis in np.argsort(-np.abs(unit)) if abs(unit[axis]) > _SECOND_LETTER]
    return "".join(_SIDES[axis][int(unit[axis] > 0)] for axis in axes)


def _axes(geometry: Geometry) -> Array:
    """Return the way in RAS that a millimetre of spacing leads along z, y and x, as columns."""
    assert geometry.affine is not None
    assert geometry.spacing is not None
    steps = geometry.affine[:3, :3]
    if len(geometry.spacing) == 3:
        return np.asarray(steps / geometry.spacing)
    normal = np.cross(steps[:, 1], steps[:, 2])
    return np.column_stack([normal / np.linalg.norm(normal), steps[:, 1:] / geometry.spacing])


def _nearest_axes(axes: Array) -> list[int]:
    """Return the patient's axis that is nearest to each column, and each of them once."""
    orders = map(list, itertools.permutations(range(3)))
    return max(orders, key=lambda order: np.abs(axes[order, range(3)]).sum())
