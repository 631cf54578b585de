"""The table of contours."""

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QPushButton,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from ..work.detection import Measurements

_TOP = QModelIndex()


class _Model(QAbstractTableModel):
    """Formats only the rows on screen, so that a volume's many contours cost nothing."""

    def __init__(self, measurements: Measurements, parent: QWidget) -> None:
        super().__init__(parent)
        unit = measurements.source.length_unit
        titles = {"contour": "No."}
        titles |= {name: name[0] for name in measurements.contours.place_columns}
        titles |= {"length": f"Length ({unit})", "area": f"Area ({unit}²)"}
        self._titles = list(titles.values())
        self._columns = [measurements.columns[name] for name in titles]
        #: The contour in each row.
        self.order = np.arange(len(self._columns[0]))

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return 0 if parent.isValid() else len(self._titles)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        wanted = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self._titles[section] if wanted else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self._columns[index.column()][self.order[index.row()]]
        if value is None:
            return "open"
        return f"{value:.0f}" if isinstance(value, int) or value >= 1000 else f"{value:#.4g}"

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        values = np.array(self._columns[column], float)  # Open contours become NaN, and go last.
        self.beginResetModel()
        ascending = order == Qt.SortOrder.AscendingOrder
        self.order = np.argsort(values if ascending else -values, kind="stable")
        self.endResetModel()


class ContourTable(QWidget):
    """Lists lengths and areas, longest first. It is hidden while there are none."""

    #: The user has selected the contour with this number.
    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.measurements: Measurements | None = None
        self.view = QTableView()
        self.view.setToolTip(
            "Click a row to see its contour, or a heading to sort. Open contours have no area."
        )
        self.view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.view.setMinimumHeight(150)
        self.view.setSortingEnabled(True)
        self.export_button = QPushButton("Export table…")
        self.export_button.setToolTip("Save each contour's length, area and centre as a CSV file.")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.view)
        layout.addWidget(self.export_button)
        self._model: _Model | None = None
        self.hide()

    def show_measurements(self, measurements: Measurements | None) -> None:
        """Replace the rows."""
        self.measurements, old = measurements, self._model
        self._model = _Model(measurements, self) if measurements else None
        self.view.setModel(self._model)
        self.setVisible(measurements is not None)
        if old is not None:
            old.deleteLater()
        rows, columns = self.view.verticalHeader(), self.view.horizontalHeader()
        selection = self.view.selectionModel()
        if self._model is None or rows is None or columns is None or selection is None:
            return
        rows.hide()
        rows.setDefaultSectionSize(self.fontMetrics().height() + 6)
        count = self._model.columnCount()
        columns.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        for column in range(count - 2):
            columns.setSectionResizeMode(column, QHeaderView.ResizeMode.Fixed)
            columns.resizeSection(column, self.fontMetrics().horizontalAdvance("000000"))
        self.view.sortByColumn(count - 2, Qt.SortOrder.DescendingOrder)
        selection.selectionChanged.connect(self._on_selection)

    def _on_selection(self, selected: Any) -> None:
        if self._model is not None and selected.indexes():
            self.picked.emit(int(self._model.order[selected.indexes()[0].row()]))
