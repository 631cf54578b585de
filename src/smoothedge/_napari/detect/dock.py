"""The dock Detect edges."""

import functools
import os
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Image, Labels
from qtpy.QtWidgets import QApplication

from ..._api.edges import canny
from ..files.writer import save_layer
from ..layers.results import Results
from ..widgets import controls
from ..widgets.dock import ImageDock
from .curves import CurveTable
from .detection import Findings, Request, as_python, find, write_settings
from .options import OUTPUTS, Options
from .preview import LivePreview

_EDGE_FILES = {"NIfTI": ".nii.gz .nii", "TIFF": ".tif .tiff", "NRRD": ".nrrd"}
_TRY_ADAPTIVE = "Too much texture, or faint outlines missing? Tick Adaptive."


class DetectEdges(ImageDock):
    """Finds, previews, measures and saves the edges and the centre lines of an Image layer."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer, "The layer in which to find edges.")
        self.warm_up(canny)
        self.options = Options(self)
        self.live = LivePreview(self, self.options)
        self.tables = {
            "contours": CurveTable(self, "_measurements"),
            "centre lines": CurveTable(self, "_centerlines"),
        }
        #: What made the last result of the chosen image.
        self._finished: Request | None = None
        self._adjusted_since_run = False
        self.run_button = controls.button(
            "Detect edges", "Work on the whole layer, and add each output as a layer.", self.run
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
        self.lay_out(
            *(self.options.basic, self.run_button, self.status, self.options.advanced),
            *self.tables.values(),
            controls.row(self.save_edges_button, self.save_settings_button, self.copy_button),
            self.work_buttons,
        )
        self.options.adjusted.connect(self._on_adjustment)
        self.image.switched.connect(self._on_switch)
        for table in self.tables.values():
            table.view.picked.connect(self._end_preview)

    def run(self) -> None:
        """Find what is ticked in the whole layer. A run that is under way gives way."""
        with self.status.explaining():
            request, wanted = self.options.request(), self.options.wanted()
            if not wanted:
                raise ValueError("Tick at least one output")
            self._adjusted_since_run = False
            self.start("Reading", functools.partial(find, request, wanted), self._show)

    def copy_as_python(self) -> None:
        """Put the call that makes the edges on the clipboard."""
        with self.status.explaining():
            code = as_python(self._request_on_screen(), self.image.layer.name)
            QApplication.clipboard().setText(code)
            self.status.say("Copied. Paste it into napari's console.")

    def save_settings(self, path: str | os.PathLike[str]) -> None:
        """Write the settings that make the edges."""
        with self.status.explaining():
            request = self._request_on_screen()
            self.export(path, functools.partial(write_settings, request, Path(path).stem))

    def save_edges(self, path: str | os.PathLike[str]) -> None:
        """Write the edge layer, with whatever was painted on it."""
        with self.status.explaining():
            data, meta, _ = self._edge_layer().as_layer_data_tuple()
            self.export(path, functools.partial(save_layer, data, meta))

    def _show(self, image: Image, findings: Findings) -> None:
        results, request = Results(self.viewer.layers, image), findings.request
        current = not self._adjusted_since_run and image is self.image.layer
        if current:
            self.live.stop()
        # Results of other settings would pass for part of this one.
        for role in OUTPUTS.keys() - {each.role for each in findings.outputs}:
            results.discard(role)
        for output in findings.outputs:
            results.put(request.source, output).visible = True
        if not self.viewer.layers.selection:
            self.viewer.layers.selection.active = results.get(findings.outputs[0].role)
        for role, table in self.tables.items():
            table.show_curves(image, next((e for e in findings.curves if e.role == role), None))
        if image is self.image.layer:
            self._finished = request
        if current and findings.choice:
            self.live.previewer.adopt(self.options.request(), findings.choice)
            self.options.show_choice(request, findings.choice)
            self.live.look()
        else:
            self.live.cover_results()
        options = request.settings.canny
        plain = findings.choice and options.automatic and not options.adaptive
        self.status.say(f"{findings.summary} {_TRY_ADAPTIVE}" if plain else findings.summary)

    def _request_on_screen(self) -> Request:
        """Return what made the last result, unless a preview has its place."""
        finished = None if self.live.results else self._finished
        return finished or self.options.request()

    def _edge_layer(self) -> Labels:
        layer = Results(self.viewer.layers, self.image.layer).get("edges")
        if layer is None or self.live.results:
            raise ValueError("Press Detect edges first, with Labels ticked")
        return layer

    def _ask_to_save_edges(self) -> None:
        with self.status.explaining():
            self._edge_layer()
            if path := self.ask_to_export("Save edges", "_edges", _EDGE_FILES):
                self.save_edges(path)

    def _ask_to_save_settings(self) -> None:
        with self.status.explaining():
            self._request_on_screen()
            if path := self.ask_to_export("Save settings", "_settings", {"Settings": ".toml"}):
                self.save_settings(path)

    def _end_preview(self) -> None:
        """The preview covers the curves."""
        if self.live.results:
            self.live.stop()
            self.status.say("")

    def _on_adjustment(self) -> None:
        self._adjusted_since_run = True
        if self.status.is_problem:
            self.status.say("")

    def _on_switch(self) -> None:
        self._finished = None
