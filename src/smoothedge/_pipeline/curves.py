"""Contours and centre lines, their tables, and their CSV and GeoJSON files."""

import dataclasses
import json
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Floats, Mask
from ..io._atomic import atomic_path
from ..io._geometry import Geometry
from .arguments import spacing_in, unit_in_use
from .tables import Table, plain, rows_of, write_csv, write_table

POINTS_VERSION, MEASUREMENTS_VERSION, GEOJSON_VERSION, CENTERLINES_VERSION = 1, 2, 2, 1

_DECIMALS = 4  # Of a pixel: ten times finer than the best position that can be measured.
_COORDINATES = "pixels from the image's corner: the centre of the first pixel is 0.5"


@dataclasses.dataclass(frozen=True, eq=False)
class Contours:
    """Curves in an image, in array-index coordinates."""

    #: An array with a row for each point of a curve, and a column for each axis of `plane`.
    curves: Sequence[Floats]
    #: For each curve, its index along the other axes. Empty tuples for a 2D image.
    places: Sequence[tuple[int, ...]]
    geometry: Geometry
    plane: str = "yx"
    unit: str = "mm"
    #: Where the curves were sought, if not everywhere.
    valid: Mask | None = None

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a pixel along the axes of `plane`, in `unit`. None measures in pixels."""
        return spacing_in(self.unit, self.geometry, self.plane)

    @property
    def other_axes(self) -> list[str]:
        """The letters of the numbers in each of `places`."""
        return [letter for letter in self.geometry.axes if letter not in self.plane]

    def points(self, number: int) -> Floats:
        """Return a curve along all axes of the image."""
        along = np.array([letter in self.plane for letter in self.geometry.axes])
        points = np.empty((len(self.curves[number]), len(along)))
        points[:, along], points[:, ~along] = self.curves[number], self.places[number]
        return points

    def is_cut(self, number: int, radius: float) -> bool:
        """Tell whether a curve of some thickness reaches the border, or where `valid` ends."""
        along = [self.geometry.axes.index(letter) for letter in self.plane]
        curve, last = self.curves[number], np.subtract(self.geometry.shape, 1)
        reach = np.maximum(1, np.divide(radius, self.spacing or [1] * len(along)))
        if ((curve < reach) | (curve > last[along] - reach)).any():
            return True
        if self.valid is None:
            return False
        # Curves end a pixel before the last valid one.
        steps = np.eye(len(last))[along] * (reach[:, None] + 1)
        around = self.points(number)[:, None] + np.concatenate([steps, -steps])
        return not self.valid[tuple(np.rint(around).astype(int).clip(0, last).T)].all()

    def as_map(self) -> Mask:
        """Return the pixels in which the points lie."""
        marks = np.zeros(self.geometry.shape, bool)
        for number in range(len(self.curves)):
            pixels = np.rint(self.points(number)).astype(int).T
            marks.flat[np.ravel_multi_index(tuple(pixels), marks.shape, "clip")] = True
        return marks


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Centerlines(Contours):
    """Lines with their measures, in `unit`. In a volume, `plane` may have all three axes."""

    widths: Sequence[Floats]
    lengths: Sequence[float]
    contrasts: Sequence[float]


def measurement_table(contours: Contours) -> Table:
    """Return columns with a row for each contour."""
    from .._edges.contours import measure_contours

    measured = measure_contours(contours.curves, spacing=contours.spacing)
    columns = {name: plain(measured[name]) for name in ("closed", "length", "area")}
    for axis, letter in enumerate(contours.plane):
        columns[f"centroid_{letter}"] = plain(measured[f"centroid-{axis}"])
    columns["unit"] = [unit_in_use(contours.unit, contours.geometry)] * len(contours.curves)
    return _table("contour", contours, columns, [0.0] * len(contours.curves))


def centerline_table(lines: Centerlines) -> Table:
    """Return columns with a row for each centre line."""
    unit = unit_in_use(lines.unit, lines.geometry)
    columns = {f"length_{unit}": plain(np.array(lines.lengths))}
    for name in ("mean", "min", "max"):
        widths = [getattr(each, name)() for each in lines.widths]
        columns[f"width_{name}_{unit}"] = plain(np.array(widths))
    columns["contrast"] = plain(np.array(lines.contrasts))
    for name, point in (("start", 0), ("end", -1)):
        for axis, letter in enumerate(lines.plane):
            indices = [round(float(curve[point, axis]), _DECIMALS) for curve in lines.curves]
            columns[f"{name}_{letter}_index"] = indices
    return _table("line", lines, columns, [each.max() / 2 for each in lines.widths])


def write_measurements(contours: Contours, path: str | os.PathLike[str]) -> None:
    """Write a CSV file with a row for each contour."""
    write_table(measurement_table(contours), path, MEASUREMENTS_VERSION)


def write_centerlines(lines: Centerlines, path: str | os.PathLike[str]) -> None:
    """Write a CSV file with a row for each centre line."""
    write_table(centerline_table(lines), path, CENTERLINES_VERSION)


def write_points(contours: Contours, path: str | os.PathLike[str]) -> None:
    """Write a CSV file with a row for each point of the contours or centre lines."""
    spacing, unit = contours.spacing, unit_in_use(contours.unit, contours.geometry)
    widths = contours.widths if isinstance(contours, Centerlines) else None
    header = ["contour" if widths is None else "line"]
    header += [f"{letter}_index" for letter in (*contours.other_axes, *contours.plane)]
    header += [f"{letter}_{unit}" for letter in contours.plane if spacing]
    header += [] if widths is None else [f"width_{unit}"]
    decimals = _DECIMALS - math.floor(math.log10(min(spacing or [1])))

    def rows() -> Iterator[Sequence[float]]:
        for number, place in enumerate(contours.places):
            points = contours.curves[number].astype(float)
            columns = [points.round(_DECIMALS)]
            columns += [(points * spacing).round(decimals)] if spacing else []
            columns += [widths[number].astype(float).round(decimals)] if widths else []
            yield from ((number, *place, *point) for point in np.column_stack(columns).tolist())

    write_csv(header, rows(), path, POINTS_VERSION)


def write_geojson(contours: Contours, path: str | os.PathLike[str]) -> None:
    """Write a GeoJSON file, as QuPath reads it. Closed contours are polygons, the others lines."""
    axes = list(contours.plane[::-1])
    about = {"version": GEOJSON_VERSION, "axes": axes, "coordinates": _COORDINATES}
    rows = rows_of(measurement_table(contours))
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        # A feature to a line, so that a volume's contours are never all in memory as text.
        file.write(f'{{"type":"FeatureCollection","smoothedge":{_json(about)},"features":[')
        for curve, row in zip(contours.curves, rows, strict=True):
            geometry = _shape(curve, row["closed"])
            if contours.plane == "yx":  # QuPath has no other planes. Channel -1 means all.
                geometry["plane"] = {"c": -1} | {a: row.get(f"{a}_index", 0) for a in "zt"}
            # It needs a number for each measurement, so an open contour has no entry for its area.
            sizes = {f"length_{row['unit']}": row["length"], f"area_{row['unit']}2": row["area"]}
            row["measurements"] = {name: size for name, size in sizes.items() if size is not None}
            feature = {"type": "Feature", "properties": row, "geometry": geometry}
            file.write(f"{',' if row['contour'] else ''}\n{_json(feature)}")
        file.write("\n]}\n")


def _table(noun: str, contours: Contours, measures: Table, radii: Sequence[float]) -> Table:
    """Put `measures` between each curve's number and place, and the marks that qualify them."""
    geometry, numbers = contours.geometry, range(len(contours.curves))
    table: Table = {noun: list(numbers)}
    for column, letter in enumerate(contours.other_axes):
        table[f"{letter}_index"] = [int(place[column]) for place in contours.places]
    table |= measures | {"touches_border": [], "interpolated": []}
    for number, radius in zip(numbers, radii, strict=True):
        table["touches_border"].append(contours.is_cut(number, radius))
        slices = np.rint(contours.points(number)[:, -3]) if geometry.interpolated else ()
        table["interpolated"].append(not {*slices}.isdisjoint(geometry.interpolated))
    return table


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _shape(curve: Floats, closed: bool) -> dict[str, Any]:
    import shapely

    points = (curve[:, ::-1].astype(float) + 0.5).round(_DECIMALS)
    shape = shapely.Point(points[0]) if (points == points[0]).all() else shapely.LineString(points)
    if closed and len(points) >= 4:
        # A ring may cross itself where sub-pixel points pass each other, and QuPath refuses that.
        area = shapely.Polygon(points)
        if not area.is_valid:
            area = shapely.make_valid(area, method="structure", keep_collapsed=False)
        shape = shape if area.is_empty else shapely.orient_polygons(area)
    return dict(shape.__geo_interface__)
