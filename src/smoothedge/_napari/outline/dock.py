"""The dock Outline."""

import functools
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, RadioButtons
from napari.components import ViewerModel
from napari.layers import Image, Labels
from napari.utils.events import Event
from qtpy.QtWidgets import QMenu, QPushButton

from ..._base.arrays import Array
from ..._objects import measure_objects, mesh_object
from ..._objects.boxes import bounds
from ..._objects.labelling import find_labels
from ..._pipeline.prompts import ObjectPrompts, Pixels, outline
from ...io import ImageData, write_mesh
from ..files.writer import Writer, save_layer
from ..layers import metadata
from ..layers.results import MARK_COLOUR, Output, Results, object_labels, surface
from ..layers.snapshot import Frame, Snapshot, channels_of, image_under, unit_symbol
from ..widgets import controls, large_images
from ..widgets.canvas import PAN, Figure, Sketch, Stroke, Tools, current_frame
from ..widgets.dock import ImageDock, LayerChoice, ScaleControl
from ..widgets.jobs import Progress
from .editor import ObjectEditor, blank_labels, pixels_along
from .measuring import ObjectTable, Subject
from .tracer import Tracer

_TOOLS = {
    "Box": "Drag a box around an object, or click it. More clicks add, and right clicks remove.",
    "Scribble": "Scribble on what belongs to the object. The right button removes.",
    "Trace": "Click along an edge, and the path follows it. A double click closes the outline.",
    PAN: "Drag to move the view. Click an object to select it.",
}
_COLOURS = {"inside": "#30f060", "outside": "#ff2d55"}


class _Format(NamedTuple):
    title: str
    #: What follows the image's name in the name of the file, and the file's possible endings.
    word: str
    endings: str


_FORMATS = (
    _Format("Table (CSV)", "_objects", ".csv"),
    _Format("Labels as NIfTI", "_labels", ".nii.gz .nii"),
    _Format("Labels as TIFF", "_labels", ".tif .tiff"),
    _Format("Segmentation for 3D Slicer", "", ".seg.nrrd"),
    _Format("DICOM SEG, with the patient's identity", "_seg", ".dcm"),
    _Format("Surface of the selected object (STL)", "_surface", ".stl"),
)


