"""napari's canvas: what it shows of a layer, the mouse on it, and thin lines over it."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.color import ColorValue
from napari.utils.events import Event
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QApplication, QButtonGroup, QHBoxLayout, QPushButton, QWidget

from ..._base.arrays import Array
from ..layers.metadata import ROLE, parent_of
from ..layers.placement import Placement
from ..layers.results import add_behind_selection, vectors
from ..layers.snapshot import Frame, Snapshot
from .dock import ImageDock

#: The tool that leaves drags to napari. Clicks are still reported.
PAN = "Pan"
_LEFT, _RIGHT = 1, 2
#: In pixels of the screen, at any zoom.
_LINE_WIDTH, _ARMS = 2, {"crosses": 5, "dots": 1}


def displayed_axes(viewer: ViewerModel, ndim: int) -> list[int]:
    """Return the axes of a layer with `ndim` axes that span the screen."""
    skipped = viewer.dims.ndim - ndim
    order = [axis - skipped for axis in viewer.dims.order if axis >= skipped]
    return sorted(order[-viewer.dims.ndisplay :])


def slice_axis(viewer: ViewerModel, source: Snapshot) -> Literal["z", "y", "x"]:
    """Return the letter of the axis that the user scrolls through."""
    shown = displayed_axes(viewer, len(source.shape))
    hidden = [number for number, axis in enumerate(source.spatial) if axis not in shown]
    return ("z", "y", "x")[hidden[0]] if source.is_volume and hidden else "z"


def at_sliders(viewer: ViewerModel, placement: Placement, axes: list[int]) -> list[float]:
    """Return the layer's indices along some axes, at the sliders' positions."""
    world = np.array(viewer.dims.point[-len(placement.scale) :]) / _world_units(viewer, placement)
    # As napari does, leave out what a rotation mixes in from the axes on screen.
    inverse = np.linalg.inv(placement.matrix())
    return list(map(float, inverse[axes][:, axes] @ world[axes] + inverse[axes, -1]))


def current_frame(viewer: ViewerModel, source: Snapshot, *, one_slice: bool) -> Frame:
    """Return the time point on screen, or only its slice."""
    fixed = list(source.looped)
    if one_slice and source.is_volume:
        fixed += source.axes(slice_axis(viewer, source))
    at = dict(zip(fixed, map(round, at_sliders(viewer, source.placement, fixed)), strict=True))
    if not all(0 <= index < source.shape[axis] for axis, index in at.items()):
        raise ValueError(f"Move the sliders onto “{source.name}”")
    return Frame(source, tuple(map(at.get, range(len(source.shape)))))


def bring_into_view(viewer: ViewerModel, placement: Placement, points: Array) -> None:
    """Go to the middle of some rows of indices, and zoom out if they don't all fit."""
    matrix, ndim = placement.matrix(), points.shape[1]
    world = (points @ matrix[:-1, :-1].T + matrix[:-1, -1]) * _world_units(viewer, placement)
    middle, skipped = (world.min(axis=0) + world.max(axis=0)) / 2, viewer.dims.ndim - ndim
    for axis in set(range(ndim)) - set(displayed_axes(viewer, ndim)):
        viewer.dims.set_point(skipped + axis, float(middle[axis]))
    on_screen = [axis - skipped for axis in viewer.dims.displayed if axis >= skipped]
    camera = viewer.scene.camera
    camera.center = (*camera.center[: 3 - len(on_screen)], *middle[on_screen].tolist())
    extent = float(np.ptp(world[:, on_screen], axis=0).max())
    camera.zoom = min(camera.zoom, 0.9 * min(viewer.canvas.size) / (extent or 1e-30))


def _world_units(viewer: ViewerModel, placement: Placement) -> list[float]:
    """Return each axis's unit in that of the viewer, which is the smallest among its layers."""
    world = (viewer.dims.units or placement.units)[-len(placement.units) :]
    return [placement.factors(unit)[axis] or 1.0 for axis, unit in enumerate(world)]


def _to_indices(viewer: ViewerModel, plane: Frame, position: Sequence[float]) -> Array:
    """Return where in the slice on screen a position of the world lies."""
    placement, axes = plane.source.placement, plane.axes
    world = np.array(position[-len(plane.index) :]) / _world_units(viewer, placement)
    matrix = placement.matrix()
    return np.linalg.solve(matrix[np.ix_(axes, axes)], world[axes] - matrix[axes, -1])


