"""The table of contours, tied to their Shapes layer."""

import functools
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QPushButton, QVBoxLayout, QWidget

from ..placement import Placement
from ..work.contours import Measurements
from ..work.outputs import paths
from .dock import Dock
from .result_layers import ResultLayers
from .table import Column, SortableTable
from .view import bring_into_view

_HIGHLIGHT = "selected contour"


class ContourTable(QWidget):
    """Lists lengths and areas, longest first. It is hidden while there are none."""

    def __init__(self, dock: Dock, results: ResultLayers) -> None:
        super().__init__()
        self._dock, self._results = dock, results
        self._runner = dock.status.new_runner(cancellable=False)
        self.measurements: Measurements | None = None
        #: The image that the contours belong to, and their Shapes layer.
        self._parent: Any = None
        self._shapes: Any = None
        self._edits = 0
        self.view = SortableTable(
            "Click a row to see its contour, or a heading to sort. Open contours have no area."
        )
        self.view.picked.connect(self._show_contour)
        self.export_button = QPushButton("Export table…")
        self.export_button.setToolTip("Save each contour's length, area and centre as a CSV file.")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.view)
        layout.addWidget(self.export_button)
        self.hide()

    def show_measurements(self, parent: Any, measurements: Measurements | None) -> None:
        """Show the contours of a new run on the image `parent`, or none."""
        self.clear_highlight()
        for link in self._links():
            self._dock.ignore(*link)
        self._parent, self._edits = parent, self._edits + 1
        self._shapes = measurements and self._results.get(parent, "contours")
        for link in self._links():
            self._dock.listen(*link)
        self.measurements = measurements
        self.setVisible(measurements is not None)
        self.view.select(None)
        if measurements is not None:
            length = self._fill(measurements)
            self.view.horizontalHeader().setSortIndicator(length, Qt.SortOrder.DescendingOrder)

    def clear_highlight(self) -> None:
        """Take away the layer that marks the selected contour."""
        self._results.discard(self._parent, _HIGHLIGHT)

    def _links(self) -> list[tuple[Any, Any]]:
        if self._shapes is None:
            return []
        return [
            (self._shapes.events.data, self._on_edit),
            (self._shapes.selected_data.events.items_changed, self._on_shape_selection),
        ]

    def _fill(self, measurements: Measurements) -> int:
        """Show the rows, and return the number of the column of lengths."""
        unit, values = measurements.source.length_unit, measurements.columns
        columns = [Column("No.", values["contour"])]
        columns += [Column(name[0], values[name]) for name in measurements.contours.place_columns]
        columns.append(Column(f"Length ({unit})", values["length"]))
        columns.append(Column(f"Area ({unit}²)", values["area"], missing="open"))
        self.view.show_rows(values["contour"], columns, wide=(len(columns) - 2, len(columns) - 1))
        return len(columns) - 2

    def _show_contour(self, number: int) -> None:
        measurements = self.measurements
        if measurements is None:
            return
        source, curve = measurements.source, measurements.curve(number)
        if len(curve) == 1:  # A path needs two points.
            across = np.isin(range(curve.shape[1]), source.layout.axes(measurements.contours.plane))
            curve = curve + np.outer([-0.3, 0.3], across)
        placement = Placement.of(self._parent)
        output = paths(_HIGHLIGHT, [curve], source, "#ff2d55", 2.0)
        self._results.put(self._parent, source, output, placement)
        bring_into_view(self._dock.viewer, placement, curve)
        if self._shapes is not None and self._runner.idle:
            rows = {row for row, drawn in enumerate(measurements.drawn) if drawn == number}
            self._shapes.selected_data = rows

    def _on_shape_selection(self, *_: Any) -> None:
        drawn = self.measurements.drawn if self.measurements else []
        numbers = [drawn[row] for row in self._shapes.selected_data if row < len(drawn)]
        if numbers and numbers[0] != self.view.selected:
            self.view.select(numbers[0])
            QTimer.singleShot(0, self.clear_highlight)  # Not while napari handles the click.

    def _on_edit(self, event: Any) -> None:
        if str(event.action) in ("added", "changed", "removed"):
            self._edits += 1
            QTimer.singleShot(0, self._measure_again)  # napari updates the features after the data.

    def _measure_again(self) -> None:
        if self.measurements is None or self._shapes is None or self._dock.closed:
            return
        layer = self._shapes
        shapes = [np.array(shape) for shape in layer.data]
        numbers = list(layer.features.get("contour", [-1] * len(shapes)))
        edited = functools.partial(self.measurements.edited, shapes, layer.shape_type, numbers)
        self._runner.submit(lambda progress: edited(), functools.partial(self._show, self._edits))

    def _show(self, edits: int, measurements: Measurements) -> None:
        if edits != self._edits or len(measurements.drawn) != len(self._shapes.data):
            return  # The layer has changed again, and that edit is measured next.
        self.measurements = measurements
        self._shapes.features = self._shapes.features.assign(**measurements.features())
        self.clear_highlight()
        self.view.select(None)
        self._fill(measurements)
        self._on_shape_selection()