class Outline(ImageDock):
    """Outlines, corrects, measures and saves the objects of an Image layer."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        hint = "Drag a box around an object, or click it."
        super().__init__(napari_viewer, "The layer, or channel, in which to find objects.", hint)
        self.warm_up(_rehearse)
        self.labels = LayerChoice(
            self,
            "Objects",
            "The Labels layer that holds the objects. Any will do.",
            lambda layer: isinstance(layer, Labels),
            "(a new layer)",
        )
        self.tools, self.sketch = Tools(self, _TOOLS), Sketch(self, "prompts")
        self.tracer, self.editor = Tracer(self), ObjectEditor(self, self.labels)
        self.table = ObjectTable(self, self.labels, self.subject, self._on_table)
        self._surface_runner = self.status.new_runner()
        #: Labels would stick out of their surface, so they hide in the 3D view.
        self._hidden: list[Labels] = []
        #: The current object's prompts, and the frame that they lie in.
        self._prompts: tuple[ObjectPrompts, Frame] | None = None
        self._make_controls()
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
        fits = image is not None and labels.lies_on(image)
        channels = channels_of(self.image.layer, self.viewer.layers) if fits else []
        return Subject(frame, tuple(map(Snapshot.of, channels)))

    def undo(self) -> None:
        """Take back the last anchor of a trace, or else the last edit."""
        self.tracer.go_back_to(-1) if self.tracer.anchors else self.editor.undo()

    def find_all(self) -> None:
        """Put every object of the image into a new Labels layer."""
        with self.status.explaining():
            frame, options = self._frame(), self._finding_options()
            work = functools.partial(_find_all, frame, options)
            self.start("Finding the objects", work, functools.partial(self._show_found, frame))

    def show_surface(self) -> None:
        """Add a Surface layer of the selected object, and turn to the 3D view."""

        def show(output: Output) -> None:
            if layer in self.viewer.layers:
                Results(self.viewer.layers, layer).put(subject.frame.source, output)
                layer.visible, self.viewer.dims.ndisplay = False, 3
                self._hidden.append(layer)
                self.status.say("Drag to turn it. Go back to napari's 2D view to outline.")

        with self.status.explaining():
            subject, layer = self.subject(solid=True), self.labels.layer
            ((label, colour),) = metadata.colours_in(layer.colormap, [layer.selected_label]).items()
            work = functools.partial(_surface, subject, label, colour)
            self._surface_runner.submit("Making the surface", work, show)

    def export_objects(self, path: str | os.PathLike[str]) -> None:
        """Save what the ending of `path` stands for, once the gestures so far are done."""

        def start() -> None:
            with self.status.explaining():
                self.export(path, self._writer(Path(path).suffix.lower()))

        self.runner.then(start)

    def _make_controls(self) -> None:
        self.mode = controls.mode_control(
            "3D outlines through the whole volume, and measures volumes. "
            "2D outlines and measures in the slice that you see."
        )
        self.effect = RadioButtons(choices=["Add", "Remove"], orientation="horizontal")
        self.effect.value = "Add"
        self.effect.tooltip = "What the left button does. The right one, or Shift, does the other."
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
        self.export_button = QPushButton("Export", toolTip="Save a file for another program.")
        self.export_button.setMenu(menu := QMenu(self))
        for each in _FORMATS:
            menu.addAction(f"{each.title}…", functools.partial(self._ask_to_export, each))
        self.polarity = controls.polarity_control("Objects are")
        self.min_size = controls.number("Smallest", "Leave out objects that are smaller than this.")
        self.exclude_border = CheckBox(
            text="Leave out those at the border", tooltip="The image's border may have cut them."
        )
        self.scale = ScaleControl(self)
        self.lay_out(
            controls.form(self.image.widget, self.labels.widget, self.mode),
            self.tools,
            controls.form(("Left button", self.effect), ("Name", self.name)),
            controls.row(self.next_button, self.undo_button, self.delete_button),
            *(self.status, self.table),
            controls.row(self.find_button, self.surface_button, self.export_button),
            self.work_buttons,
            controls.collapsible(
                "Options for Find all objects",
                "Bright or dark, the least size, and the border.",
                *(self.polarity, self.min_size, ("", self.exclude_border)),
            ),
            self.scale.widget,
        )

    def _connect(self) -> None:
        self.tools.dragged.connect(self._draw)
        self.tools.released.connect(self._on_stroke)
        self.tools.hovered.connect(self.tracer.hover)
        self.tools.double_clicked.connect(self.tracer.close)
        for signal in (self.tools.changed, self.status.cancel_button.clicked, self.image.switched):
            signal.connect(lambda: self.tracer.go_back_to(0))
        self.tracer.changed.connect(self._draw)
        self.tracer.closed.connect(self._on_trace)
        self.editor.edited.connect(self.table.refresh)
        self.image.switched.connect(self._on_image)
        self.image.follow("metadata", self._restore)
        self.image.altered.connect(self._fit_image)
        self.mode.changed.connect(self._fit_image)
        for control in (self.mode, self.polarity, self.min_size, self.exclude_border):
            control.changed.connect(self._keep)
        self.labels.switched.connect(self._on_object)
        for name in ("selected_label", "features"):
            self.labels.follow(name, self._on_object)
        self._draw_soon, dims = self.debounced(self._draw), self.viewer.dims.events
        for emitter in (dims.point, dims.order, dims.ndisplay):
            self.listen(emitter, self._draw_soon)
        self.listen(dims.ndisplay, self._uncover)
        self.listen(self.viewer.layers.events.inserted, self._on_new_labels)
        self.name.native.textEdited.connect(self._rename)
        self.closing.connect(self._on_closing)

    def _frame(self) -> Frame:
        return current_frame(self.viewer, self.image.source(), one_slice=self.mode.value == "2D")

    def _adds(self, inverted: bool) -> bool:
        return bool(self.effect.value == "Add") != inverted

    def _is_box(self, stroke: Stroke) -> bool:
        return stroke.tool == "Box" and self._adds(stroke.inverted) and not stroke.is_click

    def _on_stroke(self, stroke: Stroke) -> None:
        plane, points, layer = stroke.plane, stroke.points, self.labels.layer
        pixels = pixels_along(points[:1] if stroke.is_click else points, plane.shape)
        with self.status.explaining():
            if stroke.tool == "Trace":
                self.tracer.click(stroke)
            elif stroke.tool == PAN:
                value = layer and layer.get_value(self.viewer.cursor.position, world=True)
                if label := value[1] if isinstance(value, tuple) else value:  # After its level.
                    layer.selected_label = int(label)
            elif self._is_box(stroke):
                self.editor.box(self._frame(), plane, points[[0, -1]])
            elif len(pixels):
                voxels = plane.to_layer(pixels)[:, self._frame().axes]
                self.editor.mark(self._frame(), voxels, inside=self._adds(stroke.inverted))
        self.runner.then(self._draw_soon)

    def _on_trace(self, plane: Frame, path: Array, inverted: bool) -> None:
        with self.status.explaining():
            frame = plane if self.mode.value == "2D" else self._frame()
            self.editor.enclose(frame, plane, path, inside=self._adds(inverted))

    def _delete(self) -> None:
        with self.status.explaining():
            if not self.subject().channels:
                raise ValueError(f"Choose the image that “{self.labels.layer.name}” lies on")
            self.editor.delete(self._frame())

    def _rename(self, name: str) -> None:
        with self.status.explaining():
            self.editor.rename(name.strip())

    def _show_found(self, frame: Frame, image: Image, labels: Array) -> None:
        metadata.count_edit(layer := object_labels(labels).build(frame.source, image))
        self.viewer.add_layer(layer)
        self.status.say(f"Found {labels.max():,} object{'s' * int(labels.max() != 1)}.")

    def _ask_to_export(self, format: _Format) -> None:
        with self.status.explaining():
            self.subject(solid=format.endings == ".stl")
            if path := self.ask_to_export("Export", format.word, {format.title: format.endings}):
                self.export_objects(path)

    def _writer(self, ending: str) -> Writer:
        subject, layer = self.subject(solid=ending == ".stl"), self.labels.layer
        if ending == ".csv":
            return functools.partial(subject.write_table, metadata.names_in(layer.features))
        if ending == ".stl":
            return functools.partial(_write_surface, subject, layer.selected_label)
        data, meta = subject.frame.source.levels[0], layer.as_layer_data_tuple()[1]
        data = data.copy() if isinstance(data, np.ndarray) else data
        return functools.partial(save_layer, data, meta | {"multiscale": False}, grid=subject.grid)

    def _draw(self, stroke: Stroke | None = None) -> None:
        """Show the current object's prompts, the trace, and a stroke that is being made."""
        figures, source = list(self.tracer.figures), self.image.usable()
        if self._prompts and source and self._prompts[1].source.lies_on(source):
            figures += _prompt_figures(self.viewer, source, *self._prompts)
        if stroke is not None and self._is_box(stroke):
            figures.append(_rectangle(stroke.plane, stroke.points[[0, -1]]))
        elif stroke is not None and stroke.tool != "Trace":
            colour = _COLOURS["inside" if self._adds(stroke.inverted) else "outside"]
            figures.append(Figure(stroke.plane, stroke.points, colour))
        self.sketch.draw(figures)

    def _on_new_labels(self, event: Event) -> None:
        if metadata.holds_objects(layer := event.value):
            image, layers = image_under(layer, self.viewer.layers), self.viewer.layers
            if image is not None and self.image.layer not in channels_of(image, layers):
                self.image.widget.value = image
            self.labels.widget.value = layer

    def _on_image(self) -> None:
        """Move to the image's own objects: those that are chosen or selected, or the uppermost."""
        layers, image = self.viewer.layers, self.image.layer
        self.runner.cancel()
        self.labels.refresh()
        channels = channels_of(image, layers) if self.image.usable() else [None]
        labels = [
            each for each in (*layers, layers.selection.active, self.labels.layer) if each in layers
        ]
        own = [
            e for e in labels if metadata.holds_objects(e) and image_under(e, layers) in channels
        ]
        self.labels.widget.value = own[-1] if own else None
        self._restore()

    def _finding_options(self) -> dict[str, Any]:
        return {
            "polarity": self.polarity.value,
            "min_size": self.min_size.value or None,
            "exclude_border": self.exclude_border.value,
        }

    def _keep(self) -> None:
        self.keep_settings("outline", self._finding_options() | {"slices": self.mode.value == "2D"})

    def _restore(self) -> None:
        kept, source = self.settings("outline"), self.image.usable()
        flat = kept.get("slices") or (source is not None and not source.is_volume)
        self.mode.value = "2D" if flat else "3D"
        self._fit_image()
        for name in ("polarity", "min_size", "exclude_border") if kept else ():
            getattr(self, name).value = kept.get(name, 0)

    def _fit_image(self) -> None:
        source = self.image.usable()
        self.mode.enabled = source is None or source.is_volume
        if source is not None:
            power = 3 if source.is_volume and self.mode.value == "3D" else 2
            self.min_size.native.setSuffix(f" {unit_symbol(source.unit)}{'²³'[power - 2]}")
            controls.set_precision(self.min_size, min(source.steps) ** power, digits=1)
        self.table.refresh()

    def _on_object(self) -> None:
        layer, measured, self._prompts = self.labels.layer, self.table.measured, None
        label = 1 if layer is None else layer.selected_label
        name = "" if layer is None else metadata.names_in(layer.features).get(label, "")
        if name != self.name.value.strip():
            self.name.value = name
        self.name.native.setPlaceholderText(f"Object {label}")
        if measured is not None and (box := measured.boxes.get(label)):
            frame, pixels = measured.subject.frame, Pixels.of(measured.labels[box] == label, box)
            self._prompts = metadata.prompts_for(layer.metadata, label, frame.place, pixels), frame
        self._draw_soon()

    def _on_table(self) -> None:
        self._on_object()
        if (measured := self.table.measured) and not measured.subject.channels and self.image.layer:
            self.status.say(
                f"“{measured.subject.grid.name}” is not on the grid of “{self.image.layer.name}”, "
                "so there is no mean, and a new outline goes into a new layer."
            )

    def _uncover(self) -> None:
        while self._hidden and (self.closed or self.viewer.dims.ndisplay == 2):
            self._hidden.pop().visible = True
            self.status.say("")

    def _on_closing(self) -> None:
        self._uncover()
        for layer in [e for e in self.viewer.layers if e.metadata.get(metadata.ROLE) == "prompts"]:
            self.viewer.layers.remove(layer)