def _screen_pixel(viewer: ViewerModel, placement: Placement) -> Array:
    """Return the size of one pixel of the screen in indices, along each of the layer's axes."""
    steps = np.linalg.norm(placement.matrix()[:-1, :-1], axis=0) * _world_units(viewer, placement)
    return np.asarray(1 / (steps * viewer.scene.camera.zoom))


@dataclasses.dataclass(frozen=True, eq=False)
class Stroke:
    """The way of the mouse since its button went down, as rows of indices in `plane`."""

    tool: str
    plane: Frame
    points: Array
    #: Whether it is made with the right button, or with Shift.
    inverted: bool
    #: How far the mouse may stray along each axis, and still be on the same spot.
    slack: Array

    @property
    def is_click(self) -> bool:
        return bool((np.abs(self.points - self.points[0]) <= self.slack / 2).all())

    def is_near(self, offset: Array) -> bool:
        """Tell whether something that is `offset` away counts as hit."""
        return bool(np.linalg.norm(offset / self.slack) <= 1)


class Tools(QWidget):
    """A row of buttons. Only one dock has a tool down, and napari's brush goes before any."""

    pressed = Signal(Stroke)
    dragged = Signal(Stroke)
    released = Signal(Stroke)
    double_clicked = Signal()
    #: The mouse has moved to these indices with no button down.
    hovered = Signal(object)
    changed = Signal()

    def __init__(self, dock: ImageDock, tooltips: Mapping[str, str]) -> None:
        super().__init__()
        self._viewer, self._image = dock.viewer, dock.image
        self.tool = PAN
        self.buttons = {name: QPushButton(name) for name in tooltips}
        self._set_aside: list[Callable[..., None]] = []
        group, layout = QButtonGroup(self), QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for name, button in self.buttons.items():
            button.setCheckable(True)
            button.setToolTip(tooltips[name])
            button.setMinimumHeight(28)
            button.clicked.connect(lambda checked, name=name: self.choose(name))
            group.addButton(button)
            layout.addWidget(button)
        self._viewer.mouse_drag_callbacks.append(self._on_press)
        self._viewer.mouse_move_callbacks.append(self._on_move)
        dock.closing.connect(self._give_back_mouse)

    def choose(self, tool: str) -> None:
        """Put a tool down, in place of another dock's and of the selected layer's."""
        viewer = self._viewer
        if tool != PAN:
            for callback in viewer.mouse_drag_callbacks:
                other = getattr(callback, "__self__", None)
                if isinstance(other, Tools) and other is not self:
                    other.choose(PAN)
            if viewer.layers.selection.active is not None:
                viewer.layers.selection.active.mode = "pan_zoom"
        self._hold_double_clicks(tool != PAN)
        self.tool = tool
        self.buttons[tool].setChecked(True)
        self.changed.emit()

    def _give_back_mouse(self) -> None:
        self._hold_double_clicks(False)
        self._viewer.mouse_drag_callbacks.remove(self._on_press)
        self._viewer.mouse_move_callbacks.remove(self._on_move)

    def _hold_double_clicks(self, hold: bool) -> None:
        """napari zooms on a double click, which two quick clicks of a tool must not do."""
        callbacks = self._viewer.mouse_double_click_callbacks
        if hold and self._on_double_click not in callbacks:
            self._set_aside, callbacks[:] = list(callbacks), [self._on_double_click]
        elif not hold and self._on_double_click in callbacks:
            callbacks.remove(self._on_double_click)
            callbacks[:0] = self._set_aside

    def _plane(self) -> Frame | None:
        """Return the slice under the mouse, unless the mouse is napari's for now."""
        viewer, active = self._viewer, self._viewer.layers.selection.active
        try:
            plane = current_frame(viewer, self._image.source(), one_slice=True)
        except ValueError:
            return None
        on_screen = sorted(plane.axes) == displayed_axes(viewer, len(plane.index))
        free = viewer.dims.ndisplay == 2 and (active is None or active.mode == "pan_zoom")
        return plane if on_screen and free else None

    def _on_press(self, viewer: ViewerModel, event: Event) -> Iterator[None]:
        plane, pans = self._plane(), self.tool == PAN
        if plane is None or event.button not in (_LEFT, _RIGHT) or "Alt" in event.modifiers:
            return
        # Qt's distance is the platform's idea of when a click becomes a drag.
        distance = QApplication.startDragDistance()
        slack = distance * _screen_pixel(viewer, plane.source.placement)[plane.axes]
        inverted = event.button == _RIGHT or "Shift" in event.modifiers
        points, first = [], np.array(event.pos)

        def stroke() -> Stroke:
            points.append(_to_indices(viewer, plane, event.position))
            return Stroke(self.tool, plane, np.array(points), inverted, slack)

        if not pans:
            event.handled = True  # Keeps the camera from following the drag.
            self.pressed.emit(stroke())
        yield
        while event.type == "mouse_move":
            if event.is_dragging and not pans:
                self.dragged.emit(stroke())
            yield
        # In a pan, the image moves with the mouse, so only the screen tells a drag from a click.
        if not pans or np.abs(event.pos - first).max() < distance / 2:
            self.released.emit(stroke())

    def _on_move(self, viewer: ViewerModel, event: Event) -> None:
        if self.tool != PAN and (plane := self._plane()):
            self.hovered.emit(_to_indices(viewer, plane, event.position))

    def _on_double_click(self, viewer: ViewerModel, event: Event) -> None:
        if self._plane():
            self.double_clicked.emit()


