"""The table of a Labels layer's objects, which follows every edit."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from napari.layers import Labels

from ..._base.arrays import Box, Integers
from ..._objects.boxes import bounding_box, bounds, labelled_boxes
from ..._pipeline.tables import Row, object_table, rows_of, write_objects
from ..layers.metadata import by_label, colours_in, names_in
from ..layers.snapshot import Frame, Snapshot, stacked, unit_symbol
from ..widgets import large_images
from ..widgets.canvas import bring_into_view, displayed_axes
from ..widgets.dock import ImageDock, LayerChoice
from ..widgets.jobs import Progress
from ..widgets.table import Column, SortableTable, note_column

#: Edits that follow each other sooner than this are measured together.
_PAUSE_MS = 40
_POWERS = {"2": "²", "3": "³"}
#: The table on screen: how each column's name starts, its heading and its tooltip.
_SHOWN = (
    ("volume", "Volume", "The size of the object."),
    ("area", "Area", "The size of the object."),
    ("perimeter", "Perim.", "The length of the outline."),
    ("feret_diameter_max", "Long", "The longest diameter."),
    ("feret_diameter_min", "Short", "The narrowest width between two parallel jaws."),
)


class Subject(NamedTuple):
    """A frame of a Labels layer, and the channels of the image that has the same grid."""

    frame: Frame
    channels: tuple[Snapshot, ...]

    @property
    def grid(self) -> Snapshot:
        """The layer that knows the unit and the place in the patient best."""
        return self.channels[0] if self.channels else self.frame.source

    def read_labels(self) -> Integers:
        """Return a copy of the frame, which later painting leaves as it is."""
        if math.prod(self.frame.shape) > large_images.MAX_IN_MEMORY:
            raise ValueError(f"“{self.frame.source.name}” is too large to measure; crop it first")
        return np.array(self.frame.pixels())

    def rows(self, labels: Integers) -> list[Row]:
        """Measure an array of the frame's shape in all channels."""
        if (box := bounding_box(labels)) is None:
            return []
        grid, place = self.grid, self.frame.place
        # The pipeline takes the whole layer, and reads only this frame of it.
        held = [axis for axis, letter in enumerate(grid.letters) if letter in place]
        labels = np.broadcast_to(np.expand_dims(labels, held), grid.geometry.shape)
        image = stacked(self.channels or [grid], place)
        rows = rows_of(object_table(labels, image, unit=grid.unit, place=place, box=box))
        if self.channels:
            return rows
        return [{name: row[name] for name in row if "intensity" not in name} for row in rows]

    def write_table(self, names: Mapping[int, str], path: Path) -> None:
        """Write a row for each object, in each time point and, if the frame is one, each slice."""
        source, rows = self.frame.source, []
        held = zip(self.frame.index, source.shape, strict=True)
        for index in itertools.product(*([None] if at is None else range(n) for at, n in held)):
            each = self._replace(frame=Frame(source, index))
            rows += each.rows(each.read_labels())
        scan = self.grid.image_name
        write_objects(
            [row | {"scan": scan, "name": names.get(row["label"], "")} for row in rows], path
        )


class Measured(NamedTuple):
    """The labels of a subject at one moment, with each object's row and box."""

    subject: Subject
    labels: Integers
    rows: dict[int, Row]
    boxes: dict[int, Box]


def measure(subject: Subject, last: Measured | None, progress: Progress) -> Measured:
    """Measure only the objects that have changed since the `last` time."""
    labels = todo = subject.read_labels()
    known: dict[int, Row] = {}
    if last is not None and last.subject == subject:
        differs = labels != last.labels
        changed = np.union1d(labels[differs], last.labels[differs])
        known = {label: last.rows[label] for label in last.rows.keys() - changed.tolist()}
        todo = np.where(np.isin(labels, changed), labels, 0)
    rows = known | {row["label"]: row for row in subject.rows(todo)}
    return Measured(subject, labels, dict(sorted(rows.items())), dict(labelled_boxes(labels)))


