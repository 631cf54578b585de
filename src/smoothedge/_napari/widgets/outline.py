"""The dock Outline."""

from typing import Any

from magicgui.widgets import LineEdit, RadioButtons
from qtpy.QtCore import QTimer

from ..._base.arrays import Array
from ..label_style import names_in
from ..work import warm_up
from ..work.frames import Frame
from ..work.objects.measuring import Subject
from ..work.objects.prompting import pixels_along
from . import controls
from .dock import Dock
from .layers import ImageChoice, LabelsChoice
from .object_editor import ObjectEditor
from .object_export import ObjectExport
from .object_products import ObjectFinder, ObjectSurface
from .object_table import ObjectTable
from .prompt_figures import INSIDE, OUTSIDE, prompt_figures, rectangle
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
        self.image = ImageChoice(self, "The layer in which to outline and measure.")
        self.labels = LabelsChoice(self, "The Labels layer that holds the objects. Any will do.")
        self.tools = Tools(self, self.image, _TOOLS)
        self.sketch, self.tracer = Sketch(self, "prompts"), Tracer(self)
        self.editor = ObjectEditor(self, self.image, self.labels)
        self._make_controls()
        self.table = ObjectTable(self, self.labels, self._subject_if_any)
        self.exporter = ObjectExport(self, self.editor, self.subject)
        self.finder = ObjectFinder(self, self._frame)
        self.surface = ObjectSurface(self, self.labels, lambda: self.subject(solid=True).frame)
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
        self.surface.uncover()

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

    def _lay_out(self) -> None:
        for widget in (
            controls.form(self.image.widget, self.labels.widget, self.mode),
            self.tools,
            controls.form(self.effect, ("Name", self.name)),
            controls.row(self.next_button, self.undo_button, self.delete_button),
            self.status,
        ):
            self.column.addWidget(widget)
        self.column.addWidget(self.table.view, stretch=1)
        self.column.addWidget(controls.row(self.finder.button, self.surface.button, self.exporter))
        self.column.addWidget(self.finder.options)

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
        # A new picture may have the grid of the last one's objects by chance.
        self.image.opened.connect(lambda: setattr(self.labels.widget, "value", None))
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

    def _on_view(self, event: Any) -> None:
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
            self.finder.show_unit(source.table_unit, source.is_volume and self.mode.value == "3D")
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
