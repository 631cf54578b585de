"""The dock Gradient."""

import functools
from typing import Any

from magicgui.widgets import CheckBox, PushButton

from ..._pipeline.causes import describe
from ..._pipeline.settings import Settings
from ..source import LayerSnapshot
from ..work import warm_up
from ..work.fields import gradient_layers
from ..work.outputs import Output
from ..work.request import Request
from . import controls
from .dock import Dock
from .layers import ImageChoice
from .result_layers import ResultLayers
from .view import slice_axis

_OUTPUTS = {
    "magnitude": ("Magnitude", "How fast the intensity changes, per millimetre or pixel."),
    "components": ("Components", "The change along each axis: red rises and blue falls."),
    "orientation": (
        "Orientation as colour",
        "The direction in which each slice gets brighter. Red is to the right, yellow-green down, "
        "cyan to the left and violet up.",
    ),
    "normals": ("Normals as arrows", "Arrows on the edges that point to the brighter side."),
}


class Gradient(Dock):
    """Shows the gradient of an Image layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, warm_up.edges)
        self.runner = self.status.new_runner()
        self.results = ResultLayers(self)
        self._running: Any = None
        self.image = ImageChoice(self, "The layer whose gradient to compute.")
        self.scale = controls.size_control(
            5,
            "Scale (px)",
            "The width of the kernel. A larger one ignores more noise and fine detail.",
        )
        self.kernel = controls.kernel_control()
        self.mode = controls.mode_control()
        self.outputs = {
            name: CheckBox(value=name == "magnitude", text=text, tooltip=tooltip)
            for name, (text, tooltip) in _OUTPUTS.items()
        }
        self.run_button = PushButton(
            text="Compute gradient", tooltip="Add a layer for each kind that is ticked."
        )
        self.run_button.native.setMinimumHeight(30)
        ticks = [("" if n else "Show", box) for n, box in enumerate(self.outputs.values())]
        form = controls.form(self.image.widget, self.scale, self.kernel, self.mode, *ticks)
        for widget in (form, self.run_button.native, self.status):
            self.column.addWidget(widget)
        self.column.addStretch(1)

        self.mode.changed.connect(self._on_mode)
        self.run_button.changed.connect(self.run)
        self.image.switched.connect(self._on_switch)
        self.image.altered.connect(self._on_alteration)
        self.listen(self.viewer.layers.events.removed, self._on_removal)
        self._on_switch()

    def run(self) -> None:
        """Compute what is ticked. A run that is under way gives way."""
        wanted = [name for name, box in self.outputs.items() if box.value]
        try:
            request = self._request()
            if not wanted:
                raise ValueError("Tick at least one thing to show")
        except ValueError as error:
            self.status.complain(describe(error))
            return
        self._running = self.image.layer
        self.runner.cancel()
        self.runner.submit(
            functools.partial(gradient_layers, request, wanted),
            functools.partial(self._show, self._running, request.source),
        )

    def _request(self) -> Request:
        source = self.image.source()
        settings = Settings(
            kernel=self.kernel.value,
            slices=source.is_volume and self.mode.value == "2D",
            slice_axis=slice_axis(self.viewer, source),
        )
        request = Request(source, settings)
        spacing = request.spacing
        return request.updated(size=controls.sizes_like(self.scale.value, spacing))

    def _show(self, parent: Any, source: LayerSnapshot, outputs: list[Output]) -> None:
        for output in outputs:
            self.results.put(parent, source, output).visible = True
        self.status.say(f"Done: {', '.join(output.role for output in outputs)}.")

    def _on_mode(self) -> None:
        controls.fit_kernel(self.kernel, self.mode)

    def _on_switch(self) -> None:
        controls.fit_mode(self.mode, self.kernel, self.image.usable(), afresh=True)

    def _on_alteration(self) -> None:
        controls.fit_mode(self.mode, self.kernel, self.image.usable(), afresh=False)

    def _on_removal(self, event: Any) -> None:
        if event.value is self._running:
            self._running = None
            self.status.abandon(self.runner, event.value.name)
