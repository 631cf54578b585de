"""Read one image of a TIFF file, whole or by its tiles, and notice what is missing from it."""

import itertools
import json
import math
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import (
    COMPRESSION,
    EXTRASAMPLE,
    PHOTOMETRIC,
    PLANARCONFIG,
    RESUNIT,
    TiffFile,
    TiffFrame,
    TiffPage,
    TiffPageSeries,
)

from ...._base.arrays import Array, Box, Floats
from ..._channels import drop_alpha, palette_segments
from ..._errors import ReadError, muted
from ..._geometry import Geometry
from ..._image import (
    ImageData,
    arrange,
    bare_grid,
    complete_axes,
    doubt_about_z,
    swaps_axes,
    upright,
)
from ..._lazy import RawArray, StoredArray, chunk_shape
from ..._limits import Limits
from ..._source import ImageSource
from .calibration import (
    Calibration,
    channel_names,
    is_customary,
    read_calibration,
    value_table,
    value_unit,
)

# tifffile's letters for axes. Wavelengths and lifetimes are channels. Stage positions, tiles,
# angles and phases are looped over, as time is.
_LETTERS = {
    "Z": "z",
    "Y": "y",
    "X": "x",
    **dict.fromkeys("CSEH", "c"),
    **dict.fromkeys("TRMAP", "t"),
}
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
# ITU-R BT.601, the default of TIFF's YCbCrCoefficients.
_YCBCR_TO_RGB = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)
_SENSOR_DATA = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_FAX = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)
# Scanners and faxes start at this resolution. Programs that know of none write 1, 72 or 96.
_LEAST_SCANNED_DPI = 100
# The kinds of series in which tifffile has merely gathered pages that look alike.
_UNDESCRIBED = ("generic", "uniform")
_CUT_SHORT = "the TIFF file is damaged or cut short (truncated)"
_DESCRIPTION_TAG = 270
_MOST_PLANES = 2**24


def list_parts(path: Path) -> dict[str, list[Path]]:
    """Return the names of the images in a file, each with the other files that hold its planes."""
    with _open(path) as tiff:
        here = {tiff.filehandle.path}
        return {
            name: [Path(file) for file in sorted(_files(series) - here)]
            for name, series in _parts(tiff).items()
        }


def read(source: ImageSource, limits: Limits) -> ImageData:
    """Read an image at its full resolution."""
    path = source.files[0]
    with _open(path) as tiff:
        notes: list[str] = []
        series = _choose(tiff, source.part, notes)
        page, stated = series.keyframe, tiff.imagej_metadata or {}
        # ImageJ's palette is only for display.
        indexed = page.photometric == PHOTOMETRIC.PALETTE and not tiff.is_imagej
        palette = _palette(page.colormap) if indexed else None
        colours = None if limits.indices else palette
        inverted = page.photometric == PHOTOMETRIC.MINISWHITE
        table, remarks = value_table(stated, series, inverted)
        dtype = series.dtype if table is None else table.dtype
        shape = series.shape if colours is None else (*series.shape, 3)
        lazy = limits.go_lazy(shape, dtype, whole=_room(tiff, series, dtype))
        _check_whole(tiff, series, limits)
        notes += [*_check_ome_description(tiff, series), *remarks]
        data = _open_lazily(path, series, limits) if lazy else series.asarray(maxworkers=1)
        letters = _letters(tiff, series, notes)
        data, axes, rgb = _as_channels(data.reshape(series.shape), letters, series, colours, notes)
        calibration = read_calibration(tiff, series)
        names = channel_names(tiff, series, data.shape[-1]) if "c" in axes else None
        # ImageJ and OME readers ignore the tag, and results must lie on what they show.
        orientation = 1 if tiff.is_imagej or tiff.is_ome else page.tags.valueof("Orientation", 1)

    data = upright(data if table is None else _look_up(data, table), axes, orientation)
    timed = "T" in series.axes
    if "z" not in letters and series.kind not in _UNDESCRIBED:
        notes += doubt_about_z(data, axes)
    grid = bare_grid(data, axes, calibration.time_step if timed else None)
    geometry, remarks = _with_spacing(grid, calibration, swaps_axes(orientation))
    return ImageData(
        data,
        geometry=geometry,
        format="TIFF",
        rgb=rgb,
        value_unit=value_unit(stated) if table is not None or dtype.kind == "f" else None,
        window=_window(stated, table) if "c" not in axes else None,
        # A calibration that falls, such as optical density, turns the values round.
        inverted=inverted != (table is not None and bool(table[-1] < table[1])),
        channel_names=names,
        separate_frames="t" in letters and not timed,
        notes=(*notes, *calibration.notes, *remarks),
        segments=palette_segments(data, palette)
        if palette is not None and not (rgb or lazy)
        else (),
    )


