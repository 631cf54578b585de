"""NIfTI-1 and NIfTI-2, and their relatives Analyze 7.5 and FreeSurfer's MGH.

nibabel reads and writes the headers, and `Block` reads the values. `nibabel.load` goes by a file's
name and not its content, and its arrays stop before gzip's checksum, so that a flipped bit gives
wrong values in silence.
"""

import contextlib
import gzip
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.freesurfer.mghformat import MGHHeader
from nibabel.nifti1 import Nifti1Header, Nifti1Image, Nifti1PairHeader
from nibabel.nifti2 import Nifti2Header, Nifti2Image, Nifti2PairHeader
from nibabel.spm2analyze import Spm2AnalyzeHeader

from ..._base.arrays import Floats
from .._errors import ReadError, muted
from .._geometry import SWAP, Geometry, unsheared_in_itk, upright_affine
from .._image import ImageData, arrange, bare_grid, complete_axes
from .._lazy import Block, Encoding, encoding_of, gzipped
from .._limits import Limits
from .._source import ImageSource, open_content, sibling
from .._units import length_unit, millimetres, to_seconds

_SCANNER = 1  # The code of a transform into the scanner's own coordinates.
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
_SIDES_UNKNOWN = (
    "Analyze doesn't say which side is left, so x is taken to run from right to left, as in SPM"
)


def stored_files(path: Path) -> tuple[Path, ...]:
    """Return the header and the values of the pair that `path` belongs to."""
    header = sibling(path, ".img", ".hdr") or path
    values = sibling(header, ".hdr", ".img") if header == path else path
    if values is None:
        raise ReadError(
            "it is the header of a pair whose .img file is missing; keep the two together"
        )
    return header, values


def read(source: ImageSource, limits: Limits) -> ImageData:
    """Read a file, or either file of a pair, with its scale factors applied."""
    pair = source.format == "Analyze"
    path, values = stored_files(source.path) if pair else (source.path, source.path)
    encoding = encoding_of(values)
    if pair:  # Bare values may start with gzip's signature by chance, so the name decides.
        encoding = "gzip" if values.suffix.lower() == ".gz" else "raw"
    with open_content(path) as file:
        block = file.read(Nifti2Header.sizeof_hdr)
    if source.format == "MGH":
        return _read_mgh(block, path, encoding, limits)
    if pair and block[344:348] != b"ni1\0" and block[4:8] != b"ni2\0":
        return _read_analyze(block, path, values, encoding, limits)
    kinds = (Nifti1PairHeader, Nifti2PairHeader) if pair else (Nifti1Header, Nifti2Header)
    kind: Any = kinds[block[4:7] in (b"n+2", b"ni2")]
    header = kind(block[: kind.sizeof_hdr], check=False)
    header["vox_offset"] = max(header["vox_offset"], 0 if pair else kind.single_vox_offset)
    header.check_fix(logger=_SILENT, error_level=40)
    if int(header["intent_code"]) in _CIFTI_INTENTS:
        raise ReadError("it is a CIFTI file, which holds values on brain surfaces and is no image")
    image = _read_values(header, values, encoding, limits, "NIfTI")
    return replace(image, geometry=_placed(image.geometry, header))


def write(path: Path, image: ImageData) -> None:
    """Write a NIfTI file. A bool map becomes the labels 0 and 1."""
    geometry, axes, data = image.geometry, image.axes, image.data
    source = geometry.nifti if _is_unmoved(geometry) else None
    data = data.astype({"?": "u1", "e": "f4"}.get(data.dtype.char, data.dtype), copy=False)
    # Programs place a single slice in space only if it has a third axis.
    count = min(source["dim"][0], 3) if source is not None else 2 if image.affine is None else 3
    count = max(count, *("xyztc".index(letter) + 1 for letter in axes))
    data = data.transpose([axes.index(letter) for letter in "xyztc" if letter in axes])
    data = np.expand_dims(data, [i for i, a in enumerate("xyztc"[:count]) if a not in axes])

    kind: Any = Nifti1Image if max(data.shape) < 2**15 else Nifti2Image
    result = kind(data, None, dtype=data.dtype)
    if source is None:
        _set_geometry(result.header, geometry)
    else:
        for name in _GEOMETRY_FIELDS:
            result.header[name] = source[name]
    if "c" in axes:
        result.header.set_intent("vector")
    with path.open("wb") as file, gzipped(file) if path.suffix.lower() == ".gz" else file as stream:
        result.to_stream(stream)


