"""What the viewer shows of a layer, and how to show it something else."""

from typing import Any, Literal

import numpy as np

from ..._base.arrays import Array
from ..placement import Placement
from ..source import LayerSnapshot
from ..work.frames import Frame
from ..work.preview import View

#: A slice with more pixels than this is previewed only where it is on screen.
WHOLE_SLICE = 2048**2


def displayed_axes(viewer: Any, ndim: int) -> list[int]:
    """Return the axes of a layer with `ndim` axes that span the screen."""
    skipped = viewer.dims.ndim - ndim
    order = [axis - skipped for axis in viewer.dims.order if axis >= skipped]
    return sorted(order[-viewer.dims.ndisplay :])


def slice_axis(viewer: Any, source: LayerSnapshot) -> Literal["z", "y", "x"]:
    """Return the letter of the axis that the user scrolls through."""
    shown = displayed_axes(viewer, source.layout.ndim)
    hidden = [axis for axis in source.layout.spatial if axis not in shown]
    if not source.is_volume or not hidden:
        return "z"
    return ("z", "y", "x")[source.layout.spatial.index(hidden[0])]


def current_view(viewer: Any, layer: Any, source: LayerSnapshot) -> View | None:
    """Return what is on screen of `layer`, or None if the sliders are beyond it."""
    ndim, level = source.layout.ndim, int(layer.data_level)
    shape, shown = source.level_shape(level), displayed_axes(viewer, ndim)
    hidden = [axis for axis in range(ndim) if axis not in shown]
    box = [(0, length) for length in shape]
    point: list[int | None] = [None] * ndim
    for axis, position in zip(hidden, _at_sliders(viewer, source.placement, hidden), strict=True):
        point[axis] = index = round(position)
        if not 0 <= index < source.shape[axis]:
            return None
        coarse = min(round(position * shape[axis] / source.shape[axis]), shape[axis] - 1)
        box[axis] = max(0, coarse), max(0, coarse) + 1
    if len(shown) == 2 and shape[shown[0]] * shape[shown[1]] > WHOLE_SLICE:
        for axis in shown:
            first, last = np.clip(layer.corner_pixels[:, axis], 0, shape[axis] - 1).tolist()
            box[axis] = first, last + 1
    return View(tuple(box), level, tuple(point))


def to_world_units(viewer: Any, placement: Placement) -> list[float]:
    """Return each axis's unit in that of the viewer, which is the smallest among its layers."""
    ndim = len(placement.units)
    world = (viewer.dims.units or placement.units)[-ndim:]
    return [
        1.0 if unit == placement.units[axis] else placement.factors(unit)[axis] or 1.0
        for axis, unit in enumerate(world)
    ]


def current_frame(viewer: Any, source: LayerSnapshot, *, one_slice: bool) -> Frame | None:
    """Return the time point on screen, or only its slice. None if the sliders are beyond it."""
    free = source.layout.spatial
    if one_slice and source.is_volume:
        free = source.layout.axes("zyx".replace(slice_axis(viewer, source), ""))
    fixed = [axis for axis in range(source.layout.ndim) if axis not in free]
    at = dict(zip(fixed, map(round, _at_sliders(viewer, source.placement, fixed)), strict=True))
    if not all(0 <= index < source.shape[axis] for axis, index in at.items()):
        return None
    return Frame(source, tuple(map(at.get, range(source.layout.ndim))))


def to_indices(viewer: Any, placement: Placement, position: Any) -> Array:
    """Return the layer's indices of a position on screen, along the two displayed axes."""
    ndim = len(placement.scale)
    world = np.array(position[-ndim:]) / to_world_units(viewer, placement)
    shown, matrix = displayed_axes(viewer, ndim), placement.matrix()
    return np.linalg.solve(matrix[np.ix_(shown, shown)], world[shown] - matrix[shown, -1])


def screen_pixel(viewer: Any, placement: Placement) -> Array:
    """Return the size of one pixel of the screen in indices, along each of the layer's axes."""
    steps = np.linalg.norm(placement.matrix()[:-1, :-1], axis=0) * to_world_units(viewer, placement)
    return np.asarray(1 / (steps * viewer.scene.camera.zoom))


def bring_into_view(viewer: Any, placement: Placement, points: Array) -> None:
    """Go to the middle of some rows of indices, and zoom out if they don't all fit."""
    matrix, ndim = placement.matrix(), points.shape[1]
    world = (points @ matrix[:-1, :-1].T + matrix[:-1, -1]) * to_world_units(viewer, placement)
    middle, shown = (world.min(axis=0) + world.max(axis=0)) / 2, displayed_axes(viewer, ndim)
    skipped = viewer.dims.ndim - ndim
    for axis in set(range(ndim)) - set(shown):
        viewer.dims.set_point(skipped + axis, float(middle[axis]))
    on_screen = [axis - skipped for axis in viewer.dims.displayed if axis >= skipped]
    camera = viewer.scene.camera
    camera.center = (*camera.center[: 3 - len(on_screen)], *middle[on_screen].tolist())
    extent = float(np.ptp(world[:, on_screen], axis=0).max())
    camera.zoom = min(camera.zoom, 0.9 * min(viewer.canvas.size) / (extent or 1e-30))


def _at_sliders(viewer: Any, placement: Placement, axes: list[int]) -> list[float]:
    """Return the layer's indices along some axes, at the sliders' positions."""
    if not axes:
        return []
    world = np.array(viewer.dims.point[-len(placement.scale) :]) / to_world_units(viewer, placement)
    # As napari does, leave out what a rotation mixes in from the axes on screen.
    inverse = np.linalg.inv(placement.matrix())
    return list(map(float, inverse[np.ix_(axes, axes)] @ world[axes] + inverse[axes, -1]))
