"""Assemble DICOM files into one image in real-world values."""

import hashlib
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array
from .._errors import ReadError, naming
from .._image import ImageData, arrange
from .._limits import Limits
from .frame import DicomFrame
from .geometry import FrameGrid, lay_out
from .header import Header, read_header
from .parse import parse
from .parts import parts_of
from .pixels import stored_frames
from .reference import DicomReference, SliceSource
from .segmentation_reader import read_segments
from .values import padding


def read_dicom(files: Sequence[Path], limits: Limits, part: str = "") -> ImageData:
    """Read one file, or the files and the part of an image that `find_images` found."""
    headers = read_headers(files, limits)
    header = headers[files[0]]
    if header.is_segmentation:
        return read_segments(header, limits)
    # The whole of a file is decoded, even for a part of it.
    count = sum(each.frame_count for each in headers.values())
    shape = (count, *header.shape) if count > 1 else header.shape
    stored_type = np.result_type(*{each.stored_type for each in headers.values()})
    scaled = any(not f.values.is_identity for each in headers.values() for f in each.frames)
    dtype = np.result_type(stored_type, np.float32) if scaled else stored_type
    limits.check(shape, dtype)
    layout = lay_out(frames_of(headers, part), header)
    if layout.samples is not None:
        dtype = np.result_type(dtype, np.float32)
        limits.check((len(layout.grid) * len(layout.samples), *header.shape), dtype)

    middle = layout.grid[0][len(layout.grid[0]) // 2]
    notes = [*middle.notes, *layout.notes]
    data, mask = _fill(layout, headers, dtype, limits, notes)
    if layout.samples is not None:
        data, mask = _resample(data, mask, layout.samples)
    data, axes = arrange(data, "tzyxc"[: data.ndim])
    spacing = middle.pixel_spacing
    if spacing and "z" in axes:
        if layout.slice_spacing is None:
            notes.append("the file gives no slice spacing, so its pixel spacing is not used")
        spacing = (layout.slice_spacing, *spacing) if layout.slice_spacing else None
    return ImageData(
        data,
        axes,
        spacing,
        layout.affine,
        None if mask is None else arrange(mask, "tzyx")[0],
        format="DICOM",
        rgb=header.shape[2:] == (3,),
        value_unit=middle.values.unit,
        window=middle.values.window,
        inverted=header.inverted,
        time_step=layout.time_step if "t" in axes else None,
        notes=tuple(notes),
        _dicom=reference_to(layout, header, part),
    )


def read_headers(files: Sequence[Path], limits: Limits) -> dict[Path, Header]:
    """Return the header of each file."""
    headers = {}
    for path in files:
        with _blaming(path, files):
            headers[path] = read_header(path, limits.max_bytes)
    return headers


def frames_of(headers: dict[Path, Header], part: str) -> list[DicomFrame]:
    """Return the frames of a series, or of the image called `part` in a single file."""
    header, *others = headers.values()
    parts = {} if others else parts_of(header)
    if len(parts) < 2 and not part:
        return [frame for each in headers.values() for frame in each.all_frames()]
    if part not in parts:
        # Images are counted in the order of their names, as the files of a folder are.
        listed = ", ".join(f"series={index} is {name}" for index, name in enumerate(sorted(parts)))
        raise ReadError(
            f"the file holds {len(parts)} images; pick one with read(path, series=N): {listed}"
        )
    return parts[part]


def reference_to(layout: FrameGrid, header: Header, part: str) -> DicomReference:
    """Return what ties an image to the frames of `layout`."""
    frames = [frame for volume in layout.grid for frame in volume]
    # Absolute paths still hold after the program has changed its working directory.
    paths = {path: path.absolute() for path in {frame.path for frame in frames}}
    return DicomReference(
        header.frame_of_reference,
        tuple(SliceSource(paths[f.path], 0 if header.is_mosaic else f.index) for f in frames),
        part,
        layout.samples is not None,
        hashlib.sha256(b" ".join(frame.instance for frame in frames)).digest(),
    )


def _blaming(path: Path, files: Sequence[Path]) -> AbstractContextManager[None]:
    """Name the file at fault, where the source has several."""
    return naming(Path(path.name), "DICOM") if len(files) > 1 else nullcontext()


def _fill(
    layout: FrameGrid,
    headers: dict[Path, Header],
    dtype: np.dtype[Any],
    limits: Limits,
    notes: list[str],
) -> tuple[Array, NDArray[np.bool_] | None]:
    """Return the values as (t, z, y, x[, c]), and the mask if any of them measure nothing."""
    places: dict[Path, dict[int, tuple[int, int]]] = {}
    for t, volume in enumerate(layout.grid):
        for z, frame in enumerate(volume):
            places.setdefault(frame.path, {})[frame.index] = (t, z)
    shape = (len(layout.grid), len(layout.grid[0]), *next(iter(headers.values())).shape)
    data, mask = np.empty(shape, dtype), None
    files = list(places)
    unmapped_count = 0
    for path, wanted in places.items():
        with _blaming(path, files):
            dataset = parse(path, pixels=True, max_bytes=limits.max_bytes)
            for index, stored in enumerate(stored_frames(dataset, headers[path])):
                if index not in wanted:
                    continue
                t, z = wanted.pop(index)
                value_map = layout.grid[t][z].values
                values = value_map.apply(stored, dataset)
                if data.dtype.kind != "f" and not np.can_cast(values.dtype, data.dtype):
                    data = data.astype(np.result_type(data, values))  # A look-up table widened it.
                data[t, z] = values
                unmapped = value_map.unmapped(stored)
                unmapped_count += 0 if unmapped is None else int(np.count_nonzero(unmapped))
                for void in (padding(stored, dataset), unmapped):
                    if void is not None and void.any():
                        mask = np.ones(shape[:4], bool) if mask is None else mask
                        mask[t, z] &= ~void
            if wanted:
                raise ReadError(f"the pixel data is cut short: {len(wanted)} frames are missing")
    if unmapped_count:
        notes.append(
            f"masked {unmapped_count} pixels outside the file's range of real-world values"
        )
    return data, mask


def _resample(
    data: Array, mask: NDArray[np.bool_] | None, samples: NDArray[np.float64]
) -> tuple[Array, NDArray[np.bool_] | None]:
    """Interpolate slices linearly at the fractional indices `samples`."""
    result = data[:, samples.round().astype(int)]
    for z, sample in enumerate(samples):
        below, share = int(sample), float(sample % 1)
        if share:
            # Next to padding the nearest slice stays, so that no padding value is blended in.
            both = True if mask is None else mask[:, below] & mask[:, below + 1]
            blend = (1 - share) * data[:, below] + share * data[:, below + 1]
            np.copyto(result[:, z], blend, where=both)
    return result, None if mask is None else mask[:, samples.round().astype(int)]
