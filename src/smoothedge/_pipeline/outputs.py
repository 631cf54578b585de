"""The table of what can be made from a result. Batch runs and napari both work from it."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, cast

from .._base.optional import is_chunked
from ..io._image import ImageData
from ..io._write import write_image
from . import contours, object_files, object_pictures, pictures
from .object_table import write_tables
from .objects import Objects

if TYPE_CHECKING:
    from .detection import Result

#: What outputs are made from: a `Result`, or `Objects`.
Subject = TypeVar("Subject")

#: For the formats that place a volume in space, one that keeps that place and that we can write.
_PLACED = {
    **dict.fromkeys(("NIfTI", "DICOM", "MGH", "Analyze"), ".nii.gz"),
    **dict.fromkeys(("NRRD", "MetaImage"), ".nrrd"),
}


@dataclasses.dataclass(frozen=True)
class OutputKind(Generic[Subject]):
    """One kind of output: how it is computed, and its file and its layer, if it has them."""

    name: str
    compute: Callable[[Subject], Any]
    #: What is being done, for a progress bar.
    step: str
    #: The flags that must all be set for a batch run to make it.
    asked_by: tuple[str, ...] = ()
    #: What may follow the input's name in the name of its file.
    endings: tuple[str, ...] = ()
    #: Writes what `compute` gave, whole or not at all.
    write: Callable[[Any, Path], None] = lambda value, path: None
    layer: Literal["Labels", "Shapes", "Points"] | None = None
    #: The settings that change it, but not the edges.
    own_settings: tuple[str, ...] = ()
    #: Whether it can be made chunk by chunk.
    in_chunks: bool = True
    #: Whether it is a small picture for the contact sheet, and no result of its own.
    for_sheet: bool = False
    #: Whether people correct it by hand, so that a changed file is work and not damage.
    editable: bool = False
    #: Gives the reason why it can't be made from this subject, or "".
    why_not: Callable[[Subject], str] = lambda subject: ""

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


def _write_map(placed: tuple[Any, ImageData], path: Path) -> None:
    write_image(path, placed[0], like=placed[1])


def _map_endings(word: str) -> tuple[str, ...]:
    return tuple(f"_{word}{extension}" for extension in (".tif", ".nii.gz", ".nrrd", ".ome.zarr"))


def _picture(name: str, draw: Callable[[Any], Any], ending: str, **more: Any) -> OutputKind[Any]:
    step = "drawing the preview"
    return OutputKind(name, draw, step, ("preview",), (ending,), pictures.write_picture, **more)


def _traced(
    name: str, asked_by: str, ending: str, write: Any, layer: Any = None
) -> "OutputKind[Result]":
    """Return a kind that is made from the contours."""
    step, own = "tracing the contours", ("min_length",)
    return OutputKind(
        name, lambda r: r.contours, step, (asked_by,), (ending,), write, layer, own, False
    )


def _exported(
    name: str, ending: str, write: Any, why_not: Callable[[Objects], str]
) -> OutputKind[Objects]:
    """Return a kind that holds the objects for another program, on request."""
    step = "writing the objects"
    return OutputKind(
        name,
        lambda objects: objects,
        step,
        (name,),
        (ending,),
        write,
        editable=True,
        why_not=why_not,
    )


def _of_found_objects(kind: OutputKind[Objects]) -> "OutputKind[Result]":
    """Return `kind` for the objects that a detection finds."""
    changes: dict[str, Any] = {
        "compute": lambda result: kind.compute(result.objects),
        "asked_by": ("objects", *(flag for flag in kind.asked_by if flag != "labels")),
        "own_settings": ("polarity", "min_size", "exclude_border"),
        "in_chunks": False,
    }
    return cast("OutputKind[Result]", dataclasses.replace(kind, **changes))


_OF_OBJECTS: tuple[OutputKind[Objects], ...] = (
    OutputKind("objects", Objects.tables, "measuring", (), ("_objects.csv",), write_tables),
    OutputKind(
        "labels",
        lambda objects: objects,
        "writing the objects",
        asked_by=("labels",),
        endings=_map_endings("labels"),
        write=object_files.write_label_image,
        editable=True,
    ),
    _picture("outlines", object_pictures.preview, "_outlines.png"),
    _picture("outlines_thumbnail", object_pictures.thumbnail, ".outlined.png", for_sheet=True),
)
_EXPORTS = (
    _exported("stl", "_meshes", object_files.write_meshes, object_files.why_no_meshes),
    _exported(
        "seg_nrrd", ".seg.nrrd", object_files.write_label_image, object_files.why_no_seg_nrrd
    ),
    _exported("dicom_seg", "_seg.dcm", object_files.write_dicom, object_files.why_no_dicom_seg),
)
# The edges come first: a run that goes chunk by chunk makes the others from their stored map.
_KINDS: "tuple[OutputKind[Result], ...]" = (
    OutputKind(
        "edges",
        lambda result: (result.edges, result.image),
        "finding edges",
        endings=(*_map_endings("edges"), "_edges.png"),
        write=_write_map,
        layer="Labels",
    ),
    _picture("preview", pictures.preview, "_preview.png"),
    _picture("thumbnail", pictures.thumbnail, ".thumbnail.png", for_sheet=True),
    OutputKind(
        "magnitude",
        lambda result: (result.magnitude, result.image),
        "writing the magnitude",
        asked_by=("magnitude",),
        endings=_map_endings("magnitude"),
        write=_write_map,
    ),
    _traced("contours", "contours", "_contours.csv", contours.write_contours_csv, "Shapes"),
    _traced("geojson", "contours", "_contours.geojson", contours.write_contours_geojson),
    _traced("measurements", "measurements", "_measurements.csv", contours.write_measurements),
    OutputKind("points", lambda r: r.points, "locating points", layer="Points", in_chunks=False),
    *map(_of_found_objects, _OF_OBJECTS),
)
#: The kinds that napari can show, and those that `detect` and `measure` can write.
LAYERS = {kind.name: kind for kind in _KINDS if kind.layer}
FILES = {kind.name: kind for kind in _KINDS if kind.endings}
MEASURED_FILES = {kind.name: kind for kind in (*_OF_OBJECTS, *_EXPORTS)}
