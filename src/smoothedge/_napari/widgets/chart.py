"""A caliper's profile, or a circle's residuals, drawn fast enough to follow a drag."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..work.gauges import GaugeChart

EDGE_COLOUR = "#ff8c00"
_Align = Qt.AlignmentFlag


class ChartView(QWidget):
    """Draws in the theme's colours."""

    def __init__(self) -> None:
        super().__init__()
        self.chart: GaugeChart | None = None
        self.setFixedHeight(190)
        self.setToolTip(
            "For a line: the values along it, with its edges numbered. "
            "For a circle: how far the edge lies outside it, all round."
        )

    def show_chart(self, chart: GaugeChart | None) -> None:
        self.chart = chart if chart and np.isfinite(chart.y).any() else None
        self.update()

    def paintEvent(self, event: Any) -> None:
        ink, metrics = self.palette().color(self.foregroundRole()), self.fontMetrics()
        line, margin = metrics.height(), metrics.horizontalAdvance("-0.000 ")
        area = QRectF(margin, line, self.width() - margin - 4, self.height() - 2 * line)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(area, QColor(ink.red(), ink.green(), ink.blue(), 18))
            painter.setPen(ink)
            if self.chart is None:
                painter.drawText(area, _Align.AlignCenter, "No profile to show")
            else:
                self._draw(painter, area, self.chart, ink)

    def _draw(self, painter: QPainter, area: QRectF, chart: GaugeChart, ink: QColor) -> None:
        line = self.fontMetrics().height()
        low, high = float(np.nanmin(chart.y)), float(np.nanmax(chart.y))
        below = QRectF(area.left(), area.bottom(), area.width(), line)
        painter.drawText(below, _Align.AlignLeft, "0")
        painter.drawText(below, _Align.AlignHCenter, chart.title)
        painter.drawText(below, _Align.AlignRight, f"{chart.end:.3g}")
        beside = QRectF(0, area.top(), area.left() - 3, area.height())
        for side, value in ((_Align.AlignTop, high), (_Align.AlignBottom, low)):
            text = f"{value:.0f}" if abs(value) >= 100 else f"{value:.2g}"
            painter.drawText(beside, _Align.AlignRight | side, text)

        def across(x: Any) -> Any:
            return area.left() + x / chart.end * area.width()

        heights = area.bottom() - 3 - (chart.y - low) / (high - low or 1) * (area.height() - 6)
        painter.setPen(QPen(ink, 3 if chart.crossings is None else 1.5))
        points = np.transpose([across(chart.x), heights])
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(heights)):  # type: ignore[no-untyped-call]
            polygon = QPolygonF([QPointF(*point) for point in points[run].tolist()])
            (painter.drawPoints if chart.crossings is None else painter.drawPolyline)(polygon)
        painter.setPen(QPen(QColor(EDGE_COLOUR), 1.5))
        for number, x in enumerate([] if chart.crossings is None else across(chart.crossings), 1):
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            painter.drawText(QRectF(x - line, 0, 2 * line, line), _Align.AlignCenter, str(number))
