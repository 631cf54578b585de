"""Assemble DICOM files into one image in real-world values."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.arrays import Array, Floats, Mask
from ..._errors import ReadError, naming
from ..._geometry import DicomReference, Geometry, SliceSource
from ..._image import ImageData, arrange, bare_grid
from ..._limits import Limits
from ..._source import ImageSource
from .calibration import padding
from .elements import parse
from .frames import DicomFrame
from .header import Header, read_header
from .layout import FrameGrid, lay_out
from .pixels import stored_frames
from .seg_reader import read_segments
from .series import parts_of

OTHER_FORMATS = "write NIfTI or NRRD instead"


def read(source: ImageSource, limits: Limits) -> ImageData:
    """Read one file, or the files and the part of an image that `find_images` found."""
    headers, part = _read_headers(source.members or source.files, limits), source.part
    header = next(iter(headers.values()))
    if header.is_segmentation:
        return read_segments(list(headers.values()), limits)
    # The whole of a file is decoded, even for a part of it.
    count = sum(each.frame_count for each in headers.values())
    shape = (count, *header.shape) if count > 1 else header.shape
    stored_type = np.result_type(*{each.stored_type for each in headers.values()})
    scaled = any(not f.values.is_identity for each in headers.values() for f in each.frames)
    dtype = np.result_type(stored_type, np.float32) if scaled else stored_type
    limits.check(shape, dtype)
    layout = lay_out(_frames_of(headers, part), header)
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
    geometry = replace(
        bare_grid(data, axes, layout.time_step),
        spacing=spacing,
        affine=layout.affine,
        dicom=_reference_to(layout, header, part),
        interpolated=layout.interpolated,
    )
    return ImageData(
        data,
        geometry=geometry,
        mask=None if mask is None else arrange(mask, "tzyx")[0],
        format="DICOM",
        rgb=header.shape[2:] == (3,),
        value_unit=middle.values.unit,
        window=middle.values.window,
        inverted=header.inverted,
        notes=tuple(notes),
        burned_in=any(each.burned_in for each in headers.values()),
    )


def read_seg_of_scan(source: ImageSource, scan: Geometry, limits: Limits) -> ImageData | None:
    """Read a SEG with the help of its scan's grid. None if `source` is no SEG.

    By itself a SEG can't tell a slice that is empty from one that the scanner never made. On a
    resampled scan, each interpolated slice gets the labels of the nearest real one.
    """
    with naming(source.path, "DICOM"):
        pieces = list(_read_headers(source.members or source.files, limits).values())
    if not pieces[0].is_segmentation:
        return None
    resampled = scan.dicom and scan.dicom.resampled and pieces[0].shape == scan.shape[-2:]
    layout = source_layout(scan)[0] if resampled else None
    with naming(source.path, "DICOM"):
        if layout is None or layout.samples is None:
            return read_segments(pieces, limits, scan=scan.affine)
        image = read_segments(pieces, limits, layout.grid[0])
    data = image.data[layout.samples.round().astype(int)]
    grid = replace(image.geometry, spacing=scan.spacing, affine=scan.affine)
    return replace(image, data=data, geometry=grid)


def source_layout(geometry: Geometry) -> tuple[FrameGrid, Header]:
    """Lay the source files out again, and check that `geometry` is still their grid."""
    reference = geometry.dicom
    if reference is None or not reference.slices:
        raise ValueError(
            "a DICOM SEG refers to the slices of a DICOM scan, and the image was not read from "
            f"one; {OTHER_FORMATS}"
        )
    files = sorted({source.path for source in reference.slices})
    try:
        with naming(files[0].parent, "DICOM"):
            headers = _read_headers(files, Limits())
            header = next(iter(headers.values()))
            layout = lay_out(_frames_of(headers, reference.part), header)
    except FileNotFoundError as error:
        raise ValueError(
            f"a DICOM SEG needs the scan's files, and {error.filename} is gone; read the scan again"
        ) from None
    if _reference_to(layout, header, reference.part) != reference:
        raise ValueError("the scan's files have changed since it was read; read it again")

    depth = len(layout.grid[0] if layout.samples is None else layout.samples)
    lengths = (len(layout.grid), depth)
    shape = (*(length for length in lengths if length > 1), *header.shape[:2])
    if len(layout.grid) > 1 and geometry.shape == shape[1:]:
        raise ValueError(
            "the scan has time points, so the labels need a time axis too, with 0 at all points "
            "but the one that they were drawn on"
        )
    if geometry.shape != shape or not _same_directions(geometry.affine, layout.affine):
        raise ValueError(
            "the labels are not on the scan's grid: the image was cropped, turned or resampled "
            f"after it was read; {OTHER_FORMATS}"
        )
    if depth > 1 and (layout.affine is None or len({f.position for f in layout.grid[0]}) < 2):
        raise ValueError(
            f"the scan doesn't say where its slices lie in the patient; {OTHER_FORMATS}"
        )
    return layout, header


def _same_directions(one: Floats | None, other: Floats | None) -> bool:
    """Compare affines but for their scale, since a spacing given by the user moves no voxel."""
    if one is None or other is None:
        return True
    unit = [affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0) for affine in (one, other)]
    return np.allclose(unit[0], unit[1], atol=1e-3) and np.allclose(
        one[:, 3], other[:, 3], atol=0.01
    )


def _read_headers(files: Sequence[Path], limits: Limits) -> dict[Path, Header]:
    """Return the header of each file. The pieces of a concatenation come whole and in order."""
    headers = {}
    for path in files:
        with _blaming(path, files):
            headers[path] = read_header(path, limits.max_bytes)
    if not headers[files[0]].frames[0].concatenation:
        return headers
    headers = dict(sorted(headers.items(), key=lambda item: item[1].piece))
    pieces = list(headers.values())
    starts = np.cumsum([0, *(each.stored_count for each in pieces[:-1])]).tolist()
    if starts != [each.piece[0] for each in pieces] or len(pieces) < pieces[0].piece[1]:
        raise ReadError(
            "it is a piece of a concatenation whose other pieces are missing or repeated; "
            "put them all in one folder, and give that"
        )
    return headers


def _frames_of(headers: dict[Path, Header], part: str) -> list[DicomFrame]:
    """Return the frames of a series, or of the image called `part` in a single file."""
    header, *others = headers.values()
    one_file = not others or header.frames[0].concatenation
    parts = parts_of([header, *others]) if one_file else {}
    if len(parts) < 2 and not part:
        return [frame for each in headers.values() for frame in each.all_frames()]
    if part not in parts:
        # Images are counted in the order of their names, as the files of a folder are.
        listed = ", ".join(f"series={index} is {name}" for index, name in enumerate(sorted(parts)))
        raise ReadError(
            f"the file holds {len(parts)} images; pick one with read(path, series=N): {listed}"
        )
    return parts[part]


def _reference_to(layout: FrameGrid, header: Header, part: str) -> DicomReference:
    """Return what ties an image to the frames of `layout`."""
    frames = [frame for volume in layout.grid for frame in volume]
    # Absolute paths still hold after the program has changed its working directory.
    paths = {path: path.absolute() for path in {frame.path for frame in frames}}
    slices = (
        SliceSource(paths[f.path], 0 if header.is_mosaic else f.index, f.instance) for f in frames
    )
    resampled = layout.samples is not None
    return DicomReference(header.frame_of_reference, header.study, tuple(slices), part, resampled)


def _blaming(path: Path, files: Sequence[Path]) -> AbstractContextManager[None]:
    """Name the file at fault, where the source has several."""
    return naming(Path(path.name), "DICOM") if len(files) > 1 else nullcontext()


def _fill(
    layout: FrameGrid,
    headers: dict[Path, Header],
    dtype: np.dtype[Any],
    limits: Limits,
    notes: list[str],
) -> tuple[Array, Mask | None]:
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


def _resample(data: Array, mask: Mask | None, samples: Floats) -> tuple[Array, Mask | None]:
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
