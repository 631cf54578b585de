"""The buttons of the dock Outline that add a layer: all objects at once, and a surface."""

import functools
from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox

from ..label_style import colours_in
from ..placement import Placement
from ..source import unit_symbol
from ..work.frames import Frame
from ..work.objects.products import find_all, surface_of
from ..work.outputs import Output
from . import controls
from .dock import Dock
from .layers import LabelsChoice
from .result_layers import ResultLayers


class ObjectFinder:
    """The button Find all objects, and its options."""

    def __init__(self, dock: Dock, frame: Callable[[], Frame]) -> None:
        self._viewer, self._status, self._frame = dock.viewer, dock.status, frame
        self._runner = dock.status.new_runner()
        self.button = controls.button(
            "Find all objects",
            "Put every bright or dark object, such as all nuclei, into a new Labels layer.",
            self.run,
        )
        self.polarity = ComboBox(
            choices=[("automatic", "auto"), ("bright", "bright"), ("dark", "dark")],
            label="Objects are",
            tooltip="Whether to find what is brighter or what is darker than its surroundings.",
        )
        self.min_size = controls.number("Smallest", "Leave out objects that are smaller than this.")
        self.exclude_border = CheckBox(
            text="Leave out those at the border", tooltip="The image's border may have cut them."
        )
        self.options = controls.collapsible(
            "Options for Find all objects",
            "Bright or dark, the least size, and the border.",
            controls.form(self.polarity, self.min_size, ("", self.exclude_border)),
        )

    def show_unit(self, unit: str, in_volume: bool) -> None:
        """Say what the least size is measured in."""
        self.min_size.native.setSuffix(f" {unit_symbol(unit)}{'³' if in_volume else '²'}")

    def run(self) -> None:
        """Put every object of the image into a new Labels layer."""
        options = {
            "polarity": self.polarity.value,
            "min_size": self.min_size.value or None,
            "exclude_border": self.exclude_border.value,
        }
        with self._status.explaining():
            frame = self._frame()
            self._runner.cancel()
            self._runner.submit(
                functools.partial(find_all, frame, options), functools.partial(self._show, frame)
            )

    def _show(self, frame: Frame, output: Output | None) -> None:
        if output is None:
            self._status.say("Found no objects. Say below whether they are bright or dark.")
            return
        self._viewer.add_layer(output.build(frame.source))
        count = int(output.data.max())
        self._status.say(f"Found {count:,} object{'s' * (count != 1)}.")


class ObjectSurface:
    """The button Show surface. The voxels would stick out of it, so they hide while in 3D."""

    def __init__(self, dock: Dock, labels: LabelsChoice, frame: Callable[[], Frame]) -> None:
        self._viewer, self._status = dock.viewer, dock.status
        self._labels, self._frame = labels, frame
        self._runner, self._results = dock.status.new_runner(), ResultLayers(dock)
        self._hidden: list[Any] = []
        self.button = controls.button(
            "Show surface", "Show the selected object's surface in 3D.", self.run
        )
        dock.listen(self._viewer.dims.events.ndisplay, self._on_display)

    def run(self) -> None:
        """Add a Surface layer of the selected object, and turn to the 3D view."""
        with self._status.explaining():
            frame, layer = self._frame(), self._labels.layer
            label = layer.selected_label
            work = functools.partial(
                surface_of, frame, label, colours_in(layer.colormap, [label])[label]
            )
            self._runner.submit(work, functools.partial(self._show, layer, frame))

    def uncover(self) -> None:
        """Show the voxels again."""
        while self._hidden:
            self._hidden.pop().visible = True

    def _show(self, layer: Any, frame: Frame, surface: tuple[Output, Placement]) -> None:
        if layer in self._viewer.layers:
            self._results.discard(layer, surface[0].role)
            self._results.put(layer, frame.source, *surface)
            layer.visible, self._viewer.dims.ndisplay = False, 3
            self._hidden.append(layer)
            self._status.say("Drag to turn it. Go back to napari's 2D view to outline.")

    def _on_display(self, event: Any) -> None:
        if self._viewer.dims.ndisplay == 2 and self._hidden:
            self.uncover()
            self._status.say("")
