"""The dock Caliper."""

import dataclasses
import functools
import os
from typing import Any

import numpy as np
from magicgui.widgets import SpinBox
from napari.components import ViewerModel
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._base.arrays import Array
from ..layers.metadata import GAUGES, count_edit
from ..layers.results import MARK_COLOUR
from ..layers.snapshot import Frame, unit_symbol
from ..widgets import controls
from ..widgets.canvas import PAN, Figure, Sketch, Stroke, Tools, bring_into_view
from ..widgets.dock import ImageDock, ScaleControl
from ..widgets.table import Column, SortableTable
from .gauges import Chart, Gauge, Reading, measure, write_readings

_TOOLS = {
    "Line": "Drag a line across what you want to measure. Drag it, or one of its ends, to move it.",
    "Circle": "Drag from the middle of something round to about its edge. The circle snaps to it.",
    "Ellipse": "Drag along the long axis, from rim to rim. If need be, drag a side to the rim too.",
    PAN: "Drag to move the view. Click a caliper to select it.",
}
_UNSELECTED, _EDGES = "#3a8fa0", "#ff8c00"
#: The fields of a `Gauge` that have a control of the same name.
_OPTIONS = {"width": "line_width", "min_contrast": "min_contrast", "first": "first", "last": "last"}
_Align = Qt.AlignmentFlag