def _rehearse(disc: Array) -> None:
    found = outline(ImageData(disc, "yx"), ObjectPrompts(label=1, box=np.s_[2:22, 2:22]))
    measure_objects(found.mask, disc[found.box])


def _find_all(frame: Frame, options: dict[str, Any], progress: Progress) -> Array:
    source = frame.source
    blank_labels(source)  # Refuses a layer that is too large, before the work is done.
    pixels = large_images.load(frame.pixels(), progress)
    mask = None if source.valid is None else frame.of(source.valid)
    with progress.stage("Finding the objects"):
        found, reason = find_labels(pixels, mask=mask, **frame.options, **options)
    if reason:
        raise ValueError(reason[0].upper() + reason[1:])
    labels = blank_labels(source, int(found.max()))
    frame.of(labels)[...] = found
    return labels


def _selected(subject: Subject, label: int) -> Array:
    if not (mask := subject.read_labels() == label).any():
        raise ValueError("Select an object in the table first")
    return np.asarray(mask)


def _surface(subject: Subject, label: int, colour: tuple[float, ...], progress: Progress) -> Output:
    frame = subject.frame
    vertices, faces = mesh_object(_selected(subject, label), spacing=frame.steps.tolist())
    vertices = frame.to_layer(vertices / frame.steps)
    return surface(f"surface {label}", vertices, faces, frame.source, colour)