class ObjectTable(SortableTable):
    """The selected row is the layer's selected label. All columns go into its `features`."""

    def __init__(
        self,
        dock: ImageDock,
        labels: LayerChoice,
        subject: Callable[[], Subject],
        updated: Callable[[], None],
    ) -> None:
        super().__init__("Click a row to go to its object, or a heading to sort.")
        self._viewer, self._labels, self._subject, self._updated = (
            dock.viewer,
            labels,
            subject,
            updated,
        )
        self._runner = dock.status.new_runner()
        self.measured: Measured | None = None
        #: The layer whose features hold our columns, and their names.
        self._featured: tuple[Labels, list[str]] | None = None
        self._slice: object = None
        self.refresh = dock.debounced(self._measure, _PAUSE_MS)
        self.picked.connect(self._go_to)
        labels.switched.connect(self._clear)
        for signal in (labels.switched, labels.altered, dock.image.switched, dock.image.altered):
            signal.connect(self.refresh)
        for name in ("paint", "visible"):
            labels.follow(name, self.refresh)
        for name in ("features", "colormap"):
            labels.follow(name, self._fill)
        labels.follow("set_data", self._on_redraw)
        labels.follow("selected_label", self._on_label)
        dims, layers = dock.viewer.dims.events, dock.viewer.layers.events
        on_view = dock.debounced(self._on_view)
        for emitter in (dims.point, dims.order, layers.inserted, layers.removed):
            dock.listen(emitter, on_view)
        # Rows that may be out of date are worse than none.
        dock.status.cancel_button.clicked.connect(self._clear)
        dock.closing.connect(lambda: self._put_features(None))
        self.refresh()

    def _subject_now(self) -> Subject | None:
        try:
            return self._subject()
        except ValueError:
            return None

    def _clear(self) -> None:
        self._runner.cancel()
        self._show(None)

    def _on_redraw(self) -> None:
        """An undo, or an edit in the console, shows only as the same slice drawn again."""
        dims = self._viewer.dims
        before, self._slice = self._slice, (dims.point, dims.order, dims.ndisplay)
        if before == self._slice:
            self.refresh()

    def _on_view(self) -> None:
        if self._subject_now() != (self.measured and self.measured.subject):
            self.refresh()

    def _measure(self) -> None:
        dims = self._viewer.dims
        self._slice = dims.point, dims.order, dims.ndisplay
        if (subject := self._subject_now()) is None:
            self._clear()
        else:
            work = functools.partial(measure, subject, self.measured)
            self._runner.submit("Measuring", work, self._show)

    def _show(self, measured: Measured | None) -> None:
        before, self.measured = self.measured, measured
        if (before and before.rows) != (measured and measured.rows):
            self._put_features(measured)
        self._fill()
        self._updated()

    def _put_features(self, measured: Measured | None) -> None:
        """napari shows them under the mouse, and in its own table. They leave with the dock."""
        if self._featured is not None:
            (layer, names), self._featured = self._featured, None
            layer.features = layer.features.drop(columns=names, errors="ignore")
        if measured is not None and measured.rows:
            layer = self._labels.layer
            own, ours = by_label(layer.features), pd.DataFrame.from_dict(measured.rows, "index")
            ours = ours.drop(columns=["label", "name", *own], errors="ignore")
            self._featured = layer, list(ours.columns)
            layer.features = own.join(ours, how="outer").rename_axis("index").reset_index()

    def _fill(self) -> None:
        layer, rows = self._labels.layer, self.measured.rows if self.measured else {}
        if not rows:
            self.show_rows([], [])
            return
        names, colours = names_in(layer.features), colours_in(layer.colormap, rows)
        columns = [
            Column("No.", list(rows), colours=list(colours.values())),
            Column("Name", [names.get(label, "") for label in rows], wide=True),
            *_measured_columns(list(rows.values())),
        ]
        self.show_rows(list(rows), columns)
        self._on_label()

    def _on_label(self) -> None:
        self.select(self._labels.layer.selected_label)

    def _go_to(self, label: int) -> None:
        assert self.measured is not None
        self._labels.layer.selected_label = label
        frame, box = self.measured.subject.frame, self.measured.boxes[label]
        corners = bounds(box) - np.array([[0], [1]])
        shown = displayed_axes(self._viewer, len(frame.index))
        for axis in [number for number, each in enumerate(frame.axes) if each not in shown][:1]:
            # The middle of its box may lie between an object's parts, so take its largest slice.
            mask = np.moveaxis(self.measured.labels[box] == label, axis, 0)
            corners[:, axis] = box[axis].start + mask.reshape(len(mask), -1).sum(axis=1).argmax()
        bring_into_view(self._viewer, frame.source.placement, frame.to_layer(corners))


def _measured_columns(rows: list[Row]) -> list[Column]:
    """Return the sizes, the means and what to be wary of. The exported table has all columns."""
    columns = []
    for start, title, tooltip in _SHOWN:
        for name in [name for name in rows[0] if name.startswith(start)][:1]:
            unit = name.rpartition("_")[2]
            unit = unit_symbol(unit.rstrip("23")) + _POWERS.get(unit[-1], "")
            columns.append(Column(f"{title}\n{unit}", [row[name] for row in rows], tooltip))
    for name in [name for name in rows[0] if name.startswith("intensity_mean")]:
        under = name.removeprefix("intensity_mean").lstrip("_") or rows[0].get("intensity_unit", "")
        tooltip = "The mean of the image in the object."
        columns.append(Column(f"Mean\n{under}", [row[name] for row in rows], tooltip))
    return columns + note_column(rows)
