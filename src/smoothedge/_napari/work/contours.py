"""The contours of a layer, their table, and the shapes that stand for them."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..._base.arrays import Array
from ..._pipeline.contours import Contours, measurement_table
from ..source import LayerSnapshot

#: napari holds up the GUI for seconds on more paths, or more points in them, than this.
MAX_PATHS, MAX_VERTICES = 2000, 150_000
#: An ellipse is measured as a polygon of this many sides, whose area is 0.005% less.
_ELLIPSE_SIDES = 360


@dataclasses.dataclass(frozen=True, eq=False)
class Measurements:
    """Contours, and the columns of their table."""

    source: LayerSnapshot
    contours: Contours
    columns: dict[str, list[Any]]
    #: For each shape of the Shapes layer, the number of its contour. −1 if it lies in no slice.
    drawn: list[int]

    @classmethod
    def of(cls, source: LayerSnapshot, contours: Contours) -> Self:
        """Measure all contours, and choose the longest ones to be drawn."""
        columns = measurement_table(contours)
        sizes = np.array([len(curve) for curve in contours.curves], int)
        longest = np.argsort(np.negative(columns["length"]), kind="stable")
        longest = longest[sizes[longest] > 1]
        fitting = int(np.searchsorted(np.cumsum(sizes[longest]), MAX_VERTICES, "right"))
        drawn = sorted(longest[: min(MAX_PATHS, max(1, fitting))].tolist())
        return cls(source, contours, columns, drawn)

    def curve(self, number: int) -> Array:
        """Return a contour along the layer's axes."""
        axes, plane = self.contours.geometry.axes, self.contours.plane
        curve = self.contours.curves[number]
        points = np.empty((len(curve), len(axes)))
        points[:, [axes.index(letter) for letter in plane]] = curve
        points[:, [letter not in plane for letter in axes]] = self.contours.places[number]
        return self.source.layout.unfold_points(points, self.source.shape)

    def features(self) -> dict[str, Array]:
        """Return the features of the Shapes layer."""
        return {
            "contour": np.array(self.drawn, int),
            **{
                name: np.array(
                    [self.columns[name][n] if n >= 0 else None for n in self.drawn], float
                )
                for name in ("length", "area")
            },
        }

    def edited(self, shapes: Sequence[Array], kinds: Sequence[str], numbers: Sequence[int]) -> Self:
        """Return the measurements with `shapes` in place of the contours that were drawn.

        `numbers` are the shapes' contours so far. napari gives a new shape that of an older one.
        """
        old, drawn = self.contours, set(self.drawn)
        # By their former number, then by shape: a new shape goes last, and the others keep order.
        kept = {
            (n, -1): (old.curves[n], old.places[n])
            for n in range(len(old.curves))
            if n not in drawn
        }
        for row, (shape, kind, number) in enumerate(zip(shapes, kinds, numbers, strict=True)):
            if traced := self._in_slice(_as_curve(shape, kind)):
                kept[number if number in drawn else len(old.curves), row] = traced
                drawn.discard(number)
        order = sorted(kept)
        contours = dataclasses.replace(
            old, curves=[kept[key][0] for key in order], places=[kept[key][1] for key in order]
        )
        by_row = {row: number for number, (_, row) in enumerate(order)}
        now_drawn = [by_row.get(row, -1) for row in range(len(shapes))]
        return type(self)(self.source, contours, measurement_table(contours), now_drawn)

    def _in_slice(self, points: Array) -> tuple[Array, tuple[int, ...]] | None:
        """Undo `curve`. Return None for a shape that crosses the slices, or lies beyond them."""
        layout, shape = self.source.layout, self.source.shape
        plane = list(layout.axes(self.contours.plane))
        index = np.rint(points).astype(int)
        index[:, plane] = 0
        if (index != index[0]).any() or (index[0] < 0).any() or (index[0] >= shape).any():
            return None
        place = [int(index[0, axis]) for axis in layout.spatial if axis not in plane]
        return points[:, plane], (*layout.time_index(index[0], shape), *place)


def _as_curve(vertices: Array, kind: str) -> Array:
    """Return a napari shape as a curve that repeats its first point if it is closed."""
    points = np.asarray(vertices, float)
    if kind == "ellipse":  # napari keeps the corners of its bounding box.
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_SIDES, endpoint=False)[:, None]
        first, second = (points[1] - points[0]) / 2, (points[3] - points[0]) / 2
        points = points.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second
    return points if kind in ("path", "line") else np.vstack([points, points[:1]])
