"""Write a result so that it lies on its source."""

import errno
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._base import checks
from ._atomic import atomic_path
from ._geometry import Geometry
from ._image import ImageData, Segment
from .formats import FORMATS, identify, load, promised_format


def write_image(
    path: str | os.PathLike[str],
    array: Any,
    like: ImageData | Geometry,
    *,
    axes: str | None = None,
    segments: tuple[Segment, ...] | None = None,
) -> None:
    """Write `array` with the geometry of `like`, in the format that the extension names.

    The file appears whole or not at all, and the same array always gives the same bytes.
    `axes` are those of `array`: by default those of `like`, with "c" if it has one more than these.
    A bool map is stored as 0 and 255, but in NIfTI and NRRD as the labels 0 and 1. Other values are
    never rescaled, so PNG refuses floats. `segments` describe the objects of a label image.

    A dask array goes to OME-Zarr chunk by chunk, on dask's current scheduler, so a cluster's
    workers must see the folder of `path` under the same name.
    """
    path = Path(path)
    format = promised_format(path) or ""
    writer = FORMATS[format].writer if format else None
    if not writer or path.suffix.lower() == ".nhdr" or (format == "DICOM" and segments is None):
        raise ValueError(
            f"path must end in .png, .tif, .nii, .nii.gz, .nrrd or .zarr, got {path.name!r}"
        )
    _check_replaceable(path, format, like)
    if not (format == "Zarr" and hasattr(array, "dask")):
        array = checks.real_array("array", array)
        array = array.astype(array.dtype.newbyteorder("="), copy=False)
    if 0 in array.shape:
        raise ValueError(f"array must hold at least one value, got shape {array.shape}")
    image = ImageData(array, axes, geometry=geometry_of(like), segments=segments or ())
    if isinstance(like, ImageData) and like.rgb and "c" in image.axes:
        image = replace(image, rgb=True)
    with atomic_path(path) as temporary:
        load(writer).write(temporary, image)


def geometry_of(like: ImageData | Geometry) -> Geometry:
    """Return the grid that a `like` argument stands for."""
    if not isinstance(like, ImageData | Geometry):
        raise TypeError(f"like must be an image as io.read returns it, got {type(like).__name__}")
    return like.geometry if isinstance(like, ImageData) else like


def _check_replaceable(path: Path, format: str, like: ImageData | Geometry) -> None:
    if not path.exists():
        return
    if format == "Zarr" and not (path.is_dir() and (identify(path) or not any(path.iterdir()))):
        raise FileExistsError(errno.EEXIST, "Not replacing what is no Zarr folder", str(path))
    scan = geometry_of(like).dicom if format == "DICOM" else None
    if scan and any(each.path.is_file() and each.path.samefile(path) for each in scan.slices):
        raise ValueError(f"{path} is one of the scan's own files; choose another name")
