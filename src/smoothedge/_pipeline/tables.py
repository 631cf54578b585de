"""Tables as CSV files, and the table of objects with units in its columns' names."""

import csv
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array, Box, Floats, Mask
from ..io._atomic import atomic_path
from ..io._channels import names_of_channels
from ..io._geometry import Geometry
from ..io._image import ImageData
from ..io._spreadsheet import as_text
from .arguments import from_millimetres, spacing_in, unit_in_use, with_numbers
from .messages import printable
from .prompts import Place, free_axes, index_of
from .settings import PIXELS

OBJECTS_VERSION = 2

#: Plain Python values by column. A value that doesn't exist is None.
Row = dict[str, Any]
#: The same values for many rows, as a list for each column.
Table = dict[str, list[Any]]

#: The power of the unit, in the columns of `measure_objects` that have one.
_POWERS = {
    **{"volume": 3, "area": 2, "surface_area": 2, "perimeter": 1},
    **{"feret_diameter_max": 1, "feret_diameter_min": 1},
    **{"axis_major_length": 1, "axis_minor_length": 1},
}
#: How the columns' names start, in their order. Scans of different kinds share one table.
_ORDER = (
    *("scan", "label", "name", "line", "t_index", "z_index", "y_index", "x_index"),
    *("length", "width", "contrast", "volume_ml", *_POWERS),
    *("sphericity", "circularity", "orientation", "euler_number"),
    *(f"intensity_{name}" for name in ("mean", "std", "min", "max", "median", "sum", "unit")),
    *("centroid_z", "centroid_y", "centroid_x", "centroid_patient"),
    *("start", "end", "touches_border", "interpolated"),
)


def write_csv(
    header: Iterable[str], rows: Iterable[Iterable[Any]], path: str | os.PathLike[str], version: int
) -> None:
    """Write rows of finished cells, whole or not at all, with the format's `version` last."""
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*header, "format_version"])
        writer.writerows((*row, version) for row in rows)


def write_table(table: Table, path: str | os.PathLike[str], version: int) -> None:
    """Write columns of plain values. Their text stays text in a spreadsheet."""
    write_csv(table, (map(cell, row) for row in zip(*table.values(), strict=True)), path, version)


def cell(value: Any) -> Any:
    """Return a value as a CSV file has it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return "x".join(f"{item:.9g}" for item in value)
    return as_text(printable(value)) if isinstance(value, str | Path) else value


def read_rows(path: Path) -> Iterator[dict[str, str]]:
    """Yield the rows of a CSV file."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        yield from csv.DictReader(file)


def join_files(files: Sequence[tuple[str, Path]], version: int, path: Path) -> None:
    """Write the rows of several scans' files into one, each after the name of its scan."""
    names = ["scan"]
    for _, each in files:
        with each.open(encoding="utf-8", newline="") as file:
            names += next(csv.reader(file))[:-1]
    header = _in_order(names)
    rows = (row | {"scan": cell(scan)} for scan, each in files for row in read_rows(each))
    write_csv(header, (map(row.get, header) for row in rows), path, version)


def write_objects(
    rows: Iterable[Row], path: str | os.PathLike[str], names: Iterable[str] = ()
) -> None:
    """Write objects, with the columns that any of them has and those of `names`."""
    rows = list(rows)
    header = _in_order(["label", "name", *names, *(name for row in rows for name in row)])
    write_table({name: [row.get(name) for row in rows] for name in header}, path, OBJECTS_VERSION)


def rows_of(table: Table) -> list[Row]:
    """Return the rows of a table."""
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def plain(values: Array) -> list[Any]:
    """Return a column as Python values, without the digits that are only rounding."""
    if values.dtype.kind != "f":
        return list(values.tolist())
    return [float(f"{value:.9g}") if math.isfinite(value) else None for value in values.tolist()]


def object_table(
    labels: Array,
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

    place, names, geometry = place or {}, names or {}, image.geometry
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
        table["volume_ml"] = plain(measured["volume"] / 1000)
    for name, values in measured.items():
        if power := _POWERS.get(name):
            table[f"{name}_{unit}{power if power > 1 else ''}"] = plain(values * scale**power)
        else:
            table[_column(name, letters, image)] = plain(values)
    if image.value_unit:
        table["intensity_unit"] = [image.value_unit] * len(numbers)
    # Where the valid pixels end, as at a CT's padding or at NaN, the image ends.
    around = tuple(slice(max(0, (s.start or 0) - 1), s.stop and s.stop + 1) for s in box or ())
    mask = (
        None if image.mask is None else np.broadcast_to(image.mask, geometry.shape)[index][around]
    )
    if (valid := with_numbers(mask, image.data[index][around], len(letters))) is not None:
        cut = np.isin(numbers, _on_rim(np.asarray(labels[index][around]), valid))
        table["touches_border"] = (measured["touches_border"] | cut).tolist()
    guessed = {
        number
        for z in geometry.interpolated
        if place.get("z", z) == z
        for number in np.unique(labels[index_of({**place, "z": z}, image.axes)]).tolist()
    }
    table["interpolated"] = [number in guessed for number in numbers]
    return table


def _on_rim(labels: Array, valid: Mask) -> Array:
    """Return the labels of the pixels on either side of the outline of `valid`."""
    found = []
    for axis in range(labels.ndim):
        along, rim = np.moveaxis(labels, axis, 0), np.diff(np.moveaxis(valid, axis, 0), axis=0)
        found += [along[1:][rim], along[:-1][rim]]
    return np.concatenate(found)


def _affine_at(place: Place, geometry: Geometry) -> Floats | None:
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
    if not number:
        return f"{name}_mm" if name.startswith("centroid_patient") else name
    channels = names_of_channels(image)
    distinct = len(set(filter(None, channels))) == image.data.shape[-1]
    return f"{start}_{printable(channels[int(number)]) if distinct else f'channel_{number}'}"


def _in_order(names: Iterable[str]) -> list[str]:
    def rank(name: str) -> int:
        return next((n for n, start in enumerate(_ORDER) if name.startswith(start)), len(_ORDER))

    return sorted(dict.fromkeys(names), key=rank)
