"""Real mouse events on napari's canvas, at the indices of a layer."""

import time

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

_NONE = Qt.MouseButton.NoButton


class Mouse:
    """Points are indices along the axes of `layer`, which is the first one unless it is given."""

    def __init__(self, viewer, layer=None):
        self.viewer, self.layer = viewer, layer
        self.canvas = viewer.window._qt_viewer.canvas
        self._held = _NONE

    def click(self, point, *, right=False):
        self.press(point, right=right)
        self.release(point)

    def double_click(self, point):
        self.click(point)
        self._send(QEvent.Type.MouseButtonDblClick, point, Qt.MouseButton.LeftButton)
        self._send(QEvent.Type.MouseButtonRelease, point, Qt.MouseButton.LeftButton)

    def drag(self, *points, right=False):
        self.press(points[0], right=right)
        for point in points[1:]:
            self.move(point)
        self.release(points[-1])

    def press(self, point, *, right=False):
        self.move(point)
        self._held = Qt.MouseButton.RightButton if right else Qt.MouseButton.LeftButton
        self._send(QEvent.Type.MouseButtonPress, point, self._held)

    def move(self, point):
        time.sleep(0.012)  # vispy drops a move that comes within 10 ms of the last.
        self._send(QEvent.Type.MouseMove, point, _NONE)

    def release(self, point):
        button, self._held = self._held, _NONE
        self._send(QEvent.Type.MouseButtonRelease, point, button)

    def on_screen(self, point):
        """Return x and y on the canvas."""
        layer = self.viewer.layers[0] if self.layer is None else self.layer
        world = np.array(layer.data_to_world(point))[list(self.viewer.dims.displayed)]
        view = self.canvas.view
        return (view.transform * view.scene.transform).map(world[::-1])[:2]

    def _send(self, kind, point, button):
        QApplication.processEvents()
        place, widget = QPointF(*self.on_screen(point)), self.canvas.native
        modifiers = Qt.KeyboardModifier.NoModifier
        event = QMouseEvent(kind, place, widget.mapToGlobal(place), button, self._held, modifiers)
        QApplication.sendEvent(widget, event)
        QApplication.processEvents()
