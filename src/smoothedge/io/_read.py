"""Choose the reader for a path."""

import errno
import importlib
import os
import warnings
from pathlib import Path

from .. import _validate
from ._discover import ImageSource, find_sources
from ._errors import ReadError, naming
from ._identify import EXTENSIONS, identify, promised_format
from ._image import ImageData
from ._limits import MAX_BYTES, Limits

# Each module has `read(path, limits)`, and is imported when first needed to keep start-up short.
_READERS = {
    "BMP": "_photo",
    "GIF": "_photo",
    "JPEG": "_photo",
    "NIfTI": "_nifti",
    "NumPy": "_npy",
    "PNG": "_png",
    "PPM": "_ppm",
    "TIFF": "_tiff.reader",
    "WebP": "_photo",
    "Zarr": "_zarr.reader",
}


def read(
    path: str | os.PathLike[str],
    *,
    max_bytes: int = MAX_BYTES,
    lazy: bool | None = None,
    series: int | None = None,
) -> ImageData:
    """Read an image or a volume, recognising its format by its content.

    Parameters
    ----------
    path : str or path-like
        A DICOM, NIfTI, TIFF, PNG, JPEG, BMP, WebP, GIF, PPM or ``.npy`` file, a Zarr or OME-Zarr
        folder, or a folder with a DICOM series in or below it.
    max_bytes : int
        The largest array to load into memory, 4 GiB by default. A header that claims more is
        refused before anything is allocated, unless the file can be opened lazily.
    lazy : bool or None
        Whether `data` is a dask array, in the formats that can be read piece by piece: TIFF,
        uncompressed NIfTI, ``.npy`` and Zarr. By default Zarr is lazy, and the others are when
        they exceed `max_bytes`. False always gives a NumPy array.
    series : int or None
        Which DICOM series of a folder to read, counted from 0 in the order that
        ``smoothedge info`` lists them. Needed only if there are several.

    Returns
    -------
    ImageData
        The values with their axes, spacing, affine and mask.

    Raises
    ------
    ReadError
        If the file is damaged, too large or no image.
    OSError
        If it is missing or may not be opened.

    Warns
    -----
    UserWarning
        For each of the result's `notes`, such as that uneven slices were resampled.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from smoothedge import io
    >>> image = io.read(files("smoothedge") / "sample_data" / "ct_abdomen.dcm")
    >>> image.axes, image.data.shape, image.value_unit
    ('yx', (512, 512), 'HU')
    """
    path = Path(path)
    format = identify(path)
    if format is None and path.is_dir() and promised_format(path) != "Zarr":
        source = _pick_series(path, series)
    elif series is None:
        source = ImageSource(path, (path,), format, path)
    else:
        raise ValueError(f"series picks from a folder of DICOM files, which {path} is not")
    image = read_source(source, max_bytes=max_bytes, lazy=lazy)
    for note in image.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return image


def read_source(
    source: ImageSource,
    *,
    max_bytes: int = MAX_BYTES,
    lazy: bool | None = None,
    lazy_above: int | None = None,
) -> ImageData:
    """Read what `find_sources` found. Unlike `read`, leave it to the caller to show the notes."""
    limits = Limits(
        _validate.integer("max_bytes", max_bytes, minimum=1),
        None if lazy is None else _validate.flag("lazy", lazy),
        lazy_above,
    )
    format = source.format or identify(source.path)
    with naming(source.path, format):
        if format is None:
            raise _not_an_image(source.path)
        if format == "DICOM":
            from ._dicom.volume import read_dicom

            return read_dicom(source.files, limits)
        reader = importlib.import_module(f".{_READERS[format]}", __package__)
        image: ImageData = reader.read(source.path, limits)
        return image


def _pick_series(folder: Path, series: int | None) -> ImageSource:
    discovery = find_sources([folder])
    found, choices = discovery.sources, discovery.dicom
    if series is None:
        _check_slices(found)
    if not choices:
        hint = f"; read its {len(found)} other image files one by one" if found else ""
        raise ReadError(f"{folder}: the folder holds no DICOM images{hint}")
    if series is None and len(choices) == 1:
        return choices[0]
    if series is not None and _validate.integer("series", series, minimum=0) < len(choices):
        return choices[series]
    listed = [
        f"series={index} is {os.path.relpath(source.path, folder)} ({len(source.files)} "
        f"{'files' if source.is_series else 'file'})"
        for index, source in enumerate(choices[:20])
    ]
    raise ReadError(
        f"{folder}: the folder holds {len(choices)} DICOM series or separate images; "
        f"pick one with read(path, series=N): {', '.join(listed)}"
        + (", and so on" if len(choices) > len(listed) else "")
    )


def _check_slices(sources: tuple[ImageSource, ...]) -> None:
    """Raise for a file too damaged to tell its series, which may lack a slice because of it."""
    for source in sources:
        if source.format is None and promised_format(source.path) == "DICOM":
            read_source(source)
        elif source.format == "DICOM" and not source.is_series:
            from ._dicom.header import read_header

            with naming(source.path, "DICOM"):
                read_header(source.path)


def _not_an_image(path: Path) -> Exception:
    if path.is_dir():
        if not os.access(path, os.R_OK | os.X_OK):
            return PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        return ReadError("the folder has no Zarr metadata; its writing may have been interrupted")
    if path.is_file() and path.stat().st_size == 0:
        return ReadError("the file is empty")
    if promised := promised_format(path):
        return ReadError(f"the content is not {promised} or any other known image format")
    formats = ", ".join(dict.fromkeys(EXTENSIONS.values()))
    return ReadError(f"it is not an image in a known format ({formats})")
