"""Pairs of a .hdr and an .img file: Analyze 7.5 with SPM's additions, and NIfTI's pairs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
from nibabel.spm2analyze import Spm2AnalyzeHeader

from . import _affine, _nifti, _units
from ._content import open_content
from ._errors import ReadError
from ._identify import sibling
from ._image import ImageData
from ._limits import Limits
from ._logs import muted
from ._raw import Encoding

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


def read(path: Path, limits: Limits) -> ImageData:
    """Read a pair, given either of its files."""
    header_path, values = stored_files(path)
    # Bare values may start with gzip's signature by chance, so the name decides.
    encoding: Encoding = "gzip" if values.suffix.lower() == ".gz" else "raw"
    with open_content(header_path) as file:
        block = file.read(_nifti.LONGEST_HEADER)
    if block[344:348] == b"ni1\0" or block[4:8] == b"ni2\0":
        header = _nifti.parse_header(block, pair=True)
        return _nifti.with_geometry(_nifti.read_values(header, values, encoding, limits), header)
    with muted("nibabel.global"):
        header = Spm2AnalyzeHeader(block[: Spm2AnalyzeHeader.sizeof_hdr])
        # SPM keeps a whole affine in a third file.
        has_matrix = sibling(header_path, ".hdr", ".mat") is not None
        source: Any = nibabel.load(header_path) if has_matrix else None
    image = _nifti.read_values(header, values, encoding, limits, "Analyze")
    stated = header["vox_units"].item().split(b"\0")[0].decode("latin-1").rstrip(".")
    unit = _units.length_unit(stated) or "millimeter"
    affine = (source.affine if has_matrix else header.get_best_affine())[:, _affine.SWAP]
    affine[:3] *= _units.millimetres(unit)
    affine = _affine.if_valid(affine)
    return replace(
        image,
        spacing=_affine.spacing_of(affine, image.axes),
        affine=affine,
        length_unit=unit,
        notes=() if has_matrix else (_SIDES_UNKNOWN,),
    )
