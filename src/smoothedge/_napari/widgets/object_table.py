"""The table of a Labels layer's objects, which follows every edit."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from ..._objects.boxes import bounds
from ..label_style import colours_in, names_in
from ..source import unit_symbol
from ..work.objects.measuring import MeasuredObject, Measurer, Subject
from .dock import Dock
from .layers import LabelsChoice
from .table import Column, SortableTable
from .view import bring_into_view, displayed_axes

#: Edits that follow each other sooner than this are measured together.
_PAUSE_MS = 40
_POWERS = {"2": "²", "3": "³"}


class ObjectTable(QObject):
    """The selected row is the layer's selected label."""

    #: The rows are those of the layer as it is now.
    updated = Signal()

    def __init__(
        self, dock: Dock, labels: LabelsChoice, subject: Callable[[], Subject | None]
    ) -> None:
        super().__init__(dock)
        self._dock, self._labels, self._subject_now = dock, labels, subject
        self.runner = dock.status.new_runner()
        self._measurer = Measurer()
        #: What the rows describe, and each object by its label.
        self.subject: Subject | None = None
        self.objects: dict[int, MeasuredObject] = {}
        self._slice: object = None
        self.view = SortableTable("Click a row to go to its object, or a heading to sort.")
        self.view.picked.connect(self._go_to)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_PAUSE_MS)
        self._timer.timeout.connect(self._measure)

        labels.switched.connect(self._on_switch)
        labels.altered.connect(self.refresh)
        labels.follow("paint", self.refresh)
        labels.follow("visible", self.refresh)
        labels.follow("set_data", self._on_redraw)
        labels.follow("features", self._fill)
        labels.follow("colormap", self._fill)
        labels.follow("selected_label", self._on_selection)
        for emitter in (dock.viewer.dims.events.point, dock.viewer.dims.events.order):
            dock.listen(emitter, self._on_sliders)
        dock.status.cancel_button.clicked.connect(self._on_cancel)
        self._on_switch()

    @property
    def pending(self) -> bool:
        """Whether a measurement is about to start."""
        return bool(self._timer.isActive())

    def refresh(self, event: Any = None) -> None:
        """Measure again soon."""
        self._timer.start()

    def _on_switch(self) -> None:
        self.runner.cancel()
        self._show(None, {})
        self.refresh()

    def _on_cancel(self) -> None:
        """Rows that may be out of date are worse than none."""
        self._show(None, {})

    def _on_redraw(self, event: Any) -> None:
        """An undo, or an edit in the console, shows only as the same slice drawn again."""
        dims = self._dock.viewer.dims
        before, self._slice = self._slice, (dims.point, dims.order, dims.ndisplay)
        if before == self._slice:
            self.refresh()

    def _on_sliders(self, event: Any) -> None:
        if self._subject_now() != self.subject:
            self.refresh()

    def _measure(self) -> None:
        if self._dock.closed:
            return
        dims, subject = self._dock.viewer.dims, self._subject_now()
        self._slice = dims.point, dims.order, dims.ndisplay
        if subject is None:
            self.runner.cancel()
            self._show(None, {})
        else:
            work = functools.partial(self._measurer.measure, subject)
            self.runner.submit(work, functools.partial(self._show, subject))

    def _show(self, subject: Subject | None, objects: dict[int, MeasuredObject]) -> None:
        self.subject, self.objects = subject, objects
        self._fill()
        self.updated.emit()

    def _fill(self, event: Any = None) -> None:
        layer, labels = self._labels.layer, list(self.objects)
        if layer is None or not labels:
            self.view.show_rows([], [], wide=())
            return
        names, colours = names_in(layer.features), colours_in(layer.colormap, labels)
        columns = [
            Column("No.", labels, colours=list(colours.values())),
            Column("Name", [names.get(label, "") for label in labels]),
            *_measured_columns([each.row for each in self.objects.values()]),
        ]
        self.view.show_rows(labels, columns, wide=(1,))
        self._on_selection()

    def _on_selection(self, event: Any = None) -> None:
        self.view.select(self._labels.layer.selected_label)

    def _go_to(self, label: int) -> None:
        if self.subject is None or label not in self.objects:
            return
        self._labels.layer.selected_label = label
        frame, box = self.subject.frame, self.objects[label].box
        corners = np.array(bounds(box)) - [[0], [1]]
        if len(box) == 3:
            # The middle of its box may lie between an object's parts, so take its largest slice.
            shown = displayed_axes(self._dock.viewer, len(frame.index))
            hidden = [axis for axis in frame.axes if axis not in shown]
            for axis in map(frame.axes.index, hidden[:1]):
                mask = np.moveaxis(np.asarray(frame.pixels()[box]) == label, axis, 0)
                corners[:, axis] = box[axis].start + np.argmax(np.count_nonzero(mask, axis=(1, 2)))
        bring_into_view(self._dock.viewer, frame.source.placement, frame.to_layer(corners))


def _measured_columns(rows: list[dict[str, Any]]) -> list[Column]:
    """Return the size, the mean and the diameters. The exported table has the other columns."""

    def first(*starts: str) -> str:
        return next(name for name in rows[0] if name.startswith(starts))

    def column(title: str, name: str, tooltip: str) -> Column:
        unit = name.rpartition("_")[2]
        unit = unit_symbol(unit.rstrip("23")) + _POWERS.get(unit[-1], "")
        return Column(f"{title}\n{unit}", [row[name] for row in rows], tooltip)

    size = first("volume", "area")
    columns = [column(size.partition("_")[0].capitalize(), size, "The size of the object.")]
    means = [name for name in rows[0] if name.startswith("intensity_mean")]
    if means:
        values = [[row[name] for name in means] for row in rows]
        averaged = [None if None in each else sum(each) / len(each) for each in values]
        tooltip = "The mean of the image in the object, over all colours."
        columns.append(Column(f"Mean\n{rows[0].get('intensity_unit', '')}", averaged, tooltip))
    short = "The shortest axis of the ellipse or ellipsoid that fits the object."
    return [
        *columns,
        column("Long", first("feret_diameter_max"), "The longest diameter."),
        column("Short", first("axis_minor_length"), short),
    ]
