"""The dock Caliper."""

import dataclasses
import functools
import os
import weakref
from typing import Any

import numpy as np
from magicgui.widgets import SpinBox

from ..._base.arrays import Array
from ..source import unit_symbol
from ..work import warm_up
from ..work.gauges import Gauge, Reading, measure, write_readings
from . import controls
from .chart import EDGE_COLOUR, ChartView
from .dock import Dock
from .layers import ImageChoice
from .sketch import Figure, Sketch
from .table import Column, SortableTable
from .tools import PAN, Stroke, Tools
from .view import bring_into_view

_TOOLS = {
    "Line": "Drag a line across what you want to measure. Drag it, or one of its ends, to move it.",
    "Circle": "Drag from the middle of something round to about its edge. The circle snaps to it.",
    PAN: "Drag to move the view. Click a caliper to select it.",
}
_SELECTED, _OTHERS = "#00e5ff", "#3a8fa0"


class Caliper(Dock):
    """Measures widths along lines, and the diameters of circles, in an Image layer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, warm_up.calipers)
        self.runner = self.status.new_runner()
        #: The calipers by number, and the last that each has measured.
        self.gauges: dict[int, Gauge] = {}
        self.readings: dict[int, Reading] = {}
        self.selected = 0
        #: During a drag: the caliper as it was, and how much of the drag each of its ends follows.
        self._held: tuple[Gauge, Array] | None = None

        #: Each image keeps its calipers, their readings and their drawing while another is chosen.
        self._by_image: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()

        self.image = ImageChoice(self, "The layer in which to measure.")
        self.tools = Tools(self, self.image, _TOOLS)
        self.sketch, self.chart = Sketch(self, "calipers"), ChartView()
        self.table = SortableTable("Each width and diameter, with one standard deviation.")
        self.line_width = SpinBox(
            value=5,
            min=1,
            max=999,
            label="Line width (px)",
            tooltip="The values are averaged across the line. More pixels give less noise.",
        )
        self.min_contrast = controls.number(
            "Least contrast", "Leave out edges that are lower steps than this."
        )
        self.min_contrast.native.setSpecialValueText("automatic")
        self.delete_button = controls.button("Delete", "Remove the selected caliper.", self.delete)
        self.export_button = controls.button(
            "Export table…", "Save the table as a CSV file.", self._ask_to_export
        )
        for widget in (
            controls.form(self.image.widget),
            self.tools,
            controls.form(self.line_width, self.min_contrast),
            self.chart,
            self.status,
        ):
            self.column.addWidget(widget)
        self.column.addWidget(self.table, stretch=1)
        self.column.addWidget(controls.row(self.delete_button, self.export_button))

        self.tools.pressed.connect(self._grab)
        self.tools.dragged.connect(self._drag)
        self.tools.released.connect(self._release)
        self.table.picked.connect(self._go_to)
        self.line_width.changed.connect(self._on_options)
        self.min_contrast.changed.connect(self._on_options)
        self.image.switched.connect(self._on_image)
        self.image.altered.connect(self._on_alteration)
        self._on_image()
        self.tools.choose("Line")

    def delete(self) -> None:
        """Remove the selected caliper."""
        self.gauges.pop(self.selected, None)
        self.readings.pop(self.selected, None)
        self._select(max(self.gauges, default=0))
        self.status.say("")

    def export_table(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        if self._has_sizes():
            self.save(path, functools.partial(write_readings, self._current_readings()))

    def shut(self) -> None:
        """Also give back the mouse. The drawing stays."""
        super().shut()
        self.tools.disconnect_viewer()

    def _current_readings(self) -> dict[int, Reading]:
        return dict(sorted(self.readings.items()))

    def _has_sizes(self) -> bool:
        found = any(reading.sizes for reading in self.readings.values())
        if not found:
            self.status.complain("Measure a width or a diameter first")
        return found

    def _ask_to_export(self) -> None:
        name = f"{self.image.widget.current_choice}_calipers"
        if self._has_sizes() and (
            path := controls.ask_for_path(self, "Export table", name, {"CSV": ".csv"})
        ):
            self.export_table(path)

    def _under(self, stroke: Stroke) -> tuple[int, Array] | None:
        """Return the caliper at the start of a stroke, and which of its ends are to move."""
        point = stroke.points[0]
        for number in sorted(self.gauges, key=lambda number: number != self.selected):
            gauge = self.gauges[number]
            if gauge.plane.index != stroke.plane.index:
                continue
            if stroke.is_near(point - gauge.ends[1]):
                return number, np.array([[0], [1]])
            if gauge.kind == "line" and stroke.is_near(point - gauge.ends[0]):
                return number, np.array([[1], [0]])
            if stroke.is_near(gauge.offset(point)) and stroke.tool.lower() in (gauge.kind, "pan"):
                return number, np.array([[1], [1]])
        return None

    def _grab(self, stroke: Stroke) -> None:
        if under := self._under(stroke):
            self._select(under[0])
            self._held = self.gauges[under[0]], under[1]
        else:
            self._held = None

    def _drag(self, stroke: Stroke) -> None:
        if self._held is None:
            if stroke.is_click:
                return
            kind: Any = stroke.tool.lower()
            gauge = self._with_options(Gauge(kind, stroke.plane, stroke.points[[0, 0]]))
            self._held, self.selected = (
                (gauge, np.array([[0], [1]])),
                max(self.gauges, default=0) + 1,
            )
        gauge, following = self._held
        ends = gauge.ends + following * (stroke.points[-1] - stroke.points[0])
        self._set(self.selected, dataclasses.replace(gauge, ends=ends))

    def _release(self, stroke: Stroke) -> None:
        if stroke.tool == PAN:
            self._grab(stroke)
        elif not stroke.is_click:
            self._drag(stroke)
        self._held = None

    def _with_options(self, gauge: Gauge) -> Gauge:
        contrast = self.min_contrast.value or None
        return dataclasses.replace(gauge, width=self.line_width.value, min_contrast=contrast)

    def _set(self, number: int, gauge: Gauge) -> None:
        self.gauges[number] = gauge
        self._draw()
        self.runner.then(functools.partial(self._measure, number))

    def _measure(self, number: int) -> None:
        """Measure a caliper where it is by now, so that a drag skips the places in between."""
        gauge, known = self.gauges.get(number), self.readings.get(number)
        if gauge is not None and (known is None or known.gauge is not gauge):
            self.runner.submit_stage(
                "Measuring", lambda: measure(gauge), functools.partial(self._show, number)
            )

    def _show(self, number: int, reading: Reading) -> None:
        if number in self.gauges:
            self.readings[number] = reading
            self._select(self.selected)
            self.status.say(reading.message)

    def _select(self, number: int) -> None:
        self.selected, reading = number, self.readings.get(number)
        if gauge := self.gauges.get(number):
            with self.line_width.changed.blocked(), self.min_contrast.changed.blocked():
                self.line_width.value, self.min_contrast.value = (
                    gauge.width,
                    gauge.min_contrast or 0,
                )
        self.chart.show_chart(reading and reading.chart)
        self._fill()
        self._draw()

    def _fill(self) -> None:
        readings = self._current_readings()
        keys = [(number, n) for number, each in readings.items() for n in range(len(each.sizes))]
        sizes = [readings[number].sizes[n] for number, n in keys]
        source = self.image.usable()
        unit = unit_symbol(source.table_unit) if source else ""
        rough = "A rough size has edges too close to tell apart, or less than half of a rim."
        columns = [
            Column("No.", [number for number, _ in keys]),
            Column("Measure", [size.name + " (rough)" * size.rough for size in sizes], rough),
            Column(f"Size ({unit})", [size.value for size in sizes]),
            Column(
                f"± ({unit})",
                [size.uncertainty for size in sizes],
                "One standard deviation.",
                digits=2,
            ),
        ]
        self.table.show_rows(keys, columns, wide=(1,))
        if self.table.selected not in keys or self.table.selected[0] != self.selected:
            self.table.select((self.selected, 0))

    def _draw(self) -> None:
        figures = []
        for number, gauge in self.gauges.items():
            colour, reading = (
                _SELECTED if number == self.selected else _OTHERS,
                self.readings.get(number),
            )
            figures += [
                Figure(gauge.plane, gauge.ends, colour, style) for style in ("curve", "crosses")
            ]
            if gauge.kind == "circle" and not (
                reading and reading.gauge is gauge and reading.edges
            ):
                figures.append(Figure(gauge.plane, gauge.circle(), colour))
            figures += [
                Figure(gauge.plane, edge, EDGE_COLOUR)
                for edge in (reading.edges if reading else ())
            ]
        self.sketch.draw(figures)

    def _go_to(self, key: tuple[int, int]) -> None:
        self._select(key[0])
        gauge = self.gauges[key[0]]
        ends = self.readings[key[0]].sizes[key[1]].ends
        bring_into_view(self.viewer, gauge.plane.source.placement, gauge.plane.to_layer(ends))

    def _on_options(self) -> None:
        if gauge := self.gauges.get(self.selected):
            self._set(self.selected, self._with_options(gauge))

    def _on_image(self) -> None:
        self.runner.cancel()
        layer, self._held = self.image.layer, None
        kept = self._by_image.get(layer) if layer is not None else None
        kept = kept or ({}, {}, Sketch(self, "calipers"))
        if layer is not None:
            self._by_image[layer] = kept
        self.gauges, self.readings, self.sketch = kept
        self._on_alteration()
        self.greet(self.image.layer is not None, "Drag a line across what you want to measure.")

    def _on_alteration(self) -> None:
        """A new scale or new pixels change every size."""
        source = self.image.usable()
        for number, gauge in list(self.gauges.items()):
            if source is None or source.shape != gauge.plane.source.shape:
                del self.gauges[number]
                self.readings.pop(number, None)
            else:
                plane = dataclasses.replace(gauge.plane, source=source)
                self.gauges[number] = dataclasses.replace(gauge, plane=plane)
                self.runner.then(functools.partial(self._measure, number))
        self._select(self.selected if self.selected in self.gauges else max(self.gauges, default=0))
