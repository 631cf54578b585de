"""The table of the files that a run can make for an input."""

import dataclasses
import math
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from .._base.optional import is_chunked
from ..io._image import ImageData
from ..io._write import write_image
from . import curves
from .arguments import detection_axes, spacing_in, unit_in_use
from .detection import Result
from .objects import Objects, write_tables
from .pictures import LinePainter, OutlinePainter, Painter, write_picture
from .tables import OBJECTS_VERSION

#: What outputs are made from. `measure` has no detection, and asks only for those of objects.
Subject = Result | Objects

#: For the formats that place a volume in space, one that keeps that place and that we can write.
_PLACED = {
    **dict.fromkeys(("NIfTI", "DICOM", "MGH", "Analyze"), ".nii.gz"),
    **dict.fromkeys(("NRRD", "MetaImage"), ".nrrd"),
}


@dataclasses.dataclass(frozen=True)
class OutputKind:
    """One kind of output. Its functions take a `Subject`."""

    #: The flags that must all be set for a run to make it.
    asked_by: tuple[str, ...]
    #: What may follow the input's name in the name of its file.
    endings: tuple[str, ...]
    #: Does the work. Kinds with the same function share one call of it.
    compute: Callable[[Any], Any]
    #: Writes what `compute` gave.
    write: Callable[[Any, Path], None]
    #: What a progress bar calls it, if it can be made chunk by chunk.
    step: str = ""
    #: Gives the reason why it can't be made, or "".
    why_not: Callable[[Any], str] = lambda _: ""
    #: Gives what the user should know once it is made, or "".
    note: Callable[[Any], str] = lambda _: ""

    def ending(self, image: ImageData) -> str:
        """Return the one of `endings` whose format suits the input best."""
        flat = image.axes in ("yx", "yxc")
        if image.format == "Zarr" or is_chunked(image.data):
            liked: tuple[str, ...] = (".ome.zarr",)
        elif flat and image.format == "DICOM":
            # Labels are measured and meshed elsewhere, so they keep the slice's position.
            liked = (".png", "_labels.nii.gz")
        else:
            plain = ".png" if flat and image.format != "TIFF" else ".tif"
            liked = (_PLACED.get(image.format, plain),)
        return next((end for end in self.endings if end.endswith(liked)), self.endings[0])


def exceeds_image(subject: Subject, name: str) -> str:
    """Say so if the setting `name` is larger than the image, as when it is meant in µm."""
    settings, geometry = subject.settings, subject.geometry
    letters, unit = detection_axes(subject.image, settings), unit_in_use(settings.unit, geometry)
    lengths = [geometry.shape[geometry.axes.index(letter)] for letter in letters]
    sides = np.multiply(lengths, spacing_in(unit, geometry, letters) or 1)
    value, limit, power = np.max(getattr(settings, name) or 0), max(sides), ""
    if name == "min_size":
        limit, power = math.prod(sides), "²" if len(sides) == 2 else "³"
    if value <= limit:
        return ""
    hint = "; is it meant in another unit, such as --unit um?" if unit == "mm" else ""
    unit += power
    return f"{name} is {value:g} {unit}, but the whole image measures only {limit:.3g} {unit}{hint}"


def _about_objects(subject: Subject) -> str:
    return exceeds_image(subject, "min_size") or "; ".join(subject.objects.notes)


def _about_centerlines(result: Result) -> str:
    none = "" if result.centerlines.curves else "no centre lines were found"
    return exceeds_image(result, "min_length") or none


def _why_no_picture(subject: Subject) -> str:
    if not subject.image.burned_in or subject.settings.show_burned_in:
        return ""
    return (
        "no pictures, as text that identifies the patient may be burned into the pixels: "
        "--show-burned-in draws them, and --mask keeps the letters out of the other results"
    )


def _why_no_meshes(objects: Objects) -> str:
    in_3d = "z" in objects.image.axes and any(at.keys() <= {"t"} for at, _ in objects.parts)
    return "" if in_3d and np.any(objects.labels) else "no STL file, as there is no object in 3D"


def _why_no_seg_nrrd(objects: Objects) -> str:
    timed = objects.labels.ndim > len(objects.geometry.spatial_axes)
    return "no .seg.nrrd file, as that can't hold time points" if timed else ""


def _why_no_dicom_seg(objects: Objects) -> str:
    if objects.geometry.dicom is None:
        return "no DICOM SEG, as that must refer to a DICOM scan with its own axes"
    if "t" in objects.image.axes and sum(map(np.any, objects.everywhere)) > 1:
        return "no DICOM SEG, as that holds only one time point"
    return "" if np.any(objects.labels) else "no DICOM SEG, as that must hold an object"


