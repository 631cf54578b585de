"""Siemens mosaics: the slices of an MR volume, stored side by side as the tiles of one picture."""

import functools
import importlib
import math
import warnings
from dataclasses import replace
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array
from .elements import Elements
from .frame import DicomFrame, along_normal, normal_of


def mosaic_frames(whole: DicomFrame, elements: Elements) -> tuple[DicomFrame, ...]:
    """Return a frame for each tile; or, if they can't be told, the picture without a position."""
    count, stacking = _siemens_header(elements)
    size = np.array([elements.number("Rows"), elements.number("Columns")])
    side = tiles_across(count)
    if count < 1 or (size % side).any():
        note = (
            "it is a Siemens mosaic whose number of slices is missing or doesn't fit its size, "
            "so it is read as one picture"
        )
        return (replace(whole, position=None, notes=(*whole.notes, note)),)
    if not (whole.position and whole.orientation and whole.pixel_spacing and whole.slice_step):
        return tuple(replace(whole, index=index, position=None) for index in range(count))

    # The stated position is that of a slice as large as the whole mosaic, with the same centre.
    down, across = (size - size / side) / 2 * whole.pixel_spacing
    corner = np.array(whole.position) + (across, down) @ np.reshape(whole.orientation, (2, 3))
    first = replace(whole, position=tuple(corner.tolist()))
    step = whole.slice_step
    if stacking is None:
        note = "the mosaic doesn't say which way its slices run; they are taken along the normal"
        first = replace(first, notes=(*first.notes, note))
    elif stacking @ normal_of(whole.orientation) < 0:
        step = -step
    return tuple(
        replace(first, index=index, position=along_normal(first, index * step))
        for index in range(count)
    )


def tiles_across(count: int) -> int:
    """Return the side of the smallest square that holds `count` tiles."""
    return math.isqrt(max(count, 1) - 1) + 1


def split_mosaic(picture: Array, count: int) -> list[Array]:
    """Return the first `count` tiles, row by row."""
    side = tiles_across(count)
    return [tile for row in np.split(picture, side) for tile in np.split(row, side, 1)][:count]


def _siemens_header(elements: Elements) -> tuple[int, NDArray[np.float64] | None]:
    """Return the number of slices, or 0, and the direction in which they follow each other."""
    reader = _csa_reader()
    try:
        csa = reader.read(elements.private(0x0029, b"SIEMENS CSA HEADER", 0x10))
        count, stacking = int(reader.get_n_mosaic(csa) or 0), reader.get_slice_normal(csa)
    except Exception:  # Anonymisers remove or blank this header, and its parser raises any type.
        count, stacking = 0, None
    copy = elements.private(0x0019, b"SIEMENS MR HEADER", 0x0A)
    return count or int.from_bytes(copy[:2], "little"), stacking


@functools.cache
def _csa_reader() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The DICOM readers are highly experimental")
        return importlib.import_module("nibabel.nicom.csareader")
