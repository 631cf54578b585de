"""The dock Outline."""

import functools
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, RadioButtons
from qtpy.QtCore import QTimer

from ..._gradient.plan import Array
from ..label_style import colours_in, names_in
from ..source import unit_symbol
from ..work import warm_up
from ..work.frames import Frame
from ..work.objects.measuring import Subject
from ..work.objects.products import find_all, surface_of
from ..work.objects.prompting import pixels_along
from ..work.outputs import Output
from . import controls
from .dock import Dock
from .layers import ImageChoice, LabelsChoice
from .object_editor import ObjectEditor
from .object_export import ObjectExport
from .object_table import ObjectTable
from .prompt_figures import INSIDE, OUTSIDE, prompt_figures, rectangle
from .result_layers import ResultLayers
from .sketch import Figure, Sketch
from .tools import PAN, Stroke, Tools
from .tracer import Tracer
from .view import current_frame

_TOOLS = {
    "Box": "Drag a box around an object, or click it. More clicks add, and right clicks remove.",
    "Scribble": "Scribble on what belongs to the object. The right button removes.",
    "Trace": "Click along an edge, and the path follows it. A double click closes the outline.",
    PAN: "Drag to move the view. Click an object to select it.",
}


class Outline(Dock):
    """Outlines, corrects, measures and saves the objects of an Image layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, warm_up.objects)
        self.runner = self.status.new_runner()
        self.results = ResultLayers(self)
        self.image = ImageChoice(self, "The layer in which to outline and measure.")
        self.labels = LabelsChoice(self, "The Labels layer that holds the objects. Any will do.")
        self.tools = Tools(self, self.image, _TOOLS)
        self.sketch, self.tracer = Sketch(self, "prompts"), Tracer(self)
        self.editor = ObjectEditor(self, self.image, self.labels)
        #: The Labels layer that is hidden while its surface is shown.
        self._hidden: Any = None
        self._make_controls()
        self.table = ObjectTable(self, self.labels, self._subject_if_any)
        self.exporter = ObjectExport(self, self.editor, self.subject)
        self._lay_out()
        self._connect()
        self._on_image()
        self.tools.choose("Box")

    def subject(self, *, solid: bool = False) -> Subject:
        """Return what is to be measured, or raise a ValueError for the user to read."""
        labels, image = self.labels.usable(), self.image.usable()
        if labels is None:
            raise ValueError("Outline an object first, or choose a Labels layer as Objects")
        if solid and not labels.is_volume:
            raise ValueError("Only an object in a volume has a surface")
        frame = current_frame(self.viewer, labels, one_slice=self.mode.value == "2D" and not solid)
        if frame is None:
            raise ValueError(f"Move the sliders onto “{labels.name}”")
        return Subject(frame, image if image and labels.lies_on(image) else None)

    def find_all(self) -> None:
        """Put every object of the image into a new Labels layer."""
        with self.status.explaining():
            frame = self._frame()
            options = {
                "polarity": self.polarity.value,
                "min_size": self.min_size.value or None,
                "exclude_border": self.exclude_border.value,
            }
            work = functools.partial(find_all, frame, options)
            self.runner.cancel()
            self.runner.submit(work, functools.partial(self._show_all, frame))

    def show_surface(self) -> None:
        """Add a Surface layer of the selected object, and turn to the 3D view."""
        with self.status.explaining():
            frame, layer = self.subject(solid=True).frame, self.labels.layer
            label = layer.selected_label
            work = functools.partial(
                surface_of, frame, label, colours_in(layer.colormap, [label])[label]
            )
            self.runner.cancel()
            self.runner.submit(work, functools.partial(self._show_surface, layer, frame))

    def undo(self) -> None:
        """Take back the last anchor of a trace, or else the last edit."""
        if self.tracer.trace is not None:
            self.tracer.undo()
        else:
            self.editor.undo()

    def shut(self) -> None:
        """Also give back the mouse, and take away the prompts' marks."""
        super().shut()
        self.tools.disconnect_viewer()
        self.sketch.remove()
        self._uncover()

    def _make_controls(self) -> None:
        self.mode = controls.mode_control()
        self.mode.tooltip = (
            "3D outlines through the whole volume, and measures volumes. "
            "2D outlines and measures in the slice that you see."
        )
        self.effect = RadioButtons(
            choices=["Add", "Remove"],
            orientation="horizontal",
            label="Left button",
            tooltip="What the left button does. The right button, or Shift, does the other.",
        )
        self.effect.value = "Add"
        self.name = LineEdit(tooltip="A name for the current object, such as “left kidney”.")
        self.next_button = controls.button(
            "Next object", "Start another object.", self.editor.next_object
        )
        self.undo_button = controls.button(
            "Undo", "Take back the last gesture, or stroke of napari's brush.", self.undo
        )
        self.delete_button = controls.button("Delete", "Remove the current object.", self._delete)
        self.find_button = controls.button(
            "Find all objects",
            "Put every bright or dark object, such as all nuclei, into a new Labels layer.",
            self.find_all,
        )
        self.surface_button = controls.button(
            "Show surface", "Show the selected object's surface in 3D.", self.show_surface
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

    def _lay_out(self) -> None:
        finding = controls.collapsible(
            "Options for Find all objects",
            "Bright or dark, the least size, and the border.",
            controls.form(self.polarity, self.min_size, ("", self.exclude_border)),
        )
        for widget in (
            controls.form(self.image.widget, self.labels.widget, self.mode),
            self.tools,
            controls.form(self.effect, ("Name", self.name)),
            controls.row(self.next_button, self.undo_button, self.delete_button),
            self.status,
        ):
            self.column.addWidget(widget)
        self.column.addWidget(self.table.view, stretch=1)
        self.column.addWidget(controls.row(self.find_button, self.surface_button, self.exporter))
        self.column.addWidget(finding)

    def _connect(self) -> None:
        self.tools.dragged.connect(self._draw)
        self.tools.released.connect(self._on_stroke)
        self.tools.hovered.connect(self.tracer.hover)
        self.tools.double_clicked.connect(self.tracer.close)
        self.tools.changed.connect(self.tracer.abandon)
        self.tracer.changed.connect(self._draw)
        self.tracer.closed.connect(self._on_trace)
        self.editor.edited.connect(self._draw)
        self.editor.edited.connect(self.table.refresh)
        self.table.updated.connect(self._on_table)
        self.status.cancel_button.clicked.connect(lambda: self.tracer.abandon())
        self.image.switched.connect(self._fit_labels)
        self.image.switched.connect(self._on_image)
        self.image.altered.connect(self._fit_image)
        self.mode.changed.connect(self._fit_image)
        self.labels.switched.connect(self._on_object)
        self.labels.follow("selected_label", self._on_object)
        self.labels.follow("features", self._on_features)
        for name in ("point", "order", "ndisplay"):
            self.listen(getattr(self.viewer.dims.events, name), self._on_view)
        self.name.native.textEdited.connect(self._rename)

    def _frame(self) -> Frame:
        source = self.image.source()
        frame = current_frame(self.viewer, source, one_slice=self.mode.value == "2D")
        if frame is None:
            raise ValueError(f"Move the sliders onto “{source.name}”")
        return frame

    def _subject_if_any(self) -> Subject | None:
        try:
            return self.subject()
        except ValueError:
            return None

    def _adds(self, inverted: bool) -> bool:
        return bool(self.effect.value == "Add") != inverted

    def _is_box(self, stroke: Stroke) -> bool:
        return stroke.tool == "Box" and self._adds(stroke.inverted) and not stroke.is_click

    def _on_stroke(self, stroke: Stroke) -> None:
        plane, points = stroke.plane, stroke.points
        pixels = pixels_along(points[:1] if stroke.is_click else points, plane.shape)
        with self.status.explaining():
            if stroke.tool == "Trace":
                self.tracer.click(stroke)
            elif stroke.tool == PAN:
                self._pick()
            elif self._is_box(stroke):
                self.editor.box(self._frame(), plane, points[[0, -1]])
            elif len(pixels):
                frame = self._frame()
                voxels = plane.to_layer(pixels)[:, frame.axes]
                self.editor.mark(frame, voxels, inside=self._adds(stroke.inverted))
        self.editor.runner.then(self._draw)

    def _on_trace(self, plane: Frame, path: Array, inverted: bool) -> None:
        with self.status.explaining():
            frame = plane if self.mode.value == "2D" else plane.whole()
            self.editor.enclose(frame, plane, path, inside=self._adds(inverted))

    def _pick(self) -> None:
        layer = self.labels.layer
        value = layer and layer.get_value(self.viewer.cursor.position, world=True)
        if label := value[1] if isinstance(value, tuple) else value:  # Multiscale gives its level.
            layer.selected_label = int(label)

    def _delete(self) -> None:
        with self.status.explaining():
            if self.subject().image is None:
                raise ValueError(f"Choose the image that “{self.labels.layer.name}” lies on")
            self.editor.delete(self._frame())

    def _rename(self, name: str) -> None:
        with self.status.explaining():
            self.editor.rename(name.strip())

    def _draw(self, stroke: Stroke | None = None) -> None:
        """Show the current object's prompts, the trace, and a stroke that is being made."""
        if self.closed:
            return
        figures = [*self._prompt_figures(), *self.tracer.figures()]
        if stroke is not None and self._is_box(stroke):
            figures.append(rectangle(stroke.plane, stroke.points[[0, -1]]))
        elif stroke is not None and stroke.tool != "Trace":
            colour = INSIDE if self._adds(stroke.inverted) else OUTSIDE
            figures.append(Figure(stroke.plane, stroke.points, colour))
        self.sketch.draw(figures)

    def _prompt_figures(self) -> list[Figure]:
        source, labels = self.image.usable(), self.labels.usable()
        if source is None or labels is None or not labels.lies_on(source):
            return []
        plane = current_frame(self.viewer, source, one_slice=True)
        if plane is None or self.viewer.dims.ndisplay != 2:
            return []
        return [
            figure
            for (label, index), outlined in self.editor.history.objects.items()
            if label == self.labels.layer.selected_label
            for figure in prompt_figures(outlined.prompts, Frame(source, index), plane)
        ]

    def _show_all(self, frame: Frame, output: Output | None) -> None:
        if output is None:
            self.status.say("Found no objects. Say below whether they are bright or dark.")
            return
        self.viewer.add_layer(output.build(frame.source))
        count = int(output.data.max())
        self.status.say(f"Found {count:,} object{'s' * (count != 1)}.")

    def _show_surface(self, layer: Any, frame: Frame, output: Output) -> None:
        if layer in self.viewer.layers:
            self.results.discard(layer, output.role)
            self.results.put(layer, frame.source, output)
            # The voxels would stick out of the surface. They return with the 2D view.
            layer.visible, self._hidden = False, layer
            self.viewer.dims.ndisplay = 3
            self.status.say("Drag to turn it. Go back to napari's 2D view to outline.")

    def _uncover(self) -> None:
        if self._hidden is not None:
            self._hidden.visible, self._hidden = True, None

    def _on_view(self, event: Any) -> None:
        if self.viewer.dims.ndisplay == 2:
            self._uncover()
        if self.sketch.layer is not None:  # Not at once: napari may be adding or removing a layer.
            QTimer.singleShot(0, self._draw)

    def _fit_labels(self) -> None:
        if (source := self.image.usable()) is not None:
            self.labels.fit(source)

    def _on_image(self) -> None:
        self.tracer.abandon()
        self.editor.runner.cancel()
        source = self.image.usable()
        with self.mode.changed.blocked():
            self.mode.value = "3D" if source is None or source.is_volume else "2D"
        self._fit_image()
        self.greet(source is not None, "Drag a box around an object, or click it.")

    def _fit_image(self) -> None:
        source = self.image.usable()
        self.mode.enabled = source is None or source.is_volume
        if source is not None:
            power = "³" if source.is_volume and self.mode.value == "3D" else "²"
            self.min_size.native.setSuffix(f" {unit_symbol(source.table_unit)}{power}")
        self.table.refresh()

    def _on_object(self, event: Any = None) -> None:
        layer = self.labels.layer
        label = 1 if layer is None else layer.selected_label
        self.name.value = "" if layer is None else names_in(layer.features).get(label, "")
        self.name.native.setPlaceholderText(f"Object {label}")
        self.editor.runner.then(self._draw)

    def _on_features(self, event: Any) -> None:
        layer = self.labels.layer
        name = names_in(layer.features).get(layer.selected_label, "")
        if name != self.name.value.strip():
            self.name.value = name

    def _on_table(self) -> None:
        subject, image = self.table.subject, self.image.layer
        if subject is not None and subject.image is None and image is not None:
            self.status.say(
                f"“{subject.frame.source.name}” is not on the grid of “{image.name}”, "
                "so there is no mean, and a new outline goes into a new layer."
            )