@contextmanager
def _open(path: Path) -> Iterator[TiffFile]:
    # tifffile logs damage and goes on, where we raise.
    with muted("tifffile"):
        with TiffFile(path) as tiff:
            _check_plane_count(tiff)
            if tiff.pages and _is_document(tiff.pages.first):
                tiff.is_uniform = False  # tifffile would compare only a few of the pages.
            if not tiff.pages or _chain_is_broken(tiff) or not tiff.series:
                raise ReadError(_CUT_SHORT)
            if _is_camera_raw(tiff):
                raise ReadError(
                    "DNG and other camera raw files are not read; save it as PNG or TIFF"
                )
            if not _is_appended_stack(tiff):
                yield tiff
                return
        with TiffFile(path, is_shaped=False) as tiff:
            yield tiff


def _is_camera_raw(tiff: TiffFile) -> bool:
    """Its first page is a preview, and the picture is yet to be developed from sensor data."""
    tiff.filehandle.seek(8)
    if tiff.pages.first.is_dng or tiff.filehandle.read(4) == b"CR\x02\0":
        return True
    pages = [tiff.pages.first, *(tiff.pages.first.pages or ())]
    return any(page.keyframe and page.keyframe.photometric in _SENSOR_DATA for page in pages)


def _is_appended_stack(tiff: TiffFile) -> bool:
    """tifffile makes a series of each page of a stack that was written one slice at a time."""
    kinds = {(series.kind, len(series), series.shape, series.dtype) for series in tiff.series}
    return len(tiff.series) > 1 and len(kinds) == 1 and kinds.pop()[:2] == ("shaped", 1)


# Which image, and what its axes are


def _choose(tiff: TiffFile, part: str, notes: list[str]) -> TiffPageSeries:
    """Return the image called `part`, or else the first. Positions that can be looped all come."""
    parts = _parts(tiff)
    if part:
        return parts[part]
    whole = tiff.series[0]
    if "R" in whole.axes and "T" not in whole.axes and not whole.is_multifile:
        return whole
    if len(parts) > 1:
        notes.append(
            f"the file holds {len(parts)} separate images, and this is the first; "
            "pick another with read(path, series=N)"
        )
    return next(iter(parts.values()))


def _parts(tiff: TiffFile) -> dict[str, TiffPageSeries]:
    """Return the images by name, without the thumbnails and labels that go with them."""
    images, word = tiff.series[:1], "image"
    if images[0].kind in (*_UNDESCRIBED, "ome", "shaped"):
        images = [each for each in tiff.series if not each.keyframe.is_reduced] or images
    if images[0].kind in _UNDESCRIBED and len(images) > 1:
        # Programs don't always mark a thumbnail, but make it less than half as wide and high.
        largest = max(_area(each) for each in images)
        images = [
            each for each in images if 4 * _area(each) > largest or _is_document(each.keyframe)
        ]
        if len(images) > 1:  # Pages that can't be stacked are no slices.
            pages = sorted(itertools.chain(*map(_pages, images)), key=lambda page: page.treeindex)
            images, word = [TiffPageSeries([page], kind="generic") for page in pages], "page"
    elif len(images) == 1 and "R" in images[0].axes:
        images, word = _positions(images[0]), "position"
    # Each file of a set describes all of the set's images, and stands for those that lie in it.
    digits = len(str(len(images)))
    named = {f"{word}{number:0{digits}}": each for number, each in enumerate(images, 1)}
    if len(named) == 1:
        return named
    own = {name: each for name, each in named.items() if tiff.filehandle.path in _files(each)}
    return own or named


