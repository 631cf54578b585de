"""The table of what can be made from a result. Batch runs and napari both work from it."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from .._optional import is_chunked
from ..io._image import ImageData
from ..io._write import write_image
from . import contours, pictures

if TYPE_CHECKING:
    from .detection import Result


@dataclasses.dataclass(frozen=True)
class OutputKind:
    """One kind of output: how it is computed, and its file and its layer, if it has them."""

    name: str
    compute: Callable[["Result"], Any]
    #: What is being done, for a progress bar.
    step: str
    #: The flag of `Settings` that asks a batch run for it. Without one, it is always made.
    asked_by: str | None = None
    #: What may follow the input's name in the name of its file.
    endings: tuple[str, ...] = ()
    #: Writes what `compute` gave, whole or not at all.
    write: Callable[[Any, Path], None] = lambda value, path: None
    layer: Literal["Labels", "Shapes", "Points"] | None = None
    #: The settings that change it, but not the edges.
    own_settings: tuple[str, ...] = ()
    #: Whether it can be made chunk by chunk.
    in_chunks: bool = True

    def ending(self, image: ImageData) -> str:
        """Return the one of `endings` whose format suits the input best."""
        flat = image.axes in ("yx", "yxc")
        if image.format == "Zarr" or is_chunked(image.data):
            liked = ".ome.zarr"
        elif image.format == "NIfTI" or (image.format == "DICOM" and not flat):
            liked = ".nii.gz"
        else:
            liked = ".png" if flat and image.format != "TIFF" else ".tif"
        return next((each for each in self.endings if each.endswith(liked)), self.endings[0])


def _write_map(placed: tuple[Any, ImageData], path: Path) -> None:
    write_image(path, placed[0], like=placed[1])


def _traced(name: str, asked_by: str, ending: str, write: Any, layer: Any = None) -> OutputKind:
    """Return a kind that is made from the contours."""
    step, own = "tracing the contours", ("min_length",)
    return OutputKind(
        name, lambda r: r.contours, step, asked_by, (ending,), write, layer, own, False
    )


# The edges come first: a run that goes chunk by chunk makes the others from their stored map.
_KINDS = (
    OutputKind(
        "edges",
        lambda result: (result.edges, result.image),
        "finding edges",
        endings=("_edges.tif", "_edges.png", "_edges.nii.gz", "_edges.ome.zarr"),
        write=_write_map,
        layer="Labels",
    ),
    OutputKind(
        "preview",
        pictures.preview,
        "drawing the preview",
        asked_by="preview",
        endings=("_preview.png",),
        write=pictures.write_picture,
    ),
    OutputKind(
        "thumbnail",
        pictures.thumbnail,
        "drawing the preview",
        asked_by="preview",
        endings=(".thumbnail.png",),
        write=pictures.write_picture,
    ),
    OutputKind(
        "magnitude",
        lambda result: (result.magnitude, result.image),
        "writing the magnitude",
        asked_by="magnitude",
        endings=("_magnitude.tif", "_magnitude.nii.gz", "_magnitude.ome.zarr"),
        write=_write_map,
    ),
    _traced("contours", "contours", "_contours.csv", contours.write_contours_csv, "Shapes"),
    _traced("geojson", "contours", "_contours.geojson", contours.write_contours_geojson),
    _traced("measurements", "measurements", "_measurements.csv", contours.write_measurements),
    OutputKind("points", lambda r: r.points, "locating points", layer="Points", in_chunks=False),
)
#: The kinds that napari can show, and those that a batch run can write.
LAYERS = {kind.name: kind for kind in _KINDS if kind.layer}
FILES = {kind.name: kind for kind in _KINDS if kind.endings}