def _map_endings(word: str) -> tuple[str, ...]:
    return tuple(f"_{word}{extension}" for extension in (".tif", ".nii.gz", ".nrrd", ".ome.zarr"))


def _write_map(placed: tuple[Any, ImageData], path: Path) -> None:
    write_image(path, placed[0], like=placed[1])


def _pictures(
    flag: str, name: str, ending: str, paint: Callable[[Any], Painter], step: str = ""
) -> dict[str, OutputKind]:
    """Return the kinds of a picture, and of its thumbnail for the contact sheet."""

    def kind(ending: str, draw: Callable[[Painter], Any]) -> OutputKind:
        def write(painter: Painter, path: Path) -> None:
            write_picture(draw(painter), path)

        return OutputKind((flag, "preview"), (ending,), paint, write, step, _why_no_picture)

    small = kind(f".{name}{THUMBNAIL}", lambda painter: painter.thumbnail())
    return {name: kind(ending, lambda painter: painter.preview()), f"{name}{THUMBNAIL}": small}


def _traced(flag: str, ending: str, write: Callable[[Any, Path], None]) -> OutputKind:
    def note(result: Result) -> str:
        return exceeds_image(result, "min_length")

    return OutputKind((flag,), (ending,), attrgetter("contours"), write, note=note)


#: How the kinds, and the files, of the small pictures for the contact sheet end.
THUMBNAIL = ".thumbnail.png"
#: The tables that a run also joins into one for all inputs, each with its format's version.
JOINED = {"objects": OBJECTS_VERSION, "centerlines": curves.CENTERLINES_VERSION}
#: The settings that change only the kinds that a flag asks for, and not the edges.
OWN_SETTINGS = {
    "contours": ("min_length",),
    "measurements": ("min_length",),
    "objects": ("polarity", "min_size", "exclude_border"),
    "centerlines": ("polarity", "min_length"),
    "preview": ("show_burned_in",),
}
_OBJECTS, _LINES = attrgetter("objects"), attrgetter("centerlines")
# The edges come first: a run that goes chunk by chunk makes the others from their stored map.
KINDS = {
    "edges": OutputKind(
        ("edges",),
        (*_map_endings("edges"), "_edges.png"),
        lambda result: (result.edges, result.image),
        _write_map,
        "finding edges",
    ),
    **_pictures(
        "edges",
        "preview",
        "_preview.png",
        lambda result: LinePainter(result, result.edges),
        "drawing the preview",
    ),
    "magnitude": OutputKind(
        ("magnitude",),
        _map_endings("magnitude"),
        lambda result: (result.magnitude, result.image),
        _write_map,
        "writing the magnitude",
    ),
    "contours": _traced("contours", "_contours.csv", curves.write_points),
    "geojson": _traced("contours", "_contours.geojson", curves.write_geojson),
    "measurements": _traced("measurements", "_measurements.csv", curves.write_measurements),
    "centerlines": OutputKind(
        ("centerlines",),
        ("_centerlines.csv",),
        _LINES,
        curves.write_centerlines,
        note=_about_centerlines,
    ),
    "centerline_points": OutputKind(
        ("centerlines",), ("_centerline_points.csv",), _LINES, curves.write_points
    ),
    **_pictures(
        "centerlines",
        "centerline_preview",
        "_centerlines.png",
        lambda result: LinePainter(result, result.centerlines.as_map()),
    ),
    "objects": OutputKind(
        ("objects",),
        ("_objects.csv",),
        lambda subject: subject.objects.tables(),
        write_tables,
        note=_about_objects,
    ),
    "labels": OutputKind(
        ("objects", "labels"), _map_endings("labels"), _OBJECTS, Objects.write_labels
    ),
    **_pictures(
        "objects", "outlines", "_outlines.png", lambda subject: OutlinePainter(subject.objects)
    ),
    "stl": OutputKind(
        ("stl",), ("_meshes",), _OBJECTS, Objects.write_meshes, why_not=_why_no_meshes
    ),
    "seg_nrrd": OutputKind(
        ("seg_nrrd",), (".seg.nrrd",), _OBJECTS, Objects.write_labels, why_not=_why_no_seg_nrrd
    ),
    "dicom_seg": OutputKind(
        ("dicom_seg",), ("_seg.dcm",), _OBJECTS, Objects.write_labels, why_not=_why_no_dicom_seg
    ),
}