def _files(series: TiffPageSeries) -> set[str]:
    """Return the files that hold the planes of an image."""
    pages = _pages(series) if series.is_multifile else [series.keyframe]
    return {page.parent.filehandle.path for page in pages}


def _area(series: TiffPageSeries) -> int:
    return series.keyframe.imagelength * series.keyframe.imagewidth


def _pages(series: TiffPageSeries) -> list[TiffPage | TiffFrame]:
    """Return the pages that are not missing."""
    return [page for page in series if page is not None]


def _positions(series: TiffPageSeries) -> list[TiffPageSeries]:
    """Split a series along its axis of stage positions."""
    axis, pages = series.axes.index("R"), list(series)
    inner = math.prod(series.shape[axis + 1 :]) // series.keyframe.size
    if not inner or len(pages) * series.keyframe.size != series.size:
        return [series]  # They lie within a page.
    shape, axes = series.shape[:axis] + series.shape[axis + 1 :], series.axes.replace("R", "")
    numbers = np.arange(len(pages)).reshape(-1, series.shape[axis], inner)
    groups = ([pages[index] for index in each.flat] for each in numbers.swapaxes(0, 1))
    return [
        TiffPageSeries(
            group, shape, series.dtype, axes, kind=series.kind, multifile=series.is_multifile
        )
        for group in groups
        if any(page is not None for page in group)
    ]


def _letters(tiff: TiffFile, series: TiffPageSeries, notes: list[str]) -> str:
    """Return our letter for each axis, or "?". Add to `notes` what is assumed of bare pages."""
    letters = "".join(_LETTERS.get(letter, "?") for letter in series.axes)
    if letters.count("t") > 1:
        raise ReadError(
            f"its axes {series.axes} have several besides space and channels to loop over"
        )
    page, count = series.keyframe, series.shape[0]
    # ITK marks the slices of its volumes as pages.
    bare = series.kind in _UNDESCRIBED or (series.kind == "shaped" and _is_document(page))
    if not bare or not re.fullmatch(r"\?[yxc]+", letters) or page.software == "InsightToolkit":
        return letters
    rest = "yx" + "c" * ("c" in letters or page.photometric == PHOTOMETRIC.PALETTE)
    if _is_document(page):
        notes.append(
            f"its {count} pages are those of a document, so each is taken by itself; if they are "
            f"the slices of a volume, set axes to {'z' + rest!r}"
        )
        return "t" + letters[1:]
    notes.append(
        f"the file doesn't say what its {count} pages are, so they are taken for slices; if they "
        f"are time points or separate pictures, set axes to {'t' + rest!r}"
    )
    return letters


def _is_document(page: TiffPage) -> bool:
    """Tell whether a page is marked as one of a document, or has come from a scanner or a fax."""
    dpi = page.resolution[0] if page.resolutionunit == RESUNIT.INCH else 0
    scanned = page.compression in _FAX or (dpi >= _LEAST_SCANNED_DPI and is_customary(dpi))
    return scanned or page.is_multipage or "PageNumber" in page.tags


