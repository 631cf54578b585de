"""The table of objects, with units in its columns' names, and its CSV file."""

import contextlib
import csv
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array, Box
from ..io._atomic import atomic_path
from ..io._geometry import Geometry
from ..io._image import ImageData
from ..io._spreadsheet import as_text
from .causes import printable
from .prompts import Place, free_axes, index_of
from .units import PIXELS, from_millimetres, spacing_in, unit_in_use

VERSION = 1

#: One object: plain Python values by column. A value that doesn't exist is None.
Row = dict[str, Any]
#: The same values for many objects, as a list for each column.
Table = dict[str, list[Any]]

#: The power of the unit, in the columns of `measure_objects` that have one.
_POWERS = {
    **{"volume": "3", "area": "2", "surface_area": "2", "perimeter": ""},
    **{"feret_diameter_max": "", "axis_major_length": "", "axis_minor_length": ""},
}
#: How the columns' names start, in their order. Scans of different kinds share one table.
_ORDER = (
    *("scan", "label", "name", "t_index", "z_index", "y_index", "x_index", "volume_ml"),
    *(*_POWERS, "sphericity", "circularity", "intensity_mean", "intensity_std"),
    *("intensity_min", "intensity_max", "intensity_unit"),
    *("centroid_z", "centroid_y", "centroid_x", "centroid_patient", "touches_border"),
)


def object_table(
    labels: Any,
    image: ImageData,
    *,
    names: Mapping[int, str] | None = None,
    unit: str = "mm",
    place: Place | None = None,
    box: Box | None = None,
    label: int | None = None,
) -> Table:
    """Measure the objects at `place`, which takes one time point, and perhaps one slice.

    `labels` has the shape of `image` without channels. With a `box` along the axes that are left,
    nothing else is read. With a `label`, only that object is measured.
    """
    from .._objects.measure import measure_in_box

    place, names, geometry = place or {}, names or {}, Geometry.of(image)
    letters, index = free_axes(place, image.axes), index_of(place, image.axes)
    unit, affine = unit_in_use(unit, geometry), _affine_at(place, geometry)
    spacing, scale = spacing_in(unit, geometry, letters), 1.0
    if unit == PIXELS:
        spacing = (1.0,) * len(letters)
    elif affine is not None and _agrees(geometry):
        # The affine also knows of shear, as in a CT with a tilted gantry.
        spacing, scale = None, from_millimetres(1.0, unit)
    measured = measure_in_box(
        labels[index],
        image.data[index],
        box,
        label=label,
        spacing=spacing,
        affine=affine,
        channel_axis=None if image.channel_axis is None else -1,
    )
    numbers = measured.pop("label").tolist()
    table: Table = {"label": numbers, "name": [names.get(number, "") for number in numbers]}
    table |= {f"{letter}_index": [int(at)] * len(numbers) for letter, at in place.items()}
    if "volume" in measured and unit == "mm":
        table["volume_ml"] = _plain(measured["volume"] / 1000)
    for name, values in measured.items():
        if name in _POWERS:
            table[f"{name}_{unit}{_POWERS[name]}"] = _plain(
                values * scale ** int(_POWERS[name] or 1)
            )
        else:
            table[_column(name, letters, image)] = _plain(values)
    if image.value_unit:
        table["intensity_unit"] = [image.value_unit] * len(numbers)
    return table


def object_rows(labels: Any, image: ImageData, **options: Any) -> list[Row]:
    """Return what `object_table` does, as a row for each object."""
    return list(rows_of(object_table(labels, image, **options)))


def rows_of(table: Table) -> Iterator[Row]:
    """Yield the rows of a table."""
    return (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))


def columns_of(rows: Iterable[Iterable[str]]) -> list[str]:
    """Return the names of all columns that any of the rows has, in the table's order."""
    names = dict.fromkeys(["label", "name"])
    for row in rows:
        names |= dict.fromkeys(row)
    return sorted(names, key=_rank)


