"""The dock Detect edges."""

import dataclasses
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from qtpy.QtWidgets import QApplication

from ..._pipeline.causes import describe, printable
from ..._pipeline.contours import write_measurements
from ..._pipeline.outputs import LAYERS
from ..placement import Placement
from ..work.detection import Findings, find
from ..work.outputs import paths
from ..work.repeating import as_python, write_settings
from ..work.request import Request
from ..writer import write_layer
from . import controls
from .dock import Dock
from .layers import displayed_axes, to_world_units
from .live import LivePreview
from .options import Options
from .result_layers import ResultLayers
from .table import ContourTable

_EDGE_FILES = {"NIfTI": ".nii.gz .nii", "TIFF": ".tif .tiff"}


class DetectEdges(Dock):
    """Finds, previews, measures and saves the edges of an Image layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.runner = self.status.new_runner()
        self.options = Options(self)
        self.results = ResultLayers(self)
        self.live = LivePreview(self, self.options, self.results)
        self.table = ContourTable()
        #: The image that is being worked on, and the last one that was finished, with its request.
        self._running: Any = None
        self._finished: tuple[Any, Request] | None = None
        self._adjusted_since_run = False

        self.run_button = _button(
            "Detect edges",
            "Find the edges of the whole layer, and add them as a new layer.",
            self.run,
        )
        self.run_button.native.setMinimumHeight(30)
        self.save_edges_button = _button(
            "Save edges…",
            "Save the edge layer as NIfTI or TIFF, with the geometry of its scan.",
            self._ask_to_save_edges,
        )
        self.save_settings_button = _button(
            "Save settings…",
            "Save a file with which “smoothedge detect --settings” finds these same edges, "
            "or treats a whole folder alike.",
            self._ask_to_save_settings,
        )
        self.copy_button = _button(
            "Copy as Python",
            "Copy code that finds these same edges in napari's console.",
            self.copy_as_python,
        )
        saving = controls.row(self.save_edges_button, self.save_settings_button, self.copy_button)
        for widget in (self.options.basic, self.run_button.native, self.status):
            self.column.addWidget(widget)
        self.column.addWidget(self.options.advanced)
        self.column.addWidget(self.table, stretch=100)
        self.column.addWidget(saving)
        self.column.addStretch(1)

        self.options.adjusted.connect(self._on_adjustment)
        self.options.image.switched.connect(self._greet)
        self.table.picked.connect(self.show_contour)
        self.table.export_button.clicked.connect(self._ask_to_export)
        self.listen(self.viewer.layers.events.removed, self._on_removal)
        self._greet()

    def run(self) -> None:
        """Find the edges of the whole layer. A run that is under way gives way."""
        options = self.options
        try:
            request = options.request()
            if not options.wanted():
                raise ValueError("Tick Labels, Contours or Points under Advanced")
        except ValueError as error:
            self.status.complain(describe(error))
            return
        self._running, self._adjusted_since_run = options.image.layer, False
        work = functools.partial(find, request, wanted=options.wanted())
        self.runner.cancel()
        self.runner.submit(work, functools.partial(self._show, self._running, request))

    def show_contour(self, number: int) -> None:
        """Highlight a contour of the table, and bring it into view."""
        measurements = self.table.measurements
        if measurements is None or self._finished is None:
            return
        parent, source, curve = self._finished[0], measurements.source, measurements.curve(number)
        if self.live.active:
            self.live.stop()
            self.status.say("")
        if len(curve) == 1:  # A path needs two points.
            across = np.isin(range(curve.shape[1]), source.layout.axes(measurements.contours.plane))
            curve = curve + np.outer([-0.3, 0.3], across)
        output = paths("selected contour", [curve], source, "#ff2d55", 2.0)
        placement = Placement.of(parent)
        self.results.put(parent, source, output, placement)
        _bring_into_view(self.viewer, placement, curve)

    def copy_as_python(self) -> None:
        """Put the call that makes the edges on the clipboard."""
        clipboard = QApplication.clipboard()
        if clipboard is not None and (request := self._request_on_screen()):
            clipboard.setText(as_python(request))
            self.status.say("Copied. Paste it into napari's console.")

    def save_settings(self, path: str | os.PathLike[str]) -> None:
        """Write the settings that make the edges."""
        if request := self._request_on_screen():
            self._save(path, functools.partial(write_settings, request))

    def save_edges(self, path: str | os.PathLike[str]) -> None:
        """Write the edge layer, with whatever was painted on it."""
        if (layer := self._edge_layer()) is not None:
            data, meta, _ = layer.as_layer_data_tuple()
            self._save(path, lambda path: write_layer(path, data, meta) and "")

    def export_table(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        if (measurements := self.table.measurements) is not None:
            self._save(path, functools.partial(write_measurements, measurements.contours))

    def shut(self) -> None:
        """Also take away the layers that mean nothing without the dock."""
        super().shut()
        self.live.stop()
        if self._finished:
            self.results.discard(self._finished[0], "selected contour")

    def _show(self, parent: Any, asked: Request, findings: Findings) -> None:
        source = findings.request.source
        current = not self._adjusted_since_run and parent is self.options.image.layer
        if current:
            self.live.stop()
        if self._finished:
            self.results.discard(self._finished[0], "selected contour")
        # Results of other settings would pass for part of this one.
        for role in LAYERS.keys() - {each.role for each in findings.outputs}:
            self.results.discard(parent, role)
        for output in findings.outputs:
            self.results.put(parent, source, output).visible = True
        if not self.viewer.layers.selection:
            self.viewer.layers.selection.active = self.results.get(parent, findings.outputs[0].role)
        self._finished = parent, findings.request
        self.table.show_measurements(findings.measurements)
        if current:
            self.live.previewer.adopt(asked, findings.choice)
            self.options.show_choice(asked, findings.choice)
            self.live.look()
        elif self.live.parent_layer is parent:
            self.live.cover_results()
        self.status.say(findings.summary)

    def _request_on_screen(self) -> Request | None:
        """Return what made the last result, unless a preview or another image has its place."""
        layer = self.options.image.layer
        if self._finished and self._finished[0] is layer and not self.live.active:
            return self._renamed(self._finished[1])
        try:
            return self.options.request()
        except ValueError as error:
            self.status.complain(describe(error))
            return None

    def _renamed(self, request: Request) -> Request:
        """Copied code finds the layer by the name that it has now."""
        source = dataclasses.replace(request.source, name=self.options.image.layer.name)
        return dataclasses.replace(request, source=source)

    def _edge_layer(self) -> Any:
        layer = self.results.get(self.options.image.layer, "edges")
        if layer is None or self.live.active:
            self.status.complain("Press Detect edges first, with Labels ticked under Advanced")
            return None
        return layer

    def _save(self, path: str | os.PathLike[str], write: Callable[[Path], Any]) -> None:
        """Write on a runner of its own, so that one save never displaces another."""
        path = Path(path)

        def work(progress: Any) -> Any:
            with progress.stage(f"Saving {printable(path.name)}"):
                return write(path)

        def report(warning: Any) -> None:
            text = f"Saved {printable(path.name)}."
            self.status.complain(f"{text} {warning}") if warning else self.status.say(text)

        self.status.new_runner(cancellable=False).submit(work, report)

    def _ask(
        self, title: str, ending: str, kinds: dict[str, str], save: Callable[[Path], None]
    ) -> None:
        name = self.options.image.widget.current_choice + ending
        if path := controls.ask_for_path(self, title, name, kinds):
            save(path)

    def _ask_to_save_edges(self) -> None:
        if self._edge_layer() is not None:
            self._ask("Save edges", "_edges", _EDGE_FILES, self.save_edges)

    def _ask_to_save_settings(self) -> None:
        if self._request_on_screen():
            self._ask("Save settings", "_settings", {"Settings": ".toml"}, self.save_settings)

    def _ask_to_export(self) -> None:
        self._ask("Export table", "_measurements", {"CSV": ".csv"}, self.export_table)

    def _on_adjustment(self) -> None:
        self._adjusted_since_run = True
        if self.status.is_problem:
            self.status.say("")

    def _greet(self) -> None:
        empty = self.options.image.layer is None
        self.status.say("Open an image, or try File > Open Sample > smoothedge." if empty else "")

    def _on_removal(self, event: Any) -> None:
        if self._finished and self._finished[0] is event.value:
            self._finished = None
            self.table.show_measurements(None)
        if event.value is self._running:
            self._running = None
            self.status.abandon(self.runner, event.value.name)


def _button(text: str, tooltip: str, action: Callable[[], None]) -> PushButton:
    button = PushButton(text=text, tooltip=tooltip)
    button.changed.connect(action)
    return button


def _bring_into_view(viewer: Any, placement: Placement, curve: Any) -> None:
    matrix, ndim = placement.matrix(), curve.shape[1]
    world = (curve @ matrix[:-1, :-1].T + matrix[:-1, -1]) * to_world_units(viewer, placement)
    middle, shown = (world.min(axis=0) + world.max(axis=0)) / 2, displayed_axes(viewer, ndim)
    skipped = viewer.dims.ndim - ndim
    for axis in set(range(ndim)) - set(shown):
        viewer.dims.set_point(skipped + axis, float(middle[axis]))
    on_screen = [axis - skipped for axis in viewer.dims.displayed if axis >= skipped]
    camera = viewer.scene.camera
    camera.center = (*camera.center[: 3 - len(on_screen)], *middle[on_screen].tolist())
    extent = float(np.ptp(world[:, on_screen], axis=0).max())
    camera.zoom = min(camera.zoom, 0.9 * min(viewer.canvas.size) / (extent or 1e-30))
