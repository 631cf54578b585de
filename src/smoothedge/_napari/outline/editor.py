"""Turning gestures into edits of a Labels layer, one after another.

An outline takes only background, so other objects stay whole. Edits go into the layer's own
history, so one Undo serves for gestures and for napari's brush.
"""

import dataclasses
import functools
import itertools
import math
import weakref
from collections.abc import Callable

import numpy as np
from napari.layers import Labels
from napari.utils.events import Event
from qtpy.QtCore import QObject, Signal
from scipy import ndimage
from skimage import draw

from ..._base.arrays import Array, Box, Integers
from ..._objects.boxes import Region, bounds, box_between
from ..._pipeline.prompts import NOTHING_FOUND, Edit, ObjectPrompts, Pixels, apply_edit, outline
from ..layers import metadata
from ..layers.results import object_labels
from ..layers.snapshot import Frame, Snapshot
from ..widgets import large_images
from ..widgets.dock import ImageDock, LayerChoice
from ..widgets.jobs import Progress

#: From an object's prompts so far, which hold its `pixels`, to its next prompts and outline.
Step = Callable[[ObjectPrompts], tuple[ObjectPrompts, Region]]

#: People draw a box a few pixels and a share of the object's length wider than it, on each side.
_MARGIN_PIXELS, _MARGIN = 2, 0.2