def _with_spacing(
    grid: Geometry, calibration: Calibration, turned: bool
) -> tuple[Geometry, tuple[str, ...]]:
    steps = calibration.steps
    spatial = grid.spatial_axes.replace("yx", "xy") if turned else grid.spatial_axes
    if all(letter in steps for letter in spatial):
        sizes, units = zip(*(steps[letter] for letter in spatial), strict=True)
        return grid.with_steps(sizes, units)
    if {"y", "x"} <= steps.keys():
        return grid, ("the file gives no slice spacing, so its pixel spacing is not used",)
    return grid, ()


# Values and colours


def _as_channels(
    data: Any, letters: str, series: TiffPageSeries, palette: Array | None, notes: list[str]
) -> tuple[Any, str, bool]:
    """Return the values in our order of axes, with colour as RGB and without alpha.

    What the user should know about that is added to `notes`.
    """
    page, rgb = series.keyframe, False
    if palette is not None:
        data, letters, rgb = _look_up(data, palette), letters + "c", True
    elif "S" in series.axes:
        index = series.axes.index("S")
        data, letters = np.moveaxis(data, index, -1), letters[:index] + letters[index + 1 :] + "c"
        alpha = next((i for i, kind in enumerate(page.extrasamples) if kind in _ALPHA), None)
        if _only_looks_like_colour(series):
            notes.append(
                f"its {data.shape[-1]} samples of {page.bitspersample} bits are marked as colours, "
                "as tifffile marks any array of that shape, and are taken as separate channels; "
                "if it is a photograph, set color_space to 'lab'"
            )
        else:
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


def _only_looks_like_colour(series: TiffPageSeries) -> bool:
    """Tell whether RGB samples are rather channels, such as those of a fluorescence microscope."""
    page = series.keyframe
    if page.photometric != PHOTOMETRIC.RGB or page.iccprofile:
        return False
    # A photograph may have any one of these traits.
    deep, planar = page.bitspersample > 8, page.planarconfig == PLANARCONFIG.SEPARATE
    return deep + planar + (series.kind == "shaped" and page.samplesperpixel == 4) >= 2


def _palette(colormap: Any) -> Array:
    # The table should have 16 bits, but some writers fill only 8.
    return np.asarray(colormap >> 8 if colormap.max() > 255 else colormap, np.uint8).T


def _look_up(indices: Any, table: Array) -> Any:
    """Replace each index by its row of `table`, which is a value or a colour."""
    if isinstance(indices, np.ndarray):
        return table[indices.view(np.uint8) if indices.dtype == np.bool_ else indices]
    chunks = (*indices.chunks, *((length,) for length in table.shape[1:]))
    new_axis = indices.ndim if table.ndim > 1 else None
    return indices.map_blocks(
        table.take, axis=0, chunks=chunks, new_axis=new_axis, dtype=table.dtype
    )


def _to_rgb(data: Any, page: TiffPage) -> tuple[Any, bool]:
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


def _window(stated: dict[str, Any], table: Floats | None) -> tuple[float, float] | None:
    """ImageJ states its display range in stored values."""
    ends = [end for key in ("min", "max") if isinstance(end := stated.get(key), int | float)]
    if len(ends) < 2 or not ends[0] < ends[1]:
        return None
    if table is not None:
        ends = sorted(np.interp(ends, np.arange(len(table)), table).tolist())
    return (ends[0], ends[1]) if ends[0] < ends[1] else None


# Damage, where tifffile would fill in zeros or return only the pages before it


def _check_plane_count(tiff: TiffFile) -> None:
    """Refuse an absurd number of OME planes, before tifffile makes a list of that length."""
    for pixels in re.findall(r"<(?:\w+:)?Pixels\b[^>]*", tiff.ome_metadata or ""):
        planes = math.prod(map(int, re.findall(r"\bSize[ZCT]\s*=\s*.(\d+)", pixels)))
        if planes > _MOST_PLANES:
            raise ReadError(
                f"the header claims {planes} planes, which is larger than the limit of "
                f"{_MOST_PLANES}"
            )


