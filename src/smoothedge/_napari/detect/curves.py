"""Contours and centre lines: their Shapes layer, and the table that is tied to it."""

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from napari.layers import Image, Shapes
from napari.utils.events import Event, EventEmitter
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..._base.arrays import Array
from ..._pipeline import curves as pipeline
from ..._pipeline.curves import Centerlines, Contours
from ..._pipeline.tables import rows_of
from ..layers.results import MARK_COLOUR, Output, Results, paths
from ..layers.snapshot import Frame, Snapshot, unit_symbol
from ..widgets import controls
from ..widgets.canvas import bring_into_view
from ..widgets.dock import ImageDock
from ..widgets.table import Column, SortableTable, note_column

#: napari holds up the GUI for seconds on more paths, or more points in them, than this.
MAX_PATHS, MAX_VERTICES = 2000, 150_000
#: An ellipse is measured as a polygon of this many sides, whose area is 0.005% less.
_ELLIPSE_SIDES = 360
HIGHLIGHT = "selected curve"


@dataclasses.dataclass(frozen=True, eq=False)
class Curves:
    """The contours or the centre lines of a layer."""

    source: Snapshot
    found: Contours
    #: For each shape of the Shapes layer, the number of its curve, or −1 if it is none.
    drawn: list[int]

    @classmethod
    def of(cls, source: Snapshot, found: Contours) -> Self:
        """Choose the longest curves to be drawn."""
        curves = cls(source, dataclasses.replace(found, unit=source.unit), [])
        sizes = np.array([len(curve) for curve in found.curves], int)
        longest = np.argsort(np.negative(curves.column("length")), kind="stable")
        longest = longest[sizes[longest] > 1]
        fitting = int(np.searchsorted(np.cumsum(sizes[longest]), MAX_VERTICES, "right"))
        curves.drawn.extend(sorted(longest[: min(MAX_PATHS, max(1, fitting))].tolist()))
        return curves

    @property
    def role(self) -> str:
        return "centre lines" if isinstance(self.found, Centerlines) else "contours"

    @functools.cached_property
    def columns(self) -> dict[str, list[Any]]:
        """The table that the command line writes. Its first column numbers the curves."""
        if isinstance(self.found, Centerlines):
            return pipeline.centerline_table(self.found)
        return pipeline.measurement_table(self.found)

    def column(self, start: str) -> list[Any]:
        """Return the first column whose name has this start."""
        return next(values for name, values in self.columns.items() if name.startswith(start))

    def write(self, path: Path) -> None:
        """Write the table as CSV."""
        if isinstance(self.found, Centerlines):
            pipeline.write_centerlines(self.found, path)
        else:
            pipeline.write_measurements(self.found, path)

    def curve(self, number: int) -> Array:
        """Return a curve along the layer's axes."""
        return self.source.unfold_points(self.found.points(number))

    def features(self) -> dict[str, list[Any]]:
        """Return the table's rows of the shapes."""
        rows = self.columns.items()
        return {name: [each[n] if n >= 0 else None for n in self.drawn] for name, each in rows}

    def output(self) -> Output:
        """Return the Shapes layer."""
        style = (MARK_COLOUR, 1.5) if isinstance(self.found, Centerlines) else ("#ffb000", 0.7)
        output = paths(self.role, list(map(self.curve, self.drawn)), self.source, *style)
        features = {"features": self.features()} if self.drawn else {}
        return output._replace(style=output.style | features).built(self.source)

    def edited(self, shapes: Sequence[Array], kinds: Sequence[str], numbers: Sequence[Any]) -> Self:
        """Return the curves with `shapes` in place of those that were drawn.

        `numbers` are the shapes' curves so far. napari gives a new shape that of an older one.
        """
        old, drawn = self.found, set(self.drawn) - {-1}
        # By their former number, then by shape: a new shape goes last, and the others keep order.
        kept = {(n, -1): each for n, each in enumerate(zip(old.curves, old.places, strict=True))}
        kept = {key: each for key, each in kept.items() if key[0] not in drawn}
        for row, (shape, kind, number) in enumerate(zip(shapes, kinds, numbers, strict=True)):
            number = int(number) if number in drawn else len(old.curves)
            if traced := self._measurable(_as_curve(shape, kind), number):
                kept[number, row] = traced
                drawn.discard(number)
        order = sorted(kept)
        changes: dict[str, Any] = {
            "curves": [kept[key][0] for key in order],
            "places": [kept[key][1] for key in order],
        }
        for name in ("widths", "lengths", "contrasts") if isinstance(old, Centerlines) else ():
            changes[name] = [getattr(old, name)[number] for number, _ in order]
        by_row = {row: number for number, (_, row) in enumerate(order)}
        now_drawn = [by_row.get(row, -1) for row in range(len(shapes))]
        return type(self)(self.source, dataclasses.replace(old, **changes), now_drawn)

    def _measurable(self, points: Array, number: int) -> tuple[Array, tuple[int, ...]] | None:
        """Undo `curve`. Return None for a shape that has no row in the table."""
        source, found = self.source, self.found
        if isinstance(found, Centerlines):  # Only a line as it was found has a width.
            known = self.curve(number) if number < len(found.curves) else points[:0]
            same = known.shape == points.shape and np.allclose(known, points, atol=0.01)
            return (found.curves[number], found.places[number]) if same else None
        plane, index = list(source.axes(found.plane)), np.rint(points).astype(int)
        index[:, plane] = 0
        if (index != index[0]).any() or (index[0] < 0).any() or (index[0] >= source.shape).any():
            return None  # It crosses the slices, or lies beyond them.
        held = tuple(None if axis in plane else n for axis, n in enumerate(index[0].tolist()))
        return points[:, plane], tuple(Frame(source, held).place.values())


