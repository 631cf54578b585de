"""Read a part of a TIFF series from the tiles or strips that it touches."""

import itertools
import math
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._base.arrays import Array
from .._lazy import StoredArray
from .._logs import muted


class SegmentedArray(StoredArray):
    """A series as (*page axes, planes, depth, rows, columns, samples).

    It carries the place of every segment, so that no task has to walk through the pages again.
    """

    def __init__(self, path: Path, series: Any) -> None:
        first = series.keyframe
        pages = list(series)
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

    def read_box(self, box: tuple[slice, ...]) -> Array:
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
def _decoder(file: str, offset: int, modified: int) -> Any:
    """Return the function that decodes segments like those of the page at `offset`."""
    with muted("tifffile"), tifffile.TiffFile(file) as tiff:
        tiff.filehandle.seek(offset)
        return tifffile.TiffPage(tiff, index=0).decode
