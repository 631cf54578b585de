"""Read the first image of a TIFF file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from .. import _units
from .._axes import complete_axes
from .._channels import drop_alpha
from .._errors import ReadError
from .._image import ImageData, arrange
from .._lazy import RawArray, chunk_shape
from .._limits import Limits
from .._logs import muted
from .._orientation import swaps_axes, upright
from .calibration import Step, channel_names, read_calibration
from .damage import check_ome_description, check_plane_count, check_whole
from .segments import SegmentedArray
from .values import value_table, value_unit

_LETTERS = {"T": "t", "Z": "z", "Y": "y", "X": "x", "C": "c", "S": "c"}
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
# ITU-R BT.601, the default of TIFF's YCbCrCoefficients.
_YCBCR_TO_RGB = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)


def read(path: Path, limits: Limits) -> ImageData:
    """Read the first series of a TIFF file at its full resolution."""
    with _open(path) as tiff:
        series = tiff.series[0]
        page = series.keyframe
        palette = page.photometric == PHOTOMETRIC.PALETTE and not tiff.is_imagej
        shape = (*series.shape, 3) if palette else series.shape
        stated = tiff.imagej_metadata or {}
        inverted = page.photometric == PHOTOMETRIC.MINISWHITE
        table, remarks = value_table(stated, series, inverted)
        dtype = series.dtype if table is None else table.dtype
        lazy = limits.go_lazy(shape, dtype, whole=_room(tiff, series, dtype))
        check_whole(tiff, series, limits)
        notes = [*check_ome_description(tiff, series), *remarks, *_other_images(tiff)]
        data = _open_lazily(path, series, limits) if lazy else series.asarray(maxworkers=1)
        data, axes, rgb = _as_channels(data.reshape(series.shape), series, palette, notes)
        calibration = read_calibration(tiff, series)
        names = channel_names(tiff, series, data.shape[-1]) if "c" in axes else None
        # ImageJ and OME readers ignore the tag, and results must lie on what they show.
        orientation = 1 if tiff.is_imagej or tiff.is_ome else page.tags.valueof("Orientation", 1)

    image = ImageData(
        upright(data if table is None else _look_up(data, table), axes, orientation),
        axes,
        format="TIFF",
        rgb=rgb,
        value_unit=value_unit(stated) if table is not None or dtype.kind == "f" else None,
        window=_window(stated, table) if "c" not in axes else None,
        # A calibration that falls, such as optical density, turns the values round.
        inverted=inverted != (table is not None and bool(table[-1] < table[1])),
        time_step=calibration.time_step if "t" in axes else None,
        channel_names=names,
        notes=(*notes, *calibration.notes),
    )
    return _with_spacing(image, calibration.steps, orientation)


def _with_spacing(image: ImageData, steps: dict[str, Step], orientation: int) -> ImageData:
    spatial = image.axes.strip("tc")
    if swaps_axes(orientation):
        spatial = spatial.replace("yx", "xy")
    fields: dict[str, Any] = {}
    if all(letter in steps for letter in spatial):
        fields = _units.calibrate(*zip(*(steps[letter] for letter in spatial), strict=True))
    elif {"y", "x"} <= steps.keys():
        fields["notes"] = ("the file gives no slice spacing, so its pixel spacing is not used",)
    fields["notes"] = (*image.notes, *fields.get("notes", ()))
    return replace(image, **fields)


def _window(stated: dict[str, Any], table: Any) -> tuple[float, float] | None:
    """ImageJ states its display range in stored values."""
    ends = [end for key in ("min", "max") if isinstance(end := stated.get(key), int | float)]
    if len(ends) < 2 or not ends[0] < ends[1]:
        return None
    if table is not None:
        ends = sorted(np.interp(ends, np.arange(len(table)), table).tolist())
    return (ends[0], ends[1]) if ends[0] < ends[1] else None


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    # tifffile logs damage and goes on, where we raise.
    with muted("tifffile"):
        with tifffile.TiffFile(path) as tiff:
            check_plane_count(tiff)
            if not tiff.pages or not tiff.series:
                raise ReadError("the TIFF file has no image; it is damaged or cut short")
            if not _is_appended_stack(tiff):
                yield tiff
                return
        with tifffile.TiffFile(path, is_shaped=False) as tiff:
            yield tiff


def _is_appended_stack(tiff: Any) -> bool:
    """tifffile makes a series of each page of a stack that was written one slice at a time."""
    kinds = {(series.kind, len(series), series.shape, series.dtype) for series in tiff.series}
    return len(tiff.series) > 1 and len(kinds) == 1 and kinds.pop()[:2] == ("shaped", 1)


def _room(tiff: Any, series: Any, dtype: np.dtype[Any]) -> int | None:
    """Return the most bytes of `dtype` that the file can decode to, where that is known."""
    page = series.keyframe
    if page.compression == COMPRESSION.NONE and not page.is_tiled and not series.is_multifile:
        plain = page.bitspersample == 8 * series.dtype.itemsize
        if plain and page.photometric != PHOTOMETRIC.PALETTE:
            return int(tiff.filehandle.size // series.dtype.itemsize * dtype.itemsize)
    return None


def _letters(series: Any) -> str:
    return "".join(_LETTERS.get(letter, "?") for letter in series.axes)


def _open_lazily(path: Path, series: Any, limits: Limits) -> Any:
    if series.dataoffset is not None and not series.is_multifile:
        dtype = series.dtype.newbyteorder(series.parent.byteorder)
        raw = RawArray(path, "TIFF", series.shape, dtype, series.dataoffset)
        axes = _letters(series).replace("?", "z")
        return raw.to_dask(chunk_shape(raw.shape, axes, [1] * raw.ndim))
    stored = SegmentedArray(path, series)
    limits.check([length for length in stored.piece if length > 1], stored.dtype)
    axes = _letters(series).replace("?", "z")[: stored.ndim - 5] + "czyxc"
    return stored.to_dask(chunk_shape(stored.shape, axes, stored.piece))


def _as_channels(data: Any, series: Any, palette: bool, notes: list[str]) -> tuple[Any, str, bool]:
    """Return the values in our order of axes, with colour as RGB and without alpha.

    What the user should know about that is added to `notes`.
    """
    page, letters = series.keyframe, _letters(series)
    rgb = False
    if palette:
        data, letters, rgb = _look_up(data, _palette(page.colormap)), letters + "c", True
    elif "S" in series.axes:
        index = series.axes.index("S")
        data, letters = np.moveaxis(data, index, -1), letters[:index] + letters[index + 1 :] + "c"
        alpha = next((i for i, kind in enumerate(page.extrasamples) if kind in _ALPHA), None)
        if alpha is not None and alpha == len(page.extrasamples) - 1:
            data, remarks = drop_alpha(data[..., :-1], data[..., -1])
            notes += remarks
        data, rgb = _to_rgb(data, page)
    if letters.count("c") == 2:  # Several channels, each with several samples.
        index = letters.index("c")
        data, letters = np.moveaxis(data, index, -2), letters[:index] + letters[index + 1 :]
        rgb &= data.shape[-2] == 1
        data = data.reshape(*data.shape[:-2], -1)
    return (*arrange(data, complete_axes(letters, data.shape)), rgb)


def _palette(colormap: Any) -> Any:
    # The table should have 16 bits, but some writers fill only 8.
    return (colormap >> 8 if colormap.max() > 255 else colormap).astype(np.uint8).T


def _look_up(indices: Any, table: Any) -> Any:
    """Replace each index by its row of `table`, which is a value or a colour."""
    if isinstance(indices, np.ndarray):
        return table[indices.view(np.uint8) if indices.dtype == np.bool_ else indices]
    chunks = (*indices.chunks, *((length,) for length in table.shape[1:]))
    new_axis = indices.ndim if table.ndim > 1 else None
    return indices.map_blocks(
        table.take, axis=0, chunks=chunks, new_axis=new_axis, dtype=table.dtype
    )


def _to_rgb(data: Any, page: Any) -> tuple[Any, bool]:
    samples = data.shape[-1]
    if page.photometric == PHOTOMETRIC.SEPARATED and samples == 4 and data.dtype.kind == "u":
        full = np.float32(2**page.bitspersample - 1)
        light = (full - data[..., :3]) * (full - data[..., 3:]) / full
        return light.round().astype(data.dtype), True
    if page.photometric == PHOTOMETRIC.YCBCR and samples == 3 and data.dtype == np.uint8:
        if page.compression not in _JPEG:  # JPEG's decoder has converted it.
            centred = data - np.array([0, 128, 128], np.float32)
            data = (centred @ _YCBCR_TO_RGB).round().clip(0, 255).astype(np.uint8)
        return data, True
    return data, page.photometric == PHOTOMETRIC.RGB and samples == 3


def _other_images(tiff: Any) -> list[str]:
    """Note further images, but not the thumbnails and labels that go with a slide."""
    count = sum(not series.keyframe.is_reduced for series in tiff.series)
    if count > 1 and tiff.series[0].kind in ("generic", "ome", "shaped"):
        return [f"the file holds {count} separate images, and only the first is read"]
    return []
