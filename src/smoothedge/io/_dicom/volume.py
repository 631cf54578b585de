"""Assemble DICOM files into one image in real-world values."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut

from .._errors import ReadError, naming
from .._image import ImageData, arrange
from .._limits import Limits
from .geometry import FrameGrid, lay_out
from .header import Frame, Header, read_header
from .parse import parse
from .pixels import stored_frames
from .reference import DicomReference, SliceSource

_MOST_FRAMES = 1_000_000


def read_dicom(files: Sequence[Path], limits: Limits, part: str = "") -> ImageData:
    """Read one file, or the files that `group_files` put together."""
    headers = {}
    for path in files:
        with _blaming(path, files):
            headers[path] = read_header(path)
    header = headers[files[0]]
    dtype = _value_type(list(headers.values()))
    count = sum(each.frame_count for each in headers.values())
    limits.check((count, *header.shape) if count > 1 else header.shape, dtype)
    if count > _MOST_FRAMES:
        raise ReadError(f"the header claims {count} frames, and at most {_MOST_FRAMES} are read")
    layout = lay_out([frame for each in headers.values() for frame in _all_frames(each)], header)
    if layout.samples is not None:
        dtype = np.result_type(dtype, np.float32)
        limits.check((len(layout.grid) * len(layout.samples), *header.shape), dtype)

    data, mask = _fill(layout, headers, dtype)
    if layout.samples is not None:
        data, mask = _resample(data, mask, layout.samples)
    data, axes = arrange(data, "tzyxc"[: data.ndim])
    middle = layout.grid[0][len(layout.grid[0]) // 2]
    spacing, notes = middle.pixel_spacing, layout.notes
    if spacing and "z" in axes:
        if layout.slice_spacing is None:
            notes = [*notes, "the file gives no slice spacing, so its pixel spacing is not used"]
        spacing = (layout.slice_spacing, *spacing) if layout.slice_spacing else None
    return ImageData(
        data,
        axes,
        spacing,
        layout.affine,
        None if mask is None else arrange(mask, "tzyx")[0],
        format="DICOM",
        rgb=header.shape[2:] == (3,),
        value_unit=middle.value_unit,
        window=middle.window,
        inverted=header.inverted,
        time_step=layout.time_step if "t" in axes else None,
        notes=tuple(notes),
        _dicom=_reference(layout, header),
    )


def _reference(layout: FrameGrid, header: Header) -> DicomReference:
    # Absolute paths still hold after the program has changed its working directory.
    slices = (SliceSource(f.path.absolute(), f.index) for volume in layout.grid for f in volume)
    return DicomReference(header.frame_of_reference, tuple(slices))


def _blaming(path: Path, files: Sequence[Path]) -> AbstractContextManager[None]:
    """Name the file at fault, where the source has several."""
    return naming(Path(path.name), "DICOM") if len(files) > 1 else nullcontext()


def _all_frames(header: Header) -> Iterator[Frame]:
    if len(header.frames) == header.frame_count:
        return iter(header.frames)
    return (replace(header.frames[0], index=index) for index in range(header.frame_count))


def _value_type(headers: list[Header]) -> np.dtype[Any]:
    stored = np.result_type(*{header.stored_type for header in headers})
    scalings = {(frame.slope, frame.intercept) for header in headers for frame in header.frames}
    return stored if scalings == {(1, 0)} else np.result_type(stored, np.float32)


def _fill(
    layout: FrameGrid, headers: dict[Path, Header], dtype: np.dtype[Any]
) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """Return the values as (t, z, y, x[, c]), and the mask if there is any padding."""
    places: dict[Path, dict[int, tuple[int, int]]] = {}
    for t, volume in enumerate(layout.grid):
        for z, frame in enumerate(volume):
            places.setdefault(frame.path, {})[frame.index] = (t, z)
    shape = (len(layout.grid), len(layout.grid[0]), *next(iter(headers.values())).shape)
    data, mask = np.empty(shape, dtype), None
    files = list(places)
    for path, wanted in places.items():
        with _blaming(path, files):
            dataset = parse(path, pixels=True)
            for index, stored in enumerate(stored_frames(dataset, headers[path])):
                if index not in wanted:
                    continue
                t, z = wanted.pop(index)
                values = _real_values(stored, dataset, layout.grid[t][z])
                if data.dtype.kind != "f" and not np.can_cast(values.dtype, data.dtype):
                    data = data.astype(np.result_type(data, values))  # A look-up table widened it.
                data[t, z] = values
                padding = _padding(stored, dataset)
                if padding is not None and padding.any():
                    mask = np.ones(shape[:4], bool) if mask is None else mask
                    mask[t, z] = ~padding
            if wanted:
                raise ReadError(f"the pixel data is cut short: {len(wanted)} frames are missing")
    return data, mask


def _real_values(stored: NDArray[Any], dataset: Dataset, frame: Frame) -> NDArray[Any]:
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        colours = apply_color_lut(stored, dataset)[..., :3]
        # Tables have 8 or 16 bits; both fill the 16 bits of the result, as RGB must fill its type.
        return colours * np.uint16(257) if colours.itemsize == 1 else colours
    if dataset.get("ModalityLUTSequence"):
        return apply_modality_lut(stored, dataset)
    if (frame.slope, frame.intercept) == (1, 0):
        return stored
    return np.asarray(stored * np.float64(frame.slope) + frame.intercept)


def _padding(stored: NDArray[Any], dataset: Dataset) -> NDArray[np.bool_] | None:
    prefix = {"f4": "Float", "f8": "DoubleFloat"}.get(stored.dtype.str[1:], "")
    stated = [dataset.get(f"{prefix}PixelPadding{end}") for end in ("Value", "RangeLimit")]
    if not isinstance(stated[0], int | float) or stored.ndim != 2:
        return None
    ends = np.array([value for value in stated if isinstance(value, int | float)])
    if not prefix and stored.itemsize == 2:
        # Writers confuse the signed and the unsigned form of these elements.
        ends = ends.astype(stored.dtype)
    padding: NDArray[np.bool_] = (stored >= ends.min()) & (stored <= ends.max())
    return padding


def _resample(
    data: NDArray[Any], mask: NDArray[np.bool_] | None, samples: NDArray[np.float64]
) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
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