class Figure(NamedTuple):
    """Points in a frame: a curve through them, or a cross or a dot on each."""

    frame: Frame
    points: Array
    colour: str
    style: Literal["curve", "crosses", "dots"] = "curve"

    def segments(self, pixel: Array) -> Array:
        """Return a start and a way for each straight piece, along the layer's axes."""
        frame, points = self.frame, self.points.astype(float)
        ends = [points[:-1], points[1:]]
        if self.style in _ARMS:
            arms = _ARMS[self.style] * np.diag(pixel[frame.axes])[-2:]
            ends = [np.concatenate(points[:, None] + sign * arms) for sign in (-1, 1)]
        # A layer that reached beyond the image would move napari's sliders and its home view.
        starts, stops = (frame.to_layer(each.clip(0, np.array(frame.shape) - 1)) for each in ends)
        return np.stack([starts, stops - starts], axis=1)


class Sketch:
    """A Vectors layer over the chosen image. napari redraws it far sooner than a Shapes layer."""

    def __init__(self, dock: ImageDock, role: str) -> None:
        self._viewer, self._image, self._role = dock.viewer, dock.image, role
        self._figures: Sequence[Figure] = ()
        dock.listen(self._viewer.scene.camera.events.zoom, self._on_zoom)

    @property
    def layer(self) -> Layer | None:
        own = [each for each in self._viewer.layers if each.metadata.get(ROLE) == self._role]
        return next((each for each in own[::-1] if parent_of(each) is self._image.layer), None)

    def ensure_layer(self) -> Layer:
        """Return the layer, which is added if there is none."""
        if self.layer is None:
            source = self._image.source()
            layer = vectors(self._role, *np.zeros((2, 0, len(source.shape))))
            add_behind_selection(self._viewer.layers, layer.build(source, self._image.layer))
        return self.layer

    def draw(self, figures: Sequence[Figure]) -> None:
        """Show these figures in place of the last."""
        self._figures = figures
        if not figures:
            if (layer := self.layer) is not None and len(layer.data):
                layer.data = layer.data[:0]
            return
        layer = self.ensure_layer()
        pixel = _screen_pixel(self._viewer, self._image.source().placement)
        segments = [figure.segments(pixel) for figure in figures]
        layer.data = np.concatenate(segments)
        if len(layer.data):
            colours = [ColorValue(figure.colour) for figure in figures]
            layer.edge_color = np.repeat(colours, list(map(len, segments)), axis=0)
        if (width := _LINE_WIDTH * float(pixel[-2:].mean())) != layer.edge_width:
            layer.edge_width = width

    def _on_zoom(self) -> None:
        layer, source = self.layer, self._image.usable()
        current = all(figure.frame.source is source for figure in self._figures)
        if layer is not None and layer.ndim <= self._viewer.dims.ndim and current:
            self.draw(self._figures)
