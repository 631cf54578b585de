"""Write a result so that it lies on its source."""

import errno
import importlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks
from ._atomic import atomic_path
from ._identify import identify, promised_format
from ._image import ImageData, check_axes

# Each module has `write(path, data, like)`.
_WRITERS = {"NIfTI": "_nifti", "NRRD": "_nrrd.writer", "PNG": "_png", "TIFF": "_tiff.writer"}


def write_image(
    path: str | os.PathLike[str], array: Any, like: ImageData, *, axes: str | None = None
) -> None:
    """Write `array` with the geometry of `like`, in the format that the extension names.

    The file appears whole or not at all, and the same array always gives the same bytes.
    `axes` are those of `array`: by default those of `like`, without "c" if `array` has an axis
    fewer. A bool map is stored as 0 and 255, but in NIfTI and NRRD as the labels 0 and 1. Other
    values are never rescaled, so PNG refuses floats.
    """
    path = Path(path)
    format = promised_format(path)
    if format == "Zarr":
        write_ome_zarr(path, array, like, axes=axes)
        return
    if format not in _WRITERS or path.suffix.lower() == ".nhdr":
        raise ValueError(
            f"path must end in .png, .tif, .nii, .nii.gz, .nrrd or .zarr, got {path.name!r}"
        )
    data = checks.real_array("array", array)
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    like = _describe(data, like, axes)
    writer = importlib.import_module(f".{_WRITERS[format]}", __package__)
    with atomic_path(path) as temporary:
        writer.write(temporary, data, like)


def write_ome_zarr(
    path: str | os.PathLike[str], array: Any, like: ImageData, *, axes: str | None = None
) -> None:
    """Write a NumPy or dask array as OME-Zarr 0.4, with the scale of `like`.

    dask's current scheduler computes and stores it chunk by chunk, so a cluster's workers must
    see the folder of `path` under the same name. The result appears only when it is whole, and
    then replaces an earlier Zarr folder. Large images get coarser levels too.
    """
    from ._zarr.writer import write

    path = Path(path)
    if path.exists() and not (path.is_dir() and (identify(path) or not any(path.iterdir()))):
        raise FileExistsError(errno.EEXIST, "Not replacing what is no Zarr folder", str(path))
    data = array if hasattr(array, "dask") else checks.real_array("array", array)
    like = _describe(data, like, axes)
    with atomic_path(path) as temporary:
        write(temporary, data, like)


def _describe(data: Any, like: ImageData, axes: str | None) -> ImageData:
    """Return `like` cut down to the axes of `data`."""
    if axes is None:
        axes = like.axes if data.ndim == len(like.axes) else like.axes.replace("c", "")
    check_axes(axes, data.shape)
    if 0 in data.shape:
        raise ValueError(f"array must hold at least one value, got shape {data.shape}")
    spacing = like.spacing
    if spacing is not None:
        if "z" in axes and "z" not in like.axes:
            raise ValueError(f"axes {axes!r} have a z, for which like ({like.axes!r}) has no step")
        spacing = tuple(np.array(spacing[0 if "z" in axes else -2 :], float).tolist())
    return replace(
        like,
        data=data,
        axes=axes,
        spacing=spacing,
        _unitless=like._unitless if axes.strip("tc") == like.axes.strip("tc") else None,
        rgb=like.rgb and "c" in axes,
        time_step=like.time_step if "t" in axes else None,
    )