def _check_ome_description(tiff: TiffFile, series: TiffPageSeries) -> tuple[str, ...]:
    """Raise if OME's description is damaged, and return a note if it doesn't fit the pages.

    In both cases tifffile takes every page for a slice, whatever channels and times there were.
    """
    page = tiff.pages.first
    if series.kind == "ome" or _DESCRIPTION_TAG not in page.tags:
        return ()
    tag, text = page.tags[_DESCRIPTION_TAG], page.description
    marked = tiff.is_ome or (text.startswith("<") and re.search(r"<(\w+:)?OME\b|OME-XML", text))
    # Of a description that is all zeros, only its length and the file's name are left.
    blank = not text and tag.count > len("<OME/>") and ".ome." in tiff.filename.lower()
    if not (marked or blank):
        return ()
    try:
        ElementTree.fromstring(text)
    except ElementTree.ParseError:
        raise ReadError(
            "its OME description is damaged or cut short, so its axes and spacing are lost"
        ) from None
    return ("its OME description doesn't describe its pages, so their axes are guessed",)


def _check_whole(tiff: TiffFile, series: TiffPageSeries, limits: Limits) -> None:
    """Raise unless every page and segment of `series` is there."""
    too_few = series.kind in _UNDESCRIBED and len(tiff.pages) < _promised_pages(tiff)
    if too_few or _description_is_lost(tiff):
        raise ReadError(_CUT_SHORT)
    pages = _pages(series)
    if missing := len(series) - len(pages):
        raise ReadError(
            f"{missing} of its {len(series)} planes are missing; "
            "if it is one of a set of files, keep them together under their original names"
        )
    segments = math.prod(series.keyframe.chunked)
    for page in pages:
        ends = [sum(pair) for pair in zip(page.dataoffsets, page.databytecounts, strict=False)]
        if len(ends) < segments and not series.keyframe.is_contiguous:
            limits.check(series.shape, series.dtype)  # An absurd size is the likelier fault.
            raise ReadError(_CUT_SHORT)
        if max(ends) > page.parent.filehandle.size:
            raise ReadError(_CUT_SHORT)


def _promised_pages(tiff: TiffFile) -> float:
    page = tiff.pages.first
    if tiff.is_shaped and (text := page.shaped_description or "").startswith("{"):
        return float(math.prod(json.loads(text)["shape"]) / page.size)
    return float((tiff.imagej_metadata or {}).get("images", 1))


def _chain_is_broken(tiff: TiffFile) -> bool:
    if tiff.is_scanimage:  # Its last page always points into the void.
        return False
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if any(struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize))):
        return True
    # A download that stopped leaves zeros, which read as a last page without any tags.
    last = tiff.pages.get(len(tiff.pages) - 1)
    return not (last.shape and last.dataoffsets)


def _description_is_lost(tiff: TiffFile) -> bool:
    """OME's axes and spacing are often at the file's end, and tifffile drops a tag cut off."""
    page, layout, file = tiff.pages.first, tiff.tiff, tiff.filehandle
    file.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    entries = [file.read(layout.tagsize) for _ in range(count)]
    code = struct.pack(f"{tiff.byteorder}H", _DESCRIPTION_TAG)
    return any(entry.startswith(code) for entry in entries) and _DESCRIPTION_TAG not in page.tags


# Reading piece by piece


