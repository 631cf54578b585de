"""A table of measurements, which keeps its order and its selection when its rows change."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QItemSelection, QModelIndex, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QTableView
from superqt.utils import signals_blocked

from ..._base.arrays import Integers
from ..._pipeline.tables import Row

#: A column is as wide as the widest of so many of its values.
_ROWS_TO_FIT = 30
_TOP = QModelIndex()
_Role = Qt.ItemDataRole
_MARKS = {"touches_border": "at border", "interpolated": "interpolated"}


class Column(NamedTuple):
    """A heading, and numbers or text. None is shown as `missing`."""

    title: str
    values: Sequence[float | str | None]
    tooltip: str = ""
    missing: str = ""
    #: Whether it shares the width that the other columns leave.
    wide: bool = False
    #: How many significant digits of a fraction to show.
    digits: int = 4
    #: Red, green and blue of a swatch before each value.
    colours: Sequence[Sequence[float]] = ()

    def text(self, row: int) -> str:
        value = self.values[row]
        if value is None or isinstance(value, str):
            return self.missing if value is None else value
        if isinstance(value, int) or abs(value) >= 10 ** (self.digits - 1):
            return f"{value:.0f}"
        return f"{value:#.{self.digits}g}"

    def ranking(self, ascending: bool) -> Integers:
        """Return the rows in order. Missing numbers go last."""
        if any(isinstance(value, str) for value in self.values):
            order = np.argsort([str(value).casefold() for value in self.values], kind="stable")
            return order if ascending else order[::-1]
        return np.argsort(np.array(self.values, float) * (1 if ascending else -1), kind="stable")


def note_column(rows: Sequence[Row]) -> list[Column]:
    """Return a column that says what the pipeline has marked in its rows, if anything."""
    marks = [", ".join(text for name, text in _MARKS.items() if row.get(name)) for row in rows]
    tooltip = "The image's border cuts it, or it lies in slices that were not scanned."
    return [Column("Note", marks, tooltip)] * any(marks)


class _Model(QAbstractTableModel):
    """Formats only the rows on screen, so that a volume's many contours cost nothing."""

    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.columns: Sequence[Column] = ()
        #: For each row on screen, its position in the columns.
        self.order = np.arange(0)

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> object:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        column = self.columns[section]
        return {_Role.DisplayRole: column.title, _Role.ToolTipRole: column.tooltip}.get(role)

    def data(self, index: QModelIndex, role: int = 0) -> object:
        column, row = self.columns[index.column()], self.order[index.row()]
        if role == _Role.TextAlignmentRole:
            is_text = isinstance(column.values[row], str)
            side = Qt.AlignmentFlag.AlignLeft if is_text else Qt.AlignmentFlag.AlignRight
            return side | Qt.AlignmentFlag.AlignVCenter
        if role == _Role.DecorationRole and column.colours:
            return QColor.fromRgbF(*column.colours[row])
        return column.text(row) if role == _Role.DisplayRole else None


class SortableTable(QTableView):
    """Each row has a key. A click on a heading sorts."""

    #: The user has clicked the row with this key, or moved to it with the keyboard.
    picked = Signal(object)

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self._keys: Sequence[Hashable] = ()
        self.selected: Any = None
        self._model = _Model(self)
        self.setModel(self._model)
        self.setToolTip(tooltip)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setMinimumHeight(150)
        policy = QSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        policy.setVerticalStretch(100)
        self.setSizePolicy(policy)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        header = self.horizontalHeader()
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.setStyleSheet("QHeaderView::section { padding: 1px; font-weight: normal; }")
        header.setMinimumSectionSize(2 * self.fontMetrics().height())
        header.sortIndicatorChanged.connect(self._arrange)
        self.selectionModel().selectionChanged.connect(self._on_selection)

    def show_rows(self, keys: Sequence[Hashable], columns: Sequence[Column]) -> None:
        """Replace the rows."""
        self._keys = keys
        self._arrange(columns=columns)
        header, metrics = self.horizontalHeader(), self.fontMetrics()
        # Qt's own fit leaves room for a sort arrow in every heading, which 400 pixels don't have.
        for number, column in enumerate(columns):
            rows = np.linspace(0, len(keys) - 1, min(len(keys), _ROWS_TO_FIT)).astype(int)
            swatch = 2 * metrics.height() if column.colours else 0
            widths = [metrics.horizontalAdvance(column.text(row)) + swatch for row in rows]
            widths += [metrics.horizontalAdvance(line) for line in column.title.split("\n")]
            header.resizeSection(number, max(widths) + metrics.horizontalAdvance("0") + 2)
            modes = QHeaderView.ResizeMode
            header.setSectionResizeMode(number, modes.Stretch if column.wide else modes.Fixed)

    def select(self, key: Hashable) -> None:
        """Select a row and scroll to it, now or once it is there. `picked` is not sent."""
        self.selected = key
        with signals_blocked(self):
            if key in self._keys:
                row = int(np.flatnonzero(self._model.order == self._keys.index(key))[0])
                self.selectRow(row)
                self.scrollTo(self._model.index(row, 0))
            else:
                self.clearSelection()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        index = self.indexAt(event.position().toPoint())
        again = self.selectionModel().isSelected(index)
        super().mousePressEvent(event)
        if again:  # The selection stays as it is, but the view may have moved on since.
            self.picked.emit(self.selected)

    def _arrange(self, *_: object, columns: Sequence[Column] | None = None) -> None:
        model, header = self._model, self.horizontalHeader()
        section = header.sortIndicatorSection()
        ascending = header.sortIndicatorOrder() == Qt.SortOrder.AscendingOrder
        model.beginResetModel()
        model.columns = model.columns if columns is None else columns
        sortable = 0 <= section < len(model.columns)
        rows = np.arange(len(self._keys))
        model.order = model.columns[section].ranking(ascending) if sortable else rows
        model.endResetModel()
        self.select(self.selected)

    def _on_selection(self, selected: QItemSelection) -> None:
        if selected.indexes():
            self.selected = self._keys[self._model.order[selected.indexes()[0].row()]]
            self.picked.emit(self.selected)