def _write_surface(subject: Subject, label: int, path: Path) -> str | None:
    geometry = subject.grid.geometry
    write_mesh(path, *mesh_object(_selected(subject, label), affine=geometry.index_to_mesh))
    return None if geometry.spacing else "The image has no unit of length, and STL counts in mm."


def _prompt_figures(
    viewer: ViewerModel, source: Snapshot, prompts: ObjectPrompts, frame: Frame
) -> list[Figure]:
    """Return the clicks and the scribbles, and the box where the slice on screen cuts it."""
    try:
        frame, plane = Frame(source, frame.index), current_frame(viewer, source, one_slice=True)
    except ValueError:
        return []
    figures = []
    if prompts.box is not None:
        corners = frame.to_layer(bounds(prompts.box) - np.array([[0], [1]]))
        held = [(axis, index) for axis, index in enumerate(plane.index) if index is not None]
        if all(corners[0, axis] <= index <= corners[1, axis] for axis, index in held):
            figures.append(_rectangle(plane, corners[:, plane.axes] + [[-0.5], [0.5]]))
    for kind, colour in _COLOURS.items():
        edits = [edit.pixels for edit in prompts.edits if edit.kind == kind]
        marks = [each.points() for each in (getattr(prompts, f"{kind}_scribble"), *edits) if each]
        for points in [*marks, *(np.array([click]) for click in getattr(prompts, kind))]:
            figures.append(Figure(frame, points, colour, "dots" if len(points) > 1 else "crosses"))
    return figures if viewer.dims.ndisplay == 2 else []


def _rectangle(plane: Frame, corners: Array) -> Figure:
    (top, left), (bottom, right) = corners
    around = [(top, left), (top, right), (bottom, right), (bottom, left), (top, left)]
    return Figure(plane, np.array(around), MARK_COLOUR)
