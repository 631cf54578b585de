"""Turning gestures into edits of a Labels layer, one after another."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from ..._base.arrays import Array
from ..._pipeline.prompts import ObjectPrompts
from ..label_style import with_name
from ..source import LayerSnapshot
from ..work.frames import Frame
from ..work.objects import editing, prompting
from ..work.objects.editing import Edit, Outlined, Region
from ..work.objects.products import blank_labels
from .dock import Dock
from .history import History
from .layers import ImageChoice, LabelsChoice


class ObjectEditor(QObject):
    """The current object is the layer's selected label, as for napari's brush."""

    #: The prompts or the voxels have changed.
    edited = Signal()

    def __init__(self, dock: Dock, image: ImageChoice, labels: LabelsChoice) -> None:
        super().__init__(dock)
        self._viewer, self._status = dock.viewer, dock.status
        self._image, self._labels = image, labels
        self.runner = dock.status.new_runner()
        self._histories: list[History] = []
        labels.follow("set_data", self._on_redraw)
        dock.listen(self._viewer.layers.events.removed, self._on_removal)

    @property
    def history(self) -> History:
        """That of the chosen Labels layer."""
        layer = self._labels.layer
        history = next((each for each in self._histories if each.layer is layer), None)
        if history is None:
            self._histories.append(history := History(layer))
        return history

    def box(self, frame: Frame, plane: Frame, corners: Array) -> None:
        """Outline what is in a box. Unless its middle is on the current object, it is a new one."""
        self._queue(frame, self._box, plane, corners)

    def mark(self, frame: Frame, pixels: Array, *, inside: bool) -> None:
        """Add a click or a scribble. A click on another object selects that one instead."""
        self._queue(frame, self._mark, pixels, inside)

    def enclose(self, frame: Frame, plane: Frame, path: Array, *, inside: bool) -> None:
        """Add or remove what a closed path holds. In 2D, a path that lies apart is a new object."""
        self._queue(frame, self._enclose, plane, path, inside)

    def delete(self, frame: Frame) -> None:
        """Remove the current object from `frame`."""
        self._queue(frame, self._delete)

    def rename(self, name: str) -> None:
        """Name the current object, also before it has voxels."""
        if self._labels.layer is None:
            self._prepare_layer(self._image.source())
        layer = self._labels.layer
        layer.features = with_name(layer.features, layer.selected_label, name)

    def next_object(self) -> None:
        """Select a label that is not in use, once the gestures so far are done."""
        self.runner.then(self._announce_next)

    def undo(self) -> None:
        """Take back the gestures that are not done yet, or else the last edit."""
        if self.runner.progress:
            self.runner.cancel()
        elif self._labels.layer is not None and (label := self.history.undo()):
            self._labels.layer.selected_label = label
        self._status.say("")
        self.edited.emit()

    def _queue(self, frame: Frame, step: Callable[..., None], *arguments: Any) -> None:
        def start() -> None:
            with self._status.explaining():
                self._prepare_layer(frame.source)
                step(frame, *arguments)

        self.runner.then(start)

    def _prepare_layer(self, source: LayerSnapshot) -> None:
        """See to it that the chosen layer lies on the image, and takes edits."""
        labels = self._labels.usable()
        if labels is None or not labels.lies_on(source):
            self._viewer.add_layer(blank_labels(source).build(source))  # The list moves to it.
        layer = self._labels.layer
        if layer.locked or not layer.editable or not isinstance(layer.data, np.ndarray):
            raise ValueError(
                f"“{layer.name}” is locked, or not in memory. Choose “(a new layer)” as Objects"
            )
        layer.visible = True
        if not layer.selected_label:
            self._select_unused()

    def _select_unused(self) -> None:
        layer = self._labels.layer
        layer.selected_label = int(layer.data.max()) + 1

    def _announce_next(self) -> None:
        with self._status.explaining():
            if self._labels.layer is not None:
                self._select_unused()
            self._status.say("Drag a box around the next object, or click it.")

    def _before(self, frame: Frame) -> Outlined:
        """Return the current object's state. One that has been wiped out starts afresh."""
        layer = self._labels.layer
        label, labels = layer.selected_label, frame.of(layer.data)
        self.history.sync()
        known = self.history.objects.get((label, frame.index))
        if known and known.written and (labels[known.written.box] == label).any():
            return known
        return Outlined(ObjectPrompts(label=label, place=frame.place))

    def _label_at(self, frame: Frame, point: Array) -> int:
        index = np.clip(np.rint(point).astype(int), 0, np.array(frame.shape) - 1)
        return int(frame.of(self._labels.layer.data)[tuple(index)])

    def _start_another(self, frame: Frame) -> None:
        layer = self._labels.layer
        if (frame.of(layer.data) == layer.selected_label).any():
            self._select_unused()

    def _box(self, frame: Frame, plane: Frame, corners: Array) -> None:
        if self._label_at(plane, corners.mean(axis=0)) != self._labels.layer.selected_label:
            self._start_another(frame)
        before = self._before(frame)
        prompts = functools.partial(prompting.with_box, before.prompts, frame, plane, corners)
        self._outline(frame, before, prompts, np.empty((0, len(frame.axes)), int))

    def _mark(self, frame: Frame, pixels: Array, inside: bool) -> None:
        layer = self._labels.layer
        label, under = layer.selected_label, frame.of(layer.data)[tuple(pixels.T)]
        if len(pixels) == 1 and under[0] not in (0, label):
            layer.selected_label = int(under[0])
            if inside:
                return
            label = layer.selected_label
        before = self._before(frame)
        by_hand = (under == label) & ~before.was_written(pixels)
        if not inside and by_hand.any():
            cut = functools.partial(editing.cut_away, frame, frame.of(layer.data), label, pixels)
            self.runner.submit_stage(
                "Outlining",
                cut,
                functools.partial(self._apply_by_hand, self.history, frame, label, False),
            )
        elif inside or prompting.is_prompted(before.prompts):
            prompts = functools.partial(
                prompting.with_pixels, before.prompts, pixels, inside=inside
            )
            self._outline(frame, before, prompts, pixels if inside else pixels[:0])
        else:
            raise ValueError("There is nothing to remove there")

    def _enclose(self, frame: Frame, plane: Frame, path: Array, inside: bool) -> None:
        layer, pixels = self._labels.layer, editing.enclosed(path, plane.shape)
        apart = not (plane.of(layer.data)[tuple(pixels.T)] == layer.selected_label).any()
        if inside and apart and frame == plane:
            self._start_another(frame)
        voxels = plane.to_layer(pixels)[:, frame.axes]
        self._apply_by_hand(self.history, frame, layer.selected_label, inside, voxels)

    def _delete(self, frame: Frame) -> None:
        label = self._labels.layer.selected_label
        voxels = np.argwhere(frame.of(self._labels.layer.data) == label)
        self.history.apply(frame, label, Edit(voxels[:0], voxels), None)
        self._status.say(
            "Deleted. Undo brings it back." if len(voxels) else "Select an object first."
        )
        self.edited.emit()

    def _outline(
        self, frame: Frame, before: Outlined, prompt: Callable[[], ObjectPrompts], clicked: Array
    ) -> None:
        history = self.history

        def work() -> tuple[ObjectPrompts, Region]:
            prompts = prompt()
            return prompts, Region(*prompting.find_outline(frame, prompts))

        def deliver(found: tuple[ObjectPrompts, Region]) -> None:
            # The voxels are compared only now, so that strokes made meanwhile count.
            edit, after = editing.merge(frame.of(history.layer.data), before, *found, clicked)
            self._apply(history, frame, before.prompts.label, edit, after)

        self.runner.submit_stage("Outlining", work, deliver)

    def _apply_by_hand(
        self, history: History, frame: Frame, label: int, inside: bool, voxels: Array
    ) -> None:
        edit = Edit(voxels, voxels[:0]) if inside else Edit(voxels[:0], voxels)
        self._apply(history, frame, label, edit, history.objects.get((label, frame.index)))

    def _apply(
        self, history: History, frame: Frame, label: int, edit: Edit, after: Outlined | None
    ) -> None:
        if history.layer.data.shape != frame.source.shape:
            return  # The layer has been given other data meanwhile.
        if history.apply(frame, label, edit, after):
            self._status.say("Click what is missing, and right-click what is too much.")
        else:
            self._status.say("That changed nothing. Other objects keep their voxels.")
        self.edited.emit()

    def _on_redraw(self, event: Any) -> None:
        before = dict(self.history.objects)
        self.history.sync()
        if before != self.history.objects:
            self.edited.emit()

    def _on_removal(self, event: Any) -> None:
        held = [each for each in self._histories if each.layer is event.value]
        if held:
            self._histories.remove(held[0])
            self._status.abandon(self.runner, event.value.name)
