"""A row of tool buttons, and the mouse on the canvas while one of them is down."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QApplication, QButtonGroup, QHBoxLayout, QPushButton, QWidget

from ..._base.arrays import Array
from ..work.frames import Frame
from .dock import Dock
from .layers import ImageChoice
from .view import current_frame, displayed_axes, screen_pixel, to_indices

#: The tool that leaves drags to napari. Clicks are still reported.
PAN = "Pan"
_LEFT, _RIGHT = 1, 2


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
    """Only one dock of a viewer has a tool down. napari's own, such as the brush, go first."""

    pressed = Signal(object)
    dragged = Signal(object)
    released = Signal(object)
    double_clicked = Signal()
    #: The mouse has moved to these indices with no button down.
    hovered = Signal(object)
    changed = Signal()

    def __init__(self, dock: Dock, image: ImageChoice, tooltips: Mapping[str, str]) -> None:
        super().__init__()
        self._dock, self._viewer, self._image = dock, dock.viewer, image
        self.tool = PAN
        self.buttons: dict[str, QPushButton] = {}
        self._set_aside: list[Any] = []
        group, layout = QButtonGroup(self), QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for name, tooltip in tooltips.items():
            button = self.buttons[name] = QPushButton(name)
            button.setCheckable(True)
            button.setToolTip(tooltip)
            button.setMinimumHeight(28)
            button.clicked.connect(lambda checked, name=name: self.choose(name))
            group.addButton(button)
            layout.addWidget(button)
        for callbacks, callback in self._callbacks():
            callbacks.append(callback)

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

    def disconnect_viewer(self) -> None:
        """Give the mouse back for good."""
        self._hold_double_clicks(False)
        for callbacks, callback in self._callbacks():
            if callback in callbacks:
                callbacks.remove(callback)

    def _callbacks(self) -> list[tuple[list[Any], Any]]:
        return [
            (self._viewer.mouse_drag_callbacks, self._on_press),
            (self._viewer.mouse_move_callbacks, self._on_move),
        ]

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
        viewer, source = self._viewer, self._image.usable()
        active = viewer.layers.selection.active
        if source is None or viewer.dims.ndisplay != 2 or (active and active.mode != "pan_zoom"):
            return None
        plane = current_frame(viewer, source, one_slice=True)
        return plane if plane and plane.axes == displayed_axes(viewer, len(plane.index)) else None

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        plane = self._plane()
        if plane is None or event.button not in (_LEFT, _RIGHT) or "Alt" in event.modifiers:
            return
        placement, pans = plane.source.placement, self.tool == PAN
        # Qt's distance is the platform's idea of when a click becomes a drag.
        slack = QApplication.startDragDistance() * screen_pixel(viewer, placement)[plane.axes]
        inverted = event.button == _RIGHT or "Shift" in event.modifiers
        points, first = [to_indices(viewer, placement, event.position)], np.array(event.pos)

        def stroke() -> Stroke:
            return Stroke(self.tool, plane, np.array(points), inverted, slack)

        if not pans:
            event.handled = True  # Keeps the camera from following the drag.
            self.pressed.emit(stroke())
        yield
        while event.type == "mouse_move":
            if event.is_dragging and not pans:
                points.append(to_indices(viewer, placement, event.position))
                self.dragged.emit(stroke())
            yield
        # In a pan, the image moves with the mouse, so only the screen tells a drag from a click.
        if not pans or np.abs(event.pos - first).max() < QApplication.startDragDistance() / 2:
            points.append(to_indices(viewer, placement, event.position))
            self.released.emit(stroke())

    def _on_move(self, viewer: Any, event: Any) -> None:
        if self.tool != PAN and (plane := self._plane()):
            self.hovered.emit(to_indices(viewer, plane.source.placement, event.position))

    def _on_double_click(self, viewer: Any, event: Any) -> None:
        if self._plane():
            self.double_clicked.emit()
