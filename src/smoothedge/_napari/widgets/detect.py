"""The dock Detect edges."""

import dataclasses
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from ..._pipeline.causes import describe
from ..._pipeline.contours import write_measurements
from ..._pipeline.outputs import LAYERS
from ..work import warm_up
from ..work.detection import Findings, find
from ..work.repeating import as_python, write_settings
from ..work.request import Request
from ..writer import save_layer
from . import controls
from .contour_table import ContourTable
from .dock import Dock
from .live import LivePreview
from .options import Options
from .result_layers import ResultLayers

_EDGE_FILES = {"NIfTI": ".nii.gz .nii", "TIFF": ".tif .tiff", "NRRD": ".nrrd"}


class DetectEdges(Dock):
    """Finds, previews, measures and saves the edges of an Image layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, warm_up.edges)
        self.runner = self.status.new_runner()
        self.options = Options(self)
        self.results = ResultLayers(self)
        self.live = LivePreview(self, self.options, self.results)
        self.table = ContourTable(self, self.results)
        #: The image that is being worked on, and the last one that was finished, with its request.
        self._running: Any = None
        self._finished: tuple[Any, Request] | None = None
        self._adjusted_since_run = False

        self.run_button = controls.button(
            "Detect edges",
            "Find the edges of the whole layer, and add them as a new layer.",
            self.run,
        )
        self.run_button.native.setMinimumHeight(30)
        self.save_edges_button = controls.button(
            "Save edges…",
            "Save the edge layer as NIfTI, TIFF or NRRD, with the geometry of its scan.",
            self._ask_to_save_edges,
        )
        self.save_settings_button = controls.button(
            "Save settings…",
            "Save a file with which “smoothedge detect --settings” finds these same edges, "
            "or treats a whole folder alike.",
            self._ask_to_save_settings,
        )
        self.copy_button = controls.button(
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
        self.table.view.picked.connect(self._end_preview)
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

    def copy_as_python(self) -> None:
        """Put the call that makes the edges on the clipboard."""
        clipboard = QApplication.clipboard()
        if clipboard is not None and (request := self._request_on_screen()):
            clipboard.setText(as_python(request))
            self.status.say("Copied. Paste it into napari's console.")

    def save_settings(self, path: str | os.PathLike[str]) -> None:
        """Write the settings that make the edges."""
        if request := self._request_on_screen():
            self.save(path, functools.partial(write_settings, request))

    def save_edges(self, path: str | os.PathLike[str]) -> None:
        """Write the edge layer, with whatever was painted on it."""
        if (layer := self._edge_layer()) is not None:
            data, meta, _ = layer.as_layer_data_tuple()
            self.save(path, functools.partial(save_layer, data, meta))

    def export_table(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        if (measurements := self.table.measurements) is not None:
            self.save(path, functools.partial(write_measurements, measurements.contours))

    def shut(self) -> None:
        """Also take away the layers that mean nothing without the dock."""
        super().shut()
        self.live.stop()
        self.table.clear_highlight()

    def _show(self, parent: Any, asked: Request, findings: Findings) -> None:
        source = findings.request.source
        current = not self._adjusted_since_run and parent is self.options.image.layer
        if current:
            self.live.stop()
        self.table.show_measurements(None, None)
        # Results of other settings would pass for part of this one.
        for role in LAYERS.keys() - {each.role for each in findings.outputs}:
            self.results.discard(parent, role)
        for output in findings.outputs:
            self.results.put(parent, source, output).visible = True
        if not self.viewer.layers.selection:
            self.viewer.layers.selection.active = self.results.get(parent, findings.outputs[0].role)
        self._finished = parent, findings.request
        self.table.show_measurements(parent, findings.measurements)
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

    def _end_preview(self) -> None:
        """The preview covers the contours."""
        if self.live.active:
            self.live.stop()
            self.status.say("")

    def _on_adjustment(self) -> None:
        self._adjusted_since_run = True
        if self.status.is_problem:
            self.status.say("")

    def _greet(self) -> None:
        self.greet(self.options.image.layer is not None)

    def _on_removal(self, event: Any) -> None:
        if self._finished and self._finished[0] is event.value:
            self._finished = None
            self.table.show_measurements(None, None)
        if event.value is self._running:
            self._running = None
            self.status.abandon(self.runner, event.value.name)