class Caliper(ImageDock):
    """Measures widths along lines, and circles and ellipses, in an Image layer."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        hint = "Drag a line across what you want to measure."
        super().__init__(napari_viewer, "The layer in which to measure.", hint)
        #: The last that each caliper has measured, by its number.
        self.readings: dict[int, Reading] = {}
        self.selected = 0
        #: During a drag: the caliper as it was, and which of its handles is held. None holds all.
        self._held: tuple[Gauge, int | None] | None = None
        self.tools, self.sketch = Tools(self, _TOOLS), Sketch(self, "calipers")
        self.chart = ChartView()
        self.table = SortableTable("Each size, with one standard deviation.")
        self.line_width = SpinBox(value=Gauge.width, min=1, label="Line width (px)")
        self.line_width.tooltip = "The values are averaged across the line. More give less noise."
        self.min_contrast = controls.number(
            "Least contrast", "Leave out edges that are lower steps than this.", "automatic"
        )
        between = "The first row of a line is the distance between these edges. 0 is the last."
        self.first, self.last = SpinBox(value=1, min=1, tooltip=between), SpinBox(tooltip=between)
        self.delete_button = controls.button("Delete", "Remove the selected caliper.", self.delete)
        self.export_button = controls.button(
            "Export table…", "Save the table as a CSV file.", self._ask_to_export
        )
        self.scale = ScaleControl(self, self._selected_size)
        span = "From edge, to edge", controls.row(self.first, self.last)
        self.lay_out(
            *(controls.form(self.image.widget), self.tools),
            controls.form(self.line_width, self.min_contrast, span),
            *(self.chart, self.status, self.table),
            controls.row(self.delete_button, self.export_button),
            *(self.work_buttons, self.scale.widget),
        )
        self.tools.pressed.connect(self._grab)
        self.tools.dragged.connect(self._drag)
        self.tools.released.connect(self._release)
        self.table.picked.connect(self._go_to)
        for name in _OPTIONS.values():
            getattr(self, name).changed.connect(self._on_options)
        update, layers = self.debounced(self._update), self.viewer.layers.events
        for signal in (self.image.switched, self.image.altered):
            signal.connect(update)
        for emitter in (layers.inserted, layers.removed):
            self.listen(emitter, update)
        self._update()
        self.tools.choose("Line")

    @property
    def gauges(self) -> dict[int, Gauge]:
        """The chosen image's calipers by number. They are kept in the layer that shows them."""
        layer, source = self.sketch.layer, self.image.usable()
        fits = layer is not None and source is not None and layer.ndim == len(source.shape)
        return dict(layer.metadata.get(GAUGES, {})) if layer and fits else {}

    def delete(self) -> None:
        """Remove the selected caliper."""
        if self.selected in self.gauges:
            self._keep({n: gauge for n, gauge in self.gauges.items() if n != self.selected})
            self.status.say("")

    def export_table(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV, once all calipers are measured."""

        def start() -> None:
            with self.status.explaining():
                self.export(path, functools.partial(write_readings, self._measured()))

        self.runner.then(start)

    def _measured(self) -> dict[int, Reading]:
        if not any(reading.sizes for reading in self.readings.values()):
            raise ValueError("Measure a width or a diameter first")
        return dict(sorted(self.readings.items()))

    def _selected_size(self) -> float:
        number, row = self.table.selected or (0, 0)
        if number not in self._measured():
            raise ValueError("Select a size in the table first")
        return self.readings[number].sizes[row].value

    def _ask_to_export(self) -> None:
        with self.status.explaining():
            self._measured()
            if path := self.ask_to_export("Export table", "_calipers", {"CSV": ".csv"}):
                self.export_table(path)

    def _grab(self, stroke: Stroke) -> None:
        """Take hold of the handle or the caliper at the start of a stroke."""
        point, self._held = stroke.points[0], None
        for number, gauge in sorted(self.gauges.items(), key=lambda item: item[0] != self.selected):
            near = [stroke.is_near(point - each) for each in gauge.handles(stroke.plane.steps)]
            near[0] &= gauge.kind != "circle"  # Its centre moves the whole circle.
            whole = stroke.is_near(gauge.offset(point)) and stroke.tool.lower() in (
                gauge.kind,
                "pan",
            )
            if gauge.place == stroke.plane.place and (any(near) or whole):
                self._held = gauge, near.index(True) if any(near) else None
                self._select(number)
                return

    def _drag(self, stroke: Stroke) -> None:
        plane, points = stroke.plane, stroke.points
        if self._held is None:
            if stroke.is_click:
                return
            kind: Any = stroke.tool.lower()
            like_last = self.line_width.value, self.min_contrast.value
            self._held = Gauge(kind, plane.place, points[[0, 0]], *like_last), 1
            self.selected = max(self.gauges, default=0) + 1
        gauge, handle = self._held
        if handle is None or handle < 2:
            following = [[handle != 1], [handle != 0]]
            gauge = dataclasses.replace(
                gauge, ends=gauge.ends + following * (points[-1] - points[0])
            )
        else:
            centre, _, side = (each * plane.steps for each in gauge.shape(plane.steps))
            share = abs((points[-1] * plane.steps - centre) @ side) / (side @ side)
            gauge = dataclasses.replace(gauge, ratio=max(0.05, float(gauge.ratio * share)))
        self._keep(self.gauges | {self.selected: gauge})

    def _release(self, stroke: Stroke) -> None:
        if stroke.tool == PAN:
            self._grab(stroke)
        elif not stroke.is_click:
            self._drag(stroke)
        self._held = None

    def _on_options(self) -> None:
        if gauge := self.gauges.get(self.selected):
            values = {field: getattr(self, name).value for field, name in _OPTIONS.items()}
            self._keep(self.gauges | {self.selected: dataclasses.replace(gauge, **values)})

    def _keep(self, gauges: dict[int, Gauge]) -> None:
        layer = self.sketch.ensure_layer()
        layer.metadata[GAUGES] = gauges
        count_edit(layer)
        self._update()

    def _update(self) -> None:
        """Show the calipers, and measure those that are new or have moved."""
        gauges, source = self.gauges, self.image.usable()
        known = self.readings.items()
        self.readings = {
            n: each for n, each in known if n in gauges and each.plane.source is source
        }
        self._select(self.selected if self.selected in gauges else max(gauges, default=0))
        for number in gauges:
            self.runner.then(functools.partial(self._measure, number))

    def _measure(self, number: int) -> None:
        """Measure a caliper where it is by now, so that a drag skips the places in between."""

        def show(reading: Reading) -> None:
            if number in self.gauges and source is self.image.usable():
                self.readings[number] = reading
                self._select(self.selected)
                self.status.say(reading.message)

        gauge, known = self.gauges.get(number), self.readings.get(number)
        if gauge is not None and (known is None or known.gauge is not gauge):
            source = self.image.source()
            self.runner.submit("Measuring", lambda _: measure(gauge, source), show)

    def _select(self, number: int) -> None:
        self.selected, reading = number, self.readings.get(number)
        for field, name in _OPTIONS.items() if number in self.gauges else ():
            with getattr(self, name).changed.blocked():
                getattr(self, name).value = getattr(self.gauges[number], field)
        self.chart.show_chart(reading.chart if reading else None)
        self._fill()
        self.sketch.draw([each for number in self.gauges for each in self._figures(number)])

    def _fill(self) -> None:
        readings, source = sorted(self.readings.items()), self.image.usable()
        sizes = {(n, row): size for n, each in readings for row, size in enumerate(each.sizes)}
        unit, rows = unit_symbol(source.unit) if source else "", sizes.values()
        names = [size.name + " (rough)" * size.rough + " (cut)" * size.cut for size in rows]
        marks = "Rough: edges too close to tell apart, or under half of a rim. Cut: by the border."
        columns = [
            Column("No.", [number for number, _ in sizes]),
            Column("Measure", names, marks, wide=True),
            Column(f"Size ({unit})", [size.value for size in rows]),
            Column(f"± ({unit})", [size.uncertainty for size in rows], "One σ.", digits=2),
        ]
        self.table.show_rows(list(sizes), columns)
        if self.table.selected not in sizes or self.table.selected[0] != self.selected:
            self.table.select((self.selected, 0))

    def _figures(self, number: int) -> list[Figure]:
        gauge, reading = self.gauges[number], self.readings.get(number)
        plane = Frame.at(self.image.source(), gauge.place)
        colour = MARK_COLOUR if number == self.selected else _UNSELECTED
        edges = reading.edges if reading else []
        figures = [Figure(plane, gauge.ends, colour)]
        figures.append(Figure(plane, gauge.handles(plane.steps), colour, "crosses"))
        if gauge.kind != "line" and not (edges and reading and reading.gauge is gauge):
            figures.append(Figure(plane, gauge.rim(plane.steps), colour))
        return figures + [Figure(plane, edge, _EDGES) for edge in edges]

    def _go_to(self, key: tuple[int, int]) -> None:
        self._select(key[0])
        plane, size = self.readings[key[0]].plane, self.readings[key[0]].sizes[key[1]]
        bring_into_view(self.viewer, plane.source.placement, plane.to_layer(size.ends))


class ChartView(QWidget):
    """A line's profile, or a rim's residuals, drawn fast enough to follow a drag."""

    def __init__(self) -> None:
        super().__init__()
        self.chart: Chart | None = None
        self.setFixedHeight(170)
        self.setToolTip(
            "For a line: the values along it, with its edges numbered. "
            "For a circle or an ellipse: how far the edge lies outside it, all round."
        )

    def show_chart(self, chart: Chart | None) -> None:
        self.chart = chart if chart and np.isfinite(chart.y).any() else None
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        ink, metrics = self.palette().color(self.foregroundRole()), self.fontMetrics()
        line, margin = metrics.height(), metrics.horizontalAdvance("-0.000 ")
        area = QRectF(margin, line, self.width() - margin - 4, self.height() - 2 * line)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(area, controls.faded(ink, 18))
            painter.setPen(ink)
            if self.chart is None:
                painter.drawText(area, _Align.AlignCenter, "No profile to show")
            else:
                self._draw(painter, area, self.chart, ink)

    def _draw(self, painter: QPainter, area: QRectF, chart: Chart, ink: QColor) -> None:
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

        def across(x: Array) -> Array:
            return np.asarray(area.left() + x / chart.end * area.width())

        heights = area.bottom() - 3 - (chart.y - low) / (high - low or 1) * (area.height() - 6)
        painter.setPen(QPen(ink, 3 if chart.crossings is None else 1.5))
        points = np.transpose([across(chart.x), heights])
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(heights)):  # type: ignore[no-untyped-call]
            polygon = QPolygonF([QPointF(*point) for point in points[run].tolist()])
            (painter.drawPoints if chart.crossings is None else painter.drawPolyline)(polygon)
        painter.setPen(QPen(QColor(_EDGES), 1.5))
        for number, x in enumerate([] if chart.crossings is None else across(chart.crossings), 1):
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            painter.drawText(QRectF(x - line, 0, 2 * line, line), _Align.AlignCenter, str(number))