class ObjectEditor(QObject):
    """The current object is the layer's selected label, as for napari's brush."""

    #: The prompts or the voxels have changed.
    edited = Signal()

    def __init__(self, dock: ImageDock, labels: LayerChoice) -> None:
        super().__init__(dock)
        self._dock, self._status, self._labels = dock, dock.status, labels
        self.runner = dock.runner
        dock.listen(dock.viewer.layers.events.removing, self._on_removing)

    def box(self, frame: Frame, plane: Frame, corners: Array) -> None:
        """Outline what is in a box. Unless its middle is on the current object, it is a new one."""

        def gesture(layer: Labels) -> None:
            middle = np.clip(np.rint(corners.mean(axis=0)), 0, np.array(plane.shape) - 1)
            if plane.of(layer.data)[tuple(middle.astype(int))] != layer.selected_label:
                self._start_another(frame)
            self._run(frame, functools.partial(_boxed, frame, plane, corners))

        self._queue(gesture)

    def mark(self, frame: Frame, points: Integers, *, inside: bool) -> None:
        """Add a click or a scribble. A click on another object selects that one instead."""

        def gesture(layer: Labels) -> None:
            under = int(frame.of(layer.data)[tuple(points[0])])
            selects = len(points) == 1 and under not in (0, layer.selected_label)
            if selects:
                layer.selected_label = under
            if not (selects and inside):
                self._run(frame, functools.partial(_marked, frame, points, inside))

        self._queue(gesture)

    def enclose(self, frame: Frame, plane: Frame, path: Array, *, inside: bool) -> None:
        """Add or remove what a closed path holds. In 2D, a path that lies apart is a new object."""

        def gesture(layer: Labels) -> None:
            points = np.transpose(draw.polygon(path[:, 0], path[:, 1], plane.shape))
            apart = layer.selected_label not in plane.of(layer.data)[tuple(points.T)]
            if inside and apart and frame == plane:
                self._start_another(frame)
            gained, lost = (points, points[:0]) if inside else (points[:0], points)
            self._change(layer, layer.selected_label, plane, gained, lost)

        self._queue(gesture)

    def delete(self, frame: Frame) -> None:
        """Remove the current object from `frame`. Its label keeps its name, in case of an undo."""

        def gesture(layer: Labels) -> None:
            points = np.argwhere(frame.of(layer.data) == layer.selected_label)
            if not self._change(layer, layer.selected_label, frame, points[:0], points):
                raise ValueError("Select an object first")
            if layer.selected_label not in layer.data:
                _select_unused(layer)
            self._status.say("Deleted. Undo brings it back.")

        self._queue(gesture)

    def rename(self, name: str) -> None:
        """Name the current object, also before it has voxels."""
        layer = self._prepared_layer() if self._labels.layer is None else self._labels.layer
        table = metadata.by_label(layer.features)
        table = table.assign(name=table["name"].astype(object) if "name" in table else "")
        table.loc[layer.selected_label, "name"] = name
        layer.features = table.reset_index()
        metadata.count_edit(layer)

    def next_object(self) -> None:
        """Select a label that is not in use."""
        self._queue(_select_unused)
        self._status.say("Drag a box around the next object, or click it.")

    def undo(self) -> None:
        """Take back the gestures that are not done yet, or else the last edit."""
        if self.runner.progress:
            self.runner.cancel()
        elif (layer := self._labels.layer) is not None:
            layer.undo()
            metadata.count_edit(layer)
        self._status.say("")
        self.edited.emit()

    def _queue(self, gesture: Callable[[Labels], None]) -> None:
        def start() -> None:
            with self._status.explaining():
                gesture(self._prepared_layer())

        self.runner.then(start)

    def _prepared_layer(self) -> Labels:
        """See to it that the chosen layer lies on the image, and takes edits."""
        image, labels = self._dock.image, self._labels.usable()
        if labels is None or not labels.lies_on(image.source()):
            blank = blank_labels(image.source())
            self._dock.viewer.add_layer(object_labels(blank).build(image.source(), image.layer))
        layer = self._labels.layer
        if layer.locked or not layer.editable or not isinstance(layer.data, np.ndarray):
            raise ValueError(
                f"“{layer.name}” is locked, or not in memory. Choose “(a new layer)” as Objects"
            )
        layer.visible = True
        layer.metadata.setdefault(metadata.PARENT, weakref.ref(image.layer))
        if not layer.selected_label:
            _select_unused(layer)
        return layer

    def _start_another(self, frame: Frame) -> None:
        layer = self._labels.layer
        if layer.selected_label in frame.of(layer.data):
            _select_unused(layer)

    def _run(self, frame: Frame, step: Step) -> None:
        layer = self._labels.layer
        label, data = layer.selected_label, frame.of(layer.data)

        def work(progress: Progress) -> tuple[ObjectPrompts, ObjectPrompts, Region]:
            pixels = Pixels.of(data == label)
            before = metadata.prompts_for(layer.metadata, label, frame.place, pixels)
            return before, *step(before)

        def deliver(result: tuple[ObjectPrompts, ObjectPrompts, Region]) -> None:
            before, after, found = result
            if layer.data.shape != frame.source.shape:
                return  # The layer has been given other data meanwhile.
            old = before.pixels.region() if before.pixels else Region.at(found.points()[:0])
            self._change(layer, label, frame, found.minus(old).points(), old.minus(found).points())
            held = Pixels.of(data[found.box] == label, found.box)
            if held and (given := Pixels.of(found.mask, found.box)):
                after = metadata.with_pixels(dataclasses.replace(after, pixels=given), held)
                metadata.keep_prompts(layer, *[before] * bool(before.pixels), after)

        self.runner.submit("Outlining", work, deliver)

    def _change(
        self, layer: Labels, label: int, frame: Frame, gained: Integers, lost: Integers
    ) -> bool:
        """The voxels are looked at only now, so that strokes made during the work count."""
        points = frame.to_layer(np.vstack([gained, lost]))
        new = np.repeat([label, 0], [len(gained), len(lost)]).astype(layer.data.dtype)
        allowed = layer.data[tuple(points.T)] == np.where(new, 0, label)
        if allowed.any():
            layer.data_setitem(tuple(points[allowed].T), new[allowed])
            self._status.say("Click what is missing, and right-click what is too much.")
        else:
            why = " Other objects keep their voxels." * bool(len(gained))
            self._status.say(f"That changed nothing.{why}")
        self.edited.emit()
        return bool(allowed.any())

    def _on_removing(self, event: Event) -> None:
        layer = self._dock.viewer.layers[event.index]
        if layer is self._labels.layer and self.runner.progress:
            self.runner.cancel()
            self._status.complain(f"Stopped, because “{layer.name}” was removed")


def blank_labels(source: Snapshot, largest: int = 0) -> Integers:
    """Return the data of an empty Labels layer for the objects of an image."""
    if math.prod(source.shape) > large_images.MAX_IN_MEMORY:
        raise ValueError(f"“{source.name}” is too large to outline; crop it first")
    return np.zeros(source.shape, np.min_scalar_type(max(largest, 2**16 - 1)))


def pixels_along(points: Array, shape: tuple[int, ...]) -> Integers:
    """Return the indices of the image's pixels on a line through `points`, each once."""
    ends = np.floor(points + 0.5).astype(int)
    lines = [np.transpose(draw.line_nd(*pair, endpoint=True)) for pair in itertools.pairwise(ends)]
    pixels = np.unique(np.vstack([ends, *lines]), axis=0)
    return np.asarray(pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)])


