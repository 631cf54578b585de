"""The two thresholds, as handles on a histogram of edge strength."""

import math
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QWidget

from ..work.outputs import EDGE_COLOUR
from ..work.preview import Histogram

_MARGIN = 7


class ThresholdHistogram(QWidget):
    """Strength has a square-root axis and the counts a logarithmic one, as both are skewed."""

    #: The user has dragged a handle, to these low and high thresholds.
    moved = Signal(float, float)

    def __init__(self) -> None:
        super().__init__()
        self.histogram: Histogram | None = None
        self.low = self.high = 0.0
        self._held: str | None = None
        self.setFixedHeight(92)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setToolTip(
            "How strong the possible edges on screen are. Drag the two lines: what is right of "
            "“high” is an edge, and what is between them is one if it touches such an edge."
        )

    def set_histogram(self, histogram: Histogram | None) -> None:
        self.histogram = histogram if histogram and histogram.top > 0 else None
        self.update()

    def set_thresholds(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.update()

    def position(self, strength: float) -> float:
        """Return the x of a strength."""
        share = math.sqrt(min(1.0, strength / self.histogram.top)) if self.histogram else 0.0
        return float(_MARGIN + share * (self.width() - 2 * _MARGIN))

    def mousePressEvent(self, event: Any) -> None:
        middle = (self.position(self.low) + self.position(self.high)) / 2
        self._held = "low" if event.position().x() < middle else "high"
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self.histogram is None or self._held is None:
            return
        share = (event.position().x() - _MARGIN) / (self.width() - 2 * _MARGIN)
        value = float(f"{min(1.0, max(0.0, share)) ** 2 * self.histogram.top:.3g}")
        if self._held == "low":
            self.moved.emit(value, max(value, self.high))
        else:
            self.moved.emit(min(value, self.low), value)

    def mouseReleaseEvent(self, event: Any) -> None:
        self._held = None

    def paintEvent(self, event: Any) -> None:
        ink = self.palette().color(self.foregroundRole())
        line = self.fontMetrics().height()
        area = QRectF(_MARGIN, line, self.width() - 2 * _MARGIN, self.height() - 2 * line)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(area, _faded(ink, 18))
            painter.setPen(ink)
            if self.histogram is None:
                painter.drawText(area, Qt.AlignmentFlag.AlignCenter, "No edge strengths to show")
                return
            self._draw_bars(painter, area, self.histogram, ink)
            below = QRectF(area.left(), area.bottom(), area.width(), line)
            painter.drawText(below, Qt.AlignmentFlag.AlignLeft, "0")
            painter.drawText(below, Qt.AlignmentFlag.AlignHCenter, f"{self.histogram.top / 4:.3g}")
            painter.drawText(below, Qt.AlignmentFlag.AlignRight, f"{self.histogram.top:.3g}")
            self._draw_handles(painter, area, ink)

    def _draw_bars(
        self, painter: QPainter, area: QRectF, histogram: Histogram, ink: QColor
    ) -> None:
        heights = np.log1p(histogram.counts) / np.log1p(histogram.counts.max()) * area.height()
        width = area.width() / len(heights)
        colours = _faded(ink, 70), _faded(QColor(EDGE_COLOUR), 130), QColor(EDGE_COLOUR)
        for number, height in enumerate(heights.tolist()):
            strength = ((number + 0.5) / len(heights)) ** 2 * histogram.top
            bar = QRectF(area.left() + number * width, area.bottom() - height, width, height)
            painter.fillRect(bar, colours[(strength > self.low) + (strength > self.high)])

    def _draw_handles(self, painter: QPainter, area: QRectF, ink: QColor) -> None:
        painter.setPen(QPen(ink, 1.5))
        painter.setBrush(ink)
        low, high = self.position(self.low), self.position(self.high)
        for x in (low, high):
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            painter.drawEllipse(QPointF(x, area.center().y()), 3.5, 3.5)
        # The names stand on either side, and make room for each other at the ends.
        left, right = (self.fontMetrics().horizontalAdvance(name) for name in ("low ", "high"))
        start = min(max(0.0, low - left), self.width() - left - right)
        painter.drawText(QPointF(start, area.top() - 3), "low")
        start = min(max(high, start + left), self.width() - right)
        painter.drawText(QPointF(start, area.top() - 3), "high")


def _faded(colour: QColor, alpha: int) -> QColor:
    return QColor(colour.red(), colour.green(), colour.blue(), alpha)
