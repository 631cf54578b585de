"""Contours and their measurements, as CSV and GeoJSON files."""

import csv
import dataclasses
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..io._atomic import atomic_path
from ..io._geometry import Geometry
from .units import spacing_in

VERSION = 1

_DECIMALS = 4  # Of a pixel: ten times finer than the best position that can be measured.
_COORDINATES = "array index: the centre of the first pixel is 0, and each pixel adds 1"


@dataclasses.dataclass(frozen=True, eq=False)
class Contours:
    """Curves in the planes of an image, in array-index coordinates."""

    #: One (K, 2) array for each contour, along the two axes of `plane`.
    curves: Sequence[NDArray[np.floating[Any]]]
    #: For each curve, its index along the other axes. Empty tuples for a 2D image.
    places: Sequence[tuple[int, ...]]
    geometry: Geometry
    plane: str = "yx"
    unit: str = "mm"

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a pixel along the axes of `plane`, in `unit`. None measures in pixels."""
        return spacing_in(self.unit, self.geometry, self.plane)

    @property
    def place_columns(self) -> list[str]:
        """The names of the numbers in each of `places`."""
        return [f"{letter}_index" for letter in self.geometry.axes if letter not in self.plane]


def measurement_table(contours: Contours) -> dict[str, list[Any]]:
    """Return columns with a row for each contour. A value that doesn't exist is None."""
    from .._edges.measure import measure_contours

    count = len(contours.curves)
    measured = measure_contours(contours.curves, spacing=contours.spacing)
    table: dict[str, list[Any]] = {"contour": list(range(count))}
    for column, name in enumerate(contours.place_columns):
        table[name] = [int(place[column]) for place in contours.places]
    table["closed"] = np.asarray(measured["closed"]).tolist()
    sources = {
        "length": "length",
        "area": "area",
        f"centroid_{contours.plane[0]}": "centroid-0",
        f"centroid_{contours.plane[1]}": "centroid-1",
    }
    for name, source in sources.items():
        values = np.asarray(measured[source]).tolist()
        table[name] = [float(f"{value:.9g}") if math.isfinite(value) else None for value in values]
    table["unit"] = ["px" if contours.spacing is None else contours.unit] * count
    return table


def write_measurements(contours: Contours, path: str | os.PathLike[str]) -> None:
    """Write a CSV file with a row for each contour."""
    table = measurement_table(contours)
    table["closed"] = [str(closed).lower() for closed in table["closed"]]
    _write_csv(path, table, zip(*table.values(), strict=True))


def write_contours_csv(contours: Contours, path: str | os.PathLike[str]) -> None:
    """Write a CSV file with a row for each point."""
    header = ["contour", *contours.place_columns, *(f"{axis}_index" for axis in contours.plane)]
    if contours.spacing is not None:
        header += [f"{axis}_{contours.unit}" for axis in contours.plane]
    _write_csv(path, header, _point_rows(contours))


def write_contours_geojson(contours: Contours, path: str | os.PathLike[str]) -> None:
    """Write a GeoJSON file in which closed contours are polygons, and the others lines."""
    table = measurement_table(contours)
    about = {"version": VERSION, "axes": list(contours.plane[::-1]), "coordinates": _COORDINATES}
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        # A feature to a line, so that a volume's contours are never all in memory as text.
        file.write(f'{{"type":"FeatureCollection","smoothedge":{_json(about)},"features":[')
        for number, curve in enumerate(contours.curves):
            properties = {name: column[number] for name, column in table.items()}
            geometry = _geometry(curve[:, ::-1], properties["closed"])
            _add_for_qupath(geometry, properties, contours.plane)
            feature = {"type": "Feature", "properties": properties, "geometry": geometry}
            file.write(f"{',' if number else ''}\n{_json(feature)}")
        file.write("\n]}\n")


def _add_for_qupath(geometry: dict[str, Any], properties: dict[str, Any], plane: str) -> None:
    """Add the members from which QuPath takes an object's plane and its measurements."""
    if plane == "yx":  # It has no other planes. Channel -1 means all channels.
        geometry["plane"] = {"c": -1} | {axis: properties.get(f"{axis}_index", 0) for axis in "zt"}
    unit = properties["unit"]
    sizes = {f"length_{unit}": properties["length"], f"area_{unit}2": properties["area"]}
    # It needs a number for each measurement, so an open contour has no entry for its area.
    properties["measurements"] = {name: size for name, size in sizes.items() if size is not None}


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _geometry(curve: NDArray[np.floating[Any]], closed: bool) -> dict[str, Any]:
    points = curve.astype(np.float64).round(_DECIMALS).tolist()
    if closed and len(points) >= 4:
        x, y = (curve - curve[0]).T
        # GeoJSON wants an outer ring to have a positive signed area.
        positive = x[:-1] @ y[1:] >= x[1:] @ y[:-1]
        return {"type": "Polygon", "coordinates": [points if positive else points[::-1]]}
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0]}
    return {"type": "LineString", "coordinates": points}


def _point_rows(contours: Contours) -> Iterator[Sequence[Any]]:
    for number, (curve, place) in enumerate(zip(contours.curves, contours.places, strict=True)):
        points = curve.astype(np.float64)
        columns = [points.round(_DECIMALS)]
        if contours.spacing is not None:
            decimals = _DECIMALS - math.floor(math.log10(min(contours.spacing)))
            columns.append((points * contours.spacing).round(decimals))
        yield from ((number, *place, *point) for point in np.hstack(columns).tolist())


def _write_csv(
    path: str | os.PathLike[str], header: Iterable[str], rows: Iterable[Sequence[Any]]
) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*header, "format_version"])
        writer.writerows((*row, VERSION) for row in rows)