def _select_unused(layer: Labels) -> None:
    """A label that has a name is in use, or the next object would get that name."""
    layer.selected_label = max([int(layer.data.max()), *metadata.names_in(layer.features)]) + 1


def _outlined(frame: Frame, prompts: ObjectPrompts) -> tuple[ObjectPrompts, Region]:
    found = outline(frame.source.image(), prompts)
    if not found.mask.any():
        raise ValueError(NOTHING_FOUND)
    return prompts, found


def _marked(
    frame: Frame, points: Integers, inside: bool, before: ObjectPrompts
) -> tuple[ObjectPrompts, Region]:
    """The first click outlines an object, and each later one corrects it."""
    if before.pixels is not None:
        edit = Edit("inside" if inside else "outside", Pixels.at(points))
        found = apply_edit(frame.source.image(), before, before.pixels.region(), edit)
        return dataclasses.replace(before, edits=(*before.edits, edit)), found
    if not inside:
        raise ValueError("There is nothing to remove there")
    if len(points) == 1:
        return _outlined(frame, dataclasses.replace(before, inside=(tuple(points[0].tolist()),)))
    return _outlined(frame, dataclasses.replace(before, inside_scribble=Pixels.at(points)))


def _boxed(
    frame: Frame, plane: Frame, corners: Array, before: ObjectPrompts
) -> tuple[ObjectPrompts, Region]:
    """A new box replaces the last. What came from a file or from the brush stays."""
    starts, stops = np.round(corners.min(axis=0) + 0.5), np.round(corners.max(axis=0) + 0.5)
    box = box_between(starts, np.maximum(stops, starts + 1), plane.shape)
    if any(side.start >= side.stop for side in box):
        raise ValueError("The box lies outside the image")
    if frame != plane:
        (axis,) = (frame.axes.index(each) for each in frame.axes if each not in plane.axes)
        index = plane.index[frame.axes[axis]] or 0
        if before.box is None:
            depth = _depth(frame, plane, box, axis, index)
        else:  # So a second box, drawn in another view, sets the depth.
            depth = slice(min(before.box[axis].start, index), max(before.box[axis].stop, index + 1))
        box = (*box[:axis], depth, *box[axis:])
    edits = (*([Edit("paint", before.start)] if before.start else []), *before.edits)
    return _outlined(
        frame, dataclasses.replace(before, box=box, start=None, edits=edits, pixels=None)
    )


def _depth(frame: Frame, plane: Frame, drawn: Box, axis: int, index: int) -> slice:
    """Return the slices along `axis` that hold the object in a box that was drawn at `index`.

    The object is outlined in the box, and followed from there in the two planes at right angles.
    """
    _, (box, mask) = _outlined(plane, ObjectPrompts(label=1, place=plane.place, box=drawn))
    inward = ndimage.distance_transform_edt(np.pad(mask, 1), plane.steps)[1:-1, 1:-1]
    corner, middle = bounds(box)[0], np.unravel_index(inward.argmax(), inward.shape)
    spans = []
    for held, free in ((0, 1), (1, 0)):
        at = list(frame.index)
        at[plane.axes[held]] = int(corner[held] + middle[held])
        across = Frame(frame.source, tuple(at))
        column = across.axes.index(frame.axes[axis])
        core = corner[free] + np.flatnonzero(inward.take(middle[held], held) > inward.max() / 2)
        scribble = Pixels.at(np.insert(core[:, None], column, index, axis=1))
        prompts = ObjectPrompts(label=1, place=across.place, inside_scribble=scribble)
        reached = [index, *outline(frame.source.image(), prompts).points()[:, column]]
        spans.append((min(reached), max(reached) + 1))
    # An outline often leaks in one of the planes, so only what both reach counts.
    first, last = max(span[0] for span in spans), min(span[1] for span in spans)
    margin = _MARGIN_PIXELS + _MARGIN * (last - first)
    # Where both leak, the box still reaches no further either way than it is wide.
    limit = (np.diff(bounds(drawn), axis=0) * plane.steps).max() / frame.steps[axis]
    start, stop = max(first - margin, index - limit), min(last + margin, index + 1 + limit)
    return box_between([start], [stop], frame.shape[axis : axis + 1])[0]
