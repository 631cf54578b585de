"""Choose the reader for a path."""

import errno
import os
import warnings
from dataclasses import replace
from pathlib import Path

from .._base import checks
from ._channels import mark_grey
from ._discover import find_sources
from ._errors import ReadError, naming
from ._image import ImageData
from ._limits import MAX_BYTES, Limits
from ._source import ImageSource, read_head
from .formats import FORMATS, identify, load, promised_format, why_unread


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
        A DICOM, NIfTI, NRRD, MetaImage, MGH, Analyze, TIFF, PNG, JPEG, BMP, WebP, GIF, PPM or
        ``.npy`` file, or a Zarr or OME-Zarr folder. For a DICOM series: a folder with the series in
        or below it, a zip archive, or a DICOMDIR.
    max_bytes : int
        The largest array to load into memory, 4 GiB by default. A header that claims more is
        refused before anything is allocated, unless the file can be opened lazily.
    lazy : bool or None
        Whether `data` is a dask array, in the formats that can be read piece by piece: TIFF,
        Zarr, and uncompressed ``.npy``, NIfTI, NRRD, MetaImage, MGH and Analyze. By default Zarr is
        lazy, and the others are when they exceed `max_bytes`. False always gives a NumPy array.
    series : int or None
        Which image of a DICOM folder, archive or file, or of a TIFF file, to read, counted from 0
        in the order that ``smoothedge info`` lists them. Needed only if there are several.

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
    image = mark_grey(read_source(pick_source(path, series), max_bytes=max_bytes, lazy=lazy))
    for note in image.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return image


def read_source(
    source: ImageSource,
    *,
    max_bytes: int = MAX_BYTES,
    lazy: bool | None = None,
    lazy_above: int | None = None,
    indices: bool = False,
) -> ImageData:
    """Read what `find_sources` found. Unlike `read`, leave it to the caller to show the notes.

    A grey picture that is stored as colour is still `rgb`, for `drop_repeated_channels` to test.
    """
    limits = Limits(
        checks.integer("max_bytes", max_bytes, minimum=1),
        None if lazy is None else checks.flag("lazy", lazy),
        lazy_above,
        indices,
    )
    if source.problem:
        raise ReadError(f"{source.path}: {source.problem}")
    format = source.format or identify(source.path)
    with naming(source.path, format):
        if format is None:
            raise _not_an_image(source.path)
        image: ImageData = load(FORMATS[format].reader).read(replace(source, format=format), limits)
    return image


def pick_source(path: Path, series: int | None = None) -> ImageSource:
    """Return the one image that `path` stands for, or the image numbered `series`."""
    format = identify(path)
    several = ("DICOM", *(name for name, each in FORMATS.items() if each.has_parts))
    is_folder = format is None and path.is_dir() and promised_format(path) != "Zarr"
    if is_folder or format in ("zip", "DICOMDIR") or (format in several and series is not None):
        return _pick_series(path, series)
    if series is not None:
        raise ValueError(f"series picks an image from DICOM files or a TIFF, and {path} is neither")
    if format == "DICOM" and (pieces := _concatenation(path)):
        return ImageSource(path, pieces, format, path)
    unread = None if format else why_unread(path, read_head(path))
    return ImageSource(path, (path,), format, path, problem=unread or "")


def _concatenation(path: Path) -> tuple[Path, ...]:
    """Return the files of a DICOM object that is cut into several, given any one of them."""
    from .formats.dicom.elements import parse

    with naming(path, "DICOM"):
        if "ConcatenationUID" not in parse(path, pixels=False):
            return ()
    beside = find_sources(file for file in path.parent.iterdir() if file.is_file()).dicom
    return next((source.files for source in beside if path in source.files), ())


def _pick_series(path: Path, series: int | None) -> ImageSource:
    discovery = find_sources([path])
    found, choices = discovery.sources, discovery.dicom
    kind, base = ("folder", path) if path.is_dir() else ("file", path.parent)
    if not choices and found and kind == "file":
        if found[0].format is None:
            return found[0]  # Reading it says what is wrong.
        choices = list(found)
    if series is None:
        _check_slices(found)
    if not choices:
        hint = f"; read its {len(found)} other image files one by one" if found else ""
        raise ReadError(f"{path}: the {kind} holds no DICOM images{hint}")
    if series is None and len(choices) == 1:
        return choices[0]
    if series is not None and checks.integer("series", series, minimum=0) < len(choices):
        return choices[series]
    listed = [
        f"series={index} is {os.path.relpath(source.path, base)} "
        f"({len(source.members or source.files)} {'files' if source.is_series else 'file'})"
        for index, source in enumerate(choices[:20])
    ]
    raise ReadError(
        f"{path}: the {kind} holds {len(choices)} series or separate images; "
        f"pick one with read(path, series=N): {', '.join(listed)}"
        + (", and so on" if len(choices) > len(listed) else "")
    )


def _check_slices(sources: tuple[ImageSource, ...]) -> None:
    """Raise for a file too damaged to tell its series, which may lack a slice because of it."""
    for source in sources:
        if source.lacks_slice or (
            source.format is None and promised_format(source.path) == "DICOM"
        ):
            read_source(source)
        elif source.format == "DICOM" and not source.is_series:
            from .formats.dicom.header import read_header

            with naming(source.path, "DICOM"):
                read_header((source.members or source.files)[0])


def _not_an_image(path: Path) -> Exception:
    if path.is_dir():
        if not os.access(path, os.R_OK | os.X_OK):
            return PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        return ReadError("the folder has no Zarr metadata; its writing may have been interrupted")
    if path.is_file() and path.stat().st_size == 0:
        return ReadError("the file is empty")
    if promised := promised_format(path):
        return ReadError(f"the content is not {promised} or any other known image format")
    return ReadError(f"it is not an image in a known format ({', '.join(FORMATS)})")
