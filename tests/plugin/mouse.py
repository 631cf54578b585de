"""Using a dock as a person does: real mouse events on the canvas, waiting, and reading tables."""

import time
from types import SimpleNamespace

import numpy as np
from napari.utils import interactions
from napari.utils._proxies import ReadOnlyWrapper
from qtpy.QtCore import QEvent, QPointF, Qt, QTimer
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

_NONE = Qt.MouseButton.NoButton


def wait_for(until):
    """Run the event loop until a condition holds, or until a dock has nothing left to do."""

    def is_idle():
        pending = any(t.isActive() and t.isSingleShot() for t in until.findChildren(QTimer))
        return not pending and all(runner.idle for runner in until.status.runners)

    done, deadline = until if callable(until) else is_idle, time.monotonic() + 120
    QApplication.processEvents()
    while not done():
        assert time.monotonic() < deadline
        time.sleep(0.004)
        QApplication.processEvents()


def cells(table):
    """Return a table as it is shown: a list of texts under each heading."""
    model = table.model()
    return {
        " ".join(model.headerData(column, Qt.Orientation.Horizontal).split()): [
            model.data(model.index(row, column)) for row in range(model.rowCount())
        ]
        for column in range(model.columnCount())
    }


class Mouse:
    """Points are indices along the axes of `layer`, which is the first one unless it is given."""

    def __init__(self, viewer, layer=None):
        self.viewer, self.layer = viewer, layer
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

    def in_world(self, point):
        layer = self.viewer.layers[0] if self.layer is None else self.layer
        return np.array(layer.data_to_world(point))

    def on_screen(self, point):
        """Return x and y on the canvas."""
        world = self.in_world(point)[list(self.viewer.dims.displayed)]
        view = self.viewer.window._qt_viewer.canvas.view
        return (view.transform * view.scene.transform).map(world[::-1])[:2]

    def _send(self, kind, point, button):
        QApplication.processEvents()
        place, widget = QPointF(*self.on_screen(point)), self.viewer.window._qt_viewer.canvas.native
        modifiers = Qt.KeyboardModifier.NoModifier
        event = QMouseEvent(kind, place, widget.mapToGlobal(place), button, self._held, modifiers)
        QApplication.sendEvent(widget, event)
        QApplication.processEvents()


class ModelMouse(Mouse):
    """Calls the viewer's callbacks as its canvas would."""

    def _send(self, kind, point, button):
        step = kind.name.removeprefix("Mouse").removeprefix("Button").lower()
        step = step.replace("dblclick", "double_click")
        self.viewer.cursor.position = position = tuple(self.in_world(point))
        event = SimpleNamespace(
            type=f"mouse_{step}",
            position=position,
            pos=np.multiply(position[-2:], self.viewer.scene.camera.zoom),
            button=2 if button == Qt.MouseButton.RightButton else 1,
            is_dragging=self._held != _NONE,
            modifiers=(),
        )
        callbacks = getattr(interactions, f"mouse_{step}_callbacks")
        callbacks(self.viewer, ReadOnlyWrapper(event, exceptions=("handled",)))
        QApplication.processEvents()
