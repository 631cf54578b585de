"""Notice damage where tifffile would fill in zeros, or return only the pages before it."""

import math
import re
import struct
from typing import Any
from xml.etree import ElementTree

import tifffile

from .._errors import ReadError
from .._limits import Limits

_CUT_SHORT = "the TIFF file is damaged or cut short (truncated)"
_DESCRIPTION_TAG = 270
_MOST_PLANES = 2**24


def check_plane_count(tiff: Any) -> None:
    """Refuse an absurd number of OME planes, before tifffile makes a list of that length."""
    for pixels in re.findall(r"<(?:\w+:)?Pixels\b[^>]*", tiff.ome_metadata or ""):
        planes = math.prod(map(int, re.findall(r"\bSize[ZCT]\s*=\s*.(\d+)", pixels)))
        if planes > _MOST_PLANES:
            raise ReadError(
                f"the header claims {planes} planes, which is larger than the limit of "
                f"{_MOST_PLANES}"
            )


def check_ome_description(tiff: Any, series: Any) -> tuple[str, ...]:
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


def check_whole(tiff: Any, series: Any, limits: Limits) -> None:
    """Raise unless every page and segment of `series` is there."""
    too_few = series.kind == "generic" and len(tiff.pages) < _promised_pages(tiff)
    if too_few or _chain_is_broken(tiff) or _description_is_lost(tiff):
        raise ReadError(_CUT_SHORT)
    pages = list(series)
    if missing := sum(page is None for page in pages):
        raise ReadError(
            f"{missing} of its {len(pages)} planes are missing; "
            "if it is one of a set of files, keep them together under their original names"
        )
    segments = math.prod(series.keyframe.chunked)
    for page in pages:
        ends = [sum(pair) for pair in zip(page.dataoffsets, page.databytecounts, strict=False)]
        if len(ends) < segments and not page.keyframe.is_contiguous:
            limits.check(series.shape, series.dtype)  # An absurd size is the likelier fault.
            raise ReadError(_CUT_SHORT)
        if max(ends) > page.parent.filehandle.size:
            raise ReadError(_CUT_SHORT)


def _promised_pages(tiff: Any) -> float:
    page = tiff.pages.first
    if tiff.is_imagej:
        return float(tiff.imagej_metadata.get("images", 1))
    if tiff.is_shaped:
        shape = tifffile.tifffile.shaped_description_metadata(page.shaped_description)["shape"]
        return float(math.prod(shape) / page.size)
    return 1


def _chain_is_broken(tiff: Any) -> bool:
    if tiff.is_scanimage:  # Its last page always points into the void.
        return False
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    return any(struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize)))


def _description_is_lost(tiff: Any) -> bool:
    """OME's axes and spacing are often at the file's end, and tifffile drops a tag cut off."""
    page, layout, file = tiff.pages.first, tiff.tiff, tiff.filehandle
    file.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    entries = [file.read(layout.tagsize) for _ in range(count)]
    code = struct.pack(f"{tiff.byteorder}H", _DESCRIPTION_TAG)
    return any(entry.startswith(code) for entry in entries) and _DESCRIPTION_TAG not in page.tags