def _read_values(
    header: Any, path: Path, encoding: Encoding, limits: Limits, format: str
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


def _placed(grid: Geometry, header: Any) -> Geometry:
    """Return `grid` where its NIfTI header puts it: by the sform, else the qform, else `pixdim`."""
    unit = _LENGTH_UNITS.get(int(header["xyzt_units"]) & 7, "millimeter")
    # Through str, the float32 nearest to 0.1 becomes 0.1.
    *steps, pause = (float(str(step)) for step in header["pixdim"][[3, 2, 1, 4]])
    seconds = to_seconds(pause, _TIME_UNITS.get(int(header["xyzt_units"]) & 56))
    grid = replace(grid, nifti=header, time_step=seconds if "t" in grid.axes else None)
    count = len(grid.spatial_axes)
    grid = grid.with_steps(steps[-count:], [unit] * count)[0]
    if not (header["sform_code"] or header["qform_code"]):
        return grid
    placed = grid.with_affine(_in_millimetres(header.get_best_affine(), unit), unit)
    if placed.affine is None:
        return grid
    if grid.spacing and np.allclose(grid.spacing, placed.spacing or 0, rtol=1e-4, atol=0):
        placed = replace(placed, spacing=grid.spacing)  # It has less rounding error.
    return _with_itk_place(placed, _in_millimetres(_itk_affine(header), unit))


def _itk_affine(header: Any) -> Floats:
    """Return ITK's choice: the qform, unless the sform is the only one or a rigid scanner's."""
    affine: Floats = header.get_best_affine()
    turn = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    rigid = np.allclose(turn @ turn.T, np.eye(3), atol=1e-4)
    if header["qform_code"] and not (rigid and header["sform_code"] == _SCANNER):
        with contextlib.suppress(ValueError):  # A damaged qform, which the sform makes up for.
            affine = header.get_qform()
    elif rigid:  # ITK takes only the directions from it.
        affine[:3, :3] = turn * header["pixdim"][1:4]
    return affine


def _with_itk_place(geometry: Geometry, in_itk: Floats) -> Geometry:
    world = geometry.index_to_world
    rounding = 1e-5 * np.abs(world[:3]).max(axis=0)  # Headers hold their numbers as float32.
    if not np.linalg.det(in_itk) or (np.abs(world - in_itk) <= rounding).all():
        return geometry
    return replace(geometry, to_itk=in_itk @ np.linalg.inv(world))


def _in_millimetres(affine: Floats, unit: str) -> Floats:
    return np.asarray(np.diag([millimetres(unit)] * 3 + [1]) @ affine[:, SWAP])


def _is_unmoved(geometry: Geometry) -> bool:
    """Tell whether a NIfTI source's header still describes `geometry`, which may be altered."""
    if geometry.nifti is None:
        return False
    stated = _placed(Geometry(geometry.shape, geometry.axes), geometry.nifti)
    same_steps = (stated.spacing, stated.time_step) == (geometry.spacing, geometry.time_step)
    return same_steps and np.array_equal(np.asarray(stated.affine), np.asarray(geometry.affine))


def _set_geometry(header: Any, geometry: Geometry) -> None:
    if geometry.affine is not None:
        # ITK goes by the qform if the sform is not the scanner's, or has a tilted gantry's shear.
        code = "scanner" if geometry.to_itk is None else "aligned"
        header.set_sform(geometry.index_to_world[:, SWAP], code=code)
        header.set_qform(unsheared_in_itk(geometry.index_to_itk)[:, SWAP], code="scanner")
    elif geometry.spacing is not None:
        header["pixdim"][1 : 1 + len(geometry.spacing)] = geometry.spacing[::-1]
    if geometry.time_step is not None:
        header["pixdim"][4] = geometry.time_step
    measured = geometry.length_unit and (geometry.affine is not None or geometry.spacing)
    header.set_xyzt_units("mm" if measured else None, "sec" if geometry.time_step else None)


def _read_analyze(
    block: bytes, path: Path, values: Path, encoding: Encoding, limits: Limits
) -> ImageData:
    with muted("nibabel.global"):
        header: Any = Spm2AnalyzeHeader(block[: Spm2AnalyzeHeader.sizeof_hdr])
        # SPM keeps a whole affine in a third file.
        spm: Any = nibabel.load(path) if sibling(path, ".hdr", ".mat") else None
    image = _read_values(header, values, encoding, limits, "Analyze")
    stated = header["vox_units"].item().split(b"\0")[0].decode("latin-1").rstrip(".")
    unit = length_unit(stated) or "millimeter"
    affine = _in_millimetres(header.get_best_affine() if spm is None else spm.affine, unit)
    # ITK ignores SPM's origin and matrix.
    in_itk = upright_affine(np.abs(header["pixdim"][3:0:-1]) * millimetres(unit))
    geometry = _with_itk_place(image.geometry.with_affine(affine, unit), in_itk)
    return replace(image, geometry=geometry, notes=(_SIDES_UNKNOWN,) if spm is None else ())


def _read_mgh(block: bytes, path: Path, encoding: Encoding, limits: Limits) -> ImageData:
    """Frames are time points."""
    # nibabel's check refuses newer files, which state their intent beside their version.
    header: Any = MGHHeader(block[: MGHHeader.template_dtype.itemsize], check=False)
    shape, skip = tuple(map(int, header["dims"][::-1])), header.get_data_offset()
    stored = Block(path, "MGH", shape, header.get_data_dtype(), encoding, skip=skip)
    data, axes = arrange(stored.read("tzyx", limits), "tzyx")
    seconds = None
    if "t" in axes:  # The repetition time comes after the values.
        with gzip.open(path) if encoding == "gzip" else path.open("rb") as whole:
            seconds = to_seconds(float(MGHHeader.from_fileobj(whole, check=False)["tr"]), "ms")
    # nibabel puts a default in place of a geometry that the file marks as absent.
    placed = int.from_bytes(block[28:30], signed=True) > 0
    affine = header.get_affine()[:, SWAP] if placed else None
    return ImageData(
        data, geometry=bare_grid(data, axes, seconds).with_affine(affine), format="MGH"
    )
