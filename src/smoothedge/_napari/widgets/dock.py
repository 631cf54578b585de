"""What the docks share: a column that scrolls, a status line, saving, and an orderly end."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_info
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QApplication, QFrame, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from ..._pipeline.causes import printable
from ..watching import watch
from .status import Status

WIDTH = 360


class Dock(QWidget):
    """A widget whose work and whose hold on the viewer end when its dock is closed."""

    def __init__(self, viewer: Any, warm_up: Callable[[], None] | None = None) -> None:
        super().__init__()
        # napari's proxy swaps the warning filters on every access, which races with other threads.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        self.status = Status()
        self.closed = False
        self._connections: list[tuple[Any, Callable[..., None]]] = []

        content = QWidget()
        self.column = QVBoxLayout(content)
        self.column.setContentsMargins(6, 6, 6, 6)
        self.scroller = QScrollArea()
        self.scroller.setWidget(content)
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.scroller)
        self.setMinimumWidth(WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

        if application := QApplication.instance():
            application.aboutToQuit.connect(self.shut)
        watch(self.viewer)
        if warm_up is not None:
            self.status.warm_up.submit(lambda progress: warm_up(), lambda result: None)

    def greet(self, has_image: bool, hint: str = "") -> None:
        """Say what to do first."""
        self.status.say(
            hint if has_image else "Open an image, or try File > Open Sample > smoothedge."
        )

    def save(self, path: str | os.PathLike[str], write: Callable[[Path], str | None]) -> None:
        """Call `write`, which may return a warning, on a runner that no other save displaces."""
        path = Path(path)

        def report(warning: str | None) -> None:
            text = f"Saved {printable(path.name)}."
            self.status.complain(f"{text} {warning}") if warning else self.status.say(text)

        runner = self.status.new_runner(cancellable=False)
        runner.submit_stage(f"Saving {printable(path.name)}", lambda: write(path), report)

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Connect to an event of the viewer, for as long as the dock is open."""
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    def ignore(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Undo `listen`."""
        emitter.disconnect(callback)
        self._connections[:] = [each for each in self._connections if each != (emitter, callback)]

    def shut(self) -> None:
        """Stop all work, and let go of the viewer."""
        busy, self.closed = self.status.can_cancel, True
        while self._connections:
            emitter, callback = self._connections.pop()
            emitter.disconnect(callback)
        for runner in self.status.runners:
            runner.cancel()
        if busy:
            self.status.say("Stopped, because the dock was closed.")
            show_info("smoothedge stopped, because its dock was closed.")

    def sizeHint(self) -> QSize:
        return QSize(WIDTH + 35, 600)

    def changeEvent(self, event: QEvent | None) -> None:
        # napari closes a dock by taking the widget out of it.
        if event and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.shut()
        super().changeEvent(event)

    def closeEvent(self, event: Any) -> None:
        self.shut()
        super().closeEvent(event)