def _room(tiff: TiffFile, series: TiffPageSeries, dtype: np.dtype[Any]) -> int | None:
    """Return the most bytes of `dtype` that the file can decode to, where that is known."""
    page = series.keyframe
    if page.compression == COMPRESSION.NONE and not page.is_tiled and not series.is_multifile:
        plain = page.bitspersample == 8 * series.dtype.itemsize
        if plain and page.photometric != PHOTOMETRIC.PALETTE:
            return int(tiff.filehandle.size // series.dtype.itemsize * dtype.itemsize)
    return None


def _open_lazily(path: Path, series: TiffPageSeries, limits: Limits) -> Any:
    axes = "".join(_LETTERS.get(letter, "z") for letter in series.axes)
    if series.dataoffset is not None and not series.is_multifile:
        dtype = series.dtype.newbyteorder(series.keyframe.parent.byteorder)
        raw = RawArray(path, "TIFF", series.shape, dtype, series.dataoffset)
        return raw.to_dask(chunk_shape(raw.shape, axes))
    stored = _SegmentedArray(path, series)
    limits.check([length for length in stored.piece if length > 1], stored.dtype)
    axes = axes[: stored.ndim - 5] + "czyxc"
    return stored.to_dask(chunk_shape(stored.shape, axes, stored.piece))


class _SegmentedArray(StoredArray):
    """A series as (*page axes, planes, depth, rows, columns, samples).

    It carries the place of every segment, so that no task has to walk through the pages again,
    as each worker would with tifffile's own Zarr store.
    """

    def __init__(self, path: Path, series: TiffPageSeries) -> None:
        first = series.keyframe
        pages = _pages(series)
        counts = [math.prod(series.shape[:end]) for end in range(series.ndim + 1)]
        outer = series.shape[: counts.index(len(pages))] if len(pages) in counts else [len(pages)]
        super().__init__(path, "TIFF", (*outer, *first.shaped), series.dtype)
        if first.is_tiled:
            segment = (first.tiledepth, first.tilelength, first.tilewidth)
        else:
            segment = (1, first.rowsperstrip, first.imagewidth)
        self.piece = (*[1] * len(outer), 1, *segment, first.shaped[-1])
        self.grid = tuple(-(-n // p) for n, p in zip(self.shape, self.piece, strict=True))
        self.per_page = math.prod(self.grid[-5:])
        self.offsets = np.array([page.dataoffsets[: self.per_page] for page in pages])
        self.sizes = np.array([page.databytecounts[: self.per_page] for page in pages])
        self.files = [page.parent.filehandle.path for page in pages]
        # JPEG tables may differ from page to page.
        self.tables = [page.jpegtables for page in pages]
        self.jpeg_header = first.jpegheader
        self.fill = first.nodata
        file = first.parent.filehandle.path
        self.model = (file, first.offset, Path(file).stat().st_mtime_ns)

    def read_box(self, box: Box) -> Array:
        result = np.full([side.stop - side.start for side in box], self.fill, self.dtype)
        decode = _decoder(*self.model)
        touched = [
            range(side.start // length, -(-side.stop // length))
            for side, length in zip(box, self.piece, strict=True)
        ]
        for cell in itertools.product(*touched):
            page, index = divmod(int(np.ravel_multi_index(cell, self.grid)), self.per_page)
            if not (self.offsets[page, index] and self.sizes[page, index]):
                continue  # A sparse file leaves out its empty tiles.
            with Path(self.files[page]).open("rb") as file:
                file.seek(self.offsets[page, index])
                content = file.read(self.sizes[page, index])
            tables = {"jpegtables": self.tables[page], "jpegheader": self.jpeg_header}
            segment = decode(content, index, **tables)[0]
            segment = segment.reshape((1,) * (self.ndim - 4) + segment.shape)
            inside, outside = [], []
            for side, at, length in zip(box, cell, self.piece, strict=True):
                start, stop = max(side.start, at * length), min(side.stop, (at + 1) * length)
                inside.append(slice(start - at * length, stop - at * length))
                outside.append(slice(start - side.start, stop - side.start))
            result[tuple(outside)] = segment[tuple(inside)]
        return result


@lru_cache(maxsize=8)
def _decoder(file: str, offset: int, modified: int) -> Callable[..., Any]:
    """Return the function that decodes segments like those of the page at `offset`."""
    with muted("tifffile"), TiffFile(file) as tiff:
        tiff.filehandle.seek(offset)
        return TiffPage(tiff, index=0).decode