def _as_curve(vertices: Array, kind: str) -> Array:
    """Return a napari shape as a curve that repeats its first point if it is closed."""
    points = np.asarray(vertices, float)
    if kind == "ellipse":  # napari keeps the corners of its bounding box.
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_SIDES, endpoint=False)[:, None]
        first, second = (points[1] - points[0]) / 2, (points[3] - points[0]) / 2
        points = points.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second
    return points if kind in ("path", "line") else np.vstack([points, points[:1]])


class CurveTable(QWidget):
    """Lists the curves of one role, longest first. It is hidden while there are none."""

    def __init__(self, dock: ImageDock, word: str) -> None:
        super().__init__()
        self._dock, self._word = dock, word
        self._runner = dock.status.new_runner(cancellable=False)
        self._measure_soon = dock.debounced(self._measure_again)
        self._unmark_soon = dock.debounced(self._unmark)
        self.curves: Curves | None = None
        self._results = Results(dock.viewer.layers, None)
        self._shapes: Shapes = None
        self._edits = 0
        self.view = SortableTable("Click a row to see its curve, or a heading to sort.")
        self.view.picked.connect(self._go_to)
        self.export_button = controls.button(
            "Export table…", "Save all columns of this table as a CSV file.", self._ask_to_export
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.view)
        layout.addWidget(self.export_button.native)
        self.setSizePolicy(self.view.sizePolicy())
        self.setMinimumHeight(layout.minimumSize().height())
        self.hide()
        dock.closing.connect(self._unmark)
        dock.listen(dock.viewer.layers.events.removed, self._on_removal)

    def show_curves(self, image: Image | None, curves: Curves | None) -> None:
        """Show the curves of a new run on `image`, or none."""
        self._unmark()
        for link in self._links():
            self._dock.ignore(*link)
        self._results, self.curves = Results(self._dock.viewer.layers, image), curves
        self._shapes, self._edits = curves and self._results.get(curves.role), self._edits + 1
        for link in self._links():
            self._dock.listen(*link)
        self.setVisible(curves is not None)
        if curves is not None:
            self._fill(curves)
            length = 1 + len(curves.found.other_axes)
            self.view.horizontalHeader().setSortIndicator(length, Qt.SortOrder.DescendingOrder)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        if self.curves is not None:
            self._dock.export(path, self.curves.write)

    def _ask_to_export(self) -> None:
        if path := self._dock.ask_to_export("Export table", self._word, {"CSV": ".csv"}):
            self.export(path)

    def _links(self) -> list[tuple[EventEmitter, Callable[..., None]]]:
        if self._shapes is None:
            return []
        selection = self._shapes.selected_data.events.items_changed
        return [(self._shapes.events.data, self._on_edit), (selection, self._on_selection)]

    def _fill(self, curves: Curves) -> None:
        unit, values = unit_symbol(curves.source.unit), curves.columns
        numbers = next(iter(values.values()))
        columns = [Column("No.", numbers)]
        columns += [Column(a, values[f"{a}_index"]) for a in curves.found.other_axes]
        columns.append(Column(f"Length ({unit})", curves.column("length"), wide=True))
        if "area" in values:
            columns.append(Column(f"Area ({unit}²)", values["area"], missing="open", wide=True))
        else:
            columns.append(Column(f"Width ({unit})", curves.column("width_mean"), wide=True))
        self.view.select(None)
        self.view.show_rows(numbers, columns + note_column(rows_of(values)))

    def _unmark(self) -> None:
        self._results.discard(HIGHLIGHT)

    def _go_to(self, number: int) -> None:
        assert self.curves is not None
        source, curve = self.curves.source, self.curves.curve(number)
        if len(curve) == 1:  # A path needs two points.
            across = np.isin(range(curve.shape[1]), source.axes(self.curves.found.plane))
            curve = curve + np.outer([-0.3, 0.3], across)
        self._results.put(source, paths(HIGHLIGHT, [curve], source, "#ff2d55", 2.0))
        bring_into_view(self._dock.viewer, Snapshot.of(self._results.parent).placement, curve)
        if self._runner.idle:
            rows = {row for row, drawn in enumerate(self.curves.drawn) if drawn == number}
            self._shapes.selected_data = rows

    def _on_selection(self) -> None:
        drawn = self.curves.drawn if self.curves else []
        numbers = [drawn[row] for row in self._shapes.selected_data if row < len(drawn)]
        if numbers and numbers[0] != self.view.selected:
            self.view.select(numbers[0])
            self._unmark_soon()

    def _on_removal(self, event: Event) -> None:
        if event.value is self._results.parent:
            self.show_curves(None, None)

    def _on_edit(self, event: Event) -> None:
        if str(event.action) in ("added", "changed", "removed"):
            self._edits += 1
            self._measure_soon()

    def _measure_again(self) -> None:
        if (curves := self.curves) is None:
            return
        shapes, kinds = list(map(np.array, self._shapes.data)), self._shapes.shape_type
        numbers = list(self._shapes.features.get(next(iter(curves.columns)), [-1] * len(shapes)))
        show = functools.partial(self._show_edited, self._edits)
        self._runner.submit("Measuring", lambda _: curves.edited(shapes, kinds, numbers), show)

    def _show_edited(self, edits: int, curves: Curves) -> None:
        if edits != self._edits or len(curves.drawn) != len(self._shapes.data):
            return  # The layer has changed again, and that edit is measured next.
        self.curves = curves
        self._shapes.features = self._shapes.features.assign(**curves.features())
        self._unmark()
        self._fill(curves)
        self._on_selection()
