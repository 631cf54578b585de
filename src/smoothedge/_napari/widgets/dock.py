"""What the docks share: the choice of an image, jobs, Save and Open, and an orderly end."""

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from magicgui.widgets import ComboBox
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.events import Event, EventEmitter
from napari.utils.notifications import show_info
from qtpy.QtCore import QEvent, QObject, QSize, Qt, Signal
from qtpy.QtWidgets import (
    QApplication,
    QComboBox,
    QFrame,
    QMainWindow,
    QMessageBox,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)
from superqt.utils import qdebounced, signals_blocked

from ..._base.arrays import Array
from ..._pipeline.messages import describe, printable
from ..files import reader, saved_work
from ..files.watcher import watch
from ..files.writer import Writer, write_with_remarks
from ..layers.metadata import ROLE, SETTINGS, holds_objects, is_image
from ..layers.placement import ATTRIBUTES
from ..layers.snapshot import Snapshot, channels_of, image_under, set_scale
from . import controls
from .jobs import Progress, Status

T = TypeVar("T")

WIDTH = 360


class Dock(QWidget):
    """A column that scrolls. Its jobs and its hold on the viewer end when it is closed."""

    closing = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        # napari's proxy swaps the warning filters on every access, which races with other threads.
        self.viewer: ViewerModel = getattr(viewer, "__wrapped__", viewer)
        self.status = Status()
        self.runner = self.status.new_runner()
        self.closed = False
        self._connections: list[tuple[EventEmitter, Callable[..., object]]] = []
        self.scroller = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.scroller)
        self.setMinimumWidth(WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        QApplication.instance().aboutToQuit.connect(self.shut)

    def lay_out(self, *parts: controls.Control) -> None:
        """Fill the column. Parts whose size policy says so share the spare height."""
        column = QVBoxLayout(content := QWidget())
        column.setContentsMargins(6, 6, 6, 6)
        for part in map(controls.native, parts):
            column.addWidget(part, part.sizePolicy().verticalStretch())
        column.addStretch(1)
        self.scroller.setWidget(content)

    def listen(self, emitter: EventEmitter, callback: Callable[..., object]) -> None:
        """Connect to an event of the viewer, for as long as the dock is open."""
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    def ignore(self, emitter: EventEmitter, callback: Callable[..., object]) -> None:
        """Undo `listen`."""
        emitter.disconnect(callback)
        self._connections = [each for each in self._connections if each != (emitter, callback)]

    def debounced(self, action: Callable[[], object], milliseconds: int = 0) -> Callable[[], None]:
        """Return a call for `action` to run once events have paused, and napari has seen them."""
        return qdebounced(lambda: self.closed or action(), milliseconds, parent=self)  # type: ignore[no-any-return]

    def shut(self) -> None:
        """Stop all jobs, and let go of the viewer."""
        if self.closed:
            return
        busy, self.closed = self.status.can_cancel, True
        for connection in self._connections:
            self.ignore(*connection)
        for runner in self.status.runners:
            runner.cancel()
        self.closing.emit()
        if busy:
            self.status.say("Stopped, because the dock was closed.")
            show_info("smoothedge stopped, because its dock was closed.")

    def sizeHint(self) -> QSize:
        return QSize(WIDTH + 35, 600)

    def changeEvent(self, event: QEvent) -> None:
        # napari closes a dock by taking the widget out of it.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.shut()
        super().changeEvent(event)

    def closeEvent(self, event: QEvent) -> None:
        self.shut()
        super().closeEvent(event)


class LayerChoice(QObject):
    """A drop-down list of the layers that it `accepts`, after an entry for `none` if given."""

    #: Another layer was chosen, or none is left.
    switched = Signal()
    #: The chosen layer has other pixels, or another name or placement.
    altered = Signal()

    def __init__(
        self, dock: Dock, label: str, tooltip: str, accepts: Callable[[Layer], bool], none: str = ""
    ) -> None:
        super().__init__(dock)
        self.layer: Layer = None
        self._dock, self._accepts, self._none = dock, accepts, none
        self._links: list[tuple[str, Callable[..., object]]] = []
        self.widget = ComboBox(choices=self._choices, label=label, tooltip=tooltip)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.widget.native.setSizeAdjustPolicy(policy)
        # magicgui's own signal stays silent for an entry whose value is None.
        self.widget.native.currentIndexChanged.connect(self._on_choice)
        for name in ("inserted", "removed", "renamed", "reordered"):
            dock.listen(dock.viewer.layers.events[name], self.refresh)
        for name in ("data", "name", "metadata", *ATTRIBUTES):
            self.follow(name, self._on_alteration)
        self._on_choice()

    def follow(self, event: str, callback: Callable[..., object]) -> None:
        """Listen to an event of whichever layer is chosen."""
        self._links.append((event, callback))
        if self.layer is not None and event in self.layer.events:
            self._dock.listen(self.layer.events[event], callback)

    def source(self) -> Snapshot:
        """Describe the chosen layer, or raise a ValueError for the user to read."""
        if self.layer is None:
            raise ValueError("Open an image first, or try File > Open Sample > smoothedge")
        if 0 in (shape := self.layer.data.shape):
            raise ValueError(f"“{self.layer.name}” is no image: its shape is {shape}")
        return Snapshot.of(self.layer)

    def usable(self) -> Snapshot | None:
        """Describe the chosen layer, if there is one to work on."""
        try:
            return self.source()
        except ValueError:
            return None

    def _choices(self, widget: object = None) -> list[tuple[str, Layer | None]]:
        layers = [each for each in self._dock.viewer.layers if self._accepts(each)]
        listed = [(each.name, each) for each in layers if each.metadata.get(ROLE) != "preview"]
        return [(self._none, None)] * bool(self._none) + listed

    def refresh(self) -> None:
        """List the viewer's layers anew."""
        with signals_blocked(self.widget.native):
            self.widget.native.clear()
            self.widget.reset_choices()
            if self.layer in self.widget.choices:
                self.widget.value = self.layer
        self._on_choice()

    def _on_choice(self) -> None:
        before, self.layer = self.layer, self.widget.value
        if before is self.layer:
            return
        for layer, change in ((before, self._dock.ignore), (self.layer, self._dock.listen)):
            for name, callback in self._links:
                if layer is not None and name in layer.events:
                    change(layer.events[name], callback)
        self.switched.emit()

    def _on_alteration(self) -> None:
        self.altered.emit()


class ImageDock(Dock):
    """Works on the selected image, and moves to one that is opened."""

    def __init__(self, viewer: ViewerModel, tooltip: str, hint: str = "") -> None:
        super().__init__(viewer)
        layers, self._hint = self.viewer.layers, hint
        self._running: Image = None
        watch(self.viewer)
        self.image = LayerChoice(self, "Image", tooltip, lambda layer: isinstance(layer, Image))
        for layer in (*layers, layers.selection.active):
            self._move_to(layer)
        self.save_button = controls.button(
            "Save work…",
            "Save all objects, names, prompts, calipers and settings in one file.",
            self._ask_to_save_work,
        )
        self.open_button = controls.button(
            "Open…", "Take up saved work, or put an exported file in its place.", self._ask_to_open
        )
        self.work_buttons = controls.row(self.open_button, self.save_button)
        self.listen(layers.events.inserted, self._on_insertion)
        self.listen(layers.events.removed, self._on_removal)
        self.image.switched.connect(self._greet)
        self._greet()

    def warm_up(self, work: Callable[[Array], object]) -> None:
        """Run `work` on a noisy disc, so that its loops are ready before the first gesture."""
        distance = np.linalg.norm(np.indices((24, 24)) - 12, axis=0)
        disc = np.random.default_rng(0).normal(20 + 100 * (distance < 8), 2).astype(np.int16)
        self.status.warm_up.submit("", lambda _: work(disc), lambda _: None)

    def start(
        self, text: str, work: Callable[[Progress], T], show: Callable[[Image, T], None]
    ) -> None:
        """Run a job on the chosen image, in place of the one that is under way."""
        self._running = self.image.layer
        self.runner.cancel()
        self.runner.submit(text, work, functools.partial(show, self._running))

    def settings(self, name: str) -> Mapping[str, Any]:
        """Return what was kept under `name` with the chosen image."""
        layer = self.image.layer
        return {} if layer is None else dict(layer.metadata.get(SETTINGS, {}).get(name, {}))

    def keep_settings(self, name: str, settings: Mapping[str, Any]) -> None:
        """Keep a dock's settings with the chosen image, where Save finds them."""
        if (layer := self.image.layer) is not None:
            stated = {key: value for key, value in settings.items() if value is not None}
            layer.metadata[SETTINGS] = layer.metadata.get(SETTINGS, {}) | {name: stated}

    def ask_to_export(self, title: str, word: str, kinds: Mapping[str, str]) -> Path | None:
        """Ask for a file that is named after the image and `word`."""
        name = source.image_name if (source := self.image.usable()) else "image"
        return controls.ask_to_save(self, title, name + word, kinds)

    def export(
        self, path: str | os.PathLike[str], write: Writer, done: Callable[[], None] = lambda: None
    ) -> None:
        """Write a file in the background, on a runner that no other job displaces."""
        name, runner = printable(Path(path).name), self.status.new_runner(cancellable=False)

        def report(remarks: str) -> None:
            done()
            self.status.say(f"Saved {name}. {remarks}".strip(), is_problem=bool(remarks))

        runner.submit(f"Saving {name}", lambda _: write_with_remarks(Path(path), write), report)

    def save_work(self, path: str | os.PathLike[str]) -> None:
        """Save the work on all images, once the gestures so far are done."""

        def save() -> None:
            with self.status.explaining():
                work = saved_work.gather(self.viewer.layers, self.image.layer)
                self.export(path, work.write, work.mark_saved)

        self.runner.then(save)

    def open_file(self, path: str | os.PathLike[str]) -> None:
        """Open saved work, or any file that a dock has exported."""
        with self.status.explaining():
            for layer in reader.read_layers(path, self.viewer, self.image.layer):
                if layer is not reader.NO_LAYER:
                    self.viewer.add_layer(
                        layer if isinstance(layer, Layer) else Layer.create(*layer)
                    )
            self.status.say(f"Opened {printable(Path(path).name)}.")

    def showEvent(self, event: QEvent) -> None:
        window = self.parentWidget()
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        if window is not None and window.findChild(_UnsavedWorkGuard) is None:
            window.installEventFilter(_UnsavedWorkGuard(window, self.viewer))
        super().showEvent(event)

    def _ask_to_save_work(self) -> None:
        if path := self.ask_to_export("Save work", "_work", saved_work.KINDS):
            self.save_work(path)

    def _ask_to_open(self) -> None:
        if path := controls.ask_to_open(self):
            self.open_file(path)

    def _move_to(self, layer: Layer | None) -> None:
        """Of a file's channels, take the first, which by custom shows the nuclei."""
        if is_image(layer) and not ((origin := Snapshot.of(layer).origin) and origin.channel):
            self.image.widget.value = layer

    def _greet(self) -> None:
        first = "Open an image, or try File > Open Sample > smoothedge."
        self.status.say(first if self.image.layer is None else self._hint)

    def _on_insertion(self, event: Event) -> None:
        self._move_to(event.value)

    def _on_removal(self, event: Event) -> None:
        if event.value is self._running and self.runner.progress:
            self.runner.cancel()
            self.status.complain(f"Stopped, because “{event.value.name}” was removed")


class ScaleControl:
    """Sets the size of the image's pixels: as typed, or so that a measured `size` is right."""

    def __init__(self, dock: ImageDock, size: Callable[[], float] | None = None) -> None:
        self._dock, self._size = dock, size
        self.steps = [controls.number("", f"The size of a pixel along {axis}.") for axis in "zyx"]
        units = [("mm", "mm"), ("µm", "um"), ("nm", "nm")]
        self.unit = ComboBox(choices=units, label="Unit", tooltip="The unit of the new scale.")
        self.known = controls.number(
            "Selected size is", "The true value of the table's row, as for a scale bar.", "unknown"
        )
        self.button = controls.button("Set scale", "Give the image this scale.", self.apply)
        self.widget = controls.collapsible(
            "Scale",
            "The size of the image's pixels.",
            *[("Pixel size", controls.row(*self.steps)), *[self.known] * bool(size)],
            *(self.unit, ("", self.button)),
        )
        for signal in (dock.image.switched, dock.image.altered):
            signal.connect(self._show)
        self._show()

    def apply(self) -> None:
        """Scale the image, its other channels and its objects."""
        layers, image = self._dock.viewer.layers, self._dock.image
        with self._dock.status.explaining():
            source = image.source()
            steps = [box.value for box in self.steps[-len(source.spatial) :]]
            if self._size and self.known.value:
                steps = [step * self.known.value / self._size() for step in source.steps]
            if not all(steps):
                raise ValueError("A pixel's size must be above 0")
            channels, unit, self.known.value = channels_of(image.layer, layers), self.unit.value, 0
            labels = [e for e in layers if holds_objects(e) and image_under(e, layers) in channels]
            for layer in (*channels, *labels):
                set_scale(layer, steps, unit)
            self._dock.viewer.reset_view()

    def _show(self) -> None:
        if (source := self._dock.image.usable()) is None:
            return
        self.steps[0].native.setVisible(source.is_volume)
        for box, axis, step in zip(self.steps[::-1], "xyz", source.steps[::-1], strict=False):
            box.native.setPrefix(f"{axis} ")
            controls.set_precision(box, min(step, 0.1), digits=5)
            box.native.setValue(step)
        self.unit.value = source.pipeline_unit


class _UnsavedWorkGuard(QObject):
    """Asks before napari's window closes on unsaved work. It outlives the docks."""

    def __init__(self, window: QMainWindow, viewer: ViewerModel) -> None:
        super().__init__(window)
        self._layers = viewer.layers

    def eventFilter(self, window: QWidget, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close or self._may_close(window):
            return False
        event.ignore()
        return True

    def _may_close(self, window: QWidget) -> bool:
        if not (unsaved := saved_work.unsaved(self._layers)):
            return True
        buttons, names = QMessageBox.StandardButton, ", ".join(f"“{e.name}”" for e in unsaved)
        text = f"Save your work before closing? There are unsaved changes in {names}."
        offered = buttons.Save | buttons.Discard | buttons.Cancel
        answer = QMessageBox.question(window, "smoothedge", text, offered, buttons.Save)
        if answer != buttons.Save:
            return bool(answer == buttons.Discard)
        try:
            work = saved_work.gather(self._layers, None)
            name = f"{work.sheets[0].source.image_name}_work"
            if path := controls.ask_to_save(window, "Save work", name, saved_work.KINDS):
                if remarks := write_with_remarks(path, work.write):
                    QMessageBox.warning(window, "smoothedge", remarks)
                work.mark_saved()
        except (ValueError, OSError) as error:
            QMessageBox.warning(window, "smoothedge", f"Nothing was saved: {describe(error)}")
        return not saved_work.unsaved(self._layers)
