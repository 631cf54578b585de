"""NIfTI-1 and NIfTI-2 files, plain or gzipped."""

import gzip
import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Header, Nifti1Image, Nifti1PairHeader
from nibabel.nifti2 import Nifti2Header, Nifti2Image, Nifti2PairHeader
from numpy.typing import NDArray

from .._base.arrays import Array
from . import _units
from ._affine import SWAP, if_valid, spacing_of, unsheared_in_itk
from ._axes import complete_axes
from ._content import open_content
from ._errors import ReadError
from ._image import ImageData, arrange
from ._limits import Limits
from ._raw import Block, Encoding, encoding_of

LONGEST_HEADER = Nifti2Header.sizeof_hdr
_LENGTH_UNITS = {1: "meter", 2: "millimeter", 3: "micrometer"}
_TIME_UNITS = {8: "s", 16: "ms", 24: "us"}
_CIFTI_INTENTS = range(3000, 3100)
_GEOMETRY_FIELDS = (
    *("pixdim", "xyzt_units", "toffset", "qform_code", "sform_code"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("srow_x", "srow_y", "srow_z"),
)
# Takes nibabel's reports of the header fields that it mends. It belongs to no hierarchy.
_SILENT = logging.Logger("nifti", logging.CRITICAL + 1)


@dataclass(frozen=True, eq=False, repr=False)
class NiftiData(ImageData):
    """Keeps both of a file's transforms, since programs differ in which one they go by."""

    header: Any = field(default=None, kw_only=True, repr=False)


def read(path: Path, limits: Limits) -> ImageData:
    """Read a NIfTI file, with its scale factors applied."""
    with open_content(path) as file:
        header = parse_header(file.read(LONGEST_HEADER))
    return with_geometry(read_values(header, path, encoding_of(path), limits), header)


def parse_header(block: bytes, *, pair: bool = False) -> Any:
    """Return the header in `block`, with the faults mended that nibabel can mend."""
    kinds = (Nifti1PairHeader, Nifti2PairHeader) if pair else (Nifti1Header, Nifti2Header)
    kind: Any = kinds[block[4:7] in (b"n+2", b"ni2")]
    header = kind(block[: kind.sizeof_hdr], check=False)
    header["vox_offset"] = max(header["vox_offset"], 0 if pair else kind.single_vox_offset)
    header.check_fix(logger=_SILENT, error_level=40)
    if int(header["intent_code"]) in _CIFTI_INTENTS:
        raise ReadError("it is a CIFTI file, which holds values on brain surfaces and is no image")
    return header


def read_values(
    header: Any, path: Path, encoding: Encoding, limits: Limits, format: str = "NIfTI"
) -> ImageData:
    """Read the values that a NIfTI or Analyze header describes."""
    stored_type = header.get_data_dtype()
    shape = header.get_data_shape()[::-1]
    if len(shape) < 2:
        raise ReadError(f"an image has at least 2 axes, but this one has shape {shape}")
    axes = "xyztc??"[: len(shape)][::-1]
    rgb = stored_type.names is not None
    if rgb:
        shape, axes, stored_type = (*shape, len(stored_type)), axes + "c", np.dtype("u1")
    axes = complete_axes(axes, shape)
    slope, intercept = (None, None) if rgb else header.get_slope_inter()
    scaled = slope is not None and (slope, intercept or 0) != (1, 0)
    dtype = np.result_type(stored_type, np.float32) if scaled else stored_type
    block = Block(path, format, shape, stored_type, encoding, skip=header.get_data_offset())
    data = block.read(axes, limits, dtype)
    if scaled:
        data = data.astype(dtype) * dtype.type(slope) + dtype.type(intercept or 0)
    data, axes = arrange(data[..., :3] if rgb else data, axes)
    low, high = float(header["cal_min"]), float(header["cal_max"])
    return ImageData(data, axes, format=format, rgb=rgb, window=(low, high) if low < high else None)


def with_geometry(image: ImageData, header: Any) -> ImageData:
    """Return `image` in the place that its NIfTI header gives it."""
    return NiftiData(
        image.data,
        image.axes,
        _spacing(header, image.axes),
        _affine(header),
        format=image.format,
        rgb=image.rgb,
        window=image.window,
        time_step=_time_step(header) if "t" in image.axes else None,
        length_unit=_length_unit(header),
        header=header,
    )


def write(path: Path, data: Array, like: ImageData) -> None:
    """Write a NIfTI file that lies on `like`. A bool map becomes the labels 0 and 1."""
    source = like.header if isinstance(like, NiftiData) and _is_unmoved(like) else None
    data = data.astype({"?": "u1", "e": "f4"}.get(data.dtype.char, data.dtype), copy=False)
    lengths = dict(zip(like.axes, data.shape, strict=True))
    # Programs place a single slice in space only if it has a third axis.
    count = min(source["dim"][0], 3) if source is not None else 2 if like.affine is None else 3
    count = max(count, *("xyztc".index(letter) + 1 for letter in like.axes))
    data = data.transpose([like.axes.index(letter) for letter in "xyztc" if letter in lengths])
    data = np.expand_dims(data, [i for i, a in enumerate("xyztc"[:count]) if a not in lengths])

    kind: Any = Nifti1Image if max(data.shape) < 2**15 else Nifti2Image
    image = kind(data, None, dtype=data.dtype)
    if source is None:
        _set_geometry(image.header, like)
    else:
        for name in _GEOMETRY_FIELDS:
            image.header[name] = source[name]
    if "c" in like.axes:
        image.header.set_intent("vector")
    with path.open("wb") as file:
        if path.suffix.lower() == ".gz":
            # Without a name and a time, the same result has the same bytes.
            with gzip.GzipFile("", "wb", 1, file, mtime=0) as stream:
                image.to_stream(stream)
        else:
            image.to_stream(file)


def _length_unit(header: Any) -> str:
    return _LENGTH_UNITS.get(int(header["xyzt_units"]) & 7, "millimeter")


def _time_step(header: Any) -> float | None:
    unit = _TIME_UNITS.get(int(header["xyzt_units"]) & 56)
    return _units.to_seconds(float(str(header["pixdim"][4])), unit)


def _affine(header: Any) -> NDArray[np.float64] | None:
    if not (header["sform_code"] or header["qform_code"]):
        return None
    affine: NDArray[np.float64] = header.get_best_affine()[:, SWAP]
    affine[:3] *= _units.millimetres(_length_unit(header))
    return if_valid(affine)


def _spacing(header: Any, axes: str) -> tuple[float, ...] | None:
    # Through str, the float32 nearest to 0.1 becomes 0.1.
    steps = [float(str(step)) for step in header["pixdim"][3:0:-1]]
    spacing = _units.to_spacing(steps, [_length_unit(header)] * 3)
    measured = spacing_of(_affine(header), "zyx")
    if measured and (spacing is None or not np.allclose(spacing, measured, rtol=1e-4, atol=0)):
        spacing = measured
    return spacing and spacing[0 if "z" in axes else 1 :]


def _is_unmoved(like: NiftiData) -> bool:
    """Tell whether the header still describes `like`, which may be an altered copy."""
    header = like.header
    return (
        np.array_equal(like.affine, _affine(header))  # type: ignore[arg-type]
        and like.spacing == _spacing(header, like.axes)
        and ("t" not in like.axes or like.time_step == _time_step(header))
    )


def _set_geometry(header: Any, like: ImageData) -> None:
    if like.affine is not None:
        # Only the sform can hold the shear of a tilted gantry. ITK then goes by the qform.
        affine = np.asarray(like.affine, np.float64)
        header.set_sform(affine[:, SWAP], code="scanner")
        header.set_qform(unsheared_in_itk(affine)[:, SWAP], code="scanner")
    elif like.spacing is not None:
        header["pixdim"][1 : 1 + len(like.spacing)] = like.spacing[::-1]
    if like.time_step is not None:
        header["pixdim"][4] = like.time_step
    measured = like.length_unit and (like.affine is not None or like.spacing is not None)
    header.set_xyzt_units("mm" if measured else None, "sec" if like.time_step else None)
