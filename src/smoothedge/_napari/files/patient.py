"""Where a file lies in napari's world, as radiologists expect it, and the patient's sides.

napari slices along the axes of its world, and can't reslice. So each axis of a scan lies along an
axis of the world. It is only reversed and shifted, by the layer's `affine`.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ..._base.arrays import Array
from ...io._geometry import Geometry
from ...io._units import millimetres, tidy
from ..layers.placement import Placement
from ..layers.snapshot import PICTURE_WORLD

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


def place(geometry: Geometry, worlds: Iterable[Array]) -> tuple[Placement, Array | None]:
    """Return a file's placement, and its world if it is a scan: the first of `worlds` that fits.

    To share a world, a scan's axes may change places. The placement's `axis_labels` tell.
    """
    count, unit = len(geometry.spatial_axes), millimetres(geometry.length_unit)
    steps, start, affine = np.ones(count), np.zeros(count), np.eye(len(geometry.axes) + 1)
    units, world, order = ["pixel"] * count, None, list(range(3))
    if geometry.spacing is not None:
        steps = np.array([tidy(step / unit) for step in geometry.spacing])
        units = [geometry.length_unit or "pixel"] * count
    elif geometry.unitless is not None:
        steps, start[:] = np.array(geometry.unitless.steps), geometry.unitless.origin or 0
    if geometry.in_patient and geometry.spacing is not None:
        fitting = ((each, _order_in(each, geometry)) for each in (*worlds, _own_world(geometry)))
        world, order = next((each for each in fitting if each[1]), (_own_world(geometry), order))
        matrix = _into_world(geometry, world, order)
        matrix[:3, 3] /= unit
        affine[-count - 1 :, -count - 1 :] = matrix[-count - 1 :, -count - 1 :]
    elif geometry.affine is not None:
        matrix = PICTURE_WORLD.T @ geometry.affine
        steps *= np.sign(matrix.diagonal()[3 - count : 3])
        start = np.array([tidy(each / unit) for each in matrix[3 - count : 3, 3]])
    time, ranks = ["t"] * ("t" in geometry.axes), np.array(order[-count:]) - 3
    state = {
        "scale": [*(geometry.time_step or 1 for _ in time), *steps[ranks]],
        "translate": [*(0 for _ in time), *start],
        "affine": affine,
        "units": [*("second" if geometry.time_step else "pixel" for _ in time), *units],
        "axis_labels": [*time, *("zyx"[rank] for rank in ranks)],
    }
    return Placement.from_state(state, len(geometry.axes)), world


def _own_world(geometry: Geometry) -> Array:
    """Return the world's z, y and x in RAS, as columns. Scans with parallel axes share them."""
    axes = _axes(geometry)
    nearest = _nearest_axes(axes)
    directions = _PLANES[nearest[0]][1]
    wanted = [1 if _SIDES[axis][1] in directions else -1 for axis in nearest]
    return np.asarray(axes * wanted * np.sign(axes[nearest, range(3)]))


def _order_in(world: Array, geometry: Geometry) -> list[int]:
    """Return the scan's axis along each of the world's, or [] if its slices cut the world's."""
    turn = np.linalg.solve(world, _axes(geometry))
    order = _nearest_axes(turn.T)
    mixed = np.abs([*turn[0, order[1:]], *turn[1:, order[0]]]).max() > _ROUNDING
    return [] if mixed or (order[0] and "z" not in geometry.axes) else order


def _into_world(geometry: Geometry, world: Array, order: list[int]) -> Array:
    """Return the 4×4 matrix from index × spacing, along the axes in `order`, to `world` in mm."""
    turn, matrix = np.linalg.solve(world, _axes(geometry)[:, order]), np.eye(4)
    # napari warns of any rounding error that mixes the axes.
    matrix[:3, :3] = turn.round() if np.abs(turn - turn.round()).max() < _ROUNDING else turn
    matrix[0, 1:3] = matrix[1:3, 0] = 0
    matrix[:3, 3] = np.linalg.solve(world, geometry.index_to_world[:3, 3])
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
    assert geometry.spacing is not None
    steps = geometry.index_to_world[:3, :3]
    if len(geometry.spacing) == 3:
        return np.asarray(steps / geometry.spacing)
    normal = np.cross(steps[:, 1], steps[:, 2])
    return np.column_stack([normal / np.linalg.norm(normal), steps[:, 1:] / geometry.spacing])


def _nearest_axes(axes: Array) -> list[int]:
    """Return the row, such as the patient's axis, that each column is nearest to, each once."""
    orders = map(list, itertools.permutations(range(3)))
    return max(orders, key=lambda order: np.abs(axes[order, range(3)]).sum())
