"""The live preview: when to compute it, and how it takes the place of the last result."""

import functools
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ..._pipeline.causes import describe
from ..._pipeline.outputs import LAYERS
from ..work.preview import Preview, Previewer, View
from ..work.request import Request
from .dock import Dock
from .options import Options
from .result_layers import ResultLayers
from .view import current_view

#: What is on screen is known only after napari has drawn, so panning and zooming wait a little.
_SETTLE_MS = 120
_SLICE_WAIT = 0.025  # Seconds.
_RESULTS = (*LAYERS, "selected contour")


class LivePreview(QObject):
    """Follows the controls and the view. Under Advanced it also feeds the histogram."""

    def __init__(self, dock: Dock, options: Options, results: ResultLayers) -> None:
        super().__init__(dock)
        self._dock, self._options, self._results = dock, options, results
        self.previewer = Previewer()
        self.runner = dock.status.new_runner()
        #: The image whose preview is on screen or on its way.
        self.parent_layer: Any = None
        self._asked: tuple[Request, View] | None = None
        self._hidden: list[Any] = []
        self._soon, self._settled = self._timer(0), self._timer(_SETTLE_MS)

        options.adjusted.connect(self.start)
        options.live.changed.connect(self._on_toggle)
        options.advanced.toggled.connect(self._look_soon)
        options.image.switched.connect(self._on_switch)
        options.image.altered.connect(self._look_soon)
        options.mask.altered.connect(self._look_soon)
        dock.status.cancel_button.clicked.connect(self.stop)
        viewer = dock.viewer
        dock.listen(viewer.dims.events.point, self._on_slice)
        for name in ("order", "ndisplay"):
            dock.listen(getattr(viewer.dims.events, name), self._look_soon)
        for emitter in (viewer.scene.camera.events.center, viewer.scene.camera.events.zoom):
            dock.listen(emitter, self._look_when_settled)
        dock.listen(viewer.dims.events.ndisplay, self._look_when_settled)
        dock.listen(viewer.layers.events.removing, self._on_removing)

    @property
    def active(self) -> bool:
        return self.parent_layer is not None

    @property
    def pending(self) -> bool:
        """Whether a preview is about to be asked for."""
        return bool(self._soon.isActive() or self._settled.isActive())

    def start(self) -> None:
        """Show the preview, if it is switched on."""
        if self._options.live.value and not self.active:
            self.parent_layer, self._asked = self._options.image.layer, None
        self._look_soon()

    def stop(self) -> None:
        """Take the preview away, and show the results that it had covered."""
        parent, self.parent_layer, self._asked = self.parent_layer, None, None
        self.runner.cancel()
        self._soon.stop()
        self._settled.stop()
        self._results.discard(parent, "preview")
        self._uncover()

    def cover_results(self) -> None:
        """Hide the last results, whose edges would be taken for the preview's."""
        for role in _RESULTS:
            layer = self._results.get(self.parent_layer, role)
            if layer is not None and layer.visible:
                layer.visible = False
                self._hidden.append(layer)

    def look(self) -> None:
        """Ask for a preview, unless the last one still holds."""
        options = self._options
        wanted = self.active or options.advanced.isExpanded()
        if self._dock.closed or not wanted or options.image.layer is None:
            return
        try:
            request = options.request()
            view = current_view(self._dock.viewer, options.image.layer, request.source)
        except ValueError as error:
            self.stop()
            self._dock.status.complain(describe(error))
            return
        if view is not None and (request, view) != self._asked:
            self._asked = request, view
            work = functools.partial(self.previewer.preview, request, view)
            self.runner.submit(work, self._show)

    def _timer(self, milliseconds: int) -> QTimer:
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.setInterval(milliseconds)
        timer.timeout.connect(self.look)
        return timer

    def _look_soon(self, event: Any = None) -> None:
        self._soon.start()

    def _look_when_settled(self, event: Any = None) -> None:
        self._settled.start()

    def _on_slice(self, event: Any = None) -> None:
        """Try to have the edges before napari draws the slice, or they flicker while scrolling."""
        viewer, layer = self._dock.viewer, self.parent_layer
        if layer in viewer.layers and layer.ndim <= viewer.dims.ndim and self.runner.idle:
            self.look()
            self.runner.wait(_SLICE_WAIT)
        else:
            self._look_soon()

    def _on_toggle(self, on: bool) -> None:
        if on:
            self.start()
        else:
            self.stop()
            self._dock.status.say("")

    def _on_switch(self) -> None:
        if self.active:
            self._dock.status.say("")
        self.stop()
        self.previewer = Previewer()
        self._look_soon()

    def _on_removing(self, event: Any) -> None:
        """A preview that the user deletes stays away until the next adjustment."""
        layer = self._dock.viewer.layers[event.index]
        if self.active and layer is self._results.get(self.parent_layer, "preview"):
            self.parent_layer = None
            self._uncover()

    def _uncover(self) -> None:
        while self._hidden:
            self._hidden.pop().visible = True

    def _show(self, preview: Preview) -> None:
        request, view, source = preview.request, preview.view, preview.request.source
        self._options.histogram.set_histogram(preview.histogram)
        self._options.show_choice(request, preview.choice)
        if not self.active:
            return
        parent = self.parent_layer
        if self._results.get(parent, "preview") is None:
            self.cover_results()
        self._results.put_preview(parent, source, preview.edges, view)
        self.parent_layer = parent
        if view.level:
            what = "Preview at a lower resolution; zoom in for the real edges"
        else:
            what = "Preview"
        self._dock.status.say(f"{what}. Press Detect edges to keep the result.")