def write_objects(rows: Sequence[Row], path: str | os.PathLike[str]) -> None:
    """Write a CSV file. Each row names its "scan"."""
    _write(columns_of(rows), map(_cells, rows), path)


def write_tables(tables: Sequence[Table], path: Path) -> None:
    """Write one scan's tables as one CSV file, which has their columns even if it has no rows."""
    _write(columns_of(tables), (_cells(row) for table in tables for row in rows_of(table)), path)


def join_files(files: Sequence[tuple[str, Path]], path: Path) -> None:
    """Write the rows of several scans' files into one, each after the name of its scan."""

    def rows() -> Iterator[Row]:
        for scan, file in files:
            with _reading(file) as reader:
                yield from (row | {"scan": _cell(scan)} for row in reader)

    def header(file: Path) -> Sequence[str]:
        with _reading(file) as reader:
            return reader.fieldnames or ()

    _write(columns_of([["scan"], *(header(file) for _, file in files)]), rows(), path)


def count_rows(path: Path) -> int:
    """Return the number of objects in a file."""
    with _reading(path) as reader:
        return sum(1 for _ in reader)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator["csv.DictReader[str]"]:
    with path.open(encoding="utf-8", newline="") as file:
        yield csv.DictReader(file)


def _write(columns: list[str], rows: Iterable[Row], path: str | os.PathLike[str]) -> None:
    header = list(dict.fromkeys([*columns, "format_version"]))
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, header)
        writer.writeheader()
        writer.writerows(row | {"format_version": VERSION} for row in rows)


def _affine_at(place: Place, geometry: Geometry) -> NDArray[np.float64] | None:
    """Return the affine of the array that is left, whose first axis is unused if it is a slice."""
    fixed = [letter for letter in place if letter != "t"]
    if geometry.affine is None or not fixed:
        return geometry.affine
    axis = "zyx".index(fixed[0])
    affine = geometry.affine[:, [axis, *(other for other in range(4) if other != axis)]]
    affine[:, 3] += place[fixed[0]] * affine[:, 0]
    return affine


def _agrees(geometry: Geometry) -> bool:
    """Tell whether the spacing is still the affine's, and not one that the user gave."""
    assert geometry.affine is not None
    assert geometry.spacing is not None
    columns = geometry.affine[:3, 2::-1][:, : len(geometry.spacing)]
    # Tilted slices are a step apart along the array's axis, and less at right angles to them.
    steps = np.linalg.norm(columns, axis=0), abs(np.linalg.qr(columns).R.diagonal())
    return any(np.allclose(each[::-1], geometry.spacing, rtol=1e-5, atol=0) for each in steps)


def _column(name: str, letters: str, image: ImageData) -> str:
    """Return the name of a column that has no power of the unit."""
    start, _, number = name.partition("-")
    if start == "centroid":
        return f"centroid_{letters[int(number)]}_index"
    if number:
        return f"{start}_{_channel_names(image)[int(number)]}"
    return f"{name}_mm" if name.startswith("centroid_patient") else name


def _channel_names(image: ImageData) -> list[str]:
    names = image.channel_names or (("red", "green", "blue") if image.rgb else ())
    count = image.data.shape[-1]
    distinct = len(set(filter(None, names))) == count
    return (
        list(map(printable, names))
        if distinct
        else [f"channel_{number}" for number in range(count)]
    )


def _plain(values: Array) -> list[Any]:
    if values.dtype.kind != "f":
        return list(values.tolist())
    return [float(f"{value:.9g}") if math.isfinite(value) else None for value in values.tolist()]


def _rank(name: str) -> int:
    ranks = (rank for rank, start in enumerate(_ORDER) if name.startswith(start))
    return next(ranks, len(_ORDER))


def _cells(row: Row) -> Row:
    return {name: _cell(value) for name, value in row.items()}


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return as_text(printable(value)) if isinstance(value, str) else value
